"""The strict mode, against trying every order of the groups."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sklearn_leximax import LeximaxSelector
from tests.reference import KINDS, every_order, make_pool


def strict(epsilon=0.3, k=4, **parameters):
    return LeximaxSelector("strict-significant", epsilon, k, **parameters)


def assert_agrees(selector, floors, total):
    assert_allclose(selector.floors_, floors, atol=1e-6)
    assert_allclose(selector.utilities_.sum(), total, atol=1e-6)
    assert np.all(selector.sorted_utilities_ >= np.array(floors) - 1e-6)
    assert_allclose(selector.marginals_.sum(), selector.k)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("m", "scale"), [(3, "absolute"), (4, "relative")])
def test_agrees_with_every_order(kind, m, scale):
    rng = np.random.default_rng([KINDS.index(kind), m])
    for baseline in np.zeros(m), rng.random(m):
        values = make_pool(kind, 15, m, rng)
        selector = strict(epsilon_scale=scale).fit(values, baseline=baseline)
        relative = scale == "relative"
        expected = every_order(values, 4, 0.3, relative=relative, baseline=baseline)
        assert_agrees(selector, *expected)


@pytest.mark.parametrize(
    "rule", [lambda x: x <= 0.5, lambda x: cp.square(1e4 * x) <= 0.25e8]
)
def test_with_constraints(rule):
    values = make_pool("uniform", 15, 3, np.random.default_rng(0))
    selector = strict(constraints=lambda x: [rule(x)]).fit(values)
    assert selector.marginals_.max() <= 0.5 + 1e-9
    assert_agrees(selector, *every_order(values, 4, 0.3, most=0.5))


def test_floors_on_ranks_differ_from_floors_on_sums():
    """With a share p of the first row, the utilities are .9p, .6 - .4p and .2p."""
    values = [[0.9, 0.2, 0.2], [0, 0.6, 0]]
    on_sums = LeximaxSelector("significant", 0.1, 1).fit(values)
    assert_allclose(on_sums.sorted_utilities_, [0.2, 0.2, 0.9], atol=1e-6)
    selector = strict(0.1, 1).fit(values)
    assert_allclose(selector.floors_, [0.1, 0.3, 0.575], atol=1e-7)
    assert_allclose(selector.marginals_, [0.75, 0.25], atol=1e-7)


def test_ties_are_evened_out():
    """The third row does what half each of the first two does."""
    values = [[1, 0], [0, 1], [0.5, 0.5], [0.1, 0.1]]
    selector = strict(1.0, 1, epsilon_scale="relative").fit(values)
    assert_allclose(selector.marginals_, [1 / 3, 1 / 3, 1 / 3, 0], atol=1e-6)


CLASSES = np.repeat(np.eye(3), [10, 30, 20], axis=0)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_tied_orders_rank_the_larger_class_higher(order):
    """The floors are 3, 3.5 and 4.5 in any order; the spare seat evens the draw."""
    selector = strict(1.0, 12).fit(CLASSES[:, order])
    assert_allclose(selector.floors_, [3, 3.5, 4.5], atol=1e-7)
    assert_allclose(
        selector.utilities_, np.array([3, 5.4, 3.6])[list(order)], atol=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_order_scale_and_storage_do_not_matter(kind):
    rng = np.random.default_rng(1)
    values = make_pool(kind, 20, 4, rng)
    rows, columns = rng.permutation(20), rng.permutation(4)
    expected = strict().fit(values).marginals_
    for scale, store in (1e-13, np.asarray), (1e12, sparse.csr_array):
        selector = strict(0.3 * scale).fit(store(values[rows][:, columns] * scale))
        assert_allclose(selector.marginals_, expected[rows], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_groups_of_very_different_sizes(seed):
    """The sizes fix the order, so the first floor is known."""
    values = np.random.default_rng(seed).random((40, 3)) * [2e-7, 1e-3, 9]
    selector = strict(0.2, epsilon_scale="relative").fit(values)
    floor = 0.8 * np.sort(values[:, 0])[-4:].sum()
    assert_allclose(selector.floors_[0], floor, rtol=1e-6)
    assert selector.utilities_[0] >= floor * (1 - 1e-6)


def test_a_weak_group_keeps_its_floor():
    values = np.repeat(np.diag([2e-7, 1e-3, 9]), 5, axis=0)
    selector = strict(0.1, 3, epsilon_scale="relative").fit(values)
    weakest = 3 / (1 / 2e-7 + 1 / 1e-3 + 1 / 9)
    assert_allclose(selector.sorted_utilities_[0], 0.9 * weakest, rtol=1e-5)


@pytest.mark.parametrize(
    ("values", "k", "marginals"),
    [
        (np.zeros((4, 3)), 2, [0.5] * 4),
        (np.ones((4, 3)), 1, [0.25] * 4),
        (np.arange(3.0)[:, None], 1, [0, 0, 1]),
        (np.eye(3), 3, [1, 1, 1]),
    ],
)
def test_degenerate_pools(values, k, marginals):
    assert_allclose(strict(k=k).fit(values).marginals_, marginals, atol=1e-6)


def test_max_time_raises():
    values = np.random.default_rng(2).random((500, 25))
    with pytest.raises(TimeoutError, match="max_time"):
        strict(k=30, max_time=0.3).fit(values)


def test_rules_that_cannot_be_met_are_named():
    with pytest.raises(ValueError, match="constraints cannot be met"):
        strict(constraints=lambda x: [cp.sum(x) <= 3]).fit(CLASSES)
