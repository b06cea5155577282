"""Newton's method on the dual, which has a variable for each group, not each row.

To maximise ``sum(f(x))`` for a strictly concave f under linear constraints on the
utilities, each row's marginal is a *link* function of its score ``values @ w + mu``.
The duals (w, mu) are a sum of constraints, or *cuts*, times their multipliers, which
minimise a convex function. One pass gives that function's value, gradient and Hessian.

There are too many cuts to list, so each step asks the oracle for those that its model
of the utilities breaks. That needs no pass.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._data.matrices import as_dense, scale_columns
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from .. import tolerances as tol
from ..pool import Block, add
from .cuts import Cuts, Subproblem
from .line_search import search_line
from .oracle import UtilityConstraints
from .quadratic import minimise_quadratic

_MAX_ROUNDS = 100  # of cuts, in one step

# From scores to marginals, to their slopes, and to their integrals.
Link = Callable[[Floats], tuple[Floats, Floats, Floats]]


class Newton:
    """The state of the method, which starts with the score ``constant`` for every row.

    An objective enters as a quadratic penalty, which holds the multipliers of its cuts
    to a sum of about ``sharpness``.
    """

    # What the last pass measured.
    _value: float
    _totals: Floats
    _hessian: Floats

    def __init__(
        self,
        link: Link,
        constraints: UtilityConstraints,
        subproblem: Subproblem,
        constant: float,
        scale: Floats,
        sample: Block,
        monitor: Monitor,
    ) -> None:
        self._link, self._scale, self._monitor = link, scale, monitor
        m, mass = len(scale), sample.counts.sum()
        # Steps are damped by how far they move the sample's scores, and a little by
        # their own length, which matters for a group with nearly no value here.
        self._metric = np.zeros((m + 2, m + 2))
        self._metric[:-1, :-1] = second_moments(sample, sample.counts, scale)
        self._cuts = Cuts(constraints, subproblem, scale, np.diag(self._metric)[:m] > 0)
        self._metric[range(m), range(m)] += 1e-8 * mass
        self._damping, self._stiffness, self.sharpness = 1e-3, 1e3 * mass, 0.0
        self._cuts.multipliers[0] = constant
        self._measure()

    def move_to(self, subproblem: Subproblem) -> None:
        """Go on with the same multipliers on another pool."""
        if subproblem is not self._cuts.subproblem:
            self._cuts.write_for(subproblem)
            self._measure()

    @property
    def duals(self) -> Floats:
        scaled = self._cuts.multipliers @ self._cuts.rows
        return scaled[:-1] / np.append(self._scale, 1.0)

    @property
    def slope(self) -> float:
        """How fast the number of rows grows with a constant added to every score."""
        return self._hessian[-2, -2]

    def error(self) -> float:
        """Return how far the point is from optimal, relative to the floors."""
        cuts, point = self._cuts, self._point()
        cuts.add_broken(point)
        excess = cuts.excess(point) / cuts.sizes
        return float(np.where(cuts.in_use(), np.abs(excess), -excess).max())

    def step(self, *, trusted: bool = False, enough: float = 0.0) -> bool:
        """Take a step: the whole of it if it is ``trusted`` or does well, else a part.

        A step that moves the scores by less than ``enough`` is taken without a pass,
        and only then is the result True.
        """
        cuts, value, point = self._cuts, self._value, self._point()
        damped = self._hessian + self._damping * self._metric_here()
        move = self._plan(point, damped)
        start, shift = cuts.multipliers, move @ cuts.rows
        if abs(shift[:-1] @ damped[:-1, :-1] @ shift[:-1]) < enough**2 * self.slope:
            cuts.multipliers = start + move
            self._totals = self._totals + (self._hessian @ shift)[:-1]
            return True

        def go(length: float) -> tuple[float, float]:
            cuts.multipliers = start + length * move
            self._measure()
            after = self._point()
            penalty = (point[-1] + after[-1]) / 2 * shift[-1]
            rest = cuts.softness * (start + cuts.multipliers) / 2 - cuts.bounds
            change = self._value - value + length * (penalty + move @ rest)
            return change, float(move @ cuts.excess(after))

        slope = float(move @ cuts.excess(point))
        noise = tol.RANK * (abs(value) + np.abs(start * cuts.bounds).sum())
        if trusted or slope >= 0:
            go(1.0)
        elif search_line(go, slope, noise) == 1:
            self._damping = max(self._damping / 8, 1e-16)
        return False

    def _metric_here(self) -> Floats:
        """Do not damp a change of sharpness, which scales all the scores alike."""
        duals = self._cuts.multipliers @ self._cuts.rows
        pull = self._metric @ duals
        if not duals[-1] or pull @ duals <= 0:
            return self._metric
        return self._metric - (1 - 1e-9) * np.outer(pull, pull) / (pull @ duals)

    def _plan(self, point: Floats, hessian: Floats) -> Floats:
        """Return the change of multipliers that is best for a quadratic model."""
        cuts = self._cuts
        cuts.add_broken(point)
        cuts.keep(cuts.excess(point) < 0)
        for rounds_left in range(_MAX_ROUNDS, -1, -1):
            self._monitor.check()
            move = minimise_quadratic(
                cuts.rows @ hessian @ cuts.rows.T + np.diag(cuts.softness),
                cuts.excess(point),
                -cuts.multipliers[cuts.n_equations :],
            )
            foreseen = point + hessian @ (move @ cuts.rows)
            move = move[cuts.keep(move != 0)]
            if not rounds_left or not cuts.add_broken(foreseen):
                break
        return move

    def _measure(self) -> None:
        self._monitor.check()
        visit = partial(_moments, link=self._link, duals=self.duals, scale=self._scale)
        self._value, totals, second = self._cuts.subproblem.pool.map_reduce(visit, add)
        self._totals = totals / np.append(self._scale, 1.0)
        self._hessian = np.zeros_like(self._metric)
        self._hessian[:-1, :-1], self._hessian[-1, -1] = second, self._stiffness

    def _point(self) -> Floats:
        stretch = self.sharpness + self._cuts.multipliers @ self._cuts.rows[:, -1]
        return np.append(self._totals, self._stiffness * stretch)


def _moments(
    block: Block, link: Link, duals: Floats, scale: Floats
) -> tuple[float, Floats, Floats]:
    marginals, slopes, integrals = link(block.scores(duals))
    curved = np.flatnonzero(slopes)
    rows = block if len(curved) > 0.8 * len(block) else block.take(curved)
    weights = rows.counts * (slopes if rows is block else slopes[curved])
    second = second_moments(rows, weights, scale)
    return float(block.counts @ integrals), block.totals(marginals), second


def second_moments(block: Block, weights: Floats, scale: Floats) -> Floats:
    """Return the weighted Gram matrix of the scaled values and a column of ones."""
    values, roots, units = block.values, np.sqrt(weights), np.append(scale, 1.0)
    if not 1e-100 < scale.min() <= scale.max() < 1e100:  # their squares would not fit
        values, units = scale_columns(values, 1 / scale), np.ones_like(units)
    if sp.issparse(values):
        data = values.data * np.repeat(roots, np.diff(values.indptr))
        rows = sp.csr_array((data, values.indices, values.indptr), shape=values.shape)
    else:
        rows = values * roots[:, None]
    gram = np.empty((len(units), len(units)))
    gram[:-1, :-1] = as_dense(rows.T @ rows)
    gram[-1, :-1] = gram[:-1, -1] = roots @ rows
    gram[-1, -1] = weights.sum()
    return gram / units / units[:, None]
