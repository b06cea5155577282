"""Srinivasan's rounding: its law, its correlations, and pairing in chunks."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from sklearn_leximax.rounding._equal_rows import choose_within
from sklearn_leximax.rounding._srinivasan import draw_srinivasan, pair_along, pair_off


def exact_law(p):
    """Follow every branch of the textbook loop, which pairs the first two fractions."""
    fractional = [row for row, share in enumerate(p) if 1e-9 < share < 1 - 1e-9]
    if not fractional:
        return Counter({tuple(np.flatnonzero(p > 0.5)): 1.0})
    i, j = fractional[:2]
    up, down = min(1 - p[i], p[j]), min(p[i], 1 - p[j])
    law = Counter()
    for step, chance in ((up, down / (up + down)), (-down, up / (up + down))):
        moved = p.copy()
        moved[[i, j]] += step, -step
        law.update({rows: chance * q for rows, q in exact_law(moved).items()})
    return law


@pytest.mark.parametrize(
    "p", [[0.3, 0.4, 0.9, 0.8, 0.1, 0.5], [0.5, 0.5, 1, 0.75, 0, 1, 0.75, 0.5]]
)
def test_the_vectorised_pairing_has_the_law_of_the_loop(p, rng):
    p = np.array(p)
    law, order = exact_law(p), np.arange(len(p))
    seen = Counter(
        tuple(np.sort(pair_along(p, order, rng).rounded())) for _ in range(4000)
    )
    assert set(seen) == set(law)
    expected = [4000 * chance for chance in law.values()]
    assert stats.chisquare([seen[rows] for rows in law], expected).pvalue > 1e-3


@pytest.mark.parametrize("strata", [None, np.array([0, 1, 0, 2, 1, 0, 3])])
def test_no_positive_correlation(strata, rng):
    p = np.array([0.5, 0.3, 0.5, 0.8, 0.3, 0.5, 0.1])
    drawn = [np.isin(range(7), draw_srinivasan(p, rng, strata)) for _ in range(2500)]
    assert np.triu(np.cov(np.transpose(drawn)), 1).max() < 0.005


@pytest.mark.parametrize("n_rows", [4_000, 40_001])
@pytest.mark.parametrize("labelled", [False, True])
def test_the_order_of_the_rows_leaves_no_structure(n_rows, labelled, rng):
    p, strata = np.full(n_rows, 0.5), np.arange(n_rows) if labelled else None
    if labelled:
        strata[-1] = 0
    drawn = np.zeros((20, n_rows))
    for row in drawn:
        row[draw_srinivasan(p, rng, strata)] = 1
    for lag in (1, 2, 3, 64, 256, 1024):
        assert np.mean(drawn[:, lag:] * drawn[:, :-lag]) == pytest.approx(
            0.25, abs=0.01
        )
    stretches = drawn[:, :4000].reshape(-1, 100).sum(axis=1)
    assert stretches.var() == pytest.approx(25, rel=0.2)


def test_the_choice_within_sets_is_uniform(rng):
    strata = np.tile([0, 1, 0, 1, 0, 0, 0], (3000, 1)) + 2 * np.arange(3000)[:, None]
    sizes, counts = np.tile([5, 2], 3000), np.tile([2, 1], 3000)
    rows = choose_within(strata.ravel(), sizes, counts, rng)
    seen = Counter(map(tuple, rows.reshape(-1, 3) % 7))
    pairs = itertools.combinations([0, 2, 4, 5, 6], 2)
    assert set(seen) == {tuple(sorted([*pair, j])) for pair in pairs for j in (1, 3)}
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


def test_large_sets_and_huge_strata(rng):
    sets = rng.choice(4, size=100_000, p=[0.9, 0.05, 0.0499, 0.0001])
    p = np.array([0.001, 0.999, 0.5, 1])[sets]
    rows = draw_srinivasan(p, rng, sets.astype(np.uint64) * 2**60)
    assert len(rows) == round(p.sum())
    assert abs(np.bincount(sets[rows]) - np.bincount(sets, p)).max() < 1


@pytest.mark.parametrize("strata", [None, np.array([0, 0, 1])])
def test_the_survivors_of_chunks_can_be_paired_in_turn(strata, rng):
    chunks = np.array([[0.8, 0.8, 0.1], [0.2, 0.2, 0.9], [0.5, 0.5, 0]])
    drawn = np.zeros((1000, 3, 3))
    for draw in drawn:
        pairings = [pair_off(chunk, rng, strata) for chunk in chunks]
        winners = draw_srinivasan(np.array([p.remainder for p in pairings]), rng)
        for chunk, pairing in enumerate(pairings):
            draw[chunk, pairing.rows(with_survivor=chunk in winners)] = 1
    assert (drawn.sum(axis=(1, 2)) == 4).all()
    np.testing.assert_allclose(drawn.mean(axis=0), chunks, atol=0.05)
