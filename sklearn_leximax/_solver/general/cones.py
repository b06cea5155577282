"""The constraints that are not linear, as cones over a model's columns.

cvxpy rewrites every convex constraint as linear rows plus "these columns lie in a
cone", with the four kinds of cone below. This file has the geometry that the other
files need: where optima lie, how a cone may be scaled, and its tangents.

Source: S. Boyd and L. Vandenberghe, "Convex Optimization", 2004, chapters 2 and 4.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Mask

# A cone binds if its dual is above this. On one that does not, an interior-point solver
# leaves about 1e-9.
_LEAST_DUAL = 1e-5
# Places on a cone's surface at which to try a tangent, as values of log(u / v), or of
# u / v for "exp". Beyond 12, a tangent's coefficients differ too much for a solver.
_PLACES = np.linspace(-12, 12, 25)


@dataclass(frozen=True)
class Cones:
    """Cones of one kind and size. Each row of ``columns`` lies in one of them.

    - "soc": ``|w|**2 <= u v`` for the entries u, v and then w;
    - "power": ``|w| <= u**power * v**(1 - power)`` for u, v, w;
    - "exp": ``v exp(u / v) <= w`` for u, v, w;
    - "psd": a semidefinite matrix, as SCS packs its triangle.
    """

    kind: str
    columns: Ints
    powers: Floats  # one for each cone; a half for all but "power"

    def take(self, kept: Mask) -> Self:
        """Return only the cones in the mask ``kept``."""
        return replace(self, columns=self.columns[kept], powers=self.powers[kept])

    def binding(self, duals: Floats) -> Mask:
        """Return the cones in which all optima lie on one ray from the origin.

        That is so wherever a cone has a nonzero dual, because its surface is flat only
        along rays. The semidefinite cone has larger faces, so it is never returned.
        """
        active = abs(duals[self.columns]).max(axis=1) > _LEAST_DUAL
        return active & (self.kind != "psd")

    def rays(self, point: Floats) -> tuple[sp.csr_array, Ints]:
        """Return rows that are 0 on each cone's ray through ``point``, and the pivots.

        A cone's pivot is the column of its largest entry. The rows say that each other
        entry stays the same multiple of the pivot, which replaces the cone by
        equations.
        """
        count, size = self.columns.shape
        pivots = self.columns[np.arange(count), abs(point[self.columns]).argmax(axis=1)]
        others, leads = self.columns.ravel(), np.repeat(pivots, size)
        others, leads = others[others != leads], leads[others != leads]
        shares = point[others] / np.where(point[leads] == 0, 1, point[leads])
        pick = sp.eye_array(len(point), format="csr")
        return pick[others] - sp.diags_array(shares) @ pick[leads], pivots

    def tighten_bounds(self, lower: Floats, upper: Floats) -> None:
        """Tighten the bounds on w, in place, by the upper bounds on u and v."""
        if self.kind in ("soc", "power"):
            (u, v), w = upper[self.columns[:, :2].T], self.columns[:, 2:]
            most = (u**self.powers * v ** (1 - self.powers))[:, None]
            lower[w], upper[w] = np.fmax(lower[w], -most), np.fmin(upper[w], most)

    def scale_links(self, width: int) -> sp.csr_array:
        """Return the linear map from free log-scales to ones that keep the cones.

        A cone's entries cannot be scaled independently. ``|w|**2 <= u v`` keeps its
        form only if the scale of w is the geometric mean of those of u and v. In every
        kind of cone, an entry's log-scale is a weighted mean of two that are free.
        """
        size = self.columns.shape[1]
        # For each entry of a cone, the places of the two entries that set its scale.
        first, second = np.zeros(size, dtype=int), np.ones(size, dtype=int)
        if self.kind == "psd":
            across, down = np.triu_indices(unpack_triangle(size)[1])
            diagonal = np.flatnonzero(across == down)
            first, second = diagonal[across], diagonal[down]
        elif self.kind == "exp":
            first = second = np.array([1, 1, 2])
        else:
            first[1], second[0] = 1, 0
        weights, pick = np.ones(width), sp.eye_array(width, format="csr")
        weights[self.columns] = self.powers[:, None]
        one, other = np.arange(width), np.arange(width)
        one[self.columns] = self.columns[:, first]
        other[self.columns] = self.columns[:, second]
        return (
            sp.diags_array(weights) @ pick[one]
            + sp.diags_array(1 - weights) @ pick[other]
        )

    def shear(self, scales: Floats) -> sp.csr_array:
        """Return the off-diagonal part of the change of variables to these scales.

        Only the exponential cone has one: a factor on w must be offset by a shift of u
        / v.
        """
        shape = len(scales), len(scales)
        if self.kind != "exp":
            return sp.csr_array(shape)
        u, v, w = self.columns.T
        return sp.csr_array((scales[v] * np.log(scales[w] / scales[v]), (u, v)), shape)

    def tangents(self, point: Floats, depth: float) -> sp.csr_array:
        """Return tangents that cut ``point`` off from the cones that it lies outside.

        Each row is at least 0 on its cone, and below 0 at the point by more than a
        relative ``depth``. Second-order cones must have been split into power cones.
        """
        entries = point[self.columns]
        count, size = entries.shape
        if self.kind == "psd":
            # For the eigenvector e of the least eigenvalue, cut by e @ X @ e >= 0.
            unpack, side = unpack_triangle(size)
            matrices = (entries @ unpack.T).reshape(count, side, side)
            least = np.linalg.eigh(matrices).eigenvectors[:, :, 0]
            normals = (least[:, None] * least[..., None]).reshape(count, -1) @ unpack
        else:
            normals = self._deepest_normals(entries)
        room = depth * np.maximum(abs(normals * entries).sum(axis=1), 1)
        cut = np.flatnonzero((normals * entries).sum(axis=1) < -room)
        at = np.repeat(np.arange(len(cut)), size), self.columns[cut].ravel()
        return sp.csr_array((normals[cut].ravel(), at), shape=(len(cut), len(point)))

    def _deepest_normals(self, entries: Floats) -> Floats:
        """Return for each cone the tangent that its entries miss most."""
        u, v, w = entries.T
        with np.errstate(all="ignore"):
            nearest = u / v if self.kind == "exp" else np.log(u / v)
        at = np.vstack([np.nan_to_num(nearest), np.outer(_PLACES, np.ones(len(u)))])
        at, power = at.clip(_PLACES[0], _PLACES[-1]), self.powers
        if self.kind == "exp":
            parts = -1, at - 1, np.exp(-at)
        else:
            slope = np.exp(power * at)
            parts = power * slope / np.exp(at), (1 - power) * slope, -np.sign(w)
        normals = np.stack(np.broadcast_arrays(*parts), axis=-1)
        normals /= abs(normals).max(axis=-1, keepdims=True)
        return normals[(normals * entries).sum(axis=-1).argmin(axis=0), range(len(u))]


def unpack_triangle(size: int) -> tuple[sp.csr_array, int]:
    """Return the map from a packed triangle to a flat symmetric matrix, and its side.

    SCS's packing lists one triangle, with the entries off the diagonal multiplied by
    sqrt(2), which keeps inner products.
    """
    side = int((2 * size) ** 0.5)
    across, down = np.triu_indices(side)
    weights = np.tile(np.where(across == down, 0.5, 0.5**0.5), 2)
    cells = np.append(across * side + down, down * side + across)
    entries = np.tile(np.arange(size), 2)
    return sp.csr_array((weights, (cells, entries)), shape=(side**2, size)), side
