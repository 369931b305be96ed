"""What stands for a delay in one run: a line that holds the past of its input."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flowjump.blocks.arrays import EPS, IDLE, TOUCH, Vector
from flowjump.blocks.delays import Delay, Transport, VariableDelay
from flowjump.systems.arcs.history import History
from flowjump.systems.arcs.pieces import Piece, constant, interpolation
from flowjump.systems.arcs.tracks import fit
from flowjump.systems.simulation.options import Options

_FORECAST = interpolation(4)
"""A low degree, since extrapolation magnifies the rounding in high ones."""
SAFETY, SHRINK, GROW = 0.8, 0.2, 1.5
"""The step control of forecasts, as in a solver: its margin, and the range of one change."""
FIT = 0.1
"""The share of the run's tolerances that the record of the input may use."""
TIME_ROUNDING = 64 * EPS
"""A forecast is off by its slope times this share of the time, however short the step."""
BEYOND = 1e-9
"""A varying delay may pass the ends of its range by this share of it, which is solver error."""


def delay_line(delay: Any, options: Options) -> "DelayLine":
    """Return the line for a delay."""
    return (VariableLine if isinstance(delay, VariableDelay) else FixedLine)(delay, options)


class DelayLine(Transport):
    """A delay with its input's past. Unlike other blocks it belongs to one run.

    The edges of the input cut the past into segments, numbered from 1 in each piece's ``j``;
    segment 0 is the history. The state is the segment being played, so that an edge comes out
    in a jump and not through a comparison of times.

    A step that is longer than the delay needs input from inside itself. It gets a `forecast`,
    which `look_ahead` then checks, and `reach` is how long a step that forecast is likely to carry.

    Attributes
    ----------
    time : float
        The longest delay.
    safe : float
        The length of a step that needs no forecast, as far as is known.
    asked : float
        The latest time of the past that the present step has asked for.
    """

    time: float
    safe: float

    def __init__(self, delay: Any, options: Options) -> None:
        self.initial = delay.initial
        self.rtol, self.atol = options.rtol, options.least_atol()
        self.past = History()
        self.width, self.origin = 1, 0.0
        self.forecast: Piece | None = None
        self.known, self.asked, self.reach = math.inf, -math.inf, self.time

    def start(self, t: float, widths: Mapping[str, int]) -> int:
        self.width, self.origin = widths["u"], t
        return 0

    def play(self, then: float, segment: int) -> Any:
        """Return the input at an earlier time, on one segment."""
        if segment == 0:
            return self.history(min(then, self.origin), self.width)
        if then > self.asked:
            self.asked = then
        if then > self.known and self.forecast:
            return self.forecast.at(then)
        past = self.past
        first, last = bisect_left(past.j, segment), bisect_right(past.j, segment)
        piece = past[bisect_right(past.start, then, first + 1, last) - 1]
        # Rounding can reach past a piece, and a very short one must not be extrapolated.
        return piece.at(min(max(then, piece.start), piece.start + piece.scale))

    def update(self, t: float, x: Vector, u: Vector) -> Vector:
        """Begin a new segment if the input has an edge here."""
        past = self.past
        if not past:
            past.add(constant(t, u), 1)
            return x
        last, segment = past[-1], past.j[-1]
        held = not last.coefs[1:].any()
        if last.start == t and (len(past) == 1 or past.j[-2] < segment):
            past.drop(slice(-1, None))
            past.add(constant(t, u), segment)
        elif (abs(u - last.at(t)) > (0 if held else self._tolerance(u, last, t))).any():
            past.add(constant(t, u), segment + 1)
        return x

    def write(self, read: Callable[[float], Vector], start: float, end: float) -> None:
        """Record the input over a step."""
        track = fit(
            lambda times, _: np.array([read(t) for t in times.tolist()]),
            np.array([start, end]),
            np.full(2, self.past.j[-1]),
            FIT * self.rtol,
            FIT * self.atol,
        )
        self.past.extend(track, before=end)

    def look_ahead(self, start: float, end: float) -> bool:
        """Return whether the forecast held in the step just written, and make the next one."""
        length, miss = end - start, 0.0
        used, self.asked = min(self.asked, end) - start, -math.inf
        if used > 0:
            times = start + used * _FORECAST.nodes[1:]
            true = np.array([self.past.at(t) for t in times.tolist()])
            # Without a forecast, the last value was played.
            played = self.forecast.at_each(times) if self.forecast else self.past.at(start)
            allowed = self._tolerance(abs(true).max(axis=0), self.past[-1], end) + TOUCH
            miss = float((abs(played - true).max(axis=0) / allowed).max())
        change = SAFETY * (miss or TOUCH) ** (-1 / _FORECAST.nodes.size)
        # What the step left unused of the delay is likely to be there for the next one too.
        spare = min(-used, self.time)
        self.reach = max(self.safe, spare, length * min(GROW, max(SHRINK, change)))
        if miss > 1 and length > self.safe:
            return False
        values = np.array([self.past.at(t) for t in (start + length * _FORECAST.nodes).tolist()])
        self.forecast, self.known = Piece(start, length or 1.0, _FORECAST.coefs(values)), end
        return True

    def cut(self, t: float) -> None:
        """Forget what was written beyond `t`."""
        self.past.cut(t)
        self.asked = -math.inf
        if t < self.known < math.inf:
            self.stop_forecast()

    def stop_forecast(self) -> None:
        """Go back to steps that need no forecast."""
        self.forecast, self.known, self.reach = None, math.inf, self.safe or self.reach

    def breaks(self) -> Vector:
        """Return the times at which the output is known to pass from one piece to the next."""
        return np.add(self.past.start if self.safe else [], self.safe, dtype=float)

    def first_needed(self, t: float, x: Vector) -> int:
        """Return the place of the first piece that can still be played from `t` on."""
        by_time = bisect_right(self.past.start, t - self.time)
        return max(0, min(by_time, bisect_right(self.past.j, int(x[0]))) - 1)

    def _tolerance(self, u: Vector, piece: Piece, t: float) -> Any:
        slope = abs(piece.coefs[1:2]).sum(axis=0) / piece.scale
        return self.atol + self.rtol * abs(u) + TIME_ROUNDING * abs(t) * slope


