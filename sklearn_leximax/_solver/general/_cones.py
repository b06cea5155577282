"""The curved parts of a user's constraints, as cones over a model's columns."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Mask

# An interior-point solver leaves a dual of about 1e-9 on a cone that does not bind.
_LEAST_DUAL = 1e-5


@dataclass(frozen=True)
class Cones:
    """Cones of one kind and size. Each row of ``columns`` lies in one of them.

    The kinds are "soc", "exp", "power" and "psd", with entries in the order of SCS.
    """

    kind: str
    columns: Ints
    powers: Floats  # one for each cone; only "power" reads them

    def take(self, kept: Mask) -> Self:
        return replace(self, columns=self.columns[kept], powers=self.powers[kept])

    def bind(self, duals: Floats) -> Mask:
        """Return the cones in which every optimum lies on one and the same ray.

        That is so wherever a cone has a dual, as its surface is flat along rays alone.
        The semidefinite cone has larger faces.
        """
        active = abs(duals[self.columns]).max(axis=1) > _LEAST_DUAL
        return active & (self.kind != "psd")

    def rays(self, point: Floats) -> tuple[sp.csr_array, Ints]:
        """Return rows that are 0 on the lines through ``point``, and their pivots.

        A cone's pivot is its largest entry. Each other entry is a fixed share of it.
        """
        count, size = self.columns.shape
        pivots = self.columns[np.arange(count), abs(point[self.columns]).argmax(axis=1)]
        others, leads = self.columns.ravel(), np.repeat(pivots, size)
        others, leads = others[others != leads], leads[others != leads]
        shares = point[others] / np.where(point[leads] == 0, 1, point[leads])
        pick = sp.eye_array(len(point), format="csr")
        return pick[others] - sp.diags_array(shares) @ pick[leads], pivots


def unpack_triangle(size: int) -> tuple[sp.csr_array, int]:
    """Return the map from SCS's packed triangle to a flat matrix, and its side."""
    side = int((2 * size) ** 0.5)
    across, down = np.triu_indices(side)
    weights = np.tile(np.where(across == down, 0.5, 0.5**0.5), 2)
    cells = np.append(across * side + down, down * side + across)
    entries = np.tile(np.arange(size), 2)
    return sp.csr_array((weights, (cells, entries)), shape=(side**2, size)), side
