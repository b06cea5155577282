"""Parity: equal classes inside each parent, and then leximax on the parents' sizes.

The groups are *cells*: the rows of one class inside one *parent*, such as a sex. Both
steps are exact leximax on linear functions of the utilities u, called *forms*:

    1. each cell's balance   (mean of u over its parent - u[c]) / rows of the parent's
                             rarest class
    2. each parent's size    sum of u over the parent

The balances sum to zero in each parent. So they are all zero where parity can be met,
and otherwise the largest excess of a class is as small as it can be. A *tiny* cell, of
very few rows, sets no limit on its parent. It is left out of the means and of the first
step, and is raised beside the parents in the second.

Written out, the balances of a parent with C classes have C * C coefficients. So the
means are variables of their own here, and time and memory grow with C instead.
"""

from copy import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._data.matrices import as_dense, scale_columns
from ..._utils.typing import Floats, Ints, Mask, Matrix
from .. import tolerances as tol
from ..highs import Program
from ..policy import Policy
from ..problem import Problem
from ..saturation import saturate
from .exact import Saturation
from .face import Face
from .oracle import UtilityConstraints, ranks
from .series import Context

# A cell with fewer rows is tiny. Otherwise one stray label would hold every class of
# its parent to a row or two.
_FEWEST_ROWS = 3


def solve_parity(
    face: Face, rows: Floats, problem: Problem, context: Context
) -> tuple[Policy, Floats]:
    """Return the policy and the floors. ``rows`` is each cell's size in the pool."""
    assert problem.parents is not None
    series = _Parity(face, context, problem.parents, problem.baseline + rows)
    series.run_step(series.is_balance)
    balanced, equations = copy(series.face), series.equations()
    series.run_step(~series.is_balance)

    # A tiny cell may get nothing. Rounding error must not set a floor for it.
    leximax = series.face.utilities
    leximax = leximax * (leximax > tol.TIE * context.best)
    floors = problem.floors_at(leximax)
    if not problem.has_slack:
        return series.face.most_even(UtilityConstraints(series.equations())), floors
    # Slack lowers the floors of the cells, but the balances stay as they are.
    if problem.mode == "strict-significant":
        constraints = UtilityConstraints(equations, each=floors[ranks(leximax)])
    elif problem.floors_each_group:
        constraints = UtilityConstraints(equations, each=floors)
    else:
        constraints = UtilityConstraints(equations, sums=floors)
    return balanced.most_even(constraints), floors


class _Parity(Saturation):
    """Saturation of the forms ``self._forms @ [u, self._means @ u]``.

    The balances come first, sorted by parent, then the sizes, then the tiny cells.
    """

    def __init__(
        self, face: Face, context: Context, parents: Ints, rows: Floats
    ) -> None:
        cells = sp.eye_array(len(rows), format="csr")
        members = sp.csr_array((np.ones(len(rows)), (parents, np.arange(len(rows)))))
        ample = rows >= _FEWEST_ROWS
        n_ample, n_cells = members @ ample, members.sum(axis=1)
        rarest = np.full(len(n_cells), np.inf)
        np.minimum.at(rarest, parents[ample], rows[ample])
        self._means = scale_columns(members, ample / np.maximum(n_ample, 1)[parents])

        balanced = np.flatnonzero(ample & (n_ample[parents] > 1))
        balanced = balanced[np.argsort(parents[balanced], kind="stable")]
        self._parents = parents[balanced]
        balances = sp.hstack([-cells, members.T], format="csr")[balanced]
        balances = sp.diags_array(1 / rarest[self._parents]) @ balances
        # A tiny cell counts as the size of a parent whose cells were all like it.
        tiny = sp.csr_array(scale_columns(cells, n_cells[parents]))[~ample]
        sizes = sp.vstack([members[n_cells > 0], tiny], format="csr")
        sizes.resize(sizes.shape[0], balances.shape[1])  # they need no means
        self._forms = sp.vstack([balances, sizes], format="csr")
        self._forms.sort_indices()  # now, since `scale_columns` shares the indices
        self.is_balance = np.arange(self._forms.shape[0]) < len(balanced)

        self._scale = np.append(context.scale, self._means @ context.scale)
        self._scale[self._scale == 0] = 1.0  # the mean of a parent of tiny cells
        scale = as_dense(
            abs(scale_columns(self._forms, self._scale)).max(axis=1)
        ).ravel()
        ceilings = self._magnitudes(context.ceilings)
        # A balance is zero at best, so no relative tolerance can cover the LP's error.
        of_forms = replace(context, scale=scale, best=ceilings, ceilings=ceilings)
        super().__init__(face, of_forms, noise=tol.TIE)

    def run_step(self, forms: Mask) -> None:
        """Take these forms to their leximax values, and hold them there."""
        saturate(len(forms), lambda is_open: self.raise_level(is_open & forms) | ~forms)

    def equations(self) -> Matrix:
        """Hold the pinned forms by equations on the cells, nearly all of them short.

        The mean cancels in the difference of two balances of one parent. So only each
        parent's first pinned balance is written out, and each other one is held
        through its difference from the one before.
        """
        pinned = np.flatnonzero(self._pinned)
        parents = self._parents[pinned[self.is_balance[pinned]]]
        later = 1 + np.flatnonzero(parents[1:] == parents[:-1])
        shape = len(pinned), len(pinned)
        before = sp.csr_array((np.ones(len(later)), (later, later - 1)), shape=shape)
        forms, m = self._forms[pinned], self._means.shape[1]
        forms -= before @ forms
        return forms[:, :m] + forms[:, m:] @ self._means

    def _measure(self, utilities: Floats) -> Floats:
        return self._forms @ np.concatenate([utilities, self._means @ utilities])

    def _magnitudes(self, utilities: Floats) -> Floats:
        return abs(self._forms) @ np.append(utilities, self._means @ utilities)

    def _rows_of_changes(self, program: Program) -> Ints:
        """Add a free column for the change in each cell and each mean.

        The face's rows then define the cells' changes, and new rows the means'.
        """
        n_parents, m = self._means.shape
        means = sp.hstack([self._means, -sp.eye_array(n_parents)])
        scales = np.append(self._scale[m:], self._context.scale)
        new = sp.diags_array(1 / scales) @ sp.vstack([means, self._forms], format="csr")
        old = -sp.eye_array(len(self._scale), program.n_rows) * (np.arange(m + 2) < m)
        rows = program.add_rows(np.empty((len(scales), 0)), 0.0, 0.0)
        columns = sp.hstack([old, scale_columns(new, self._scale).T], format="csr")
        program.add_columns(columns, -np.inf, np.inf)
        return rows[n_parents:]

    def _rescale_faint(self, stopped: Mask) -> bool:
        return False  # cells count rows, so none is faint
