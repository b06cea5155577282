"""Hands an objective to a solver, checks the answer, and tries again if it fails.

No solver is trusted. Its point must meet the model's bounds, and for a continuous
program it must reach the bound that its duals prove. After a failure, the next attempt
has more room around the floors.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..highs import InfeasibleError, Outcome
from ..problem import SolverError
from ..tolerances import CHECK
from .model import Model
from .objectives import Objective
from .tolerances import COHORT_TIE, MARGINS


class Solver(Protocol):
    """What the engine needs of HiGHS, of cvxpy, and of the outer approximation."""

    def maximise(
        self, objective: Objective, start: Floats | None, seconds: float, careful: bool
    ) -> Outcome:
        """Solve once, within ``seconds``. A MILP may ``start`` from known amounts.

        An attempt is ``careful`` if an earlier one failed, and should then use other
        settings.
        """


@dataclass(frozen=True)
class Engine:
    """A solver, together with the checks and retries that every program gets."""

    solver: Solver
    monitor: Monitor
    constrained: bool  # whether the user's constraints may leave no solution

    def search(
        self,
        objective: Objective,
        start: Floats | None = None,
        share: float = 1.0,
        reached: float = -np.inf,
    ) -> Outcome:
        """Return the best checked outcome within a ``share`` of the time left.

        ``start`` is a known cohort, and ``reached`` is a value of the objective that is
        known to be attainable. A solver whose bound is below it has failed. The margin
        that worked stays on the model, so later levels begin with it.

        Raises `ValueError` if the user's constraints cannot be met, and `SolverError`
        if every attempt fails for another reason.
        """
        model = objective.model
        failures: list[SolverError] = []
        clock = Monitor(share * self.monitor.seconds_left)
        least = max(model.margin, COHORT_TIE if model.integer.any() else 0.0)
        # Only constraints can leave no solution, and only until one has been seen.
        untried = self.constrained and not model.held.any() and reached == -np.inf
        for margin in [least, *(margin for margin in MARGINS if margin >= least)]:
            model.margin = margin
            seconds, careful = clock.seconds_left, bool(failures)
            try:
                outcome = self.solver.maximise(objective, start, seconds, careful)
                return _checked(objective, outcome, reached)
            except SolverError as error:
                failures.append(error)
            refusals = sum(isinstance(it, InfeasibleError) for it in failures)
            # One verdict of infeasibility may be a numerical failure, so wait for two.
            if refusals == 2 and untried:
                raise ValueError(
                    "The constraints cannot be met by any "
                    + ("cohort of" if model.integer.any() else "marginals that sum to")
                    + " k rows, with the rows in include and without those in "
                    "exclude. Loosen the constraints, or change k."
                )
        raise SolverError(
            f"The solver failed on a level that has a solution, {len(failures)} times "
            "and with ever more room for rounding. Try another solver or other "
            "solver_options, or bring the groups' values to like sizes."
        ) from failures[-1]

    def solve(self, objective: Objective) -> tuple[Floats, Outcome]:
        """Return an optimal point and its outcome, or raise if none was proved."""
        self.monitor.check()
        outcome = self.search(objective)
        if outcome.point is None or not outcome.finished:
            raise self.stopped()
        return outcome.point, outcome

    def any_point(self, model: Model) -> Floats:
        """Return a point that meets a model's constraints, or raise if none does."""
        trial = model.copy()
        point, _ = self.solve(Objective(trial, trial.add_columns(1, 0, 1)[0]))
        return point[:-1]

    def stopped(self) -> Exception:
        """Return the error for a solver that stopped short of what was needed."""
        if self.monitor.max_time is not None:
            return self.monitor.timeout()
        return SolverError(
            "The solver stopped at a limit before it had an answer. Raise the limit "
            "in solver_options."
        )


def _checked(objective: Objective, outcome: Outcome, reached: float) -> Outcome:
    """Return the outcome, or raise `SolverError` if it cannot be right."""
    model, point = objective.model, outcome.point
    if outcome.bound < reached - CHECK * max(abs(reached), 1):
        raise SolverError("the solver's bound is below a known solution")
    if point is None:
        return outcome
    # Written so that NaN fails.
    if not model.violation(np.where(model.integer, point.round(), point)) <= CHECK:
        if not outcome.finished:
            return replace(outcome, point=None)
        raise SolverError("the solver's point breaks a bound")
    value = point[objective.column]
    if not (model.integer.any() or outcome.bound - value <= CHECK * max(abs(value), 1)):
        raise SolverError("the solver's point falls short of its dual bound")
    return outcome


def with_duals(objective: Objective, point: Floats, row_duals: Floats) -> Outcome:
    """Return an LP's outcome, with the bound that the duals of its rows prove.

    The columns' duals and the bound are computed here, and not taken from the solver,
    so that the check of its answer does not rest on its word.
    """
    column_duals = -(objective.model.matrix.T @ row_duals)
    column_duals[objective.column] -= 1
    gap = objective.model.duality_gap(point, row_duals, column_duals)
    return Outcome(point, point[objective.column] + gap, True, row_duals, column_duals)
