"""SubsetClassifier and SubsetRegressor."""

import pickle

import numpy as np
import pandas as pd
import pytest
from imblearn.over_sampling import SMOTE
from imblearn.under_sampling import RandomUnderSampler
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone, config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import BaggingClassifier, GradientBoostingClassifier
from sklearn.exceptions import NotFittedError, UnsetMetadataPassedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import BayesianRidge, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_leximax import (
    CoverageSampler,
    EvaluationSampler,
    GuidedSampler,
    LeximaxSampler,
    QuotaSampler,
    SubsetClassifier,
    SubsetRegressor,
    group_scores,
    make_group_scorer,
)

y = np.repeat([0, 1], [90, 10])
X = np.column_stack([np.arange(100), y + np.random.default_rng(0).normal(size=100)])
WEIGHTS = 1.0 + np.arange(100)
SAMPLER = LeximaxSampler(k=16, epsilon=0, random_state=0)
MOST_ROWS = LeximaxSampler(k=0.8, random_state=0)

UNMET_BY_NATURE = {
    f"check_sample_weight_equivalence_on_{kind}_data": (
        "Repeating rows changes the pool, and so the subset; a weight does not."
    )
    for kind in ("dense", "sparse")
}


class Recorder(ClassifierMixin, BaseEstimator):
    """Keeps what it is fitted with."""

    def fit(self, X, y, sample_weight=None, notes=None, setting=None):
        self.seen_ = {"X": X, "weights": sample_weight, "notes": notes}
        self.setting_ = setting
        return self


class Unweighable(LeximaxSampler):
    has_marginals = False


@pytest.fixture(params=[False, True], ids=["unrouted", "routed"])
def routing(request):
    with config_context(enable_metadata_routing=request.param):
        yield request.param


