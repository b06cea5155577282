"""What a container, or a larger job, adds to the time of reading a table.

python benchmarks/containers.py [--rows 1000000]

Each figure is a ratio of CPU times in the same run: a Hugging Face Dataset to an Arrow
table of the columns that make groups, a wide frame to its array, and ten times the
classes, groups or tags to the usual number.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from statistics import median
from time import process_time

import datasets
import numpy as np
import pandas as pd
import polars as pl
import psutil
import pyarrow as pa

from sklearn_leximax import LeximaxSampler
from sklearn_leximax._data.matrices import read_matrix
from sklearn_leximax._data.tables import take_rows
from sklearn_leximax._steps.groups import build_groups

TEXT_BYTES = 1000
BATCH_ROWS = 1000  # as in the files that `datasets` writes
RNG = np.random.default_rng(0)


def seconds(work, runs=5):
    """Return the median CPU time of some runs."""
    times = []
    for _ in range(runs):
        start = process_time()
        work()
        times.append(process_time() - start)
    return median(times)


def skewed(n_values, n):
    """Draw integers whose frequencies fall as 1 / rank."""
    weights = 1 / np.arange(1, n_values + 1)
    return RNG.choice(n_values, n, p=weights / weights.sum())


def words(n_values, n):
    return pa.array([f"word {j}" for j in range(n_values)]).take(skewed(n_values, n))


def find(groups, X, y=None):
    return build_groups(groups, X, y, None, cross="target", target_kind="labels")


def select(X):
    return LeximaxSampler(["source", "label"], k=0.1, random_state=0).fit_resample(X)


def own_memory():
    """Return the resident bytes, but for those of mapped files."""
    memory = psutil.Process().memory_info()
    return memory.rss - getattr(memory, "shared", 0)


def compare_dataset(n, folder):
    table = pa.table({"source": words(20, n), "label": skewed(5, n)})
    text = pa.array(["x" * TEXT_BYTES] * BATCH_ROWS)
    path = str(Path(folder) / "pool.arrow")
    schema = table.schema.append(pa.field("text", pa.string()))
    with pa.ipc.new_stream(path, schema) as writer:
        for batch in table.to_batches(BATCH_ROWS):
            writer.write_batch(batch.append_column("text", text[: len(batch)]))
    stored = datasets.Dataset.from_file(path)
    shuffled = stored.shuffle(seed=0, keep_in_memory=True)
    select(table)
    print(
        f"Selecting a tenth of {n:,} rows, with {n * TEXT_BYTES / 1e6:.0f} MB of text"
    )
    for name, dataset in ("Dataset", stored), ("shuffled Dataset", shuffled):
        before = own_memory()
        base, own = (seconds(partial(select, X), 15) for X in (table, dataset))
        print(
            f"  {name:18}{own:6.2f} s, {own / base:.2f} times the Arrow table; "
            f"memory {(own_memory() - before) / 1e6:+.0f} MB, Arrow's peak so far "
            f"{pa.default_memory_pool().max_memory() / 1e6:.0f} MB"
        )


def compare_wide(n=4000, m=5000):
    array = np.asfortranarray(RNG.integers(3, size=(n, m)).astype(float))
    columns = {f"c{j}": array[:, j] for j in range(m)}
    rows = np.arange(0, n, 10)

    def costs(X, groups):
        return [
            seconds(lambda: (find(groups, X), take_rows(X, rows))),
            seconds(lambda: np.array(read_matrix(X)), 3),
        ]

    bases = costs(array, [0, m - 1])
    print(f"{n:,} rows of {m:,} columns: to group and take, and to copy as a matrix")
    print(f"  {'array':18}" + "".join(f"{base:7.3f} s       " for base in bases))
    frames = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "Arrow": pa.table}
    for name, frame in frames.items():
        pairs = zip(costs(frame(columns), ["c0", f"c{m - 1}"]), bases, strict=True)
        print(f"  {name:18}" + "".join(f"{t:7.3f} s {t / b:5.1f}x" for t, b in pairs))


def tags(n_tags, n):
    offsets = np.append(0, np.cumsum(RNG.integers(6, size=n)))
    return pa.LargeListArray.from_arrays(offsets, words(n_tags, offsets[-1]))


def compare_growth(n):
    def job(classes=10, values=100, columns=2, n_tags=0):
        table = {f"c{j}": words(values, n) for j in range(columns)}
        table |= {"tags": tags(n_tags, n)} if n_tags else {}
        return partial(find, list(table), pa.table(table), skewed(classes, n))

    print(f"Finding the groups of {n:,} rows")
    for name, usual, more in [
        ("classes", {"classes": 100}, {"classes": 1000}),
        ("values a column", {"values": 100}, {"values": 1000}),
        ("columns", {"columns": 3}, {"columns": 30}),
        ("tags", {"n_tags": 1000}, {"n_tags": 10_000}),
    ]:
        small, large = job(**usual), job(**more)
        base, own = seconds(small, 3), seconds(large, 3)
        print(
            f"  {next(iter(usual.values())):5} {name:16}{base:6.2f} s; ten times as "
            f"many take {own / base:4.1f} times as long, for "
            f"{len(large().names) / len(small().names):4.1f} times the groups"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    n_rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        compare_dataset(n_rows, folder)
    compare_wide()
    compare_growth(n_rows // 5)
