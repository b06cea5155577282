"""Find the rows of an earlier output in the input that they came from.

Rows are compared on the columns that both have, so the earlier file may have gained a
column of labels since, or have another order. It may have another format too, so cells
are compared by what they mean: 1.50 in a CSV file is the float 1.5 in Parquet.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress
from operator import ne
from typing import Any

import numpy as np

from .._data.tables import take_rows
from .._utils.typing import Mask
from .formats import InputFiles, ReadOptions, format_of, is_copy, open_files
from .formats.values import DECIMAL, INTEGER, as_text
from .names import NO_LABEL, is_within, listed, matching
from .terminal import progress


def find_already(
    source: InputFiles, paths: Sequence[str], dropped: list[str], options: ReadOptions
) -> Mask:
    """Mark the rows that these files hold, ignoring the ``dropped`` columns."""
    taken = np.zeros(source.starts[-1], dtype=bool)
    # A column without a name has row numbers, which change when a file is saved again.
    ignored = dropped + [name for name, own in source.header.items() if not own]
    names = [one for one in source.fields if not is_within(one, ignored, source.fields)]
    for path in paths:
        with open_files([path], _options_for(path, source, options)) as earlier:
            # Each shared field under its two spellings. A record counts by its fields.
            shared = {
                name: other
                for name in names
                for other in matching(name, list(earlier.fields))[:1]
                if not (source.fields[name] and earlier.fields[other])
                and not any(is_within(one, [name], source.fields) for one in dropped)
            }
            if not shared:
                raise ValueError(f"{earlier.name} has no column of {source.name}.")
            with progress(f"Finding the rows of {earlier.name}", source.share_read):
                taken[_find_rows(earlier, source, shared, taken)] = True
    return taken


def _options_for(path: str, source: InputFiles, options: ReadOptions) -> ReadOptions:
    """Say how to read an earlier output.

    A copy of the input's lines is quoted as the input is, and may have its missing
    header. Any other text that the command wrote has a header and doubled quotes, and
    keeps the input's encoding only from CSV to CSV.
    """
    plain = ReadOptions(list(source.fields), True, options.encoding, quotes="double")
    if not is_copy(source, path):
        is_utf8 = "jsonl" in (source.format, format_of(path))
        return plain._replace(encoding=None) if is_utf8 else plain
    quotes = source.files[0].dialects[0].quotes if source.separator else None
    return plain._replace(quotes=quotes, header=options.header)


def _find_rows(
    earlier: InputFiles, source: InputFiles, shared: dict[str, str], taken: Mask
) -> list[int]:
    """Return the rows of ``source`` that are in ``earlier``.

    ``shared`` maps each column to compare to its name in ``earlier``. Only the earlier
    rows are held in memory, and the source is read past them a block at a time.
    """
    wanted = [
        row
        for block in earlier.read(list(shared.values()))
        for row in zip(*(_meanings(block[one]) for one in shared.values()), strict=True)
    ]
    values = {name: {row[at] for row in wanted} for at, name in enumerate(shared)}
    matches, start = defaultdict(list), 0
    for block in source.read(list(shared)):
        # Most rows are ruled out by one column, so the most varied one comes first.
        rows = np.arange(len(block))
        for name in sorted(values, key=lambda name: -len(values[name])):
            cells = take_rows(block[name], rows)
            rows = rows[_meanings(cells, values[name].__contains__).astype(bool)]
        columns = map(_meanings, take_rows(block, rows))
        for row, cells in zip(rows, zip(*columns, strict=True), strict=True):
            matches[cells].append(start + row)
        start += len(block)

    if lost := [at for at, row in enumerate(wanted) if row not in matches]:
        raise ValueError(
            f"{earlier.where(lost[0])} is not a row of {source.name} (rows like it: "
            f"{len(lost):,}). {_nearest(source, list(shared), wanted[lost[0]])} Name "
            "any column that has changed in --drop."
        )
    # Of equal rows, as many count as the earlier file holds, those not yet taken first.
    return [
        int(row)
        for cells, count in Counter(wanted).items()
        for row in sorted(matches[cells], key=taken.__getitem__)[:count]
    ]


def _nearest(source: InputFiles, names: list[str], meanings: Sequence[Any]) -> str:
    """Say which row of ``source`` is most like a lost one, and where they differ."""
    row, start, fewest = 0, 0, names
    for block in filter(len, source.read(names)):
        pairs = zip(block.columns, meanings, strict=True)
        differs = np.array([_meanings(c, partial(ne, own)) for c, own in pairs], bool)
        at = differs.sum(axis=0).argmin()
        if differs[:, at].sum() < len(fewest):
            row, fewest = start + at, list(compress(names, differs[:, at]))
        if len(fewest) == 1:  # no row can be nearer
            break
        start += len(block)
    columns = listed(list(map(repr, fewest)), most=5)
    return f"The nearest ({source.where(row)}) differs in {columns}."


def _meanings(column: Any, then: Callable[[Any], Any] = lambda one: one) -> Any:
    """Return an array of each cell's `_meaning`, passed through ``then``.

    Both are called once for each distinct cell, since most columns repeat their values.
    """
    texts = as_text(column, strict=False).fill_null("")
    coded = texts.combine_chunks().dictionary_encode()
    distinct = (then(_meaning(text)) for text in coded.dictionary.to_pylist())
    return np.fromiter(distinct, object)[coded.indices.to_numpy()]


def _meaning(value: Any) -> Any:
    """Return a hashable key that is equal for one value in all the formats.

    Numbers are compared as numbers, and JSON by its content. Every spelling of a
    missing value becomes the empty string.
    """
    if isinstance(value, list):
        return tuple(map(_meaning, value))
    if isinstance(value, dict):  # a key that is left out is the same as a null
        fields = ((key, _meaning(one)) for key, one in value.items())
        return frozenset(pair for pair in fields if pair[1] != "") or ""
    text = "" if value is None else str(value).strip()
    if text.isdecimal() and text.isascii() and text[0] != "0" and len(text) < 20:
        return int(text)  # as below, but ids are the commonest cells to get here
    with suppress(ValueError, RecursionError):
        if text.startswith(("[", "{")):
            return _meaning(json.loads(text))
        if NO_LABEL.fullmatch(text.lower()):
            return ""
        if re.match(INTEGER, text):
            return int(text)
        if re.match(DECIMAL, text):
            return float(text)
    if text.lower() in ("true", "false"):
        return text.lower()
    return re.sub(r"(?<=:\d\d)\.0+\b", "", text)  # a time with no fraction of a second
