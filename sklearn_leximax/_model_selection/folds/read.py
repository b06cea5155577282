"""What a split must respect: the groups to mirror, and the units to keep whole.

Groups come as ``values, strata``: row ``i`` is worth ``values[strata[i]]`` to them.
A split costs nothing where a group is tiny, so unlike a sampler it refuses no target.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..._data.columns import MISSING, Column, kind_of, read_column, renumber
from ..._data.matrices import as_floats, entries_of, read_matrix, scale_columns
from ..._data.strata import merge_rows
from ..._data.tables import column_names, count_columns, count_rows, take_column
from ..._steps.groups import build_groups
from ..._steps.groups.categories import are_whole, cut_into_bins, needs_bins
from ..._steps.groups.crossing import intersect, stratify_codes
from ..._steps.groups.sources import given_target
from ..._utils.typing import Ints, Matrix

Groups: TypeAlias = tuple[Matrix, Ints]

MOSTLY = 0.75
"""Up to this share of ones, even ones and even sizes leave the zeros even enough."""


def read_named(stratify: Any, X: Any, y: Any, cross: str) -> Groups:
    """Return the groups of the columns, those of the target, and their intersections.

    All are needed, since misses add up: a class can be even in each sex, yet uneven.
    """
    if stratify is None:
        return read_data(y, count_rows(X), "y")
    columns, cells = _read_features(stratify, X, y)
    target, codes = _read_table(y, "y")
    features = [cells, columns] if cross == "all" else [columns]
    blocks, strata = _align([*features, *target, *codes], count_rows(X))
    if cross != "none":
        classes = blocks[len(features) :][: len(target)]
        blocks += [intersect(blocks[0], one)[0] for one in classes]
    return sparse.hstack(blocks, format="csr"), strata


def read_data(table: Any, n_rows: int, argument: str) -> Groups:
    """Return the groups of a column, of several, or of a multi-label matrix."""
    parts, codes = _read_table(table, argument)
    blocks, strata = _align(parts + codes, n_rows)
    return sparse.hstack(blocks or [sparse.csr_array((1, 1))], format="csr"), strata


def read_units(groups: Any) -> Ints:
    """Number the units from 0. A row whose id is missing is a unit of its own."""
    if count_columns(groups) not in (None, 1):
        raise ValueError(
            f"groups must hold one id for each row; got {count_columns(groups)} "
            "columns. Rows with one id stay together. Columns to mirror go in stratify."
        )
    column = read_column("groups", take_column(groups, 0))
    units, alone = column.codes.copy(), column.codes == MISSING
    units[alone] = len(column.values) + np.arange(np.count_nonzero(alone))
    return renumber(units, units.max() + 1)[1]


def _read_features(stratify: Any, X: Any, y: Any) -> tuple[Groups, Groups]:
    """Return the groups that a sampler would find, side by side and all crossed."""
    try:
        found = build_groups(
            given_target(stratify, y), X, None, None, cross="none", target_kind="either"
        )
    except (TypeError, ValueError) as error:
        if not str(error).startswith("groups "):
            raise
        # The sampler's message, but for the arguments that a splitter does not have.
        message = str(error).replace("groups", "stratify", 1)
        if "sensitive_features" in message:
            message = message.split(". Pass ")[0] + (
                ". Make the data a column of X or of y, or give a function (X, y) -> "
                "labels."
            )
        raise type(error)(message) from None
    values = as_floats(sparse.csr_array(found.values))
    if found.strata is not None:
        return (values, found.strata), _one_hot(found.strata)
    # A row is worth 1 at most, so that misses are counted in rows.
    scaled = merge_rows(scale_columns(values, 1 / values.max(axis=0).toarray().ravel()))
    return scaled, scaled


def _read_table(table: Any, argument: str) -> tuple[list[Groups], list[Groups]]:
    """Return the groups of each column, and apart those of numbers that may be codes.

    Whole numbers that seldom repeat are amounts or else rare classes: both are served.
    """
    if table is None:
        return [], []
    if (flags := _read_flags(table)) is not None:
        return [flags], []
    parts, codes = [], []
    n_columns = count_columns(table) or 1
    for j, name in enumerate(column_names(table) or [argument] * n_columns):
        column = read_column(str(name), take_column(table, j))
        if not _is_amount(column):
            parts.append(_one_hot(column.codes + 1))
            continue
        bins = cut_into_bins("", column.values, column.counts())
        parts.append(_one_hot(bins.code(column)))
        if kind_of(column.values) == "numbers" and are_whole(column.values):
            repeats = np.append(column.counts() > 1, False)[column.codes]
            codes.append(_one_hot((column.codes + 1) * repeats))
    return parts, codes


def _is_amount(column: Column) -> bool:
    return (
        not column.categorical
        and kind_of(column.values) != "labels"
        and needs_bins("either", column.values, column.counts())
    )


def _read_flags(table: Any) -> Groups | None:
    """Return the groups of a sparse matrix or of columns of 0 and 1, and else None.

    Where a column is mostly ones, its zeros are a group as well.
    """
    if (count_columns(table) or 1) == 1:
        return None
    try:
        matrix = read_matrix(table)
    except (TypeError, ValueError):
        return None
    entries = entries_of(matrix)
    are_flags = np.count_nonzero(entries) == np.count_nonzero(entries == 1)
    if not (are_flags or sparse.issparse(matrix)):
        return None
    flags, strata = merge_rows(as_floats(sparse.csr_array(matrix != 0)))
    common = np.flatnonzero(np.bincount(strata) @ flags > MOSTLY * len(strata))
    zeros = sparse.csr_array(1 - flags[:, common].toarray())
    return sparse.hstack([flags, zeros], format="csr"), strata


def _one_hot(codes: Ints) -> Groups:
    return sparse.eye_array(codes.max() + 1, format="csr"), codes


def _align(parts: Sequence[Groups], n_rows: int) -> tuple[list[Matrix], Ints]:
    """Return the values of all parts for one set of strata, and those strata."""
    sizes = [values.shape[0] for values, _ in parts]
    strata, at = stratify_codes([codes for _, codes in parts], sizes, n_rows)
    return [part[0][rows] for part, rows in zip(parts, at, strict=True)], strata
