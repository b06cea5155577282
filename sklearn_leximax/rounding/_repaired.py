"""Balanced rounding, repaired by local search.

The cube method keeps every group's total at its expectation until its landing phase,
which can leave some totals a few rows off. Swaps between the drawn rows and the others
then bring each total to within one row, where they can (see `_swaps`). They move only a
few rows, but each row then keeps its marginal only approximately.
"""

import numpy as np
from scipy import sparse

from .._data.matrices import as_dense, scale_columns
from .._utils.typing import Floats, Ints, Matrix
from ._balanced import cube
from ._equal_rows import choose_within, expected_counts
from ._sizes import fit_sizes
from ._swaps import N_COPIES, Goal, even_out


def draw_repaired(
    p: Floats, values: Matrix, rng: np.random.Generator, strata: Ints
) -> Ints:
    """Return the sorted positions of a draw with the marginals ``p``.

    Row i has the values ``values[strata[i]]``, whose totals are to be kept.
    """
    strata = strata.astype(np.intp, copy=False)
    sizes, integers, fractions = expected_counts(p, strata)
    counts = repaired_counts(values[: len(sizes)], sizes, integers + fractions, rng)
    return choose_within(strata, sizes, counts, rng)


def repaired_counts(
    values: Matrix, sizes: Ints, expected: Floats, rng: np.random.Generator
) -> Ints:
    """Return how many of its ``sizes[s]`` rows each stratum s gives to a draw."""
    values = in_rows(values)
    counts = expected.astype(np.intp)
    counts += cube(expected - counts, values, rng, held=counts) > 0.5
    return repair(values, np.ones(len(sizes)), sizes, expected, counts, rng)


def one_row(values: Matrix) -> Floats:
    """Return the most that one row gives each group, or 1 if no row gives anything."""
    largest = as_dense(values.max(axis=0)).ravel() if values.shape[0] else 0
    return np.where(largest > 0, largest, np.ones(values.shape[1]))


def in_rows(values: Matrix) -> Matrix:
    """Scale the values so that a deviation of 1 is one row's worth, in every group."""
    return scale_columns(sparse.csr_array(values, dtype=float), 1 / one_row(values))


def repair(
    values: Matrix,
    lengths: Floats,
    sizes: Ints,
    expected: Floats,
    counts: Ints,
    rng: np.random.Generator,
    tolerance: float | None = None,
) -> Ints:
    """Return counts whose totals are within 1 of the expected ones, or else near.

    Stratum s has ``sizes[s]`` equal items, each ``lengths[s]`` rows long, and the draw
    holds ``counts[s]`` of them. Items of unequal length need a ``tolerance``: the
    draw's length then comes first, and is kept that near to its expectation.
    """
    values = sparse.hstack([values, sparse.csr_array(lengths[:, None])], "csr", float)
    # Items with a marginal of 1 may not leave. The others are offered in proportion
    # to their marginals, so that the swaps favour no unlikely item.
    leaving = np.minimum(counts, 2 * N_COPIES) * (expected < sizes)
    offered = np.minimum(rng.poisson(N_COPIES * expected), 2 * N_COPIES)
    entering = np.minimum(sizes - counts, offered)
    copies = np.append(leaving, entering)
    items = rng.permutation(np.repeat(np.arange(len(copies)), copies))
    folds, strata = np.divmod(items, len(sizes))  # fold 0 is the draw
    targets = np.array([leaving + expected - counts, entering + counts - expected])
    folds = even_out(values, strata, folds, Goal(targets := targets @ values), rng)
    if tolerance is not None:
        folds = fit_sizes(values[strata], folds, targets, rng, tolerance)
    return counts - leaving + np.bincount(strata[folds == 0], minlength=len(sizes))
