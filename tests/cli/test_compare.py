"""``leximax compare``: its scores, and when it dares to name a winner."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_leximax._cli.compare import advise

COMPARE = "compare people.csv --groups site --draws 2"


def scores(printed):
    """Return each subset's worst-group score, overall score and worst group."""
    row = r"^(\S+) +(\S+) \+- \S+ +(\S+) \+- \S+  (.*?) +\d+$"
    return {
        name: (float(worst), float(overall), group)
        for name, worst, overall, group in re.findall(row, printed, re.M)
    }


def test_a_clear_gain_is_advised_and_written(leximax, rng):
    """The classes overlap, so a model of a uniform draw hardly finds the rare one."""
    sick = rng.random(3000) < 0.1
    dose = (sick + rng.normal(size=3000)).round(2)
    table = {"site": rng.choice(["a", "b"], 3000), "dose": dose, "sick": sick}
    pd.DataFrame(table).to_csv("people.csv", index=False)
    out = leximax(f"{COMPARE} --target sick -k 200 -o out.csv").out

    found = scores(out)
    assert list(found) == ["uniform", "class-balanced", "parity", "guided"]
    worst, overall, group = found["uniform"]
    assert worst < 0.2 < 0.85 < overall
    assert group.endswith("sick=True")
    best = re.search(r"^Use (\S+)\. ", out, re.M)[1]
    assert found[best][0] == max(row[0] for row in found.values()) > 0.55

    written = Path("out.csv").read_bytes()
    Path("out.csv").unlink()
    leximax(out.splitlines()[-1].removeprefix("  leximax "))
    assert Path("out.csv").read_bytes() == written


def test_a_handful_of_test_rows_crowns_no_winner(leximax, people):
    people[::7].to_csv("people.csv", index=False)
    out = leximax(f"{COMPARE} --target outcome --min-size 1 --model trees").out
    assert "No clear winner: the worst group has under 20 test rows." in out
    assert out.endswith("--method quota\n")


def test_a_quantity_is_judged_by_its_error(leximax, people):
    """Ages are uniform from 18 to 79 and no column tells them, so all miss by 15."""
    out = leximax(f"{COMPARE} --target age --drop id -k 150").out
    assert "Mean absolute error" in out
    assert "Not scored, with under 20 test rows: site=Oslo." in out
    for worst, overall, _ in scores(out).values():
        assert worst >= overall * 0.95
        assert overall == pytest.approx(15.5, abs=3)


def test_free_text_does_not_wreck_the_scores(leximax, rng):
    """Hits mostly have a remark of their own, which no training row shares."""
    hit = rng.random(2000) < 0.15
    is_own = rng.random(2000) < np.where(hit, 0.9, 0.1)
    remark = np.where(is_own, [f"remark {i}" for i in range(2000)], "none given")
    table = {"site": rng.choice(["a", "b"], 2000), "remark": remark, "hit": hit}
    pd.DataFrame(table).to_csv("people.csv", index=False)
    assert scores(leximax(f"{COMPARE} --target hit -k 200").out)["parity"][0] > 0.75


def test_binned_groups_are_the_same_in_every_draw(leximax, people):
    out = leximax("compare people.csv --groups age --target dose --draws 2").out
    assert len(scores(out)) == 4
    assert "nan" not in out


@pytest.mark.parametrize(
    ("other", "rows", "expected"),
    [
        ([0.6, 0.6], 1000, "other"),  # a lead of 0.1, with an error of 0.022
        ([0.6, 0.6], 100, None),  # the same lead, with an error of 0.07
        ([0.8, 0.4], 1000, None),  # the draws disagree
        ([1.0, 1.0], 20, "other"),
        ([1.0, 1.0], 19, None),
    ],
)
def test_a_lead_must_be_more_than_chance(other, rows, expected):
    result = {
        name: pd.DataFrame({"worst": worst, "overall": 0.9, "rows": rows})
        for name, worst in {"uniform": [0.5, 0.5], "other": other}.items()
    }
    assert advise(result, has_classes=True)[0] == expected


def test_together_keeps_repeated_rows_out_of_the_scores(leximax, rng):
    """Each patient has ten visits and a coin flip for a label, so nothing predicts."""
    table = pd.DataFrame(rng.normal(size=(200, 5)).round(2), columns=list("abcde"))
    table = table.assign(site="a", patient=range(200), sick=rng.random(200) < 0.5)
    table.loc[table.index.repeat(10)].to_csv("people.csv", index=False)
    line = f"{COMPARE} --target sick -k 600 --model trees"
    assert scores(leximax(line).out)["uniform"][1] > 0.75
    out, err = leximax(f"{line} --together Patient -o out.csv")
    # A score on 80 held-out patients has a standard error of 0.056.
    overall = [row[1] for row in scores(out).values()]
    assert overall == pytest.approx([0.5] * 4, abs=3 * 0.056)
    assert "No clear winner" in out
    assert "--together patient" in out.splitlines()[-1]
    assert "Wrote 600 of" in err
    assert set(pd.read_csv("out.csv")["patient"].value_counts()) == {10}


def test_the_ids_of_together_are_no_feature(leximax, rng):
    """The ids are in the order of the target, so a model of them would hardly err."""
    table = {"site": "a", "patient": np.arange(400) // 2, "age": np.arange(400) / 4}
    pd.DataFrame(table).assign(x=rng.random(400)).to_csv("people.csv", index=False)
    found = scores(leximax(f"{COMPARE} --target age --together patient").out)
    assert [row[1] for row in found.values()] == pytest.approx([25] * 4, abs=5)
