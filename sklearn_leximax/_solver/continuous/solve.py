"""From a pool to checked marginals: the floors, then the most even point above them.

    1. Floors     `_saturation` solves the LPs of exact leximax, and `_cutting_plane`
                  those of the modes that bound sums. `_disjoint` and `_small_groups`
                  find the same answer without LPs where they can. `_parity` first
                  makes the classes equal inside each group.
    2. Evenness   `_entropy` finds the marginals of largest entropy above the floors.
    3. Check      `_check` measures the answer on the rows.

The LPs run on a `Face`, which hides whether one LP can hold all the rows.
"""

from dataclasses import replace

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from .. import tolerances as tol
from ..policy import Policy
from ..pool import Pool
from ..problem import Problem, Solution, SolverError
from .check import check_answer
from .cutting_plane import slack_face
from .disjoint import is_disjoint, solve_disjoint
from .gather import gather
from .parity import solve_parity
from .saturation import leximax_face
from .series import Context
from .small_groups import without_small_groups
from .summary import Summary, summarise

# `Context.careful` and `Context.step`, for each try.
_TRIES = ((False, 0.0), (True, 0.0), (True, tol.COARSE))


def solve_continuous(
    pool: Pool, problem: Problem, monitor: Monitor
) -> tuple[Solution, Policy]:
    """Solve any mode but the strict one with slack. A failure gets two more tries."""
    monitor.check()
    summary = summarise(pool, problem.k)
    if problem.parents is not None:
        summary = _in_full(summary)
    scale = summary.best / max(problem.k, 1.0)
    scale[scale <= tol.TINY] = min(scale[scale > tol.TINY], default=1.0)
    failures = []
    for careful, step in _TRIES:
        context = Context(
            scale, summary.best, problem.baseline + summary.best, monitor, careful, step
        )
        try:
            monitor.check()
            policy, floors = _solve(summary, problem, context)
            utilities = check_answer(pool, problem, policy, floors, summary.best)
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


def _in_full(summary: Summary) -> Summary:
    """Bring out all the distinct rows, however many they are."""
    found = gather(summary.pool, summary.n_rows, lambda block: np.zeros(len(block)))
    assert found is not None
    return replace(summary, sample=found[0], whole=True)


def _solve(
    summary: Summary, problem: Problem, context: Context
) -> tuple[Policy, Floats]:
    baseline = problem.baseline
    if summary.share in (0, 1):  # nothing is left to choose
        reached = problem.floored(baseline + summary.uniform)
        floors = np.array([problem.floor(*level) for level in enumerate(reached)])
        return Policy().with_constant(len(baseline), summary.share), floors
    if problem.parents is not None:
        everything = summary.face(baseline, context, Policy())
        return solve_parity(everything, summary.totals[:-1], problem, context)
    if problem.has_slack and not problem.floors_each_group:
        everything = summary.face(baseline, context, Policy())
        face, floors = slack_face(everything, problem, context)
        return face.most_even(sums=floors), floors
    if summary.whole and is_disjoint(summary.sample) and not context.careful:
        return solve_disjoint(summary.sample, problem)
    face, leximax = leximax_face(
        without_small_groups(summary, baseline, context), context
    )
    floors = problem.floors_from(leximax)
    if not problem.has_slack:
        return face.most_even(), floors
    reopened = summary.face(baseline, context, Policy(), at=face)
    return reopened.most_even(each=floors), floors
