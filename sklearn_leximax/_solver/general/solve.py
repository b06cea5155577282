"""From all rows to strata, through the right series, and back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ..._data.strata import merge_rows
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..continuous import summarise
from ..pool import MemoryPool
from ..problem import Problem, Solution, SolverError
from .compiled import restate
from .convex import settle_floors
from .cuts import Cuts
from .engine import Backend, Engine, Highs
from .entropy import most_even
from .instance import Instance
from .integer import best_cohort, floors_of
from .model import Model
from .scaling import rescale
from .strict import settle_ranks

if TYPE_CHECKING:
    from .cvxpy_engine import Cvxpy, UserConstraints


def names_rows(constraints: Callable[..., Any] | None, n: int) -> bool:
    """Whether constraints may mean something else on another pool than on n rows."""
    if constraints is None:
        return False
    from .cvxpy_engine import treats_rows_alike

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
    """Choose ``problem.k`` of the rows that are not fixed, and return all marginals."""
    marginals = np.zeros(values.shape[0])
    marginals[include] = 1
    free = np.delete(np.arange(len(marginals)), np.append(include, exclude))
    compiled = None
    if constraints is not None:
        from .cvxpy_engine import compile_constraints

        compiled = compile_constraints(constraints, len(marginals), integer)
    options = dict(solver_options or {})
    if "time_limit" in options:
        raise ValueError(
            f"solver_options has time_limit={options['time_limit']!r}, which would "
            "count for each of many programs. Set max_time instead."
        )
    instance, strata = _instance(values, problem, compiled, marginals, free, integer)
    strict = problem.mode == "strict-significant" and problem.has_slack
    backend = _backend(instance, options, monitor, whole=integer or strict)
    engine = Engine(backend, monitor, constrained=compiled is not None)

    gap, finished = 0.0, True
    if problem.k in (0, len(free)):
        amounts = instance.counts * (problem.k > 0)
        floors = floors_of(problem, instance.utilities(amounts))
        if not instance.allows(amounts):
            engine.any_point(instance.model())
    elif integer:
        cohort = best_cohort(instance, engine, rng)
        amounts, floors = cohort.amounts, cohort.floors
        gap, finished = cohort.gap, cohort.finished
    else:
        region = (settle_ranks if strict else settle_floors)(instance, engine)
        amounts, floors = (
            most_even(instance, region, _cvxpy({}, monitor)),
            region.floors,
        )

    if integer:
        marginals[free] = _seat(amounts, strata, rng)
    else:
        marginals[free] = (amounts / instance.counts)[strata]
    instance.check(amounts, floors)
    if instance.allows(amounts) is False:
        raise SolverError("The solver's answer breaks the constraints. Try another.")
    summary = summarise(MemoryPool(instance.values, instance.counts), problem.k)
    solution = summary.solution(problem, instance.utilities(amounts), floors)
    return replace(solution, gap=gap, finished=finished), marginals


def _backend(
    instance: Instance, options: dict[str, Any], monitor: Monitor, *, whole: bool
) -> Backend:
    """Return the solver that the options name, or else HiGHS wherever it will do."""
    curved, named = bool(instance.constraints.cones), options.get("solver")
    # scipy's solver is HiGHS too, but nothing can stop it once it has started.
    highs = named is None or str(named).upper() in ("HIGHS", "SCIPY")
    highs &= whole or not curved
    backend = Highs(options, monitor) if highs else _cvxpy(options, monitor)
    if not (whole and len(instance.constraints.row_lower)):
        return backend
    continuous = _cvxpy({}, monitor) if highs and curved else backend
    return Cuts(instance, backend, continuous, tangents=highs)


def _cvxpy(options: dict[str, Any], monitor: Monitor) -> "Cvxpy":
    from .cvxpy_engine import Cvxpy

    return Cvxpy(options, monitor)


def _instance(
    values: Matrix,
    problem: Problem,
    constraints: "UserConstraints | None",
    fixed: Floats,
    free: Ints,
    integer: bool,
) -> tuple[Instance, Ints]:
    """Merge the free rows that nothing tells apart, and return each one's stratum."""
    strata: Ints = np.arange(len(free))
    if len(free):
        traits = values if len(free) == len(fixed) else values[free]
        if constraints is not None:
            parts = [sp.csr_array(traits), constraints.model.matrix[:, free].T]
            traits = sp.hstack(parts, format="csr")
        _, strata = merge_rows(traits)
    counts = np.bincount(strata).astype(np.float64)
    samples = np.empty(len(counts), dtype=np.intp)
    samples[strata] = free

    if constraints is None:
        model = Model()
        model.add_columns(len(counts), 0, counts)
    else:
        model = restate(constraints.model, fixed, samples, counts)
        model = rescale(model, counts * problem.k / max(len(free), 1), integer=integer)

    def allows(amounts: Floats) -> bool | None:
        if constraints is None:
            return True
        marginals = fixed.copy()
        marginals[free] = (amounts / counts)[strata]
        if integer:  # any rows of a stratum will do
            marginals[free] = _seat(amounts, strata, np.random.default_rng(0))
        return constraints.are_met(marginals, integer=integer)

    rows = sp.csr_array(values[samples])
    return Instance(rows, counts, problem, model, integer, allows), strata


def _seat(amounts: Floats, strata: Ints, rng: np.random.Generator) -> Mask:
    """Return which rows are taken: of each stratum its amount, chosen at random."""
    queue = rng.permutation(len(strata))
    queue = queue[np.argsort(strata[queue], kind="stable")]
    place = np.arange(len(strata)) - np.searchsorted(strata[queue], strata[queue])
    taken = np.empty(len(strata), dtype=bool)
    taken[queue] = place < amounts[strata[queue]]
    return taken
