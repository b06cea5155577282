"""How far to go along a direction in which a convex function falls."""

from collections.abc import Callable

_MAX_TRIES = 60


def search_line(
    go: Callable[[float], tuple[float, float]], slope: float, noise: float
) -> float:
    """Go to a good length up to 1, and return it.

    ``go(length)`` moves there and returns the function's change and slope. A change
    smaller than ``noise`` is rounding error, and only the slopes are then believed.
    """
    near, far = (0.0, 0.0, slope), (1.0, *go(1.0))
    if far[2] <= -0.1 * slope or far[1] < min(0.3 * slope, -noise):
        return 1.0
    for _ in range(_MAX_TRIES):
        (left, low, down), (right, high, up) = near, far
        span, share = right - left, 0.5
        if (up - down) * span > noise:
            # Where the two tangents meet, which finds a kink at once.
            share = min(max((low - high + up * span) / (up - down) / span, 0.01), 0.99)
        length = left + share * span
        change, tilt = go(length)
        if abs(tilt) <= -0.3 * slope and (tilt <= 0 or change < noise):
            break
        if tilt < 0:
            near = length, change, tilt
        else:
            far = length, change, tilt
    return length
