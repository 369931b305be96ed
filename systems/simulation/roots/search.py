"""Find the first root of an island's guards inside a piece.

A piece is covered by windows whose width adapts to the guards, as a solver's step does to the
flow. Seven samples give a window's Chebyshev series, and the window is halved until that series
shows that the samples hide no root. The first change of sign is then located.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece, interpolation
from flowjump.systems.arcs.span import Span
from flowjump.systems.errors import SimulationError
from flowjump.systems.simulation.budgets import StepBudget
from flowjump.systems.simulation.roots.departures import Arrival, Judge, Sample
from flowjump.systems.simulation.roots.guards import Sides
from flowjump.systems.simulation.roots.location import just_past, series_root
from flowjump.systems.simulation.roots.resolution import Resolution, Window
from flowjump.systems.thresholds import (
    ABOUT_TO_FIRE,
    DEAD_INSTANTS,
    DEAD_TIME,
    DEGREE,
    EDGE,
    EXTRAPOLATION,
    FINEST,
    FINEST_INSTANTS,
    FIRST_WIDTH,
    GROWTH,
    LOST,
    MOST_ROUNDING,
    NARROWEST_IF_FLAT,
    ON_ROOT,
    PROBE_GROWTH,
    SAME_INSTANT,
    SHORT_FLIGHT,
    STRETCH,
    WIDEST,
    WIDEST_IF_FLAT,
)

_RULE = interpolation(DEGREE)
A, B = _RULE.nodes[1:3].tolist()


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
        judge: Judge,
    ) -> None:
        self.guards, self.sides, self.span, self.budget = guards, sides, span, budget
        self.width = self.widest = FIRST_WIDTH * span.length(span.start)
        self.resolution = Resolution(sides)
        self.varying_since = self.pulse = math.inf
        """Since when the guards have not been flat, and the shortest such stretch."""
        sides.on_leave = self._on_leave
        self.judge, self.slope = judge, 0.0
        self.arrivals: dict[int, Arrival] = {}
        self.slipping: dict[int, tuple[int, float]] = {}
        self.trend: Sample | None = None
        """The start of the last window, unless a root has come since."""

    def resume(self, t: float, x: Vector) -> list[float]:
        """Go on from this point, and return the guards there."""
        self.last = self.resumed = Sample(t, x, self.guards(t, x))
        self.fresh, self.varying_since = True, t
        return self.last.values

    def first_root(self, piece: Piece, end: float, x_end: Vector, at_alarm: bool) -> Root | None:
        """Search from the last sample to the end of the piece, and the instant of an alarm."""
        guards, grow = self.guards, True
        # A step shorter than the spacing of floats at t still takes the state along.
        if self.last.t == end and (fired := self.sides.crossed(end, values := guards(end, x_end))):
            for k in fired:
                self._rest(k, end, values[k])
            return Root(end, x_end, fired)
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
            self.trend = self.last
            if stop < end:
                self.budget.count(start, self.last.x)
            if unclear := self.resolution.unclear(window, self.fresh):
                if length > self._finest(start):
                    self.width, grow = length / 2, False
                    continue
                self.resolution.note_edges(window, unclear)
            if root := self._probe(piece, times[1]) or self._scan(piece, window, not unclear):
                return root
            if self.slipping:
                self._follow_slips(rows[-1])
            widest = self.widest = self._widest(window)
            if grow and length > self.width / 2:
                self.width = max(min(GROWTH * self.width, widest), self._finest(stop))
            grow = True
        try:
            return self._just_after(piece, end) if at_alarm else None
        except SimulationError:
            return None  # A guard need not be defined past the end.

    def window_width(self) -> float:
        """Return the width of a window that the guards allow for now."""
        return min(self.width, self.widest)

    def follow_tangent(self, rate: Callable[[float, Vector], Vector]) -> None:
        """Take the trend from the rate, if the way to the last sample was another engine's."""
        t, x, _ = self.last
        if self.trend is None or self.trend.t >= t:
            back = t - (t - self._ahead(t))
            with suppress(SimulationError):
                before = x - back * rate(t, x)
                self.trend = Sample(t - back, before, self.guards(t - back, before))

    def _ahead(self, t: float) -> float:
        return ABOUT_TO_FIRE * (t - self.span.start) + FINEST_INSTANTS * self.span.rounding(t)

    def about_to_fire(self) -> Root | None:
        """Return a root at the last sample, if the guards are heading for one just ahead."""
        (t, x, values), trend = self.last, self.trend
        if trend is None or not trend.t < t:
            return None
        share = self._ahead(t) / (t - trend.t)
        soon = [now + share * (now - then) for now, then in zip(values, trend.values, strict=True)]
        if not self.sides.crossed(t, soon):
            # A condition shows no trend, but the state does.
            with suppress(SimulationError):
                values = soon = self.guards(t, x + share * (x - trend.x))
        if not (fired := self.sides.crossed(t, soon)):
            return None
        self.sides.move(t, soon)
        for k in fired:
            self._rest(k, t, values[k])
        self.trend = None
        return Root(t, x, fired)

    def _rest(self, k: int, t: float, value: float) -> None:
        deadline = None
        if abs(value) > EDGE * self.resolution.peak[k]:
            deadline = t + DEAD_TIME * (t - self.span.start) + DEAD_INSTANTS * self.span.rounding(t)
        self.sides.rest(k, value, deadline)

    def is_ahead_of(self, root: Root, t: float) -> bool:
        """Return whether a block that the root switches would still see its old side at `t`.

        The root brings its state along to a jump that is earlier by rounding, but not its time.
        """
        sides = self.sides
        switched = [
            k
            for k in root.fired
            if sides.direction[k] is None and "start" in sides.owners[k][0].methods
        ]
        if not (switched and t < root.t):
            return False
        then, now = self.guards(t, root.x), self.guards(root.t, root.x)
        return any(then[k] <= 0 < now[k] for k in switched)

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
        since, last, owner = self.resumed, self.last, self.sides.owners[k]
        blur, arrival = t - since.t, self.arrivals.get(k)
        if value is None:
            # A condition has stayed true. If the state moves on, a flight may have been lost.
            if (last.x != since.x).any():
                self.judge.blurred(*owner, t, blur, True)
                fresh = arrival and arrival.root.t == since.t and (arrival.root.x != since.x).any()
                if arrival and fresh and arrival.condition_was_stopped(k, self.guards, since, last):
                    self.judge.slipped(*owner, t)
                    self.judge.passed(*owner, t)
            return
        if blur > self.span.rounding(t) and abs(value) < ON_ROOT * self.resolution.peak[k]:
            self.judge.blurred(*owner, t, blur, False)
        if arrival and value * arrival.side > 0 and arrival.was_stopped(k, last, t, value):
            self.judge.slipped(*owner, t)
            self.slipping[k] = (arrival.side, t)

    def _follow_slips(self, values: list[float]) -> None:
        """Tell of each guard that has slipped through its root by more than the solver's error."""
        for k, (side, t) in list(self.slipping.items()):
            if side * values[k] > EDGE * self.resolution.peak[k]:
                del self.slipping[k]
                self.judge.passed(*self.sides.owners[k], t)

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
        self.resolution.edges, self.trend = 0, None
        for k in fired:
            self._note_arrival(piece, k, far, self.slope if len(fired) == 1 else 0.0)
            self._rest(k, far.t, far.values[k])
        return Root(far.t, far.x, fired)

    def _note_arrival(self, piece: Piece, k: int, root: Sample, slope: float) -> None:
        sides, since, peak = self.sides, self.resumed, self.resolution.peak[k]
        if sides.direction[k] is not None:
            if not slope and root.t > self.last.t and abs(root.values[k]) <= EDGE * peak:
                slope = abs(self.last.values[k]) / (root.t - self.last.t)
            self.slipping.pop(k, None)
            self.arrivals[k] = Arrival(piece, root, sides.side[k], slope)
        # Late in the flight, a guard that is the least of height and speed is the height.
        late, band = since.t + 0.75 * (root.t - since.t), abs(root.values[k])
        short = root.t - since.t < SHORT_FLIGHT * (root.t - self.span.start)
        if short and band <= LOST * MOST_ROUNDING * peak and piece.start <= late:
            seen = self._sample(piece, late)
            top = (abs(seen.values[k]) - band) / 0.75
            if top <= LOST * self.resolution.rounding(seen.x, k):
                self.judge.lost(*sides.owners[k], root.t)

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
        self.slope = estimate[1] if estimate else 0.0
        t = just_past(excess, near.t, far.t, estimate)
        excess(t)
        return Sample(t, *seen[t])
