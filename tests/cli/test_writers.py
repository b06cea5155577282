"""Text as each common writer saves it is read exactly, with no row lost or joined."""

import csv
import json
import re
from io import StringIO
from pathlib import Path

import pytest

from sklearn_leximax._cli.formats import text

AWKWARD = [
    'say "hi"',
    '"Open',
    '12"',
    "a, b",
    "a\tb",
    "one\n\ntwo",
    "é",
    r"C:\dir",
    "#1",
]


def rows_of(leximax, content, flags="", name="in.csv"):
    """Return the rows that the command finds, and its notes."""
    Path(name).write_bytes(content.encode())
    err = leximax(f"select {name} -o out.jsonl -k 100% --groups g {flags}").err
    lines = Path("out.jsonl").read_text("utf-8").splitlines()
    notes = "\n".join(re.findall("note: .*", err))
    return [list(json.loads(line).values()) for line in lines], notes


def excel(separator, line_end):
    def write(cells):
        csv.writer(line := StringIO(), delimiter=separator).writerow(cells)
        return line.getvalue().removesuffix("\r\n") + line_end

    return write


def spark(cells):
    escaped = (re.sub(r'(["\\])', r"\\\1", cell) for cell in cells)
    pairs = zip(cells, escaped, strict=True)
    return ",".join(f'"{e}"' if re.search('[",\n]', c) else c for c, e in pairs) + "\n"


def r_table(separator):
    def write(cells):
        cells = cells if cells[0] == "id" else [f"row {cells[0]}", *cells]
        return separator.join('"' + c.replace('"', r"\"") + '"' for c in cells) + "\n"

    return write


def mysql(cells):
    return "\t".join(re.sub(r"([\\\t\n])", r"\\\1", cell) for cell in cells) + "\n"


# Each writer, and the characters that it cannot write.
WRITERS = {
    "excel": (excel(",", "\r\n"), ""),
    "old mac": (excel(";", "\r"), ""),
    "pandas with tabs": (excel("\t", "\n"), ""),
    "spark": (spark, ""),
    "r": (r_table(" "), ""),
    "r with tabs": (r_table("\t"), ""),
    "plain tsv": (lambda cells: "\t".join(cells) + "\n", "\t\n"),
    "hive": (lambda cells: "\x01".join(cells) + "\n", "\n"),
    "mysql": (mysql, ""),
}


@pytest.mark.parametrize("block_size", [700, 2**20])
@pytest.mark.parametrize("writer", WRITERS)
def test_awkward_cells_are_read_and_copied(
    leximax, writer, block_size, monkeypatch, rng
):
    """With small blocks, cuts fall inside cells, and Arrow reads plain stretches."""
    monkeypatch.setattr(text, "BLOCK_SIZE", block_size)
    write, unwritable = WRITERS[writer]
    cells = [cell for cell in AWKWARD if not set(cell) & set(unwritable)]
    texts = [*cells, *["x"] * 300, *rng.choice(cells, 200).tolist(), *["y"] * 200]
    rows = [[f"n{at}", "ab"[at % 2], cell] for at, cell in enumerate(texts)]
    content = "".join(map(write, [["id", "g", "text"], *rows]))
    assert [row[-3:] for row in rows_of(leximax, content)[0]] == rows
    leximax("select in.csv -o out.csv -k 100% --groups g")
    assert Path("out.csv").read_bytes() == content.encode()
    for first in "first.csv", "first.tsv":
        leximax(f"select in.csv -o {first} -k 300 --groups g")
        leximax(f"select in.csv -o out.csv -k 9 --groups g --already {first}")


def test_quotes_that_may_join_rows_stop_the_command(leximax, refused):
    content = 'g\tt\na\t"Open\nb\tx\na\t12"\n'
    Path("in.tsv").write_text(content)
    error = refused("select in.tsv -o out.tsv -k 1 --groups g")
    assert re.search("line 2 .* --quotes none .* --quotes double", error)
    assert len(rows_of(leximax, content, "--quotes none")[0]) == 3
    assert rows_of(leximax, content, "--quotes double")[0] == [
        ["a", "Open\nb\tx\na\t12"]
    ]


