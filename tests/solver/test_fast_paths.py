"""Each shortcut gives what one LP over all the rows gives."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_leximax import LeximaxSelector
from sklearn_leximax._data import matrices, strata
from sklearn_leximax._solver.continuous import cutting_plane, solve, summary
from sklearn_leximax._solver.continuous.fast import band, smoothing, streamed
from sklearn_leximax._solver.pool import MemoryPool
from tests.reference import KINDS, make_pool, solve_floors

RULES = [
    {"mode": "exact"},
    {"mode": "elementwise", "epsilon": 0.1, "epsilon_scale": "relative"},
    {"mode": "tradeoff", "epsilon": 3},
    {"mode": "significant", "epsilon": 3},
    {"mode": "tradeoff", "epsilon": [2, 0, 0, 1, 0, 0, 0]},
]


def hold(patch, limit):
    for module in (streamed, summary):
        patch.setattr(module, "explicit_limit", lambda m, width: limit)


def fit_plainly(values, **parameters):
    """The careful try takes no shortcut, and with no limit one LP holds every row."""
    with pytest.MonkeyPatch.context() as patch:
        hold(patch, 10**9)
        patch.setattr(solve, "_TRIES", [(True, 0.0)])
        return LeximaxSelector(**parameters).fit(values)


@pytest.fixture(autouse=True)
def _first_try_only(monkeypatch):
    """A broken fast path must not hide behind the careful try."""
    monkeypatch.setattr(solve, "_TRIES", solve._TRIES[:1])


def sorted_by_group(n, m, rng):
    groups = np.sort(rng.choice(m, n, p=(p := np.geomspace(1, 0.005, m)) / p.sum()))
    return np.eye(m)[groups] * rng.random((n, 1))


def pool_of(kind, n, m, rng):
    if kind == "sorted":
        return sorted_by_group(n, m, rng)
    if kind == "sparse":
        return sp.csr_array(make_pool("memberships", n, m, rng) * rng.random((n, m)))
    if kind == "heavy tails":
        return rng.lognormal(0, 2, (n, m))
    return make_pool(kind, n, m, rng)


@pytest.mark.parametrize("rule", RULES, ids=str)
@pytest.mark.parametrize("kind", [*KINDS, "sorted", "sparse", "heavy tails"])
def test_working_set_agrees_with_one_lp(kind, rule, monkeypatch):
    values = pool_of(kind, 3000, 7, np.random.default_rng(0))
    plain = fit_plainly(values, k=400, **rule)
    hold(monkeypatch, 40)
    monkeypatch.setattr(matrices, "BLOCK_ENTRIES", 8 * 700)
    fast = LeximaxSelector(k=400, **rule).fit(values)
    assert_allclose(fast.floors_, plain.floors_, rtol=1e-8)
    assert_allclose(fast.marginals_, plain.marginals_, atol=1e-5)


@pytest.mark.parametrize("rule", RULES[::3], ids=str)
@pytest.mark.parametrize(
    "kind", ["uniform", "skewed", "sorted", "sparse", "heavy tails"]
)
def test_bands_change_nothing(kind, rule, monkeypatch):
    values = pool_of(kind, 30_000, 4, np.random.default_rng(0))
    hold(monkeypatch, 40)
    banded = LeximaxSelector(k=2000, **rule).fit(values)
    monkeypatch.setattr(smoothing, "read_band", lambda *_: None)
    plain = LeximaxSelector(k=2000, **rule).fit(values)
    assert_allclose(banded.floors_, plain.floors_, rtol=1e-9)
    assert_allclose(banded.marginals_, plain.marginals_, atol=1e-6)


@pytest.mark.parametrize("kind", ["uniform", "skewed", "heavy tails"])
def test_a_band_stands_for_the_pool_wherever_it_says_so(kind, rng):
    values = pool_of(kind, 30_000, 3, rng)
    pooled, scale = summary.summarise(MemoryPool(values), 1), values.mean(axis=0)
    centre = np.append(1 / scale, -np.quantile(values @ (1 / scale), 0.8))
    near = band.read_band(pooled.pool, centre, len(values), pooled.sample, scale)
    assert near.map_reduce(len, sum) < len(values) / 4
    covered = []
    for spread in np.geomspace(1e-3, 1, 200):
        duals, width = centre * rng.normal(1, spread, 4), spread * rng.random()
        covered.append(near.covers(duals, width))
        for edge in (-width, width) * covered[-1]:
            above = values[values @ duals[:-1] + duals[-1] > edge]
            found = sum(rows.totals(rows.scores(duals) > edge) for rows in near.blocks)
            assert_allclose(found, [*above.sum(axis=0), len(above)], rtol=1e-10)
    assert 20 < sum(covered) < 180


@pytest.mark.parametrize("epsilon", [0.3, [0.3, 0, 0.1, 0.6, 0, 0.2]], ids=str)
@pytest.mark.parametrize("kind", ["uniform", "ratings", "memberships"])
def test_floors_hold_for_groups_that_have_no_row(kind, epsilon, rng, monkeypatch):
    monkeypatch.setattr(cutting_plane, "_NEIGHBOURS", 1)
    values = make_pool(kind, 40, 6, rng)
    selector = LeximaxSelector("tradeoff", epsilon, 8).fit(values)
    floors, _, _ = solve_floors(values, 8, "tradeoff", epsilon)
    assert_allclose(selector.floors_, floors, atol=1e-6)


def test_a_wrong_guess_costs_only_time(monkeypatch):
    values = make_pool("uniform", 4000, 4, np.random.default_rng(1))
    plain = fit_plainly(values, k=500)
    monkeypatch.setattr(
        streamed, "guess_duals", lambda *_: (np.array([9.0, 0, 0, 0, -1]), None)
    )
    fast = LeximaxSelector(k=500).fit(values)
    assert fast.n_iter_ > 1
    assert_allclose(fast.marginals_, plain.marginals_, atol=1e-8)


@pytest.mark.parametrize("size", [1.0, 1e6], ids=["taken whole", "taken in part"])
def test_a_group_of_three_rows_in_a_million(size):
    n, k, rare = 1_000_000, 1000, [7, 500_000, 999_998]
    values = np.zeros((n, 2))
    values[:, 0] = np.linspace(0.5, 1, n)
    values[rare] = [0, size]
    selector = LeximaxSelector(k=k).fit(values)
    best = np.sort(values[:, 0])[::-1]
    if size == 1:
        expected = [best[: k - 3].sum(), 3]
    else:  # it takes a share s of the last seat: size * s = total - last * s
        expected = [size * best[:k].sum() / (size + best[k - 1])] * 2
    assert_allclose(selector.utilities_, expected, rtol=1e-9)
    assert_allclose(selector.marginals_[rare], expected[1] / size / 3, rtol=1e-8)


@pytest.mark.parametrize("rule", RULES[:2], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_disjoint_groups_agree_with_the_lp(seed, rule):
    rng = np.random.default_rng(seed)
    worth = np.vstack([np.diag(rng.uniform(0.1, 3, 6)), np.zeros(6)])
    values = worth[rng.choice(7, 80, p=rng.dirichlet(np.ones(7)))]
    k = int(rng.integers(1, 81))
    fast = LeximaxSelector(k=k, **rule).fit(values)
    plain = fit_plainly(values, k=k, **rule)
    assert_allclose(fast.floors_, plain.floors_, atol=1e-9)
    assert_allclose(fast.marginals_, plain.marginals_, atol=1e-8)


def test_thousands_of_classes_need_no_matrix_of_groups_by_groups():
    classes = np.repeat(np.arange(20_000), np.resize([1, 5], 20_000))
    values = sp.csr_array((np.ones(len(classes)), (np.arange(len(classes)), classes)))
    selector = LeximaxSelector(k=40_000).fit(values)
    assert_allclose(selector.utilities_, np.resize([1, 3], 20_000))


@pytest.mark.parametrize("seed", range(6))
def test_small_groups_save_lps_and_change_nothing(seed):
    rng = np.random.default_rng(seed)
    values = (rng.random((600, 12)) < np.geomspace(0.5, 0.004, 12)) * rng.integers(
        1, 3, (600, 1)
    )
    fast, plain = LeximaxSelector(k=150).fit(values), fit_plainly(values, k=150)
    assert fast.n_iter_ < plain.n_iter_
    assert_allclose(fast.marginals_, plain.marginals_, atol=1e-7)


@pytest.mark.parametrize("k", [1, 700, 19_999])
@pytest.mark.parametrize("kind", [*KINDS, "sorted", "sparse", "heavy tails"])
def test_best_alone_is_the_sum_of_the_k_largest(kind, k):
    values = pool_of(kind, 20_000, 5, np.random.default_rng(2))
    dense = values.toarray() if sp.issparse(values) else values
    best = summary.summarise(MemoryPool(values), k).best
    assert_allclose(best, np.sort(dense, axis=0)[-k:].sum(axis=0), rtol=1e-8)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_rows_that_share_only_a_hash_are_not_merged(storage, monkeypatch):
    monkeypatch.setattr(
        strata, "hash_rows", lambda rows: np.zeros(rows.shape[0], np.uint64)
    )
    values = np.array([[1.0, 0], [0, 1], [1, 0], [2, 2]])
    distinct, labels = strata.merge_rows(storage(values))
    assert_array_equal(sp.csr_array(distinct).toarray()[labels], values)


def test_a_hash_does_not_depend_on_storage():
    values = np.array([[0.0, 1.5, 2], [-0.0, 1.5, 2], [1.5, 0, 2], [0, 0, 0]])
    hashes = strata.hash_rows(values)
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3
    for other in (
        sp.csr_array(values),
        values.astype(np.float32),
        np.asfortranarray(values),
    ):
        assert_array_equal(strata.hash_rows(other), hashes)
