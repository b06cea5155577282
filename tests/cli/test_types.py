"""For every type and every pair of formats, what comes out is what went in.

Outputs are read back by the standard library, pandas or Arrow, never by the command.
"""

import csv
import datetime as dt
import json
import struct
from decimal import Decimal
from itertools import product
from pathlib import Path
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

FORMATS = ["parquet", "jsonl", "csv", "tsv"]
N_ROWS = 6
seeded = settings(
    max_examples=8,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)

TEXT = st.text(st.sampled_from('ab ,;\t"\\\r\n#Né\u2028\U0001f600'), max_size=5)
TEXT |= st.sampled_from(["007", "1.50", "NA", r"\N", "NaN", "[1]", "Total", "true"])
SMALL = st.integers(-9, 9)


def integers(kind):
    limits = np.iinfo(kind)
    return pa.from_numpy_dtype(kind), st.integers(limits.min, limits.max), int


def ticks(kind, low, high):
    """A time, as its number of units. NumPy reads the text back."""

    def read(text):
        text = text.replace(" ", "T")
        if pa.types.is_time(kind):
            text = f"1970-01-01T{text}"
        offset = np.timedelta64(0, "s")
        if getattr(kind, "tz", None):
            text = text.replace("Z", "+0000")
            zone = dt.datetime.strptime(text[-5:], "%z").utcoffset()
            text, offset = text[:-5], np.timedelta64(int(zone.total_seconds()), "s")
        return int((np.datetime64(text, kind.unit) - offset).astype(int))

    return kind, st.integers(low, high), read


def decimals(kind):
    digits = st.integers(1 - 10**kind.precision, 10**kind.precision - 1)
    return kind, digits.map(lambda n: Decimal(f"{n}e-{kind.scale}")), Decimal


def floats(width):
    kind = np.dtype(f"float{width}").type
    values = st.floats(width=width, allow_nan=False).map(kind)
    return pa.from_numpy_dtype(kind), values, kind


def nested(cell):
    return json.loads(cell) if isinstance(cell, str) else cell


def is_true(cell):
    return {"true": True, "false": False}[str(cell).lower()]


def lists(kind, items):
    return kind, st.lists(st.none() | items, max_size=3), nested


# Each column's type, its values, and how to read one back from text or from JSON.
TYPES = {
    **{
        f"{u}int{n}": integers(f"{u}int{n}") for u in ("", "u") for n in (8, 16, 32, 64)
    },
    **{f"float{width}": floats(width) for width in (16, 32, 64)},
    "null": (pa.null(), st.none(), None),
    "bool": (pa.bool_(), st.booleans(), is_true),
    "decimal": decimals(pa.decimal128(30, 12)),
    "decimal256": decimals(pa.decimal256(60, 2)),
    "date": (pa.date32(), st.dates(), dt.date.fromisoformat),
    "date64": (pa.date64(), st.dates(), dt.date.fromisoformat),
    "time32": ticks(pa.time32("ms"), 0, 86_399_999),
    "time64": ticks(pa.time64("ns"), 0, 86_399 * 10**9),
    "seconds": ticks(pa.timestamp("s"), -(10**10), 253_402_214_400),
    "nanoseconds": ticks(pa.timestamp("ns"), -(2**62), 2**62),
    "zoned": ticks(pa.timestamp("us", "Europe/Amsterdam"), -4 * 10**15, 4 * 10**15),
    "duration": (
        pa.duration("ns"),
        st.integers(-(2**62), 2**62),
        lambda text: pd.Timedelta(text).value,
    ),
    **{
        str(k): (k, TEXT, str)
        for k in (pa.string(), pa.large_string(), pa.string_view())
    },
    **{
        str(kind): (kind, TEXT.map(str.encode), str.encode)
        for kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    },
    "fixed_binary": (pa.binary(2), st.sampled_from([b"ab", b"a,"]), str.encode),
    "dictionary": (pa.dictionary(pa.int8(), pa.string(), True), TEXT, str),
    "list": lists(pa.list_(pa.string()), TEXT),
    "large_list": lists(pa.large_list(pa.float64()), st.floats(allow_nan=False)),
    "list_view": lists(pa.list_view(pa.int8()), SMALL),
    "list_of_views": lists(pa.list_(pa.string_view()), TEXT),
    "list_of_lists": lists(pa.list_(pa.list_(pa.int8())), st.lists(SMALL, max_size=2)),
    "vector": (pa.list_(pa.int8(), 2), st.lists(SMALL, min_size=2, max_size=2), nested),
    "struct": (
        pa.struct({"a": pa.int8(), "b": pa.string_view()}),
        st.fixed_dictionaries({"a": SMALL, "b": st.none() | TEXT}),
        nested,
    ),
    "map": (
        pa.map_(pa.int8(), pa.string()),
        st.lists(st.tuples(SMALL, TEXT), max_size=2),
        lambda cell: list(map(tuple, nested(cell))),
    ),
}
if hasattr(pa, "json_"):
    TYPES["uuid"] = (
        pa.uuid(),
        st.uuids().map(lambda u: u.bytes),
        lambda t: UUID(t).bytes,
    )
    TYPES["json"] = pa.json_(), TEXT.map(json.dumps), str
    TYPES["bool8"] = pa.bool8(), st.integers(0, 1), is_true


