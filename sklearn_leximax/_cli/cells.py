"""Turn columns of text into numbers, dates, lists or labels, however they were typed.

This decides only which groups a row is in and what a model sees. The output always
holds the cells as they were.

Each distinct spelling is read once, in a series whose index is the row of its first
use, so that a message can name the line. A spelling with two readings, such as 1,234 or
01/02/2024, is settled by the rest of its column or by an option, and is otherwise
refused.
"""

import json
import re
from argparse import Namespace
from ast import literal_eval
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._steps.groups.diagnose import MAX_LABELS, MOSTLY
from .._utils.warn import warn
from .formats import InputFiles
from .formats.values import as_text, from_json, may_be_thousands, without_blanks
from .names import NO_LABEL, tidy, trim

NO_QUANTITY = re.compile(r"[-\u2013\u2014?.]*|none|nat")
"""Cells that are missing among numbers or dates, but may be labels among words."""
FAILED = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|#+)|[-+]?inf(inity)?")
"""What a spreadsheet or a program writes where a calculation failed."""
CODE = r"^(0\d+|\d{16,})$"  # digits that a number would lose
NUMBER = {  # by decimal mark
    ".": re.compile(
        r"[-+]?(\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3}|(?=\.\d))(\.\d*)?(e[-+]?\d+)?"
    ),
    ",": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+|(?=,\d))(,\d*)?(e[-+]?\d+)?"),
}
DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?"  # 2024-01-31
    r"|\d\d?([-/.])\d\d?\3(\d\d){1,2}"  # 31.01.2024, 1/31/24
    r"|\d\d?[ -][a-z]{3,9}[ -](\d\d){1,2}"  # 31 jan 2024
    r"|[a-z]{3,9} \d\d?, \d{4})"  # january 31, 2024
    r"([ t]\d\d?:\d\d.*)?"
)
DAY_AND_MONTH = r"^(\d\d?)[-/.](\d\d?)[-/.]"


