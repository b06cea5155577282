"""``leximax select``: which rows it picks, and that they come out as they went in."""

import gzip
import json
import subprocess
import sys
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from sklearn_leximax import EvaluationSampler, LeximaxSampler

SELECT = "select people.csv -o out.csv"


def selected(path="out.csv"):
    return pd.read_csv(path, dtype={"id": str})


def sites(path="out.csv"):
    return selected(path)["site"].value_counts().to_dict()


@pytest.mark.parametrize("k", ["120", "0.4", "40%"])
def test_small_groups_come_first(leximax, people, k):
    out, err = leximax(f"{SELECT} -k {k} --groups SITE")
    assert sites() == {"Oslo": 30, "Zürich": 45, "Lyon": 45}
    assert out == ""
    assert err.splitlines() == [
        "group        in file  uniform  selected",
        "site=Oslo         30     12.0        30",
        "site=Zürich       60     24.0        45",
        "site=Lyon        210     84.0        45",
        "Wrote 120 of 300 rows to out.csv.",
    ]


def test_a_target_of_classes_brings_parity(leximax, people):
    leximax(f"{SELECT} -k 80 --groups site --target outcome")
    counts = pd.crosstab(selected()["site"], selected()["outcome"])
    assert (counts["Yes"] - counts["No"]).abs().max() <= 1


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {"epsilon": 0}),
        ("--epsilon 0.3 --target outcome", {"epsilon": 0.3, "parity": True}),
        ("--max-per family=1", {"epsilon": 0, "max_per": {"family": 1}}),
    ],
)
def test_the_rows_are_the_samplers(leximax, people, flags, settings):
    leximax(f"{SELECT} -k 50 --groups site age --seed 3 {flags}")
    sampler = LeximaxSampler(["site", "age"], 50, rounding="balanced", random_state=3)
    y = people["outcome"] if "--target" in flags else None
    people["family"] = (
        people["family"].astype(str).astype("category")
    )  # as ids are read
    subset, _ = sampler.set_params(**settings).fit_resample(people, y)
    assert selected()["id"].tolist() == subset["id"].tolist()


def test_the_seed_decides_the_draw(leximax, people):
    for name, seed in ("a", 0), ("b", 0), ("c", 1):
        leximax(f"select people.csv -o {name}.csv -k 30 --groups site --seed {seed}")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert Path("a.csv").read_bytes() != Path("c.csv").read_bytes()


def test_rows_without_a_target_are_left_out_with_a_note(leximax, people):
    people.loc[[3, 7], "outcome"] = None
    people.to_csv("people.csv", index=False)
    err = leximax(f"{SELECT} -k 100% --target outcome").err
    assert "left out: 2, the first at people.csv, line 5" in err
    assert set(people["id"]) - set(selected()["id"]) == {"003", "007"}


def test_many_whole_numbers_are_classes_only_if_named_so(leximax, people):
    assert "name it in --labels" in leximax(f"{SELECT} -k 70 --target age").err
    leximax(f"{SELECT} -k 70 --target age --labels age")
    assert set(selected()["age"]) == set(people["age"])


@pytest.mark.parametrize("earlier", ["first.csv", "first.parquet", "first.jsonl.gz"])
def test_an_earlier_output_counts_and_is_not_drawn_again(leximax, people, earlier):
    for path in earlier, "same.csv":
        leximax(f"select people.csv -o {path} -k 75 --groups site")
    leximax(f"{SELECT} -k 45 --groups site --already {earlier}")
    assert sites() == {"Oslo": 5, "Zürich": 20, "Lyon": 20}
    assert set(selected()["id"]).isdisjoint(selected("same.csv")["id"])


def test_an_earlier_output_may_have_been_edited(leximax, refused, people):
    earlier = people[270:].assign(label="new", outcome="checked").iloc[::-1, ::-1]
    earlier.to_csv("first.csv", index=False)
    line = f"{SELECT} -k 60 --groups site --already first.csv"
    assert "first.csv, line 2 is not a row of people.csv" in refused(line)
    leximax(f"{line} --drop outcome")
    assert sites() == {"Zürich": 30, "Lyon": 30}


