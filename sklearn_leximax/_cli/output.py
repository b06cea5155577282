"""Outputs that appear whole or not at all, and never in place of an input.

Each is first written to a *draft*, a hidden file beside it, and is renamed only when
all of them are complete. A pipe, a device or an open file such as ``/dev/stdout``
cannot be replaced by renaming, so its draft is copied to it.
"""

import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from secrets import token_hex
from stat import S_ISREG
from tempfile import TemporaryFile
from typing import Any, BinaryIO

from .._utils.warn import warn
from .formats import format_of, list_files

MOST_LINKS = 40
"""Symbolic links that are followed in a row, as Linux does."""


def check_outputs(
    tables: Sequence[str], inputs: Sequence[str], plot: str | None = None
) -> None:
    """Refuse, before any work, the names that cannot be written or would lose data."""
    files = [file for path in inputs for file in list_files(path)]
    read = {_identity(path, sys.stdin): path for path in files}
    if len(read) < len(files):
        raise ValueError("a file is named twice among the inputs. Name each once.")
    outputs = [*tables, *filter(None, [plot])]
    written = [_identity(path, sys.stdout) for path in outputs]
    for path, identity in zip(outputs, written, strict=True):
        if identity in read:
            raise ValueError(f"{path} is an input, and would be lost. Name a new file.")
        if written.count(identity) > 1:
            raise ValueError(f"two outputs go to {path}. Give each its own file.")
        if _is_stream(path):
            continue
        file = Path(os.path.realpath(path))
        if file.is_dir() or path.endswith(os.sep):
            raise ValueError(f"{path} is a folder. Name a file in it.")
        if not file.parent.is_dir():
            raise ValueError(f"there is no folder {Path(path).parent} to hold {path}.")
        if not all(os.access(f, os.W_OK) for f in (file.parent, file) if f.exists()):
            raise ValueError(f"you have no permission to write {path}.")
        if path != plot and any(Path(one).resolve() in file.parents for one in inputs):
            warn(f"{path} lies in an input folder. Move it before that is read again.")
    for path in tables:
        _check_extension(path, files[0])


def _check_extension(path: str, source: str) -> None:
    """An output needs the extension of a format, or else is a copy of its source."""
    suffix, own = (Path(p.lower().removesuffix(".gz")).suffix for p in (path, source))
    is_known = format_of(path) or suffix in ("", ".txt", own)
    if not is_known or (format_of(path) == "parquet" and path.lower().endswith(".gz")):
        raise ValueError(
            f"{path} must end in .csv, .tsv, .jsonl (each may add .gz) or .parquet."
        )


@contextmanager
def drafts(paths: Sequence[str]) -> Iterator[Mapping[str, BinaryIO]]:
    """Yield files to write, which go to ``paths`` only once all of them are whole."""
    streams = list(filter(_is_stream, paths))
    renamed = [path for path in paths if path not in streams]
    with ExitStack() as stack:
        files: dict[str, Any] = {
            p: stack.enter_context(TemporaryFile()) for p in streams
        }
        for path in renamed:
            draft = Path(path).resolve().with_name(f".leximax-{token_hex(8)}")
            stack.callback(draft.unlink, missing_ok=True)
            files[path] = stack.enter_context(draft.open("xb"))
            if Path(path).exists():
                shutil.copymode(path, draft)
        yield files

        for path in renamed:
            files[path].flush()
            os.fsync(files[path].fileno())
            files[path].close()
        for path in streams:
            files[path].seek(0)
            to: Any = sys.stdout.buffer if path == "-" else None
            if to is None:  # opening an open file by its name would lose its position
                number = _descriptor(path)
                target = path if number is None else os.dup(number)
                to = stack.enter_context(open(target, "wb"))
            shutil.copyfileobj(files[path], to)
            to.flush()
        for path in renamed:
            os.replace(files[path].name, Path(path).resolve())


def is_standard_output(path: str) -> bool:
    """Tell whether a path is standard output, under any of its names."""
    return path == "-" or _descriptor(path) == 1


def _descriptor(path: str) -> int | None:
    """Return the number of the open file that a path such as /dev/stdout leads to."""
    for _ in range(MOST_LINKS):
        folder, name = os.path.split(path)
        path = os.path.join(os.path.realpath(folder), name)
        if found := re.fullmatch(rf"(/dev|/proc/{os.getpid()}.*)/fd/(\d+)", path):
            return int(found[2])
        if not os.path.islink(path):
            return None
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    raise ValueError(f"{path} is a link that leads back to itself.")


def _is_stream(path: str) -> bool:
    """Tell an output that must be written to, and not replaced."""
    is_special = os.path.exists(path) and not os.path.isfile(path)
    is_open = path == "-" or _descriptor(path) is not None
    return is_open or (is_special and not os.path.isdir(path))


def _identity(path: str, standard: Any) -> object:
    """Return something that is equal for all the names of one file or one stream."""
    try:
        status = os.fstat(standard.fileno()) if path == "-" else os.stat(path)
    except OSError:
        return standard if path == "-" else os.path.realpath(path)
    if S_ISREG(status.st_mode):
        return status.st_dev, status.st_ino
    return standard if is_standard_output(path) else path
