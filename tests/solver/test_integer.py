"""integer=True, against trying every cohort."""

import _thread
import itertools
import threading

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_leximax import LeximaxSelector
from tests.reference import KINDS, brute_force, make_pool

MODES = ["exact", "elementwise", "tradeoff", "significant", "strict-significant"]


def assert_best(selector, values, **rules):
    floors, best = brute_force(
        values,
        selector.k,
        selector.mode,
        selector.epsilon,
        relative=selector.epsilon_scale == "relative",
        **rules,
    )
    assert set(selector.marginals_) <= {0, 1}
    assert selector.marginals_.sum() == selector.k
    assert np.isclose(best, selector.sorted_utilities_, rtol=1e-9, atol=0).all(1).any()
    if selector.mode not in ("exact", "elementwise"):
        assert_allclose(selector.floors_, floors, rtol=1e-9)
    assert selector.gap_ == 0


def cohort(mode="exact", epsilon=0.3, k=4, **parameters):
    epsilon = 0 if mode == "exact" else epsilon
    return LeximaxSelector(mode, epsilon, k, integer=True, random_state=0, **parameters)


@pytest.fixture
def no_head_start(monkeypatch):
    """Leave small pools to the MILP: rounding and swaps would solve them alone."""
    monkeypatch.setattr(
        "sklearn_leximax._solver.general.local_search.LocalSearch.start",
        lambda *_: None,
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("head_start", [True, False])
def test_12_choose_4_agrees_with_brute_force(mode, kind, head_start, request):
    if not head_start:
        request.getfixturevalue("no_head_start")
    rng = np.random.default_rng([MODES.index(mode), KINDS.index(kind), head_start])
    for scale, baseline in ("absolute", np.zeros(4)), ("relative", rng.random(4)):
        values = make_pool(kind, 12, 4, rng)
        selector = cohort(mode, epsilon_scale=scale).fit(values, baseline=baseline)
        assert_best(selector, values, baseline=baseline)


@pytest.mark.usefixtures("no_head_start")
@pytest.mark.parametrize("mode", ["exact", "significant", "strict-significant"])
@pytest.mark.parametrize("scale", [1e-13, 1e12, np.geomspace(2e-7, 9, 4)])
def test_sizes_of_values_do_not_matter(mode, scale):
    rng = np.random.default_rng(2)
    values = rng.random((12, 4)) * (rng.random((12, 4)) < 0.5) * scale
    assert_best(cohort(mode, epsilon_scale="relative").fit(values), values)


@pytest.mark.parametrize("mode", ["exact", "significant", "strict-significant"])
@pytest.mark.parametrize("tiny", [1e-8, 1e-20])
def test_a_tiny_gain_counts_where_large_groups_exclude_each_other(mode, tiny):
    """Only the last row serves two groups, and the worst-off but one comes first."""
    values = np.array([[0, 9, 0], [0, 0, 7], [tiny, 1, 0]])
    selector = cohort(mode, k=1, epsilon_scale="relative").fit(values)
    assert_array_equal(selector.marginals_, [0, 0, 1])
    assert selector.gap_ == 0


def test_elementwise_floors_are_the_best_cohorts_utilities_less_epsilon():
    selector = cohort("elementwise", 0.1, k=1).fit([[1, 0], [0, 1], [0.4, 0.5]])
    assert_array_equal(selector.marginals_, [0, 0, 1])
    assert_allclose(selector.floors_, [0.3, 0.4])


def test_smallest_hitting_set():
    """A cohort that gives every set a utility of 1 is a hitting set."""
    rng = np.random.default_rng(3)
    sets = [set(rng.choice(14, size=3, replace=False)) for _ in range(20)]
    values = np.array([[element in each for each in sets] for element in range(14)])
    smallest = next(
        size
        for size in range(1, 15)
        for chosen in itertools.combinations(range(14), size)
        if all(each.intersection(chosen) for each in sets)
    )
    assert cohort(k=smallest - 1).fit(values).sorted_utilities_[0] == 0
    chosen = np.flatnonzero(cohort(k=smallest).fit(values).marginals_)
    assert all(each.intersection(chosen) for each in sets)


@pytest.mark.usefixtures("no_head_start")
@pytest.mark.parametrize("seed", range(4))
def test_many_groups_that_share_few_utilities(seed):
    values = 1.0 * (np.random.default_rng(seed).random((12, 12)) < 0.3)
    assert_best(cohort().fit(values), values)


def either_or(x):
    first = cp.Variable(boolean=True)
    return [cp.sum(x[:4]) >= 3 * first, cp.sum(x[4:8]) >= 3 * (1 - first)]


COSTS = np.arange(12) * 1e12
RULES = {
    "quota": (
        lambda x: [cp.sum(x[:5]) == 3, x[0] + x[1] <= 1],
        lambda x: x[:5].sum() == 3 and not (x[0] and x[1]),
    ),
    "budget": (lambda x: [COSTS @ x <= 13e12], lambda x: COSTS @ x <= 13e12),
    "parity": (
        lambda x: [cp.abs(cp.sum(x[:3]) - cp.sum(x[3:])) <= 1],
        lambda x: x[:3].sum() == 2,
    ),
    "either or": (either_or, lambda x: x[:4].sum() >= 3 or x[4:8].sum() >= 3),
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("mode", MODES)
def test_constraints_are_met_exactly(mode, rule):
    constraints, allows = RULES[rule]
    # Memberships repeat, so the rules tell apart rows that the values do not.
    for kind in "uniform", "memberships":
        values = make_pool(kind, 12, 3, np.random.default_rng(4))
        selector = cohort(mode, constraints=constraints).fit(values)
        assert allows(selector.marginals_ == 1)
        assert_best(selector, values, allows=allows)


def test_include_exclude_and_constraints_on_sparse_values():
    values = make_pool("ratings", 12, 4, np.random.default_rng(5))
    selector = cohort(constraints=lambda x: [x[0] + x[2] + x[3] == 2])
    selector.fit(sparse.csr_array(values), include=[0], exclude=[2, 11])
    assert_array_equal(selector.marginals_[[0, 2, 3, 11]], [1, 0, 1, 0])
    assert_best(
        selector, values, allows=lambda x: x[0] and x[3] and not x[[2, 11]].any()
    )


@pytest.mark.parametrize("big", [10, 1e6, 1e8, 1e12])
def test_a_big_factor_on_a_flag_does_not_hide_its_rule(big):
    def from_one_half(x):
        flag = cp.Variable(boolean=True)
        return [cp.sum(x[:6]) <= big * flag, cp.sum(x[6:]) <= big * (1 - flag)]

    for seed in range(3):
        values = make_pool("uniform", 12, 4, np.random.default_rng(seed))
        selector = cohort(constraints=from_one_half).fit(values)
        assert_best(selector, values, allows=lambda x: x[:6].sum() in (0, 4))


@pytest.mark.parametrize("large", [3e7, 1e12])
@pytest.mark.parametrize(
    "rule",
    [
        lambda cost, budget: [cost <= budget],
        lambda cost, budget: [cp.abs(cost) <= budget],
        lambda cost, budget: [cost <= (spent := cp.Variable()), spent <= budget],
    ],
)
def test_a_large_budget_is_met_to_the_unit(rule, large):
    """Hundreds of better cohorts miss it by a few units."""
    values = make_pool("uniform", 12, 2, np.random.default_rng(8))
    cost = large + (5 * values.sum(axis=1)).round()
    budget = np.sort(cost)[:4].sum() + 3
    selector = cohort(constraints=lambda x: rule(cost @ x, budget)).fit(values)
    assert cost @ selector.marginals_ <= budget
    assert_best(selector, values, allows=lambda x: cost @ x <= budget)


@pytest.mark.parametrize(
    ("cost", "budget", "chosen"),
    [
        ([3e7, 3e7 + 1, 1, 1], 6e7, [0, 3]),
        ([3e7, 3e7 + 1, 1, 1], 6e7 + 1, [0, 1]),
        ([0.1, 0.2, 1, 1], 0.3, [0, 1]),
        ([0.5, 0.5 + 1e-9, 0.1, 0.1], 1, [0, 3]),
        ([1e15, 4, 1, 2], 5, [1, 2]),
    ],
)
def test_near_misses_and_huge_costs(cost, budget, chosen):
    selector = cohort(k=2, constraints=lambda x: [np.array(cost) @ x <= budget])
    selector.fit([[6, 6], [5, 5], [1, 1], [1, 2]])
    assert_array_equal(np.flatnonzero(selector.marginals_), chosen)


WEIGHTS = 0.1 + np.random.default_rng(9).random((2, 10))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    "measure",
    [
        lambda x, w: cp.norm(w @ x),
        lambda x, w: cp.sum_squares(w @ x),
        lambda x, w: -cp.sum(cp.log(w @ x)),
        lambda x, w: cp.lambda_max(w @ cp.diag(x) @ w.T),
    ],
)
def test_curved_constraints_in_any_unit(measure, unit):
    """The best cohort misses the limit by a hair."""

    def size(x):
        return measure(cp.Constant(1.0 * x), unit * WEIGHTS).value

    values = make_pool("uniform", 10, 3, np.random.default_rng(10))
    missed = size(cohort(k=3).fit(values).marginals_)
    limit = missed - 1e-10 * abs(missed)
    selector = cohort(k=3, constraints=lambda x: [measure(x, unit * WEIGHTS) <= limit])
    assert_best(selector.fit(values), values, allows=lambda x: size(x) <= limit)


@pytest.mark.parametrize(("limit", "big"), [(2, 10), (2, 1e6), (1e12, 10)])
def test_a_curved_constraint_that_a_flag_switches_off(limit, big):
    def constraints(x):
        flag = cp.Variable(boolean=True)
        return [cp.norm(WEIGHTS @ x) <= limit + big * flag, flag <= x[0]]

    def allows(x):
        return x[0] or np.linalg.norm(WEIGHTS @ x) <= limit

    values = make_pool("uniform", 10, 3, np.random.default_rng(11))
    assert_best(cohort(constraints=constraints).fit(values), values, allows=allows)


def test_a_flag_too_large_for_a_curved_constraint_is_refused():
    def constraints(x):
        return [cp.norm(WEIGHTS @ x) <= 2 + 1e10 * cp.Variable(boolean=True)]

    with pytest.raises(ValueError, match="smallest factor"):
        cohort(constraints=constraints).fit(np.eye(10))


def by_scipy(values, **options):
    # The rule has a variable of its own, so the MILP gets no head start from swaps.
    return cohort(
        k=5,
        constraints=lambda x: [cp.abs(x[0] - x[1]) <= 1],
        solver_options={"solver": "SCIPY", **options},
    ).fit(values)


def test_scipy_tells_close_cohorts_apart_or_reports_its_gap():
    values = 1000 + np.random.default_rng(0).random((16, 3))
    optimum = brute_force(values, 5, "exact", 0)[0][0]
    assert_allclose(by_scipy(values).sorted_utilities_[0], optimum, rtol=1e-9)

    options = {"mip_rel_gap": 0.01}
    loose = by_scipy(values, scipy_options=options)
    assert loose.gap_ > 0
    assert optimum <= loose.sorted_utilities_[0] / (1 - loose.gap_)
    assert options == {"mip_rel_gap": 0.01}


def test_rules_that_only_a_lottery_meets_are_refused():
    selector = cohort(constraints=lambda x: [2 * x[0] == 1])
    with pytest.raises(ValueError, match="constraints cannot be met by any cohort"):
        selector.fit(np.eye(6))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("values", "k"),
    [
        (np.zeros((5, 3)), 2),
        (np.ones((5, 3)), 2),
        (np.ones((1, 2)), 1),
        (np.arange(6.0)[:, None], 2),
        (np.eye(4), 4),
        (np.eye(3, 5), 1),
    ],
)
def test_degenerate_pools(mode, values, k):
    assert_best(cohort(mode, k=k).fit(values), values)


