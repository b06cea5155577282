"""CoverageSampler, against its definition and against brute force."""

import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_leximax._samplers.coverage import CoverageSampler


def coverages(X, source, rows, weights=None):
    """Return each group's coverage, straight from the definition."""
    weights = np.ones(len(X)) if weights is None else weights
    nearest = cdist(X, X[list(rows)], "sqeuclidean").min(axis=1)
    found = []
    for label in np.unique(source):
        own = weights * (source == label)
        spread = np.square(X - np.average(X, axis=0, weights=own)).sum(axis=1)
        found.append(1 - (own @ nearest) / (own @ spread))
    return np.array(found)


def fit(X, source=None, *, k, epsilon=0.0, seed=0, **arguments):
    sampler = CoverageSampler(k=k, epsilon=epsilon, random_state=seed)
    return sampler.fit(X, sensitive_features=source, **arguments)


def by_group(sampler, column):
    report = sampler.report()
    return report[column][np.argsort(report["group"])]


def blobs(sizes, rng, width=5):
    source = np.repeat(np.arange(len(sizes)), sizes)
    centres = 5 * rng.normal(size=(len(sizes), width))
    return centres[source] + rng.normal(size=(len(source), width)), source


@pytest.mark.parametrize("width", [3, 100])
def test_the_report_follows_the_definition(width, rng):
    X, source = blobs([200, 50, 25], rng, width)
    weights = rng.random(len(X))
    sampler = fit(X, source, k=20, sample_weight=weights, already=[0, 1])
    expected = coverages(X, source, [0, 1, *sampler.sample_indices_], weights)
    np.testing.assert_allclose(by_group(sampler, "coverage"), expected, atol=1e-3)
    assert (np.diff(sampler.report()["coverage"]) >= 0).all()
    assert by_group(sampler, "already").tolist() == [2, 0, 0]
    assert sampler.history_["rows"].tolist() == list(range(1, 21))
    for size, worst in enumerate(sampler.history_["worst_group"], 1):
        found = coverages(X, source, [0, 1, *sampler.ranking_[:size]], weights)
        assert worst == pytest.approx(found.min(), rel=1e-3, abs=1e-3)


