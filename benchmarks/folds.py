"""How even the folds are and what they cost, each beside a peer in the same run.

    pip install ".[benchmarks]"
    python benchmarks/folds.py --data DIR [evenness] [growth] [search]

By default it runs the first two. The exit status is 1 if a row is over a limit.
The method is in docs/split.rst.
"""

import argparse
import warnings
from functools import partial
from time import process_time

import _data
import numpy as np
import pandas as pd
from iterstrat.ml_stratifiers import MultilabelStratifiedKFold
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, scale

from sklearn_leximax import (
    LeximaxKFold,
    LeximaxSampler,
    SubsetClassifier,
    leximax_train_test_split,
    make_group_scorer,
)

N_FOLDS = 10
SHUFFLED = {"shuffle": True, "random_state": 0}
EPSILONS = [0, 0.1, 0.2, 0.4, 1]


def members_of(X, y):
    """Return the rows of each value of each column, class by class."""
    codes = [pd.factorize(X[name])[0] * y.nunique() + pd.factorize(y)[0] for name in X]
    return OneHotEncoder().fit_transform(np.transpose(codes))


def measure(cv, members, *arguments):
    times = []  # CPU time, the least of a few runs
    while len(times) < 5 and sum(times) < 4:
        start = process_time()
        tests = [test for _, test in cv.split(*arguments)]
        times.append(process_time() - start)
    assert np.array_equal(np.sort(np.concatenate(tests)), np.arange(members.shape[0]))
    members = sparse.csr_array(members, dtype=int)
    counts = np.array([members[test].sum(axis=0) for test in tests])
    return {
        "deviation": np.abs(counts - counts.mean(axis=0)).max(),
        "absences": np.sum((counts == 0) & (counts.sum(axis=0) >= N_FOLDS)),
        "size range": np.ptp([len(test) for test in tests]),
        "seconds": min(times),
    }


def labels(Y):
    Y = Y.toarray() if sparse.issparse(Y) else Y
    peer = MultilabelStratifiedKFold(N_FOLDS, **SHUFFLED)
    return [measure(cv, Y, Y, Y) for cv in (LeximaxKFold(N_FOLDS), peer)]


def adult(folder):
    X, y = _data.load_adult(folder)
    members = members_of(X[_data.ADULT_GROUPS], y).toarray()
    ours = LeximaxKFold(N_FOLDS, stratify=_data.ADULT_GROUPS)
    peer = MultilabelStratifiedKFold(N_FOLDS, **SHUFFLED)
    return measure(ours, members, X, y), measure(peer, members, X, members)


def draw_codes(n_values, n, rng):
    """The second value is half as common as the first, the third a third, and so on."""
    rates = 1 / np.arange(1, n_values + 1)
    return rng.choice(n_values, n, p=rates / rates.sum())


def classes(rng):
    y = draw_codes(20, 100_000, rng)
    splitters = LeximaxKFold(N_FOLDS), StratifiedKFold(N_FOLDS, **SHUFFLED)
    return [measure(cv, np.eye(20)[y], y, y) for cv in splitters]


def units(rng, n_units=10_000):
    """Units have 1 to 19 rows, most of which are of the unit's own class."""
    ids = np.repeat(np.arange(n_units), rng.integers(1, 20, n_units))
    own, other = draw_codes(5, n_units, rng)[ids], draw_codes(5, len(ids), rng)
    y = np.where(rng.random(len(ids)) < 0.6, own, other)
    splitters = LeximaxKFold(N_FOLDS), StratifiedGroupKFold(N_FOLDS)
    return [measure(cv, np.eye(5)[y], y, y, ids) for cv in splitters]


def million(sizes, rng, n=1_000_000):
    """Four columns of text. The peer can be given only the two classes."""
    codes = {f"x{j}": draw_codes(size, n, rng) for j, size in enumerate(sizes)}
    X, y = "v" + pd.DataFrame(codes).astype(str), pd.Series(draw_codes(2, n, rng))
    ours = LeximaxKFold(N_FOLDS, stratify=list(X))
    splitters, members = (ours, StratifiedKFold(N_FOLDS, **SHUFFLED)), members_of(X, y)
    return [measure(cv, members, X, y) for cv in splitters]


def evenness(folder):
    """Print a row for each splitter, and return the works that are over a limit."""
    rng, iterative = np.random.default_rng(0), "iterative-stratification"

    def tags(name):
        return labels(_data.load_multilabel(folder, name, "train")[1])

    delicious = partial(labels, _data.load_delicious_labels(folder))
    few, many = partial(million, (2, 5, 10, 50), rng), partial(million, [30] * 4, rng)
    works = [  # with limits on the deviation (None: as the peer) and the ratio of times
        ("bibtex", iterative, partial(tags, "bibtex"), 2, 3),
        ("tmc2007", iterative, partial(tags, "tmc2007"), 2, 3),
        ("adult", iterative, partial(adult, folder), 2, 3),
        ("delicious", iterative, delicious, 5, 3),
        ("20 classes", "StratifiedKFold", partial(classes, rng), None, np.inf),
        ("10,000 units", "StratifiedGroupKFold", partial(units, rng), None, 1),
        ("1M rows, 2 to 50 values", "StratifiedKFold", few, 2, 10),
        ("1M rows, 30 values each", "StratifiedKFold", many, 2, 10),
    ]
    rows, over = {}, []
    for name, peer, run, most, slowest in works:
        ours, theirs = rows[name, "LeximaxKFold"], rows[name, peer] = run()
        ours["ratio"] = ours["seconds"] / theirs["seconds"]
        if (
            ours["deviation"] > (most or theirs["deviation"]) + 1e-9
            or ours["absences"]
            or ours["size range"] > (theirs["size range"] if "units" in name else 1)
            or ours["ratio"] > slowest
        ):
            over.append(name)
    print(pd.DataFrame(rows).T.round(2).to_string(na_rep=""))
    return over + three_sets(folder)


