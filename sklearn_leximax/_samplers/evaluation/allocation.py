"""The marginals that make the groups' standard errors leximax-small.

Let stratum s have n[s] rows, each drawn with the marginal p[s], and let group g have
N[g] rows. The variance of the group's weighted mean is about that of the scores times

    V[g] = sum over the strata s of g of   n[s] * (1 / p[s] - 1) / N[g]**2.

The first level of leximax is the convex program

    minimise max(V)   subject to   n @ p = k,   0 < p <= 1.

It settles the later levels too, because it has only one solution. If there were two,
their midpoint would lower V for every group of a stratum on which they differ, since
1 / p is strictly convex. That stratum could then spare a little of k for all the
others, which would lower max(V). The argument needs every stratum to be in some group,
and the whole pool is one.

The program is solved through its dual. For weights w on the groups that sum to 1, the p
that minimises w @ V is proportional to the root of the sum of w[g] / N[g]**2 over the
stratum's groups, and capped at 1 (Bethel, 1989). That minimum is a lower bound on
max(V), and is concave in w. An interior-point method raises it until the two meet.

J. Bethel, "Sample allocation in multivariate surveys", Survey Methodology 15(1), 1989.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import tqdm

from ..._utils.typing import Floats, Matrix
from ..._utils.warn import warn

_GAP = 1e-8  # stop when the lower bound is within this share of the objective
_MAX_STEPS = 200  # 20 to 30 are usual, unless k is within a few rows of a large pool
_CENTRING = 0.1  # a step aims at this share of the gap, as usual in such methods
_TO_BOUNDARY = 0.99  # a step goes at most this far toward a weight of 0; also usual
_ARMIJO = 0.1  # the share of the gain promised by the gradient that a step must reach
_ROUNDING = 1e-13  # a smaller relative change of the bound is floating-point noise


def allocate(
    members: Matrix,
    counts: Floats,
    group_sizes: Floats,
    k: int,
    epsilon: float,
    bar: tqdm,
) -> Floats:
    """Return each stratum's marginal.

    ``members[s, g]`` is 1 if stratum s is in group g, and the last group is the whole
    pool. ``counts`` are the strata's rows that may be drawn. ``group_sizes`` also count
    the rows that are scored already. With ``epsilon`` above 0 the objective is

        (1 - epsilon) * max(V) / its least value + epsilon * V[-1] / its least value.
    """
    uniform = np.full(len(counts), k / counts.sum())
    if epsilon == 1 or k == counts.sum():
        return uniform
    shares = members @ sparse.diags_array(1 / np.maximum(group_sizes, 1) ** 2)
    program = _Program(sparse.csr_array(shares), counts, k)
    best = program.solve(0.0, bar)
    if not epsilon:
        return best.marginals
    ratio = best.variances.max() / program.variances(uniform)[-1]
    return program.solve(ratio * epsilon / (1 - epsilon), bar).marginals


def _proportional_marginals(sizes: Floats, counts: Floats, k: int) -> Floats:
    """Return marginals in proportion to ``sizes``, capped at 1, that give k rows."""
    capped = np.zeros(len(sizes), dtype=bool)
    while True:
        scale = (k - counts @ capped) / (counts @ (sizes * ~capped))
        if not (over := ~capped & (scale * sizes > 1)).any():
            return np.where(capped, 1, scale * sizes)
        capped |= over


class _Point(NamedTuple):
    """The marginals that are best for some weights on the groups."""

    importance: Floats  # for each stratum, the weighted sum of its groups' 1 / N**2
    marginals: Floats
    variances: Floats
    bound: float  # the weighted sum of the variances


@dataclass(frozen=True)
class _Program:
    """The program above, in which ``shares[s, g]`` is 1 / N[g]**2 or 0."""

    shares: Matrix
    counts: Floats
    k: int

    def variances(self, marginals: Floats) -> Floats:
        return self.counts * (1 / marginals - 1) @ self.shares

    def solve(self, overall_weight: float, bar: tqdm) -> _Point:
        """Minimise ``max(V) + overall_weight * V[-1]``.

        At the solution, each group has either no weight or no *slack*, which is how far
        its variance lies below the largest. The steps drive their products to 0 evenly.
        """
        m = self.shares.shape[1]
        weights, extra = np.full(m, 1 / m), np.append(np.zeros(m - 1), overall_weight)
        point = self._best_for(weights + extra)
        slacks, barrier = np.full(m, point.variances.max()), np.inf
        scales = self.counts @ self.shares  # what each variance is a difference from
        for _ in range(_MAX_STEPS):
            gap = point.variances.max() - weights @ point.variances
            if gap <= _GAP * point.bound + _ROUNDING * scales.max():
                return point
            bar.update()
            barrier = min(barrier, _CENTRING * gap / m)
            gradient = point.variances - point.variances.max() + barrier / weights
            step = self._newton_step(point, gradient, slacks / weights)
            slack_step = barrier / weights - slacks - slacks / weights * step

            # Halve the step until the bound, with its logarithmic barrier, has risen.
            length = _longest_step(weights, step)
            while True:
                trial = self._best_for(weights + length * step + extra)
                gain = barrier * np.log1p(length * step / weights).sum()
                gain += (
                    trial.bound
                    - point.bound
                    + _ROUNDING * (point.bound + (weights + extra) @ scales)
                )
                if not gain < _ARMIJO * length * (gradient @ step):
                    break
                length /= 2
            point, weights = trial, weights + length * step
            slacks = slacks + _longest_step(slacks, slack_step) * slack_step
        warn(
            f"The marginals did not converge: the largest variance may be "
            f"{gap / point.bound:.1%} above its minimum. The estimates and their "
            "intervals are valid all the same.",
            ConvergenceWarning,
        )
        return point

    def _best_for(self, weights: Floats) -> _Point:
        importance = self.shares @ weights
        marginals = _proportional_marginals(np.sqrt(importance), self.counts, self.k)
        variances = self.variances(marginals)
        return _Point(importance, marginals, variances, float(weights @ variances))

    def _newton_step(self, point: _Point, gradient: Floats, damping: Floats) -> Floats:
        """Return Newton's step for the weights, which keeps their sum.

        Minus the Hessian of the bound is a sparse matrix less ``outer(r, r) / size``,
        where the second term comes of holding k fixed. That term and the constraint on
        the sum make two more unknowns, which are eliminated after one factorisation.
        """
        free = self.counts * (point.marginals < 1) / point.marginals / 2
        curvature = sparse.diags_array(free / point.importance)
        matrix = self.shares.T @ curvature @ self.shares + sparse.diags_array(damping)
        solve = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0).solve
        r, size = free @ self.shares, free @ point.importance
        border = np.column_stack([r, np.ones(len(r))])
        plain, bordered = solve(gradient), solve(border)
        schur = border.T @ bordered - np.diag([size, 0])
        return plain - bordered @ np.linalg.solve(schur, border.T @ plain)


def _longest_step(positive: Floats, step: Floats) -> float:
    """Return the share of a step, at most 1, that keeps every entry above 0."""
    return _TO_BOUNDARY / max(float((-step / positive).max()), _TO_BOUNDARY)
