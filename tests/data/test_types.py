"""Every Arrow and pandas type comes back unchanged, and makes groups if it can."""

from collections import Counter
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_leximax import LeximaxSampler, LeximaxSelector


class Grade(pa.ExtensionType):
    """An extension type of the user's own, around any storage."""

    def __init__(self, storage):
        super().__init__(storage, "tests.grade")

    def __arrow_ext_serialize__(self):
        return b""

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, serialized):
        return cls(storage)


# Three distinct values of each type, as far apart or as close as it allows.
FAR = [-(10**6), 0, 3 * 10**6]  # days: before the year 1, and after 9999
VALUES = {
    pa.int8(): [-128, 0, 127],
    pa.int64(): [2**62, 2**62 + 1, -(2**63)],
    pa.uint64(): [2**64 - 1, 2**64 - 2, 0],
    pa.float16(): np.array([0.5, 1, 60000], np.float16),
    pa.float64(): [-np.inf, 0.1, 1e300],
    pa.decimal128(38, 2): [Decimal(10**30 + j) for j in range(3)],
    pa.decimal256(50, 2): [Decimal("0.01"), Decimal(10**40), Decimal(-1)],
    pa.string(): ["", "é", "a"],
    pa.large_string(): ["a", "b", "c"],
    pa.string_view(): ["a", "longer than twelve bytes", "c"],
    pa.binary(): [b"\xff", b"", b"a"],
    pa.binary(2): [b"ab", b"\0\0", b"cd"],
    pa.binary_view(): [b"\xff", b"", b"longer than twelve bytes"],
    pa.date32(): FAR,
    pa.date64(): [date(1, 1, 1), date(2024, 2, 29), date(9999, 12, 31)],
    pa.timestamp("s"): [day * 86400 for day in FAR],
    pa.timestamp("ms", "Asia/Tokyo"): [day * 86400_000 for day in FAR],
    pa.timestamp("ns", "UTC"): [1, 2, 3],
    pa.time32("s"): [0, 1, 86399],
    pa.time64("ns"): [1, 2, 3],
    pa.duration("s"): [-1, 0, 2**60],
    pa.duration("ns"): [1, 2, 3],
    pa.month_day_nano_interval(): [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
}
if hasattr(pa, "uuid"):
    VALUES[pa.uuid()] = [bytes([j] * 16) for j in range(3)]


def as_runs(array):
    ends = pa.array(np.arange(len(array)) + 1, pa.int32())
    return pa.RunEndEncodedArray.from_arrays(ends, array)


def as_union(array):
    return pa.UnionArray.from_sparse(pa.array([0] * len(array), pa.int8()), [array])


def as_list_view(array):
    n = len(array)
    return pa.ListViewArray.from_arrays(list(range(n)), [1] * n, array)


# Each layout holds one of the array's values in each row. The text is what is added to
# the column's name to reach it.
LAYOUTS = {
    "plain": (lambda array: array, ""),
    "dictionary": (lambda a: pa.DictionaryArray.from_arrays(range(len(a)), a), ""),
    "runs": (as_runs, ""),
    "extension": (lambda a: pa.ExtensionArray.from_storage(Grade(a.type), a), ""),
    "struct": (lambda array: pa.StructArray.from_arrays([array], ["f"]), ".f"),
    "list": (lambda a: pa.ListArray.from_arrays(range(len(a) + 1), a), ""),
    "fixed list": (lambda array: pa.FixedSizeListArray.from_arrays(array, 1), ""),
    "list view": (as_list_view, ""),
    "union": (as_union, ""),
}


def arrow_column(kind, layout, codes):
    """Return the values at these codes in two chunks. The code 3 is a null."""
    values = [*VALUES[kind], None]
    array = pa.array([values[code] for code in [0, *codes]], kind)
    array = LAYOUTS[layout][0](array)[1:]  # with an offset
    return pa.chunked_array([array[:2], array[2:]])


def check(X, name, codes):
    """Draw by the column, and return the subset and its rows."""
    sampler = LeximaxSampler(name, k=len(set(codes)), epsilon=0, random_state=0)
    subset, _ = sampler.fit_resample(X)
    rows = sampler.sample_indices_
    assert sorted(codes[row] for row in rows) == sorted(set(codes))
    assert len(sampler.group_names_) == len(set(codes))
    assert not any(name.endswith("(2)") for name in sampler.group_names_)
    return subset, rows


def check_arrow(kind, layout, codes, in_pandas):
    column, name = arrow_column(kind, layout, codes), "c" + LAYOUTS[layout][1]
    name = "code" if layout == "union" else name  # a union is only carried along
    X = pa.table({"c": column, "code": codes}, metadata={"a": "b"})
    if in_pandas:
        X = pd.DataFrame({"c": pd.arrays.ArrowExtensionArray(column), "code": codes})
    subset, rows = check(X, name, codes)
    if in_pandas:
        assert subset.index.tolist() == rows.tolist()
        taken = pa.array(subset["c"].array)
    else:
        assert subset.schema.equals(X.schema, check_metadata=True)
        taken = subset["c"]
    assert taken.type == column.type
    taken = pa.chunked_array(getattr(taken, "chunks", [taken]))
    for j, row in enumerate(rows):
        if layout == "dictionary":  # whose codes may differ
            assert taken[j].value.equals(column[row].value)
        else:
            assert taken.slice(j, 1).equals(column.slice(row, 1))


@pytest.mark.parametrize("kind", VALUES, ids=str)
def test_each_arrow_type_in_each_layout(kind):
    for j, layout in enumerate(LAYOUTS):
        check_arrow(kind, layout, [2, 0, 3, 1, 0, 2], in_pandas=j % 2)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(VALUES)),
    st.sampled_from(list(LAYOUTS)),
    st.lists(st.integers(0, 3), min_size=1, max_size=9),
    st.booleans(),
)
def test_any_arrow_column(kind, layout, codes, in_pandas):
    check_arrow(kind, layout, codes, in_pandas)


