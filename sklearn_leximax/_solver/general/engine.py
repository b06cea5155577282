"""Hands an objective to a solver, checks the answer, and tries again if it fails."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..highs import InfeasibleError, Program
from ..problem import SolverError
from ..tolerances import CHECK, LP
from .model import Model, Result
from .objectives import Objective
from .tolerances import COHORT_TIE, MARGINS, MILP

# From this many free columns on, the interior-point method beats the simplex.
_MANY_COLUMNS = 5_000
# Where only the ranks are whole, plain branching is several times faster than a search
# with heuristics, restarts and presolve.
_PLAIN_BRANCHING = {"mip_heuristic_effort": 0.0, "mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
# Arguments of cvxpy's `solve` that are for its compiler, not for the solver.
COMPILER_OPTIONS = ("canon_backend", "enforce_dpp", "ignore_dpp")
_NOT_FOR_HIGHS = (*COMPILER_OPTIONS, "warm_start", "method", "maxiter")


class Backend(Protocol):
    def maximise(
        self,
        objective: Objective,
        start: Floats | None,
        seconds: float,
        *,
        careful: bool,
    ) -> Result:
        """Solve once. A ``careful`` attempt takes another route, if there is one."""


@dataclass(frozen=True)
class Engine:
    backend: Backend
    monitor: Monitor
    constrained: bool

    def search(
        self,
        objective: Objective,
        start: Floats | None = None,
        *,
        share: float = 1.0,
        reached: float = -np.inf,
    ) -> Result:
        """Spend a share of the time left on an objective that has ``reached`` this."""
        model = objective.model
        failures: list[SolverError] = []
        clock = Monitor(share * self.monitor.seconds_left)
        least = max(model.margin, COHORT_TIE if model.whole.any() else 0.0)
        # Only constraints can leave no solution, and only until one has been seen.
        untried = self.constrained and not model.held.any() and reached == -np.inf
        for margin in [least, *(margin for margin in MARGINS if margin >= least)]:
            model.margin = margin
            try:
                result = self.backend.maximise(
                    objective, start, clock.seconds_left, careful=bool(failures)
                )
                return _checked(objective, result, reached)
            except SolverError as error:
                failures.append(error)
            refusals = sum(isinstance(it, InfeasibleError) for it in failures)
            if refusals == 2 and untried:
                raise ValueError(
                    "The constraints cannot be met by any "
                    + ("cohort of" if model.whole.any() else "marginals that sum to")
                    + " k rows, with the rows in include and without those in "
                    "exclude. Loosen the constraints, or change k."
                )
        raise SolverError(
            f"The solver failed on a level that has a solution, {len(failures)} times "
            "and with ever more room for rounding. Try another solver or other "
            "solver_options, or bring the groups' values to like sizes."
        ) from failures[-1]

    def solve(self, objective: Objective) -> tuple[Floats, Result]:
        """Return an optimal point, or raise if there is no time to prove one."""
        self.monitor.check()
        result = self.search(objective)
        if result.point is None or not result.finished:
            raise self.stopped()
        return result.point, result

    def any_point(self, model: Model) -> Floats:
        """Return a point that meets a model's bounds."""
        trial = model.copy()
        point, _ = self.solve(Objective(trial, trial.add_columns(1, 0, 1)[0]))
        return point[:-1]

    def stopped(self) -> Exception:
        """Return the error for a solver that stopped short of what was needed."""
        if self.monitor.max_time is not None:
            return self.monitor.timeout()
        return SolverError(
            "The solver stopped at a limit before it had an answer. Raise the limit "
            "in solver_options."
        )


def _checked(objective: Objective, result: Result, reached: float) -> Result:
    model, point = objective.model, result.point
    if result.bound < reached - CHECK * max(abs(reached), 1):
        raise SolverError("the solver's bound is below a known solution")
    if point is None:
        return result
    # Written so that NaN fails.
    if not model.violation(np.where(model.whole, point.round(), point)) <= CHECK:
        if not result.finished:
            return replace(result, point=None)
        raise SolverError("the solver's point breaks a bound")
    value = point[objective.column]
    if not (model.whole.any() or result.bound - value <= CHECK * max(abs(value), 1)):
        raise SolverError("the solver's point falls short of its dual bound")
    return result


