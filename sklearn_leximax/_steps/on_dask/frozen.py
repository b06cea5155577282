"""The functions that the graphs of fitted estimators name.

An estimator that was fitted on Dask stores lazy arrays, and so its pickle stores their
task graphs. Those refer to `decide`, `draw`, `group_values` and `fills` by module and
name, together with their arguments, which are plain arrays and builtins.

These four are FROZEN. Keep their names, and what they return for the arguments that any
release has stored, for ever. They may learn to read new arguments. Graphs that are not
stored on an estimator may name anything.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._data.columns import Column
from ..._data.strata import hash_rows
from ..._data.tables import count_rows, take_rows
from ..._solver import MemoryPool, Policy
from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._equal_rows import choose_within
from ...rounding._independent import draw_independent
from ...rounding._srinivasan import pair_off
from ..groups.argument import Field
from ..groups.categories import Categories
from ..groups.crossing import cross_groups, encode
from ..groups.quotas import as_fills
from ..groups.sources import Source, read_source
from .chunks import unstable
from .pool import Chunk

RECORD = np.dtype([("marginal", np.float64), ("set", np.uint64)])
"""A row's marginal and, if that is fractional, its stratum: the hash of its values."""


def decide(
    chunk: Any,
    span: tuple[int, int],
    include: Any,
    exclude: Any,
    *,
    policy: tuple[Any, ...],
) -> np.ndarray:
    """Return the `RECORD` of each row of a chunk.

    ``span`` is the chunk's range of positions, ``include`` and ``exclude`` are as for
    `Chunk.read`, and ``policy`` has the fields of a `Policy`.
    """
    read, marginals_of = Chunk.read(chunk, span, include, exclude), Policy(*policy)
    records = np.zeros(read.values.shape[0], dtype=RECORD)
    for block in MemoryPool(read.values).blocks():
        with np.errstate(over="ignore"):  # an excluded row may be of any size
            records["marginal"][block.ids] = marginals = marginals_of(block.values)
        rows = np.flatnonzero((marginals > 0) & (marginals < 1))
        records["set"][block.ids[rows]] = hash_rows(take_rows(block.values, rows))
    records["marginal"][read.include], records["marginal"][read.exclude] = 1, 0
    if np.isnan(records["marginal"]).any():
        raise unstable(f"the chunk at row {span[0]} has a row that the fit never saw")
    return records


def draw(records: np.ndarray, start: int, seed: Ints, count: Ints | int | None) -> Ints:
    """Return the positions drawn from the chunk whose first row is at ``start``.

    ``count`` is what the driver allotted to the chunk: an array with the rows to draw
    from each stratum, or one number for the whole chunk, or None for an independent
    draw.
    """
    rng = np.random.default_rng(seed)
    if count is None:
        return start + draw_independent(records["marginal"], rng)
    rows, marginals, hashes, strata = open_rows(records)
    drawn = records["marginal"] >= 1
    if isinstance(count, int):
        pairing = pair_off(marginals, rng, strata)
        spare = count - np.count_nonzero(drawn) - len(pairing.chosen)
        if spare not in (0, pairing.survivor >= 0):
            raise unstable("a chunk's marginals have another sum")
        drawn[rows[pairing.rows(with_survivor=bool(spare))]] = True
    else:
        sizes = np.bincount(strata)
        if len(hashes) != len(count) or (sizes < count).any():
            raise unstable("a chunk has other rows")
        drawn[rows[choose_within(strata, sizes, count.astype(np.intp), rng)]] = True
    return start + np.flatnonzero(drawn)


def open_rows(records: np.ndarray) -> tuple[Ints, Floats, np.ndarray, Ints]:
    """Describe the rows whose marginals are neither 0 nor 1.

    Returns their positions, their marginals, the sorted hashes of their strata, and
    each row's stratum as a position among those hashes.
    """
    marginals = records["marginal"]
    rows = np.flatnonzero((marginals > 0) & (marginals < 1))
    hashes, strata = np.unique(records["set"][rows], return_inverse=True)
    return rows, marginals[rows], hashes, strata


def group_values(*chunks: Any, recipe: dict[str, Any]) -> Matrix:
    """Return what the rows of a chunk are worth to each group of the whole table.

    ``chunks`` has that chunk of every source. `write_recipe` says what the recipe
    holds. The example rows are crossed along with the chunk's own and then dropped, so
    that no group is left out for being empty in this chunk.
    """
    coded, strata = encode_chunks(chunks, recipe)
    values = cross(stack([recipe["examples"], coded]), recipe)
    values = values[recipe["examples"][0].shape[0] :]
    return values if strata is None else values[strata]


def fills(values: Matrix, *, quotas: Floats, widest: float) -> Matrix:
    """Return the part of each quota that each row of a chunk fills."""
    return as_fills(values, quotas, widest)


def write_recipe(
    sources: Sequence[Source],
    categories: Sequence[Categories],
    n_features: int,
    cross: str,
) -> dict[str, Any]:
    """Return what `group_values` needs, in builtins and arrays that any release opens.

    ``positions`` has None for a source that is a matrix. For any other it lists each
    column's position or, for a nested field, the position and the path. ``levels`` has
    the fields of each part's `Categories`. The caller adds ``examples``, the coded
    parts of a row of each group: see `on_dask.groups`.
    """
    positions = [
        None
        if source.is_matrix
        else [(at, path) if path else at for _, at, path in source.fields]
        for source in sources
    ]
    return {
        "positions": positions,
        "levels": list(map(tuple, categories)),
        "n_features": n_features,
        "cross": cross,
    }


def encode_chunks(
    chunks: Sequence[Any], recipe: dict[str, Any]
) -> tuple[list[Matrix], Ints | None]:
    """Read one chunk of every source, and code its parts as `encode` does."""
    categories = [Categories(*own) for own in recipe["levels"]]
    if not (n_rows := count_rows(chunks[0])):
        return [sp.csr_array((0, len(own.names))) for own in categories], None
    parts = [
        part if isinstance(part, Column) else sp.csr_array(part, dtype=float)
        for chunk, at in zip(chunks, recipe["positions"], strict=True)
        for part in read_source(chunk, at and list(map(_as_field, at)))
    ]
    return encode(parts, categories, n_rows)


def _as_field(stored: int | tuple[int, str]) -> Field:
    """Return the field for an entry of a recipe's ``positions``. It needs no name."""
    return Field("", *stored) if isinstance(stored, tuple) else Field("", stored)


def cross(coded: Sequence[Matrix], recipe: dict[str, Any]) -> Matrix:
    """Return the values of the groups that these coded rows belong to."""
    categories = [Categories(*own) for own in recipe["levels"]]
    return cross_groups(coded, categories, recipe["n_features"], recipe["cross"]).values


def stack(row_sets: Sequence[Sequence[Matrix]]) -> list[Matrix]:
    """Put several sets of coded rows one below the other, part by part."""
    return [sp.vstack(parts, format="csr") for parts in zip(*row_sets, strict=True)]


# New pickles name the path that the first ones did, which `_pickles` keeps importable.
for _stored in decide, draw, group_values, fills:
    _stored.__module__ = "sklearn_leximax._dask._frozen"
