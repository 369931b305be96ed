"""Where a signal switches too fast for its jumps to be told apart, and the band that it fills."""

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import ROUNDING, Vector

Indices = NDArray[np.intp]

PERIOD = 5.0
"""In points of the figure. With a shorter period, the dots of the jumps line up as stripes."""
TURNS = 12
"""The fewest peaks and troughs in a row that make a band."""
_COLUMN = 0.5
"""In points. The edge of a band keeps one peak in each such width."""


def bands(x: Vector, y: Vector, leaps: Indices) -> list[tuple[Indices, Indices]]:
    """Return the points along the upper and the lower edge of each band, with x in points.

    Both edges begin at one point and end at one, where the signal's line is taken up again.
    """
    steps = np.diff(y)
    moving = np.flatnonzero(abs(steps) > ROUNDING * abs(y[1:]))
    rising = steps[moving] > 0
    changes = np.flatnonzero(rising[1:] != rising[:-1])
    # A peak may be flat, so each is known by the point that reaches it and the one that leaves it.
    reached, left, peak = moving[changes] + 1, moving[changes + 1], rising[changes]
    fast = x[left[2:]] - x[left[:-2]] < PERIOD
    found = []
    for first, last in np.flatnonzero(np.diff(fast, prepend=False, append=False)).reshape(-1, 2):
        turns = slice(first + 1, last + 1)
        start, stop = left[first], left[last + 1]
        if last - first >= TURNS and np.ptp(np.searchsorted(leaps, [start, stop])) >= TURNS / 2:
            upper, lower = (
                _edge(x, way * y[reached[turns][chosen]], reached[turns][chosen])
                for way, chosen in ((1, peak[turns]), (-1, ~peak[turns]))
            )
            found.append((np.r_[start, upper, stop], np.r_[start, lower, stop]))
    return found


def _edge(x: Vector, heights: Vector, peaks: Indices) -> Indices:
    """Return the peaks that an envelope touches: those not between higher ones close by.

    So a step or a spike inside a band stays sharp, and a wiggle cuts no notch into it.
    """
    from scipy.ndimage import grey_closing

    reach = round(1.5 * PERIOD / _COLUMN)
    column = ((x[peaks] - x[peaks[0]]) / _COLUMN).astype(int) + reach
    order = np.lexsort((heights, column))
    highest = order[np.diff(column[order], append=np.inf) > 0]
    skyline = np.full(column[-1] + 1 + reach, heights.min())
    skyline[column[highest]] = heights[highest]
    touched = heights[highest] >= grey_closing(skyline, reach + 1)[column[highest]]
    return np.unique(peaks[np.r_[0, highest[touched], -1]])
