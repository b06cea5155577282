"""Parity: equal classes inside each parent, and then leximax on the parents' sizes.

The groups are *cells*: the rows of one class inside one *parent*, such as a sex. Both
steps are leximax on linear forms of the utilities u:

    1. (mean of u over the parent - u[c]) / rows of the parent's rarest class
    2. sum of u over the parent

The first forms sum to zero in each parent, so they are all zero where parity can be
met, and else as near as they can be. A cell of very few rows sets no limit on its
parent: it skips the first step, and is raised beside the parents in the second.
"""

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Mask
from .. import tolerances as tol
from ..highs import Optimum, Program
from ..policy import Policy
from ..problem import Problem, SolverError
from .check import check_level
from .face import Face
from .oracle import UtilityConstraints, ranks
from .series import Context, Level

_FEWEST_ROWS = 3


def solve_parity(
    face: Face, rows: Floats, problem: Problem, context: Context
) -> tuple[Policy, Floats]:
    """Return the policy and the floors. ``rows`` is each cell's size in the pool."""
    assert problem.parents is not None
    balances, sizes = _forms(problem.parents, problem.baseline + rows)
    series = _Saturation(np.vstack([balances, sizes]), context)
    is_balance = np.arange(len(series.forms)) < len(balances)
    face = _raise(face, series, is_balance, final=True, most=0.0)
    face = _raise(face, series, ~is_balance, final=not problem.has_slack)

    leximax = face.utilities
    floors = np.array(
        [problem.floor(*at) for at in enumerate(problem.floored(leximax))]
    )
    if not problem.has_slack:
        return face.most_even(), floors
    if problem.mode == "strict-significant":
        return face.most_even(each=floors[ranks(leximax)]), floors
    if problem.floors_each_group:
        return face.most_even(each=floors), floors
    return face.most_even(sums=floors), floors


def _forms(parents: Ints, rows: Floats) -> tuple[Floats, Floats]:
    """Return the forms of the two steps, as matrices with a column for each cell."""
    cells, ample = np.eye(len(rows)), rows >= _FEWEST_ROWS
    family = parents[:, None] == parents
    peers = family & ample & ample[:, None]
    bound = peers.sum(axis=1) > 1
    rarest = np.where(peers[bound], rows, np.inf).min(axis=1, keepdims=True)
    means = peers[bound] / peers[bound].sum(axis=1, keepdims=True)
    wholes = np.unique(parents)[:, None] == parents
    strays = (cells * family.sum(axis=1))[~ample]
    return (means - cells[bound]) / rarest, np.vstack([wholes, strays])


def _raise(
    face: Face, series: "_Saturation", forms: Mask, *, final: bool, most: float = np.inf
) -> Face:
    """Take these forms to their leximax. If that is ``final``, they are held there."""
    series.open = forms.copy()
    while series.open.any():
        level = face.maximise(series)
        stopped = series.pin(level, most)
        if final:
            face = face.narrow(level)
            face.hold(series.forms[stopped])
    return face


class _Saturation:
    """As in `_saturation`, with a free column for the change in each utility."""

    def __init__(self, forms: Floats, context: Context) -> None:
        self.forms, self._context = forms, context
        self.open = self._pinned = np.zeros(len(forms), dtype=bool)
        self._units = np.abs(forms * context.scale).max(axis=1)
        self._program: Program | None = None

    @property
    def constraints(self) -> UtilityConstraints:
        return UtilityConstraints(self.forms[self._pinned])

    def solve(self, program: Program, utilities: Floats, unit: float) -> Optimum:
        m, units = len(utilities), self._units
        warm, self._program = program is self._program, program
        if warm:
            program.bound_columns(program.n_columns - 1, 0.0, 0.0)
        else:
            self._rows = program.add_rows(np.empty((len(units), 0)), 0.0, 0.0)
            scaled = sp.csr_array(self.forms * self._context.scale / units[:, None])
            changes = sp.hstack([-sp.eye_array(m, m + 2), scaled.T], format="csr")
            program.add_columns(changes, -np.inf, np.inf)
        reached = self.forms @ utilities
        room = (reached - reached[self.open].min()) / units / unit
        program.bound_rows(
            self._rows,
            np.where(self._pinned, 0.0, np.where(self.open, -room, -np.inf)),
            np.where(self._pinned, 0.0, np.inf),
        )
        rise = np.where(self.open, -units[self.open].min() / units, 0.0)
        program.add_columns(np.pad(rise, (m + 2, 0))[None], 0.0, np.inf, gain=1.0)
        optimum = program.solve("primal" if warm else "dual")
        self._force = optimum.duals[self._rows]
        return optimum

    def pin(self, level: Level, most: float) -> Mask:
        """Check a level against its dual bound, and pin the forms that it stops."""
        reached, weights = self.forms @ level.utilities, self._force / self._units
        pushing, lowest = self.open & (weights > 0), reached[self.open].min()
        if not pushing.any():
            raise SolverError("an LP's duals bound no group")
        total = weights[pushing].sum()
        bound = (level.most - weights[~pushing] @ reached[~pushing]) / total
        terms = np.abs(weights) @ np.abs(self.forms) @ self._context.ceilings / total
        check_level(lowest, float(bound), tol.TIE * float(terms))

        stopped = pushing & (self._force > tol.BINDING * self._force[pushing].max())
        if (
            reached[self.open] <= lowest + tol.RANK
        ).all() and lowest >= most - tol.RANK:
            stopped = self.open
        self._pinned, self.open = self._pinned | stopped, self.open & ~stopped
        return stopped
