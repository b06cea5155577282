"""The code in the README and in the manual runs, and prints what they show."""

import doctest
import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import sklearn_leximax

matplotlib.use("agg")

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PUBLIC = [
    name for name in sklearn_leximax.__all__ if callable(getattr(sklearn_leximax, name))
]
PAGES = [
    page
    for page in sorted((ROOT / "docs").glob("*.rst"))
    if ">>>" in page.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testfile(
        str(page),
        module_relative=False,
        encoding="utf-8",
        verbose=False,
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    plt.close("all")
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(name):
    """Pytest misses these, since a public name belongs to no file's module."""
    thing = getattr(sklearn_leximax, name)
    found = doctest.DocTestFinder().find(thing, module=False, globs={})
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    results = [runner.run(examples) for examples in found]
    plt.close("all")
    assert sum(result.attempted for result in results)
    assert not sum(result.failed for result in results)


def test_readme_code_prints_the_text_below_it(capsys):
    examples = re.findall(r"```python\n(.*?)```\s*```text\n(.*?)```", README, re.DOTALL)
    assert len(examples) == README.count("```python") > 0
    for code, output in examples:
        exec(code, {})
        assert capsys.readouterr().out == output


def test_the_main_command_shows_a_gain(capsys):
    script = re.search(r"\.venv/bin/python (\S+)", README)[1]
    runpy.run_path(ROOT / script)
    lines = capsys.readouterr().out.splitlines()[-4:]
    worst = {line[:10].strip(): float(line.split()[-2]) for line in lines}
    assert worst["guided"] > 0.6 > 0.2 > max(worst["uniform"], worst["all rows"])


def test_readme_links_lead_to_files():
    targets = re.findall(r"\]\((?!https?:|#)([^)]+)\)", README)
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8").split()
    assert PUBLIC
    assert set(PUBLIC) <= set(reference)
