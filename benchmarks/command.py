"""What does the command cost on a large CSV file, and on a larger folder of Parquet?

    python benchmarks/command.py [--rows 1000000] [--repeats 3] [--folder-gb 4]

On the file, ``leximax select`` is set beside ``pandas.read_csv``. On the folder, the
peak memory of ``select`` and of ``split`` is set beside the folder's size. Each runs as
a process of its own, imports included. The exit status is 1 if the command takes more
than twice pandas' time, as much memory as pandas, or a quarter of the folder's size.
The figures are in docs/files.rst.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import pyarrow as pa
from _measure import alone
from pyarrow import parquet

MOST_TIME = 2  # as a multiple of pandas'
MOST_MEMORY = 0.25  # as a share of the folder's size
GROUPS = " --groups sex region age --target outcome"
SELECT = "-m sklearn_leximax select {0} -o {0}.out{1} -k 1000" + GROUPS
SPLIT = "-m sklearn_leximax split {0} --train {0}.a{1} --test {0}.b{1}" + GROUPS
IMPORTS = "import pandas, pyarrow.parquet, sklearn_leximax as s; s.LeximaxSampler"
FILE_BYTES = 10**8


def group_columns(n, rng):
    return {
        "sex": rng.choice(["Female", "Male"], n, p=[0.3, 0.7]),
        "region": np.char.add("region ", rng.geometric(0.4, n).clip(1, 8).astype(str)),
        "age": rng.integers(18, 90, n),
        "outcome": rng.choice(["yes", "no"], n, p=[0.2, 0.8]),
    }


def write_table(path, kind, n):
    """Write four columns that make groups, and 14 of this kind."""
    rng = np.random.default_rng(0)
    columns = group_columns(n, rng)
    answers = ["Never", "Sometimes", "Often", "Always", "Unknown"]
    for j in range(14):
        if kind == "survey":
            columns[f"x{j}"] = rng.choice(answers, n) if j % 2 else rng.poisson(20, n)
        else:
            columns[f"x{j}"] = rng.normal(size=n).round(6)
    pd.DataFrame(columns).to_csv(path, index=False)


def write_folder(path, n, n_bytes):
    """Write Hive partitions whose rows each have an embedding, of about this size."""
    rng, n_files = np.random.default_rng(0), max(round(n_bytes / FILE_BYTES), 1)
    n_rows, width = n // n_files, max(round(n_bytes / n / 4), 1)
    for at in range(n_files):
        numbers = rng.random(n_rows * width, dtype=np.float32)
        vectors = pa.FixedSizeListArray.from_arrays(numbers, width)
        table = pa.table(group_columns(n_rows, rng) | {"vector": vectors})
        (path / f"day={at}").mkdir(parents=True)
        parquet.write_table(
            table, path / f"day={at}" / "0.parquet", use_dictionary=False
        )


def cost(arguments):
    """Return the seconds and the peak megabytes of Python with these arguments."""
    start = perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"Failed: python {' '.join(arguments)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return perf_counter() - start, usage.ru_maxrss * unit / 1e6


def compare(path, repeats):
    """Return the median costs of pandas and of the command, run in turns."""
    read = ["-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", str(path)]
    select = [word.format(path, ".csv") for word in SELECT.split()]
    return np.median([[cost(read), cost(select)] for _ in range(repeats)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder-gb", type=float, default=4)
    options = parser.parse_args()

    print(f"{options.rows:,} rows, pandas {pd.__version__}")
    print("file           MB  read_csv s  select s  ratio  read_csv MB  select MB")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for kind in "survey", "measurements":
            alone(write_table, path := Path(folder, f"{kind}.csv"), kind, options.rows)
            (base, base_peak), (time, peak) = compare(path, options.repeats)
            print(
                f"{kind:12} {path.stat().st_size / 1e6:4.0f} {base:11.2f} {time:9.2f} "
                f"{time / base:6.1f} {base_peak:12.0f} {peak:10.0f}"
            )
            missed |= time > MOST_TIME * base or peak >= base_peak
        seconds, peak = cost(["-c", IMPORTS])
        print(f"The imports alone take {seconds:.2f} s and {peak:.0f} MB.")

        path = Path(folder, "parts")
        alone(write_folder, path, options.rows, options.folder_gb * 1e9)
        size = sum(file.stat().st_size for file in path.rglob("*.parquet")) / 1e6
        print(f"\nfolder of {size:,.0f} MB   seconds  peak MB  share of the folder")
        for name, line in ("select", SELECT), ("split", SPLIT):
            seconds, peak = cost([one.format(path, ".parquet") for one in line.split()])
            print(f"{name:20} {seconds:7.1f} {peak:8.0f} {peak / size:20.2f}")
            missed |= peak > MOST_MEMORY * size
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
