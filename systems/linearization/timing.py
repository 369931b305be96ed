"""How the time of an event moves with the point before it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from flowjump.blocks.arrays import EPS, ROUNDING, Matrix, Vector
from flowjump.systems.linearization.differences import defined, slopes
from flowjump.systems.linearization.maps import Map, Maps
from flowjump.systems.linearization.probe import Probe
from flowjump.systems.model.nodes import Node

GRAZING = 1e-2
"""An event grazes if its guard comes at this share of its usual speed, and is about to turn back
within this share of the time since it last fired."""
JUST_BEFORE = 1e-7
"""A guard with a corner at its root is read this share of the flow before it."""
LONG_COUNT = 1000
"""Beyond so many ticks, the step in a period is cut, lest the last tick move past its neighbour."""
WIDENINGS = 4.0 ** np.arange(-14, -1)
"""A moved root is looked for within these shares of the run."""


class Timing(NamedTuple):
    """The gradient of the time of some events, and those for which it cannot be trusted.

    A schedule that reads the time of its last event has that derivative in place 0.
    """

    gradients: Matrix
    doubtful: Any


def of_guard(
    probe: Probe, node: Node, index: int, points: Matrix, velocity: Matrix, since: Vector
) -> Timing:
    """Time the roots of one component of a guard, which has been watched `since` some times."""
    make, motion = partial(Maps.guard, number=node.number), probe.motion
    found, t = probe.slopes(make, points), points[:, 0]
    normals = found.jacobians[:, index]
    rough: Any = found.corners[:, index].any(axis=1)
    j = np.searchsorted(motion.times, t)
    if rough.any():
        flown = t - np.append(motion.span[0], motion.times)[j]
        earlier = probe.slopes(make, probe.at((t - JUST_BEFORE * flown)[rough], j[rough]))
        still: Any = earlier.corners[:, index].any(axis=1)
        normals[rough] = np.where(still[:, None], 0, earlier.jacobians[:, index])
    speed = (normals * velocity).sum(axis=1)
    gradients, doubtful = -normals / np.where(speed, speed, np.inf)[:, None], speed == 0
    guard = probe.family.map(make)
    for k in np.flatnonzero(doubtful):
        gradients[k], doubtful[k] = of_edge(
            probe, guard, lambda g: g[index] > 0, points[k], velocity[k]
        )
    gradients[:, 0] = 0

    def back(share: float, some: Any) -> Any:
        times = (t - share * (t - since))[some]
        return probe.values(make, probe.at(times, np.searchsorted(motion.times, times)))[:, index]

    line = speed * (t - since)
    turns = (abs(back(GRAZING, ...) + GRAZING * line) > GRAZING * abs(line) / 2) & (speed != 0)
    if turns.any():
        usual = np.maximum(abs(back(0.5, turns)), abs(back(0.99, turns)))
        doubtful[turns] |= abs(line[turns]) < GRAZING * usual
    return Timing(gradients, doubtful)


def of_edge(
    probe: Probe, function: Map, beyond: Callable[[Vector], Any], point: Vector, velocity: Vector
) -> tuple[Vector, bool]:
    """Time the crossing of a border that has no slope, such as a condition's, by finding it again.

    Return the gradient, and whether the border could not be found.
    """

    def arrival(start: Vector) -> Vector:
        def side(wait: float) -> float:
            return 1.0 if beyond(function.at(start + wait * velocity)) else -1.0

        for wait in (WIDENINGS * probe.sizes[0]).tolist():
            if side(-wait) != side(wait):
                # The offset tells the differences how coarse a time is.
                root = optimize.bisect(side, -wait, wait, xtol=EPS * probe.sizes[0] / 8)
                return np.array([root + probe.sizes[0] + abs(point[0])])
        return np.array([np.nan])

    if np.isnan(defined(arrival, point[None], 1)).any():
        return np.zeros(point.size), True
    timed = replace(function, at=arrival, linear=False)
    found = slopes(timed, point[None], probe.by[1:], probe.sizes)
    return found.jacobians[0, 0], bool(found.corners.any())


def of_schedule(probe: Probe, node: Node, points: Matrix, last: Vector) -> Timing:
    """Time the scheduled events of a node, whose events before them came at the times `last`."""
    make, t = partial(Maps.next_time, number=node.number), points[:, 0]
    # Halfway between two ticks, a clock gives the next one for any period nearby.
    asked, sizes = points.copy(), probe.sizes.copy()
    asked[:, 0] = (last + t) / 2
    places, values = probe.family.places, probe.family.values
    sizes[0], sizes[places] = (t - last).max(), np.where(values, sizes[places], min(sizes[0], 1))
    sizes[places] /= 1 + len(probe.motion.record.events[node]) // LONG_COUNT
    found = probe.partials(make, asked, sizes)
    gradients, corners = found.jacobians[:, 0], found.corners[:, 0]
    gradients[:, 0] = corners[:, 0] = 0
    if (follows := abs(found.values[:, 0] - t) > ROUNDING * abs(t)).any():
        asked[:, 0] = last
        again = probe.partials(make, asked[follows], sizes)
        gradients[follows], corners[follows] = again.jacobians[:, 0], again.corners[:, 0]
    gradients[corners] = 0
    return Timing(gradients, corners.any(axis=1))
