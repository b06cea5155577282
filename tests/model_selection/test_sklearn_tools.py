"""The scorer, the refit rule and the subset estimators inside scikit-learn's tools."""

import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import (
    calibration,
    clone,
    compose,
    config_context,
    ensemble,
    feature_selection,
    get_config,
    inspection,
    linear_model,
    model_selection,
    multiclass,
    multioutput,
    semi_supervised,
)
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, mean_absolute_error, recall_score
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from sklearn_leximax import (
    LeximaxSampler,
    SubsetClassifier,
    SubsetRegressor,
    leximax_refit,
    make_group_scorer,
)

ROWS = np.arange(120)
y, SITE, EXCLUDE = (ROWS % 3 == 0).astype(int), ROWS // 2 % 2, ROWS % 5 == 0
X = np.column_stack([SITE, np.random.default_rng(0).normal(y, size=(2, 120)).T])
# Every column of an excluded row is marked, so that any choice of columns shows it.
MARKED = X + 1000 * EXCLUDE[:, None]
SAMPLER = LeximaxSampler(k=0.5, random_state=0)
FITS = []


class Spy:
    """A tree that notes the rows of each fit."""

    def fit(self, X, y, sample_weight=None, check_input=True):
        FITS.append(np.asarray(X))
        return super().fit(X, y, sample_weight, check_input)


class SpyClassifier(Spy, DecisionTreeClassifier):
    pass


class SpyRegressor(Spy, DecisionTreeRegressor):
    pass


@pytest.fixture(params=[False, True], ids=["unrouted", "routed"])
def routing(request):
    with config_context(enable_metadata_routing=request.param):
        yield request.param


def fit(tool, *arguments, target=y, **options):
    """Return a function that fits a meta-estimator around a model."""

    def run(model, X, params):
        takes_many = tool.__name__.startswith(("Stacking", "Voting"))
        inner = [("subset", model)] if takes_many else model
        return tool(inner, *arguments, **options).fit(X, target, **params)

    run.tool = tool.__name__.removesuffix("Classifier").removesuffix("Regressor")
    return pytest.param(run, id=tool.__name__)


def call(tool, **options):
    """Return a function that hands a model to a function of model_selection."""

    def run(model, X, params):
        return tool(model, X, y, cv=2, params=params, **options)

    run.tool = tool.__name__
    return pytest.param(run, id=tool.__name__)


GRID, TWO = {"sampler__epsilon": [0, 1]}, np.column_stack([y, SITE])
HALVING = {"cv": 2, "min_resources": 100, "random_state": 0}
CURVE = {"param_name": "sampler__k", "param_range": [20]}
# Stacking hands all metadata to its final estimator too, whether that asks or not.
FINAL = SubsetClassifier(LogisticRegression(), SAMPLER)
CLASSIFIER_TOOLS = [
    fit(model_selection.GridSearchCV, GRID, cv=2),
    fit(model_selection.RandomizedSearchCV, GRID, n_iter=1, cv=2, random_state=0),
    fit(model_selection.HalvingGridSearchCV, GRID, **HALVING),
    fit(model_selection.HalvingRandomSearchCV, GRID, n_candidates=2, **HALVING),
    fit(model_selection.TunedThresholdClassifierCV, cv=2, thresholds=3),
    fit(model_selection.FixedThresholdClassifier),
    call(model_selection.cross_validate),
    call(model_selection.cross_val_predict, method="predict_proba"),
    call(model_selection.learning_curve, train_sizes=[0.8]),
    call(model_selection.validation_curve, **CURVE),
    call(model_selection.permutation_test_score, n_permutations=1),
    fit(calibration.CalibratedClassifierCV, cv=2),
    fit(calibration.CalibratedClassifierCV, cv=2, ensemble=False),
    fit(ensemble.StackingClassifier, FINAL, cv=2),
    fit(ensemble.VotingClassifier, voting="soft"),
    fit(ensemble.BaggingClassifier, 2, random_state=0),
    fit(ensemble.AdaBoostClassifier, n_estimators=2, random_state=0),
    fit(multiclass.OneVsRestClassifier, target=ROWS % 3),
    fit(multiclass.OneVsOneClassifier, target=ROWS % 3),
    fit(multiclass.OutputCodeClassifier, target=ROWS % 3, random_state=0),
    fit(multioutput.MultiOutputClassifier, target=TWO),
    fit(multioutput.ClassifierChain, target=TWO),
    fit(semi_supervised.SelfTrainingClassifier, target=np.where(ROWS < 100, y, -1)),
    fit(feature_selection.RFE, n_features_to_select=2),
    fit(feature_selection.RFECV, min_features_to_select=2, cv=2),
    fit(feature_selection.SelectFromModel),
    fit(feature_selection.SequentialFeatureSelector, n_features_to_select=1, cv=2),
]
REGRESSOR_TOOLS = [
    fit(model_selection.GridSearchCV, GRID, cv=2),
    fit(ensemble.StackingRegressor, SubsetRegressor(Ridge(), SAMPLER), cv=2),
    fit(ensemble.VotingRegressor),
    fit(ensemble.BaggingRegressor, 2, random_state=0),
    fit(ensemble.AdaBoostRegressor, n_estimators=2, random_state=0),
    fit(compose.TransformedTargetRegressor, func=np.log1p, inverse_func=np.expm1),
    fit(multioutput.MultiOutputRegressor, target=TWO),
    fit(multioutput.RegressorChain, target=TWO),
    fit(feature_selection.RFE, n_features_to_select=2),
]


