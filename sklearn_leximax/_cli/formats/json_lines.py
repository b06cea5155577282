"""JSON Lines: an object on each line, whose keys are the columns."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..._data.fields import take_field
from ..._utils.typing import Ints
from ..names import trim
from .base import ReadOptions
from .text import TextFile
from .values import from_json


class JsonLinesFile(TextFile):
    """Any line may lack a key or bring a new one, and a key's type may vary.

    So finding ``fields`` takes a pass of its own. That ends early if only the wanted
    ones will be read, as soon as they have all been seen. After `read`, ``keys``
    has the outer keys of all lines, which become the columns of another format.
    """

    format = layout = "jsonl"

    def __init__(self, name: str, path: str, options: ReadOptions) -> None:
        super().__init__(name, path, options)
        self.fields = {}
        self.keys: dict[str, Any] = {}
        for objects in self._objects():
            for one in objects.values():
                self._learn_fields(one, "")
            if not options.all_columns and self.fields.keys() >= set(options.wanted):
                break

    def read(self, names: Sequence[str]) -> Iterator[pa.Table]:
        """Yield these fields, each block with the types that its own values have."""
        lines = []
        for objects in self._objects():
            lines.append(np.fromiter(objects, np.intp))
            for one in objects.values():
                self.keys |= one
            rows = np.fromiter(objects.values(), object)
            yield pa.table({name: _column(rows, name) for name in names})
        self.spans = np.concatenate(lines)[:, None] + [0, 1]

    def extended(self, text: str, name: str, cell: str) -> str:
        """Put the new key before the closing brace, and leave the rest as it is."""
        start, _, end = text.rpartition("}")
        comma = ", " if ":" in start else ""
        return f"{start}{comma}{json.dumps(name)}: {cell}}}{end}"

    def take(self, rows: Ints) -> Iterator[dict[str, Any]]:
        """Yield the objects of these sorted rows."""
        return map(json.loads, self.copy(rows))

    def _learn_fields(self, found: dict[str, Any], prefix: str) -> None:
        """Add an object's keys to ``fields``, and those of the objects inside it."""
        for key, value in found.items():
            if isinstance(value, dict):
                self.fields[prefix + key] = True
                self._learn_fields(value, f"{prefix}{key}.")
            else:
                self.fields.setdefault(prefix + key, False)

    def _objects(self) -> Iterator[dict[int, dict[str, Any]]]:
        """Yield blocks of objects, each under the number of its line."""
        for first, lines, _ in self.blocks():
            yield {
                number: self._parse(line, number)
                for number, line in enumerate(lines, first)
                if (line[0] == "{" or trim(line))
                and number not in self.options.skip_lines
                and line[0] not in self.options.skip_lines
            }

    def _parse(self, line: str, number: int) -> dict[str, Any]:
        """Return the object on a line, or say why there is none."""
        try:
            if isinstance(found := json.loads(line), dict):
                return found
            cause = "this is not an object"
        except json.JSONDecodeError as error:
            cause = f"this is not JSON ({error.msg}, character {error.pos + 1})"
        except (ValueError, RecursionError):
            cause = "a number is too long to read, or the nesting too deep"
        raise ValueError(
            f"{self.at_line(number)}: {cause}. JSON Lines has one whole {{...}} on "
            "each line, with no commas or brackets between them. To leave the line "
            f"out, pass --skip-lines {number}."
        )


def _column(rows: Any, name: str) -> pa.Array:
    """Return a key's value, or a nested field's, for each object."""
    values = take_field(rows, 0, name) if "." in name else [r.get(name) for r in rows]
    return from_json(list(values))
