"""The stored columns of a Hugging Face ``datasets.Dataset``.

A Dataset is an Arrow table, usually mapped from disk, with two things on top. Its
*features* say how to decode a stored value: bytes into an image, an integer into the
name of a class. And after ``shuffle``, ``filter`` or ``select``, a list of indices says
which of the stored rows it shows, in which order.

We read the Arrow table and apply the indices ourselves. So a column that nobody names
is never touched, nothing is decoded, and no format or transform is run.

``dataset["label"]`` is a ``datasets.Column``, a lazy reference to a column or, as in
``dataset["meta"]["source"]``, to a field inside one. The functions here take either a
Dataset with the position of a column, or such a Column.
"""

from array import array
from functools import reduce
from operator import getitem
from typing import Any

from .._utils.typing import Ints


def _locate(table: Any, position: int) -> tuple[Any, list[str]]:
    """Return the Dataset, and the names that lead from it to the column."""
    if not hasattr(table, "source"):
        return table, [table.column_names[position]]
    names: list[str] = []
    while hasattr(table, "source"):
        table, names = table.source, [table.column_name, *names]
    return table, names


def stored_column(table: Any, position: int) -> tuple[Any, Ints | None]:
    """Return a column as it is stored, and the rows of it that the Dataset shows.

    The rows are None if it shows them all, in order.
    """
    import pyarrow.compute as pc

    dataset, (name, *inner) = _locate(table, position)
    # The indices have no public name. The public way to apply them slices one row at a
    # time, which takes seconds for a million rows where this takes milliseconds. So it
    # serves only if a later release of `datasets` keeps its indices elsewhere.
    try:
        indices = dataset._indices  # noqa: SLF001
        rows = None if indices is None else indices.column(0).cast("int64").to_numpy()
        column = dataset.data.column(name)
    except AttributeError:
        rows, column = None, dataset.select_columns(name).with_format("arrow")[:][name]
    return reduce(pc.struct_field, inner, column), rows


def feature_of(table: Any, position: int) -> Any:
    """Return the feature that describes a column, such as a ``ClassLabel``."""
    dataset, names = _locate(table, position)
    return reduce(getitem, names, dataset.features)


def select(table: Any, rows: Ints) -> Any:
    """Return these rows of a Dataset or a Column. No data is read or copied."""
    if hasattr(table, "source"):
        return type(table)(select(table.source, rows), table.column_name)
    # `select` hashes the rows for its cache and then loops over them. Looping is slow
    # for a numpy array and hashing for a list. Python's own array is quick at both.
    return table.select(array("q", rows.astype("int64").tobytes()))
