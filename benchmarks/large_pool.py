"""How long does a fit take on a pool that is far larger than the workers' memory?

    python benchmarks/large_pool.py [--rows 50000000] [--folder DIR] [exact ...]

It writes the pool as Parquet to a temporary folder (8 bytes a value), starts two worker
processes on this machine, and counts every partition that is read. The exit status is 1
if a target is missed. The method is in docs/large_pools.rst.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import dask.dataframe as dd
import numpy as np
import pandas as pd
from _measure import peak_bytes
from dask import compute, delayed
from distributed import Client, LocalCluster

from sklearn_leximax import LeximaxSelector

N_GROUPS, N_WORKERS, PARTITION_ROWS = 20, 2, 250_000
MOST_READS = {"exact": 25, "elementwise": 25, "significant": 50}
MOST_DRIVER_BYTES = 1e9
SETTINGS = {
    "exact": {"mode": "exact"},
    "elementwise": {"mode": "elementwise", "epsilon": 0.1, "epsilon_scale": "relative"},
    "significant": {"mode": "significant", "epsilon": 20.0},
}


def write_partition(number, folder, kind):
    values = np.random.default_rng(number).random((PARTITION_ROWS, N_GROUPS))
    if kind == "skewed":
        values **= np.linspace(1, 12, N_GROUPS)
        values *= np.linspace(1, 0.05, N_GROUPS)
    elif kind == "memberships":
        values = (values < np.geomspace(0.5, 0.002, N_GROUPS)).astype(float)
    frame = pd.DataFrame(values).add_prefix("group")
    frame.to_parquet(
        folder / f"part.{number}.parquet", compression=None, use_dictionary=False
    )


def note_read(partition, log):
    with log.open("ab") as file:
        file.write(b".")
    return partition


def weighted_sums(partition, marginals):
    return marginals @ partition.to_numpy()


def total_score(partition, weights):
    return pd.Series([(partition.to_numpy() @ weights).sum()])


def one_pass(pool, seed):
    """Score every row under some weights, which is the least that a check costs."""
    weights = np.random.default_rng(seed).random(N_GROUPS)  # new, or Dask may reuse
    start = perf_counter()
    pool.map_partitions(total_score, weights, meta=(None, float)).compute()
    return perf_counter() - start


def check(selector, pool):
    """Recompute the utilities from the marginals."""
    parts = zip(pool.to_delayed(), selector.marginals_.to_delayed(), strict=True)
    sums = compute(*(delayed(weighted_sums)(*part) for part in parts))
    np.testing.assert_allclose(np.sum(sums, axis=0), selector.utilities_, rtol=1e-6)


def run(client, folder, arguments):
    """Print a line for each mode, and return whether all targets were met."""
    n_parts = arguments.rows // PARTITION_ROWS
    client.gather(
        client.map(write_partition, range(n_parts), folder=folder, kind=arguments.kind)
    )
    log, workers = folder / "reads.log", set(client.nthreads())
    pool = dd.read_parquet(folder)
    pool = pool.map_partitions(note_read, log, meta=pool.head(0))
    seconds_a_pass = np.median([one_pass(pool, seed) for seed in range(3)])
    print(f"One pass: {seconds_a_pass:.1f} s\n")
    print("mode          seconds  passes  reads  draw, passes  driver, MB")

    met = True
    for mode in arguments.modes:
        log.write_bytes(b"")
        start = perf_counter()
        selector = LeximaxSelector(k=0.1, **SETTINGS[mode]).fit(pool)
        seconds, reads = perf_counter() - start, log.stat().st_size / n_parts
        start = perf_counter()
        rows = selector.sample_exact_k(random_state=0)
        n_drawn = rows.map_blocks(np.ones_like, dtype=int).sum().compute()
        drawing = perf_counter() - start
        print(
            f"{mode:<13}{seconds:8.1f}{seconds / seconds_a_pass:8.1f}{reads:7.1f}"
            f"{drawing / seconds_a_pass:14.1f}{peak_bytes() / 1e6:12.0f}",
            flush=True,
        )
        np.testing.assert_equal(n_drawn, selector.k_)
        check(selector, pool)
        met &= reads <= MOST_READS[mode] and peak_bytes() < MOST_DRIVER_BYTES
    restarted = len(workers - set(client.nthreads()))
    print(f"\nWorkers that ran out of memory: {restarted}")
    return met and not restarted


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("modes", nargs="*", default=list(SETTINGS))
    parser.add_argument("--rows", type=int, default=50_000_000)
    parser.add_argument(
        "--kind", choices=["skewed", "uniform", "memberships"], default="skewed"
    )
    parser.add_argument("--worker-memory", type=float, default=1e9, help="in bytes")
    parser.add_argument("--folder", help="where to put the temporary files")
    arguments = parser.parse_args()
    if unknown := set(arguments.modes) - set(SETTINGS):
        parser.error(f"the modes are {', '.join(SETTINGS)}; got {unknown.pop()}")

    size = arguments.rows * N_GROUPS * 8
    print(
        f"{arguments.rows:,} x {N_GROUPS}, {arguments.kind}: {size / 1e9:.1f} GB, "
        f"{size / (N_WORKERS * arguments.worker_memory):.1f} times the workers' memory"
    )
    with (
        tempfile.TemporaryDirectory(dir=arguments.folder) as folder,
        LocalCluster(
            n_workers=N_WORKERS,
            threads_per_worker=1,
            memory_limit=int(arguments.worker_memory),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        return 0 if run(client, Path(folder), arguments) else 1


if __name__ == "__main__":
    sys.exit(main())
