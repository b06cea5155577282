"""Finding the strata of a matrix: its sets of equal rows.

Equal rows get equal marginals, so the solver needs only one row of each stratum and its
count. A million rows of group memberships often come down to a few hundred.

``np.unique(axis=0)`` would sort whole rows, and takes no sparse matrix. We hash each
row to 64 bits, sort the hashes, and then compare each row with one example of its hash.

The hashes are stored in pickles of fitted estimators, so they must never change.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._utils.typing import Ints, Mask, Matrix
from .matrices import as_floats, block_rows
from .tables import take_rows

Hashes = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
_HALF = np.uint64(32)  # a shift by this mixes the high bits into the low ones
_PROBE_ROWS = 4096  # the sample of `repeats_often`


def scramble(numbers: Ints) -> Hashes:
    """Return 64 well-mixed bits for each integer: random-looking, but with no seed."""
    bits = numbers.astype(np.uint64) + _ODD
    for _ in range(2):
        bits ^= bits >> _HALF
        bits *= _ODD
    return bits ^ (bits >> _HALF)


def hash_rows(values: Matrix) -> Hashes:
    """Return 64 bits for each row, which are the same whether it is dense or sparse.

    A row's hash is the sum of the hashes of its entries, each mixed with a key for its
    column. A zero adds nothing.
    """
    keys = scramble(np.arange(values.shape[1])) | np.uint64(1)
    if sp.issparse(values):
        running = np.zeros(values.nnz + 1, dtype=np.uint64)
        np.cumsum(_hash_entries(values.data, keys[values.indices]), out=running[1:])
        return np.diff(running[values.indptr])
    return np.einsum("ij->i", _hash_entries(values, keys))  # faster than sum(axis=1)


def _hash_entries(entries: Matrix, keys: Hashes) -> Hashes:
    """Mix the 64 bits of each entry with the key of its column."""
    # Adding zero turns -0.0 into 0.0, which hashes to 0 as an unstored entry does.
    bits = np.add(entries, 0.0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> _HALF
    bits *= keys
    bits ^= bits >> _HALF
    return bits


def find_strata(values: Matrix, rows: Ints | None = None) -> tuple[Ints, Ints]:
    """Number the distinct rows of ``values``, or of those at ``rows``.

    Returns the position in ``values`` of one row of each stratum, and each row's
    stratum.
    """
    step = block_rows(values)
    at = np.arange(values.shape[0]) if rows is None else rows
    pieces = [slice(start, start + step) for start in range(0, max(len(at), 1), step)]

    def read(piece: slice) -> Matrix:
        return values[piece] if rows is None else take_rows(values, at[piece])

    hashes = [hash_rows(read(piece)) for piece in pieces]
    ordered = np.sort(np.concatenate(hashes))
    first = np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]
    if first.all():
        return at, np.arange(len(at))
    # Block by block, since an indirect sort of all the rows would outgrow the cache.
    distinct, strata = ordered[first], np.empty(len(at), dtype=np.intp)
    for piece, part in zip(pieces, hashes, strict=True):
        found, places = np.unique(part, return_inverse=True)
        strata[piece] = np.searchsorted(distinct, found)[places]
    examples = np.empty(len(distinct), dtype=np.intp)
    examples[strata] = at
    # Two unequal rows may have one hash. A row that differs from its stratum's example
    # therefore gets a stratum of its own.
    differ = [
        _differ(read(piece), take_rows(values, examples[strata[piece]]))
        for piece in pieces
    ]
    apart = np.flatnonzero(np.concatenate(differ))
    strata[apart] = len(examples) + np.arange(len(apart))
    examples = np.append(examples, at[apart])
    return examples, strata


def _differ(first: Matrix, second: Matrix) -> Mask:
    """Mark the rows in which two matrices of one shape differ."""
    unequal = first != second
    if sp.issparse(unequal):
        return np.diff(unequal.indptr) > 0
    return unequal.any(axis=1)


def merge_rows(values: Matrix) -> tuple[Matrix, Ints]:
    """Return the distinct rows, and for each row its position among them."""
    examples, strata = find_strata(values)
    return take_rows(values, examples), strata


def repeats_often(values: Matrix) -> bool:
    """Guess from a sample of rows whether merging would pay. Only speed depends on it.

    Merging costs about as much as a few passes of the solver. If even 1% of a few
    thousand rows repeat among themselves, the strata are at most some hundred thousand,
    however many the rows.
    """
    n = values.shape[0]
    if n > _PROBE_ROWS:
        rows = np.unique(scramble(np.arange(_PROBE_ROWS)) % np.uint64(n))
        values = take_rows(values, rows.astype(np.intp))
    hashes = np.sort(hash_rows(as_floats(values)))
    return int(np.count_nonzero(hashes[1:] == hashes[:-1])) > len(hashes) / 100
