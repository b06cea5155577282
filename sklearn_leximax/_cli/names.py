"""Names and labels, matched however they were typed."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

MOST_LISTED = 60
"""Names in a message, which then fits on a screen."""
NO_LABEL = re.compile(r"|\?|na|#?n/a|nan|null|<na>|\\n")
"""The ways to write a missing value, after `tidy`."""
QUOTES = ("double", "backslash", "none", "escape")
"""The values of ``--quotes``, the commonest first. `formats.dialect` explains them."""
_PADDING = dict.fromkeys(map(ord, "\0\x1a\u200b\ufeff"))


def trim(text: str) -> str:
    """Return ``text`` without the spaces and invisible marks that pad it."""
    return text.translate(_PADDING).strip()


def tidy(text: str | None) -> str:
    """Return ``text`` in lower case, with plain characters and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", trim(text or "")).lower().split())


def name_key(text: str | None) -> str:
    """Return one key for ``Age band``, ``age_band``, ``AgeBand`` and ``# age band``."""
    return re.sub(r"^#|[ _-]+", "", tidy(text))


def matching(name: str, names: Sequence[str]) -> list[str]:
    """Return ``name`` if it is among ``names``, and otherwise its other spellings."""
    if name in names:
        return [name]
    return [other for other in names if name_key(other) == name_key(name)]


def is_within(name: str, others: Sequence[str], fields: Mapping[str, bool]) -> bool:
    """Tell whether a field is one of ``others``, or lies inside a record among them.

    ``fields`` says which names are records: "Sepal.Length" may be a plain column.
    """
    inside = tuple(f"{other}." for other in others if fields[other])
    return name in others or name.startswith(inside)


def suggest(name: str, names: Sequence[str]) -> str:
    """Write the nearest of the real names, and then list them."""
    name_of = {name_key(other): other for other in names}
    nearest = get_close_matches(name_key(name), name_of, n=1)
    hint = f"Did you mean {name_of[nearest[0]]!r}? " if nearest else ""
    return f"{hint}There are: {listed(names)}."


def listed(names: Sequence[str], most: int = MOST_LISTED) -> str:
    """Join the first names with commas, and count the others."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
