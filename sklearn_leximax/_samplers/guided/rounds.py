"""The rounds: a student learns from the subset, and gets rows that it still gets wrong.

The rows on offer are *clean*: the teacher gets them right. Half of each batch is
a leximax cohort with the groups' present utilities as its baseline. The rest is drawn
evenly, and epsilon moves rows from the first part to the second.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..._utils.warn import warn
from .guide import Guide
from .lesson import Lesson
from .teacher import N_FOLDS, correct, cross_fit

_SLACK = 0.1
"""As `LeximaxSampler`'s default epsilon."""
_EVEN_SHARE = 0.5
"""At epsilon 0. Without it, a flexible student loses accuracy on the large groups."""
_FEWEST_BATCHES = 3
"""A group's clean rows are spent if they would not fill so many batches."""
_GAIN = 10
"""A row is expected to raise the utility of its groups by this, divided by k."""
_TYPICAL_ROWS = 100
"""With more rows a class, typical ones teach no better than random ones."""


def teach(
    lesson: Lesson, guide: Guide, k: int, epsilon: float, n_rounds: int
) -> Iterator[Floats]:
    """Add k rows to the lesson, and yield the student's response after each step."""
    response = cross_fit(guide, lesson, epsilon)
    if not guide.task.beats_chance(response):
        warn(
            "The guide predicts y no better than chance, so it has no say: the subset "
            "is balanced by counts alone. Try another guide, or use LeximaxSampler."
        )
        parents = lesson.grouping.parents
        rows = lesson.cohort(lesson.free(), k, slack=_SLACK, parents=parents)
        lesson.add(rows, lesson.rng.permutation(len(response)), k)
        yield guide.respond(np.flatnonzero(lesson.chosen))
        return

    teacher = correct(response, guide, lesson, epsilon)
    clean, classes = teacher.margins >= 0, guide.task.classes
    by_class = sparse.csr_array((np.ones(len(clean)), (np.arange(len(clean)), classes)))
    clean[_lowest_of_each(by_class, -teacher.margins, lesson.free(), 1)] = True
    # If clean rows run out, the least doubtful come next.
    spare = np.argsort(-np.where(clean, lesson.rng.random(len(clean)), teacher.margins))

    lesson.clean = clean
    points = guide.points if k <= _TYPICAL_ROWS * by_class.shape[1] else None
    n_later = k // 2 if n_rounds else 0
    offered, slack = clean & lesson.free(), max(epsilon, _SLACK)
    start = lesson.cohort(offered, k - n_later, slack=slack, points=points)
    lesson.add(start, spare, k - n_later)
    verdicts = teacher.utilities.copy()  # on rows in the subset; see `_hold_out`
    folds = lesson.rng.integers(N_FOLDS, size=len(clean))
    sizes = filter(None, map(len, np.array_split(range(n_later), n_rounds or 1)))
    for turn, size in enumerate(sizes):
        yield (response := guide.respond(np.flatnonzero(lesson.chosen)))
        held = lesson.chosen & (folds == turn % N_FOLDS)
        if 0 < held.sum() < lesson.chosen.sum():
            verdicts[held] = _hold_out(guide, response, lesson.chosen, held)
        utilities = np.where(lesson.chosen, verdicts, guide.task.utilities(response))
        utilities = teacher.means @ utilities / teacher.unit - teacher.doubts

        margins = guide.task.margins(response)
        n_even = round(size * (_EVEN_SHARE + (1 - _EVEN_SHARE) * epsilon))
        wrong = clean & lesson.free() & (margins < 0)
        even = lesson.cohort(wrong, n_even, slack=1, points=points)

        offered = wrong | _near_misses(lesson, margins, teacher.margins, size)
        offered[even] = False
        baseline = (utilities - utilities.min()) * k / _GAIN
        fair = lesson.cohort(offered, size - n_even, baseline, points=points)
        lesson.add(np.append(even, fair), spare, size)
    yield guide.respond(np.flatnonzero(lesson.chosen))


def _near_misses(lesson: Lesson, student: Floats, teacher: Floats, size: int) -> Mask:
    """Mark rows, by these margins, through which a group with no errors can still gain.

    They are its clean rows that the student gets only just right and, once those are
    spent, the rows that the teacher gets only just wrong.
    """
    clean, others = lesson.clean & lesson.free(), ~lesson.clean & lesson.free()
    spent = lesson.values[:, clean @ lesson.values < _FEWEST_BATCHES * size]
    marked = np.zeros_like(clean)
    marked[_lowest_of_each(lesson.values, student, clean, size)] = True
    marked[_lowest_of_each(spent, -teacher, others, size)] = True
    return marked


def _hold_out(guide: Guide, response: Floats, chosen: Mask, held: Mask) -> Floats:
    """Return the utilities of some chosen rows, to a student that has not seen them.

    A flexible student knows its own rows by heart, and those may be most of a group.
    """
    unseen = response.copy()
    unseen[held] = guide.respond(np.flatnonzero(chosen & ~held), np.flatnonzero(held))
    return guide.task.utilities(unseen)[held]


def _lowest_of_each(values: Matrix, keys: Floats, offered: Mask, most: int) -> Ints:
    """Return each group's offered rows of lowest key: a tenth, but at most ``most``."""
    order = np.flatnonzero(offered)[np.argsort(keys[offered])]
    members = sparse.csc_array(values[order])
    members.sort_indices()
    sizes = np.diff(members.indptr)
    ranks = np.arange(members.nnz) - members.indptr[:-1].repeat(sizes)
    return order[members.indices[ranks < np.minimum(sizes / 10, most).repeat(sizes)]]