class TextColumn:
    """A column of text, in which row ``i`` holds ``spellings[codes[i]]``."""

    def __init__(self, source: InputFiles, name: str, column: Any) -> None:
        if not pa.types.is_dictionary(column.type):
            column = as_text(column, strict=False).fill_null("").dictionary_encode()
        coded = column.combine_chunks()
        if coded.null_count:  # from a file or a block that lacks the column
            coded = coded.dictionary_decode().fill_null("").dictionary_encode()
        self.spellings, self.codes = coded.dictionary, coded.indices.to_numpy()
        self.source, self.name = source, name

    def as_written(self) -> pd.Categorical:
        """Return the cells as labels. Only an empty one is missing."""
        trimmed = pc.utf8_trim(self.spellings, " \t\0\xa0").to_numpy(False)
        labels = pd.Categorical(np.where(trimmed == "", None, trimmed))
        return labels.take(self.codes)

    def as_ids(self) -> pd.Categorical:
        """Return the cells as written, with words such as NA as missing values."""
        ids = self.as_written()
        words = ids.categories[ids.categories.str.len() <= len("null")]
        return ids.remove_categories(
            [one for one in words if NO_LABEL.fullmatch(tidy(one))]
        )

    def parse(self, options: Namespace) -> Any:
        """Return an array of numbers, dates, lists or labels."""
        decimal, usual = options.decimal, self.source.default_decimal
        if (numbers := _plain_numbers(self.spellings, decimal or usual)) is not None:
            return numbers[self.codes]
        if self.source.separator and (lists := _lists(self.spellings)) is not None:
            warn(f"{self.name!r} is read as lists. If not, name it in --labels.")
            return pd.arrays.ArrowExtensionArray(lists.take(self.codes))
        first_use = np.empty(len(self.spellings), dtype=np.intp)
        first_use[self.codes[::-1]] = np.arange(len(self.codes))[::-1]
        spellings = pd.Series(self.spellings.to_pylist(), first_use, object)
        counts = pd.Series(np.bincount(self.codes), first_use)
        texts = spellings.map(tidy).astype(object)
        if (failed := _matches(texts, FAILED)).any():
            warn(
                f"{self._where(failed.idxmax())}: {spellings[failed].iloc[0]!r} is "
                f"read as a missing value (cells like it: {counts[failed].sum():,})."
            )
        texts = texts[~failed & ~_matches(texts, NO_LABEL)]
        quantities = texts[~_matches(texts, NO_QUANTITY)]
        try:
            if _is_column_of("number", quantities, counts):
                values = _numbers(_bare_numbers(quantities), decimal, usual)
            elif _is_column_of("date", quantities, counts):
                values = _dates(quantities, options.date_order)
                values = self._in_century(values, quantities, options.last_year)
            else:
                values = self._labels(texts, spellings, counts)
        except _BadCell as error:
            row, cause = error.args
            raise ValueError(
                f"{self._where(row)}: {spellings[row]!r} {cause}"
            ) from None
        return values.reindex(first_use).array.take(self.codes)

    def _in_century(self, dates: Any, texts: Any, last_year: int | None) -> Any:
        """Put each year of two digits in the hundred years that end with the last."""
        last = last_year or date.today().year
        is_short = ~texts.str.contains(r"^[^:]*\d{4}")
        centuries = (last - dates.dt.year) // 100 * is_short
        for shift in centuries[centuries != 0].unique().tolist():
            dates = dates.mask(
                centuries == shift, dates + pd.DateOffset(years=100 * shift)
            )
        if centuries.any() and not last_year:
            row = centuries.idxmin()
            warn(
                f"{self._where(row)}: {texts[row]!r} is read as in {dates[row].year}. "
                f"If the dates go beyond {last}, pass --last-year."
            )
        return dates

    def _labels(self, texts: Any, spellings: Any, counts: Any) -> Any:
        """Merge the spellings of each label into its commonest.

        Spellings are the same label if they differ only in case, in spaces or by a
        final full stop. ``texts`` holds them after `tidy`.
        """
        bare = texts.str.removesuffix(".")
        keys = bare.where(bare.isin(texts), texts)
        order = np.argsort(-counts[keys.index].to_numpy(), kind="stable")
        usual = keys.iloc[order].drop_duplicates().sort_values()
        names = spellings.loc[usual.index].map(trim).astype(object)
        codes = pd.Index(usual).get_indexer(keys)
        labels = pd.Series(
            pd.Categorical.from_codes(codes, pd.Index(names)), keys.index
        )
        for row in keys.index.difference(usual.index):
            if trim(spellings[row]) != labels[row]:
                warn(
                    f"{self._where(row)}: {spellings[row]!r} is read as "
                    f"{labels[row]!r}. To keep both, name the column in --labels."
                )
                break
        return labels

    def _where(self, row: int) -> str:
        """Name a cell of this column, for a message."""
        return f"{self.source.where(row)}, column {self.name!r}"


class _BadCell(Exception):
    """The row of a cell, and what is wrong with it."""


def _matches(texts: Any, pattern: re.Pattern[str] | str) -> Any:
    """Mark the texts that match as a whole, by Python's rules whatever their dtype."""
    return texts.map(re.compile(pattern).fullmatch).notna()


def _plain_numbers(spellings: pa.Array, decimal: str | None) -> Any:
    """Read at Arrow's speed a column of numbers with no doubt, or return None."""
    texts = without_blanks(spellings)
    try:
        numbers = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    if np.isinf(numbers).any() or pc.any(pc.match_substring_regex(texts, CODE)).as_py():
        return None
    return None if may_be_thousands(texts, decimal) else numbers


def _lists(spellings: pa.Array) -> pa.Array | None:
    """Read a column of flat lists as JSON or pandas writes them, or return None."""

    def parse(text: str) -> Any:
        with suppress(ValueError):
            return json.loads(text or "null")
        # NumPy writes ['a' 'b'], which Python would read as ['ab'].
        return found if repr(found := literal_eval(text)) == text else text

    texts = without_blanks(spellings)
    if pc.all(pc.match_substring_regex(texts, r"^\[[^\[{]*\]$")).as_py():
        with suppress(ValueError, SyntaxError):
            lists = from_json(list(map(parse, texts.to_pylist())))
            return lists if pa.types.is_list(lists.type) else None
    return None


