"""The command's methods, as samplers."""

from typing import Any

import numpy as np

from .._sampler import LeximaxSampler
from .._utils.typing import Ints
from .names import matching, suggest, tidy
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
    if method == "quota":
        from .. import QuotaSampler

        sampler = QuotaSampler(columns, shares=_shares(pool, shares), **settings)
    elif method == "guided":
        from .. import GuidedSampler

        X, y = pool.features_and_target()
        sampler = GuidedSampler(pool.groups, epsilon=epsilon or 0.0, **settings)
    else:
        sampler = LeximaxSampler(
            columns,
            epsilon=epsilon or 0.0,
            parity=y is not None,
            rounding="balanced",
            **settings,
        )
    return np.asarray(sampler.fit(X, y, already=already).sample_indices_)


def _shares(pool: Pool, typed: Any) -> dict[str, dict[str, float]] | None:
    """Spell the columns and values of ``--shares`` as the file does."""
    shares: dict[str, dict[str, float]] = {}
    for column, pairs in typed:
        own = shares.setdefault(name := pool.name(column), {})
        for value, share in pairs:
            if (label := _label(pool.frame[name], value)) in own:
                raise ValueError(f"--shares gives {name}={label} two shares.")
            own[label] = share
    return shares or None


def _label(column: Any, value: str) -> str:
    if column.dtype != "category":  # the sampler knows the names of its bins
        return value.strip()
    labels = list(column.cat.categories)
    found = [at for at in matching(value, labels) if tidy(labels[at]) == tidy(value)]
    if len(found) != 1:
        raise ValueError(
            f"--shares names {value!r}, which is not a value of {column.name!r}. "
            + suggest(value, labels)
        )
    return str(labels[found[0]])
