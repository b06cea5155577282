"""Chosen rows, written in any format.

Text that stays in its format is copied line by line, so not a byte of it changes. All
else is read into typed Arrow tables and written from those; see `values`.
"""

import gzip
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._utils.typing import Floats, Ints
from ..._utils.warn import warn
from ..terminal import name_of, progress
from .base import format_of
from .delimited import BLOCK_ROWS
from .inputs import InputFiles
from .parquet import write_parquet
from .values import NoTextError, as_python, as_text, dump_json, from_json, from_text

SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
"""The key under which Spark keeps its own list of a file's columns."""


def write_rows(
    source: InputFiles,
    outputs: Mapping[str, Ints],
    files: Mapping[str, BinaryIO],
    labels: list[str],
    added: Mapping[str, Floats],
) -> None:
    """Write each path's sorted rows to its file, in the format that the path names.

    Text gets the types that suit the rows of all the outputs, so that the sides of a
    split have one schema. The columns in ``labels`` stay text. ``added`` holds any new
    columns of a single output.
    """
    among, first = np.sort(np.concatenate(list(outputs.values()))), source.files[0]
    for path, rows in outputs.items():
        format = format_of(path) or source.format
        is_typed = format in ("parquet", "jsonl")
        # These are generators, so the rows are read only as they are written.
        tables = _typed_tables(source, rows, among, labels if is_typed else None)
        partitions = source.partitions_of(source.file_of(rows))
        tables = _with_columns(tables, {**partitions, **added})
        with progress(f"Writing {name_of(path)}", source.share_read):
            if format == "parquet":
                write_parquet(tables, files[path], **getattr(first, "settings", {}))
            elif is_copy(source, path):
                _write_text(_copied(source, rows, added), path, files[path], first)
            elif format == "jsonl":
                _write_text(_json_lines(tables), path, files[path], None)
            else:
                texts = _csv(tables, "\t" if format == "tsv" else ",", source.header)
                _write_text(texts, path, files[path], source.separator and first)


def is_copy(source: InputFiles, path: str) -> bool:
    """Tell whether an output can be written by copying the input's lines.

    That needs text files that all have one layout, an output of the same format, and no
    partition columns to add.
    """
    if source.format == "parquet" or source.partitions.num_columns:
        return False
    # The last lets a .csv file that has tabs keep them.
    formats = None, source.format, source.separator and format_of(source.files[0].name)
    return format_of(path) in formats and len({f.layout for f in source.files}) == 1


def _write_text(texts: Iterable[str], path: str, file: Any, like: Any) -> None:
    """Write text in the encoding of the input file ``like``, or else in UTF-8."""
    encoding, mark = (like.encoding, like.mark) if like else ("utf-8", "")
    is_zipped = path.lower().endswith(".gz")  # with no name or time, so reruns agree
    with gzip.GzipFile("", "wb", 6, file, 0) if is_zipped else nullcontext(file) as to:
        to.writelines(text.encode(encoding) for text in chain([mark], texts))


def _copied(source: InputFiles, rows: Ints, added: Mapping[str, Any]) -> Iterator[str]:
    """Yield the header, if there is one, and the text of each row."""
    if source.separator:
        yield source.files[0].header_text(added)
    texts = (text for file, own in source.by_file(rows) for text in file.copy(own))
    for at, text in enumerate(texts):
        for name, values in added.items():
            text = source.files[0].extended(text, name, str(values[at]))
        yield text


def _typed_tables(
    source: InputFiles, rows: Ints, among: Ints, labels: list[str] | None
) -> Iterator[pa.Table]:
    """Yield the rows as tables of one schema. Without ``labels``, CSV cells stay text.

    Parquet has types already, so it passes through a block at a time. The rows of a
    text file are held together, since any of them may change a column's type.
    """
    if source.format == "parquet":
        yield from _parquet_tables(source, rows)
        return
    taken = [one for file, own in source.by_file(among) for one in file.take(own)]
    if source.format == "jsonl":
        columns = {
            key: from_json([row.get(key) for row in taken], partial(_report_mixed, key))
            for key in {key: None for file in source.files for key in file.keys}
        }
    else:
        table = pa.concat_tables(taken, promote_options="default")
        decimal = source.files[0].options.decimal or source.default_decimal
        as_written = table.column_names if labels is None else labels
        columns = {
            name: own if name in as_written else from_text(name, own, decimal)
            for name, own in zip(table.column_names, table.columns, strict=True)
        }
    yield pa.table(columns).filter(np.isin(among, rows))