NEED_ROUTING = [
    "TunedThresholdClassifierCV",
    "FixedThreshold",
    "Stacking",
    "Voting",
    "Bagging",
    "OneVsRest",
    "OneVsOne",
    "OutputCode",
    "ClassifierChain",
    "SelfTraining",
    "RFECV",
    "SequentialFeatureSelector",
]
NO_METADATA = {"AdaBoost": "unexpected keyword argument 'exclude'"}
# The tools that refuse `exclude`, without metadata routing and with it.
REFUSALS = {
    False: NO_METADATA | dict.fromkeys(NEED_ROUTING, "enable_metadata_routing=True"),
    True: NO_METADATA | {"SelfTraining": "exclude"},
}


def rows_fitted(run, model, **params):
    FITS.clear()
    run(model, MARKED, params)
    return np.concatenate([rows[:, 0] + rows[:, -1] for rows in FITS])


def check_tool(run, model):
    """The tool repeats, and keeps excluded rows out unless it refuses the mask."""
    if routing := get_config()["enable_metadata_routing"]:
        model.estimator.set_fit_request(sample_weight=True)  # which boosting needs
    first = rows_fitted(run, model)
    assert first.max() > 500
    refusal = REFUSALS[routing].get(run.tool)
    with (
        pytest.raises((TypeError, ValueError), match=refusal)
        if refusal
        else nullcontext()
    ):
        assert rows_fitted(run, model, exclude=EXCLUDE).max() < 500
    assert_array_equal(rows_fitted(run, model), first)


@pytest.mark.parametrize("run", CLASSIFIER_TOOLS)
def test_the_classifier_in_each_tool(run, routing):
    check_tool(run, SubsetClassifier(SpyClassifier(random_state=0), SAMPLER))


@pytest.mark.parametrize("run", REGRESSOR_TOOLS)
def test_the_regressor_in_each_tool(run, routing):
    check_tool(run, SubsetRegressor(SpyRegressor(random_state=0), SAMPLER))


@pytest.mark.parametrize(
    "run",
    [
        fit(model_selection.GridSearchCV, GRID, cv=2),
        fit(calibration.CalibratedClassifierCV, cv=2),
        fit(ensemble.StackingClassifier, FINAL, cv=2),
        fit(multiclass.OneVsOneClassifier, target=ROWS % 3),
        fit(model_selection.TunedThresholdClassifierCV, cv=2, thresholds=3),
        call(model_selection.cross_val_predict),
        call(model_selection.learning_curve, train_sizes=[0.8]),
    ],
)
@pytest.mark.parametrize("name", ["exclude", "already"])
def test_positions_are_warned_of_wherever_there_are_folds(run, name):
    warns = pytest.warns(UserWarning, match=f"{name} holds positions.*mask")
    with config_context(enable_metadata_routing=True), warns:
        run(SubsetClassifier(SpyClassifier(), SAMPLER), X, {name: [5, 7]})


