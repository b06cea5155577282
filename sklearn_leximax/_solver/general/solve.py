"""The entry point: merge equal rows, solve the right series, and check the answer."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._data.strata import merge_rows
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._equal_rows import choose_within
from ..continuous import summarise
from ..pool import MemoryPool
from ..problem import Problem, Solution, SolverError
from .convex import settle_floors
from .engine import Engine, Solver
from .highs_solver import HighsSolver
from .instance import Instance
from .integer import best_cohort, floors_of
from .model import Model
from .outer_approximation import OuterApproximation
from .scaling import rescale
from .strict import settle_ranks


def names_rows(constraints: Callable[..., Any] | None, n: int) -> bool:
    """Return whether the constraints single out some of the n rows.

    If so, they would mean something else on another pool.
    """
    if constraints is None:
        return False
    from .user_constraints import treats_rows_alike

    return not treats_rows_alike(constraints, n)


def solve_general(
    values: Matrix,
    problem: Problem,
    *,
    include: Ints,
    exclude: Ints,
    integer: bool,
    constraints: Callable[..., Any] | None,
    solver_options: Mapping[str, Any] | None,
    rng: np.random.Generator,
    monitor: Monitor,
) -> tuple[Solution, Floats]:
    """Choose ``problem.k`` of the rows that are in neither ``include`` nor ``exclude``.

    Returns the solution, and a marginal for every row of ``values``. The other
    arguments are those of `LeximaxSelector`.
    """
    fixed = np.zeros(values.shape[0])
    fixed[include] = 1
    free = np.delete(np.arange(len(fixed)), np.append(include, exclude))
    instance, spread = _merge(values, problem, constraints, fixed, free, integer)
    options = dict(solver_options or {})
    if "time_limit" in options:
        raise ValueError(
            f"solver_options has time_limit={options['time_limit']!r}, which would "
            "count for each of many programs. Set max_time instead."
        )
    solver = _choose_solver(instance, options, monitor)
    engine = Engine(solver, monitor, constrained=constraints is not None)

    gap, finished = 0.0, True
    if problem.k in (0, len(free)):  # there is no choice
        amounts = instance.counts * (problem.k > 0)
        floors = floors_of(problem, instance.utilities(amounts))
        if not instance.allows(amounts):
            engine.any_point(instance.model())  # raises if there is none
    elif integer:
        cohort = best_cohort(instance, engine, rng)
        amounts, floors = cohort.amounts, cohort.floors
        gap, finished = cohort.gap, cohort.finished
    else:
        from .entropy import most_even

        region = (settle_ranks if instance.strict else settle_floors)(instance, engine)
        amounts, floors = most_even(instance, region, monitor), region.floors

    instance.check(amounts, floors)
    if instance.allows(amounts) is False:
        raise SolverError("The solver's answer breaks the constraints. Try another.")
    summary = summarise(MemoryPool(instance.values, instance.counts), problem.k)
    solution = summary.solution(problem, instance.utilities(amounts), floors)
    return replace(solution, gap=gap, finished=finished), spread(amounts, rng)


def _choose_solver(
    instance: Instance, options: dict[str, Any], monitor: Monitor
) -> Solver:
    """Return the solver that the options name, or else HiGHS wherever it will do.

    HiGHS takes all linear programs. It takes integer programs with cones too, through
    tangents, since no solver for those is a required dependency. Clarabel takes the
    continuous programs with cones.
    """
    curved, named = bool(instance.constraints.cones), options.get("solver")
    has_integers = instance.integer or instance.strict
    # scipy's solver is HiGHS too, but nothing can stop it once it has started.
    highs = named is None or str(named).upper() in ("HIGHS", "SCIPY")
    highs &= has_integers or not curved
    solver = HighsSolver(options, monitor) if highs else _cvxpy(options, monitor)
    if not (has_integers and len(instance.constraints.row_lower)):
        return solver
    continuous = _cvxpy({}, monitor) if highs and curved else solver
    return OuterApproximation(instance, solver, continuous, tangents=highs)


def _cvxpy(options: dict[str, Any], monitor: Monitor) -> Solver:
    """Return a `CvxpySolver`. cvxpy is imported only now, since that is slow."""
    from .cvxpy_solver import CvxpySolver

    return CvxpySolver(options, monitor)


def _merge(
    values: Matrix,
    problem: Problem,
    function: Callable[..., Any] | None,
    fixed: Floats,
    free: Ints,
    integer: bool,
) -> tuple[Instance, Callable[[Floats, np.random.Generator], Floats]]:
    """Merge the free rows that neither values nor constraints tell apart into strata.

    ``function`` is the user's ``constraints``, and ``fixed`` is 1 for the rows that
    must be in. Returns the instance, and the function that turns its amounts back into
    a marginal for every row.
    """
    traits = values if len(free) == len(fixed) else values[free]
    if function is not None:
        from .user_constraints import compile_constraints, restate

        constraints = compile_constraints(function, len(fixed), integer)
        parts = [sp.csr_array(traits), constraints.model.matrix[:, free].T]
        traits = sp.hstack(parts, format="csr")
    strata = merge_rows(traits)[1] if len(free) else free
    sizes = np.bincount(strata)
    counts, samples = sizes.astype(np.float64), np.empty(len(sizes), dtype=np.intp)
    samples[strata] = free

    if function is None:
        model = Model()
        model.add_columns(len(counts), 0, counts)
    else:
        model = restate(constraints.model, fixed, samples, counts)
        model = rescale(model, counts * problem.k / max(len(free), 1), integer=integer)

    def spread(amounts: Floats, rng: np.random.Generator) -> Floats:
        """Return every row's marginal. A cohort's rows are chosen by ``rng``."""
        marginals = fixed.copy()
        if integer:  # any rows of a stratum will do
            marginals[free[choose_within(strata, sizes, amounts.astype(int), rng)]] = 1
        else:
            marginals[free] = (amounts / counts)[strata]
        return marginals

    def allows(amounts: Floats) -> bool | None:
        """Check the amounts against the constraints, as the user wrote them."""
        if function is None:
            return True
        marginals = spread(amounts, np.random.default_rng(0))
        return constraints.are_met(marginals, integer=integer)

    rows = sp.csr_array(values[samples])
    return Instance(rows, counts, problem, model, integer, allows), spread
