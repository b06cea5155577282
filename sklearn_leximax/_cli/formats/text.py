"""The lines of a text file, in any encoding, gzipped or not."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..._utils.typing import Ints, Mask

BLOCK_SIZE = 2**20  # characters
EDGE_SIZE = 2**14  # of the first and last blocks, which hold the header and any footer
BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class Lines(NamedTuple):
    """Whole lines in UTF-8, each with its own line end, and their numbers from 1."""

    data: bytes
    numbers: range
    are_last: bool = False

    def texts(self) -> list[str]:
        return [line.decode() for line in self.data.splitlines(keepends=True)]


class TextFile:
    def __init__(self, name: str, file: BinaryIO, encoding: str | None) -> None:
        self.name, self.file = name, file
        with self._unzipped() as stream:
            start = stream.read(256)
        marked = [own for bom, own in BYTE_ORDER_MARKS.items() if start.startswith(bom)]
        self.mark = "\ufeff" if marked else ""
        self.encoding = marked[0] if marked else _look_up(encoding or "utf-8")
        self.start = start.decode(self.encoding, "replace").removeprefix(self.mark)
        if 4 * self.start.count("\0") > len(self.start):
            raise ValueError(
                f"{name}, line 1: this is not text, or it is UTF-16 without a "
                "byte-order mark. For that, pass --encoding utf-16-le or utf-16-be."
            )

    def blocks(self) -> Iterator[Lines]:
        with self._unzipped() as stream:
            text = TextIOWrapper(stream, self.encoding, "surrogateescape", newline="")
            text.read(len(self.mark))
            block, first = text.read(EDGE_SIZE) + text.readline(), 1
            while len(ahead := text.read(BLOCK_SIZE) + text.readline()) >= BLOCK_SIZE:
                yield (lines := self._number(block, first))
                block, first = ahead, lines.numbers.stop
            if not (block := block + ahead).endswith(("\n", "\r")):
                block += re.findall("\r\n?|\n", block + "\n")[0]
            if cut := block.rfind("\n", 0, -EDGE_SIZE) + 1:
                yield (lines := self._number(block[:cut], first))
                first = lines.numbers.stop
            yield self._number(block[cut:], first)._replace(are_last=True)

    def copy(self, numbers: Ints, output: BinaryIO) -> None:
        """Write the lines with these sorted numbers, as they came."""
        output.write(self.mark.encode(self.encoding))
        for data, own, _ in self.blocks():
            start, stop = np.searchsorted(numbers, [own.start, own.stop])
            cuts = np.append(0, np.flatnonzero(_line_ends(data)) + 1)
            at = numbers[start:stop] - own.start
            chosen = map(slice, cuts[at].tolist(), cuts[at + 1].tolist())
            lines = b"".join(data[line] for line in chosen)
            output.write(lines.decode().encode(self.encoding))

    @contextmanager
    def _unzipped(self) -> Iterator[Any]:
        with open(self.file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            is_zipped = file.peek().startswith(b"\x1f\x8b")
            try:
                yield gzip.GzipFile(fileobj=file) if is_zipped else file
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise ValueError(f"{self.name} is damaged gzip: {error}.") from error
            except UnicodeDecodeError as error:
                raise ValueError(f"{self.name} is damaged text: {error}.") from error

    def _number(self, block: str, first: int) -> Lines:
        try:
            data = block.encode()
        except UnicodeEncodeError as error:  # a byte that did not decode
            line = first + _count_lines(block[: error.start].encode())
            byte = ord(block[error.start]) % 256
            raise ValueError(
                f"{self.name}, line {line}: the byte {byte:#x} is not {self.encoding}. "
                "Name the file's encoding, such as --encoding cp1252 for Western "
                "European Windows."
            ) from error
        return Lines(data, range(first, first + _count_lines(data)))


def _count_lines(data: bytes) -> int:
    return int(np.count_nonzero(_line_ends(data)))


def _line_ends(data: bytes) -> Mask:
    codes = np.frombuffer(data, np.uint8)  # several times faster than bytes' methods
    ends = codes == ord("\n")
    if b"\r" in data:
        ends |= (codes == ord("\r")) & ~np.append(ends[1:], False)
    return ends


def _look_up(encoding: str) -> str:
    try:
        "".encode(encoding)
    except LookupError as error:
        raise ValueError(f"--encoding {encoding!r} is not an encoding.") from error
    name = codecs.lookup(encoding).name.removesuffix("-sig")
    return f"{name}-le" if name in ("utf-16", "utf-32") else name
