"""The columns that a command needs, read into memory as a pandas frame."""

import re
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, filterfalse, islice
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._steps.groups.diagnose import MAX_CLASSES, MAX_LABELS
from .._utils.typing import Ints
from .._utils.warn import warn
from .cells import TextColumn
from .formats import InputFiles, ReadOptions, open_files, write_rows
from .formats.values import NoTextError, as_python, as_text, from_json
from .names import NO_LABEL, is_within, listed, name_key, tidy
from .terminal import progress

NO_FEATURE = re.compile("$|Unnamed: |__index_level_")
"""The names that pandas and R give a column of row numbers."""
VECTOR = re.compile(r"\[[-\d, ]+[.e][-+\d.e, ]+\]")
"""A list of floats, as text. A list of integers is more likely tokens or tags."""


@dataclass(frozen=True)
class FilePool:
    """The rows to pick from.

    ``frame`` has the group columns, the target, the columns that rules name and any
    features, all spelt as in the file. Its index is each row's number in ``source``.
    Labels are categorical, and lists are Arrow lists. ``labels`` names the columns
    that are taken just as they are written, and ``vectors`` any that are an embedding.
    """

    source: InputFiles
    frame: pd.DataFrame
    groups: list[str]
    target: str | None
    labels: list[str]
    vectors: list[str]

    @property
    def has_classes(self) -> bool:
        """Whether the target has one label for each row."""
        return self.target is not None and self.frame[self.target].dtype == "category"

    @property
    def has_tags(self) -> bool:
        """Whether the target has a list of labels for each row."""
        return self.target is not None and _is_list(self.frame[self.target])

    def groups_and_classes(self) -> tuple[list[str], Any]:
        """Return the group columns and y. A target of quantities is one more column."""
        if self.has_classes or self.has_tags:
            return self.groups, self.frame[self.target]
        return [*self.groups, *filter(None, [self.target])], None

    def features_and_target(self) -> tuple[Any, Any]:
        """Return the X and the y that a model learns from."""
        X, y = self.frame.drop(columns=self.target), self.frame[self.target]
        if X.empty:
            raise ValueError(f"there is no column to predict {self.target!r} from.")
        if self.has_classes and y.nunique() < 2:
            raise ValueError(f"the target {self.target!r} needs two or more values.")
        if y.dtype.kind in "Mm":
            warn(f"{self.target!r} holds dates or durations, so errors are in days.")
            y = (y - y.min()) / pd.Timedelta(days=1)
        return X, y

    def ids(self, together: str | None, n_sides: int) -> Any:
        """Return any ``--together`` column, if it has a unit for each side."""
        ids = self.frame[self.source.find(together)] if together else None
        if ids is not None and ids.nunique() + ids.isna().sum() < n_sides:
            raise ValueError(f"{ids.name!r} has too few values to split the rows by.")
        return ids

    def with_target(self) -> Self:
        """Leave out the rows that lack a target, and say so."""
        if not (missing := self.missing_targets("are left out")).any():
            return self
        if missing.all():
            raise ValueError(f"no row of {self.source.name} has a {self.target!r}.")
        return replace(self, frame=self.frame[~missing])

    def missing_targets(self, outcome: str) -> Any:
        """Mark the rows that lack a target, with a note of what happens to them."""
        missing = self.frame[list(filter(None, [self.target]))].isna().any(axis=1)
        if missing.any():
            warn(
                f"rows without {self.target!r} {outcome}: {missing.sum():,}, the first "
                f"at {self.source.where(missing.idxmax())}."
            )
        return missing

    def check_vectors(self) -> None:
        """Name the first row whose vector is missing, empty or not finite."""
        for name in (name for name in self.vectors if _is_list(self.frame[name])):
            lists = pa.array(self.frame[name])
            broken = np.flatnonzero(
                pc.list_value_length(lists).fill_null(0).to_numpy() == 0
            )
            if not len(broken) and pa.types.is_floating(lists.type.value_type):
                is_bad = pc.invert(pc.is_finite(pc.list_flatten(lists))).fill_null(True)
                if pc.any(is_bad).as_py():
                    broken = pc.list_parent_indices(lists).filter(is_bad).to_numpy()
            if len(broken):
                raise ValueError(
                    f"{self.source.where(self.frame.index[broken[0]])}: the vector in "
                    f"{name!r} is missing, or holds NaN or infinity (rows like it: "
                    f"{len(np.unique(broken)):,}). Embed or remove those rows."
                )

    def write(self, outputs: Mapping[str, Ints], files: Any, added: Any = None) -> None:
        """Write the rows at each path's sorted positions in ``frame``, to its file."""
        rows = {path: self.frame.index[own].to_numpy() for path, own in outputs.items()}
        write_rows(self.source, rows, files, self.labels, added or {})


