"""From coded columns to named groups.

Each column, and each matrix of values, is one *part*: a matrix with a column for each
of its categories. Crossing two parts makes a group of each pair of categories that
share a row, and a row is worth the product of its two values to that group.

If all parts are plain columns, most rows repeat. Rows with the same categories then
form a *stratum*, and the matrices have a row for each stratum only. So a million rows
of ten sites and two classes are crossed as twenty.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._data.columns import Column, renumber
from ..._utils.typing import Ints, Matrix
from .categories import Categories
from .target import without_nan


@dataclass(frozen=True)
class Grouping:
    """Row ``i`` is worth ``values[strata[i]]`` to the groups called ``names``.

    ``strata`` is None when ``values`` has a row for each row of the table, as it always
    has on Dask.

    The other fields say where the groups came from. Part j has the ``categories[j]``.
    Group g has the category ``codes[g, j]`` of each part that it is made of, and -1 for
    the others. The first ``n_features`` parts are features, and the rest targets.
    """

    values: Matrix
    strata: Ints | None
    names: np.ndarray
    codes: Ints
    categories: Sequence[Categories] = ()
    n_features: int = 0

    @property
    def n_rows(self) -> int:
        return self.values.shape[0] if self.strata is None else len(self.strata)

    def take(self, rows: Ints) -> Self:
        """Return the groups of these rows alone, which must lie in memory."""
        if self.strata is None:
            return replace(self, values=self.values[rows])
        used, strata = renumber(self.strata[rows], self.values.shape[0])
        return replace(self, values=self.values[used], strata=strata)

    @property
    def is_multilabel(self) -> bool:
        """Whether the target is an indicator matrix, or a column of tags."""
        targets = self.categories[self.n_features :]
        return len(targets) == 1 and (targets[0].values is None or targets[0].has_tags)

    @property
    def parents(self) -> Ints | None:
        """The number of each group's *parent*, if each is one class of its parent.

        "sex=F" is the parent of "sex=F & y=1". This is None unless the target is one
        column of classes, and all groups are crossed with it.
        """
        targets = self.categories[self.n_features :]
        has_classes = len(targets) == 1 and not (
            targets[0].binned or self.is_multilabel
        )
        if not has_classes or (self.codes[:, -1] < 0).any():
            return None
        return np.unique(self.codes[:, :-1], axis=0, return_inverse=True)[1].ravel()


class _Groups(NamedTuple):
    """Some of the groups, with the fields of a `Grouping`."""

    values: Matrix
    names: list[str]
    codes: Ints


def encode(
    parts: Sequence[Column | Matrix], categories: Sequence[Categories], n_rows: int
) -> tuple[list[Matrix], Ints | None]:
    """Return a matrix for each part, and each row's stratum if all are plain columns.

    The matrices then have a row for each stratum, and otherwise one for each row.
    """
    coded = [
        own.mark_tags(part) if own.has_tags else part
        for part, own in zip(parts, categories, strict=True)
    ]
    at = [j for j, part in enumerate(coded) if isinstance(part, Column)]
    codes = [categories[j].code(coded[j]) for j in at]
    sizes, strata = [len(categories[j].names) for j in at], None
    if len(at) == len(parts):
        strata, codes = stratify_codes(codes, sizes, n_rows)
    for j, own, size in zip(at, codes, sizes, strict=True):
        entries = np.ones(len(own)), own, np.arange(len(own) + 1)
        coded[j] = sparse.csr_array(entries, shape=(len(own), size))
    return coded, strata


def stratify_codes(
    codes: Sequence[Ints], sizes: Sequence[int], n_rows: int
) -> tuple[Ints, list[Ints]]:
    """Number the distinct tuples of codes, where ``codes[j]`` is below ``sizes[j]``.

    Returns each row's stratum and, for each column, each stratum's code.
    """
    # A row's codes are the digits of its key, in which each column has its own base.
    keys: Ints = np.zeros(n_rows, dtype=np.int64)
    bound = 1
    for column, size in zip(codes, sizes, strict=True):
        if bound * size > 4 * n_rows:  # stay small enough to renumber without a sort
            used, keys = renumber(keys, bound)
            bound = len(used)
        keys *= size
        keys += column
        bound *= size
    used, strata = renumber(keys, bound)
    example_row = np.empty(len(used), dtype=np.intp)
    example_row[strata] = np.arange(n_rows)
    return strata, [column[example_row] for column in codes]


def cross_groups(
    coded: Sequence[Matrix],
    categories: Sequence[Categories],
    n_features: int,
    cross: str,
) -> Grouping:
    """Return the groups that ``cross`` makes of these parts, without the empty ones.

    The first ``n_features`` parts are features, and the rest targets.
    """
    if not coded:
        everyone = np.array(["all rows"], dtype=object)
        return Grouping(np.ones((1, 1)), None, everyone, np.empty((1, 0), dtype=int))
    blocks = []
    for j, (one, own) in enumerate(zip(coded, categories, strict=True)):
        names = own.names
        if j >= n_features and own.values is None:
            one = without_nan(one)
        elif j >= n_features and not own.has_tags:
            one, names = one[:, :-1], names[:-1]  # a row without a target has no class
        codes: Ints = np.full((len(names), len(coded)), -1, dtype=np.int32)
        codes[:, j] = range(len(codes))
        blocks.append(_Groups(one, names, codes))
    features, targets = blocks[:n_features], blocks[n_features:]
    if cross == "all":
        blocks = [reduce(_intersect, features + targets)]
    elif cross == "target" and features and targets:
        blocks = [_intersect(one, target) for one in features for target in targets]

    names = [name for block in blocks for name in block.names]
    values = blocks[0].values
    if len(blocks) > 1:
        parts = [sparse.csr_array(block.values) for block in blocks]
        values = sparse.hstack(parts, format="csr")
    filled = np.flatnonzero(values.sum(axis=0))
    if len(filled) < len(names):
        values, names = values[:, filled], [names[group] for group in filled]
    codes = np.vstack([block.codes for block in blocks])[filled]
    distinct = np.array(_tell_apart(names), dtype=object)
    return Grouping(values, None, distinct, codes, categories, n_features)


def _intersect(left: _Groups, right: _Groups) -> _Groups:
    """Make a group of each pair of groups that share a row."""
    values, firsts, seconds = intersect(left.values, right.values)
    pairs = zip(firsts, seconds, strict=True)
    names = [f"{left.names[i]} & {right.names[j]}" for i, j in pairs]
    return _Groups(values, names, np.maximum(left.codes[firsts], right.codes[seconds]))


def intersect(left: Matrix, right: Matrix) -> tuple[Matrix, Ints, Ints]:
    """Multiply each column of ``left`` by each of ``right`` with which it shares a row.

    Returns the products as a matrix, and for each product its column in ``left`` and in
    ``right``. The time grows with the nonzero entries, not with the number of pairs.
    """
    a, b = sparse.csr_array(left), sparse.csr_array(right)
    a_per_row, b_per_row = np.diff(a.indptr), np.diff(b.indptr)
    # Each entry of a meets the run of entries that b has in the same row.
    run_lengths = np.repeat(b_per_row, a_per_row).astype(np.int64)
    run_starts = np.repeat(b.indptr[:-1], a_per_row)
    in_a = np.repeat(np.arange(a.nnz), run_lengths)
    offsets = run_starts - (np.cumsum(run_lengths) - run_lengths)
    in_b = np.arange(len(in_a)) + offsets[in_a]

    width = b.shape[1]
    keys = a.indices[in_a].astype(np.int64) * width + b.indices[in_b]
    pairs, groups = renumber(keys, a.shape[1] * width)
    indptr = np.append(0, np.cumsum(a_per_row.astype(np.int64) * b_per_row))
    entries = (a.data[in_a] * b.data[in_b], groups, indptr)
    values = sparse.csr_array(entries, shape=(a.shape[0], len(pairs)))
    return values, pairs // width, pairs % width


def _tell_apart(names: list[str]) -> list[str]:
    """Make names distinct by adding " (2)", " (3)" and so on to their repeats."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct
