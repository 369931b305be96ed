"""A run's maps and their Jacobians, by just those places that vary along it."""

from typing import Any

import numpy as np

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.linearization.differences import Slopes, Stack
from flowjump.systems.linearization.maps import Make, Maps, Places
from flowjump.systems.linearization.motion import Motion
from flowjump.systems.linearization.parameters import Family
from flowjump.systems.linearization.slides import resolution, resolved

NEGLIGIBLE = 1e-9
"""A state that never exceeds this is taken for a rounded zero, and gets steps of ordinary size."""
SURVEY = 500
"""The sizes of the states are taken from so many of the run's steps."""
MOMENT = 1e-3
"""The turning of a surface is measured over this share of a usual step."""


class Probe:
    """Evaluates the maps of a family at the points of a motion.

    Attributes
    ----------
    by : ndarray
        The places that are differentiated by: the time, the parameters, and the continuous states.
        Whole numbers are left out as modes and counts, unless something proves to move them.
    source : Family or Programs
        What takes the derivatives: by differences, or if `exact` from programs.
    sizes : ndarray
        The size of each place.
    """

    def __init__(self, motion: Motion, family: Family, exact: bool = False) -> None:
        self.motion, self.family, layout = motion, family, motion.layout
        self.source: Any = family
        if exact:
            from flowjump.systems.linearization.exact import Programs

            self.source = Programs(family)
        self.rate = family.map(Maps.rate)
        self.exact, t = exact, motion.edges
        some = np.linspace(0, t.size - 1, min(t.size, SURVEY)).astype(int)
        times = np.concatenate([t[some], (t[some[1:] - 1] + t[some[1:]]) / 2])
        seen = self.at(np.append(t[0], times), np.append(0, motion.count_at(times)))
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
        self.moment = MOMENT * float(
            np.sort(np.diff(t[: 4 * SURVEY]))[-1 - min(t.size, 4 * SURVEY) // 4]
            if t.size > 4
            else self.sizes[0] / 4
        )

    def include(self, places: Places) -> None:
        """Differentiate by further places too. Switched values follow from the others."""
        self.by = np.setdiff1d(np.union1d(self.by, places), self.switched)

    def at(self, t: Any, j: Counts) -> Matrix:
        """Return the points at some hybrid times, as `Motion.at` does, with the parameters."""
        return self.motion.at(t, j, self.family.values)

    def name_of(self, place: int) -> str:
        """Return the block or the parameter that a place belongs to."""
        layout = self.motion.layout
        if place >= layout.size:
            return self.family.wrt[place - layout.size].label
        return self.motion.model.nodes[int(layout.slot_at[place]) // 2].name

    def values(self, make: Make, points: Matrix) -> Matrix:
        """Return a map's values, and NaN where it is not defined."""
        return self.source.values_at(make, points)  # type: ignore[no-any-return]

    def partials(self, make: Make, points: Matrix, sizes: Vector | None = None) -> Slopes:
        """Return a map's values and Jacobians, with the switched values as variables."""
        by = np.append(self.by, self.family.maps.switched_values)
        found: Slopes = self.source.slopes(make, points, by, self.sizes if sizes is None else sizes)
        return found

    def resolution(self, points: Matrix) -> Stack | None:
        """Return what puts the equivalent control in their place, if there are any."""
        if not self.switched.size:
            return None
        return resolution(self.family.maps, self.partials, points, self.sizes, self.moment)

    def slopes(self, make: Make, points: Matrix) -> Slopes:
        """Return a map's values and Jacobians."""
        found = self.partials(make, points)
        return found._replace(jacobians=resolved(found.jacobians, self.resolution(points)))

    def jump_slopes(self, make: Make, points: Matrix) -> Slopes:
        """Return the `partials` of a jump. An edge in a whole number is logic, and left out."""
        values, jacobians, corners = self.partials(make, points)
        if corners.any():
            whole = (
                abs(values - values.round()) <= ROUNDING * self.sizes[self.family.map(make).rows]
            )
            logic = corners & whole[..., None]
            jacobians[logic] = corners[logic] = 0
        return Slopes(values, jacobians, corners)

    def velocity(self, points: Matrix) -> Matrix:
        """Return how fast each place moves at some points."""
        found = np.zeros(points.shape)
        found[:, 0], found[:, self.rate.rows] = 1, np.nan_to_num(self.values(Maps.rate, points))
        return found
