"""Constraints and solver="cvxpy", against the cutting planes and worked cases."""

import _thread
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import clarabel
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_leximax import LeximaxSelector
from sklearn_leximax._solver.general.cvxpy_solver import CvxpySolver
from sklearn_leximax._solver.highs import InfeasibleError
from sklearn_leximax._utils.monitor import Monitor
from tests.reference import KINDS, make_pool

MODES = ["exact", "elementwise", "tradeoff", "significant"]
VALUES = make_pool("uniform", 30, 3, np.random.default_rng(0))


def selector(mode="exact", epsilon=0.2, k=6, **parameters):
    return LeximaxSelector(mode, 0 if mode == "exact" else epsilon, k, **parameters)


def by_clarabel(**parameters):
    return selector(solver="cvxpy", solver_options={"solver": "CLARABEL"}, **parameters)


def assert_same(first, second, atol=1e-6):
    assert_allclose(first.marginals_, second.marginals_, rtol=0, atol=atol)
    assert_allclose(first.floors_, second.floors_, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", MODES)
def test_gives_the_cutting_planes_marginals(mode, kind):
    rng = np.random.default_rng([MODES.index(mode), KINDS.index(kind)])
    for scale, baseline in ("absolute", None), ("relative", rng.random(5)):
        values = make_pool(kind, 60, 5, rng)
        fits = [
            selector(mode, epsilon_scale=scale, solver=solver).fit(
                values, baseline=baseline
            )
            for solver in ("cvxpy", "cutting-plane")
        ]
        assert_same(*fits)


def test_one_slack_a_level():
    fits = [
        selector("tradeoff", [0.3, 0, 0.1], solver=solver).fit(VALUES)
        for solver in ("cvxpy", "cutting-plane")
    ]
    assert_same(*fits)


@pytest.mark.parametrize("solver", ["CLARABEL", "scs", "SCIPY"])
@pytest.mark.parametrize("mode", ["exact", "significant"])
def test_other_solvers(mode, solver):
    named = selector(mode, solver="cvxpy", solver_options={"solver": solver})
    assert_same(named.fit(VALUES), selector(mode).fit(VALUES), atol=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scale", [1e-13, 1e12])
def test_scale_does_not_matter(mode, scale):
    def fit(scale):
        values = VALUES * scale
        limit = 1.5 * scale
        rules = selector(
            mode, 0.2 * scale, constraints=lambda x: [x @ values[:, 0] <= limit]
        )
        return rules.fit(sparse.csr_array(values))

    assert_allclose(fit(1).utilities_[0], 1.5, atol=0.2 + 1e-6)
    assert_allclose(fit(scale).marginals_, fit(1).marginals_, atol=1e-6)


def test_groups_of_very_different_sizes():
    sizes = np.geomspace(2e-7, 9, 4)
    fit = selector(k=3, solver="cvxpy").fit(np.repeat(np.diag(sizes), 5, axis=0))
    assert_allclose(fit.utilities_, 3 / (1 / sizes).sum(), rtol=1e-5)


def test_slack_is_shared_evenly_with_a_much_larger_group():
    """The weak group needs .9 of the seat. The others share the rest."""
    values = np.diag([1e-10, 1.0, 5.0])
    fit = selector("elementwise", 0.1, 1, epsilon_scale="relative", solver="cvxpy")
    assert_allclose(fit.fit(values).marginals_, [0.9, 0.05, 0.05], atol=1e-6)


@pytest.mark.parametrize("mode", [*MODES, "strict-significant"])
def test_include_is_the_same_rule_as_a_constraint(mode):
    worst, best = np.argsort(VALUES.sum(axis=1))[[0, -1]]
    rules = selector(mode, constraints=lambda x: [x[worst] == 1, x[best] == 0])
    direct = selector(mode).fit(VALUES, include=[worst], exclude=[best])
    assert_same(rules.fit(VALUES), direct)


def test_constraints_see_included_and_excluded_rows():
    fit = selector(k=3, constraints=lambda x: [cp.sum(x[:3]) <= 1.25])
    fit.fit(np.ones((7, 1)), include=[0], exclude=[1])
    assert_allclose(fit.marginals_, [1, 0, 0.25, *[1.75 / 4] * 4], atol=1e-6)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    "rules",
    [{"include": [0, 1]}, {"exclude": [2, 3]}, {"include": [0, 1], "exclude": [2, 3]}],
)
def test_no_choice_is_left(rules, integer):
    def fit(limit):
        ruled = selector(
            k=2, integer=integer, constraints=lambda x: [x[0] + x[1] <= limit]
        )
        return ruled.fit(np.eye(4), **rules)

    assert_allclose(fit(2).marginals_, [1, 1, 0, 0])
    with pytest.raises(ValueError, match="constraints cannot be met"):
        fit(1)


TWO_CLASSES = np.repeat(np.eye(2), [2, 8], axis=0)


@pytest.mark.parametrize("mode", MODES)
def test_a_curved_constraint(mode):
    """With marginals a and b, 2a + 8b = 2 and 2a^2 + 8b^2 <= .5 give a <= .4."""
    fit = selector(mode, 0.1, k=2, constraints=lambda x: [cp.sum_squares(x) <= 0.5])
    first = 0.8 if mode == "exact" else 0.7
    assert_allclose(fit.fit(TWO_CLASSES).utilities_, [first, 2 - first], atol=1e-6)
    assert_allclose(fit.marginals_[2:], (2 - first) / 8, atol=1e-6)


SIX = np.array([[9, 0], [8, 1], [0, 9], [1, 7], [4, 4], [3, 3]])
F = np.array([[5, 4, 5, 2, 1, 1], [1, 3, 4, 0, 2, 1.0]])
NOBODY = np.zeros(6, dtype=bool)


def least_by_one_program(constraints):
    x = cp.Variable(6)
    rules = [x >= 0, x <= 1, cp.sum(x) == 2, *constraints(x)]
    return cp.Problem(cp.Maximize(cp.min(x @ SIX)), rules).solve(cp.CLARABEL)


def least_by_fit(constraints, **parameters):
    fit = selector(k=2, constraints=constraints, **parameters).fit(SIX)
    return fit.sorted_utilities_[0]


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, unit: cp.norm(unit * F @ x) <= 7 * unit,
        lambda x, unit: unit * cp.norm(F @ x) <= 7 * unit,
        lambda x, unit: cp.norm1(unit * F @ x) <= 9 * unit,
        lambda x, unit: cp.sum_squares(unit * F @ x) <= 49 * unit**2,
        lambda x, unit: cp.sum(cp.sqrt(unit * (6 - F) @ x)) >= 5.7 * unit**0.5,
        lambda x, unit: cp.sum(cp.log(unit * (6 - F) @ x)) >= np.log(66 * unit**2),
        lambda x, unit: unit * cp.exp(F[0] @ x) <= np.exp(5) * unit,
        lambda x, unit: unit * F @ cp.diag(x) @ F.T << 30 * unit * np.eye(2),
    ],
)
def test_units_of_a_constraint_do_not_matter(rule):
    least = least_by_one_program(lambda x: [rule(x, 1)])
    assert 0 < least < 8.99  # it is 9 without the rule
    for unit in 1e-9, 1e-5, 1e5, 1e9:
        assert_allclose(least_by_fit(lambda x, u=unit: [rule(x, u)]), least, rtol=1e-6)


