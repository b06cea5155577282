"""Parquet files, whose copies keep their schema and compression."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ..._utils.typing import Ints
from .base import Block, Table

BLOCK_BYTES = 2**23
ROW_GROUP_BYTES = 2**26
CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}  # as read, and as written


class Parquet(Table):
    unit = "row"

    def __init__(self, name: str, file: BinaryIO) -> None:
        super().__init__(name, file)
        with self._reading():
            self._parquet = parquet.ParquetFile(
                file, buffer_size=2**20, pre_buffer=False
            )
        self._schema, about = self._parquet.schema_arrow, self._parquet.metadata
        self.names = self._schema.names
        if not about.num_rows:
            raise ValueError(f"{name} has no rows.")
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        row_bytes = sum(group.total_byte_size for group in groups) / about.num_rows
        self._block_rows = int(np.clip(BLOCK_BYTES / (row_bytes + 1), 1, 2**16))
        self._codec = groups[0].column(0).compression

    def is_in(self, format: str) -> bool:
        return format == "parquet"

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        names = [self.names[at] for at in columns]
        for places, batch in self._batches(names):
            yield Block(places, [batch.column(name) for name in names])

    def copy(self, places: Ints, output: BinaryIO) -> None:
        codec = CODECS.get(self._codec, self._codec)
        with parquet.ParquetWriter(output, self._schema, compression=codec) as writer:
            waiting, size = [], 0
            for batch in self._chosen(places):
                waiting.append(batch)
                if (size := size + batch.nbytes) >= ROW_GROUP_BYTES:
                    writer.write_table(pa.Table.from_batches(waiting))
                    waiting, size = [], 0
            if waiting:
                writer.write_table(pa.Table.from_batches(waiting))

    def take(self, places: Ints) -> pa.Table:
        return pa.Table.from_batches(self._chosen(places), self._schema)

    def _chosen(self, places: Ints) -> Iterator[pa.RecordBatch]:
        for own, batch in self._batches(None):
            start, stop = np.searchsorted(places, [own[0], own[-1] + 1])
            if start < stop:
                yield batch.take(places[start:stop] - own[0])

    def _batches(
        self, names: list[str] | None
    ) -> Iterator[tuple[Ints, pa.RecordBatch]]:
        above = 0
        with self._reading():
            for batch in self._parquet.iter_batches(self._block_rows, columns=names):
                yield np.arange(len(batch)) + above + 1, batch
                above += len(batch)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowInvalid, OSError) as error:
            raise ValueError(
                f"{self.name} cannot be read as Parquet: {error}"
            ) from error
