"""A sampler's rules about rows, read from its arguments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._data.columns import kind_of, number_ids, read_column, read_numbers, renumber
from ..._utils.parameters import is_int, resolve_k
from ..._utils.typing import Floats, Ints, Matrix
from ..groups import Grouping, find_named_column, read_named_column
from ..inputs import Inputs, read_ineligible
from .packing import Units, fit_alone
from .sizes import nearest_total


class Cap(NamedTuple):
    """Row i has the value ``codes[i]``, and a draw may hold ``room[v]`` rows of v."""

    codes: Ints
    room: Ints


@dataclass(frozen=True)
class Rules:
    """What every draw must obey. See `read_rules`."""

    n_rows: int
    ineligible: Ints  # the rows that no draw may hold, with the rest of their units
    already: Ints
    units: Ints | None  # each row's unit, if `together` is set
    caps: list[Cap]  # the column with the most values first
    costs: Floats | None
    names: tuple[str, ...]  # the rules in force, for messages

    def resolve_k(self, k: float) -> Any:
        """Return the number of rows or the budget that a valid ``k`` asks for.

        A k that one rule alone puts out of reach is refused here, before any work.
        """
        if self.costs is None:
            k = resolve_k(k, self.n_rows)
        elif not is_int(k):
            k = float(k) * self.total
        self.check_reached(self.total - self.size_of(self.ineligible), k)
        if self.is_plain:
            return k
        dearest = 1 if self.costs is None else self.costs.max()
        for codes, room in self.caps:
            n_free = np.bincount(np.delete(codes, self.ineligible), minlength=len(room))
            self.check_reached(dearest * np.minimum(n_free, room).sum(), k)
        if k < (least := self.drawable.sizes.min()):
            has = f"has {least} rows" if self.costs is None else f"costs {least:g}"
            raise ValueError(
                f"With {' and '.join(self.names)}, the smallest unit that can be drawn "
                f"{has}, but k={k:g}. Raise k: it is the total, not a number of units."
            )
        return k

    def check_reached(self, most: float, k: float) -> None:
        """Refuse a k above the ``most`` that the rules allow."""
        if most < k * (1 - 1e-12):
            what = f"{most} of the {self.n_rows} rows can be drawn"
            what = what if self.costs is None else f"{most:.10g} can be spent"
            raise ValueError(
                f"With {' and '.join(self.names)}, at most {what}, but k={k:.10g}. "
                "Lower k, or loosen the rules."
            )

    @property
    def is_plain(self) -> bool:
        """Whether any k rows that are not ineligible make a valid draw."""
        return self.units is None and not self.caps and self.costs is None

    @property
    def total(self) -> Any:
        """The size of the whole pool: its cost, or else its number of rows."""
        return self.n_rows if self.costs is None else self.costs.sum()

    def size_of(self, rows: Ints) -> Any:
        """Return how much of k some rows take: their cost, or else their number."""
        return len(rows) if self.costs is None else self.costs[rows].sum()

    def costs_by_group(self, grouping: Grouping, rows: Ints | slice) -> Floats:
        """Return what some rows are worth to each group, counting their costs."""
        assert self.costs is not None
        at = np.arange(self.n_rows) if grouping.strata is None else grouping.strata
        costs = np.bincount(at[rows], self.costs[rows], grouping.values.shape[0])
        return costs @ grouping.values

    def whole_units(self, rows: Ints) -> Ints:
        """Return these rows and the rest of their units, sorted."""
        if self.units is None:
            return np.flatnonzero(np.bincount(rows))  # far faster than np.unique
        return np.flatnonzero(np.isin(self.units, self.units[rows]))

    def without(self, rows: Ints, *reason: str) -> Self:
        """Return the rules with these rows ineligible as well."""
        ineligible = self.whole_units(np.append(self.ineligible, rows))
        if len(ineligible) == len(self.ineligible):
            return self  # which keeps `drawable`
        return replace(self, ineligible=ineligible, names=self.names + reason)

    def take(self, rows: Ints) -> Self:
        """Return the rules on these rows alone, which must be complete units."""
        return replace(
            self,
            n_rows=len(rows),
            ineligible=np.flatnonzero(np.isin(rows, self.ineligible)),
            already=np.flatnonzero(np.isin(rows, self.already)),
            units=None if self.units is None else self.units[rows],
            caps=[Cap(cap.codes[rows], cap.room) for cap in self.caps],
            costs=None if self.costs is None else self.costs[rows],
        )

    def reserve(self, k: int, rng: np.random.Generator) -> Ints:
        """Return random rows among which a subset of k keeps the rules."""
        if self.is_plain:
            return self.already[:0]
        units = self.drawable
        order = rng.permutation(len(units.sizes))
        packed = units.pack(order, k, preferred=order[:0])
        sizes, flips = units.sizes[packed], np.arange(len(packed))[::-1]
        self.check_reached(sizes.sum(), k)
        enough = np.cumsum(sizes) - sizes < k
        nearest = nearest_total(sizes, enough, flips, k)
        return np.sort(units.rows_of(packed[enough | nearest]))

    @cached_property
    def drawable(self) -> Units:
        """The units that may be drawn, with their sizes and their loads on the caps."""
        rows = np.delete(np.arange(self.n_rows), self.ineligible)
        members = _indicator(rows, self.n_rows)
        if self.units is not None:
            ids, own = renumber(self.units[rows], self.units.max() + 1)
            members = (_indicator(own, len(ids)).T @ members).tocsr()
        blocks = [members @ _indicator(cap.codes, len(cap.room)) for cap in self.caps]
        no_caps = sparse.csr_array((members.shape[0], 0), dtype=int)
        return Units(
            members,
            np.diff(members.indptr) if self.costs is None else members @ self.costs,
            sparse.hstack([*blocks, no_caps], format="csr"),
            np.concatenate([*(cap.room for cap in self.caps), rows[:0]]),
            nested=self.units is None and all(map(_is_inside, pairwise(self.caps))),
        )


def read_rules(
    inputs: Inputs,
    n: int,
    together: Any = None,
    max_per: Mapping[Any, int] | None = None,
    cost: Any = None,
) -> Rules:
    """Read ``exclude``, ``already`` and the columns that the rules name.

    Without ``together``, ``max_per`` and ``cost``, the result holds nothing of length
    n, and so also serves a table on Dask.
    """
    tables = inputs.X, inputs.sensitive_features
    ineligible, already = read_ineligible(inputs.exclude, inputs.already, n)
    units = costs = None
    if together is not None:
        units = number_ids(read_named_column("together", together, *tables))
    if cost is not None:
        excluded = np.setdiff1d(ineligible, already, assume_unique=True)
        costs = _read_costs(cost, find_named_column("cost", cost, *tables), excluded)
    caps = []
    for key, limit in (max_per or {}).items():
        codes = number_ids(read_named_column("max_per", key, *tables))
        used = np.bincount(codes[already], minlength=codes.max() + 1)
        caps.append(Cap(codes, np.maximum(min(limit, n) - used, 0)))
    caps.sort(key=lambda cap: -len(cap.room))

    in_force = {
        "exclude": len(ineligible) > len(already),
        "already": len(already),
        f"together={together!r}": units is not None,
        f"max_per={max_per!r}": caps,
        f"cost={cost!r}": costs is not None,
    }
    names = tuple(name for name, given in in_force.items() if given)
    rules = Rules(n, ineligible, already, units, caps, costs, names)
    if units is None and not caps:
        return rules
    # A unit is out if one of its rows is, or if it alone would break a cap.
    every = rules.drawable
    too_heavy = np.flatnonzero(~fit_alone(every.loads, every.room))
    return rules.without(every.rows_of(too_heavy))


def _read_costs(key: Any, entries: Any, excluded: Ints) -> Floats:
    """Return each row's cost. An excluded row that has none costs 0."""
    if (numbers := read_numbers(entries)) is None:
        # Lists and columns of objects, which may still hold nothing but numbers.
        column = read_column(str(key), entries)
        if len(column.values) and kind_of(column.values) != "numbers":
            raise TypeError(
                f"cost names {key!r}, which does not hold numbers. Name a column of "
                "positive numbers, such as each text's length."
            )
        numbers = np.append(column.values.astype(float), np.nan)[column.codes]
    costs = numbers.astype(float)
    valid = (costs > 0) & (costs < np.inf)
    if len(bad := np.setdiff1d(np.flatnonzero(~valid), excluded)):
        found = "a missing value" if np.isnan(costs[bad[0]]) else f"{costs[bad[0]]:g}"
        raise ValueError(
            f"cost={key!r} must hold finite numbers above 0, but has {found} at row "
            f"{bad[0]} ({len(bad)} such rows in all). Give those rows a cost, or pass "
            "them as exclude."
        )
    costs[~valid] = 0
    return costs


def _indicator(codes: Ints, n_codes: int) -> Matrix:
    """Return the sparse matrix that has a 1 in column ``codes[i]`` of each row i."""
    entries = np.ones(len(codes), dtype=int), codes, np.arange(len(codes) + 1)
    return sparse.csr_array(entries, shape=(len(codes), n_codes))


def _is_inside(caps: tuple[Cap, Cap]) -> bool:
    """Tell whether rows that share a value of the first cap share one of the second."""
    fine, coarse = caps
    above = np.empty(len(fine.room), dtype=np.intp)
    above[fine.codes] = coarse.codes
    return bool((above[fine.codes] == coarse.codes).all())