@pytest.mark.parametrize(
    "tool", [ensemble.BaggingClassifier, ensemble.AdaBoostClassifier]
)
def test_an_ensembles_seed_reaches_the_default_sampler(tool):
    model = tool(SubsetClassifier(LogisticRegression()), n_estimators=1, random_state=0)
    first, second = (clone(model).fit(X, ROWS % 2 * y)[0].sampler_ for _ in range(2))
    assert_array_equal(first.sample_indices_, second.sample_indices_)


SELECTORS = [
    lambda model, **more: feature_selection.RFECV(model, cv=2, **more),
    lambda model, **more: feature_selection.SequentialFeatureSelector(
        model, n_features_to_select=2, cv=2, **more
    ),
]


@pytest.mark.parametrize("selector", SELECTORS)
def test_a_feature_selector_moves_columns_not_without_a_warning(selector):
    model = SubsetClassifier(LogisticRegression(), clone(SAMPLER).set_params(groups=0))
    with pytest.warns(UserWarning, match="by position.*sensitive_features"):
        selector(model).fit(X, y)
    scorer = make_group_scorer(0, min_size=1)
    with pytest.warns(UserWarning, match="wrong values.*sensitive_features"):
        selector(LogisticRegression(), scoring=scorer).fit(X, y)


@pytest.mark.parametrize("tool", [ensemble.BaggingClassifier, feature_selection.RFE])
def test_a_tool_that_drops_the_names_of_columns_is_refused(tool):
    sampler = clone(SAMPLER).set_params(groups="site")
    frame = pd.DataFrame(X, columns=["site", "a", "b"])
    with pytest.raises(ValueError, match=r"no column names.*sensitive_features"):
        tool(SubsetClassifier(LogisticRegression(), sampler)).fit(frame, y)


def worst_recall(y_true, y_pred, sensitive_features=0, sample_weight=None):
    """The worst-group accuracy, written out with pandas."""
    assert sample_weight is None or np.ptp(sample_weight) == 0
    right = pd.Series(y_true == y_pred)
    return right.groupby(3 * sensitive_features + y_true).mean().min()  # y may be -1


def searched(tool, *arguments, result=("cv_results_", "mean_test_score"), **options):
    """Return a function that fits a tool with a scorer, and returns its scores."""

    def run(scoring, params):
        found = tool(*arguments, scoring=scoring, cv=2, **options).fit(X, y, **params)
        return (
            getattr(found, result[0])[result[1]]
            if result[1:]
            else getattr(found, *result)
        )

    return pytest.param(run, id=tool.__name__)


def called(tool, at, **options):
    """Return a function that calls a tool with a scorer, and returns its scores."""

    def run(scoring, params):
        return tool(MODEL, X, y, scoring=scoring, cv=2, params=params, **options)[at]

    return pytest.param(run, id=tool.__name__)


MODEL, CS = LogisticRegression(), {"C": [0.1, 1]}
SCORING_TOOLS = [
    searched(model_selection.GridSearchCV, MODEL, CS),
    searched(model_selection.RandomizedSearchCV, MODEL, CS, n_iter=2),
    searched(model_selection.HalvingGridSearchCV, MODEL, CS, random_state=0),
    searched(
        model_selection.TunedThresholdClassifierCV,
        MODEL,
        thresholds=5,
        result=["best_score_"],
    ),
    searched(feature_selection.RFECV, MODEL),
    searched(feature_selection.SequentialFeatureSelector, MODEL, result=["support_"]),
    searched(linear_model.LogisticRegressionCV, Cs=2, result=("scores_", 1)),
    searched(linear_model.RidgeClassifierCV, result=["best_score_"]),
    called(model_selection.cross_validate, "test_score"),
    called(model_selection.learning_curve, 2, train_sizes=[0.8]),
    called(model_selection.validation_curve, 1, param_name="C", param_range=[1]),
    called(model_selection.permutation_test_score, 1, n_permutations=2),
]