class FixedLine(DelayLine):
    """The line of a `Delay`, whose edges are scheduled."""

    input_ports = ("u",)

    def __init__(self, delay: Delay, options: Options) -> None:
        self.time = self.safe = delay.time
        super().__init__(delay, options)

    def output(self, t: float, x: Vector) -> Any:
        return self.play(t - self.time, int(x[0]))

    def next_time(self, x: Vector) -> float:
        following = bisect_right(self.past.j, int(x[0]))
        return self.past.start[following] + self.time if following < len(self.past) else math.inf

    def jump(self, x: Vector, fired: tuple[int, ...]) -> Vector:
        return x + bool(fired)


class VariableLine(DelayLine):
    """The line of a `VariableDelay`, whose edges are located, in either direction."""

    input_ports = ("u", "time")
    follows = True

    def __init__(self, delay: VariableDelay, options: Options) -> None:
        self.time, self.safe = delay.longest, 0.0
        super().__init__(delay, options)

    def output(self, t: float, x: Vector, time: Vector) -> Any:
        return self.play(self._then(t, time), int(x[0]))

    def guard(self, t: float, x: Vector, time: Vector) -> list[float]:
        past, then, segment = self.past, self._then(t, time), int(x[0])
        first, following = bisect_left(past.j, segment), bisect_right(past.j, segment)
        edge = past.start[following] if following < len(past) else self.origin if not past else None
        onwards = IDLE if edge is None else (then - edge) or TOUCH
        return [onwards, past.start[first] - then if segment else IDLE]

    def sample(self, t: float, time: Vector) -> int:
        place = bisect_right(self.past.start, self._then(t, time))
        return self.past.j[place - 1] if place else self.past.j[0] - 1

    def _then(self, t: float, time: Vector) -> float:
        delay = time.item()
        if not -BEYOND <= delay / self.time <= 1 + BEYOND:
            raise ValueError(
                f"the delay is {delay:.9g}, but must lie between 0 and longest = {self.time:g}."
            )
        return t - max(delay, 0.0)