@parametrize_with_checks(
    [
        SubsetClassifier(LogisticRegression(), MOST_ROWS),
        SubsetRegressor(Ridge(), MOST_ROWS),
    ],
    expected_failed_checks=lambda estimator: UNMET_BY_NATURE,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_per_row_parameters_are_subset_with_the_rows(routing):
    recorder = Recorder()
    if routing:
        recorder.set_fit_request(sample_weight=True, notes=True, setting=True)
    notes = pd.Series([f"row {i}" for i in range(100)], index=range(100, 0, -1))
    model = SubsetClassifier(recorder, SAMPLER).fit(
        X,
        y,
        sample_weight=WEIGHTS.tolist(),
        notes=notes,
        setting=[1, 2, 3],
        sensitive_features=np.arange(100) % 2,
    )
    rows, seen = model.sampler_.sample_indices_, model.estimator_.seen_
    assert len(rows) == 16
    assert len(model.sampler_.group_names_) == 4
    assert_array_equal(seen["X"], X[rows])
    assert seen["weights"] == WEIGHTS[rows].tolist()
    assert seen["notes"].tolist() == [f"row {i}" for i in rows]
    assert model.estimator_.setting_ == [1, 2, 3]


def test_routing_follows_aliases_and_refuses_what_nobody_asked_for():
    with config_context(enable_metadata_routing=True):
        with pytest.raises(UnsetMetadataPassedError, match="sample_weight"):
            SubsetClassifier(Recorder()).fit(X, y, sample_weight=WEIGHTS)
        recorder = Recorder().set_fit_request(sample_weight="cost")
        sampler = clone(SAMPLER).set_fit_request(sensitive_features="parity")
        pipeline = make_pipeline(SubsetClassifier(recorder, sampler))
        model = pipeline.fit(X, y, cost=WEIGHTS, parity=np.arange(100) % 2)[-1]
    rows = model.sampler_.sample_indices_
    assert_array_equal(model.estimator_.seen_["weights"], WEIGHTS[rows])
    assert len(model.sampler_.group_names_) == 4


def test_reweight_restores_the_priors(routing):
    model = SubsetClassifier(DummyClassifier(), SAMPLER)
    assert_allclose(model.fit(X, y).predict_proba(X[:1]), [[0.5, 0.5]])
    model.set_params(reweight=True)
    assert_allclose(model.fit(X, y).predict_proba(X[:1]), [[0.9, 0.1]])


def test_reweight_multiplies_the_weights_of_a_pipelines_last_step(routing):
    scaler, recorder = StandardScaler(), Recorder()
    if routing:
        scaler.set_fit_request(sample_weight=False)
        recorder.set_fit_request(sample_weight=True)
    model = SubsetClassifier(make_pipeline(scaler, recorder), SAMPLER, reweight=True)
    model.fit(X, y, sample_weight=WEIGHTS)
    expected = (WEIGHTS * np.where(y, 10 / 8, 90 / 8))[model.sampler_.sample_indices_]
    assert_allclose(model.estimator_[-1].seen_["weights"], expected)
    assert_array_equal(WEIGHTS, 1.0 + np.arange(100))


@pytest.mark.parametrize(
    "inner", [GaussianNB(), SVC(), GradientBoostingClassifier(n_estimators=2)], ids=repr
)
def test_prediction_methods_are_those_of_the_fitted_model(inner):
    model = SubsetClassifier(inner, SAMPLER).fit(X, y)
    assert model.estimator_ is not inner
    methods = [name for name in dir(inner) if "predict" in name or "decision_f" in name]
    for name in methods:
        if name.startswith(("_", "set_")) or name.endswith("shape"):
            continue
        assert hasattr(model, name) == hasattr(inner, name)
        if hasattr(inner, name):
            expected = list(getattr(model.estimator_, name)(X))
            assert_array_equal(list(getattr(model, name)(X)), expected)
    assert not hasattr(model, "score_samples")


def test_parameters_of_predict_and_score_are_passed_on(routing):
    inner = BayesianRidge()
    if routing:
        inner.set_predict_request(return_std=True).set_score_request(sample_weight=True)
    model = SubsetRegressor(inner, SAMPLER).fit(X, X[:, 1] ** 2)
    assert len(model.predict(X, return_std=True)) == 2
    expected = model.estimator_.score(X, y, sample_weight=WEIGHTS)
    assert model.score(X, y, sample_weight=WEIGHTS) == expected != model.score(X, y)
    assert model.score(X, y, sample_weight=WEIGHTS[:, None]) == expected


def test_the_kind_of_model_says_what_whole_numbers_are():
    amounts = np.arange(100) % 25
    assert len(SubsetRegressor(Ridge()).fit(X, amounts).sampler_.group_names_) == 5
    classes = np.arange(100) % 50
    model = SubsetClassifier(Recorder(), LeximaxSampler(k=50)).fit(X, classes)
    assert sorted(classes[model.sampler_.sample_indices_]) == list(range(50))


def test_a_missing_value_outside_the_subset_is_for_the_model_to_refuse():
    model = SubsetClassifier(GaussianNB(), SAMPLER).fit(X, y)
    gappy = X.copy()
    gappy[np.setdiff1d(range(100), model.sampler_.sample_indices_)[0]] = np.nan
    with pytest.raises(ValueError, match="contains NaN"):
        model.fit(gappy, y)
    model.set_params(estimator=make_pipeline(SimpleImputer(), GaussianNB()))
    assert len(model.fit(gappy, y).predict(gappy)) == 100


def test_texts():
    texts = ["good film"] * 90 + ["bad film"] * 10
    inner = make_pipeline(CountVectorizer(), MultinomialNB())
    model = SubsetClassifier(inner).fit(texts, y)
    assert model.predict(["bad", "good"]).tolist() == [1, 0]


def test_a_search_picks_by_the_worst_group():
    """With all the slack the draw is uniform, and the rare class is ignored."""
    rng = np.random.default_rng(0)
    target = (rng.random(900) < 0.1).astype(int)
    table = pd.DataFrame(
        {"site": rng.integers(2, size=900), "sign": target + rng.normal(size=900)}
    )
    sampler = LeximaxSampler("site", k=100, random_state=0)
    search = GridSearchCV(
        SubsetClassifier(LogisticRegression(), sampler),
        {"sampler__epsilon": [1.0, 0.0], "sampler__cross": ["target", "none"]},
        scoring={"worst": make_group_scorer("site"), "overall": "accuracy"},
        refit="worst",
        cv=2,
    ).fit(table, target)
    results = pd.DataFrame(search.cv_results_)
    assert search.best_params_["sampler__epsilon"] == 0
    assert results["param_sampler__epsilon"][results["mean_test_overall"].idxmax()] == 1


def test_the_default_sampler_takes_parameters():
    model = SubsetClassifier(GaussianNB()).set_params(sampler__k=14, sampler__epsilon=0)
    assert model.fit(X, y).estimator_.class_count_.tolist() == [7, 7]


def test_a_sampler_of_imbalanced_learn(routing):
    model = SubsetClassifier(GaussianNB(), RandomUnderSampler())
    assert model.fit(X, y).estimator_.class_count_.tolist() == [10, 10]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimator": "forest"}, "estimator must be .*got 'forest'"),
        ({"estimator": SVC(kernel="precomputed")}, "precomputed square matrix"),
        ({"estimator": LogisticRegression(C=-1)}, "'C' parameter"),
        ({"sampler": 0.5}, "sampler must be .*got 0.5"),
        ({"sampler": SMOTE()}, r"must set sample_indices_.*got SMOTE\(\)"),
        ({"sampler": RandomUnderSampler(), "reweight": True}, "must set marginals_"),
        ({"sampler": Unweighable(), "reweight": True}, "chance.*Unweighable does not"),
        ({"reweight": "yes"}, "reweight must be .*got 'yes'"),
        (
            {"estimator": KNeighborsClassifier(), "reweight": True},
            "reweight=True needs .*sample_weight; got KNeighborsClassifier",
        ),
    ],
)
def test_a_failed_fit_says_why_and_changes_nothing(params, message):
    model = SubsetClassifier(GaussianNB(), SAMPLER).fit(X, y)
    estimator, sampler = model.estimator_, model.sampler_
    with pytest.raises((TypeError, ValueError), match=message):
        model.set_params(**params).fit(X, y)
    assert model.estimator_ is estimator
    assert model.sampler_ is sampler