def can_store(kind):
    """Older versions of Arrow cannot write view types to Parquet."""
    try:
        parquet.ParquetWriter(pa.BufferOutputStream(), pa.schema({"a": kind})).close()
    except pa.ArrowNotImplementedError:
        return False
    return True


TYPES = {name: entry for name, entry in TYPES.items() if can_store(entry[0])}


def cells(values, nullable=True):
    values = st.none() | values if nullable else values
    return st.lists(values, min_size=N_ROWS, max_size=N_ROWS)


def read_back(path):
    """Return the rows of any file as dicts. An empty CSV cell is an empty string."""
    if path.endswith("parquet"):
        return parquet.read_table(path).to_pylist()
    with open(path, encoding="utf-8", newline="") as file:
        if path.endswith("jsonl"):
            return [json.loads(line, parse_constant=pytest.fail) for line in file]
        return list(csv.DictReader(file, delimiter="\t" if "tsv" in path else ","))


def convert(leximax, source, output, k="100%"):
    return leximax(f"select {source} -o {output} -k {k} --groups g").err


def assert_finds_own_rows(leximax, source, earlier):
    """Half of the rows are written, so the next batch must be the other half."""
    convert(leximax, source, earlier, 3)
    leximax(f"select {source} -o rest.parquet -k 3 --groups g --already {earlier}")
    ids = [int(row["id"]) for row in read_back(earlier)]
    ids += parquet.read_table("rest.parquet", columns=["id"])["id"].to_pylist()
    assert sorted(ids) == list(range(N_ROWS))


@seeded
@given(st.fixed_dictionaries({k: cells(v[1], k != "vector") for k, v in TYPES.items()}))
def test_arrow_types_reach_every_format(leximax, drawn):
    columns = {name: pa.array(drawn[name], TYPES[name][0]) for name in TYPES}
    table = pa.table({"id": range(N_ROWS), "g": ["a"] * N_ROWS} | columns)
    table = table.replace_schema_metadata({"owner": "me"})
    parquet.write_table(table, "in.parquet")

    convert(leximax, "in.parquet", "out.parquet")
    source, copy = map(parquet.read_table, ["in.parquet", "out.parquet"])
    assert copy.schema.equals(source.schema, check_metadata=True)
    assert copy.drop("dictionary").equals(source.drop("dictionary"))
    assert copy["dictionary"].to_pylist() == drawn["dictionary"]

    for format in FORMATS[1:]:
        convert(leximax, "in.parquet", f"out.{format}")
        rows, missing = read_back(f"out.{format}"), None if format == "jsonl" else ""
        for name, (_, _, read) in TYPES.items():
            for row, value in zip(rows, drawn[name], strict=True):
                is_right = (
                    row[name] == missing if value is None else read(row[name]) == value
                )
                assert is_right, (format, name, row[name], value)
        assert_finds_own_rows(leximax, "in.parquet", f"first.{format}")


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(-1e300, 1e300)
    | TEXT.map("x{}".format),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("xy"), inner)
    ),
    max_leaves=3,
)


def is_same(written, value):
    """Compare with a JSON value, which may have become its own text."""
    if isinstance(written, str) and not isinstance(value, str):
        written = json.loads(written or "null")
    if isinstance(value, dict):
        keys = value.keys() | written.keys()
        return all(is_same(written.get(key), value.get(key)) for key in keys)
    if isinstance(value, list):
        return len(written) == len(value) and all(map(is_same, written, value))
    return written == value and isinstance(written, bool) == isinstance(value, bool)


@seeded
@given(st.lists(cells(JSON), min_size=8, max_size=8))
def test_json_values_reach_every_format(leximax, columns):
    rows = [
        {"id": at, "g": "a"} | {f"c{j}": v for j, v in enumerate(row) if v is not None}
        for at, row in enumerate(zip(*columns, strict=True))
    ]
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    for format in FORMATS:
        convert(leximax, "in.jsonl", f"out.{format}")
        assert is_same(read_back(f"out.{format}"), rows)
        assert_finds_own_rows(leximax, "in.jsonl", f"first.{format}")


