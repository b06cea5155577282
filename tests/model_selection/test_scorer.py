"""The score of the worst group."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import (
    average_precision_score,
    brier_score_loss,
    f1_score,
    get_scorer,
    get_scorer_names,
    hinge_loss,
    log_loss,
    make_scorer,
    mean_absolute_error,
    roc_auc_score,
)
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.multioutput import MultiOutputClassifier

from sklearn_leximax import group_scores, make_group_scorer


class Guess(BaseEstimator):
    """Predicts the column "guess"."""

    def fit(self, X, y, sample_weight=None):
        return self

    def predict(self, X):
        return X["guess"].to_numpy()


class GuessClass(ClassifierMixin, Guess):
    classes_ = np.array([0, 1])


class GuessAmount(RegressorMixin, Guess):
    pass


# Right in a: 4 of 4 and 1 of 2. Right in b: 2 of 3 and 0 of 1.
X = pd.DataFrame({"site": list("aaaaaabbbb"), "guess": [0, 0, 0, 0, 1, 0, 0, 0, 1, 0]})
y = np.array([0, 0, 0, 0, 1, 1, 0, 0, 0, 1])
ALL_ROWS = [(np.arange(10), np.arange(10))]


@pytest.mark.parametrize(
    ("groups", "cross", "min_size", "expected"),
    [
        ("site", "target", 1, 0),
        ("site", "target", 2, 1 / 2),
        ("site", "all", 3, 2 / 3),
        ("site", "none", 1, 1 / 3),
        ("site", "none", 4, 2 / 4),
        (None, "target", 4, 6 / 7),
        (lambda X, y: 0.3 * pd.get_dummies(X["site"]), "target", 3, 2 / 3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*are not scored")
def test_worked_on_paper(groups, cross, min_size, expected):
    scorer = make_group_scorer(groups, cross=cross, min_size=min_size)
    assert scorer(GuessClass(), X, y) == pytest.approx(expected)


def test_a_loss_is_negated_so_that_the_worst_bin_counts():
    amounts = np.arange(90) % 30
    guesses = pd.DataFrame({"guess": amounts + (amounts == 29) * 12})
    scorer = make_group_scorer(metric=mean_absolute_error)
    assert scorer(GuessAmount(), guesses, amounts) == pytest.approx(-12 / 6)


@pytest.mark.parametrize(
    "metric", ["neg_brier_score", get_scorer("neg_brier_score")], ids=["name", "object"]
)
def test_a_scorer_as_the_metric_can_use_probabilities(metric):
    rng = np.random.default_rng(0)
    features, Y = rng.normal(size=(80, 2)), rng.integers(2, size=80)
    site = rng.integers(2, size=80)
    model = LogisticRegression().fit(features, Y)
    errors = pd.Series(model.predict_proba(features)[:, 1] - Y) ** 2
    losses = errors.groupby([site, Y]).mean()
    scorer = make_group_scorer(metric=metric)
    found = scorer(model, features, Y, sensitive_features=site)
    assert found == pytest.approx(-max(losses))


def test_metadata_is_routed_to_the_scorer():
    params = {"sensitive_features": X["site"], "sample_weight": [1] * 5 + [3] + [1] * 4}
    with config_context(enable_metadata_routing=True):
        scorer = make_group_scorer(min_size=2).set_score_request(sample_weight=True)
        model = GuessClass().set_fit_request(sample_weight=False)
        found = cross_validate(model, X, y, scoring=scorer, cv=ALL_ROWS, params=params)
    assert found["test_score"].tolist() == [1 / 4]


def test_a_weighted_search_with_several_metrics_pickles():
    scoring = {"worst": make_group_scorer("site", min_size=2), "all": "accuracy"}
    search = GridSearchCV(GuessClass(), {}, scoring=scoring, refit="worst", cv=ALL_ROWS)
    search.fit(X, y, sample_weight=np.array([1] * 5 + [3] + [1] * 4))
    # In scikit-learn 1.6 a search hands its weights to no scorer.
    weighted = not sklearn.__version__.startswith("1.6.")
    scores = search.cv_results_["mean_test_all"][0], search.best_score_
    assert scores == ((7 / 12, 1 / 4) if weighted else (7 / 10, 1 / 2))
    assert pickle.loads(pickle.dumps(search)).score(X, y) == 1 / 2


def test_a_metric_that_fails_on_a_group_names_it():
    with pytest.raises(ValueError, match="failed on the group 'site=a & y=0'"):
        make_group_scorer("site", partial(f1_score, average="samples"), min_size=1)(
            GuessClass(), X, y
        )


def test_groups_that_are_all_too_small_are_refused():
    with pytest.raises(ValueError, match="No group has min_size=10 of the 10 rows"):
        make_group_scorer("site")(GuessClass(), X, y)


@pytest.mark.parametrize(
    ("argument", "value"),
    [("cross", "both"), ("metric", "acuracy"), ("min_size", 0), ("min_size", 0.5)],
)
def test_bad_arguments_are_refused_at_once(argument, value):
    with pytest.raises(ValueError, match=f"{argument} must be .*got {value!r}"):
        make_group_scorer(**{argument: value})


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (-1, 1), (2, 3), ("no", "yes")])
@pytest.mark.parametrize(
    ("metric", "loss"),
    [
        ("neg_brier_score", lambda right: (1 - right) ** 2),
        (get_scorer("neg_brier_score"), lambda right: (1 - right) ** 2),
        (brier_score_loss, lambda right: (1 - right) ** 2),
        ("neg_log_loss", lambda right: -np.log(right)),
        (log_loss, lambda right: -np.log(right)),
    ],
)
def test_probability_metrics_on_groups_of_one_class(metric, loss, labels):
    second = np.arange(100) % 4 == 0
    X, y = second[:, None] + np.sin(np.arange(100))[:, None], np.take(labels, second)
    model = LogisticRegression().fit(X, y)
    losses = loss(model.predict_proba(X)[np.arange(100), second.astype(int)])
    worst = max(losses[second].mean(), losses[~second].mean())
    assert make_group_scorer(metric=metric)(model, X, y) == pytest.approx(-worst)


def blobs(sizes, labels=None):
    """Return overlapping classes, whose rows are at the sites 0 and 1 in turn."""
    codes = np.repeat(np.arange(len(sizes)), sizes)
    signal = codes + np.random.default_rng(0).normal(size=len(codes))
    X = np.column_stack([np.arange(len(codes)) % 2, signal])
    return X, codes if labels is None else np.take(labels, codes)


def by_group(*data, **options):
    scores = group_scores(*data, **options)
    return dict(zip(scores["group"], scores["score"], strict=True))


def test_group_scores_worked_on_paper():
    scores = pd.DataFrame(group_scores(GuessClass(), X, y, groups="site", min_size=2))
    assert scores.fillna(-1).to_numpy().tolist() == [
        ["site=a & y=1", 2, 1 / 2],
        ["site=b & y=0", 3, 2 / 3],
        ["site=a & y=0", 4, 1],
        ["site=b & y=1", 1, -1],
    ]


def test_group_scores_weigh_the_rows_within_each_group():
    weights = [1] * 5 + [3] + [1] * 4
    options = {"groups": "site", "cross": "columns", "min_size": 1}
    found = by_group(GuessClass(), X, y, sample_weight=weights, **options)
    assert found == {"site=b": 2 / 4, "site=a": 5 / 8}


@pytest.mark.parametrize("groups", ["site", lambda X, y: X["site"][: len(y)]])
def test_columns_alone_make_the_groups(groups):
    found = by_group(GuessClass(), X, y, groups=groups, cross="columns", min_size=1)
    assert found == {"site=b": 2 / 4, "site=a": 5 / 6}


@pytest.mark.parametrize("labels", [(0, 1), (False, True), (2, 5), ("no", "yes")])
@pytest.mark.parametrize("metric", ["roc_auc", roc_auc_score, "f1", f1_score])
def test_metrics_of_two_classes_by_site(metric, labels):
    X, y = blobs([70, 30], labels)
    model, expected = LogisticRegression().fit(X, y), {}
    for site in (0, 1):
        own = X[:, 0] == site
        margins, positive = model.decision_function(X[own]), y[own] == labels[1]
        auc = (margins[positive][:, None] > margins[~positive]).mean()
        f1 = 2 * (margins[positive] > 0).sum() / (positive.sum() + (margins > 0).sum())
        expected[f"x0={site}"] = f1 if metric in ("f1", f1_score) else auc
    found = by_group(model, X, y, groups=0, metric=metric, cross="columns")
    assert found == pytest.approx(expected)


def test_a_positive_class_that_is_named_is_kept():
    X, y = blobs([70, 30], ("ill", "well"))
    model, f1 = LogisticRegression().fit(X, y), partial(f1_score, pos_label="ill")
    for metric in (f1, make_scorer(f1_score, pos_label="ill")):
        scorer = make_group_scorer(metric=metric, cross="columns")
        assert scorer(model, X, y) == f1(y, model.predict(X))


@pytest.mark.parametrize(
    "metric", ["f1", "recall", "roc_auc", "matthews_corrcoef", f1_score, roc_auc_score]
)
def test_a_metric_of_two_classes_is_refused_before_a_search(metric):
    with pytest.raises(ValueError, match="cross='columns'"):
        make_group_scorer("site", metric)


@pytest.mark.parametrize("metric", ["f1_macro", lambda y, guess: f1_score(y, guess)])
def test_other_metrics_of_two_classes_are_refused_on_the_data(metric):
    with pytest.raises(ValueError, match="cross='columns'"):
        make_group_scorer(metric=metric, min_size=1)(GuessClass(), X, y)


@pytest.mark.parametrize(
    "metric",
    [
        "f1_micro",
        lambda y, guess: 1 - (y > guess).mean(),  # always at its best on negatives
        lambda model, X, y: model.score(X, y),
    ],
)
def test_metrics_that_serve_one_class_are_not_refused(metric):
    found = make_group_scorer(metric=metric, min_size=1)(GuessClass(), X, y)
    assert found == pytest.approx(1 / 3)


def test_a_site_without_positives_has_no_f1():
    scorer = make_group_scorer("site", "f1", cross="columns", min_size=1)
    with pytest.warns(UserWarning, match=r"two classes.*\['site=b'\]"):
        assert scorer(GuessClass(), X[:9], y[:9]) == pytest.approx(2 / 3)
    # On positives alone it means something: here, that the one positive was missed.
    rows = [0, 4, 9]
    assert scorer(GuessClass(), X.iloc[rows], y[rows]) == 0


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), ("no", "yes")])
def test_hinge_loss_gets_margins(labels):
    X, y = blobs([60, 40], labels)
    model = LogisticRegression().fit(X, y)
    signs = np.where(y == labels[1], 1, -1)
    losses = np.maximum(0, 1 - signs * model.decision_function(X))
    expected = {f"y={one}": -losses[y == one].mean() for one in labels}
    assert by_group(model, X, y, metric=hinge_loss) == pytest.approx(expected)


@pytest.mark.parametrize("labels", [(0, 1, 2), ("a", "b", "c")])
def test_a_fold_may_lack_a_class(labels):
    X, y = blobs([40, 40, 40], labels)
    model = LogisticRegression().fit(X, y)
    X, y, codes = X[40:], y[40:], np.repeat([1, 2], 40)
    chances = model.predict_proba(X)
    right = chances[np.arange(80), codes]
    aucs = [
        (chances[codes == c, c][:, None] > chances[codes != c, c]).mean()
        for c in (1, 2)
    ]
    for metric, cross, expected in [
        ("neg_log_loss", "target", np.log(right).reshape(2, 40).mean(axis=1).min()),
        ("top_k_accuracy", "columns", (right > chances.min(axis=1)).mean()),
        ("roc_auc_ovr", "columns", np.mean(aucs)),
        ("roc_auc_ovo", "columns", np.mean(aucs)),
    ]:
        found = make_group_scorer(metric=metric, cross=cross)(model, X, y)
        assert found == pytest.approx(expected), metric


def test_a_class_that_the_model_never_saw_has_no_probability():
    X, y = blobs([40, 40, 40])
    model = LogisticRegression().fit(X[40:], y[40:])
    found = by_group(model, X, y, metric=log_loss)
    assert found["y=0"] == pytest.approx(np.log(np.finfo(float).eps))
    assert found["y=2"] == pytest.approx(model.predict_log_proba(X[80:])[:, 1].mean())


def test_a_target_of_one_column_is_scored_as_a_flat_one():
    X, y = blobs([60, 40])
    model = LinearRegression().fit(X, y[:, None])
    errors = abs(y - model.predict(X)[:, 0])
    scorer = make_group_scorer(metric=lambda y, guess: -abs(y - guess).mean())
    for target in (y, y[:, None], pd.DataFrame({"y": y})):
        expected = -max(errors[:60].mean(), errors[60:].mean())
        assert scorer(model, X, target) == pytest.approx(expected)


def test_a_search_warns_once_of_an_unscored_class():
    X, y = blobs([285, 15])
    search = GridSearchCV(DummyClassifier(), {}, scoring=make_group_scorer(), cv=3)
    with pytest.warns(UserWarning, match=r"classes \[1\] are not scored") as caught:
        search.fit(X, y)
    assert len(caught) == 1


def test_unscored_labels_and_rows_without_a_label_are_disclosed():
    X, y = blobs([60, 35, 5])
    Y = pd.DataFrame({"common": y > 0, "rare": y > 1}).astype(int)
    model = MultiOutputClassifier(LogisticRegression()).fit(X, Y)
    with pytest.warns(UserWarning, match=r"\['rare'\] and over 10%.*without a label"):
        found = by_group(model, X, Y)
    assert found["common"] == (model.predict(X) == Y)[60:].all(axis=1).mean()


def test_r2_is_refused_on_groups_of_one_rating():
    with pytest.raises(ValueError, match=r"'r2' means nothing.*cross='columns'"):
        make_group_scorer(metric="r2", min_size=2)(GuessAmount(), X, y)
    # Site b has a squared error of 2, and a sum of squares of 3/4 about its mean.
    scorer = make_group_scorer("site", "r2", cross="columns", min_size=2)
    assert scorer(GuessAmount(), X, y) == pytest.approx(1 - 2 / 0.75)


@pytest.mark.parametrize("labels", [(0, 10), (2, 5), (-3, 0)])
@pytest.mark.parametrize(
    ("metric", "power"),
    [
        ("neg_mean_absolute_error", 1),
        ("neg_mean_squared_error", 2),
        (mean_absolute_error, 1),
    ],
)
def test_an_error_sees_the_labels_own_values(metric, power, labels):
    X, y = blobs([60, 40], labels)
    model = LogisticRegression().fit(X, y)
    errors = abs(model.predict(X) - y) ** power
    expected = {f"y={one}": -errors[y == one].mean() for one in labels}
    assert by_group(model, X, y, metric=metric) == pytest.approx(expected)


@pytest.mark.parametrize("sizes", [(60, 40), (40, 30, 30)])
@pytest.mark.filterwarnings("ignore:.*(ill-defined|Clustering metrics|perfect score)")
def test_every_named_scorer_gives_its_own_score_on_all_rows(sizes):
    X, y = blobs(sizes, (1, 2, 5))
    model, compared = LogisticRegression().fit(X, y), 0
    for name in get_scorer_names():
        try:
            expected = get_scorer(name)(model, X, y)
        except ValueError:  # it is for another kind of target
            continue
        found = make_group_scorer(metric=name, cross="columns")(model, X, y)
        assert found == pytest.approx(expected), name
        compared += 1
    assert compared > 35


def test_the_options_of_a_scorer_reach_its_function():
    X, y = blobs([60, 40], ("ill", "well"))
    model, weights = LogisticRegression().fit(X, y), np.arange(100.0)
    options = {"response_method": "decision_function", "pos_label": "ill"}
    metric = make_scorer(average_precision_score, **options)
    scorer = make_group_scorer(metric=metric, cross="columns")
    expected = metric(model, X, y, sample_weight=weights)
    assert scorer(model, X, y, sample_weight=weights) == pytest.approx(expected)


def test_a_regressor_is_told_to_name_a_metric():
    X, y = np.arange(40.0)[:, None], np.arange(40) / 3
    with pytest.raises(ValueError, match=r"is a regressor.*neg_mean_absolute_error"):
        group_scores(DummyRegressor().fit(X, y), X, y)
