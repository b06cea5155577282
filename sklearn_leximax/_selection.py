"""Group, select and draw: the steps of every estimator, as plain functions.

This is the only module that asks whether the data lies in memory or on Dask.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from ._data.columns import renumber
from ._data.tables import as_table, is_dask, take_rows
from ._fit import checks, memory
from ._fit.request import Method, Request
from ._fit.result import Chances, Fit, Rows
from ._fit.sketch import read_sketch
from ._groups import Grouping, Kind, build_groups
from ._groups.quotas import as_fills
from ._rules import Capped, Rules, draw_units, with_unit_means
from ._utils.monitor import Monitor
from ._utils.parameters import resolve_k
from ._utils.threads import threads_for
from ._utils.typing import Floats, Ints, Mask
from ._utils.warn import warn
from ._within import choose_by_features
from .rounding._mended import draw_mended, one_row


def _dask_for(data: Any) -> ModuleType | None:
    """Return the steps for Dask if the data lies there. Only then is Dask imported."""
    if not is_dask(data):
        return None
    from . import _dask

    return _dask


def refuse_on_dask(data: Any, feature: str | None, way_out: str) -> None:
    if feature and (dask := _dask_for(data)):
        raise dask.needs_one_place(feature, way_out)


def check_draw(X: Any, request: Request, rounding: str, within: str) -> None:
    """Refuse, before any pass, what cannot be done where X lies."""
    refuse_on_dask(X, request.general, "Fit without it")
    if within != "random":
        refuse_on_dask(X, f"within={within!r}", "Use within='random'")
    if rounding == "balanced":
        refuse_on_dask(X, "rounding='balanced'", "Use rounding='srinivasan'")


def header_of(table: Any) -> Any:
    """Return a table in memory that has the same columns."""
    return dask.meta_of(table) if (dask := _dask_for(table)) else as_table(table, "X")


def group(
    groups: Any,
    X: Any,
    y: Any,
    sensitive_features: Any,
    *,
    cross: str,
    kind: Kind,
    without: Collection[Any] = (),
    listed: Collection[Any] = (),
) -> Grouping:
    """Find the groups of a table, and what each row is worth to each."""
    data = groups, X, y, sensitive_features
    if dask := _dask_for(X):
        return dask.build_groups(*data, cross=cross, target_kind=kind, listed=listed)
    return build_groups(
        *data, cross=cross, target_kind=kind, without=without, listed=listed
    )


def read_barred(exclude: Any, already: Any, n: int) -> tuple[Ints, Ints]:
    """Return the positions of all rows that may not be drawn, and of ``already``."""
    exclude, already = (
        dask.read_positions(name, rows, n)
        if (dask := _dask_for(rows))
        else checks.read_positions(name, rows, n, "X")
        for name, rows in (("exclude", exclude), ("already", already))
    )
    return np.union1d(exclude, already) if len(already) else exclude, already


def read_rows(values: Any, strata: Ints | None = None) -> Rows:
    """Take a matrix of values, or the rows ``values[strata]`` without building them."""
    if dask := _dask_for(values):
        return dask.DaskRows(values)
    return memory.MemoryRows(values, strata)


def select(
    rows: Rows,
    names: np.ndarray,
    request: Request,
    *,
    include: Any = None,
    exclude: Any = None,
    baseline: Any = None,
) -> Fit:
    """Find each row's marginal."""
    baseline = checks.read_baseline(baseline, names)
    request.problem(0, baseline)  # a refusal should come before any pass
    monitor = Monitor(request.max_time, levels=len(names), verbose=request.verbose)
    with monitor, threads_for(len(names)):
        n = rows.count(monitor)
        k = resolve_k(request.k, n)
        scan = rows.scan(include, exclude, monitor)
        checks.check_room(scan, n, k)
        checks.refuse_fault(scan, rows.header)
        # The solver sees only the free rows. Those that must be in join the baseline.
        free_k = k - round(scan.included[-1])
        problem = request.problem(free_k, baseline + scan.included[:-1])
        solution, chances = rows.solve(problem, request, monitor)
        monitor.reach(len(names))
    if not solution.finished:
        from sklearn.exceptions import ConvergenceWarning

        limit = f"max_time={request.max_time!r}" if request.max_time else "its limit"
        warn(
            f"The search stopped at {limit} with gap_={solution.gap:.3g}. The cohort "
            "is the best found; a longer search may improve it or prove it best.",
            ConvergenceWarning,
        )
    n_iter = max(monitor.n_iter, 1)
    return Fit(request, names, k, baseline, scan, problem, solution, chances, n_iter)


def count_up(grouping: Grouping, rows: Any) -> Floats:
    """Return what the rows at these positions are worth to each group."""
    if dask := _dask_for(grouping.values):
        return dask.count_up(grouping.values, rows)
    at = rows if grouping.strata is None else grouping.strata[rows]
    return np.bincount(at, minlength=grouping.values.shape[0]) @ grouping.values


def survey(grouping: Grouping) -> tuple[Floats, float]:
    """Return what all rows are worth to each group, and the most that one is to all."""
    if dask := _dask_for(grouping.values):
        return dask.survey(grouping.values)
    totals = count_up(grouping, np.arange(grouping.n_rows))
    return totals, float(grouping.values.sum(axis=1).max())


