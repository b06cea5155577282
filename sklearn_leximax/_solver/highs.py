"""A thin wrapper of HiGHS, the LP and MILP solver. No other file calls it.

`scipy.optimize.linprog` runs HiGHS too, but starts each LP from nothing and cannot be
interrupted. Leximax solves a series of LPs that differ little, so `Program` keeps one
model and its simplex basis between them.

Source: Q. Huangfu and J. A. J. Hall, "Parallelizing the dual revised simplex method",
Mathematical Programming Computation 10(1), 2018.
"""

import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._utils.monitor import Monitor
from .._utils.typing import Floats, Ints, Matrix
from . import tolerances as tol
from .background import in_background
from .problem import SolverError

_Status = highspy.HighsModelStatus
# A MILP that stops at one of these still has a best point and a bound.
_LIMITS = (
    _Status.kTimeLimit,
    _Status.kIterationLimit,
    _Status.kSolutionLimit,
    _Status.kObjectiveTarget,
)
# The options that select each method. Strategy 1 is HiGHS's dual simplex, 4 its primal.
_METHODS: dict[str, dict[str, Any]] = {
    "dual": {"solver": "simplex", "simplex_strategy": 1},
    "primal": {"solver": "simplex", "simplex_strategy": 4},
    "interior": {"solver": "ipm"},
}
# On badly scaled or nearly dependent rows each method gives up now and then, but seldom
# on the same LP. These are tried in turn, each from no basis.
_RESCALED = {"simplex_scale_strategy": 2}
_LOOSE = {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9}
_RESCUES = (
    _METHODS["dual"] | _RESCALED | {"presolve": "on"},
    _METHODS["primal"] | {"presolve": "off"},
    _METHODS["interior"] | {"ipm_iteration_limit": 200},
    _METHODS["primal"] | _RESCALED | _LOOSE | {"presolve": "off"},
    _METHODS["dual"] | _LOOSE | {"presolve": "off"},
)
# An LP with fewer entries ends sooner than a person can notice an ignored Ctrl-C.
_QUICK_ENTRIES = 100_000
# HiGHS indexes its matrix with 32-bit integers.
_MAX_ENTRIES = 2**31 - 1


class InfeasibleError(SolverError):
    """The solver found that no point meets the constraints."""


@dataclass(frozen=True)
class Optimum:
    """An LP's optimal point, and a dual for each row.

    A dual is the rate at which the objective would gain if the row's bound were
    lowered.
    """

    point: Floats
    duals: Floats


@dataclass(frozen=True)
class Outcome:
    """A solver's best point, if it found one, and its upper bound on the optimum.

    ``finished`` is false if a limit stopped the solver. Only a continuous program has
    duals. A positive dual presses a row or a column against its lower bound, and a
    negative one against its upper bound.
    """

    point: Floats | None
    bound: float
    finished: bool = True
    row_duals: Floats | None = None
    column_duals: Floats | None = None


