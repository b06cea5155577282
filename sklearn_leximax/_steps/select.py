"""Step 2: from the values of the rows to their marginals."""

from typing import Any

import numpy as np

from .._utils.monitor import Monitor
from .._utils.parameters import resolve_k
from .._utils.threads import threads_for
from .._utils.warn import warn
from .fit import checks
from .fit.request import Request
from .fit.result import Fit, Rows


def select(
    rows: Rows,
    names: np.ndarray,
    request: Request,
    *,
    include: Any = None,
    exclude: Any = None,
    baseline: Any = None,
    budget: float | None = None,
) -> Fit:
    """Find each row's marginal.

    A ``budget`` takes the place of ``request.k`` when the rows have unequal costs. The
    caller has then checked that it can be spent.
    """
    baseline = checks.read_baseline(baseline, names)
    request.problem(0, baseline)  # refuses too many groups before any data is read
    monitor = Monitor(request.max_time, levels=len(names), verbose=request.verbose)
    with monitor, threads_for(len(names)):
        n = rows.count(monitor)
        k = resolve_k(request.k, n) if budget is None else budget
        scan = rows.scan(include, exclude, monitor)
        if budget is None:
            checks.check_room(scan, n, int(k))
        checks.refuse_fault(scan, rows.header)
        # The solver sees only the free rows. Those that must be in join the baseline.
        free_k = k - round(scan.included[-1])
        problem = request.problem(free_k, baseline + scan.included[:-1])
        solution, design = rows.solve(problem, request, monitor)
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
    return Fit(request, names, k, baseline, scan, problem, solution, design, n_iter)
