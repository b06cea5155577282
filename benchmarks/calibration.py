"""What calibrate=True gains in Brier score, and what it costs the worst group.

python benchmarks/calibration.py --data DIR [--rows 12000] [--seeds 3]

A Brier score is given as a ratio to that of the same model on a uniform draw of that
size, so below 1 is better. All scores are on test rows, and are means over the seeds.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from _tables import TABLES, judge, split
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from sklearn_leximax import GuidedSampler, LeximaxSampler, SubsetClassifier

SAMPLERS = {"guided": GuidedSampler, "leximax": LeximaxSampler}
MODELS = {
    "linear": LogisticRegression(max_iter=300),
    "trees": HistGradientBoostingClassifier(max_iter=40, random_state=0),
}


def brier(table, model):
    """Return the mean squared distance from the probabilities to the true class."""
    X, y, _ = table.test
    errors = model.predict_proba(X) - (y[:, None] == model.classes_)
    return (errors**2).sum(axis=1).mean()


def trials(table, model, n_rows, seed):
    """Yield each sampler's scores, without calibration and with it."""
    X, y, groups = table.X[:n_rows], table.y[:n_rows], table.groups[:n_rows]
    rows = np.random.default_rng(seed).choice(len(y), table.k, replace=False)
    uniform = brier(table, clone(model).fit(X[rows], y[rows]))
    for name, kind in SAMPLERS.items():
        sampler = kind(k=table.k, random_state=seed)
        plain, calibrated = (
            SubsetClassifier(model, sampler, calibrate=calibrate).fit(
                X, y, sensitive_features=groups
            )
            for calibrate in (False, True)
        )
        yield {
            "sampler": name,
            "Brier, plain": brier(table, plain) / uniform,
            "calibrated": brier(table, calibrated) / uniform,
            "worst group, plain": judge(table, plain.predict(table.test[0]))[0],
            "with calibrate": judge(table, calibrated.predict(table.test[0]))[0],
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True)
    parser.add_argument("--rows", type=int, default=12_000, help="the largest pool")
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    results = pd.DataFrame(
        {"table": name, "model": model} | line
        for name, model, seed in product(TABLES, MODELS, range(args.seeds))
        for line in trials(split(args.data, name), MODELS[model], args.rows, seed)
    )
    for by in ["sampler", "model", "table"], ["sampler", "model"]:
        print(results.groupby(by).mean(numeric_only=True).round(3).to_string(), "\n")


if __name__ == "__main__":
    main()
