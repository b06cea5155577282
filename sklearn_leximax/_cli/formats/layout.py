"""Where the table is in a CSV file: below titles and units, and above notes."""

import csv
import re
from collections.abc import Iterable, Sequence
from statistics import mode
from typing import Any, NamedTuple

from ..names import NO_LABEL, name_key, tidy, trim

SEPARATORS = ",;\t|"
HEADER_WITHIN = 100  # lines from the top


class Row(NamedTuple):
    separator: str
    cells: list[str]
    lines: range  # counted from 1


def read_csv(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_header(top: list[str], wanted: Sequence[str]) -> Row:
    """Return the first row with most of the ``wanted`` names, and so the separator.

    Among rows with as many, the header is as wide as the table, and mostly words.
    """
    rows = []
    for at in filter(lambda at: trim(top[at]), range(len(top))):
        for separator in SEPARATORS:
            cells = next(reader := read_csv(top[at:], separator))
            rows.append(Row(separator, cells, range(at + 1, at + 1 + reader.line_num)))
    usual_width = {
        separator: mode(len(row.cells) for row in rows if row.separator == separator)
        for separator in SEPARATORS
    }

    def likeness(row: Row) -> tuple[int, int]:
        found = set(map(name_key, wanted)).intersection(map(name_key, row.cells))
        n_words = sum(any(map(str.isalpha, cell)) for cell in row.cells)
        is_wordy = 2 * n_words >= len(row.cells)
        return len(found), is_wordy * min(len(row.cells), usual_width[row.separator])

    return max(rows, key=likeness)


def is_units(rows: list[list[str]]) -> bool:
    """Tell whether the first row holds only words, each above a column of numbers."""
    if len(rows) < 3:
        return False
    filled = {at: cell for at, cell in enumerate(map(tidy, rows[0])) if cell}

    def is_unit(at: int) -> bool:
        column = [row[at] for row in rows[1:] if len(row) > at]
        return not _is_number(filled[at]) and 2 * sum(map(_is_number, column)) > len(
            column
        )

    return not all(map(NO_LABEL.fullmatch, filled.values())) and all(
        map(is_unit, filled)
    )


def is_footer(row: list[str], header: list[str]) -> bool:
    """Tell a row of totals, or a note in the first cell alone."""
    first, *others = filter(None, map(tidy, row))
    if others:
        return bool(re.fullmatch(r"(grand )?(total|sum)s?:?", first))
    is_note = len(row) < len(header) or (len(header) > 2 and " " in first)
    return is_note and bool(trim(row[0])) and not _is_number(first)


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", tidy(cell)))
