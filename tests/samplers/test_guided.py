"""GuidedSampler, judged by models that are trained on its subsets and see new rows."""

import pickle
from functools import cache, partial

import dask.array as da
import dask.dataframe as dd
import datasets
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from lightgbm import LGBMClassifier
from scipy import sparse
from scipy.optimize import approx_fprime
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import HashingVectorizer, TfidfVectorizer
from sklearn.linear_model import (
    LogisticRegression,
    Ridge,
    RidgeClassifier,
    SGDClassifier,
)
from sklearn.metrics import average_precision_score
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks
from xgboost import XGBClassifier

from sklearn_leximax import (
    GuidedSampler,
    SubsetClassifier,
    SubsetRegressor,
    make_group_scorer,
)
from sklearn_leximax._samplers.guided import sampler as guided_module
from sklearn_leximax._samplers.guided.tasks import Classification, Regression


@cache
def people(n=3000, seed=0):
    """Class 1 is rare, and more so at site 1. The features say little of it."""
    rng = np.random.default_rng(seed)
    site = (rng.random(n) < 0.25).astype(int)
    y = (rng.random(n) < np.where(site, 0.1, 0.3)).astype(int)
    X = rng.normal(size=(n, 6))
    X[:, :2] += y[:, None]
    return pd.DataFrame(X, columns=list("abcdef")).assign(site=site), y


def accuracies(model):
    """Return the accuracy on new rows of each site and class, and of all."""
    X, y = people(40_000, seed=1)
    right = pd.Series(model.predict(X) == y)
    return right.groupby([X["site"], y]).mean(), right.mean()


def guided(k=200, groups="site", **params):
    return GuidedSampler(groups, k, **{"n_rounds": 3, "random_state": 0} | params)


def trained(sampler):
    return LogisticRegression().fit(*sampler.fit_resample(*people()))


@pytest.mark.filterwarnings("ignore:The guide predicts y no better than chance")
@parametrize_with_checks([GuidedSampler(k=0.5, n_rounds=1, random_state=0)])
def test_estimator_checks(estimator, check):
    check(estimator)


# The classes lie sqrt(2) apart, so no rule gets both more than Phi(sqrt(2) / 2) right.
BEST = 0.760


def test_the_worst_group_comes_near_the_best_possible():
    by_group, _ = accuracies(trained(guided(n_rounds=12)))
    assert by_group.min() > BEST - 0.07
    assert accuracies(LogisticRegression().fit(*people()))[0].min() < 0.3


def test_epsilon_trades_the_worst_group_for_the_whole():
    found = [accuracies(trained(guided(epsilon=e))) for e in (0, 0.25, 0.5, 1)]
    worst, overall = np.array([(groups.min(), whole) for groups, whole in found]).T
    assert (np.diff(worst) < -0.02).all()
    assert (np.diff(overall) > 0).all()
    assert overall[-1] > accuracies(LogisticRegression().fit(*people()))[1] - 0.01


def test_the_report_tells_what_new_rows_will_show():
    sampler, (X, y) = guided(k=500), people()
    by_group, overall = accuracies(trained(sampler))
    report = pd.DataFrame(sampler.report())
    assert report["score"].is_monotonic_increasing
    report = report.set_index("group").loc[sampler.group_names_]
    cells, truth = 2 * X["site"] + y, by_group.to_numpy()
    standard_errors = np.sqrt(truth * (1 - truth) / np.bincount(cells))
    assert (abs(report["score"] - truth) < 3 * standard_errors).all()
    assert (
        report["rows"].tolist() == np.bincount(cells[sampler.sample_indices_]).tolist()
    )
    assert (report["rows"] + report["scored_on"]).tolist() == np.bincount(
        cells
    ).tolist()
    history = sampler.history_
    assert history["rows"].tolist() == [250, 334, 417, 500]
    assert history["worst_group"][-1] == report["score"].min()
    assert history["overall"][-1] == pytest.approx(overall, abs=0.03)


def test_a_guide_that_memorises_is_not_scored_on_its_own_rows():
    (X, y), guide = people(), KNeighborsClassifier(1)
    sampler = guided(k=900, groups=None, guide=guide, n_rounds=0)
    guide.fit(*sampler.fit_resample(X, y))
    overall = sampler.history_["overall"][-1]
    assert overall < guide.score(X, y) - 0.02
    assert overall == pytest.approx(accuracies(guide)[1], abs=0.04)


