"""The one place that talks to cvxpy. Importing this module imports cvxpy."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from .._highs import InfeasibleError
from .._problem import SolverError
from .._tolerances import CHECK, LP
from ._background import in_background
from ._compiled import conic_model, linear_model
from ._cones import Cones, unpack_triangle
from ._coordinates import Coordinates, change_coordinates
from ._engine import highs_options, with_duals
from ._model import Model, Result
from ._objectives import Objective


def _clarabel(aim: float, least: float) -> dict[str, Any]:
    """Return Clarabel's tolerances: those to aim for, and those to settle for."""
    return {
        f"{kind}tol_{name}": tolerance
        for kind, tolerance in (("", aim), ("reduced_", least))
        for name in ("feas", "gap_abs", "gap_rel")
    }


# On a cone, Clarabel cannot come as close, and it strays if it is asked to go on.
_CLARABEL_CURVED = _clarabel(10 * LP, 10 * CHECK)
# The solvers' own defaults, as loose as 1e-4, would not pass the checks.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "HIGHS": {
        "primal_feasibility_tolerance": LP,
        "dual_feasibility_tolerance": LP,
        "small_matrix_value": 1e-12,
    },
    "CLARABEL": _clarabel(LP / 10, CHECK / 10),
    "SCS": {"eps_abs": 10 * LP, "eps_rel": 10 * LP},
    "OSQP": {"eps_abs": 10 * LP, "eps_rel": 10 * LP, "max_iter": 1_000_000},
}
_TIME_OPTIONS = {
    "CLARABEL": "time_limit",
    "GUROBI": "TimeLimit",
    "HIGHS": "time_limit",
    "OSQP": "time_limit",
    "SCS": "time_limit_secs",
}
# Arguments of `Problem.solve` that are for cvxpy's compiler, not for the solver.
_COMPILER_OPTIONS = ("canon_backend", "enforce_dpp", "ignore_dpp")
# SCS catches Ctrl-C itself, and returns this status.
_SCS_INTERRUPTED = -5
_PULL = 1e-8
# Parts of a constraint that treat all rows alike, and do not grow with their number.
_GENERAL_ATOMS = frozenset(
    {"Equality", "Inequality", "NonNeg", "Zero", "Promote", "broadcast_to"}
    | {"AddExpression", "NegExpression", "DivExpression", "multiply"}
    | {"abs", "max", "maximum", "min", "minimum", "norm_inf", "ptp"}
)


@dataclass(frozen=True)
class UserConstraints:
    """The user's constraints on ``x``, and a model whose first columns are x."""

    x: cp.Variable
    constraints: list[cp.Constraint]
    model: Model

    def are_met(self, marginals: Floats) -> bool:
        """Check, as the user wrote them, those that have no variables of their own."""
        self.x.value = marginals
        for constraint in self.constraints:
            if all(variable is self.x for variable in constraint.variables()):
                with np.errstate(all="ignore"):
                    size = max(np.max(np.abs(side.value)) for side in constraint.args)
                    if np.max(constraint.violation()) > 10 * CHECK * max(size, 1):
                        return False
        return True


def treats_rows_alike(function: Callable[..., Any], n: int) -> bool:
    """Whether the constraints bound every marginal alike, as ``x <= 0.5`` does."""
    x = cp.Variable(n, name="x")

    def is_general(part: Any) -> bool:
        if part is x:
            return True
        if not part.args:
            return part.ndim == 0
        return type(part).__name__ in _GENERAL_ATOMS and all(map(is_general, part.args))

    return all(map(is_general, _call(function, x)))


def _call(function: Callable[..., Any], x: cp.Variable) -> list[cp.Constraint]:
    try:
        constraints = function(x)
    except Exception as error:
        raise ValueError(
            f"constraints failed on a cvxpy variable of length {x.size}, one entry for "
            f"each row of values: {type(error).__name__}: {error}. With a pandas "
            "column, write `column.to_numpy() @ x`."
        ) from error
    if not isinstance(constraints, list | tuple) or not all(
        isinstance(constraint, cp.Constraint) for constraint in constraints
    ):
        raise ValueError(
            "constraints must return a list of cvxpy constraints, as "
            f"`lambda x: [x[0] + x[1] <= 1]` does; it returned {constraints!r:.200}."
        )
    return list(constraints)


