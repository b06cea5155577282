r"""How the text of a CSV or TSV file is cut into records and cells.

Writers protect a separator or a line break inside a cell in one of four ways. These are
the values of ``--quotes``, shown here on the cell ``5" disk, blue``:

=============  ======================  ==============================================
``double``     ``"5"" disk, blue"``    RFC 4180, Excel, pandas, R's ``write.csv``
``backslash``  ``"5\" disk, blue"``    Spark, R's ``write.table``
``none``       ``5" disk, blue``       plain TSV and Hive: a quote is like any letter
``escape``     ``5" disk\, blue``      Hive with ``ESCAPED BY``, MySQL, PostgreSQL
=============  ======================  ==============================================

A cell is quoted only if its closing quote stands right before a separator or a line
end. Any other quote is a *stray*, and is kept as text. The standard library's reader
and Arrow's drop such quotes or join rows at them, without a word, so the cells are
found by a regular expression here. Arrow reads the blocks that leave no doubt.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

INSIDE_QUOTES = {"double": r'(?>(?:[^"]+|"")*)', "backslash": r'(?>(?:[^"\\]+|\\.)*)'}
"""``(?>...)`` keeps what it has matched, so that a failed search takes linear time."""
LONGEST_CELL = 2**24
"""Characters after which the search for a closing quote ends, to bound the memory."""


class Record(NamedTuple):
    """The cells on the lines from ``line`` up to ``stop``. A missing one is None.

    A record may be a row of the table, or else its header, a comment or a footer.
    ``strays`` holds the cells that have a stray quote.
    """

    line: int
    stop: int
    text: str
    cells: list[str | None]
    strays: list[str]


class Dialect:
    r"""A separator, a way of quoting, and the unquoted cells that mean "missing".

    Hive and databases write a missing value as ``\N``, and others as an empty cell.
    """

    def __init__(self, separator: str, quotes: str, nulls: Sequence[str] = ()) -> None:
        """Build the regular expressions for a cell, a record and an open quote."""
        self.separator, self.quotes = separator, quotes
        self._nulls = {"", r"\N", *nulls}
        self._has_quotes = quotes in INSIDE_QUOTES
        ends, padding = rf"{separator}\r\n", "" if separator == " " else " *+"
        # Where nothing is quoted, the first pattern is one that never matches.
        opened = f'{padding}"{INSIDE_QUOTES.get(quotes, "(?!)")}'
        quoted = rf'{opened}"{padding}(?=[{ends}])'
        bare = rf"(?>(?:[^{ends}\\]+|\\.?)*)" if quotes == "escape" else f"[^{ends}]*+"
        cell, end = f"(?>{quoted}|{bare})", r"(?:\r\n?|\n|\Z)"
        cells = f"(?!\\Z)(?:{cell}[{separator}])*"
        self._cell = re.compile(rf"(?:({quoted})|({bare}))(?:\r\n|[{ends}])", re.S)
        self._record = re.compile(f"{cells}{cell}{end}", re.S)
        self._unfinished = re.compile(rf"{cells}{opened}\Z", re.S)

    def records(self, first: int, lines: list[str], is_last: bool) -> Iterator[Record]:
        """Yield the records in a block whose first line has the number ``first``.

        Unless the block is the file's last, a record that runs past its end is left
        for the caller to pass again with the next block.
        """
        text, line = "".join(lines), first
        for match in self._record.finditer(text):
            stop, length = line, 0
            while length < len(match[0]):
                stop, length = stop + 1, length + len(lines[stop - first])
            cells, strays = self.split(match[0])
            may_go_on = not is_last and len(text) - match.start() < LONGEST_CELL
            if may_go_on and (
                stop == first + len(lines)  # its line end may be an escaped one
                or (strays and self._unfinished.match(text, match.start()))
            ):
                return
            yield Record(line, stop, match[0], cells, strays)
            line = stop

    def written_cells(self, text: str) -> list[str]:
        """Return a record's cells as they are written, with their quotes."""
        return [quoted or bare for quoted, bare in self._cell.findall(text)]

    def split(self, text: str) -> tuple[list[str | None], list[str]]:
        """Return a record's cells, and those among them that have a stray quote."""
        if '"' not in text and "\\" not in text:  # most records, several times faster
            plain = text.rstrip("\r\n").split(self.separator)
            return [None if cell in self._nulls else cell for cell in plain], []
        found = self._cell.findall(text)
        strays = [bare for _, bare in found if self._has_quotes and '"' in bare]
        return [self._value(quoted, bare) for quoted, bare in found], strays

    def _value(self, quoted: str, bare: str) -> str | None:
        """Return the text that a quoted or a bare cell stands for."""
        if quoted and self.quotes == "double":
            return quoted.strip(" ")[1:-1].replace('""', '"')
        if quoted:  # R leaves other backslashes as they are, and Spark doubles them
            return re.sub(r'\\(["\\])', r"\1", quoted.strip(" ")[1:-1])
        if bare in self._nulls:
            return None
        if self.quotes != "escape":
            return bare
        letters = {"t": "\t", "n": "\n", "r": "\r"}
        return re.sub(r"(?s)\\(.)", lambda one: letters.get(one[1], one[1]), bare)

    def read_regular(
        self, lines: list[str], names: Sequence[str], chosen: Sequence[str]
    ) -> pa.Table | None:
        """Read the chosen columns with Arrow, which is many times faster.

        Returns None unless each line is a full record that Arrow reads as `split` does.
        """
        text, quote = "".join(lines), self._has_quotes and '"'
        if self.quotes in ("backslash", "escape") and "\\" in text:
            return None
        if quote and quote in text:
            ends = rf"{self.separator}\r\n"
            regular = rf'^(?:(?:"(?:[^"\r\n]|"")*"|[^"{ends}]*)[{ends}])*$'
            if not pc.match_substring_regex(text, regular).as_py():
                return None
        try:
            table = csv.read_csv(
                pa.BufferReader(text.encode()),
                csv.ReadOptions(column_names=names, block_size=4 * len(text) + 1),
                csv.ParseOptions(delimiter=self.separator, quote_char=quote),
                csv.ConvertOptions(
                    include_columns=chosen,
                    column_types=dict.fromkeys(chosen, pa.string()),
                    null_values=list(self._nulls),
                    strings_can_be_null=True,
                    quoted_strings_can_be_null=False,
                ),
            )
        except pa.ArrowInvalid:  # a line has too few cells or too many
            return None
        return table if len(table) == len(lines) else None
