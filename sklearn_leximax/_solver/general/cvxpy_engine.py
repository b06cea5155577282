"""The one place that talks to cvxpy. Importing this module imports cvxpy."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..highs import InfeasibleError
from ..problem import SolverError
from ..tolerances import CHECK, LP
from .background import in_background
from .compiled import read_model
from .cones import Cones, unpack_triangle
from .coordinates import Coordinates, change_coordinates
from .engine import COMPILER_OPTIONS, with_duals
from .model import Model, Result, widths
from .objectives import Objective
from .tolerances import MILP, ROUNDING


def _clarabel(aim: float, least: float) -> dict[str, Any]:
    """Return Clarabel's tolerances: those to aim for, and those to settle for."""
    return {
        f"{kind}tol_{name}": tolerance
        for kind, tolerance in (("", aim), ("reduced_", least))
        for name in ("feas", "gap_abs", "gap_rel")
    }


# On a cone, Clarabel stalls unless its steps are short, and it may stray if it is asked
# to come closer. So only a careful attempt asks for that.
_CURVED = _clarabel(10 * LP, 10 * CHECK) | {"max_step_fraction": 0.8}
_CAREFUL = _CURVED | _clarabel(LP / 10, 10 * CHECK) | {"min_switch_step_length": 1e-3}
# The solvers' own defaults, as loose as 1e-4, would not pass the checks.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "CLARABEL": _clarabel(LP / 10, CHECK / 10),
    "SCS": {"eps_abs": 10 * LP, "eps_rel": 10 * LP},
    "OSQP": {"eps_abs": 10 * LP, "eps_rel": 10 * LP, "max_iter": 1_000_000},
    "SCIP": {"numerics/feastol": MILP},
}
_TIME_OPTIONS = {
    "GUROBI": "TimeLimit",
    "OSQP": "time_limit",
    "SCIP": "limits/time",
    "SCS": "time_limit_secs",
}
# These solvers catch Ctrl-C themselves. Each function tells so from the raw result.
_INTERRUPTED: dict[str, Callable[[Any], bool]] = {
    "OSQP": lambda raw: raw.info.status == "interrupted",
    "SCIP": lambda raw: raw["model"].getStatus() == "userinterrupt",
    "SCS": lambda raw: raw["info"]["status_val"] == -5,
}
_PULL = 1e-8
_COMPARISONS = cp.constraints.Equality, cp.constraints.Inequality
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

    def are_met(self, marginals: Floats, *, integer: bool) -> bool | None:
        """Evaluate the comparisons of x alone. Return None if that leaves some out.

        Each may miss by as much as it moves when the marginals are shaken by their own
        error. No other measure holds whatever the units, and whatever cancels out.
        """
        plain = [
            it
            for it in self.constraints
            if isinstance(it, _COMPARISONS) and all(v is self.x for v in it.variables())
        ]
        share = ROUNDING if integer else 10 * CHECK
        error = share * marginals
        if not integer:
            error += np.minimum(10 * (marginals + LP), CHECK)
        shakes = error * np.random.default_rng(0).uniform(-1, 1, (8, len(marginals)))
        for constraint in plain:
            with np.errstate(all="ignore"):
                shaken = [self._sides(constraint, abs(marginals + it)) for it in shakes]
                sides = self._sides(constraint, marginals)
                moves = abs(np.array(shaken) - sides).max(axis=0)
                room = np.nan_to_num(moves + share * abs(sides), posinf=0).sum(axis=0)
                excess = sides[0] - sides[1]
            if isinstance(constraint, cp.constraints.Equality):
                excess = abs(excess)
            if (excess > room).any():
                return False
        return len(plain) == len(self.constraints) or None

    def _sides(self, constraint: cp.Constraint, marginals: Floats) -> Floats:
        self.x.value = marginals
        sides = [side.value for side in constraint.args]
        dense = [it.toarray() if sp.issparse(it) else it for it in sides]
        return np.array(np.broadcast_arrays(*dense))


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
        isinstance(it, cp.Constraint | bool | np.bool_) for it in constraints
    ):
        raise ValueError(
            "constraints must return a list of cvxpy constraints, as "
            f"`lambda x: [x[0] + x[1] <= 1]` does; it returned {constraints!r:.200}."
        )
    # A comparison of plain numbers, as with Python's sum of no rows, is a bool.
    return [
        it if isinstance(it, cp.Constraint) else cp.Constant(float(it)) >= 1
        for it in constraints
    ]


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
    for leaf in (*problem.constants(), *problem.parameters()):
        data = leaf.value.data if sp.issparse(leaf.value) else leaf.value
        if data is None or np.isnan(data).any():
            raise ValueError(
                "constraints holds a NaN, or a cvxpy parameter with no value. Fill "
                "in what is missing."
            )
    # cvxpy multiplies infinite bounds by 0 as it looks for bounds of its own.
    with np.errstate(invalid="ignore"):
        model = read_model(problem.get_problem_data(_Reader(), ignore_dpp=True)[0])
    if model.whole.any() and not integer:
        raise ValueError(
            "constraints has integer variables of its own, so it is not convex. Set "
            "integer=True, or make those variables continuous."
        )
    return UserConstraints(x, constraints, model)


class _Reader(SCS):
    """A custom solver that is never run. cvxpy compiles any constraints for it."""

    MIP_CAPABLE, REQUIRES_CONSTR = True, False
    MI_SUPPORTED_CONSTRAINTS = SCS.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "READER"