def _is_column_of(kind: str, texts: Any, counts: Any) -> bool:
    """Tell whether a column holds numbers, or dates. Refuse a stray cell among them.

    The first thousand spellings are tried first, so that free text is ruled out fast.
    """

    def fit(texts: Any) -> Any:
        """Mark the texts that are spelt as this kind of value."""
        if kind == "date":
            return _matches(texts, DATE)
        bare = _bare_numbers(texts)
        return _matches(bare, NUMBER["."]) | _matches(bare, NUMBER[","])

    if texts.empty or not fit(texts.iloc[:1000]).any() or _matches(texts, CODE).any():
        return False
    if (fits := fit(texts)).all():
        return True
    # A few numbers and a word that repeats, such as 1, 2, 3 and "more", are labels.
    is_lone = counts.loc[fits.index[~fits]].sum() == 1 < fits.sum()
    if is_lone or (fits.mean() >= MOSTLY and len(fits) > MAX_LABELS):
        raise _BadCell(
            fits.idxmin(),
            f"is not a {kind}, unlike most of the column. Correct the cell, or name "
            "the column in --labels.",
        )
    return False


def _bare_numbers(texts: Any) -> Any:
    """Strip units, spaces between thousands and Excel's marks for text."""
    if len(texts) > MAX_LABELS and (unit := re.search(r"\d( \D+)$", texts.iloc[0])):
        texts = texts.str.removesuffix(unit[1])

    def bare(text: str) -> str:
        """Return one cell without the marks around and between its digits."""
        text = re.sub(r"^'|^=\"|\"$| ?[$€£¥%] ?", "", text.replace("\u2212", "-"))
        text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", text)
        return re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)  # accountants' negatives

    return texts.map(bare).astype(object)


def _numbers(texts: Any, decimal: str | None, usual: str | None) -> Any:
    """Read numbers with the one decimal mark that fits them all.

    ``decimal`` is the option, and ``usual`` the mark that the file's format suggests.
    """
    marks = [mark for mark in decimal or NUMBER if _matches(texts, NUMBER[mark]).all()]
    if not marks:
        row = _matches(texts, NUMBER[decimal or "."]).idxmin()
        raise _BadCell(
            row,
            "has another decimal mark than "
            f"{'--decimal' if decimal else 'other cells'}. Write numbers one way.",
        )
    if usual and not texts.str.contains(",").any():
        marks = marks[:1]  # between commas, 1.234 has a decimal point
    first, *others = (
        texts.str.replace("," if mark == "." else ".", "")
        .str.replace(mark, ".")
        .astype(float)
        for mark in marks
    )
    if others and (differs := first != others[0]).any():
        row = differs.idxmax()
        raise _BadCell(
            row,
            f"may be {first[row]:g} or "
            f"{others[0][row]:g}. Pass --decimal '.' or --decimal ','.",
        )
    return first


def _dates(texts: Any, date_order: str | None) -> Any:
    """Read dates with the one order of day and month that fits them all."""
    leading = texts.str.extract(DAY_AND_MONTH).dropna().astype(int)
    orders = [
        order
        for order, month in (("dmy", leading[1]), ("mdy", leading[0]))
        if (month <= 12).all() and date_order in (None, order)
    ]
    if not orders:
        row = leading[1 if date_order == "dmy" else 0].idxmax()
        raise _BadCell(
            row,
            "orders day and month unlike "
            f"{'--date-order' if date_order else 'other cells'}. Write dates one way.",
        )
    if len(orders) > 1 and (differs := leading[0] != leading[1]).any():
        row = differs.idxmax()
        raise _BadCell(
            row,
            "may start with the day or the month. Pass "
            "--date-order dmy or --date-order mdy.",
        )
    swap = r"\2/\1/" if orders[0] == "dmy" else r"\1/\2/"
    month_first = texts.str.replace(DAY_AND_MONTH, swap, regex=True).str.upper()
    dates = pd.to_datetime(month_first, format="mixed", utc=True, errors="coerce")
    if dates.isna().any():
        row = dates.isna().idxmax()
        raise _BadCell(row, "is not a day of the calendar.")
    return dates.dt.tz_localize(None)
