"""Whole numbers under constraints that a MILP solver sees only roughly.

The solver gets a relaxation. For as long as its answer breaks a constraint, rows are
added that cut that answer off and no valid one:

- a cone gets its tangent, which is the method of outer approximation;
- a row on whole numbers that is missed within the solver's tolerance is written out
  digit by digit, so that no miss is small;
- a cohort that the constraints still refuse, as the user wrote them, is forbidden.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints
from ..problem import SolverError
from ..tolerances import CHECK
from .cones import Cones
from .engine import Backend
from .instance import Instance
from .model import Model, Result
from .objectives import Objective
from .scaling import implied_bounds
from .tolerances import COHORT_TIE, ROUNDING

# A digit times the solver's tolerance for whole numbers is far below 1.
_BASE, _DIGITS = 2.0**11, 4
# LPs find tangents far more cheaply than MILPs do. This many come before each MILP.
_LP_ROUNDS = 20


class Cuts:
    """A backend that gives MILPs to ``whole``, and all else to ``continuous``."""

    def __init__(
        self, instance: Instance, whole: Backend, continuous: Backend, *, tangents: bool
    ) -> None:
        self._instance, self._whole, self._continuous = instance, whole, continuous
        self._tangents = tangents
        rules = instance.constraints
        self._cuts = Model()  # on the constraints' columns, and then on its own
        self._cuts.add_columns(len(rules.lower))
        self._cones = [_split(it, self._cuts) for it in rules.cones if tangents]
        # What each row implies for its whole numbers, whatever the other columns are.
        kept, (lower, upper) = instance.model().whole, implied_bounds(rules)
        rows, limits = rules.inequalities()
        rest = rows[:, ~kept]
        least = rest.maximum(0) @ lower[~kept] + rest.minimum(0) @ upper[~kept]
        self._rows = rows @ sp.diags_array(1.0 * kept)
        with np.errstate(invalid="ignore"):
            self._limits = limits - least

    def maximise(
        self,
        objective: Objective,
        start: Floats | None,
        seconds: float,
        *,
        careful: bool,
    ) -> Result:
        model, clock = objective.model, Monitor(seconds)
        if not model.whole.any():
            return self._continuous.maximise(objective, start, seconds, careful=careful)

        def solve(model: Model, share: float = 1.0) -> tuple[Result, Floats | None]:
            """Return the result, and its point in the columns of the cuts."""
            relaxation, columns = self._relax(model)
            goal = Objective(relaxation, objective.column)
            found = self._whole.maximise(
                goal, start, share * clock.seconds_left, careful=careful
            )
            if found.point is None:
                return found, None
            point = np.where(relaxation.whole, found.point.round(), found.point)
            return replace(found, point=found.point[: len(model.lower)]), point[columns]

        def tighten(at: Floats | None = None) -> float:
            """Add tangents by LPs, in which the whole numbers are free or fixed."""
            linear, bound = model.copy(), np.inf
            if at is not None:
                linear.lower[model.whole] = linear.upper[model.whole] = at.round()
            linear.whole[:] = False
            with suppress(SolverError, TimeoutError):  # the MILP will say what is wrong
                for _ in range(_LP_ROUNDS if self._cones else 0):
                    clock.check()
                    result, point = solve(linear)
                    bound = result.bound
                    if point is None or not self._add_tangents(point):
                        break
            return bound

        bound, integer = tighten(), self._instance.integer
        # Under a time limit, keep time for more rounds until a cohort is known.
        share = 0.2 if self._cones and start is None else 1.0
        while clock.seconds_left:
            result, point = solve(model, share)
            bound = min(bound, result.bound)
            if point is not None and self._cut_off(point):
                assert result.point is not None
                tighten(result.point[model.whole])
            elif result.finished or share == 1 or (point is not None and integer):
                return replace(result, bound=bound)
            else:
                share = 1.0
        return Result(None, bound, finished=False)

    def _relax(self, model: Model) -> tuple[Model, Ints]:
        """Return the model with the cuts, and where the cuts' columns are in it."""
        model, cuts, rules = model.copy(), self._cuts, self._instance.constraints
        shared, rows = len(rules.lower), len(rules.row_lower)
        if self._instance.integer:  # so that rounding cannot refuse a cohort on a bound
            model.row_lower[:rows] -= CHECK / 2
            model.row_upper[:rows] += CHECK / 2
        own = model.add_columns(
            len(cuts.lower) - shared,
            cuts.lower[shared:],
            cuts.upper[shared:],
            whole=cuts.whole[shared:],
        )
        columns = np.append(np.arange(shared), own)
        model.add_rows(
            (cuts.matrix, columns), lower=cuts.row_lower, upper=cuts.row_upper
        )
        if self._tangents:
            model.cones = []
        return model, columns

    def _cut_off(self, point: Floats) -> bool:
        """Add rows that a point breaks, if it breaks the constraints."""
        instance = self._instance
        if self._add_digits(point[: len(instance.constraints.lower)]):
            return True
        amounts = instance.amounts(point)
        verdict = instance.allows(amounts) if instance.integer else None
        if verdict:
            return False
        if self._add_tangents(point):
            return True
        if verdict is None and not (instance.integer and _refutes(instance, amounts)):
            return False
        _forbid(self._cuts, amounts, instance.counts)
        return True

    def _add_tangents(self, point: Floats) -> bool:
        before = len(self._cuts.row_lower)
        for cones in self._cones:
            rows = cones.tangents(point, COHORT_TIE)
            self._cuts.add_rows((rows, np.arange(len(point))), lower=0)
        return len(self._cuts.row_lower) > before

    def _add_digits(self, point: Floats) -> bool:
        limits = self._limits + 10 * ROUNDING * (abs(self._rows) @ abs(point))
        missed = (self._rows @ point > limits) & (np.diff(self._rows.indptr) > 0)
        for row in np.flatnonzero(missed):
            entries = self._rows[[row]]
            _write_digits(self._cuts, entries.data, entries.indices, limits[row])
        self._limits[missed] = np.inf
        return bool(missed.any())


