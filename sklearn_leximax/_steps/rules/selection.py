"""A subset that grows under the rules, for the samplers that choose rows greedily."""

import numpy as np

from ..._utils.typing import Ints, Mask
from .packing import fit_alone
from .read import Rules
from .sizes import nearest_total


class Selection:
    """The rows added so far. They always keep the caps, and are complete units.

    It starts empty. The rows of ``already`` have used their room under the caps, and
    like all ineligible rows they are never added.

    Attributes
    ----------
    rows : ndarray of int
        The rows, in the order in which they were added.
    """

    _added: Ints  # the units, in order
    _chosen: Mask
    _room: Ints

    def __init__(self, rules: Rules) -> None:
        self._rules, self._units = rules, rules.drawable
        numbers = 1 + np.arange(len(self._units.sizes))
        self._unit_of = self._units.per_row(numbers) - 1  # -1 for an ineligible row
        self._set(np.empty(0, dtype=np.intp))

    @property
    def rows(self) -> Ints:
        return self._units.rows_of(self._added)

    def free(self) -> Mask:
        """Mark the rows that may still be added."""
        fits = fit_alone(self._units.loads, self._room)
        return self._units.per_row(fits & ~self._chosen) > 0

    def add(self, order: Ints, limit: int) -> Ints:
        """Add the rows of ``order`` that fit, each with its unit, and return them.

        At most ``limit`` rows are added. A unit that is too long for that is skipped.
        """
        units, n_before = self._units, len(self._added)
        waiting = self._units_of(order)
        waiting = waiting[~self._chosen[waiting]]
        while len(waiting := waiting[units.sizes[waiting] <= limit]):
            fitting = units.take_in_order(waiting, self._room)
            if not len(taken := fitting[np.cumsum(units.sizes[fitting]) <= limit]):
                break
            self._added, self._chosen[taken] = np.append(self._added, taken), True
            self._room = self._room - units.loads[taken].sum(axis=0)
            limit -= units.sizes[taken].sum()
            waiting = waiting[~self._chosen[waiting]]
        return units.rows_of(self._added[n_before:])

    def complete(self, k: int, order: Ints) -> Ints:
        """Bring the subset to k rows, or as near as the units allow, and return them.

        The rows of ``order`` are preferred, and then any. Rows that were added before
        give way only where k cannot be reached otherwise. An impossible k is refused.
        """
        units, n_units = self._units, len(self._units.sizes)
        every = np.concatenate([self._added, self._units_of(order), np.arange(n_units)])
        packed = units.pack(_first_of_each(every), k, preferred=self._added)
        self._rules.check_reached(units.sizes[packed].sum(), k)

        sizes, is_new = units.sizes[packed], ~self._chosen[packed]
        chosen = np.cumsum(sizes) <= k
        # New units are flipped first, and then the others from the last one added.
        flips = np.append(np.flatnonzero(is_new), np.flatnonzero(~is_new)[::-1])
        self._set(packed[nearest_total(sizes, chosen, flips, k)])
        return self.rows

    def _set(self, added: Ints) -> None:
        self._added, self._chosen = added, np.zeros(len(self._units.sizes), dtype=bool)
        self._chosen[added] = True
        self._room = self._units.room - self._chosen @ self._units.loads

    def _units_of(self, rows: Ints) -> Ints:
        units = self._unit_of[np.asarray(rows, dtype=np.intp)]
        return _first_of_each(units[units >= 0])


def _first_of_each(units: Ints) -> Ints:
    return units[np.sort(np.unique(units, return_index=True)[1])]
