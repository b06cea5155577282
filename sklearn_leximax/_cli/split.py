"""``leximax split``: write a training set and a test set that both mirror the file."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from .._model_selection.split import leximax_train_test_split
from .._utils.warn import warn
from .output import check_format, check_outputs, drafts, name_of, write_rows
from .pool import Pool, open_pool
from .report import Groups, members_of, show_groups
from .terminal import progress, say


def run(options: Namespace) -> None:
    outputs = [options.train, options.test]
    check_outputs(outputs, [options.file])
    for path in outputs:
        check_format(path, options.file)

    with open_pool(options) as pool:
        pool, n_rows = _with_gaps_as_a_class(pool), len(pool.places)
        size = options.test_size
        if (size if isinstance(size, int) else np.ceil(size * n_rows)) >= n_rows:
            raise ValueError(
                f"--test-size {size} leaves none of the {n_rows:,} rows to train on."
            )
        ids = pool.frame[pool.name(options.together)] if options.together else None
        if ids is not None and ids.nunique() + ids.isna().sum() < 2:
            raise ValueError(
                f"all rows have one {ids.name!r}, so cannot be split by it."
            )
        columns, y = pool.groups_and_classes()
        with progress("Splitting"):
            sides = leximax_train_test_split(
                np.arange(n_rows),
                test_size=size,
                stratify=members_of(pool.frame, columns, y)[1] if columns else y,
                groups=ids,
                random_state=options.seed,
            )
        train, test = map(np.sort, sides)
        places = {options.train: pool.places[train], options.test: pool.places[test]}
        with drafts(outputs) as files:
            write_rows(pool.table, places, files)

    groups = Groups(pool.frame, columns, y)
    show_groups(groups, {"train": groups.count(train), "test": groups.count(test)})
    say(
        f"Wrote {len(train):,} rows to {name_of(options.train)} and {len(test):,} to "
        f"{name_of(options.test)}."
    )


def _with_gaps_as_a_class(pool: Pool) -> Pool:
    """Keep the rows that lack a target: each row must land on one side."""
    if not pool.has_classes or not (gaps := pool.frame[pool.target].isna()).any():
        return pool
    warn(
        f"rows without {pool.target!r} are split too: {gaps.sum():,}, the first at "
        f"{pool.table.where(pool.places[gaps.argmax()])}."
    )
    frame = pool.frame.copy()
    frame[pool.target] = pd.Categorical(
        frame[pool.target].astype(object).mask(gaps, "(missing)")
    )
    return replace(pool, frame=frame)
