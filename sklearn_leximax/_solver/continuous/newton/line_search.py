"""How far to go along a direction in which a convex function falls.

The function's slope rises along the line, so bisection on its sign closes in on the
minimum. Each try costs a pass over the rows, so a rough answer is accepted early. The
tests are Wolfe's: the function has fallen enough, or its slope has become small.
"""

from collections.abc import Callable

_MAX_TRIES = 60  # by then bisection has used up the digits of a float
# A slope, or a fall, is compared with this share of the slope at the start. It is below
# a half, which is what a full Newton step gains on a quadratic.
_ENOUGH = 0.3
_OVERSHOOT = 0.1  # a full step may end on an upward slope of this share


def search_line(
    go: Callable[[float], tuple[float, float]], slope: float, noise: float
) -> float:
    """Go to a good length up to 1, and return it. ``slope`` is that at the start.

    ``go(length)`` moves there and returns the function's change and slope. A change
    smaller than ``noise`` is rounding error, and only the slopes are then believed.
    """
    change, tilt = go(1.0)
    if tilt <= -_OVERSHOOT * slope or change < min(_ENOUGH * slope, -noise):
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(_MAX_TRIES):
        length = (low + high) / 2
        change, tilt = go(length)
        if abs(tilt) <= -_ENOUGH * slope and (tilt <= 0 or change < noise):
            break
        low, high = (length, high) if tilt < 0 else (low, length)
    return length
