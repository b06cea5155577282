"""Solves models that are linear, with or without integers, by HiGHS."""

from typing import Any

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..highs import Outcome, Program
from ..problem import SolverError
from ..tolerances import LP
from .engine import with_duals
from .objectives import Objective
from .tolerances import COHORT_TIE, MILP

# From this many free columns on, the interior-point method beats the simplex.
_MANY_COLUMNS = 5_000
_FOR_INTEGERS = {
    # HiGHS's own gaps, 1e-4 and 1e-6, would call a worse cohort optimal.
    "mip_rel_gap": 0.0,
    "mip_abs_gap": COHORT_TIE,
    "mip_feasibility_tolerance": MILP,
    # Branch and bound uses the first of these as its own epsilon. With the LPs' smaller
    # values, it cuts off true optima.
    "small_matrix_value": 1e-9,
    "primal_feasibility_tolerance": MILP,
    "dual_feasibility_tolerance": MILP,
}
# Where only the ranks are integers, plain branching takes half the time of a search
# with heuristics and restarts. Presolve, too, then costs more than it saves.
_PLAIN_BRANCHING = {"mip_heuristic_effort": 0.0, "mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
# Arguments of cvxpy's `solve` that are for its compiler, not for the solver.
COMPILER_OPTIONS = ("canon_backend", "enforce_dpp", "ignore_dpp")
_NOT_FOR_HIGHS = (*COMPILER_OPTIONS, "warm_start", "method", "maxiter")


class HighsSolver:
    """The default `Solver`. ``options`` are the user's, and override all others."""

    def __init__(self, options: dict[str, Any], monitor: Monitor) -> None:
        self._options, self._monitor = _as_highs_options(options), monitor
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
        self, objective: Objective, start: Floats | None, seconds: float, careful: bool
    ) -> Outcome:
        """Solve once. A ``careful`` attempt switches presolve, and uses the simplex."""
        model = objective.model
        only_ranks = model.integer.any() and not model.integer[0]
        options: dict[str, Any] = {"presolve": "on" if only_ranks == careful else "off"}
        options |= _FOR_INTEGERS if model.integer.any() else {}
        options |= _PLAIN_BRANCHING if only_ranks else {}
        program = Program(self._monitor, tolerance=LP, **options | self._options)
        program.add_columns(np.empty((len(model.lower), 0)), *model.bounds)
        program.add_rows(model.matrix, model.row_lower, model.row_upper)
        program.set_objective(objective.column, 1.0)
        if model.integer.any():
            program.make_integer(np.flatnonzero(model.integer))
            seconds = min(seconds, self._options.get("time_limit", np.inf))
            return program.solve_integer(start, seconds)
        large = np.count_nonzero(model.lower < model.upper) > _MANY_COLUMNS
        interior = self._options.get("solver", "ipm" if large else "") == "ipm"
        optimum = program.solve("interior" if interior and not careful else "dual")
        return with_duals(objective, optimum.point, optimum.duals)


def _as_highs_options(options: dict[str, Any]) -> dict[str, Any]:
    """Translate options that may be written for cvxpy's ``solve``, or for scipy."""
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