class Program:
    """A linear program that can be edited and solved again from its last basis.

        maximise gains @ z   subject to   bounds on z and on the rows A @ z

    ``tolerance`` is for both primal and dual feasibility, and ``options`` are HiGHS's.
    Presolve is off by default, so that the tolerance applies to the rows as the caller
    scaled them. Each solve counts in the ``monitor`` and keeps to its time limit.
    """

    def __init__(self, monitor: Monitor, *, tolerance: float, **options: Any) -> None:
        self._monitor = monitor
        self._highs: Any = highspy.Highs()  # its stubs lag behind the library
        # `threads` is left alone: it sizes a pool that cvxpy shares, and HiGHS refuses
        # to run when two users ask for different sizes.
        self.set_options(
            output_flag=False,
            parallel="off",
            presolve="off",
            primal_feasibility_tolerance=tolerance,
            dual_feasibility_tolerance=tolerance,
            small_matrix_value=1e-12,  # the least allowed; smaller entries are dropped
        )
        self.set_options(**options)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    @property
    def n_rows(self) -> int:
        return self._highs.getNumRow()

    @property
    def n_columns(self) -> int:
        return self._highs.getNumCol()

    def set_options(self, **options: Any) -> None:
        """Set options of HiGHS, and raise `SolverError` for any that it refuses."""
        for name, value in options.items():
            _expect(self._highs.setOptionValue(name, value), f"{name}={value!r}")

    def add_rows(
        self,
        entries: Matrix,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        at: Ints | None = None,
    ) -> Ints:
        """Add one row for each row of ``entries``, and return their positions.

        If ``entries`` is dense, ``at`` may give the column of each entry.
        """
        count, first = entries.shape[0], self.n_rows
        bounds = _floats(count, lower, upper)
        _expect(self._highs.addRows(count, *bounds, *self._pack(entries, at)), "rows")
        return np.arange(first, first + count)

    def add_columns(
        self,
        entries: Matrix,
        lower: ArrayLike,
        upper: ArrayLike,
        gain: ArrayLike = 0.0,
        *,
        at: Ints | None = None,
    ) -> Ints:
        """Add one column for each row of ``entries``, and return their positions.

        ``gain`` is their coefficient in the objective. If ``entries`` is dense, ``at``
        may give the row of each entry.
        """
        count, first = entries.shape[0], self.n_columns
        bounds = _floats(count, gain, lower, upper)
        packed = self._pack(entries, at)
        _expect(self._highs.addCols(count, *bounds, *packed), "columns")
        return np.arange(first, first + count)

    def bound_rows(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Replace the bounds of these rows."""
        at = _positions(rows)
        bounds = _floats(len(at), lower, upper)
        _expect(self._highs.changeRowsBounds(len(at), at, *bounds), "row bounds")

    def bound_columns(
        self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> None:
        """Replace the bounds of these columns."""
        at = _positions(columns)
        bounds = _floats(len(at), lower, upper)
        _expect(self._highs.changeColsBounds(len(at), at, *bounds), "column bounds")

    def set_objective(self, columns: ArrayLike, gains: ArrayLike) -> None:
        """Set these columns' coefficients in the objective. The others keep theirs."""
        at = _positions(columns)
        costs = _floats(len(at), gains)
        _expect(self._highs.changeColsCost(len(at), at, *costs), "gains")

    def make_integer(self, columns: ArrayLike) -> None:
        at = _positions(columns)
        kinds = np.full(len(at), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        _expect(self._highs.changeColsIntegrality(len(at), at, kinds), "integers")

    def delete(self, rows: ArrayLike = (), columns: ArrayLike = ()) -> None:
        """Delete rows and columns, given in rising order. Later ones move up."""
        rows, columns = _positions(rows), _positions(columns)
        _expect(self._highs.deleteRows(len(rows), rows), "to delete rows")
        _expect(self._highs.deleteCols(len(columns), columns), "to delete columns")

    def basis(self) -> tuple[Ints, Ints]:
        """Return the rows and the columns in the last optimum's basis, if any.

        A row in the basis has a dual of 0, so deleting it leaves the optimum as it is.
        """
        status, basics = self._highs.getBasicVariables()  # row i is listed as -1 - i
        if status == highspy.HighsStatus.kError:
            basics = basics[:0]
        return -1 - basics[basics < 0], basics[basics >= 0]

    def solve(self, method: str = "dual") -> Optimum:
        """Solve the LP by the "dual" or "primal" simplex, or by "interior" point.

        If that method fails, the others are tried. Raises `InfeasibleError` or
        `SolverError` if all fail, and `TimeoutError` at the time limit.
        """
        # This is many times the iterations of a normal run, which takes a few for each
        # row. A method that reaches it is cycling.
        patience = 1000 + 30 * self.n_rows + 3 * self.n_columns
        self.set_options(simplex_iteration_limit=patience, **_METHODS[method])
        status = self._run(quick=self._highs.getNumNz() < _QUICK_ENTRIES)
        for rescue in _RESCUES:
            if status == _Status.kTimeLimit or self._is_solved():
                break
            before = {name: self._highs.getOptionValue(name)[1] for name in rescue}
            self._highs.clearSolver()
            self.set_options(**rescue)
            status = self._run(quick=False)
            self.set_options(**before)
        if status == _Status.kTimeLimit:
            raise self._monitor.timeout()
        if not self._is_solved():
            self._expect_optimal(status)
        solution = self._highs.getSolution()
        return Optimum(np.array(solution.col_value), -np.array(solution.row_dual))

    def _is_solved(self) -> bool:
        """Return whether the last run ended at an optimum, or very near one.

        HiGHS reports "unknown" for a point that narrowly misses its tolerances. Such a
        point is accepted, since the callers check it against the data.
        """
        status = self._highs.getModelStatus()
        if status != _Status.kUnknown:
            return status == _Status.kOptimal
        info = self._highs.getInfo()
        misses = (info.max_primal_infeasibility, info.max_dual_infeasibility)
        return info.valid and all(0 <= miss <= tol.CHECK for miss in misses)

    def solve_integer(
        self, start: Floats | None = None, seconds: float = np.inf
    ) -> Outcome:
        """Run branch and bound for at most ``seconds``, and return its best point.

        ``start`` has values for the first columns, which HiGHS completes to a solution.
        """
        if start is not None:
            columns = _positions(np.arange(len(start)))
            _expect(self._highs.setSolution(len(start), columns, start), "the start")
        # For a MILP, HiGHS counts its limit from the start of each run.
        self.set_options(time_limit=min(seconds, self._monitor.seconds_left))
        self._monitor.n_iter += 1
        # On a large MILP, HiGHS can go for seconds without a look at its clock. It is
        # then left to stop by itself.
        if in_background(self._run_until, self._monitor, daemon=False) is None:
            return Outcome(None, np.inf, finished=False)
        status = self._highs.getModelStatus()
        if status not in _LIMITS:
            self._expect_optimal(status)
        info = self._highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        point = np.array(self._highs.getSolution().col_value) if found else None
        return Outcome(point, info.mip_dual_bound, status == _Status.kOptimal)

    def _run(self, *, quick: bool) -> highspy.HighsModelStatus:
        """Run the LP once. A ``quick`` run is not worth the cost of a thread."""
        # For an LP, HiGHS counts its limit from the first run of the model.
        limit = self._highs.getRunTime() + self._monitor.seconds_left
        self.set_options(time_limit=limit)
        self._monitor.n_iter += 1
        if quick:
            self._highs.run()
        else:
            in_background(self._run_until, None, daemon=False)
        return self._highs.getModelStatus()

    def _run_until(self, stop: threading.Event) -> highspy.HighsStatus:
        """Run HiGHS with callbacks that interrupt it once ``stop`` is set."""

        def poll(event: Any) -> None:
            event.interrupt(stop.is_set())

        highs = self._highs
        hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
        for hook in hooks:
            hook.subscribe(poll)
        status = highs.run()
        for hook in hooks:
            hook.unsubscribe(poll)
        return status

    def _expect_optimal(self, status: highspy.HighsModelStatus) -> None:
        """Raise the error that fits a status, unless it is optimal."""
        if status != _Status.kOptimal:
            # Every program here is bounded.
            infeasible = status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
            error = InfeasibleError if infeasible else SolverError
            said = self._highs.modelStatusToString(status)
            raise error(f"HiGHS stopped with the status {said!r}")

    def _pack(
        self, entries: Matrix, places: Ints | None
    ) -> tuple[int, Ints, Ints, Floats]:
        """Return ``entries`` as HiGHS takes them: count, row starts, indices, data."""
        if sp.issparse(entries):
            entries = entries.tocsr()
            starts, at, data = entries.indptr[:-1], entries.indices, entries.data
        else:
            lines, at = np.nonzero(entries)
            data = entries[lines, at]
            starts = np.searchsorted(lines, np.arange(len(entries)))
            if places is not None:
                at = np.broadcast_to(places, entries.shape)[lines, at]
        if self._highs.getNumNz() + len(data) > _MAX_ENTRIES:
            raise SolverError("the program has more entries than HiGHS can index")
        return len(data), _positions(starts), _positions(at), data.astype(np.float64)


def _expect(status: highspy.HighsStatus, what: str) -> None:
    """Raise if a call failed, which HiGHS reports only by its return value."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")


def _positions(positions: ArrayLike) -> Ints:
    """Return positions as the vector of 32-bit integers that HiGHS takes."""
    return np.atleast_1d(np.asarray(positions, dtype=np.int32))


def _floats(count: int, *arrays: ArrayLike) -> list[Floats]:
    """Broadcast each of the arrays or numbers to ``count`` floats."""
    return [np.full(count, array, dtype=np.float64) for array in arrays]
