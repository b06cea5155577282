from pathlib import Path
from shlex import split

import numpy as np
import pandas as pd
import pytest

from sklearn_leximax._cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def people():
    """Save people.csv. Of its 300 rows, 210 are from Lyon, 60 Zürich and 30 Oslo."""
    rng = np.random.default_rng(0)
    dose = rng.normal(size=300).round(2)
    table = pd.DataFrame(
        {
            "id": [f"{i:03}" for i in range(300)],
            "family": np.arange(300) // 3,
            "site": np.repeat(["Lyon", "Zürich", "Oslo"], [210, 60, 30]),
            "sex": np.tile(["F", "M", "M", "M", "M"], 60),
            "age": rng.integers(18, 80, 300),
            "dose": np.where(rng.random(300) < 0.05, np.nan, dose),
            "outcome": np.where(dose + rng.normal(size=300) > 0.8, "Yes", "No"),
        }
    )
    table.to_csv("people.csv", index=False)
    return table


@pytest.fixture
def leximax(capsys):
    """Run a command line that must succeed, and return its ``out`` and ``err``."""

    def run(line):
        status = main(split(line))
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return run


@pytest.fixture
def refused(capsys):
    """Run a command line that must fail and touch no file, and return its one line."""

    def files():
        return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}

    def run(line):
        before = files()
        try:
            status = main(split(line))
        except SystemExit as exit:
            status = exit.code
        out, err = capsys.readouterr()
        assert status in (1, 2)
        assert (out, files()) == ("", before)
        (error,) = [line for line in err.splitlines() if not line.startswith("note: ")]
        assert error.startswith("error: ")
        return error

    return run
