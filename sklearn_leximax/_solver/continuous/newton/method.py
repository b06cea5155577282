"""Newton's method on the dual, which has a variable for each group, not each row.

Take the problem of maximising ``sum(f(x))``, for a strictly concave f, under linear
constraints on the utilities. At its optimum, each row's marginal is a fixed *link*
function of the row's score ``values @ w + mu``. The duals (w, mu) are a sum of the
constraints, or *cuts*, times their multipliers, and those minimise the convex function

    sum over the rows of the link's integral at the score  -  multipliers @ bounds

with the multipliers of inequalities kept at 0 or above. One pass over the rows gives
this function's value, gradient and Hessian. A step minimises its quadratic model
(`quadratic.py`), with Levenberg-Marquardt damping and a line search.

There are too many cuts to list, so each step asks the oracle for those that its model
of the utilities breaks (`cuts.py`). That needs no pass.

J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd edition, 2006, chapters 3,
10 and 18.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...._data.matrices import as_dense, scale_columns
from ...._utils.typing import Floats
from ... import tolerances as tol
from ...pool import Block, add
from ..oracle import UtilityConstraints
from ..series import Context
from .cuts import Cuts, Subproblem
from .line_search import search_line
from .quadratic import minimise_quadratic

# From scores to marginals, to their slopes, and to their integrals.
Link = Callable[[Floats], tuple[Floats, Floats, Floats]]

_MAX_ROUNDS = 100  # of adding cuts, in one step; the next step finds any that are left
# The damping starts small, and shrinks with each full step until it is negligible.
# So the last steps are Newton's own, which converge quadratically.
_FIRST_DAMPING, _SHRINK, _LEAST_DAMPING = 1e-3, 8, 1e-16
# A step's own length is damped by this share too. That matters only for a group with
# nearly no value in the sample, whose dual could otherwise grow without limit.
_LENGTH_DAMPING = 1e-8
# The weight, for each row, of the penalty that stands for an objective. It is far above
# the curvature from the rows, which is at most 1, so it is almost a constraint.
_STIFFNESS = 1e3
# Rows where the link is flat add nothing to the Hessian. Copying out the others pays
# unless they are more than this share.
_MOSTLY_CURVED = 0.8
_SAFE_SCALE = 1e100  # the squares of values beyond this, or its inverse, may not fit


class Newton:
    """The state of the method, which starts with the score ``constant`` for every row.

    If the constraints have an objective, it enters as a quadratic penalty, which holds
    the multipliers of its cuts to a sum of about ``sharpness``. Vectors and matrices
    are in the m + 2 coordinates of `Cuts`.
    """

    # What the last pass measured.
    _totals: Floats
    _hessian: Floats

    def __init__(
        self,
        link: Link,
        constraints: UtilityConstraints,
        subproblem: Subproblem,
        constant: float,
        sample: Block,
        context: Context,
    ) -> None:
        scale, mass = context.scale, sample.counts.sum()
        self._link, self._scale, self._monitor = link, scale, context.monitor
        m = len(scale)
        # Steps are damped by how far they move the sample's scores.
        self._metric = np.zeros((m + 2, m + 2))
        self._metric[:-1, :-1] = second_moments(sample, sample.counts, scale)
        self._cuts = Cuts(constraints, subproblem, scale, np.diag(self._metric)[:m] > 0)
        self._metric[range(m), range(m)] += _LENGTH_DAMPING * mass
        self._damping, self._stiffness = _FIRST_DAMPING, _STIFFNESS * mass
        self.sharpness, self._cuts.multipliers[0] = 0.0, constant
        self._measure()

    def move_to(self, subproblem: Subproblem) -> None:
        """Go on with the same multipliers on another pool."""
        if subproblem is not self._cuts.subproblem:
            self._cuts.write_for(subproblem)
            self._measure()

    @property
    def duals(self) -> Floats:
        """The weights and the constant that score the unscaled values."""
        scaled = self._cuts.multipliers @ self._cuts.rows
        return scaled[:-1] / np.append(self._scale, 1.0)

    @property
    def slope(self) -> float:
        """How fast the number of rows grows with a constant added to every score."""
        return self._hessian[-2, -2]

    def error(self) -> float:
        """Return how far the point is from optimal, relative to the floors.

        At the optimum every cut is met, and those with a multiplier are met exactly.
        """
        cuts, point = self._cuts, self._point()
        cuts.add_broken(point)
        excess = cuts.excess(point) / cuts.sizes
        return float(np.where(cuts.in_use(), np.abs(excess), -excess).max())

    def step(self, enough: float = 0.0) -> bool:
        """Take a step: all of it if it does well, and otherwise a part.

        A step that moves the scores by less than ``enough``, in root mean square, is
        taken without a pass to confirm it. Only then is the result True.
        """
        cuts, value, point = self._cuts, self._value, self._point()
        damped = self._hessian + self._damping * self._metric
        move = self._plan(point, damped)
        start, shift = cuts.multipliers, move @ cuts.rows
        if abs(shift[:-1] @ damped[:-1, :-1] @ shift[:-1]) < enough**2 * self.slope:
            cuts.multipliers = start + move
            self._totals = self._totals + (self._hessian @ shift)[:-1]
            return True

        def go(length: float) -> tuple[float, float]:
            """Move, and return the dual function's change and its slope there."""
            cuts.multipliers = start + length * move
            self._measure()
            after = self._point()
            # The terms that do not come from the rows are quadratic, so their change
            # is the length times the mean of their slopes at the two ends.
            penalty = (point[-1] + after[-1]) / 2 * shift[-1]
            rest = cuts.softness * (start + cuts.multipliers) / 2 - cuts.bounds
            change = self._value - value + length * (penalty + move @ rest)
            return change, float(move @ cuts.excess(after))

        slope = float(move @ cuts.excess(point))
        noise = tol.RANK * (abs(value) + np.abs(start * cuts.bounds).sum())
        if slope >= 0:  # only through rounding, next to the optimum
            go(1.0)
        elif search_line(go, slope, noise) == 1:
            self._damping = max(self._damping / _SHRINK, _LEAST_DAMPING)
        return False

    def _plan(self, point: Floats, hessian: Floats) -> Floats:
        """Return the change of multipliers that is best for a quadratic model.

        If the model predicts a point that breaks new cuts, they are added to it.
        """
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
            predicted = point + hessian @ (move @ cuts.rows)
            move = move[cuts.keep(move != 0)]
            if not rounds_left or not cuts.add_broken(predicted):
                break
        return move

    def _measure(self) -> None:
        """Make a pass for the value, the totals and the Hessian at the multipliers."""
        self._monitor.check()
        visit = partial(_moments, link=self._link, duals=self.duals, scale=self._scale)
        self._value, totals, second = self._cuts.subproblem.pool.map_reduce(visit, add)
        self._totals = totals / np.append(self._scale, 1.0)
        self._hessian = np.zeros_like(self._metric)
        self._hessian[:-1, :-1], self._hessian[-1, -1] = second, self._stiffness

    def _point(self) -> Floats:
        """Return the totals, and the rise of the objective that the penalty implies."""
        stretch = self.sharpness + self._cuts.multipliers @ self._cuts.rows[:, -1]
        return np.append(self._totals, self._stiffness * stretch)