@pytest.mark.parametrize(
    ("rule", "plainly"),
    [
        (lambda x: cp.norm(F @ x) <= 1e12, lambda x: x <= 1),
        (
            lambda x: cp.norm(F * [[1e6], [1e-6]] @ x) <= 7e6,
            lambda x: F[0] @ x <= 7,
        ),
        (
            lambda x: cp.norm(F * [1, 1, 1, 1, 1, 1e9] @ x) <= 8,
            lambda x: cp.norm(F[:, :5] @ x[:5]) + 100 * x[5] <= 8,
        ),
        (
            lambda x: F[0] * [1, 1, 1, 1, 1, 1e13] @ x <= 7,
            lambda x: F[0] @ x + 100 * x[5] <= 7,
        ),
        (
            lambda x: cp.sum_squares(F[0] @ x - 6) <= 1e-12,
            lambda x: F[0] @ x == 6,
        ),
        (
            lambda x: cp.lambda_max(cp.diag(F * [[1], [1e-12]] @ x)) <= 7,
            lambda x: F[0] @ x <= 7,
        ),
        (lambda x: cp.abs((F[0] + 1j * F[1]) @ x) <= 8, lambda x: cp.norm(F @ x) <= 8),
    ],
)
def test_awkward_constraints_agree_with_plain_ones(rule, plainly):
    least = least_by_one_program(lambda x: [plainly(x)])
    assert_allclose(least_by_fit(lambda x: [rule(x)]), least, rtol=1e-6)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    "rule",
    [
        lambda x: x[NOBODY] <= 0.5,
        lambda x: cp.norm(x[NOBODY]) <= 1,
        lambda x: sum(x[row] for row in np.flatnonzero(NOBODY)) <= 1,
        lambda x: F @ x <= [20, np.inf],
        lambda x: cp.max(F * [[1], [0]] @ x) <= 20,
        lambda x: cp.diag(x) <= sparse.eye_array(6),
        lambda x: cp.sum(cp.entr(x)) >= 0,
        lambda x: cp.NonNeg(20 - F @ x),
    ],
)
def test_valid_constraints_that_rule_nothing_out(rule, integer):
    try:
        rule(cp.Variable(6))
    except ValueError:
        pytest.skip("this version of cvxpy has no empty expressions")
    assert_allclose(least_by_fit(lambda x: [rule(x)], integer=integer), 9, rtol=1e-6)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"solver": "HIGHS", "highs_options": {"mip_rel_gap": 1e-3, "presolve": "on"}},
        {"highs_options": {"solver": "ipm"}, "verbose": False},
        {"solver": "SCIPY", "scipy_options": {"method": "highs", "presolve": False}},
    ],
)
def test_nested_options_replace_ours(options, integer):
    least = least_by_fit(lambda x: [x[1] <= 0], solver_options=options, integer=integer)
    assert_allclose(least, 9)


