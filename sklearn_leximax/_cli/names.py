"""Names and labels, however they were typed."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from functools import lru_cache

MOST_LISTED = 60
NO_LABEL = re.compile(r"|\?|na|#?n/a|nan|null|<na>")
_PADDING = dict.fromkeys(map(ord, "\0\x1a\u200b\ufeff"))


def trim(text: str) -> str:
    """Return ``text`` without the spaces and invisible marks that pad it."""
    return text.translate(_PADDING).strip()


def tidy(text: str) -> str:
    """Return ``text`` in lower case, with plain characters and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", trim(text)).lower().split())


@lru_cache(maxsize=4096)  # the search for the header asks for each name many times
def name_key(text: str) -> str:
    """Return one key for ``Age band``, ``age_band`` and ``AgeBand``."""
    return re.sub(r"[ _-]+", "", tidy(text))


def matching(name: str, names: Sequence[str]) -> list[int]:
    """Return where ``name`` is, spelt just so or else in any way."""
    key = name_key(name)
    exact = [at for at, other in enumerate(names) if other == name]
    return exact or [at for at, other in enumerate(names) if name_key(other) == key]


def suggest(name: str, names: Sequence[str]) -> str:
    """Write the nearest of the real names, and then list them."""
    name_of = {name_key(other): other for other in names if other}
    nearest = get_close_matches(name_key(name), name_of, n=1)
    hint = f"Did you mean {name_of[nearest[0]]!r}? " if nearest else ""
    return f"{hint}There are: {listed([other for other in names if other])}."


def listed(names: Sequence[str], most: int = MOST_LISTED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
