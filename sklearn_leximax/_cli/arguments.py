"""The command line, and the mistakes that show without opening a file."""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__
from .methods import METHODS
from .names import QUOTES
from .terminal import printable

FILES = (
    "Files are .csv, .tsv, .jsonl (each may end in .gz) or .parquet. A file named - is "
    "standard input or output."
)
MANY: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
COLUMNS: dict[str, Any] = {**MANY, "metavar": "COLUMN"}
MODELS = ["linear", "trees"]
SHARE = r"(.+?):\s*(\d+\.?\d*|\.\d+)\s*%?(?:,|$)"


class _Parser(ArgumentParser):
    """Reports a mistake in one line, without the usage that would bury it."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {printable(message)} (see {self.prog} --help)\n")


def parse_arguments(argv: Sequence[str] | None) -> Namespace:
    """Return the options, or exit with status 2 on a mistake in them."""
    parser = _Parser(
        prog="leximax",
        description="Pick rows of a table so that every group is served.",
        epilog=FILES,
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.set_defaults(shares=[], max_per=[], drop=[], already=[])
    parser.set_defaults(together=None, cost=None)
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
        add("files", nargs="+", metavar="IN", help="a file, several files or a folder")
        add("--groups", **COLUMNS, help="columns whose values are groups")
        target: dict[str, Any] = {"metavar": "COLUMN", "required": name == "compare"}
        add("--target", **target, help="the column that a model will predict")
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
    """Add the options of ``select``. ``add`` is its parser's ``add_argument``."""
    add("-o", "--output", metavar="OUT", required=True, help="the file to write")
    add("-k", type=size, required=True, help="rows, or a share such as 0.1 or 10%%")
    methods = "; ".join(f"{name} {one.summary}" for name, one in METHODS.items())
    add("--method", choices=METHODS, help=f"{methods} (default: balance)")
    form = "COLUMN=VALUE:SHARE,..."
    add("--shares", **MANY, type=_shares, metavar=form, help="such as sex=F:50,M:50")
    add("--together", metavar="COLUMN", help="take all rows of a value, or none")
    add("--max-per", **MANY, type=_cap, metavar="COLUMN=N", help="most rows of a value")
    add("--cost", metavar="COLUMN", help="such as tokens; -k is then a budget of these")
    add("--already", **MANY, metavar="FILE", help="earlier outputs, to add new rows to")
    add("--epsilon", type=_epsilon, help="what the worst group may give up, 0 to 1")
    add("--guide", choices=MODELS, help="the model of guided (default: linear)")
    add("--weight-column", metavar="NAME", help="a new column for evaluation's weights")
    add("--plot", metavar="FILE", help="draw the groups' rows, as .png, .svg or .pdf")
    add("--drop", **COLUMNS, help="columns that are no features, and --already ignores")


def _add_split(add: Callable[..., Any]) -> None:
    """Add the options of ``split``."""
    add("--train", metavar="OUT", required=True, help="the file for the training rows")
    add("--test", metavar="OUT", required=True, help="the file for the test rows")
    add("--validation", metavar="OUT", help="a file for a third set of rows")
    sizes: dict[str, Any] = {"type": size, "metavar": "SIZE"}
    add("--test-size", **sizes, default=0.25, help="rows, or a share (default: 0.25)")
    add("--validation-size", **sizes, help="rows, or a share (default: --test-size)")
    add("--together", metavar="COLUMN", help="keep all rows of a value on one side")


def _add_compare(add: Callable[..., Any]) -> None:
    """Add the options of ``compare``."""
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
        choices=MODELS,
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
    add("--together", metavar="COLUMN", help="hold out, or pick, all rows of a value")
    add("--drop", **COLUMNS, help="columns that the models may not use")


def _add_reading(add: Callable[..., Any]) -> None:
    """Add the options that settle how a file is read, which all commands have."""
    add("--labels", **COLUMNS, help="columns to take just as written")
    add("--encoding", type=_encoding, help="such as cp1252, if the file is not Unicode")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if in doubt")
    add("--date-order", choices=["dmy", "mdy"], help="how to read 01/02/2024")
    add("--last-year", type=_at_least(1900), help="the latest that 1/2/45 may lie in")
    add("--quotes", choices=QUOTES, help="how cells are quoted, if in doubt")
    add("--header", **COLUMNS, help="the columns of a file that has no header")
    lines: dict[str, Any] = {**MANY, "type": _line, "metavar": "N"}
    add("--skip-lines", **lines, help="lines to leave out; '#' for all that start so")
    add("--keep-lines", **lines, help="lines that are rows, whatever they look like")


def _find_mistake(options: Namespace) -> str | None:
    """Say which option is missing, or which two do not go together."""
    method = getattr(options, "method", None)
    has_rule = options.shares or options.together or options.max_per
    if not (options.groups or options.target or has_rule or method == "coverage"):
        return "name the columns that make the groups, with --groups or --target"
    if [*options.files, *options.already].count("-") > 1:
        return "only one file can come from standard input"
    if (
        options.command == "split"
        and options.validation_size
        and not options.validation
    ):
        return "--validation-size needs a file to write, named by --validation"
    if method is None:
        return None
    if METHODS[method].features == "model" and not options.target:
        return f"--method {method} trains a model, so it needs --target"
    if re.search(r"[^\w.-]", options.weight_column or ""):
        return "--weight-column takes a name of letters, digits, _, . and -"
    for option, value in vars(options).items():
        takers = [name for name, entry in METHODS.items() if option in entry.options]
        if takers and method not in takers and value not in (None, []):
            flag, others = option.replace("_", "-"), " or ".join(takers)
            return f"--{flag} does not go with --method {method}, only with {others}"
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


def _line(text: str) -> int | str:
    """Read the number of a line, or the ``#`` that stands for all comments."""
    return text if text == "#" else _at_least(1)(text)


def _encoding(text: str) -> str:
    """Refuse a name that Python does not know as an encoding of text."""
    try:
        "".encode(text)
    except (LookupError, ValueError):
        raise ArgumentTypeError(f"{text!r} is not an encoding") from None
    return text


def _epsilon(text: str) -> float:
    """Read a number from 0 to 1."""
    if not 0 <= (number := _number(text)) <= 1:
        raise ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
    return number


def _number(text: str) -> float:
    """Read a number. Anything else is NaN, which then fails every check of range."""
    try:
        return float(text)
    except ValueError:
        return float("nan")


def _at_least(least: int) -> Callable[[str], int]:
    """Return a reader of integers that refuses those below ``least``."""

    def read(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} is not an integer from {least} up")
        return int(text)

    return read


def _cap(text: str) -> tuple[str, int]:
    """Read ``patient=2`` as a column and its most rows for each value."""
    column, _, most = text.rpartition("=")
    if not column:
        raise ArgumentTypeError(f"{text!r} is not of the form patient=2")
    return column, _at_least(1)(most)


def _shares(text: str) -> tuple[str, list[tuple[str, float]]]:
    """Read ``sex=F:50,M:50`` as a column and the share of each of its values."""
    column, _, shares = text.partition("=")
    if not column or not shares or re.sub(SHARE, "", shares):
        raise ArgumentTypeError(f"{text!r} is not of the form sex=F:50,M:50")
    return column, [(value, float(share)) for value, share in re.findall(SHARE, shares)]