def test_regression_serves_the_small_group():
    def draw(n, seed):
        rng = np.random.default_rng(seed)
        X, small = rng.normal(size=(n, 20)), rng.random(n) < 0.05
        X = np.hstack([X * ~small[:, None], X * small[:, None]])
        return X, X.sum(axis=1) + rng.normal(size=n), small

    (X, y, small), (X_new, y_new, small_new) = draw(4000, 0), draw(20_000, 1)
    sampler = guided(300, None, guide=Ridge()).fit(X, y, sensitive_features=small)
    ours, uniform = (
        np.abs(Ridge().fit(X[rows], y[rows]).predict(X_new) - y_new)
        for rows in (sampler.sample_indices_, np.arange(300))
    )
    noise = np.sqrt(2 / np.pi)  # the error of a perfect model
    assert ours[small_new].mean() < 1.1 * noise < 0.6 * uniform[small_new].mean()
    assert ours.mean() < uniform.mean()
    assert sampler.scoring_ == "mean absolute error"
    assert len(sampler.group_names_) == 2
    assert sampler.report()["score"][0] == pytest.approx(
        ours[small_new].mean(), rel=0.25
    )


def test_the_unit_of_a_regression_does_not_matter():
    X, _ = people()
    y = (X["a"] + X["b"] ** 2).to_numpy()
    first, second = (guided().fit(X, y * unit).history_ for unit in (1, 2.0**30))
    assert second["overall"] == pytest.approx(first["overall"] * 2**30, rel=1e-3)


@pytest.mark.parametrize(
    "task", [Classification(np.arange(6) % 3), Regression(np.arange(6))]
)
def test_gradients(task):
    response = np.random.default_rng(0).normal(size=(6, task.classes.max() + 1))
    smooth = partial(task.smooth_utilities, scale=2.0)
    expected = approx_fprime(
        response.ravel(), lambda flat: smooth(flat.reshape(6, -1))[0].sum()
    )
    assert smooth(response)[1].ravel() == pytest.approx(expected, abs=1e-5)


