"""Where the table is in a CSV file: below titles and units, and above notes.

A line that could be a row is a row. These functions pick out only the lines that the
rest of the file shows to be something else.
"""

import re
from collections.abc import Sequence
from math import isclose
from statistics import mode

from ..names import NO_LABEL, name_key, tidy, trim
from .dialect import Dialect, Record

SEPARATORS = ",;\t|\x01 "
"""The last two are the defaults of Hive and of R's ``write.table``."""
HEADER_WITHIN = 100
"""How many lines are searched for the header, besides comments at the top."""
TOTAL = re.compile(r"(grand )?(total|sum)s?:?")
REMARK = re.compile(
    r"(sources?|notes?|exported|generated)( \w+)?:.*|\(\d+ rows?.*|[-=*`]{3,}"
)
"""How notes below a table start, a database's count of rows, and rules or fences."""


def find_header(
    lines: list[str], wanted: Sequence[str], given: Sequence[str]
) -> tuple[str, Record]:
    """Return the separator and the header, given the first lines of a file.

    Each line is tried with each separator. The header is the one with the most of the
    ``wanted`` names. Among those, it is the first that is no comment, is as wide as the
    table and is mostly filled in, which a title is not. If the names are ``given``,
    the file has no header, and the record that stands for it takes up no line.
    """
    if given:
        widths = {one: lines[0].count(one) + 1 for one in SEPARATORS}
        separator = min(widths, key=lambda one: abs(widths[one] - len(given)))
        return separator, Record(1, 1, "", list(given), [])
    n_comments = next((at for at, line in enumerate(lines) if line[0] != "#"), 0)
    top, keys = lines[: n_comments + HEADER_WITHIN], set(map(name_key, wanted))
    ranked = []
    for separator in SEPARATORS:
        records = Dialect(separator, "double").records(1, top, is_last=True)
        filled = [record for record in records if trim(record.text)]
        usual_width = mode(len(record.cells) for record in filled)
        for record in filled:
            is_like_r = record.text.startswith('"')  # whose header may lack a cell
            if separator == " " and not is_like_r:
                continue  # other spaces separate only words
            names = list(map(name_key, record.cells))
            is_wide = len(names) + is_like_r >= usual_width > 1
            rank = (
                len(keys.intersection(names)),
                not re.match(r"#\s*\w", record.text),
                is_wide and 2 * names.count("") < len(names),
                -record.line,
                len(names),
            )
            ranked.append((rank, separator, record))
    return max(ranked, key=lambda one: one[0])[1:]


def has_row_names(header: Record, below: list[Record]) -> bool:
    """Tell whether each row starts with a name of its own, which the header lacks.

    R's ``write.table`` writes that. A separator at the end of each row looks alike,
    but leaves the last cell empty.
    """
    return (
        {len(row.cells) for row in below} == {len(header.cells) + 1}
        and len({row.cells[0] for row in below}) == len(below)
        and any(tidy(row.cells[-1]) for row in below)
    )


def is_units(first: Record, below: list[Record]) -> bool:
    """Tell whether the first record has only words, each above a column of numbers."""
    words = {at: tidy(cell) for at, cell in enumerate(first.cells) if tidy(cell)}
    return not all(map(NO_LABEL.fullmatch, words.values())) and all(
        not _is_number(word) and _are_numbers(_column(below, at))
        for at, word in words.items()
    )


def find_footer(rows: list[Record], is_whole: bool) -> tuple[int, int]:
    """Return where the rows that look like a footer start, and where it surely does.

    ``rows`` are the last of a file or, if ``is_whole``, all of them. A footer is made
    of totals, and of remarks in the first cell alone. But a firm may be named Total,
    and a text may lack its label, so one of these signs must confirm it:

    - an empty line sets it off, and it is a total or has no separator;
    - it has words in a column of numbers;
    - it is worded as a remark ("Source: ...");
    - one of its numbers is the sum of its column.

    No sign counts if a row above starts like a footer, or several have one word Total.
    """
    start = len(rows)
    while start > 1 and looks_like_footer(rows[start - 1]):
        start -= 1
    firsts = _column(rows[:start], 0)
    are_numbers = _are_numbers(firsts)
    totals = list(filter(TOTAL.fullmatch, _column(rows[start:], 0)))
    is_usual = any(TOTAL.fullmatch(one) or REMARK.fullmatch(one) for one in firsts)
    if is_usual or len(set(totals)) < len(totals):
        return start, len(rows)
    for at, row in enumerate(rows[start:], start):
        first = tidy(row.cells[0])
        # Some files have an empty line after every row, which then sets off nothing.
        is_set_off = row.line > rows[at - 1].stop and rows[0].stop == rows[1].line
        if (
            (is_set_off and (len(row.cells) == 1 or first in totals))
            or (are_numbers and (" " in first or first in totals))
            or REMARK.fullmatch(first)
            or (at == start and _holds_sum(row, rows[:at], is_whole))
        ):
            return start, at
    return start, len(rows)


def looks_like_footer(row: Record) -> bool:
    """Tell a row that starts with "Total", or has words in its first cell alone."""
    first, *others = list(filter(None, map(tidy, row.cells))) or [""]
    if others or not row.cells[0] or TOTAL.fullmatch(first):
        return bool(TOTAL.fullmatch(first))
    return " " in first or (len(row.cells) == 1 and not _is_number(first))


def _holds_sum(row: Record, above: list[Record], is_whole: bool) -> bool:
    """Tell whether any cell of a row is the total of the column above it.

    Unless ``is_whole``, only the column's last rows are known. A cell that exceeds
    their sum is then taken for the total.
    """
    for at, cell in enumerate(row.cells):
        if _is_number(cell) and _are_numbers(column := _column(above, at)):
            own, total = _amount(cell), sum(map(_amount, filter(_is_number, column)))
            is_sum = isclose(own, total, rel_tol=1e-6) if is_whole else own > total > 0
            if is_sum and total:
                return True
    return False


def _amount(cell: str | None) -> float:
    """Read a number, taking its last mark for a decimal one unless 3 digits follow."""
    text = re.sub(r",(?!\d{3}\b)", ".", tidy(cell)).replace(",", "")
    return float(re.sub(r"\.(?=.*\.)", "", text))


def _column(rows: list[Record], at: int) -> list[str]:
    """Return the tidied cells at one position, of the rows that reach it."""
    return [tidy(row.cells[at]) for row in rows if len(row.cells) > at]


def _are_numbers(cells: list[str]) -> bool:
    """Tell whether there are several cells, and most of them are numbers."""
    return 2 * sum(map(_is_number, cells)) > len(cells) > 1


def _is_number(cell: str | None) -> bool:
    """Tell a cell of digits, with any sign, decimal mark and thousands marks."""
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", tidy(cell)))
