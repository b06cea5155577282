"""A metric of any form, ready to score any of the rows of one table.

Names and functions become scikit-learn scorers. These are shown a stand-in for the
model, which predicts only once and knows every class, whichever a group lacks.
"""

import re
import warnings
from collections.abc import Callable
from functools import cache, partial
from inspect import signature
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from .._data.columns import Column
from .._data.tables import count_rows, flatten, take_rows
from .._utils.typing import Ints

# Patterns for what `_describe` returns.
_COUNTS_POSITIVES = r"(f1|fbeta|precision|recall|jaccard)_score"
_COMPARES_CLASSES = (
    r"roc_auc|average_precision|matthews|cohen_kappa|d2_(log_loss|brier)"
    r"|\w*likelihood_ratio|\w*(mutual_info|rand|homogeneity|completeness|v_measure)_"
)
_NEEDS_SPREAD = r"r2_score|explained_variance|d2_"
_IS_ACCURACY = r".*average=(micro|samples)|recall_score.*average=weighted"
_IS_AVERAGED = r".*average=(macro|weighted)"
_INFERS_CLASSES = r"(d2_)?(log_loss|brier_score)|hinge_loss|top_k_accuracy"


class GroupMetric:
    """``metric`` for ``model`` on chosen rows of X. Greater is better.

    ``labels`` is y as a column if it holds one class for each row, and else None.
    """

    def __init__(
        self,
        metric: Any,
        model: Any,
        X: Any,
        y: Any,
        labels: Column | None,
        sample_weight: Any,
    ) -> None:
        self._about = about = _describe(metric)
        self._weights = None if sample_weight is None else np.asarray(sample_weight)
        self._anchors = np.empty(0, dtype=np.intp)
        self._labels, self._verdicts = labels, dict[int, bool]()
        if _needs_the_model(metric):
            self._scorer, self._model, self._X, self._y = metric, model, X, y
            return

        n_rows, classes = count_rows(y), getattr(model, "classes_", None)
        respond = cache(lambda method: flatten(getattr(model, method)(X)))
        if labels is not None:
            seen = np.array(labels.values[labels.counts() > 0].tolist())
            known = seen[:0] if classes is None else np.array(list(classes))
            classes = np.append(known, seen[~np.isin(seen, known)])
            classes = np.sort(classes) if len(known) < len(classes) else known
            # Without pos_label, scikit-learn takes 1 for the positive class.
            lacks_positive = len(classes) == 2 and 1 not in classes.tolist()
            numbered = lacks_positive and bool(about) and "label" not in about
            respond = cache(partial(_respond, model, X, classes, numbered))
            if about:
                y = np.array(labels.values.tolist())[labels.codes]
            if numbered:
                y, classes = (y == classes[1]).astype(int), np.arange(2)
            if re.match(_INFERS_CLASSES, about):
                # So each group gets a row of every class, with no weight.
                self._anchors = n_rows + np.arange(len(classes))
                y = np.append(y, classes)
                if sample_weight is None:
                    self._weights = np.ones(n_rows)
            elif re.match("roc_auc.*multi_class=ov", about) and len(classes) > 2:
                metric = partial(_auc_of_present_classes, classes=classes, about=about)
        self._scorer = _as_scorer(metric, classes)
        self._model = _Replay(model, classes, respond)
        self._X, self._y = np.arange(count_rows(y)) % n_rows, y

    def score(self, rows: Ints) -> float:
        extra = {}
        if self._weights is not None:
            extra["sample_weight"] = np.append(self._weights[rows], 0 * self._anchors)
        rows = np.append(rows, self._anchors)
        X, y = take_rows(self._X, rows), take_rows(self._y, rows)
        return float(self._scorer(self._model, X, y, **extra))

    def is_undefined(self, rows: Ints) -> bool:
        """Tell whether the rows have one target, on which the metric means nothing."""
        if re.match(_NEEDS_SPREAD, self._about) and self._labels is None:
            return len(np.unique(np.asarray(take_rows(self._y, rows)), axis=0)) == 1
        if self._labels is None or np.ptp(codes := self._labels.codes[rows]):
            return False
        if self._about and not _needs_two_classes(self._about):
            return False
        if re.match(f"{_COMPARES_CLASSES}|{_IS_AVERAGED}", self._about):
            return True
        if (code := int(codes[0])) not in self._verdicts:
            others = np.flatnonzero(self._labels.codes != code)
            self._verdicts[code] = self._is_blind(rows, others)
        return self._verdicts[code]

    def _is_blind(self, rows: Ints, others: Ints) -> bool:
        """Tell whether right predictions for one class score no more than wrong ones.

        A metric that is then at its best, as a miss rate is on negatives, does no harm.
        """
        if not isinstance(self._model, _Replay):
            return False
        truth = np.asarray(self._y).ravel()
        classes = self._model.classes_
        wrong = classes[classes != truth[rows[0]]][:1]
        # A model with nothing but `predict`, whose last answer is another class.
        oracle = _Replay(None, classes, lambda method: np.append(truth, wrong))
        both = np.append(rows, others[:1])
        trials = (rows, rows), (rows, np.full(len(rows), -1)), (both, both)
        with warnings.catch_warnings(action="ignore"):
            try:
                right, missed, best = (
                    self._scorer(oracle, answers, take_rows(self._y, asked))
                    for asked, answers in trials
                )
            except Exception:  # it reads more than predictions, or will say so itself
                return False
        harmless = not self._about and right >= best
        return bool(np.isnan(right) or (right == missed and not harmless))


