"""LeximaxSelector as a scikit-learn user meets it."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
    parametrize_with_checks,
)

from sklearn_leximax import LeximaxSelector
from tests.reference import make_pool

VALUES = make_pool("uniform", 60, 3, np.random.default_rng(0)) * [1, 0.5, 0.7]
TWO_GROUPS = np.repeat(np.eye(2), 5, axis=0)


def elementwise(k=12, **parameters):
    return LeximaxSelector("elementwise", 0.3, k, **parameters)


@parametrize_with_checks(
    [LeximaxSelector(), elementwise(0.5), LeximaxSelector("tradeoff", 0.1)]
)
def test_common_checks(estimator, check):
    check(estimator)


def test_check_estimator():
    results = check_estimator(LeximaxSelector(), on_skip=None)
    assert {result["status"] for result in results} <= {"passed", "skipped"}
    check_dataframe_column_names_consistency("LeximaxSelector", LeximaxSelector())


@pytest.mark.parametrize(
    ("k", "rows"), [(1, 1), (1.0, 60), (0.25, 15), (1e-9, 1), (np.int8(7), 7)]
)
def test_k_counts_or_shares(k, rows):
    assert LeximaxSelector(k=k).fit(VALUES).k_ == rows


@pytest.mark.parametrize("library", [pd, pl])
def test_columns_name_the_groups(library):
    frame = library.DataFrame({"a": [1, 0, 0, 0], "b": [False, True, True, True]})
    selector = LeximaxSelector(k=3).fit(frame)
    report = pd.DataFrame(selector.report())
    assert list(report) == ["group", "utility", "lower_bound", "uniform", "best_alone"]
    assert list(report.group) == ["a", "b"]
    assert_allclose(
        report[["utility", "uniform", "best_alone"]], [[1, 0.75, 1], [2, 2.25, 3]]
    )
    assert not hasattr(selector.fit(TWO_GROUPS), "feature_names_in_")


def test_report_lists_the_worst_off_first():
    report = elementwise().fit(VALUES).report()
    assert list(report["group"]) == [1, 2, 0]
    assert_allclose(report["uniform"], VALUES.mean(axis=0)[[1, 2, 0]] * 12)
    assert (report["lower_bound"] < report["utility"]).all()


def test_last_step_of_a_pipeline():
    table = pd.DataFrame({"site": list("aaaaaabb")})
    pipeline = make_pipeline(OneHotEncoder(), LeximaxSelector(k=4)).fit(table)
    assert_allclose(pipeline[-1].marginals_, [1 / 3] * 6 + [1, 1])
    assert pipeline.score(table) == pytest.approx(2)


def test_rules_are_routed_as_metadata():
    with sklearn.config_context(enable_metadata_routing=True):
        selector = LeximaxSelector(k=4).set_fit_request(baseline=True)
        make_pipeline(selector).fit(TWO_GROUPS, baseline=[2, 0])
    assert_allclose(selector.utilities_, [3, 3])


def test_a_baseline_is_made_up_for():
    selector = LeximaxSelector(k=4).fit(TWO_GROUPS, baseline=[2, 0])
    assert_allclose(selector.utilities_, [3, 3])
    assert_allclose(selector.marginals_, [0.2] * 5 + [0.6] * 5)
    frame = pd.DataFrame(TWO_GROUPS, columns=["a", "b"])
    named = clone(selector).fit(frame, baseline=pd.Series({"b": 0, "a": 2}))
    assert_allclose(named.marginals_, selector.marginals_)


@pytest.mark.parametrize("kind", ["uniform", "memberships"])
@pytest.mark.parametrize("n", [40, 4000])
def test_include_and_exclude_equal_a_smaller_pool_with_a_baseline(kind, n):
    values = make_pool(kind, n, 3, np.random.default_rng(1))
    selector = elementwise().fit(
        values, include=[0, 1, 2], exclude=np.arange(n) >= n - 5
    )
    rest = elementwise(9).fit(values[3:-5], baseline=values[:3].sum(axis=0))
    assert_allclose(
        selector.marginals_, np.r_[1, 1, 1, rest.marginals_, [0] * 5], atol=1e-8
    )
    for method in ("srinivasan", "balanced"):
        for rows in selector.sample_exact_k(method=method, n_draws=20, random_state=0):
            assert (len(rows), *rows[:3]) == (12, 0, 1, 2)
            assert rows.max() < n - 5


@pytest.mark.parametrize("mode", ["exact", "elementwise", "significant"])
@pytest.mark.parametrize("n", [10, 4000])
def test_rules_that_leave_no_choice(mode, n):
    values = make_pool("uniform", n, 3, np.random.default_rng(2))
    selector = LeximaxSelector(mode, 0.1 * (mode != "exact"), 3)
    chosen = np.arange(n) < 3
    for rules in (
        {"include": chosen},
        {"exclude": ~chosen},
        {"include": chosen, "exclude": ~chosen},
    ):
        assert_allclose(selector.fit(values, **rules).marginals_, chosen)
        assert_allclose(selector.utilities_, values[:3].sum(axis=0))


def inclusions(draws, n):
    drawn = np.zeros((len(draws), n))
    for row, positions in zip(drawn, draws, strict=True):
        assert (np.diff(positions) > 0).all()
        row[positions] = 1
    return drawn


@pytest.mark.parametrize("method", ["independent", "srinivasan", "balanced"])
def test_thousands_of_draws(method):
    values = np.vstack([VALUES[:12], VALUES[:4]])
    selector = elementwise(6, random_state=0).fit(values)
    n_draws, p = 1000 if method == "balanced" else 4000, selector.marginals_
    if method == "independent":
        drawn = inclusions(selector.sample(n_draws=n_draws), 16)
    else:
        drawn = inclusions(selector.sample_exact_k(method=method, n_draws=n_draws), 16)
        assert set(drawn.sum(axis=1)) == {6}
    errors = np.sqrt(p * (1 - p) / n_draws)
    assert (np.abs(drawn.mean(axis=0) - p) <= 4.5 * errors).all()
    correlations = np.corrcoef(drawn.T)[np.triu_indices(16, 1)] * np.sqrt(n_draws)
    if method != "balanced":
        assert correlations.max() < 4.5
    if method == "independent":
        assert correlations.min() > -4.5


def test_equal_rows_get_the_floor_or_ceiling_of_their_count():
    classes = np.random.default_rng(3).permutation(np.repeat([0, 1, 2], [40, 30, 20]))
    selector = LeximaxSelector(k=10).fit(np.eye(3)[classes])
    for rows in selector.sample_exact_k(n_draws=200, random_state=0):
        assert sorted(np.bincount(classes[rows])) == [3, 3, 4]


def test_a_balanced_draw_stays_close_after_pickling():
    values = make_pool("uniform", 2000, 3, np.random.default_rng(4))
    selector = pickle.loads(
        pickle.dumps(LeximaxSelector("elementwise", 50, 500).fit(values))
    )
    for rows in selector.sample_exact_k(method="balanced", n_draws=10, random_state=0):
        assert_allclose(values[rows].sum(axis=0), selector.utilities_, atol=2)


def test_seeds_behave_as_in_scikit_learn():
    seeded = elementwise(random_state=3).fit(VALUES)
    assert_array_equal(seeded.sample(), seeded.sample())
    assert_array_equal(
        seeded.sample(), elementwise().fit(VALUES).sample(random_state=3)
    )
    assert not np.array_equal(seeded.sample(), seeded.sample(random_state=4))
    assert not np.array_equal(*seeded.sample_exact_k(n_draws=2))
    moving = elementwise(random_state=np.random.RandomState(3)).fit(VALUES)
    assert not np.array_equal(moving.sample_exact_k(), moving.sample_exact_k())


def test_score_is_a_float_that_carries_the_utilities():
    score = LeximaxSelector(k=1).fit([[6, 0, 3]]).score()
    for copy in (score, pickle.loads(pickle.dumps(score))):
        assert isinstance(copy, float)
        assert copy == pytest.approx((3 * 0 + 2 * 3 + 1 * 6) / 6)
        assert repr(copy) == "LeximaxScore(2, sorted_utilities=[0., 3., 6.])"


def test_another_pool_is_solved_by_the_same_rule():
    selector = elementwise().fit(VALUES, baseline=[0, 1, 0])
    before = pickle.dumps(selector)
    half = LeximaxSelector("elementwise", 0.15, 6).fit(
        VALUES[:30], baseline=[0, 0.5, 0]
    )
    assert_allclose(
        selector.score(VALUES[:30]).sorted_utilities, half.sorted_utilities_
    )
    assert selector.score(VALUES.copy()) == selector.score()
    assert selector.score(VALUES * 2) > 1.5 * selector.score()
    assert pickle.dumps(selector) == before
    assert selector.set_params(epsilon=5).score(VALUES[:30]) == pytest.approx(
        half.score()
    )


@pytest.mark.parametrize("rule", ["include", "exclude"])
def test_rules_that_name_rows_score_only_their_own_pool(rule):
    selector = elementwise().fit(VALUES, **{rule: [0]})
    assert selector.score(VALUES) == selector.score()
    with pytest.raises(ValueError, match=f"{rule}, and rules that name rows"):
        selector.score(VALUES[::-1])


def test_grid_search_over_epsilon_in_two_processes():
    values = np.tile([[0, 1], [0.01, 0.01]], (20, 1))
    search = GridSearchCV(
        LeximaxSelector(), {"epsilon": [0, 0.5]}, cv=KFold(2), n_jobs=2
    )
    assert search.fit(values).best_params_ == {"epsilon": 0.5}
    assert_allclose(search.cv_results_["mean_test_score"], [0.02, 2 / 3])


@pytest.mark.parametrize("dtype", [np.float64, np.float32, bool])
@pytest.mark.parametrize("selector", [LeximaxSelector(), elementwise(0.1)])
def test_a_pickle_holds_no_solver_and_no_copy_of_the_values(selector, dtype):
    values = np.random.default_rng(5).random((1000, 80))
    values = values < 0.5 if dtype is bool else values.astype(dtype)
    stored = pickle.dumps(clone(selector).fit(values))
    assert len(stored) < values.nbytes / 2
    assert b"highspy" not in stored
    assert stored.count(b"sklearn_leximax") == 1


@pytest.mark.parametrize(
    "method", ["sample", "sample_exact_k", "score", "report", "utility_bounds"]
)
def test_unfitted(method):
    with pytest.raises(NotFittedError):
        getattr(LeximaxSelector(), method)()


@pytest.mark.parametrize("verbose", [0, 1])
def test_progress_bar(verbose, capsys):
    LeximaxSelector(verbose=verbose).fit(VALUES)
    assert ("3/3" in capsys.readouterr().err) == bool(verbose)


def test_importing_and_fitting_load_no_heavy_library():
    # scikit-learn may load pandas for its own ends.
    code = """if True:
        import sys, sklearn.base, sklearn.metrics
        before = set(sys.modules)
        import sklearn_leximax
        sklearn_leximax.LeximaxSelector().fit([[1, 2], [2, 1]])
        new = set(sys.modules) - before
        print(new & {"cvxpy", "dask", "matplotlib", "pandas", "polars"})
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("m", "rate", "graded"),
    [(1, 0.5, True), (16, 0.5, False), (60, 0.03, False), (60, 0.1, True)],
)
def test_balanced_draws_from_each_form_of_sketch(m, rate, graded):
    rng = np.random.default_rng(6)
    values = (rng.random((6000, m)) < rate) * (rng.random((6000, m)) if graded else 1)
    selector = LeximaxSelector("elementwise", 1, 0.5, epsilon_scale="relative").fit(
        values
    )

    for rows in selector.sample_exact_k(method="balanced", n_draws=3, random_state=0):
        assert_allclose(values[rows].sum(axis=0), selector.utilities_, atol=3)


