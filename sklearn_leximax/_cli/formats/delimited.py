"""CSV and TSV files, however they were saved.

The standard library's reader says what a file means. Arrow's is many times faster, and
reads the blocks on which the two agree: those with one full row on each line.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..._utils.typing import Ints
from ..._utils.warn import warn
from ..names import trim
from .base import Block, Table, format_of
from .layout import HEADER_WITHIN, find_header, is_footer, is_units, read_csv
from .text import Lines, TextFile

LONGEST_CELL = 2**24  # characters; where the search for a closing quote ends
N_THREADS = 2  # more would wait for the one that decodes the text

Rows = dict[int, list[str]]
"""The cells of each row, by its place."""


class Delimited(Table):
    """A header, and below it rows of text. A quoted cell may span several lines."""

    separator: str

    def __init__(self, text: TextFile, wanted: Sequence[str]) -> None:
        super().__init__(text.name, text.file)
        csv.field_size_limit(LONGEST_CELL)
        lines = chain.from_iterable(map(Lines.texts, text.blocks()))
        top = list(islice(lines, HEADER_WITHIN))
        if not any(map(trim, top)):
            raise ValueError(f"{self.name} is empty.")
        self.separator, cells, self._header = find_header(top, wanted)
        self.names = list(map(trim, cells))
        self._text, self.encoding, self.mark = text, text.encoding, text.mark
        self._header_text = top[self._header[0] - 1].strip().encode()
        self._further_lines: dict[int, range] = {}  # of the rows that span several
        self._noted: set[str] = set()
        self._above = self._header[-1]
        if is_units(list(read_csv(top[self._above :], self.separator))):
            self._above += 1
            warn(f"{self.where(self._above)} is read as units, and left out.")

    def is_in(self, format: str) -> bool:
        by_separator = "tsv" if self.separator == "\t" else "csv"
        return format in (by_separator, format_of(self.name))

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        done = self._above  # lines
        waiting: list[str] = []  # those of a row that runs on into the next block
        for lines, cells in self._read_ahead(columns):
            if cells and done + 1 == lines.numbers.start and not lines.are_last:
                yield Block(np.arange(done + 1, lines.numbers.stop), cells)
                done = lines.numbers[-1]
                continue
            waiting += lines.texts()[max(done + 1 - lines.numbers.start, 0) :]
            rows, n_lines = self._read_rows(waiting, done, lines.are_last)
            done, waiting = done + n_lines, waiting[n_lines:]
            while lines.are_last and rows and is_footer(rows[max(rows)], self.names):
                place, footer = rows.popitem()
                note = next(filter(None, map(trim, footer)))
                warn(
                    f"{self.where(place)} is read as a footer, and left out: {note!r}."
                )
            yield self._as_block(rows, columns)

    def copy(self, places: Ints, output: BinaryIO) -> None:
        long = np.intersect1d(places, list(self._further_lines))
        further = [line for place in long for line in self._further_lines[place]]
        self._text.copy(np.sort(np.append([*self._header, *further], places)), output)

    def take(self, places: Ints) -> pa.Table:
        return pa.concat_tables(
            pa.table(columns, self.names).filter(np.isin(own, places))
            for own, columns in self.blocks(range(len(self.names)))
        )

    def _read_ahead(
        self, columns: Sequence[int]
    ) -> Iterator[tuple[Lines, list[pa.Array]]]:
        """Yield each block with `_read_plain` of it, which other threads work out."""
        queue: deque[tuple[Lines, Future[list[pa.Array]]]] = deque()
        with ThreadPoolExecutor(N_THREADS) as threads:
            for lines in self._text.blocks():
                queue.append((lines, threads.submit(self._read_plain, lines, columns)))
                while len(queue) > (0 if lines.are_last else N_THREADS):
                    lines_read, cells = queue.popleft()
                    yield lines_read, cells.result()

    def _read_plain(self, lines: Lines, columns: Sequence[int]) -> list[pa.Array]:
        """Return the columns if each line is a full row, and else none."""
        # A quote left open would swallow the row that is added at the end.
        mark = self.separator.encode()
        data = b"".join([b"\n", lines.data, mark * (len(self.names) - 1), b"end"])
        if self._is_irregular(data):
            return []
        chosen = [f"f{at}" for at in columns]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    column_names=[f"f{at}" for at in range(len(self.names))],
                    use_threads=False,
                    block_size=len(data) + 1,
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True
                ),
                arrow_csv.ConvertOptions(
                    include_columns=chosen,
                    column_types=dict.fromkeys(chosen, pa.string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return []
        if len(table) != len(lines.numbers) + 1:
            return []
        return [pc.ascii_ltrim(one.combine_chunks()[:-1], " ") for one in table.columns]

    def _is_irregular(self, data: bytes) -> bool:
        """Look for what Arrow would read in another way, and without complaint."""
        mark = self.separator.encode()
        empty_row = rb'[\s"\x1a%b\xc2\xa0\xe2\x80\x8b\xef\xbb\xbf]*\n' % mark
        no_row = rb"\n(?:%b|%b)" % (empty_row, re.escape(self._header_text))
        padded_quote = rb'"(?:(?<=[ \n%b] ")| (?<=[\n%b]" ))' % (mark, mark)
        return bool(
            b"\0" in data
            or re.search(no_row, data)
            or (b"\r" in data and re.search(rb"\r[^\n]", data))
            or (b'"' in data and re.search(padded_quote, data))
        )

    def _read_rows(
        self, lines: list[str], above: int, are_last: bool
    ) -> tuple[Rows, int]:
        """Return the whole rows in ``lines``, and how many lines they fill."""
        rows, at = {}, 0
        source = chain(lines, ["\n"])  # only an open quote reads this last line
        reader = read_csv(source, self.separator)
        while at < len(lines):
            place, before = above + at + 1, reader.line_num
            try:
                cells, end = next(reader), at + reader.line_num - before
                if end > len(lines) and not are_last:
                    break
                if end > at + 1:  # unless two stray quotes have joined several rows
                    unpadded = map(_unpadded, lines[at:end])
                    next(read_csv(unpadded, self.separator, strict=True))
                    self._further_lines[place] = range(place + 1, above + end + 1)
            except csv.Error:
                cells, end = self._read_unquoted(lines[at], place), at + 1
                reader = read_csv(chain(lines[end:], ["\n"]), self.separator)
            if "\0" in lines[at]:
                self._note_once(place, "has a NUL character, which is read as padding")
            first = trim(cells[0]) if cells else ""
            is_header = first == self.names[0] and list(map(trim, cells)) == self.names
            if not is_header and (first or any(map(trim, cells))):
                rows[place] = cells
            at = end
        return rows, at

    def _read_unquoted(self, line: str, place: int) -> list[str]:
        """Read a line whose quote is never closed. Many TSV files know no quoting."""
        cells = line.rstrip("\r\n").split("\t")
        if self.separator != "\t" or len(cells) != len(self.names):
            raise ValueError(
                f"{self.where(place)}: a quote is never closed. Close it, or write "
                'a cell such as "6 ft as """6 ft".'
            )
        return cells

    def _as_block(self, rows: Rows, columns: Sequence[int]) -> Block:
        width = len(self.names)
        named = max(at + 1 for at, name in enumerate(self.names) if name or not at)
        for place, cells in rows.items():
            if len(cells) > width and any(map(trim, cells[named:])):
                raise ValueError(
                    f"{self.where(place)} has {len(cells)} cells but the header has "
                    f"{width}. Put quotes around any cell with a {self.separator!r}."
                )
            if len(cells) < named:
                self._note_once(place, "lacks cells, which are read as missing values")
            cells += [""] * (width - len(cells))
        return Block(
            np.fromiter(rows, np.intp),
            [pa.array([row[at] for row in rows.values()], "string") for at in columns],
        )

    def _note_once(self, place: int, remark: str) -> None:
        if remark not in self._noted:
            self._noted.add(remark)
            warn(f"{self.where(place)} {remark}. So may later lines.")


def _unpadded(line: str) -> str:
    """Remove the spaces after a closing quote, which a strict reader refuses."""
    return re.sub(r'" +(?=[,;\t|\r\n]|$)', '"', line)
