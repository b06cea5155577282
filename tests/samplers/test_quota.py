"""QuotaSampler: its quotas, and how near each draw comes to them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sklearn_leximax import QuotaSampler

COLUMNS = ["sex", "race", "band", "region"]
EVEN = {"sex": {"F": 1, "M": 1}}


def census(n=5000, seed=0):
    """Return people whose columns depend on each other."""
    rng = np.random.default_rng(seed)
    sex = rng.choice(["F", "M"], n, p=[0.3, 0.7])
    race = rng.choice(5, n, p=[0.7, 0.2, 0.06, 0.03, 0.01])
    band = rng.binomial(3, np.where(sex == "F", 0.3, 0.6))
    region = (race + rng.integers(6, size=n)) % 9
    X = pd.DataFrame({"sex": sex, "race": race, "band": band, "region": region})
    return X, pd.Series(rng.random(n) < 0.1 + 0.1 * band, name="rich")


def quotas(sampler):
    return dict(zip(sampler.group_names_, sampler.quotas_, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_every_draw_is_within_a_row_of_every_quota(seed):
    X, y = census(seed=seed)
    within = ["random", "spread", "typical"][seed % 3 * (seed < 6)]
    sampler = QuotaSampler(COLUMNS, 1000, shares=EVEN, within=within, random_state=seed)
    subset = X.assign(y=y).iloc[sampler.fit(X, y).sample_indices_]
    assert subset["sex"].value_counts().tolist() == [500, 500]
    for name, column in X.assign(y=y).drop(columns="sex").items():
        misses = subset[name].value_counts() - column.value_counts() / 5
        assert (misses.abs() < 1).all()


def test_rows_are_drawn_about_as_often_as_their_marginals_say():
    X, _ = census(60)
    sampler, times = QuotaSampler(COLUMNS, 20), np.zeros(60)
    for seed in range(60):
        times[sampler.set_params(random_state=seed).fit(X).sample_indices_] += 1
    assert_allclose(sampler.marginals_, 1 / 3)
    assert 5 < times.min() <= times.max() < 35  # four deviations from 20


def test_rows_with_many_labels_are_not_favoured():
    rng = np.random.default_rng(0)
    X, _ = census(2000)
    Y = rng.random((2000, 12)) < rng.random((2000, 1)) * np.linspace(0.02, 0.5, 12)
    sampler = QuotaSampler(k=200, shares=EVEN, random_state=0)
    X_subset, Y_subset = sampler.fit_resample(X, Y)
    assert (X_subset["sex"] == "F").sum() == 100
    assert_allclose(Y_subset.sum(axis=0), Y.sum(axis=0) / 10, atol=1)


@pytest.mark.parametrize(
    "shares",
    [
        {"rich": {False: 75, True: 25}},
        {"y": {"False": 0.3, "True": 0.1}},
        {"y": pd.Series({False: 3, True: 1})},
    ],
)
def test_the_target_takes_shares_in_any_scale(shares):
    _, y_subset = QuotaSampler(k=100, shares=shares).fit_resample(*census(500))
    assert y_subset.sum() == 25


def test_shares_name_any_column():
    codes, even = np.arange(300) % 30, dict.fromkeys(range(30), 1)
    for X, shares, sensitive in [
        (codes[:, None], {0: even}, None),
        (pl.DataFrame({"state": codes}), {"state": even}, None),
        (codes, {"state": even}, {"state": codes}),
    ]:
        sampler = QuotaSampler(k=60, shares=shares).fit(X, sensitive_features=sensitive)
        assert set(np.bincount(codes[sampler.sample_indices_])) == {2}


def test_a_share_of_zero_keeps_a_value_out():
    X = pd.DataFrame({"sex": ["F", "M", None] * 10})
    sampler = QuotaSampler(k=8, shares={"sex": {"F": 3, "M": 0, None: 1}})
    assert sampler.fit_resample(X)[0]["sex"].fillna("?").value_counts().to_dict() == {
        "F": 6,
        "?": 2,
    }
    with pytest.raises(ValueError, match=r"shares of 0, at most 20 of the 30 .* k=21"):
        sampler.set_params(k=21).fit(X)


@pytest.mark.parametrize("cross", ["target", "all"])
def test_crossed_quotas_keep_the_margins_and_the_odds_ratio(cross):
    X = pd.DataFrame({"sex": np.repeat(["F", "M"], [100, 300])})
    y = np.repeat([0, 1, 0, 1], [80, 20, 120, 180])
    table = QuotaSampler(k=40, shares=EVEN, cross=cross).fit(X, y).quotas_.reshape(2, 2)
    assert_allclose([table.sum(axis=0), table.sum(axis=1)], 20)
    assert table[0, 0] * table[1, 1] / table[0, 1] / table[1, 0] == pytest.approx(6)


def test_the_filled_parts_are_leximax_and_the_warning_gives_the_numbers():
    """Of 60 rows, a has 4 to give. The other 56 fill b and c alike, to 140%."""
    y = np.repeat(list("abc"), [4, 100, 100])
    sampler = QuotaSampler(k=60, shares={"y": {"a": 20, "b": 10, "c": 30}})
    with pytest.warns(UserWarning, match=r"fall short: y=a by 16 \(4 of 20 rows\)\. "):
        report = sampler.fit(y, y).report()
    assert report["group"][0] == "y=a"
    assert dict(zip(report["group"], report["rows"], strict=True)) == {
        "y=a": 4,
        "y=b": 14,
        "y=c": 42,
    }


def test_earlier_rows_count_toward_the_quotas():
    X, _ = census(500)
    men = np.flatnonzero(X["sex"] == "M")[:30]
    sampler = pickle.loads(
        pickle.dumps(QuotaSampler(k=50, shares=EVEN).fit(X, already=men))
    )
    report = pd.DataFrame(sampler.report()).set_index("group")
    assert report.loc["sex=F", ["rows", "already", "quota"]].tolist() == [40, 0, 40]
    assert report.loc["sex=M", ["rows", "already", "quota"]].tolist() == [10, 30, 40]


def test_excluded_rows_still_set_the_shares():
    y = np.repeat([0, 1], 50)
    sampler = QuotaSampler(k=20).fit(y, y, exclude=np.arange(40))
    assert quotas(sampler) == {"y=0": 10, "y=1": 10}
    assert sampler.sample_indices_[:10].tolist() == list(range(40, 50))


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"sex": {"f": 1, "M": 1}}, r"shares\['sex'\] names 'f'.* are: F, M\."),
        ({"sex": {"F": 1}}, r"shares\['sex'\] leaves out M.* are: F, M\."),
        ({"sexe": {"F": 1}}, "shares names 'sexe', which is not a column"),
        ({"y": {0: 1}}, "shares names 'y'"),
        ({"sex": {"F": 0, "M": 0}}, "shares must be"),
        ({"sex": {"F": -1, "M": 2}}, "shares must be"),
        ({"sex": {"F": np.nan, "M": 2}}, "shares must be"),
        ({"F": 0.5, "M": 0.5}, "shares must be"),
    ],
)
def test_bad_shares_are_explained(shares, message):
    with pytest.raises(ValueError, match=message):
        QuotaSampler(shares=shares).fit(census(50)[0])
