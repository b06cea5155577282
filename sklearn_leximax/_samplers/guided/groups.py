"""Each group's utility, estimated from the utilities of its examples.

There are two estimates. The one that steers the choice must not chase the noise of
small groups, so it shrinks a group's mean toward that of its class. With n examples,

    utility = (n * own mean + PRIOR * mean of the class) / (n + PRIOR) - penalty(n).

The one that is reported is a plain mean over rows that the model was not trained on.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ..._steps.groups import Grouping
from ..._utils.typing import Floats, Ints, Mask, Matrix
from .tasks import MultiLabel, Task

_PRIOR_ROWS = 10
"""A group's own mean counts as much as that of its class once it has so many rows."""
_PENALTY = 1.5
"""The small-sample penalty of a group of n rows is about this over sqrt(n), which is
three standard errors of an accuracy. The rows of a small group flatter a model that was
tuned on them. The penalty fades again for groups that are too small to learn from."""
_FEWEST_SCORED = 10
"""A group with fewer rows outside the subset gets no score in the report."""


class Scores(NamedTuple):
    """What is reported of a subset model."""

    groups: Floats  # NaN where too few rows are left
    n_rows: Ints  # on which each group was scored
    worst: float
    overall: float


class Groups:
    """The groups of the candidates.

    Attributes
    ----------
    values : sparse matrix of shape (n_rows, n_groups)
        What each candidate is worth to each group.
    weights : ndarray of shape (n_rows,)
        How many rows of the pool each candidate stands for.
    sizes : ndarray of shape (n_groups,)
        Each group's number of examples.
    means : LinearOperator
        From the examples' utilities to the groups' shrunk means.
    penalties : ndarray of shape (n_groups,)
        The small-sample penalties, in multiples of the task's scale.
    """

    def __init__(self, grouping: Grouping, weights: Floats, task: Task) -> None:
        self.values, self.weights = grouping.values[grouping.strata], weights
        self._task, rows, columns = task, task.example_rows, task.example_columns
        own = sparse.coo_array(self.values[rows].T * weights[rows])
        if isinstance(
            task, MultiLabel
        ):  # of a row's labels, only the group's own counts
            own.data *= task.group_columns[own.row] == columns[own.col]
        self._by_group = by_group = sparse.csr_array(own)
        self.sizes = sizes = (by_group != 0).sum(axis=1)

        by_class = sparse.csr_array((weights[rows], (columns, np.arange(len(rows)))))
        # A group that has no candidates follows all the classes.
        classes = (by_group @ by_class.T.astype(bool)).toarray() + 1e-300
        trust = (sizes / (sizes + _PRIOR_ROWS))[:, None]
        priors = aslinearoperator(_shares(classes) * (1 - trust))
        self.means = aslinearoperator(_shares(by_group) * trust)
        self.means += priors @ aslinearoperator(_shares(by_class))
        self.penalties = _PENALTY * sizes**1.5 / (sizes + 3 * _PRIOR_ROWS) ** 2

    def score(self, utilities: Floats, correct: Mask, chosen: Mask) -> Scores:
        """Score the subset model on the candidates outside the subset.

        The subset takes rows that the reference model predicts correctly, so those left
        over are harder than the pool. The two kinds of row are therefore averaged
        apart, and then mixed in the pool's proportions. Rows in the subset count only
        where a group has no others of their kind.
        """
        rows, sign = self._task.example_rows, self._task.sign
        values = sparse.vstack([self._by_group, [self.weights[rows]]], format="csr").T
        kinds, left = np.array([correct[rows], ~correct[rows]]), ~chosen[rows]
        totals, n_rows = kinds @ values, 1 * left @ (values != 0)
        counted = kinds * np.where(left, 1, 1e-9)
        with np.errstate(invalid="ignore"):
            means = (counted * utilities) @ values / (counted @ values)
            means = (totals * means).sum(axis=0, where=totals > 0) / totals.sum(axis=0)
        means[n_rows < _FEWEST_SCORED] = np.nan
        worst = np.fmin.reduce(means[:-1])
        return Scores(sign * means[:-1], n_rows[:-1], sign * worst, sign * means[-1])


def _shares(weights: Matrix) -> Matrix:
    """Divide each row of a matrix by its sum."""
    totals = weights.sum(axis=1)[:, None]
    return sparse.csr_array(weights / np.where(totals > 0, totals, 1))
