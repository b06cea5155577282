"""The reference model: the guide, trained on all candidates and made fair.

The guide is cross-fitted, so that its decision scores Z for a row come from a model
that has not seen that row. A linear correction in the features F then raises the
smoothed utilities u of the worst groups:

    maximise over W:   softmin over the groups of their mean of u(Z + F W)
                       + overall weight * mean over all rows of u(Z + F W)
                       - ridge * |W|^2 / 2

The soft minimum stands for the first level of leximax, and the mean over all rows
serves the other groups once the worst can rise no more. That mean alone gives the
correction for epsilon 1. Any other epsilon lies on the line between the two.

The objective is a smooth form of minimax group fairness (N. Martinez, M. Bertran and
G. Sapiro, "Minimax Pareto Fairness: A Multi Objective Perspective", ICML, 2020).
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import rankdata

from ..._data.features import narrow
from ..._utils.typing import Floats, Ints
from .groups import Groups
from .guide import Guide
from .tasks import Task

_N_FOLDS = 3
"""Each fold's model sees two thirds of the rows, and all cost two fits on all rows."""
_TEMPERATURE = 0.03
"""Groups whose utilities are about this near to the worst count with it."""
_RIDGE = 100
"""The penalty on the correction, before it is divided by the number of rows. Like a
prior, it keeps a small pool's correction from fitting noise, and then fades."""
_MAX_ITER = 50
"""Steps of L-BFGS. Only the signs of the margins matter, and they settle early."""
_TINY_GROUP = 20
"""A smaller group is weighted as if it had so many rows, or one row could dominate."""
_FEWEST_UNITS = 30
"""With fewer units, folds of complete units could be too uneven to learn from."""
_SIGNIFICANT = 3.0
"""How many standard errors above chance a guide must be."""


def cross_fit(
    guide: Guide,
    groups: Groups,
    units: Ints | None,
    epsilon: float,
    rng: np.random.Generator,
) -> Floats:
    """Return each row's decision scores from a guide that was trained on other rows.

    At epsilon 1 the rows count as they do in the pool. At 0 each group gets the same
    total weight, or the guide would overlook a rare class. A target without classes
    gains nothing from that.
    """
    classes = guide.task.classes
    weights = groups.weights**epsilon
    if classes.any():  # a row of no group keeps a tiny weight
        evenly = groups.values @ (1 / np.maximum(groups.sizes, _TINY_GROUP)) + 1e-9
        weights *= evenly ** (1 - epsilon)

    # Deal each class to the folds in turn. A unit follows its first row, since its
    # other rows would give that row away.
    folds = np.argsort(np.lexsort((rng.random(len(classes)), classes))) % _N_FOLDS
    if units is not None and len(np.unique(units)) >= _FEWEST_UNITS:
        _, first, own = np.unique(units, return_index=True, return_inverse=True)
        folds = folds[first[own]]
    scores = np.empty(guide.task.targets.shape)
    for fold in np.unique(folds):
        # A class that no other fold has must be learnt from this one.
        train = (folds != fold) | ~np.isin(classes, classes[folds != fold])
        train, test = np.flatnonzero(train), np.flatnonzero(folds == fold)
        scores[test] = guide.decision_scores(train, test, weights[train])
    return scores


def beats_chance(scores: Floats, task: Task) -> bool:
    """Tell whether the decision scores rise with the targets.

    This tests Spearman's correlation, summed over the columns. Ranks keep it from being
    swayed by a few wild scores, such as a model gives for a class of three rows.
    """
    ours, theirs = (
        rankdata(matrix, axis=0) - (len(scores) + 1) / 2
        for matrix in (scores, task.targets)
    )
    terms = (ours * theirs) @ (1 / np.maximum(theirs.std(axis=0), 1e-9))
    return bool(terms.sum() > _SIGNIFICANT * np.linalg.norm(terms))


def correct_scores(
    scores: Floats,
    guide: Guide,
    groups: Groups,
    epsilon: float,
    rng: np.random.Generator,
) -> Floats:
    """Return the decision scores after the linear correction.

    A multi-label target needs none, since its labels do not compete for a row.
    """
    if not (task := guide.task).overall_weight:
        return scores
    features = narrow(guide.features, rng)
    features = np.column_stack([features, np.ones(len(features), features.dtype)])
    scale, ridge = task.scale(scores), _RIDGE / len(scores)
    shares = groups.weights / groups.weights.sum()

    def corrected(coefficients: Floats) -> Floats:
        matrix = coefficients.reshape(-1, task.n_columns).astype(features.dtype)
        return scores + scale * (features @ matrix)

    def loss(flat: Floats, for_groups: bool) -> tuple[float, Floats]:
        """Return minus the objective, and its gradient, at these coefficients."""
        utilities, gradients = task.smooth_utilities(corrected(flat), scale)
        # `slopes` is the derivative of `value` by each row's utility.
        value, slopes = shares @ utilities, shares
        if for_groups:
            shortfalls = (groups.penalties - groups.means @ utilities) / _TEMPERATURE
            value = task.overall_weight * value - _TEMPERATURE * logsumexp(shortfalls)
            slopes = task.overall_weight * slopes + groups.means.T @ softmax(shortfalls)
        gradients = (gradients * (scale * slopes)[:, None]).astype(features.dtype)
        gradient = (features.T @ gradients).ravel()
        return ridge * (flat @ flat) / 2 - value, ridge * flat - gradient

    def solve(for_groups: bool) -> Floats:
        start = np.zeros(features.shape[1] * task.n_columns)
        method = {"method": "L-BFGS-B", "options": {"maxiter": _MAX_ITER}}
        return minimize(loss, start, (for_groups,), jac=True, **method).x

    parts = (True, 1 - epsilon), (False, epsilon)
    return corrected(np.sum([part * solve(aim) for aim, part in parts if part], axis=0))
