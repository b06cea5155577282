"""Folds and test sets that are stratified on many groups at once.

Every fold should hold its share of every group. The sizes of the folds come first, then
that no group is absent from a fold, and then the largest deviation from a share. The
first assignment is made in `folds`, and improved by the searches in `rounding`.
"""

from collections.abc import Iterator
from math import ceil
from typing import Any, ClassVar
from zlib import crc32

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._data.columns import number_ids, read_column
from .._data.tables import (
    as_table,
    column_names,
    count_columns,
    count_rows,
    take_column,
    take_rows,
)
from .._steps.groups import take_columns
from .._utils.parameters import check_parameters, is_int, is_number
from .._utils.public import public
from .._utils.random import as_generator
from .._utils.typing import Floats, Ints, Seed
from .._utils.warn import warn
from .folds.deal import assign_rows, assign_units
from .folds.read import Groups, read_data, read_named


@public
class LeximaxKFold(BaseCrossValidator):
    """K-fold cross-validation that gives every fold its share of every group.

    It stratifies on several columns, on a multi-label target or on both, and can keep
    related rows together. Rows are always shuffled. Without `groups`, fold sizes differ
    by at most one row. With it, they are as even as the ids allow.

    Read more in :ref:`split`.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    stratify : str, int, list, callable or transformer, default=None
        What to stratify on besides `y`: names or positions of columns of `X`, or
        anything else that the `groups` of :class:`LeximaxSampler` takes.
    cross : {"target", "none", "all"}, default="target"
        Which intersections to stratify on as well as each column and `y`: each column
        with the target, none, or all columns and the target at once.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the folds. An int gives the same folds on every call. None stands for 0.

    See Also
    --------
    leximax_train_test_split : One such split, of the arrays themselves.

    References
    ----------
    - K. Sechidis, G. Tsoumakas and I. Vlahavas, "On the Stratification of Multi-label
      Data", ECML PKDD 2011. It states the problem for labels.
    - M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
      Representative Cohort Selection", FORC 2022. The worst-served group comes first
      here too, but the folds come from a local search and not from its algorithms.

    Examples
    --------
    Every fold gets one of the three rows of the rare site, and two of the rare class:

    >>> import numpy as np
    >>> from sklearn_leximax import LeximaxKFold
    >>> X, y = np.repeat([[1], [0]], [3, 27], axis=0), np.arange(30) % 5 == 0
    >>> for train, test in LeximaxKFold(3, stratify=0).split(X, y):
    ...     print(len(test), X[test].sum(), y[test].sum())
    10 1 2
    10 1 2
    10 1 2
    """

    __metadata_request__split: ClassVar = {"groups": True}
    _last_read: tuple[int, int] | None = None

    def __init__(
        self,
        n_splits: int = 5,
        *,
        stratify: Any = None,
        cross: str = "target",
        random_state: Seed = None,
    ) -> None:
        if not (is_int(n_splits) and n_splits >= 2):
            raise ValueError(f"n_splits must be an int from 2; got {n_splits!r}.")
        check_parameters(cross=cross, random_state=random_state)
        self.n_splits = n_splits
        self.stratify = stratify
        self.cross = cross
        # scikit-learn takes None to mean new folds on every call. Its halving searches
        # would refuse the splitter, and its stacking would overwrite the seed.
        self.random_state = 0 if random_state is None else random_state

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Ints, Ints]]:
        """Generate the positions of each fold's training rows and test rows.

        Parameters
        ----------
        X : array-like, data frame, Dataset or sparse matrix of n_samples rows
            The data. Only the columns in `stratify` are read.
        y : array-like or sparse matrix of n_samples rows, default=None
            Classes, lists of tags, a multi-label matrix, quantities to cut into five
            bins, or several such columns. Missing values are a group of their own.
        groups : array-like of shape (n_samples,), default=None
            Ids, such as patients. Rows with one id stay in one fold. A row whose id
            is missing stands alone.

        Yields
        ------
        train, test : ndarray of int
            Positions, in increasing order.
        """
        n_rows = _count_rows({"X": X}, y=y, groups=groups)
        if self.n_splits > n_rows:
            raise ValueError(
                f"n_splits={self.n_splits} asks for more folds than there are rows "
                f"(n_samples={n_rows}). Use fewer folds."
            )
        found = read_named(self.stratify, X, y, self.cross)
        if self.stratify is not None and not column_names(X):
            self._warn_if_columns_moved(found, read_data({"y": y}, n_rows))
        shares = np.full(self.n_splits, 1 / self.n_splits)
        folds = _assign(found, groups, shares, _generator(self.random_state))
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return `n_splits`. The arguments are ignored."""
        return self.n_splits

    def _warn_if_columns_moved(self, found: Groups, target: Groups) -> None:
        """Warn if the target is that of the last call, but the groups are others.

        Without names, no single call can show that position 0 is another feature than
        the user meant. So a checksum of each row's stratum is kept for the next.
        """
        now = crc32(target[1].tobytes()), crc32(found[1].tobytes())
        last, self._last_read = self._last_read, now
        if last and last[0] == now[0] and last != now:
            warn(
                "stratify found other groups than in the last call with this y. If a "
                "tool such as SequentialFeatureSelector passes only some columns of X, "
                "stratify reads the wrong ones. Pass it cv=list(cv.split(X, y))."
            )


@public
def leximax_train_test_split(
    *arrays: Any,
    test_size: float = 0.25,
    validation_size: float | None = None,
    stratify: Any = None,
    groups: Any = None,
    random_state: Seed = None,
) -> list[Any]:
    """Split rows into training and test sets that hold their share of every group.

    With `validation_size` there are three sets, which are all balanced at once.

    Read more in :ref:`split`.

    Parameters
    ----------
    *arrays : arrays, data frames, Datasets, sparse matrices or lists
        What to split. All have one entry for each row.
    test_size : float or int, default=0.25
        A share of the rows, which is rounded up, or their number. With `groups` it is
        met as nearly as the ids allow.
    validation_size : float or int, default=None
        The size of a validation set, likewise. A share is one of all the rows.
    stratify : str, int, list, array-like, data frame or sparse matrix, default=None
        What to stratify on. Either names or positions of columns of the first array, or
        the data itself: a column, several columns or a multi-label matrix. A list with
        one entry for each row is data. Each value or tag is a group, and so are the
        missing values. Quantities are cut into five bins. Each column of a sparse
        matrix is a label, held where the entry is not 0.
    groups : str, int or array-like of shape (n_samples,), default=None
        Ids, such as patients, or the column of the first array that holds them. Rows
        with one id stay in one set. A row whose id is missing stands alone.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the split. An int gives the same split on every call. None stands for 0.

    Returns
    -------
    splitting : list
        For each array in turn: its training rows, its validation rows if they were
        asked for, and its test rows, each in the array's own kind of container. They
        are shuffled, as those of scikit-learn's ``train_test_split`` are.

    See Also
    --------
    LeximaxKFold : The same for cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_leximax import leximax_train_test_split
    >>> Y = np.repeat([[1, 0, 0], [1, 1, 0], [0, 1, 1], [1, 0, 1]], [30, 6, 2, 2], 0)
    >>> train, test = leximax_train_test_split(Y, stratify=Y)
    >>> len(test), int(test[:, 1].sum()), int(test[:, 2].sum())
    (10, 2, 1)
    >>> sets = leximax_train_test_split(Y, stratify=Y, validation_size=0.25)
    >>> [int(rows[:, 2].sum()) for rows in sets]
    [2, 1, 1]
    """
    if not arrays:
        raise ValueError("Give at least one array to split.")
    tables = {f"arrays[{j}]": as_table(a, f"arrays[{j}]") for j, a in enumerate(arrays)}
    data = {"stratify": stratify}
    if _names_columns(stratify, first := tables["arrays[0]"]):
        data, stratify = take_columns(stratify, first, "stratify"), None
    if isinstance(groups, str) or is_int(groups):
        (groups,) = take_columns(groups, first, "groups").values()
    n_rows = _count_rows(tables, stratify=stratify, groups=groups)
    held_out = {} if validation_size is None else {"validation_size": validation_size}
    sizes = _count_sets(held_out | {"test_size": test_size}, n_rows)
    rng = _generator(random_state)
    folds = _assign(read_data(data, n_rows), groups, sizes / n_rows, rng)
    sets = [rng.permutation(np.flatnonzero(folds == f)) for f in range(len(sizes))]
    return [take_rows(table, rows) for table in tables.values() for rows in sets]


def _generator(random_state: Seed) -> np.random.Generator:
    """Return the generator for a seed. Splits repeat by default, so None is 0."""
    return as_generator(0 if random_state is None else random_state)


def _assign(found: Groups, ids: Any, shares: Floats, rng: np.random.Generator) -> Ints:
    """Return each row's fold. Rows with one of the ``ids`` get the same fold."""
    if ids is None:
        return assign_rows(*found, shares, rng)
    if count_columns(ids) not in (None, 1):
        raise ValueError(
            f"groups must hold one id for each row; got {count_columns(ids)} columns. "
            "Rows with one id stay together. Columns to balance go in stratify."
        )
    units = number_ids(read_column("groups", take_column(ids, 0)))
    if (n_units := units.max() + 1) < len(shares):
        raise ValueError(
            f"groups has too few distinct ids ({n_units}) to fill {len(shares)} folds, "
            "since rows with one id stay together. Use fewer folds or finer ids."
        )
    if n_units == 2:
        warn(
            "groups has only two ids, so each side gets one of them, whatever its "
            "size. To give both sides their share of each, pass it as stratify."
        )
    return assign_units(*found, units, shares, rng)


