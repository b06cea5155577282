"""From all rows to strata, through the right series, and back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..._data.strata import merge_rows
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints, Mask, Matrix
from .._pool import MemoryPool
from .._problem import Problem, Solution, SolverError
from ..continuous import summarise
from ._compiled import restate
from ._convex import settle_floors
from ._engine import Backend, Engine, Highs
from ._entropy import most_even
from ._instance import Instance
from ._integer import best_cohort, floors_of
from ._model import Model
from ._strict import settle_ranks

if TYPE_CHECKING:
    from ._cvxpy import Cvxpy


def names_rows(constraints: Callable[..., Any] | None, n: int) -> bool:
    """Whether constraints may mean something else on another pool than on n rows."""
    if constraints is None:
        return False
    from ._cvxpy import treats_rows_alike

    return not treats_rows_alike(constraints, n)


def solve_general(
    values: Matrix,
    problem: Problem,
    *,
    include: Ints,
    exclude: Ints,
    integer: bool,
    constraints: Callable[..., Any] | None,
    use_cvxpy: bool,
    solver_options: Mapping[str, Any] | None,
    rng: np.random.Generator,
    monitor: Monitor,
) -> tuple[Solution, Floats]:
    """Choose ``problem.k`` of the rows that are not fixed, and return all marginals.

    The programs go straight to HiGHS, unless ``use_cvxpy`` is set, the options name a
    solver, or the constraints are not linear.
    """
    marginals = np.zeros(values.shape[0])
    marginals[include] = 1
    free = np.delete(np.arange(len(marginals)), np.append(include, exclude))
    compiled = None
    if constraints is not None:
        from ._cvxpy import compile_constraints

        compiled = compile_constraints(constraints, len(marginals), integer)
    curved = bool(compiled and compiled.model.cones)
    options = dict(solver_options or {})
    if "time_limit" in options:
        raise ValueError(
            f"solver_options has time_limit={options['time_limit']!r}, which would "
            "count for each of many programs. Set max_time instead."
        )

    def cvxpy(options: dict[str, Any]) -> "Cvxpy":
        from ._cvxpy import Cvxpy

        return Cvxpy(options, monitor, curved=curved)

    use_cvxpy = use_cvxpy or curved or "solver" in options
    backend: Backend = cvxpy(options) if use_cvxpy else Highs(options, monitor)
    engine = Engine(backend, monitor, constrained=compiled is not None)
    model = compiled.model if compiled else None
    instance, strata = _instance(values, problem, model, marginals, free, integer)

    gap, finished = 0.0, True
    if problem.k in (0, len(free)):
        amounts = instance.counts * (problem.k > 0)
        floors = floors_of(problem, instance.utilities(amounts))
        if engine.constrained:
            engine.any_point(instance.model())
    elif integer:
        swaps = len(instance.constraints.lower) == len(instance.counts)
        cohort = best_cohort(instance, engine, rng, swaps=swaps)
        amounts, floors = cohort.amounts, cohort.floors
        gap, finished = cohort.gap, cohort.finished
    else:
        strict = problem.mode == "strict-significant" and problem.has_slack
        region = (settle_ranks if strict else settle_floors)(instance, engine)
        amounts, floors = most_even(instance, region, cvxpy({})), region.floors

    if integer:
        marginals[free] = _seat(amounts, strata, rng)
    else:
        marginals[free] = (amounts / instance.counts)[strata]
    instance.check(amounts, floors)
    if compiled and not compiled.are_met(marginals):
        raise SolverError("The solver's answer breaks the constraints. Try another.")
    summary = summarise(MemoryPool(instance.values, instance.counts), problem.k)
    solution = summary.solution(problem, instance.utilities(amounts), floors)
    return replace(solution, gap=gap, finished=finished), marginals


def _instance(
    values: Matrix,
    problem: Problem,
    constraints: Model | None,
    fixed: Floats,
    free: Ints,
    integer: bool,
) -> tuple[Instance, Ints]:
    """Merge the free rows that nothing tells apart, and return each one's stratum."""
    strata: Ints = np.arange(len(free))
    if len(free):
        traits = values if len(free) == len(fixed) else values[free]
        if constraints is not None:
            parts = [sp.csr_array(traits), constraints.matrix[:, free].T]
            traits = sp.hstack(parts, format="csr")
        _, strata = merge_rows(traits)
    counts = np.bincount(strata).astype(np.float64)
    samples = np.empty(len(counts), dtype=np.intp)
    samples[strata] = free

    if constraints is None:
        model = Model()
        model.add_columns(len(counts), 0, counts)
    else:
        model = restate(constraints, fixed, samples, counts)
    return Instance(
        sp.csr_array(values[samples]), counts, problem, model, integer
    ), strata


def _seat(amounts: Floats, strata: Ints, rng: np.random.Generator) -> Mask:
    """Return which rows are taken: of each stratum its amount, chosen at random."""
    queue = rng.permutation(len(strata))
    queue = queue[np.argsort(strata[queue], kind="stable")]
    place = np.arange(len(strata)) - np.searchsorted(strata[queue], strata[queue])
    taken = np.empty(len(strata), dtype=bool)
    taken[queue] = place < amounts[strata[queue]]
    return taken
