"""Quotas: each group's share of a subset, as in the pool or in ``shares``.

The caller gives shares for the values of single columns, as a census does. Groups that
cross several columns get theirs by *raking*, or iterative proportional fitting: the
pool's table is scaled to each column's shares in turn until it meets them all. Of all
tables with those margins, this one is nearest to the pool's in relative entropy.

References: W. E. Deming and F. F. Stephan, "On a Least Squares Adjustment of a Sampled
Frequency Table When the Expected Marginal Totals are Known", Annals of Mathematical
Statistics 11, 1940.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.columns import MISSING, read_column
from ..._data.matrices import scale_columns
from ..._utils.typing import Floats, Ints, Matrix
from ..._utils.warn import warn
from .crossing import Grouping

# Raking converges geometrically where the margins can be met, and else never.
_RAKING_ROUNDS = 200
_N_LISTED = 30  # the most values that a message lists


def find_shares(
    grouping: Grouping, of_pool: Floats, shares: Mapping[str, Any]
) -> Floats:
    """Return each group's share, given its share of the pool.

    ``shares`` maps a column's name to the share of each of its values. The other
    columns keep the shares that they have in the pool.
    """
    wanted = {
        j: _read_shares(name, given, grouping, j)
        for name, given in shares.items()
        for j in _find_parts(name, grouping)
    }
    raked = of_pool.copy()
    # Groups that are made of the same columns form one table, which is raked by itself.
    makeups, blocks = np.unique(grouping.codes >= 0, axis=0, return_inverse=True)
    for block, makeup in enumerate(makeups):
        parts = np.flatnonzero(makeup).tolist()
        if wanted.keys().isdisjoint(parts):
            continue
        at = np.flatnonzero(blocks.ravel() == block)
        codes, cells = grouping.codes[at].T, of_pool[at]
        margins: dict[int, Any] = {
            j: np.bincount(codes[j], cells) for j in parts if j not in wanted
        }
        # Last, so that they are met even where the other columns cannot be.
        margins |= {j: wanted[j] * cells.sum() for j in parts if j in wanted}
        for _ in range(_RAKING_ROUNDS if len(parts) > 1 else 1):
            for j, margin in margins.items():
                cells = _scale_to(cells, codes[j], margin)
        raked[at] = cells
    return raked


def _scale_to(cells: Floats, codes: Ints, margin: Floats) -> Floats:
    """Scale the cells so that those of each code add up to its entry of ``margin``."""
    sums = np.bincount(codes, cells)[codes]
    return margin[codes] * cells / np.where(sums > 0, sums, 1)


def _find_parts(name: str, grouping: Grouping) -> list[int]:
    """Return the parts that come from the column of this name. "y" is the target."""
    columns = {j: own.column for j, own in enumerate(grouping.categories) if own.column}
    found = [j for j, column in columns.items() if column == name]
    targets = [j for j in columns if j >= grouping.n_features]
    if not found and not (name == "y" and len(targets) == 1):
        raise ValueError(
            f"shares names {name!r}, which is not a column of X or of "
            "sensitive_features, nor a target of one column. Check its spelling, and "
            "that together and max_per do not name it."
        )
    return found or targets


def _read_shares(name: str, given: Any, grouping: Grouping, part: int) -> Floats:
    """Return a share for each category. A value may be given as itself or as text."""
    categories = grouping.categories[part]
    texts = [text.removeprefix(f"{categories.column}=") for text in categories.names]
    labels = [*([] if categories.binned else categories.values), None]
    place_of: dict[Any, int] = {text: place for place, text in enumerate(texts)}
    place_of |= {label: place for place, label in enumerate(labels[:-1])}
    place_of[None] = len(texts) - 1
    texts[-1] = "None (the missing ones)"

    keys, amounts = zip(*given.items(), strict=True)
    are_missing = read_column(name, keys).codes == MISSING
    places = np.array(
        [
            place_of.get(None if is_missing else key, place_of.get(str(key), -1))
            for key, is_missing in zip(keys, are_missing, strict=True)
        ]
    )
    real = np.setdiff1d(grouping.codes[:, part], [-1])
    known = np.isin(places, real)
    unknown = [
        repr(key)
        for key, amount, found in zip(keys, amounts, known, strict=True)
        if amount and not found
    ]
    left_out = [texts[place] for place in np.setdiff1d(real, places)]
    if unknown or left_out:
        fault = (
            f"names {_list(unknown)}, which no row holds"
            if unknown
            else f"leaves out {_list(left_out)}"
        )
        raise ValueError(
            f"shares[{name!r}] {fault}. The values of {name!r} are: "
            f"{_list([texts[place] for place in real])}. Give each a share, or 0 to "
            "keep it out. For ranges of numbers, make a column of bands first."
        )
    sums = np.bincount(places[known], np.array(amounts, float)[known], len(texts))
    return sums / sums.sum()


def warn_of_shortfalls(
    names: np.ndarray,
    quotas: Floats,
    reached: Floats,
    row: float = 1.0,
    counted: str = "rows",
) -> None:
    """Name the groups that lack one row or more, the worst-filled first.

    Under a budget, quotas are amounts of cost. ``counted`` is then the word for that
    cost, and ``row`` is the amount that counts as one row.
    """
    short = np.flatnonzero(quotas - reached > row * (1 - 1e-6))
    if len(short):
        digits = max(0, -int(np.floor(np.log10(row))))  # enough to show one row
        listed = [
            f"{names[g]} by {quotas[g] - reached[g]:.{digits}f} "
            f"({reached[g]:.{digits}f} of {quotas[g]:.{digits}f} {counted})"
            for g in short[np.argsort(reached[short] / quotas[short], kind="stable")]
        ]
        warn(
            f"Not all quotas can be met. These groups fall short: {_list(listed)}. "
            "Lower k, or ask for shares that the rows which may be drawn can fill."
        )


def _list(texts: list[str]) -> str:
    """Join texts for a message, and say how many were left out."""
    more = f" and {len(texts) - _N_LISTED} more" if len(texts) > _N_LISTED else ""
    return ", ".join(texts[:_N_LISTED]) + more


def as_fills(values: Matrix, quotas: Floats, widest: float) -> Matrix:
    """Return, for each row and each quota above 0, the share of it that the row fills.

    If rows belong to unequal numbers of groups, leximax would favour those with many,
    and overfill every quota. So one more group is added, with the last quota. A row is
    worth to it what brings the row's sum up to ``widest``, the largest sum of any row.
    """
    lack = np.maximum(widest - values.sum(axis=1), 0)[:, None]
    if sparse.issparse(values):
        values = sparse.hstack([values, sparse.csr_array(lack)], format="csr")
    else:
        values = np.hstack([values, lack])
    return scale_columns(values[:, quotas > 0], 1 / quotas[quotas > 0])
