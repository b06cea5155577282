"""``leximax split``: write training, test and validation sets that mirror the file."""

from argparse import Namespace
from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd

from .. import leximax_train_test_split
from .output import check_outputs, drafts
from .pool import FilePool, open_pool
from .report import GroupTable
from .terminal import name_of, progress, say


def run(options: Namespace) -> None:
    """Read the pool, split it, and write each side and the table of groups."""
    paths = {side: getattr(options, side) for side in ("train", "validation", "test")}
    paths = {side: path for side, path in paths.items() if path}
    check_outputs(list(paths.values()), options.files)
    sizes = {"test_size": options.test_size}
    if options.validation:
        sizes["validation_size"] = options.validation_size or options.test_size

    with open_pool(options) as pool:
        pool, n_rows = _with_missing_as_a_class(pool), len(pool.frame)
        counts = (n if isinstance(n, int) else ceil(n * n_rows) for n in sizes.values())
        if sum(counts) >= n_rows:
            asked = " with ".join(f"--{k.replace('_', '-')} {sizes[k]}" for k in sizes)
            raise ValueError(f"{asked} leaves none of the {n_rows:,} rows to train on.")
        ids = pool.ids(options.together, len(paths))

        columns, y = pool.groups_and_classes()
        table = GroupTable(pool.frame, columns, y)
        with progress("Splitting"):
            sides = leximax_train_test_split(
                np.arange(n_rows),
                **sizes,
                stratify=table.members_with_classes()
                if columns or pool.has_tags
                else y,
                groups=ids,
                random_state=options.seed,
            )
        rows = dict(zip(paths.values(), map(np.sort, sides), strict=True))
        with drafts(list(rows)) as files:
            pool.write(rows, files)

    table.show({side: table.count(rows[path]) for side, path in paths.items()})
    first, *others = (f"{len(own):,} to {name_of(path)}" for path, own in rows.items())
    wrote = ", ".join([first.replace(" ", " rows ", 1), *others[:-1]])
    say(f"Wrote {wrote} and {others[-1]}.")


def _with_missing_as_a_class(pool: FilePool) -> FilePool:
    """Keep the rows that lack a class, since each row must land on one side."""
    if not pool.has_classes or not pool.missing_targets("are split too").any():
        return pool
    classes = pd.Categorical(pool.frame[pool.target].astype(object).fillna("(missing)"))
    return replace(pool, frame=pool.frame.assign(**{str(pool.target): classes}))
