"""Columns that would make useless groups: ids, misread numbers, typos and gaps."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.columns import MISSING, Column, kind_of
from ..._utils.typing import Ints
from ..._utils.warn import warn

MAX_LABELS = 20
"""A column of quantities with more distinct values than this is cut into bins."""
MOSTLY = 0.9
"""The share of labels that must be numbers: marks such as "?" are why they are text."""
MAX_CLASSES = 100
"""A target with more distinct whole numbers than this is more likely an amount."""
N_SHOWN = 5

Occurrences = tuple[int, int]
"""How many rows lack a usable entry, and the position of the first."""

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
    if len(numbers) > MAX_CLASSES:
        warn(
            f"{name!r} has {len(numbers)} distinct whole numbers, and each is taken "
            "for a class. If they are amounts, use SubsetRegressor or pass bins of "
            "them, as from pandas.qcut. If they are classes, make y categorical."
        )


def warn_of_binned_ids(name: str) -> None:
    """Go by the name, since whole numbers alone cannot tell ids from amounts."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", name).casefold()
    if _ID_NAME.search(words):
        warn(
            f"{name!r} looks like an identifier, but its numbers are cut into quantile "
            "bins. Make it categorical for a group of each value, leave it out, or "
            "rename it if it is an amount."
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


def find_missing(column: Column) -> tuple[Occurrences, Occurrences]:
    """Return a target's missing values, and its infinite ones."""
    missing = np.flatnonzero(column.codes == MISSING)
    infinite = missing[:0]
    if kind_of(column.values) == "numbers":
        endless = np.isinf(column.values.astype(float))
        if endless.any():
            infinite = np.flatnonzero(np.append(endless, False)[column.codes])
    return _as_gaps(missing), _as_gaps(infinite)


def _as_gaps(rows: Ints) -> Occurrences:
    return len(rows), int(rows[0]) if len(rows) else 0


def refuse_missing(name: str, missing: Occurrences, infinite: Occurrences) -> None:
    n_rows, first = missing if missing[0] else infinite
    if n_rows:
        what = "missing values (NaN or None)" if missing[0] else "infinity"
        where = "" if name == "y" else f" of {name!r}"
        raise ValueError(
            f"y contains {what} in {n_rows} rows{where}, first at position "
            f"{first}. Drop those rows, or give them a target."
        )


def _as_number(label: Any) -> float:
    """Read a number, also with a currency sign, a percent sign or commas; else NaN."""
    try:
        return float(str(label).strip(" $€£%").replace(",", ""))
    except ValueError:
        return np.nan


def _list(labels: Any) -> str:
    shown = [repr(str(x)) if isinstance(x, str) else str(x) for x in labels[:N_SHOWN]]
    return ", ".join(shown) + (", ..." if len(labels) > N_SHOWN else "")
