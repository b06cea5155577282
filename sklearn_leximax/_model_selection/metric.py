"""Applying a metric of any form to one group of rows after another.

A metric may be a function of targets and predictions, a scikit-learn scorer, or a
scorer's name. `read_metric` reduces all three to a function and its options. That lets
`GroupMetric` ask the model for its predictions once, and not once for each group.

A group differs from a test set in that it often lacks some classes, or has only one.
Some metrics then have to be told what the classes are, and others mean nothing at all.
The patterns below say which is which, by the names of scikit-learn's functions.
"""

import re
import warnings
from collections.abc import Sequence
from functools import partial
from inspect import signature
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from sklearn import metrics

from .._data.tables import count_columns, count_rows, flatten, take_rows
from .._utils.typing import Ints

# These judge the positive class, or else average over the classes that they find.
_COUNTS_POSITIVES = "(f1|fbeta|precision|recall|jaccard)_score"
# These ask how well one class is told from another.
_COMPARES_CLASSES = (
    "roc_auc|average_precision|matthews|cohen_kappa|d2_(log_loss|brier)"
    "|.*(likelihood_ratio|mutual_info|rand_|homogeneity|completeness|v_measure)"
)
# These divide by the spread of a numeric target.
_NEEDS_SPREAD = "r2_score|explained_variance|d2_"
# These match the columns of a model's scores to the classes that they find in y_true.
_INFERS_CLASSES = "(d2_)?(log_loss|brier_score)|hinge_loss|top_k_accuracy"


class Metric(NamedTuple):
    """The score is ``sign * function(y_true, response, **options)``."""

    function: Any
    options: dict[str, Any]
    sign: int
    methods: Sequence[str]  # the first of these that the model has gives the response
    name: str  # that of the function if it is scikit-learn's, and otherwise empty

    def is_one_of(self, pattern: str) -> bool:
        """Tell whether it is one of scikit-learn's, with a name that starts so."""
        return bool(re.match(pattern, self.name))

    @property
    def averages_classes(self) -> bool:
        """Whether it is one of scikit-learn's, and takes a mean over the classes."""
        return bool(self.name) and self.options.get("average") in ("macro", "weighted")

    @property
    def needs_two_classes(self) -> bool:
        """Whether it is known to mislead on rows of one class, as F1 and AUC do."""
        average = self.options.get("average")
        is_accuracy = average in ("micro", "samples")
        is_accuracy |= (self.name, average) == ("recall_score", "weighted")
        listed = self.is_one_of(f"{_COUNTS_POSITIVES}|{_COMPARES_CLASSES}")
        return listed and not is_accuracy


def read_metric(metric: Any, classes: Any = None) -> Metric:
    """Take a metric apart. ``classes`` are the model's, if it is a classifier.

    A hand-written scorer ``(estimator, X, y)`` cannot be taken apart. It comes back as
    the function, with no methods.
    """
    function: Any = metrics.get_scorer(metric)
    options: dict[str, Any] = {}
    if is_made := hasattr(function, "_response_method"):
        # scikit-learn has no public way to ask what `make_scorer` was given.
        parts = attrgetter("_score_func", "_kwargs", "_sign", "_response_method")
        function, options, sign, methods = parts(function)
    inner: Any = function
    while isinstance(inner, partial):
        inner, options = inner.func, inner.keywords | options
    is_known = getattr(inner, "__module__", "").startswith("sklearn.metrics")
    name = getattr(inner, "__name__", "") if is_known else ""
    if not is_made:
        sign = -1 if name.endswith(("_error", "_loss", "_deviance")) else 1
        methods = _response_methods(function, name, classes)
    return Metric(function, dict(options), sign, np.ravel(methods).tolist(), name)


def _response_methods(function: Any, name: str, classes: Any) -> list[str]:
    """Tell what a function wants of the model, by the name of its second argument."""
    argument = [*_defaults(function), "", ""][1]
    if argument == "X" or hasattr(function, "set_score_request"):
        return []
    if "log_loss" in name or argument in ("y_prob", "y_proba"):
        return ["predict_proba"]
    if argument == "y_score" and classes is not None:
        methods = ["decision_function", "predict_proba"]
        return methods[::-1] if len(classes) > 2 else methods
    return ["decision_function" if argument == "pred_decision" else "predict"]


