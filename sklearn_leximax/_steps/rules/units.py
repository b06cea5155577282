"""Solving and drawing when units have unequal sizes: ``together`` and ``cost``.

A unit's size is its number of rows, or their total cost. Each row takes the mean values
of its unit, so the rows of a unit are equal and get one marginal. A large unit is worth
more but takes as much more of k, and so has no advantage.

A draw has three steps. The first two keep the marginals exactly, and the last moves a
few units.

1. The units of a stratum lie on a circle, each as long as its size. An arc as long as
   the stratum's expected total starts at a random point. It covers all but two units
   fully or not at all. This is systematic sampling (W. G. Madow, "On the theory of
   systematic sampling, II", Annals of Mathematical Statistics 20, 1949).
2. The cube method rounds the partly covered units, and holds the total size longest.
3. Units are added or dropped until the total is k, or as near as it can be.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.columns import sort_codes
from ..._data.matrices import scale_columns
from ..._data.strata import merge_rows
from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..._utils.warn import warn
from ...rounding._balanced import cube
from ...rounding._repaired import repair
from ..fit.request import Method
from ..groups import Grouping
from ..within import choose_by_features
from .read import Rules
from .sizes import nearest_total, race, within_budget

# A few swaps mend the quotas, so they need only about this many units of the draw to
# choose from, and as many outside it.
_N_SHORTLISTED = 2000


def without_oversize(rules: Rules, k: float) -> Rules:
    """Set aside the units that are too large for any draw that comes near to k."""
    units, largest = rules.drawable, k
    if (small := units.sizes <= k).all():
        return rules
    if rules.costs is None:  # a unit just above k may come nearer than the others do
        sizes, order = units.sizes[small], np.arange(np.count_nonzero(small))
        total = sizes[nearest_total(sizes, np.cumsum(sizes) <= k, order, k)].sum()
        largest = max(k, k + abs(total - k) - 1)
    if (most := units.sizes[units.sizes <= largest].sum()) < k:
        warn(
            f"With {' and '.join(rules.names)}, the draw comes to only {most:.10g} of "
            f"k={k:.10g}: each of the other units is far larger than k. Raise k, or "
            "split those units."
        )
    return rules.without(units.rows_of(np.flatnonzero(units.sizes > largest)))


def with_unit_means(grouping: Grouping, rules: Rules) -> Grouping:
    """Give each row the mean values of its unit, weighted by cost if there is one."""
    n, values = rules.n_rows, grouping.values
    if grouping.strata is None:
        values, strata = merge_rows(values)
        grouping = replace(grouping, values=values, strata=strata)
    if rules.units is None:
        return grouping
    weights = np.ones(n) if rules.costs is None else rules.costs
    by_stratum = sparse.csr_array((weights, (rules.units, grouping.strata)))
    means = by_stratum @ sparse.csr_array(values[: by_stratum.shape[1]])
    means.data /= np.repeat(by_stratum.sum(axis=1), np.diff(means.indptr))
    if 4 * means.nnz > np.prod(means.shape):  # which is then solved far faster
        means = means.toarray()
    values, strata = merge_rows(means)
    return replace(grouping, values=values, strata=strata[rules.units])


def draw_units(
    marginals: Floats,
    rules: Rules,
    means: Grouping,
    one_row: Floats,
    k: float,
    X: Any,
    method: Method,
) -> Ints:
    """Return the sorted rows of a draw, by the three steps at the top of this file.

    ``marginals`` has an entry for each row, and ``means`` comes from `with_unit_means`.
    ``one_row`` is the most that a row gives each group. For quotas, a few swaps after
    the second step repair the groups' totals.
    """
    (rounding, within, rng), units = method, rules.drawable
    sizes, is_budget = units.sizes, rules.costs is not None
    p, strata = units.per_unit(marginals), units.per_unit(means.strata)
    values = scale_columns(sparse.csr_array(means.values), 1 / one_row)
    favoured = np.zeros(len(p), dtype=bool)
    if within != "random":
        average = sparse.diags_array(1 / np.diff(units.members.indptr)) @ units.members
        favoured[
            choose_by_features(within, p, strata, X, rng, average, rules.already)
        ] = True

    if rounding == "independent":
        chosen = np.where(favoured.any(), favoured, rng.random(len(p)) < p)
    else:
        x = _cover(p, sizes, strata, favoured, rng)  # step 1
        partly = np.flatnonzero((x > 0) & (x < 1))
        columns = sparse.csr_array(1.0 * sizes[partly, None])
        # Units of many rows are mostly strata of their own, and so need the balance.
        if rounding != "srinivasan" or rules.units is not None:
            totals = values[strata[partly]] * sizes[partly, None]
            columns = sparse.hstack([totals, columns], format="csr")
        chosen = x == 1  # step 2
        chosen[partly] = cube(x[partly], columns, rng, hold_longest=-1) > rng.random()
        if rounding == "repaired":
            row_size = sizes.sum() / units.members.nnz
            at, shares = _shortlist(x, p, sizes, strata, rng)
            totals = (values[strata[at]] * (sizes[at, None] / row_size)).tocsr()
            ones, slack = np.ones(len(at), dtype=np.intp), row_size * is_budget
            chosen[at] = repair(
                totals, 1.0 * sizes[at], ones, shares, ones * chosen[at], rng, slack
            )
    order = _flip_order(chosen, p, sizes, strata, rng)  # step 3
    if is_budget:
        chosen = within_budget(sizes, chosen, order, k)
    elif rounding != "independent":
        chosen = _nearest_to_k(chosen, order, p, sizes, means.values, strata, k)
    return np.sort(units.rows_of(np.flatnonzero(chosen)))


def _cover(
    p: Floats, sizes: Floats, strata: Ints, favoured: Mask, rng: np.random.Generator
) -> Floats:
    """Return how much of each unit the arc of its stratum covers.

    If some units are ``favoured``, the arcs start with those instead of at random.
    """
    # One sort groups the units by stratum, and shuffles them inside it.
    n_keys = 2**30 // (strata.max() + 1)
    order = sort_codes(
        (2 * strata + ~favoured) * n_keys + rng.integers(n_keys, size=len(p))
    )[1]
    circles, arcs = np.bincount(strata, sizes), np.bincount(strata, p * sizes)
    starts = circles * rng.random(len(circles)) * ~favoured.any()
    # Cut open and laid end to end, each circle is an arc's overhang, a stretch without
    # it, the arc's main part, and another such stretch.
    overhangs = np.maximum(starts + arcs - circles, 0)
    stretches = np.column_stack(
        [
            overhangs,
            starts - overhangs,
            arcs - overhangs,
            circles - starts - arcs + overhangs,
        ]
    )
    places, covered = np.append(0, stretches), np.append(0, stretches * [1, 0, 1, 0])
    lengths = sizes[order]
    up_to_end = np.interp(np.cumsum(lengths), np.cumsum(places), np.cumsum(covered))
    x = np.empty(len(p))
    x[order] = np.diff(up_to_end, prepend=0) / lengths
    return np.where((p == 0) | (p == 1), p, x.round(6).clip(0, 1))


def _shortlist(
    x: Floats, p: Floats, sizes: Floats, strata: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Return units for the swaps to work on, and chances that keep the totals of x."""
    rates = np.abs(p - x) * (_N_SHORTLISTED / p.sum())
    at = np.flatnonzero((rng.random(len(p)) < rates) | ((x > 0) & (x < 1)))
    own = strata[at]
    return at, np.bincount(own, x[at] * sizes[at])[own] / np.bincount(own, sizes[at])[
        own
    ]