def test_a_quoted_cell_in_a_tsv_file_gets_a_note(leximax):
    rows, notes = rows_of(leximax, 'g\tt\na\tx\nb\t"Hello"\n')
    assert rows[1] == ["b", "Hello"]
    assert "line 3 is read as quoted. If not, pass --quotes none" in notes


def test_the_escapes_of_postgresql_need_their_option(leximax):
    content = "g\tt\na\t\\N\nb\tone\\ntwo\n"
    rows, notes = rows_of(leximax, content)
    assert rows == [["a", None], ["b", r"one\ntwo"]]
    assert re.search("line 3 .* --quotes escape", notes)
    assert rows_of(leximax, content, "--quotes escape")[0][1] == ["b", "one\ntwo"]


def test_r_writes_missing_values_without_quotes(leximax):
    assert rows_of(leximax, '"g","t"\n"a","NA"\n"b",NA\n')[0] == [
        ["a", "NA"],
        ["b", None],
    ]


def test_a_file_without_a_header_is_given_one(leximax):
    rows, _ = rows_of(leximax, "1\x01a\n\\N\x01b\n", "--header n g", "000000_0")
    assert rows == [[1, "a"], [None, "b"]]


TABLE = "name,g,n\nBP,a,1\nShell,b,2\nEni,a,4\n"


@pytest.mark.parametrize(
    ("ending", "n_rows", "option"),
    [
        ("Total,b,3\n" * 10, 13, "--skip-lines 14"),
        ("Total,b,9\n", 4, "--skip-lines 5"),
        ("new review,,\n" * 3, 6, "--skip-lines 7"),
        ("\nnew review,,\n", 4, "--skip-lines 6"),
        ("Total,b,7\n" * 3, 6, "--skip-lines 7"),
        ("Oslo\n", 4, "--skip-lines 5"),
        ("#1 fan,b,3\n", 4, "--skip-lines '#'"),
        ("Total,,7\n", 3, "--keep-lines 5"),
        ("Total,,7\nSource: me,,\n", 3, "--keep-lines 6"),
        ("\nAll figures are rounded\nAsk us\n", 3, "--keep-lines 6"),
        ("# cleaned, twice\nOMV,b,3\n", 4, "--keep-lines 5"),
        (",,\nOMV,b,3\n", 4, "--keep-lines 5"),
        ("name,g,n\nOMV,b,3\n", 4, "--keep-lines 5"),
    ],
)
def test_a_line_that_could_be_a_row_is_one(leximax, ending, n_rows, option):
    """Either way, a note names the option that gives the other reading."""
    rows, notes = rows_of(leximax, TABLE + ending)
    assert len(rows) == n_rows
    assert option in notes
    change = 1 if "keep" in option else -1
    assert len(rows_of(leximax, TABLE + ending, option)[0]) == n_rows + change


@pytest.mark.parametrize("top", ["# columns: x,g,n\n" * 150 + "name,g,n", "# name,g,n"])
def test_the_header_is_found_among_comments(leximax, top):
    assert len(rows_of(leximax, TABLE.replace("name,g,n", top))[0]) == 3


def test_a_header_of_numbers_is_found_without_any_name(leximax):
    Path("in.csv").write_text("0;1\n" + "1,5;1e-5\n2,5;3\n" * 3)
    assert "of 6 rows" in leximax("select in.csv -o out.tsv -k 2 --method coverage").err
    assert Path("out.tsv").read_text().startswith("0\t1\n")


def test_a_key_may_first_appear_on_any_line(leximax, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_SIZE", 50)
    rows = [{"n": n} for n in range(40)] + [{"g": 1}] * 20 + [{"g": "x", "m": [1]}] * 20
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    err = leximax("select in.jsonl -o out.csv -k 30 --groups g").err
    assert len(re.findall(r"^g(?:=1|=x| is missing) .* 10$", err, re.M)) == 3
    assert Path("out.csv").read_text().startswith("n,g,m\n")
