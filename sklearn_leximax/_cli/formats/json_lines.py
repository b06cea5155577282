"""JSON Lines: an object on each line, whose keys are the columns."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from ..._utils.typing import Ints
from ..names import matching, trim
from .base import Block, Table, value_as_text
from .text import TextFile


class JsonLines(Table):
    """An object may lack any key, so `names` grows as lines are read."""

    def __init__(self, text: TextFile, wanted: Sequence[str]) -> None:
        super().__init__(text.name, text.file)
        self._text, self.names = text, []
        for _ in self._records():
            if all(matching(name, self.names) for name in wanted):
                break
        if not self.names:
            raise ValueError(f"{self.name} is empty.")

    def is_in(self, format: str) -> bool:
        return format == "jsonl"

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        keys = [self.names[at] for at in columns]
        for records in self._records():
            cells = [[record.get(key) for record in records.values()] for key in keys]
            yield Block(np.fromiter(records, np.intp), list(map(_as_text, cells)))

    def copy(self, places: Ints, output: BinaryIO) -> None:
        self._text.copy(places, output)

    def take(self, places: Ints) -> pa.Table:
        wanted = set(places.tolist())
        rows = [block[at] for block in self._records() for at in block if at in wanted]
        columns = [_typed([row.get(key) for row in rows]) for key in self.names]
        return pa.table(columns, self.names)

    def _records(self) -> Iterator[dict[int, dict[str, Any]]]:
        """Yield blocks of objects, by their lines."""
        keys = dict.fromkeys(self.names)
        for lines in self._text.blocks():
            records = {}
            for place, line in zip(lines.numbers, lines.texts(), strict=True):
                if line.startswith("{") or trim(line):
                    records[place] = record = self._parse(line, place)
                    keys.update(record)
            self.names = list(keys)
            yield records

    def _parse(self, line: str, place: int) -> dict[str, Any]:
        try:
            if isinstance(record := json.loads(line), dict):
                return record
            cause = "this is not an object"
        except json.JSONDecodeError as error:
            cause = f"this is not JSON ({error.msg}, character {error.pos + 1})"
        raise ValueError(
            f"{self.where(place)}: {cause}. JSON Lines has one whole {{...}} on each "
            "line, with no commas or brackets between them."
        )


def _as_text(values: list[Any]) -> pa.Array:
    # An escape such as \ud83d, half of an emoji that was cut off, is not Unicode.
    texts = [value_as_text(one).encode(errors="backslashreplace") for one in values]
    return pa.array(texts, pa.string())


def _typed(values: list[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):  # no one type holds them
        return _as_text(values)