@pytest.mark.parametrize("outer", ["struct", "list", "fixed list"])
@pytest.mark.parametrize("inner", ["extension", "runs", "struct", "dictionary"])
def test_views_are_carried_along_at_any_depth(outer, inner):
    texts = pa.array([f"text number {j} of six" for j in range(6)], pa.string_view())
    X = pa.table({"c": LAYOUTS[outer][0](LAYOUTS[inner][0](texts)), "g": [0, 1] * 3})
    subset, rows = check(X, "g", [0, 1] * 3)
    assert subset.schema == X.schema
    assert subset.to_pylist() == [X.to_pylist()[row] for row in rows]


def test_an_arrow_table_made_from_polars():
    frame = pl.DataFrame({"g": ["a", "a", "b", None] * 5, "row": range(20)})
    frame = frame.with_columns(
        c=pl.col("g").cast(pl.Categorical), s=pl.struct("g", t=pl.concat_list("g"))
    )
    for X in pa.table(frame), pa.table(frame).to_batches()[0]:
        subset, rows = check(X, "g", [0, 0, 1, 2] * 5)
        assert subset.schema == X.schema
        assert subset.to_pylist() == frame[rows].to_dicts()


@pytest.mark.skipif(pd.__version__ < "3", reason="even hasattr fails on such a series")
def test_a_pandas_index_of_views_and_columns_of_one_name():
    views = pd.array(list("abc"), pd.ArrowDtype(pa.string_view()))
    X = pd.DataFrame({"a": views, "b": [0, 0, 1]}).set_axis(["a", "a"], axis=1)
    X = X.set_axis(pd.Index(views, name="id"))
    subset, y = LeximaxSampler(k=2).fit_resample(X, X.iloc[:, 1], exclude=[0])
    assert subset.dtypes.equals(X.dtypes)
    assert [list(column) for _, column in subset.items()] == [["b", "c"], [0, 1]]
    assert (y.name, y.tolist()) == ("a", [0, 1])
    for index in subset.index, y.index:
        assert (index.name, index.dtype, list(index)) == ("id", views.dtype, ["b", "c"])


