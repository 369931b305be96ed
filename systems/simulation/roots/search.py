"""Find the first root of an island's guards inside a piece.

A piece is covered by windows whose width adapts to the guards, as a solver's step does to the
flow. Seven samples give a window's Chebyshev series, and the window is halved until that series
shows that the samples hide no root. The first change of sign is then located.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece, interpolation
from flowjump.systems.arcs.span import Span
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.budgets import StepBudget
from flowjump.systems.simulation.roots.guards import Sides
from flowjump.systems.simulation.roots.location import just_past, series_root
from flowjump.systems.simulation.roots.resolution import Resolution, Window
from flowjump.systems.simulation.roots.thresholds import (
    DEAD_INSTANTS,
    DEAD_TIME,
    DEGREE,
    EDGE,
    EXTRAPOLATION,
    FINEST,
    FINEST_INSTANTS,
    FIRST_WIDTH,
    GROWTH,
    NARROWEST_IF_FLAT,
    ON_ROOT,
    PROBE_GROWTH,
    SAME_INSTANT,
    STRETCH,
    WIDEST,
    WIDEST_IF_FLAT,
)

_RULE = interpolation(DEGREE)
A, B = _RULE.nodes[1:3].tolist()


class Sample(NamedTuple):
    """The state and the guards at one time."""

    t: float
    x: Vector
    values: list[float]


class Root(NamedTuple):
    """The first sample on the far side of a root, and the components that fire there."""

    t: float
    x: Vector
    fired: list[int]


class Search:
    """The search through the flow of one island."""

    def __init__(
        self,
        guards: Callable[[float, Vector], list[float]],
        sides: Sides,
        span: Span,
        budget: StepBudget,
        slow_to_leave: Callable[[Node, int, float, bool], None],
    ) -> None:
        self.guards, self.sides, self.span, self.budget = guards, sides, span, budget
        self.width = FIRST_WIDTH * span.length(span.start)
        self.resolution = Resolution(sides)
        self.varying_since = self.pulse = math.inf
        """Since when the guards have not been flat, and the shortest such stretch."""
        sides.on_leave = self._on_leave
        self.slow_to_leave = slow_to_leave
        """Told how long a component took to differ from its root, and if it never did."""

    def resume(self, t: float, x: Vector) -> list[float]:
        """Go on from this point, and return the guards there."""
        self.last = self.resumed = Sample(t, x, self.guards(t, x))
        self.fresh, self.varying_since = True, t
        return self.last.values

    def first_root(self, piece: Piece, end: float, x_end: Vector, at_alarm: bool) -> Root | None:
        """Search from the last sample to the end of the piece, and the instant of an alarm."""
        guards, grow = self.guards, True
        while self.last.t < end:
            start = self.last.t
            stop = end if end - start < STRETCH * self.width else start + self.width
            length = stop - start
            times = [start, start + length * A, start + length * B, start + length / 2]
            times += [stop - length * B, stop - length * A, stop]
            states = list(piece.at_each(times[1:]))
            if stop == end:
                states[-1] = x_end
            rows = [self.last.values, *map(guards, times[1:], states)]
            window = Window(times, states, rows, _RULE.to_chebyshev.dot(rows).T.tolist())
            self.budget.count(start, self.last.x)
            if unclear := self.resolution.unclear(window, self.fresh):
                if length > self._finest(start):
                    self.width, grow = length / 2, False
                    continue
                self.resolution.note_edges(window, unclear)
            if root := self._probe(piece, times[1]) or self._scan(piece, window, not unclear):
                return root
            widest = self._widest(window)
            if grow and length > self.width / 2:
                self.width = max(min(GROWTH * self.width, widest), self._finest(stop))
            grow = True
        try:
            return self._just_after(piece, end) if at_alarm else None
        except SimulationError:
            return None  # A guard need not be defined past the end.

    def _just_after(self, piece: Piece, end: float) -> Root | None:
        """Look past a scheduled time by rounding, for a root that belongs to that instant."""
        beyond = self.span.rounding(end) * SAME_INSTANT
        if not 0 < beyond < EXTRAPOLATION * (end - piece.start):
            return None
        sample = self._sample(piece, end + beyond)
        return self._root(piece, sample) if self.sides.crossed(sample.t, sample.values) else None

    def _finest(self, t: float) -> float:
        return max(FINEST_INSTANTS * self.span.rounding(t), FINEST * self.span.length(t))

    def _widest(self, window: Window) -> float:
        """Return the widest window that may follow this one."""
        times, _, rows, _ = window
        length = self.span.length(times[-1])
        if rows[0] != rows[3] or rows[0] != rows[-1]:
            self.varying_since = min(self.varying_since, times[0])
            return length * (WIDEST_IF_FLAT if -1.0 in rows[-1] or 1.0 in rows[-1] else WIDEST)
        if self.resumed.t < self.varying_since < times[0]:
            self.pulse = min(self.pulse, times[0] - self.varying_since)
        self.varying_since = math.inf
        return min(WIDEST_IF_FLAT * length, max(NARROWEST_IF_FLAT * length, self.pulse))

    def _probe(self, piece: Piece, before: float) -> Root | None:
        """See to which side the resting guards leave, since they may return before any sample."""
        start, fresh, self.fresh = self.last.t, self.fresh, False
        if not (fresh and self.sides.resting):
            return None
        offset = max(self.span.rounding(start) / 2, FINEST * (before - start))
        while self.sides.resting and start + offset < before:
            sample = self._sample(piece, start + offset)
            if fired := self.sides.crossed(sample.t, sample.values):
                if any(k in self.sides.deadlines for k in fired):
                    self.last = self.last._replace(t=start, x=piece.at(start))
                return self._root(piece, sample)
            self.sides.move(sample.t, sample.values)
            self.last, offset = sample, PROBE_GROWTH * offset
        return None

    def _on_leave(self, k: int, t: float, value: float | None) -> None:
        since = self.resumed
        blur = t - since.t
        if value is None:
            # A condition has stayed true. If the state moves on, a flight may have been lost.
            if (self.last.x != since.x).any():
                self.slow_to_leave(*self.sides.owners[k], blur, True)
        elif blur > self.span.rounding(t) and abs(value) < ON_ROOT * self.resolution.peak[k]:
            self.slow_to_leave(*self.sides.owners[k], blur, False)

    def _scan(self, piece: Piece, window: Window, smooth: bool) -> Root | None:
        """Go through the samples of a window, up to the first that is past a root."""
        sides, (times, states, rows, _) = self.sides, window
        beyond = sides.first_crossed(times, rows)
        if beyond > 1:
            self.last = Sample(times[beyond - 1], states[beyond - 2], rows[beyond - 1])
        if beyond == len(times):
            return self.resolution.touch and self._touch(piece, window, *self.resolution.touch)
        far = Sample(times[beyond], states[beyond - 1], rows[beyond])
        return self._root(piece, far, window if smooth else None)

    def _touch(self, piece: Piece, window: Window, place: int, k: int) -> Root:
        """Fire a closed guard where it has met zero, or just after if it goes on to cross."""
        if root := self._just_after(piece, window.times[-1]):
            return root
        self.resolution.edges = 0
        self.sides.rest(k, window.rows[place][k], None)
        return Root(window.times[place], window.states[place - 1], [k])

    def _sample(self, piece: Piece, t: float) -> Sample:
        x = piece.at(t)
        return Sample(t, x, self.guards(t, x))

    def _root(self, piece: Piece, far: Sample, window: Window | None = None) -> Root:
        """Close in on the first root between the last sample and one beyond it."""
        sides, near = self.sides, self.last
        fired = sides.crossed(far.t, far.values)
        if sides.deadlines and (stuck := [k for k in fired if sides.is_stuck(k, near.values)]):
            # A condition that is still true after its jump never left: it fires where it stood.
            return Root(near.t, near.x, stuck)
        while True:
            far = self._locate(piece, fired[0], near, far, window)
            if len(far.values) == 1:
                break
            # Other components may have crossed clearly sooner, or may follow within rounding.
            fired, slack = sides.crossed(far.t, far.values), self.span.rounding(far.t) / 2
            if len(fired) > 1 and far.t - slack > near.t:
                sooner = self._sample(piece, far.t - slack)
                if slack and (earlier := sides.crossed(sooner.t, sooner.values)):
                    far, fired = sooner, earlier
                    continue
            later = self._sample(piece, far.t + slack / 2)
            if set(joining := sides.crossed(later.t, later.values)) > set(fired):
                far, fired = later, joining
            break
        sides.move(far.t, far.values)
        self.resolution.edges = 0
        for k in fired:
            deadline = None
            if abs(far.values[k]) > EDGE * self.resolution.peak[k]:
                deadline = far.t + DEAD_TIME * (far.t - self.span.start)
                deadline += DEAD_INSTANTS * self.span.rounding(far.t)
            sides.rest(k, far.values[k], deadline)
        return Root(far.t, far.x, fired)

    def _locate(
        self, piece: Piece, k: int, near: Sample, far: Sample, window: Window | None
    ) -> Sample:
        """Return the first sample past the root of component k."""
        sign, guards = -self.sides.side[k], self.guards
        band = 0.0 if k in self.sides.deadlines else self.sides.resting.get(k, 0.0)
        seen = {near.t: near[1:], far.t: far[1:]}

        def excess(t: float) -> float:
            if t not in seen:
                x = piece.at(t)
                seen[t] = (x, guards(t, x))
            return sign * seen[t][1][k] - band

        estimate, before, after = None, near.values[k], far.values[k]
        if window and before != after and abs(after) != 1:
            half = (window.times[-1] - window.times[0]) / 2
            middle = window.times[0] + half
            secant = near.t + (far.t - near.t) * before / (before - after)
            s, slope = series_root(window.series[k], (secant - middle) / half)
            if sign * slope > 0:
                estimate = (middle + s * half, sign * slope / half)
        t = just_past(excess, near.t, far.t, estimate)
        excess(t)
        return Sample(t, *seen[t])
