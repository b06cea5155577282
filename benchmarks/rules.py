"""What the rules about rows cost in time and memory, and how near caps come to the LP.

python benchmarks/rules.py [optimum] [large] [time] [growth]
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from sklearn_leximax import LeximaxSampler, QuotaSampler

GROUPS = ["sex", "race", "site"]
RULES = {
    "cost": {"cost": "tokens"},
    "one cap": {"max_per": {"patient": 2}},
    "two caps": {"max_per": {"patient": 2, "doctor": 10}},
    "together": {"together": "patient"},
}


def records(n, rows_a_patient=10, n_sites=8, seed=0):
    """Return visits. Race goes with the patient, and the target with the doctor."""
    rng = np.random.default_rng(seed)
    patient, doctor = (
        rng.integers(n // rows_a_patient, size=n),
        rng.integers(n // 50, size=n),
    )
    X = {
        "sex": rng.choice(2, n, p=[0.3, 0.7]),
        "race": rng.choice(5, n, p=[0.8, 0.1, 0.06, 0.03, 0.01])[patient],
        "site": pd.Categorical(rng.integers(n_sites, size=n)),
        "patient": patient,
        "doctor": doctor,
        "day": rng.integers(n // 8, size=n),
        "tokens": rng.lognormal(5, 1, n),
    }
    return pd.DataFrame(X), rng.random(n) < 0.4 * rng.random(n)[doctor] ** 3


def indicator(column):
    codes = pd.factorize(column)[0]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def lp_optimum(X, values, k, max_per):
    """Maximise t, where t <= x @ values, the caps hold, and x sums to k."""
    n, m = values.shape
    sets = [indicator(X[name]).T for name in max_per]
    room = [
        np.full(it.shape[0], most)
        for it, most in zip(sets, max_per.values(), strict=True)
    ]
    return -linprog(
        np.append(np.zeros(n), -1),
        sparse.block_array([[-values.T, np.ones((m, 1))], [sparse.vstack(sets), None]]),
        np.concatenate([np.zeros(m), *room]),
        [np.append(np.ones(n), 0)],
        [k],
        bounds=[(0, 1)] * n + [(0, None)],
        method="highs-ipm",
    ).fun


def optimum(n=10_000):
    print(f"\nThe worst group over the LP's optimum, {n:,} rows: marginals / draw")
    all_caps = {"patient": 1, "doctor": 5, "day": 1}
    for n_caps in 1, 2, 3:
        max_per = dict(list(all_caps.items())[:n_caps])
        for kind in LeximaxSampler, QuotaSampler:
            found = []
            for seed, k in enumerate([n // 25, n // 16, n // 12]):
                X, y = records(n, seed=seed)
                columns = [X["sex"], X["race"].clip(0, 2), X["site"], y]
                values = sparse.hstack(list(map(indicator, columns)), "csr")
                sampler = kind(
                    lambda X, y, it=values: it, k, max_per=max_per, random_state=0
                )
                if kind is LeximaxSampler:
                    sampler.set_params(epsilon=0, rounding="balanced")
                else:
                    values = values / values.sum(axis=0)
                best = lp_optimum(X, values, k, max_per)
                sampler.fit(X)
                drawn = values.tocsr()[sampler.sample_indices_].sum(axis=0)
                found.append(
                    ((sampler.marginals_ @ values).min() / best, drawn.min() / best)
                )
            cells = "   ".join(f"{one:.3f} / {other:.3f}" for one, other in found)
            print(f"  {n_caps} caps  {kind.__name__:<15} {cells}")


def large(n=1_000_000):
    """The LP is too slow here. No group can pass its own cap, nor all an even share."""
    print(f"\nThe worst group over its upper bound, {n:,} rows, 2 rows a patient")
    X, y = records(n)
    cells = [X[name].astype(int) * 2 + y for name in GROUPS]
    bound = min(
        X.groupby([cell, "patient"]).size().clip(upper=2).groupby(level=0).sum().min()
        for cell in cells
    )
    for k in n // 100, n // 10:
        sampler = LeximaxSampler(GROUPS, k, epsilon=0, random_state=0)
        drawn = sampler.set_params(**RULES["one cap"]).fit(X, y).sample_indices_
        worst = min(np.bincount(cell[drawn]).min() for cell in cells)
        even = k / max(cell.nunique() for cell in cells)
        print(f"  k={k}: {worst / min(bound, even):.3f}")


def seconds(sampler, X, y):
    """Return the processor time of a fit: the least of three, if it is short."""
    times = []
    while len(times) < 3 and sum(times) < 2:
        start = time.process_time()
        sampler.fit_resample(X, y)
        times.append(time.process_time() - start)
    return min(times)


def compare(X, y, k, kind=LeximaxSampler, skip=None):
    """Print each rule's time over that of the sampler without rules."""
    plain = seconds(kind(GROUPS, k, random_state=0), X, y)
    print(f"plain {plain:.2f} s", end="")
    for name, rule in RULES.items():
        if name == skip:
            print(f", {name} is too slow to time", end="")
            continue
        ratio = seconds(kind(GROUPS, k, random_state=0, **rule), X, y) / plain
        print(f", {name} {ratio:.1f}x", end="", flush=True)
    print()


def times(n=1_000_000):
    print(f"\nTime over the plain sampler's, {n:,} rows")
    X, y = records(n)
    for kind in LeximaxSampler, QuotaSampler:
        for k in 0.01, 0.1:
            print(f"  {kind.__name__:<15} k={k:<5}", end="")
            compare(X, y, k, kind)
    for name, rule in ({"plain": {}} | RULES).items():
        tracemalloc.start()
        LeximaxSampler(GROUPS, 0.01, **rule).fit(X, y)
        print(f"  {name}: {tracemalloc.get_traced_memory()[1] / n:.0f} bytes a row")
        tracemalloc.stop()


def growth(n=100_000):
    print(f"\nTen times the ids, and the sites: {n:,} rows, k=0.02")
    for rows_a_patient, n_sites in (40, 15), (4, 15), (4, 50), (4, 150):
        print(
            f"  {n // rows_a_patient:>6} patients {2 * (n_sites + 7):>4} groups ",
            end="",
        )
        skip = "together" if n_sites > 50 else None
        compare(*records(n, rows_a_patient, n_sites), 0.02, skip=skip)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Not all quotas")
    parts = {"optimum": optimum, "large": large, "time": times, "growth": growth}
    for part in sys.argv[1:] or parts:
        parts[part]()
