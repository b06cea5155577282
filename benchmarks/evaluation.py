"""How well 300 rows measure a model on every group, and whether the intervals hold.

python benchmarks/evaluation.py --data DIR [errors] [by-class] [speed]

ssepy is included if it can be imported. It asks for numpy 1 but runs on numpy 2, so
install it with: pip install --no-deps ssepy
"""

import argparse
import random
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from _data import load_table
from _measure import timed
from scipy.optimize import brentq
from sklearn.cluster import KMeans
from sklearn.ensemble import HistGradientBoostingClassifier

from sklearn_leximax import EvaluationSampler, LeximaxSampler, rounding

TABLES = ["adult", "credit", "crashes", "stops", "diamonds", "letter", "wages"]
K, POOL_ROWS, TRAINING_ROWS = 300, 10_000, 5000


def scored_pool(folder, name, rng):
    """Return a pool's groups and classes, a model's confidence, and kinds of scores."""
    X, groups, y = load_table(folder, name)
    y = pd.factorize(y > y.median() if name == "wages" else y, sort=True)[0]
    X = pd.get_dummies(X).astype(float)
    train, pool = np.split(rng.permutation(len(X)), [TRAINING_ROWS])
    pool = pool[:POOL_ROWS]
    model = HistGradientBoostingClassifier(max_iter=40, random_state=0)
    chances = model.fit(X.iloc[train], y[train]).predict_proba(X.iloc[pool])
    y, groups = y[pool], groups.iloc[pool].astype(object).fillna("none").astype(str)
    scores = {
        "accuracy": 1.0 * (chances.argmax(axis=1) == y),
        "0/1, 97% right": 1.0 * (rng.random(len(y)) < 0.97),
        "0/1, 99.5% right": 1.0 * (rng.random(len(y)) < 0.995),
        "log loss": -np.log(chances[np.arange(len(y)), y] + 1e-9),
        "log-normal, sigma 1": rng.lognormal(0, 1, len(y)),
        "log-normal, sigma 2": rng.lognormal(0, 2, len(y)),
    }
    return groups, y, chances.max(axis=1), scores


def memberships(groups, y):
    """Return a 0/1 column for each group, under the sampler's name for it."""
    if y is None:
        return pd.get_dummies(groups, prefix_sep="=").assign(all=True)
    names = {c: f"{c}=" + groups[c] + " & y=" + y.astype(str) for c in groups}
    names = pd.DataFrame(names or {"y": np.char.add("y=", y.astype(str))})
    return pd.get_dummies(names, prefix="", prefix_sep="").assign(all=True)


def capped(weights):
    """Return chances that sum to K, in proportion to the weights but at most 1."""
    shares = weights / weights.min()
    return np.minimum(
        1, shares * brentq(lambda s: np.minimum(1, shares * s).sum() - K, 0, 1)
    )


def peers(members, confidence):
    """Return, for each peer, a function from a seed to rows and their weights."""
    flags = members.to_numpy(float)[:, :-1]
    _, cells, sizes = np.unique(flags, axis=0, return_inverse=True, return_counts=True)

    def by_chances(p):
        return lambda seed: (r := rounding.srinivasan(p, random_state=seed), 1 / p[r])

    draws = {
        "uniform": by_chances(capped(np.ones(len(flags)))),
        "equal intersections": by_chances(capped(1 / sizes[cells])),
        "inverse frequency": by_chances(capped(flags @ (1 / flags.sum(axis=0)))),
    }
    if find_spec("ssepy"):
        from ssepy import ModelPerformanceEvaluator

        peer = ModelPerformanceEvaluator(Yh=confidence, budget=K)
        peer.stratify_data(KMeans(10, random_state=0), X=confidence)
        peer.allocate_budget(allocation_type="neyman")
        strata = peer.sampler.strata_labels

        def by_ssepy(seed):
            random.seed(seed)
            rows = peer.sample(sampling_method="ssrs")
            taken = strata[rows]
            return rows, np.bincount(strata)[taken] / np.bincount(taken)[taken]

        draws["ssepy"] = by_ssepy
    return draws