def with_duals(objective: Objective, point: Floats, row_duals: Floats) -> Result:
    """Return an LP's result, with the bound that the duals of its rows prove."""
    column_duals = -(objective.model.matrix.T @ row_duals)
    column_duals[objective.column] -= 1
    gap = objective.model.duality_gap(point, row_duals, column_duals)
    return Result(point, point[objective.column] + gap, True, row_duals, column_duals)


def _highs_options(model: Model, *, careful: bool) -> dict[str, Any]:
    options: dict[str, Any] = {
        "presolve": "on" if _only_ranks_are_whole(model) == careful else "off",
        # HiGHS's own gaps, 1e-4 and 1e-6, would call a worse cohort optimal.
        "mip_rel_gap": 0.0,
        "mip_abs_gap": COHORT_TIE,
        "mip_feasibility_tolerance": MILP,
    }
    if model.whole.any():
        # Branch and bound uses the first as its own epsilon. With the LPs' smaller
        # values, it cuts off true optima.
        options["small_matrix_value"] = 1e-9
        options["primal_feasibility_tolerance"] = MILP
        options["dual_feasibility_tolerance"] = MILP
    return options


def _only_ranks_are_whole(model: Model) -> bool:
    return bool(model.whole.any() and not model.whole[0])


def _in_words_of_highs(options: dict[str, Any]) -> dict[str, Any]:
    """Flatten options that may be arguments of cvxpy's ``solve``, or of scipy's."""
    options = {key: it for key, it in options.items() if key != "solver"}
    for nest in "highs_options", "scipy_options":
        options |= options.pop(nest, {})
    if isinstance(options.get("presolve"), bool):
        options["presolve"] = "on" if options["presolve"] else "off"
    for key in "verbose", "disp":
        if key in options:
            options["output_flag"] = bool(options.pop(key))
    if "node_limit" in options:
        options["mip_max_nodes"] = options.pop("node_limit")
    return {key: it for key, it in options.items() if key not in _NOT_FOR_HIGHS}


class Highs:
    """The backend for linear programs, with or without whole numbers."""

    def __init__(self, options: dict[str, Any], monitor: Monitor) -> None:
        self._options, self._monitor = _in_words_of_highs(options), monitor
        for name, value in self._options.items():
            try:
                Program(monitor, tolerance=LP).set_options(**{name: value})
            except (SolverError, TypeError) as error:
                raise ValueError(
                    f"solver_options has {name!r}: {value!r}, which HiGHS does not "
                    "take. Give HiGHS's options, such as {'mip_rel_gap': 0.01}, or "
                    "name another solver, as in {'solver': 'CLARABEL'}."
                ) from error

    def maximise(
        self,
        objective: Objective,
        start: Floats | None,
        seconds: float,
        *,
        careful: bool,
    ) -> Result:
        model = objective.model
        program = Program(self._monitor, tolerance=LP)
        if _only_ranks_are_whole(model):
            program.set_options(**_PLAIN_BRANCHING)
        program.set_options(**_highs_options(model, careful=careful) | self._options)
        program.add_columns(np.empty((len(model.lower), 0)), *model.bounds)
        program.add_rows(model.matrix, model.row_lower, model.row_upper)
        program.set_objective(objective.column, 1.0)
        if model.whole.any():
            program.make_integer(np.flatnonzero(model.whole))
            seconds = min(seconds, self._options.get("time_limit", np.inf))
            found = program.solve_integer(start, seconds)
            return Result(found.point, found.bound, found.finished)
        large = np.count_nonzero(model.lower < model.upper) > _MANY_COLUMNS
        interior = self._options.get("solver", "ipm" if large else "") == "ipm"
        optimum = program.solve("interior" if interior and not careful else "dual")
        return with_duals(objective, optimum.point, optimum.duals)
