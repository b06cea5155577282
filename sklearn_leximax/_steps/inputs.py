"""What a sampler's ``fit`` was given."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.typing import Ints
from .backend import Backend, backend_for
from .groups import Grouping, Kind


@dataclass(frozen=True)
class Inputs:
    """The arguments of ``fit``, as the caller gave them, and the backend for ``X``."""

    X: Any
    y: Any
    sensitive_features: Any
    exclude: Any
    already: Any
    backend: Backend
    sample_weight: Any = None

    def find_groups(
        self,
        groups: Any,
        *,
        cross: str,
        target_kind: Kind,
        without: Collection[Any] = (),
        listed: Collection[Any] = (),
    ) -> Grouping:
        """Find the groups, and what each row is worth to each. See `build_groups`."""
        return self.backend.build_groups(
            groups,
            self.X,
            self.y,
            self.sensitive_features,
            cross=cross,
            target_kind=target_kind,
            without=without,
            listed=listed,
            excluded=lambda n: read_ineligible(self.exclude, None, n)[0],
        )


def read_ineligible(exclude: Any, already: Any, n: int) -> tuple[Ints, Ints]:
    """Return the positions of all rows that may not be drawn, and of ``already``.

    Either argument may be on Dask, wherever the table itself is.
    """
    exclude, already = (
        backend_for(rows).read_positions(name, rows, n, "X")
        for name, rows in (("exclude", exclude), ("already", already))
    )
    return np.union1d(exclude, already) if len(already) else exclude, already
