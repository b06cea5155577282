"""Columns that would make useless groups: ids, misread numbers and typos.

None of these would make a fit fail. It would quietly serve groups that nobody meant, so
each gets an error or a warning that says what to do with the column.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.typing import Ints
from ..._utils.warn import warn

MAX_LABELS = 20
"""A column of quantities with more distinct values than this is cut into bins."""
MOSTLY = 0.9
"""A column of text is taken for misread numbers if this share of its labels are.

The others are marks such as "?", which made the reader take the column for text."""
MAX_CLASSES = 100
"""A target with more distinct integers than this is more likely an amount."""
N_SHOWN = 5
"""The most labels that a message quotes."""

_PRINTED_LIST = re.compile(r"""\[(['"].*['"])?\]""", re.DOTALL)
_ID_NAME = re.compile(
    r"(^|_)(u?u?id|key|code|zip(code)?|post(al)?code|identifier|no|nr|number)$|^id_"
    r"|^(patient|subject|participant|user|customer|client|account)$"
)


def diagnose_labels(
    name: str,
    labels: NDArray[Any],
    counts: Ints,
    needs_bins: Callable[[NDArray[Any], Ints], bool],
) -> None:
    """Refuse or warn of labels that are unlikely to be meant as groups.

    ``needs_bins`` tells whether numbers with these counts would have been binned.
    """
    if len(labels) <= MAX_LABELS:
        return
    numbers = np.array([_as_number(label) for label in labels])
    parsed = np.isfinite(numbers)
    misread = parsed.mean() >= MOSTLY and needs_bins(numbers[parsed], counts[parsed])
    cause = (
        f"{name!r} holds numbers that were read as text, such as "
        f"{_list(labels[parsed][:3])}"
        + ("" if parsed.all() else f" (not numbers: {_list(labels[~parsed])})")
        + f", so each of its {len(labels)} values would be a group. Convert it to "
        "numbers to get quantile bins, or to a categorical to keep each value."
    )
    if 2 * len(labels) > counts.sum():
        if misread:
            raise ValueError(f"{cause} If it is an identifier, leave it out.")
        raise ValueError(
            f"{name!r} looks like an identifier or free text: it has {len(labels)} "
            f"distinct values in {counts.sum()} rows, such as {_list(labels[:3])}, so "
            "most groups would be one row. Use a column whose values repeat, or "
            "convert this one to a categorical if each value is meant as a group."
        )
    if misread:
        warn(cause)


def warn_of_many_classes(name: str, numbers: NDArray[Any]) -> None:
    """Warn of a target whose integers may be amounts, such as ages or counts."""
    if len(numbers) > MAX_CLASSES:
        warn(
            f"{name!r} has {len(numbers)} distinct whole numbers, and each is taken "
            "for a class. If they are amounts, use SubsetRegressor or pass bins of "
            "them, as from pandas.qcut. If they are classes, make y categorical."
        )


def warn_of_binned_ids(name: str) -> None:
    """Warn of ids by the column's name, since integers alone could be amounts."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", name).casefold()
    if _ID_NAME.search(words):
        warn(
            f"{name!r} looks like an identifier, but its numbers are cut into quantile "
            "bins. Make it categorical (in the command, --labels) for a group of each "
            "value, leave it out, or rename it if it is an amount. To keep each "
            "value's rows together, use together or a splitter's groups (--together)."
        )


def warn_of_lookalikes(name: str, labels: NDArray[Any]) -> None:
    """Name the labels that differ only by case, by spaces or by being text."""
    spellings = defaultdict(list)
    for label in labels:
        spellings["".join(str(label).casefold().split())].append(label)
    clashes = [found for found in spellings.values() if len(found) > 1]
    if not clashes:
        return
    cause = "differ only by case or spaces"
    if not all(isinstance(label, str) for found in clashes for label in found):
        cause += ", or are numbers that some rows hold as text"
    shown = "; ".join(_list(found) for found in clashes[:N_SHOWN])
    more = f"; and {len(clashes) - N_SHOWN} more" if len(clashes) > N_SHOWN else ""
    warn(
        f"{name!r} has labels that {cause}: {shown}{more}. They stay separate "
        "groups. If they mean the same, give them one spelling."
    )


def warn_of_printed_lists(name: str, labels: NDArray[Any]) -> None:
    """Warn of tags that were turned into text, as CSV files and Dask frames do."""
    is_printed = (isinstance(it, str) and _PRINTED_LIST.fullmatch(it) for it in labels)
    if len(labels) > 1 and all(is_printed):
        warn(
            f"{name!r} holds lists that were turned into text, such as {labels[0]!r}, "
            "so each distinct text is a group. For a group of each tag, parse the "
            "texts. On Dask, set its option 'dataframe.convert-string' to False."
        )


def refuse_missing(
    name: str,
    missing: Sequence[int] | Ints,
    infinite: Sequence[int] | Ints,
    excluded: Callable[[], Ints],
) -> None:
    """Refuse a target that is infinite, or missing on a row that could be drawn."""
    if len(missing):
        missing = np.setdiff1d(missing, excluded(), assume_unique=True)
    if len(rows := missing if len(missing) else infinite):
        what = "missing values (NaN or None)" if len(missing) else "infinity"
        where = "" if name == "y" else f" of {name!r}"
        raise ValueError(
            f"y contains {what} in {len(rows)} rows{where}, first at position "
            f"{rows[0]}. Drop those rows, or give them a target."
            + (" A sampler lets rows in exclude lack one." if len(missing) else "")
        )


def _as_number(label: Any) -> float:
    """Read a number, also with a currency sign, a percent sign or commas; else NaN."""
    try:
        return float(str(label).strip(" $€£%").replace(",", ""))
    except ValueError:
        return np.nan


def _list(labels: Any) -> str:
    """Quote the first few labels for a message."""
    shown = [repr(str(x)) if isinstance(x, str) else str(x) for x in labels[:N_SHOWN]]
    return ", ".join(shown) + (", ..." if len(labels) > N_SHOWN else "")
