"""Integer programs under constraints that a MILP solver sees only roughly.

HiGHS knows no cones, and meets a row only within a tolerance, so it may overrun a
budget of 60,000,000 by 1. It is therefore given a relaxation. For as long as its answer
breaks a constraint, *cuts* are added: rows that exclude that answer and no valid one.

- A cone gets a tangent. This is the method of outer approximation.
- A row on integers that is missed within the solver's tolerance is written out digit
  by digit, so that no miss is small.
- A cohort that still breaks the constraints, as the user wrote them, is forbidden by a
  "no-good" cut.

Sources: M. A. Duran and I. E. Grossmann, "An outer-approximation algorithm for a class
of mixed-integer nonlinear programs", Mathematical Programming 36, 1986. J. P. Vielma,
I. Dunning, J. Huchette and M. Lubin, "Extended formulations in mixed integer conic
quadratic programming", Mathematical Programming Computation 9, 2017.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints
from ..highs import Outcome
from ..problem import SolverError
from ..tolerances import CHECK
from .cones import Cones
from .engine import Solver
from .instance import Instance
from .model import Model
from .objectives import Objective
from .scaling import implied_bounds
from .tolerances import COHORT_TIE, ROUNDING

# A digit times the solver's tolerance for integers must be far below 1. Four digits of
# 11 bits, the last with a fraction, hold all that a float64 can tell apart.
_BASE, _DIGITS = 2.0**11, 4
# LPs find tangents far more cheaply than MILPs do. Up to this many precede each MILP.
_LP_ROUNDS = 20
# Until a cohort is known, a MILP gets this share of the time left. Its answer may well
# be cut off, and the next round needs time too.
_FIRST_SHARE = 0.2


class OuterApproximation:
    """A `Solver` that runs ``milp`` in a loop, and adds cuts until its answer holds.

    Programs without integers go to ``continuous``. ``tangents`` is false if ``milp``
    can take cones itself. The cuts are valid at every level, so they are kept between
    calls.
    """

    def __init__(
        self, instance: Instance, milp: Solver, continuous: Solver, *, tangents: bool
    ) -> None:
        self._instance, self._milp, self._continuous = instance, milp, continuous
        self._tangents = tangents
        rules = instance.constraints
        self._cuts = Model()  # on the constraints' columns, and then on its own
        self._cuts.add_columns(len(rules.lower))
        self._cones = [_split(it, self._cuts) for it in rules.cones if tangents]
        # Keep what each row implies for its integer columns alone, with the others at
        # their most favourable bounds. Only such rows can be written in digits.
        kept, (lower, upper) = instance.model().integer, implied_bounds(rules)
        rows, limits = rules.inequalities()
        rest = rows[:, ~kept]
        least = rest.maximum(0) @ lower[~kept] + rest.minimum(0) @ upper[~kept]
        self._rows = rows @ sp.diags_array(1.0 * kept)
        with np.errstate(invalid="ignore"):
            self._limits = limits - least

    def maximise(
        self, objective: Objective, start: Floats | None, seconds: float, careful: bool
    ) -> Outcome:
        """Solve the relaxation and add cuts, until an answer holds or time is up."""
        model, clock = objective.model, Monitor(seconds)
        if not model.integer.any():
            return self._continuous.maximise(objective, start, seconds, careful)

        def solve(model: Model, share: float = 1.0) -> tuple[Outcome, Floats | None]:
            """Return the outcome, and its point in the columns of the cuts."""
            relaxation, columns = self._relax(model)
            goal = Objective(relaxation, objective.column)
            allowed = share * clock.seconds_left
            found = self._milp.maximise(goal, start, allowed, careful)
            if found.point is None:
                return found, None
            point = np.where(relaxation.integer, found.point.round(), found.point)
            return replace(found, point=found.point[: len(model.lower)]), point[columns]

        def tighten(at: Floats | None = None) -> float:
            """Add tangents by LPs, with the integers free or fixed ``at`` a point.

            Returns the last LP's bound.
            """
            linear, bound = model.relaxed(at), np.inf
            with suppress(SolverError, TimeoutError):  # the MILP will say what is wrong
                for _ in range(_LP_ROUNDS if self._cones else 0):
                    clock.check()
                    outcome, point = solve(linear)
                    bound = outcome.bound
                    if point is None or not self._add_tangents(point):
                        break
            return bound

        bound, integer = tighten(), self._instance.integer
        share = _FIRST_SHARE if self._cones and start is None else 1.0
        while clock.seconds_left:
            outcome, point = solve(model, share)
            bound = min(bound, outcome.bound)
            if point is not None and self._cut_off(point):
                tighten(outcome.point)
            elif outcome.finished or share == 1 or (point is not None and integer):
                return replace(outcome, bound=bound)
            else:  # the short run settled nothing, so give it all the time
                share = 1.0
        return Outcome(None, bound, finished=False)

    def _relax(self, model: Model) -> tuple[Model, Ints]:
        """Return the model with the cuts, and where the cuts' columns are in it."""
        model, cuts, rules = model.copy(), self._cuts, self._instance.constraints
        shared, rows = len(rules.lower), len(rules.row_lower)
        if self._instance.integer:  # so that rounding cannot refuse a cohort on a bound
            model.row_lower[:rows] -= CHECK / 2
            model.row_upper[:rows] += CHECK / 2
        bounds = cuts.lower[shared:], cuts.upper[shared:]
        own = model.add_columns(len(bounds[0]), *bounds, integer=cuts.integer[shared:])
        columns = np.append(np.arange(shared), own)
        model.add_rows(
            (cuts.matrix, columns), lower=cuts.row_lower, upper=cuts.row_upper
        )
        if self._tangents:
            model.cones = []
        return model, columns

    def _cut_off(self, point: Floats) -> bool:
        """Add cuts against a point if it breaks the constraints, and say if it did."""
        instance = self._instance
        if self._add_digits(point[: len(instance.constraints.lower)]):
            return True
        amounts = instance.amounts(point)
        verdict = instance.allows(amounts) if instance.integer else None
        if verdict:
            return False
        if self._add_tangents(point):
            return True
        # With no verdict, trust the solver unless the bounds prove it wrong.
        if verdict is None and not (instance.integer and _refutes(instance, amounts)):
            return False
        _forbid(self._cuts, amounts, instance.counts)
        return True

    def _add_tangents(self, point: Floats) -> bool:
        """Add a tangent to each cone that the point is outside, and say if any was."""
        before = len(self._cuts.row_lower)
        for cones in self._cones:
            rows = cones.tangents(point, COHORT_TIE)
            self._cuts.add_rows((rows, np.arange(len(point))), lower=0)
        return len(self._cuts.row_lower) > before

    def _add_digits(self, point: Floats) -> bool:
        """Write out in digits each row that the point misses, and say if any was."""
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
    """Add ``entries @ z[columns] <= limit`` as long addition, with integer carries.

    There is one row for each digit, and its coefficients are small integers. A miss in
    any but the last is then at least 1, which no tolerance hides.
    """
    rest = np.append(entries, limit) / 2 ** np.ceil(np.log2(abs(entries).max()))
    table = np.empty((_DIGITS, len(rest)))
    for place in range(_DIGITS):
        rest = rest * _BASE
        table[place] = rest.round() if place < _DIGITS - 1 else rest
        rest = rest - table[place]
    carries = model.add_columns(_DIGITS - 1, integer=True)
    shape = _DIGITS, _DIGITS - 1
    carried = np.eye(*shape) - _BASE * np.eye(*shape, k=-1)
    model.add_rows((table[:, :-1], columns), (carried, carries), upper=table[:, -1])


def _refutes(instance: Instance, amounts: Floats) -> bool:
    """Return whether the amounts leave no room for some other variable.

    A constraint such as ``cost @ x <= spent <= budget`` cannot be evaluated from x
    alone. But with x fixed, bound propagation can show that no ``spent`` fits.
    """
    model = instance.constraints.copy()
    model.lower[: len(amounts)] = model.upper[: len(amounts)] = amounts
    return bool(np.greater(*implied_bounds(model)).any())


def _forbid(model: Model, amounts: Floats, counts: Floats) -> None:
    """Exclude one cohort: any other of k rows takes fewer from some stratum."""
    used = np.flatnonzero(amounts)
    # Where `fewer` is 1, the stratum's bound drops to one below this cohort's amount.
    fewer = model.add_columns(len(used), 0, 1, integer=True)
    drop = sp.diags_array((counts - amounts + 1)[used])
    model.add_rows((sp.eye_array(len(used)), used), (drop, fewer), upper=counts[used])
    model.add_rows((np.ones((1, len(used))), fewer), lower=1)
