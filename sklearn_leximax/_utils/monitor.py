"""The time limit and the progress bar of one fit."""

import math
import time
from typing import Self

from tqdm.auto import tqdm


class Monitor:
    """Counts the programs that a fit solves, shows its progress and limits its time."""

    def __init__(
        self, max_time: float | None = None, *, levels: int = 0, verbose: int = 0
    ) -> None:
        self.max_time = max_time
        self.n_iter = 0
        self._deadline = time.monotonic() + (math.inf if max_time is None else max_time)
        self._bar = (
            tqdm(total=levels, desc="leximax", unit="level") if verbose else None
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def check(self) -> None:
        """Raise if the time limit has passed."""
        if self.seconds_left == 0:
            raise self.timeout()

    def timeout(self) -> TimeoutError:
        return TimeoutError(
            f"The fit did not finish within max_time={self.max_time!r} seconds. Raise "
            "max_time, or use fewer groups. The 'exact' and 'elementwise' modes are "
            "the fastest."
        )

    def reach(self, levels: int) -> None:
        """Show that this many levels are settled."""
        if self._bar is not None:
            self._bar.update(levels - self._bar.n)
