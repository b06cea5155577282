"""The command's methods, as samplers."""

from typing import Any

import numpy as np

from .._guided import GuidedSampler
from .._quota import QuotaSampler
from .._sampler import LeximaxSampler
from .._sampler_base import clone_for
from .._utils.typing import Ints
from .names import tidy
from .pool import Pool


def choose(
    pool: Pool,
    method: str,
    k: int,
    *,
    seed: int,
    epsilon: float | None = None,
    shares: Any = (),
    already: Ints | None = None,
    **rules: Any,
) -> Ints:
    """Return the positions of the rows drawn. ``rules`` are the samplers' own."""
    columns, y = pool.groups_and_classes()
    X = pool.frame if y is None else pool.frame.drop(columns=pool.target)
    settings: dict[str, Any] = {"k": k, "random_state": seed}
    settings |= {name: rule for name, rule in rules.items() if rule}
    sampler: Any
    if method == "quota":
        sampler = QuotaSampler(columns, shares=_shares(pool, shares), **settings)
    elif method == "guided":
        X, y = pool.features_and_target()
        sampler = GuidedSampler(pool.groups, epsilon=epsilon or 0.0, **settings)
        sampler = clone_for(sampler, "labels" if pool.has_classes else "quantities")
    else:
        sampler = LeximaxSampler(
            columns,
            epsilon=epsilon or 0.0,
            parity=y is not None,
            rounding="balanced",
            **settings,
        )
    return np.asarray(sampler.fit(X, y, already=already).sample_indices_)


def _shares(pool: Pool, typed: Any) -> dict[str, dict[str | None, float]]:
    """Spell the columns and values of ``--shares`` as the file does."""
    shares: dict[str, dict[str | None, float]] = {}
    for column, pairs in typed:
        own = shares.setdefault(name := pool.name(column), {})
        labels = list(pool.frame[name].cat.categories)
        spellings = {tidy(label): label for label in labels}
        spellings = {"none": None} | spellings | {label: label for label in labels}
        for value, share in pairs:
            label = spellings.get(value, spellings.get(tidy(value), value))
            if label in own:
                raise ValueError(f"--shares gives {name}={value} two shares.")
            own[label] = share
    return shares