def read_options(options: Namespace, *wanted: str) -> ReadOptions:
    """Return the options that say how to read a file, for the ``wanted`` columns."""
    given = {name: getattr(options, name) for name in ReadOptions._fields[2:]}
    return ReadOptions(wanted, **given)


@contextmanager
def open_pool(options: Namespace, features: str | None = None) -> Iterator[FilePool]:
    """Read the columns that the options name, and a `MethodEntry`'s ``features``.

    The files can be read again, to copy rows from them, until the context ends.
    """
    typed = [
        options.groups,
        [column for column, _ in options.shares],
        [options.target],
        [options.together, *(column for column, _ in options.max_per)],
        [options.cost],
        options.labels + _columns_with_share_of_na(options.shares),
        options.drop,
    ]
    reading = read_options(options, *filter(None, chain(*typed)))
    reading = reading._replace(all_columns=bool(features or options.already))
    with open_files(options.files, reading) as source:
        groups, shared, targets, ids, costs, labels, dropped = (
            [source.find(name) for name in names if name] for names in typed
        )
        grouped = list(dict.fromkeys(groups + shared + targets))
        for name in set(grouped).intersection(ids + costs + dropped):
            flag = "--drop" if name in dropped else "--together, --max-per or --cost"
            raise ValueError(
                f"{name!r} is the target or makes groups, so not for {flag}."
            )
        named = [*grouped, *ids, *costs]
        for name in filter(source.fields.get, named):
            inside = (one for one in source.fields if one.startswith(f"{name}."))
            inner = next(filterfalse(source.fields.get, inside), f"{name}.field")
            raise ValueError(f"{name!r} holds records. Name a field, such as {inner}.")
        # A column that is read whole would give away any such field inside it.
        hidden = [source.inside.get(name, name) for name in targets + ids + dropped]
        others = _feature_names(source, dropped + hidden) if features else []
        is_distances = features == "distances" and others
        vectors = _vector_names(source, others) if is_distances else []
        others = vectors or others
        if not (named or others):
            raise ValueError(f"no column of {source.name} is left to compare rows by.")
        # Sorted, so that the order of the file's columns changes no result.
        names = sorted(sorted({*named, *others}), key=name_key)

        # Ids and --labels stay as written. Other text may be numbers, dates or lists.
        frame = {}
        for name, column in _read_columns(source, names, named).items():
            if name in labels or name in ids:
                cells = TextColumn(source, name, column)
                frame[name] = cells.as_written() if name in labels else cells.as_ids()
            elif pa.types.is_dictionary(column.type):
                frame[name] = TextColumn(source, name, column).parse(options)
            else:
                frame[name] = _as_array(column)
            frame[name] = pd.Series(frame[name], name=name, copy=False)
            if name in grouped and name not in labels and not _is_list(frame[name]):
                frame[name] = _for_groups(frame[name], name in shared, name in targets)
        groups = [name for name in grouped if name not in targets]
        target = next(iter(targets), None)
        columns = pd.DataFrame(frame, copy=False)
        yield FilePool(source, columns, groups, target, labels, vectors)


def count_rows(k: int | float, n_rows: int, n_free: int, which: str) -> int:
    """Return the rows that ``-k`` asks for, as a number or a share of ``n_rows``."""
    count = k if isinstance(k, int) else max(round(k * n_rows), 1)
    if count > n_free:
        raise ValueError(f"-k {k} is more than the {n_free:,} rows {which}.")
    return count


def _columns_with_share_of_na(shares: Any) -> list[str]:
    """Name the columns in which ``--shares`` lists a value such as NA.

    There it is a label, such as North America, since missing values go by None.
    """
    return [
        column
        for column, pairs in shares
        if any(NO_LABEL.fullmatch(tidy(value)) for value, _ in pairs)
    ]


