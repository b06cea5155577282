"""A model's score on each group, and a scorer for the group that it serves worst."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import accuracy_score, get_scorer_names
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.multiclass import is_multilabel

from .._data.columns import Column, read_column
from .._data.tables import (
    as_table,
    check_length,
    column_names,
    count_columns,
    count_rows,
    take_column,
)
from .._steps.groups import Kind, build_groups
from .._steps.groups.sources import given_target
from .._utils.parameters import check_option, check_parameters
from .._utils.public import public
from .._utils.typing import Floats, Ints
from .._utils.warn import warn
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
        Their true targets.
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
    """The scorer is a class so that a search that holds it can be pickled."""

    _warned: frozenset[str] = frozenset()  # a search would repeat them for every fit

    def __init__(self, groups: Any, metric: Any, cross: str, min_size: int) -> None:
        self.groups = groups
        self.metric = metric
        self.cross = cross
        self.min_size = min_size
        self.requests: dict[str, Any] = {
            "sensitive_features": True,
            "sample_weight": None,
        }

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
            weights = take_column(as_table(weights, "sample_weight"), 0)
            check_length(weights, count_rows(X), "sample_weight")
        kind = _target_kind(estimator)
        names, members = self._find_groups(X, y, sensitive_features, kind)
        labels = None
        if count_columns(y) in (None, 1):
            y = take_column(y, 0)
            labels = read_column("y", y) if kind == "labels" else None
        metric = GroupMetric(self.metric, estimator, X, y, labels, weights)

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

    def _warn_of_unscored(
        self, y: Any, labels: Column | None, covered: np.ndarray
    ) -> None:
        lost, advice = [], "Lower min_size, or use fewer groups or more rows."
        if labels is not None:
            missed = labels.counts() > 0
            missed[labels.codes[covered]] = False
            lost = labels.values[missed].tolist()
        elif self.cross != "columns" and is_multilabel(y):
            flags = sparse.csr_array(y if sparse.issparse(y) else np.asarray(y, float))
            counts = flags.sum(axis=0)
            missed = (counts > 0) & (counts < self.min_size)
            lost = np.array(column_names(y) or range(len(counts)))[missed].tolist()
            if not flags.sum(axis=1).all():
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

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep this private class out of pickles."""
        return make_group_scorer, (), vars(self)

    def __repr__(self) -> str:
        return (
            f"make_group_scorer({self.groups!r}, {_name(self.metric)}, "
            f"cross={self.cross!r}, min_size={self.min_size})"
        )


def _target_kind(estimator: Any) -> Kind:
    if not hasattr(estimator, "__sklearn_tags__"):
        return "either"
    if is_classifier(estimator):
        return "labels"
    return "quantities" if is_regressor(estimator) else "either"


def _name(metric: Any) -> str:
    return getattr(metric, "__name__", repr(metric))
