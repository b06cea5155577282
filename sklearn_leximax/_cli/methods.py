"""The command's methods.

The default one takes `LeximaxSampler`'s steps itself, since importing an estimator
would cost about as much time as reading a million rows.
"""

from typing import Any

import numpy as np

from .._steps import in_memory
from .._steps.draw import select_and_draw
from .._steps.fit.request import Method, Request
from .._steps.inputs import Inputs, read_ineligible
from .._steps.rules import Rules
from .._utils.random import as_generator
from .._utils.typing import Ints
from .names import tidy
from .pool import Pool
from .report import Groups


def choose(
    pool: Pool,
    method: str,
    k: int,
    *,
    seed: int,
    groups: Groups | None = None,
    epsilon: float | None = None,
    shares: Any = (),
    already: Ints | None = None,
    together: str | None = None,
    max_per: dict[str, int] | None = None,
) -> Ints:
    """Return the positions of the rows drawn. ``groups`` saves finding them again."""
    columns, y = pool.groups_and_classes()
    X = pool.frame if y is None else pool.frame.drop(columns=pool.target)
    together, max_per, epsilon = together or None, max_per or None, epsilon or 0.0
    if method not in ("quota", "guided"):
        found = (groups or Groups(X, columns, y)).found
        request = Request(k, "elementwise", epsilon, "relative", parents=found.parents)
        ineligible, already = read_ineligible(None, already, len(X))
        rules = Rules.read(together, max_per, X, None, ineligible, already)
        drawing = Method("balanced", "random", as_generator(seed))
        inputs = Inputs(X, y, None, None, already, in_memory)
        return select_and_draw(inputs, found, request, rules, drawing)[1]

    given = {"together": together, "max_per": max_per}
    settings: dict[str, Any] = {name: rule for name, rule in given.items() if rule}
    settings |= {"k": k, "random_state": seed}
    sampler: Any
    if method == "quota":
        from .._samplers.quota import QuotaSampler

        sampler = QuotaSampler(columns, shares=_shares(pool, shares), **settings)
    else:
        from .._samplers.base import clone_for
        from .._samplers.guided.sampler import GuidedSampler

        X, y = pool.features_and_target()
        sampler = GuidedSampler(pool.groups, epsilon=epsilon, **settings)
        sampler = clone_for(sampler, "labels" if pool.has_classes else "quantities")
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
