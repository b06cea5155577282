"""What the readers of all formats have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

import pyarrow as pa

FORMATS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".pq": "parquet",
}


def format_of(path: str) -> str | None:
    """Return the format that a file's extension names, or None if it names none."""
    return FORMATS.get(PurePath(path.lower().removesuffix(".gz")).suffix)


class ReadOptions(NamedTuple):
    """What is known about a file before it is opened.

    ``wanted`` holds the columns that the user named, which show where a CSV file's
    header is. ``all_columns`` says that the other columns will be read too. The
    remaining fields are the command's options of the same names.
    """

    wanted: Sequence[str] = ()
    all_columns: bool = False
    encoding: str | None = None
    decimal: str | None = None
    quotes: str | None = None
    header: Sequence[str] = ()
    skip_lines: Sequence[int | str] = ()
    keep_lines: Sequence[int] = ()


class TableFile(ABC):
    """One file of rows, which is read a block at a time and may exceed memory.

    Rows are numbered from 0. The file is opened anew for each pass, so that a folder
    may hold more files than a process can keep open.

    Attributes
    ----------
    name : str
        What messages call the file. ``path`` differs from it only for a pipe.
    format : {"csv", "tsv", "text", "jsonl", "parquet"}
        The format of its content, whatever its extension is. Text has another
        separator than CSV and TSV do.
    fields : dict
        The name of each column and nested field, such as ``"meta.source"``, and
        whether it holds records, which have further fields inside.
    share_read : float
        How far the current pass has come, from 0 to 1, for the progress bar.
    """

    format: str
    fields: dict[str, bool]

    def __init__(self, name: str, path: str) -> None:
        self.name, self.path, self.share_read = name, path, 0.0
        status = os.stat(path)
        self.size, self._modified = status.st_size, status.st_mtime_ns

    @abstractmethod
    def read(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield these fields of all rows, in blocks whose types may differ."""

    def where(self, row: int) -> str:
        """Say where a row is, for a message."""
        return f"{self.name}, row {row + 1}"

    def check_unchanged(self) -> None:
        """Refuse a file that was written to, since its rows may have moved."""
        status = os.stat(self.path)
        if (status.st_size, status.st_mtime_ns) != (self.size, self._modified):
            raise ValueError(f"{self.name} changed while it was being read. Try again.")
