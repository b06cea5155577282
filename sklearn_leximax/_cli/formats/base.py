"""What every format offers."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa

from ..._utils.typing import Ints
from ..names import matching, suggest

FORMATS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
}


class Block(NamedTuple):
    """Some rows. A row's *place* is the line on which it starts, or its number."""

    places: Ints
    columns: list[pa.Array]


class Table(ABC):
    """A file of rows. No method holds more than a block and the rows asked for."""

    names: list[str]
    unit = "line"
    separator: str | None = None  # between cells that are all text
    encoding, mark = "utf-8", ""  # the byte-order mark

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name, self.file = name, file
        self._stamp = _stamp(file)

    @abstractmethod
    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """Read the columns at these positions."""

    @abstractmethod
    def is_in(self, format: str) -> bool:
        """Tell whether a copy of the rows would be a file of this format."""

    @abstractmethod
    def copy(self, places: Ints, output: BinaryIO) -> None:
        """Write these rows as they are, once `blocks` has been read to its end."""

    @abstractmethod
    def take(self, places: Ints) -> pa.Table:
        """Return all the columns of these rows, to be written in another format."""

    def find(self, name: str) -> int:
        """Return a column's position."""
        found = matching(name, self.names)
        if not found:
            raise ValueError(
                f"{self.name} has no column {name!r}. {suggest(name, self.names)}"
            )
        if len(found) > 1:
            raise ValueError(f"{self.name} names two columns {name!r}. Rename one.")
        return found[0]

    def where(self, place: int) -> str:
        return f"{self.name}, {self.unit} {place}"

    def share_read(self) -> float:
        return os.lseek(self.file.fileno(), 0, os.SEEK_CUR) / self._stamp[0]

    def check_unchanged(self) -> None:
        if _stamp(self.file) != self._stamp:
            raise ValueError(f"{self.name} changed while it was being read. Try again.")


def _stamp(file: BinaryIO) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


def is_gzip_name(path: str) -> bool:
    return path.lower().endswith(".gz")


def format_of(path: str) -> str | None:
    """Return the format that a file's extension names, if any."""
    return FORMATS.get(PurePath(path.lower().removesuffix(".gz")).suffix)


def value_as_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False, default=str)


def as_text(column: pa.Array) -> pa.Array:
    """Write any column's values as the cells of a CSV file."""
    if column.type == pa.string() and not column.null_count:
        return column
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, records, bytes
        return pa.array(map(value_as_text, column.to_pylist()), pa.string())
