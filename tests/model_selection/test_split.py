"""Folds and test sets, judged by counting the rows that each one holds."""

import itertools
import pickle
import warnings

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


def worst_deviation(folds, members):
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
    ids=["skewed", "many", "long tail", "mostly single", "missing"],
)
def test_classes_and_sizes_are_even_to_one_row(y, n_splits):
    folds = folds_of(LeximaxKFold(n_splits), y, y)
    assert worst_deviation(folds, one_hot(y)) < 1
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
        assert worst_deviation(folds, one_hot(*columns)) < 1


def test_all_columns_are_crossed_without_a_target(people):
    X, _ = people
    folds = folds_of(LeximaxKFold(stratify=list(X), cross="all"), X)
    assert worst_deviation(folds, one_hot(X.site, X.sex, pd.qcut(X.age, 5))) < 1


def test_a_quantity_is_even_in_its_quintiles(rng):
    y = rng.lognormal(size=500)
    assert worst_deviation(folds_of(LeximaxKFold(), y, y), one_hot(pd.qcut(y, 5))) < 1


@pytest.mark.parametrize(
    "container",
    [np.array, np.ndarray.tolist, sparse.coo_matrix, pd.DataFrame, pl.DataFrame],
)
def test_labels_are_even_in_any_container(rng, container):
    Y = draw_labels(rng)
    folds = folds_of(LeximaxKFold(10), container(Y), container(Y))
    assert worst_deviation(folds, Y) < 1
    assert np.ptp(np.bincount(folds)) == 0


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, pa.table])
def test_columns_are_even_in_any_frame(people, container):
    X, y = people
    sites = [site if isinstance(site, str) else None for site in X.site]
    frame = container({"site": sites, "sex": list(X.sex)})
    folds = folds_of(LeximaxKFold(stratify=["site", "sex"]), frame, list(y))
    assert worst_deviation(folds, np.hstack([one_hot(sites, y), one_hot(X.sex, y)])) < 1


def test_columns_and_labels_together(rng):
    X, Y = rng.integers(2, size=(600, 1)), draw_labels(rng, m=8)
    folds = folds_of(LeximaxKFold(stratify=0), sparse.csr_array(X), sparse.csr_array(Y))
    assert worst_deviation(folds, np.hstack([X, Y, X * Y, (1 - X) * Y])) < 1


def test_a_function_is_called_once_and_sees_the_target(rng):
    Y, y, seen = draw_labels(rng, m=6), np.arange(600) % 2, []

    def stratify(X, y):
        seen.append(y)
        return 50.0 * X

    assert worst_deviation(folds_of(LeximaxKFold(stratify=stratify), Y, y), Y) < 1
    assert len(seen) == 1
    assert_array_equal(seen[0], y)


def test_clusters_are_even(rng):
    blobs = np.repeat([0, 1, 2], [80, 15, 5])
    X = rng.normal(100 * blobs[:, None], size=(100, 2))
    cv = LeximaxKFold(stratify=KMeans(3, random_state=0))
    assert worst_deviation(folds_of(cv, X), one_hot(blobs)) == 0


def test_the_rare_zeros_of_a_flag_reach_every_fold(rng):
    Y = np.column_stack([rng.permutation(103) >= 5 for _ in range(6)])
    assert (one_hot(folds_of(LeximaxKFold(), Y, Y)).T @ ~Y == 1).all()


def test_no_fold_lacks_one_of_many_scarce_labels(rng):
    """Each label is planted once in each of five hidden folds."""
    Y = np.zeros((500, 100), dtype=int)
    Y[5 * rng.integers(100, size=(5, 100)) + np.arange(5)[:, None], np.arange(100)] = 1
    Y = rng.permutation(Y)
    assert (one_hot(folds_of(LeximaxKFold(), Y, Y)).T @ Y == 1).all()


@pytest.mark.parametrize("seed", range(15))
def test_no_more_absences_than_brute_force_finds(seed):
    rng, n, k = np.random.default_rng(seed), 7, 2 + seed % 2
    Y = (rng.random((n, 6)) < 0.35).astype(int)
    common = Y[:, Y.sum(axis=0) >= k]
    every = np.eye(k)[list(itertools.product(range(k), repeat=n))]
    every = every[np.ptp(every.sum(axis=1), axis=1) <= 1]
    fewest = (every.transpose(0, 2, 1) @ common == 0).sum(axis=(1, 2)).min()
    folds = folds_of(LeximaxKFold(k), Y, Y)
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
    assert worst_deviation(folds, one_hot(y)) <= worst_deviation(theirs, one_hot(y))
    assert np.ptp(np.bincount(folds)) <= 1