def is_for_two_classes(metric: Any) -> bool:
    """Tell a metric that means nothing on the groups of a target of any kind."""
    about = _describe(metric)
    may_be_multilabel = re.match(_COUNTS_POSITIVES + _IS_AVERAGED, about)
    return _needs_two_classes(about) and not may_be_multilabel


def _needs_two_classes(about: str) -> bool:
    listed = re.match(f"{_COUNTS_POSITIVES}|{_COMPARES_CLASSES}", about)
    return bool(listed) and not re.match(_IS_ACCURACY, about)


def _describe(metric: Any) -> str:
    """Return the name and options of one of scikit-learn's metrics, and else ""."""
    if _is_scorer(metric):
        text = repr(metrics.get_scorer(metric)).removeprefix("make_scorer(")
        name = re.split(r"\W", text)[0]
        known = hasattr(metrics, name) or name.endswith("_likelihood_ratio")
        return text if known else ""
    options = ""
    while isinstance(metric, partial):
        options += "".join(f", {k}={v}" for k, v in metric.keywords.items())
        metric = metric.func
    in_sklearn = getattr(metric, "__module__", "").startswith("sklearn.metrics")
    return getattr(metric, "__name__", "") + options if in_sklearn else ""


def _is_scorer(metric: Any) -> bool:
    """Tell a scorer, or the name of one, from a function of targets and predictions."""
    return isinstance(metric, str) or repr(metric).startswith("make_scorer(")


def _needs_the_model(metric: Any) -> bool:
    """Tell a scorer ``(estimator, X, y)`` that `make_scorer` did not make."""
    if _is_scorer(metric):
        return False
    return hasattr(metric, "set_score_request") or _arguments(metric)[1] == "X"


def _arguments(function: Any) -> list[str]:
    try:
        return [*signature(function).parameters, "", ""]
    except ValueError:  # a builtin may have no signature
        return ["", ""]


def _as_scorer(metric: Any, classes: Any) -> Any:
    """Give a function the response that its second argument is named for."""
    if _is_scorer(metric):
        return metrics.get_scorer(metric)
    name, argument = _describe(metric).partition(",")[0], _arguments(metric)[1]
    methods = ["predict"]
    if "log_loss" in name or argument in ("y_prob", "y_proba"):
        methods = ["predict_proba"]
    elif argument == "pred_decision":
        methods = ["decision_function"]
    elif argument == "y_score" and classes is not None:
        methods = ["decision_function", "predict_proba"]
        methods = methods[::-1] if len(classes) > 2 else methods
    is_loss = name.endswith(("_error", "_loss", "_deviance"))
    return metrics.make_scorer(
        metric, response_method=methods, greater_is_better=not is_loss
    )


def _auc_of_present_classes(
    y_true: Any, y_proba: Any, *, classes: Any, about: str, sample_weight: Any = None
) -> float:
    """Average the ROC AUC over those of the classes that these rows have."""
    average = re.findall(r"average=(\w+)", f"{about}, average=macro")[0]
    auc = partial(metrics.roc_auc_score, average=average, sample_weight=sample_weight)
    if "multi_class=ovo" in about:
        return auc(y_true, y_proba, multi_class="ovo", labels=classes)
    present = np.isin(classes, y_true)
    return auc(y_true[:, None] == classes[present], y_proba[:, present])


def _respond(model: Any, X: Any, classes: Any, numbered: bool, method: str) -> Any:
    """Return a response in terms of ``classes``, of which the model may lack some."""
    response = getattr(model, method)(X)
    if method == "predict":
        response = flatten(response)
        return np.asarray(response == classes[1], dtype=int) if numbered else response
    known = list(getattr(model, "classes_", classes))
    if len(known) == len(classes):
        return response
    if method == "decision_function":
        raise ValueError(
            f"y has {len(classes) - len(known)} classes that the model was not fitted "
            "on, so it has no margins for them. Use stratified folds."
        )
    padded = np.zeros((len(response), len(classes)))
    padded[:, [classes.tolist().index(one) for one in known]] = response
    return padded


class _Replay(BaseEstimator):
    """A stand-in for a fitted model, which takes the positions of rows for X."""

    def __init__(self, model: Any, classes: Any, respond: Callable[[str], Any]) -> None:
        self.model, self.classes_, self.respond = model, classes, respond

    def predict(self, rows: Ints) -> Any:
        return take_rows(self.respond("predict"), rows)

    @available_if(lambda self: hasattr(self.model, "predict_proba"))
    def predict_proba(self, rows: Ints) -> Any:
        found = self.respond("predict_proba")  # a list, if there are several outputs
        return [one[rows] for one in found] if isinstance(found, list) else found[rows]

    @available_if(lambda self: hasattr(self.model, "decision_function"))
    def decision_function(self, rows: Ints) -> Any:
        return self.respond("decision_function")[rows]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = None if self.classes_ is None else "classifier"
        return tags
