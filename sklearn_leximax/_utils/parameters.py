"""What each parameter may be. A name means the same on every estimator."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .random import check_seed


def is_int(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_key(value: object) -> bool:
    """Tell whether this could be the name or the position of a column."""
    return isinstance(value, str | tuple) or is_int(value)


def _are_shares(shares: Any) -> bool:
    """Tell whether this maps values to finite numbers from 0 that are not all 0."""
    amounts = list(dict(shares).values()) if hasattr(shares, "items") else []
    return all(is_number(one) and 0 <= one < np.inf for one in amounts) and any(amounts)


_OPTIONS = {
    "mode": (
        "exact",
        "elementwise",
        "tradeoff",
        "significant",
        "strict-significant",
        "recursive",
    ),
    "epsilon_scale": ("absolute", "relative"),
    "solver": ("auto", "cutting-plane", "cvxpy"),
    "cross": ("target", "none", "all"),
    "within": ("random", "spread", "typical"),
    "rounding": ("srinivasan", "balanced", "independent"),
}
# For each other parameter: a test of its value, and the words for what would pass.
_TESTS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "k": (
        lambda k: k >= 1 if is_int(k) else is_number(k) and 0 < k <= 1,
        "a number of rows or a budget (an int from 1), or a share (a float in (0, 1])",
    ),
    "integer": (lambda v: isinstance(v, bool | np.bool_), "True or False"),
    "parity": (lambda v: isinstance(v, bool | np.bool_), "True or False"),
    "calibrate": (lambda v: isinstance(v, bool | np.bool_), "True or False"),
    "n_rounds": (lambda v: is_int(v) and v >= 0, "an int from 0"),
    "together": (
        lambda v: v is None or _is_key(v),
        "None, or the name or position of one column",
    ),
    "cost": (
        lambda v: v is None or _is_key(v),
        "None, or the name or position of one column",
    ),
    "max_per": (
        lambda v: (
            v is None
            or (
                isinstance(v, Mapping)
                and all(_is_key(key) and is_int(n) and n >= 1 for key, n in v.items())
            )
        ),
        "None, or a dict from columns to ints of at least 1, such as {'patient': 2}",
    ),
    "shares": (
        lambda v: (
            v is None
            or (
                isinstance(v, Mapping)
                and all(_is_key(key) and _are_shares(own) for key, own in v.items())
            )
        ),
        "None, or a dict from columns to dicts of finite numbers from 0 that are not "
        "all 0, such as {'sex': {'F': 0.5, 'M': 0.5}}",
    ),
    "constraints": (
        lambda v: v is None or callable(v),
        "None, or a function from the cvxpy variable x to a list of constraints",
    ),
    "solver_options": (lambda v: v is None or isinstance(v, Mapping), "None or a dict"),
    "max_time": (
        lambda v: v is None or (is_number(v) and v > 0),
        "None or a positive number of seconds",
    ),
    "verbose": (
        lambda v: isinstance(v, Integral | np.bool_) and int(v) >= 0,
        "an int from 0",
    ),
    "n_draws": (lambda v: v is None or (is_int(v) and v >= 1), "None or an int from 1"),
    "confidence": (
        lambda v: is_number(v) and 0 < v < 1,
        "between 0 and 1, such as 0.95",
    ),
    "min_size": (lambda v: is_int(v) and v >= 1, "an int of at least 1"),
}


def check_parameters(**parameters: Any) -> None:
    """Check those parameters that can be judged alone and without the data."""
    check_seed(parameters.get("random_state"))
    for name, value in parameters.items():
        if name in _OPTIONS:
            check_option(name, value, _OPTIONS[name])
        elif name in _TESTS and not _TESTS[name][0](value):
            raise ValueError(f"{name} must be {_TESTS[name][1]}; got {value!r}.")


def check_trade_off(epsilon: object) -> None:
    """Check an ``epsilon`` that runs from 0 (worst group first) to 1 (the whole)."""
    if not (
        isinstance(epsilon, Real) and is_number(epsilon) and 0 <= float(epsilon) <= 1
    ):
        raise ValueError(f"epsilon must be from 0 to 1; got {epsilon!r}.")


def check_option(name: str, value: object, options: Sequence[str]) -> None:
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def resolve_k(k: float, n: int) -> int:
    """Return how many of n rows a valid ``k`` asks for."""
    if not is_int(k):
        return max(round(float(k) * n), 1)
    if k > n:
        raise ValueError(
            f"k={k} asks for more rows than there are (n_samples={n}). Use a k from 1 "
            f"to {n}, or a share such as 0.1."
        )
    return int(k)
