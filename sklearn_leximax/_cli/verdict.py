"""Which subset trains the best model, if the test rows can tell.

A lead counts if it is over twice its standard error. That has two parts: the scatter
of the lead between draws, and the luck of the worst groups' own rows, which more draws
do not remove, since they test on the same few rows again.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Floats

HANDFUL = 20  # test rows; a group with fewer decides nothing, whatever --min-size is


@dataclass(frozen=True)
class Result:
    """One method's losses: means and variances by draw and group, and overall means."""

    means: Floats
    variances: Floats
    overall: Floats

    @property
    def worst(self) -> Floats:
        """The worst group's loss in each draw."""
        return self.means.max(axis=1)

    @property
    def worst_group(self) -> int:
        return int(self.means.mean(axis=0).argmax())

    def luck(self, sizes: Floats) -> float:
        """The variance of the worst group's loss, from having only so many rows."""
        group = self.worst_group
        return float(self.variances[:, group].mean() / sizes[group])


def leads(one: Result, other: Result, sizes: Floats) -> bool:
    """Tell whether ``one`` serves its worst group better, by more than chance.

    ``sizes`` holds each group's test rows.
    """
    if min(sizes[one.worst_group], sizes[other.worst_group]) < HANDFUL:
        return False
    lead = other.worst - one.worst
    variance = lead.var(ddof=1) / len(lead) + one.luck(sizes) + other.luck(sizes)
    return bool(lead.mean() > 2 * np.sqrt(variance))


def winner(results: dict[str, Result], sizes: Floats) -> str | None:
    """Return the best of the methods that lead the first, if any does."""
    baseline = next(iter(results.values()))
    ahead = [name for name, one in results.items() if leads(one, baseline, sizes)]
    return min(ahead, key=lambda name: results[name].worst.mean(), default=None)
