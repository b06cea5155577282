"""Folds and test sets, judged by counting the rows that each one holds."""

import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.model_selection import (
    GridSearchCV,
    StratifiedGroupKFold,
    cross_val_predict,
    cross_validate,
)

from sklearn_leximax import LeximaxKFold, leximax_train_test_split


def folds_of(cv, X, y=None, groups=None):
    """Return each row's fold, having checked that the splits are a partition."""
    splits = list(cv.split(X, y, groups))
    rows = np.arange(sum(map(len, splits[0])))
    assert len(splits) == cv.get_n_splits()
    assert_array_equal(np.sort(np.concatenate([test for _, test in splits])), rows)
    folds = np.empty_like(rows)
    for fold, (train, test) in enumerate(splits):
        assert len(test)
        assert_array_equal(train, np.setdiff1d(rows, test))
        folds[test] = fold
    return folds


def one_hot(*columns):
    """Return the members of each combination of these columns' values."""
    keys = [str(key) for key in zip(*columns, strict=True)]
    return pd.get_dummies(keys).to_numpy(dtype=int)


def worst_miss(folds, members):
    counts = one_hot(folds).T @ members
    return np.abs(counts - counts.mean(axis=0)).max()


def draw_labels(rng, n=600, m=40):
    return (rng.random((n, m)) < np.geomspace(0.4, 0.005, m)).astype(int)


@pytest.fixture
def people(rng):
    n = 900
    sites = rng.choice(["north", "south", "isle", None], n, p=[0.6, 0.35, 0.02, 0.03])
    columns = {"site": sites, "sex": rng.choice(["F", "M"], n), "age": rng.random(n)}
    return pd.DataFrame(columns), rng.choice(3, n, p=[0.8, 0.15, 0.05])


def test_a_large_table_whose_first_deal_is_far_off_ends_even(rng):
    columns = rng.integers(60, size=(1_000_000, 5))
    X, y = pd.DataFrame(columns).astype("category"), rng.random(len(columns)) < 0.3
    folds = folds_of(LeximaxKFold(2, stratify=list(X)), X, y)
    for column in columns.T:
        assert np.abs(np.bincount(2 * column + y, folds - 0.5)).max() <= 1


@pytest.mark.parametrize("n_splits", [2, 7, 40])
@pytest.mark.parametrize(
    "y",
    [
        np.repeat([0, 1, 2, 3], [200, 31, 3, 1]),
        np.repeat(np.arange(150), 4),
        np.repeat(np.arange(60), [40] + [2] * 59),
        [f"class {i}" for i in [*range(60), *range(10)]],
        ["a", None, "b", "a", "a"] * 9,
    ],
    ids=["skewed", "many", "long tail", "mostly single", "gaps"],
)
def test_classes_and_sizes_are_even_to_one_row(y, n_splits):
    folds = folds_of(LeximaxKFold(n_splits), y, y)
    assert worst_miss(folds, one_hot(y)) < 1
    assert np.ptp(np.bincount(folds)) <= 1


@pytest.mark.parametrize("cross", ["none", "target", "all"])
def test_columns_target_and_intersections_are_even(people, cross):
    X, y = people
    ages = pd.qcut(X.age, 5)
    crossed = {
        "none": [],
        "target": [(X.site, y), (X.sex, y), (ages, y)],
        "all": [(X.site, X.sex, ages, y)],
    }[cross]
    folds = folds_of(LeximaxKFold(stratify=list(X), cross=cross), X, y)
    for columns in (X.site,), (X.sex,), (ages,), (y,), *crossed:
        assert worst_miss(folds, one_hot(*columns)) < 1


def test_all_columns_are_crossed_without_a_target(people):
    X, _ = people
    folds = folds_of(LeximaxKFold(stratify=list(X), cross="all"), X)
    assert worst_miss(folds, one_hot(X.site, X.sex, pd.qcut(X.age, 5))) < 1


def test_a_quantity_is_even_in_its_quintiles(rng):
    y = rng.lognormal(size=500)
    assert worst_miss(folds_of(LeximaxKFold(), y, y), one_hot(pd.qcut(y, 5))) < 1


@pytest.mark.parametrize(
    "container",
    [np.array, np.ndarray.tolist, sparse.coo_matrix, pd.DataFrame, pl.DataFrame],
)
def test_labels_are_even_in_any_container(rng, container):
    Y = draw_labels(rng)
    folds = folds_of(LeximaxKFold(10), container(Y), container(Y))
    assert worst_miss(folds, Y) < 1
    assert np.ptp(np.bincount(folds)) == 0


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, pa.table])
def test_columns_are_even_in_any_frame(people, container):
    X, y = people
    sites = [site if isinstance(site, str) else None for site in X.site]
    frame = container({"site": sites, "sex": list(X.sex)})
    folds = folds_of(LeximaxKFold(stratify=["site", "sex"]), frame, list(y))
    assert worst_miss(folds, np.hstack([one_hot(sites, y), one_hot(X.sex, y)])) < 1


