"""A weighted sample that stands for a pool too large to work on, or that is on Dask.

The sample is the union of independent draws. One is uniform. Another is leximax, and
takes all the rows of rare groups, which a uniform draw would miss. A row that draw j
takes with probability p_j is in the sample with probability

    p = 1 - (1 - p_1) (1 - p_2) ...

and then stands for 1 / p rows of the pool. With those weights a sum over the sample
estimates the sum over the pool without bias (D. G. Horvitz and D. J. Thompson, "A
Generalization of Sampling Without Replacement from a Finite Universe", JASA, 1952).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.strata import merge_rows
from .._steps.backend import Backend
from .._steps.fit.request import Request
from .._steps.groups import Grouping
from .._steps.rules import Rules
from .._steps.select import select
from .._utils.typing import Floats, Ints


class Candidates(NamedTuple):
    """Some rows of a pool. Positions in ``grouping`` and ``rules`` count among them."""

    rows: Ints
    """Their sorted positions in the pool."""
    weights: Floats
    """How many rows of the pool each stands for."""
    grouping: Grouping
    """Their groups, in memory. ``values`` is sparse and ``strata`` is never None."""
    rules: Rules


def draw_candidates(
    backend: Backend,
    grouping: Grouping,
    rules: Rules,
    size: int,
    k: int,
    rng: np.random.Generator,
    *,
    with_excluded: bool = False,
    importance: Floats | None = None,
) -> Candidates:
    """Return about ``size`` rows, or all rows of a pool that has no more.

    They include ``already``, and a subset of k rows that keeps the rules. They stand
    for the eligible rows or, ``with_excluded``, for all. Given each row's
    ``importance``, one more draw is in proportion to it.
    """
    n, ineligible, half = grouping.n_rows, rules.ineligible, size // 2
    n_eligible = n - len(ineligible)
    is_large = (n if with_excluded else n_eligible) > size
    n_uniform = min(half, n_eligible) if is_large else n_eligible
    ranks = rng.choice(n_eligible, n_uniform, replace=False)
    # The eligible row of rank r comes after r eligible rows and some ineligible ones.
    skipped = np.searchsorted(ineligible - np.arange(len(ineligible)), ranks, "right")
    draws, marginals, by_importance = [rules.already, ranks + skipped], None, None
    excluded_share = half / n if is_large else 1.0
    if with_excluded:
        draws.append(ineligible[rng.random(len(ineligible)) < excluded_share])
    if is_large:
        pool = backend.read_rows(grouping.values, grouping.strata)
        exclude = None if with_excluded else ineligible
        design = select(pool, grouping.names, Request(half), exclude=exclude).design
        draws.append(np.asarray(backend.make_draw("srinivasan", design)(rng)))
        marginals = design.marginals
    if is_large and importance is not None:
        by_importance = np.minimum(half * importance / importance.sum(), 1)
        draws.append(np.flatnonzero(rng.random(n) < by_importance))
    # With a generator of its own, k has no effect on any later random choice.
    draws.append(rules.reserve(k, np.random.default_rng(rng.integers(2**32))))
    rows = rules.whole_units(np.concatenate(draws))

    if grouping.strata is None:
        values, by_leximax = backend.fetch(grouping.values, marginals, rows)
    else:
        strata, by_leximax = backend.fetch(grouping.strata, marginals, rows)
        values = grouping.values[strata]
    values, strata = merge_rows(sparse.csr_array(values, dtype=float))

    rules = rules.take(rows)
    missed = np.full(len(rows), 1 - n_uniform / n_eligible)
    missed[rules.ineligible], missed[rules.already] = 1 - excluded_share, 0
    if marginals is not None:
        missed *= 1 - by_leximax
    if by_importance is not None:
        missed *= 1 - by_importance[rows]
    grouping = replace(grouping, values=values, strata=strata)
    return Candidates(rows, 1 / (1 - missed), grouping, rules)
