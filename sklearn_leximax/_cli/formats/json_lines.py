"""JSON Lines: an object on each line, whose keys are the columns."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..._utils.typing import Ints
from ..names import trim
from .base import ReadOptions
from .text import TextFile
from .values import from_json


class JsonLinesFile(TextFile):
    """Any line may lack a key or bring a new one, and a key's type may vary.

    So finding ``fields`` takes a pass of its own. That ends early if only the wanted
    ones will be read, as soon as they have all been seen.
    """

    format = layout = "jsonl"

    def __init__(self, name: str, path: str, options: ReadOptions) -> None:
        super().__init__(name, path, options)
        self.fields = {}
        for objects in self._objects():
            for one in objects.values():
                for key, value in _with_nested(one).items():
                    self.fields[key] = self.fields.get(key) or isinstance(value, dict)
            if not options.all_columns and self.fields.keys() >= set(options.wanted):
                break

    def read(self, names: Sequence[str]) -> Iterator[pa.Table]:
        lines = []
        for objects in self._objects():
            lines.append(np.fromiter(objects, np.intp))
            rows = list(objects.values())
            if any("." in name for name in names):
                rows = list(map(_with_nested, rows))
            yield pa.table({n: from_json([row.get(n) for row in rows]) for n in names})
        self.spans = np.concatenate(lines)[:, None] + [0, 1]

    def copy(self, rows: Ints, added: dict[str, list[str]]) -> Iterator[str]:
        keys, texts = list(map(json.dumps, added)), self.texts(self.spans[rows])
        for text, *cells in zip(texts, *added.values(), strict=True):
            for key, cell in zip(keys, cells, strict=True):
                start, _, end = text.rpartition("}")
                text = f"{start}{', ' * (':' in start)}{key}: {cell}}}{end}"
            yield text

    def take(self, rows: Ints) -> Iterator[dict[str, Any]]:
        """Yield the objects of these sorted rows."""
        return map(json.loads, self.texts(self.spans[rows]))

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


def _with_nested(fields: dict[str, Any]) -> dict[str, Any]:
    """Add the fields of inner objects, as "meta.source". A real key wins."""
    nested = {
        f"{key}.{inner}": value
        for key, one in fields.items()
        if isinstance(one, dict)
        for inner, value in _with_nested(one).items()
    }
    return fields | nested | fields if nested else fields