def _split(cones: Cones, model: Model) -> Cones:
    """Write ``|w|**2 <= u v`` as ``w[i]**2 <= p[i] v`` with ``sum(p) <= u``.

    A few tangents to each of these small cones do as much as very many to a large one.
    """
    if cones.kind != "soc":
        return cones
    (count, size), (u, v) = cones.columns.shape, cones.columns[:, :2].T
    w = cones.columns[:, 2:].ravel()
    p = model.add_columns(len(w), lower=0)
    each = sp.eye_array(count)
    model.add_rows((each, u), (-sp.kron(each, np.ones((1, size - 2))), p), lower=0)
    columns = np.column_stack([p, np.repeat(v, size - 2), w])
    return Cones("power", columns, np.full(len(w), 0.5))


def _write_digits(model: Model, entries: Floats, columns: Ints, limit: float) -> None:
    """Add ``entries @ point[columns] <= limit`` as long addition, with carries."""
    rest = np.append(entries, limit) / 2 ** np.ceil(np.log2(abs(entries).max()))
    table = np.empty((_DIGITS, len(rest)))
    for place in range(_DIGITS):
        rest = rest * _BASE
        table[place] = rest.round() if place < _DIGITS - 1 else rest
        rest = rest - table[place]
    carries = model.add_columns(_DIGITS - 1, whole=True)
    shape = _DIGITS, _DIGITS - 1
    carried = np.eye(*shape) - _BASE * np.eye(*shape, k=-1)
    model.add_rows((table[:, :-1], columns), (carried, carries), upper=table[:, -1])


def _refutes(instance: Instance, amounts: Floats) -> bool:
    """Whether the amounts leave no room for some other variable of the constraints."""
    model = instance.constraints.copy()
    model.lower[: len(amounts)] = model.upper[: len(amounts)] = amounts
    return bool(np.greater(*implied_bounds(model)).any())


def _forbid(model: Model, amounts: Floats, counts: Floats) -> None:
    """Add that some stratum gives fewer rows, as one does in any other cohort."""
    used = np.flatnonzero(amounts)
    fewer = model.add_columns(len(used), 0, 1, whole=True)
    drop = sp.diags_array((counts - amounts + 1)[used])
    model.add_rows((sp.eye_array(len(used)), used), (drop, fewer), upper=counts[used])
    model.add_rows((np.ones((1, len(used))), fewer), lower=1)