@pytest.mark.parametrize("method", ["srinivasan", "balanced"])
def test_draws_keep_the_unequal_marginals_that_a_rule_gives_equal_rows(method):
    selector = LeximaxSelector(k=4, constraints=lambda x: [x[0] >= 0.9]).fit(TWO_GROUPS)
    assert_allclose(selector.marginals_, [0.9] + [0.275] * 4 + [0.4] * 5, atol=1e-6)
    draws = selector.sample_exact_k(method=method, n_draws=1000, random_state=0)
    assert_allclose(inclusions(draws, 10).mean(axis=0), selector.marginals_, atol=0.06)


@pytest.mark.parametrize("columns", [[0, 1], [2021, 2020], [True, False], ["0", "1"]])
@pytest.mark.parametrize("container", [dict, pd.Series])
def test_labels_that_are_not_names_still_match_a_baseline(columns, container):
    frame = pd.DataFrame(TWO_GROUPS, columns=columns)
    baseline = container({columns[1]: 9, columns[0]: 0})
    selector = LeximaxSelector(k=4).fit(frame, baseline=baseline)
    assert_allclose(selector.utilities_, [4, 9])
    assert list(selector.report()["group"]) == columns


def test_a_baseline_for_other_groups_is_refused():
    frame = pd.DataFrame(TWO_GROUPS, columns=[5, 7])
    with pytest.raises(ValueError, match=r"baseline names the groups \['5', '8'\]"):
        LeximaxSelector(k=4).fit(frame, baseline={5: 1, 8: 0})


