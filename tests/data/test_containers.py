"""LeximaxSampler returns rows of the caller's own objects."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_leximax import LeximaxSampler
from sklearn_leximax._data.matrices import scale_columns

N = 24
CLASSES = np.repeat([0, 1], [18, 6])
each_within = pytest.mark.parametrize("within", ["random", "spread", "typical"])


def resample(X, y, **params):
    sampler = LeximaxSampler(k=10, random_state=0, **params)
    X_subset, y_subset = sampler.fit_resample(X, y)
    assert len(sampler.sample_indices_) == 10
    assert (np.diff(sampler.sample_indices_) > 0).all()
    assert (type(X_subset), type(y_subset)) == (type(X), type(y))
    return X_subset, y_subset, sampler.sample_indices_


def awkward_frame():
    return pd.DataFrame(
        {
            "text": ["a", "b", None] * 8,
            "category": pd.Categorical(["u", "v"] * 12, categories=["v", "none", "u"]),
            "flag": pd.array([True, None, False] * 8, dtype="boolean"),
            "when": pd.date_range("2024-03-30", periods=N, freq="3h", tz="CET"),
            "never": pd.Series([pd.NaT] * N, dtype="timedelta64[ns]"),
            "sparse": pd.arrays.SparseArray([0, 0, 3] * 8),
            "small": np.arange(N, dtype=np.int8),
        }
    )


@each_within
@pytest.mark.parametrize("index", [[f"row {N - i}" for i in range(N)], [7, 3] * 12])
@pytest.mark.parametrize("groups", [None, list(awkward_frame())])
def test_pandas_rows_equal_iloc(within, index, groups):
    X = awkward_frame().set_axis(index)
    y = pd.Series(CLASSES, index=index, name="label", dtype="category")
    X_subset, y_subset, rows = resample(X, y, groups=groups, within=within)
    pd.testing.assert_frame_equal(X_subset, X.iloc[rows])
    pd.testing.assert_series_equal(y_subset, y.iloc[rows])
    pd.testing.assert_frame_equal(X, awkward_frame().set_axis(index))


@each_within
def test_polars(within):
    X = pl.DataFrame({"site": ["a", "b", None] * 8, "row": range(N)})
    y = pl.Series("label", CLASSES)
    X_subset, y_subset, rows = resample(X, y, groups="site", within=within)
    assert X_subset.equals(X.filter(pl.col("row").is_in(rows.tolist())))
    assert y_subset.to_list() == CLASSES[rows].tolist()


def test_pyarrow():
    pa = pytest.importorskip("pyarrow")
    X = pa.table({"site": ["a", "b", None] * 8, "row": range(N)})
    X_subset, _, rows = resample(X, CLASSES, groups="site")
    assert X_subset["row"].to_pylist() == rows.tolist()


@each_within
@pytest.mark.parametrize("container", [list, tuple])
def test_texts(within, container):
    texts = container(f"letter number {i} of many" for i in range(N))
    X_subset, y_subset, rows = resample(texts, container(CLASSES), within=within)
    assert list(X_subset) == [texts[row] for row in rows]
    assert_array_equal(y_subset, CLASSES[rows])


@each_within
def test_images(within):
    X = np.random.default_rng(0).integers(256, size=(N, 4, 4, 3), dtype=np.uint8)
    X.setflags(write=False)
    X_subset, _, rows = resample(X, CLASSES, within=within)
    assert_array_equal(X_subset, X[rows], strict=True)


@pytest.mark.parametrize("within", ["random", "spread"])
@pytest.mark.parametrize("flavour", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_sparse_formats(layout, flavour, within):
    container = getattr(sparse, f"{layout}_{flavour}")
    dense = np.random.default_rng(0).integers(2, size=(N, 4)).astype(np.float32)
    X, Y = container(dense), container(dense[:, :2])
    X_subset, Y_subset, rows = resample(X, Y, groups=3, within=within)
    assert_array_equal(X_subset.toarray(), dense[rows], strict=True)
    assert_array_equal(Y_subset.toarray(), dense[rows, :2], strict=True)


def test_rows_of_any_kind_are_never_read():
    X = [object() for _ in range(N)]
    X_subset, _, rows = resample(X, CLASSES)
    assert X_subset == [X[row] for row in rows]


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (None, "got NoneType"),
        ("a text", "got str"),
        ({"a": [1]}, "got dict"),
        (iter([1]), "got list_iterator"),
        (pl.LazyFrame({"a": [1]}), r"got LazyFrame. Call its collect\(\)"),
    ],
    ids=["none", "text", "dict", "iterator", "lazy"],
)
def test_what_has_no_rows_is_refused(X, message):
    with pytest.raises(TypeError, match=f"X must be .*{message}"):
        LeximaxSampler().fit_resample(X)


def test_large_polars_integers_with_gaps_stay_apart():
    frame = pl.DataFrame({"id": [2**60, 2**60 + 1, None] * 10})
    assert len(LeximaxSampler("id", 6).fit(frame).group_names_) == 3


def test_a_function_of_one_argument_is_refused():
    with pytest.raises(TypeError, match="groups must take two arguments"):
        LeximaxSampler(lambda X: X).fit(np.ones((4, 1)))


def test_a_scaled_matrix_shares_nothing_with_its_source():
    unsorted = sparse.csr_array(([1.0, 2.0], [1, 0], [0, 2]), shape=(1, 2))
    scaled = scale_columns(unsorted, np.array([10.0, -1.0]))
    assert abs(scaled).toarray().tolist() == [[20, 1]]
    assert unsorted.toarray().tolist() == [[2, 1]]
