"""``leximax select``: write a subset of a file's rows."""

from argparse import Namespace

import numpy as np

from .already import find_already
from .methods import choose
from .output import check_format, check_outputs, drafts, write_rows, wrote
from .pool import count_rows, open_pool
from .report import Groups, check_plot, plot_groups, show_groups
from .terminal import progress, say


def run(options: Namespace) -> None:
    outputs = [options.output, *filter(None, [options.plot])]
    check_outputs(outputs, [options.file, *options.already])
    check_format(options.output, options.file)
    if options.plot:
        check_plot(options.plot)

    with open_pool(options, features=options.method == "guided") as whole:
        earlier = find_already(whole, options.already, options.drop, options.encoding)
        pool = whole.with_target()
        already = np.flatnonzero(np.isin(pool.places, earlier))
        n_rows, n_free = len(pool.places), len(pool.places) - len(already)
        k = count_rows(options.k, n_rows, n_free, "to pick from")
        cross = "none" if options.method == "quota" else "target"
        groups = Groups(pool.frame, *pool.groups_and_classes(), cross)
        with progress("Choosing rows"):
            rows = choose(
                pool,
                options.method,
                k,
                groups=groups,
                seed=options.seed,
                epsilon=options.epsilon,
                shares=options.shares,
                already=already if len(already) else None,
                together=options.together and pool.name(options.together),
                max_per={pool.name(column): most for column, most in options.max_per},
            )
        had = groups.count(already)
        counts = {"already": had} if options.already else {}
        counts["uniform"] = (groups.count() - had) * len(rows) / n_free
        counts["selected"] = groups.count(rows)
        with drafts(outputs) as files:
            write_rows(pool.table, {options.output: pool.places[rows]}, files)
            if options.plot:
                plot_groups(groups, counts, options.plot, files[options.plot])

    show_groups(groups, counts)
    say(wrote(len(rows), len(whole.places), options.output))
