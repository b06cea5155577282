"""The examples and claims of Henzinger, Peale, Reingold and Shen, true and false.

Random utilities are small integers, so that ties are common and a search over whole
slacks is exhaustive.
"""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from sklearn_leximax.definitions import (
    is_elementwise,
    is_leximax,
    is_recursive,
    is_significant,
    is_tradeoff,
)
from sklearn_leximax.rounding import independent, srinivasan

EPS = 0.01


def chosen(mask):
    """Number the solutions from 1, as the paper does."""
    return (np.flatnonzero(mask) + 1).tolist()


def random_lists(n_lists=60, top=8):
    rng = np.random.default_rng(0)
    for _ in range(n_lists):
        yield rng.integers(top, size=(rng.integers(2, 9), rng.integers(1, 4))), rng


def slacks_up_to(epsilon, U):
    return itertools.product(range(epsilon + 1), repeat=U.shape[1])


def kept_by_some_slack(U, low, high):
    """Search the slacks of each solution and rank. Each keeps or drops: two ends do."""
    ends = itertools.product([low, high], repeat=np.size(U))
    return np.any([is_recursive(U, np.reshape(s, np.shape(U))) for s in ends], axis=0)


def maxima(U, slack):
    """Return the best utility at each rank among the solutions left by then."""
    ranked = np.sort(U, axis=1)
    return [
        ranked[is_recursive(ranked[:, : i + 1], slack[: i + 1]), i].max()
        for i in range(len(slack))
    ]


class TestExamples:
    def test_exact_leximax_is_sensitive(self):
        U = np.array([[0, 1], [0.01, 0.01]])
        assert chosen(is_leximax(U)) == [2]
        assert chosen(is_leximax(U + np.diag([0.01, 0]))) == [1]
        assert chosen(is_tradeoff(U, 0.01)) == [1, 2]
        assert chosen(is_significant(U, 0.05)) == [1]

    def test_a_margin_can_leave_no_solution(self):
        U = [[i * EPS / 2, 0.5 + (6 - 2 * i) * EPS] for i in range(4)]
        assert chosen(is_tradeoff(U, EPS, margin=EPS)) == []
        assert chosen(is_tradeoff(U, EPS)) == [2, 3, 4]
        assert chosen(is_significant(U, EPS)) == [2]

    def test_significance_separates_two_recursive_solutions(self):
        U = [[EPS, 0.5], [0, 1]]
        assert chosen(is_recursive(U, [0.99 * EPS, EPS])) == [1]
        assert chosen(is_recursive(U, [EPS, 0])) == [2]
        assert chosen(is_tradeoff(U, EPS)) == [1, 2]
        assert chosen(is_significant(U, EPS)) == [2]

    @pytest.mark.parametrize("notion", [is_tradeoff, is_significant])
    def test_tiny_noise_lets_a_poor_solution_in(self, notion):
        def utilities(shift):
            return [[0.1, 0.2], [0.1 + shift, 0.8], [0.1 + EPS, 0.2]]

        assert not notion(utilities(EPS / 100), EPS)[0]
        assert notion(utilities(-EPS / 100), EPS)[0]

    def test_two_leximax_cohorts_can_favour_different_groups(self):
        assert chosen(is_leximax([[1, 0], [0, 1]])) == [1, 2]
        assert chosen(is_leximax([[1, 0], [0, 1], [0.5, 0.5]])) == [3]

    def test_fifty_of_a_hundred_give_half_the_expected_utility(self):
        """Fifty rows are worth 1, and each is drawn with probability one half."""
        assert stats.binom.cdf(12.5, 50, 0.5) < np.exp(-2 * 12.5**2 / 100) < 0.05