CODES = [2, 0, -1, 1, 0, 2]
PANDAS = [
    pd.array([2**62, 2**62 + 1, 0], "Int64"),
    pd.array([0.5, 1, 2], "Float32"),
    pd.array(["a", "b", "c"], "string[python]"),
    pd.array(["a", "b", "c"], "string[pyarrow]"),
    pd.array(np.array(["0001", "2024", "9999"], "datetime64[s]")),
    pd.array([1j, 2j, 1], "complex128"),
    pd.array([b"a", (1, 2), Decimal(3)], object),
    pd.arrays.SparseArray([0.0, 1, 2], fill_value=0),
    pd.arrays.SparseArray(["a", "b", "c"]),
    pd.arrays.IntervalArray.from_breaks([0.0, 1, 2, 3]),
    pd.period_range("2024", periods=3, freq="Q").array,
    pd.date_range("2024", periods=3, freq="ns", tz="CET").array,
    pd.to_timedelta([1, 2, 3]).array,
    pd.cut([1, 2, 3], 3),
]


@pytest.mark.parametrize("values", PANDAS, ids=lambda values: str(values.dtype))
def test_each_pandas_type(values):
    X = pd.DataFrame({"c": values.take(CODES, allow_fill=True)}, index=[7] * 6)
    subset, rows = check(X, "c", CODES)
    pd.testing.assert_frame_equal(subset, X.iloc[rows])
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        check(pa.Table.from_pandas(X), "c", CODES)


POLARS = [
    pl.Series([2**100, 2**100 + 1, 0], dtype=pl.Int128),
    pl.Series([Decimal("0.1"), Decimal("0.2"), Decimal(3)]),
    pl.Series([b"a", b"\xff", b""]),
    pl.Series(FAR, dtype=pl.Int32).cast(pl.Date),
    pl.Series([day * 86400_000 for day in FAR]).cast(pl.Datetime("ms", "UTC")),
    pl.Series([datetime(2024, 1, d) for d in (1, 2, 3)]).dt.replace_time_zone("CET"),
    pl.Series([1000, 2000, 3000]).cast(pl.Time),
    pl.Series([1, 2, 3]).cast(pl.Duration("ns")),
    pl.Series([["a"], ["b"], ["c"]], dtype=pl.Array(pl.String, 1)),
    pl.Series([["a"], ["b"], ["c"]], dtype=pl.List(pl.Categorical)),
]


@pytest.mark.parametrize("values", POLARS, ids=lambda values: str(values.dtype))
def test_each_polars_type(values):
    X = pl.DataFrame({"c": values.extend_constant(None, 1)[CODES]})
    subset, rows = check(X, "c", CODES)
    assert subset.equals(X[rows])


@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("s", "UTC")], ids=str)
def test_far_dates_are_binned_in_order(kind):
    storage = pa.int32() if kind == pa.date32() else pa.int64()
    step = 100_000 if kind == pa.date32() else 100_000 * 86400
    X = pa.table({"c": pa.array(np.arange(50) * step, storage).cast(kind)})
    rows = LeximaxSampler("c", k=10, epsilon=0).fit(X).sample_indices_
    assert Counter(rows // 10) == dict.fromkeys(range(5), 2)


@pytest.mark.parametrize("layout", ["plain", "dictionary", "runs", "extension"])
def test_numbers_in_any_layout_are_values(layout):
    kinds = pa.float16(), pa.decimal128(9, 2), pa.uint8()
    array = pa.array([1.0, 3.0, 2.0], pa.float32())
    X = pa.table({str(kind): LAYOUTS[layout][0](array.cast(kind)) for kind in kinds})
    np.testing.assert_allclose(LeximaxSelector(k=1).fit(X).marginals_, [0, 1, 0])


@pytest.mark.parametrize(
    "column",
    [
        pa.array([{"a": 1}] * 2),
        pa.array([[[1]], [[2]]]),
        as_union(pa.array([1, 2])),
        pa.array([[("k", 1)]] * 2, pa.map_(pa.string(), pa.int8())),
        pa.array([[{"a": 10**7}]] * 2, pa.list_(pa.struct([("a", pa.date32())]))),
    ],
    ids=lambda column: str(column.type),
)
def test_what_holds_neither_labels_nor_tags_is_refused_by_name(column):
    with pytest.raises(TypeError, match="'c' must hold one label"):
        LeximaxSampler("c").fit(pa.table({"c": column}))
