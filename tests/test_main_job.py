"""The commands in the manual, and the script that wraps ``compare``."""

import re
import runpy
import shlex
import shutil
from pathlib import Path
from textwrap import dedent

import pandas as pd
import pytest
from sklearn.datasets import load_diabetes

from sklearn_leximax._cli import main

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "files.rst").read_text(encoding="utf-8")
SESSIONS = re.findall(r"\$ leximax (.*)\n((?:   .*\n|\n)*)", PAGE)


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def test_the_patients_are_those_of_scikit_learn():
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    patients = pd.read_csv("examples/patients.csv")
    pd.testing.assert_frame_equal(patients[X.columns], X, check_dtype=False)
    assert (patients["progression"] == "fast").eq(y > y.quantile(0.75)).all()


def test_twelve_groups_get_25_rows_each():
    """That is each one's expected count, and the balanced rounding is within a row."""
    line = "select examples/patients.csv -o subset.csv -k 100 --target progression"
    misses = []
    for seed in "01234":
        flags = ["--seed", seed, "--groups", "sex", "age_band", "weight"]
        assert main([*line.split(), *flags]) == 0
        subset = pd.read_csv("subset.csv")
        counts = [subset.value_counts([name, "progression"]) for name in flags[3:]]
        assert sum(map(len, counts)) == 12
        misses.append(max((own - 25).abs().max() for own in counts))
    assert max(misses) <= 1
    assert misses.count(0) >= 3


@pytest.mark.parametrize(
    ("line", "shown"), SESSIONS, ids=["select", "split", "compare"]
)
def test_the_manual_shows_what_is_printed(line, shown, capsys):
    assert main(shlex.split(line)) == 0
    printed, shown = "".join(capsys.readouterr()).strip(), dedent(shown).strip()
    if line.startswith("compare"):  # whose scores depend on scikit-learn's version
        printed, shown = printed.splitlines()[:2], shown.splitlines()[:2]
    assert printed == shown


def test_the_script_keeps_its_flags(capsys):
    script = runpy.run_path("examples/select_subset.py")["main"]
    flags = "--draws 2 --epsilon 0.2 -k 0.5 --min-size 5 --model linear --drop s1 s2"
    flags += " --labels sex --encoding utf-8 --decimal . --date-order dmy"
    assert script([*flags.split(), "--output", "subset.parquet"]) == 0
    assert "guided 0.2" in capsys.readouterr().out
    assert len(pd.read_parquet("subset.parquet")) == 132  # half of the training rows
