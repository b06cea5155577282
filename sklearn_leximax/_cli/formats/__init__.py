"""Files as tables that can be read block by block, and whose rows can be copied."""

import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from .base import Table, as_text, format_of, is_gzip_name
from .convert import plain_numbers, write_converted
from .delimited import Delimited
from .json_lines import JsonLines
from .parquet import Parquet
from .text import TextFile

OTHER_FILES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "a database",
}


@contextmanager
def open_table(
    path: str, wanted: Sequence[str], encoding: str | None = None
) -> Iterator[Table]:
    """Open a file, or ``-``. The ``wanted`` columns help to find its header."""
    name = "standard input" if path == "-" else path
    if path == "-" and sys.stdin.isatty():
        raise ValueError("nothing is piped to standard input. Name a file.")
    if Path(path).is_dir():
        raise ValueError(f"{name} is a folder. The command reads one file.")
    with ExitStack() as stack:
        file = (
            sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        )
        if path == "-" or not Path(path).is_file():  # a pipe can be read only once
            shutil.copyfileobj(file, file := stack.enter_context(TemporaryFile()))
            file.seek(0)
        start = file.read(16)
        for mark, kind in OTHER_FILES.items():
            if start.startswith(mark):
                raise ValueError(f"{name} is {kind}. Save the table as CSV or Parquet.")
        if not start:
            raise ValueError(f"{name} is empty.")
        if start.startswith(b"PAR1") or format_of(path) == "parquet":
            yield Parquet(name, file)
            return
        text = TextFile(name, file, encoding)
        if format_of(path) == "jsonl" or re.match(r'[\s\[]*\{\s*"', text.start):
            yield JsonLines(text, wanted)
        else:
            yield Delimited(text, wanted)
