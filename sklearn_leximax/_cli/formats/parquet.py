"""Parquet files, whose copies keep their types, index, metadata and compression."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..._data.fields import split_path, take_field
from ..._data.tables import take_rows
from ..._utils.typing import Ints
from ..names import listed
from .base import TableFile
from .values import from_json

BLOCK_BYTES = 2**23
"""How much is read at a time. Larger blocks are no faster."""
MOST_BLOCK_ROWS = 2**16
"""A bound for files whose stated size is misleading, since their values repeat."""
ROW_GROUP_BYTES = 2**26
"""Large enough to compress and scan well, and all that is held while writing."""
CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}  # Arrow reads one name, writes one


class _Geometry(pa.ExtensionType):
    """Arrow reads Parquet's geometries as plain bytes, unless this type is known."""

    def __init__(self, storage: pa.DataType, metadata: bytes) -> None:
        """Read the footer, which holds the schema and metadata, but keep no row."""
        self._metadata = metadata
        super().__init__(storage, "geoarrow.wkb")

    def __arrow_ext_serialize__(self) -> bytes:
        return self._metadata

    @classmethod
    def __arrow_ext_deserialize__(cls, storage: pa.DataType, metadata: bytes) -> Any:
        return cls(storage, metadata)


with suppress(pa.ArrowKeyError):  # geoarrow may have registered its own
    pa.register_extension_type(_Geometry(pa.binary(), b""))
# This makes pandas register its types for periods and intervals.
pa.array(pd.PeriodIndex([], freq="D"))