def sets_of(n_rows, **options):
    """Return the set that each row is in: 0 for training, and the test set last."""
    folds = np.full(n_rows, -1)
    for fold, rows in enumerate(leximax_train_test_split(np.arange(n_rows), **options)):
        assert (folds[rows] == -1).all()
        folds[rows] = fold
    assert folds.min() == 0
    return folds


def count_absences(folds, members):
    return np.count_nonzero(one_hot(folds).T @ members == 0)


def draw_units(rng, n_units, shape, mixed):
    """Return ids and classes. All classes but one or two are held by 2 to 5 units."""
    lengths = {
        "equal": np.full(n_units, 4),
        "geometric": rng.geometric(1 / 30, n_units),
        "one huge": np.append(20 * n_units, rng.integers(1, 12, n_units - 1)),
    }[shape]
    rare = np.repeat(np.arange(1, 31), rng.integers(2, 6, 30))[: 2 * n_units // 3]
    ids = np.repeat(np.arange(n_units), lengths)
    y = rng.permutation(np.pad(rare, (0, n_units - len(rare))))[ids]
    return ids, np.where(mixed & (rng.random(len(y)) < 0.3), 31, y)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("shape", ["equal", "geometric", "one huge"])
@pytest.mark.parametrize(
    ("n_units", "parts"),
    [(6, [1, 1]), (14, [4, 1]), (10, [1, 1, 1]), (9, [3, 1, 1]), (8, [1] * 4)],
)
def test_sizes_and_then_absences_are_as_good_as_brute_force_finds(
    n_units, parts, shape, mixed
):
    """Sizes may give way by 5% of the smallest fold, but only for fewer absences."""
    rng, k = np.random.default_rng([n_units, len(shape), mixed]), len(parts)
    ids, y = draw_units(rng, n_units, shape, mixed)
    targets = len(y) * np.array(parts) / sum(parts)
    if parts[0] == 1:
        folds = folds_of(LeximaxKFold(k), y, y, ids)
    else:
        n = int(targets[-1])
        sizes = {"test_size": n, "validation_size": n if k == 3 else None}
        folds = sets_of(len(y), stratify=y, groups=ids, **sizes)
        targets = np.array([len(y) - (k - 1) * n] + [n] * (k - 1))
    ours = folds[np.unique(ids, return_index=True)[1]]
    every = np.eye(k)[[ours, *itertools.product(range(k), repeat=n_units)]].mT
    counts = every[every.any(axis=2).all(axis=1)] @ pd.crosstab(ids, y).to_numpy()
    errors, absences = np.abs(counts.sum(axis=2) - targets), (counts == 0).sum((1, 2))
    squares, largest = (errors**2).sum(axis=1), errors.max(axis=1)
    nearest = squares < squares.min() + 1e-6
    assert largest[0] <= largest[nearest].max() + targets.min() / 20
    within = largest <= largest[nearest].min() + targets.min() / 20
    assert absences[0] <= absences[within].min()
    assert squares[0] == pytest.approx(squares[absences <= absences[0]].min())


@pytest.mark.parametrize("shape", ["equal", "geometric", "one huge"])
@pytest.mark.parametrize(("n_units", "k"), [(15, 3), (25, 5), (60, 10), (300, 7)])
def test_scikit_learn_is_never_better_in_sizes_or_at_equal_sizes(n_units, k, shape):
    ids, y = draw_units(np.random.default_rng(n_units), n_units, shape, mixed=k > 5)
    scores = []
    for cv in LeximaxKFold(k), StratifiedGroupKFold(k):
        with warnings.catch_warnings(action="ignore"):  # of classes with few rows
            tests = [test for _, test in cv.split(y, y, ids)]
        sizes = np.array([len(test) for test in tests])
        scores.append((-sum(len(set(y[test])) for test in tests), sizes @ sizes))
    (our_absences, our_squares), (absences, squares) = scores
    assert our_squares <= squares or our_absences < absences
    assert our_absences <= absences or our_squares < squares


@pytest.mark.parametrize("seed", range(4))
def test_thirty_classes_of_two_units_reach_both_sides(seed):
    ids = np.repeat(np.arange(150), np.random.default_rng(seed).integers(3, 12, 150))
    y = np.minimum(ids // 2, 30)
    folds = sets_of(len(y), stratify=y, groups=ids, test_size=0.2, random_state=seed)
    assert count_absences(folds, one_hot(y)) == 0
    assert folds.sum() == np.ceil(len(y) / 5)


@pytest.mark.parametrize("multilabel", [False, True])
@pytest.mark.parametrize(
    ("n_units", "n_splits", "longest"), [(40, 3, 12), (60, 5, 200), (200, 20, 12)]
)
def test_a_class_with_a_unit_for_each_fold_reaches_all(
    rng, n_units, n_splits, longest, multilabel
):
    ids = np.repeat(np.arange(n_units), rng.integers(1, longest, n_units))
    y = np.minimum(ids // n_splits, 4)
    members = one_hot(y)
    if multilabel:
        members = np.hstack(
            [members, one_hot(np.minimum((ids + 1) // 2 // n_splits, 2))]
        )
    folds = folds_of(LeximaxKFold(n_splits), y, members if multilabel else y, ids)
    theirs = folds_of(StratifiedGroupKFold(n_splits), y, y, ids)
    assert count_absences(folds, members) == 0
    assert np.ptp(np.bincount(folds)) <= np.ptp(np.bincount(theirs))


@pytest.mark.parametrize("validation_size", [None, 0.1])
@pytest.mark.parametrize("seed", range(5))
def test_a_class_with_a_unit_for_each_set_reaches_all(seed, validation_size):
    ids = np.repeat(np.arange(80), np.random.default_rng(seed).integers(3, 12, 80))
    y = np.minimum(ids // (3 if validation_size else 2), 4)
    sizes = {"test_size": 0.1, "validation_size": validation_size}
    folds = sets_of(len(y), stratify=y, groups=ids, **sizes)
    assert count_absences(folds, one_hot(y)) == 0
    assert (np.bincount(folds)[1:] == np.ceil(len(y) / 10)).all()


@pytest.mark.parametrize(
    ("lengths", "test_size", "nearest"),
    [
        ([10] * 200, 100, 100),
        ([10] * 200, 104, 100),
        ([10] * 200, 1, 10),
        ([10] * 200, 1999, 1990),
        ([7, 11] * 100, 100, 100),
        ([4, 9] * 100, 396, 396),
        ([1000] + [5] * 199, 100, 100),
        ([1000] + [1] * 199, 300, 199),
        ([1000] + [1] * 199, 900, 1000),
    ],
)
def test_many_rare_classes_do_not_move_the_test_size(rng, lengths, test_size, nearest):
    ids = np.repeat(np.arange(200), lengths)
    site = pd.Categorical(rng.integers(100, size=200)[ids])
    folds = sets_of(len(ids), test_size=test_size, stratify=site, groups=ids)
    assert folds.sum() == nearest


@pytest.mark.parametrize("seed", range(6))
def test_the_folds_beside_a_huge_unit_are_even(seed):
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(201), [5000, *rng.integers(1, 10, 200)])
    folds = folds_of(LeximaxKFold(), ids, ids % 3, ids)
    sizes = np.sort(np.bincount(folds))
    assert count_absences(folds, one_hot(ids % 3)) == 0
    assert sizes[-1] == 5002  # with one row of each class that the huge unit lacks
    assert np.ptp(sizes[:-1]) <= 1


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
        assert len(cross_val_predict(model, X, y, cv=cv, **given)) == 90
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
        deviations = members[test.index].sum(axis=0) - members.mean(axis=0) * n_test
        assert np.abs(deviations).max() < 1


def test_a_label_of_two_rows_reaches_both_sides(rng):
    Y = np.column_stack([rng.permutation(400) < rows for rows in (200, 2, 2, 2)])
    _, test = leximax_train_test_split(Y, test_size=0.1, stratify=sparse.csr_array(Y))
    assert test.sum(axis=0).tolist() == [20, 1, 1, 1]


def test_a_test_set_keeps_units_whole(rng):
    ids = rng.integers(100, size=800)
    train, test = leximax_train_test_split(ids, stratify=ids % 2, groups=ids)
    assert not set(train) & set(test)
    assert abs(len(test) - 200) <= 1


def test_ids_may_be_named_and_two_of_them_get_a_warning(people):
    X = people[0].assign(id=np.arange(900) // 3)
    train, test = leximax_train_test_split(X, groups="id")
    assert len(test) == 225
    assert not set(train.id) & set(test.id)
    with pytest.warns(UserWarning, match="only two ids.*stratify"):
        leximax_train_test_split(X, groups=X.sex)


def test_three_sets_hold_their_share_of_every_label(rng):
    Y = draw_labels(rng, n=1000)
    sizes = {"test_size": 0.25, "validation_size": 200}
    *sets, train, validation, test = leximax_train_test_split(
        Y, np.arange(1000), stratify=Y, **sizes
    )
    assert sorted([*train, *validation, *test]) == list(range(1000))
    for labels, rows, n in zip(
        sets, (train, validation, test), (550, 200, 250), strict=True
    ):
        assert len(rows) == n
        assert_array_equal(labels, Y[rows])
        assert np.abs(labels.sum(axis=0) - n * Y.mean(axis=0)).max() <= 1


@pytest.mark.parametrize("names", ["site", ["site", "y"], ("age",), 0, [0, 3]])
def test_naming_columns_is_the_same_as_giving_them(people, names):
    X = people[0].assign(y=np.arange(900) % 150)
    columns = X.iloc[:, names] if names in (0, [0, 3]) else X[np.ravel(names)]
    named, given = (leximax_train_test_split(X, stratify=s) for s in (names, columns))
    assert_array_equal(named[1].index, given[1].index)


@pytest.fixture
def tagged(rng):
    """Columns with tags and a nested field, and the members of their groups."""
    Y, source = (
        draw_labels(rng, 300, 12),
        rng.choice(["web", "book"], 300, p=[0.9, 0.1]),
    )
    tags = [[f"t{j}" for j in rng.permutation(np.flatnonzero(row))] for row in Y]
    columns = {"row": range(300), "tags": tags, "meta": [{"source": s} for s in source]}
    columns = {name: list(column) for name, column in columns.items()}
    return columns, np.column_stack([Y, ~Y.any(axis=1), one_hot(source)])


def dataset(columns):
    """Return a Dataset that shows its rows in another order than it stores them."""
    stored = {name: column[::-1] for name, column in columns.items()}
    order = np.argsort(stored["row"])
    return pytest.importorskip("datasets").Dataset.from_dict(stored).select(order)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, pa.table, dataset])
def test_tags_and_nested_fields_are_even(tagged, container):
    table, members, names = container(tagged[0]), tagged[1], ["tags", "meta.source"]
    for cv, y in [
        (LeximaxKFold(3, stratify=names), None),
        (LeximaxKFold(3, stratify="meta.source"), table["tags"]),
    ]:
        assert worst_deviation(folds_of(cv, table, y), members) < 1
    for stratify, n_groups in (names, 15), (table["tags"], 13):
        thirds = {"test_size": 100, "validation_size": 100, "stratify": stratify}
        sets = leximax_train_test_split(table, range(300), **thirds)
        for part, rows in zip(sets[:3], sets[3:], strict=True):
            assert type(part) is type(table)
            assert getattr(part, "features", None) == getattr(table, "features", None)
            assert_array_equal(part["row"], rows)
            deviations = members[rows].sum(axis=0) - members.sum(axis=0) / 3
            assert np.abs(deviations[:n_groups]).max() < 1


def test_the_missing_values_of_flags_are_a_group(rng):
    Y = rng.integers(2, size=(200, 4)).astype(float)
    Y[rng.permutation(200)[:20], np.arange(20) % 4] = np.nan
    assert worst_deviation(folds_of(LeximaxKFold(), Y, Y), np.isnan(Y)) == 0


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
        ([range(6)], {"validation_size": 0}, "validation_size must be"),
        ([range(6)], {"validation_size": 4}, "validation_size=4 with test_size=0.25"),
        ([range(6)], {"validation_size": 1, "groups": [0, 1] * 3}, "too few distinct"),
        ([pd.DataFrame({"sex": range(6)})], {"stratify": "sx"}, "stratify names 'sx'"),
        ([np.ones((6, 2))], {"stratify": [0, 1, 0]}, "stratify has 3 rows"),
        ([range(6)], {"stratify": [0, 1]}, "stratify has 2 rows"),
        ([range(6)], {"groups": [0] * 6}, "too few distinct ids"),
        ([range(6), range(5)], {}, r"arrays\[1\] has 5 rows"),
        ([], {}, "at least one array"),
    ],
)
def test_bad_test_sets_are_refused(arrays, options, message):
    with pytest.raises(ValueError, match=message):
        leximax_train_test_split(*arrays, **options)


def test_a_frame_is_not_read_as_a_list_of_names():
    X = pd.DataFrame({"a": range(10)})
    with pytest.raises(ValueError, match="stratify has one entry for each row"):
        next(LeximaxKFold(2, stratify=X.rename(columns={"a": "b"})).split(X))
