"""What a selector keeps of the rows for its draws: strata, and a coarse sketch.

Srinivasan's rounding needs to know which rows are equal. A balanced draw needs the
values of the rows with fractional marginals, but eight bits of each group's largest
value are enough.
"""

import numpy as np
import scipy.sparse as sp

from ..._data.matrices import as_dense, scale_columns
from ..._data.strata import find_strata
from ..._solver import Block, MemoryPool
from ..._utils.typing import Floats, Ints, Matrix

_TINY = 1e-290  # the inverse of a smaller number may overflow
_DECIDED = 2  # stratum 0 is all rows that are out, and 1 all that are in


def stratify_and_sketch(values: Matrix, marginals: Floats) -> tuple[Ints, Matrix]:
    """Return a stratum for each row, and a sketch with a row for each stratum."""
    fractional = np.flatnonzero((marginals > 0) & (marginals < 1))
    examples, strata = find_strata(values, fractional)
    # Constraints can give equal rows unequal marginals, and no stratum may span those.
    shares = marginals[fractional]
    if not np.allclose(shares, marginals[examples][strata], rtol=1e-9, atol=0):
        pairs = np.column_stack([strata, shares])
        examples, strata = find_strata(pairs)
        examples = fractional[examples]
    codes = (marginals == 1).astype(np.min_scalar_type(-len(examples) - _DECIDED))
    codes[fractional] = strata + _DECIDED
    return codes, _sketch(MemoryPool(values, rows=examples), len(examples))


def read_sketch(sketch: Matrix, m: int) -> Matrix:
    """Return a sketch's rows, with one entry for each of the m groups."""
    return sketch if sketch.shape[1] == m else np.unpackbits(sketch, axis=1, count=m)


def _sketch(pool: MemoryPool, n: int) -> Matrix:
    """Store the rows in the smallest of three forms: bits, bytes or sparse bytes."""
    described = [_describe(block) for block in pool.blocks()]
    largest, flags, nonzeros = zip(*described, strict=True)
    factors = 255 / np.maximum(np.max(largest, axis=0), _TINY)
    m = len(factors)
    packed = all(flags) and m > 1
    # A sparse entry takes five bytes: one for its value and four for its column.
    sparse = 5 * sum(nonzeros) < n * m / (8 if packed else 1)

    def store(rows: Matrix) -> Matrix:
        if sparse:
            return sp.csr_array(rows).rint().astype(np.uint8)
        entries = np.rint(as_dense(rows)).astype(np.uint8)
        return np.packbits(entries, axis=1) if packed else entries

    parts = [store(np.zeros((_DECIDED, m)))]
    parts += [store(scale_columns(block.values, factors)) for block in pool.blocks()]
    return sp.vstack(parts) if sparse else np.vstack(parts)


def _describe(block: Block) -> tuple[Floats, bool, int]:
    """Return each group's largest value, whether all are 0 or 1, and how many not 0."""
    values = entries = block.values
    if sp.issparse(values):
        entries, largest = values.data, np.zeros(values.shape[1])
        np.maximum.at(largest, values.indices, entries)
    else:
        largest = values.max(axis=0, initial=0)
    nonzeros = int(np.count_nonzero(entries != 0))
    return largest, nonzeros == np.count_nonzero(entries == 1), nonzeros
