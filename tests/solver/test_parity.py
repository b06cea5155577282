"""Parity against a plainly written LP on the rows."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from sklearn_leximax import LeximaxSampler
from sklearn_leximax._solver.continuous import exact, solve
from sklearn_leximax._solver.continuous.fast import many_groups
from sklearn_leximax._steps.fit.request import Request
from sklearn_leximax._steps.in_memory import read_rows
from sklearn_leximax._steps.select import select
from tests.reference import leximax_of_forms, parity_forms


def table(seed, n=300, n_classes=2):
    """Return two columns crossed with skewed classes, and the parents."""
    rng = np.random.default_rng(seed)
    a, b = rng.choice(3, n, p=[0.6, 0.3, 0.1]), rng.choice(2, n, p=[0.7, 0.3])
    y = (rng.random(n) ** (1 + a / 2) * n_classes).astype(int)
    parents = np.c_[a[:, None] == range(3), b[:, None] == range(2)]
    cells = (parents[:, :, None] & (y[:, None] == range(n_classes))[:, None]).reshape(
        n, -1
    )
    filled = cells.any(axis=0)
    return cells[:, filled] * 1.0, np.repeat(range(5), n_classes)[filled]


def utilities(cells, parents, k, mode="exact", epsilon=0.0, **rules):
    request = Request(k, mode, epsilon, "relative", parents=parents)
    fit = select(read_rows(cells), np.arange(len(parents)), request, **rules)
    assert fit.design.marginals.sum() == pytest.approx(k)
    return fit.design.marginals @ cells


def leximax_sizes(cells, k):
    """Maximise the sum of the l smallest sizes for each l, under equal classes."""
    n, sizes = len(cells), cells[:, ::2] + cells[:, 1::2]
    equal = np.c_[cells[:, ::2] - cells[:, 1::2], np.ones(n)].T
    subsets = (np.arange(1, 32)[:, None] >> np.arange(5)) & 1
    sums, lengths, reached = subsets @ sizes.T, subsets.sum(axis=1), np.zeros(6)
    for level in range(1, 6):
        result = linprog(
            np.append(np.zeros(n), -1),
            np.c_[-sums, lengths == level],
            1e-8 - reached[lengths],
            np.c_[equal, np.zeros(6)],
            [0] * 5 + [k],
            [(0, 1)] * n + [(0, None)],
        )
        reached[level] = -result.fun
    return np.diff(reached)


@pytest.mark.parametrize("k", [20, 90, 160])
@pytest.mark.parametrize("seed", range(4))
def test_sizes_are_leximax_under_parity(seed, k):
    cells, parents = table(seed)
    found = utilities(cells, parents, k)
    assert_allclose(found[::2], found[1::2], atol=1e-5)
    assert_allclose(np.sort(2 * found[::2]), leximax_sizes(cells, k), atol=1e-4)


@pytest.mark.parametrize(
    "mode", ["elementwise", "tradeoff", "significant", "strict-significant"]
)
def test_slack_evens_the_draw_and_keeps_parity(mode):
    cells, parents = table(0, n_classes=3)
    exact, loose = (utilities(cells, parents, 60, mode, e) for e in (0, 0.3))
    assert_allclose(np.ptp(loose.reshape(5, 3), axis=1), 0, atol=1e-5)
    assert 0.7 * exact.min() - 1e-5 <= loose.min() < 0.9 * exact.min()


@pytest.mark.parametrize(
    ("rows", "k", "expected"),
    [
        ([10, 100, 50, 50], 60, [10, 10, 20, 20]),
        ([10, 100, 50, 50], 150, [10, 40, 50, 50]),  # only one group can give way
        ([10, 100, 20, 100], 90, [10, 20, 20, 40]),  # both do, by the same ratio
        ([2, 100, 50, 50], 40, [2, 18, 10, 10]),  # two rows set no limit
    ],
)
def test_parity_gives_way_as_little_as_it_can(rows, k, expected):
    cells = np.repeat(np.eye(4), rows, axis=0)
    assert_allclose(utilities(cells, np.array([0, 0, 1, 1]), k), expected, atol=1e-5)


def test_a_baseline_counts_toward_parity():
    cells = np.repeat(np.eye(2), 50, axis=0)
    found = utilities(cells, np.array([0, 0]), 20, baseline=[12, 0])
    assert_allclose(found, [4, 16], atol=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_parity_never_fails(seed):
    n, n_classes = [12, 60, 400][seed % 3], [2, 5, 9, 1][seed % 4]
    cells, parents = table(seed, n, n_classes)
    k = 1 + int(np.random.default_rng(seed).integers(n))
    found = utilities(cells, parents, k, "elementwise", [0, 0.1][seed % 2])
    assert (found <= cells.sum(axis=0) + 1e-6).all()


def long_tail(n_classes, n, seed):
    """Return two columns, and classes whose sizes fall as 1 / rank."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.choice(2, n, p=[0.7, 0.3]), rng.choice(3, n, p=[0.7, 0.2, 0.1])]
    shares = 1 / np.arange(1, n_classes + 1)
    return X, rng.choice(n_classes, n, p=shares / shares.sum())


@pytest.fixture
def first_try_only(monkeypatch):
    monkeypatch.setattr(solve, "_TRIES", solve._TRIES[:1])


@pytest.mark.usefixtures("first_try_only")
@pytest.mark.parametrize("stalls", [0, 3], ids=["ties broken at once", "as usual"])
@pytest.mark.parametrize(("seed", "k"), [(0, 30), (1, 90), (2, 170)])
def test_parity_that_gives_way_agrees_with_the_plain_lps(seed, k, stalls, monkeypatch):
    monkeypatch.setattr(exact, "_STALLS", stalls)
    cells, parents = table(seed, 200, n_classes=9)
    distinct, first, counts = np.unique(
        cells, axis=0, return_index=True, return_counts=True
    )
    steps = [forms[:, first] for forms in parity_forms(cells, parents)]
    expected = leximax_of_forms(steps, counts, k) @ distinct
    assert_allclose(utilities(cells, parents, k), expected, atol=1e-5)


@pytest.mark.usefixtures("first_try_only")
@pytest.mark.parametrize("parity", [True, False])
@pytest.mark.parametrize("epsilon", [0, 0.1])
@pytest.mark.parametrize("k", [100, 700])
def test_sparse_entropy_agrees_with_newtons_method(k, epsilon, parity, monkeypatch):
    X, y = long_tail(20, 1500, seed=k)
    sampler = LeximaxSampler([0, 1], k, epsilon=epsilon, parity=parity)
    expected = sampler.fit(X, y).marginals_
    monkeypatch.setattr(many_groups, "_MANY_GROUPS", 0)
    assert_allclose(sampler.fit(X, y).marginals_, expected, atol=1e-5)


@pytest.mark.usefixtures("first_try_only")
@pytest.mark.parametrize("parity", [True, False])
def test_many_classes_need_few_lps_and_no_matrix_of_groups_by_groups(parity):
    X, y = long_tail(300, 12_000, seed=0)
    sampler = LeximaxSampler([0, 1], parity=parity)
    tracemalloc.start()
    try:
        m = len(sampler.fit(X, y.astype(str)).group_names_)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * m * m
    assert sampler.selector_.n_iter_ < m / 10