def _defaults(function: Any) -> dict[str, Any]:
    """Return a function's arguments, each with its default."""
    try:
        return {name: it.default for name, it in signature(function).parameters.items()}
    except ValueError:  # a builtin may have no signature
        return {}


def is_for_two_classes(metric: Any) -> bool:
    """Tell a metric that means nothing on the groups of a target of any kind.

    An averaged F1 is not one, since the groups of a multi-label target hold other
    labels as well. `GroupMetric.is_undefined` decides such cases on the data.
    """
    metric = read_metric(metric)
    may_be_multilabel = metric.is_one_of(_COUNTS_POSITIVES) and metric.averages_classes
    return metric.needs_two_classes and not may_be_multilabel


class GroupMetric:
    """The score of ``model`` on any chosen rows of X. Greater is better.

    ``labels`` is y as a `Column` if it holds one class for each row, and else None.
    """

    def __init__(
        self, metric: Any, model: Any, X: Any, y: Any, labels: Any, weights: Any
    ) -> None:
        classes: Any = getattr(model, "classes_", None)
        if labels is not None:
            values = np.array(labels.values.tolist())
            classes = _with_unseen(classes, values[labels.counts() > 0])
        self.metric = metric = read_metric(metric, classes)
        self.y, self.labels, self.classes = y, labels, classes
        self.weights = None if weights is None else np.asarray(weights)
        self.dummies = np.empty(0, dtype=np.intp)
        self.blind: dict[int, bool] = {}  # the results of `_is_blind`, by class
        if not metric.methods:
            # A hand-written scorer has the rows of X where a function has the response.
            self.response = X
            self.function: Any = lambda y, X, **kw: metric.function(model, X, y, **kw)
            return

        classes = None if count_columns(y) else classes  # those of one output only
        positive = _positive_class(metric, classes)
        self.response = _respond(metric, model, X, classes, positive)
        self.function = partial(metric.function, **metric.options)
        if labels is not None and metric.name:
            self.y = values[labels.codes]
            self._name_the_classes(positive)

    def _name_the_classes(self, positive: Any) -> None:
        """Tell one of scikit-learn's metrics of the classes that a group may lack."""
        metric, classes = self.metric, self.classes
        # An average over the classes has no positive one, and warns if it is given one.
        is_average = metric.options.get("average", "binary") != "binary"
        is_average &= metric.is_one_of(_COUNTS_POSITIVES)
        takes_positive = "pos_label" in _defaults(metric.function) and not is_average
        if takes_positive and positive is not None:
            self.function.keywords["pos_label"] = positive
        is_multiclass = metric.options.get("multi_class") in ("ovr", "ovo")
        if len(classes) > 2 and metric.name == "roc_auc_score" and is_multiclass:
            self.function = partial(_auc_of_present_classes, classes, **metric.options)
        elif len(classes) > 2 and metric.is_one_of(_INFERS_CLASSES):
            self.function.keywords.setdefault("labels", classes)
        elif metric.is_one_of(_INFERS_CLASSES):
            # With two classes hinge_loss ignores `labels`, and older Brier scores lack
            # it. So every group gets a dummy row of each class, with a weight of zero.
            n_rows = count_rows(self.y)
            self.dummies = n_rows + np.arange(len(classes))
            self.y = np.append(self.y, classes)
            self.response = np.resize(self.response, len(self.y))
            self.weights = np.ones(n_rows) if self.weights is None else self.weights

    def score(self, rows: Ints) -> float:
        """Return the metric on the rows at these positions."""
        more = {}
        if self.weights is not None:
            more["sample_weight"] = np.append(self.weights[rows], 0 * self.dummies)
        rows = np.append(rows, self.dummies)
        y, response = take_rows(self.y, rows), take_rows(self.response, rows)
        return self.metric.sign * float(self.function(y, response, **more))

    def is_undefined(self, rows: Ints) -> bool:
        """Tell whether the rows have one target, on which the metric means nothing."""
        metric = self.metric
        if metric.is_one_of(_NEEDS_SPREAD) and self.labels is None:
            return len(np.unique(np.asarray(take_rows(self.y, rows)), axis=0)) == 1
        if self.labels is None or np.ptp(codes := self.labels.codes[rows]):
            return False
        if metric.name and not metric.needs_two_classes:
            return False
        if metric.is_one_of(_COMPARES_CLASSES) or metric.averages_classes:
            return True
        if (code := int(codes[0])) not in self.blind:
            self.blind[code] = metric.methods == ["predict"] and self._is_blind(rows)
        return self.blind[code]

    def _is_blind(self, rows: Ints) -> bool:
        """Try whether right predictions for one class score no better than wrong ones.

        That shows F1 to be useless on negatives, even inside a function of the user's.
        Such a function is let through if it is then at its best, as a miss rate is on
        negatives, because the group will never be taken for the worst.
        """
        y, sign = take_rows(self.y, rows), self.metric.sign
        truth = np.asarray(y)
        other = self.classes[self.classes != truth[0]][:1]
        both = np.append(truth, other)
        trials = (y, truth), (y, np.repeat(both[-1:], len(rows))), (both, both)
        with warnings.catch_warnings(action="ignore"):
            try:
                right, wrong, best = (sign * self.function(*it) for it in trials)
            except Exception:  # if the function is at fault, `score` will say so
                return False
        is_harmless = not self.metric.name and right >= best
        return bool(np.isnan(right) or (right == wrong and not is_harmless))