def test_rules_that_look_like_index_labels_are_warned_of():
    frame = pd.DataFrame(TWO_GROUPS, index=range(9, -1, -1))
    mask = frame[0] > 0
    LeximaxSelector(k=4).fit(frame, exclude=mask)
    for rows in (frame.index[mask], mask.sort_index()):
        with pytest.warns(UserWarning, match="exclude is read by position"):
            LeximaxSelector(k=4).fit(frame, exclude=rows)


def test_score_refuses_other_columns():
    frame = pd.DataFrame(TWO_GROUPS, columns=["a", "b"])
    with pytest.raises(ValueError, match="values must have the columns of the fit"):
        LeximaxSelector().fit(frame).score(frame[["b", "a"]])


@pytest.mark.parametrize("container", [np.array, sp.csr_array, pd.DataFrame])
def test_a_cohort_is_scored_by_its_own_rows_and_the_baseline(container):
    values = container([[1, 0], [0, 2], [4, 8], [16, 0]])
    selector = LeximaxSelector(k=2).fit(values, baseline=[100, 0])
    for cohort in [0, 2], [True, False, True, False]:
        score = selector.score(values, cohort=cohort)
        assert score.sorted_utilities.tolist() == [8, 105]
    assert selector.score(values, cohort=[]).sorted_utilities.tolist() == [0, 100]


def test_a_cohort_on_dask_is_scored(rng):
    import dask.array as da

    values = rng.random((60, 3))
    lazy = da.from_array(values, chunks=(25, 3))
    selector = LeximaxSelector(k=9, random_state=0).fit(lazy)
    cohort = selector.sample_exact_k()
    found = selector.score(lazy, cohort=cohort).sorted_utilities
    assert_allclose(found, np.sort(values[cohort.compute()].sum(axis=0)))


def test_a_cohort_needs_its_values():
    selector = LeximaxSelector(k=1).fit(np.eye(2))
    with pytest.raises(ValueError, match=r"score\(values, cohort"):
        selector.score(cohort=[0])
    with pytest.raises(ValueError, match="cohort names the position 2"):
        selector.score(np.eye(2), cohort=[2])
