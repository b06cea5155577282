"""The time of a whole fit, each beside a peer in the same run.

    pip install ".[benchmarks]" && pip install --no-deps cvxpy-leximin
    python benchmarks/speed.py --data DIR [name ...]

A name, or part of one, picks rows: bibtex, Dask, "2,000 x 10". Every answer is checked.
The exit status is 1 if a row is over its limit. The method is in docs/benchmarks.rst.
"""

import argparse
import os
import warnings
from functools import partial

import _pools
import dask.array as da
import numpy as np
import scipy.sparse as sp
from _data import ADULT_GROUPS, load_adult, load_delicious_labels, load_multilabel
from _measure import alone, busy_cores, fit_cost, timed
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from threadpoolctl import threadpool_limits

from sklearn_leximax import LeximaxSampler, LeximaxSelector

MILLION = 1_000_000


def made(make, n, m):
    return lambda: make(n, m, np.random.default_rng(0))


def fit(values, k, epsilon=0.0):
    selector = LeximaxSelector("significant" if epsilon else "exact", epsilon, k)
    seconds, _ = timed(lambda: selector.fit(values))
    marginals = selector.marginals_
    assert 0 <= marginals.min() <= marginals.max() <= 1
    assert_allclose(marginals.sum(), selector.k_)
    assert_allclose(marginals @ values, selector.utilities_)
    return seconds, selector


def saturation(values, k, solver):
    """Run `alone`, since importing cvxpy-leximin patches cvxpy."""
    import cvxpy as cp
    from cvxpy_leximin import Leximin, Problem

    def solve():
        x = cp.Variable(len(values))
        goal = Leximin([column @ x for column in values.T])
        problem = Problem(goal, [x >= 0, x <= 1, cp.sum(x) == k])
        problem.solve(method="saturation", solver=solver)
        return np.sort(x.value @ values)

    try:
        with warnings.catch_warnings(action="ignore"):
            return timed(solve)
    except (cp.SolverError, ValueError) as error:
        print(f"  cvxpy-leximin on {solver} failed: {error}")
        return None


def beside_leximin(load):
    """The peer gets the faster of cvxpy's two LP solvers."""
    values = load()
    seconds, selector = fit(values, 0.1)
    runs = [alone(saturation, values, selector.k_, s) for s in ("HIGHS", "CLARABEL")]
    theirs, utilities = min(filter(None, runs), key=lambda run: run[0])
    assert_allclose(selector.sorted_utilities_, utilities, rtol=1e-3)
    return seconds, theirs


def beside_a_pass(load):
    values = load()
    seconds, selector = fit(values, 0.1)
    (n, m), k, utilities = values.shape, selector.k_, selector.utilities_
    # The split rows tie at the optimum, which fixes weights on the poorest groups.
    # Under any weights, the k best scores bound the least utility.
    poorest = utilities < utilities.min() * (1 + 1e-9)
    split = values[(selector.marginals_ > 0) & (selector.marginals_ < 1)][:, poorest]
    ties = np.vstack([np.ones(poorest.sum()), split[1:] - split[:1]])
    weights = np.zeros(m)
    weights[poorest] = np.linalg.lstsq(ties, np.eye(len(ties))[0])[0].clip(min=0)
    theirs, order = timed(lambda: np.argpartition(values @ weights, n - k))
    bound = (values[order[n - k :]] @ weights).sum() / weights.sum()
    assert_allclose(utilities.min(), bound, rtol=1e-9)
    return seconds, theirs


def beside_first_level(load, k=0.1, epsilon=0.0):
    values = load()
    seconds, selector = fit(values, k, epsilon)
    n, m = values.shape
    theirs, result = timed(
        partial(
            linprog,
            np.append(np.zeros(n), -1),
            A_ub=sp.hstack([-sp.csr_array(values, dtype=float).T, np.ones((m, 1))]),
            b_ub=np.zeros(m),
            A_eq=np.append(np.ones(n), 0)[None],
            b_eq=[selector.k_],
            bounds=[(0, 1)] * n + [(0, None)],
            method="highs-ipm",
        )
    )
    assert_allclose(selector.floors_.min(), -result.fun - epsilon, rtol=1e-6)
    assert selector.sorted_utilities_[0] >= selector.floors_.min() * (1 - 1e-6)
    return seconds, theirs


def beside_its_input(make):
    _, extra, size = alone(fit_cost, make, MILLION, 20, LeximaxSelector("exact"))
    return extra / 1e6, size / 1e6


def beside_one_thread():
    """The runs take turns, so that both sides meet the same load."""
    values = _pools.uniform(100_000, 20, np.random.default_rng(0))
    selector = LeximaxSelector("elementwise", 0.1, epsilon_scale="relative")

    def seconds(threads):
        with threadpool_limits(threads, user_api="blas"):
            return timed(lambda: selector.fit(values), runs=1)[0]

    with busy_cores():
        return np.median(
            [(seconds(os.cpu_count()), seconds(1)) for _ in range(9)], axis=0
        )


def reads_on_dask(load):
    values, reads = load(), []

    def read(chunk):
        reads.append(len(chunk))
        return chunk

    lazy = da.from_array(values, chunks=(50_000, -1)).map_blocks(
        read, meta=values[:0], name="read"
    )
    on_dask, in_memory = (
        LeximaxSelector("significant", 20).fit(pool) for pool in (lazy, values)
    )
    assert_allclose(on_dask.utilities_, in_memory.utilities_)
    return sum(reads) / len(values), 1


