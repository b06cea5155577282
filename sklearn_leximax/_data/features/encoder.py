"""The one encoding of tables in the package.

A table is cut into blocks: all its floats, all its integers, all its dates, and each
other column by itself. A block is a short chain of functions, a reader from ``columns``
and then a scaler from ``numbers`` or an encoder from ``tokens``. The dense results
stand side by side, and the sparse ones are projected together if they must be dense.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin

from ..._utils.random import as_generator
from ..._utils.typing import Ints, Matrix, Seed
from ..columns import read_column
from ..tables import count_rows
from . import columns as read
from .numbers import DenseScaler, Purpose, SparseScaler
from .reduce import WIDTH, Points, Projection, as_dense, sample_rows
from .tokens import TokenEncoder, is_text, split_label, split_tags, split_words

_KEPT_FOR_TREES = 192
"""How many sparse columns trees get as they are. With the projection of the others
that makes 256, enough for the labels of most tables and still quick to boost on."""


class _Block(NamedTuple):
    """Some columns of a table, and the functions that in turn make features of them."""

    paths: list[Any]
    steps: list[Callable[..., Any]]

    def encode(self, columns: dict[Any, Any], n_rows: int) -> Matrix:
        """Run the steps on this block's columns."""
        # A field that none of these records has is missing in all of them.
        absent = [None] * n_rows
        result = self.steps[0](*(columns.get(path, absent) for path in self.paths))
        for step in self.steps[1:]:
            result = step(result)
        return result


class TableEncoder(TransformerMixin, BaseEstimator):
    """Turn any table into a finite float32 matrix, with no settings for its columns.

    Numbers and dates are standardised, and their missing values are marked. Labels and
    tags become 0/1 columns, and free text TF-IDF weights. A column of vectors is an
    embedding, and each field of a column of records is a column. Identifiers are left
    out, and so are the images and audio of a Hugging Face dataset.

    Parameters
    ----------
    purpose : {"linear", "trees", "distances"}, default="linear"
        What the features are for.

        - ``"linear"``: a linear model. Outliers are clipped, and the result is a sparse
          matrix if most of its columns are sparse.
        - ``"trees"``: the result is dense. Each column of numbers stays a column, and
          all sparse columns together become at most 256.
        - ``"distances"``: the result is dense, and rows that are alike lie close. An
          array, a frame of floats and, along its principal axes, a sparse matrix keep
          their geometry. In any other table each column counts about equally.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sample of rows from which scales and principal axes are estimated.
    """

    def __init__(self, purpose: Purpose = "linear", random_state: Seed = 0) -> None:
        self.purpose = purpose
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what each column holds, with its scale or its vocabulary."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Matrix:
        """Learn the encoding, and return the features of the same rows."""
        rng, n_rows = as_generator(self.random_state), count_rows(X)
        sample = sample_rows(n_rows, rng)
        self.layout_ = read.layout_of(X)
        columns = read.read_columns(X, self.layout_)
        self.blocks_ = self._fit_blocks(columns, sample, rng)
        dense, flags = self._encode(columns, n_rows)
        self.projection_ = None
        if self.purpose != "linear":
            n_kept = _KEPT_FOR_TREES if self.purpose == "trees" else 0
            self.projection_ = Projection(flags[sample], rng, n_kept)
        return self._join(dense, flags)

    def transform(self, X: Any) -> Matrix:
        """Return the features of any rows of a table with the columns seen in fit."""
        columns = read.read_columns(X, self.layout_)
        return self._join(*self._encode(columns, count_rows(X)))

    def _fit_blocks(
        self, columns: dict[Any, Any], sample: Ints, rng: np.random.Generator
    ) -> list[_Block]:
        """Fit a block for each column, but only one for all numbers of each kind."""
        purpose, for_distances = self.purpose, self.purpose == "distances"
        if self.layout_ == "sparse":
            return [_Block([()], [SparseScaler(columns[()], purpose)])]
        if self.layout_ == "dense":
            scaler = DenseScaler(columns[()][sample], purpose, for_distances)
            return [_Block([()], [scaler])]

        blocks, numeric = [], defaultdict(list)
        for path, entries in columns.items():
            kind = read.kind_of_column(entries)
            if kind == "vectors":
                vectors = read.stack_vectors(entries)
                reader = partial(read.stack_vectors, width=vectors.shape[1])
                scaler = DenseScaler(vectors[sample], purpose, for_distances)
                blocks.append(_Block([path], [reader, scaler]))
            elif kind not in ("labels", "tags"):
                numeric[kind].append(path)
            elif steps := self._fit_tokens(entries, kind, sample, rng):
                blocks.append(_Block([path], steps))
        # A frame of nothing but floats is read as its array would be.
        as_vectors = for_distances and not blocks and list(numeric) == ["floats"]
        for paths in numeric.values():
            numbers = read.stack_numbers(*(columns[path] for path in paths))
            scaler = DenseScaler(numbers[sample], purpose, as_vectors)
            blocks.append(_Block(paths, [read.stack_numbers, scaler]))
        return blocks

    def _fit_tokens(
        self, entries: Any, kind: str, sample: Ints, rng: np.random.Generator
    ) -> list[Callable[..., Any]]:
        """Return the steps for labels, tags or text, or none if no rows share any."""
        reader = read.join_tags if kind == "tags" else partial(read_column, "X")
        column = reader(entries)
        split = split_tags if kind == "tags" else split_label
        tokens = TokenEncoder(column, split_words if is_text(column) else split)
        if not tokens.columns:
            return []
        if self.purpose != "distances" or tokens.split is not split_words:
            return [reader, tokens]
        # A projection keeps only a small part of the variance of words. Scaled back up,
        # a text counts as much as any other column.
        words = tokens(replace(column, codes=column.codes[sample]))
        topics = Projection(words, rng)
        return [reader, tokens, topics, DenseScaler(topics(words), "distances", True)]

    def _encode(self, columns: dict[Any, Any], n_rows: int) -> tuple[list[Any], Any]:
        """Return the dense blocks, and the sparse ones side by side."""
        parts = [block.encode(columns, n_rows) for block in self.blocks_]
        flags = [part for part in parts if sparse.issparse(part)]
        flags = flags or [sparse.csr_array((n_rows, 0), dtype=np.float32)]
        dense = [part for part in parts if not sparse.issparse(part)]
        return dense, sparse.hstack(flags, format="csr")

    def _join(self, dense: list[Points], flags: Any) -> Matrix:
        """Put all features in one matrix, which has at least one column."""
        if self.projection_ is not None:
            flags = self.projection_(flags)
        elif flags.shape[1] > max(WIDTH, sum(part.shape[1] for part in dense)):
            # Unlike csr_array, csr_matrix takes 32-bit indices, which some models need.
            joined = sparse.hstack([*map(sparse.csr_array, dense), flags], format="csr")
            parts = joined.data, joined.indices, joined.indptr
            return sparse.csr_matrix(parts, shape=joined.shape)
        blocks = [part for part in [*dense, as_dense(flags)] if part.shape[1]]
        if len(blocks) > 1:
            return np.hstack(blocks)
        return blocks[0] if blocks else np.zeros((flags.shape[0], 1), dtype=np.float32)