def test_a_curved_constraint_with_included_rows():
    fit = selector(k=3, constraints=lambda x: [cp.norm(x) <= 1.5**0.5])
    fit.fit(np.vstack([[0, 0], TWO_CLASSES]), include=[0])
    assert_allclose(fit.utilities_, [0.8, 1.2], atol=1e-6)


@pytest.mark.parametrize(
    "at_most",
    [
        lambda t, limit: cp.square(t) <= limit**2,
        lambda t, limit: cp.norm(cp.hstack([t, 1])) <= np.hypot(limit, 1),
        lambda t, limit: cp.exp(t) <= np.exp(limit),
        lambda t, limit: cp.PowCone3D(4 * limit, limit / 2, t, 1 / 3),
        lambda t, limit: cp.bmat([[limit * 2, t], [t, limit / 2]]) >> 0,
    ],
)
def test_a_cone_that_binds_at_one_level_leaves_the_next_free(at_most):
    """Each cone says ``t <= limit`` in its own way. Two levels remain after it."""
    values = np.repeat(np.eye(4), [3, 1, 4, 6], axis=0)
    fit = selector(k=6, constraints=lambda x: [at_most(cp.sum(x[:3]), 0.5)])
    assert_allclose(fit.fit(values).utilities_, [0.5, 1, 2.25, 2.25], atol=1e-6)
    assert_allclose(fit.marginals_[:3], 0.5 / 3, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "constraints",
    [lambda x: [cp.norm(x) <= 1.3], lambda x: [cp.sum(cp.entr(x)) >= 10]],
)
def test_curved_constraints_agree_with_one_plain_program(kind, constraints):
    values = make_pool(kind, 40, 4, np.random.default_rng(1))
    x = cp.Variable(40)
    rules = [x >= 0, x <= 1, cp.sum(x) == 6, *constraints(x)]
    least = cp.Problem(cp.Maximize(cp.min(x @ values)), rules).solve(cp.CLARABEL)
    fit = selector(constraints=constraints).fit(values)
    assert_allclose(fit.sorted_utilities_[0], least, rtol=1e-6)
    # These rules are strictly convex and they bind, so the first level settles all.
    assert_allclose(fit.marginals_, x.value, atol=1e-3)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [x <= 0.5],
        lambda x: [2 * x >= 0.02, cp.max(x) - cp.min(x) <= 0.5],
        lambda x: [cp.abs(x - cp.Variable()) <= 0.25],
        lambda x: [],
    ],
)
def test_rules_for_all_rows_alike_score_another_pool(constraints):
    fit = selector(constraints=constraints).fit(VALUES)
    other = selector(k=3, constraints=constraints).fit(VALUES[:15])
    assert_allclose(fit.score(VALUES[:15]), other.score())


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [x <= 0.5, x[0] == 0],
        lambda x: [x <= np.linspace(0.1, 1, 30)],
        lambda x: [VALUES[:, 0] @ x >= 1],
        lambda x: [cp.sum_squares(x) <= 3],
    ],
)
def test_rules_about_this_pool_cannot_score_another(constraints):
    fit = selector(constraints=constraints).fit(VALUES)
    with pytest.raises(ValueError, match="constraints"):
        fit.score(VALUES[::-1])


