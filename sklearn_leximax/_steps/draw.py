"""Steps 2 and 3 for a sampler: select the marginals, and draw rows by them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.tables import as_table
from .._utils.typing import Floats, Ints
from ..rounding._repaired import one_row
from .fit.memory import MemoryRows
from .fit.request import Method, Request
from .fit.result import Design, Fit
from .groups import Grouping
from .inputs import Inputs
from .rules import (
    CappedProblem,
    CostlyRows,
    Rules,
    draw_units,
    with_unit_means,
    without_oversize,
)
from .select import select
from .within import choose_by_features


def select_and_draw(
    inputs: Inputs, grouping: Grouping, request: Request, rules: Rules, method: Method
) -> tuple[Fit, Any]:
    """Return a sampler's fit, and the sorted positions of a draw.

    ``request`` says what to solve, and ``method`` how to draw.
    """
    k = rules.resolve_k(request.k)
    if not rules.is_plain:
        return _select_and_draw_units(inputs, grouping, request, rules, method, k)
    rows = inputs.backend.read_rows(grouping.values, grouping.strata)
    had = _baseline(inputs, grouping, rules)
    fit = select(rows, grouping.names, request, exclude=rules.ineligible, baseline=had)
    return fit, _draw_rows(inputs, grouping, fit.design, rules.already, method)


def _baseline(inputs: Inputs, grouping: Grouping, rules: Rules) -> Floats | None:
    """Return what each group has from the rows in ``already``."""
    if not len(rules.already):
        return None
    if rules.costs is not None:
        return rules.costs_by_group(grouping, rules.already)
    return inputs.backend.group_totals(grouping, rules.already)


def _draw_rows(
    inputs: Inputs, grouping: Grouping, design: Design, already: Ints, method: Method
) -> Any:
    """Let the rounding say how many rows each stratum gives, and ``within`` which."""
    rounding, within, rng = method
    marginals, strata = design.marginals, design.strata
    # The choice by features does Srinivasan's rounding itself, along similar strata.
    if within == "random" or rounding != "srinivasan":
        if rounding == "repaired":
            drawn = inputs.backend.draw_repaired(design, grouping, rng)
        else:
            drawn = inputs.backend.make_draw(rounding, design)(rng)
        if within == "random":
            return drawn
        sizes = np.bincount(strata)
        counts = np.bincount(strata[drawn], minlength=len(sizes))
        marginals = counts[strata] / sizes[strata]
    X = as_table(inputs.X, "X")
    return choose_by_features(within, marginals, strata, X, rng, already=already)


def _select_and_draw_units(
    inputs: Inputs,
    grouping: Grouping,
    request: Request,
    rules: Rules,
    method: Method,
    k: float,
) -> tuple[Fit, Ints]:
    """Do the same under ``together``, ``cost`` or ``max_per``, on a table in memory."""
    if rules.costs is not None and request.general:
        raise ValueError(
            f"cost cannot be used with {request.general}. Use mode='significant'."
        )
    had, means = _baseline(inputs, grouping, rules), with_unit_means(grouping, rules)
    rules = without_oversize(rules, k)
    k = min(k, rules.drawable.sizes.sum().item())

    # `fit` is what the sampler reports, and `source` what the rows are drawn from.
    fit = source = _select_units(means, request, rules, k, had)
    if rules.caps:  # narrow the pool to candidates that keep the caps in any draw
        units, capped = rules.drawable, CappedProblem(rules.drawable, means, fit)
        plan = capped.plan()
        rounded = capped.candidates(plan, method.rng)
        rules.check_reached(units.sizes[rounded.bounds > 0].sum(), k)
        rules = rules.without(units.rows_of(np.flatnonzero(rounded.bounds == 0)))
        source = _select_units(means, replace(request, verbose=0), rules, k, had)
        fit = capped.report(plan, rounded, source)

    if rules.units is None and rules.costs is None:
        drawn = _draw_rows(inputs, means, source.design, rules.already, method)
    else:
        marginals, row = source.design.marginals, one_row(grouping.values)
        drawn = draw_units(marginals, rules, means, row, k, inputs.X, method)
        # Rows that only the size of the draw called for stand for themselves alone.
        fit.design.marginals[drawn[marginals[drawn] == 0]] = 1
    return replace(fit, design=fit.design.marginals_alone()), drawn


def _select_units(
    means: Grouping, request: Request, rules: Rules, k: float, had: Floats | None
) -> Fit:
    """Find the marginals without the caps, for a k that the units can reach."""
    if rules.costs is None:
        rows = MemoryRows(means.values, means.strata)
    else:
        rows = CostlyRows(means, rules)
    # Caps exclude most of the pool, and a mask is far quicker to check than positions.
    exclude = np.bincount(rules.ineligible, minlength=rules.n_rows) > 0
    return select(rows, means.names, request, exclude=exclude, baseline=had, budget=k)
