"""What does ``leximax select`` cost on a large CSV file, beside ``pandas.read_csv``?

    python benchmarks/command.py [--rows 1000000] [--repeats 5]

Each runs as a process of its own, imports included. The exit status is 1 if the command
takes more than twice the time, or as much memory. The figures are in docs/files.rst.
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
from _measure import alone

MOST_TIME = 2  # as a multiple of pandas'
SELECT = "-m sklearn_leximax select {} -o {}.out.csv -k 1000"
SELECT += " --groups sex region age --target outcome"


def write_table(path, kind, n):
    """Write four columns that make groups, and 14 of this kind."""
    rng = np.random.default_rng(0)
    columns = {
        "sex": rng.choice(["Female", "Male"], n, p=[0.3, 0.7]),
        "region": np.char.add("region ", rng.geometric(0.4, n).clip(1, 8).astype(str)),
        "age": rng.integers(18, 90, n),
        "outcome": rng.choice(["yes", "no"], n, p=[0.2, 0.8]),
    }
    answers = ["Never", "Sometimes", "Often", "Always", "Unknown"]
    for j in range(14):
        if kind == "survey":
            columns[f"x{j}"] = rng.choice(answers, n) if j % 2 else rng.poisson(20, n)
        else:
            columns[f"x{j}"] = rng.normal(size=n).round(6)
    pd.DataFrame(columns).to_csv(path, index=False)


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
    select = [word.format(path) for word in SELECT.split()]
    return np.median([[cost(read), cost(select)] for _ in range(repeats)], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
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
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
