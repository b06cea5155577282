"""Any table as features, for models and for distances."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_leximax._data.features import embed
from sklearn_leximax._data.features.encoder import TableEncoder
from sklearn_leximax._data.features.reduce import as_dense
from sklearn_leximax._data.tables import take_rows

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
    "arrow nested": pa.table(
        {"a": list(WIDE), "b": by_side(["x"], None), "c": by_side({"x": "y"}, None)}
    ),
    "arrow columns in pandas": pa.table(
        {"a": list(WIDE), "b": by_side({"x": "y"}, None), "c": by_side("x", "y")}
    ).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow views": pa.table({"a": pa.array(TEXTS, pa.string_view())}),
    "arrow maps": pa.table(
        {"a": pa.array(by_side([("x", 1)], []), pa.map_(pa.string(), pa.int8()))}
    ),
    "arrow array": pa.array(list(WIDE)),
    "nested records": by_side({"a": {"b": "x"}, "c": 1}, {"a": {"b": "y"}, "c": 1}),
    "conversations": pd.DataFrame({"a": [[{"content": text}] for text in TEXTS]}),
    "chinese": [
        f"{t}{row}" for row, t in enumerate(by_side("小猫在睡觉", "股票下跌了"))
    ],
    "sparse frame": pd.DataFrame.sparse.from_spmatrix(
        sparse.csr_matrix(1 * (WIDE > 0.99))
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


@pytest.mark.parametrize("purpose", ["linear", "trees", "distances"])
@pytest.mark.parametrize("name", TABLES)
def test_a_row_is_encoded_alike_in_any_company(name, purpose):
    X = TABLES[name]
    encoder = TableEncoder(purpose).fit(take_rows(X, np.arange(30)))
    features = as_dense(encoder.transform(X))
    assert features.dtype == np.float32
    assert np.isfinite(features).all()
    assert np.ptp(features, axis=0).any()
    for rows in ([0], [39], [31, 33]):
        alone = as_dense(encoder.transform(take_rows(X, np.array(rows))))
        np.testing.assert_allclose(alone, features[rows], atol=1e-5)


def test_rare_and_unseen_values_are_encoded_alike():
    train = pd.DataFrame({"text": TEXTS, "label": ["rare", *by_side("x", "y")[1:]]})
    test = pd.DataFrame({"text": ["cats purr and nap unseen"], "label": ["unseen"]})
    encoder = TableEncoder().fit(train)
    np.testing.assert_array_equal(encoder.transform(test), encoder.transform(train[:1]))


@pytest.mark.parametrize(
    ("purpose", "model"),
    [
        ("linear", LogisticRegression()),
        ("trees", HistGradientBoostingClassifier(max_iter=10)),
    ],
)
def test_models_learn_from_words_among_many(purpose, model, rng):
    y = np.arange(400) % 2
    noise = rng.integers(600, size=(400, 6)).astype(str)
    texts = [" ".join([["bad", "good"][c], *w]) for c, w in zip(y, noise, strict=True)]
    X = pd.DataFrame(
        {"text": texts, "size": np.where(rng.random(400) < 0.1, None, 1.5)}
    )
    pipeline = make_pipeline(TableEncoder(purpose), model).fit(X[:300], y[:300])
    assert pipeline.score(X[300:], y[300:]) > 0.95
    features = pipeline[0].transform(X)
    assert sparse.issparse(features) == (purpose == "linear")
    assert purpose == "linear" or features.shape[1] <= 2 + 256


def test_a_full_sparse_matrix_is_read_as_its_array():
    expected = TableEncoder().fit_transform(NOISE)
    matrix = sparse.csr_matrix(NOISE)
    for X in (matrix, pd.DataFrame.sparse.from_spmatrix(matrix)):
        np.testing.assert_array_equal(TableEncoder().fit_transform(X), expected)


def test_one_wild_value_does_not_set_the_scale(rng):
    X = rng.normal(size=(1000, 2))
    X[0, 0] = 1e12
    assert TableEncoder().fit_transform(X)[1:, 0].std() > 0.5


def test_a_dataset_is_read_without_its_images(rng):
    datasets = pytest.importorskip("datasets")
    columns = {"text": TEXTS, "image": [{"bytes": b"broken", "path": None}] * N}
    X = datasets.Dataset.from_dict(columns).cast_column("image", datasets.Image())
    rows = np.arange(N)[::-1]
    points = TableEncoder("distances").fit_transform(X.select(rows))
    np.testing.assert_allclose(pdist(points), pdist(embed(TEXTS[::-1], rng)), atol=1e-5)


def test_a_datasets_json_column_is_read(rng):
    datasets = pytest.importorskip("datasets")
    if not hasattr(datasets, "Json"):
        pytest.skip("this version of datasets has no Json feature")
    records = by_side({"kind": "x"}, {"kind": "y", "size": 1})
    features = datasets.Features({"meta": datasets.Json()})
    X = datasets.Dataset.from_dict({"meta": records}, features=features)
    np.testing.assert_array_equal(pdist(embed(X, rng)) > 0, pdist(SIDE[:, None]) > 0)
