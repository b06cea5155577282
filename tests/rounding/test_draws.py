"""What every rounding promises: the size of the draw, the marginals, the checks."""

import numpy as np
import pytest

from sklearn_leximax.rounding import balanced, independent, srinivasan
from sklearn_leximax.rounding._balanced import draw_balanced
from sklearn_leximax.rounding._srinivasan import draw_srinivasan

P = np.array([0.9, 0.1, 1.0, 0.35, 0.0, 0.65, 0.5, 0.5, 0.02, 0.98])


def balanced_on_noise(p, *, random_state=None):
    values = np.random.default_rng(0).random((np.size(p), 2))
    return balanced(p, values, random_state=random_state)


EXACT = [srinivasan, balanced_on_noise]
ALL = [independent, *EXACT]


def inclusions(rounding, p, n_draws):
    rng = np.random.default_rng(0)
    drawn = np.zeros((n_draws, len(p)))
    for row in drawn:
        rows = rounding(p, random_state=rng)
        assert (np.diff(rows) > 0).all()
        row[rows] = 1
    return drawn


def assert_marginals(drawn, p):
    assert (abs(drawn.mean(axis=0) - p) <= 4 * np.sqrt(p * (1 - p) / len(drawn))).all()


@pytest.mark.parametrize("rounding", EXACT)
def test_exactly_k_rows_with_the_marginals(rounding):
    drawn = inclusions(rounding, P, 2000)
    assert (drawn.sum(axis=1) == 5).all()
    assert_marginals(drawn, P)


def test_independent_keeps_the_marginals_and_is_independent():
    drawn = inclusions(independent, P, 10_000)
    assert_marginals(drawn, P)
    np.testing.assert_allclose(np.cov(drawn.T), np.diag(P * (1 - P)), atol=0.01)


@pytest.mark.parametrize("rounding", EXACT)
def test_a_fractional_sum_gives_its_floor_or_ceiling(rounding):
    p = np.array([0.7, 0.2, 0.9, 0.5])
    drawn = inclusions(rounding, p, 1000)
    assert set(drawn.sum(axis=1)) == {2, 3}
    assert_marginals(drawn, p)


@pytest.mark.parametrize("rounding", EXACT)
@pytest.mark.parametrize("error", [1e-16, 1e-12, 1e-9, 1e-7])
def test_float_error_does_not_change_the_size(rounding, error):
    rng = np.random.default_rng(0)
    for _ in range(30):
        p = np.tile(P, 3) + error * rng.choice([-1, 0, 1], 30)
        rows = rounding(p, random_state=rng)
        assert len(set(rows)) == len(rows) == 15
        assert {2, 12, 22} <= set(rows)
        assert not {4, 14, 24} & set(rows)


@pytest.mark.parametrize("rounding", EXACT)
def test_float32_marginals_give_exactly_k(rounding):
    p = np.full(100_000, 0.1, dtype=np.float32)
    assert len(rounding(p, random_state=0)) == 10_000


@pytest.mark.parametrize("rounding", ALL)
@pytest.mark.parametrize("p", [[], [0], [1], [0, 0], [1, 1, 1], [0, 1, 0, 1]])
def test_whole_marginals_leave_no_choice(rounding, p):
    rows = rounding(p)
    assert rows.dtype.kind == "i"
    assert rows.tolist() == np.flatnonzero(p).tolist()


@pytest.mark.parametrize("method", ["srinivasan", "balanced"])
def test_equal_rows_get_the_floor_or_ceiling_and_equal_chances(method):
    strata = np.array([7, 0, 3, 7, 0, 7, 5, 3, 7, 0, 9, 9], dtype=np.uint8)
    p = np.array([0.5, 0, 0, 0.9, 0, 0.3, 0, 0.35, 0, 1])[strata]
    values = np.random.default_rng(0).integers(200, size=(11, 1), dtype=np.uint8)

    def rounding(p, random_state):
        if method == "balanced":
            return draw_balanced(p, values, random_state, strata)
        return draw_srinivasan(p, random_state, strata)

    drawn = inclusions(rounding, p, 1500)
    members = np.eye(10)[strata]
    assert (drawn.sum(axis=1) == 7).all()
    assert (abs((drawn - p) @ members) < 1 - 1e-9).all()
    assert_marginals(drawn, p)


@pytest.mark.parametrize("rounding", ALL)
def test_seeds_behave_as_in_scikit_learn(rounding):
    p = np.full(60, 0.5)
    p.setflags(write=False)
    assert np.array_equal(rounding(p, random_state=1), rounding(p, random_state=1))
    state = np.random.RandomState(1)
    first, second = (rounding(p, random_state=state) for _ in range(2))
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("rounding", ALL)
@pytest.mark.parametrize(
    ("p", "message"),
    [
        ([0.5, 1.5], r"p\[1\] = 1.5"),
        ([-0.1, 0.5], r"p\[0\] = -0.1"),
        ([0.5, np.nan], r"p\[1\] = nan"),
        ([[0.5, 0.5]], r"p must be a vector.*\(1, 2\)"),
        (0.5, "p must be a vector"),
        (["half"], "p must hold.*half"),
        ([0.5j], "p must hold.*complex"),
    ],
)
def test_bad_marginals_are_refused(rounding, p, message):
    with pytest.raises(ValueError, match=message):
        rounding(p)


@pytest.mark.parametrize("rounding", ALL)
def test_one_column_of_marginals_is_a_vector(rounding):
    flat, column = (rounding(p, random_state=0).tolist() for p in (P, P[:, None]))
    assert column == flat
