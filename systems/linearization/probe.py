"""A run's maps and their Jacobians, by just those places that vary along it."""

from typing import Any

import numpy as np

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.linearization.differences import Slopes, Stack, defined
from flowjump.systems.linearization.maps import Make, Maps, Places
from flowjump.systems.linearization.motion import Motion
from flowjump.systems.linearization.parameters import Family
from flowjump.systems.linearization.slides import resolution, resolved

NEGLIGIBLE = 1e-9
"""A state that never exceeds this is taken for a rounded zero, and gets steps of ordinary size."""
MOMENT = 1e-3
"""The turning of a surface is measured over this share of a usual step."""


class Probe:
    """Evaluates the maps of a family at the points of a motion.

    Attributes
    ----------
    by : ndarray
        The places that are differentiated by: the time, the parameters, and the continuous states.
        Whole numbers are left out as modes and counts, unless something proves to move them.
    sizes : ndarray
        The size of each place.
    """

    def __init__(self, motion: Motion, family: Family) -> None:
        self.motion, self.family, layout = motion, family, motion.layout
        self.rate = family.map(Maps.rate)
        t, j = motion.edges, motion.count_at(motion.edges)
        middles = (t[:-1] + t[1:]) / 2
        seen = self.at(np.concatenate([t[:1], t, middles]), np.concatenate([[0], j, j[:-1]]))
        peaks = np.nan_to_num(np.fmax.reduce(abs(seen)))
        self.sizes = np.where(peaks > NEGLIGIBLE, peaks, 1.0)
        self.sizes[0] = motion.span[1] - motion.span[0] or 1.0
        self.sizes[family.places] = np.where(family.values, abs(family.values), 1.0)
        varying: Any = (seen % 1 > 0).any(axis=0)
        maps = family.maps
        self.switched = np.append(maps.switched_values, maps.switched_sides)
        self.smooth = layout.places(n.state for n in maps.flows if n.block.linear)
        varying[0] = varying[self.smooth] = varying[family.places] = True
        self.by: Places = np.empty(0, np.intp)
        self.include(np.flatnonzero(varying))
        if maps.switches:
            self.include(np.intersect1d(maps.surface().columns, maps.flowing))
        self.moment = MOMENT * float(np.quantile(np.diff(t), 0.75) if t.size > 1 else 1)

    def include(self, places: Places) -> None:
        """Differentiate by further places too. Switched values follow from the others."""
        self.by = np.setdiff1d(np.union1d(self.by, places), self.switched)

    def at(self, t: Vector, j: Counts) -> Matrix:
        """Return the points at some hybrid times."""
        return self.family.points(self.motion.at(t, j))

    def values(self, make: Make, points: Matrix) -> Matrix:
        """Return a map's values, and NaN where it is not defined."""
        function = self.family.map(make)
        return defined(function.at, points, function.rows.size)

    def partials(self, make: Make, points: Matrix, sizes: Vector | None = None) -> Slopes:
        """Return a map's values and Jacobians, with the switched values as variables."""
        by = np.append(self.by, self.family.maps.switched_values)
        return self.family.slopes(make, points, by, self.sizes if sizes is None else sizes)

    def resolution(self, points: Matrix) -> Stack | None:
        """Return what puts the equivalent control in their place, if there are any."""
        if not self.switched.size:
            return None
        return resolution(self.family.maps, self.partials, points, self.sizes, self.moment)

    def slopes(self, make: Make, points: Matrix) -> Slopes:
        """Return a map's values and Jacobians."""
        found = self.partials(make, points)
        return found._replace(jacobians=resolved(found.jacobians, self.resolution(points)))

    def jump_slopes(self, make: Make, points: Matrix, resolve: bool = True) -> Slopes:
        """Return the whole points after a jump, and their Jacobians."""
        rows, found = make(self.family.maps).rows, self.partials(make, points)
        values, jacobians = points.copy(), np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        corners = np.zeros(jacobians.shape, bool)
        # An edge in a whole number is the logic of the event itself.
        broken = abs(found.values - found.values.round()) > ROUNDING * self.sizes[rows]
        values[:, rows], corners[:, rows] = found.values, found.corners & broken[..., None]
        jacobians[:, rows] = np.where(found.corners & ~corners[:, rows], 0, found.jacobians)
        return Slopes(
            values, resolved(jacobians, self.resolution(points) if resolve else None), corners
        )

    def velocity(self, points: Matrix) -> Matrix:
        """Return how fast each place moves at some points."""
        found = np.zeros(points.shape)
        found[:, 0], found[:, self.rate.rows] = 1, np.nan_to_num(self.values(Maps.rate, points))
        return found
