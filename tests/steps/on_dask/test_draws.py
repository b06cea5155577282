"""Draws from a pool in chunks keep the guarantees that they have in memory."""

import dask.array as da
import numpy as np
import pytest

from sklearn_leximax import LeximaxSelector
from sklearn_leximax._steps.on_dask import draws, frozen

# Three sets of equal rows, spread over the chunks, among rows that are in or out.
MARGINALS = np.array([0.3, 0.8, 1, 0.3, 0.45, 0.8, 0.3, 0, 0.8, 0.45, 0.8])
SETS = np.unique(MARGINALS, return_inverse=True)[1]
CHUNKS = np.split(np.arange(11), [4, 4, 6])


def draw_many(limit, n_draws=2500):
    """Run the steps of an exact draw without a scheduler."""
    records = np.array(list(zip(MARGINALS, SETS, strict=True)), dtype=frozen.RECORD)
    rng = np.random.default_rng(0)
    drawn = np.zeros((n_draws, len(records)))
    for draw in drawn:
        jobs = [(records[rows], rng.integers(2**63, size=2)) for rows in CHUNKS]
        offers = [draws.offer(*job, limit) for job in jobs]
        _, quotas = draws.allot(offers, rng)
        for rows, (chunk, seed), quota in zip(CHUNKS, jobs, quotas, strict=True):
            draw[rows[frozen.draw(chunk, 0, seed, quota)]] = 1
    return drawn


@pytest.mark.parametrize("limit", [0, 2, 3], ids=["no sets", "some sets", "all sets"])
def test_the_law_of_an_exact_draw(limit):
    drawn = draw_many(limit)
    assert (drawn.sum(axis=1) == 6).all()
    np.testing.assert_allclose(drawn.mean(axis=0), MARGINALS, atol=0.035)
    assert np.triu(np.cov(drawn.T), 1).max() < 0.012
    if limit == 3:
        counts = drawn @ np.eye(SETS.max() + 1)[SETS]
        assert abs(counts - np.bincount(SETS, MARGINALS)).max() < 1


def test_equal_rows_get_their_share_across_chunks(make_values):
    values = make_values("memberships", n=3000, m=5)
    selector = LeximaxSelector("elementwise", 9).fit(da.from_array(values, (170, 5)))
    sets = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    expected = np.bincount(sets, selector.marginals_.compute())
    for rows in selector.sample_exact_k(n_draws=5, random_state=0):
        counts = np.bincount(sets[rows.compute()], minlength=len(expected))
        assert abs(counts - expected).max() < 1


def test_draws_from_chunks_of_distinct_rows(lazy_values):
    values, _ = lazy_values
    selector = LeximaxSelector("elementwise", 0.5, epsilon_scale="relative")
    selector.fit(values, include=[39_999], exclude=np.arange(100))
    marginals = selector.marginals_.compute()
    for method in (selector.sample, selector.sample_exact_k):
        lazy, other = method(n_draws=2, random_state=0)
        rows = lazy.compute()
        assert lazy.shape == rows.shape
        assert (np.diff(rows) > 0).all()
        assert rows[0] >= 100
        assert rows[-1] == 39_999
        assert marginals[rows].sum() == pytest.approx(marginals @ marginals, rel=0.06)
        np.testing.assert_array_equal(method(random_state=0), rows)
        assert len(np.intersect1d(rows, other.compute())) < len(rows) / 2
    assert len(rows) == selector.k_


def test_chunks_toss_their_own_coins():
    selector = LeximaxSelector(k=0.5).fit(da.ones((4000, 1), chunks=2000))
    draws = [rows.compute() for rows in selector.sample(n_draws=8, random_state=0)]
    assert len(set(map(len, draws))) > 4
    first, second = np.isin(range(4000), draws[0]).reshape(2, -1)
    assert np.mean(first == second) == pytest.approx(0.5, abs=0.05)


def test_balanced_rounding_is_refused():
    selector = LeximaxSelector().fit(da.ones((20, 1)))
    with pytest.raises(ValueError, match="method='balanced' needs all rows"):
        selector.sample_exact_k(method="balanced")
