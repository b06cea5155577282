"""Step 3: from marginals to rows, under a sampler's rules."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._data.columns import renumber
from .._data.tables import as_table, take_rows
from .._utils.parameters import resolve_k
from .._utils.typing import Ints
from ..rounding._repaired import one_row
from . import in_memory
from .backend import Backend
from .fit import checks
from .fit.request import Method, Request
from .fit.result import Design, Fit
from .groups import Grouping
from .inputs import Inputs
from .rules import Capped, Rules, draw_units, with_unit_means
from .select import select
from .within import choose_by_features


def select_and_draw(
    inputs: Inputs, grouping: Grouping, request: Request, rules: Rules, method: Method
) -> tuple[Fit, Any]:
    """Return a sampler's fit, and the sorted positions of a draw."""
    X, backend = inputs.X, inputs.backend
    rules.check(grouping.n_rows, resolve_k(request.k, grouping.n_rows))
    had = backend.group_totals(grouping, rules.already) if len(rules.already) else None
    units, of_rows = rules.units, grouping
    if units is not None:
        grouping = with_unit_means(grouping, units)
    rows = backend.read_rows(grouping.values, grouping.strata)
    fit = select(rows, grouping.names, request, exclude=rules.ineligible, baseline=had)
    design, kept = fit.design, None
    if rules.caps:
        fit, kept, design = _keep_caps(fit, grouping, rules, method.rng)
        grouping, units = grouping.take(kept), None if units is None else units[kept]
        X = None if method.within == "random" else take_rows(as_table(X, "X"), kept)
    if units is None:
        drawn = draw(backend, design, grouping, X, method)
    else:
        row = one_row(of_rows.values)
        drawn = draw_units(design.marginals, units, grouping, row, X, method)
    if units is not None or rules.caps:
        fit = replace(fit, design=fit.design.marginals_alone())
    return fit, drawn if kept is None else kept[drawn]


def _keep_caps(
    fit: Fit, grouping: Grouping, rules: Rules, rng: np.random.Generator
) -> tuple[Fit, Ints, Design]:
    """Return the fit under the caps, the candidates for one draw, and their design."""
    n, values = grouping.n_rows, sparse.csr_array(grouping.values, dtype=float)
    strata = np.arange(n) if grouping.strata is None else grouping.strata
    free = np.delete(np.arange(n), rules.ineligible)
    problem, floors = fit.problem, fit.solution.floors
    if fit.request.general:  # the strict mode, which only the candidates are solved by
        problem = replace(problem, mode="exact", epsilon=0 * problem.epsilon)
        floors = np.full(len(floors), np.inf)
    capped = Capped(
        values,
        strata[free],
        [cap.take(free) for cap in rules.caps],
        None if rules.units is None else renumber(rules.units[free], n)[1],
        problem,
        partial(checks.check_enough, n=n, k=fit.k, rules=rules.names),
    )
    plan = capped.plan(fit.design.marginals[free], floors)
    drawn = None if fit.request.general else capped.draw(plan, rng)
    pool = free[capped.pack(plan, rng) if drawn is None else drawn]
    few, request = grouping.take(pool), replace(fit.request, k=fit.k, verbose=0)
    rows = in_memory.read_rows(few.values, few.strata)
    among = select(rows, fit.names, request, baseline=fit.baseline)

    marginals = np.zeros(n)
    if drawn is None:  # a row's chance of being packed is not known
        solution, marginals[pool] = among.solution, among.design.marginals
    else:
        solution, marginals[free] = plan.solution, plan.marginals
    solution = replace(
        fit.solution, utilities=solution.utilities, floors=solution.floors
    )
    design = fit.design._replace(marginals=marginals)
    return replace(fit, solution=solution, design=design), pool, among.design


def draw(
    backend: Backend, design: Design, grouping: Grouping, X: Any, method: Method
) -> Any:
    """Let the rounding say how many rows each stratum gives, and ``within`` which."""
    rounding, within, rng = method
    marginals, strata = design.marginals, design.strata
    if rounding == "srinivasan" and within != "random":  # which these do by themselves
        return choose_by_features(within, marginals, strata, as_table(X, "X"), rng)
    if rounding == "repaired":
        drawn = backend.draw_repaired(design, grouping, rng)
    else:
        drawn = backend.make_draw(rounding, design)(rng)
    if within == "random":
        return drawn
    sizes = np.bincount(strata)
    marginals = np.bincount(strata[drawn], minlength=len(sizes))[strata] / sizes[strata]
    return choose_by_features(within, marginals, strata, as_table(X, "X"), rng)
