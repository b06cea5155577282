"""Calibrating a subset's model to the pool, on rows that were held out of the draw.

A subset has other class shares than the pool, and a guided one has easier rows too. So
the model's probabilities p are both shifted and too sure. They are replaced by

    softmax(a * log(p + 1e-12) + c * log(p + 0.01) + b),

where the slopes a, c >= 0 are shared by all classes and b has an intercept for each.
These minimise the log loss on the held-out rows. With c = 0 this is bias-corrected
temperature scaling (Alexandari, Kundaje and Shrikumar, ICML 2020), and for two classes
Platt scaling (Platt, 1999). The second term is for forests, to which a probability of
0 only means that no tree voted for the class.

The rows that the sampler happens to leave would not do in place of held-out ones. They
lack the rare classes, and whatever else the sampler was looking for.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from .._data.columns import Column
from .._data.tables import take_rows
from .._utils.typing import Floats, Ints, Mask
from .._utils.warn import warn

_FLOORS = np.array([1e-12, 0.01])  # added to the probabilities, as in the formula above

# The share of the rows that is held out. A fifth takes little from a rare group, and a
# twentieth is the least that is worth calibrating on.
_SMALLEST_SHARE, _LARGEST_SHARE = 0.05, 0.2
# More rows of one class than this would only cost time: they fix its intercept to 2%.
_ENOUGH = 2500


def hold_out(
    codes: Ints, free: Mask, units: Ints | None, spare: float, rng: np.random.Generator
) -> Ints:
    """Return a random part of the ``free`` rows, in whole units, stratified by class.

    ``codes`` numbers the classes. ``spare`` is the share of the free rows that the
    subset does not need, of which half stays so that the sampler still has a choice.
    Each class keeps its first unit for the model, and gives its second.
    """
    share = np.clip(spare / 2, _SMALLEST_SHARE, _LARGEST_SHARE)
    units = np.arange(len(codes)) if units is None else units
    rows = rng.permutation(np.flatnonzero(free))
    # Line up the classes, rarest first. A unit counts for the rarest class that it has.
    places = np.bincount(codes[rows]).argsort().argsort()[codes[rows]]
    order = np.argsort(places, kind="stable")
    first = order[np.sort(np.unique(units[rows[order]], return_index=True)[1])]
    ranks = np.arange(len(first)) - np.searchsorted(places[first], places[first])
    is_due = np.ceil(ranks * share) > np.ceil((ranks - 1) * share)
    held = units[rows[first[is_due & (ranks * share <= _ENOUGH)]]]
    return np.flatnonzero(free & np.isin(units, held))


def calibrate(
    model: Any, X: Any, classes: Column, weights: Any, held: Ints, pool: Ints
) -> Floats:
    """Return the formula's coefficients, fitted on the rows ``held`` out of a pool."""
    codes, size = classes.codes, len(classes.values)
    weights = np.ones(len(codes)) if weights is None else np.asarray(weights, float)
    in_pool, in_held = (
        np.bincount(codes[it], weights[it], size) for it in (pool, held)
    )
    is_class = classes.values.astype(object)[:, None] == model.classes_.astype(object)
    is_known = is_class.any(axis=1)
    if lacking := classes.values[is_known & (in_held == 0)].tolist():
        message = (
            f"calibrate=True found no row to hold out of the classes {lacking!r:.200}, "
            "so it cannot learn their probabilities. A class needs two rows, or two "
            "units of together, that are in neither exclude nor already."
        )
        if np.count_nonzero(in_held[is_known]) < 2:
            raise ValueError(message)
        warn(message)
    # Each class counts as much as it does in the pool, however many rows it gave.
    weights = weights[held] * in_pool[codes[held]] / in_held[codes[held]]
    response = getattr(model, response_method(model))(take_rows(X, held))
    return _fit_coefficients(
        features_of(model, response), is_class[codes[held]], weights
    )


def response_method(model: Any) -> str:
    """Return the name of the model's most informative way to predict."""
    if hasattr(model, "predict_proba"):
        return "predict_proba"
    is_by_pairs = getattr(model, "decision_function_shape", None) == "ovo"
    has_margins = hasattr(model, "decision_function") and not is_by_pairs
    return "decision_function" if has_margins else "predict"


def features_of(model: Any, response: Any) -> Floats:
    """Return the two logarithms of the formula, for each row and class.

    Margins are read as log-odds, and a bare prediction as a probability of 1.
    """
    method, p = response_method(model), np.asarray(response)
    if method == "predict":
        p = p.reshape(-1, 1) == model.classes_
    elif method == "decision_function":
        p = softmax(np.column_stack([0 * p, p]) if p.ndim == 1 else p, axis=1)
    return np.log(p[:, :, None] + _FLOORS)


def log_probabilities(features: Floats, coefficients: Floats) -> Floats:
    """Apply the formula. The coefficients are the slopes, and then the intercepts."""
    slopes, intercepts = np.split(coefficients, [len(_FLOORS)])
    return log_softmax(features @ slopes + intercepts, axis=1)


def _fit_coefficients(features: Floats, truth: Mask, weights: Floats) -> Floats:
    """Minimise the weighted log loss. ``truth`` marks the class of each row.

    As Platt does, each class lends about one row's worth of its label to the others.
    Otherwise a few rows that the model happens to separate would give infinite slopes.
    """
    n_classes = truth.shape[1]
    lent = truth @ (1 / truth.sum(axis=0).clip(1)) / max(n_classes - 1, 1) ** 2
    targets = (truth + lent[:, None]) * (weights / (1 + n_classes * lent))[:, None]
    targets /= targets.sum()

    def loss_and_gradient(coefficients: Floats) -> tuple[float, Floats]:
        logs = log_probabilities(features, coefficients)
        errors = np.exp(logs) * targets.sum(axis=1, keepdims=True) - targets
        gradient = np.append(np.tensordot(errors, features), errors.sum(axis=0))
        return -np.vdot(targets, logs), gradient

    bounds = [(0, None)] * len(_FLOORS) + [(None, None)] * n_classes
    start = np.zeros(len(bounds))
    return minimize(loss_and_gradient, start, jac=True, bounds=bounds, tol=1e-10).x
