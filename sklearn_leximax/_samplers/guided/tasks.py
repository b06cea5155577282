"""What a model's *response* to each row is worth: a matrix, with a column a class.

Both tasks give each row a utility, a smooth stand-in for it, and a *margin*, which is
above 0 where the response counts as right.
"""

from typing import Any

import numpy as np
from scipy.special import softmax
from scipy.stats import rankdata

from ..._utils.typing import Floats, Ints

_SURE = 3.0
"""How many standard errors above chance a guide must be."""


class Classification:
    """The response is each class's log-odds, and the utility is 1 if it is right."""

    scoring, sign = "accuracy", 1
    overall_share = 0.5  # what all rows weigh beside the worst group; see `teacher`
    _WIDTH = 0.2  # of the smooth step, in log-odds
    _NEVER = 1e-4  # the lowest probability that is believed

    def __init__(self, y: np.ndarray) -> None:
        self.y = y
        self._labels, self.classes = np.unique(y, return_inverse=True)
        self._own = np.arange(len(y)), self.classes
        if len(self._labels) < 2:
            raise ValueError(
                f"y has only one class, {y.tolist()[0]!r}, among the rows that are not "
                "excluded, so no model can guide the choice. Give two classes or more, "
                "or use LeximaxSampler."
            )

    def respond(self, model: Any, X: Any, as_predicted: bool) -> Floats:
        """With ``as_predicted``, the class that ``predict`` names comes first."""
        if hasattr(model, "predict_proba"):
            odds = np.log(np.asarray(model.predict_proba(X)) + self._NEVER)
        elif hasattr(model, "decision_function"):
            odds = np.asarray(model.decision_function(X), dtype=float)
            odds = odds if odds.ndim == 2 else np.column_stack([-odds, odds])
            odds = odds / max(odds.std() / 2, 1)  # a margin may have any unit
        else:
            return self.respond_with(np.ravel(model.predict(X)))
        seen = np.asarray(getattr(model, "classes_", self._labels))
        columns, own = np.nonzero(seen[:, None] == self._labels)
        response = np.full((len(odds), len(self._labels)), odds.min(), dtype=float)
        response[:, own] = odds[:, columns]
        if as_predicted:
            predicted = self.respond_with(np.ravel(model.predict(X))) > 0
            return np.where(predicted, response.max(axis=1)[:, None] + 1e-6, response)
        return response

    def respond_with(self, predictions: np.ndarray) -> Floats:
        return (predictions[:, None] == self._labels).astype(float)

    def margins(self, response: Floats) -> Floats:
        others = response.copy()
        others[self._own] = -np.inf
        return response[self._own] - others.max(axis=1)

    def utilities(self, response: Floats) -> Floats:
        return (response.argmax(axis=1) == self.classes).astype(float)

    def smooth(self, response: Floats) -> tuple[Floats, Floats]:
        """Return the smooth utilities, and their gradients."""
        shares = np.asfortranarray(response / self._WIDTH)  # faster along short rows
        shares = softmax(shares, axis=1)
        right = shares[self._own]
        shares[self._own] -= 1
        return right, shares * (-right / self._WIDTH)[:, None]

    def calibrate(self, response: Floats) -> float:
        """Return the unit of the response and of the utilities."""
        return 1.0

    def beats_chance(self, response: Floats) -> bool:
        """Tell whether the guide puts rows nearer to their own class than to others."""
        evidence = response - response.mean(axis=1, keepdims=True)
        evidence -= evidence.mean(axis=0)
        weights = np.bincount(self.classes)[self.classes] ** -0.5
        terms = evidence[self._own] * weights
        return bool(terms.sum() > _SURE * np.linalg.norm(terms))


class Regression:
    """The response is the prediction, and the utility is minus its absolute error."""

    scoring, sign = "mean absolute error", -1
    overall_share = 3.0  # more, since errors have no bound and noisy groups never gain
    _CLEAN = 0.5  # the share of rows that the teacher is said to get right

    def __init__(self, y: np.ndarray) -> None:
        if y.dtype.kind not in "biuf":
            raise ValueError(
                f"A regression needs numbers, but y holds {y.tolist()[0]!r}. For "
                "classes, make guide a classifier."
            )
        self.y = y.astype(float)
        self.classes: Ints = np.zeros(len(y), dtype=np.intp)
        self._unit, self._tolerance = 1.0, 0.0

    def respond(self, model: Any, X: Any, as_predicted: bool) -> Floats:
        return self.respond_with(np.ravel(model.predict(X)))

    def respond_with(self, predictions: np.ndarray) -> Floats:
        return predictions[:, None].astype(float)

    def margins(self, response: Floats) -> Floats:
        return self._tolerance + self.utilities(response)

    def utilities(self, response: Floats) -> Floats:
        return -np.abs(response[:, 0] - self.y)

    def smooth(self, response: Floats) -> tuple[Floats, Floats]:
        errors = (response[:, 0] - self.y) / self._unit
        losses = np.hypot(errors, 0.5)
        return -losses, (-errors / losses / self._unit)[:, None]

    def calibrate(self, response: Floats) -> float:
        errors = -self.utilities(response)
        self._unit = errors.mean() or 1.0
        self._tolerance = np.quantile(errors, self._CLEAN)
        return self._unit

    def beats_chance(self, response: Floats) -> bool:
        """Tell whether predictions and targets rise together."""
        ranks = rankdata([response[:, 0], self.y], axis=1) - (len(self.y) + 1) / 2
        terms = ranks.prod(axis=0)
        return bool(terms.sum() > _SURE * np.linalg.norm(terms))


Task = Classification | Regression
