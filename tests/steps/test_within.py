"""Choosing among equal rows by their features."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_leximax._data.features import embed
from sklearn_leximax._steps.within.choose import choose_by_features, spread, typical
from sklearn_leximax.rounding import srinivasan


@pytest.mark.parametrize("choose", [spread, typical])
@pytest.mark.parametrize(
    "X",
    [
        np.ones((10, 3)),
        np.empty((10, 0)),
        np.zeros((10, 100)),
        np.arange(10) % 3,
        ["same"] * 10,
        [f"id{row}" for row in range(10)],
        sparse.csr_array((10, 500)),
        sparse.csr_array((10, 0)),
    ],
)
def test_equal_rows_still_give_k_distinct_ones(choose, X, rng):
    for k in (0, 1, 8, 10):
        rows = choose(np.full(10, k / 10), np.zeros(10, int), embed(X, rng), rng)
        assert len(set(rows)) == len(rows) == k


@pytest.mark.parametrize("choose", [spread, typical])
@pytest.mark.parametrize("n_labels", [1, 7, 300, 10**12])
def test_each_set_gets_the_floor_or_ceiling(choose, n_labels, rng):
    labels = rng.integers(n_labels, size=1000)
    sets = np.unique(labels, return_inverse=True)[1]
    p = (1 + rng.random(1000))[sets]
    p *= 400 / p.sum()
    rows = choose(p, labels, embed(rng.random((1000, 3)), rng), rng)
    assert len(rows) == 400
    assert (np.diff(rows) > 0).all()
    surplus = np.bincount(sets, np.isin(np.arange(1000), rows) - p)
    assert abs(surplus).max() < 1


def test_spread_keeps_the_marginals(rng):
    labels = np.array([0, 0, 0, 0, 0, 1, 1, 1, 2, 3, 4, 5])
    p = np.array([0.5, 0.2, 1, 0, 0.6, 0.3])[labels]
    points = embed(rng.random((12, 2)), rng)
    draws = [spread(p, labels, points, rng) for _ in range(1000)]
    shares = np.bincount(np.concatenate(draws), minlength=12) / 1000
    assert (abs(shares - p) <= 4 * np.sqrt(p * (1 - p) / 1000)).all()


@pytest.mark.parametrize("labels", [np.zeros(1000, int), np.arange(1000)])
def test_spread_covers_space_better_than_a_plain_draw(labels, rng):
    X, p = rng.random((1000, 2)), np.full(1000, 0.05)

    def gap(draw):
        return np.mean([cdist(X, X[draw()]).min(axis=1) ** 2 for _ in range(10)])

    plain = gap(lambda: srinivasan(p, random_state=rng))
    assert gap(lambda: spread(p, labels, embed(X, rng), rng)) < 0.8 * plain


def test_typical_takes_the_middle_of_each_blob(rng):
    blob = np.repeat(np.arange(5), [200, 30, 20, 100, 50])
    X = 100 * np.eye(5)[blob] + rng.normal(size=(400, 5))
    labels = (blob == 4).astype(int)
    p = np.array([4 / 350, 1 / 50])[labels]
    middles = cdist([X[blob == b].mean(axis=0) for b in range(5)], X).argmin(axis=1)
    assert typical(p, labels, embed(X, rng), rng).tolist() == middles.tolist()


@pytest.mark.parametrize("choose", [spread, typical])
def test_memory_is_far_below_rows_times_k(choose, rng):
    n_rows, k = 20_000, 2_000
    points = embed(rng.random((n_rows, 4)), rng)
    tracemalloc.start()
    choose(np.full(n_rows, k / n_rows), np.zeros(n_rows, int), points, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n_rows * k / 4


@pytest.mark.parametrize("within", ["spread", "typical"])
@pytest.mark.parametrize("n_earlier", [10, 25])
def test_a_second_batch_keeps_away_from_the_first(within, n_earlier, rng):
    item = np.arange(2000) // 50
    X = rng.normal(size=(40, 8))[item] + 1e-3 * rng.normal(size=(2000, 8))
    already = 50 * np.arange(n_earlier)
    strata = item % 2
    strata[already] = 2
    p = np.array([6, 2, 0])[strata] / np.bincount(strata)[strata]
    rows = choose_by_features(within, p, strata, X, rng, already=already)
    assert np.bincount(strata[rows]).tolist() == [6, 2]
    assert np.sum(item[rows] < n_earlier) <= 1
