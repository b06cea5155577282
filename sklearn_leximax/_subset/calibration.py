"""Calibrating a subset's model to the pool, on rows that were held out of the draw.

A subset has other class shares than the pool, and a guided one has easier rows too. So
the model's probabilities p are both shifted and too sure. They are replaced by

    softmax(a * log(p + 1e-12) + c * log(p + 0.01) + b + log(1 + p / 0.01) @ W),

whose coefficients minimise the log loss on the held-out rows.

- The slope a >= 0 and an intercept in b for each class are bias-corrected temperature
  scaling (Alexandari, Kundaje and Shrikumar, ICML 2020). For two classes that is Platt
  scaling (Platt, 1999).
- The slope c >= 0 is for forests, to which a probability of 0 only means that no tree
  voted for the class.
- The matrix W learns which classes the model mistakes for which, as in Dirichlet
  calibration (Kull et al., NeurIPS 2019). It has a ridge penalty. It is left out for
  two classes, and if it would have more entries than there are held-out rows.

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
# The penalty on W, against the summed log loss. It is a normal prior of variance 0.1:
# a sure prediction of one class is expected to move another's log-odds by about 1.5.
_RIDGE = 10

# The sampler may want every row of a small group, so few rows should be held out. A
# thousand calibrate well. They are to be between a tenth and a fifth of the pool, or
# as little as a twentieth if k leaves no more to spare.
_WANTED, _SHARES, _LEAST_SHARE = 1000, (0.1, 0.2), 0.05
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
    units = np.arange(len(codes)) if units is None else units
    rows = rng.permutation(np.flatnonzero(free))
    share = np.clip(_WANTED / max(len(rows), 1), *_SHARES)
    share = np.clip(spare / 2, _LEAST_SHARE, share)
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
    """Apply the formula. The coefficients are a, c, b and any W, in one flat array."""
    n_classes = features.shape[1]
    slopes, intercepts, W = np.split(coefficients, [2, 2 + n_classes])
    mixed = _evidence(features, W) @ W.reshape(-1, n_classes)
    return log_softmax(features @ slopes + intercepts + mixed, axis=1)


def _evidence(features: Floats, W: Floats) -> Floats:
    """Return what multiplies W in the formula. It has no columns if W is empty."""
    return features[:, : len(W), 1] - np.log(_FLOORS[1])


def _fit_coefficients(features: Floats, truth: Mask, weights: Floats) -> Floats:
    """Minimise the weighted log loss. ``truth`` marks the class of each row.

    As Platt does, each class lends about one row's worth of its label to the others.
    Otherwise a few rows that the model happens to separate would give infinite slopes.
    """
    n_rows, n_classes = truth.shape
    lent = truth @ (1 / truth.sum(axis=0).clip(1)) / max(n_classes - 1, 1) ** 2
    targets = (truth + lent[:, None]) * (weights / (1 + n_classes * lent))[:, None]
    targets /= targets.sum()

    def loss_and_gradient(coefficients: Floats) -> tuple[float, Floats]:
        logs = log_probabilities(features, coefficients)
        errors = np.exp(logs) * targets.sum(axis=1, keepdims=True) - targets
        W, ridge = coefficients[2 + n_classes :], _RIDGE / n_rows
        by_W = (_evidence(features, W).T @ errors).ravel() + ridge * W
        gradient = np.r_[np.tensordot(errors, features), errors.sum(axis=0), by_W]
        return ridge * W @ W / 2 - np.vdot(targets, logs), gradient

    size_of_W = n_classes**2 if 4 < n_classes**2 <= n_rows else 0
    bounds = [(0, None)] * 2 + [(None, None)] * (n_classes + size_of_W)
    start = np.zeros(len(bounds))
    return minimize(loss_and_gradient, start, jac=True, bounds=bounds).x
