"""Folders, several files, nested names, tags and vectors."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet


@pytest.mark.parametrize("output", ["out.parquet", "out.csv"])
def test_a_folder_of_hive_partitions_is_one_table(leximax, people, output):
    people.loc[:9, "site"] = None
    people["year"] = 2020 + people["family"] % 2
    parquet.write_to_dataset(pa.table(people), "data", partition_cols=["site", "year"])
    for name in "_SUCCESS", ".part-0.crc", "README.md":
        Path("data", name).write_text("not a table")
    leximax(f"select data -o {output} -k 40 --groups site")
    read = pd.read_parquet if "parquet" in output else pd.read_csv
    subset = read(output)
    assert subset["site"].value_counts(dropna=False).tolist() == [10] * 4
    expected = people.iloc[subset["id"].astype(int)].reset_index(drop=True)
    frames = (
        one[people.columns[1:]].fillna({"site": ""}) for one in (subset, expected)
    )
    pd.testing.assert_frame_equal(*frames)

    leximax(f"select data -o next.jsonl -k 260 --groups site --already {output}")
    rest = pd.read_json("next.jsonl", lines=True)
    assert {*rest["id"], *subset["id"].astype(int)} == set(range(300))


def test_parts_may_be_empty_or_have_other_columns(leximax, refused):
    parts = {
        "a": {"g": ["x"], "n": pa.array([1], pa.int8())},
        "b": {"g": pa.array([], pa.string())},
        "c": {"new": [True], "n": [2**40], "g": ["y"]},
    }
    for name, columns in parts.items():
        parquet.write_table(pa.table(columns), f"{name}.parquet")
    line = "select a.parquet b.parquet c.parquet -o out.pq -k 2 --groups g new"
    assert "a.parquet has no 'new'" in leximax(line).err
    assert parquet.read_table("out.pq").to_pydict() == {
        "g": ["x", "y"],
        "n": [1, 2**40],
        "new": [None, True],
    }
    parquet.write_table(pa.table({"g": ["z"], "n": ["many"]}), "b.parquet")
    assert "types that do not agree" in refused(line)


def test_several_text_files_share_one_header(leximax, refused):
    Path("a.csv").write_text("g;n\na;1.50\n")
    Path("b.csv").write_text("g;n\nb;007")
    Path("c.csv").write_text("n,g\n3,c\n4,C\n")
    leximax("select a.csv b.csv -o out.csv -k 2 --groups g")
    assert Path("out.csv").read_text() == "g;n\na;1.50\nb;007\n"
    assert (
        "c.csv, line 3" in leximax("select a.csv c.csv -o out.csv -k 3 --groups g").err
    )
    assert Path("out.csv").read_text() == "g,n\na,1.50\nc,3\nC,4\n"

    Path("d.jsonl").write_text('{"g": "d"}\n')
    assert "one format" in refused("select a.csv d.jsonl -o out.csv -k 1 --groups g")
    assert "named twice" in refused("select a.csv ./a.csv -o out.csv -k 1 --groups g")


@pytest.fixture(params=["in.jsonl", "in.parquet"])
def documents(request, rng):
    """Save 200 documents. 20 are from books, and 8 have the tag "rare"."""
    rows = [
        {
            "id": i,
            "meta": {
                "source": "books" if i < 20 else "web",
                "by": {"name": f"p{i // 2}"},
            },
            "tags": ["news", "rare"] if i % 25 == 0 else ["news", "sport"][: i % 3],
            "vector": (10 * np.eye(4)[min(i // 4, 3)] + rng.random(4)).tolist(),
        }
        for i in range(200)
    ]
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    parquet.write_table(pa.Table.from_pylist(rows), "in.parquet")
    return request.param


def chosen(path="out.jsonl"):
    return pd.json_normalize(list(map(json.loads, Path(path).read_text().splitlines())))


def test_nested_fields_are_named_with_dots(leximax, refused, documents):
    line = f"select {documents} -o out.jsonl -k 20"
    leximax(f"{line} --groups meta.source --max-per meta.by.name=1")
    assert chosen()["meta.source"].value_counts().tolist() == [10, 10]
    assert chosen()["meta.by.name"].is_unique
    error = refused(f"{line} --groups meta")
    assert error.endswith(("such as meta.source.", "such as meta.by.name."))


def test_a_name_may_lead_through_lists_and_maps(leximax, refused):
    Path("0.jsonl").write_text('{"a": [{"b": "x"}, {"b": "y"}]}\n{"a": [{"b": "y"}]}\n')
    for source, output in ("0.jsonl", "1.parquet"), ("1.parquet", "2.csv"):
        err = leximax(f"select {source} -o {output} -k 2 --groups a.b").err
        assert [line.split()[:2] for line in err.splitlines()[1:3]] == [
            ["a.b=x", "1"],
            ["a.b=y", "2"],
        ]
    assert "no column 'a.c'" in refused("select 1.parquet -o 2.csv -k 2 --groups a.c")
    column = pa.array([[("b", "x")]], pa.map_(pa.string(), pa.string()))
    parquet.write_table(pa.table({"a": column}), "1.parquet")
    assert "a.b=x" in leximax("select 1.parquet -o 2.csv -k 1 --groups a.b").err


def test_a_real_column_wins_over_a_nested_field(leximax):
    Path("0.jsonl").write_text('{"a": {"b": "inner"}, "a.b": "real"}\n')
    for source, output in ("0.jsonl", "1.parquet"), ("1.parquet", "2.csv"):
        assert (
            "a.b=real" in leximax(f"select {source} -o {output} -k 1 --groups a.b").err
        )


def test_each_tag_is_a_group(leximax, documents):
    leximax(f"select {documents} -o all.csv -k 100% --groups tags")
    for source in documents, "all.csv":
        leximax(f"select {source} -o out.jsonl -k 40 --groups tags")
        assert Path("out.jsonl").read_text().count("rare") == 8
    leximax(f"split {documents} --train a.csv --test b.csv --target tags")
    assert Path("b.csv").read_text().count("rare") == 2


def test_a_column_of_vectors_is_an_embedding(leximax, documents):
    """The vectors form three clusters of four rows, and a large one."""
    leximax(f"select {documents} -o out.jsonl -k 4 --method coverage")
    assert sorted(np.argmax(chosen()["vector"].tolist(), axis=1)) == [0, 1, 2, 3]
