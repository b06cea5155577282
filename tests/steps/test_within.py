"""Tables as points, and the choices that read them."""

import datetime as dt
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

from sklearn_leximax._data.features.embed import embed
from sklearn_leximax._steps.within.choose import spread, typical
from sklearn_leximax.rounding import srinivasan

N = 40
SIDE = np.arange(N) % 2
"""Every table below has two kinds of row, and this tells them apart."""


def by_side(first, second):
    return [second if side else first for side in SIDE]


TEXTS = [
    f"{text} n{row}"
    for row, text in enumerate(by_side("cats purr and nap", "stocks fell at noon"))
]
IDS = [f"id{row}" for row in range(N)]
DAYS = by_side(dt.datetime(2020, 1, 1), dt.datetime(2024, 6, 1))
NOISE = np.random.default_rng(0).random((N, 6))
WIDE = np.hstack([np.repeat(np.eye(2)[SIDE], 100, axis=1), NOISE])

TABLES = {
    "strings": pd.DataFrame({"a": by_side("x", "y"), "id": IDS}),
    "gaps": pd.DataFrame({"a": by_side("x", None), "b": np.nan, "c": None}),
    "categories": pd.DataFrame({"a": pd.Categorical(SIDE, categories=[5, 1, 0])}),
    "nullable booleans": pd.DataFrame({"a": pd.array(by_side(True, None), "boolean")}),
    "nullable integers": pd.DataFrame(
        {"a": pd.array([*SIDE[:-1], None], "Int8"), "b": SIDE}
    ),
    "zoned datetimes": pd.DataFrame({"a": pd.DatetimeIndex(DAYS, tz="UTC")}),
    "all NaT": pd.DataFrame({"a": pd.to_timedelta([None] * N), "b": SIDE}),
    "timedeltas": pd.DataFrame({"a": pd.to_timedelta(SIDE, unit="D")}),
    "periods": pd.DataFrame({"a": pd.DatetimeIndex(DAYS).to_period("M")}),
    "sparse columns": pd.DataFrame(
        {"a": pd.arrays.SparseArray(SIDE), "b": pd.arrays.SparseArray(SIDE * 0.5)}
    ),
    "unequal units": pd.DataFrame({"a": SIDE, "b": SIDE, "c": 1e9 * NOISE[:, 0]}),
    "repeated names": pd.DataFrame(np.c_[SIDE, SIDE], columns=["a", "a"]),
    "text column": pd.DataFrame({"a": TEXTS, "id": IDS}),
    "vector column": pd.DataFrame({"a": list(WIDE)}),
    "tag column": pd.DataFrame({"a": by_side(["x", "y"], ["z"])}),
    "decimals and dates": pd.DataFrame(
        {"a": by_side(Decimal(1), Decimal(2)), "b": [day.date() for day in DAYS]}
    ),
    "series": pd.Series(TEXTS),
    "polars": pl.DataFrame(
        {"a": by_side("x", None), "b": by_side(True, None), "c": DAYS, "d": SIDE * 0.5}
    ).with_columns(pl.col("c").dt.replace_time_zone("UTC"), e=None),
    "polars nested": pl.DataFrame(
        {"a": WIDE, "b": by_side([1], [2, 3]), "c": by_side({"x": 1}, {"x": 2})}
    ),
    "polars series": pl.Series(TEXTS),
    "texts": TEXTS,
    "array of texts": np.array(TEXTS),
    "lists": WIDE.tolist(),
    "mixed lists": by_side(["x", 1.5], ["y", None]),
    "ragged lists": by_side([1, 2], [3]),
    "ragged arrays": by_side(np.ones((2, 2)), np.ones((2, 3))),
    "dicts": by_side({"x": 1}, {"y": 2}),
    "objects": np.array(by_side(["x", 1, None], ["y", 2, 0.5]), dtype=object),
    "records": np.rec.fromarrays([SIDE, by_side("x", "y")]),
    "vector": SIDE,
    "datetimes": np.array(DAYS, dtype="datetime64[D]"),
    "images": (255 * WIDE[:, :200]).astype(np.uint8).reshape(N, 10, 10, 2),
    "masked": np.ma.masked_greater(np.c_[SIDE, 1e9 * (NOISE[:, 0] > 0.5)], 2),
    "complex": SIDE * 1j,
    "infinities": np.c_[SIDE, np.where(NOISE[:, 0] > 0.5, np.inf, 0)],
    "sparse vector": sparse.coo_array(SIDE),
    "sparse matrix": sparse.csr_matrix(WIDE > 0.99),
    **{
        layout: sparse.coo_array(WIDE[:, 70:130]).asformat(layout)
        for layout in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    },
}


@pytest.mark.parametrize("name", TABLES)
def test_rows_of_a_kind_lie_together(name, rng):
    points = embed(TABLES[name], rng)
    assert points.dtype == np.float32
    distances = cdist(points, points) + np.diag(np.full(N, np.inf))
    same = SIDE[:, None] == SIDE
    nearest_alike = np.where(same, distances, np.inf).min(axis=1)
    assert (nearest_alike < np.where(same, np.inf, distances).min(axis=1)).all()


