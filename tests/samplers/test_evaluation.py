import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_leximax import EvaluationSampler


def by_group(table):
    return pd.DataFrame(table).set_index("group")


def variances(members, p):
    return (1 / p - 1) @ members / members.sum(axis=0) ** 2


def leximax_by_cvxpy(members, k):
    """Minimise the sum of the l largest variances, for each l in turn."""
    n, m = members.shape
    p = cp.Variable(n)
    V = n * (members / members.sum(axis=0) ** 2).T @ (cp.inv_pos(p) - 1)
    constraints, sums = [cp.sum(p) == k, p <= 1], []
    for level in range(1, m + 1):
        largest = cp.sum_largest(V, level) if level < m else cp.sum(V)
        with warnings.catch_warnings(action="ignore"):  # "may be inaccurate"
            sums.append(cp.Problem(cp.Minimize(largest), constraints).solve("CLARABEL"))
        constraints.append(largest <= sums[-1] * (1 + 1e-6))
    return np.array(sums) / n, p.value


@pytest.fixture
def pool(rng):
    n = 3000
    X = pd.DataFrame(
        {
            "site": rng.choice(list("abcd"), n, p=[0.8, 0.15, 0.04, 0.01]),
            "sex": rng.choice(["f", "m"], n, p=[0.2, 0.8]),
        },
        index=rng.permutation(n) + 10_000,
    )
    return X


def true_means(pool, scores):
    scores = pd.Series(scores, pool.index)
    means = {"all": scores.mean()}
    for name in pool:
        means |= scores.groupby(pool[name]).mean().add_prefix(f"{name}=").to_dict()
    return pd.Series(means)


@pytest.mark.parametrize("seed", range(6))
def test_marginals_agree_with_cvxpy_level_by_level(seed):
    rng = np.random.default_rng(seed)
    flags = rng.random((30, 4)) < [0.05, 0.2, 0.5, 0.8]
    flags[0], k = True, [3, 10, 25][seed % 3]
    p = EvaluationSampler(lambda X, y: 1.0 * X, k).fit(flags).marginals_
    members = np.column_stack([flags, np.ones(30)])
    sums, expected = leximax_by_cvxpy(members, k)
    found = np.cumsum(np.sort(variances(members, p))[::-1])
    # The slack of 1e-6 at one level is worth about its root at the next.
    assert found[0] == pytest.approx(sums[0], rel=1e-5)
    assert_allclose(found, sums, rtol=5e-3)
    assert_allclose(p, expected, atol=5e-3)


def test_a_case_worked_on_paper():
    # 1/5 - 1/10 = 1/9 - 1/90 = 0.1, so 5 and 9 rows make the variances equal.
    y = np.repeat([0, 1], [10, 90])
    sampler = EvaluationSampler(k=14).fit(y[:, None], y)
    assert_allclose(sampler.marginals_, np.where(y, 0.1, 0.5), rtol=1e-6)
    assert_allclose(sampler.sample_weight_, np.repeat([2, 10], [5, 9]), rtol=1e-6)
    assert sampler.group_names_.tolist() == ["y=0", "y=1", "all"]


