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

MOST_SHOWN = 60
"""Groups in the printed table, which then fits on a screen."""
LONGEST_NAME = 80


class GroupTable:
    """The groups of some columns and of y, found by the code that the samplers use.

    With no columns and no y, all rows are one group. ``sizes`` is what each row counts
    for, such as its cost. The default is 1.
    """

    def __init__(
        self, frame: Any, columns: Any, y: Any, cross: str = "target", sizes: Any = None
    ) -> None:
        self._frame, self._y = frame, y if columns else None
        self.names, values = np.array(["all"]), [[1.0]]
        self._strata: Any = np.zeros(
            len(frame), np.intp
        )  # each row's row of the values
        if columns or y is not None:
            found = build_groups(
                columns, frame, y, None, cross=cross, target_kind="either"
            )
            self.names, values = found.names, found.values
            self._strata = (
                np.arange(len(frame)) if found.strata is None else found.strata
            )
        self._values = sparse.csr_array(values)
        self._sizes = np.ones(len(frame)) if sizes is None else sizes

    def count(self, rows: Any = slice(None)) -> Floats:
        """Return how many of these rows each group has, or the sum of their sizes."""
        strata, n_strata = self._strata[rows], self._values.shape[0]
        return np.bincount(strata, self._sizes[rows], n_strata) @ self._values

    def members(self, rows: Any = slice(None)) -> Any:
        """Return a sparse matrix of these rows by the groups, with 1 for a member."""
        return self._values[self._strata[rows]]

    def members_with_classes(self) -> Any:
        """Return `members`, and beside them those of each whole class."""
        if self._y is None:
            return self.members()
        classes = GroupTable(self._frame, [], self._y)
        return sparse.hstack([self.members(), classes.members()], format="csr")

    def show(self, counts: Mapping[str, Floats]) -> None:
        """Print each group's rows in the file and these counts, the smallest first."""
        shown = np.argsort(in_file := self.count(), kind="stable")[:MOST_SHOWN]
        columns = {"group": [shorten(name) for name in self.names[shown]]}
        for name, column in {"in file": in_file, **counts}.items():
            digits = int(name == "uniform")
            columns[name] = [f"{count:,.{digits}f}" for count in column[shown]]
        say(*format_table(columns, left=["group"]))
        if hidden := len(self.names) - len(shown):
            say(f"... and {hidden:,} larger groups")
        for name, column in counts.items():
            n_empty = np.count_nonzero(column + counts.get("already", 0) == 0)
            if n_empty and name not in ("already", "uniform"):
                say(f"note: groups with no {name} row: {n_empty:,}.")

    def plot(self, counts: Mapping[str, Floats], path: str, file: BinaryIO) -> None:
        """Draw each group's selected rows beside a uniform draw's, as ``path`` says."""
        import matplotlib.pyplot as plt

        from .. import LeximaxDisplay

        plt.switch_backend("agg")
        had = counts.get("already", 0)
        display = LeximaxDisplay(
            groups=list(map(shorten, self.names)),
            utilities=had + counts["selected"],
            uniform=had + counts["uniform"],
            rows=counts["selected"],
            already=counts.get("already"),
        ).plot(name="Selected")
        display.figure_.savefig(file, format=Path(path).suffix[1:].lower())
        plt.close(display.figure_)


def shorten(name: str) -> str:
    """Make a group's name safe to print, and cut the middle out of a long one."""
    name, half = printable(name), LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[:half]}...{name[3 - half :]}"


def check_plot(path: str) -> None:
    """Refuse, before any work, a picture that matplotlib could not save."""
    figure = import_extra("matplotlib.figure", extra="cli", needed_by="--plot").Figure()
    if Path(path).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot {path} must end in .png, .svg or .pdf.")
