"""The command line, and the mistakes that show without opening a file."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__
from .terminal import printable

FILES = (
    "Files are .csv, .tsv, .jsonl (each may end in .gz) or .parquet. A file named - is "
    "standard input or output."
)
COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
SHARE = r"(.+?):\s*(\d+\.?\d*|\.\d+)\s*%?(?:,|$)"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {printable(message)} (see {self.prog} --help)\n")


def parse_arguments(argv: Sequence[str] | None) -> Namespace:
    parser = _Parser(
        prog="leximax",
        description="Pick rows of a table so that every group is served.",
        epilog=FILES,
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.set_defaults(shares=[], max_per=[], together=None, drop=[])
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add_options, summary, outputs in (
        ("select", _add_select, "write a subset of the rows", "-o OUT -k K"),
        ("split", _add_split, "write a train and a test set", "--train OUT --test OUT"),
        ("compare", _add_compare, "find which subset trains best", "--target COLUMN"),
    ):
        command = commands.add_parser(
            name,
            prog=f"leximax {name}",
            usage=f"%(prog)s IN {outputs} --groups COLUMN ... [options]",
            help=summary,
            description=f"{summary.capitalize()}.",
            epilog=FILES,
        )
        add = command.add_argument
        add("file", metavar="IN", help="the table to read")
        add("--groups", **COLUMNS, default=[], help="columns whose values are groups")
        add(
            "--target",
            metavar="COLUMN",
            required=name == "compare",
            help="the column that a model will predict",
        )
        add_options(add)
        add("--seed", type=_at_least(0), default=0, help="seeds the draw (default: 0)")
        _add_reading(command.add_argument_group("reading the file").add_argument)

    options = parser.parse_args(argv)
    if options.command == "select" and not options.method:
        options.method = "quota" if options.shares else "balance"
    if mistake := _find_mistake(options):
        commands.choices[options.command].error(mistake)
    return options


def _add_select(add: Callable[..., Any]) -> None:
    add("-o", "--output", metavar="OUT", required=True, help="the file to write")
    add("-k", type=size, required=True, help="rows, or a share such as 0.1 or 10%%")
    add(
        "--method",
        choices=["balance", "quota", "guided"],
        help="balance (the default) gives each group as many rows as it can, quota "
        "mirrors the file or --shares, and guided trains a model to pick rows",
    )
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add(
        "--shares",
        **many,
        type=_shares,
        metavar="COLUMN=VALUE:SHARE,...",
        help="quotas, such as sex=F:50,M:50",
    )
    add("--together", metavar="COLUMN", help="take all rows of a value, or none")
    add(
        "--max-per",
        **many,
        type=_cap,
        metavar="COLUMN=N",
        help="take at most N rows of each value",
    )
    add(
        "--already",
        **many,
        metavar="FILE",
        help="earlier outputs, whose rows count toward their groups and are not taken "
        "again",
    )
    add(
        "--epsilon",
        type=_epsilon,
        metavar="E",
        help="how much the worst group may give up, from 0 (the default) to 1",
    )
    add("--plot", metavar="FILE", help="draw the groups' rows, as .png, .svg or .pdf")
    add(
        "--drop", **COLUMNS, default=[], help="columns that guided and --already ignore"
    )


def _add_split(add: Callable[..., Any]) -> None:
    add("--train", metavar="OUT", required=True, help="the file for the training rows")
    add("--test", metavar="OUT", required=True, help="the file for the test rows")
    add(
        "--test-size",
        type=size,
        default=0.25,
        metavar="SIZE",
        help="rows, or a share (default: 0.25)",
    )
    add("--together", metavar="COLUMN", help="keep all rows of a value on one side")


def _add_compare(add: Callable[..., Any]) -> None:
    add(
        "-k",
        type=size,
        help="rows, or a share of the training rows (default: a quarter, up to 1000)",
    )
    add("-o", "--output", metavar="OUT", help="also write a subset, as advised")
    add(
        "--epsilon",
        type=_epsilon,
        nargs="+",
        default=[0.0],
        metavar="E",
        help="the values to try with guided, from 0 to 1 (default: 0)",
    )
    add(
        "--model",
        choices=["linear", "trees"],
        default="linear",
        help="the model that judges the subsets (default: linear)",
    )
    count: dict[str, Any] = {"metavar": "N"}
    add("--draws", **count, type=_at_least(2), default=5, help="splits (default: 5)")
    add(
        "--min-size",
        **count,
        type=_at_least(1),
        default=20,
        help="test rows that a group needs to be scored (default: 20)",
    )
    add("--drop", **COLUMNS, default=[], help="columns that the models may not use")


def _add_reading(add: Callable[..., Any]) -> None:
    add("--labels", **COLUMNS, default=[], help="columns to take just as written")
    add("--encoding", help="such as cp1252, if the file is not Unicode")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if in doubt")
    add("--date-order", choices=["dmy", "mdy"], help="how to read 01/02/2024")


def _find_mistake(options: Namespace) -> str | None:
    rules = options.shares or options.together or options.max_per
    if not (options.groups or options.target or rules):
        return "name the columns that make the groups, with --groups or --target"
    if options.command != "select":
        return None
    if options.shares and options.method != "quota":
        return f"--shares sets quotas, so it does not go with --method {options.method}"
    if options.method == "quota" and options.epsilon is not None:
        return "--epsilon does not go with quotas"
    if options.method == "guided" and not options.target:
        return "--method guided trains a model, so it needs --target"
    if options.method == "guided" and options.together:
        return "--method guided picks single rows, so it does not go with --together"
    if [options.file, *options.already].count("-") > 1:
        return "only one file can come from standard input"
    return None


def size(text: str) -> int | float:
    """Read a number of rows as an int, and a share of them as a float."""
    number = _number(text.removesuffix("%"))
    if text.endswith("%"):
        number /= 100
    elif number.is_integer() and (number > 1 or text == "1"):
        return int(number)
    if not 0 < number <= 1:
        raise ArgumentTypeError(
            f"{text!r} is neither a number of rows nor a share, such as 0.1 or 10%"
        )
    return number


def _epsilon(text: str) -> float:
    if not 0 <= (number := _number(text)) <= 1:
        raise ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
    return number


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float("nan")


def _at_least(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(text)

    return read


def _cap(text: str) -> tuple[str, int]:
    column, _, most = text.rpartition("=")
    if not column:
        raise ArgumentTypeError(f"{text!r} is not of the form patient=2")
    return column, _at_least(1)(most)


def _shares(text: str) -> tuple[str, list[tuple[str, float]]]:
    column, _, shares = text.partition("=")
    if not column or not shares or re.sub(SHARE, "", shares):
        raise ArgumentTypeError(f"{text!r} is not of the form sex=F:50,M:50")
    return column, [(value, float(share)) for value, share in re.findall(SHARE, shares)]
