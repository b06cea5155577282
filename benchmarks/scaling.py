"""How time and memory grow with ten times the rows, the classes or the groups.

    python benchmarks/scaling.py [--most ROWS] [rows] [classes] [groups]

The exit status is 1 if
- ten times the rows cost more than twelve times as much;
- a fit on a million rows of float32 or booleans takes the memory of a float64 copy;
- 100 classes or groups take more than 20 times as long as 10;
- a sampler's process needs more than 1 GB for 1,000 of them on 100,000 rows.
"""

import argparse
from functools import partial

import _pools
import numpy as np
import pandas as pd
import scipy.sparse as sp
from _measure import alone, fit_cost, peak_bytes, timed
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from sklearn_leximax import LeximaxSampler, LeximaxSelector

M = 20
EXACT = LeximaxSelector("exact")
ELEMENTWISE = LeximaxSelector("elementwise", 0.1, epsilon_scale="relative")
CASES = {
    "exact, uniform": (_pools.uniform, EXACT),
    "exact, skewed": (_pools.skewed, EXACT),
    "exact, uniform float32": (partial(_pools.uniform, dtype=np.float32), EXACT),
    "exact, boolean memberships": (partial(_pools.memberships, dtype=bool), EXACT),
    "elementwise, uniform": (_pools.uniform, ELEMENTWISE),
}
N, K = 100_000, 10_000
COMMAND = {"parity": True, "epsilon": 0, "rounding": "balanced"}  # its defaults
SAMPLERS = {
    "parity, no columns": {"parity": True},
    "parity, two columns": {"parity": True, "groups": [0, 1]},
    "as the command, no columns": COMMAND,
    "as the command, two columns": COMMAND | {"groups": [0, 1]},
    "no parity, two columns": {"groups": [0, 1]},
}


def long_tail(size, rng):
    """Return N labels whose frequencies fall as 1 / rank."""
    shares = 1 / np.arange(1, size + 1)
    return rng.choice(size, N, p=shares / shares.sum())


def check_parity(X, y, marginals):
    """Compare the largest excess of a class with the least that a plain LP finds.

    Its variables are the rows taken of each kind, each parent's mean, and that excess.
    """
    kinds, at, counts = np.unique(
        np.c_[X, y], axis=0, return_inverse=True, return_counts=True
    )
    blocks, parents = [], []
    for j in range(X.shape[1]):
        pairs, cell = np.unique(kinds[:, [j, -1]], axis=0, return_inverse=True)
        blocks.append(sp.eye_array(len(pairs), format="csr")[cell.ravel()])
        parents.append(j * N + pairs[:, 0])
    cells = sp.hstack(blocks, format="csr")
    ample = counts @ cells >= 3
    cells, parents = cells[:, ample], np.concatenate(parents)[ample]
    members = sp.csr_array(parents[:, None] == np.unique(parents), dtype=float)
    rows, sizes = counts @ cells, members.sum(axis=0)
    rarest = np.array([rows[parents == parent].min() for parent in parents])

    means = [(cells @ members).T, -sp.diags_array(sizes), None]
    total = [np.ones((1, len(counts))), None, np.zeros((1, 1))]
    least = linprog(
        np.append(np.zeros(len(counts) + len(sizes)), 1),
        A_ub=sp.hstack([cells.T, -members, -rarest[:, None]]),
        b_ub=np.zeros(len(rows)),
        A_eq=sp.block_array([means, total]),
        b_eq=np.append(np.zeros(len(sizes)), K),
        bounds=[(0, count) for count in counts] + [(0, None)] * (len(sizes) + 1),
    ).fun
    utilities = np.bincount(at.ravel(), marginals) @ cells
    excess = (utilities - members @ (utilities @ members / sizes)) / rarest
    assert_allclose(excess.max(), least, atol=1e-6)


def sampler_cost(settings, n_classes, n_values):
    """Return a checked fit's seconds, its process's peak bytes, and its cells."""
    rng = np.random.default_rng(0)
    X = np.c_[long_tail(2, rng), long_tail(n_values, rng)]
    y = long_tail(n_classes, rng)
    table, labels = pd.DataFrame(X, dtype="category"), pd.Series(y, dtype="category")
    sampler = LeximaxSampler(k=K, random_state=0, **settings)
    seconds, (_, subset) = timed(lambda: sampler.fit_resample(table, labels), runs=3)
    peak = peak_bytes()
    assert len(subset) == K
    if sampler.parity:
        columns = X if sampler.groups else np.zeros((N, 1), dtype=int)
        check_parity(columns, y, sampler.marginals_)
    return seconds, peak, len(sampler.group_names_)


def grow_samplers(part):
    """Grow the classes beside a column of 5 values, or that column beside 2 classes."""
    line = "{:<30}" + "{:>10}" * 5
    print(line.format("sampler", part, "cells", "seconds", "growth", "peak MB"))
    failed = set()
    for name, settings in SAMPLERS.items():
        if part == "groups" and "groups" not in settings:
            continue
        before = np.nan
        for size in (10, 100, 1000):
            shape = (size, 5) if part == "classes" else (2, size)
            seconds, peak, m = alone(sampler_cost, settings, *shape)
            growth, before = seconds / before, seconds
            figures = f"{seconds:.3g}", f"{growth:.3g}".replace("nan", "-")
            print(line.format(name, size, m, *figures, peak // 10**6), flush=True)
            if (size == 100 and growth > 20) or peak > 1e9:
                failed.add(f"{name}, {part}")
    return failed


def grow_rows(most):
    """Grow a selector's pool from 10,000 rows, and return the cases that fail."""
    line = "{:<28}{:>12}" + "{:>10}" * 5
    print(
        line.format(
            "work", "rows", "seconds", "growth", "extra MB", "growth", "of input"
        )
    )
    failed = set()
    for name, (make, selector) in CASES.items():
        before = np.full(2, np.nan)
        for n in (10**power for power in range(4, 8) if 10**power <= most):
            seconds, extra, size = alone(fit_cost, make, n, M, selector)
            cost = np.array([seconds, max(extra / 1e6, 1)])  # less than 1 MB is noise
            growth, before = cost / before, cost
            figures = (cost[0], growth[0], cost[1], growth[1], extra / size)
            cells = ("-" if np.isnan(figure) else f"{figure:.3g}" for figure in figures)
            print(line.format(name, f"{n:,}", *cells), flush=True)
            copied = n >= 10**6 and size < 8 * n * M <= extra
            if (growth > 12).any() or copied:
                failed.add(name)
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--most", type=int, default=10**7, help="the most rows")
    parts = ["rows", "classes", "groups"]
    parser.add_argument("parts", nargs="*", default=parts, help="what to grow")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}; got {unknown.pop()}")
    failed = set()
    for part in options.parts:
        failed |= grow_rows(options.most) if part == "rows" else grow_samplers(part)
    if failed:
        raise SystemExit(f"Over the limit: {sorted(failed)}")


if __name__ == "__main__":
    main()
