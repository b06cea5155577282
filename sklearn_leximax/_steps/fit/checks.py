"""Checks on a fit's data: the values, and the rows and baseline given with them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._data.matrices import Fault, entries_of, find_fault, read_matrix
from ..._data.strata import scramble
from ..._data.tables import as_plain, column_names, count_columns, is_from
from ..._solver import Block, MemoryPool, add
from ..._utils.parameters import is_number
from ..._utils.typing import Floats, Ints, Matrix
from ..._utils.warn import warn


class Scan(NamedTuple):
    """What one pass finds in some rows, before any solving."""

    fingerprint: Floats  # tells whether two pools are the same; see `row_weights`
    included: Floats  # the column sums of the rows that must be in, then their number
    n_excluded: int
    n_both: int  # rows that must be both in and out
    first_both: int | None
    fault: Fault | None  # the first bad value


def read_values(values: Any, *, least: int = 1) -> Matrix:
    """Return the values as a matrix with at least ``least`` rows and columns."""
    try:
        return read_matrix(values, least=least)
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(
            "values must be a matrix of numbers, with a row for each candidate and a "
            f"column for each group. {error} LeximaxSampler takes other tables."
        ) from error


def name_groups(values: Any) -> np.ndarray:
    """Return the columns' labels, strings or not, or else their positions."""
    if (names := column_names(values)) is None:
        return np.arange(count_columns(values) or np.shape(values)[1])
    if all(map(is_number, names)):
        return np.array(names)
    return np.fromiter(names, object, len(names))


@np.errstate(over="ignore", invalid="ignore")  # bad values are refused afterwards
def scan_rows(
    values: Matrix,
    include: Ints,
    exclude: Ints,
    start: int = 0,
    strata: Ints | None = None,
) -> Scan:
    """Scan the rows ``values[strata]``, or ``values``, which count from ``start``."""
    if strata is not None:
        weights = np.bincount(strata, row_weights(np.arange(len(strata))))

    def scan(block: Block) -> tuple[Floats, Fault | None]:
        own = row_weights(start + block.ids) if strata is None else weights[block.ids]
        sums, lowest = own @ block.values, entries_of(block.values).min(initial=0)
        if lowest >= 0 and np.isfinite(sums).all():
            return sums, None
        return sums, find_fault(block.values, start + int(block.ids[0]))

    sums, faults = zip(*MemoryPool(values).map(scan), strict=True)
    fingerprint, fault = add(sums), next(filter(None, faults), None)
    included = MemoryPool(values, rows=include if strata is None else strata[include])
    both = start + np.intersect1d(include, exclude, assume_unique=True)
    totals, first = included.map_reduce(Block.totals, add), min(both[:1], default=None)
    return Scan(fingerprint, totals, len(exclude), len(both), first, fault)


@np.errstate(over="ignore", invalid="ignore")
def combine_scans(scans: Sequence[Scan]) -> Scan:
    """Join the scans of chunks that follow each other."""
    first = next((scan.first_both for scan in scans if scan.n_both), None)
    fault = next((scan.fault for scan in scans if scan.fault), None)
    return Scan._make((*add([scan[:4] for scan in scans]), first, fault))


def refuse_fault(scan: Scan, header: Any) -> None:
    """Refuse values that are missing, infinite, negative or too large to add up."""
    fingerprint, fault = scan.fingerprint, scan.fault
    if fault is None:
        if not (fingerprint < 1e290).all():
            raise ValueError(
                "values are too large to add up. Divide them all by one number, which "
                "leaves the marginals as they are."
            )
        return
    row, column, value = fault
    where = f"row {row}, column {name_groups(header).tolist()[column]!r}"
    if np.isnan(value):
        raise ValueError(
            f"values contains NaN, first at {where}. Fill in the missing values; 0 "
            "means that a row is worth nothing to a group."
        )
    if np.isinf(value):
        raise ValueError(
            f"values contains infinity, first at {where}. Replace it with a finite "
            "number."
        )
    raise ValueError(
        f"Negative values in data: values has {value:g} at {where}. Values must be 0 "
        "or more; adding one number to them all keeps every ranking."
    )


def row_weights(ids: Ints) -> Floats:
    """Return a number in [1, 2) for each position.

    The column sums under these weights are a pool's *fingerprint*. It changes if any
    value or the order of the rows does, but is the same for dense, sparse and Dask
    data.
    """
    return 1 + (scramble(ids) >> np.uint64(12)).astype(np.int64) / 2.0**52