@pytest.mark.parametrize("earlier", ["first.csv", "first.tsv", "first.jsonl"])
def test_an_earlier_output_is_read_in_its_own_encoding(leximax, people, earlier):
    people.to_csv("people.csv", index=False, encoding="cp1252")
    flags = "-k 150 --groups site --encoding cp1252"
    leximax(f"select people.csv -o {earlier} {flags}")
    leximax(f"{SELECT} {flags} --already {earlier}")
    assert sites() == {"Lyon": 150}


def test_equal_rows_count_once_each(leximax):
    Path("in.csv").write_text("site\n" + "a\n" * 3 + "b\n" * 9)
    Path("first.csv").write_text("site\na\na\n")
    leximax("select in.csv -o out.csv -k 4 --groups site --already first.csv")
    assert sites() == {"a": 1, "b": 3}


ODD = 'id;site;note\r\n007;Zürich;"a;\r\nb"\r\n1.50; Lyon ;""\r\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_comes_out_byte_for_byte(leximax, encoding):
    Path("in.csv.gz").write_bytes(gzip.compress(ODD.encode(encoding)))
    for path in "out.csv", "out.csv.gz":
        leximax(f"select in.csv.gz -o {path} -k 2 --groups site --encoding {encoding}")
    assert Path("out.csv").read_bytes() == ODD.encode(encoding)
    assert gzip.decompress(Path("out.csv.gz").read_bytes()) == ODD.encode(encoding)


def test_json_lines_come_out_byte_for_byte(leximax):
    content = b'{"n":1.50, "site": "a"}\n{ "tags": [1, {}], "site": "\\u00fc" }\n{}\n'
    Path("in.jsonl").write_bytes(content)
    leximax("select in.jsonl -o out.jsonl -k 3 --groups site")
    assert Path("out.jsonl").read_bytes() == content


def test_parquet_keeps_its_schema(leximax):
    columns = {
        "site": pa.array(["a", "a", "a", "b"]).dictionary_encode(),
        "n": pa.array([1, 1, 1, None], pa.int8()),
        "price": [Decimal("1.50")] * 4,
        "at": pa.array([0] * 4, pa.timestamp("ms", "UTC")),
        "tags": [["x"]] * 4,
    }
    table = pa.table(columns, metadata={"owner": "me"})
    parquet.write_table(table, "in.parquet", row_group_size=3)
    leximax("select in.parquet -o out.parquet -k 2 --groups site n")
    source, subset = map(parquet.read_table, ["in.parquet", "out.parquet"])
    assert subset.schema.equals(source.schema, check_metadata=True)
    assert subset.to_pylist() == table.to_pylist()[2:]


def test_the_extension_names_the_format(leximax):
    content = "id,site,n\n007,a,1.5\n8,b,\n"
    Path("0.csv").write_text(content)
    paths = ["0.csv", "1.parquet", "2.jsonl", "3.tsv", "4.csv"]
    for source, path in pairwise(paths):
        leximax(f"select {source} -o {path} -k 2 --groups site")
    rows = [{"id": "007", "site": "a", "n": 1.5}, {"id": "8", "site": "b", "n": None}]
    assert parquet.read_table("1.parquet").to_pylist() == rows
    assert list(map(json.loads, Path("2.jsonl").read_text().splitlines())) == rows
    assert Path("3.tsv").read_text() == content.replace(",", "\t")
    assert Path("4.csv").read_text() == content


def test_a_pipe_carries_only_the_rows(people):
    content = Path("people.csv").read_bytes()
    line = "-m sklearn_leximax select - -o - -k 300 --groups site"
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, *line.split()], input=content, capture_output=True, cwd=root
    )
    assert done.stdout == content
    assert b"Wrote 300 of 300 rows to standard output." in done.stderr


def test_the_plot_names_the_groups(leximax, people):
    leximax(f"{SELECT} -k 30 --groups site --plot groups.svg")
    assert "site=Oslo" in Path("groups.svg").read_text("utf-8")


def test_quotas_mirror_the_file(leximax, people):
    leximax(f"{SELECT} -k 50 --groups site sex --method quota")
    assert sites() == {"Lyon": 35, "Zürich": 10, "Oslo": 5}
    assert (selected()["sex"] == "F").sum() == 10


