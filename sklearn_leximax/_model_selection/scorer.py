"""A model's score on each group, and a scorer for the group that it serves worst.

The worst-group score is the minimum, over the groups g, of the metric on the rows of g.
It is the measure of Sagawa, Koh, Hashimoto and Liang, "Distributionally Robust Neural
Networks for Group Shifts", ICLR 2020. Groups are found as the samplers find them, and
`metric` applies the metric to each.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, is_classifier, is_regressor
from sklearn.metrics import accuracy_score, get_scorer_names
from sklearn.utils.metadata_routing import MetadataRequest

from .._data.columns import Column, read_column
from .._data.tables import as_table, check_length, count_columns, count_rows, flatten
from .._steps.groups import Kind, build_groups, read_multilabel
from .._steps.groups.sources import given_target
from .._utils.parameters import check_option, check_parameters
from .._utils.public import public
from .._utils.typing import Floats, Ints
from .._utils.warn import warn
from .handover import as_target, encode_tags, has_other_columns
from .metric import GroupMetric, is_for_two_classes

MAX_UNSCORED = 0.1
"""The share of the rows that may be in no scored group without a warning."""


@public
def group_scores(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    metric: Callable[..., float] | str = accuracy_score,
    cross: str = "target",
    min_size: int = 10,
    sensitive_features: Any = None,
    sample_weight: Any = None,
) -> dict[str, np.ndarray]:
    """Score a fitted model on each group, the worst first.

    Read more in :ref:`group_scores`.

    Parameters
    ----------
    estimator : estimator
        The fitted model.
    X : data frame, array, sparse matrix or list, of length n_samples
        The rows to score.
    y : array-like of shape (n_samples,) or (n_samples, n_outputs)
        Their true targets, which may be a column of tags.
    groups, metric, cross, min_size
        As for :func:`make_group_scorer`, which returns the lowest of these scores.
    sensitive_features : array-like, data frame or dict, default=None
        Further columns that make groups, matched to `X` by position.
    sample_weight : array-like of shape (n_samples,), default=None
        How much each row counts within its groups. For rows that an
        :class:`EvaluationSampler` drew, pass its ``sample_weight_``, so that each score
        estimates the group's score in the pool. ``rows`` and `min_size` count rows,
        whatever their weights.

    Returns
    -------
    scores : dict of columns
        Each ``group``, its number of ``rows`` and its ``score``, for which greater is
        better. The score is NaN, and comes last, for a group under `min_size` and
        for a group of one class if the metric needs two.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.dummy import DummyClassifier
    >>> from sklearn_leximax import group_scores
    >>> X, y = np.zeros((100, 1)), np.repeat([0, 1], [80, 20])
    >>> scores = group_scores(DummyClassifier().fit(X, y), X, y)
    >>> scores["group"].tolist(), scores["rows"].tolist(), scores["score"].tolist()
    (['y=1', 'y=0'], [20, 80], [0.0, 1.0])
    """
    _check_arguments(metric, cross, min_size)
    scorer = _GroupScorer(groups, metric, cross, min_size)
    table, _ = scorer.score_groups(estimator, X, y, sensitive_features, sample_weight)
    order = np.argsort(table["score"], kind="stable")
    return {name: column[order] for name, column in table.items()}


@public
def make_group_scorer(
    groups: Any = None,
    metric: Callable[..., float] | str = accuracy_score,
    *,
    cross: str = "target",
    min_size: int = 10,
) -> Callable[..., float]:
    """Make a scorer that returns the score of the worst group.

    Read more in :ref:`pipelines`.

    Parameters
    ----------
    groups : str, int, list, callable or transformer, default=None
        As for :class:`LeximaxSampler`. Groups are found in the rows being scored, and
        a row belongs to each group for which its value is above 0.
    metric : callable or str, default=accuracy_score
        A function ``(y_true, y_pred) -> float`` for which greater is better, or a
        scikit-learn scorer or its name, such as ``"neg_brier_score"``. The errors,
        losses and deviances of :mod:`sklearn.metrics` are negated. A function gets
        probabilities if its second argument is called ``y_proba``, and margins or
        probabilities if ``y_score``. Of two classes the positive one is
        ``pos_label``, else 1, else the last.
    cross : {"target", "none", "all", "columns"}, default="target"
        As for :class:`LeximaxSampler`. With ``"columns"`` the target makes no groups,
        so each group holds all its classes, as ROC AUC and F1 need.
    min_size : int, default=10
        Groups with fewer rows are not scored, since their score is mostly noise. A
        warning says if that leaves out a whole class, or over a tenth of the rows.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y)``, for the ``scoring`` argument of a search. It also
        takes ``sensitive_features`` and ``sample_weight``.

    See Also
    --------
    group_scores : The score of every group.

    Notes
    -----
    ``TunedThresholdClassifierCV`` shows a scorer the predictions but not `X`, and
    feature selectors and ``permutation_importance`` change the columns of `X`. With
    these tools, leave `groups` at None and route the columns as ``sensitive_features``.
    :ref:`sklearn_tools` has the details.

    References
    ----------
    - S. Sagawa, P. W. Koh, T. B. Hashimoto and P. Liang, "Distributionally Robust
      Neural Networks for Group Shifts", ICLR 2020.

    Examples
    --------
    A model that always predicts the larger class is 80% right, and fails the other:

    >>> import numpy as np
    >>> from sklearn.dummy import DummyClassifier
    >>> from sklearn_leximax import make_group_scorer
    >>> X, y = np.zeros((100, 1)), np.repeat([0, 1], [80, 20])
    >>> model = DummyClassifier().fit(X, y)
    >>> model.score(X, y), make_group_scorer()(model, X, y)
    (0.8, 0.0)
    """
    _check_arguments(metric, cross, min_size)
    return _GroupScorer(groups, metric, cross, min_size)


def _check_arguments(metric: Any, cross: str, min_size: int) -> None:
    """Refuse at once what a search would only report as a failed fit in every fold."""
    check_option("cross", cross, ("target", "none", "all", "columns"))
    check_parameters(min_size=min_size)
    if not callable(metric) and metric not in get_scorer_names():
        raise ValueError(
            "metric must be a function (y_true, y_pred) -> float, or one of "
            f"sklearn.metrics.get_scorer_names(); got {metric!r}."
        )
    if cross != "columns" and is_for_two_classes(metric):
        raise _one_class_error(metric, cross)


def _one_class_error(metric: Any, cross: str) -> ValueError:
    return ValueError(
        f"metric={_name(metric)} means nothing on rows of one class, and "
        f"cross={cross!r} makes groups of one class. Pass cross='columns' to score "
        "each group of the columns with all its classes, or use accuracy or an error."
    )


class _GroupScorer:
    """What `make_group_scorer` returns. Unlike a closure, it can be pickled."""

    __name__ = "worst_group_score"  # the label of the axis in scikit-learn's displays

    # The warnings given so far, which a search would otherwise repeat for every fit.
    _warned: frozenset[str] = frozenset()
    # The target that was scored last, and a checksum of its groups.
    _last: tuple[Any, Any] = None, None

    def __init__(self, groups: Any, metric: Any, cross: str, min_size: int) -> None:
        self.groups = groups
        self.metric = metric
        self.cross = cross
        self.min_size = min_size
        self.requests: Any = {"sensitive_features": True, "sample_weight": None}

    @cached_property
    def _widths(self) -> dict[int, Any]:
        """The record that `has_other_columns` keeps."""
        return {}

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        sensitive_features: Any = None,
        sample_weight: Any = None,
    ) -> float:
        table, scored = self.score_groups(
            estimator, X, y, sensitive_features, sample_weight
        )
        if scored.any():
            return float(table["score"][scored].min())
        needed = " and two classes" if table["rows"].max() >= self.min_size else ""
        raise ValueError(
            f"No group has min_size={self.min_size} of the {count_rows(X)} rows being "
            f"scored{needed}. Lower min_size, or use fewer groups or larger folds."
        )

    def score_groups(
        self, estimator: Any, X: Any, y: Any, sensitive_features: Any, weights: Any
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the columns of `group_scores`, and which groups were scored."""
        X, y = as_table(X, "X"), as_table(y, "y")
        check_length(y, count_rows(X), "y")
        if weights is not None:
            weights = flatten(as_table(weights, "sample_weight"))
            check_length(weights, count_rows(X), "sample_weight")
        kind = _target_kind(estimator)
        if kind == "quantities" and self.metric is accuracy_score:
            raise ValueError(
                "The default metric is accuracy, but the estimator is a regressor. "
                "Pass metric='neg_mean_absolute_error', with cross='columns' unless "
                "you want a score for each range of the target."
            )
        names, members = self._find_groups(X, y, sensitive_features, kind)
        if self.groups is not None:
            self._warn_of_changed_columns(estimator, X, y, members)
        classes = getattr(estimator, "classes_", None)
        target = as_target(*encode_tags(flatten(y), classes))
        has_classes = kind == "labels" and count_columns(target) is None
        labels = read_column("y", target) if has_classes else None
        metric = GroupMetric(self.metric, estimator, X, target, labels, weights)

        sizes = np.array([len(rows) for rows in members])
        scored = sizes >= self.min_size
        undefined = [
            j for j in np.flatnonzero(scored) if metric.is_undefined(members[j])
        ]
        if undefined and self.cross != "columns":
            raise _one_class_error(self.metric, self.cross)
        scored[undefined] = False

        scores: Floats = np.full(len(names), np.nan)
        covered = np.zeros(count_rows(X), dtype=bool)
        for j in np.flatnonzero(scored):
            covered[members[j]] = True
            try:
                scores[j] = metric.score(members[j])
            except ValueError as error:
                raise ValueError(
                    f"metric={self.metric!r} failed on the group {names[j]!r}: {error}"
                ) from error
        if undefined:
            self._warn(
                f"metric={_name(self.metric)} needs two classes, so groups with one "
                f"are not scored: {names[undefined].tolist()!r:.200}."
            )
        elif scored.any():
            self._warn_of_unscored(y, labels, covered)
        return {"group": names, "rows": sizes, "score": scores}, scored

    def _find_groups(
        self, X: Any, y: Any, sensitive_features: Any, kind: Kind
    ) -> tuple[np.ndarray, list[Ints]]:
        """Return the names of the groups, and the positions of each one's rows."""
        groups, cross = self.groups, self.cross
        if cross == "columns":
            groups, y, cross = given_target(groups, y), None, "none"
        grouping = build_groups(
            groups, X, y, sensitive_features, cross=cross, target_kind=kind
        )
        belongs = sparse.csr_array(grouping.values > 0)
        if grouping.strata is not None:
            belongs = belongs[grouping.strata]
        by_group = belongs.tocsc()
        return grouping.names, np.split(by_group.indices, by_group.indptr[1:-1])

    def _warn_of_changed_columns(
        self, estimator: Any, X: Any, y: Any, members: list[Ints]
    ) -> None:
        """Warn if ``groups`` seems to be read from something other than the user's X.

        No tool says that it has changed X, so this goes by three signs. Feature
        selectors vary its width. ``permutation_importance`` scores the very same y
        again with a column shuffled. ``RidgeCV`` passes predictions for X, along with a
        stand-in estimator that cannot be fitted.
        """
        last_y, last_checksum = self._last
        self._last = y, (checksum := [rows.sum() for rows in members])
        is_shuffled = y is last_y and checksum != last_checksum
        is_stand_in = isinstance(estimator, BaseEstimator)
        is_stand_in &= not hasattr(estimator, "fit")
        if has_other_columns(X, self._widths) or is_shuffled or is_stand_in:
            self._warn(
                f"The columns of X seem to have changed, so groups={self.groups!r} may "
                "be read from the wrong values. With a feature selector or RidgeCV, "
                "route the groups as sensitive_features. With permutation_importance, "
                "give a function that ignores X, such as `lambda X, y: site`."
            )

    def _warn_of_unscored(
        self, y: Any, labels: Column | None, covered: np.ndarray
    ) -> None:
        """Warn if a whole class, or many rows, are in none of the scored groups."""
        lost, advice = [], "Lower min_size, or use fewer groups or more rows."
        if labels is not None:
            missed = labels.counts() > 0
            missed[labels.codes[covered]] = False
            lost = labels.values[missed].tolist()
        elif self.cross != "columns" and (found := read_multilabel(y)):
            counts = found.indicator.sum(axis=0)
            missed = (counts > 0) & (counts < self.min_size)
            lost = np.array(found.labels)[missed].tolist()
            if not found.indicator.sum(axis=1).all():
                advice += " Rows without a label are scored only by cross='columns'."
        what = [f"The classes {lost!r:.200}"] if lost else []
        if (~covered).mean() > MAX_UNSCORED:
            what.append(f"{'over' if lost else 'Over'} {MAX_UNSCORED:.0%} of the rows")
        if what:
            self._warn(
                f"{' and '.join(what)} are not scored, being in no group of "
                f"min_size={self.min_size} rows. {advice}"
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            warn(message)
            self._warned |= {message}

    def set_score_request(self, **requests: bool | str | None) -> Self:
        """Request metadata, as on scikit-learn's own scorers."""
        for name in requests:
            check_option("The metadata requested", name, tuple(self.requests))
        self.requests.update(requests)
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Say which metadata the scorer asks for."""
        request = MetadataRequest(owner="make_group_scorer")
        for name, alias in self.requests.items():
            request.score.add_request(param=name, alias=alias)
        return request

    def _accept_sample_weight(self) -> bool:
        # A multi-metric search asks each scorer this when it is given weights.
        return True

    # TunedThresholdClassifierCV does not call a scorer. It reads these three of its
    # attributes, and calls the function with the decisions for each threshold.
    _sign = 1
    _kwargs: ClassVar[dict[str, Any]] = {}

    def _get_metadata_request(self) -> MetadataRequest:
        # The tuner of older scikit-learn versions asks under this name.
        return self.get_metadata_routing()

    def _score_func(self, y_true: Any, y_pred: Any, **metadata: Any) -> float:
        if self.groups is not None:
            raise ValueError(
                "Threshold tuning does not show X to the scorer, so it cannot find "
                f"groups={self.groups!r}. Leave groups at None, turn metadata routing "
                "on, and pass those columns to fit as sensitive_features."
            )
        return self(_Decisions(), y_pred, y_true, **metadata)

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep this private class, and the last target, out of pickles."""
        return make_group_scorer, (), vars(self) | {"_last": (None, None)}

    def __repr__(self) -> str:
        return (
            f"make_group_scorer({self.groups!r}, {_name(self.metric)}, "
            f"cross={self.cross!r}, min_size={self.min_size})"
        )


class _Decisions(ClassifierMixin, BaseEstimator):
    """A stand-in for a classifier of which only the decisions are known. They are X."""

    def predict(self, X: Any) -> Any:
        return X


def _target_kind(estimator: Any) -> Kind:
    """Tell from the model whether numbers in y are classes or quantities."""
    if not hasattr(estimator, "__sklearn_tags__"):
        return "either"
    if is_classifier(estimator):
        return "labels"
    return "quantities" if is_regressor(estimator) else "either"


def _name(metric: Any) -> str:
    return getattr(metric, "__name__", repr(metric))