def same_fingerprint(first: Floats, second: Floats) -> bool:
    # Sums taken in another order differ in their last digits.
    return bool(np.allclose(first, second, rtol=1e-12, atol=0))


def warn_of_labels(name: str, rows: Any, values: Any, of: str = "values") -> None:
    """Warn if ``rows`` seems to hold index labels, since it is read by position."""
    if not is_from("pandas", values, "DataFrame"):
        return
    if is_from("pandas", rows, "Index"):
        doubtful = rows.dtype.kind in "iu" and not np.array_equal(
            values.index, range(len(values))
        )
    else:
        is_mask = is_from("pandas", rows, "Series") and rows.dtype.kind == "b"
        doubtful = is_mask and not rows.index.equals(values.index)
    if doubtful:
        warn(
            f"{name} is read by position, not by the index of {of}. For labels, pass "
            f"{of}.index.isin(labels); for positions, pass a plain array."
        )


def check_room(scan: Scan, n: int, k: int) -> None:
    """Refuse an ``include`` and an ``exclude`` that contradict each other or k."""
    n_included, n_excluded = round(scan.included[-1]), scan.n_excluded
    if scan.n_both:
        raise ValueError(
            f"include and exclude both name the row {scan.first_both} ({scan.n_both} "
            "in all). Remove each such row from one of them."
        )
    if n_included > k:
        raise ValueError(
            f"include names {n_included} rows, but k={k}. Included rows count toward "
            "k, so raise k or include fewer."
        )
    if n - n_excluded < k:
        raise ValueError(
            f"exclude leaves {n - n_excluded} of {n} rows, but k={k}. Lower k or "
            "exclude fewer."
        )


def check_enough(n_free: float, n: int, k: float, rules: str) -> None:
    """Refuse a k above the number of rows that some rules leave."""
    if n_free < k:
        raise ValueError(
            f"With {rules}, at most {n_free} of the {n} rows can be drawn, but k={k}. "
            "Lower k, or loosen the rules."
        )


def check_mask_length(name: str, length: int, n: int, of: str = "values") -> None:
    if length != n:
        raise ValueError(f"{name} is a mask of length {length}, but {of} has {n} rows.")


def read_positions(name: str, rows: Any, n: int, of: str = "values") -> Ints:
    """Return the sorted positions that a mask or a list of positions names."""
    rows = () if rows is None else list(rows) if isinstance(rows, set) else rows
    given = np.atleast_1d(np.asanyarray(as_plain(rows)))
    if not given.size:
        return np.empty(0, dtype=np.intp)
    if given.shape[1:] == (1,):
        given = given.ravel()
    if given.ndim > 1 or given.dtype.kind not in "biu":
        raise ValueError(
            f"{name} must be a mask of booleans with none missing, or integer row "
            f"positions; got {given!r}."
        )
    if given.dtype == bool:
        check_mask_length(name, len(given), n, of)
        return np.flatnonzero(given)
    given = given.astype(np.intp)
    if len(beyond := given[(given < -n) | (given >= n)]):
        raise ValueError(
            f"{name} names the position {beyond[0]}, but {of} has {n} rows. Give "
            "positions from 0, not index labels."
        )
    positions = np.unique(given % n)
    if len(given) == n > 2 and positions[-1] <= 1:
        raise ValueError(
            f"{name} has a 0 or 1 for every row, which would be read as the positions "
            "0 and 1. Convert a mask with .astype(bool)."
        )
    return positions


def read_baseline(baseline: Any, names: np.ndarray) -> Floats:
    """Return a utility for each column. Labelled ones are matched by name."""
    m = len(names)
    if baseline is None:
        return np.zeros(m)
    if hasattr(baseline, "items"):
        given, positions = (
            {str(key): v for key, v in baseline.items()},
            list(map(str, range(m))),
        )
        wanted = list(map(str, names))
        if sorted(given) == sorted(wanted):
            baseline = [given[name] for name in wanted]
        elif positions not in (wanted, list(given)):  # one side without names: by order
            raise ValueError(
                f"baseline names the groups {list(given)}, but values has {wanted}. "
                "Give one number for each of these."
            )
    try:
        numbers = np.array(baseline, dtype=np.float64)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if (
        numbers.shape not in ((m,), (1, m), (m, 1))
        or not (np.isfinite(numbers) & (numbers >= 0)).all()
    ):
        raise ValueError(
            f"baseline must be {m} finite numbers from 0, one for each column of "
            f"values; got {baseline!r}."
        )
    return numbers.ravel()
