"""The one place that talks to HiGHS."""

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
from .problem import SolverError

_Status = highspy.HighsModelStatus
# A MILP that stops at one of these still has a best point and a bound.
_LIMITS = (
    _Status.kTimeLimit,
    _Status.kIterationLimit,
    _Status.kSolutionLimit,
    _Status.kObjectiveTarget,
)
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
    """HiGHS found no point that meets the rows."""


@dataclass(frozen=True)
class Optimum:
    """An LP's optimum. A row's dual is what a unit less of its bound would gain."""

    point: Floats
    duals: Floats


@dataclass(frozen=True)
class Incumbent:
    """The best point of a MILP, if any was found, and a bound on the optimum."""

    point: Floats | None
    bound: float
    finished: bool


class Program:
    """A linear program to maximise. It keeps its basis as it is edited."""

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

        Dense entries may come with the columns that they stand ``at``.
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
        """Add one column for each row of ``entries``, and return their positions."""
        count, first = entries.shape[0], self.n_columns
        bounds = _floats(count, gain, lower, upper)
        _expect(
            self._highs.addCols(count, *bounds, *self._pack(entries, at)), "columns"
        )
        return np.arange(first, first + count)

    def bound_rows(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        at = _positions(rows)
        bounds = _floats(len(at), lower, upper)
        _expect(self._highs.changeRowsBounds(len(at), at, *bounds), "row bounds")

    def bound_columns(
        self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> None:
        at = _positions(columns)
        bounds = _floats(len(at), lower, upper)
        _expect(self._highs.changeColsBounds(len(at), at, *bounds), "column bounds")

    def set_objective(self, columns: ArrayLike, gains: ArrayLike) -> None:
        at = _positions(columns)
        _expect(
            self._highs.changeColsCost(len(at), at, *_floats(len(at), gains)), "gains"
        )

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
        """Return the rows and the columns in the last optimum's basis, if any."""
        status, basics = self._highs.getBasicVariables()  # row i is listed as -1 - i
        if status == highspy.HighsStatus.kError:
            basics = basics[:0]
        return -1 - basics[basics < 0], basics[basics >= 0]

    def solve(self, method: str = "dual") -> Optimum:
        """Solve the LP by the "dual" or "primal" simplex, or by "interior" point."""
        # Many times what a sound run takes: a method that gets there is going in
        # circles.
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
        """HiGHS says "unknown" of a point that narrowly misses its tolerances. Such a
        point is taken, since the callers check it on the data."""
        status = self._highs.getModelStatus()
        if status != _Status.kUnknown:
            return status == _Status.kOptimal
        info = self._highs.getInfo()
        misses = (info.max_primal_infeasibility, info.max_dual_infeasibility)
        return info.valid and all(0 <= miss <= tol.CHECK for miss in misses)

    def solve_integer(
        self, start: Floats | None = None, seconds: float = np.inf
    ) -> Incumbent:
        """Solve the MILP up to a limit, from a ``start`` for its first columns."""
        if start is not None:
            columns = _positions(np.arange(len(start)))
            _expect(self._highs.setSolution(len(start), columns, start), "the start")
        # For a MILP, HiGHS counts its limit from the start of each run.
        self.set_options(time_limit=min(seconds, self._monitor.seconds_left))
        self._monitor.n_iter += 1
        if not _run_interruptibly(self._highs, self._monitor):
            return Incumbent(None, np.inf, finished=False)
        status = self._highs.getModelStatus()
        if status not in _LIMITS:
            self._expect_optimal(status)
        info = self._highs.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        point = np.array(self._highs.getSolution().col_value) if found else None
        return Incumbent(point, info.mip_dual_bound, status == _Status.kOptimal)

    def _run(self, *, quick: bool) -> highspy.HighsModelStatus:
        # For an LP, HiGHS counts its limit from the first run of the model.
        self.set_options(
            time_limit=self._highs.getRunTime() + self._monitor.seconds_left
        )
        self._monitor.n_iter += 1
        if quick:
            self._highs.run()
        else:
            _run_interruptibly(self._highs)
        return self._highs.getModelStatus()

    def _expect_optimal(self, status: highspy.HighsModelStatus) -> None:
        if status != _Status.kOptimal:
            # Every program here is bounded.
            infeasible = status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
            error = InfeasibleError if infeasible else SolverError
            said = self._highs.modelStatusToString(status)
            raise error(f"HiGHS stopped with the status {said!r}")

    def _pack(
        self, entries: Matrix, places: Ints | None
    ) -> tuple[int, Ints, Ints, Floats]:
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


def _run_interruptibly(highs: highspy.Highs, monitor: Monitor | None = None) -> bool:
    """Run HiGHS in a thread, so that this one can hear Ctrl-C and stop it.

    Return whether it ended before the ``monitor`` ran out. On a large MILP it can go
    for seconds without a look at its clock, and is then left to stop by itself.
    """
    stop, done = threading.Event(), threading.Event()

    def poll(event: Any) -> None:
        event.interrupt(stop.is_set())

    def run() -> None:
        try:
            highs.run()
        finally:
            done.set()

    hooks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    for hook in hooks:
        hook.subscribe(poll)
    thread = threading.Thread(target=run)
    try:
        thread.start()
        while not done.wait(0.1):
            if monitor is not None and not monitor.seconds_left:
                return False
    finally:
        stop.set()
    thread.join()
    for hook in hooks:
        hook.unsubscribe(poll)
    return True


def _expect(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")


def _positions(positions: ArrayLike) -> Ints:
    return np.atleast_1d(np.asarray(positions, dtype=np.int32))


def _floats(count: int, *arrays: ArrayLike) -> list[Floats]:
    return [np.full(count, array, dtype=np.float64) for array in arrays]