class OnlyPredicts(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.model_ = LogisticRegression().fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


@pytest.mark.parametrize(
    "guide",
    [
        OnlyPredicts(),
        RidgeClassifier(),
        SVC(),
        make_pipeline(StandardScaler(), KNeighborsClassifier(15)),
        make_pipeline(StandardScaler(), LogisticRegression()),
        RandomForestClassifier(15, max_depth=5),
    ],
    ids=lambda guide: type(guide).__name__,
)
def test_any_classifier_guides(guide):
    (X, y), before = people(), pickle.dumps(guide)
    words = np.array(["yes", "no"])[y]
    rows = guided(guide=guide).fit(X, words).sample_indices_
    assert pickle.dumps(guide) == before
    assert rows.tolist() == guided(guide=guide).fit(X, words).sample_indices_.tolist()
    if "random_state" in guide.get_params():
        guide = clone(guide).set_params(random_state=0)
    assert accuracies(clone(guide).fit(X.iloc[rows], y[rows]))[0].min() > 0.5


def messy():
    X, y = people()
    return X.assign(
        a=X["a"].mask(X["c"] > 1.5) * 1e9,
        b=pd.Timestamp("2020-01-01") + pd.to_timedelta((X["b"] * 100).round(), "D"),
        c=np.where(X["c"] > 0, "north", None),
        d=[f"row {i} of {len(X)}" for i in range(len(X))],
        e=np.inf,
    ), y


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_the_default_guide_reads_any_frame(convert):
    X, y = messy()
    table, sampler = convert(X.copy()), guided()
    X_subset, y_subset = sampler.fit_resample(table, y)
    assert type(X_subset) is type(table)
    assert len(X_subset) == len(y_subset) == 200
    assert table.equals(convert(X))
    assert sampler.history_["worst_group"][-1] > BEST - 0.15


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize("cell", [(0, 0, 9999), (0, 4, 1e25)])
def test_one_wild_cell_does_not_blind_the_default_guide(convert, cell):
    X, y = people()
    spoilt = X.to_numpy(copy=True)
    spoilt[cell[:2]] = cell[2]
    rows = guided(groups=6).fit(convert(spoilt), y).sample_indices_
    model = LogisticRegression().fit(X.iloc[rows], y[rows])
    assert accuracies(model)[0].min() > BEST - 0.1


def test_a_skewed_target_is_still_guided():
    X, _ = people()
    assert len(guided().fit(X, np.exp(3 * X["a"])).history_["rows"]) == 4


def test_a_group_that_is_all_excluded_does_not_count_as_the_worst():
    X, y = people()
    gone = np.arange(len(X)) < 50
    sampler = guided(groups=None, n_rounds=12)
    sampler.fit(X, y, sensitive_features=X["site"].mask(gone, 2), exclude=gone)
    rows = sampler.sample_indices_
    assert accuracies(LogisticRegression().fit(X.iloc[rows], y[rows]))[0].min() > 0.68
    assert np.isnan(sampler.report()["score"]).sum() == 2


def test_scores_follow_predict():
    X, y = people()
    guide = FixedThresholdClassifier(LogisticRegression(), threshold=0.99)
    sampler = guided(groups=None, guide=guide)
    found = clone(guide).fit(*sampler.fit_resample(X, y)).predict(X)[y == 1]
    taken = np.isin(np.flatnonzero(y), sampler.sample_indices_)
    # The rows taken were easy ones, so the score lies between all wrong and all right.
    assert (
        (found & ~taken).mean() < sampler.report()["score"][0] < (found | taken).mean()
    )


@pytest.mark.parametrize(
    "as_labels",
    [
        lambda x: pd.cut(x, [-9, 0, 1, 9]),
        lambda x: np.digitize(x, [0, 1]).astype("M8[D]"),
    ],
)
def test_any_labels_and_margins_for_pairs_of_classes(as_labels):
    X, _ = people(600)
    guide = SVC(kernel="linear", decision_function_shape="ovo")
    sampler = guided(90, None, guide=guide).fit(X, as_labels(X["a"]))
    assert sampler.history_["worst_group"][-1] > 0.85


def test_ages_are_not_silently_classes():
    X, _ = people(600)
    with pytest.warns(UserWarning, match="whole numbers in y are read as classes"):
        guided(400, None).fit(X, (40 + 6 * X["a"]).round())


def test_sparse_matrices_and_texts():
    rng, y = np.random.default_rng(0), np.arange(900) % 3
    words = rng.integers(40, size=(900, 8)) + 20 * y[:, None]
    texts = [" ".join(f"w{word}" for word in row) for row in words]
    reader = make_pipeline(TfidfVectorizer(), LogisticRegression())
    matrix = sparse.coo_matrix(TfidfVectorizer().fit_transform(texts))
    for X, guide in (matrix, None), (texts, None), (texts, reader):
        sampler = guided(90, None, guide=guide)
        assert type(sampler.fit_resample(X, y)[0]) is type(X)
        assert sampler.history_["worst_group"][-1] > 0.8


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_large_pool_is_read_through_candidates(monkeypatch, on_dask):
    monkeypatch.setattr(guided_module, "_FEWEST_CANDIDATES", 2000)
    X, y = people(20_000, seed=2)
    X = X.assign(site=np.where(np.arange(len(X)) % 200, X["site"], 2))
    exclude, already = np.arange(1, 20_000, 7), np.arange(2, 200, 7)
    pool = dd.from_pandas(X.assign(y=y), npartitions=4) if on_dask else X.assign(y=y)
    sampler = guided()
    X_subset, y_subset = sampler.fit_resample(
        pool.drop(columns="y"), pool["y"], exclude=exclude, already=already
    )
    if on_dask:
        X_subset, y_subset = X_subset.compute(), y_subset.compute()
    rows = sampler.sample_indices_
    assert X_subset.index.tolist() == y_subset.index.tolist() == rows.tolist()
    assert len(rows) == 200
    assert not np.isin(rows % 7 * (rows < 200), [1, 2]).any()
    assert not np.isin(rows, exclude).any()

    report = pd.DataFrame(sampler.report()).set_index("group")
    seen = report["rows"] + report["already"] + report["scored_on"]
    assert seen.filter(like="site=0").sum() < 2000
    assert seen.filter(like="site=2").sum() == (X["site"].drop(exclude) == 2).sum()
    # Rare groups abound among the candidates, but the overall score is the pool's.
    both = np.append(rows, already)
    model = LogisticRegression().fit(X.iloc[both], y[both])
    assert sampler.history_["overall"][-1] == pytest.approx(model.score(X, y), abs=0.04)


def test_a_dask_array_gives_the_rows_of_memory():
    X, y = people()
    lazy = da.from_array(X.to_numpy(), chunks=(700, 7))
    X_subset, _ = guided(groups=6).fit_resample(lazy, da.from_array(y, chunks=1000))
    assert (
        X_subset.compute() == guided(groups=6).fit_resample(X.to_numpy(), y)[0]
    ).all()


def test_excluded_rows_are_never_read_by_the_guide():
    X, y = people()
    spoilt, exclude = X.copy(), np.arange(len(X)) % 3 == 0
    spoilt.loc[exclude, "a"] = np.nan
    first, second = (
        guided(guide=LogisticRegression())
        .fit(table, y, exclude=exclude)
        .sample_indices_
        for table in (X, spoilt)
    )
    assert first.tolist() == second.tolist()


@pytest.mark.parametrize("k", [100, 590])
def test_caps_hold_with_earlier_rows(k):
    X, y = people()
    patients, already = np.arange(len(X)) % 300, np.arange(10)
    sampler = guided(k, max_per={"patient": 2})
    sampler.fit(X, y, sensitive_features={"patient": patients}, already=already)
    rows = np.union1d(sampler.sample_indices_, already)
    assert len(rows) == k + 10
    assert np.bincount(patients[rows]).max() == 2
    assert len(sampler.group_names_) == 4
    with pytest.raises(ValueError, match=r"at most 600 of the 3000 rows.*k=601"):
        sampler.set_params(k=601).fit(X, y, sensitive_features={"patient": patients})


@pytest.mark.filterwarnings("ignore:k=.* leaves too little choice")
@pytest.mark.parametrize("k", [1, 2, 3, 299, 300])
@pytest.mark.parametrize("n_rounds", [0, 12])
def test_any_k(k, n_rounds):
    sampler = guided(k, n_rounds=n_rounds).fit(*people(300))
    assert len(set(sampler.sample_indices_)) == k
    assert np.isnan(sampler.report()["score"]).all() == (k > 290)


def test_a_class_of_one_row_is_kept():
    X, y = people()
    assert 7 in guided().fit(X, np.where(X.index == 7, 2, y)).sample_indices_


@pytest.mark.parametrize("strategy", ["prior", "uniform", "stratified"])
def test_a_guide_at_chance_gives_equal_counts(strategy):
    X, y = people()
    with pytest.warns(UserWarning, match="no better than chance"):
        rows = (
            guided(guide=DummyClassifier(strategy=strategy)).fit(X, y).sample_indices_
        )
    assert np.bincount((2 * X["site"] + y)[rows]).tolist() == [50, 50, 50, 50]


@pytest.mark.parametrize("guide", [None, DummyRegressor()])
def test_a_target_of_noise_is_balanced_by_counts(guide):
    X, _ = people()
    with pytest.warns(UserWarning, match="no better than chance"):
        X_subset, _ = guided(guide=guide).fit_resample(
            X, np.sin(np.arange(3000.0) ** 2)
        )
    assert X_subset["site"].sum() >= 90


@pytest.mark.parametrize(
    ("params", "y", "message"),
    [
        ({}, None, "requires y.*LeximaxSampler"),
        ({}, np.zeros(3000, int), "only one class, 0"),
        ({}, np.eye(3000, 3) * 2, "3 columns.*multi-label.*LeximaxSampler"),
        ({"guide": "forest"}, people()[1], "or 'trees'; got 'forest'"),
        ({}, np.append(np.arange(2999.0), np.nan), "y contains missing values"),
        ({"guide": Ridge()}, np.tile(["a", "b"], 1500), "needs numbers.*classifier"),
        ({"guide": SVC()}, np.arange(3000) / 7, "continuous"),
        ({"guide": SVC()}, people()[1], "(?s)guide failed on.*pipeline"),
        ({"guide": SVC}, people()[1], "guide must be None or an instance"),
        ({"guide": StandardScaler()}, people()[1], "classifier or regressor"),
        ({"epsilon": 2}, people()[1], "epsilon must be from 0 to 1"),
        ({"n_rounds": -1}, people()[1], "n_rounds must be"),
        ({"k": 3001}, people()[1], "more rows than there are"),
    ],
)
def test_refusals_leave_it_unfitted(params, y, message):
    sampler = guided(**params)
    with pytest.raises((TypeError, ValueError), match=message):
        sampler.fit(messy()[0], y)
    with pytest.raises(NotFittedError):
        sampler.report()


def test_in_pipelines_and_searches():
    X, y = people()
    model = make_pipeline(
        make_column_transformer((StandardScaler(), list("ab"))), LogisticRegression()
    )
    search = GridSearchCV(
        SubsetClassifier(model, guided(guide=model)),
        {"sampler__epsilon": [1, 0]},
        scoring=make_group_scorer("site"),
        cv=2,
    )
    assert search.fit(X, y).best_params_ == {"sampler__epsilon": 0}
    pipeline = make_sampling_pipeline(guided(), LogisticRegression()).fit(X, y)
    assert pipeline[-1].coef_ == pytest.approx(trained(guided()).coef_)
    with pytest.raises(ValueError, match="reweight=True needs each row's chance"):
        SubsetClassifier(model, guided(), reweight=True).fit(X, y)

    regressor = SubsetRegressor(Ridge(), guided()).fit(X, (X["a"] * 2).round())
    assert regressor.sampler_.scoring_ == "mean absolute error"


def test_progress_is_shown_if_asked(capsys):
    guided().fit(*people(1000))
    assert capsys.readouterr() == ("", "")
    guided(verbose=1).fit(*people(1000))
    assert "200/200" in capsys.readouterr().err


def test_a_large_k_keeps_the_gain():
    assert accuracies(trained(guided(0.7, n_rounds=12)))[0].min() > BEST - 0.09


def test_a_k_that_leaves_no_choice_warns():
    with pytest.warns(UserWarning, match="k=2850 leaves too little choice"):
        assert accuracies(trained(guided(0.95, n_rounds=12)))[0].min() < 0.5


def test_trees_guide_where_a_linear_model_cannot():
    def draw(n, seed):
        X = np.random.default_rng(seed).normal(size=(n, 2))
        return X, np.hypot(*X.T) > 2.2  # a rare class all around the other

    (X, y), (X_new, y_new) = draw(3000, 0), draw(10_000, 1)
    table = pd.DataFrame(X, columns=["a", "b"]).assign(c=[None, "x y", "z"] * 1000)
    rows = guided(300, None, guide="trees").fit(table, y).sample_indices_
    ours, uniform = (
        HistGradientBoostingClassifier(max_iter=40).fit(X[r], y[r]).predict(X_new)
        for r in (rows, np.arange(300))
    )
    assert uniform[y_new].mean() < 0.7
    assert min(ours[y_new].mean(), 1 - ours[~y_new].mean()) > 0.85


@pytest.mark.parametrize(
    "guide",
    [
        "trees",
        LGBMClassifier(n_estimators=10, n_jobs=1, verbose=-1),
        XGBClassifier(n_estimators=10, n_jobs=1),
    ],
    ids=["trees", "LightGBM", "XGBoost"],
)
def test_boosted_guides_cope_with_rare_and_absent_classes(guide):
    X, _ = people(600)
    y = np.where(X["a"] > 0.5, 3, 0)
    y[:3] = 1, 1, 2  # class 1 is excluded, and class 2 has one row
    sampler = guided(120, None, guide=guide, n_rounds=2).fit(X, y, exclude=[0, 1])
    assert 2 in sampler.sample_indices_
    assert sampler.history_["overall"][-1] > 0.9


def test_a_tiny_class_does_not_discredit_an_accurate_guide():
    y = np.repeat([0, 1, 2], [300, 200, 3])
    X = np.random.default_rng(0).normal(2 * y[:, None], size=(len(y), 3))
    assert len(guided(60, None, guide=SGDClassifier()).fit(X, y).history_["rows"]) > 1


def test_the_splitter_of_a_guide_is_seeded():
    guide = CalibratedClassifierCV(RidgeClassifier(), cv=KFold(2, shuffle=True))
    first, second = (guided(guide=guide).fit(*people()) for _ in range(2))
    assert first.sample_indices_.tolist() == second.sample_indices_.tolist()


@cache
def tagged(n=2000, seed=0):
    """Six labels, from 16% down to 2% of the rows, each along its own direction."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 30))
    return X, 1 * (X[:, :6] + 0.3 * rng.normal(size=(n, 6)) > np.linspace(1, 2.1, 6))


@pytest.mark.parametrize(
    "guide", [None, Ridge(), LogisticRegression(), RidgeClassifier()], ids=str
)
def test_labels_are_ranked_better_than_after_a_uniform_draw(guide):
    (X, Y), (X_new, Y_new) = tagged(), tagged(10_000, 1)
    sampler = guided(200, None, guide=guide).fit(X, Y)
    ours, uniform = (
        average_precision_score(Y_new, Ridge().fit(X[r], Y[r]).predict(X_new))
        for r in (sampler.sample_indices_, np.arange(200))
    )
    assert ours > uniform + 0.1
    assert sampler.scoring_ == "average precision"


def test_a_label_is_scored_by_its_average_precision():
    X, Y = tagged(20_000)
    sampler = guided(60, None, guide=Ridge()).fit(X, Y)
    rows, report = sampler.sample_indices_, sampler.report()
    predicted = np.delete(Ridge().fit(X[rows], Y[rows]).predict(X), rows, axis=0)
    truth = average_precision_score(np.delete(Y, rows, 0), predicted, average=None)
    assert report["score"] == pytest.approx(np.sort(truth), abs=0.01)
    assert report["group"].tolist() == [f"y{j}" for j in np.argsort(truth)]


@pytest.mark.parametrize("guide", ["trees", RandomForestClassifier(5)], ids=str)
def test_tags_and_sparse_labels_with_groups(guide):
    X, Y = tagged(500)
    Y = Y[:, :2]
    tags = pd.Series([["ab"[j] for j in np.flatnonzero(row)] for row in Y], name="t")
    for y, n_groups in (sparse.csr_array(Y), 4), (tags, 6):  # "t is empty" is a group
        sampler = guided(100, None, guide=guide, n_rounds=1)
        _, y_subset = sampler.fit_resample(X, y, sensitive_features=X[:, 9] > 0)
        assert type(y_subset) is type(y)
        assert len(sampler.group_names_) == n_groups
        assert sampler.history_["overall"][-1] > 2 * Y.mean()


@pytest.mark.parametrize("length", [4, 50])
def test_units_stay_together_and_still_help(length):
    X, y = people()
    patients = np.argsort(np.argsort(y, kind="stable")) // length
    sampler = guided(400, together="patient", n_rounds=12)
    rows = sampler.fit(X, y, sensitive_features={"patient": patients}).sample_indices_
    assert len(rows) == 400
    assert set(np.bincount(patients[rows])) == {0, length}
    assert accuracies(LogisticRegression().fit(X.iloc[rows], y[rows]))[0].min() > 0.5


@pytest.mark.filterwarnings("ignore:k=.* leaves too little choice")
def test_a_feasible_k_is_reached_under_caps_that_cross():
    i = np.arange(200)
    ids = {"p": np.r_[i, i], "q": np.r_[i, (i + 1) % 200]}
    sampler = guided(200, None, max_per={"p": 1, "q": 1})
    rows = sampler.fit(*people(400), sensitive_features=ids).sample_indices_
    assert len(set(ids["p"][rows])) == len(set(ids["q"][rows])) == len(rows) == 200


@pytest.mark.parametrize("target", ["classes", "quantity", "labels"])
def test_excluded_rows_need_no_target(target):
    X, Y = tagged(600)
    y = {"classes": Y[:, 0], "quantity": X[:, 0], "labels": Y}[target].astype(float)
    unknown = np.arange(600) % 4 == 0
    y[unknown] = np.nan
    _, y_subset = guided(80, None).fit_resample(X, y, exclude=unknown)
    assert len(y_subset) == 80
    assert not np.isnan(y_subset).any()


@pytest.mark.parametrize("convert", [list, datasets.Dataset.from_list])
def test_records_and_datasets(convert):
    X, y = people(1000)
    table, sampler = convert(X.to_dict("records")), guided()
    X_subset, _ = sampler.fit_resample(table, y)
    assert type(X_subset) is type(table)
    assert sampler.history_["worst_group"][-1] > BEST - 0.15


@pytest.mark.parametrize("kind", ["dense", "hashed"])
def test_wide_data_helps_the_rare_class(kind):
    rng = np.random.default_rng(0)
    y = 1 * (rng.random(2000) < 0.15)
    if kind == "dense":
        X = seen = rng.standard_normal((2000, 1000), dtype="f4")
        X[:, :20] += 0.6 * y[:, None]
    else:
        words = rng.integers(3000, size=(2000, 20))
        words[:, :4] = np.where(y[:, None], words[:, :4] % 30, words[:, :4])
        X = HashingVectorizer().transform([" w".join(map(str, row)) for row in words])
        seen = X[:, np.unique(X.indices)]
    rows = guided(200, None, n_rounds=12).fit(X[:1000], y[:1000]).sample_indices_
    predicted = LogisticRegression().fit(seen[rows], y[rows]).predict(seen[1000:])
    assert min(np.mean(predicted[y[1000:] == c] == c) for c in (0, 1)) > 0.45