def test_shares_set_other_quotas(leximax, refused, people):
    people.loc[:9, "site"] = None
    people.to_csv("people.csv", index=False)
    line = f"{SELECT} -k 50 --shares site=lyon:20%,Zürich:40%"
    assert "Lyon, Oslo, Zürich, None" in refused(f"{line},Olso:40%")
    leximax(f"{line},Oslo:40%,None:0")
    assert sites() == {"Lyon": 10, "Zürich": 20, "Oslo": 20}


def test_families_come_whole(leximax, people):
    leximax(f"{SELECT} -k 45 --groups site --together family")
    assert selected()["family"].value_counts().tolist() == [3] * 15


def test_families_are_capped(leximax, people):
    leximax(f"{SELECT} -k 60 --groups site --max-per family=1")
    assert selected()["family"].is_unique
    assert sites() == {"Oslo": 10, "Zürich": 20, "Lyon": 30}


def test_guided_learns_from_any_columns_and_keeps_the_rules(leximax, people):
    people.assign(visit=pd.date_range("2024", periods=300)).to_csv("people.csv")
    people[:30].to_csv("first.csv", index=False)
    rules = "--max-per family=1 --already first.csv"
    leximax(f"{SELECT} -k 40 --groups site --target outcome --method guided {rules}")
    families = selected()["family"]
    assert families.nunique() == len(families) == 40
    assert families.min() >= 10


def test_a_share_for_na_makes_it_a_label(leximax):
    Path("in.csv").write_text("region,n\n" + "NA,1\nEU,2\n" * 20)
    leximax("select in.csv -o out.csv -k 10 --shares region=NA:80,EU:20")
    assert Path("out.csv").read_text().count("NA") == 8


@pytest.mark.parametrize("method", ["balance", "quota"])
def test_a_cost_makes_k_a_budget(leximax, people, method):
    err = leximax(f"{SELECT} -k 3000 --groups site --cost age --method {method}").err
    assert 3000 - 80 < (spent := selected()["age"].sum()) <= 3000
    assert f"The rows cost {spent:,} in all" in err


@pytest.mark.parametrize("target", ["outcome", "age"])
def test_trees_may_guide_and_families_come_whole(leximax, people, target):
    flags = "--method guided --guide trees --together family"
    leximax(f"{SELECT} -k 60 --groups site --target {target} {flags}")
    assert selected()["family"].value_counts().tolist() == [3] * 20


@pytest.mark.parametrize("source", ["people.csv", "people.jsonl"])
@pytest.mark.parametrize("output", ["out.csv", "out.jsonl", "out.parquet"])
def test_the_weights_of_an_evaluation_are_a_new_column(leximax, people, source, output):
    people.to_json("people.jsonl", orient="records", lines=True)
    flags = "--method evaluation --weight-column weight"
    leximax(f"select {source} -o {output} -k 60 --groups site {flags}")
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet}.get(output[4:])
    subset = read(output) if read else pd.read_json(output, lines=True)
    sampler = EvaluationSampler("site", 60, random_state=0).fit(people)
    assert list(subset) == [*people, "weight"]
    assert subset["id"].astype(int).tolist() == sampler.sample_indices_.tolist()
    assert subset["weight"].tolist() == pytest.approx(sampler.sample_weight_)


def test_a_lost_row_is_shown_where_it_differs(refused):
    Path("in.csv").write_text("id,site,zip\n1,a,10001\n2,a,03663\n3,b,03663\n")
    Path("first.csv").write_text("id,site,zip\n2,a,3663\n")
    error = refused("select in.csv -o out.csv -k 1 --groups site --already first.csv")
    assert "The nearest (in.csv, line 3) differs in 'zip'." in error


def test_weights_stand_for_the_rows_outside_an_earlier_output(leximax, people):
    line = "-k 30 --groups site --method evaluation --weight-column w"
    assert "weight 1" not in leximax(f"select people.csv -o first.csv {line}").err
    err = leximax(f"{SELECT} {line} --already first.csv").err
    assert "give each earlier row the weight 1" in err
    assert selected()["w"].astype(float).sum() == pytest.approx(300 - 30, rel=0.05)