def compile_constraints(
    function: Callable[..., Any], n: int, integer: bool
) -> UserConstraints:
    """Call the user's function, refuse what cannot be solved, and compile the rest."""
    x = cp.Variable(n, name="x")
    constraints = _call(function, x)
    for position, constraint in enumerate(constraints):
        if not constraint.is_dcp():
            raise ValueError(
                "constraints must be convex by cvxpy's DCP rules, but the one at "
                f"position {position} is not: {constraint!s:.200}. Rewrite it as a "
                "linear one: `x[0] * x[1] == 0` becomes `x[0] + x[1] <= 1` with "
                "integer=True."
            )
    # The objective labels the columns of x, wherever cvxpy puts them.
    problem = cp.Problem(cp.Minimize(np.arange(1.0, n + 1) @ x), constraints)
    if problem.is_mixed_integer() and not integer:
        raise ValueError(
            "constraints has integer variables of its own, so it is not convex. Set "
            "integer=True, or make those variables continuous."
        )
    for leaf in (*problem.constants(), *problem.parameters()):
        data = leaf.value.data if sp.issparse(leaf.value) else leaf.value
        if data is None or np.isnan(data).any():
            raise ValueError(
                "constraints holds a NaN, or a cvxpy parameter with no value. Fill "
                "in what is missing."
            )
    for solver, read in (cp.SCIPY, linear_model), (cp.SCS, conic_model):
        with suppress(cp.SolverError):
            data, _, _ = problem.get_problem_data(solver, ignore_dpp=True)
            return UserConstraints(x, constraints, read(data))
    raise ValueError(
        "constraints that have integer variables of their own must all be linear."
    )


class Cvxpy:
    """The backend for ``curved`` constraints, and for solvers that the user names."""

    def __init__(
        self, options: dict[str, Any], monitor: Monitor, *, curved: bool
    ) -> None:
        self._options, self._monitor, self._curved = dict(options), monitor, curved
        self._solver = self._options.pop("solver", None)
        if self._solver is not None:
            self._solver = str(self._solver).upper()
            if self._solver not in cp.installed_solvers():
                raise ValueError(
                    f"solver_options names the solver {options['solver']!r}, which "
                    f"cvxpy does not have. Install it, or use one of "
                    f"{cp.installed_solvers()}."
                )

    def maximise(
        self,
        objective: Objective,
        start: Floats | None,
        seconds: float,
        *,
        careful: bool,
    ) -> Result:
        model, whole = objective.model, objective.model.whole.any()
        solver = self._solver
        if solver is None and not (whole and self._curved):
            solver = cp.CLARABEL if self._curved else cp.HIGHS
        tuned = highs_options(model, careful=careful) if solver == cp.HIGHS else {}

        size = len(model.lower)
        plain = change_coordinates(model, np.zeros(size), np.ones(size), local=False)
        written = _Written(model, plain)
        gains = (plain.columns == objective.column).astype(np.float64)
        problem = cp.Problem(cp.Minimize(-gains @ written.z), written.constraints)
        solution = self._run(problem, solver, tuned | self._options, seconds)
        if solution is None:
            return Result(None, np.inf, finished=False)
        point, finished = written.point(solution), solution.status != cp.USER_LIMIT
        if whole or not finished:
            stats = solution.attr.get("solver_specific_stats")
            bound = point[objective.column] if finished else np.inf
            if whole and hasattr(stats, "mip_dual_bound"):  # HiGHS
                bound = -stats.mip_dual_bound
            elif whole and isinstance(stats, dict) and "mip_dual_bound" in stats:
                bound = -stats["mip_dual_bound"]  # scipy
            return Result(point, bound, finished)
        result = with_duals(objective, point, written.duals(solution)[size:])
        # The rows' duals prove no bound without the cones': take the solver's word.
        return replace(result, bound=point[objective.column]) if model.cones else result

    def newton_step(self, model: Model, origin: Floats, slopes: Floats) -> Floats:
        """Maximise ``slopes @ x - sum((x - c)**2 / c) / 2``, by Clarabel.

        x and c are the first columns of the model and of ``origin``, one a slope.
        """
        d, scale = len(slopes), np.maximum(abs(origin), 1)
        scale[:d] = np.sqrt(origin[:d])
        near = change_coordinates(model, origin, scale, local=True)
        written = _Written(model, near)
        gains = near.basis[:d].T @ slopes
        # A faint pull keeps the other columns, which nothing else may bound, in place.
        curvature = sp.diags_array(np.where(near.columns < d, 0.5, _PULL), format="csc")
        cost = cp.quad_form(written.z, curvature, assume_PSD=True) - gains @ written.z
        problem = cp.Problem(cp.Minimize(cost), written.constraints)
        solution = self._run(problem, cp.CLARABEL, {}, self._monitor.seconds_left)
        if solution is None or solution.status == cp.USER_LIMIT:
            self._monitor.check()
            raise SolverError("Clarabel ran out of iterations")
        return written.point(solution)

    def _run(
        self,
        problem: cp.Problem,
        solver: str | None,
        options: dict[str, Any],
        seconds: float,
    ) -> Any:
        """Return cvxpy's solution, or None if there was no time to find one.

        These are the steps of `Problem.solve`, less its warnings, which would be about
        an attempt that is then checked and repeated.
        """
        clock, given = Monitor(seconds), self._options if options else {}
        verbose = options.pop("verbose", False)
        options.pop("warm_start", None)
        compiler = {
            key: options.pop(key) for key in _COMPILER_OPTIONS if key in options
        }

        def solve() -> Any:
            try:
                data, chain, inverse = problem.get_problem_data(
                    solver, solver_opts=options, **compiler
                )
            except cp.SolverError as error:
                raise self._unsuited(problem) from error
            name = chain.solver.name()
            settings = _DEFAULTS.get(name, {}) | options
            if name == cp.CLARABEL and any(map(_is_cone, problem.constraints)):
                settings = _CLARABEL_CURVED | options
            if name in _TIME_OPTIONS and np.isfinite(seconds):
                # The solver stops a little early, to hand over its best point in time.
                early = 0.9 if problem.is_mixed_integer() else 1.0
                settings[_TIME_OPTIONS[name]] = max(early * clock.seconds_left, 1e-3)
            try:
                if name == cp.SCIPY:
                    # scipy's own gap, 1e-4, would call a worse cohort optimal. The
                    # dict is a new one, since cvxpy writes to it.
                    own = settings.get("scipy_options", {})
                    settings["scipy_options"] = {"mip_rel_gap": 0.0, **own}
                raw = chain.solve_via_data(problem, data, False, verbose, settings)
            except Exception as error:
                if given and not isinstance(error, cp.SolverError | MemoryError):
                    raise ValueError(
                        f"{name} refused solver_options={given!r}: {error}"
                    ) from error
                raise SolverError(f"{name} failed: {error}") from error
            if name == cp.SCS and raw["info"]["status_val"] == _SCS_INTERRUPTED:
                raise KeyboardInterrupt
            return chain.invert(raw, inverse)

        self._monitor.n_iter += 1
        solution = in_background(solve, self._monitor)
        if solution is None:
            return None
        if solution.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
            if problem.is_mixed_integer() and solution.status == cp.OPTIMAL_INACCURATE:
                solution.status = cp.USER_LIMIT  # some solvers' name for the same
            return solution if solution.primal_vars else None
        if clock.seconds_left == 0:
            return None
        # Every objective is bounded, so "infeasible or unbounded" is infeasible too.
        error = InfeasibleError if "infeasible" in solution.status else SolverError
        raise error(f"cvxpy's solver stopped with the status {solution.status!r}")

    def _unsuited(self, problem: cp.Problem) -> ValueError:
        whole = "whole numbers, which integer=True and the strict mode need"
        needs = [whole] if problem.is_mixed_integer() else []
        needs += ["constraints that are not linear"] if self._curved else []
        who = (
            f"solver_options names {self._solver}, which cannot"
            if self._solver
            else "No installed solver can"
        )
        return ValueError(
            f"{who} solve a program with {', and '.join(needs) or 'linear rows'}. "
            "HIGHS takes whole numbers and CLARABEL takes any convex constraints. For "
            "both at once, install a solver such as SCIP, or make the constraints "
            "linear."
        )


