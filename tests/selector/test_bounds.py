"""Lower bounds on the utilities of a draw."""

import itertools

import numpy as np
import pytest
from scipy import sparse, stats

from sklearn_leximax._steps.fit.bounds import (
    combine_dispersions,
    dispersion_of,
    lower_bounds,
)
from sklearn_leximax.rounding import independent, srinivasan


def bounds_of(values, x, confidence, counts=None):
    copies = 1 if counts is None else counts
    utilities, certain = values.T @ (x * copies), values.T @ ((x == 1) * 1.0 * copies)
    return lower_bounds(
        utilities, certain, dispersion_of(values, x, counts), confidence
    )


def pool(seed, n_rows):
    rng = np.random.default_rng(seed)
    values = rng.random((n_rows, 4)) ** [1, 8, 0.1, 1]
    values[:, 3] = values[:, 3] < 0.3
    x = rng.random(n_rows) ** rng.choice([0.1, 1, 4])
    x[: n_rows // 5] = x[: n_rows // 5].round()
    return values, x


@pytest.mark.parametrize("confidence", [0.1, 0.5, 0.9, 0.99])
def test_coverage_over_every_possible_draw(confidence):
    draws = np.array(list(itertools.product([0, 1], repeat=12)))
    for seed in range(20):
        values, x = pool(seed, 12)
        chances = np.where(draws, x, 1 - x).prod(axis=1)
        reached = draws @ values >= bounds_of(values, x, confidence) - 1e-12
        assert (chances @ reached >= confidence).all()


@pytest.mark.parametrize("rounding", [independent, srinivasan])
@pytest.mark.parametrize("seed", range(3))
def test_coverage_in_simulation(rounding, seed):
    values, x = pool(seed, 300)
    rng = np.random.default_rng(seed)
    drawn = np.array([values[rounding(x, random_state=rng)].sum(0) for _ in range(500)])
    assert ((drawn >= bounds_of(values, x, 0.9)).mean(axis=0) >= 0.9).all()


@pytest.mark.parametrize("share", [0.001, 0.1, 0.5, 0.99])
def test_near_the_binomial_quantile_and_never_above(share):
    n_rows = 100_000
    (bound,) = bounds_of(np.ones((1, 1)), np.array([share]), 0.95, np.array([n_rows]))
    quantile, mean = stats.binom.ppf(0.05, n_rows, share), n_rows * share
    assert mean - 1.6 * (mean - quantile) < bound <= quantile


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.9999])
def test_never_weaker_than_the_paper_nor_than_what_is_certain(confidence):
    for seed in range(20):
        values, x = pool(seed, 200)
        bounds = bounds_of(values, x, confidence)
        paper = x @ values - np.sqrt(len(x) * np.log(1 / (1 - confidence)) / 2)
        assert (bounds >= paper).all()
        assert (bounds >= (x == 1) @ values - 1e-12).all()


def test_a_fixed_cohort_has_nothing_to_lose():
    values, x = pool(0, 30)
    np.testing.assert_allclose(bounds_of(values, x.round(), 0.99), x.round() @ values)


def test_full_confidence_leaves_what_is_certain():
    values, x = pool(0, 30)
    np.testing.assert_allclose(bounds_of(values, x, 1.0), (x == 1) @ values)


def test_a_vanishing_marginal_promises_nothing():
    assert bounds_of(np.ones((3, 1)), np.array([1e-320, 1e-300, 0]), 0.9) == 0


@pytest.mark.parametrize("scale", [1e-200, 1e-13, 1e12, 1e200])
def test_bounds_scale_with_the_values(scale):
    values, x = pool(1, 200)
    expected = bounds_of(values, x, 0.9)
    np.testing.assert_allclose(bounds_of(values * scale, x, 0.9) / scale, expected)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("dtype", [np.uint8, bool, np.float32])
def test_blocks_and_counts_give_the_dispersion_of_the_whole(container, dtype):
    values, x = pool(2, 50)
    values = (200 * values).astype(np.uint8).astype(dtype)
    counts = np.arange(50) % 4 * 1000
    blocks = [slice(0, 0), slice(0, 7), slice(7, 50)]
    spread = combine_dispersions(
        [dispersion_of(container(values[b]), x[b], counts[b]) for b in blocks]
    )
    values, x = np.repeat(values, counts, axis=0), np.repeat(x, counts)
    np.testing.assert_allclose(dispersion_of(container(values), x), spread)
    v, x = values[x % 1 > 0].astype(float), x[x % 1 > 0, None]
    np.testing.assert_allclose(
        spread,
        [
            np.sqrt((v**2).sum(axis=0)),
            np.sqrt((v**2 * x * (1 - x)).sum(axis=0)),
            v.max(axis=0),
            (v * x).max(axis=0),
        ],
    )