def three_sets(folder):
    """Print the largest deviation of a label in ten splits of bibtex, 80/10/10."""
    Y = _data.load_multilabel(folder, "bibtex", "train")[1].astype(int)
    sizes = {"test_size": 0.1, "validation_size": 0.1}
    worst = max(
        np.abs(part.sum(axis=0) - len(part) * Y.mean(axis=0)).max()
        for seed in range(10)
        for part in leximax_train_test_split(Y, stratify=Y, random_state=seed, **sizes)
    )
    print(f"bibtex in three sets: deviation {worst:.2f}")
    return ["three sets"] if worst > 2 else []


def cpu_seconds(folds=10, classes=10, values=10, units=None, n=100_000):
    """Time a split by the classes, crossed with three columns of so many values."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(draw_codes(values, (n, 3), rng)).astype("category")
    y = pd.Categorical(draw_codes(classes, n, rng))
    ids = rng.integers(units, size=n) if units else None
    start = process_time()
    for _ in LeximaxKFold(folds, stratify=[0, 1, 2]).split(X, y, ids):
        pass
    return process_time() - start


def growth(folder):
    """Print what ten times as many of each thing cost, and return those over 15."""
    usual = {"folds": 10, "classes": 10, "values": 10, "units": 2000}
    over = []
    for name, count in usual.items():
        few, many = (cpu_seconds(**{name: count * factor}) for factor in (1, 10))
        print(f"{count} {name}: {few:.2f} s, and {many / few:.1f} times that for 10x")
        over += [name] if many > 15 * few else []
    return over


def search_once(X, y, columns, seed, n=1500):
    """Let each splitter pick epsilon on a small pool, and judge it on other rows."""
    rows = np.random.default_rng(seed).permutation(len(X))
    pool, unseen = [(X[part], y[part]) for part in (rows[:n], rows[n : n + 15_000])]
    features = make_column_transformer(("drop", columns), remainder="passthrough")
    model = SubsetClassifier(
        make_pipeline(features, LogisticRegression(max_iter=1000)),
        LeximaxSampler(columns, k=0.25, random_state=seed),
    )
    judge = make_group_scorer(columns, min_size=50)
    truth = [
        judge(model.set_params(sampler__epsilon=epsilon).fit(*pool), *unseen)
        for epsilon in EPSILONS
    ]
    for cv in (
        StratifiedKFold(3, shuffle=True, random_state=seed),
        LeximaxKFold(3, stratify=columns, random_state=seed),
    ):
        grid, scorer = {"sampler__epsilon": EPSILONS}, make_group_scorer(columns)
        found = GridSearchCV(model, grid, scoring=scorer, cv=cv, refit=False).fit(*pool)
        regret = max(truth) - truth[found.best_index_]
        yield type(cv).__name__, regret, found.cv_results_["std_test_score"].mean()


def search(folder, n_pools=15):
    """Print the regret of each splitter's pick, and the spread of the folds' scores."""
    records = []
    for name in "adult", "credit", "crashes", "stops":
        features, groups, y = _data.load_table(folder, name)
        codes = [pd.factorize(groups[column])[0] for column in groups]
        numbers = scale(pd.get_dummies(features).astype(float)).clip(-6, 6)
        X = np.column_stack([*codes, np.nan_to_num(numbers)])
        for seed in range(n_pools):
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                results = search_once(X, y.to_numpy(), list(range(len(codes))), seed)
                records += [(name, seed, *result) for result in results]
    table = pd.DataFrame(records, columns=["table", "pool", "cv", "regret", "spread"])
    table = table.pivot(index=["table", "pool"], columns="cv")
    print(table.groupby("table").mean().round(3), table.mean().round(3), sep="\n")
    gain = table.xs("StratifiedKFold", axis=1, level=1)
    gain = gain - table.xs("LeximaxKFold", axis=1, level=1)
    print("Lower with LeximaxKFold by", gain.agg(["mean", "sem"]).round(4), sep="\n")
    return []


def main():
    parts = {"evenness": evenness, "growth": growth, "search": search}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", required=True, help="the folder of the data sets")
    parser.add_argument("parts", nargs="*", help="evenness, growth or search")
    options = parser.parse_args()
    chosen = options.parts or ["evenness", "growth"]
    over = [work for one in chosen for work in parts[one](options.data)]
    if over:
        raise SystemExit(f"Over a limit: {over}")


if __name__ == "__main__":
    main()