def beside_under_sampler(folder, *, coded):
    X, y = load_adult(folder)
    rows = np.random.default_rng(0).integers(len(X), size=MILLION)
    X, y = (table.iloc[rows].reset_index(drop=True) for table in (X, y))
    y = (y == ">50K").astype(int) if coded else y
    sampler = LeximaxSampler(ADULT_GROUPS, random_state=0)
    seconds, (subset, _) = timed(lambda: sampler.fit_resample(X, y))
    assert len(subset) == MILLION // 10
    assert subset.equals(X.iloc[sampler.sample_indices_])
    quotas = dict.fromkeys(y.unique(), MILLION // 20)
    peer = RandomUnderSampler(sampling_strategy=quotas, random_state=0)
    return seconds, timed(lambda: peer.fit_resample(X, y))[0]


def beside_choice():
    rng = np.random.default_rng(0)
    selector = LeximaxSelector("elementwise", 0.1, epsilon_scale="relative")
    k = selector.fit(_pools.uniform(MILLION, 5, rng)).k_
    seconds, rows = timed(selector.sample_exact_k)
    assert len(np.unique(rows)) == k
    chances = selector.marginals_ / selector.marginals_.sum()
    return seconds, timed(lambda: rng.choice(MILLION, k, replace=False, p=chances))[0]


def table(folder):
    """Yield each row's name, peer, measurement, and the limit and aim of its ratio."""

    def bibtex():
        return sp.csr_array(load_multilabel(folder, "bibtex", "train")[1])

    for make, n, m, limit in (
        (_pools.uniform, 2000, 10, 1 / 100),
        (_pools.skewed, 2000, 10, 1 / 30),
        (_pools.memberships, 5000, 15, 1 / 30),
    ):
        name = f"exact, {n:,} x {m} {make.__name__}"
        run = partial(beside_leximin, made(make, n, m))
        yield name, "cvxpy-leximin", run, limit, 1 / 300
    for make in (_pools.uniform, _pools.skewed):
        name = f"exact, 1,000,000 x 20 {make.__name__}"
        yield name, "one pass", partial(beside_a_pass, made(make, MILLION, 20)), 25, 12
        run = partial(beside_its_input, make)
        yield f"{name}, extra MB", "the input", run, 1.5, 0.5
    delicious = partial(load_delicious_labels, folder)
    flags = made(_pools.correlated_flags, 60_000, 40)
    skewed = made(_pools.skewed, 100_000, 20)
    for name, arguments, limit, aim in (
        ("exact, bibtex, k=1,000", (bibtex, 1000), 10, None),
        ("exact, delicious, k=2,000", (delicious, 2000), 20, 3),
        ("exact, 60,000 x 40 flags", (flags,), 3, 0.3),
        ("significant 20, 100,000 x 20 skewed", (skewed, 0.1, 20), 2, 0.2),
        ("significant 1, bibtex, k=1,000", (bibtex, 1000, 1), 30, 10),
    ):
        yield name, "first level", partial(beside_first_level, *arguments), limit, aim
    for make in (_pools.uniform, _pools.skewed):
        name = f"significant 20, 200,000 x 20 {make.__name__}, Dask"
        yield name, "one read", partial(reads_on_dask, made(make, 200_000, 20)), 50, 20
    name = "elementwise, 100,000 x 20, busy cores"
    yield name, "one BLAS thread", beside_one_thread, 1.5, 1.1
    for name, coded, limit, aim in (
        ("sampler, adult at 1,000,000 rows", False, 1 / 5, 1 / 20),
        ("sampler, the same with y as 0/1", True, 0.4, 0.2),
    ):
        run = partial(beside_under_sampler, folder, coded=coded)
        yield name, "RandomUnderSampler", run, limit, aim
    yield "sample_exact_k, 1,000,000 rows", "Generator.choice", beside_choice, 2, 0.5


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", default="data", help="the folder of the data sets")
    parser.add_argument("names", nargs="*", help="run only rows whose name holds one")
    options = parser.parse_args()
    rows = list(table(options.data))
    for part in options.names:
        if not any(part in row[0] for row in rows):
            names = "".join(f"\n  {row[0]}" for row in rows)
            parser.error(f"no row's name holds {part!r}. The rows are:{names}")

    def show(ratio):
        if ratio is None:
            return "-"
        return f"1/{1 / ratio:.0f}" if ratio < 0.1 else f"{ratio:.3g}"

    line = "{:<45}{:<20}" + "{:>9}" * 5
    print(line.format("work", "beside", "ours", "theirs", "ratio", "limit", "aim"))
    over = []
    for name, peer, run, limit, aim in rows:
        if options.names and not any(part in name for part in options.names):
            continue
        ours, theirs = run()
        ratios = map(show, (ours / theirs, limit, aim))
        print(
            line.format(name, peer, f"{ours:.3g}", f"{theirs:.3g}", *ratios), flush=True
        )
        if limit is not None and ours / theirs > limit:
            over.append(name)
    if over:
        raise SystemExit(f"Over the limit: {over}")


if __name__ == "__main__":
    main()
