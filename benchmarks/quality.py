"""How well do models train on our subsets, beside the usual ones?

    python benchmarks/quality.py --data DIR [--draws 5] [--jobs 2] [tables epsilon ...]

Each table gives the mean and standard deviation over draws, on rows that no method
saw. The exit status is 1 if a target is missed. The method is in docs/quality.rst.
"""

import argparse
import sys
import warnings
from functools import partial
from unittest import mock

import _subsets as by
import numpy as np
import pandas as pd
from _data import load_mnist, load_multilabel, load_table
from _measure import timed
from _tables import (
    FURTHER,
    REGRESSIONS,
    TABLES,
    UNSEEN,
    Table,
    judge,
    split,
    with_tuned_thresholds,
)
from joblib import Parallel, delayed, parallel_config
from sklearn.base import clone
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import average_precision_score, balanced_accuracy_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from sklearn_leximax import GuidedSampler

TREES = {"max_iter": 40, "max_depth": 4, "random_state": 0}
MODELS = {
    "linear": LogisticRegression(max_iter=200),
    "trees": HistGradientBoostingClassifier(**TREES),
    "forest": RandomForestClassifier(random_state=0),
    "SVM": SVC(),
}
REGRESSORS = {"linear": Ridge(), "trees": HistGradientBoostingRegressor(**TREES)}
MAIN = {name: MODELS[name] for name in ("linear", "trees")}
INTERSECTIONS, DEFAULT, OWN = "balanced intersections", "guided", "guided by the model"
BY_TREES, TUNED = "guide='trees'", "all rows, tuned thresholds"
READ_THE_MODEL = by.self_guided, by.error_driven
PARTS = {  # of the guided method: where its constant is, and the value that undoes it
    "balanced training": ("reference", "_TINY_GROUP", 10**9),
    "correction": ("tasks.Classification", "overall_weight", 0),
    "overall weight": ("tasks.Classification", "overall_weight", 1e-9),
    "shrinkage": ("groups", "_PRIOR_ROWS", 1e-9),
    "small-sample penalty": ("groups", "_PENALTY", 0),
    "list for the worst groups": ("tasks.Task", "fair_share", 0),
    "list for all rows": ("tasks.Task", "fair_share", 1),
    # These act only at a large k.
    "small start": ("rounds", "_LARGEST_START", 1),
    "water level": ("rounds", "_WATER_LEVEL", 1e9),
    "hopeless rows": ("rounds", "_HOPELESS_SHARE", 0),
}


# Each run prints its tables, and yields (what, figure, the least that it may be).


def tables(folder, draws, names=TABLES):
    peers = {
        "all rows": by.all_rows,
        "uniform": by.uniform,
        "balanced classes": by.balanced_classes,
        "apricot": by.apricot_coverage,
        "error-driven": by.error_driven,
        "leximax": by.leximax,
        "parity": partial(by.leximax, parity=True),
        OWN: by.self_guided,
        BY_TREES: partial(by.guided, guide="trees"),
    }
    shared = {INTERSECTIONS: by.balanced_intersections, DEFAULT: by.guided}
    scores = pd.concat(
        [
            compare(folder, names, shared, MODELS, draws),
            compare(folder, names, peers, MAIN, draws),
        ]
    )
    means = show(over_tables(scores))
    show(scores.set_index(["method", "model", "draw", "table"])["worst"].unstack())

    by_table = scores.groupby(["method", "model", "table"])[["worst", "overall"]].mean()
    for method, least in (OWN, 0.12), (DEFAULT, 0.07), ("parity", 0.03):
        gains = (by_table.loc[method] - by_table.loc[INTERSECTIONS]).dropna()
        for model, gain in gains.groupby("model"):
            yield f"{method}, {model}: worst group's gain", gain["worst"].mean(), least
            if method == OWN:
                yield f"{method}, {model}: overall gain", gain["overall"].mean(), 0
                yield f"{method}, {model}: least gain", gain["worst"].min(), -0.05
    gain = means["worst"][BY_TREES, "trees"] - means["worst"][OWN, "trees"]
    yield f"{BY_TREES}: gain on guidance by the trees themselves", gain, -0.01


