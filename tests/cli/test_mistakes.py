"""A mistake gives one clear line, and nothing is lost."""

import os
import signal
import subprocess
import sys
from io import StringIO
from pathlib import Path
from threading import Event

import pytest

from sklearn_leximax._cli import main, terminal
from sklearn_leximax._cli.formats.delimited import DelimitedFile

SELECT = "select people.csv -o out.csv -k 30 --groups site"
SPLIT = "split people.csv --train train.csv --test test.csv --groups site"
COMPARE = "compare people.csv --target outcome --groups site"
MISTAKES = {
    "select people.csv -o out.csv -k 30": "with --groups or --target",
    "select none.csv -o out.csv -k 30 --groups site": "none.csv: No such file",
    f"{SELECT} --cost dose": "'dose' is missing or not above 0",
    f"{SELECT} --cost sex": "--cost needs a column of numbers",
    f"{SELECT} -o .": "is a folder",
    f"{SELECT} --guide trees": "--guide does not go with --method balance, only with",
    f"{SELECT} --method quota --epsilon 0": "--epsilon does not go with --method quota",
    f"{SELECT} --method evaluation --together id": "--together does not go with",
    f"{SELECT} --method evaluation --weight-column age": "Name a new column",
    f"{SPLIT} --validation-size 5": "named by --validation",
    f"{SELECT} cite": "Did you mean 'site'? There are: id, family, site, sex",
    f"{SELECT} id": "'id' has 300 distinct labels",
    f"{SELECT} -k 301": "-k 301 is more than the 300 rows",
    f"{SELECT} -k 2.5": "neither a number of rows nor a share",
    f"{SELECT} --epsilon 2": "not a number from 0 to 1",
    f"{SELECT} --method guided": "needs --target",
    f"{SELECT} --shares sex=F": "not of the form sex=F:50,M:50",
    f"{SELECT} --max-per family": "not of the form patient=2",
    f"{SELECT} --together site": "'site' is the target or makes groups",
    f"{SELECT} --encoding klingon": "not an encoding",
    f"{SELECT} -o ./people.csv": "is an input, and would be lost",
    f"{SELECT} -o link.csv": "is an input, and would be lost",
    f"{SELECT} -o old.csv --already old.csv": "is an input, and would be lost",
    f"{SELECT} -o out.xlsx": "must end in .csv",
    f"{SELECT} -o no/out.csv": "there is no folder no",
    f"{SELECT} --plot out.doc": "must end in .png",
    f"{SPLIT} --test ./train.csv": "two outputs go to",
    f"{SPLIT} --test-size 300": "leaves none of the 300 rows",
    f"{COMPARE} -k 181": "-k 181 is more than the 180 rows",
    f"{COMPARE} --min-size 500": "no group would have 500",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_names_the_cause(refused, people, line):
    os.link("people.csv", "link.csv")
    assert MISTAKES[line] in refused(line)


def test_a_full_disk_leaves_the_old_outputs(refused, people, monkeypatch):
    def copy(self, rows):
        yield "half"
        if len(rows) < 100:  # the second output
            raise OSError(28, "No space left on device")

    Path("train.csv").write_text("old")
    monkeypatch.setattr(DelimitedFile, "copy", copy)
    assert "No space left" in refused(SPLIT)


def test_an_input_that_changes_meanwhile_gives_no_output(people, monkeypatch, capsys):
    copy = DelimitedFile.copy

    def edit_and_copy(*arguments):
        people[::-1][1:].to_csv("people.csv", index=False)
        return copy(*arguments)

    monkeypatch.setattr(DelimitedFile, "copy", edit_and_copy)
    assert main(SELECT.split()) == 1
    assert "changed while it was being read" in capsys.readouterr().err
    assert os.listdir() == ["people.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs the signals of POSIX")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU"])
def test_a_signal_leaves_no_draft(people, monkeypatch, name):
    def copy(*_):
        assert len(os.listdir()) == 2  # the draft is there
        signal.raise_signal(getattr(signal, name))

    monkeypatch.setattr(DelimitedFile, "copy", copy)
    before = signal.signal(getattr(signal, name), signal.SIG_DFL)
    try:
        assert main(SELECT.split()) == 130
    finally:
        signal.signal(getattr(signal, name), before)
    assert os.listdir() == ["people.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
@pytest.mark.parametrize("mode", ["w", "a"])
def test_an_open_file_is_written_where_it_stands(leximax, people, mode):
    with open("log", mode) as log:
        print("before", file=log, flush=True)
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        leximax(f"{SELECT} -o link")
        print("after", file=log)
    lines = Path("log").read_text("utf-8").splitlines()
    assert (lines[0], len(lines), lines[-1]) == ("before", 33, "after")


def test_control_characters_are_spelt_out(leximax, refused):
    Path("people.csv").write_text('site,\x1b[2J\n"\x1b[31mA\n\x9b\u202e",1\n', "utf-8")
    assert r"site=\x1b[31mA\n\x9b\u202e " in leximax(f"{SELECT} -k 1").err
    assert r"There are: site, \x1b[2J." in refused(f"{SELECT} sex")


def test_a_missing_extra_is_named(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert 'pip install ".[cli]"' in refused(SELECT)


def test_help_imports_nothing_slow():
    line = "-X importtime -m sklearn_leximax select --help"
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, *line.split()], capture_output=True, cwd=root
    )
    assert b"--groups" in done.stdout
    assert b"argparse" in done.stderr
    assert b"numpy" not in done.stderr


def test_slow_work_shows_its_progress(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := StringIO())
    monkeypatch.setitem(terminal.SECONDS_PER_UPDATE, "log", 0.001)
    asked = Event()
    with terminal.progress("Reading", lambda: asked.set() or 0.5):
        assert asked.wait(60)
    assert log.getvalue().startswith("Reading: 50%")


def test_names_joined_by_commas_are_explained(refused, people):
    assert "Separate names with spaces" in refused(f"{SELECT} site,sex")


def test_an_identifier_is_pointed_to_together(refused, people):
    assert "--together" in refused(f"{SELECT} id")


@pytest.mark.parametrize("vector", ["", "NA", "[]", '"[0.5, NaN]"', '"[0.5, null]"'])
def test_the_line_of_a_broken_vector_is_named(refused, vector):
    Path("in.csv").write_text(f'id,v\n1,"[0.1, 0.2]"\n2,{vector}\n3,"[0.3, 0.1]"\n')
    error = refused("select in.csv -o out.csv -k 1 --method coverage")
    assert "in.csv, line 3: the vector in 'v' is missing" in error
