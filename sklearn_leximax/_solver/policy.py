"""The solver's answer: a function from a row's values to its marginal.

A pool may be too large for a marginal of each row to be held. A `Policy` is a few short
vectors instead, and can be applied to any block of rows, wherever that is kept.

Estimators fitted on Dask store its fields in their pickles. So the fields' order and
meaning must never change.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._data.matrices import as_floats
from .._data.strata import Hashes, hash_rows
from .._data.tables import take_rows
from .._utils.typing import Floats, Matrix


@dataclass(frozen=True)
class Policy:
    """Three steps, each of which decides rows that the one before left open.

    1. Each threshold comes from one LP. It holds duals (see `Block`) and then a width.
       A row that scores above the width gets 1, one that scores below minus the width
       gets 0, and the others tie and go on to the next threshold.
    2. If the tied rows were few, they are listed. A row whose hash is in the sorted
       ``hashes`` gets its entry in ``marginals``.
    3. Otherwise each gets ``min(1, exp(score))`` under the duals ``exponent``, which is
       the form that the marginals of largest entropy have.
    """

    thresholds: tuple[Floats, ...] = ()
    hashes: Hashes = field(default_factory=lambda: np.empty(0, dtype=np.uint64))
    marginals: Floats = field(default_factory=lambda: np.empty(0))
    exponent: Floats | None = None

    def with_threshold(self, duals: Floats, width: float) -> "Policy":
        """Decide the open rows whose score is farther than ``width`` from zero."""
        return replace(self, thresholds=(*self.thresholds, np.append(duals, width)))

    def with_table(self, values: Matrix, marginals: Floats) -> "Policy":
        """Give the open rows, which are these distinct ones, these marginals."""
        hashes = hash_rows(values)
        order = np.argsort(hashes)
        return replace(self, hashes=hashes[order], marginals=marginals[order])

    def with_constant(self, m: int, taken: float) -> "Policy":
        """Take every open row, or none if ``taken`` is 0. There are m groups."""
        return replace(self, exponent=np.append(np.zeros(m), 0 if taken else -np.inf))

    def __call__(self, values: Matrix) -> Floats:
        """Return each row's marginal; NaN for one that no step decides."""
        values = as_floats(values)
        marginals = np.full(values.shape[0], np.nan)
        rows: slice | np.ndarray = slice(None)
        for threshold in self.thresholds:
            scores = values @ threshold[:-2] + threshold[-2]
            marginals[rows] = scores > 0
            tied = np.flatnonzero(np.abs(scores) <= threshold[-1])
            rows = tied if isinstance(rows, slice) else rows[tied]
            values = take_rows(values, tied)
        if len(self.hashes):
            hashes = hash_rows(values)
            at = np.searchsorted(self.hashes, hashes) % len(self.hashes)
            marginals[rows] = np.where(
                self.hashes[at] == hashes, self.marginals[at], np.nan
            )
        elif self.exponent is not None:
            scores = values @ self.exponent[:-1] + self.exponent[-1]
            marginals[rows] = np.exp(np.minimum(scores, 0))
        return marginals