def weighted_means(members, scores, rows, weights):
    """Return each group's mean. One with no chosen row gets the overall mean."""
    weights = members[rows] * weights[:, None]
    weights[:, ~weights.any(axis=0)] = weights[:, [-1]]
    return scores[rows] @ weights / weights.sum(axis=0)


def errors(folder, n_draws, with_labels):
    rng, rmse, held = np.random.default_rng(0), {}, {}
    for name in TABLES:
        groups, y, confidence, scores = scored_pool(folder, name, rng)
        y = y if with_labels or groups.empty else None
        members = memberships(groups, y)
        flags, right = members.to_numpy(float), scores["accuracy"]
        truth = {kind: s @ flags / flags.sum(axis=0) for kind, s in scores.items()}
        found = {
            peer: [weighted_means(flags, right, *draw(s)) for s in range(n_draws)]
            for peer, draw in peers(members, confidence).items()
        }
        found["EvaluationSampler"], inside = [], {kind: [] for kind in scores}
        for seed in range(n_draws):
            sampler = EvaluationSampler(list(groups) or None, K, random_state=seed)
            rows = sampler.fit(groups.assign(x=0), y).sample_indices_
            for kind, values in scores.items():
                with warnings.catch_warnings(action="ignore"):  # NaN counts as a miss
                    table = sampler.estimate(values[rows])
                at = pd.Index(table["group"]).get_indexer(members.columns)
                assert at.min() >= 0
                low, high = table["low"][at] - 1e-9, table["high"][at] + 1e-9
                inside[kind].append((low <= truth[kind]) & (truth[kind] <= high))
                if kind == "accuracy":
                    means = table["estimate"][at]
                    found["EvaluationSampler"].append(
                        np.nan_to_num(means, nan=means[-1])
                    )
        for method, means in found.items():
            error = np.sqrt(np.mean((np.array(means) - truth["accuracy"]) ** 2, axis=0))
            rmse[name, method] = {"worst": error.max(), "overall": error[-1]}
        for kind, hits in inside.items():
            rates = np.mean(hits, axis=0)
            held[name, kind] = {"mean": rates.mean(), "lowest": rates.min()}

    rmse = pd.DataFrame(rmse).T.unstack(sort=False)
    rmse.loc["mean"] = rmse.mean()
    for column in "worst", "overall":
        print(f"Root mean squared error of the accuracy, {column}:")
        print(rmse[column].round(3).to_string(), end="\n\n")
    print("How often 95% intervals hold, over all groups and for the least lucky:")
    held = pd.DataFrame(held).T.groupby(level=1, sort=False)
    print(held.agg({"mean": "mean", "lowest": "min"}).round(3).to_string())


def speed():
    rng, n = np.random.default_rng(0), 1_000_000
    y = 1 * (rng.random(n) < 0.1)
    for sizes in (2, 5, 4), (2, 5, 10, 30):
        X = pd.DataFrame({f"c{m}": (m * rng.random(n) ** 3).astype(int) for m in sizes})
        for k in 1000, 0.1:
            ours, plain = (
                timed(lambda: sampler(list(X), k).fit_resample(X, y))[0]  # noqa: B023
                for sampler in (EvaluationSampler, LeximaxSampler)
            )
            print(f"{sizes} values, k={k}: {ours / plain:.2f} of LeximaxSampler's time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data")
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("parts", nargs="*", default=["errors", "by-class", "speed"])
    options = parser.parse_args()
    if "errors" in options.parts:
        print("== The groups are the columns' values (for letter, its classes)")
        errors(options.data, options.draws, with_labels=False)
    if "by-class" in options.parts:
        print("== The groups are crossed with the classes")
        errors(options.data, options.draws, with_labels=True)
    if "speed" in options.parts:
        speed()