def test_constraints_with_variables_of_their_own():
    def close_together(x):
        low = cp.Variable(nonneg=True)
        return [x >= low, x <= low + 0.25]

    fit = selector(k=2, constraints=close_together).fit(TWO_CLASSES)
    assert_allclose(fit.marginals_, [0.4] * 2 + [0.15] * 8, atol=1e-6)


def test_no_constraints_in_the_list():
    assert_same(selector(constraints=lambda x: []).fit(VALUES), selector().fit(VALUES))


@pytest.mark.parametrize("options", [None, {"solver": "CLARABEL"}])
@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x: [x[0] >= 2], "constraints cannot be met"),
        (lambda x: [cp.sum(x) == 5], "constraints cannot be met"),
        (lambda x: [x[0] >= 1e25], "constraints cannot be met"),
        (lambda x: [x[0] == np.inf], "constraints cannot be met"),
        (lambda x: [cp.sum_squares(x) <= 0.1], "constraints cannot be met"),
        (lambda x: [sum([]) >= 1], "constraints cannot be met"),
        (lambda x: x[0] <= 1, "constraints must return a list"),
        (lambda x: None, "constraints must return a list.*returned None"),
        (lambda x: [x[0] + x[1]], "constraints must return a list"),
        (
            lambda x: [x[0] <= 1, x[0] * x[1] == 0],
            "constraints must be convex.*position 1",
        ),
        (lambda x: [x[30] == 0], "constraints failed on .* length 30"),
        (lambda x: [x[0] <= np.nan], "constraints holds a NaN"),
        (lambda x: [x[0] <= cp.Parameter()], "constraints holds .* no value"),
        (lambda x: [x[0] <= cp.Variable(boolean=True)], "constraints has integer"),
    ],
)
def test_bad_constraints_are_named(constraints, message, options):
    with pytest.raises(ValueError, match=message):
        selector(constraints=constraints, solver_options=options).fit(VALUES)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (
            {"solver_options": {"solver": "NOPE"}},
            "solver_options names the solver 'NOPE'",
        ),
        ({"solver_options": {"colour": 1}}, "solver_options has 'colour'"),
        ({"solver_options": {"solver": "CLARABEL", "colour": 1}}, "refused.*colour"),
        ({"solver_options": {"solver": "SCS", "colour": 1}}, "refused solver_options"),
        (
            {"solver_options": {"solver": "SCS"}, "integer": True},
            "solver_options names SCS.*integers",
        ),
        (
            {
                "solver_options": {"solver": "HIGHS"},
                "constraints": lambda x: [cp.norm(x) <= 2],
            },
            "solver_options names HIGHS.*constraints that are not linear",
        ),
    ],
)
def test_bad_options_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        selector(solver="cvxpy", **parameters).fit(VALUES)


