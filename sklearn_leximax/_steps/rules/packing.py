"""Sets of units that keep the caps: taking them in order, and reaching a total size.

The caps are linear inequalities on the 0/1 vector x of the chosen units,

    x @ loads <= room,

with a column for each value of each capped column. Taking units in order until none
fits can stop short of k although k is possible. How hard it is to do better depends on
the caps (A. Schrijver, "Combinatorial Optimization", Springer, 2003):

- Nested caps on single rows form a matroid, so taking the largest first is optimal.
- Two crossing caps on single rows are a bipartite b-matching, which is a maximum flow.
- Anything else is NP-hard, and goes to an integer program.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import maximum_flow

from ..._solver import SolverError
from ..._utils.typing import Floats, Ints, Mask, Matrix

_INFEASIBLE = 2  # a status of scipy's milp
_KEPT_GAP = 0.01  # proving that not one more unit can be kept would take most time


@dataclass(frozen=True)
class Units:
    """The units that may be drawn. Without ``together``, each row is a unit."""

    members: Matrix  # sparse: a 1 for each row of each unit
    sizes: np.ndarray  # what each unit takes of k: its rows, or their cost
    loads: Matrix  # sparse: how many rows each unit has of each capped value
    room: Ints  # how many more rows each capped value may have
    nested: bool  # whether each capped column lies inside the next, and units are rows

    def rows_of(self, units: Ints) -> Ints:
        """Return the rows of these units, unit by unit."""
        return self.members[units].indices.astype(np.intp)

    def per_row(self, of_units: np.ndarray) -> np.ndarray:
        """Give each row its unit's number, and ineligible rows 0."""
        return of_units @ self.members

    def per_unit(self, of_rows: Any) -> np.ndarray:
        """Give each unit the entry that its rows share."""
        return of_rows[self.members.indices[self.members.indptr[:-1]]]

    def take_in_order(self, order: Ints, room: Ints) -> Ints:
        """Return the units of ``order`` that fit in the room that earlier ones leave.

        This equals a loop over the units. Each round takes those that would fit even if
        all before them were taken, and drops those that no longer fit at all.
        """
        loads = self.loads[order]
        taken, waiting = np.zeros(len(order), dtype=bool), np.arange(len(order))
        while len(waiting := waiting[fit_alone(loads[waiting], room)]):
            queues = sparse.csc_array(loads[waiting])
            running = np.append(0, np.cumsum(queues.data))
            limits = (running[queues.indptr[:-1]] + room).repeat(np.diff(queues.indptr))
            certain = np.ones(len(waiting), dtype=bool)
            certain[queues.indices[running[1:] > limits]] = False
            taken[waiting[certain]] = True
            room, waiting = room - certain @ queues, waiting[~certain]
        return order[taken]

    def pack(self, order: Ints, k: float, preferred: Ints) -> Ints:
        """Return units that keep the caps, and come to k or more if that is possible.

        They are taken in ``order``, which lists all units and is kept. If that falls
        short, as few of the ``preferred`` ones as possible give way to others.
        """
        taken = self.take_in_order(order, self.room)
        lacking = k - self.sizes[taken].sum()
        is_optimal = self.nested and np.ptp(self.sizes) == 0
        if lacking <= 0 or len(taken) == len(order) or is_optimal:
            return taken
        chosen = np.zeros(len(order), dtype=bool)
        are_rows = self.members.nnz == len(order) and (self.sizes == 1).all()
        if self.nested:
            chosen[self._larger_first(order, k)] = True
        elif are_rows and self.loads.nnz == 2 * len(order):
            chosen[taken] = True
            chosen ^= self._augmenting_paths(chosen, int(np.ceil(lacking)))
        else:
            chosen[preferred] = True
            chosen = self._integer_program(1.0 * chosen, k)
        return order[chosen[order]]

    def _larger_first(self, order: Ints, k: float) -> Ints:
        """Move more and more of the largest units to the front, until k is reached."""
        by_size = np.argsort(-self.sizes[order], kind="stable")
        for share in 2.0 ** np.arange(-10, 1):
            first = by_size[: int(share * len(order))]
            moved = np.append(order[first], np.delete(order, first))
            if self.sizes[taken := self.take_in_order(moved, self.room)].sum() >= k:
                break
        return taken

    def _augmenting_paths(self, chosen: Mask, lacking: int) -> Mask:
        """Mark the rows to flip so that up to ``lacking`` more fit under two caps.

        Flow enters at the first column's values and leaves at the second's, as far as
        they have room. It passes forward through a row to add it, and backward to drop
        it. Dinic's method tries the shortest paths first, so few rows are dropped.
        """
        first, second = self.loads.sorted_indices().indices.reshape(-1, 2).T
        left = self.room - chosen @ self.loads
        rows = len(left) + np.arange(len(chosen))
        source, gate, sink = rows[-1] + 1 + np.arange(3)
        entries, exits = np.unique(first), np.unique(second)
        edges = [
            np.broadcast_arrays([source], gate, lacking),
            np.broadcast_arrays(gate, entries, left[entries]),
            np.broadcast_arrays(np.where(chosen, second, first), rows, 1),
            np.broadcast_arrays(rows, np.where(chosen, first, second), 1),
            np.broadcast_arrays(exits, sink, left[exits]),
        ]
        tails, heads, capacities = np.hstack(edges).astype(np.int32)
        graph = sparse.csr_array((capacities, (tails, heads)), shape=(sink + 1,) * 2)
        return abs(maximum_flow(graph, source, sink).flow).sum(axis=1)[rows] > 0

    def _integer_program(self, gains: Floats, k: float) -> Mask:
        """Mark the units of most gain that come to k, or else of the largest total."""
        caps = LinearConstraint(self.loads.T, ub=self.room)
        enough = LinearConstraint(self.sizes[None], lb=k)
        settings = {"integrality": 1, "bounds": (0, 1)}
        settings["options"] = {"mip_rel_gap": _KEPT_GAP}
        result = milp(-gains, constraints=[caps, enough], **settings)
        if result.status == _INFEASIBLE:
            result = milp(-self.sizes, constraints=caps, **settings)
        if not result.success:
            raise SolverError(f"No rows were found that keep max_per: {result.message}")
        return result.x > 0.5


def fit_alone(loads: Matrix, room: Ints) -> Mask:
    """Mark the units that break no cap by themselves."""
    n_broken = np.append(0, np.cumsum(loads.data > room[loads.indices]))
    return np.diff(n_broken[loads.indptr]) == 0
