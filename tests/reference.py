"""Random pools, and plain solvers that try every subset, cohort or order."""

from itertools import combinations, permutations

import numpy as np
from scipy.optimize import linprog

KINDS = ("uniform", "skewed", "ratings", "memberships")


def make_pool(kind, n, m, rng):
    if kind == "uniform":
        return rng.random((n, m))
    if kind == "skewed":
        return rng.random((n, m)) ** np.linspace(1, 12, m) * np.linspace(1, 0.05, m)
    if kind == "ratings":
        return rng.integers(0, 6, (n, m)) / 5
    return (rng.random((n, m)) < np.geomspace(0.6, 0.1, m)).astype(float)


def _subsets(m, size):
    return np.array(
        [np.isin(range(m), s) for s in combinations(range(m), size)], dtype=float
    )


def _maximise(gains, rows, bounds, k, n, extra=0):
    """Maximise over marginals and `extra` free variables, with rows @ z >= bounds."""
    for spare in (0, 1e-13, 1e-12, 1e-11):  # a floor at its maximum can look infeasible
        result = linprog(
            -gains,
            A_ub=-rows,
            b_ub=spare - bounds,
            A_eq=[[1] * n + [0] * extra],
            b_eq=[k],
            bounds=[(0, 1)] * n + [(None, None)] * extra,
            options={
                "primal_feasibility_tolerance": 1e-10,
                "dual_feasibility_tolerance": 1e-10,
                "presolve": False,
            },
        )
        if result.success:
            return result.x
    raise ArithmeticError(f"the reference failed: {result.message}")


def solve_floors(values, k, mode, epsilon=0.0, epsilon_scale="absolute", baseline=None):
    """Return the mode's floors, and the same as constraints ``rows @ x >= bounds``."""
    n, m = values.shape
    baseline = np.zeros(m) if baseline is None else baseline
    by_group = mode in ("exact", "elementwise")
    slacks = np.full(m, 0.0 if by_group else epsilon)
    if mode == "significant":
        slacks[-1] = 0

    def lowered(best, slack):
        return np.maximum(
            best - slack * (best if epsilon_scale == "relative" else 1), 0
        )

    rows, bounds, floors = np.empty((0, n)), np.empty(0), []
    for size, slack in enumerate(slacks, start=1):
        subsets = _subsets(m, size)
        sums = subsets @ values.T
        x = _maximise(
            np.append(np.zeros(n), 1),
            np.block(
                [[rows, np.zeros((len(rows), 1))], [sums, -np.ones((len(sums), 1))]]
            ),
            np.append(bounds, -subsets @ baseline),
            k,
            n,
            extra=1,
        )[:n]
        floors.append(lowered(np.sort(baseline + x @ values)[:size].sum(), slack))
        rows = np.vstack([rows, sums])
        bounds = np.minimum(
            np.append(bounds, floors[-1] - subsets @ baseline), rows @ x
        )
    if by_group:
        floors = lowered(baseline + x @ values, epsilon if mode == "elementwise" else 0)
        return floors, values.T, floors - baseline
    return np.array(floors), rows, bounds


def leximax_of_forms(steps, most, k):
    """Return amounts in [0, most] that sum to k and are leximax for each step in turn.

    A step is a matrix, whose rows times the amounts are the quantities to raise. No
    dual is read: a quantity is fixed when an LP of its own cannot raise it.
    """
    n = len(most)
    held, floors = np.empty((0, n)), np.empty(0)

    def best(gains, rows, bounds):
        """Maximise over the amounts and t, with ``rows @ [amounts, t] >= bounds``."""
        rows = np.vstack([np.c_[held, np.zeros(len(held))], rows])
        result = linprog(
            -gains,
            A_ub=-rows,
            b_ub=1e-10 - np.append(floors, bounds),
            A_eq=[[1] * n + [0]],
            b_eq=[k],
            bounds=[*((0, one) for one in most), (None, None)],
        )
        return result.x[:n]

    for forms in steps:
        while len(forms):
            ones = np.ones((len(forms), 1))
            amounts = best(np.eye(n + 1)[n], np.c_[forms, -ones], 0 * ones[:, 0])
            level = (forms @ amounts).min()
            stuck = forms @ amounts < level + 1e-6
            for at in range(len(forms)):
                if stuck[at]:
                    gains = np.append(forms[at], 0)
                    found = best(gains, np.c_[forms, 0 * ones], level * ones[:, 0])
                    stuck &= forms @ found < level + 1e-6
            assert stuck.any()
            held = np.vstack([held, forms[stuck]])
            floors, forms = np.append(floors, [level] * stuck.sum()), forms[~stuck]
    return amounts


