"""LeximaxSampler: which rows it draws."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from imblearn.pipeline import make_pipeline
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.naive_bayes import BernoulliNB
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_leximax import LeximaxSampler, LeximaxSelector, QuotaSampler

WITHINS = ["random", "spread", "typical"]


def people(n_rows=300):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "sex": rng.choice(["F", "M"], n_rows, p=[0.3, 0.7]),
            "site": rng.choice(["a", "b", "c"], n_rows, p=[0.7, 0.2, 0.1]),
            "height": rng.normal(size=n_rows),
        }
    )
    return X, pd.Series(rng.choice(["no", "yes"], n_rows, p=[0.8, 0.2]), name="sick")


def memberships(X, y):
    crossed = {name: f"{name}=" + X[name] + " & sick=" + y for name in ("sex", "site")}
    return pd.get_dummies(pd.DataFrame(crossed), prefix="", prefix_sep="")


@parametrize_with_checks(
    [LeximaxSampler(k=0.5, random_state=0), QuotaSampler(k=0.5, random_state=0)]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("within", WITHINS)
@pytest.mark.parametrize("rounding", ["srinivasan", "balanced"])
def test_a_small_class_gives_all_its_rows(within, rounding):
    y = np.repeat([0, 1, 2], [200, 50, 10])
    X = np.random.default_rng(0).normal(size=(260, 2))
    sampler = LeximaxSampler(
        k=60, epsilon=0, within=within, rounding=rounding, random_state=0
    )
    assert np.bincount(sampler.fit_resample(X, y)[1]).tolist() == [25, 25, 10]


def test_slack_moves_the_subset_toward_a_uniform_draw():
    """The floors are 20, 20 and 8, and the largest class takes what is left."""
    y = np.repeat([0, 1, 2], [200, 50, 10])
    sampler = LeximaxSampler(k=60, epsilon=0.2, random_state=0)
    assert np.bincount(sampler.fit_resample(y, y)[1]).tolist() == [32, 20, 8]


@pytest.mark.parametrize("within", WITHINS)
@pytest.mark.parametrize("y", [None, ["same"] * 10])
def test_equal_rows_of_a_single_class_give_distinct_rows(within, y):
    sampler = LeximaxSampler(k=8, within=within, random_state=0)
    X_subset, y_subset = sampler.fit_resample(np.ones((10, 3)), y)
    assert len(set(sampler.sample_indices_)) == len(X_subset) == 8
    assert y_subset == (y and y[:8])
    assert_allclose(sampler.marginals_, 0.8)


@pytest.mark.parametrize(
    "rule",
    [
        {"mode": "exact", "epsilon": 0, "epsilon_scale": "absolute"},
        {"mode": "elementwise", "epsilon": 0.2, "epsilon_scale": "relative"},
        {"mode": "tradeoff", "epsilon": 2, "epsilon_scale": "absolute"},
    ],
)
def test_marginals_are_those_of_a_selector_on_the_written_out_groups(rule):
    X, y = people()
    values = memberships(X, y)
    sampler = LeximaxSampler(["sex", "site"], 60, **rule).fit(X, y)
    selector = LeximaxSelector(k=60, **rule).fit(values)
    assert sampler.group_names_.tolist() == values.columns.tolist()
    assert_allclose(sampler.marginals_, selector.marginals_, atol=1e-5)
    report = pd.DataFrame(sampler.report()).set_index("group")
    assert report["utility"].is_monotonic_increasing
    assert_allclose(report["utility"], (sampler.marginals_ @ values)[report.index])
    drawn = values.iloc[sampler.sample_indices_].sum()
    assert report["rows"].to_dict() == drawn.to_dict()


@pytest.mark.parametrize("cross", ["target", "none"])
@pytest.mark.parametrize("within", WITHINS)
def test_parity_makes_the_classes_equal_inside_each_group(cross, within):
    X, y = people()
    sampler = LeximaxSampler("site", 48, cross=cross, within=within, parity=True)
    X_subset, y_subset = sampler.set_params(epsilon=0).fit_resample(X, y)
    counts = pd.crosstab(X_subset["site"], y_subset)
    scarce = y[X["site"] == "c"].value_counts()["yes"]
    assert scarce < 8
    assert counts.loc["c"].tolist() == [scarce, scarce]
    assert_allclose(counts.loc[["a", "b"]], (24 - scarce) / 2, atol=0.5)


@pytest.mark.parametrize("y", [None, np.linspace(0, 1, 300), np.eye(300, 3)])
def test_parity_needs_classes(y):
    with pytest.raises(ValueError, match="parity=True needs one column of classes"):
        LeximaxSampler("sex", parity=True).fit(people()[0], y)


def test_a_rare_label_gives_all_its_rows():
    Y = np.random.default_rng(0).random((400, 3)) < [0.7, 0.3, 0.02]
    _, Y_subset = LeximaxSampler(k=40, epsilon=0, random_state=0).fit_resample(Y, Y)
    assert Y_subset[:, 2].sum() == Y[:, 2].sum() > 0


def test_a_continuous_target_is_stratified():
    y = np.random.default_rng(0).lognormal(size=200)
    _, y_subset = LeximaxSampler(k=20, random_state=0).fit_resample(y, y)
    quintiles = np.quantile(y, np.linspace(0, 1, 6))
    assert np.histogram(y_subset, quintiles)[0].tolist() == [4] * 5


@pytest.mark.parametrize("rounding", ["balanced", "independent"])
@pytest.mark.parametrize("within", ["spread", "typical"])
def test_within_leaves_the_counts_to_the_rounding(within, rounding):
    X, y = people()
    X.loc[::7, "height"] = np.nan
    sampler = LeximaxSampler(["sex", "site"], 50, rounding=rounding, random_state=0)
    plain = sampler.fit(X, y).sample_indices_
    chosen = sampler.set_params(within=within).fit(X, y).sample_indices_
    values = memberships(X, y).to_numpy()
    assert_array_equal(values[chosen].sum(axis=0), values[plain].sum(axis=0))
    assert set(chosen) != set(plain)
    assert (np.diff(chosen) > 0).all()


@pytest.mark.parametrize("within", ["random", "spread"])
def test_draws_keep_the_marginals(within):
    X, y = np.arange(12.0).reshape(-1, 1) ** 2, np.repeat([0, 1], [9, 3])
    n_draws, times_drawn = 200, np.zeros(12)
    for seed in range(n_draws):
        sampler = LeximaxSampler(k=5, epsilon=0, within=within, random_state=seed)
        times_drawn[sampler.fit(X, y).sample_indices_] += 1
    chances = np.repeat([2.5 / 9, 2.5 / 3], [9, 3])
    deviation = np.sqrt(chances * (1 - chances) / n_draws)
    assert (np.abs(times_drawn / n_draws - chances) < 4 * deviation).all()


def test_spread_also_parts_rows_whose_values_differ():
    X = np.add.outer([0, 100, 200, 300], np.arange(4)).reshape(-1, 1)
    sampler = LeximaxSampler(lambda X, y: X + 1, k=4, epsilon=1, within="spread")
    for seed in range(5):
        X_subset, _ = sampler.set_params(random_state=seed).fit_resample(X)
        assert (X_subset.ravel() // 100).tolist() == [0, 1, 2, 3]


def test_typical_takes_the_middle_of_each_clump():
    X = np.add.outer([0, 100, 200], [-2, -1, 0, 1, 2]).reshape(-1, 1)
    X_subset, _ = LeximaxSampler(k=3, within="typical", random_state=0).fit_resample(X)
    assert X_subset.ravel().tolist() == [0, 100, 200]


@pytest.mark.parametrize("within", WITHINS)
def test_an_independent_draw_may_be_empty(within):
    sampler = LeximaxSampler(k=1, rounding="independent", within=within)
    X = np.arange(20.0).reshape(-1, 1)
    draws = [sampler.set_params(random_state=s).fit_resample(X)[0] for s in range(10)]
    assert {0, 1} <= set(map(len, draws))


def test_seeds_behave_as_in_scikit_learn():
    def two_draws(seed):
        sampler = LeximaxSampler(k=20, random_state=seed)
        return [sampler.fit(range(100)).sample_indices_.tolist() for _ in range(2)]

    assert two_draws(0)[0] == two_draws(0)[1] != two_draws(1)[0]
    first, second = two_draws(np.random.RandomState(0))
    assert first != second
    assert [first, second] == two_draws(np.random.RandomState(0))


def test_a_step_of_an_imbalanced_learn_pipeline():
    X, y = people()
    sampler = LeximaxSampler("sex", k=40, epsilon=0, random_state=0)
    pipeline = make_pipeline(sampler, OneHotEncoder(), BernoulliNB())
    pipeline.fit(X[["sex", "site"]], y)
    assert pipeline[-1].class_count_.tolist() == [20, 20]
    assert len(pipeline.predict(X[["sex", "site"]])) == len(X)


def test_that_pipeline_routes_sensitive_features():
    X, y = people()
    pipeline = make_pipeline(LeximaxSampler(), BernoulliNB())
    with config_context(enable_metadata_routing=True):
        pipeline.fit(X[["height"]], y, sensitive_features=X["sex"])
    assert "sex=F & sick=yes" in pipeline[0].group_names_


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("cross", "both"),
        ("cross", None),
        ("within", "diverse"),
        ("rounding", "cube"),
        ("random_state", -1),
        ("groups", "sexe"),
        ("k", 301),
        ("mode", "fast"),
        ("epsilon", -0.5),
        ("epsilon_scale", "log"),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(argument, value):
    X, y = people()
    sampler = LeximaxSampler("sex").fit(X[["sex"]][:50], y[:50])
    before = dict(vars(sampler.set_params(**{argument: value})))
    with pytest.raises((TypeError, ValueError), match=f"{argument}.*{value!r}"):
        sampler.fit_resample(X, y)
    assert vars(sampler).keys() == before.keys()
    assert all(getattr(sampler, name) is kept for name, kept in before.items())


def test_a_refit_forgets_the_earlier_columns():
    X, y = people()
    sampler = LeximaxSampler().fit(X, y)
    assert sampler.feature_names_in_.tolist() == ["sex", "site", "height"]
    assert sampler.n_features_in_ == 3
    sampler.fit(["some", "texts"])
    assert not hasattr(sampler, "feature_names_in_")
    assert not hasattr(sampler, "n_features_in_")


def test_report_needs_a_fit():
    with pytest.raises(NotFittedError):
        LeximaxSampler().report()


def test_a_pickle_holds_no_rows():
    X, y = people()
    X["note"] = "confidential"
    sampler = LeximaxSampler("site", within="spread", random_state=0).fit(X, y)
    stored = pickle.dumps(sampler)
    assert b"confidential" not in stored
    assert X["height"].to_numpy()[sampler.sample_indices_[0]].tobytes() not in stored
    assert_array_equal(
        pickle.loads(stored).report()["group"], sampler.report()["group"]
    )


def test_metadata_routing_needs_no_imbalanced_learn():
    code = """if True:
        import sklearn, sklearn_leximax
        sklearn.set_config(enable_metadata_routing=True)
        sampler = sklearn_leximax.LeximaxSampler()
        sampler.set_fit_request(sensitive_features="site")
        print(sampler.get_metadata_routing().fit.requests["sensitive_features"])
    """
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed == "site\n"