def test_the_seed_chooses_among_equal_rows():
    def seats(seed):
        selector = LeximaxSelector(k=3, integer=True, random_state=seed)
        return tuple(selector.fit(np.ones((30, 2))).marginals_)

    assert seats(0) == seats(0) != seats(1)


HARD = np.random.default_rng(6).random((500, 10))


@pytest.mark.parametrize("mode", ["exact", "significant", "strict-significant"])
@pytest.mark.parametrize("max_time", [1e-9, 0.5])
def test_max_time_returns_the_best_cohort_found(mode, max_time):
    selector = cohort(mode, k=30, max_time=max_time)
    with pytest.warns(ConvergenceWarning, match="gap_"):
        selector.fit(HARD)
    assert set(selector.marginals_) == {0, 1}
    assert selector.marginals_.sum() == 30
    assert 0 < selector.gap_ < 1


def test_the_gap_bounds_the_optimum():
    values = make_pool("uniform", 14, 5, np.random.default_rng(7))
    with pytest.warns(ConvergenceWarning):
        hasty = cohort(max_time=1e-9).fit(values)
    optimum = brute_force(values, 4, "exact", 0)[0][0]
    reached = hasty.sorted_utilities_[0]
    assert reached < optimum <= reached / (1 - hasty.gap_)


