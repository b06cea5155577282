"""What a fit is asked: the parameters of `LeximaxSelector`, checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._solver import Problem
from ..._utils.parameters import check_parameters, is_number
from ..._utils.typing import Floats, Ints, Seed
from ..._utils.warn import warn

# With more groups than this and an epsilon above 0, a fit in these modes can take
# hours. It is refused unless `max_time` is set.
_MAX_GROUPS = {"tradeoff": 300, "significant": 300, "strict-significant": 15}


class Method(NamedTuple):
    """How a sampler turns marginals into rows.

    ``rounding`` and ``within`` are as in `LeximaxSampler`. `QuotaSampler` uses one more
    rounding, ``"repaired"``: a balanced draw that is then improved by local search.
    """

    rounding: str
    within: str
    rng: np.random.Generator


@dataclass(frozen=True)
class Request:
    """The parameters of `LeximaxSelector`. Creating one checks them."""

    k: float  # a number of rows, or a share
    mode: str = "exact"
    epsilon: Any = 0.0
    epsilon_scale: str = "absolute"
    integer: bool = False
    constraints: Callable[[Any], Any] | None = None
    solver: str = "auto"
    solver_options: Mapping[str, Any] | None = None
    max_time: float | None = None
    verbose: int = 0
    random_state: Seed = None
    parents: Ints | None = None  # only with parity=True; see `Problem`

    def __post_init__(self) -> None:
        check_parameters(**vars(self))
        if self.constraints is not None and self.solver == "cutting-plane":
            raise ValueError(
                "solver='cutting-plane' cannot take constraints. Use solver='auto', or "
                "state the rule with include, exclude or baseline."
            )
        _check_epsilon(self.epsilon, self.mode, self.epsilon_scale)
        if self.solver_options and not self.general:
            warn(
                f"solver_options={self.solver_options!r} is ignored: only cvxpy and "
                "the integer and strict searches take options. Set solver='cvxpy' to "
                "use them."
            )

    @property
    def general(self) -> str | None:
        """The setting, if any, for which the solver needs a variable for every row."""
        if self.integer:
            return "integer=True"
        if self.constraints is not None:
            return "constraints"
        strict = self.mode == "strict-significant" and self.parents is None
        if strict and np.any(self.epsilon):
            return "mode='strict-significant' with epsilon above 0"
        return "solver='cvxpy'" if self.solver == "cvxpy" else None

    def problem(self, k: float, baseline: Floats) -> Problem:
        """Return the problem of choosing k free rows, unless it would take too long."""
        mode, m = "tradeoff" if self.mode == "recursive" else self.mode, len(baseline)
        slacks = np.asarray(0.0 if mode == "exact" else self.epsilon, dtype=np.float64)
        if slacks.ndim and len(slacks) != m:
            raise ValueError(
                f"epsilon must be one number, or one for each of the {m} groups' "
                f"levels; got {len(slacks)}: {self.epsilon!r}."
            )
        unbounded = self.max_time is None and self.parents is None
        if slacks.any() and unbounded and m > _MAX_GROUPS.get(mode, m):
            other = "significant" if m <= _MAX_GROUPS["significant"] else "elementwise"
            raise ValueError(
                f"mode={mode!r} with epsilon above 0 takes at most {_MAX_GROUPS[mode]} "
                f"groups; got {m}. Use mode={other!r}, or a LeximaxSelector with "
                "max_time to try anyway."
            )
        relative = self.epsilon_scale == "relative"
        return Problem(k, baseline, mode, np.full(m, slacks), relative, self.parents)


def _check_epsilon(epsilon: Any, mode: str, scale: str) -> None:
    """Check that epsilon makes sense for this mode and this scale."""
    slacks = np.asarray(epsilon, dtype=object)
    valid = all(is_number(slack) and 0 <= slack < np.inf for slack in slacks.flat)
    if slacks.ndim > 1 or not valid:
        raise ValueError(
            "epsilon must be a finite number from 0, or a list with one for each "
            f"level; got {epsilon!r}."
        )
    if mode == "exact":
        if slacks.any():
            warn(
                f"mode='exact' ignores epsilon={epsilon!r}. Use mode='elementwise' to "
                "trade utility for a more even draw."
            )
    elif scale == "relative" and (slacks > 1).any():
        raise ValueError(
            "With epsilon_scale='relative', epsilon must be in [0, 1]; got "
            f"{epsilon!r}. Use epsilon_scale='absolute' to count it in utility."
        )
    elif mode == "elementwise" and slacks.ndim:
        raise ValueError(
            f"mode='elementwise' takes one epsilon for all groups; got {epsilon!r}. "
            "Use mode='tradeoff' for one a level."
        )
