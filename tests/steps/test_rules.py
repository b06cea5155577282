"""Rules about rows: they hold in every draw, and cost no more than they must."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import GridSearchCV, cross_validate

from sklearn_leximax import LeximaxSampler, QuotaSampler

CAPS = {
    "one": {"patient": 2},
    "nested": {"patient": 2, "site": 45},
    "crossing": {"patient": 2, "doctor": 2},
}


def clinic(seed=0, n=1000):
    """Return records of unequal length, in which rare groups share their patients."""
    rng = np.random.default_rng(seed)
    patient = rng.choice(n // 8, n, p=rng.dirichlet(np.full(n // 8, 2)))
    frail = rng.random(n // 8)[patient]
    X = pd.DataFrame(
        {
            "patient": patient,
            "site": patient % 4,
            "doctor": rng.integers(n // 6, size=n),
            "visit": 3 * patient + rng.integers(3, size=n),
            "sex": np.where(patient % 3, "M", "F"),
            "ward": rng.binomial(2, frail**2),
            "pulse": rng.normal(size=n),
        }
    )
    return X, pd.Series(rng.random(n) < frail**2, name="ill")


def members(X, y):
    crossed = [X[name].astype(str) + y.astype(str) for name in ("sex", "ward")]
    return np.hstack([pd.get_dummies(column) for column in crossed]).astype(float)


def best_worst_group(X, values, k, max_per):
    """Maximise t, where t <= values.T @ x, the caps hold, and sum(x) = k."""
    n = values.shape[0]
    x = cp.Variable(n, bounds=[0, 1])
    caps = [
        sparse.csr_array((np.ones(n), (X[name], range(n)))) @ x <= room
        for name, room in max_per.items()
    ]
    worst = cp.Maximize(cp.min(values.T @ x))
    return cp.Problem(worst, [cp.sum(x) == k, *caps]).solve("CLARABEL")


@pytest.mark.filterwarnings("ignore:Not all quotas")
@pytest.mark.parametrize("seed", range(48))
def test_the_rules_hold_together_in_every_draw(seed):
    X, y = clinic(seed, 400)
    rng = np.random.default_rng(seed)
    X["patient"] = X["patient"].mask(rng.random(400) < 0.05)
    together = [None, "visit", "patient"][seed % 3]
    max_per = [
        None,
        {"patient": 6},
        {"patient": 5, "site": 25},
        {"patient": 6, "doctor": 3},
    ][seed % 4]
    shared = {
        "k": 30,
        "together": together,
        "max_per": max_per,
        "within": rng.choice(["random", "spread", "typical"]),
        "random_state": seed,
    }
    sampler = LeximaxSampler(
        ["sex", "ward"],
        parity=rng.random() < 0.5,
        rounding=rng.choice(["srinivasan", "balanced"]),
        **shared,
    )
    if seed >= 32:
        sampler = QuotaSampler(["sex", "ward"], **shared)
    exclude, already = rng.random((2, 400)) < 0.02
    sampler.fit(X, y, exclude=exclude, already=already)

    drawn = np.isin(range(400), sampler.sample_indices_)
    assert not (drawn & (exclude | already)).any()
    assert (sampler.marginals_[drawn] > 0).all()
    for name, room in (max_per or {}).items():
        assert X[name][drawn | already].value_counts().max() <= room
    longest = 1
    if together:
        assert (pd.Series(drawn).groupby(X[together]).nunique() == 1).all()
        longest = X[together].value_counts().max()
    assert abs(drawn.sum() - 30) < longest


@pytest.mark.parametrize("k", [60, 170])
@pytest.mark.parametrize("caps", CAPS)
@pytest.mark.parametrize("seed", range(2))
def test_under_caps_the_worst_group_gets_the_optimum(seed, caps, k):
    X, y = clinic(seed)
    values, max_per = members(X, y), CAPS[caps]
    sampler = LeximaxSampler(["sex", "ward"], k, epsilon=0, max_per=max_per)
    sampler.set_params(rounding="balanced", random_state=seed).fit(X, y)
    best = best_worst_group(X, values, k, max_per)
    assert 0.95 * best <= (sampler.marginals_ @ values).min() <= best + 1e-4
    assert values[sampler.sample_indices_].sum(axis=0).min() > best - 2


@pytest.mark.parametrize("caps", ["one", "crossing"])
def test_a_large_pool_comes_near_the_optimum_too(caps):
    X, y = clinic(n=12_000)
    values, max_per = members(X, y), CAPS[caps]
    sampler = LeximaxSampler(["sex", "ward"], 2000, epsilon=0, max_per=max_per)
    drawn = sampler.set_params(random_state=0).fit(X, y).sample_indices_
    best = best_worst_group(X, values, 2000, max_per)
    assert values[drawn].sum(axis=0).min() >= 0.97 * best


def test_large_groups_share_a_cap_on_many_patients():
    """Only the first kind of patient has an a, so the second must give the b's."""
    kinds = np.array([list("abbb"), list("bccc"), list("cccc")])
    y = np.random.default_rng(0).permutation(kinds.repeat(10_000, axis=0)).ravel()
    X = pd.DataFrame({"patient": np.arange(len(y)) // 4})
    sampler = LeximaxSampler(k=27_000, epsilon=0, max_per={"patient": 1})
    drawn = sampler.set_params(random_state=0).fit(X, y).sample_indices_
    assert X["patient"][drawn].is_unique
    assert np.unique(y[drawn], return_counts=True)[1].min() >= 0.98 * 9000


@pytest.mark.parametrize("kind", [LeximaxSampler, QuotaSampler])
def test_crossing_caps_that_leave_room_for_even_groups_give_them(kind):
    rng, n = np.random.default_rng(0), 20_000
    sizes = {"a": 8, "b": 8, "patient": n // 5, "doctor": n // 50}
    X = pd.DataFrame({name: rng.integers(it, size=n) for name, it in sizes.items()})
    sampler = kind(["a", "b"], 2000, max_per={"patient": 1, "doctor": 7})
    sampler.set_params(**{"epsilon": 0} if kind is LeximaxSampler else {})
    assert sampler.set_params(random_state=0).fit(X).report()["rows"].min() >= 240


def test_hundreds_of_small_classes_share_a_tight_cap():
    rng, n = np.random.default_rng(0), 10_000
    X = pd.DataFrame({"patient": rng.integers(n // 5, size=n)})
    y = rng.choice(200, n, p=(odds := np.arange(1, 201) ** -0.5) / odds.sum())
    best = best_worst_group(X, sparse.csr_array(np.eye(200)[y]), 1870, {"patient": 1})
    sampler = LeximaxSampler(k=1870, epsilon=0, max_per={"patient": 1}, random_state=0)
    assert (
        np.bincount(y[sampler.fit(X, y.astype(str)).sample_indices_]).min() > best - 1
    )


def test_units_that_cannot_reach_the_fractional_optimum_warn():
    """Each of the 100 doctors of one class has room for a visit and a half."""
    visit = np.arange(1200) // 2
    X = pd.DataFrame(
        {"visit": visit, "doctor": np.where(visit < 200, visit // 2, visit)}
    )
    sampler = LeximaxSampler(k=600, epsilon=0, together="visit", max_per={"doctor": 3})
    with pytest.warns(UserWarning, match="worst group gets over 5% less"):
        assert sampler.fit(X, visit < 200).report()["rows"].tolist() == [200, 400]


@pytest.mark.parametrize("mode", ["elementwise", "tradeoff", "strict-significant"])
def test_room_goes_to_the_group_that_has_no_other(mode):
    """Twenty patients have an a and a b, and twenty more have only a b."""
    X = pd.DataFrame({"patient": np.r_[0:20, 0:40]})
    y = np.repeat(["a", "b"], [20, 40])
    sampler = LeximaxSampler(k=40, mode=mode, epsilon=1e-6, max_per={"patient": 1})
    assert sampler.fit(X, y).sample_indices_.tolist() == [*range(20), *range(40, 60)]


def test_a_loose_cap_changes_no_marginal():
    X, y = clinic()
    plain = LeximaxSampler("ward").fit(X, y)
    capped = LeximaxSampler("ward", max_per={"patient": 100}).fit(X, y)
    assert_allclose(capped.marginals_, plain.marginals_, atol=1e-6)


@pytest.mark.parametrize("rule", [{"together": "id"}, {"max_per": {"id": 2}}], ids=str)
def test_draws_keep_the_marginals(rule):
    ids = np.repeat(range(8), [1, 1, 2, 2, 3, 5, 8, 8])
    sampler, times = LeximaxSampler(k=10, **rule), np.zeros(30)
    for seed in range(150):
        sampler.set_params(random_state=seed).fit(ids, sensitive_features={"id": ids})
        times[sampler.sample_indices_] += 1
    p = sampler.marginals_
    assert (abs(times / 150 - p) < 4 * np.sqrt(p * (1 - p) / 150)).all()
    if "together" in rule:  # long records get no advantage
        assert_allclose(p, 1 / 3)


def test_whole_units_are_leximax_in_rows():
    X, y = clinic()
    values = members(X, y)
    means = pd.DataFrame(values).groupby(X["patient"]).transform("mean").to_numpy()
    sampler = LeximaxSampler(["sex", "ward"], 200, epsilon=0, together="patient")
    worst = (sampler.fit(X, y).marginals_ @ values).min()
    assert worst == pytest.approx(best_worst_group(X, means, 200, {"site": 200}))


@pytest.mark.filterwarnings("ignore:.*(Not all quotas|whole group|comes to only)")
@pytest.mark.parametrize("seed", range(40))
def test_a_draw_of_units_comes_as_near_to_k_as_any_subset(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice(rng.integers(1, 40, size=4), size=9)
    totals = {0}
    for size in sizes:
        totals |= {total + size for total in totals}
    ids, k = np.repeat(range(9), sizes), int(rng.integers(sizes.min(), sizes.sum()))
    kind = [LeximaxSampler, QuotaSampler][seed % 2]
    sampler = kind(k=k, together=0, random_state=seed).fit(ids[:, None], ids % 3)
    assert abs(len(sampler.sample_indices_) - k) == min(abs(it - k) for it in totals)
    assert (sampler.marginals_[sampler.sample_indices_] > 0).all()


@pytest.mark.parametrize("kind", [LeximaxSampler, QuotaSampler])
@pytest.mark.parametrize("huge", [60, 100, 1000])
def test_one_huge_unit_does_not_move_k(kind, huge):
    ids = np.append(np.zeros(huge, int), np.arange(1000) // 2 + 1)
    for seed in range(6):
        sampler = kind(k=100, together=0, random_state=seed)
        y_subset = sampler.fit_resample(ids[:, None], np.arange(len(ids)) % 2)[1]
        assert np.bincount(y_subset).tolist() == [50, 50]


def test_a_draw_warns_of_what_the_size_of_its_units_costs():
    ids = np.repeat([0, 1, 2], [1000, 20, 30])[:, None]
    with pytest.warns(UserWarning, match="comes to only 50 of k=100"):
        assert len(LeximaxSampler(k=100, together=0).fit_resample(ids)[0]) == 50
    ids = np.repeat(range(21), [7] + [10] * 20)[:, None]
    with pytest.warns(UserWarning, match="leaves out a whole group"):
        LeximaxSampler(k=100, epsilon=0, together=0).fit(ids, ids[:, 0] == 0)


@pytest.mark.parametrize("within", ["spread", "typical"])
@pytest.mark.parametrize(
    "rule", [{}, {"together": "pair"}, {"max_per": {"pair": 1}}], ids=str
)
def test_a_second_batch_keeps_away_from_the_first(within, rule):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 8)).repeat(20, axis=0) + rng.normal(0, 1e-3, (800, 8))
    given = {"sensitive_features": {"pair": np.arange(800) // 2}} if rule else {}
    sampler = LeximaxSampler(k=12, within=within, random_state=0, **rule)
    first = sampler.fit(X, **given).sample_indices_
    second = sampler.fit(X, already=first, **given).sample_indices_
    assert not set(first // 20) & set(second // 20)


def test_parity_holds_under_a_cap():
    X, y = clinic()
    sampler = LeximaxSampler("sex", 80, parity=True, max_per={"patient": 1})
    X_subset, y_subset = sampler.set_params(epsilon=0, random_state=0).fit_resample(
        X, y
    )
    assert_allclose(pd.crosstab(X_subset["sex"], y_subset), 20, atol=1)


@pytest.mark.parametrize("rule", [{"together": "visit"}, {"max_per": {"patient": 2}}])
def test_quotas_are_met_under_a_rule(rule):
    X, y = clinic()
    sampler = QuotaSampler("ward", 120, shares={"sex": {"F": 1, "M": 1}}, **rule)
    for seed in range(4):
        report = sampler.set_params(random_state=seed).fit(X, y).report()
        assert_allclose(report["rows"], report["quota"], atol=2)


def test_crossing_caps_can_be_filled_to_the_last_row():
    """Patient i sees doctors i and i + 1, so only one matching has every patient."""
    X = pd.DataFrame({"patient": np.r_[0:29, 0:30], "doctor": np.r_[1:30, 0:30]})
    sampler = LeximaxSampler(k=30, max_per={"patient": 1, "doctor": 1}).fit(X)
    assert sampler.sample_indices_.tolist() == list(range(29, 59))


def test_a_row_without_an_id_is_a_unit_and_ids_make_no_groups():
    X = pd.DataFrame({"id": ["a", "a", "a", None, None, None]})
    capped = LeximaxSampler("id", 4, max_per={"id": 1}).fit(X)
    assert capped.sample_indices_[1:].tolist() == [3, 4, 5]
    assert capped.group_names_.tolist() == ["all rows"]
    whole = LeximaxSampler(k=2, together="id").fit(X, exclude=[0, 3])
    assert whole.sample_indices_.tolist() == [4, 5]


def test_earlier_rows_count_toward_their_groups_but_not_toward_k():
    y = np.repeat([0, 1], 50)
    sampler = LeximaxSampler(k=20, epsilon=0).fit(y, y, already=range(10))
    assert np.bincount(y[sampler.sample_indices_]).tolist() == [5, 15]
    report = pd.DataFrame(sampler.report()).set_index("group")
    assert report.loc["y=0", ["already", "rows"]].tolist() == [10, 5]


@pytest.mark.parametrize(
    ("rules", "rows", "message"),
    [
        ({"k": 7}, {"exclude": [0, 1]}, "exclude, at most 6 of the 8 rows .* k=7"),
        ({"k": 5, "max_per": {"p": 1}}, {}, r"\{'p': 1\}, at most 4 of the 8 .* k=5"),
        ({"k": 4, "max_per": {"p": 1}}, {"already": [0]}, "already and .* at most 3 "),
        ({"k": 4, "max_per": {"p": 1, "d": 1}}, {}, "at most 3 of the 8 rows .* k=4"),
        ({"k": 2, "together": "p", "max_per": {"p": 1}}, {}, "at most 0 of the 8"),
        ({"k": 1, "together": "p"}, {}, "smallest unit .* 2 rows, but k=1"),
        ({"together": "q"}, {}, r"together names 'q'.* \['p', 'd'\]"),
        ({"together": ["p", "d"]}, {}, "together must be"),
        ({"max_per": {"p": 0}}, {}, "max_per must be"),
        ({"max_per": 2}, {}, "max_per must be"),
        ({}, {"already": [True]}, "already is a mask of length 1, but X has 8"),
    ],
)
@pytest.mark.parametrize("kind", [LeximaxSampler, QuotaSampler])
def test_rules_that_cannot_be_met_are_refused(kind, rules, rows, message):
    X = pd.DataFrame({"p": [0, 0, 1, 1, 2, 2, 3, 3], "d": [0, 0, 0, 0, 1, 2, 3, 4]})
    with pytest.raises(ValueError, match=message):
        kind(**rules).fit(X, **rows)


def test_the_selector_makes_no_draw_that_would_break_a_rule():
    sampler = LeximaxSampler(together="patient").fit(*clinic())
    with pytest.raises(ValueError, match="fit the sampler again"):
        sampler.selector_.sample_exact_k()


@pytest.mark.parametrize("kind", [LeximaxSampler, QuotaSampler])
def test_fit_arguments_pass_through_a_pipeline_and_a_search(kind):
    X, y = clinic(n=200)
    pipeline = make_pipeline(kind(k=20, max_per={"patient": 2}), DummyClassifier())
    step = pipeline.steps[0][0]
    given = {
        "sensitive_features": X[["patient"]],
        "exclude": X["pulse"] > 1,
        "already": X["pulse"] < -2,
    }
    pulses = X[["pulse"]]
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(pipeline, {f"{step}__k": [20]}, cv=2, error_score="raise")
        found = cross_validate(
            search,
            pulses,
            y,
            cv=2,
            params=given,
            return_estimator=True,
            return_indices=True,
        )
    for fitted, train in zip(
        found["estimator"], found["indices"]["train"], strict=True
    ):
        sampler = fitted.best_estimator_[0]
        subset = X.iloc[train[sampler.sample_indices_]]
        assert subset["pulse"].between(-2, 1).all()
        assert subset["patient"].value_counts().max() <= 2
        assert sampler.report()["already"].sum() == given["already"][train].sum()
