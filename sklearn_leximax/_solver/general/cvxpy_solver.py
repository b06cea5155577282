"""Solves models through cvxpy: by Clarabel, or by a solver that the user names.

Clarabel is an interior-point solver for cones. It keeps fewer digits than the simplex,
so with cones it can fail the engine's checks when the groups' values are many orders of
magnitude apart. The fit then raises `SolverError`.

Importing this module imports cvxpy, which is slow, so it is imported only when needed.
"""

import threading
from collections.abc import Callable
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..background import in_background
from ..highs import InfeasibleError, Outcome
from ..problem import SolverError
from ..tolerances import CHECK, LP
from .cones import Cones, unpack_triangle
from .engine import with_duals
from .highs_solver import COMPILER_OPTIONS
from .model import Model, widths
from .objectives import Objective
from .tolerances import MILP


def _clarabel(aim: float, least: float) -> dict[str, Any]:
    """Return Clarabel's tolerances: those to aim for, and those to settle for."""
    return {
        f"{kind}tol_{name}": tolerance
        for kind, tolerance in (("", aim), ("reduced_", least))
        for name in ("feas", "gap_abs", "gap_rel")
    }


# With cones, Clarabel stalls unless its steps are short, and it may diverge if it is
# asked for more digits. So only a careful attempt asks for them.
_CURVED = _clarabel(10 * LP, 10 * CHECK) | {"max_step_fraction": 0.8}
_CAREFUL = _CURVED | _clarabel(LP / 10, 10 * CHECK) | {"min_switch_step_length": 1e-3}
# The solvers' own defaults, as loose as 1e-4, would not pass the checks.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "CLARABEL": _clarabel(LP / 10, CHECK / 10),
    "SCS": {"eps_abs": 10 * LP, "eps_rel": 10 * LP},
    "OSQP": {"eps_abs": 10 * LP, "eps_rel": 10 * LP, "max_iter": 1_000_000},
    "SCIP": {"numerics/feastol": MILP},
}
_CONES = cp.SOC, cp.PSD, cp.ExpCone, cp.PowCone3D
# Each solver's name for its time limit.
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
# The curvature given to the columns that are not amounts, in a Newton step. Nothing
# else may bound them, and this keeps them in place without moving the amounts.
_PROXIMAL = 1e-8
# A bound this many scales from the origin of a Newton step does not bind in that step.
_FAR = 100


class CvxpySolver:
    """The `Solver` for cones. ``options`` are arguments of cvxpy's ``solve``."""

    def __init__(self, options: dict[str, Any], monitor: Monitor) -> None:
        self._options, self._monitor = dict(options), monitor
        self._solver = str(self._options.pop("solver", None) or cp.CLARABEL).upper()
        if self._solver != cp.CLARABEL and self._solver not in cp.installed_solvers():
            raise ValueError(
                f"solver_options names the solver {options['solver']!r}, which cvxpy "
                f"does not have. Install it, or use one of {cp.installed_solvers()}."
            )

    def maximise(
        self, objective: Objective, start: Floats | None, seconds: float, careful: bool
    ) -> Outcome:
        """Solve once. cvxpy cannot pass on a ``start``, so that is not used."""
        model = objective.model
        size = len(model.lower)
        scale = widths(model.lower, model.upper)
        program = _Translation(model, np.zeros(size), scale, local=False)
        gains = program.basis[[objective.column]].toarray().ravel()
        problem = cp.Problem(cp.Minimize(-gains @ program.z), program.constraints)
        solution = self._run(problem, self._solver, self._options, seconds, careful)
        if solution is None:
            return Outcome(None, np.inf, finished=False)
        point, finished = program.point(solution), solution.status != cp.USER_LIMIT
        if model.integer.any() or not finished:
            bound = point[objective.column] if finished else np.inf
            return Outcome(point, bound, finished)
        return with_duals(objective, point, program.duals(solution)[size:])

    def newton_step(self, model: Model, origin: Floats, slopes: Floats) -> Floats:
        """Maximise ``slopes @ x - sum((x - c)**2 / c) / 2`` by Clarabel. See `entropy`.

        x is the model's first ``len(slopes)`` columns, and c the same part of
        ``origin``.
        """
        d, scale = len(slopes), np.maximum(abs(origin), 1)
        # On this scale, the quadratic term is the same for every amount.
        scale[:d] = np.sqrt(origin[:d])
        program = _Translation(model, origin, scale, local=True)
        gains = program.basis[:d].T @ slopes
        weights = np.where(program.columns < d, 0.5, _PROXIMAL)
        curvature = sp.diags_array(weights, format="csc")
        cost = cp.quad_form(program.z, curvature, assume_PSD=True) - gains @ program.z
        problem = cp.Problem(cp.Minimize(cost), program.constraints)
        solution = self._run(problem, cp.CLARABEL, {}, self._monitor.seconds_left)
        if solution is None or solution.status == cp.USER_LIMIT:
            self._monitor.check()
            raise SolverError("Clarabel ran out of iterations")
        return program.point(solution)

    def _run(
        self,
        problem: cp.Problem,
        solver: str,
        options: dict[str, Any],
        seconds: float,
        careful: bool = False,
    ) -> Any:
        """Return cvxpy's solution, or None if there was no time to find one.

        These are the steps of `cvxpy.Problem.solve`, taken one by one so that they can
        be interrupted. That also leaves out its warnings, which would be about an
        attempt that the engine then checks and repeats.
        """
        clock = Monitor(seconds)
        curved = any(isinstance(it, _CONES) for it in problem.constraints)
        settings = _DEFAULTS.get(solver, {}) | options
        if solver == cp.CLARABEL and curved:
            settings = (_CAREFUL if careful else _CURVED) | options
        verbose = bool(settings.pop("verbose", False))
        settings.pop("warm_start", None)
        compiler = {it: settings.pop(it) for it in COMPILER_OPTIONS if it in settings}

        def solve(stop: threading.Event) -> Any:
            """Compile and solve the problem. This runs in the background thread."""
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

        if not self._monitor.seconds_left:
            return None
        self._monitor.n_iter += 1
        solution = in_background(solve, self._monitor, daemon=True)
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