@seeded
@given(cells(TEXT, False), cells(st.floats(allow_nan=False), False), st.booleans())
def test_csv_cells_reach_every_format(leximax, texts, numbers, has_tabs):
    source = "in.tsv" if has_tabs else "in.csv"
    with open(source, "w", encoding="utf-8", newline="") as file:
        rows = [[i, "a", f"x{texts[i]}", numbers[i]] for i in range(N_ROWS)]
        writer = csv.writer(file, delimiter="\t" if has_tabs else ",", quoting=2)
        writer.writerows([["id", "g", "text", "number"], *rows])
    for format in FORMATS:
        convert(leximax, source, f"out.{format}")
        found = [
            (row["text"], float(row["number"])) for row in read_back(f"out.{format}")
        ]
        assert found == [(row[2], row[3]) for row in rows]
        assert_finds_own_rows(leximax, source, f"first.{format}")


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1", "", "NA", "-2"], [1, None, None, -2]),
        (["1e-05", "12345678901.5", "inf"], [1e-5, 12345678901.5, float("inf")]),
        (["1.000000000000000056e-01", "0.30000000000000004"], [0.1, 0.1 + 0.2]),
        (["18446744073709551615", "1"], [2**64 - 1, 1]),
        (["a", "", '""', r"\N", "NA"], ["a", None, "", None, "NA"]),
        *[([one, "1.5"], [one, "1.5"]) for one in ("007", "+33", "1e999", "9" * 17)],
        (["0.12345678901234567891", "1"], ["0.12345678901234567891", "1"]),
        (["True", "", "False"], [True, None, False]),
        (["TRUE", "FALSE", "NA"], [True, False, None]),
        (["0.0", "-0.0"], [0.0, -0.0]),
        (["[1]", "[]"], [[1], []]),
        *[([one, "[1]"], [one, "[1]"]) for one in ("[1.10]", "[sic]", "[true]", "{}")],
    ],
)
def test_csv_cells_get_a_type_only_if_it_holds_them(leximax, texts, values):
    Path("in.csv").write_text("g,x\n" + "".join(f"a,{text}\n" for text in texts))
    convert(leximax, "in.csv", "out.parquet")
    assert repr([row["x"] for row in read_back("out.parquet")]) == repr(values)


def test_labels_and_doubtful_numbers_stay_text(leximax):
    Path("in.csv").write_text("g;n\n3.10;1.234\n3.1;12\n")
    leximax("select in.csv -o out.jsonl -k 2 --groups g --labels g")
    assert read_back("out.jsonl") == [
        {"g": "3.10", "n": "1.234"},
        {"g": "3.1", "n": "12"},
    ]


def test_pandas_types_survive(leximax):
    frame = pd.DataFrame(
        {
            "g": pd.Categorical(list("aab"), list("bac"), ordered=True),
            "count": pd.array([1, None, 2**60 + 1], "Int64"),
            "flag": pd.array([True, None, False], "boolean"),
            "text": pd.array(["a", None, ""], "string"),
            "month": pd.period_range("2020-01", periods=3, freq="M"),
            "band": pd.interval_range(0, 3),
            "wait": pd.to_timedelta([1, None, 3], "h"),
        }
    )
    frame.to_parquet("in.parquet")
    convert(leximax, "in.parquet", "out.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), frame)
    leximax(f"select in.parquet -o out.jsonl -k 3 --groups {' '.join(frame)}")
    assert list(read_back("out.jsonl")[2].values()) == [
        *["b", 2**60 + 1, False, "", "2020-03"],
        *[{"left": 2, "right": 3}, "0 days 03:00:00"],
    ]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1001, 1007, name="patient"),
        pd.RangeIndex(6, name="twin"),
        pd.RangeIndex(50, 20, -5),
        pd.Index(list("uvwxyz")),
        pd.MultiIndex.from_tuples(product("xy", [1, 2, 3]), names=["a", "b"]),
    ],
)
def test_parquet_keeps_a_pandas_index(leximax, index):
    frame = pd.DataFrame({"g": list("aaaaab"), "twin": range(6)}, index)
    frame.to_parquet("in.parquet", row_group_size=4)
    convert(leximax, "in.parquet", "out.parquet", 2)
    subset = pd.read_parquet("out.parquet")
    pd.testing.assert_frame_equal(subset, frame.iloc[subset["twin"]])


@pytest.mark.parametrize(
    ("unit", "times"), [("us", [0, 253_402_214_400 * 10**6]), ("ns", [1, 10**18 + 1])]
)
def test_the_timestamps_of_spark_and_hive_survive(leximax, unit, times):
    column = pa.array(times, pa.timestamp(unit))
    table = pa.table({"g": ["a", "b"], "at": column, "ats": [[one] for one in column]})
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    parquet.write_table(table, "in.parquet", **options)
    convert(leximax, "in.parquet", "out.parquet")
    copy = parquet.read_table("out.parquet", coerce_int96_timestamp_unit=unit)
    assert copy.equals(table)
    convert(leximax, "in.parquet", "out.csv")
    assert np.datetime64(read_back("out.csv")[1]["at"]).astype(int) == times[1]


