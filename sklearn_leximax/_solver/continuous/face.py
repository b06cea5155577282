"""A face: the marginals that are still in the running after the levels so far."""

from typing import Protocol

from ..._utils.typing import Floats, Mask
from ..policy import Policy
from ..pool import Block
from .series import Context, Level, Series


class Face(Protocol):
    """Some rows are decided and the rest open, with a current point on them."""

    @property
    def utilities(self) -> Floats:
        """The utilities at the current point."""

    def marginals(self, block: Block) -> Floats:
        """Return the current point on any rows of the whole pool."""

    def maximise(self, series: Series) -> Level:
        """Move the point to the optimum of the series' current level."""

    def narrow(self, level: Level) -> "Face":
        """Decide the rows that are the same in all of that level's optima."""

    def hold(self, equations: Floats) -> None:
        """Keep ``equations @ u`` where it is from now on."""

    def mean_values(self) -> Floats:
        """Return each group's mean value over the open rows."""

    def rescale(self, context: Context) -> None:
        """Go on in the units of this context."""

    def constant_groups(self) -> Mask:
        """Return groups whose utility is the same all over the face; maybe not all."""

    def most_even(
        self, each: Floats | None = None, sums: Floats | None = None
    ) -> Policy:
        """Return the marginals of largest entropy that meet these floors."""