class ParquetPart(TableFile):
    """One Parquet file, alone or as a part of a folder.

    ``schema`` is that of the tables that `take` yields, and ``settings`` are the
    arguments with which a writer stores them as this file does.
    """

    format = "parquet"

    def __init__(self, name: str, path: str, is_alone: bool) -> None:
        """Read the footer, which holds the schema and metadata, but keep no row."""
        super().__init__(name, path)
        self._int96_unit = "us"
        with self._open() as file:
            about, leaves = file.metadata, list(file.schema)
        int96 = [leaf.path for leaf in leaves if leaf.physical_type == "INT96"]
        self._int96_unit = self._find_int96_unit(int96)
        with self._open() as file:
            # Arrow's own copy of the metadata lacks whatever was added after the rows.
            metadata = (about.metadata or {}) | (file.schema_arrow.metadata or {})
            metadata.pop(b"ARROW:schema", None)
            schema = file.schema_arrow
        self._index = _store_index(metadata, schema.names, about.num_rows, is_alone)
        for index_name in self._index:
            schema = schema.append(pa.field(index_name, pa.int64()))
        self.schema = schema.with_metadata(metadata) if metadata else schema
        self.fields = _fields_of(schema)

        has_int64_times = any(one.logical_type.type == "TIMESTAMP" for one in leaves)
        self.settings: dict[str, Any] = {
            "use_deprecated_int96_timestamps": bool(int96) and not has_int64_times
        }
        if about.num_row_groups and leaves:
            codec = about.row_group(0).column(0).compression
            self.settings["compression"] = CODECS.get(codec, codec)

    def read(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield these fields. The other columns, and their pages, are never read."""
        stored = {split_path(name, self.fields)[0] for name in names}
        for _, table in self._blocks(list(stored.difference(self._index))):
            yield pa.table({name: _column(table, name) for name in names})

    def take(self, rows: Ints) -> Iterator[pa.Table]:
        """Yield all the columns of these sorted rows."""
        for start, table in self._blocks(None, rows):
            low, high = np.searchsorted(rows, [start, start + len(table)])
            if low < high:
                yield take_rows(table, rows[low:high] - start)

    def _blocks(
        self, names: list[str] | None, rows: Ints | None = None
    ) -> Iterator[tuple[int, pa.Table]]:
        """Yield the number of each block's first row, and these columns or all of them.

        Row groups that hold none of the sorted ``rows`` are not read.
        """
        with self._open() as file:
            stop = 0
            for at in range(file.num_row_groups):
                group = file.metadata.row_group(at)
                start, stop = stop, stop + group.num_rows
                self.share_read = start / max(file.metadata.num_rows, 1)
                if rows is not None and not np.ptp(rows.searchsorted([start, stop])):
                    continue
                size = BLOCK_BYTES * group.num_rows // (group.total_byte_size + 1)
                size = min(size + 1, MOST_BLOCK_ROWS)
                for batch in file.iter_batches(size, [at], names):
                    table = pa.Table.from_batches([batch])
                    for name, (first, step) in self._index.items():
                        labels = first + step * np.arange(start, start + len(batch))
                        table = table.append_column(name, [labels])
                    yield start, table
                    start += len(batch)
        self.share_read = 1.0

    def _find_int96_unit(self, columns: list[str]) -> str:
        """Choose the unit in which to read the old timestamps of Spark and Hive.

        They hold any year to the nanosecond. Arrow's nanoseconds wrap around outside
        the years 1677 to 2262, so microseconds are used unless they lose digits.
        """
        lossy: dict[str, str] = {}  # a column that each unit would change
        for column in columns:
            with self._open("us") as coarse_file, self._open("ns") as fine_file:
                for at in range(fine_file.num_row_groups):
                    coarse = coarse_file.read_row_group(at, [column])
                    fine = fine_file.read_row_group(at, [column])
                    if not coarse.cast(fine.schema, safe=False).equals(fine):
                        lossy["us"] = column
                    try:
                        coarse.cast(fine.schema)
                    except pa.ArrowInvalid:
                        lossy["ns"] = column
        if len(lossy) == 2:
            raise ValueError(
                f"{self.name} has nanoseconds in {lossy['us']!r} and years outside "
                f"1677 to 2262 in {lossy['ns']!r}, and Arrow cannot hold both. Save "
                "the file with timestamps in microseconds."
            )
        return "ns" if "us" in lossy else "us"

    @contextmanager
    def _open(self, int96_unit: str | None = None) -> Iterator[parquet.ParquetFile]:
        """Open the file so that it is read as needed, and explain any damage."""
        try:
            with (
                open(self.path, "rb") as file,
                parquet.ParquetFile(
                    file,
                    buffer_size=2**20,
                    pre_buffer=False,
                    coerce_int96_timestamp_unit=int96_unit or self._int96_unit,
                ) as opened,
            ):
                yield opened
        except (pa.ArrowException, OSError, UnicodeError) as error:
            if "more than 64 bits" in str(error):  # Arrow has no class for this error
                raise ValueError(
                    f"{self.name} has 128-bit integers, which Arrow cannot read. Cast "
                    f"{listed(_wide_columns(self.path))} to Int64, Decimal or String."
                ) from error
            raise ValueError(
                f"{self.name} cannot be read as Parquet: {error}"
            ) from error


def _wide_columns(path: str) -> list[str]:
    """Name the columns that may hold polars' 128-bit integers: those of 16 plain bytes.

    Arrow refuses the schema that polars stores in the footer, and names no column. So
    it is given a copy of the footer in which that schema has another key.
    """
    with pa.memory_map(path) as file:
        length = int.from_bytes(file.read_at(4, file.size() - 8), "little") + 8
        footer = file.read_at(length, file.size() - length)
    footer = b"PAR1" + footer.replace(b"ARROW:schema", b"ARROW:hidden")
    return [
        repr(leaf.path)
        for leaf in parquet.read_metadata(pa.BufferReader(footer)).schema
        if leaf.length == 16 and leaf.logical_type.type == "NONE"
    ]


def write_parquet(tables: Iterable[pa.Table], file: BinaryIO, **settings: Any) -> None:
    """Write one or more tables of one schema, gathered into large row groups."""
    tables = iter(tables)
    waiting = [next(tables)]
    size = waiting[0].get_total_buffer_size()
    with parquet.ParquetWriter(file, waiting[0].schema, **settings) as writer:
        for table in tables:
            if size >= ROW_GROUP_BYTES:
                _write(writer, pa.concat_tables(waiting))
                waiting, size = [], 0
            waiting.append(table)
            size += table.get_total_buffer_size()
        _write(writer, pa.concat_tables(waiting))


def _write(writer: parquet.ParquetWriter, table: pa.Table) -> None:
    """Write a row group. If Arrow cannot, find the column at fault and name it."""
    try:
        writer.write_table(table)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        for at, name in enumerate(table.column_names):
            try:
                parquet.write_table(table.select([at]), pa.MockOutputStream())
            except pa.ArrowException as error:
                raise ValueError(
                    f"Arrow cannot write the column {name!r} as Parquet ({error}). "
                    "Write the rows as .jsonl."
                ) from error
        raise


def _store_index(
    metadata: dict[bytes, bytes], names: list[str], n_rows: int, is_alone: bool
) -> dict[str, tuple[int, int]]:
    """Make pandas' ``metadata`` describe an index of evenly spaced ids as a column.

    pandas stores such an index as a range, which no subset of the rows fits. Returns
    the new column's name, first id and step. An index that only numbers the rows of
    its file, or of its folder, stays as it is.
    """
    try:
        about = json.loads(metadata[b"pandas"])
        (index,) = about["index_columns"]
        label, ids = index["name"], range(index["start"], index["stop"], index["step"])
    except (KeyError, TypeError, ValueError):  # there is no such index
        return {}
    if len(ids) != n_rows or (label is None and (ids == range(n_rows) or not is_alone)):
        return {}
    name = "__index_level_0__" if label is None or str(label) in names else str(label)
    about["index_columns"] = [name]
    types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
    about["columns"].append({"name": label, "field_name": name} | types)
    metadata[b"pandas"] = json.dumps(about).encode()
    return {name: (ids.start, ids.step)}


def _fields_of(fields: Iterable[pa.Field], prefix: str = "") -> dict[str, bool]:
    """Name the columns and their nested fields, and tell which of them are records."""
    found = {}
    for field in fields:
        found[name := prefix + field.name] = pa.types.is_struct(field.type)
        if found[name]:
            found |= _fields_of(field.type, f"{name}.")
    return found


def _column(table: pa.Table, name: str) -> Any:
    """Return a column, or the nested field that a dotted name leads to.

    A field inside lists or maps arrives as Python values, and is made Arrow again.
    """
    column, path = split_path(name, table.column_names)
    values = take_field(table, table.column_names.index(column), path)
    return values if hasattr(values, "type") else from_json(list(values))
