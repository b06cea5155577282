"""A sampler's rules about rows, read from its arguments."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ..._utils.typing import Ints
from ..fit.checks import check_enough
from .caps import Cap, fit_alone, loads_of, read_caps
from .units import read_units, sum_by_unit


class Rules(NamedTuple):
    ineligible: Ints  # the rows that no draw may hold, with the rest of their units
    already: Ints
    units: Ints | None
    caps: list[Cap]
    names: str  # the rules in force, for messages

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
