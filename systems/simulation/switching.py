"""Decide, at an instant, which switched values slide and which are at a limit."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.span import Span
from flowjump.systems.errors import quoted
from flowjump.systems.model.sliding import STILL_FITS, EquivalentControl, Slide
from flowjump.systems.model.surfaces import Gradient
from flowjump.systems.simulation.roots.guards import Due, Sides
from flowjump.systems.simulation.zeno import Zeno
from flowjump.systems.thresholds import ON_SURFACE

MOST_TRIED = 6
"""If pivoting goes in circles, all sides of up to so many surfaces are tried."""


class Switching:
    """The rule for the switched values of one island.

    A value on its surface slides if the equivalent control lies in its range. Otherwise it is at
    the limit on the side to which the flow then goes. Several are settled by least-index pivoting,
    as in a linear complementarity problem.

    Attributes
    ----------
    changed : bool
        Whether a slide has begun or ended since `rest_guards` was last called.
    """

    def __init__(self, control: EquivalentControl, span: Span, rtol: float, atol: Vector) -> None:
        self.control, self.surfaces, self.span = control, control.surfaces, span
        self.rtol, self.atol = rtol, atol
        self.changed, self.fired = True, list[int]()
        self._overshoot: tuple[float, Vector] | None = None
        """When a slide last began, and how far past each surface its root was located."""

    def initial(self, t: float, x: Vector) -> Vector:
        """Return x with the sides that a run starts on."""
        surfaces = self.surfaces
        # One value may lie on the way to another's surface.
        for _ in surfaces.owners:
            before, x = x, self.decide(t, x, range(len(surfaces.owners)), starting=True)
            if np.array_equal(surfaces.side(before), surfaces.side(x)):
                break
        return x

    def prepare(self, t: float, x: Vector, due: Due) -> None:
        """Give the blocks that are due the states that their jumps will take."""
        owners, layout = self.surfaces.owners, dict(self.surfaces.field.layout)
        self.fired = fired = [
            k for k, (node, index) in enumerate(owners) if index in due.get(node, ())
        ]
        decided, x = self.decide(t, x, fired), x.copy()
        # Others that must change as a result do so in the next jump, with events of their own.
        values, sides = self.surfaces.values[fired], self.surfaces.sides[fired]
        self.changed |= not (x[sides].round().all() and decided[sides].all())
        if not decided[sides].all():
            entered = np.isin(self.surfaces.sides, sides[decided[sides] == 0])
            self._overshoot = t, entered * abs(self.surfaces.at(t, x))
        x[values], x[sides] = decided[values], decided[sides]
        for node in {owners[k][0] for k in fired}:
            vars(node.block)["decided"] = x[layout[node.state]]

    def refresh(self, t: float, x: Vector) -> tuple[Vector, Due]:
        """After a jump, return x with its sliding values solved anew, and those that must leave."""
        surfaces, sides = self.surfaces, self.surfaces.side(x)
        due: Due = {}
        if sides.all():
            return x, due
        slide = self.control.solve(t, x)
        moved = (sides == 0) & (self._off(t, x, slide.gradient) != 0) & ~slide.influence.direct
        if moved.any() or slide.influence.free or self._wrong(sides, sides == 0, sides, slide):
            for k in np.flatnonzero(surfaces.side(self.decide(t, x, ())) != sides).tolist():
                node, index = surfaces.owners[k]
                due[node] = (*due.get(node, ()), index)
        if not (due and moved.any()):
            x = surfaces.on_sides(self.control.projected(x, slide), sides)
        return x, due

    def rest_guards(
        self, t: float, x: Vector, guards: Callable[[float, Vector], list[float]], sides: Sides
    ) -> None:
        """Give a dead band to each guard that is zero on a surface, to the solver's accuracy.

        Along a slide, and where one ends at a tangent, the sign of such a guard is only error.
        """
        if not (self.changed or self.fired):
            return
        values = np.array(guards(t, x))
        settled = np.isin(
            range(values.size), [sides.owners.index(self.surfaces.owners[k]) for k in self.fired]
        )
        bands = np.where(settled, np.maximum(values, 0), 0.0)
        if self.changed:
            gradient = self.surfaces.gradient(t, x)
            # A slide that a kink ends is left a little early, and must not be taken up again.
            for k, stray in enumerate(self.surfaces.early(t, x, gradient).tolist()):
                if k in self.fired and x[self.surfaces.sides[k]]:
                    bands[sides.owners.index(self.surfaces.owners[k])] += stray
            unfired = settled | (values <= 0) | np.array([d is not None for d in sides.direction])
            for row in gradient.by_state[self._off(t, x, gradient) == 0]:
                error = np.sign(row) * self._error(x)
                error[self.surfaces.values] = 0
                blur = abs(guards(t, x + error) - values)
                on_root = unfired & (abs(values) <= ON_SURFACE * blur) & (abs(values) != 1)
                bands = np.where(on_root, np.maximum(bands, blur + abs(values)), bands)
        for k in np.flatnonzero(bands).tolist():
            sides.rest(k, bands.item(k), None)
        self.changed, self.fired = False, []

    def decide(self, t: float, x: Vector, fired: Sequence[int], starting: bool = False) -> Vector:
        """Return x with the right side for each value that slides or has `fired`."""
        surfaces, before = self.surfaces, self.surfaces.side(x)
        values, is_open = x[surfaces.values], before == 0
        is_open[np.array(fired, dtype=int)] = True
        # A value that the flow has taken out of its range leaves, even if only by rounding.
        left = (before == 0) * surfaces.rising * np.sign(values - np.clip(values, *self._range()))
        sides = np.where(is_open, left, before)
        is_open &= left == 0
        x = surfaces.on_sides(x, sides)
        gradient = surfaces.gradient(t, x)
        off = self._off(t, x, gradient, None if starting else self.control.free_rate(t, x))
        # A surface that reads its own value is on no side until that value is chosen.
        own = gradient.by_state[np.arange(sides.size), surfaces.values] != 0
        sides = np.where(is_open & ~own, off, sides)
        is_open &= sides == 0
        for trial, slide in self._trials(t, x, sides, is_open, before):
            if not self._wrong(trial, is_open, before, slide):
                self._require_unique(t, x, trial, is_open, slide)
                x = surfaces.on_sides(x, trial)
                x[surfaces.values[trial == 0]] = slide.values
                return surfaces.on_sides(x, trial)
        raise self._no_single_value(t, is_open, "No choice of their sides agrees with the flow.")

    def _trials(
        self, t: float, x: Vector, sides: Vector, is_open: Any, before: Vector
    ) -> Iterator[tuple[Vector, Slide]]:
        def solved(trial: Vector) -> Slide:
            return self.control.solve(t, self.surfaces.on_sides(x, trial), fresh=True)

        seen = set()
        while sides.tobytes() not in seen:
            seen.add(sides.tobytes())
            yield sides, (slide := solved(sides))
            (k, side), sides = self._wrong(sides, is_open, before, slide)[0], sides.copy()
            sides[k] = side
        if is_open.sum() <= MOST_TRIED:
            for choice in product((0.0, -1.0, 1.0), repeat=is_open.sum()):
                sides = sides.copy()
                sides[is_open] = choice
                if np.isfinite(self.surfaces.on_sides(x, sides)).all():
                    yield sides, solved(sides)

    def _wrong(
        self, sides: Vector, is_open: Any, before: Vector, slide: Slide
    ) -> list[tuple[int, float]]:
        """Return the open values whose sides disagree with the flow, each with a better side."""
        surfaces, on = self.surfaces, np.flatnonzero(sides == 0)
        least, most = (ends[on] for ends in self._range())
        excess = slide.values - np.clip(slide.values, least, most)
        excess[abs(excess) <= STILL_FITS * self.control.ranges[on]] = 0
        own, better = slide.influence.G[on].diagonal(), sides.copy()
        # With no effect on its own surface, a value is taken to act as one that attracts.
        towards = np.where(own == 0, surfaces.rising[on], -np.sign(own))
        repelled = np.where(towards == surfaces.rising[on], 0, np.where(before[on] > 0, 1, -1))
        leaving = np.where(excess == 0, repelled, towards * np.sign(excess))
        better[on] = np.where(slide.push[on] == 0, leaving, np.sign(slide.push[on]))
        better[sides * slide.push < 0] = 0
        possible = np.isfinite(np.where(better > 0, surfaces.high, surfaces.low)) | (better == 0)
        return [(int(k), better[k]) for k in np.flatnonzero(is_open & possible & (better != sides))]

    def _require_unique(
        self, t: float, x: Vector, sides: Vector, is_open: Any, slide: Slide
    ) -> None:
        still = is_open & (slide.push == 0)
        if (sides[still] == 0).any() and still.sum() > 1:
            x = self.surfaces.on_sides(x, np.where(still, 0, sides))
            if self.control.solve(t, x, fresh=True).influence.free:
                cause = "They hold the same motion, and could share the load in any way."
                raise self._no_single_value(t, still, f"{cause} Join them into one block.")

    def _no_single_value(self, t: float, among: Any, cause: str) -> Zeno:
        names = dict.fromkeys(self.surfaces.owners[k][0].name for k in np.flatnonzero(among))
        return Zeno(t, "have no unique sliding motion", cause, quoted(names))

    def _off(self, t: float, x: Vector, gradient: Gradient, rate: Vector | None = None) -> Vector:
        """Return the side of each surface that x is clearly on, and else 0."""
        speed = abs(gradient.by_time + (0 if rate is None else gradient.by_state @ rate))
        band = abs(gradient.by_state) @ self._error(x) + speed * self.span.rounding(t)
        if self._overshoot and self._overshoot[0] == t:
            band = band + self._overshoot[1]
        side = np.where(abs(gradient.value) > ON_SURFACE * band, np.sign(gradient.value), 0.0)
        # A value without a limit on that side takes the state back onto its surface at once.
        limit = np.where(side > 0, self.surfaces.high, self.surfaces.low)
        return np.where(np.isinf(limit), 0.0, side)

    def _error(self, x: Vector) -> Vector:
        return self.atol + self.rtol * abs(x)

    def _range(self) -> tuple[Vector, Vector]:
        return self.surfaces.least, self.surfaces.most