def _flip_order(
    chosen: Mask, p: Floats, sizes: Floats, strata: Ints, rng: np.random.Generator
) -> Ints:
    """Order the undecided units at random.

    The order favours flips that bring a stratum nearer to its expected total.
    """
    sides = 2 * strata + chosen  # a stratum's units outside the draw, and inside it
    lacking = np.bincount(strata, (p - chosen) * sizes)
    wanted = np.column_stack([lacking, -lacking]).ravel().clip(0)
    rates = wanted / (np.bincount(sides, sizes, len(wanted)) + 1e-300)
    # All others share a tenth of the rate of one unit, as their marginals suggest.
    rates = rates[sides] + np.abs(p - chosen) * (0.1 / p.sum())
    order = race(rates, rng)
    return order[((p > 0) & (p < 1))[order]]


def _nearest_to_k(
    chosen: Mask,
    order: Ints,
    p: Floats,
    sizes: Ints,
    values: Matrix,
    strata: Ints,
    k: float,
) -> Mask:
    """Flip units until the draw is as near to k as any can be.

    If the undecided units cannot do it, those with a marginal of 0 or 1 are flipped as
    well, beginning where the poorest groups lose least.
    """

    def utilities(x: Floats | Mask) -> Floats:
        return np.bincount(strata, x * sizes, values.shape[0]) @ values

    expected = utilities(p)
    # Each group weighs 1 / utility**2, so that the poorest count most.
    weights = np.divide(1, expected**2, out=0 * expected, where=expected > 0)
    worth = (values @ weights)[strata]
    harm = np.where(chosen, worth * sizes, -worth)
    decided = np.flatnonzero((p == 0) | (p == 1))
    chosen = nearest_total(sizes, chosen, order, k, decided[np.argsort(harm[decided])])
    if ((utilities(p == 1) > 0) & (utilities(chosen) == 0)).any():
        warn(
            f"To come as near to k={k} as the units allow, the draw leaves out a whole "
            "group, whose units do not add up to k with the others. Change k by a few "
            "rows to keep it."
        )
    return chosen
