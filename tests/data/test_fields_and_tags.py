"""Nested fields and columns of tags mean the same in every container."""

import json
import pickle
from collections import Counter

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.preprocessing import MultiLabelBinarizer

from sklearn_leximax import LeximaxSampler, QuotaSampler
from sklearn_leximax._steps.groups import read_multilabel

TAGS = [["b", "a"], ["a", "b", "a"], ["c"], [], None, [None, "a"]]
RECORDS = [
    {
        "row": row,
        "meta": None
        if row % 12 == 11
        else {"source": "xxy"[row % 3], "doc": {"id": row // 2}, "tags": TAGS[row % 6]},
        "tags": TAGS[row % 6],
        "notes": [{"by": by} for by in "pq"[: row % 3]],
    }
    for row in range(48)
]


def on_dask(frame, npartitions=5):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(frame, npartitions=npartitions)


def as_dataset(records):
    stored = pytest.importorskip("datasets").Dataset.from_list(records[::-1])
    return stored.select(np.arange(len(records))[::-1])


def arrow_backed(records):
    return pa.Table.from_pylist(records).to_pandas(types_mapper=pd.ArrowDtype)


IN_MEMORY = {
    "list": list,
    "pandas": pd.DataFrame,
    "pandas from Arrow": lambda records: pa.Table.from_pylist(records).to_pandas(),
    "pandas on Arrow": arrow_backed,
    "polars": pl.DataFrame,
    "Arrow": pa.Table.from_pylist,
    "Arrow from polars": lambda records: pa.table(pl.DataFrame(records)),
    "Dataset": as_dataset,
}
CONTAINERS = IN_MEMORY | {
    "Dask": lambda records: on_dask(pd.DataFrame(records)),
    "Dask on Arrow": lambda records: on_dask(arrow_backed(records)),
}


@pytest.fixture(autouse=True)
def _plain_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


def sizes(groups, X, y=None, cross="target", **arguments):
    """Return each group's number of rows, from a draw of the whole pool."""
    sampler = LeximaxSampler(groups, k=1.0, cross=cross).fit(X, y, **arguments)
    report = sampler.report()
    return dict(zip(report["group"], report["rows"], strict=True))


@pytest.mark.parametrize("container", CONTAINERS)
def test_fields_and_tags_counted_on_paper(container):
    X = CONTAINERS[container](RECORDS)
    assert sizes(["meta.source", "tags", "meta.tags", "notes.by"], X) == {
        **{"meta.source=x": 32, "meta.source=y": 12, "meta.source is missing": 4},
        **{"tags=a": 24, "tags=b": 16, "tags=c": 8, "tags is empty": 16},
        **{"meta.tags=a": 20, "meta.tags=b": 16, "meta.tags=c": 8},
        **{"meta.tags is empty": 20},
        **{"notes.by=p": 32, "notes.by=q": 16, "notes.by is empty": 16},
    }


@pytest.mark.parametrize("container", CONTAINERS)
def test_shares_name_a_field(container):
    shares = {"meta.source": {"x": 1, "y": 3, None: 0}}
    sampler = QuotaSampler(k=8, shares=shares).fit(CONTAINERS[container](RECORDS))
    drawn = [RECORDS[row] for row in np.asarray(sampler.sample_indices_)]
    assert Counter(record["meta"]["source"] for record in drawn) == {"x": 2, "y": 6}


@pytest.mark.parametrize("container", IN_MEMORY)
def test_rules_name_a_field(container):
    records = [record for record in RECORDS if record["row"] % 12 < 10]
    X = IN_MEMORY[container](records)

    def documents(**rule):
        rows = LeximaxSampler("tags", 12, **rule).fit(X).sample_indices_
        return set(Counter(records[row]["meta"]["doc"]["id"] for row in rows).values())

    assert documents(together="meta.doc.id") == {2}
    assert documents(max_per={"meta.doc.id": 1}) == {1}
    with pytest.raises(TypeError, match="together names 'tags', which holds lists"):
        documents(together="tags")
    with pytest.raises(ValueError, match=r"names 'meta\.id', which is not a column"):
        documents(together="meta.id")


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_misspelt_field_is_refused_with_those_that_exist(container):
    with pytest.raises(ValueError, match=r"'meta\.sorce', but no row.*'(source|meta)'"):
        sizes("meta.sorce", CONTAINERS[container](RECORDS))


@pytest.mark.parametrize("container", [list, pd.DataFrame, pa.Table.from_pylist])
def test_a_real_column_wins_at_every_depth(container):
    X = container([{"a": {"b": 1, "c.d": 3, "c": {"d": 4}}, "a.b": 2}])
    assert list(sizes(["a.b", "a.c.d"], X)) == ["a.b=2", "a.c.d=3"]


@pytest.mark.parametrize("container", [list, pd.DataFrame, CONTAINERS["Dask"]])
def test_a_field_may_first_appear_late(container):
    X = container([{"m": {}}] * 200 + [{"m": {"late": ["t"]}}])
    assert sizes("m.late", X) == {"m.late=t": 1, "m.late is empty": 200}


def test_maps_and_json_values_have_fields():
    records = [{"k": "u"}, {"k": "u"}, {"other": "v"}]
    maps = pa.array(records, pa.map_(pa.string(), pa.string()))
    tables = [pa.table({"m": maps}), pa.table({"m": maps}).to_pandas()]
    if hasattr(pa, "json_"):
        tables += [pa.table({"m": pa.array(map(json.dumps, records), pa.json_())})]
    for X in tables:
        assert sizes("m.k", X) == {"m.k=u": 2, "m.k is missing": 1}


@pytest.mark.skipif(not hasattr(pa, "json_"), reason="pyarrow has no JSON type")
def test_json_values_are_read_as_what_they_spell():
    def as_json(*texts):
        return pa.array(texts, pa.json_())

    X = pa.table({"t": as_json('["b", "a"]', '"a"', "null", None, "not JSON")})
    assert sizes("t", X) == {"t=a": 2, "t=b": 1, "t=not JSON": 1, "t is empty": 2}
    records = as_json('{"by": "p"}', '{"by": "q", "more": 1}', '{"by": "p"}')
    X = pa.table({"notes": pa.ListArray.from_arrays([0, 2, 3], records)})
    assert sizes("notes.by", X) == {"notes.by=p": 2, "notes.by=q": 1}
    with pytest.raises(TypeError, match="name one of their fields"):
        sizes("m", pa.table({"m": records}))


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_tags_of_a_list_of_records_are_joined(container):
    notes = [[{"tags": ["a", "b"]}, {"tags": ["a"]}], [{"tags": []}], [{"tags": ["b"]}]]
    X = CONTAINERS[container]([{"n": own} for own in [*notes, [], None]])
    assert sizes("n.tags", X) == {"n.tags=a": 1, "n.tags=b": 2, "n.tags is empty": 3}
    with pytest.raises(ValueError, match=r"Its fields include \['(tags|n)'\]"):
        sizes("n.tag", X)


def test_a_list_of_records_is_read_for_the_named_field_alone():
    kind = pa.list_(pa.struct([("by", pa.string()), ("on", pa.date32())]))
    notes = [[{"by": "p", "on": 10**7}], []]  # a day that Python cannot hold
    X = pa.table({"n": pa.array(notes, kind)})
    assert sizes("n.by", X) == {"n.by=p": 1, "n.by is empty": 1}
    assert sizes("n.by", X.slice(1)) == {"n.by is empty": 1}


def test_a_list_of_triples_is_not_a_map():
    X = pd.DataFrame({"m": [[(1, 2, 3)], {"k": "u"}]})
    assert sizes("m.k", X) == {"m.k=u": 1, "m.k is missing": 1}


@pytest.mark.parametrize("cross", ["target", "none", "all"])
@pytest.mark.parametrize("seed", range(2))
def test_crossed_tags_agree_with_a_plain_count(cross, seed):
    rng = np.random.default_rng(seed)
    tags = [rng.integers(4, size=rng.integers(4)).tolist() or None for _ in range(24)]
    X = pd.DataFrame({"t": tags, "y": rng.integers(2, size=24)})
    expected = Counter()
    for own, label in zip(tags, X["y"], strict=True):
        names = {f"t={tag}" for tag in own or ()} or {"t is empty"}
        crossed = [f"{name} & y={label}" for name in names]
        expected.update([*names, f"y={label}"] if cross == "none" else crossed)
    assert sizes("t", X, X["y"], cross) == expected
    lazy = on_dask(X, npartitions=12)  # so that some chunks hold no list
    assert sizes("t", lazy, lazy["y"], cross) == expected


def test_quotas_mirror_tags():
    subset, _ = QuotaSampler("tags", k=12).fit_resample(RECORDS)
    counts = Counter(tag for row in subset for tag in {*(row["tags"] or ())} - {None})
    assert counts == {"a": 6, "b": 4, "c": 2}


@pytest.mark.parametrize(
    "column",
    [list, pd.Series, pl.Series, pa.array, lambda tags: [set(t or ()) for t in tags]],
)
def test_a_target_of_tags_is_multilabel(column):
    y = column(TAGS)
    assert sizes(None, TAGS, y) == {"y=a": 3, "y=b": 2, "y=c": 1, "y is empty": 2}
    binarizer = MultiLabelBinarizer()
    expected = binarizer.fit_transform({*(tags or ())} - {None} for tags in TAGS)
    indicator, names, labels = read_multilabel(y)
    assert indicator.toarray().tolist() == expected.tolist()
    assert (names, labels) == (["y=a", "y=b", "y=c"], binarizer.classes_.tolist())
    with pytest.raises(ValueError, match="parity=True needs one column of classes"):
        LeximaxSampler(parity=True).fit(TAGS, y)


@pytest.mark.parametrize(
    "target", [list, sparse.csr_array, pd.Series, pl.Series, pa.array]
)
def test_equally_long_lists_of_flags_are_a_matrix(target):
    flags = [[1, 0, 0], [1, 0, 1], [0, 0, 0]]
    assert sizes(None, flags, target(flags)) == {"y0": 2, "y2": 1}
    assert read_multilabel(target(flags)).indicator.toarray().tolist() == flags


def test_a_column_of_flags_on_dask():
    X = on_dask(pd.DataFrame({"y": [[1, 0], [1, 1], [1, 0]]}), npartitions=3)
    assert sizes(None, X, X["y"]) == {"y0": 3, "y1": 1}


@pytest.mark.parametrize("y", [[0, 1], ["a", "b"], [[1, 2], [3, 4]], [(1,), (2, 3)]])
def test_what_is_not_multilabel(y):
    assert read_multilabel(y) is None


def test_equally_long_lists_are_columns_unless_they_are_given_as_one():
    pairs = [["a", "b"], ["b", "a"]]
    assert len(sizes(None, pairs, sensitive_features=pairs)) == 4
    for one in {"t": pairs}, pd.Series(pairs, name="t"):
        assert sizes(None, pairs, sensitive_features=one) == {"t=a": 2, "t=b": 2}
    assert sizes(lambda X, y: X, pairs) == {"group=a": 2, "group=b": 2}
    assert sizes(0, [[tags, 0] for tags in pairs]) == {"x0=a": 2, "x0=b": 2}
    assert len(sizes(None, pairs, pd.Series(map(tuple, pairs)))) == 2


def test_many_integer_tags_are_not_binned():
    X = pd.DataFrame({"t": [[tag, tag + 1] for tag in range(40)]})
    assert len(sizes("t", X)) == 41


def test_what_dask_has_turned_into_text_is_pointed_out():
    X = dd.from_pandas(pd.DataFrame(RECORDS[:4]), npartitions=2)
    with pytest.warns(UserWarning, match="turned into text.*convert-string"):
        sizes("tags", X)
    with pytest.raises(ValueError, match=r"holds no records.*convert-string"):
        sizes("meta.source", X)


def test_parquet_on_dask_survives_a_pickle(tmp_path):
    pd.DataFrame(RECORDS).to_parquet(tmp_path / "pool.parquet")
    sampler = LeximaxSampler(["meta.source", "tags"], k=12, random_state=0)
    subset, _ = sampler.fit_resample(dd.read_parquet(tmp_path / "pool.parquet"))
    rows = pickle.loads(pickle.dumps(sampler)).sample_indices_.compute()
    assert subset.compute()["row"].tolist() == rows.tolist()
    assert len(rows) == 12
