"""The table of groups: how many rows of each are in the file and in the outputs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from .._steps.groups import build_groups
from .._utils.extras import import_extra
from .._utils.typing import Floats
from .terminal import format_table, printable, say

MOST_SHOWN = 60  # groups
LONGEST_NAME = 80


class Groups:
    """The groups of some columns, found as the samplers find them."""

    def __init__(
        self, frame: Any, columns: list[str], y: Any = None, cross: str = "target"
    ) -> None:
        found = build_groups(columns, frame, y, None, cross=cross, target_kind="either")
        assert found.strata is not None  # as for any groups that columns make
        self.found, self.names, self._strata = found, found.names, found.strata
        self._values = sparse.csr_array(found.values)

    def count(self, rows: Any = slice(None)) -> Floats:
        """Return each group's number of these rows."""
        by_stratum = np.bincount(self._strata[rows], minlength=self._values.shape[0])
        return by_stratum @ self._values

    def members(self) -> Any:
        """Return a matrix of flags, rows by groups."""
        return self._values[self._strata]


def members_of(frame: Any, columns: list[str], y: Any) -> tuple[Any, Any]:
    """Return the names and the members of the groups, and of the whole classes."""
    parts = [Groups(frame, columns, y)]
    if columns and y is not None:
        parts.append(Groups(frame, [], y))
    names = np.concatenate([part.names for part in parts])
    return names, sparse.hstack([part.members() for part in parts], format="csr")


def show_groups(groups: Groups, counts: Mapping[str, Floats]) -> None:
    """Print each group's rows in the file and these other counts, smallest first."""
    shown = np.argsort(in_file := groups.count(), kind="stable")[:MOST_SHOWN]
    columns = {"group": [shorten(name) for name in groups.names[shown]]}
    for name, column in {"in file": in_file, **counts}.items():
        digits = int(name == "uniform")
        columns[name] = [f"{count:,.{digits}f}" for count in column[shown]]
    say(*format_table(columns, left=["group"]))
    if hidden := len(groups.names) - len(shown):
        say(f"... and {hidden:,} larger groups")
    for name in filter(counts.__contains__, ["selected", "train", "test"]):
        if n_empty := np.count_nonzero(counts[name] + counts.get("already", 0) == 0):
            say(f"note: groups with no {name} row: {n_empty:,}.")


def shorten(name: str) -> str:
    name, half = printable(name), LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}...{name[3 - half :]}"


def check_plot(path: str) -> None:
    figure = import_extra("matplotlib.figure", extra="cli", needed_by="--plot").Figure()
    if Path(path).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot {path} must end in .png, .svg or .pdf.")


def plot_groups(
    groups: Groups, counts: Mapping[str, Floats], path: str, file: BinaryIO
) -> None:
    """Draw each group's selected rows, beside a uniform draw's."""
    import matplotlib.pyplot as plt

    from .._plot.display import LeximaxDisplay

    plt.switch_backend("agg")
    had = counts.get("already", 0)
    display = LeximaxDisplay(
        groups=list(map(shorten, groups.names)),
        utilities=had + counts["selected"],
        uniform=had + counts["uniform"],
        rows=counts["selected"],
        already=counts.get("already"),
    ).plot(name="Selected")
    display.figure_.savefig(file, format=Path(path).suffix[1:].lower())
    plt.close(display.figure_)
