import numpy as np
import pandas as pd
import pytest
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge, SGDClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier

from sklearn_leximax import LeximaxSampler, compare_subsets


@pytest.fixture
def data(rng):
    y = 1 * (rng.random(1500) < 0.12)
    return pd.DataFrame({"x": rng.normal(1.3 * y), "g": rng.integers(2, size=1500)}), y


def compare(*arguments, **options):
    return pd.DataFrame(compare_subsets(*arguments, **options))


def test_the_defaults_show_that_a_subset_helps(data):
    result = compare(LogisticRegression(), *data, groups="g", random_state=0)
    assert list(result) == [
        "subset",
        "k",
        "fold",
        "worst",
        "overall",
        "worst_group",
        "seconds",
    ]
    names = ["uniform", "balanced", "guided", "all rows"]
    assert result["subset"].unique().tolist() == names
    assert result["k"].unique().tolist() == [100, 170, 290, 500, 1000]
    assert len(result) == 3 * (3 * 4 + 1)
    worst = result[result["k"].isin([170, 1000])].groupby("subset")["worst"].mean()
    assert worst[["balanced", "guided"]].min() > worst[["uniform", "all rows"]].max()


def test_scores_are_those_of_a_plain_loop(data):
    (X, y), sampler = data, LeximaxSampler(random_state=1)
    options = {"samplers": {"ours": sampler}, "k": 0.1, "cv": KFold(2)}
    features = {"sensitive_features": {"side": X["g"]}}
    result = compare(LogisticRegression(), X, y, **options, **features)
    for fold, (train, test) in enumerate(KFold(2).split(X)):
        rows = X.iloc[train], y[train]
        subset = sampler.fit_resample(*rows, sensitive_features=X["g"].iloc[train])
        for name, fitted_on in ("ours", subset), ("all rows", rows):
            model = LogisticRegression().fit(*fitted_on)
            right = (model.predict(X) == y)[test]
            cells = pd.Series(right).groupby((2 * X["g"] + y).to_numpy()[test]).mean()
            line = result[(result["subset"] == name) & (result["fold"] == fold)]
            expected = [len(fitted_on[1]), cells.min(), right.mean()]
            assert_allclose(line[["k", "worst", "overall"]], [expected])


def test_held_out_rows_have_no_say(data):
    seen = set()

    class Spy(LogisticRegression):
        def fit(self, X, y, sample_weight=None):
            seen.update(X.index)
            return super().fit(X, y, sample_weight)

    split = np.arange(1000), np.arange(1000, 1500)
    compare(Spy(), *data, k=100, cv=[split], random_state=0)
    assert seen == set(range(1000))


def test_a_seed_repeats_the_result_in_any_number_of_processes(data):
    options = {"samplers": {"uniform": None, "counts": LeximaxSampler()}, "k": 200}
    first, second = (
        compare(SGDClassifier(), *data, **options, random_state=3, n_jobs=n_jobs)
        for n_jobs in (None, 2)
    )
    pd.testing.assert_frame_equal(first.iloc[:, :-1], second.iloc[:, :-1])


def test_a_regression_is_scored_by_its_negated_error(data, rng):
    X = data[0]
    y = X["x"] + rng.normal(size=len(X)) * (1 + 3 * X["g"])
    result = compare(Ridge(), X, y, groups="g", samplers={}, random_state=0)
    assert set(result["worst_group"]) == {"g=1"}
    assert_allclose(result["worst"], -4 * np.sqrt(2 / np.pi), rtol=0.15)


@pytest.mark.parametrize("metric", [roc_auc_score, "f1_macro"])
def test_a_metric_of_two_classes_keeps_them_together(data, metric):
    options = {"groups": "g", "samplers": {}, "metric": metric}
    result = compare(LogisticRegression(), *data, **options)
    assert set(result["worst_group"]) <= {"g=0", "g=1"}
    assert result["worst"].min() > (0.7 if callable(metric) else 0.5)


def test_all_rows_have_one_size_in_unequal_folds(data):
    result = compare(LogisticRegression(), *data, samplers={}, cv=7)
    assert result["k"].tolist() == [1286] * 7


def test_a_sampler_without_k_draws_once_a_fold(data):
    samplers = {"under": RandomUnderSampler()}
    result = compare(LogisticRegression(), *data, samplers=samplers, k=[50, 100])
    sizes = result["k"][result["subset"] == "under"]
    assert_allclose(sizes, [4 / 3 * data[1].sum()] * 3, atol=2)


def test_a_sampler_with_a_budget_keeps_it(data):
    samplers = {"budget": LeximaxSampler(k=300, cost="tokens")}
    X, y = data[0].assign(tokens=10), data[1]
    result = compare(LogisticRegression(), X, y, samplers=samplers, k=[50, 100])
    assert result["k"][result["subset"] == "budget"].tolist() == [30] * 3


def test_subsets_too_small_to_train_on_do_not_stop_the_rest(data):
    samplers = {"counts": LeximaxSampler(epsilon=0)}
    with pytest.warns(FitFailedWarning, match="'counts' has no score for k=4"):
        result = compare(KNeighborsClassifier(), *data, samplers=samplers, k=[1, 4, 50])
    worst = result.groupby("k")["worst"].max()
    assert (worst[1], np.isnan(worst[4]), worst[50] > 0.5) == (0, True, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 1001}, "more than the 1000 training rows"),
        ({"k": []}, "k must be"),
        ({"samplers": [LeximaxSampler()]}, "samplers must be a dict"),
        ({"samplers": {"all rows": None}}, "another name"),
        ({"samplers": {"typo": LeximaxSampler("gg")}, "k": 50}, "nearest name is 'g'"),
        ({"min_size": 600}, "No group has min_size=600"),
        ({"sensitive_features": [1, 2]}, "sensitive_features has 2 rows"),
    ],
)
def test_mistakes_are_named(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare_subsets(LogisticRegression(), *data, **options)
