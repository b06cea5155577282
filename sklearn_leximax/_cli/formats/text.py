"""The lines of a text file, in any encoding, gzipped or not."""

import codecs
import gzip
import zlib
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from itertools import chain, islice
from typing import Any

import numpy as np

from ..._utils.typing import Ints
from .base import ReadOptions, TableFile

BLOCK_SIZE = 2**20
"""Characters read at a time: enough to hide Python's overhead, and little memory."""
BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class TextFile(TableFile):
    """A file whose rows are lines of text, so that they can be copied as they are.

    A subclass's `read` fills ``spans``. For each row, that holds its first line and
    the line after its last, counted from 1 as an editor does.
    """

    def __init__(self, name: str, path: str, options: ReadOptions) -> None:
        super().__init__(name, path)
        self.options = options
        self.spans: Any = np.empty((0, 2), np.intp)
        self.encoding, self.mark, _ = read_start(name, path, options.encoding)

    @abstractmethod
    def extended(self, text: str, name: str, cell: str) -> str:
        """Return the text of a row with one more cell, in a new column of this name."""

    def copy(self, rows: Ints) -> Iterator[str]:
        """Yield the text of each of these sorted rows."""
        lines, at = chain.from_iterable(lines for _, lines, _ in self.blocks()), 1
        for start, stop in zip(self.spans[rows, 0], self.spans[rows, 1], strict=True):
            yield "".join(islice(lines, start - at, stop - at))
            at = stop

    def where(self, row: int) -> str:
        """Name the line on which a row starts, for a message."""
        return self.at_line(self.spans[row, 0])

    def at_line(self, line: int) -> str:
        """Name a line of this file, for a message."""
        return f"{self.name}, line {line}"

    def blocks(self) -> Iterator[tuple[int, list[str], bool]]:
        """Yield the number of a block's first line, its lines, and if it is the last.

        The last block is never short, so it holds any footer with the rows above it.
        Every line has its line end, even if the file's last one lacks it.
        """
        with _unzipped(self.name, self.path) as (file, stream):
            # A byte that does not decode is kept, so that its line can be named.
            text = TextIOWrapper(stream, self.encoding, "surrogateescape", newline="")
            text.read(len(self.mark))
            first, lines = 1, text.readlines(BLOCK_SIZE)
            while sum(map(len, ahead := text.readlines(BLOCK_SIZE))) >= BLOCK_SIZE:
                yield first, self._checked(first, lines), False
                first, lines = first + len(lines), ahead
                self.share_read = file.tell() / self.size
            lines += ahead
            if lines and not lines[-1].endswith(("\n", "\r")):
                lines[-1] += line_end(lines[0]) or "\n"
            self.share_read = 1.0
            yield first, self._checked(first, lines), True

    def _checked(self, first: int, lines: list[str]) -> list[str]:
        """Return the lines, unless one holds a byte that did not decode."""
        text = "".join(lines)
        try:
            text.encode()
        except UnicodeEncodeError as error:
            bad = text[error.start]
            line = first + [bad in line for line in lines].index(True)
            raise ValueError(
                f"{self.at_line(line)}: the byte {ord(bad) % 256:#x} is not "
                f"{self.encoding}. Name the file's encoding, such as --encoding cp1252 "
                "for Western European Windows."
            ) from error
        return lines


def line_end(text: str) -> str:
    """Return the characters that end a line of text."""
    return text[len(text.rstrip("\r\n")) :]


def read_start(name: str, path: str, encoding: str | None) -> tuple[str, str, str]:
    """Return a file's encoding, its byte-order mark if any, and its first characters.

    A byte-order mark names the encoding, and otherwise the option does, or it is UTF-8.
    """
    with _unzipped(name, path) as (_, stream):
        data = stream.read(256)
    marked = [own for bom, own in BYTE_ORDER_MARKS.items() if data.startswith(bom)]
    encoding = marked[0] if marked else codecs.lookup(encoding or "utf-8").name
    # These three codecs would write a byte-order mark that the file does not have.
    unmarked = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
    encoding = unmarked.get(encoding, encoding)
    start = data.decode(encoding, "replace").removeprefix("\ufeff")
    if 4 * start.count("\0") > len(start):  # in UTF-16, every other byte of ASCII is 0
        raise ValueError(
            f"{name}, line 1: this is not text, or it is UTF-16 without a "
            "byte-order mark. For that, pass --encoding utf-16-le or utf-16-be."
        )
    return encoding, "\ufeff" if marked else "", start


@contextmanager
def _unzipped(name: str, path: str) -> Iterator[tuple[Any, Any]]:
    """Yield the open file and a stream of its content, and explain any damage."""
    with open(path, "rb") as file:
        is_zipped = file.peek().startswith(b"\x1f\x8b")
        try:
            yield file, gzip.GzipFile(fileobj=file) if is_zipped else file
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{name} is damaged gzip: {error}.") from error
        except UnicodeDecodeError as error:
            raise ValueError(f"{name} is damaged text: {error}.") from error
