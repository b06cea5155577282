"""What differs between classes, quantities and multi-label targets.

A model's output is always a matrix of *decision scores*, with a row for each candidate
and a column for each class or label. A regression has one column, the prediction. A
task turns decision scores into three things:

utilities
    How well each *example* is served, higher being better. An example is a row or, for
    a multi-label target, one label of a row. A group's utility is its examples' mean.
margins
    By how much each row is correctly predicted. A mispredicted row's is negative.
gains
    How much the subset model would gain from each row. Rows above 0 are worth adding.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy.special import softmax

from ..._data.columns import kind_of, read_column
from ..._data.tables import count_columns, take_column
from ..._steps.groups import Grouping, read_multilabel
from ..._utils.typing import Floats, Ints, Mask

Smooth: TypeAlias = tuple[Floats, Floats]
"""A differentiable stand-in for each row's utility, and its gradient in the scores."""

_STEP_WIDTH = 0.2
"""The width, in log-odds, of the smooth step that stands for "right or wrong". It is
narrow enough to follow the accuracy, and wide enough to have a gradient."""
_LEAST_PROBABILITY = 1e-4
"""Added to each probability, since a forest gives exactly 0, which has no logarithm."""
_CORRECT_SHARE = 0.75
"""The share of a regression's rows that count as correctly predicted. The quarter with
the largest errors holds the outliers, which would mislead a model of few rows."""


class Task(ABC):
    """The candidates' target, and the meaning of decision scores for it.

    Attributes
    ----------
    y : ndarray
        The target, as a model is given it.
    targets : ndarray of shape (n_rows, n_columns)
        The target in the shape of the decision scores.
    classes : ndarray of int
        Each row's class, numbered from 0. It is 0 for all if there are no classes.
    example_rows, example_columns : ndarray of int
        The row of each example, and its class or label.
    """

    scoring: str
    sign = 1  # turns a utility into the score that is reported
    # The most of a batch that goes to the worst groups; see `rounds`. With more, a
    # flexible model loses accuracy on the large groups.
    fair_share = 0.5
    start_share = 0.5  # of k, that is chosen before any subset model has a say
    overall_weight = 0.0  # of all rows beside the worst group; see `reference`

    def __init__(self, y: np.ndarray, targets: np.ndarray, classes: Ints) -> None:
        self.y, self.targets, self.classes = y, targets, classes
        self.example_rows, self.example_columns = np.arange(len(y)), classes
        self.n_columns = targets.shape[1]

    def decision_scores(self, model: Any, X: Any) -> Floats:
        """Return a fitted model's output. `Guide` does this itself for classes."""
        return np.asarray(model.predict(X), dtype=float).reshape(-1, self.n_columns)

    @abstractmethod
    def utilities(self, scores: Floats, weights: Floats, trained_on: Mask) -> Floats:
        """Return each example's utility, given the rows' weights in the pool."""

    def smooth_utilities(self, scores: Floats, scale: float) -> Smooth:
        """Return smooth utilities, in multiples of `scale`, for the correction."""
        raise NotImplementedError

    def scale(self, scores: Floats) -> float:
        """Return the size of a typical utility, and of a change in decision scores."""
        return 1.0

    def margins(self, scores: Floats) -> Floats:
        """Return each row's margin. Unless a task says otherwise, all are correct."""
        return np.zeros(len(scores))

    def gains(self, scores: Floats, reference: Floats, noise: Floats) -> Floats:
        """Return each row's gain. ``noise`` has a uniform random number for each.

        Training on a row moves its prediction p toward its target y. The product
        (p - y) (p - r) is large where that is also far toward the reference model's r.
        """
        spreads = self.targets.std(axis=0)
        products = (scores - self.targets) * (scores - reference)
        return products @ (1 / np.where(spreads > 0, spreads, 1))


class Classification(Task):
    """The decision scores are log-odds, and a row's utility is 1 if it is right."""

    scoring, overall_weight = "accuracy", 0.5

    def __init__(self, y: Any) -> None:
        y = _read_one_target(y)
        labels, classes = np.unique(y, return_inverse=True)
        if len(labels) < 2:
            raise ValueError(
                f"y has only one class, {y.tolist()[0]!r}, among the rows that are not "
                "excluded, so no model can guide the choice. Give two classes or more, "
                "or use LeximaxSampler."
            )
        super().__init__(y, classes[:, None] == np.arange(len(labels)), classes)

    def utilities(self, scores: Floats, weights: Floats, trained_on: Mask) -> Floats:
        return (scores.argmax(axis=1) == self.classes).astype(float)

    def smooth_utilities(self, scores: Floats, scale: float) -> Smooth:
        # A sum along short rows is several times faster in column-major order.
        shares = softmax(np.asfortranarray(scores / _STEP_WIDTH), axis=1)
        right = shares[self.example_rows, self.classes]
        shares[self.example_rows, self.classes] -= 1
        return right, shares * (-right / _STEP_WIDTH)[:, None]

    def margins(self, scores: Floats) -> Floats:
        return scores[self.targets] - np.where(self.targets, -np.inf, scores).max(1)

    def gains(self, scores: Floats, reference: Floats, noise: Floats) -> Floats:
        """Rank the mistakes at random, and then the rows nearest to being one."""
        margins = self.margins(scores)
        return np.where(margins <= 0, noise, -margins)