def rows_in(grouping: Grouping, groups: Mask) -> Ints:
    """Return the positions of the rows that belong to any of these groups."""
    if dask := _dask_for(grouping.values):
        return dask.rows_in(grouping.values, groups)
    inside = grouping.values @ (1.0 * groups) > 0
    return np.flatnonzero(
        inside if grouping.strata is None else inside[grouping.strata]
    )


def fill_quotas(
    grouping: Grouping, quotas: Floats, size: int, widest: float
) -> Grouping:
    """Return the groups in units of their quotas for ``size`` rows. See `as_fills`."""
    lack = size * widest - quotas.sum()
    quotas = np.append(quotas, lack if lack > 1e-9 * quotas.sum() else 0)
    fill = dask.fill_quotas if (dask := _dask_for(grouping.values)) else as_fills
    values = fill(grouping.values, quotas, widest)
    return replace(grouping, values=values, names=np.flatnonzero(quotas))


def make_draw(method: str, chances: Chances) -> Callable[[np.random.Generator], Any]:
    """Return a function from a generator to the sorted positions of one draw."""
    return (_dask_for(chances.marginals) or memory).make_draw(method, chances)


def select_and_draw(
    X: Any, grouping: Grouping, request: Request, rules: Rules, method: Method
) -> tuple[Fit, Any]:
    """Return a sampler's fit, and the sorted positions of a draw."""
    rules.check(grouping.n_rows, resolve_k(request.k, grouping.n_rows))
    had = count_up(grouping, rules.already) if len(rules.already) else None
    units, of_rows = rules.units, grouping
    if units is not None:
        grouping = with_unit_means(grouping, units)
    rows = read_rows(grouping.values, grouping.strata)
    fit = select(rows, grouping.names, request, exclude=rules.barred, baseline=had)
    chances, kept = fit.chances, None
    if rules.caps:
        fit, kept, chances = _keep_caps(fit, grouping, rules, method.rng)
        grouping, units = grouping.take(kept), None if units is None else units[kept]
        X = None if method.within == "random" else take_rows(as_table(X, "X"), kept)
    if units is None:
        drawn = draw(chances, grouping, X, method)
    else:
        row = one_row(of_rows.values)
        drawn = draw_units(chances.marginals, units, grouping, row, X, method)
    if units is not None or rules.caps:
        fit = replace(fit, chances=fit.chances.marginals_alone())
    return fit, drawn if kept is None else kept[drawn]


def _keep_caps(
    fit: Fit, grouping: Grouping, rules: Rules, rng: np.random.Generator
) -> tuple[Fit, Ints, Chances]:
    """Return the fit under the caps, the candidates for one draw, and their chances."""
    n, values = grouping.n_rows, sparse.csr_array(grouping.values, dtype=float)
    strata = np.arange(n) if grouping.strata is None else grouping.strata
    free = np.delete(np.arange(n), rules.barred)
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
    plan = capped.plan(fit.chances.marginals[free], floors)
    drawn = None if fit.request.general else capped.draw(plan, rng)
    pool = free[capped.pack(plan, rng) if drawn is None else drawn]
    few, request = grouping.take(pool), replace(fit.request, k=fit.k, verbose=0)
    rows = read_rows(few.values, few.strata)
    among = select(rows, fit.names, request, baseline=fit.baseline)

    marginals = np.zeros(n)
    if drawn is None:  # a row's chance of being packed is not known
        solution, marginals[pool] = among.solution, among.chances.marginals
    else:
        solution, marginals[free] = plan.solution, plan.marginals
    solution = replace(
        fit.solution, utilities=solution.utilities, floors=solution.floors
    )
    chances = fit.chances._replace(marginals=marginals)
    return replace(fit, solution=solution, chances=chances), pool, among.chances


def draw(chances: Chances, grouping: Grouping, X: Any, method: Method) -> Any:
    """Let the rounding say how many rows each stratum gives, and ``within`` which."""
    rounding, within, rng = method
    marginals, strata = chances.marginals, chances.strata
    if rounding == "srinivasan" and within != "random":  # which these do by themselves
        return choose_by_features(within, marginals, strata, as_table(X, "X"), rng)
    if rounding != "mended":
        drawn = make_draw(rounding, chances)(rng)
    elif dask := _dask_for(marginals):
        drawn = dask.draw_mended(strata, grouping.values, rng)
    else:
        values = read_sketch(chances.sketch, len(grouping.names))
        drawn = draw_mended(marginals, values, rng, strata)
    if within == "random":
        return drawn
    sizes = np.bincount(strata)
    marginals = np.bincount(strata[drawn], minlength=len(sizes))[strata] / sizes[strata]
    return choose_by_features(within, marginals, strata, as_table(X, "X"), rng)


def take(X: Any, y: Any, rows: Any, marginals: Any) -> tuple[Any, Any]:
    """Return the rows of a draw, in the containers of X and y.

    On Dask, ``rows`` is cut as ``marginals`` are or, if those are None, lies in memory.
    """
    if dask := _dask_for(X):
        if marginals is None:
            rows, marginals = dask.cut_like(X, rows)
        return dask.take(X, y, rows, marginals)
    X_subset = take_rows(as_table(X, "X"), rows)
    return X_subset, None if y is None else take_rows(as_table(y, "y"), rows)


def fetch(X: Any, y: Any, rows: Ints) -> tuple[Any, Any]:
    """Return these rows of X and y, in memory."""
    taken = take(X, y, rows, None)
    return tuple(part.compute() if is_dask(part) else part for part in taken)