def _report_mixed(name: str, values: list[Any]) -> None:
    """Note that a JSON column of mixed types becomes text.

    If two of its values would then be equal, as 1 and "1" would, stop instead.
    """
    strings = {value for value in values if isinstance(value, str)}
    others = (json.dumps(one) for one in values if not isinstance(one, str | None))
    if same := strings.intersection(others):
        raise ValueError(
            f"the column {name!r} holds {min(same)} both with and without quotes, "
            "which only JSON tells apart. Write the rows as .jsonl."
        )
    warn(f"no one type holds the values of the column {name!r}, so they become text.")


def _parquet_tables(source: InputFiles, rows: Ints) -> Iterator[pa.Table]:
    """Yield the rows of Parquet files, in the narrowest types that hold them all."""
    tables = (one for file, own in source.by_file(rows) for one in file.take(own))
    schema, schemas = source.files[0].schema, [file.schema for file in source.files]
    if all(map(schema.equals, schemas)):
        yield from (pa.Table.from_arrays(one.columns, schema=schema) for one in tables)
        return
    try:
        fields = pa.unify_schemas(schemas, promote_options="permissive")
        schema = pa.schema([one.with_nullable(True) for one in fields], fields.metadata)
        for table in tables:
            both = [pa.Table.from_batches([], schema), table]
            yield pa.concat_tables(both, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(
            f"the files of {source.name} give a column types that do not agree "
            f"({error}). Save them with one schema."
        ) from error


def _with_columns(tables: Iterable[pa.Table], added: dict[str, Any]) -> Iterator[Any]:
    """Append columns that have an entry for each row of all the tables together."""
    start = 0
    for table in tables:
        for name, column in added.items():
            table = table.append_column(name, [column[start : start + len(table)]])
        if added and SPARK_SCHEMA in (metadata := table.schema.metadata or {}):
            del metadata[SPARK_SCHEMA]  # Spark would see only the columns that it lists
            table = table.replace_schema_metadata(metadata)
        start += len(table)
        yield table


def _converted(
    tables: Iterable[pa.Table], convert: Callable[[Any], Any]
) -> Iterator[dict[str, Any]]:
    """Yield blocks of converted columns, or name the column that text cannot hold."""
    for block in chain.from_iterable(table.to_batches(BLOCK_ROWS) for table in tables):
        columns = {}
        for name, column in zip(block.column_names, block.columns, strict=True):
            try:
                if name in columns:
                    raise NoTextError("two columns have that name")
                columns[name] = convert(column)
            except (ValueError, OverflowError, pa.ArrowException) as error:
                raise ValueError(
                    f"the column {name!r} cannot be written as text ({error}). Write "
                    "the rows as .parquet."
                ) from error
        yield columns


def _json_lines(tables: Iterable[pa.Table]) -> Iterator[str]:
    """Yield a line of JSON for each row."""
    for columns in _converted(tables, as_python):
        for row in zip(*columns.values(), strict=True):
            yield dump_json(dict(zip(columns, row, strict=True))) + "\n"


def _csv(tables: Iterable[pa.Table], separator: str, header: Any) -> Iterator[str]:
    """Yield a header and blocks of rows, quoted as RFC 4180 says and only if needed.

    A missing value is an empty cell, and an empty string is ``""``. ``header`` gives
    back the names that were numbered for being empty or repeated.
    """
    needs_quotes = rf'["{separator}\r\n]|^(#|\\N$|\s*$)'

    def quote(texts: pa.Array) -> pa.Array:
        """Put quotes around the cells that would be misread without them."""
        doubled = pc.replace_substring(texts, '"', '""')
        quoted = pc.binary_join_element_wise('"', doubled, '"', "")
        return pc.if_else(pc.match_substring_regex(texts, needs_quotes), quoted, texts)

    def lines(columns: Iterable[pa.Array]) -> str:
        """Join cells into rows. A lone missing cell is quoted, or its line is empty."""
        cells = map(quote, columns)
        rows = pc.binary_join_element_wise(*cells, separator, null_handling="replace")
        return "".join((row or '""') + "\n" for row in rows.to_pylist())

    for at, columns in enumerate(_converted(tables, as_text)):
        if at == 0:
            names = (header.get(name, name) or None for name in columns)
            yield lines(pa.array([name], pa.string()) for name in names)
        yield lines(columns.values())
