"""From a user's ``random_state`` to a generator."""

from numbers import Integral
from typing import Any

import numpy as np

from .typing import Seed


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator that follows scikit-learn's rules for seeds.

    An int gives the same stream on every call, an instance moves on with each call,
    and None draws from numpy's global state.
    """
    if isinstance(random_state, np.random.Generator):
        return random_state
    check_seed(random_state)
    state: Any = np.random if random_state is None else random_state
    if isinstance(state, Integral):
        state = np.random.RandomState(int(state))
    return np.random.default_rng(state.randint(2**32, size=4, dtype=np.uint32))


def seeded(estimator: Any, seed: int) -> Any:
    """Seed, in place, every part of a cloned estimator that has no seed of its own.

    ``get_params`` does not look inside a splitter, so those are seeded directly.
    """
    for name, value in estimator.get_params(deep=True).items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            estimator.set_params(**{name: seed})
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = seed
    return estimator


def check_seed(random_state: object) -> None:
    """Refuse what cannot seed a generator."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator | None):
        return
    if not (isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32):
        raise ValueError(
            "random_state must be None, an int from 0 to 2**32 - 1, or a numpy "
            f"RandomState or Generator; got {random_state!r}."
        )
