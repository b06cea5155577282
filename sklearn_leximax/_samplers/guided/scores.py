"""The student's scores, measured on the candidates outside the subset.

The subset takes clean rows, so those left over are harder than the pool. Clean rows and
others are therefore scored apart, and then mixed as they are in the pool.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Ints
from .lesson import Lesson
from .tasks import Task

_FEWEST_ROWS = 10


class Scores(NamedTuple):
    groups: Floats  # NaN where too few rows are left
    n_rows: Ints
    worst: float
    overall: float


def measure(lesson: Lesson, task: Task, response: Floats) -> Scores:
    values = sparse.hstack([lesson.values, np.ones((len(response), 1))], format="csr")
    kinds = np.array([lesson.clean, ~lesson.clean]) * lesson.weights
    left, n_rows = kinds * ~lesson.chosen, 1 * ~lesson.chosen @ (values != 0)
    sizes = kinds @ values
    with np.errstate(invalid="ignore"):
        means = (left * task.utilities(response)) @ values / (left @ values)
        utilities = (sizes * means).sum(axis=0, where=sizes > 0) / sizes.sum(axis=0)
    utilities[n_rows < _FEWEST_ROWS] = np.nan
    worst, scores = np.fmin.reduce(utilities[:-1]), task.sign * utilities
    return Scores(scores[:-1], n_rows[:-1], task.sign * worst, scores[-1])
