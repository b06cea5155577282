"""A file, a pipe, several files or a folder, as one table."""

import os
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from ..._data.fields import has_field, split_path
from ..._utils.typing import Ints
from ..._utils.warn import warn
from ..names import listed, matching, suggest
from ..terminal import progress
from .base import ReadOptions, TableFile, format_of
from .delimited import DelimitedFile
from .json_lines import JsonLinesFile
from .parquet import ParquetPart
from .text import read_start
from .values import from_text, parse_json

OTHER_FILES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "a database",
}
"""The first bytes of files that the command does not read, and what those are."""
HIDDEN = re.compile(r"(^|/)(\.|_[^=/]*(/|$))")
"""Paths such as ``_SUCCESS`` and ``.part-0.crc``, which Spark keeps beside the data."""


class InputFiles:
    """The rows of one or more files of one format, numbered from 0 across them all.

    Columns are matched by name. One that a file lacks is missing in that file's rows.

    Attributes
    ----------
    partitions : pyarrow.Table
        The columns that Hive and Spark keep in the names of folders, such as
        ``year=2024``, with a row for each file.
    fields : dict
        As in `TableFile`, for all the files and the partitions together.
    separator : str or None
        What stands between the cells, if the files are CSV or the like.
    header : dict
        For such files, each field's name in the header, which may be empty or repeated.
    inside : dict
        The column that holds each field which `find` added to ``fields``. Such a field
        lies in a list of records, in a map, or in JSON within a CSV cell.
    starts : ndarray
        The first row of each file, and then the number of all rows. `read` sets it,
        so that must have run before any row is asked for.
    """

    def __init__(self, name: str, files: list[Any], keys: list[dict[str, Any]]) -> None:
        """Join open files. ``keys`` has the partition names and values of each."""
        self.name, self.files, self.format = name, files, files[0].format
        self.fields = {key: own for file in files for key, own in file.fields.items()}
        for file in files:
            if file.format != self.format:
                raise ValueError(
                    f"{files[0].name} is {self.format}, but {file.name} is "
                    f"{file.format}. Name files of one format."
                )
            if self.format != "jsonl" and (lacks := self.fields.keys() - file.fields):
                warn(
                    f"{file.name} has no {min(lacks)!r}, which is missing in its rows."
                )
        partitions = {
            key: from_text(key, pa.array([own.get(key) for own in keys], pa.string()))
            for key in {key: None for own in keys for key in own}
            if key not in self.fields
        }
        self.partitions = pa.table(partitions)
        self.fields |= dict.fromkeys(partitions, False)
        self.separator = getattr(files[0], "separator", None)
        self.header = dict(
            zip(self.fields, getattr(files[0], "header", []), strict=False)
        )
        # Commas cannot be decimal marks between commas, or in a typed format.
        self.default_decimal = "." if self.separator in (",", None) else None
        self.inside: dict[str, str] = {}
        self.starts = np.zeros(1, np.intp)

    def find(self, typed: str) -> str:
        """Return the files' own spelling of a column or field that the user named.

        Case, spaces and underscores may differ. A dotted name that ``fields`` does not
        list is looked for in the data, and is added to ``fields`` if any row has it.
        """
        found = matching(typed, list(self.fields))
        column, path = split_path(typed, self.fields)
        if not found and column and not self.fields[column]:
            blocks = self.read([column])
            records = (parse_json(b[0]) if self.separator else b for b in blocks)
            if any(has_field(block, 0, path) for block in records):
                found, self.fields[typed], self.inside[typed] = [typed], False, column
        if not found:
            hint = suggest(typed, list(self.fields))
            if "," in typed:
                hint = f"Separate names with spaces, not commas. {hint}"
            raise ValueError(f"{self.name} has no column {typed!r}. {hint}")
        if len(found) > 1 or [*self.header.values()].count(found[0]) > 1:
            raise ValueError(f"{self.name} names two columns {typed!r}. Rename one.")
        return found[0]

    def read(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield these fields of all rows, in blocks whose types may differ."""
        counts = np.zeros(len(self.files), np.intp)
        for at, file in self._new_pass():
            # A block needs some column, if only to have a length.
            own = [name for name in names if self.inside.get(name, name) in file.fields]
            for block in file.read(own or list(file.fields)[:1]):
                counts[at] += len(block)
                columns = dict.fromkeys(names, pa.nulls(len(block)))
                columns |= self.partitions_of(np.full(len(block), at))
                columns |= zip(block.column_names, block.columns, strict=True)
                yield pa.table({name: columns[name] for name in names})
        self.starts = np.append(0, counts.cumsum())

    def by_file(self, rows: Ints) -> Iterator[tuple[Any, Ints]]:
        """Yield each file, with those of the sorted ``rows`` that it holds.

        They are renumbered from that file's first row. A file that has changed since it
        was opened stops the command, because other rows would be copied.
        """
        cuts = np.searchsorted(rows, self.starts)
        for at, file in self._new_pass():
            file.check_unchanged()
            yield file, rows[cuts[at] : cuts[at + 1]] - self.starts[at]
            file.check_unchanged()

    def file_of(self, rows: Any) -> Any:
        """Return the position in ``files`` of the file that holds each row."""
        return np.searchsorted(self.starts, rows, side="right") - 1

    def partitions_of(self, positions: Ints) -> dict[str, Any]:
        """Return the partition columns of rows in the files at these positions."""
        names = self.partitions.column_names
        return {name: self.partitions[name].chunk(0).take(positions) for name in names}

    def where(self, row: int) -> str:
        """Say in which file a row is and where, for a message."""
        at = self.file_of(row)
        return self.files[at].where(row - self.starts[at])

    def share_read(self) -> float:
        """Return how far the current pass over the files has come, from 0 to 1."""
        sizes, shares = zip(*((f.size, f.share_read) for f in self.files), strict=True)
        return float(np.average(shares, weights=sizes))

    def _new_pass(self) -> Iterator[tuple[int, Any]]:
        """Reset the progress, and return each file with its position."""
        for file in self.files:
            file.share_read = 0.0
        return enumerate(self.files)


@contextmanager
def open_files(paths: Sequence[str], options: ReadOptions) -> Iterator[InputFiles]:
    """Open files, folders or ``-`` as one table.

    A pipe is first copied to a temporary file, which lasts as long as the context,
    because the input is read more than once. Empty files are skipped.
    """
    found = [file for path in paths for file in list_files(path)]
    name = "standard input" if paths[0] == "-" else paths[0]
    with ExitStack() as stack:
        files: list[TableFile] = []
        with progress(f"Opening {name}", lambda: len(files) / len(found)):
            for path in found:
                own_name = "standard input" if path == "-" else path
                if re.fullmatch(r"-|/dev/(stdin|fd/\d+)", path) or not os.path.isfile(
                    path
                ):
                    path = _spool(path, stack.enter_context(TemporaryDirectory()))
                if os.path.getsize(path):
                    files.append(_open_file(own_name, path, options, len(found) == 1))
        if not (files := [file for file in files if file.fields]):
            raise ValueError(f"{name} is empty.")
        # Only the folders below the one that was named, or that the files share, count.
        folders = [p if os.path.isdir(p) else os.path.dirname(p) for p in paths]
        root = os.path.commonpath(list(map(os.path.abspath, folders)))
        keys = [_partition_keys(os.path.relpath(file.name, root)) for file in files]
        more = f" (with {len(paths) - 1:,} more)" if len(paths) > 1 else ""
        yield InputFiles(name + more, files, keys)


def list_files(path: str) -> list[str]:
    """Return a file itself, or the data files in a folder and its subfolders.

    Those are its Parquet files, or else its files of other formats, or else those that
    Hive and Spark write with no extension or with ``.json``.
    """
    if path == "-" or not os.path.isdir(path):
        return [path]
    if Path(path, "_delta_log").exists():
        raise ValueError(
            f"{path} is a Delta table, whose files may hold rows that were deleted. "
            "Export it as plain Parquet."
        )
    files = sorted(
        os.path.join(folder, name)
        for folder, _, names in os.walk(path, onerror=_raise, followlinks=True)
        for name in names
        if not HIDDEN.search(Path(folder, name).relative_to(path).as_posix())
    )
    data = (
        [one for one in files if format_of(one) == "parquet"]
        or [one for one in files if format_of(one)]
        or [
            one
            for one in files
            if Path(one.removesuffix(".gz")).suffix in ("", ".json")
        ]
    )
    if not data:
        raise ValueError(f"the folder {path} holds no Parquet, CSV or JSON Lines file.")
    if others := sorted(set(files).difference(data)):
        warn(f"files of another kind are left out: {listed(others, most=3)}.")
    return data


def _raise(error: OSError) -> None:
    """Stop at a folder that cannot be listed, whose rows would otherwise be lost."""
    raise error


def _partition_keys(path: str) -> dict[str, str | None]:
    """Return the names and values of the ``name=value`` folders in a path."""
    pairs = (part.split("=", 1) for part in Path(path).parent.parts if "=" in part)
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def _spool(path: str, folder: str) -> str:
    """Copy a pipe, which can be read only once, to a file in ``folder``. Name that."""
    if path == "-" and sys.stdin.isatty():
        raise ValueError("nothing is piped to standard input. Name a file.")
    with (
        nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as pipe,
        open(Path(folder, "input"), "wb") as copy,
    ):
        shutil.copyfileobj(pipe, copy)
    return copy.name


def _open_file(name: str, path: str, options: ReadOptions, is_alone: bool) -> TableFile:
    """Choose the reader of a file, by its content and its extension."""
    with open(path, "rb") as file:
        start = file.read(16)
    for mark, kind in OTHER_FILES.items():
        if start.startswith(mark):
            raise ValueError(f"{name} is {kind}. Save the table as CSV or Parquet.")
    if start.startswith(b"PAR1") or format_of(name) == "parquet":
        return ParquetPart(name, path, is_alone)
    text = read_start(name, path, options.encoding)[2]
    is_json = format_of(name) == "jsonl" or re.match(r'[\s\[]*\{\s*"', text)
    return (JsonLinesFile if is_json else DelimitedFile)(name, path, options)
