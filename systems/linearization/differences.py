"""Jacobians of one map at many points, by differences whose steps adapt to it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import DROWNING, EPS, Matrix, Vector
from flowjump.systems.errors import SimulationError
from flowjump.systems.linearization.maps import Map, Places

Stack = NDArray[np.float64]
"""Matrices, one for each point."""

STEP = 2.0**-17
"""The first step, as a share of a variable's size: the cube root of rounding."""
BENT = 1e-4
"""A second difference below this share of the first leaves an error of about its square."""
DECAYED = 1e-3
"""A step beyond this share of the point may span two bends that cancel, so it must show none."""
AGREE, MOST_CHECKS = 1e-8, 8
"""At a single point, steps are cut until two give slopes within this share, at most so often."""
SHRINK, MOST_SHRINKS = 32, 60
"""A step over which the map is bent is cut by this factor, at most so often."""
NOISE = 64 * EPS
"""The rounding of a map, as a share of the terms that it is made of."""
KINK = 1e-2
"""A bend of this share that no shorter step removes is a corner or an edge."""


class Slopes(NamedTuple):
    """A map's values, its Jacobians by the whole point, and which entries lie on a corner."""

    values: Matrix
    jacobians: Stack
    corners: NDArray[np.bool_]


@np.errstate(all="ignore")
def slopes(function: Map, points: Matrix, by: Places, sizes: Vector) -> Slopes:
    """Differentiate a map by the places `by`, whose variables have the given `sizes`.

    Other places may hold modes and counts, and are never moved.
    """
    values = np.array([function.at(point) for point in points])
    values = values.reshape(len(points), -1 if values.size else function.rows.size)
    jacobians = np.zeros((*values.shape, points.shape[1]))
    corners = np.zeros(jacobians.shape, bool)
    by = np.intersect1d(by, function.columns)
    if function.linear and len(points):
        jacobians[:] = matrix_of(function, points[0], np.setdiff1d(by, [0, *function.parameters]))
        by = np.intersect1d(by, function.parameters)

    def change(rows: Places, column: int, steps: Vector) -> Matrix:
        moved = points[rows]
        moved[:, column] += steps
        return defined(function.at, moved, values.shape[1]) - values[rows]

    def changes(rows: Places, column: int, steps: Vector) -> list[Matrix]:
        both = [change(rows, column, steps), change(rows, column, -steps)]
        # On the edge of a domain, a parabola through the side that is defined stands for the other.
        for sign, (given, missing) in zip((2, -2), (both, both[::-1]), strict=True):
            edge: Any = np.isnan(missing).all(axis=1) & ~np.isnan(given).all(axis=1)
            if edge.any():
                missing[edge] = change(rows[edge], column, sign * steps[edge]) - 3 * given[edge]
        return both

    everywhere = np.arange(len(points))
    steps = {k: np.full(len(points), first_step(sizes[k])) for k in by.tolist()}
    first = {k: changes(everywhere, k, step) for k, step in steps.items()}
    # A bend counts against the most that any variable moves that value.
    reach = STEP * np.einsum("kij,kj->ki", abs(jacobians), abs(np.nan_to_num(points)))
    for k, (up, down) in first.items():
        reach = np.fmax(reach, abs(up - down) / steps[k][:, None] * STEP * _near(points, k, sizes))
    noise = NOISE * (abs(values) + reach / STEP)
    level = np.fmax.reduce(abs(points[:, by[by > 0]]) / sizes[by[by > 0]], axis=1, initial=0)
    for k, (up, down) in first.items():
        step, rows, least = steps[k], everywhere, np.full(values.shape, np.inf)
        # A value that only the rounding of the others moves, such as a remainder, is constant.
        largest = np.fmax.reduce(abs(values), axis=1, initial=0, keepdims=True)
        least[abs(up) + abs(down) <= 2 * EPS * largest] = 0
        for _ in range(MOST_SHRINKS):
            bend = np.maximum(abs(up + down) - noise[rows], 0)
            share = np.nan_to_num(bend / np.fmax(abs(up - down), reach[rows]), posinf=1.0)
            share[np.isnan(up + down) & np.isfinite(values[rows])] = 1.0
            coarse = (step[rows] > DECAYED * level[rows] * sizes[k]) & (level[rows] > 0) & (k > 0)
            share[coarse[:, None] & (share > BENT**2)] += 2 * BENT
            better = (share < least[rows] * np.where(share > KINK, 0.5, 1)) & (least[rows] > BENT)
            slope = np.nan_to_num((up - down) / (2 * step[rows, None]))
            jacobians[rows, :, k] = np.where(better, slope, jacobians[rows, :, k])
            least[rows] = np.where(better, share, least[rows])
            # Shorter steps than this would hide a corner in rounding.
            clear = np.nan_to_num(bend, nan=np.inf) > 4 * SHRINK * noise[rows]
            again = (clear & (least[rows] > BENT)).any(axis=1)
            rows = rows[again & (step[rows] > SHRINK * NOISE * abs(points[rows, k]))]
            if not rows.size:
                break
            step[rows] /= SHRINK
            up, down = changes(rows, k, step[rows])
        corners[..., k] = least > KINK
    return Slopes(values, jacobians, corners)


