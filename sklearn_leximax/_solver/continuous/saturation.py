"""Exact leximax: raise the poorest groups, pin those that cannot rise, and repeat.

    maximise t   subject to   u[j] >= t        for each open group j
                              u[j] = pin[j]    for each pinned group
                              sum(x) = k,   0 <= x <= 1,   u = baseline + values.T @ x

The face writes the columns for x (`Context.write_program`), and `_Saturation.solve`
adds t and runs HiGHS. A group with a positive dual is at t in every optimum, so it is
pinned. The same duals decide most rows for good, and later levels see only tied ones.
"""

from dataclasses import replace

import numpy as np

from ..._utils.typing import Floats, Mask
from .. import tolerances as tol
from ..highs import Optimum, Program
from ..problem import SolverError
from .check import check_level
from .face import Face
from .oracle import UtilityConstraints
from .series import Context, Level

_FAINT = 1e-4  # of the scale: below this, a tie spans a fair share of the values


def leximax_face(face: Face, context: Context) -> tuple[Face, Floats]:
    """Return the face of leximax marginals, and each group's leximax utility."""
    series = _Saturation(context)
    m = len(context.scale)
    leximax = np.empty(m)
    settled = np.zeros(m, dtype=bool)
    while True:
        # A utility that cannot move has no say in the order of the others.
        series.open &= ~face.constant_groups()
        new = ~series.open & ~settled
        leximax[new], settled[new] = face.utilities[new], True
        context.monitor.reach(int(settled.sum()))
        if settled.all():
            return face, leximax
        level = face.maximise(series)
        stopped = series.check(level)
        face = face.narrow(level)
        # Rows can tie only because their values are tiny beside the group's best. Such
        # a level is solved again in finer units.
        scale, means = series.context.scale, face.mean_values()
        faint = stopped & (means < _FAINT * scale) & (means > tol.TINY)
        if faint.any():
            series.context = replace(context, scale=np.where(faint, means, scale))
            face.rescale(series.context)
        else:
            face.hold(series.pin(stopped, face.utilities))


class _Saturation:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.open = np.ones(len(context.scale), dtype=bool)
        self._pinned = ~self.open
        self._pins = np.zeros(len(context.scale))
        self._program: Program | None = None

    @property
    def constraints(self) -> UtilityConstraints:
        return UtilityConstraints(np.eye(len(self.open))[self._pinned], among=self.open)

    def solve(self, program: Program, utilities: Floats, unit: float) -> Optimum:
        scale, ceilings = self.context.scale, self.context.ceilings
        lowest = np.argmin(np.where(self.open, ceilings, np.inf))
        # A group whose baseline is out of that one's reach cannot bind yet.
        rising = self.open & (ceilings - self.context.best <= ceilings[lowest])
        rising[lowest] = True
        room = (utilities - utilities[self.open].min()) / scale / unit
        program.bound_rows(
            np.arange(len(scale)),
            np.where(self._pinned, 0.0, np.where(rising, -room, -np.inf)),
            np.where(self._pinned, 0.0, np.inf),
        )
        # The last level's t is fixed and a new one added, since a column that changed
        # would spoil the basis.
        warm, self._program = program is self._program, program
        if warm:
            program.bound_columns(program.n_columns - 1, 0.0, 0.0)
        column = np.where(rising, -scale[lowest] / scale, 0.0)
        program.add_columns(column[None], 0.0, np.inf, gain=1.0)
        # From nothing, the simplex needs far longer on a large LP with many groups.
        large = program.n_rows > 300 and program.n_columns > 2000
        return program.solve("primal" if warm else "interior" if large else "dual")

    def check(self, level: Level) -> Mask:
        """Check a level against its dual bound, and return the groups that it stops."""
        weights, utilities = level.duals[:-1], level.utilities
        best, ceilings = self.context.best, self.context.ceilings
        # weights @ u <= most, so the open groups cannot all rise far above this level.
        pushing = self.open & (weights > 0)
        if not pushing.any():
            raise SolverError("an LP's duals bound no group")
        others = np.where(self._pinned, self._pins, np.where(weights < 0, ceilings, 0))
        others = np.where(self.open | self._pinned, others, utilities)
        total = weights[pushing].sum()
        bound = (level.most - weights[~pushing] @ others[~pushing]) / total
        noise = self.context.noise * np.abs(weights) @ best / total
        check_level(utilities[self.open].min(), float(bound), float(noise))

        force = weights * self.context.scale * pushing
        stopped = force > tol.BINDING * np.abs(weights * self.context.scale).max()
        stopped[np.argmax(force)] = True
        return stopped

    def pin(self, stopped: Mask, utilities: Floats) -> Floats:
        """Pin groups where they are, and return that as equations."""
        self._pins[stopped] = utilities[stopped]
        self._pinned |= stopped
        self.open &= ~stopped
        return np.eye(len(stopped))[stopped]