def further(folder, draws):
    yield from tables(folder, draws, FURTHER)


def unseen(folder, draws):
    methods = {
        "all rows": by.all_rows,
        TUNED: with_tuned_thresholds,
        "uniform": by.uniform,
        INTERSECTIONS: by.balanced_intersections,
        "error-driven": by.error_driven,
        DEFAULT: by.guided,
        BY_TREES: partial(by.guided, guide="trees"),
    }
    scores = compare(folder, UNSEEN, methods, MAIN, draws)
    worst = show(over_tables(scores))["worst"]
    show(scores.set_index(["method", "model", "draw", "table"])["worst"].unstack())
    for model, gain in (worst[DEFAULT] - worst[INTERSECTIONS]).items():
        yield f"{model}: worst group's gain", gain, 0.07


def few_rows(folder, draws):
    """How few guided rows match all rows?"""
    whole = {"all rows": by.all_rows, TUNED: with_tuned_thresholds}
    scores = [compare(folder, TABLES, whole, MAIN, draws)]
    for k in 100, 250, 1000:
        methods = {f"{k} rows": by.self_guided}
        scores.append(compare(folder, TABLES, methods, MAIN, draws, k))
    worst = show(over_tables(pd.concat(scores)))["worst"]
    for model, gain in (worst["100 rows"] - worst["all rows"]).items():
        yield f"{model}: gain of 100 rows on all rows", gain, 0


def large_k(folder, draws):
    scores = [
        compare(folder, TABLES, {f"{k:.0%}": by.guided}, MAIN, draws, k, 12_000)
        for k in (0.1, 0.5, 0.7, 0.9)
    ]
    worst = show(over_tables(pd.concat(scores)))["worst"]
    for model, least in ("linear", -0.04), ("trees", -0.07):
        change = worst["70%", model] - worst["10%", model]
        yield f"{model}: worst group's change from 10% to 70%", change, least


def ablation(folder, draws):
    """What does each part gain, beside the standard error of that gain over draws?"""
    names, parts = [*TABLES, *FURTHER], list(PARTS)
    for k, tried in (None, parts[:-3]), (0.7, parts[-3:]):
        methods = {part: partial(_guided_without, part) for part in tried}
        scores = compare(folder, names, {"": by.guided} | methods, MAIN, draws, k, 8000)
        scores = scores.groupby(["method", "table", "draw"])[
            ["worst", "overall"]
        ].mean()
        for part in tried:
            by_table = (scores.loc[""] - scores.loc[part]).groupby("table")
            gains = by_table.mean().mean()
            errors = np.sqrt(by_table.var().mean() / (draws * len(names)))
            cells = (f"{c} {gains[c]:+.3f} ± {errors[c]:.3f}" for c in gains.index)
            print(f"{part:28}", *cells, flush=True)
            yield f"{part}: gain in standard errors", (gains / errors).max(), 1


def epsilon(folder, draws):
    methods = {e: partial(by.guided, epsilon=e) for e in (0, 0.25, 0.5, 1)}
    scores = compare(folder, TABLES, methods | {"uniform": by.uniform}, MAIN, draws)
    for model, means in show(over_tables(scores)).groupby("model"):
        steps = means.diff().iloc[1:]
        yield (
            f"{model}: the worst group's least fall",
            -steps["worst"].iloc[:3].max(),
            0,
        )
        yield f"{model}: the least overall rise", steps["overall"].iloc[:3].min(), 0
        yield f"{model}: overall gain on uniform", -steps["overall"].iloc[3], 0.01


