"""``leximax select``: write a subset of a file's rows."""

from argparse import Namespace
from typing import Any

import numpy as np

from .already import find_already
from .methods import METHODS, fit_sampler, make_sampler
from .names import matching, tidy
from .output import check_outputs, drafts
from .pool import FilePool, count_rows, open_pool, read_options
from .report import GroupTable, check_plot
from .terminal import name_of, progress, say


def run(options: Namespace) -> None:
    """Read the pool, fit the method's sampler, and write its rows and their table."""
    check_outputs([options.output], options.files + options.already, options.plot)
    if options.plot:
        check_plot(options.plot)

    with open_pool(options, METHODS[options.method].features) as whole:
        source, weight = whole.source, options.weight_column
        if weight and matching(weight, list(source.fields)):
            raise ValueError(f"{source.name} has a {weight!r}. Name a new column.")
        dropped = list(map(source.find, options.drop))
        earlier = find_already(source, options.already, dropped, read_options(options))
        pool = whole.with_target()
        already = earlier[pool.frame.index]
        n_free = int(np.count_nonzero(~already))
        if options.cost:
            k, sizes = options.k, _costs(pool, source.find(options.cost))
        else:
            k = count_rows(options.k, len(already), n_free, "to pick from")
            sizes = np.ones(len(already))

        sampler = make_sampler(options.method, pool, k=k, **_parameters(pool, options))
        with progress("Choosing rows"):
            had = already if already.any() else None
            sampler = fit_sampler(options.method, sampler, pool, had)
        rows = sampler.sample_indices_

        cross = getattr(sampler, "cross", "target")
        table = GroupTable(pool.frame, *pool.groups_and_classes(), cross, sizes)
        spent, on_offer = sizes[rows].sum(), sizes[~already].sum()
        counts = {"already": table.count(already)} if options.already else {}
        counts["uniform"] = table.count(~already) * spent / on_offer
        counts["selected"] = table.count(rows)
        with drafts(list(filter(None, [options.output, options.plot]))) as files:
            added = {weight: sampler.sample_weight_} if weight else {}
            pool.write({options.output: rows}, files, added)
            if options.plot:
                table.plot(counts, options.plot, files[options.plot])

    table.show(counts)
    if weight and already.any():
        say(
            f"note: {weight!r} stands only for the rows outside --already. To score "
            "both sets together, give each earlier row the weight 1."
        )
    if options.cost:
        say(f"The table counts {options.cost}. The rows cost {spent:,.10g} in all.")
    say(f"Wrote {len(rows):,} of {len(earlier):,} rows to {name_of(options.output)}.")


def _costs(pool: FilePool, name: str) -> Any:
    """Return each row's cost, or name the line of one that is not a positive number."""
    costs = pool.frame[name]
    if costs.dtype.kind not in "iuf":
        raise ValueError(f"--cost needs a column of numbers, and {name!r} is not one.")
    if not (is_valid := costs > 0).all():
        raise ValueError(
            f"{pool.source.where(is_valid.idxmin())}: {name!r} is missing or not above "
            f"0 (rows like it: {(~is_valid).sum():,}). Give each row a cost."
        )
    return costs.to_numpy(float)


def _parameters(pool: FilePool, options: Namespace) -> dict[str, Any]:
    """Return the sampler's parameters, with columns spelt as in the file."""
    find = pool.source.find
    return {
        "random_state": options.seed,
        "epsilon": options.epsilon,
        "guide": None if options.guide == "linear" else options.guide,
        "together": options.together and find(options.together),
        "cost": options.cost and find(options.cost),
        "max_per": {find(column): most for column, most in options.max_per} or None,
        "shares": _shares(pool, options.shares) or None,
    }


def _shares(pool: FilePool, typed: Any) -> dict[str, dict[str | None, float]]:
    """Spell the columns and values of ``--shares`` as the file does."""
    shares: dict[str, dict[str | None, float]] = {}
    for column, pairs in typed:
        own = shares.setdefault(name := pool.source.find(column), {})
        labels = list(getattr(pool.frame[name].dtype, "categories", []))
        spellings = {tidy(label): label for label in labels}
        spellings = {"none": None} | spellings | {label: label for label in labels}
        for value, share in pairs:
            label = spellings.get(value, spellings.get(tidy(value), value))
            if label in own:
                raise ValueError(f"--shares gives {name}={value} two shares.")
            own[label] = share
    return shares