@pytest.mark.parametrize("seed", range(20))
def test_any_pool_and_size_give_k_rows_and_every_row_a_chance(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 400), rng.integers(1, 60)
    flags = rng.random((n, m)) < rng.random(m) ** 3
    flags[0] = True
    k = int(rng.choice([1, n // 2, n - 1, n]))
    epsilon = rng.choice([0, 0.01, 0.5, 0.999, 1])
    sampler = EvaluationSampler(lambda X, y: 1.0 * X, k, epsilon=epsilon).fit(flags)
    assert len(set(sampler.sample_indices_)) == k
    assert sampler.marginals_.sum() == pytest.approx(k)
    assert 0 < sampler.marginals_.min() <= sampler.marginals_.max() <= 1


def test_epsilon_trades_the_worst_group_for_the_whole(pool):
    members = pd.get_dummies(pool).assign(all=True).to_numpy(float)
    found = np.array(
        [
            variances(members, sampler.fit(pool).marginals_)
            for epsilon in (0, 0.2, 0.5, 0.8, 1)
            for sampler in [EvaluationSampler(list(pool), 150, epsilon=epsilon)]
        ]
    )
    assert (np.diff(found.max(axis=1)) > 0).all()
    assert (np.diff(found[:, -1]) < 0).all()
    assert found[-1, -1] == pytest.approx(1 / 150 - 1 / 3000)


def test_draws_keep_the_marginals_and_are_balanced():
    X = np.column_stack([np.arange(40) % 7 == 0, np.arange(40) % 3])
    members, counts = pd.get_dummies(pd.DataFrame(X).astype(str)), np.zeros(40)
    for seed in range(150):
        sampler = EvaluationSampler([0, 1], 12, random_state=seed).fit(X)
        drawn = np.isin(np.arange(40), sampler.sample_indices_)
        assert np.abs((drawn - sampler.marginals_) @ members).max() < 2
        counts += drawn
    p = sampler.marginals_
    assert (np.abs(counts - 150 * p) < 4 * np.sqrt(150 * p * (1 - p))).all()


def test_intervals_hold_the_true_means(pool, rng):
    n, is_rare = len(pool), (pool["site"] > "b").to_numpy()
    kinds = {
        "coin": rng.random(n) < np.where(is_rare, 0.3, 0.7),
        "near 1": rng.random(n) < 0.98,
        "marks": rng.choice(5, n, p=[0.05, 0.05, 0.1, 0.3, 0.5]) + 1,
        "skewed": rng.exponential(1 + is_rare),
    }
    truths = {kind: true_means(pool, scores) for kind, scores in kinds.items()}
    held = {kind: [] for kind in kinds}
    for seed in range(100):
        sampler = EvaluationSampler(list(pool), 150, random_state=seed).fit(pool)
        for kind, scores in kinds.items():
            found = by_group(sampler.estimate(scores[sampler.sample_indices_]))
            truth = truths[kind][found.index]
            held[kind].append(truth.between(found["low"], found["high"]))
    rates = pd.DataFrame({kind: pd.DataFrame(held[kind]).mean() for kind in kinds})
    assert rates.min(axis=None) >= 0.85
    assert 0.935 <= rates.mean(axis=None) <= 0.985


def test_an_interval_for_plain_numbers_is_near_students(rng):
    scores = rng.normal(size=200)
    sampler = EvaluationSampler(k=200).fit(np.zeros((100_000, 1)))
    found = sampler.estimate(scores, confidence=0.9)
    low, high = stats.ttest_1samp(scores, 0).confidence_interval(0.9)
    assert found["group"].tolist() == ["all"]
    assert_allclose([found["low"][0], found["high"][0]], [low, high], atol=0.005)


@pytest.mark.parametrize("scale", [1, 7.5])
def test_groups_taken_whole_have_no_error(pool, rng, scale):
    scores = scale * (rng.random(len(pool)) < 0.6)
    found = by_group(EvaluationSampler(list(pool), 1.0).fit(pool).estimate(scores))
    for column in "estimate", "low", "high":
        assert_allclose(found[column], true_means(pool, scores)[found.index])


def test_a_group_with_no_chosen_row_gets_nan_and_a_warning(pool):
    sampler = EvaluationSampler("site", 50).fit(pool, exclude=pool["site"] == "d")
    with pytest.warns(UserWarning, match="no chosen row.*site=d"):
        found = sampler.estimate(np.arange(50))
    assert found["group"][-1] == "site=d"
    assert np.isnan([found[key][-1] for key in ("estimate", "low", "high")]).all()
    assert_array_equal(sampler.marginals_ == 0, pool["site"] == "d")


def test_equal_scores_warn_that_their_intervals_mean_nothing(pool):
    with pytest.warns(UserWarning, match="All scores are equal"):
        EvaluationSampler("site", 40).fit(pool).estimate([100] * 40)


def test_the_report_bounds_the_widths(pool, rng):
    sampler = EvaluationSampler(list(pool), 200, random_state=0).fit(pool)
    report = by_group(sampler.report())
    found = by_group(sampler.estimate(rng.random(200) < 0.5)).loc[report.index]
    shares = (found["high"] - found["low"]) / report["width"]
    assert shares.between(0.9, 1 + 1e-9).all()
    assert report["width"].is_monotonic_decreasing
    assert report["width"].max() < report["uniform"].max() / 2
    assert report["width"]["all"] > report["uniform"]["all"]


def test_earlier_rows_count_with_a_chance_of_one(pool, rng):
    had, scores = (pool["site"] == "d").to_numpy(), rng.random(len(pool))
    had = had | (np.arange(len(pool)) < 5)
    sampler = EvaluationSampler("site", 60, random_state=0).fit(pool, already=had)
    rows = sampler.sample_indices_
    assert (sampler.marginals_[had] == 1).all()
    assert (len(rows), had[rows].sum()) == (60, 0)
    found = by_group(sampler.estimate(scores[rows], already_scores=scores[had]))
    truth = true_means(pool, scores)["site=d"]
    assert_allclose(found.loc["site=d", ["estimate", "low", "high"]], truth)
    assert by_group(sampler.report())["already"]["all"] == had.sum()
    with (
        pytest.warns(UserWarning, match="no chosen row"),
        pytest.warns(UserWarning, match="already_scores"),
    ):
        assert by_group(sampler.estimate(scores[rows]))["rows"]["all"] == 60


def test_earlier_scores_are_in_the_order_of_already(pool):
    is_d = (pool["site"] == "d").to_numpy()
    had = np.append(np.flatnonzero(is_d), np.flatnonzero(~is_d)[:30])
    sampler = EvaluationSampler("site", 60, random_state=0).fit(pool, already=had)
    found = sampler.estimate(is_d[sampler.sample_indices_], already_scores=is_d[had])
    assert by_group(found)["estimate"]["site=d"] == pytest.approx(1)


def test_a_small_second_batch_narrows_the_intervals(pool, rng):
    scores = rng.random(len(pool)) < 0.5
    truth, held = true_means(pool, scores), []
    for seed in range(20):
        first = EvaluationSampler("sex", 200, random_state=seed).fit(pool)
        had, weights = first.sample_indices_, first.sample_weight_
        second = EvaluationSampler("sex", 50, random_state=seed).fit(pool, already=had)
        new = scores[second.sample_indices_]
        before = by_group(first.estimate(scores[had]))
        after = by_group(
            second.estimate(new, already_scores=scores[had], already_weights=weights)
        )
        shrunk = (after["high"] - after["low"]) / (before["high"] - before["low"])
        assert shrunk.between(0.85, 0.95).all()
        held += list(truth[after.index].between(after["low"], after["high"]))
    assert np.mean(held) > 0.85


def test_scores_come_in_any_container_and_a_series_is_matched(pool, rng):
    sampler = EvaluationSampler("site", 40, random_state=0)
    chosen, _ = sampler.fit_resample(pool)
    scores = pd.Series(rng.random(40), chosen.index)
    expected = sampler.estimate(scores.to_numpy())["estimate"]
    assert (np.diff(expected) >= 0).all()
    shuffled = scores.sample(frac=1, random_state=0)
    for given in scores, shuffled, shuffled.to_frame(), list(scores), pl.Series(scores):
        assert_allclose(sampler.estimate(given)["estimate"], expected)
    losses = sampler.estimate(scores, greater_is_better=False)["estimate"]
    assert_allclose(losses, expected[::-1])


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (np.ones(39), "each of the 40 rows"),
        (np.ones((40, 2)), "each of the 40 rows"),
        ([1.0] * 39 + [np.nan], "missing or infinite for 1 rows"),
        ([True] * 39 + [None], "missing or infinite for 1 rows"),
        ([np.inf] * 40, "missing or infinite"),
        (["right"] * 40, "numbers or booleans"),
        (pd.Series(np.ones(40)), "index cannot be matched"),
    ],
)
def test_bad_scores_are_refused(pool, scores, message):
    with pytest.raises(ValueError, match=f"scores.*{message}"):
        EvaluationSampler("site", 40).fit(pool).estimate(scores)