@pytest.mark.parametrize("run", SCORING_TOOLS)
@pytest.mark.filterwarnings(
    "ignore::FutureWarning"
)  # of LogisticRegressionCV's defaults
def test_the_scorer_in_each_tool(run, routing):
    ours, plain, params = make_group_scorer(min_size=1), make_scorer(worst_recall), {}
    if routing:
        ours.set_score_request(sample_weight=False)
        plain.set_score_request(sample_weight=False, sensitive_features=True)
        params = {"sensitive_features": SITE}
    assert_allclose(run(ours, params), run(plain, params))


def test_a_tuned_threshold_serves_the_worst_class_and_pickles():
    tool = model_selection.TunedThresholdClassifierCV
    tuner = tool(MODEL, scoring=make_group_scorer(), cv=2, thresholds=20).fit(X, y)
    tuned = pickle.loads(pickle.dumps(tuner)).predict(X)
    assert worst_recall(y, tuned) > worst_recall(y, tuner.estimator_.predict(X))
    with pytest.raises(ValueError, match=r"does not show X.*sensitive_features"):
        tool(MODEL, scoring=make_group_scorer(0)).fit(X, y)
    with pytest.raises(AttributeError, match=r"needs predict_proba.*accuracy"):
        tool(MODEL, scoring=make_group_scorer(metric="neg_log_loss")).fit(X, y)


def test_ridges_shortcut_shows_predictions_in_place_of_the_columns():
    def ridge(groups):
        scorer = make_group_scorer(groups, mean_absolute_error, min_size=1)
        return linear_model.RidgeCV([1.0], scoring=scorer).fit(X, TWO[:, ::-1] + 0.5)

    assert ridge(None).best_score_ < 0
    with pytest.warns(UserWarning, match="wrong values.*RidgeCV"):
        ridge(0)


def test_permutation_importance_shuffles_the_groups_unless_they_ignore_x():
    def importances(scoring):
        options = {"scoring": scoring, "n_repeats": 1, "random_state": 0}
        return inspection.permutation_importance(model, X, y, **options).importances

    model = LogisticRegression().fit(X, y)
    with pytest.warns(UserWarning, match="permutation_importance, give a function"):
        importances(make_group_scorer(0))
    expected = importances(make_scorer(worst_recall, sensitive_features=SITE))
    assert_allclose(importances(make_group_scorer(lambda X, y: SITE)), expected)


def test_the_scorer_stops_boosting_early():
    options = {"max_iter": 3, "early_stopping": True, "validation_fraction": 0.5}
    found, expected = (
        ensemble.HistGradientBoostingClassifier(
            scoring=scoring, learning_rate=1, random_state=0, **options
        ).fit(X, np.array(["no", "yes"])[y])
        for scoring in (
            make_group_scorer(),
            make_scorer(lambda *pair: recall_score(*pair, average=None).min()),
        )
    )
    assert_allclose(found.validation_score_, expected.validation_score_)


def test_a_display_names_the_score():
    display = model_selection.ValidationCurveDisplay.from_estimator(
        make_pipeline(MODEL),
        X,
        y,
        param_name="logisticregression__C",
        param_range=[1, 2],
        scoring=make_group_scorer(),
        cv=2,
        ax=Figure().subplots(),
    )
    assert display.ax_.get_ylabel() == "Worst group score"


@pytest.mark.parametrize(
    ("tool", "options"),
    [
        (model_selection.GridSearchCV, {"scoring": ["recall", "accuracy"]}),
        (
            model_selection.RandomizedSearchCV,
            {"scoring": ["recall", "f1"], "n_iter": 2},
        ),
        (model_selection.HalvingGridSearchCV, {"scoring": "recall"}),
    ],
)
def test_the_refit_rule_in_each_search(tool, options, routing):
    search = tool(MODEL, {"C": [1e-4, 1]}, refit=leximax_refit(), cv=2, **options)
    assert search.fit(X, y).best_params_ == {"C": 1}
