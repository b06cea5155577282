"""Turn columns of text into numbers, dates or labels, however they were typed.

Each distinct spelling is read once, in a series indexed by the place of its first use.
One with two readings, such as 1,234 or 01/02/2024, is settled by the rest of its column
or by an option, and is otherwise refused.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._steps.groups.diagnose import MAX_LABELS, MOSTLY
from .._utils.typing import Ints
from .._utils.warn import warn
from .formats import Table, as_text
from .names import NO_LABEL, tidy, trim

NO_QUANTITY = re.compile(r"[-\u2013\u2014?.]*|none|nat")
FAILED = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|#+)|[-+]?inf(inity)?")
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


class Cells:
    """Row ``i`` of a column holds ``spellings[codes[i]]``, and is at ``places[i]``."""

    def __init__(self, table: Table, name: str, column: Any, places: Ints) -> None:
        coded = column.combine_chunks()
        if not pa.types.is_dictionary(coded.type):
            coded = as_text(coded).dictionary_encode()
        self.spellings, self.codes = coded.dictionary, coded.indices.to_numpy()
        self.table, self.name, self.places = table, name, places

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

    def parse(self, decimal: str | None, date_order: str | None) -> Any:
        """Return an array of numbers, dates or labels."""
        commas = self.table.separator in (",", None)
        if (numbers := _plain_numbers(self.spellings, decimal, commas)) is not None:
            return numbers[self.codes]
        first_use = np.empty(len(self.spellings), dtype=np.intp)
        first_use[self.codes[::-1]] = self.places[::-1]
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
                values = _numbers(_bare_numbers(quantities), decimal, commas)
            elif _is_column_of("date", quantities, counts):
                values = _dates(quantities, date_order)
            else:
                values = self._labels(texts, spellings, counts)
        except _BadCell as error:
            place, cause = error.args
            raise ValueError(
                f"{self._where(place)}: {spellings[place]!r} {cause}"
            ) from None
        return values.reindex(first_use).array.take(self.codes)

    def _labels(self, texts: Any, spellings: Any, counts: Any) -> Any:
        """Merge the spellings of each label into its commonest."""
        bare = texts.str.removesuffix(".")
        keys = bare.where(bare.isin(texts), texts)
        order = np.argsort(-counts[keys.index].to_numpy(), kind="stable")
        usual = keys.iloc[order].drop_duplicates().sort_values()
        names = spellings.loc[usual.index].map(trim).astype(object)
        codes = pd.Index(usual).get_indexer(keys)
        labels = pd.Series(
            pd.Categorical.from_codes(codes, pd.Index(names)), keys.index
        )
        for place in keys.index.difference(usual.index):
            if trim(spellings[place]) != labels[place]:
                warn(
                    f"{self._where(place)}: {spellings[place]!r} is read as "
                    f"{labels[place]!r}. To keep both, name the column in --labels."
                )
                break
        return labels

    def _where(self, place: int) -> str:
        return f"{self.table.where(place)}, column {self.name!r}"


class _BadCell(Exception):
    """The place of a cell, and what is wrong with it."""


def _matches(texts: Any, pattern: re.Pattern[str] | str) -> Any:
    return texts.map(re.compile(pattern).fullmatch).notna()


def _plain_numbers(spellings: pa.Array, decimal: str | None, commas: bool) -> Any:
    """Read at Arrow's speed a column of numbers that leaves no doubt; else None."""
    texts = pc.ascii_trim_whitespace(spellings)
    texts = pc.if_else(pc.is_in(texts, pa.array(["", "NA", "NaN"])), None, texts)
    try:
        numbers = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    if np.isinf(numbers).any() or pc.any(pc.match_substring_regex(texts, CODE)).as_py():
        return None
    if decimal == "," or not (decimal or commas):  # 1.234 may be over a thousand
        dotted = texts.filter(pc.match_substring(texts, "."))
        thousands = pc.match_substring_regex(dotted, r"^[-+]?[1-9]\d{0,2}\.\d{3}$")
        if len(dotted) and (decimal or pc.all(thousands).as_py()):
            return None
    return numbers


def _is_column_of(kind: str, texts: Any, counts: Any) -> bool:
    """Tell numbers or dates from labels, and refuse a stray cell among them."""

    def fit(texts: Any) -> Any:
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
    """Strip units, gaps between thousands and a spreadsheet's marks for text."""
    if len(texts) > MAX_LABELS and (unit := re.search(r"\d( \D+)$", texts.iloc[0])):
        texts = texts.str.removesuffix(unit[1])

    def bare(text: str) -> str:
        text = re.sub(r"^'|^=\"|\"$| ?[$€£¥%] ?", "", text.replace("\u2212", "-"))
        text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", text)
        return re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)  # accountants' negatives

    return texts.map(bare).astype(object)


def _numbers(texts: Any, decimal: str | None, commas: bool) -> Any:
    marks = [mark for mark in decimal or NUMBER if _matches(texts, NUMBER[mark]).all()]
    if not marks:
        place = _matches(texts, NUMBER[decimal or "."]).idxmin()
        raise _BadCell(
            place,
            "has another decimal mark than "
            f"{'--decimal' if decimal else 'other cells'}. Write numbers one way.",
        )
    if commas and not texts.str.contains(",").any():
        marks = marks[:1]  # between commas, 1.234 has a decimal point
    first, *others = (
        texts.str.replace("," if mark == "." else ".", "")
        .str.replace(mark, ".")
        .astype(float)
        for mark in marks
    )
    if others and (differs := first != others[0]).any():
        place = differs.idxmax()
        raise _BadCell(
            place,
            f"may be {first[place]:g} or "
            f"{others[0][place]:g}. Pass --decimal '.' or --decimal ','.",
        )
    return first


def _dates(texts: Any, date_order: str | None) -> Any:
    leading = texts.str.extract(DAY_AND_MONTH).dropna().astype(int)
    orders = [
        order
        for order, month in (("dmy", leading[1]), ("mdy", leading[0]))
        if (month <= 12).all() and date_order in (None, order)
    ]
    if not orders:
        place = leading[1 if date_order == "dmy" else 0].idxmax()
        raise _BadCell(
            place,
            "orders day and month unlike "
            f"{'--date-order' if date_order else 'other cells'}. Write dates one way.",
        )
    if len(orders) > 1 and (differs := leading[0] != leading[1]).any():
        place = differs.idxmax()
        raise _BadCell(
            place,
            "may start with the day or the month. Pass "
            "--date-order dmy or --date-order mdy.",
        )
    swap = r"\2/\1/" if orders[0] == "dmy" else r"\1/\2/"
    month_first = texts.str.replace(DAY_AND_MONTH, swap, regex=True).str.upper()
    dates = pd.to_datetime(month_first, format="mixed", utc=True, errors="coerce")
    if dates.isna().any():
        place = dates.isna().idxmax()
        raise _BadCell(place, "is not a day of the calendar.")
    return dates.dt.tz_localize(None)