def test_the_uniform_column_is_that_of_uniform_draws(rng):
    X, source = rng.normal(size=(600, 4)), np.arange(600) % 2
    draws = [coverages(X, source, rng.permutation(600)[:40]) for _ in range(30)]
    found = by_group(fit(X, source, k=40), "uniform")
    np.testing.assert_allclose(found, np.mean(draws, axis=0), atol=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_one_group_of_few_rows_gets_the_plain_greedy_choice(seed):
    X, rows = np.random.default_rng(seed).normal(size=(30, 3)), []
    source = np.zeros(30)
    for row in fit(X, k=8).ranking_:
        best = max(coverages(X, source, [*rows, other])[0] for other in range(30))
        rows.append(row)
        assert coverages(X, source, rows)[0] == pytest.approx(best, abs=1e-5)


def test_the_worst_group_is_near_the_best_of_all_subsets(rng):
    losses = []
    for _ in range(10):
        X, source = blobs([8, 4], rng, width=2)
        best = max(coverages(X, source, c).min() for c in combinations(range(12), 5))
        losses.append(best - coverages(X, source, fit(X, source, k=5).ranking_).min())
    assert min(losses) >= -1e-9
    assert np.mean(losses) < 0.1


def test_epsilon_trades_the_worst_group_for_all_rows(rng):
    X, source = blobs([1000, 30, 30], rng)
    fair, plain = (fit(X, source, k=30, epsilon=e).history_ for e in (0, 1))
    assert fair["worst_group"][-1] > plain["worst_group"][-1] + 0.2
    assert plain["overall"][-1] > fair["overall"][-1]


@pytest.mark.parametrize("n_rows", [500, 25_000])
def test_a_smaller_subset_is_the_start_of_a_larger_one(n_rows, rng):
    X, source = blobs([n_rows - 50, 50], rng, width=2)
    small, large = (fit(X, source, k=k).ranking_ for k in (13, 40))
    assert small.tolist() == large[:13].tolist()


def test_a_second_batch_keeps_away_from_the_first(rng):
    item = np.arange(2000) // 50
    X = rng.normal(size=(40, 8))[item] + 1e-3 * rng.normal(size=(2000, 8))
    first = fit(X, k=20).ranking_
    second = fit(X, k=20, already=first).ranking_
    assert len(set(item[first]) | set(item[second])) == 40


def test_excluded_rows_are_covered_by_their_nearest_neighbour():
    X = np.r_[np.linspace(0, 1, 1000), 9, np.linspace(10, 11, 1000)][:, None]
    assert 1000 in fit(X, k=2, exclude=X[:, 0] >= 10).ranking_


def test_a_group_that_cannot_gain_makes_way_for_the_next(rng):
    X, source = blobs([1000, 30, 30], rng)
    rows = fit(X, source, k=30, exclude=source == 2).ranking_
    assert not (source[rows] == 2).any()
    assert np.ptp(coverages(X, source, rows)[:2]) < 0.1


@pytest.mark.parametrize("n_rows", [1000, 60_000])
def test_weights_say_which_rows_need_covering(n_rows, rng):
    X = rng.normal(size=(n_rows, 4))
    wanted = np.arange(5) * 100
    sampler = fit(X, k=10, sample_weight=np.isin(np.arange(n_rows), wanted))
    assert np.isin(wanted, sampler.ranking_).all()


def test_many_tiny_groups_do_not_starve_the_large_ones(rng):
    X, source = blobs([1500, 1000] + [3] * 100, rng)
    rows = fit(X, pd.Categorical(source), k=100).ranking_
    assert 15 <= np.sum(source[rows] > 1) <= 35  # a quarter, to within a round


def test_a_few_tiny_groups_are_served_in_full(rng):
    X, source = blobs([2000, 10, 10], rng)
    assert np.ptp(coverages(X, source, fit(X, source, k=60).ranking_)) < 0.15


def test_groups_with_no_variance_take_one_row_each(rng):
    X = np.vstack([rng.normal(size=(300, 3)), np.full((100, 3), 7.1), [[-9, 0, 0]]])
    sampler = fit(X, np.repeat([0, 1, 2], [300, 100, 1]), k=20)
    assert by_group(sampler, "rows").tolist() == [18, 1, 1]
    np.testing.assert_allclose(by_group(sampler, "coverage")[1:], 1)


def test_tight_groups_far_apart_are_each_covered(rng):
    X, source = blobs([300, 300], rng, width=2)
    X[source == 1] += 1e4
    assert coverages(X, source, fit(X, source, k=20).ranking_).min() > 0.75


@pytest.mark.parametrize(
    "X",
    [
        np.ones((12, 3)),
        np.arange(12) % 2,
        ["same"] * 12,
        sparse.csr_array((12, 500)),
        pd.DataFrame({"a": [np.nan] * 12}),
    ],
)
@pytest.mark.parametrize("k", [1, 7, 12])
def test_equal_rows_still_give_k_distinct_ones(X, k):
    sampler = fit(X, k=k)
    assert len(set(sampler.ranking_)) == k
    assert np.isfinite(sampler.report()["coverage"]).all()


def test_a_table_with_text_and_missing_values_gives_a_row_of_each_topic(rng):
    topics = ["cats purr and nap", "stocks fell at noon", "rain is due tonight"]
    topic = np.repeat([0, 1, 2], [150, 40, 10])
    X = pd.DataFrame(
        {
            "text": [f"{topics[t]} n{row}" for row, t in enumerate(topic)],
            "size": np.where(topic == 1, np.nan, 5 + topic),
        }
    )
    assert sorted(topic[fit(X, k=3).ranking_]) == [0, 1, 2]


@pytest.mark.parametrize("fault", [np.nan, np.inf])
@pytest.mark.parametrize(
    "container", [np.asarray, sparse.csr_array, lambda X: pd.DataFrame({"v": list(X)})]
)
def test_a_broken_embedding_is_refused(container, fault, rng):
    X = rng.normal(size=(20, 4))
    X[3, 1] = fault
    with pytest.raises(ValueError, match="embedding with NaN"):
        fit(container(X), k=2)


@pytest.mark.parametrize(
    "weights", [[1, 1], [0, 0, 0], [1, -1, 1], [1, np.nan, 1], np.ones((3, 2))]
)
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        fit(np.eye(3), k=1, sample_weight=weights)


def test_caps_that_cross_are_kept_and_k_is_reached(rng):
    X = pd.DataFrame({"x": rng.random(60), "a": np.arange(60) % 20})
    X["b"] = (X["a"] + np.arange(60) // 20) % 20
    sampler = CoverageSampler(k=20, max_per={"a": 1, "b": 1}, random_state=0)
    subset, _ = sampler.fit_resample(X)
    assert len(subset) == subset["a"].nunique() == subset["b"].nunique() == 20


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_large_pool_keeps_its_rare_groups(on_dask, rng):
    X, source = blobs([60_000, 100, 30], rng, width=3)
    given = X, source
    if on_dask:
        da = pytest.importorskip("dask.array")
        given = da.from_array(X, (20_000, 3)), da.from_array(source, 20_000)
    sampler = fit(*given, k=60)
    found = coverages(X, source, sampler.ranking_)
    assert found.min() > 0.6
    np.testing.assert_allclose(by_group(sampler, "coverage"), found, atol=0.02)


def test_no_matrix_of_all_pairs_is_built(rng):
    X = rng.normal(size=(15_000, 4))
    tracemalloc.start()
    fit(X, k=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(X) ** 2 / 2