def test_a_solver_cut_short_gives_no_answer():
    options = {"solver": "CLARABEL", "max_iter": 2}
    with pytest.raises(RuntimeError, match="limit in solver_options"):
        selector(solver="cvxpy", solver_options=options).fit(VALUES)


def spoil(monkeypatch, change, times=np.inf):
    """Pass the solver's first outcomes through ``change``."""
    maximise, calls = CvxpySolver.maximise, []

    def spoiled(*arguments, **keywords):
        calls.append(None)
        outcome = maximise(*arguments, **keywords)
        return change(outcome) if len(calls) <= times else outcome

    monkeypatch.setattr(CvxpySolver, "maximise", spoiled)


def call_infeasible(outcome):
    raise InfeasibleError("infeasible")


FAULTS = [
    call_infeasible,
    lambda outcome: replace(outcome, point=outcome.point * 1.01),
    lambda outcome: replace(outcome, point=outcome.point * np.nan),
    lambda outcome: replace(outcome, bound=outcome.bound * 1.01),
]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_answer_is_tried_again(monkeypatch, fault):
    spoil(monkeypatch, fault, times=1)
    assert_same(by_clarabel().fit(VALUES), selector().fit(VALUES))


@pytest.mark.parametrize("fault", FAULTS)
def test_wrong_answers_end_in_an_error_that_blames_the_solver(monkeypatch, fault):
    spoil(monkeypatch, fault)
    with pytest.raises(RuntimeError, match="level that has a solution"):
        by_clarabel().fit(VALUES)


@pytest.fixture
def stuck_solver(monkeypatch):
    """Make cvxpy hang until the test ends. Yields an event for when it has begun."""
    begun, ended = threading.Event(), threading.Event()

    def hang(*arguments, **keywords):
        begun.set()
        ended.wait()

    monkeypatch.setattr(cp.Problem, "get_problem_data", hang)
    yield begun
    ended.set()


@pytest.mark.usefixtures("stuck_solver")
def test_max_time_holds_though_the_solver_does_not_stop():
    with pytest.raises(TimeoutError, match="max_time"):
        by_clarabel(max_time=0.1).fit(VALUES)


def test_ctrl_c_is_heard_though_the_solver_does_not_stop(stuck_solver):
    def interrupt():
        stuck_solver.wait()
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        by_clarabel().fit(VALUES)


@pytest.mark.parametrize("ending", [TimeoutError, KeyboardInterrupt])
def test_clarabel_itself_is_stopped(monkeypatch, ending):
    """The fit is ended while Clarabel is in its first iteration."""
    real, statuses, ended = clarabel.DefaultSolver, [], threading.Event()

    class Slow:
        def __init__(self, *arguments):
            self.solver = real(*arguments)

        def set_termination_callback(self, told_to_stop):
            def dawdle(progress):
                if ending is KeyboardInterrupt:
                    _thread.interrupt_main()
                else:
                    monkeypatch.setattr(Monitor, "seconds_left", 0.0)
                while not (told_to_stop(progress) or ended.wait(0.01)):
                    pass
                return told_to_stop(progress)

            self.solver.set_termination_callback(dawdle)

        def solve(self):
            statuses.append(str(self.solver.solve().status))
            ended.set()

    monkeypatch.setattr(clarabel, "DefaultSolver", Slow)
    with pytest.raises(ending):
        by_clarabel(max_time=60).fit(VALUES)
    ended.wait(30)
    assert statuses == ["CallbackTerminated"]


def test_threads_give_the_serial_answers():
    def fit(mode):
        rules = selector(mode, constraints=lambda x: [cp.norm(x) <= 2])
        return rules.fit(VALUES).marginals_

    with ThreadPoolExecutor(4) as threads:
        assert_allclose(list(threads.map(fit, MODES)), list(map(fit, MODES)), atol=1e-9)
