"""Labels, tags and free text as sparse columns, one for each token.

All three are sets of tokens: a label is one token, a list of tags is several, and a
text has its words. A token that only one training row holds, such as an identifier,
says nothing about any other row. It gets no column, exactly like a token that is first
seen in ``transform``, so that training rows and new rows are encoded alike.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from ..._utils.typing import Matrix
from ..columns import Column

_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
"""Thai, Japanese and Chinese put no spaces between words: each character is a token."""

_WORD = re.compile(rf"[{_UNSPACED}]|[^\W{_UNSPACED}]+")
_PHRASE = re.compile(rf"\S\s+\S|[{_UNSPACED}]{{5}}")

_MOST_LABELS = 20
"""Strings that repeat are labels, whatever they say, if there are at most so many."""


def is_text(column: Column) -> bool:
    """Tell free text from labels: its values are varied, and have several words."""
    is_varied = len(column.values) > min(_MOST_LABELS, len(column.codes) / 2)
    some = column.values[:: len(column.values) // 1000 + 1]
    n_phrases = sum(isinstance(one, str) and bool(_PHRASE.search(one)) for one in some)
    return is_varied and not column.categorical and n_phrases > len(some) / 2


def split_label(label: Any) -> Iterable[Any]:
    """Return the one token of a label. A missing label is a label of its own."""
    return [label]


def split_tags(tags: str | None) -> Iterable[str]:
    """Return the tags that `columns.join_tags` joined."""
    return tags.split("\0") if tags else []


def split_words(text: Any) -> Iterable[str]:
    """Return the words of a text, in lower case."""
    return [] if text is None else _WORD.findall(str(text).lower())


class TokenEncoder:
    """Gives each row a 1 for each of its tokens, or for words their TF-IDF weight.

    Rows are scaled to length 1, so that a long text counts no more than a label. Each
    distinct value of a column is split only once.
    """

    def __init__(self, column: Column, split: Callable[[Any], Iterable[Any]]) -> None:
        self.split = split
        n_rows: Counter[Any] = Counter()
        counts = np.bincount(column.codes + 1, minlength=len(column.values) + 1)
        for value, count in zip([None, *column.values], counts.tolist(), strict=True):
            n_rows.update(dict.fromkeys(split(value), count))
        shared = {token: n for token, n in n_rows.items() if 1 < n < len(column.codes)}
        self.columns = {token: place for place, token in enumerate(shared)}
        self.weights = np.ones(len(shared), dtype=np.float32)
        if split is split_words:
            self.weights += np.log(len(column.codes) / np.array([*shared.values()]))

    def __call__(self, column: Column) -> Matrix:
        known, starts = self.columns, [0]
        indices: list[int] = []
        for value in [None, *column.values]:
            indices += {known[token] for token in self.split(value) if token in known}
            starts.append(len(indices))
        shape = len(starts) - 1, len(known)
        matrix = sparse.csr_array((self.weights[indices], indices, starts), shape=shape)
        return normalize(matrix)[column.codes + 1]