def parity_forms(cells, parents):
    """Return the two steps of parity, for rows with these cells, written out."""
    rows, balances, sizes = cells.sum(axis=0), [], []
    for parent in np.unique(parents):
        own = np.flatnonzero(parents == parent)
        ample = own[rows[own] >= 3]
        sizes += [cells[:, own].sum(axis=1)]
        sizes += [len(own) * cells[:, cell] for cell in own[rows[own] < 3]]
        if len(ample) > 1:
            mean = cells[:, ample].mean(axis=1)
            balances += [(mean - cells[:, cell]) / rows[ample].min() for cell in ample]
    return np.reshape(balances, (-1, len(cells))), np.array(sizes)


def entropy_room(marginals, rows, bounds, k):
    """Bound how much more entropy any point above the floors has.

    Entropy is concave, so it lies under its tangent, and an LP finds the tangent's
    highest point.
    It is taken just inside the boundary, where it is finite.
    """
    inside = np.maximum(marginals, 1e-300)
    slopes = -np.log(inside) - 1
    best = _maximise(
        slopes, rows, np.minimum(bounds, rows @ marginals), k, len(marginals)
    )
    return slopes @ (best - marginals)


def brute_force(values, k, mode, epsilon, *, relative=False, baseline=0, allows=None):
    """Return the floors of the levels, and the sorted utilities that meet them all."""
    n, m = values.shape
    cohorts = [np.isin(range(n), rows) for rows in combinations(range(n), k)]
    cohorts = [cohort for cohort in cohorts if allows is None or allows(cohort)]
    left = np.sort(baseline + np.array(cohorts) @ values, axis=1)
    floors = []
    for level in range(m):
        if mode == "strict-significant":
            reached = left[:, level]
        else:
            reached = left[:, : level + 1].sum(axis=1)
        slack = epsilon * (reached.max() if relative else 1)
        if mode in ("exact", "elementwise") or (mode, level) == ("significant", m - 1):
            slack = 0
        floors.append(max(reached.max() - slack, 0))
        left = left[reached >= floors[-1] * (1 - 1e-12)]
    if mode == "strict-significant":
        left = left[left.sum(axis=1) >= left.sum(axis=1).max() * (1 - 1e-12)]
    return np.array(floors), left


def every_order(values, k, epsilon, *, relative=False, baseline=None, most=1):
    """Return the floors of the ranks, and the largest total above them."""
    n, m = values.shape
    baseline = np.zeros(m) if baseline is None else baseline
    floors = []

    def best(order, objective):
        """Maximise in one order: the next rank's utility, or else the total."""
        ranked, start = values.T[list(order)], baseline[list(order)]
        count = len(floors)
        result = linprog(
            -objective(ranked),
            A_ub=np.vstack([-ranked[:count], ranked[:-1] - ranked[1:]]),
            b_ub=np.append(start[:count] - floors + 1e-10, np.diff(start)),
            A_eq=np.ones((1, n)),
            b_eq=[k],
            bounds=(0, most),
        )
        return objective(start) - result.fun if result.success else -np.inf

    orders = list(permutations(range(m)))
    for _ in range(m):
        maximum = max(best(order, lambda u: u[len(floors)]) for order in orders)
        floors.append(max(maximum - epsilon * (maximum if relative else 1), 0))
    return floors, max(best(order, lambda u: u.sum(axis=0)) for order in orders)
