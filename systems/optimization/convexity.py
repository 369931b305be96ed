"""A search for evidence that an objective is not convex."""

from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.optimization.checks import check_gradient, show
from flowjump.systems.optimization.descent import probe
from flowjump.systems.optimization.minimizers import hessian_of
from flowjump.systems.optimization.objectives import Objective, TimeVaryingObjective

LINES = 12
"""How many lines of each kind are searched, at least."""
MOST_AXES = 100
"""Each axis gets a line, up to so many."""
REACH = 50
"""How far the lines go, in units of the path's size or of 1, whichever is more."""


def find_concavity(
    objective: TimeVaryingObjective, times: Vector, path: Matrix, most: int | None = None
) -> str | None:
    """Say where the objective bends down, on or away from a `path` with a row for each time.

    Finding nothing proves nothing: it looks along a few dozen lines, or the `most` of each kind.
    """
    rng = np.random.default_rng(0)
    size = max(float(abs(path).max()), 1e-9)
    ladder = np.geomspace(0.01 * min(size, 1), REACH * max(size, 1), 20)
    offsets = np.concatenate([-ladder[::-1], [0], ladder])
    with np.errstate(all="ignore"):
        for t, base, direction in _lines(objective, times, path, rng, most or MOST_AXES):
            points = base + np.outer(offsets * rng.uniform(0.6, 1), direction)
            if (ends := _bend(objective.at(t), points)) is not None:
                return f"between x = {show(ends[0])} and {show(ends[1])} at t = {t:.6g}"
    return None


def _lines(
    objective: TimeVaryingObjective,
    times: Vector,
    path: Matrix,
    rng: np.random.Generator,
    most: int,
) -> Iterator[tuple[float, Vector, Vector]]:
    """Yield a time, a point and a direction: along axes on the path, then from points off it."""
    n = path.shape[1]
    rows = iter(np.resize(rng.permutation(times.size), MOST_AXES + LINES))
    axes = np.resize(rng.permutation(n), min(max(n, LINES), MOST_AXES, most))
    for axis, row in zip(axes, rows, strict=False):
        yield times[row], path[row], np.eye(1, n, int(axis))[0]
    for _, row in zip(range(min(LINES, most)), rows, strict=False):
        base = path[row] + rng.normal(size=n) * (abs(path).max() or 1)
        yield times[row], base, _flattest(objective.at(times[row]), base, rng)


def _flattest(objective: Objective, x: Vector, rng: np.random.Generator) -> Vector:
    """The direction of least curvature, which a random one would miss among many others."""
    if 1 < x.size <= 200 and probe(objective, x) is not None:
        try:
            hessian = hessian_of(objective, x)
            if np.isfinite(hessian).all():
                return np.asarray(np.linalg.eigh(hessian)[1][:, 0])
        except Exception:
            pass  # As in `probe`: the differences have left the objective's domain.
    direction = rng.normal(size=x.size)
    return np.asarray(direction / norm(direction))


def _bend(objective: Objective, points: Matrix) -> Matrix | None:
    """Return two neighbours among `points` on a line between which convexity fails, if any."""
    nowhere = np.nan, np.full(points.shape[1], np.nan)
    found = [probe(objective, x) or nowhere for x in points]
    values, gradients = (np.array(part) for part in zip(*found, strict=True))
    if np.isnan(values).all():
        return None
    # On a convex function, each rise lies between those of the tangents at its two ends.
    steps, rise = np.diff(points, axis=0), np.diff(values)
    least, most = (steps * gradients[:-1]).sum(axis=1), (steps * gradients[1:]).sum(axis=1)
    # Where a result is small, its rounding is that of the larger terms that cancel in it.
    slopes, levels = (
        np.maximum(size[:-1], size[1:]) + np.nanmedian(size)
        for size in (abs(gradients).max(axis=1), abs(values))
    )
    doubt = 1e-6 * slopes * abs(steps).sum(axis=1)
    wrong = least - most > doubt
    # Values also show a cliff between the points, but formulas lose more digits in them far out.
    wrong |= np.maximum(least - rise, rise - most) > 1e5 * doubt + 1e-6 * levels
    if not wrong.any():
        return None
    places = np.flatnonzero(wrong)
    first = places[abs(places - len(steps) / 2).argmin()]
    for k in (first, first + 1):
        check_gradient(objective, points[k], gradients[k])
    return points[first : first + 2]