@pytest.mark.parametrize(
    "container",
    [
        np.asarray,
        pd.DataFrame,
        pl.DataFrame,
        sparse.csr_array,
        lambda X: X.astype(object),
        lambda X: X + 1e9,
        lambda X: X * 1e-200,
        lambda X: X * 1e200,
        lambda X: pd.DataFrame(X).assign(id=IDS),
        lambda X: pd.DataFrame({"vector": list(X)}),
        lambda X: sparse.hstack([sparse.csr_array(X), sparse.csr_array((N, 10**6))]),
    ],
)
def test_embeddings_keep_their_geometry(container, rng):
    X = rng.normal(size=(N, 20)) * np.geomspace(1, 1e-4, 20)
    ratios = pdist(embed(container(X), rng)) / pdist(X)
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)


@pytest.mark.parametrize("dtype", [float, int])
def test_an_embedding_beside_a_group_column_keeps_its_geometry(dtype, rng):
    X = (rng.normal(size=(N, 20)) * np.linspace(50, 10, 20)).astype(dtype)
    points = embed(pd.DataFrame(X).assign(site=by_side("x", "y")), rng)
    ratios = pdist(points[::2]) / pdist(X[::2])
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)


def test_the_callers_data_is_not_changed(rng):
    dense = np.array([[np.nan, 2], [3, 4]], dtype=np.float32)
    for X in (dense.copy(), sparse.csr_array(dense, dtype=float)):
        embed(X, rng)
        np.testing.assert_array_equal(X.toarray() if sparse.issparse(X) else X, dense)


@pytest.mark.parametrize("choose", [spread, typical])
@pytest.mark.parametrize(
    "X",
    [
        np.ones((10, 3)),
        np.empty((10, 0)),
        np.zeros((10, 100)),
        np.arange(10) % 3,
        ["same"] * 10,
        IDS[:10],
        sparse.csr_array((10, 500)),
        sparse.csr_array((10, 0)),
    ],
)
def test_equal_rows_still_give_k_distinct_ones(choose, X, rng):
    for k in (0, 1, 8, 10):
        rows = choose(np.full(10, k / 10), np.zeros(10, int), embed(X, rng), rng)
        assert len(set(rows)) == len(rows) == k


@pytest.mark.parametrize("choose", [spread, typical])
@pytest.mark.parametrize("n_labels", [1, 7, 300, 10**12])
def test_each_set_gets_the_floor_or_ceiling(choose, n_labels, rng):
    labels = rng.integers(n_labels, size=1000)
    sets = np.unique(labels, return_inverse=True)[1]
    p = (1 + rng.random(1000))[sets]
    p *= 400 / p.sum()
    rows = choose(p, labels, embed(rng.random((1000, 3)), rng), rng)
    assert len(rows) == 400
    assert (np.diff(rows) > 0).all()
    surplus = np.bincount(sets, np.isin(np.arange(1000), rows) - p)
    assert abs(surplus).max() < 1


def test_spread_keeps_the_marginals(rng):
    labels = np.array([0, 0, 0, 0, 0, 1, 1, 1, 2, 3, 4, 5])
    p = np.array([0.5, 0.2, 1, 0, 0.6, 0.3])[labels]
    points = embed(rng.random((12, 2)), rng)
    draws = [spread(p, labels, points, rng) for _ in range(1000)]
    shares = np.bincount(np.concatenate(draws), minlength=12) / 1000
    assert (abs(shares - p) <= 4 * np.sqrt(p * (1 - p) / 1000)).all()


@pytest.mark.parametrize("labels", [np.zeros(1000, int), np.arange(1000)])
def test_spread_covers_space_better_than_a_plain_draw(labels, rng):
    X, p = rng.random((1000, 2)), np.full(1000, 0.05)

    def gap(draw):
        return np.mean([cdist(X, X[draw()]).min(axis=1) ** 2 for _ in range(10)])

    plain = gap(lambda: srinivasan(p, random_state=rng))
    assert gap(lambda: spread(p, labels, embed(X, rng), rng)) < 0.8 * plain


def test_typical_takes_the_middle_of_each_blob(rng):
    blob = np.repeat(np.arange(5), [200, 30, 20, 100, 50])
    X = 100 * np.eye(5)[blob] + rng.normal(size=(400, 5))
    labels = (blob == 4).astype(int)
    p = np.array([4 / 350, 1 / 50])[labels]
    middles = cdist([X[blob == b].mean(axis=0) for b in range(5)], X).argmin(axis=1)
    assert typical(p, labels, embed(X, rng), rng).tolist() == middles.tolist()


@pytest.mark.parametrize("choose", [spread, typical])
def test_memory_is_far_below_rows_times_k(choose, rng):
    n_rows, k = 20_000, 2_000
    points = embed(rng.random((n_rows, 4)), rng)
    tracemalloc.start()
    choose(np.full(n_rows, k / n_rows), np.zeros(n_rows, int), points, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n_rows * k / 4