def test_a_gap_that_the_user_allows_is_reported_without_a_warning():
    selector = cohort(k=30, solver_options={"mip_rel_gap": 0.05}).fit(HARD[:, :6])
    assert 0 < selector.gap_ <= 0.05


def test_a_limit_on_nodes_keeps_the_cohort():
    selector = cohort(k=10, solver_options={"mip_max_nodes": 0})
    with pytest.warns(ConvergenceWarning):
        selector.fit(HARD[:100, :5])
    assert selector.marginals_.sum() == 10


def test_no_time_to_meet_the_rules_is_a_timeout():
    selector = cohort(constraints=either_or, max_time=1e-9)
    with pytest.raises(TimeoutError, match="max_time"):
        selector.fit(HARD)


def test_ctrl_c_stops_the_search(monkeypatch):
    """Without the interrupt, this fit would run for hours."""
    from sklearn_leximax._solver.highs import Program

    solve = Program.solve_integer

    def solve_and_interrupt(*arguments):
        threading.Timer(0.2, _thread.interrupt_main).start()
        return solve(*arguments)

    monkeypatch.setattr(Program, "solve_integer", solve_and_interrupt)
    selector = cohort(k=30)
    with pytest.raises(KeyboardInterrupt):
        selector.fit(HARD)
    assert not hasattr(selector, "marginals_")


@pytest.mark.parametrize(
    "options", [{"mip_gap": 0.1}, {"mip_rel_gap": "wide"}, {"time_limit": 3}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"solver_options has .?{next(iter(options))}"):
        cohort(solver_options=options).fit(np.eye(6))