def regression(folder, draws):
    methods = {
        "uniform": by.uniform,
        "all rows": by.all_rows,
        "leximax": by.leximax,
        "leximax, cross none": partial(by.leximax, cross="none"),
        DEFAULT: by.guided,
        OWN: by.self_guided,
        BY_TREES: partial(by.guided, guide="trees"),
    }
    for name in REGRESSIONS:
        print(f"\n{name}: mean absolute error")
        scores = compare(folder, [name], methods, REGRESSORS, 2 * draws)
        means = show(
            scores.set_index(["method", "model", "draw"])[["worst", "overall"]]
        )
        for method, model in (OWN, "linear"), (OWN, "trees"), (BY_TREES, "trees"):
            saved = 1 - means.loc[method, model] / means.loc["uniform", model]
            case = f"{name}, {method}, {model}"
            yield f"{case}: worst group's error saved", saved["worst"], 0.08
            yield f"{case}: overall error saved", saved["overall"], -0.02


def embeddings(folder, draws):
    methods = {
        "uniform": by.uniform,
        "balanced classes": by.balanced_classes,
        "apricot": by.apricot_facilities,
        "spread": partial(by.leximax, within="spread"),
        "typical": partial(by.leximax, within="typical"),
        DEFAULT: by.guided,
        OWN: by.self_guided,
    }
    model, scores = LogisticRegression(max_iter=1000), {}
    for name, (X, y) in {
        "mnist": load_mnist(folder),
        "digits": load_digits(return_X_y=True),
    }.items():
        X, X_test, y, y_test = train_test_split(
            X, y, test_size=0.3, stratify=y, random_state=0
        )
        components = PCA(50, random_state=0).fit(X)
        X, X_test = components.transform(X), components.transform(X_test)
        for k in 150, 500:
            table = Table(X, X, y, None, None, (), k, True)
            for method, choose in methods.items():
                for draw in range(1 if method == "apricot" else 2 * draws):
                    rows = choose(table, model, draw)
                    predicted = clone(model).fit(X[rows], y[rows]).predict(X_test)
                    score = balanced_accuracy_score(y_test, predicted)
                    scores[method, "linear", draw, f"{name} {k}"] = score
    means = show(
        pd.Series(scores).rename_axis(["method", "model", "draw", "k"]).unstack()
    )
    for case, gain in (means.loc[DEFAULT] - means.loc["typical"]).iloc[0].items():
        yield f"{case}: gain on typical", gain, 0


def labels(folder, draws):
    methods = {
        "uniform": by.uniform,
        "inverse frequency": by.inverse_frequency,
        "apricot": by.apricot_coverage,
        "leximax": by.leximax,
        DEFAULT: by.guided,
    }
    scores = {}
    for name in "bibtex", "tmc2007":
        words, Y = load_multilabel(folder, name, "train")
        test_words, Y_test = load_multilabel(folder, name, "test")
        tfidf = TfidfTransformer().fit(words)
        X, X_test = tfidf.transform(words), tfidf.transform(test_words)
        table = Table(X, X.toarray(), Y, None, Y, (), 1000, True)
        for method, choose in methods.items():
            for draw in range(draws):
                rows = choose(table, None, draw)
                predicted = Ridge().fit(table.X[rows], Y[rows]).predict(X_test)
                key = method, "linear", draw
                scores[*key, f"{name}, AP"] = average_precision_score(Y_test, predicted)
                scores[*key, f"{name}, rarest"] = Y[rows].sum(axis=0).min()
    means = show(
        pd.Series(scores).rename_axis(["method", "model", "draw", ""]).unstack()
    )
    gains = means["bibtex, AP"]["leximax", "linear"] - means["bibtex, AP"].droplevel(1)
    yield "bibtex: gain on uniform", gains["uniform"], 0.03
    yield "bibtex: gain on inverse frequency", gains["inverse frequency"], 0
    gains = means.loc[DEFAULT, "linear"] - means.loc["inverse frequency", "linear"]
    for name in "bibtex", "tmc2007":
        yield f"{name}: guided gain on inverse frequency", gains[f"{name}, AP"], 0.015


