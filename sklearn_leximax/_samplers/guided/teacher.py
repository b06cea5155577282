"""The teacher: the guide, trained on all candidates and corrected toward leximax.

The guide is cross-fitted, so that its response Z to a row has not seen that row. A
linear correction in the features F then raises the rows' smoothed utilities u:

    maximise over W:   softmin of the groups' mean u(Z + F W) - doubt
                       + share * mean u(Z + F W) - ridge * |W|^2 / 2

The mean of all rows serves the other groups once the worst can rise no more. Alone, it
gives the correction for epsilon 1, and any other epsilon lies on the line between.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import logsumexp, softmax

from ..._data.features import narrow
from ..._utils.typing import Floats, Ints, Matrix
from .guide import Guide
from .lesson import Lesson

N_FOLDS = 3
_PRIOR_ROWS = 10
"""A group's utility is shrunk toward that of its class, as if by so many rows."""
_TEMPERATURE = 0.03
"""Groups that are about this near to the worst count with it."""
_DOUBT = 1.5
"""A small group does worse on new rows than on its own, so its utility counts as lower:
by this over the root of its rows. That fades for groups too tiny to learn from."""
_RIDGE = 100
_MAX_ITER = 50


class Teacher(NamedTuple):
    utilities: Floats
    margins: Floats
    means: LinearOperator  # from the rows' utilities to the groups'
    doubts: Floats  # what to take off those, in units
    unit: float  # of a utility


def cross_fit(guide: Guide, lesson: Lesson, epsilon: float) -> Floats:
    """Return the response to each row of a guide that was trained on other rows.

    At epsilon 0 the groups weigh alike, unless they are tiny. A class with fewer rows
    than there are folds is always trained on.
    """
    classes, values, weights = guide.task.classes, lesson.values, lesson.weights
    sizes = np.maximum(weights @ values, 2 * _PRIOR_ROWS * values.max(axis=0).toarray())
    even = weights * (values @ (1 / np.where(sizes > 0, sizes, 1)))
    plain = max(epsilon, 1e-3)  # a row of no group still counts a little
    mixed = (1 - plain) * even / (even.sum() or 1) + plain * weights / weights.sum()

    order = np.lexsort((lesson.rng.random(len(classes)), classes))
    folds = np.argsort(order) % N_FOLDS
    is_rare = np.bincount(classes)[classes] < N_FOLDS
    response = np.empty((len(classes), classes.max() + 1))
    for fold in np.unique(folds):
        train = np.flatnonzero((folds != fold) | is_rare)
        test = np.flatnonzero(folds == fold)
        response[test] = guide.respond(train, test, mixed[train])
    return response


def correct(response: Floats, guide: Guide, lesson: Lesson, epsilon: float) -> Teacher:
    task, features = guide.task, narrow(guide.features, lesson.rng)
    features = np.column_stack([features, np.ones(len(features), features.dtype)])
    means = _shrunk_means(lesson.values, lesson.weights, task.classes)
    sizes, ridge = (lesson.values != 0).sum(axis=0), _RIDGE / len(response)
    doubts = _DOUBT * sizes**1.5 / (sizes + 3 * _PRIOR_ROWS) ** 2
    unit, overall = task.calibrate(response), lesson.weights / lesson.weights.sum()

    def corrected(coefficients: Floats) -> Floats:
        matrix = coefficients.reshape(-1, response.shape[1]).astype(features.dtype)
        return response + unit * (features @ matrix)

    def loss(coefficients: Floats, for_groups: bool) -> tuple[float, Floats]:
        utilities, gradients = task.smooth(corrected(coefficients))
        value, pulls = overall @ utilities, overall
        if for_groups:
            shortfalls = (doubts - means @ utilities) / _TEMPERATURE
            value = task.overall_share * value - _TEMPERATURE * logsumexp(shortfalls)
            pulls = task.overall_share * pulls + means.T @ softmax(shortfalls)
        gradients = (gradients * (unit * pulls)[:, None]).astype(features.dtype)
        return (
            ridge * (coefficients @ coefficients) / 2 - value,
            ridge * coefficients - (features.T @ gradients).ravel(),
        )

    start = np.zeros(features.shape[1] * response.shape[1])
    solve = partial(minimize, loss, start, jac=True, method="L-BFGS-B")
    best = start.copy()
    for for_groups, part in (True, 1 - epsilon), (False, epsilon):
        if part:
            best += part * solve((for_groups,), options={"maxiter": _MAX_ITER}).x
    response = corrected(best)
    unit = task.calibrate(response)
    return Teacher(
        task.utilities(response), task.margins(response), means, doubts, unit
    )


def _shrunk_means(values: Matrix, weights: Floats, classes: Ints) -> LinearOperator:
    by_class = sparse.csr_array((weights, (classes, np.arange(len(classes)))))
    by_group = sparse.csr_array(values.T * weights)
    sizes = (values != 0).sum(axis=0)[:, None]
    trust = sizes / (sizes + _PRIOR_ROWS)
    # A group that has no candidates follows all the classes.
    priors = _shares((by_group @ by_class.T.astype(bool)).toarray() + 1e-300)
    own = aslinearoperator(_shares(by_group) * trust)
    return own + aslinearoperator(priors * (1 - trust)) @ aslinearoperator(
        _shares(by_class)
    )


def _shares(weights: Matrix) -> Matrix:
    totals = weights.sum(axis=1)[:, None]
    return sparse.csr_array(weights / np.where(totals > 0, totals, 1))
