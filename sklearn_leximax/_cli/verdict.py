"""Which subset trains the best model, if the test rows can tell.

A lead counts if it is over twice its standard error. That has two parts: the scatter
of the lead between draws, and the luck of the worst groups' own rows, which more draws
do not remove, since they test on the same few rows again.
"""

from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Floats
from .names import listed

HANDFUL = 20  # test rows; a group with fewer decides nothing, whatever --min-size is


class Result(NamedTuple):
    """A method's losses, with a row for each draw and a column for each group."""

    means: Floats
    luck: Floats  # the variance of each mean, from having only so many test rows
    overall: Floats

    @property
    def worst(self) -> Floats:
        """The worst group's loss in each draw."""
        return self.means.max(axis=1)

    @property
    def worst_group(self) -> int:
        return int(self.means.mean(axis=0).argmax())

    def among(self, groups: Any) -> "Result":
        return Result(self.means[:, groups], self.luck[:, groups], self.overall)

    def leads(self, other: "Result") -> bool:
        """Tell whether this serves its worst group better, by more than chance."""
        lead = other.worst - self.worst
        luck = sum(one.luck[:, one.worst_group].mean() for one in (self, other))
        return bool(lead.mean() > 2 * np.sqrt(lead.var(ddof=1) / len(lead) + luck))


def advise(
    results: dict[str, Result], sizes: Floats, has_classes: bool
) -> tuple[str | None, list[str]]:
    """Return the best method that leads "uniform", if any does, and lines that say so.

    ``sizes`` holds each group's test rows.
    """
    if not (large := sizes >= HANDFUL).any():
        return None, [f"No clear winner: no group has {HANDFUL} test rows."]
    lines = [f"Groups with under {HANDFUL} test rows have no say."] * (not large.all())
    results = {name: one.among(large) for name, one in results.items()}
    uniform = results["uniform"]
    ahead = [name for name, one in results.items() if one.leads(uniform)]
    if not ahead:
        return None, [*lines, "No clear winner: any lead over uniform may be chance."]

    def change(old: Floats, new: Floats) -> str:
        return f"from {score(old, has_classes)} to {score(new, has_classes)}"

    best = min(ahead, key=lambda name: results[name].worst.mean())
    own = results.pop(best)
    lines.append(
        f"Use {best}. It takes the worst group {change(uniform.worst, own.worst)}, and "
        f"the whole {change(uniform.overall, own.overall)}."
    )
    if close := [name for name, one in results.items() if not own.leads(one)]:
        lines.append(f"Its lead over {listed(close)} may be chance.")
    return best, lines


def score(losses: Floats, has_classes: bool) -> str:
    """Write the mean loss, as an accuracy if the target has classes."""
    return f"{1 - losses.mean() if has_classes else losses.mean():.3f}"