def test_columns_and_labels_together(rng):
    X, Y = rng.integers(2, size=(600, 1)), draw_labels(rng, m=8)
    folds = folds_of(LeximaxKFold(stratify=0), sparse.csr_array(X), sparse.csr_array(Y))
    assert worst_miss(folds, np.hstack([X, Y, X * Y, (1 - X) * Y])) < 1


def test_a_function_is_called_once_and_sees_the_target(rng):
    Y, y, seen = draw_labels(rng, m=6), np.arange(600) % 2, []

    def stratify(X, y):
        seen.append(y)
        return 50.0 * X

    assert worst_miss(folds_of(LeximaxKFold(stratify=stratify), Y, y), Y) < 1
    assert len(seen) == 1
    assert_array_equal(seen[0], y)


def test_clusters_are_even(rng):
    blobs = np.repeat([0, 1, 2], [80, 15, 5])
    X = rng.normal(100 * blobs[:, None], size=(100, 2))
    cv = LeximaxKFold(stratify=KMeans(3, random_state=0))
    assert worst_miss(folds_of(cv, X), one_hot(blobs)) == 0


def test_the_rare_zeros_of_a_flag_reach_every_fold(rng):
    Y = np.column_stack([rng.permutation(103) >= 5 for _ in range(6)])
    assert (one_hot(folds_of(LeximaxKFold(), Y, Y)).T @ ~Y == 1).all()


def test_no_fold_lacks_one_of_many_scarce_labels(rng):
    """Each label is planted once in each of five hidden folds."""
    Y = np.zeros((500, 100), dtype=int)
    Y[5 * rng.integers(100, size=(5, 100)) + np.arange(5)[:, None], np.arange(100)] = 1
    Y = rng.permutation(Y)
    assert (one_hot(folds_of(LeximaxKFold(), Y, Y)).T @ Y == 1).all()


