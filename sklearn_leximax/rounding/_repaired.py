"""Balanced rounding, and then swaps that mend what its landing missed.

With D the misses of the totals, putting row u in the place of row v changes the sum of
W D^2 by

    2 (u - v) . W D  +  (u - v)^2 . W,

so one matrix product prices all swaps between two shortlists. Where none pays, the
totals that are still off gain weight, and the best draw so far is kept. The swaps move
a few rows, so each row keeps its marginal only nearly.
"""

import numpy as np
from scipy import sparse

from .._data.matrices import as_dense, scale_columns
from .._utils.typing import Floats, Ints, Matrix
from ._balanced import cube
from ._equal_rows import choose_within, expected_counts

_SHORTLIST = 128
_PATIENCE = 40  # swaps that bring no better draw
_NOISE = 1e-6


def draw_repaired(
    p: Floats, values: Matrix, rng: np.random.Generator, strata: Ints
) -> Ints:
    """Return the sorted positions of a draw. The arguments are `draw_balanced`'s."""
    strata = strata.astype(np.intp, copy=False)
    sizes, whole, fractions = expected_counts(p, strata)
    counts = repaired_counts(values[: len(sizes)], sizes, whole + fractions, rng)
    return choose_within(strata, sizes, counts, rng)


def repaired_counts(
    values: Matrix, sizes: Ints, expected: Floats, rng: np.random.Generator
) -> Ints:
    """Return how many of its ``sizes[s]`` rows each stratum s gives."""
    values = in_rows(values)
    counts = expected.astype(np.intp)
    counts += cube(expected - counts, values, rng, held=counts) > 0.5
    return repair(values, np.ones(len(sizes)), sizes, expected, counts, rng)


def one_row(values: Matrix) -> Floats:
    """Return each column's largest value, or else 1: a miss of this much is one row."""
    largest = as_dense(values.max(axis=0)).ravel() if values.shape[0] else 0
    return np.where(largest > 0, largest, np.ones(values.shape[1]))


def in_rows(values: Matrix) -> Matrix:
    return scale_columns(sparse.csr_array(values, dtype=float), 1 / one_row(values))


def repair(
    values: Matrix,
    lengths: Floats,
    sizes: Ints,
    expected: Floats,
    counts: Ints,
    rng: np.random.Generator,
) -> Ints:
    """Return counts whose totals are within 1 of the expected ones, or else near.

    An item of stratum s is ``lengths[s]`` rows long. The draw's length stays less than
    the longest item away from its expectation.
    """
    # A last stratum of empty items lets an item come or go with none in return.
    values = sparse.vstack([values, sparse.csr_array((1, values.shape[1]))], "csr")
    lengths, expected = np.append(lengths, 0), np.append(expected, 1)
    fewest = np.where(expected >= np.append(sizes, 2), expected, 0)
    most, counts = np.append(sizes, 2) * (expected > 0), np.append(counts, 1)
    squares, weights = values.power(2), np.ones(values.shape[1])
    misses, surplus = (counts - expected) @ values, (counts - expected) @ lengths
    best, least, idle = counts.copy(), (np.inf, np.inf), 0
    while idle < _PATIENCE:
        score = np.abs(misses).max().round(6), (misses @ misses).round(6)
        idle += 1
        if score < least:
            best, least, idle = counts.copy(), score, 0
        if not (off := np.abs(misses) > 1 - _NOISE).any():
            break
        pull, drag = 2 * values @ (weights * misses), squares @ weights
        out = _shortlist(drag / 2 - pull, counts > fewest, counts, rng)
        into = _shortlist(drag / 2 + pull, counts < most, expected, rng)
        shared = as_dense(scale_columns(values[out], weights) @ values[into].T)
        changes = (drag - pull)[out, None] + (drag + pull)[into] - 2 * shared
        surpluses = surplus - lengths[out, None] + lengths[into]
        changes[np.abs(surpluses) > lengths.max() - 0.5] = np.inf
        i, j = np.unravel_index(changes.argmin(), changes.shape)
        if changes[i, j] > -_NOISE:
            weights[off] *= 1.5
            continue
        counts[out[i]] -= 1
        counts[into[j]] += 1
        counts[-1], surplus = 1, surpluses[i, j]
        misses += [-1, 1] @ values[[out[i], into[j]]]
    return best[:-1]


def _shortlist(
    losses: Floats, allowed: np.ndarray, odds: np.ndarray, rng: np.random.Generator
) -> Ints:
    """Return the strata of least loss, ties in random order, and the empty one."""
    at = np.flatnonzero(allowed[:-1])
    keys = losses[at] + _NOISE * np.log(rng.exponential(size=len(at)) / odds[at])
    if len(at) > _SHORTLIST:
        first = np.argpartition(keys, _SHORTLIST)[:_SHORTLIST]
        at, keys = at[first], keys[first]
    return np.append(at[np.argsort(keys)], len(losses) - 1)
