"""``leximax compare``: its scores, and when it dares to name a winner."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_leximax._cli.judge import Judge
from sklearn_leximax._cli.verdict import Result, advise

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


def test_a_handful_of_test_rows_crowns_no_winner(leximax, people, monkeypatch):
    losses = Judge.losses

    def checked_losses(self, train, test):
        assert (len(set(train)), len(set(test) - set(train))) == (6, 17)
        return losses(self, train, test)

    monkeypatch.setattr(Judge, "losses", checked_losses)
    people[::7].to_csv("people.csv", index=False)
    out = leximax(f"{COMPARE} --target outcome --min-size 1 --model trees").out
    assert "No clear winner: no group has 20 test rows." in out
    assert out.endswith("--method quota\n")


def test_a_quantity_is_judged_by_its_error(leximax, people):
    """Ages are uniform from 18 to 79 and no column tells them, so all miss by 15."""
    out = leximax(f"{COMPARE} --target age --drop id -k 150").out
    assert "Mean absolute error" in out
    assert "Not scored, with under 20 test rows: site=Oslo." in out
    for worst, overall, _ in scores(out).values():
        assert worst >= overall * 0.95
        assert overall == pytest.approx(15.5, abs=3)


def result(errors, sizes):
    """Return the result of draws with these error rates, a row for each draw."""
    means = np.array(errors).reshape(2, -1)
    return Result(means, means * (1 - means) / sizes, means.mean(axis=1))


@pytest.mark.parametrize(
    ("uniform", "other", "sizes", "expected"),
    [
        ([0.5, 0.5], [0.4, 0.4], [1000], "other"),  # 0.1, with an error of 0.022
        ([0.5, 0.5], [0.4, 0.4], [100], None),  # the same lead, with one of 0.07
        ([0.5, 0.5], [0.2, 0.6], [1000], None),  # the draws disagree
        ([[1, 0.1]] * 2, [[0, 0.1]] * 2, [20, 1000], "other"),
        ([[1, 0.1]] * 2, [[0, 0.1]] * 2, [19, 1000], None),
        ([[1, 0.5]] * 2, [[1, 0.1]] * 2, [19, 1000], "other"),
    ],
)
def test_a_lead_must_be_more_than_chance(uniform, other, sizes, expected):
    results = {"uniform": result(uniform, sizes), "other": result(other, sizes)}
    assert advise(results, np.array(sizes), has_classes=True)[0] == expected
