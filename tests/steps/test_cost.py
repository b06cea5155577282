"""With a cost, k is a budget: it is never overspent, and everything counts its unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from sklearn_leximax import LeximaxSampler, QuotaSampler

SAMPLERS = [LeximaxSampler, QuotaSampler]
COSTS = {
    "tokens": lambda rng, n: rng.integers(5, 500, n),
    "dollars": lambda rng, n: rng.lognormal(-9, 1, n),
    "heavy": lambda rng, n: 1 + 1e6 * rng.pareto(1.1, n),
}


def texts(costs="tokens", seed=0, n=3000):
    """Return texts of three languages, of which the rarest are the longest."""
    rng = np.random.default_rng(seed)
    language = rng.choice(3, n, p=[0.8, 0.15, 0.05])
    X = {
        "language": language,
        "tokens": COSTS[costs](rng, n) * (1 + language),
        "book": (book := rng.integers(n // 3, size=n)),
        "author": book // 4,
        "x": rng.normal(size=n),
    }
    return pd.DataFrame(X), rng.integers(2, size=n)


@pytest.mark.filterwarnings("ignore:Not all quotas")
@pytest.mark.parametrize("seed", range(36))
def test_a_budget_holds_beside_the_other_rules(seed):
    X, y = texts(list(COSTS)[seed % 3], seed, 600)
    rng = np.random.default_rng(seed)
    shared = {
        "k": 0.08,
        "cost": "tokens",
        "together": [None, "book"][seed % 2],
        "max_per": [None, {"author": 6}][seed // 2 % 2],
        "within": rng.choice(["random", "spread", "typical"]),
        "random_state": seed,
    }
    rounding = rng.choice(["srinivasan", "balanced", "independent"])
    sampler = LeximaxSampler(
        "language", parity=seed % 5 == 0, rounding=rounding, **shared
    )
    if seed >= 24:
        sampler = QuotaSampler("language", **shared)
    exclude, already = rng.random((2, 600)) < 0.02
    sampler.fit(X, y, exclude=exclude, already=already)

    drawn, budget = np.isin(range(600), sampler.sample_indices_), 0.08 * X.tokens.sum()
    sizes = X.groupby(shared["together"] or X.index).tokens.sum()
    assert 0 <= budget - X.tokens[drawn].sum() < sizes[sizes <= budget].max()
    assert not (drawn & (exclude | already)).any()
    assert (sampler.marginals_[drawn] > 0).all()
    if shared["max_per"]:
        assert X.author[drawn | already].value_counts().max() <= 6
    if shared["together"]:
        assert (pd.Series(drawn).groupby(X.book).nunique() == 1).all()


@pytest.mark.parametrize("costs", ["tokens", "dollars"])
def test_the_worst_group_gets_the_optimum_of_the_plain_lp(costs):
    X, y = texts(costs, n=500)
    values = np.hstack([pd.get_dummies(X.language), pd.get_dummies(y)]) * 1.0
    shares = (X.tokens / X.tokens.sum()).to_numpy()
    best = -linprog(
        np.append(np.zeros(500), -1),
        np.column_stack([-values.T * shares, np.ones(5)]),
        np.zeros(5),
        [np.append(shares, 0)],
        [0.3],
        bounds=(0, 1),
    ).fun
    sampler = LeximaxSampler("language", 0.3, epsilon=0, cross="none", cost="tokens")
    utilities = (sampler.fit(X, y).marginals_ * X.tokens).to_numpy() @ values
    assert utilities.min() == pytest.approx(best * X.tokens.sum(), rel=1e-5)
    assert_allclose(sampler.selector_.utilities_, utilities, rtol=1e-5)


def test_groups_and_the_report_count_tokens():
    X, _ = texts()
    sampler = LeximaxSampler("language", 90_000, epsilon=0, cost="tokens")
    subset, _ = sampler.set_params(random_state=0).fit_resample(X, already=range(50))
    report = pd.DataFrame(sampler.report()).sort_values("group")
    assert_allclose(report["rows"], subset.groupby("language").tokens.sum())
    assert_allclose(report["already"], X[:50].groupby("language").tokens.sum())
    even = (90_000 + X.tokens[:50].sum()) / 3
    assert_allclose(report["utility"], even)
    assert_allclose(report["rows"] + report["already"], even, atol=X.tokens.max())


@pytest.mark.parametrize("shares", [None, {"language": {0: 2, 1: 1, 2: 1}}])
@pytest.mark.parametrize("costs", ["tokens", "dollars"])
def test_quotas_count_the_cost(costs, shares):
    X, _ = texts(costs)
    sampler = QuotaSampler(
        "language", 0.1, shares=shares, cost="tokens", random_state=0
    )
    subset, _ = sampler.fit_resample(X)
    quotas = 0.1 * X.groupby("language").tokens.sum()
    quotas = np.array([0.5, 0.25, 0.25]) * quotas.sum() if shares else quotas
    assert_allclose(sampler.quotas_, quotas)
    spent = subset.groupby("language").tokens.sum()
    assert_allclose(spent, quotas, atol=3 * X.tokens.mean())


def test_parity_counts_the_cost():
    X, y = texts("dollars")
    X["tokens"] *= 1 + 2 * y
    sampler = LeximaxSampler("language", 0.1, parity=True, epsilon=0, cost="tokens")
    spent = (sampler.fit(X, y).marginals_ * X.tokens).groupby([X.language, y]).sum()
    assert_allclose(spent, 0.1 * X.tokens.sum() / 6, rtol=1e-5)


@pytest.mark.parametrize("kind", SAMPLERS)
def test_cheap_rows_are_drawn_no_more_often(kind):
    X = np.tile([1, 10, 100], 200)[:, None]
    sampler, counts = kind(k=0.2, cost=0), np.zeros(3)
    for seed in range(40):
        rows = sampler.set_params(random_state=seed).fit(X).sample_indices_
        counts += np.bincount(rows % 3)
    assert_allclose(sampler.marginals_, 0.2)
    assert_allclose(counts / 40 / 200, 0.2, atol=0.02)


@pytest.mark.parametrize("kind", SAMPLERS)
@pytest.mark.parametrize(
    ("tokens", "k", "error", "message"),
    [
        ([3, 0, 4], 5, ValueError, "above 0, but has 0 at row 1"),
        ([3, 4, -2], 5, ValueError, "has -2 at row 2"),
        ([3, None, 4], 5, ValueError, "has a missing value at row 1"),
        ([3, np.inf, 4], 5, ValueError, "has inf at row 1"),
        (["3", "4", "5"], 5, TypeError, "cost names 'tokens', which does not hold"),
        ([3, 4, 5], 13, ValueError, "at most 12 can be spent, but k=13"),
        ([3, 4, 5], 2, ValueError, "costs 3, but k=2"),
    ],
)
def test_bad_costs_and_budgets_are_refused(kind, tokens, k, error, message):
    with pytest.raises(error, match=message):
        kind(k=k, cost="tokens").fit(pd.DataFrame({"tokens": tokens}))
    with pytest.raises(error, match=message):
        kind(k=k, cost="tokens").fit([1, 2, 3], sensitive_features={"tokens": tokens})


@pytest.mark.parametrize("kind", SAMPLERS)
def test_the_whole_budget_takes_every_row(kind):
    X, y = texts("dollars", n=200)
    assert len(kind("language", 1.0, cost="tokens").fit_resample(X, y)[0]) == 200


def test_an_excluded_row_needs_no_cost():
    X = pd.DataFrame({"tokens": [3, None, 4, 0]})
    sampler = LeximaxSampler(k=7, cost="tokens").fit(X, exclude=[1, 3])
    assert sampler.sample_indices_.tolist() == [0, 2]


def test_a_budget_that_needs_the_dear_rows_is_met_under_a_cap():
    X = pd.DataFrame({"book": np.arange(100) // 2, "tokens": [1, 9] * 50})
    sampler = LeximaxSampler(k=450, cost="tokens", max_per={"book": 1})
    assert sampler.fit_resample(X)[0].tokens.sum() == 450
    with pytest.raises(ValueError, match="at most 450 can be spent"):
        sampler.set_params(k=451).fit(X)


def test_the_strict_mode_is_refused():
    with pytest.raises(ValueError, match="cost cannot be used with mode='strict"):
        LeximaxSampler(mode="strict-significant", cost="tokens").fit(*texts())