class TestClaimsThatHold:
    def test_leximax_is_the_tradeoff_with_no_slack(self):
        for U, _ in random_lists():
            assert chosen(is_leximax(U)) == chosen(is_tradeoff(U, 0))
            assert len(np.unique(np.sort(U[is_leximax(U)]), axis=0)) == 1

    @pytest.mark.parametrize("epsilon", [1, 2])
    def test_tradeoff_and_recursive_are_the_same(self, epsilon):
        for U, _ in random_lists():
            recursive = [is_recursive(U, slack) for slack in slacks_up_to(epsilon, U)]
            assert chosen(np.any(recursive, axis=0)) == chosen(is_tradeoff(U, epsilon))

    def test_the_notions_are_nested(self):
        for U, rng in random_lists():
            epsilon = rng.integers(4)
            tradeoff = is_tradeoff(U, epsilon)
            assert is_significant(U, epsilon).any()
            assert tradeoff[is_leximax(U) | is_significant(U, epsilon)].all()
            assert is_tradeoff(U, epsilon + 1)[tradeoff].all()

    def test_the_notion_of_diana_et_al_is_strictly_weaker(self):
        rng = np.random.default_rng(0)
        for U in rng.integers(4, size=(10, 3, 2)):
            assert kept_by_some_slack(U, 0, 1)[is_tradeoff(U, 1)].all()
        U = [[0, 2], [0, 9], [1, 2]]
        assert kept_by_some_slack(U, 0, 1)[0]
        assert not is_tradeoff(U, 1)[0]

    def test_full_slack_gives_the_best_maxima(self):
        for U, _ in random_lists():
            best = maxima(U, [2] * U.shape[1])
            assert all(best >= maxima(U, slack) for slack in slacks_up_to(2, U))
            assert (abs(np.sort(U[is_significant(U, 2)]) - best) <= 2).all()

    def test_sorting_does_not_enlarge_noise(self):
        for U, rng in random_lists():
            noisy = U + rng.integers(-1, 2, size=U.shape)
            assert abs(np.sort(noisy) - np.sort(U)).max() <= 1

    def test_a_margin_of_twice_the_noise_protects_the_tradeoff(self):
        epsilon, delta, n_checked = 4, 1, 0
        for U, rng in random_lists(300, top=16):
            noisy = U + rng.integers(-delta, delta + 1, size=U.shape)
            safe = is_tradeoff(noisy, epsilon - 2 * delta, margin=2 * delta)
            assert is_tradeoff(U, epsilon)[safe].all()
            n_checked += safe.sum()
        assert n_checked > 200

    def test_noisy_significance_is_two_sided_significance(self):
        epsilon, delta = 3, 1
        for U, rng in random_lists(200, top=16):
            noisy = np.sort(U + rng.integers(-delta, delta + 1, size=U.shape))
            left = [
                is_significant(noisy[:, : i + 1], epsilon) for i in range(U.shape[1])
            ]
            slack = epsilon + np.where(np.transpose(left), 2 * delta, -2 * delta)
            assert chosen(is_recursive(U, slack)) == chosen(left[-1])

    @pytest.mark.parametrize("rounding", [independent, srinivasan])
    def test_draws_concentrate(self, rounding):
        rng = np.random.default_rng(0)
        values, x = rng.random((16, 3)) < [0.5, 0.8, 1], np.tile([0.4, 0.6], 8)
        drawn = [values[rounding(x, random_state=rng)].sum(axis=0) for _ in range(2000)]
        for delta in (0.5, 1, 2, 3, 4):
            short = np.mean(drawn < x @ values - delta, axis=0)
            assert (short < np.exp(-2 * delta**2 / len(x))).all()

    def test_cumulative_sums_have_the_same_leximax(self):
        for U, _ in random_lists():
            sums = np.sort(U).cumsum(axis=1).tolist()
            assert is_leximax(U).tolist() == [row == max(sums) for row in sums]

    def test_sorting_finds_the_worst_subset_of_each_size(self):
        for u in np.random.default_rng(0).integers(9, size=(30, 6)):
            least = [min(map(sum, itertools.combinations(u, n))) for n in range(1, 7)]
            assert np.sort(u).cumsum().tolist() == least

    def test_the_lp_series_with_slack_gives_a_tradeoff_solution(self):
        rng = np.random.default_rng(0)
        for values in rng.random((15, 3, 3)):
            rivals = rng.dirichlet(np.full(3, 0.5), size=300) @ values
            assert is_tradeoff([lp_series(values, 0.05), *rivals], 0.05 + 1e-6)[0]

    def test_leximax_cohorts_solve_hitting_set(self):
        rng = np.random.default_rng(0)
        for _ in range(20):
            sets = [set(rng.choice(7, 2).tolist()) for _ in range(4)]
            values = np.array([[row in s for s in sets] for row in range(7)])
            cohorts = list(itertools.combinations(range(7), 2))
            U = values[cohorts].sum(axis=1)
            exists = any(all(s & set(cohort) for s in sets) for cohort in cohorts)
            assert ((U[is_tradeoff(U, 0.49)].min(axis=1) >= 1) == exists).all()


