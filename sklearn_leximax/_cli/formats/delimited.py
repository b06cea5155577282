"""CSV and TSV files, however they were saved.

`dialect` cuts the text into records, and `layout` finds the table among them. Every
line that is left out, and every choice between two readings, gets a note or an error
that names the line and the option that overrules it.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.fields import split_path, take_field
from ..._utils.typing import Ints
from ..._utils.warn import warn
from ..names import QUOTES, tidy, trim
from .base import ReadOptions
from .dialect import Dialect, Record
from .layout import (
    HEADER_WITHIN,
    find_footer,
    find_header,
    has_row_names,
    is_units,
    looks_like_footer,
)
from .text import TextFile, line_end
from .values import from_json, parse_json

RARELY_QUOTED = "\t\x01"
"""Separators that text seldom holds, so that many writers quote nothing."""
FORMAT_BY_SEPARATOR = {"\t": "tsv", "\x01": "text", " ": "text"}
BLOCK_ROWS = 10_000
"""Rows that are held as Python objects at a time."""


class DelimitedFile(TextFile):
    """A header, and below it rows of text. A quoted cell may span several lines.

    ``header`` has the columns' names as the file gives them. In ``fields``, one that
    is empty or repeated is numbered, as in ``column_1``. ``dialects`` holds the ways of
    quoting that the file has not yet ruled out, and the first of them is in use.
    """

    def __init__(self, name: str, path: str, options: ReadOptions) -> None:
        """Find the separator, the header and any line of units in the first block."""
        super().__init__(name, path, options)
        self._noted: set[str] = set()
        lines = next(self.blocks())[1]
        if not any(map(trim, lines[:HEADER_WITHIN])):
            raise ValueError(f"{name} is empty.")
        self.separator, header = find_header(lines, options.wanted, options.header)
        self.format = FORMAT_BY_SEPARATOR.get(self.separator, "csv")
        self._header_record, top = header, lines[header.stop - 1 :][:HEADER_WITHIN]

        # A writer that quotes every name quotes all text, so a bare NA is R's missing.
        self._is_quoted = header.text.count('"') >= 2 * len(header.cells)
        nulls = ["NA"] if self._is_quoted and '"' in "".join(top) else []
        may_be_plain = self.separator in RARELY_QUOTED and not self._is_quoted
        ways = [way for way in QUOTES if may_be_plain or way != "none"]
        ways = [options.quotes] if options.quotes else ways
        self.dialects = [Dialect(self.separator, way, nulls) for way in ways]

        # The quoting is not settled yet, so take the reading with fewer stray quotes.
        block = header.stop, top, len(top) < HEADER_WITHIN
        readings = [list(dialect.records(*block)) for dialect in self.dialects[:2]]
        records = min(readings, key=lambda own: sum(len(one.strays) for one in own))
        below = [one for one in records if trim(one.text) and one.text[0] != "#"]
        self._units = below[0].line if below and is_units(below[0], below[1:]) else 0
        self.header = [trim(cell or "") for cell in header.cells]
        if has_row_names(header, below):
            self.header.insert(0, "")
            self._note(below[0].line, "is read as starting with a row name, as in R")
        self.fields = {}
        for number, own in enumerate(self.header, 1):
            is_new = own and own not in self.fields
            self.fields[own if is_new else f"{own or 'column'}_{number}"] = False

    @property
    def layout(self) -> tuple[Any, ...]:
        """What two files must share for their lines to fit into one."""
        return *self.header, self.separator, self.dialects[0].quotes

    def read(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield these columns as text, or these fields of the JSON in their cells."""
        paths = {name: split_path(name, self.fields) for name in names}
        for table in self._read_columns(list(dict(paths.values()))):
            yield pa.table(
                {
                    name: from_json(
                        list(take_field(parse_json(table[column]), 0, path))
                    )
                    if path
                    else table[column]
                    for name, (column, path) in paths.items()
                }
            )

    def _read_columns(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield these columns as text, and note on which lines each row lies.

        Arrow reads a block in which every line is a plain row, which makes the whole
        command about six times faster. Any other block is read record by record, and so
        is the last one if it may end in a footer.
        """
        spans, done = [], self._header_record.stop
        waiting: list[str] = []  # the lines of a record that runs into the next block
        for first, block, is_last in self.blocks():
            lines = waiting + block[max(done - first, 0) :]
            self._settle_quotes(done, lines, is_last)
            table, stop = None, done + len(lines)
            last = self.dialects[0].records(stop - 1, lines[-1:], is_last)
            is_plain = lines and not (is_last and any(map(looks_like_footer, last)))
            if is_plain and self._has_only_rows("".join(lines), range(done, stop)):
                table = self.dialects[0].read_regular(lines, list(self.fields), names)
            if table is not None:
                spans.append(np.arange(done, stop)[:, None] + [0, 1])
            else:
                records = list(self.dialects[0].records(done, lines, is_last))
                stop = records[-1].stop if records else done
                rows = list(filter(self._is_row, records))
                rows = self._without_footer(rows, first == 1) if is_last else rows
                spans.append(np.array([row[:2] for row in rows], int).reshape(-1, 2))
                table = self._as_table(list(map(self._checked_cells, rows)), names)
            waiting, done = lines[stop - done :], stop
            yield table
        self.spans = np.concatenate(spans)

    def header_text(self, added: Iterable[str]) -> str:
        """Return the header as it is written, with the ``added`` names at its end."""
        text = self._header_record.text
        names = self.separator.join([text.rstrip("\r\n"), *added])
        return text and names + line_end(text)

    def extended(self, text: str, name: str, cell: str) -> str:
        """Return the text of a row with one more cell, after those of the header."""
        width = len(self.header)  # a row may have fewer cells, or empty ones beyond
        own = self.dialects[0].written_cells(text) + [""] * width
        return self.separator.join([*own[:width], cell]) + line_end(text)

    def take(self, rows: Ints) -> Iterator[pa.Table]:
        """Yield all the cells of these sorted rows, as text."""
        names, dialect = list(self.fields), self.dialects[0]
        later = self._header_record.cells[1:]  # in "a, b, c" the spaces are no data
        is_spaced = {(cell or "")[:1] for cell in later} == {" "}
        texts = self.copy(rows)
        while block := list(islice(texts, BLOCK_ROWS)):
            table = dialect.read_regular(block, names, names)
            if table is None:
                table = self._as_table([dialect.split(one)[0] for one in block], names)
            if is_spaced:
                table = pa.table([pc.ascii_ltrim(one, " ") for one in table], names)
            yield table

    def _settle_quotes(self, first: int, lines: list[str], is_last: bool) -> None:
        """Keep the dialects under which the fewest records of a block are malformed.

        Nothing is decided until a block comes that they would cut differently. Where
        two of them fit as well, the first is used, and a note names the other.
        """

        def count_malformed(dialect: Dialect) -> int:
            """Count the records that have a stray quote or the wrong width."""
            records = dialect.records(first, lines, is_last)
            rows = (record for record in records if record.text[0] != "#")
            return sum(any(r.strays) or len(r.cells) != len(self.header) for r in rows)

        def note_first(pattern: str, remark: str) -> None:
            """Give a note on the first line of the block that has this pattern."""
            if found := re.search(pattern, text):
                line = first + [found[0] in line for line in lines].index(True)
                self._note(line, remark)

        text, ways = "".join(lines), {one.quotes: one for one in self.dialects}
        may_be_text = '"' in text and {"double", "none"} <= ways.keys()
        is_escaped = "\\" in text and re.search(rf'\\["{self.separator}\r\n]', text)
        if may_be_text or (is_escaped and len(ways) > 1):
            counts = {way: count_malformed(dialect) for way, dialect in ways.items()}
            ways = {
                way: ways[way] for way in ways if counts[way] == min(counts.values())
            }
        if may_be_text and "double" in ways:
            if ways.pop("none", None) and '""' not in text:  # which only a writer does
                note_first('"', "is read as quoted. If not, pass --quotes none")
            ways.pop("escape", None)
        if {"none", "escape"} <= ways.keys() and "\\" in text:
            note_first(
                r"\\[tn]", "is read with no escapes. For those, pass --quotes escape"
            )
        self.dialects = list(ways.values())

    def _has_only_rows(self, text: str, numbers: range) -> bool:
        """Tell quickly whether every line of a block is an ordinary row.

        ``numbers`` are the block's line numbers. The answer is no if any line may be
        empty, a comment, units or a repeated header, since `_is_row` must judge those.
        It is also no for NUL characters, and for the line ends of old Macs.
        """
        empty = rf'[\s"{self.separator}\x1a\u200b\ufeff]*\n'
        skipped = [self._units, *self.options.skip_lines]
        return not (
            any(line in numbers for line in skipped if line != "#")
            or re.search(rf"\n(?:#|{empty})", f"\n{text}")
            or text.endswith("\r")
            or "\0" in text
            or (self._header_record.text.strip() or "\0") in text
        )

    def _is_row(self, record: Record) -> bool:
        """Tell a row from an empty line, a comment, units or a repeated header."""
        line, text, width = record.line, record.text, len(self.header)
        skipped, n_cells = self.options.skip_lines, len(record.cells)
        if line in self.options.keep_lines:
            return True
        if line in skipped or text[0] in skipped or (n_cells == 1 and not trim(text)):
            return False
        if text[0] == "#" and n_cells != width:
            kind = "a comment"
        elif line == self._units:
            kind = "units"
        elif width > 1 and not any(cell and trim(cell) for cell in record.cells):
            kind = "an empty row"
        elif width > 1 and trim(text) == trim(self._header_record.text):
            kind = "the header again"
        else:
            if text[0] == "#":
                self._note(line, "is read as a row. If not, pass --skip-lines '#'")
            return True
        self._leave_out(line, kind)
        return False

    def _without_footer(self, rows: list[Record], is_whole: bool) -> list[Record]:
        """Return the last rows of the file, less any totals and remarks below them.

        ``is_whole`` says that these are all the file's rows, so a total can be checked.
        """
        if len(self.header) == 1:
            return rows
        start, end = find_footer(rows, is_whole)
        footer = [row for row in rows[end:] if row.line not in self.options.keep_lines]
        for row in footer:
            self._leave_out(row.line, f"a footer, {trim(row.text)!r:.60}")
        if start < end and (line := rows[end - 1].line) not in self.options.keep_lines:
            self._note(line, f"is read as a row. If not, pass --skip-lines {line}")
        return rows[:end] + [row for row in rows[end:] if row not in footer]

    def _checked_cells(self, row: Record) -> list[str | None]:
        """Return a row's cells, after checking that it is one well-formed row.

        A quote that is never closed, or a value beyond the last column, stops the
        command. Too few cells get a note. So does a quoted line break between lines
        that could each be a row, except in TSV, where quotes are so often plain text
        that the user must choose.
        """
        where, width, mark = self.at_line(row.line), len(self.header), self.separator
        if row.stop > row.line + 1 and not self.options.quotes:
            lines = filter(trim, re.split(r"\r\n?|\n", row.text))
            if all(line.count(mark) == width - 1 for line in lines):
                doubt = "has a quote that joins lines which could each be a row. Pass "
                doubt += "--quotes none if they are, or --quotes double if they are one"
                if mark in RARELY_QUOTED and not self._is_quoted:
                    raise ValueError(f"{where} {doubt}.")
                self._note(row.line, doubt)
        is_open = [one.lstrip()[0] == '"' and one.count('"') % 2 for one in row.strays]
        if any(is_open) and mark not in RARELY_QUOTED:
            raise ValueError(
                f"{where}: a quote is never closed. Close it, or pass --quotes none if "
                "the file's quotes are all text."
            )
        if len(row.cells) != width:
            named = max(at + 1 for at, name in enumerate(self.header) if name or not at)
            if len(row.cells) < named:
                self._note(row.line, "lacks cells, which are read as missing values")
            elif len(row.cells) > width and any(map(tidy, row.cells[named:])):
                raise ValueError(
                    f"{where} has {len(row.cells)} cells but the header has {width}. "
                    f"Quote any cell with a {mark!r}, or pass --skip-lines {row.line}."
                )
        if "\0" in row.text:
            self._note(row.line, "has a NUL character, which is read as padding")
        return row.cells

    def _as_table(self, rows: list[list[str | None]], names: Sequence[str]) -> pa.Table:
        """Return these columns of some rows. Cells that a row lacks are missing."""
        position = {name: at for at, name in enumerate(self.fields)}
        columns = (
            pa.array([row[at] if at < len(row) else None for row in rows], "string")
            for at in map(position.__getitem__, names)
        )
        return pa.table(list(columns), list(names))

    def _leave_out(self, line: int, kind: str) -> None:
        """Say what a line is taken for, and how to make it a row."""
        remark = f"is read as {kind}, and left out. If it is a row, pass --keep-lines"
        self._note(line, remark, f" {line}")

    def _note(self, line: int, remark: str, ending: str = "") -> None:
        """Warn about the first line that this remark applies to, and not the others."""
        if remark not in self._noted:
            self._noted.add(remark)
            warn(f"{self.at_line(line)} {remark}{ending}.")
