"""Outputs that appear whole or not at all, and never in place of an input."""

import gzip
import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from secrets import token_hex
from stat import S_ISREG
from tempfile import TemporaryFile
from typing import Any, BinaryIO

import numpy as np

from .._utils.typing import Ints
from .formats import Table, format_of, is_gzip_name, write_converted
from .terminal import progress


def check_outputs(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Refuse, before any work, the names that cannot be written or would lose data."""
    read = [_identity(path, sys.stdin) for path in inputs]
    written = [_identity(path, sys.stdout) for path in outputs]
    for path, identity in zip(outputs, written, strict=True):
        if identity in read:
            raise ValueError(f"{path} is an input, and would be lost. Name a new file.")
        if written.count(identity) > 1:
            raise ValueError(f"two outputs go to {path}. Give each its own file.")
        file = Path(path).resolve()
        if file.is_dir() or path.endswith(os.sep):
            raise ValueError(f"{path} is a folder. Name a file in it.")
        if _is_stream(path):
            continue
        if not file.parent.is_dir():
            raise ValueError(f"there is no folder {Path(path).parent} to hold {path}.")
        if not all(
            os.access(one, os.W_OK) for one in (file.parent, file) if one.exists()
        ):
            raise ValueError(f"you have no permission to write {path}.")


def check_format(path: str, source: str) -> None:
    """An output needs the extension of a format, or else is a copy of its source."""
    suffix, own = (
        Path(one.lower().removesuffix(".gz")).suffix for one in (path, source)
    )
    is_known = format_of(path) or suffix in ("", ".txt", own)
    if not is_known or (format_of(path) == "parquet" and is_gzip_name(path)):
        raise ValueError(
            f"{path} must end in .csv, .tsv, .jsonl (each may add .gz) or .parquet."
        )


@contextmanager
def drafts(paths: Sequence[str]) -> Iterator[dict[str, BinaryIO]]:
    """Yield files to write, which go to ``paths`` only once all of them are whole."""
    with ExitStack() as stack:
        files: dict[str, Any] = {}
        for path in paths:
            if _is_stream(path):
                files[path] = stack.enter_context(TemporaryFile())
            else:
                draft = Path(path).resolve().with_name(f".leximax-{token_hex(8)}")
                stack.callback(draft.unlink, missing_ok=True)
                files[path] = stack.enter_context(draft.open("xb"))
                if Path(path).exists():
                    shutil.copymode(path, draft)
        yield files

        streams = list(filter(_is_stream, paths))
        renamed = [path for path in paths if path not in streams]
        for path in renamed:
            files[path].flush()
            os.fsync(files[path].fileno())
            files[path].close()
        for path in streams:
            files[path].seek(0)
            with (
                nullcontext(sys.stdout.buffer)
                if path == "-"
                else open(path, "wb") as to
            ):
                shutil.copyfileobj(files[path], to)
                to.flush()
        for path in renamed:
            os.replace(files[path].name, Path(path).resolve())


def write_rows(
    table: Table, places: Mapping[str, Ints], files: Mapping[str, BinaryIO]
) -> None:
    """Write the table's rows at ``places[path]``, in the format that ``path`` names."""
    for path, own in places.items():
        format = format_of(path)
        with ExitStack() as stack:
            stack.enter_context(progress(f"Writing {name_of(path)}", table.share_read))
            file: Any = files[path]
            if is_gzip_name(path):  # with no name or time, so that a rerun is the same
                file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
            if format is None or table.is_in(format):
                table.copy(own, file)
            else:
                among = np.sort(np.concatenate(list(places.values())))
                write_converted(table, own, among, format, file)
    table.check_unchanged()


def wrote(n_rows: int, n_all: int, path: str) -> str:
    return f"Wrote {n_rows:,} of {n_all:,} rows to {name_of(path)}."


def name_of(path: str) -> str:
    return "standard output" if path == "-" else path


def _is_stream(path: str) -> bool:
    """Tell a pipe or a device, which must be written to and not replaced."""
    if path in ("-", "/dev/stdout"):
        return True
    return Path(path).exists() and not Path(path).is_file()


def _identity(path: str, standard: Any) -> object:
    """Return something that is equal for all the names of one regular file."""
    try:
        status = os.fstat(standard.fileno()) if path == "-" else os.stat(path)
    except OSError:
        return standard if path == "-" else Path(path).resolve()
    if not S_ISREG(status.st_mode):
        return standard if path == "-" else path
    return status.st_dev, status.st_ino
