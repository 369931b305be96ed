"""The bands of frequency in which a curve is negative."""

from collections.abc import Callable

import numpy as np

from flowjump.blocks.arrays import Vector

_HALVINGS = 48
_INSIDE = 1e-3  # a curve that is hardly deeper this share of the frequency further in has faded


def negative_bands(curve: Callable[[Vector], Vector], grid: Vector) -> Vector:
    """Return a row (low, high) for each band. The grid must have a point in each, and in each gap.

    The curve is zero where it is within rounding of zero. A band that only fades into rounding,
    as ``-1 / w^4`` does, goes on to the end of the grid.
    """
    values = curve(grid)
    places = np.flatnonzero(np.diff(np.pad(values < 0, 1)))
    if not places.size:
        return np.zeros((0, 2))
    inward = np.resize([1, -1], len(places))
    inner = grid[places - (inward < 0)]
    outer = grid[np.clip(places - (inward > 0), 0, len(grid) - 1)]
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        negative = curve(middle) < 0
        inner, outer = np.where(negative, middle, inner), np.where(negative, outer, middle)
    for end, beyond in (0, values[: places[0]]), (-1, values[places[-1] :]):
        edge, deeper = curve(inner[end] * np.array([1, 1 + inward[end] * _INSIDE]))
        if 10 * edge < deeper < 0 and not beyond[np.isfinite(beyond)].any():
            outer[end] = grid[end]
    return np.asarray(outer.reshape(-1, 2))
