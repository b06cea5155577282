"""Units: rows that are drawn together or not at all.

Each row takes the mean values of its unit. The rows of a unit are then equal, and get
equal marginals from a solver that knows nothing of units. A long unit is worth more but
costs as much more, and so has no advantage.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.columns import renumber
from ..._data.matrices import read_matrix, scale_columns
from ..._data.strata import merge_rows
from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._balanced import cube
from ...rounding._equal_rows import choose_within, expected_counts
from ...rounding._repaired import repair
from ..fit.request import Method
from ..groups import Grouping, read_named_column
from ..within import choose_by_features
from .caps import number_ids


def read_units(together: Any, X: Any, sensitive_features: Any) -> Ints | None:
    """Return each row's unit, numbered from 0."""
    if together is None:
        return None
    ids = number_ids(read_named_column("together", together, X, sensitive_features))
    return renumber(ids, ids.max() + 1)[1]


def sum_by_unit(units: Ints, values: Matrix, strata: Ints | None = None) -> Matrix:
    """Return each unit's total of the rows ``values[strata]``, or of ``values``."""
    at = np.arange(len(units)) if strata is None else strata
    shape = units.max() + 1, values.shape[0]
    return sparse.coo_array((np.ones(len(at)), (units, at)), shape).tocsr() @ values


def with_unit_means(grouping: Grouping, units: Ints) -> Grouping:
    totals = sum_by_unit(units, sparse.csr_array(grouping.values), grouping.strata)
    totals.data /= np.repeat(np.bincount(units), np.diff(totals.indptr))
    if 4 * totals.nnz > np.prod(totals.shape):  # which is then solved far faster
        totals = totals.toarray()
    means, strata = merge_rows(totals)
    return replace(grouping, values=means, strata=strata[units])


def draw_units(
    marginals: Floats,
    units: Ints,
    means: Grouping,
    row: Floats,
    X: Any,
    method: Method,
) -> Ints:
    """Return the rows of whole units. ``row`` is the most that a row gives each group.

    Units of one length and the same means make a *kind*. The cube method rounds the
    kinds' counts, and lets go of the number of rows last.
    """
    rounding, within, rng = method
    units = renumber(units, units.max() + 1)[1]
    lengths, strata = np.bincount(units), means.strata
    assert strata is not None
    member = np.empty(len(lengths), dtype=np.intp)
    member[units] = np.arange(len(units))
    p, width = marginals[member], lengths.max() + 1
    keys = (2 * strata[member].astype(np.int64) + (p > 0)) * width + lengths
    keys, kinds = np.unique(keys, return_inverse=True)
    sizes, counts, fractions = expected_counts(p, kinds)
    if rounding == "independent":
        counts = np.bincount(kinds, rng.random(len(p)) < p).astype(np.intp)
    else:
        length, expected = keys % width, counts + fractions
        totals = sparse.diags_array(1.0 * length) @ means.values[keys // width // 2]
        join = sparse.hstack if sparse.issparse(totals) else np.hstack
        # The smaller a column's total, the longer the cube method holds it.
        columns = read_matrix(join([totals, 1e-100 * length[:, None]]))
        counts = counts + (cube(fractions, columns, rng, held=counts) > rng.random())
        if rounding == "repaired":
            totals = scale_columns(sparse.csr_array(totals), 1 / row)
            counts = repair(totals, length, sizes, expected, counts, rng)
        if not counts.any():
            counts[rng.choice(len(counts), p=expected / expected.sum())] = 1
    if within == "random":
        chosen = choose_within(kinds, sizes, counts, rng)
    else:
        average = sparse.csr_array((1 / lengths[units], (units, np.arange(len(units)))))
        shares = (counts / sizes)[kinds]
        chosen = choose_by_features(within, shares, kinds, X, rng, average)
    drawn = np.zeros(len(lengths), dtype=bool)
    drawn[chosen] = True
    return np.flatnonzero(drawn[units])
