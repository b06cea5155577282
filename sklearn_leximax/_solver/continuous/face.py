"""A face: the marginals that are still optimal after the levels so far.

The optima of an LP form a face of its feasible polytope, and each level narrows the
face further. On a face, some rows are *decided*, which means that their marginal is
final, and the others are *open*. The series of LPs asks of a face only what is listed
here. So it need not know whether one LP holds all the open rows (`ExplicitFace`) or
they are reached through passes over the data (`StreamedFace`).
"""

from typing import Protocol

from ..._utils.typing import Floats, Matrix
from ..policy import Policy
from ..pool import Block
from .oracle import UtilityConstraints
from .series import Context, Level, Series


class Face(Protocol):
    """The decided and the open rows, and a current point that meets the levels."""

    @property
    def utilities(self) -> Floats:
        """The utilities at the current point."""

    def marginals(self, block: Block) -> Floats:
        """Return the current point's marginals for any rows of the whole pool."""

    def maximise(self, series: Series) -> Level:
        """Move the point to the optimum of the series' current level."""

    def narrow(self, level: Level) -> "Face":
        """Decide the rows whose marginal is the same in all of that level's optima."""

    def mean_values(self) -> Floats:
        """Return each group's mean value over the open rows."""

    def rescale(self, context: Context) -> None:
        """Go on with the scales of this context."""

    def possible_changes(self, equations: Matrix) -> Floats:
        """Return, as columns, ways in which u can change while ``equations @ u`` stays.

        A linear function that is zero on all of them is constant on the face. They may
        include changes that are not possible, which costs an LP but no accuracy.
        """

    def most_even(self, constraints: UtilityConstraints) -> Policy:
        """Return the marginals of largest entropy that meet the constraints."""
