"""The cube method keeps the totals in every draw."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_leximax.rounding import balanced
from sklearn_leximax.rounding._balanced import cube, draw_balanced


def marginals(n_rows, k, rng):
    p = 0.1 + rng.random(n_rows)
    return p * k / p.sum()


@pytest.mark.parametrize(
    "container",
    [
        np.asarray,
        np.asfortranarray,
        pd.DataFrame,
        sparse.csr_array,
        sparse.coo_matrix,
        lambda values: values > 100,
        lambda values: values.astype(np.float32) - 100,
        lambda values: values * np.array([1e-200, 1, 1e200]),
        lambda values: np.c_[values, values, 0 * values],
    ],
)
def test_totals_miss_by_a_few_rows_however_many_there_are(container, rng):
    values = container(rng.integers(256, size=(20_000, 3), dtype=np.uint8))
    p = marginals(20_000, 5_000, rng)
    rows = balanced(p, values, random_state=rng)
    dense = np.asarray(values.toarray() if sparse.issparse(values) else values, float)
    assert len(rows) == 5_000
    assert (abs(dense[rows].sum(axis=0) - p @ dense) <= 4 * abs(dense).max(0)).all()


def test_rows_that_fly_in_teams_keep_their_marginals(rng):
    p, values = marginals(300, 120, rng), rng.random((300, 2)) ** 6
    draws = [balanced(p, values, random_state=rng) for _ in range(300)]
    shares = np.bincount(np.concatenate(draws), minlength=300) / 300
    z = (shares - p) / np.sqrt(p * (1 - p) / 300)
    assert abs(z).max() < 4.5
    assert z.std() < 1.15


def test_disjoint_groups_get_their_exact_counts(rng):
    group = rng.permutation(np.repeat(np.arange(4), [600, 200, 40, 10]))
    p = np.array([0.05, 0.1, 0.5, 0.9])[group]
    for _ in range(10):
        rows = balanced(p, np.eye(4)[group], random_state=rng)
        assert np.bincount(group[rows]).tolist() == [30, 20, 20, 9]


def test_the_worst_off_group_is_held_longest(rng):
    values = rng.random((400, 12)) < 0.5
    values[:, 7] = np.arange(400) < 40
    for _ in range(10):
        assert (
            values[balanced(np.full(400, 0.25), values, random_state=rng), 7].sum()
            == 10
        )


@pytest.mark.parametrize("shape", [(2000, 160), (30, 200), (50, 0)])
def test_many_sparse_groups_or_none(shape, rng):
    values = sparse.csr_array(rng.random(shape) < 0.03)
    p = marginals(shape[0], shape[0] // 5, rng)
    rows = balanced(p, values, random_state=rng)
    assert len(rows) == shape[0] // 5
    assert (abs(values[rows].sum(axis=0) - p @ values) < 5).all()


def test_a_named_column_is_held_longest_though_its_total_is_largest(rng):
    values = rng.random((400, 12)) < 0.3
    values[:, 7] = np.arange(400) < 320
    for _ in range(10):
        assert cube(np.full(400, 0.25), values, rng, hold_longest=7)[:320].sum() == 80


def one_hot(codes):
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csr_array.toarray])
def test_many_classes_are_each_within_a_row_and_keep_their_marginals(container, rng):
    values, p = one_hot(rng.integers(900, size=3000)), marginals(3000, 900, rng)
    shares = np.zeros(3000)
    for _ in range(5):
        rows = balanced(p, container(values), random_state=rng)
        assert len(rows) == 900
        assert abs(values[rows].sum(axis=0) - p @ values).max() < 1
        shares[rows] += 1 / 5
    for part in np.array_split(np.argsort(p), 6):
        error = np.sqrt((p * (1 - p))[part].sum() / 5)
        assert abs((shares - p)[part].sum()) < 4 * error


def test_the_worst_off_of_many_overlapping_groups_is_held_longest(rng):
    tags = sum(one_hot(rng.permutation(6000) % 700) for _ in range(3))
    values = sparse.hstack([9 * tags, (np.arange(6000) < 200)[:, None] / 8], "csr")
    rows = balanced(np.full(6000, 0.25), values, random_state=rng)
    assert (len(rows), np.sum(rows < 200)) == (1500, 50)
    assert abs(tags[rows].sum(axis=0) - tags.sum(axis=0) / 4).max() < 4


@pytest.mark.parametrize("p", [0.0, 0.5, 1.0])
def test_many_groups_that_are_all_empty(p):
    assert len(balanced(np.full(800, p), sparse.csr_array((800, 600)))) == 800 * p


def test_labelled_rows_are_balanced_on_their_sets_values(rng):
    values, strata = rng.random((3000, 3)), rng.integers(2500, size=8000)
    p = rng.random(3000)[strata]
    p *= 2000 / p.sum()
    rows = draw_balanced(p, sparse.csr_array(values), rng, strata)
    assert len(rows) == 2000
    assert abs(values[strata[rows]].sum(axis=0) - p @ values[strata]).max() < 4


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1], [2], [3]], r"each of the 2 entries of p; got shape \(3, 1\)"),
        ([[1], [np.nan]], "values contains NaN"),
        ([1, 2], "values must be a matrix"),
        ([["a"], ["b"]], "values must be a matrix"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        balanced([0.5, 0.5], values)
