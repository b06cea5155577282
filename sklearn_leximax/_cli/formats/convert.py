"""Rows of one format, written in another."""

import csv
import json
from collections.abc import Iterator
from io import TextIOWrapper
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from ..._utils.typing import Ints
from .base import Table, as_text

BLOCK_ROWS = 10_000


def write_converted(
    table: Table, places: Ints, among: Ints, format: str, output: BinaryIO
) -> None:
    """Write the rows at ``places``, with types that suit all the rows ``among``."""
    rows = table.take(among)
    if table.separator and format in ("parquet", "jsonl"):
        rows = pa.table(list(map(_typed, rows.columns)), _distinct(table.names))
    if len(places) < len(among):
        rows = rows.take(np.searchsorted(among, places))
    if format == "parquet":
        parquet.write_table(rows, output)
        return
    is_json = format == "jsonl"
    text = TextIOWrapper(output, "utf-8" if is_json else table.encoding, newline="")
    if is_json:
        text.writelines(_json_lines(rows))
    else:
        text.write(table.mark)
        separator = "\t" if format == "tsv" else ","
        writer = csv.writer(text, delimiter=separator, lineterminator="\n")
        writer.writerow(rows.column_names)
        for batch in rows.to_batches(BLOCK_ROWS):
            cells = (as_text(column).to_pylist() for column in batch.columns)
            writer.writerows(zip(*cells, strict=True))
    text.detach()


def plain_numbers(cells: pa.Array) -> pa.Array:
    """Write 1.50 as 1.5 and 2.0 as 2, and leave all else."""
    return pc.replace_substring_regex(
        cells, r"^(-?\d+)(?:(\.\d*[1-9])0+|\.0+)$", r"\1\2"
    )


def _typed(cells: pa.Array) -> pa.Array:
    """Return numbers if they can be written back as the same text. So 007 stays."""
    filled = pc.if_else(pc.equal(cells, ""), None, cells)
    for kind in pa.int64(), pa.float64():
        try:
            numbers = filled.cast(kind)
        except pa.ArrowInvalid:
            continue
        same = pc.equal(numbers.cast(pa.string()), plain_numbers(filled))
        if pc.all(pc.and_(same, pc.is_finite(numbers))).as_py():
            return numbers
    return cells


def _distinct(names: list[str]) -> list[str]:
    return [
        name if name and name not in names[:at] else f"{name or 'column'}_{at + 1}"
        for at, name in enumerate(names)
    ]


def _json_lines(rows: pa.Table) -> Iterator[str]:
    for batch in rows.to_batches(BLOCK_ROWS):
        for record in batch.to_pylist():
            yield json.dumps(_finite(record), ensure_ascii=False, default=str) + "\n"


def _finite(value: Any) -> Any:
    """JSON has no NaN, which becomes null, and no infinity, which becomes text."""
    if isinstance(value, dict):
        return {key: _finite(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    return value
