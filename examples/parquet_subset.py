"""Write a subset of a folder of Parquet files, on Dask.

    python examples/parquet_subset.py pool/ subset/ --groups site age --target outcome

It runs on this machine's threads, or on the cluster at --scheduler, and needs the
extra: pip install ".[dask]". For a single file, ``leximax select`` is simpler.
"""

import argparse
from contextlib import nullcontext

import dask.dataframe as dd
import pandas as pd
from distributed import Client
from fsspec import url_to_fs

from sklearn_leximax import LeximaxSampler


def write_subset(pool, subset, groups, target, k, epsilon, seed):
    files, path = url_to_fs(subset)
    if files.exists(path) and files.ls(path):  # old parts would pass for new rows
        raise ValueError(f"{subset} is not empty. Name a new folder.")
    X = dd.read_parquet(pool)
    if target and target not in X.columns:
        raise ValueError(f"--target {target} is none of {', '.join(X.columns)}.")

    sampler = LeximaxSampler(groups, k, epsilon=epsilon, random_state=seed)
    rows, _ = sampler.fit_resample(X, X[target] if target else None)
    rows.to_parquet(subset)

    n_rows, n_all = len(sampler.sample_indices_), len(sampler.marginals_)
    print(pd.DataFrame(sampler.report()).round(1).to_string(index=False))
    print(f"\nWrote {n_rows:,} of {n_all:,} rows to {subset}")


def size(text):
    return int(text) if text.isdigit() else float(text)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pool", help="a Parquet file, folder or URL")
    parser.add_argument("subset", help="a new folder to write")
    parser.add_argument("--groups", nargs="+", help="the columns that make groups")
    parser.add_argument("--target", help="a column to cross the groups with")
    parser.add_argument("--k", type=size, default=0.1, help="rows, or a share of them")
    parser.add_argument("--epsilon", type=float, default=0.1, help="from 0 to 1")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    options = vars(parser.parse_args(argv))
    scheduler = options.pop("scheduler")
    try:
        with Client(scheduler) if scheduler else nullcontext():
            write_subset(**options)
    except (FileNotFoundError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