class Cvxpy:
    """The backend for Clarabel, and for solvers that the user names."""

    def __init__(self, options: dict[str, Any], monitor: Monitor) -> None:
        self._options, self._monitor = dict(options), monitor
        self._solver = str(self._options.pop("solver", None) or cp.CLARABEL).upper()
        if self._solver != cp.CLARABEL and self._solver not in cp.installed_solvers():
            raise ValueError(
                f"solver_options names the solver {options['solver']!r}, which cvxpy "
                f"does not have. Install it, or use one of {cp.installed_solvers()}."
            )

    def maximise(
        self,
        objective: Objective,
        start: Floats | None,
        seconds: float,
        *,
        careful: bool,
    ) -> Result:
        model = objective.model
        size = len(model.lower)
        scale = widths(model.lower, model.upper)
        plain = change_coordinates(model, np.zeros(size), scale, local=False)
        written = _Written(model, plain)
        gains = plain.basis[[objective.column]].toarray().ravel()
        problem = cp.Problem(cp.Minimize(-gains @ written.z), written.constraints)
        solution = self._run(problem, self._solver, self._options, seconds, careful)
        if solution is None:
            return Result(None, np.inf, finished=False)
        point, finished = written.point(solution), solution.status != cp.USER_LIMIT
        if model.whole.any() or not finished:
            return Result(
                point, point[objective.column] if finished else np.inf, finished
            )
        return with_duals(objective, point, written.duals(solution)[size:])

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
        solver: str,
        options: dict[str, Any],
        seconds: float,
        careful: bool = False,
    ) -> Any:
        """Return cvxpy's solution, or None if there was no time to find one.

        These are the steps of `Problem.solve`, less its warnings, which would be about
        an attempt that is then checked and repeated.
        """
        clock, curved = Monitor(seconds), any(map(_is_cone, problem.constraints))
        settings = _DEFAULTS.get(solver, {}) | options
        if solver == cp.CLARABEL and curved:
            settings = (_CAREFUL if careful else _CURVED) | options
        verbose = bool(settings.pop("verbose", False))
        settings.pop("warm_start", None)
        compiler = {it: settings.pop(it) for it in COMPILER_OPTIONS if it in settings}

        def solve(stop: threading.Event) -> Any:
            try:
                data, chain, inverse = problem.get_problem_data(
                    solver, solver_opts=settings, **compiler
                )
            except cp.SolverError as error:
                raise _unsuited(solver, problem.is_mixed_integer(), curved) from error
            if stop.is_set():
                return None
            if solver in _TIME_OPTIONS and np.isfinite(seconds):
                # The solver stops a little early, to hand over its best point in time.
                early = 0.9 if problem.is_mixed_integer() else 1.0
                settings[_TIME_OPTIONS[solver]] = max(early * clock.seconds_left, 1e-3)
            try:
                if solver == cp.CLARABEL:
                    raw = _run_clarabel(data, settings | {"verbose": verbose}, stop)
                else:
                    raw = chain.solve_via_data(problem, data, False, verbose, settings)
            except Exception as error:
                if options and not isinstance(error, cp.SolverError | MemoryError):
                    raise ValueError(
                        f"{solver} refused solver_options={options!r}: {error}"
                    ) from error
                raise SolverError(f"{solver} failed: {error}") from error
            if solver in _INTERRUPTED and _INTERRUPTED[solver](raw):
                raise KeyboardInterrupt
            return None if stop.is_set() else chain.invert(raw, inverse)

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


def _run_clarabel(
    data: dict[str, Any], options: dict[str, Any], stop: threading.Event
) -> Any:
    """Call Clarabel as cvxpy would, but so that ``stop`` ends it."""
    settings, sizes, width = clarabel.DefaultSettings(), data["dims"], len(data["c"])
    for name in options.keys() - {"accept_unknown", "use_quad_obj"}:  # cvxpy's own
        setattr(settings, name, options[name])
    cones = [
        clarabel.ZeroConeT(sizes.zero),
        clarabel.NonnegativeConeT(sizes.nonneg),
        *map(clarabel.SecondOrderConeT, sizes.soc),
        *map(clarabel.PSDTriangleConeT, sizes.psd),
        *[clarabel.ExponentialConeT()] * sizes.exp,
        *map(clarabel.PowerConeT, sizes.p3d),
    ]
    curvature = sp.triu(data.get("P", sp.csc_array((width, width))), format="csc")
    solver = clarabel.DefaultSolver(
        curvature, data["c"], data["A"], data["b"], cones, settings
    )
    solver.set_termination_callback(lambda _: stop.is_set())
    return solver.solve()


def _unsuited(solver: str, whole: bool, curved: bool) -> ValueError:
    needs = ["whole numbers, which integer=True and the strict mode need"] * whole
    needs += ["constraints that are not linear"] * curved
    return ValueError(
        f"solver_options names {solver}, which cannot solve a program with "
        f"{', and '.join(needs) or 'linear rows'}. Name another solver, or none."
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
            u, v = table[:, :1], table[:, 1:2]
            rest = cp.hstack([u - v, 2 * table[:, 2:]]) if size > 2 else u - v
            return [cp.SOC((u + v)[:, 0], rest, axis=1)]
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
