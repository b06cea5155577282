"""How near a draw comes to its quotas, and what the rules about rows cost.

python benchmarks/quotas.py --data DIR
"""

import argparse
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from _data import ADULT_GROUPS, load_adult
from _measure import timed
from sklearn.model_selection import train_test_split

from sklearn_leximax import LeximaxSampler, QuotaSampler

K, N_DRAWS = 1000, 30
RULES = {
    "exclude": lambda X: ({}, {"exclude": X["patient"] % 10 == 0}),
    "already": lambda X: ({}, {"already": np.arange(0, len(X), 200)}),
    "together": lambda X: ({"together": "patient"}, {}),
    "max_per": lambda X: ({"max_per": {"patient": 2}}, {}),
}


def quota_misses(X, columns):
    """Print the largest miss of any quota in a draw: its mean, and its worst."""
    members = pd.get_dummies(X[columns].astype(str)).to_numpy()
    joined = X.groupby(columns, observed=True).ngroup()
    # train_test_split refuses a stratum of one row, so those rows share one.
    joined = joined.where(joined.duplicated(keep=False), -1)
    positions = np.arange(len(X))

    def by_quotas(seed):
        return QuotaSampler(columns, K, random_state=seed).fit(X).sample_indices_

    def stratified(seed):
        return train_test_split(
            positions, train_size=K, stratify=joined, random_state=seed
        )[0]

    def uniform(seed):
        return np.random.default_rng(seed).choice(len(X), K, replace=False)

    print(f"\n{', '.join(columns)}: {members.shape[1]} quotas, k={K}")
    for draw in by_quotas, stratified, uniform:
        try:
            counts = [members[draw(seed)].sum(axis=0) for seed in range(N_DRAWS)]
        except ValueError as error:
            print(f"  {draw.__name__:<11} refused: {error}")
            continue
        misses = np.abs(counts - K * members.mean(axis=0)).max(axis=1)
        seconds = timed(partial(draw, 0))[0]
        print(
            f"  {draw.__name__:<11} mean {misses.mean():5.1f}  worst "
            f"{misses.max():5.1f}  {seconds:.3f} s"
        )


def records(n, by_patient):
    """Return n rows of n / 10 patients. The group columns may vary within a patient."""
    rng = np.random.default_rng(0)
    patient = rng.integers(n // 10, size=n)

    def column(values, shares=None):
        return rng.choice(values, n, p=shares)[patient if by_patient else slice(None)]

    X = {
        "sex": column(["F", "M"], [0.3, 0.7]),
        "race": column(list("abcde"), [0.8, 0.1, 0.06, 0.03, 0.01]),
        "site": column(8),
        "patient": patient,
    }
    return pd.DataFrame(X), rng.random(n) < 0.1


def cost(X, y, k, parameters, arguments):
    """Return the seconds of a call, and the peak bytes a row that Python allocates."""
    sampler = LeximaxSampler(["sex", "race", "site"], k, random_state=0, **parameters)
    work = partial(sampler.fit_resample, X, y, **arguments)
    seconds = timed(work)[0]
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / len(X)


def rule_costs(n, k, by_patient):
    X, y = records(n, by_patient)
    plain, size = cost(X, y, k, {}, {})
    print(f"\n{n:,} rows, k={k}, groups by {'patient' if by_patient else 'row'}")
    print(f"  {'plain':<9} {plain:5.2f} s         {size:4.0f} bytes a row")
    for name, rule in RULES.items():
        seconds, size = cost(X, y, k, *rule(X))
        ratio = seconds / plain
        print(f"  {name:<9} {seconds:5.2f} s  {ratio:4.1f}x  {size:4.0f} bytes a row")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of adult.csv.gz")
    adult, _ = load_adult(parser.parse_args().data)
    quota_misses(adult, ADULT_GROUPS)
    quota_misses(adult, ["sex", "race", "education", "occupation"])
    for by_patient in True, False:
        for k in 10_000, 100_000:
            rule_costs(1_000_000, k, by_patient)
    rule_costs(250_000, 25_000, by_patient=False)