def checked_slopes(function: Map, points: Matrix, by: Places, sizes: Vector) -> Slopes:
    """Differentiate with ever shorter steps until two agree.

    At the centre of an odd function, such as a steep tanh at rest, no bend shows a step too long.
    """
    found = first = slopes(function, points, by, sizes)
    unsettled = np.full(found.corners.shape, not function.linear)
    terms = abs(found.values) + np.einsum(
        "kij,kj->ki", abs(found.jacobians), abs(np.nan_to_num(points))
    )
    for _ in range(MOST_CHECKS):
        if not unsettled.any():
            return found
        sizes = sizes / SHRINK
        finer = slopes(function, points, by, sizes).jacobians
        allowed = AGREE * abs(finer) + NOISE * terms[..., None] / (STEP * sizes)
        unsettled &= abs(finer - found.jacobians) > allowed
        found = found._replace(jacobians=np.where(unsettled, finer, found.jacobians))
    vanishes = abs(found.jacobians) < AGREE * abs(first.jacobians)
    return Slopes(
        found.values, np.where(vanishes, 0, found.jacobians), found.corners | unsettled & ~vanishes
    )


def matrix_of(function: Map, point: Vector, by: Places) -> Matrix:
    """Return the Jacobian of an affine map, to rounding."""
    value = function.at(point)
    matrix = np.zeros((value.size, point.size))
    step = DROWNING * _power_of_two(np.nanmax(abs(np.append(point, value)), initial=1.0))
    for k in np.intersect1d(by, function.columns):
        moved = point.copy()
        moved[k] += step
        matrix[:, k] = np.nan_to_num(function.at(moved) - value) / step
    return matrix


def first_step(size: float) -> float:
    """Return the step for a variable of some size."""
    return _power_of_two(STEP * size)


def _near(points: Matrix, column: int, sizes: Vector) -> Matrix:
    """Return a variable's size at each point, which is far below its peak once it has decayed."""
    return np.minimum(abs(points[:, column : column + 1]), sizes[column])  # type: ignore[no-any-return]


@np.errstate(all="ignore")
def defined(function: Callable[[Vector], Vector], points: Matrix, width: int = 0) -> Matrix:
    """Return the values at some points, and NaN where the function fails."""
    found = {}
    for k, point in enumerate(points):
        try:
            found[k] = function(point)
        except (SimulationError, ValueError):
            continue
    values = np.full((len(points), next(map(len, found.values()), width)), np.nan)
    values[list(found)] = np.reshape(list(found.values()), (len(found), values.shape[1]))
    return values


def _power_of_two(size: Any) -> float:
    """Return a step near `size` that adds no rounding of its own."""
    return float(2.0 ** np.frexp(size)[1])