def _count_rows(tables: dict[str, Any], **optional: Any) -> int:
    """Return the number of rows, which all these arguments must share."""
    tables = tables | {name: one for name, one in optional.items() if one is not None}
    lengths = {name: count_rows(as_table(one, name)) for name, one in tables.items()}
    (first, n_rows), *others = lengths.items()
    for name, length in others:
        if length != n_rows:
            raise ValueError(
                f"{name} has {length} rows, but {first} has {n_rows}: the lengths must "
                "be equal, since rows are matched by position."
            )
    return n_rows


def _names_columns(stratify: Any, X: Any) -> bool:
    """Tell names of columns from data, which has one entry for each row.

    Labels repeat and names do not. So labels of the wrong length are still data, and
    get the error about their length.
    """
    if isinstance(stratify, list | tuple) and len(stratify) != count_rows(X):
        kinds = (str, int, np.integer) if count_columns(X) else str
        return len({key for key in stratify if isinstance(key, kinds)}) == len(stratify)
    return isinstance(stratify, str) or is_int(stratify)


def _count_sets(held_out: dict[str, float], n_rows: int) -> Ints:
    """Return the number of training rows, followed by that of each held-out set."""
    for name, size in held_out.items():
        if not (size >= 1 if is_int(size) else is_number(size) and 0 < size < 1):
            raise ValueError(
                f"{name} must be a share of the rows (a float between 0 and 1) or "
                f"their number (an int from 1); got {size!r}."
            )
    counts = [
        ceil(size if is_int(size) else size * n_rows) for size in held_out.values()
    ]
    if not 0 < sum(counts) < n_rows:
        given = " with ".join(f"{name}={size}" for name, size in held_out.items())
        raise ValueError(
            f"{given} leaves no row to train on (n_samples={n_rows}). Hold out fewer."
        )
    return np.array([n_rows - sum(counts), *counts])