class Regression(Task):
    """The decision score is the prediction, and the utility minus its error."""

    scoring, sign = "mean absolute error", -1
    overall_weight = 3.0  # more than for classes: a noisy group's error cannot fall

    def __init__(self, y: Any) -> None:
        y = _read_one_target(y)
        if y.dtype.kind not in "biuf":
            raise ValueError(
                f"A regression needs numbers, but y holds {y.tolist()[0]!r}. For "
                "classes, make guide a classifier."
            )
        y = y.astype(float)
        super().__init__(y, y[:, None], np.zeros(len(y), dtype=np.intp))

    def utilities(self, scores: Floats, weights: Floats, trained_on: Mask) -> Floats:
        return -self._errors(scores)

    def smooth_utilities(self, scores: Floats, scale: float) -> Smooth:
        # The pseudo-Huber loss: the absolute error, rounded off below half the scale.
        errors = (scores - self.targets) / scale
        losses = np.hypot(errors, 0.5)
        return -losses[:, 0], -errors / losses / scale

    def scale(self, scores: Floats) -> float:
        return self._errors(scores).mean() or 1.0

    def margins(self, scores: Floats) -> Floats:
        errors = self._errors(scores)
        return np.quantile(errors, _CORRECT_SHARE) - errors

    def gains(self, scores: Floats, reference: Floats, noise: Floats) -> Floats:
        # The very best rows are alike. A random factor, mostly small, varies a batch.
        return super().gains(scores, reference, noise) * (1 - np.cbrt(noise))

    def _errors(self, scores: Floats) -> Floats:
        return np.abs(scores[:, 0] - self.y)


class MultiLabel(Task):
    """The decision scores estimate the 0/1 labels, and the utility is a precision.

    An example's utility is the precision of its label among the rows that score at
    least as high as its own. The mean over a label's examples is then that label's
    average precision. ``group_columns`` has each group's label.
    """

    scoring = "average precision"
    # Less than for classes: a label also learns from the rows that lack it, and a row
    # that is chosen for its total gain serves many labels at once.
    fair_share, start_share = 0.1, 0.25

    def __init__(self, y: Any, grouping: Grouping) -> None:
        if (target := read_multilabel(y)) is None:
            raise ValueError("y has no label on any of the rows that are not excluded.")
        y = target.indicator.astype(np.int8).toarray()
        super().__init__(y, y, np.zeros(len(y), dtype=np.intp))
        self.example_columns, self.example_rows = np.nonzero(y.T)
        # The pool may have labels that no candidate has, and a group for "no label".
        places = {name: place for place, name in enumerate(target.names)}
        columns = [places.get(name, -1) for name in grouping.categories[-1].names]
        self.group_columns = np.take(columns, grouping.codes[:, -1])

    def decision_scores(self, model: Any, X: Any) -> Floats:
        scores = confidence_of(model, X, as_log_odds=False)
        return super().decision_scores(model, X) if scores is None else scores

    def utilities(self, scores: Floats, weights: Floats, trained_on: Mask) -> Floats:
        """Measure on rows outside the subset, scaled up to each label's frequency."""
        precisions = []
        for own, has_label in zip(scores.T, self.y.T > 0, strict=True):
            hits, false_alarms = (
                weights[rows].sum()
                * _share_from(own[has_label], own, weights * (rows & ~trained_on))
                for rows in (has_label, ~has_label)
            )
            precisions.append(1 - false_alarms / np.maximum(hits + false_alarms, 1e-9))
        return np.concatenate(precisions)


def _read_one_target(y: Any) -> np.ndarray:
    """Return one column as numbers, flags or strings, which every model takes."""
    if (n_columns := count_columns(y)) not in (None, 1):
        raise ValueError(
            f"GuidedSampler needs one target, but y has {n_columns} columns. Choose "
            "one, or give a multi-label target as 0 and 1, or use LeximaxSampler."
        )
    column = read_column("y", take_column(y, 0))
    kind, values = kind_of(column.values), np.array(column.values.tolist())
    if kind == "times" or values.dtype == object:
        values = column.values.astype(float if kind == "numbers" else str)
    return values[column.codes]


def _share_from(thresholds: Floats, scores: Floats, weights: Floats) -> Floats:
    """Return the share of the weight whose scores are at least each threshold."""
    steps, places = np.unique(thresholds, return_inverse=True)
    passed = np.bincount(steps.searchsorted(scores, "right"), weights, len(steps) + 1)
    return passed[::-1].cumsum()[::-1][places + 1] / (weights.sum() or 1)


def confidence_of(model: Any, X: Any, as_log_odds: bool) -> Floats | None:
    """Return a column for each class or label, or None if the model only predicts."""
    if hasattr(model, "predict_proba"):
        shares = model.predict_proba(X)
        if isinstance(shares, list):  # a matrix for each label, as from a forest
            pairs = zip(shares, model.classes_, strict=True)
            shares = np.column_stack([one @ values for one, values in pairs])
        shares = np.asarray(shares, dtype=float)
        return np.log(shares + _LEAST_PROBABILITY) if as_log_odds else shares
    if not hasattr(model, "decision_function"):
        return None
    margins = np.asarray(model.decision_function(X), dtype=float)
    margins = margins if margins.ndim == 2 else np.column_stack([-margins, margins])
    # A margin has no fixed scale. Log-odds seldom spread by more than 2, and a model
    # that gives margins for labels aims at -1 and 1.
    return margins / max(margins.std() / 2, 1) if as_log_odds else (margins + 1) / 2
