"""Folds and test sets that mirror the pool on many groups at once."""

from collections.abc import Iterator
from math import ceil
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._data.tables import as_table, count_rows, take_rows
from .._utils.parameters import check_parameters, is_int, is_number
from .._utils.public import public
from .._utils.random import as_generator
from .._utils.typing import Floats, Ints, Matrix, Seed
from .folds.deal import assign_rows, assign_units
from .folds.read import read_data, read_named, read_units


@public
class LeximaxKFold(BaseCrossValidator):
    """K-fold cross-validation in which every fold mirrors the pool on every group.

    It stratifies on several columns, on a multi-label target or on both, and can keep
    related rows together. The pair of fold and group that is worst off comes first.
    Rows are always shuffled. Without `groups`, fold sizes differ by at most one row.

    Read more in :ref:`split`.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    stratify : str, int, list, callable or transformer, default=None
        What to mirror besides `y`: names or positions of columns of `X`, or anything
        else that the `groups` of :class:`LeximaxSampler` takes.
    cross : {"target", "none", "all"}, default="target"
        Which intersections to mirror as well as each column and `y`: each column with
        the target, none, or all columns and the target at once.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the folds. An int or None gives the same folds on every call.

    See Also
    --------
    leximax_train_test_split : One such split, of the arrays themselves.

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
        self.random_state = random_state

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[Ints, Ints]]:
        """Generate the positions of each fold's training rows and test rows.

        Parameters
        ----------
        X : array-like, data frame or sparse matrix of n_samples rows
            The pool. Only the columns in `stratify` are read.
        y : array-like or sparse matrix of n_samples rows, default=None
            Classes, a multi-label matrix, quantities to cut into five bins, or several
            such columns. Missing values are a group of their own.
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
        values, strata = read_named(self.stratify, X, y, self.cross)
        shares = np.full(self.n_splits, 1 / self.n_splits)
        folds = _assign(values, strata, groups, shares, self.random_state)
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return `n_splits`. The arguments are ignored."""
        return self.n_splits


@public
def leximax_train_test_split(
    *arrays: Any,
    test_size: float = 0.25,
    validation_size: float | None = None,
    stratify: Any = None,
    groups: Any = None,
    random_state: Seed = None,
) -> list[Any]:
    """Split rows into a training set and a test set that both mirror the pool.

    Read more in :ref:`split`.

    Parameters
    ----------
    *arrays : arrays, data frames, sparse matrices or lists
        What to split. All have one entry for each row.
    test_size : float or int, default=0.25
        A share of the rows, which is rounded up, or their number. With `groups` it is
        met as nearly as whole units allow.
    validation_size : float or int, default=None
        The size of a validation set, as a share of all the rows or as their number.
    stratify : str, list, array-like, data frame or sparse matrix, default=None
        What to mirror: names of columns of the first array, or the data itself, as a
        column, several columns or a multi-label matrix. Each value
        is a group, and so are the missing values. Quantities are cut into five bins.
        Each column of a sparse matrix is a label, held where the entry is not 0.
    groups : array-like of shape (n_samples,), default=None
        Ids, such as patients. Rows with one id stay on one side. A row whose id is
        missing stands alone.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the split. An int or None gives the same split on every call.

    Returns
    -------
    splitting : list of length ``2 * len(arrays)``
        The training rows and the test rows of each array, in its own kind of container.
        They are shuffled, as those of scikit-learn's ``train_test_split`` are.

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
    """
    if not arrays:
        raise ValueError("Give at least one array to split.")
    tables = {f"arrays[{j}]": array for j, array in enumerate(arrays)}
    if _names_columns(stratify, as_table(arrays[0], "arrays[0]")):
        n_rows = _count_rows(tables, groups=groups)
        values, strata = read_named(stratify, arrays[0], None, "none")
    else:
        n_rows = _count_rows(tables, stratify=stratify, groups=groups)
        values, strata = read_data(stratify, n_rows, "stratify")
    held_out = {} if validation_size is None else {"validation_size": validation_size}
    sizes = _count_sides(held_out | {"test_size": test_size}, n_rows)
    rng = as_generator(0 if random_state is None else random_state)
    folds = _assign(values, strata, groups, sizes / n_rows, rng)
    sides = [rng.permutation(np.flatnonzero(folds == f)) for f in range(len(sizes))]
    return [
        take_rows(as_table(table, name), rows)
        for name, table in tables.items()
        for rows in sides
    ]


def _assign(
    values: Matrix, strata: Ints, groups: Any, shares: Floats, random_state: Seed
) -> Ints:
    """Return each row's fold."""
    rng = as_generator(0 if random_state is None else random_state)
    if groups is None:
        return assign_rows(values, strata, shares, rng)
    units = read_units(groups)
    if (n_units := units.max() + 1) < len(shares):
        raise ValueError(
            f"groups has too few distinct ids ({n_units}) to fill {len(shares)} folds, "
            "since rows with one id stay together. Use fewer folds or finer ids. "
            "Columns to mirror go in stratify."
        )
    return assign_units(values, strata, units, shares, rng)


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
    """Tell names of columns from data, which has one entry for each row."""
    if isinstance(stratify, list | tuple) and len(stratify) != count_rows(X):
        return all(isinstance(key, str) for key in stratify)
    return isinstance(stratify, str)


def _count_sides(held_out: dict[str, float], n_rows: int) -> Ints:
    """Return the number of training rows, followed by that of each held-out set."""
    counts = []
    for name, size in held_out.items():
        if not (size >= 1 if is_int(size) else is_number(size) and 0 < size < 1):
            raise ValueError(
                f"{name} must be a share of the rows (a float between 0 and 1) or "
                f"their number (an int from 1); got {size!r}."
            )
        counts.append(int(size) if is_int(size) else ceil(size * n_rows))
    if not 0 < sum(counts) < n_rows:
        given = " with ".join(f"{name}={size}" for name, size in held_out.items())
        raise ValueError(
            f"{given} leaves no row to train on (n_samples={n_rows}). Hold out fewer."
        )
    return np.array([n_rows - sum(counts), *counts])