class TestClaimsThatFail:
    def test_the_lp_series_is_not_significant(self):
        values = np.array([[0.9, 0.2, 0.2], [0, 0.6, 0]])
        answer = lp_series(values, 0.1)
        np.testing.assert_allclose(np.sort(answer), [0.2, 0.2, 0.9], atol=1e-7)
        shares = np.linspace(0, 1, 101)
        U = np.vstack([answer, np.c_[shares, 1 - shares] @ values])
        significant = is_significant(U, 0.1)
        assert not significant[0]
        assert np.sort(U[significant])[:, 1].min() == pytest.approx(0.3)

    def test_slack_above_epsilon_can_give_better_maxima(self):
        U = [[2, 3], [0, 9]]
        assert maxima(U, [2, 2]) > maxima(U, [1, 1])

    def test_a_tradeoff_solution_need_not_be_two_sided_significant(self):
        """The noise lemma as printed fails even with no noise."""
        U = [[1, 2], [0, 9]]
        assert is_tradeoff(U, 1)[0]
        assert not kept_by_some_slack(U, 1, 1)[0]

    def test_a_noisy_tradeoff_solution_can_miss_the_notion_of_diana_et_al(self):
        epsilon, delta = 0.1, 0.001
        assert is_tradeoff([[0.1, 0.2], [0.1 - delta / 2, 0.8]], epsilon)[0]
        U = [[0.1, 0.2], [0.1 + delta / 2, 0.8]]
        assert not kept_by_some_slack(U, 0, epsilon + 2 * delta)[0]

    def test_neither_of_tradeoff_and_elementwise_is_the_weaker(self):
        U = [[0, 2], [0, 9], [1, 2]]
        assert is_elementwise(U, 1)[0]
        assert not is_tradeoff(U, 1)[0]
        U = [[1, 2, 20], [0, 9, 9]]
        assert is_tradeoff(U, 1)[1]
        assert not is_elementwise(U, 1)[1]

    def test_continuity_does_not_make_each_groups_utility_unique(self):
        s = np.linspace(-1, 1, 101)
        U = np.c_[s.clip(0), (-s).clip(0)]
        assert U[is_leximax(U)].tolist() == [[0, 1], [1, 0]]


def lp_series(values, epsilon):
    """Return the utilities of the paper's LPs for k=1, with all subsets listed."""
    n_rows, n_groups = values.shape
    rows, floors = [], []
    for size in range(1, n_groups + 1):
        sums = [
            values[:, s].sum(1) for s in itertools.combinations(range(n_groups), size)
        ]
        result = linprog(
            c=[0] * n_rows + [-1],
            A_ub=[[*-row, 0] for row in rows] + [[*-row, 1] for row in sums],
            b_ub=[-floor for floor in floors] + [0] * len(sums),
            A_eq=[[1] * n_rows + [0]],
            b_eq=[1],
        )
        rows += sums
        floors += [result.x[-1] - epsilon] * len(sums)
    return result.x[:-1] @ values