@pytest.mark.parametrize("in_units", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_no_more_lacks_than_brute_force_finds(seed, in_units):
    rng, n, k = np.random.default_rng(seed), 7, 2 + seed % 2
    ids = np.repeat(np.arange(n), rng.integers(1, 4, n) if in_units else 1)
    Y = (rng.random((len(ids), 6)) < 0.35).astype(int)
    held = one_hot(ids).T @ Y > 0
    common = Y[:, held.sum(axis=0) >= k]
    every = np.eye(k)[list(itertools.product(range(k), repeat=n))][:, ids]
    sizes = every.sum(axis=1)
    every = every[sizes.all(axis=1) if in_units else np.ptp(sizes, axis=1) <= 1]
    fewest = (every.transpose(0, 2, 1) @ common == 0).sum(axis=(1, 2)).min()
    folds = folds_of(LeximaxKFold(k), Y, Y, ids if in_units else None)
    assert (one_hot(folds).T @ common == 0).sum() == fewest


@pytest.mark.parametrize("y", [None, np.zeros((6, 3)), np.ones(6)])
def test_nothing_to_mirror_and_as_many_folds_as_rows(y):
    assert sorted(folds_of(LeximaxKFold(6), list("abcdef"), y)) == list(range(6))


@pytest.mark.parametrize("seed", range(3))
def test_units_stay_whole_and_are_as_even_as_scikit_learn_makes_them(seed):
    rng = np.random.default_rng(seed)
    ids = rng.permutation(np.repeat(np.arange(300), rng.integers(1, 15, 300)))
    y = np.where(
        rng.random(len(ids)) < 0.6, ids % 7 // 3, rng.integers(3, size=len(ids))
    )
    folds = folds_of(LeximaxKFold(), y, y, [f"patient {i}" for i in ids])
    theirs = folds_of(StratifiedGroupKFold(), y, y, ids)
    assert (pd.Series(folds).groupby(ids).nunique() == 1).all()
    assert worst_miss(folds, one_hot(y)) <= worst_miss(theirs, one_hot(y))
    assert np.ptp(np.bincount(folds)) <= 1


def test_rows_without_an_id_stand_alone():
    ids = pd.Series([7] * 4 + [None] * 8)
    folds = folds_of(LeximaxKFold(3), ids, groups=ids)
    assert np.bincount(folds).tolist() == [4, 4, 4]
    assert len(set(folds[:4])) == 1


def test_a_giant_unit_leaves_no_fold_empty():
    ids = np.repeat([0, 1, 2], [100, 1, 1])
    assert sorted(np.bincount(folds_of(LeximaxKFold(3), ids, ids, ids))) == [1, 1, 100]


@pytest.mark.parametrize("ids", [None, np.arange(600) // 2])
def test_seeds_repeat_and_differ_and_neighbours_part(rng, ids):
    Y = draw_labels(rng, m=5)
    Y = Y[np.lexsort(Y.T)]

    def draw(seed):
        return folds_of(LeximaxKFold(random_state=seed), Y, Y, ids)

    assert_array_equal(draw(None), draw(None))
    assert_array_equal(draw(1), draw(1))
    # By chance, two folds share 24 rows, and a fifth of all pairs share a fold.
    assert pd.crosstab(draw(1), draw(2)).to_numpy().max() < 50
    for lag in 2, 5, 10:
        assert 0.1 < np.mean(draw(1)[lag:] == draw(1)[:-lag]) < 0.3


@pytest.mark.parametrize("routing", [False, True])
def test_scikit_learn_hands_over_the_ids(rng, routing):
    X, y, ids = rng.integers(3, size=(90, 2)), np.arange(90) % 2, np.arange(90) // 3
    cv = pickle.loads(pickle.dumps(LeximaxKFold(3, stratify=0)))
    model, given = LogisticRegression(), {"groups": ids}
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(model, {"C": [1.0]}, cv=cv).fit(X, y, **given)
        given = {"params": given} if routing else given
        result = cross_validate(model, X, y, cv=cv, return_indices=True, **given)
        assert len(cross_val_predict(model, X, y, cv=cv)) == 90
        RidgeCV(cv=cv).fit(X, y)
    assert search.best_score_ == pytest.approx(result["test_score"].mean())
    for test in result["indices"]["test"]:
        assert set(np.bincount(ids[test])) == {0, 3}


@pytest.mark.parametrize(("test_size", "n_test"), [(0.25, 225), (0.101, 91), (50, 50)])
def test_a_test_set_mirrors_every_column(people, test_size, n_test):
    X, y = people
    train, test, _, y_test = leximax_train_test_split(
        X, y, test_size=test_size, stratify=X.assign(y=y)
    )
    assert len(test) == n_test
    assert sorted([*train.index, *test.index]) == list(X.index)
    assert_array_equal(y_test, y[test.index])
    for column in X.site, X.sex, pd.qcut(X.age, 5), y:
        members = one_hot(column)
        misses = members[test.index].sum(axis=0) - members.mean(axis=0) * n_test
        assert np.abs(misses).max() < 1


def test_a_label_of_two_rows_reaches_both_sides(rng):
    Y = np.column_stack([rng.permutation(400) < rows for rows in (200, 2, 2, 2)])
    _, test = leximax_train_test_split(Y, test_size=0.1, stratify=sparse.csr_array(Y))
    assert test.sum(axis=0).tolist() == [20, 1, 1, 1]


def test_a_test_set_keeps_units_whole(rng):
    ids = rng.integers(100, size=800)
    train, test = leximax_train_test_split(ids, stratify=ids % 2, groups=ids)
    assert not set(train) & set(test)
    assert abs(len(test) - 200) <= 1


def test_each_array_comes_back_in_its_own_container():
    rows = np.arange(8)
    arrays = [
        rows,
        rows.tolist(),
        pl.Series(rows),
        pa.table({"row": rows}),
        sparse.csc_matrix(rows[:, None]),
        rows.reshape(8, 1, 1),
    ]
    tests = leximax_train_test_split(*arrays)[1::2]
    for array, test in zip(arrays, tests, strict=True):
        assert type(test) is type(array)
        assert_array_equal(
            np.ravel(test.toarray() if sparse.issparse(test) else test), tests[0]
        )


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"n_splits": 1}, {}, "n_splits must be an int from 2"),
        ({"n_splits": 7}, {}, "more folds than there are rows"),
        ({"cross": "both"}, {}, "cross"),
        ({"random_state": -1}, {}, "random_state"),
        ({"stratify": "sx"}, {}, "stratify names 'sx'.*nearest name is 'sex'"),
        ({"stratify": list("FMFMFM")}, {}, "stratify has one entry.*a column of X"),
        ({}, {"y": [0, 1]}, "y has 2 rows, but X has 6"),
        ({}, {"groups": [0, 1]}, "groups has 2 rows, but X has 6"),
        ({}, {"groups": [0, 1] * 3}, r"too few distinct ids \(2\) to fill 5 folds"),
        ({}, {"groups": np.ones((6, 2))}, "one id for each row"),
    ],
)
def test_bad_folds_are_refused(options, arguments, message):
    X = pd.DataFrame({"sex": list("FMFMFM")})
    with pytest.raises(ValueError, match=message):
        next(LeximaxKFold(**options).split(X, **arguments))


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        *(
            ([range(6)], {"test_size": size}, "test_size must be")
            for size in (0, 1.0, -0.5, np.nan, True, "half")
        ),
        ([range(6)], {"test_size": 6}, "no row to train on"),
        ([range(6)], {"stratify": [0, 1]}, "stratify has 2 rows"),
        ([range(6)], {"groups": [0] * 6}, "too few distinct ids"),
        ([range(6), range(5)], {}, r"arrays\[1\] has 5 rows"),
        ([], {}, "at least one array"),
    ],
)
def test_bad_test_sets_are_refused(arrays, options, message):
    with pytest.raises(ValueError, match=message):
        leximax_train_test_split(*arrays, **options)
