"""Exact leximax, by a series of LPs. This is the plain method.

With the utilities u = baseline + values.T @ x, each level solves

    maximise t   subject to   u[j] >= t        for each open group j
                              u[j] = pin[j]    for each pinned group
                              sum(x) = k,   0 <= x <= 1

and pins the groups whose constraint has a positive dual. `_solver/saturation.py` says
why that is right, and gives the source. The face writes the LP's columns for x
(`Context.write_program`), and `Saturation.solve` adds t and runs HiGHS.

The duals also give each row a score, and a row whose score is not zero has the same
marginal, 0 or 1, in every optimum. So the later levels see only the rows that tied.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Mask, Matrix
from .. import tolerances as tol
from ..highs import Optimum, Program
from ..problem import SolverError
from ..saturation import saturate, saturated
from .check import check_level
from .face import Face
from .oracle import UtilityConstraints
from .series import Context, Level

# A group is faint if its open rows are worth less than this share of its scale. The
# width of a tie is then no longer negligible beside their values.
_FAINT = 1e-4
# A first LP with more rows and columns than these goes to the interior-point method.
# That takes up to half as long again as the simplex if few groups bind, and a third of
# its time or less if many do.
_MANY_ROWS, _MANY_COLUMNS = 75, 2000
# `_break_ties` takes a few slow LPs, so it waits for this many levels that do not rise.
_STALLS = 3
# There, each group may rise by at most this much, so that all that can rise do so at
# once. It is far below a row's worth, and far above the width of a tie.
_RISE = 1e-4


class Saturation:
    """The series of LPs of exact leximax, and the face that they have left so far.

    The quantities that it raises are the groups' utilities. `parity.py` raises linear
    functions of them instead, and overrides the methods that say what is raised.
    It also allows the checks more ``noise``, as a share of each quantity's best.
    """

    def __init__(self, face: Face, context: Context, noise: float = 0.0) -> None:
        self.face, self._context, self._noise = face, context, context.noise + noise
        n = len(context.scale)
        self.leximax = np.zeros(n)  # final for the groups that are no longer open
        self._open, self._pinned = np.zeros((2, n), dtype=bool)
        self._program: Program | None = None
        self._n_added = 0  # the columns that the last LP added, at the program's end
        self._levels: list[float] = []  # the values of t so far
        self._tied: Mask | None = None  # set only while `_break_ties` runs

    def run(self) -> None:
        """Take every group to its leximax utility."""
        saturate(len(self.leximax), self.raise_level, self._context.monitor)

    def raise_level(self, is_open: Mask) -> Mask:
        """Solve one level, and return the groups whose utility is now known."""
        # A utility that can no longer move has no say in the order of the others.
        settled = is_open & self._is_constant()
        self._open = is_open & ~settled
        if self._open.any():
            level = self.face.maximise(self)
            if self._has_stalled():
                level = self._break_ties()
            stopped = self._check(level)
            self.face = self.face.narrow(level)
            if not self._rescale_faint(stopped):
                self._pinned |= stopped
                settled |= stopped
        self.leximax[settled] = self._measure(self.face.utilities)[settled]
        return settled

    def solve(self, program: Program, utilities: Floats, step: float) -> Optimum:
        """Add t to the face's LP, bound each group's change by it, and solve."""
        warm, self._program = program is self._program, program
        if warm:
            # The last level's t is fixed and a new one added, since a column that
            # changed would spoil the basis.
            last = np.arange(program.n_columns - self._n_added, program.n_columns)
            program.bound_columns(last, 0.0, 0.0)
        else:
            self._rows = self._rows_of_changes(program)

        scale, ceilings = self._context.scale, self._context.ceilings
        lowest = np.argmin(np.where(self._open, ceilings, np.inf))
        # A group whose baseline is above all that another can reach cannot bind yet.
        # Leaving it out keeps huge numbers out of the LP.
        rising = self._open & (ceilings - self._context.best <= ceilings[lowest])
        rising[lowest] = True
        # t counts from the poorest open group, so each other may fall by its lead.
        reached = self._measure(utilities)
        lead = (reached - reached[self._open].min()) / scale / step
        program.bound_rows(
            self._rows,
            np.where(self._pinned, 0.0, np.where(rising, -lead, -np.inf)),
            np.where(self._pinned, 0.0, np.inf),
        )
        if self._tied is None:
            t = np.where(rising, -scale[lowest] / scale, 0.0)
            added = program.add_columns(t[None], 0.0, np.inf, gain=1.0, at=self._rows)
        else:
            rows = self._rows[self._tied, None]
            added = program.add_columns(-np.ones(rows.shape), 0.0, _RISE, 1.0, at=rows)
        self._n_added = len(added)

        large = program.n_rows > _MANY_ROWS and program.n_columns > _MANY_COLUMNS
        optimum = program.solve("primal" if warm else "interior" if large else "dual")
        self._duals = optimum.duals[self._rows]
        return optimum

    @property
    def constraints(self) -> UtilityConstraints:
        return UtilityConstraints(self.equations(), among=self._open)

    def equations(self) -> Matrix:
        """Return a matrix E such that the pins hold as long as ``E @ u`` stays put."""
        groups = np.flatnonzero(self._pinned)
        entries = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
        return sp.csr_array(entries, shape=(len(groups), len(self._pinned)))

    def _measure(self, utilities: Floats) -> Floats:
        """Return the quantities to raise, for one vector of utilities or several."""
        return utilities

    def _magnitudes(self, utilities: Floats) -> Floats:
        """Do as `_measure`, but add up the terms without their signs."""
        return utilities

    def _rows_of_changes(self, program: Program) -> Ints:
        """Return the rows of a new LP that hold the change in each quantity."""
        return np.arange(len(self.leximax))

    def _is_constant(self) -> Mask:
        """Return the quantities that are the same all over the face."""
        changes = np.abs(self._measure(self.face.possible_changes(self.equations())))
        usual = self._magnitudes(self.face.mean_values())
        return changes.max(axis=1) <= tol.RANK * np.minimum(usual, self._context.scale)

    def _at_level(self, level: float) -> Mask:
        """Return the open groups that are at this level, as far as an LP can tell."""
        lead = self._measure(self.face.utilities) - level
        return self._open & (lead <= tol.TIE * self._context.best)

    def _has_stalled(self) -> bool:
        """Note the level just solved, and tell whether t has stopped rising."""
        self._levels.append(self._measure(self.face.utilities)[self._open].min())
        if len(self._levels) <= _STALLS or self._context.careful:
            return False
        return self._at_level(self._levels[-1 - _STALLS]).sum() > _STALLS

    def _break_ties(self) -> Level:
        """Return the current level again, with duals that name all saturated groups.

        Thousands of groups can be saturated at one level for separate reasons, and the
        simplex method's duals then name them one by one. So each tied group gets a t
        of its own, and their sum is maximised. The groups that rise are not saturated.
        Once none rises, each that is left has a dual of at least 1.
        """
        self._tied = self._at_level(self._levels[-1])
        while self._tied.any():
            level, before = self.face.maximise(self), self._tied
            self._tied = before & self._at_level(self._levels[-1])
            if (self._tied == before).all():
                self._tied = None
                return level
        self._tied = None  # rounding let them all rise, so solve the usual way
        return self.face.maximise(self)

    def _check(self, level: Level) -> Mask:
        """Check a level against its dual bound, and return the groups it saturates.

        No marginals take ``weights @ u`` above ``level.most``. Taking off what the
        other groups contribute leaves a bound on a weighted mean of the open groups,
        and so on the least of them.
        """
        context, weights = self._context, self._duals / self._context.scale
        pushing = self._open & (weights > 0)
        if not pushing.any():
            raise SolverError("an LP's duals bound no group")
        # Only rounding gives an open group a negative weight. Assume the worst for it.
        others = np.where(self._open, context.ceilings, self.leximax)
        total = weights[pushing].sum()
        bound = (level.most - weights[~pushing] @ others[~pushing]) / total
        noise = self._noise * np.abs(weights) @ context.best / total
        check_level(self._measure(level.utilities)[self._open].min(), bound, noise)
        return saturated(self._duals, self._open)

    def _rescale_faint(self, stopped: Mask) -> bool:
        """Give faint groups a finer scale, and return whether there were any.

        Their rows may have tied only because their values are tiny beside the group's
        best. So they are not pinned yet, and the level is solved again.
        """
        scale, means = self._context.scale, self.face.mean_values()
        faint = stopped & (means < _FAINT * scale) & (means > tol.TINY)
        if faint.any():
            self._context = replace(self._context, scale=np.where(faint, means, scale))
            self.face.rescale(self._context)
        return bool(faint.any())