def _feature_names(source: InputFiles, dropped: list[str]) -> list[str]:
    """Name the columns and nested fields to learn from. Row numbers are left out."""
    return [
        name
        for name, is_record in source.fields.items()
        if not (is_record or is_within(name, dropped, source.fields))
        and not NO_FEATURE.match(source.header.get(name, name))
    ]


def _vector_names(source: InputFiles, names: list[str]) -> list[str]:
    """Name the columns whose first value is a list of floats, and say so."""
    blocks = islice(filter(len, source.read(names)), 1)
    vectors = [
        name
        for block in blocks
        for name in names
        for first in as_text(block[name][:100], strict=False).drop_null()[:1]
        if VECTOR.fullmatch(first.as_py())
    ]
    if vectors:
        warn(f"rows are compared by the vectors in {listed(vectors)} alone.")
    return vectors


def _read_columns(source: InputFiles, names: list[str], named: list[str]) -> Any:
    """Return a dict of whole Arrow columns, in which text that repeats is stored once.

    A column of images or other bytes is left out, unless the user ``named`` it.
    """
    chunks: dict[str, list[pa.Table]] = {name: [] for name in names}
    with progress(f"Reading {source.name}", source.share_read):
        for block in source.read(names):
            for name in list(chunks):
                try:
                    column = _compact(block[name], strict=name not in named)
                    chunks[name].append(pa.table({name: column}))
                except NoTextError as error:
                    warn(f"{name!r} holds {error}, and is not used as a feature.")
                    del chunks[name]
    if not source.starts[-1]:
        below = " below its header" if source.separator else ""
        raise ValueError(f"{source.name} has no rows{below}.")
    return {name: _joined(own) for name, own in chunks.items()}


def _compact(column: Any, strict: bool = False) -> Any:
    """Return a block of a column in the form in which it is kept in memory.

    Numbers, dates and flat lists keep their type. All else becomes dictionary-encoded
    text, which stores each distinct value once. ``strict`` is as for `as_text`.
    """
    kind, types = column.type, pa.types
    if isinstance(kind, pa.FixedShapeTensorType):  # one way to store an embedding
        return column.cast(kind.storage_type)
    is_list = hasattr(kind, "value_field") and not types.is_nested(kind.value_type)
    if is_list and kind.value_type in (pa.string_view(), pa.binary_view()):
        return from_json(as_python(column, strict))  # pandas cannot take rows of these
    is_number = types.is_integer(kind) or types.is_floating(kind)
    is_time = types.is_temporal(kind) and not types.is_time(kind)
    if is_list or is_number or is_time or types.is_decimal(kind) or types.is_null(kind):
        return column
    coded = as_text(column, strict).fill_null("").dictionary_encode()
    return coded.cast(pa.dictionary(pa.int32(), pa.large_string()))


def _joined(blocks: list[pa.Table]) -> pa.ChunkedArray:
    """Join the blocks of one column, as text if no other type holds them all."""
    try:
        return pa.concat_tables(blocks, promote_options="permissive")[0]
    except pa.ArrowException:
        texts = [_compact(as_text(block[0])) for block in blocks]
        return pa.chunked_array([chunk for text in texts for chunk in text.chunks])


def _is_list(column: pd.Series) -> bool:
    """Tell a column of tags or vectors. No other column is left in Arrow."""
    return isinstance(column.dtype, pd.ArrowDtype)


def _as_array(column: pa.ChunkedArray) -> Any:
    """Return quantities for NumPy, with infinity as missing, and lists for pandas."""
    if pa.types.is_nested(column.type):
        return pd.arrays.ArrowExtensionArray(column)
    if pa.types.is_duration(column.type):
        return column.to_numpy()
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
                "rows, as an identifier has. If each is a group, name it in --labels. "
                "To keep each one's rows together, name it in --together instead."
            )
        return column
    if has_shares or len(values) <= MAX_LABELS:
        labels = column.astype("category").cat
        return labels.rename_categories(
            labels.categories.astype(str).str.removesuffix(".0")
        )
    is_few = len(values) <= MAX_CLASSES and column.dtype.kind not in "Mm"
    if is_target and is_few and not (values % 1).any():
        warn(
            f"{name!r} has {len(values)} distinct integers, and is read as a quantity. "
            "If they are classes, name it in --labels."
        )
    return column