def _with_unseen(known: Any, seen: np.ndarray) -> np.ndarray:
    """Return a model's classes, together with any others that y has."""
    known = seen[:0] if known is None else np.array(list(known))
    unseen = seen[~np.isin(seen, known)]
    return np.sort(np.append(known, unseen)) if len(unseen) else known


def _positive_class(metric: Metric, classes: Any) -> Any:
    """Return the positive one of two classes: ``pos_label``, else 1, else the last."""
    if classes is None or len(classes) != 2:
        return None
    if (positive := metric.options.get("pos_label")) is not None:
        return positive
    default = _defaults(metric.function).get("pos_label")
    return default if default in list(classes) else classes[1]


def _respond(metric: Metric, model: Any, X: Any, classes: Any, positive: Any) -> Any:
    """Return the model's predictions, margins or probabilities, as the metric wants.

    Scores have a column for each of ``classes``, also for those that the model never
    saw. If there is a ``positive`` class, only its score is returned.
    """
    method = next((name for name in metric.methods if hasattr(model, name)), None)
    if method is None:
        raise AttributeError(
            f"The metric needs {' or '.join(metric.methods)}, which {model!r} does not "
            "have. Use another model, or a metric of predictions such as accuracy."
        )
    response = getattr(model, method)(X)
    if method == "predict":
        return flatten(response)
    if isinstance(response, list):  # the probabilities of 0 and 1, for each label
        return np.column_stack([one[:, -1] for one in response])
    known = getattr(model, "classes_", classes)
    if classes is not None and len(known) < len(classes):
        if method != "predict_proba":
            raise ValueError(
                f"y has {len(classes) - len(known)} classes that the model was not "
                "fitted on, so it has no margins for them. Use stratified folds."
            )
        given, response = response, np.zeros((len(response), len(classes)))
        response[:, np.searchsorted(classes, known)] = given
    if positive is None:
        return response
    if np.ndim(response) == 1:  # the margin of the last class
        response = np.column_stack([-response, response])
    return np.asarray(response)[:, list(classes).index(positive)]


def _auc_of_present_classes(
    classes: Any, y_true: Any, y_proba: Any, *, multi_class: str, **options: Any
) -> float:
    """Average the ROC AUC over those of the classes that these rows have."""
    auc = partial(metrics.roc_auc_score, **options)
    if multi_class == "ovo":
        return auc(y_true, y_proba, multi_class="ovo", labels=classes)
    present = np.isin(classes, y_true)
    return auc(y_true[:, None] == classes[present], y_proba[:, present])