def speed(folder, draws):
    X, groups, y = (
        part.iloc[np.arange(1_000_000) % len(part)].reset_index(drop=True)
        for part in load_table(folder, "adult")
    )
    numbers = StandardScaler(), make_column_selector(dtype_include="number")
    encoder = make_column_transformer(numbers, remainder=OneHotEncoder())
    model, sampler = make_pipeline(encoder, MODELS["linear"]), GuidedSampler(k=5000)
    ours = timed(lambda: sampler.fit_resample(X, y, sensitive_features=groups))[0]
    theirs = timed(lambda: model.fit(X, y))[0]
    print(f"\nguided {ours:.2f} s, one fit on all rows {theirs:.2f} s")
    yield "times as fast as one fit on all rows", theirs / ours, 2


def compare(folder, names, methods, models, draws, k=None, n_rows=None):
    """Return the scores of each table, method, model and draw.

    The tables are cut to ``n_rows`` training rows, and ``k`` replaces their own.
    """
    once = by.all_rows, by.apricot_coverage, with_tuned_thresholds
    jobs = (
        delayed(_score)(folder, name, method, choose, models, draw, k, n_rows)
        for name in names
        for method, choose in methods.items()
        for draw in range(1 if choose in once else draws)
    )
    columns = ["table", "method", "model", "draw", "worst", "overall"]
    return pd.DataFrame(
        [row for rows in Parallel()(jobs) for row in rows], columns=columns
    )


def _score(folder, name, method, choose, models, draw, k, n_rows):
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.filterwarnings("ignore", "k=.* leaves too little choice")
    warnings.filterwarnings("ignore", "The number of unique classes")
    table, rows, records = split(folder, name).head(n_rows), None, []
    if k is not None:
        table = table._replace(k=k if k >= 1 else round(k * len(table.y)))
    for model_name, model in models.items():
        if choose is with_tuned_thresholds:
            predicted = choose(table, model)
        else:
            if rows is None or getattr(choose, "func", choose) in READ_THE_MODEL:
                rows = choose(table, model, draw)
            fitted = clone(model).fit(table.X[rows], table.y[rows])
            predicted = fitted.predict(table.test[0])
        records.append((name, method, model_name, draw, *judge(table, predicted)))
    return records


def _guided_without(part, table, model, seed):
    """Let the default guide choose, with one constant set to switch a part off."""
    owner, name, value = PARTS[part]
    with mock.patch(f"sklearn_leximax._samplers.guided.{owner}.{name}", value):
        return by.guided(table, model, seed)


def over_tables(scores):
    """Average the worst group's and the overall score over the tables."""
    by_draw = scores.groupby(["method", "model", "draw"], sort=False)
    return by_draw[["worst", "overall"]].mean()


def show(scores):
    """Print the mean and standard deviation over draws, and return the means."""
    by_method = scores.groupby(["method", "model"], sort=False)
    means, spreads = by_method.mean(), by_method.std().fillna(0)
    cells = means.map("{:.3f}".format) + spreads.map(" ± {:.3f}".format)
    print(f"\n{cells.to_string()}", flush=True)
    return means


def main():
    runs = [tables, further, unseen, few_rows, large_k, ablation]
    runs += [epsilon, regression, embeddings, labels, speed]
    runs = {run.__name__: run for run in runs}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(runs)}")
    parser.add_argument("--data", required=True, metavar="DIR")
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(runs):
        parser.error(f"unknown names {sorted(unknown)}: choose from {list(runs)}")

    all_met = True
    with parallel_config(n_jobs=arguments.jobs):
        for name in arguments.names or runs:
            print(f"\n== {name}")
            for what, figure, least in runs[name](arguments.data, arguments.draws):
                verdict = "met:   " if figure >= least else "MISSED:"
                print(f"{verdict} {what} {figure:+.3f}, at least {least}", flush=True)
                all_met &= bool(figure >= least)
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
