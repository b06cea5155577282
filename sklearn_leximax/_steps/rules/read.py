"""A sampler's rules about rows, read from its arguments."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._data.columns import renumber
from ..._utils.typing import Ints
from ..fit.checks import check_enough
from ..inputs import Inputs, read_ineligible
from .caps import Cap, are_nested, fit_alone, loads_of, read_caps
from .packing import Units
from .sizes import nearest_total, within_budget
from .units import read_units, sum_by_unit


class Rules(NamedTuple):
    ineligible: Ints  # the rows that no draw may hold, with the rest of their units
    already: Ints
    units: Ints | None
    caps: list[Cap]
    names: str  # the rules in force, for messages
    n_rows: int = 0

    @classmethod
    def read(
        cls,
        together: Any,
        max_per: Mapping[Any, int] | None,
        X: Any,
        sensitive_features: Any,
        ineligible: Ints,
        already: Ints,
    ) -> Self:
        units = read_units(together, X, sensitive_features)
        caps = read_caps(max_per, X, sensitive_features, already)
        in_force = {
            "exclude": len(ineligible) > len(already),
            "already": len(already),
            f"together={together!r}": units is not None,
            f"max_per={max_per!r}": caps,
        }
        if units is not None:
            allowed = np.ones(units.max() + 1, dtype=bool)
            if caps:
                loads, room = loads_of(caps, np.arange(len(units)))
                allowed = fit_alone(sum_by_unit(units, loads), room)
            allowed[units[ineligible]] = False
            ineligible = np.flatnonzero(~allowed[units])
        names = " and ".join(name for name, given in in_force.items() if given)
        return cls(ineligible, already, units, caps, names)

    def whole_units(self, rows: Ints) -> Ints:
        """Return these rows and the rest of their units, sorted."""
        if self.units is None:
            return np.unique(rows)
        return np.flatnonzero(np.isin(self.units, self.units[rows]))

    def take(self, rows: Ints) -> Self:
        """Return the rules on these rows alone, which must be complete units."""
        return self._replace(
            ineligible=np.flatnonzero(np.isin(rows, self.ineligible)),
            already=np.flatnonzero(np.isin(rows, self.already)),
            units=None if self.units is None else self.units[rows],
            caps=[cap.take(rows) for cap in self.caps],
            n_rows=len(rows),
        )

    def drawable(self) -> Units:
        """Return the units that may be drawn, with their sizes and their loads."""
        rows = np.delete(np.arange(self.n_rows), self.ineligible)
        of_row = np.full(self.n_rows, -1)
        ids = rows if self.units is None else self.units[rows]
        of_row[rows] = own = renumber(ids, ids.max() + 1)[1]
        loads, room = sparse.csr_array((len(rows), 0), dtype=int), rows[:0]
        if self.caps:
            loads, room = loads_of(self.caps, rows)
        nested = self.units is None and are_nested(self.caps)
        return Units(
            of_row, np.bincount(own), sum_by_unit(own, loads).astype(int), room, nested
        )

    def reserve(self, k: int, rng: np.random.Generator) -> Ints:
        """Return random rows among which a subset of k keeps the rules."""
        if self.units is None and not self.caps:
            return self.already[:0]
        units = self.drawable()
        order = rng.permutation(len(units.sizes))
        packed = units.pack(order, k, preferred=order[:0])
        self.check_reached(units.sizes[packed].sum(), k)
        sizes, every = units.sizes[packed], np.arange(len(packed))
        chosen = within_budget(sizes, np.cumsum(sizes) <= k, every, k)
        # At least k rows, and among them some that come as near to k as any can.
        chosen = nearest_total(sizes, chosen, every, k) | (np.cumsum(sizes) - sizes < k)
        return np.flatnonzero(np.isin(units.of_row, packed[chosen]))

    def check_reached(self, most: float, k: float) -> None:
        """Refuse a k above the most that the rules allow."""
        check_enough(most, self.n_rows, k, self.names)

    def check(self, n: int, k: int) -> None:
        """Refuse a k that one of the rules puts out of reach."""
        most = n - len(self.ineligible)
        for cap in self.caps:
            sizes = cap.sizes() - cap.load(self.ineligible)
            most = min(most, np.minimum(sizes, cap.room).sum())
        check_enough(most, n, k, self.names)
        if self.units is not None:
            shortest = np.delete(
                np.bincount(self.units), self.units[self.ineligible]
            ).min()
            if k < shortest:
                raise ValueError(
                    f"With {self.names}, the smallest unit that can be drawn has "
                    f"{shortest} rows, but k={k}. Raise k: it counts rows, not units."
                )


def read_rules(
    inputs: Inputs,
    n: int,
    together: Any = None,
    max_per: Mapping[Any, int] | None = None,
) -> Rules:
    """Read ``exclude``, ``already`` and the columns that the rules name."""
    positions = read_ineligible(inputs.exclude, inputs.already, n)
    rules = Rules.read(
        together, max_per, inputs.X, inputs.sensitive_features, *positions
    )
    return rules._replace(n_rows=n)
