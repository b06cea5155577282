"""The groups that a split is stratified on.

They come as a pair ``values, strata``: row i has the values ``values[strata[i]]``, one
for each group. The columns are read by the code that the samplers use. But a tiny group
does a split no harm, so no target is refused here for having many or missing labels.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..._data.columns import kind_of, read_column
from ..._data.matrices import as_floats, entries_of, read_matrix, scale_columns
from ..._data.strata import merge_rows
from ..._data.tables import count_columns, count_rows, take_column
from ..._steps.groups import build_groups, given_target, read_multilabel
from ..._steps.groups.categories import are_integers, cut_into_bins, needs_bins
from ..._steps.groups.crossing import intersect, stratify_codes
from ..._utils.typing import Ints, Matrix

Groups: TypeAlias = tuple[Matrix, Ints]

MOSTLY = 0.75
"""If a label has more than this share of the rows, those without it are a group too.
For a rarer label, even sizes and an even label leave the other rows even enough."""


def read_named(stratify: Any, X: Any, y: Any, cross: str) -> Groups:
    """Return the groups of ``stratify``, those of the target, and their intersections.

    The intersections alone would not do, since their deviations add up: a class can be
    within one row of its share in each sex, and yet two rows off in all.
    """
    if stratify is None:
        return read_data({"y": y}, count_rows(X))
    groups = given_target(stratify, y)
    found = build_groups(
        groups, X, None, None, cross="none", target_kind="either", argument="stratify"
    )
    values = as_floats(sparse.csr_array(found.values))
    if found.strata is None:
        # Scale each group's largest value to 1, so that deviations count in rows.
        largest = values.max(axis=0).toarray().ravel()
        features = [merge_rows(scale_columns(values, 1 / largest))]
    else:
        cells = [_one_hot(found.strata)] if cross == "all" else []
        features = [*cells, (values, found.strata)]
    target, codes = _read_table(y, "y")
    blocks, strata = _align([*features, *target, *codes], count_rows(X))
    if cross != "none":
        classes = blocks[len(features) :][: len(target)]
        blocks += [intersect(blocks[0], one)[0] for one in classes]
    return sparse.hstack(blocks, format="csr"), strata


def read_data(tables: dict[str, Any], n_rows: int) -> Groups:
    """Return the groups of some named columns, tables or multi-label matrices."""
    found = [_read_table(table, name) for name, table in tables.items()]
    blocks, strata = _align([one for pair in found for one in chain(*pair)], n_rows)
    return sparse.hstack(blocks or [sparse.csr_array((1, 1))], format="csr"), strata


def _read_table(table: Any, name: str) -> tuple[list[Groups], list[Groups]]:
    """Return the groups of each column, and apart from them those of possible codes.

    Integers that seldom repeat may be amounts, or the codes of many rare classes. To
    serve both, they are cut into bins, and each value that repeats is a group as well.
    """
    if table is None:
        return [], []
    if (labels := _read_labels(table)) is not None:
        return [labels], []
    if (n_columns := count_columns(table) or 1) > 1:
        found = [_read_table(take_column(table, j), name) for j in range(n_columns)]
        parts, codes = zip(*found, strict=True)
        return [*chain(*parts)], [*chain(*codes)]
    column = read_column(name, take_column(table, 0))
    kind, counts = kind_of(column.values), column.counts()
    are_labels = column.categorical or kind == "labels"
    if are_labels or not needs_bins("either", column.values, counts):
        return [_one_hot(column.codes + 1)], []
    bins = _one_hot(cut_into_bins("", column.values, counts).code(column))
    if kind != "numbers" or not are_integers(column.values):
        return [bins], []
    repeats = np.append(counts > 1, False)[column.codes]
    return [bins], [_one_hot((column.codes + 1) * repeats)]


def _read_labels(table: Any) -> Groups | None:
    """Return the groups of a 0/1 matrix, a sparse one or a column of tags, or None."""
    is_matrix = (count_columns(table) or 1) > 1
    is_sparse = is_matrix and sparse.issparse(table)
    labels = read_multilabel(table.astype(bool) if is_sparse else table)
    # Columns with missing values are read one by one, where those make a group.
    if not labels or (is_matrix and np.isnan(entries_of(read_matrix(table)).sum())):
        return None
    flags, strata = merge_rows(labels.indicator)
    common = np.flatnonzero(np.bincount(strata) @ flags > MOSTLY * len(strata))
    others = [1 - flags[:, common].toarray()]
    others += [] if is_matrix else [flags.sum(axis=1)[:, None] == 0]  # without a tag
    return sparse.hstack([flags, sparse.csr_array(np.hstack(others))]), strata


def _one_hot(codes: Ints) -> Groups:
    """Make a group of each code."""
    return sparse.eye_array(codes.max() + 1, format="csr"), codes


def _align(parts: Sequence[Groups], n_rows: int) -> tuple[list[Matrix], Ints]:
    """Return the values of all parts for one common set of strata, and those strata."""
    sizes = [values.shape[0] for values, _ in parts]
    strata, at = stratify_codes([codes for _, codes in parts], sizes, n_rows)
    return [part[0][rows] for part, rows in zip(parts, at, strict=True)], strata
