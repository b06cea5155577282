"""A column's distinct values and their counts, in bounded memory.

A column of quantities with too many values is *thinned*: only some values are kept, and
each takes over the rows of those just below it. That places each quantile in a narrow
window. Further passes tally the windows alone, until the quantiles are exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.columns import Column, kind_of, read_column
from ..._utils.typing import Floats, Ints
from ..groups.categories import N_BINS

MAX_VALUES = 2**16


@dataclass(frozen=True)
class Tally:
    """The count of rows up to any of the ``values`` is short by at most ``error``."""

    name: str
    values: NDArray[Any]
    counts: Ints
    categorical: bool = False
    error: float = 0.0

    @classmethod
    def of(cls, column: Column, window: NDArray[Any] | None = None) -> "Tally":
        """Count a column, or its values from ``window[0]`` to ``window[1]``.

        Rows below the window are counted at its lower end.
        """
        values, counts = column.values, column.counts()
        if window is not None:
            low, inside = values <= window[0], values <= window[1]
            inside &= ~low
            values = np.concatenate([window[:1], values[inside]])
            counts = np.append(counts[low].sum(), counts[inside])
        return cls(column.name, values, counts, column.categorical).thinned()

    @staticmethod
    def merge(parts: Sequence["Tally"]) -> "Tally":
        filled = [part for part in parts if len(part.values)]
        if not filled:
            return parts[0]
        name, categorical = filled[0].name, filled[0].categorical
        listed = read_column(name, np.concatenate([part.values for part in filled]))
        counts = np.bincount(listed.codes, np.concatenate([p.counts for p in filled]))
        error = sum(part.error for part in filled)
        merged = Tally(name, listed.values, counts.astype(np.int64), categorical, error)
        return merged.thinned()

    def sorted(self) -> "Tally":
        order = np.argsort(self.values, kind="stable")
        return replace(self, values=self.values[order], counts=self.counts[order])

    def quantile_ranks(self) -> Floats:
        """Return how many rows belong below each cut between bins."""
        return self.counts.sum() * np.arange(1, N_BINS) / N_BINS

    def window(self, rank: float) -> NDArray[Any]:
        """Return two values that enclose the one at this rank, and its neighbours."""
        tally = self.sorted()
        up_to = np.cumsum(tally.counts)
        low = np.searchsorted(up_to + self.error, rank) - 1
        high = np.searchsorted(up_to, rank) + 1
        return tally.values.take([low, high], mode="clip")

    def refined(self, windows: Sequence["Tally"]) -> "Tally":
        """Return a short, exact tally with the same bins, from those of the windows."""
        parts = [window.sorted() for window in windows]
        values = np.concatenate([*(p.values for p in parts), self.sorted().values[-1:]])
        up_to = np.concatenate(
            [*(p.counts.cumsum() for p in parts), [self.counts.sum()]]
        )
        values, first = np.unique(values, return_index=True)
        return Tally(self.name, values, np.diff(up_to[first], prepend=0))

    def thinned(self) -> "Tally":
        if self.categorical or len(self.values) <= MAX_VALUES:
            return self
        if kind_of(self.values) == "labels":
            raise ValueError(
                f"{self.name!r} looks like an identifier or free text: it has more "
                f"than {MAX_VALUES} distinct values, such as {self.values[0]!r}. Use a "
                "column whose values repeat. If these are numbers that were read as "
                "text, convert them to get quantile bins."
            )
        tally = self.sorted()
        # A window's ends and its quantile may hold any number of rows. Were they to
        # set the step, the window might never shrink.
        step = np.partition(tally.counts, -3)[:-3].sum() / (MAX_VALUES // 2)
        up_to = np.cumsum(tally.counts)
        kept = np.diff(up_to // step, prepend=-1) > 0
        kept[-1] = True
        counts = np.diff(up_to[kept], prepend=0)
        return Tally(self.name, tally.values[kept], counts, error=self.error + step)
