"""The command's reader: the same table however it is saved, or the cause."""

import gzip
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

from sklearn_leximax._cli.arguments import parse_arguments
from sklearn_leximax._cli.pool import open_pool

CLEAN = """\
site,visit,income,outcome
Zürich,2024-01-31,1234.5,yes
Lyon,2024-02-01,-20.25,no
Zürich,2024-12-03,,no
"""
EXPECTED = {
    "site": ["Zürich", "Lyon", "Zürich"],
    "visit": pd.to_datetime(["2024-01-31", "2024-02-01", "2024-12-03"]),
    "income": [1234.5, -20.25, None],
    "outcome": ["yes", "no", "no"],
}


def read(content, flags=""):
    Path("table").write_bytes(content.encode() if isinstance(content, str) else content)
    line = f"compare table --groups site --target outcome {flags}"
    with open_pool(parse_arguments(line.split()), "model") as pool:
        return pool.frame


def assert_is_the_clean_table(table):
    pd.testing.assert_frame_equal(
        table[list(EXPECTED)],
        pd.DataFrame(EXPECTED),
        check_dtype=False,
        check_categorical=False,
    )


def with_dates(*dates):
    text = CLEAN
    for iso, date in zip(EXPECTED["visit"].strftime("%Y-%m-%d"), dates, strict=True):
        text = text.replace(iso, date)
    return text


SEMICOLONS = CLEAN.replace(",", ";")
SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "json lines": pd.read_csv(StringIO(CLEAN)).to_json(orient="records", lines=True),
    "parquet": pd.DataFrame(EXPECTED).to_parquet(),
    "spaces": CLEAN.replace(",", " , "),
    "pipes": CLEAN.replace(",", "|"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "decimal comma": SEMICOLONS.replace("1234.5", "1.234,5").replace(".25", ",25"),
    "money": CLEAN.replace("1234.5", '"$1,234.50"').replace("-20.25", "($20.25)"),
    "trailing minus": CLEAN.replace("-20.25", "20.25-"),
    "missing as a word": CLEAN.replace(",,", ",#N/A,"),
    "title": 'Visits by site, 2024, "draft\n\n' + CLEAN,
    "padded title": "Visits,,,\n,,,\n" + CLEAN,
    "empty lines": CLEAN.replace("\n", "\n\n  \n"),
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "day first": with_dates("31.01.2024", "01.02.2024", "03.12.2024"),
    "month first": with_dates("1/31/24", "2/1/24", "12/3/24"),
    "month names": with_dates("31 Jan 2024", '"February 1, 2024"', "3-Dec-24"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_table(content):
    assert_is_the_clean_table(read(content))


NOTED = {
    "line 2 is read as an empty row": CLEAN.replace("\n", "\n,,,\n"),
    "line 5 is read as the header again": CLEAN + "site,visit,income,outcome\n",
    "line 5 is read as a footer": CLEAN + "Total,,1214.25,3\n",
    "line 6 is read as a footer": CLEAN + "\nSource: the clinics\n",
    "line 2 is read as units": CLEAN.replace("\n", "\n,,EUR,\n", 1),
    "line 3 has a NUL character": CLEAN.replace("Lyon", "Lyon\0"),
    "line 4, column 'income': '#DIV/0!' is read as": CLEAN.replace(",,", ",#DIV/0!,"),
    "'ZÜRICH ' is read as 'Zürich'": CLEAN.replace("Zürich,2024-12", "ZÜRICH ,2024-12"),
    "'Zürich.' is read as 'Zürich'": CLEAN.replace("Zürich,2024-12", "Zürich.,2024-12"),
    "rich' is read as 'Zürich'": CLEAN.replace("ürich,2024-12", "u\u0308rich,2024-12"),
}


@pytest.mark.parametrize("note", NOTED)
def test_says_what_it_mended(note):
    with pytest.warns(UserWarning, match=note):
        assert_is_the_clean_table(read(NOTED[note]))


MANY = "site,age,outcome\n" + "".join(f"a,{age},no\n" for age in range(20, 40))
REFUSED = {
    "table is empty": "",
    "no rows below its header": "site,outcome\n",
    "line 2: the byte 0xfc is not utf-8.*--encoding": CLEAN.encode("cp1252"),
    "UTF-16 without a byte-order mark": MANY.encode("utf-16-le"),
    "damaged gzip": gzip.compress(CLEAN.encode())[:-9],
    "workbook": b"PK\x03\x04",
    "cannot be read as Parquet": SAME["parquet"][:-9],
    "line 4: this is not JSON": SAME["json lines"] + "{'site': 1}",
    "no column 'site'. Did you mean 'Sites'. There are: Sites, visit": CLEAN.replace(
        "site", "Sites"
    ),
    "names two columns 'site'": CLEAN.replace("visit", "site"),
    "line 3 has 5 cells but the header has 4": CLEAN.replace("Lyon", "Lyon, France"),
    "line 3: a quote is never closed": CLEAN.replace("Lyon", '"Lyon'),
    "line 22, column 'age': 'about 40' is not a number": MANY + "a,about 40,no\n",
    "line 2.*'1234,5' has another decimal mark": SEMICOLONS.replace("4.5", "4,5"),
    "line 2.*'1.234' may be 1.234 or 1234": "site;n;outcome\na;1.234;no\n",
    "line 2.*'1/2/24' may start with the day": with_dates("1/2/24", "2/1/24", "3/3/24"),
    "'31/1/24' orders day and month unlike": with_dates("31/1/24", "1/31/24", "3/3/24"),
    "line 3.*'2024-02-31' is not a day": CLEAN.replace("02-01", "02-31"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


def test_options_settle_what_the_file_leaves_open():
    assert_is_the_clean_table(read(CLEAN.encode("cp1252"), "--encoding cp1252"))
    content = "site;n;day;outcome\nNA;1.234;01/02/2024;no\n"
    row = read(content, "--decimal , --date-order dmy --labels site").iloc[0]
    assert (row.site, row.n, row.day) == ("NA", 1234, pd.Timestamp("2024-02-01"))
    row = read(content, "--decimal . --date-order mdy").iloc[0]
    assert (row.n, row.day) == (1.234, pd.Timestamp("2024-01-02"))


def test_codes_with_leading_zeros_are_labels():
    assert read("site,outcome\n007,no\n7,no\n")["site"].tolist() == ["007", "7"]


def test_three_decimals_between_commas_are_decimals():
    assert read("site,n,outcome\na,1.234,no\n")["n"].tolist() == [1.234]


def test_empty_column_is_all_missing():
    assert read("site,n,outcome\na,,no\nb,?,no\n")["n"].isna().tolist() == [True, True]


def test_a_tsv_file_need_not_know_of_quotes():
    table = read('site\toutcome\n"6 ft\tno\nb\tyes\n5" tall\tno\n')
    assert table["site"].tolist() == ['"6 ft', "b", '5" tall']


def test_years_of_two_digits_end_today_or_as_told():
    content = with_dates("31/1/45", "1/2/99", "3/12/05")
    with pytest.warns(UserWarning, match="'31/1/45' is read as in 1945.*--last-year"):
        assert read(content)["visit"].dt.year.tolist() == [1945, 1999, 2005]
    years = read(content, "--last-year 2050")["visit"].dt.year
    assert years.tolist() == [2045, 1999, 2005]
