"""The columns that a command needs, read into memory, and the groups they make."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from .._steps.groups.diagnose import MAX_CLASSES, MAX_LABELS
from .._utils.typing import Ints
from .._utils.warn import warn
from .cells import Cells
from .formats import Table, as_text, open_table
from .names import name_key
from .terminal import progress


@dataclass(frozen=True)
class Pool:
    """Row ``i`` of ``frame`` is at ``places[i]`` of ``table``.

    All names are spelt as in the file. The target and the ids are in ``frame`` too.
    """

    table: Table
    frame: pd.DataFrame
    places: Ints
    groups: list[str]
    target: str | None

    @property
    def has_classes(self) -> bool:
        return self.target is not None and self.frame[self.target].dtype == "category"

    def name(self, typed: str) -> str:
        """Return the file's own spelling of a column that the user named."""
        return self.table.names[self.table.find(typed)]

    def groups_and_classes(self) -> tuple[list[str], Any]:
        """Return the group columns and y. A target of quantities is one more column."""
        if self.has_classes:
            return self.groups, self.frame[self.target]
        return [*self.groups, *filter(None, [self.target])], None

    def features_and_target(self) -> tuple[Any, Any]:
        """Return what a model learns from."""
        X, y = self.frame.drop(columns=self.target), self.frame[self.target]
        if X.empty:
            raise ValueError(f"there is no column to predict {self.target!r} from.")
        if y.nunique() < 2:
            raise ValueError(
                f"{self.target!r} needs two or more values to be a target."
            )
        if y.dtype.kind == "M":
            warn(f"{self.target!r} holds dates, so errors are in days.")
            y = (y - y.min()) / pd.Timedelta(days=1)
        return X, y

    def take(self, rows: Ints) -> Self:
        return replace(self, frame=self.frame.iloc[rows], places=self.places[rows])

    def with_target(self) -> Self:
        """Leave out the rows that lack a target, and say so."""
        if self.target is None:
            return self
        missing = self.frame[self.target].isna().to_numpy()
        if missing.all():
            raise ValueError(f"no row of {self.table.name} has a {self.target!r}.")
        if not missing.any():
            return self
        warn(
            f"rows without {self.target!r} are left out: {missing.sum():,}, the first "
            f"at {self.table.where(self.places[missing][0])}."
        )
        return self.take(np.flatnonzero(~missing))


@contextmanager
def open_pool(options: Namespace, *, features: bool = False) -> Iterator[Pool]:
    """Read the columns that the options name and, for a model, all the others."""
    typed = [
        options.groups,
        [column for column, _ in options.shares],
        [options.target],
        [options.together, *(column for column, _ in options.max_per)],
        options.labels,
        options.drop,
    ]
    wanted = list(filter(None, chain(*typed)))
    with open_table(options.file, wanted, options.encoding) as table:
        groups, shared, targets, ids, labels, dropped = (
            [table.names[table.find(name)] for name in names if name] for names in typed
        )
        grouped = list(dict.fromkeys(groups + shared + targets))
        for name in set(grouped).intersection(ids + dropped):
            flag = "--drop" if name in dropped else "--together or --max-per"
            raise ValueError(
                f"{name!r} is the target or makes groups, so not for {flag}."
            )
        names = {*grouped, *ids}
        if features:  # one without a name holds the row numbers of pandas or R
            names |= set(filter(_is_named, table.names)).difference(dropped)
        # Sorted, so that the order of the file's columns changes no result.
        places, columns = _read_columns(table, sorted(sorted(names), key=name_key))

        parsed = {}
        for name, column in columns.items():
            if pa.types.is_nested(column.type):
                if name in grouped + ids:
                    raise ValueError(f"{name!r} holds lists or records, not labels.")
                warn(f"{name!r} holds lists or records, which the model leaves out.")
            elif name in labels:
                parsed[name] = Cells(table, name, column, places).as_written()
            elif name in ids:
                parsed[name] = Cells(table, name, column, places).as_ids()
            elif pa.types.is_dictionary(column.type):
                cells = Cells(table, name, column, places)
                parsed[name] = cells.parse(options.decimal, options.date_order)
            else:
                parsed[name] = _quantities(column)
        frame = pd.DataFrame(parsed, copy=False)
        for name in grouped:
            if name not in labels:
                frame[name] = _for_groups(frame[name], name in shared, name in targets)
        groups = [name for name in grouped if name not in targets]
        yield Pool(table, frame, places, groups, next(iter(targets), None))


def count_rows(k: int | float, n_rows: int, n_free: int, which: str) -> int:
    """Return the rows that ``-k`` asks for, as a number or a share of ``n_rows``."""
    count = k if isinstance(k, int) else max(round(k * n_rows), 1)
    if count > n_free:
        raise ValueError(f"-k {k} is more than the {n_free:,} rows {which}.")
    return count


def _is_named(name: str) -> bool:
    return bool(name) and not name.startswith(("Unnamed: ", "__index_level_"))


def _read_columns(table: Table, names: list[str]) -> tuple[Ints, dict[str, Any]]:
    """Return each row's place, and the columns. Text that repeats is stored once."""
    places, parts = [], []
    with progress(f"Reading {table.name}", table.share_read):
        for block in table.blocks(list(map(table.find, names))):
            places.append(block.places)
            parts.append(list(map(_compact, block.columns)))
    if not sum(map(len, places)):
        raise ValueError(f"{table.name} has no rows below its header.")
    columns = map(pa.chunked_array, zip(*parts, strict=True))
    return np.concatenate(places), dict(zip(names, columns, strict=True))


def _compact(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    is_quantity = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    is_quantity |= pa.types.is_decimal(kind) or pa.types.is_timestamp(kind)
    if is_quantity or pa.types.is_date(kind) or pa.types.is_nested(kind):
        return column
    coded = as_text(column).dictionary_encode()
    return coded.cast(pa.dictionary(pa.int32(), pa.large_string()))


def _quantities(column: pa.ChunkedArray) -> Any:
    if pa.types.is_temporal(column.type):
        return column.cast(pa.timestamp("us"), safe=False).to_numpy()
    if pa.types.is_integer(column.type) and not column.null_count:
        return column.to_numpy()
    numbers = column.cast(pa.float64(), safe=False).to_numpy()
    return np.where(np.isinf(numbers), np.nan, numbers)


def _for_groups(column: Any, has_shares: bool, is_target: bool) -> Any:
    """Turn a few distinct numbers or dates into labels, and refuse free text."""
    name, values = column.name, column.dropna().unique()
    if column.dtype == "category":
        if len(values) > max(column.count() / 2, MAX_LABELS):
            raise ValueError(
                f"{name!r} has {len(values):,} distinct labels in {len(column):,} "
                "rows, as an identifier has. If each is a group, name it in --labels."
            )
        return column
    if has_shares or len(values) <= MAX_LABELS:
        labels = column.astype("category").cat
        return labels.rename_categories(
            labels.categories.astype(str).str.removesuffix(".0")
        )
    is_few = len(values) <= MAX_CLASSES and column.dtype.kind != "M"
    if is_target and is_few and not (values % 1).any():
        warn(
            f"{name!r} has {len(values)} distinct whole numbers, and is read as a "
            "quantity. If they are classes, name it in --labels."
        )
    return column
