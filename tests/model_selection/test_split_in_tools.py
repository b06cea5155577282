"""``LeximaxKFold`` as the ``cv`` of every scikit-learn tool that takes one."""

from contextlib import nullcontext
from functools import partial
from inspect import signature

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn import linear_model, model_selection
from sklearn.calibration import CalibratedClassifierCV
from sklearn.covariance import GraphicalLassoCV
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import RFECV, SequentialFeatureSelector
from sklearn.naive_bayes import GaussianNB
from sklearn.preprocessing import TargetEncoder
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.fixes import parse_version

from sklearn_leximax import LeximaxKFold

# Changes of scikit-learn's own defaults are no concern of a splitter.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

RNG, ROWS = np.random.default_rng(0), np.arange(90)
X = pd.DataFrame(RNG.normal(size=(90, 3)), columns=["a", "b", "c"])
X.insert(1, "site", RNG.permutation(ROWS % 10 // 3).astype(float))
CLASSES, IDS = np.where(X.a + RNG.normal(size=90) > 0, 7, 3), ROWS // 2
AMOUNTS = X.a.to_numpy() + RNG.normal(size=90)

MODEL, GRID = GaussianNB(), {"var_smoothing": [1e-9, 1e-3]}
HALVING = {"min_resources": 45, "factor": 2, "random_state": 0}
FOR_CLASSES = [
    partial(model_selection.GridSearchCV, MODEL, GRID),
    partial(model_selection.RandomizedSearchCV, MODEL, GRID, n_iter=2),
    partial(model_selection.HalvingGridSearchCV, MODEL, GRID, **HALVING),
    partial(model_selection.HalvingRandomSearchCV, MODEL, GRID, **HALVING),
    partial(model_selection.TunedThresholdClassifierCV, MODEL, thresholds=3),
    partial(model_selection.cross_validate, MODEL),
    partial(model_selection.cross_val_score, MODEL),
    partial(model_selection.cross_val_predict, MODEL, method="predict_proba"),
    partial(model_selection.learning_curve, MODEL, train_sizes=[1.0]),
    partial(
        model_selection.validation_curve,
        MODEL,
        param_name="var_smoothing",
        param_range=[1e-9],
    ),
    partial(model_selection.permutation_test_score, MODEL, n_permutations=1),
    partial(StackingClassifier, [("model", MODEL)]),
    partial(CalibratedClassifierCV, MODEL),
    partial(CalibratedClassifierCV, MODEL, ensemble=False),
    partial(RFECV, DecisionTreeClassifier(max_depth=1), step=3),
    partial(SequentialFeatureSelector, MODEL, n_features_to_select=1),
    partial(TargetEncoder),
    partial(linear_model.LogisticRegressionCV, Cs=1, scoring="accuracy"),
    partial(linear_model.RidgeClassifierCV, alphas=[1]),
]
FOR_AMOUNTS = [
    partial(StackingRegressor, [("model", linear_model.Ridge())]),
    partial(linear_model.RidgeCV, alphas=[1]),
    partial(linear_model.LassoCV, alphas=[0.1]),
    partial(linear_model.ElasticNetCV, alphas=[0.1]),
    partial(linear_model.LarsCV),
    partial(linear_model.LassoLarsCV),
    partial(linear_model.OrthogonalMatchingPursuitCV, max_iter=2),
    partial(GraphicalLassoCV, alphas=[0.1, 0.2]),
]
FOR_SEVERAL_AMOUNTS = [
    partial(linear_model.MultiTaskLassoCV, alphas=[0.1]),
    partial(linear_model.MultiTaskElasticNetCV, alphas=[0.1]),
]
TOOLS = [
    pytest.param(tool, y, id=tool.func.__name__)
    for tools, y in [
        (FOR_CLASSES, CLASSES),
        (FOR_AMOUNTS, AMOUNTS),
        (FOR_SEVERAL_AMOUNTS, np.column_stack([AMOUNTS, X.b])),
    ]
    for tool in tools
]


@pytest.fixture
def made(monkeypatch):
    """The test folds of every call of ``split``, on the splitter or on a copy of it."""
    calls, split = [], LeximaxKFold.split

    def spy(self, X, y=None, groups=None):
        splits = list(split(self, X, y, groups))
        calls.append([test for _, test in splits])
        return iter(splits)

    monkeypatch.setattr(LeximaxKFold, "split", spy)
    return calls


def run(tool, cv, y, routing):
    """Run a tool, with ids if it has a way to pass them on. Return whether it has."""
    if not isinstance(tool.func, type):
        ids = {"params": {"groups": IDS}} if routing else {"groups": IDS}
        tool(X, y, cv=cv, **ids)
        return True
    estimator = tool(cv=cv)
    fit = estimator.fit_transform if tool.func is TargetEncoder else estimator.fit
    if routing:  # stacking, and calibration without an ensemble, pass no ids to a cv
        takes_ids = (
            "Stacking" not in tool.func.__name__ and "ensemble" not in tool.keywords
        )
    else:
        takes_ids = (
            "Search" in tool.func.__name__ or "groups" in signature(fit).parameters
        )
    fit(X, y, **({"groups": IDS} if takes_ids else {}))
    return takes_ids


@pytest.mark.parametrize("routing", [False, True], ids=["plain", "routing"])
@pytest.mark.parametrize("stratify", [None, 1, "site"])
@pytest.mark.parametrize(("tool", "y"), TOOLS)
def test_a_tool_gets_the_right_folds_or_is_refused(tool, y, stratify, routing, made):
    name, cv = tool.func.__name__, LeximaxKFold(2, stratify=stratify)
    if name == "TargetEncoder" and parse_version(sklearn.__version__).release < (1, 9):
        pytest.skip("It takes only a number of folds.")
    hides_names = name.endswith("CV") and not any(
        word in name for word in ("Search", "Threshold", "Calibrated")
    )
    refused = stratify == "site" and hides_names and name != "RidgeCV"
    refused |= stratify is not None and name == "SequentialFeatureSelector"
    way_out = pytest.raises(ValueError, match=r"cv=list\(cv.split\(X, y\)\)")
    expected = way_out if refused else nullcontext()
    with sklearn.config_context(enable_metadata_routing=routing), expected:
        has_ids = run(tool, cv, y, routing)
    if refused:
        return
    # These two shuffle y, or leave it out, after their first call.
    changes_y = name in ("permutation_test_score", "GraphicalLassoCV")
    calls = made[:1] if changes_y else made.copy()
    assert calls
    if name == "OrthogonalMatchingPursuitCV":
        y = None  # which it gives to no splitter
    for splitter in cv, LeximaxKFold(2, stratify=stratify):
        splitter.split(X, y, IDS if has_ids else None)
        for tests in calls:
            assert_array_equal(tests[0], made[-1][0])


@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("stratify", [0, lambda X, y: X[:, 0] > 0])
def test_feature_selection_moves_columns_not_without_a_warning(stratify, direction):
    options = {"n_features_to_select": 1 if direction == "forward" else 3}
    cv = LeximaxKFold(2, stratify=stratify)
    select = SequentialFeatureSelector(MODEL, direction=direction, cv=cv, **options)
    with pytest.warns(UserWarning, match=r"only some columns.*cv=list\(cv.split"):
        select.fit(X, CLASSES)


@pytest.mark.filterwarnings("error")
def test_groups_that_stay_the_same_get_no_warning():
    select = partial(SequentialFeatureSelector, MODEL, n_features_to_select=1)
    cv, array = LeximaxKFold(2, stratify=1), X.to_numpy()
    for folds in [
        list(cv.split(array, CLASSES)),
        list(cv.split(2 * array[:, :2], CLASSES)),
        LeximaxKFold(2, stratify=lambda _, y: X.site),
    ]:
        assert select(cv=folds).fit(X, CLASSES).get_feature_names_out() == ["a"]
    next(cv.split(array[:50], CLASSES[:50]))
