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
from flowjump.systems.simulation.options import Span
from flowjump.systems.simulation.pace import Pace
from flowjump.systems.simulation.roots.guards import Sides
from flowjump.systems.simulation.roots.location import just_past, series_root
from flowjump.systems.simulation.roots.resolution import Resolution, Window

_RULE = interpolation(6)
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
        pace: Pace,
    ) -> None:
        self.guards, self.sides, self.span, self.pace = guards, sides, span, pace
        self.width = 1e-4 * span.length(span.start)
        self.resolution = Resolution(sides)
        self.stirred = self.pulse = math.inf
        """Since when the guards have not been flat, and the shortest such stretch."""
        sides.on_leave = self._on_leave
        self.slow_to_leave: Callable[[int, float, bool], None] = lambda k, blur, stayed: None
        """Told how long a component took to differ from its root, and if it never did."""

    def resume(self, t: float, x: Vector) -> list[float]:
        """Go on from this point, and return the guards there."""
        self.last = self.resumed = Sample(t, x, self.guards(t, x))
        self.fresh, self.stirred = True, t
        return self.last.values

    def first_root(self, piece: Piece, end: float, x_end: Vector) -> Root | None:
        """Search from the last sample to the end of the piece."""
        guards, grow = self.guards, True
        while self.last.t < end:
            start = self.last.t
            stop = end if end - start < 1.2 * self.width else start + self.width
            length = stop - start
            times = [start, start + length * A, start + length * B, start + length / 2]
            times += [stop - length * B, stop - length * A, stop]
            states = list(piece.at_each(times[1:]))
            if stop == end:
                states[-1] = x_end
            rows = [self.last.values, *map(guards, times[1:], states)]
            window = Window(times, states, rows, _RULE.to_chebyshev.dot(rows).T.tolist())
            self.pace.count(start)
            if unclear := self.resolution.unclear(window, self.fresh):
                if length > self._finest(start):
                    self.width, grow = length / 2, False
                    continue
                self.resolution.note_edges(window, unclear)
            if root := self._probe(piece, times[1]) or self._scan(piece, window, not unclear):
                return root
            widest = self._widest(window)
            if grow and length > self.width / 2:
                self.width = max(min(3 * self.width, widest), self._finest(stop))
            grow = True
        return None

    def just_after(self, piece: Piece, end: float) -> Root | None:
        """Look past a scheduled time by rounding, for a root that belongs to that instant."""
        beyond = self.span.rounding(end) * 0.75
        if not 0 < 64 * beyond < end - piece.start:
            return None
        sample = self._sample(piece, end + beyond)
        return self._root(piece, sample) if self.sides.crossed(sample.t, sample.values) else None

    def _finest(self, t: float) -> float:
        return max(8 * self.span.rounding(t), 1e-15 * self.span.length(t))

    def _widest(self, window: Window) -> float:
        """Return the widest window that may follow this one."""
        times, _, rows, _ = window
        length = self.span.length(times[-1])
        if rows[0] != rows[3] or rows[0] != rows[-1]:
            self.stirred = min(self.stirred, times[0])
            return length / (256 if -1.0 in rows[-1] or 1.0 in rows[-1] else 32)
        # A condition or a flat stretch gives no warning that it is about to change. So it is
        # sampled densely, and finely enough for the shortest pulse so far.
        if self.resumed.t < self.stirred < times[0]:
            self.pulse = min(self.pulse, times[0] - self.stirred)
        self.stirred = math.inf
        return min(length / 256, max(length / 4096, self.pulse))

    def _probe(self, piece: Piece, before: float) -> Root | None:
        """See to which side the resting guards leave, since they may return before any sample."""
        start, fresh, self.fresh = self.last.t, self.fresh, False
        if not (fresh and self.sides.resting):
            return None
        offset = max(self.span.rounding(start) / 2, 1e-15 * (before - start))
        while self.sides.resting and start + offset < before:
            sample = self._sample(piece, start + offset)
            if fired := self.sides.crossed(sample.t, sample.values):
                if any(k in self.sides.deadlines for k in fired):
                    self.last = self.last._replace(t=start, x=piece.at(start))
                return self._root(piece, sample)
            self.sides.move(sample.t, sample.values)
            self.last, offset = sample, 8 * offset
        return None

    def _on_leave(self, k: int, t: float, value: float | None) -> None:
        since = self.resumed
        blur = t - since.t
        if value is None:
            # A condition has stayed true. If the state moves on, a flight may have been lost.
            if (self.last.x != since.x).any():
                self.slow_to_leave(k, blur, True)
        elif blur > self.span.rounding(t) and abs(value) < 1e-6 * self.resolution.peak[k]:
            self.slow_to_leave(k, blur, False)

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
        if root := self.just_after(piece, window.times[-1]):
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
            if abs(far.values[k]) > 1e-3 * self.resolution.peak[k]:
                deadline = far.t + 1e-9 * (far.t - self.span.start) + 4 * self.span.rounding(far.t)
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
