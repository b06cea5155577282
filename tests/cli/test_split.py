"""``leximax split``: each row lands on one side, and both sides mirror the file."""

from pathlib import Path

import pandas as pd
from pyarrow import parquet

SPLIT = "split people.csv --train train.csv --test test.csv"


def test_both_sides_mirror_every_group(leximax, people):
    leximax(f"{SPLIT} --test-size 0.2 --groups site sex --target outcome")
    test = pd.read_csv("test.csv")
    assert len(test) == 60
    for column in "site", "sex":
        whole, part = (pd.crosstab(t[column], t["outcome"]) for t in (people, test))
        assert (part - whole / 5).abs().max(axis=None) <= 1


def test_no_row_is_lost_even_without_a_target(leximax, people):
    people.loc[:7, "outcome"] = None
    people.to_csv("people.csv", index=False)
    assert "split too: 8" in leximax(f"{SPLIT} --target outcome").err
    whole, train, test = (
        Path(f"{name}.csv").read_bytes().splitlines()
        for name in ("people", "train", "test")
    )
    assert whole[0] == train[0] == test[0]
    assert sorted(train[1:] + test[1:]) == whole[1:]
    assert pd.read_csv("test.csv")["outcome"].isna().sum() == 2


def test_a_family_stays_on_one_side(leximax, people):
    leximax(f"{SPLIT} --groups site --together family")
    train, test = pd.read_csv("train.csv"), pd.read_csv("test.csv")
    assert (len(train), len(test)) == (225, 75)
    assert set(train["family"]).isdisjoint(test["family"])


def test_both_sides_get_one_schema(leximax):
    Path("in.csv").write_text("site,n\na,1\na,2\nb,3\nb,4.5\n")
    leximax("split in.csv --train a.parquet --test b.parquet --groups site")
    assert parquet.read_schema("a.parquet") == parquet.read_schema("b.parquet")


def test_a_validation_set_is_a_third_side(leximax, people):
    err = leximax(
        f"{SPLIT} --validation val.csv --validation-size 30 --groups site"
    ).err
    assert "195 rows to train.csv, 30 to val.csv and 75 to test.csv." in err
    sides = [pd.read_csv(f"{name}.csv") for name in ("train", "val", "test")]
    assert sorted(pd.concat(sides)["id"]) == list(range(300))
    assert sides[1]["site"].value_counts().tolist() == [21, 6, 3]