def _is_cone(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, cp.SOC | cp.PSD | cp.ExpCone | cp.PowCone3D)


class _Written:
    """A model, in some coordinates, as cvxpy constraints on the variable ``z``."""

    def __init__(self, model: Model, coordinates: Coordinates) -> None:
        self.coordinates, whole = (
            coordinates,
            np.flatnonzero(model.whole[coordinates.columns]),
        )
        self.z = cp.Variable(
            len(coordinates.columns), integer=(whole,) if len(whole) else False
        )
        equal = coordinates.lower == coordinates.upper
        self._sides = []
        for sign, limits, kept in (
            (-1, coordinates.upper, equal),
            (-1, coordinates.upper, ~equal & (coordinates.upper < np.inf)),
            (1, coordinates.lower, ~equal & (coordinates.lower > -np.inf)),
        ):
            if len(where := np.flatnonzero(kept)):
                left, right = coordinates.rows[where] @ self.z, limits[where]
                constraint = (
                    left == right if kept is equal else sign * left >= sign * right
                )
                self._sides.append((constraint, sign, where))
        self.constraints = [constraint for constraint, _, _ in self._sides]
        for cones in model.cones:
            self.constraints += self._within(cones)

    def _within(self, cones: Cones) -> list[cp.Constraint]:
        at, (count, size) = cones.columns.ravel(), cones.columns.shape
        entries = self.coordinates.origin[at] + self.coordinates.basis[at] @ self.z
        table = cp.reshape(entries, (count, size), order="C")
        if cones.kind == "soc":
            return [cp.SOC(table[:, 0], table[:, 1:], axis=1)]
        if cones.kind == "psd":
            unpack, side = unpack_triangle(size)
            flats = (unpack @ table[row] for row in range(count))
            return [cp.reshape(flat, (side, side), order="C") >> 0 for flat in flats]
        x, y, z = (table[:, place] for place in range(3))
        if cones.kind == "exp":
            return [cp.ExpCone(x, y, z)]
        if count == 1:  # cvxpy 1.6 takes a single power for a scalar
            return [cp.PowCone3D(x[0], y[0], z[0], cones.powers[0])]
        return [cp.PowCone3D(x, y, z, cones.powers)]

    def point(self, solution: Any) -> Floats:
        z = np.ravel(solution.primal_vars[self.z.id])
        return self.coordinates.origin + self.coordinates.basis @ z

    def duals(self, solution: Any) -> Floats:
        """Return the duals of the model's columns, and then of its rows."""
        duals = np.zeros(len(self.coordinates.lower))
        for constraint, sign, where in self._sides:
            duals[where] += sign * np.ravel(solution.dual_vars[constraint.id])
        return duals