def test_weights_of_the_wrong_length_are_refused_even_if_they_fit_the_subset():
    model = SubsetClassifier(GaussianNB(), SAMPLER)
    with pytest.raises(ValueError, match="sample_weight has 16 rows, but X has 100"):
        model.fit(X, y, sample_weight=np.ones(16))
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_a_pickle_holds_no_rows():
    model = SubsetClassifier(LogisticRegression(), SAMPLER).fit(X, y)
    stored = pickle.dumps(model)
    assert not any(value.tobytes() in stored for value in X[:, 1])
    assert_array_equal(pickle.loads(stored).predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize("shape", [(9,), (9, 1)])
def test_a_class_that_the_subset_lacks_is_warned_of(shape):
    model = SubsetClassifier(DummyClassifier(), LeximaxSampler(k=2, random_state=0))
    with pytest.warns(UserWarning, match=r"none of the classes \['.'\].*k") as caught:
        model.fit(np.zeros((9, 1)), np.reshape(list("abc") * 3, shape))
    assert repr(*set("abc") - set(model.classes_)) in str(caught[0].message)


def test_reweighting_warns_of_rows_that_it_cannot_restore():
    y = np.repeat([[1, 1], [1, 0], [0, 1]], 10, axis=0)
    sampler = LeximaxSampler(k=5, epsilon=0, random_state=0)
    with pytest.warns(UserWarning, match="20 of 30 rows have no chance"):
        SubsetClassifier(DummyClassifier(), sampler, reweight=True).fit(
            np.zeros((30, 1)), y
        )


@pytest.mark.parametrize(
    "sampler", [SAMPLER, RandomUnderSampler()], ids=["ours", "other"]
)
@pytest.mark.parametrize("shape", [(100,), (100, 1)])
def test_rows_of_zero_weight_take_no_places(sampler, shape, routing):
    recorder = Recorder().set_fit_request(sample_weight=True) if routing else Recorder()
    weights = np.where(np.arange(100) % 5, WEIGHTS, 0)
    model = SubsetClassifier(recorder, sampler)
    model.fit(X, y, sample_weight=weights.reshape(shape))
    rows, seen = model.sampler_.sample_indices_, model.estimator_.seen_
    assert np.bincount(y[rows]).tolist() == [8, 8]
    assert weights[rows].all()
    assert_array_equal(seen["X"], X[rows])
    assert_array_equal(seen["weights"], weights[rows])


def test_zero_weights_may_leave_fewer_rows_than_k():
    model, weights = SubsetClassifier(Recorder(), MOST_ROWS), np.arange(100) % 2
    assert_array_equal(model.fit(X, y, weights).estimator_.seen_["X"], X[1::2])
    with pytest.raises(ValueError, match="exclude"):
        model.fit(X, y, weights, exclude=range(30))
    with pytest.raises(ValueError, match="zero for every row"):
        model.fit(X, y, 0 * weights)


def test_bagging_fills_k_with_rows_of_the_bag():
    model = SubsetClassifier(DecisionTreeClassifier(), SAMPLER)
    bag = BaggingClassifier(model, n_estimators=3, random_state=0).fit(X, y)
    assert [one.estimator_.tree_.n_node_samples[0] for one in bag] == [16] * 3


@pytest.mark.parametrize(
    ("inner", "count"),
    [
        (KNeighborsClassifier(), lambda knn: knn.n_samples_fit_),
        (
            make_pipeline(StandardScaler(), KNeighborsClassifier()),
            lambda steps: steps[-1].n_samples_fit_,
        ),
        (
            OneVsRestClassifier(GaussianNB()),
            lambda ovr: ovr.estimators_[0].class_count_.sum(),
        ),
    ],
    ids=["plain", "pipeline", "keywords"],
)
def test_a_model_without_weights_gets_each_row_as_often_as_the_bag_has_it(inner, count):
    model = SubsetClassifier(inner, SAMPLER)
    bag = BaggingClassifier(model, n_estimators=2, random_state=0).fit(X, y)
    for one, in_bag in zip(bag, bag.estimators_samples_, strict=True):
        expected = np.isin(in_bag, one.sampler_.sample_indices_).sum()
        assert count(one.estimator_) == expected > 16


@pytest.mark.parametrize("weights", [WEIGHTS / 3, WEIGHTS * 1e9, -WEIGHTS])
def test_other_weights_cannot_repeat_rows(weights):
    with pytest.raises(TypeError, match=r"takes no sample_weight.*whole numbers"):
        SubsetClassifier(KNeighborsClassifier(), SAMPLER).fit(X, y, weights)


def test_a_search_trains_on_the_earlier_rows_and_k_new_ones(routing):
    already, exclude = np.arange(100) < 12, np.arange(100) % 4 == 0
    rules = {"already": already, "exclude": exclude & ~already}
    model = SubsetClassifier(Recorder(), SAMPLER)
    options = {"cv": 2, "scoring": lambda *_: 0}
    search = GridSearchCV(model, {"sampler__k": [16]}, **options).fit(X, y, **rules)
    folds = cross_validate(
        model, X, y, params=rules, return_estimator=True, return_indices=True, **options
    )
    for fitted, train in zip(
        [search.best_estimator_, *folds["estimator"]],
        [np.arange(100), *folds["indices"]["train"]],
        strict=True,
    ):
        seen = fitted.estimator_.seen_["X"][:, 0].astype(int)
        assert_array_equal(seen[already[seen]], train[already[train]])
        assert np.count_nonzero(~already[seen]) == 16
        assert not rules["exclude"][seen].any()


def test_positions_are_warned_of_in_folds_alone():
    model = SubsetClassifier(GaussianNB(), SAMPLER)
    assert model.fit(X, y, already=[0, 1]).estimator_.class_count_.tolist() == [9, 9]
    with pytest.warns(UserWarning, match="already holds positions.*mask"):
        cross_validate(model, X, y, params={"already": [0, 1]}, cv=2)


def test_reweighting_stands_for_the_rows_that_are_not_excluded():
    model = SubsetClassifier(Recorder(), SAMPLER, reweight=True)
    model.fit(X, y, np.ones((100, 1)), already=[0, 1], exclude=range(2, 20))
    # Two earlier rows, 7 of the other 70 in their class, and 9 of the 10 rare ones.
    expected = np.repeat([1, 10, 10 / 9], [2, 7, 9])
    assert_allclose(model.estimator_.seen_["weights"], expected)


def test_rules_about_rows_hold_for_another_librarys_sampler():
    model = SubsetClassifier(Recorder(), RandomUnderSampler())
    model.fit(X, y, already=[0], exclude=range(1, 80))
    assert model.estimator_.seen_["X"][:, 0].tolist() == [0, *range(80, 100)]


def test_a_row_of_zero_weight_does_not_bar_its_unit():
    patients, weights = np.arange(100) // 5, np.arange(100) % 5
    sampler = LeximaxSampler(k=0.16, epsilon=0, together="patient", random_state=0)
    model = SubsetClassifier(Recorder(), sampler, reweight=True)
    model.fit(X, y, weights, sensitive_features={"patient": patients})
    rows = model.sampler_.sample_indices_
    assert np.unique(patients[rows], return_counts=True)[1].tolist() == [4] * 4
    # Two of the 18 patients in one class, and both of those in the other.
    expected = weights[rows] * np.where(y[rows], 1, 9)
    assert_allclose(model.estimator_.seen_["weights"], expected)


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize(
    "kind",
    [LeximaxSampler, QuotaSampler, GuidedSampler, CoverageSampler, EvaluationSampler],
)
@pytest.mark.filterwarnings("ignore:The guide predicts y no better than chance")
def test_every_sampler_keeps_the_rules_about_rows(kind, calibrate):
    rows = np.arange(100)
    exclude, already, weights = rows % 10 == 1, rows < 1, rows % 7 + (rows < 1)
    model = SubsetClassifier(GaussianNB(), kind(k=0.14, random_state=0))
    model.set_params(calibrate=calibrate)
    model.fit(X, np.where(exclude, None, y), weights, exclude=exclude, already=already)
    drawn, held = (
        model.sampler_.sample_indices_,
        getattr(model, "calibration_indices_", []),
    )
    assert len(drawn) == 14
    used = np.append(drawn, held).astype(int)
    assert len(set(used)) == len(used)
    assert not (exclude | already | (weights == 0))[used].any()
    trained = np.append(drawn, 0)
    expected = np.bincount(y[trained], weights[trained])
    assert_array_equal(model.estimator_.class_count_, expected)


def test_an_evaluation_sample_is_reweighted_by_its_own_weights():
    model = SubsetRegressor(Recorder(), EvaluationSampler(k=20), reweight=True)
    model.fit(X, y)
    assert_allclose(model.estimator_.seen_["weights"], model.sampler_.sample_weight_)


def test_weights_say_which_rows_need_covering(routing):
    inner = Recorder().set_fit_request(sample_weight=True) if routing else Recorder()
    sampler, weights = CoverageSampler(k=6, random_state=0), np.exp(-WEIGHTS / 5)
    model = SubsetClassifier(inner, sampler).fit(X, y, weights)
    expected = clone(sampler).fit(X, y, sample_weight=weights).sample_indices_
    assert_array_equal(model.sampler_.sample_indices_, expected)
    assert set(expected) != set(clone(sampler).fit(X, y).sample_indices_)


@pytest.mark.parametrize("together", [None, "pair"])
@pytest.mark.parametrize(("k", "budget"), [(300, 300), (0.2, 210), (900, 550)])
def test_a_budget_is_spent_on_rows_of_some_weight(k, budget, together):
    rows = np.arange(100)
    tokens, weights = 10 + rows % 2, rows % 2  # 1,050 in all, and 550 with a weight
    sampler = LeximaxSampler(k=k, cost="tokens", together=together, random_state=0)
    model = SubsetClassifier(Recorder(), sampler, reweight=True)
    columns = {"tokens": tokens} | ({"pair": rows // 2} if together else {})
    drawn = model.fit(
        X, y, weights, sensitive_features=columns
    ).sampler_.sample_indices_
    assert weights[drawn].all()
    assert budget - 11 < tokens[drawn].sum() <= budget
    expected = 1 / model.sampler_.marginals_[drawn]
    assert_allclose(model.estimator_.seen_["weights"], expected)


def test_tags_are_a_target_even_for_rows_that_lack_some():
    flags = np.arange(90)[:, None] % [2, 3, 5] == 0
    tags = pd.Series([np.array(list("abc"))[row].tolist() for row in flags])
    model = SubsetClassifier(DecisionTreeClassifier(), MOST_ROWS).fit(flags, tags)
    assert model.classes_.tolist() == ["a", "b", "c"]
    assert_array_equal(model.predict(flags), flags)
    rows = ~flags[:, 0]
    assert model.score(flags[rows], tags[rows]) == 1
    scores = group_scores(model, flags[rows] & [1, 1, 0], tags[rows], min_size=1)
    found = dict(zip(scores["group"], scores["score"], strict=True))
    assert found == {"y=c": 0, "y=b": 12 / 15, "y is empty": 1}


def test_a_hugging_face_dataset_with_a_nested_field():
    datasets = pytest.importorskip("datasets")
    texts = ["good film"] * 90 + ["bad film"] * 10
    meta = [{"source": "ab"[row % 2]} for row in range(100)]
    data = datasets.Dataset.from_dict({"text": texts, "meta": meta, "label": y})
    data = data.shuffle(seed=0)
    text = FunctionTransformer(lambda rows: rows["text"])
    inner = make_pipeline(text, CountVectorizer(), MultinomialNB())
    sampler = LeximaxSampler("meta.source", k=12, epsilon=0, random_state=0)
    model = SubsetClassifier(inner, sampler, calibrate=True).fit(data, data["label"])
    assert model.estimator_[-1].class_count_.tolist() == [6, 6]
    assert model.score(data, data["label"]) == 1
    scores = group_scores(model, data, data["label"], groups="meta.source", min_size=5)
    assert sorted(scores["rows"]) == [5, 5, 45, 45]
    assert (scores["score"] == 1).all()