def _unsuited(solver: str, integer: bool, curved: bool) -> ValueError:
    """Return the error for a solver that cannot take this kind of program."""
    needs = ["integers, which integer=True and the strict mode need"] * integer
    needs += ["constraints that are not linear"] * curved
    return ValueError(
        f"solver_options names {solver}, which cannot solve a program with "
        f"{', and '.join(needs) or 'linear rows'}. Name another solver, or none."
    )


class _Translation:
    """A model as cvxpy constraints on a variable z, with points ``origin + basis @ z``.

    An interior-point solver needs a feasible set with an interior, and numbers of like
    size. So fixed columns get no z, the others are counted from ``origin`` in steps of
    ``scale``, and rows that then hold whatever z is are left out.

    If ``local``, the answer is known to be near the origin. Each row is then divided by
    its largest entry, and bounds that are far away are left out too.
    """

    def __init__(
        self, model: Model, origin: Floats, scale: Floats, *, local: bool
    ) -> None:
        lower, upper = model.bounds
        free = lower < upper
        free[-1] = True  # a solver needs one variable
        self.columns, self.origin = np.flatnonzero(free), np.where(free, origin, lower)
        self.basis = sp.diags_array(scale, format="csc")[:, self.columns].tocsr()
        integer = np.flatnonzero(model.integer[free])
        self.z = cp.Variable(free.sum(), integer=(integer,) if len(integer) else False)

        # The first rows are the bounds of the columns.
        rows = sp.vstack([sp.diags_array(1 / scale), model.matrix], format="csr")
        at = rows @ self.origin
        lower = np.append(lower / scale, model.row_lower) - at
        upper = np.append(upper / scale, model.row_upper) - at
        rounding = CHECK * np.maximum(abs(rows) @ abs(self.origin), 1)
        rows = rows @ self.basis
        idle = (np.diff(rows.indptr) == 0) & (lower <= rounding) & (upper >= -rounding)
        lower[idle], upper[idle] = -np.inf, np.inf
        if local:
            sizes = abs(rows).max(axis=1).toarray().ravel()
            sizes[sizes == 0] = 1
            rows = sp.csr_array(sp.diags_array(1 / sizes) @ rows)
            lower, upper = lower / sizes, upper / sizes
            apart = lower < upper
            lower[apart & (lower < -_FAR)] = -np.inf
            upper[apart & (upper > _FAR)] = np.inf

        equal, self._n_rows = lower == upper, len(lower)
        # Equations, upper bounds and lower bounds each make one cvxpy constraint. Its
        # sign and its rows are kept, to put the duals back in the model's order.
        self._sides = []
        for sign, limits, kept in (
            (-1, upper, equal),
            (-1, upper, ~equal & (upper < np.inf)),
            (1, lower, ~equal & (lower > -np.inf)),
        ):
            if len(where := np.flatnonzero(kept)):
                left, right = rows[where] @ self.z, limits[where]
                bound = left == right if kept is equal else sign * left >= sign * right
                self._sides.append((bound, sign, where))
        self.constraints = [constraint for constraint, _, _ in self._sides]
        for cones in model.cones:
            self.constraints += self._within(cones)

    def _within(self, cones: Cones) -> list[cp.Constraint]:
        """Return the cvxpy constraints that keep these columns in their cones."""
        at, (count, size) = cones.columns.ravel(), cones.columns.shape
        entries = self.origin[at] + self.basis[at] @ self.z
        table = cp.reshape(entries, (count, size), order="C")
        if cones.kind == "soc":  # |w|**2 <= u v is |(u - v, 2 w)| <= u + v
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
        """Return a solution as a point in the model's own columns."""
        return self.origin + self.basis @ np.ravel(solution.primal_vars[self.z.id])

    def duals(self, solution: Any) -> Floats:
        """Return the duals of the model's columns, and then of its rows."""
        duals = np.zeros(self._n_rows)
        for constraint, sign, where in self._sides:
            duals[where] += sign * np.ravel(solution.dual_vars[constraint.id])
        return duals
