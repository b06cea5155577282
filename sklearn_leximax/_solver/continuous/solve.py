"""From a pool of rows to checked marginals, in three steps.

1. A series of LPs finds the most that each group can get, and the mode turns those
   maxima into floors. Exact leximax is in `exact.py`.
2. Of all the marginals that meet the floors, `entropy.py` finds the most even. An LP's
   own optimum would not do: it is a vertex, which depends on the order of the rows and
   gives equal rows unequal marginals.
3. `check.py` measures the answer on the rows.

The LPs run on a `Face`, which hides whether one LP can hold all the rows.
"""

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from .. import tolerances as tol
from ..policy import Policy
from ..pool import Pool
from ..problem import Problem, Solution, SolverError
from .check import check_answer
from .cutting_plane import raise_sums
from .exact import Saturation
from .fast.disjoint import is_disjoint, solve_disjoint
from .fast.small_groups import without_small_groups
from .oracle import UtilityConstraints
from .parity import solve_parity
from .series import Context
from .summary import Summary, summarise

# `Context.careful` and `Context.grid`, for each try.
_TRIES = ((False, 0.0), (True, 0.0), (True, tol.COARSE))


def solve_continuous(
    pool: Pool, problem: Problem, monitor: Monitor
) -> tuple[Solution, Policy]:
    """Solve any mode but the strict one with slack. A failure gets two more tries."""
    monitor.check()
    summary = summarise(pool, problem.k, gather_all=problem.parents is not None)
    best, ceilings = summary.best, problem.baseline + summary.best
    scale = best / max(problem.k, 1.0)
    # A group that no row serves takes the smallest scale of the others.
    scale[scale <= tol.TINY] = min(scale[scale > tol.TINY], default=1.0)
    failures = []
    for careful, grid in _TRIES:
        context = Context(scale, best, ceilings, monitor, careful, grid)
        try:
            monitor.check()
            policy, floors = _solve(summary, problem, context)
            utilities = check_answer(pool, problem, policy, floors, best)
        except (SolverError, np.linalg.LinAlgError) as failure:
            failures.append(failure)
        else:
            return summary.solution(problem, utilities, floors), policy
    raise SolverError(
        f"No answer passed its check: {failures[0]}; and on the most careful try, "
        f"{failures[-1]}. The problem has a solution, but these values are beyond the "
        "solver's precision. Rounding them to fewer digits, or a larger epsilon, may "
        "help."
    ) from failures[-1]


def _solve(
    summary: Summary, problem: Problem, context: Context
) -> tuple[Policy, Floats]:
    """Return the marginals and the floors, by the method that suits the problem."""
    baseline = problem.baseline
    if summary.share in (0, 1):  # no row is taken, or every row
        floors = problem.floors_at(baseline + summary.uniform)
        return Policy().with_constant(len(baseline), summary.share), floors
    if problem.parents is not None:
        face = summary.face(baseline, context, Policy())
        return solve_parity(face, summary.totals[:-1], problem, context)
    if problem.has_slack and not problem.floors_each_group:
        return raise_sums(summary.face(baseline, context, Policy()), problem, context)
    if summary.complete and is_disjoint(summary.sample) and not context.careful:
        return solve_disjoint(summary.sample, problem)

    series = Saturation(without_small_groups(summary, baseline, context), context)
    series.run()
    floors = problem.floors_from(series.leximax)
    if not problem.has_slack:
        return series.face.most_even(UtilityConstraints(series.equations())), floors
    # Epsilon enters no LP. It lowers the floors, and so every row is open again.
    face = summary.face(baseline, context, Policy(), at=series.face)
    return face.most_even(
        UtilityConstraints(np.empty((0, len(floors))), floors)
    ), floors
