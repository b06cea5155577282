"""make_group_scorer: a model's score on the group that it serves worst."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import accuracy_score, get_scorer, get_scorer_names, make_scorer
from sklearn.utils.metadata_routing import MetadataRequest

from ._data.tables import as_table, count_rows, take_rows
from ._groups import Grouping, Kind, build_groups
from ._utils.parameters import check_option, check_parameters
from ._utils.typing import Ints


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
        losses and deviances of :mod:`sklearn.metrics` are negated. The target makes
        groups too, so the metric must make sense on rows of one class.
    cross : {"target", "none", "all"}, default="target"
        As for :class:`LeximaxSampler`.
    min_size : int, default=10
        Groups with fewer rows are not scored, since their score is mostly noise.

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
    check_parameters(cross=cross, min_size=min_size)
    if not callable(metric) and metric not in get_scorer_names():
        raise ValueError(
            "metric must be a function (y_true, y_pred) -> float, or one of "
            f"sklearn.metrics.get_scorer_names(); got {metric!r}."
        )
    return _GroupScorer(groups, metric, cross, min_size)


class _GroupScorer:
    """The scorer is a class so that a search that holds it can be pickled."""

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
        X, y = as_table(X, "X"), as_table(y, "y")
        grouping = build_groups(
            self.groups,
            X,
            y,
            sensitive_features,
            cross=self.cross,
            target_kind=_target_kind(estimator),
        )
        members = {
            name: rows
            for name, rows in zip(grouping.names, _members(grouping), strict=True)
            if len(rows) >= self.min_size
        }
        if not members:
            raise ValueError(
                f"No group has min_size={self.min_size} of the {count_rows(X)} rows "
                "being scored. Lower min_size, or use fewer groups or larger folds."
            )

        metric, extras = self.metric, np.empty(0, dtype=np.intp)
        if _reads_probabilities(metric):
            # These learn the classes from the rows given, and a group may lack some. So
            # each group gets a row of every class, with no weight.
            labels = np.asarray(y)
            extras = np.unique(labels, return_index=True)[1] // labels[:1].size
            if not _is_scorer(metric):
                metric = make_scorer(metric, response_method="predict_proba")
            if sample_weight is None:
                sample_weight = np.ones(count_rows(y))
        if _is_scorer(metric):
            score, tables = partial(get_scorer(metric), estimator), (X, y)
        else:
            score, tables = metric, (y, estimator.predict(X))
        scores = []
        for name, own in members.items():
            rows, weights = np.append(own, extras), {}
            if sample_weight is not None:
                weights["sample_weight"] = np.append(
                    np.asarray(sample_weight)[own], 0 * extras
                )
            parts = [take_rows(table, rows) for table in tables]
            try:
                scores.append(score(*parts, **weights))
            except ValueError as error:
                raise ValueError(
                    f"metric={self.metric!r} failed on the group {name!r}: {error}"
                ) from error
        return float(np.min(np.negative(scores) if _is_loss(self.metric) else scores))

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

    def __repr__(self) -> str:
        metric = getattr(self.metric, "__name__", repr(self.metric))
        return (
            f"make_group_scorer({self.groups!r}, {metric}, cross={self.cross!r}, "
            f"min_size={self.min_size})"
        )


def _target_kind(estimator: Any) -> Kind:
    if not hasattr(estimator, "__sklearn_tags__"):
        return "either"
    if is_classifier(estimator):
        return "labels"
    return "quantities" if is_regressor(estimator) else "either"


def _members(grouping: Grouping) -> list[Ints]:
    """Return the positions of each group's rows."""
    belongs = sparse.csr_array(grouping.values > 0)
    if grouping.strata is not None:
        belongs = belongs[grouping.strata]
    by_group = belongs.tocsc()
    return np.split(by_group.indices, by_group.indptr[1:-1])


def _is_scorer(metric: Any) -> bool:
    """Tell a scorer, or the name of one, from a function of targets and predictions."""
    return isinstance(metric, str) or hasattr(metric, "set_score_request")


def _reads_probabilities(metric: Any) -> bool:
    """Tell the Brier score and the log loss, as a name, a scorer or a function."""
    return any(name in repr(metric) for name in ("brier_score", "log_loss"))


def _is_loss(metric: Any) -> bool:
    """Tell whether this is one of scikit-learn's metrics for which less is better."""
    while isinstance(metric, partial):
        metric = metric.func
    in_sklearn = getattr(metric, "__module__", "").startswith("sklearn.metrics")
    name = getattr(metric, "__name__", "")
    return in_sklearn and name.endswith(("_error", "_loss", "_deviance"))
