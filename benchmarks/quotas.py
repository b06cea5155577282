"""How near a draw comes to its quotas.

python benchmarks/quotas.py --data DIR
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from _data import ADULT_GROUPS, load_adult
from _measure import timed
from sklearn.model_selection import train_test_split

from sklearn_leximax import QuotaSampler

K, N_DRAWS = 1000, 30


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of adult.csv.gz")
    adult, _ = load_adult(parser.parse_args().data)
    quota_misses(adult, ADULT_GROUPS)
    quota_misses(adult, ["sex", "race", "education", "occupation"])