def _moments(
    block: Block, link: Link, duals: Floats, scale: Floats
) -> tuple[float, Floats, Floats]:
    """Return a block's terms of the dual function, its gradient and its Hessian."""
    marginals, slopes, integrals = link(block.scores(duals))
    rows, curved = block, np.flatnonzero(slopes)
    if len(curved) <= _MOSTLY_CURVED * len(block):
        rows, slopes = block.take(curved), slopes[curved]
    second = second_moments(rows, rows.counts * slopes, scale)
    return float(block.counts @ integrals), block.totals(marginals), second


def second_moments(block: Block, weights: Floats, scale: Floats) -> Floats:
    """Return the weighted Gram matrix of the scaled values and a column of ones."""
    values, roots, scales = block.values, np.sqrt(weights), np.append(scale, 1.0)
    # Scaling the small result is cheaper than scaling the values, where it is safe.
    if not 1 / _SAFE_SCALE < scale.min() <= scale.max() < _SAFE_SCALE:
        values, scales = scale_columns(values, 1 / scale), np.ones_like(scales)
    if sp.issparse(values):
        data = values.data * np.repeat(roots, np.diff(values.indptr))
        rows = sp.csr_array((data, values.indices, values.indptr), shape=values.shape)
    else:
        rows = values * roots[:, None]
    gram = np.empty((len(scales), len(scales)))
    gram[:-1, :-1] = as_dense(rows.T @ rows)
    gram[-1, :-1] = gram[:-1, -1] = roots @ rows
    gram[-1, -1] = weights.sum()
    return gram / scales / scales[:, None]