def test_geometries_keep_their_type_and_metadata(leximax):
    from sklearn_leximax._cli.formats.parquet import _Geometry

    kind = _Geometry(pa.binary(), b'{"crs": "EPSG:3857"}')
    point = pa.array([struct.pack("<BIdd", 1, 1, 0.1, 2)])
    table = pa.table({"g": ["a"], "at": kind.wrap_array(point)})
    with parquet.ParquetWriter("in.parquet", table.schema) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"geo": "{}"})
    convert(leximax, "in.parquet", "out.parquet")
    source, copy = map(parquet.read_metadata, ["in.parquet", "out.parquet"])
    assert str(copy.schema[1].logical_type) == str(source.schema[1].logical_type)
    assert copy.metadata[b"geo"] == b"{}"


@pytest.mark.parametrize("format", ["csv", "jsonl"])
@pytest.mark.parametrize(
    "column", [pa.array([[b"\xff"]]), pa.array([2**62], pa.timestamp("us"))]
)
def test_what_text_cannot_hold_is_named(refused, leximax, column, format):
    parquet.write_table(pa.table({"g": ["a"], "odd": column}), "in.parquet")
    error = refused(f"select in.parquet -o out.{format} -k 1 --groups g")
    assert "the column 'odd' cannot be written as text" in error


def test_already_tells_rows_apart_by_their_bytes(leximax):
    images = [bytes([255, i]) for i in range(6)]
    never = pa.array([2**63 - 1] * 6, pa.timestamp("us", "UTC"))
    table = pa.table({"g": ["a"] * 6, "image": images, "until": never})
    parquet.write_table(table, "in.parquet")
    convert(leximax, "in.parquet", "a.parquet", 3)
    leximax("select in.parquet -o b.parquet -k 3 --groups g --already a.parquet")
    both = parquet.read_table(["a.parquet", "b.parquet"])
    assert sorted(both["image"].to_pylist()) == images


@pytest.mark.skipif("list_of_views" not in TYPES, reason="this Arrow cannot store them")
def test_tags_may_be_views(leximax):
    tags = pa.array([["a"], ["a", "b"], None], TYPES["list_of_views"][0])
    parquet.write_table(pa.table({"tags": tags}), "in.parquet")
    leximax("select in.parquet -o out.jsonl -k 1 --target tags")
    assert read_back("out.jsonl") == [{"tags": ["a", "b"]}]


def test_values_that_only_json_tells_apart_are_named(refused):
    Path("in.jsonl").write_text('{"g": "a", "n": 1}\n{"g": "a", "n": "1"}\n')
    error = refused("select in.jsonl -o out.parquet -k 2 --groups g")
    assert "'n' holds 1 both with and without quotes" in error


@pytest.mark.parametrize("cells", [("3.10", "3.1"), ("True", "true"), ("1e3", "1000")])
def test_different_cells_never_become_one_value(leximax, cells):
    Path("in.csv").write_text("g,x\na,{1}\na,{0}\na,{1}\n".format(*cells))
    note = "'x' stays text, since {1} and {0} would become one value".format(*cells)
    assert note in convert(leximax, "in.csv", "out.jsonl")
    assert [row["x"] for row in read_back("out.jsonl")][1:] == list(cells)


@pytest.mark.parametrize("format", ["jsonl", "parquet"])
def test_lists_records_and_booleans_come_back_from_csv(leximax, format):
    rows = [
        {"g": "a", "ok": True, "tags": ["x y", "é"], "meta": {"src": "web", "n": 1}},
        {"g": "a", "ok": False, "tags": [], "meta": {"src": "book", "n": None}},
        {"g": "a", "ok": None, "tags": None, "meta": None},
    ]
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    convert(leximax, "in.jsonl", "mid.csv")
    err = leximax(f"select mid.csv -o out.{format} -k 3 --groups meta.src tags").err
    assert "meta.src=book" in err
    assert repr(read_back(f"out.{format}")) == repr(rows)
    leximax(f"select mid.csv -o a.{format} -k 1 --groups meta.src")
    leximax(f"select mid.csv -o b.{format} -k 2 --groups meta.src --already a.{format}")
    both = read_back(f"a.{format}") + read_back(f"b.{format}")
    assert sorted(str(row["ok"]) for row in both) == ["False", "None", "True"]


def test_integers_too_wide_for_arrow_are_named(refused):
    pl = pytest.importorskip("polars", minversion="1.35")  # to write Int128
    wide = pl.Series([1], dtype=pl.Int128)
    pl.DataFrame({"g": ["a"], "big": wide}).write_parquet("in.parquet")
    assert "Cast 'big' to" in refused("select in.parquet -o out.csv -k 1 --groups g")
