"""What stands for a `Delay` in one run: a delay line."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flowjump.blocks.arrays import TOUCH, Vector
from flowjump.blocks.delays import Delay
from flowjump.systems.arcs.history import History
from flowjump.systems.arcs.pieces import Piece, constant, interpolation
from flowjump.systems.arcs.tracks import fit
from flowjump.systems.simulation.options import Options

_SHORT = interpolation(4)


class DelayLine(Delay):
    """A delay with its input's past. Unlike other blocks it belongs to one run.

    The edges of the input cut the line into segments, numbered from 1 in each piece's ``j``;
    segment 0 is the history. The state is the segment being played, so that an edge comes out
    in a scheduled jump and not through a comparison of times.

    A step that is longer than the delay needs input from inside itself. It gets a `forecast`,
    which `write` then checks, and `reach` is how long a step that forecast is likely to carry.
    """

    def __init__(self, delay: Delay, options: Options) -> None:
        super().__init__(delay.time, delay.initial)
        self.options = options
        self.past = History()
        self.width, self.origin = 1, 0.0
        self.forecast: Piece | None = None
        self.known, self.reach = math.inf, self.time

    def start(self, t: float, widths: Mapping[str, int]) -> int:
        self.width, self.origin = widths["u"], t
        return 0

    def output(self, t: float, x: Vector) -> Any:
        segment, then = int(x[0]), t - self.time
        if segment == 0:
            return self.history(min(then, self.origin), self.width)
        if then > self.known and self.forecast:
            return self.forecast.at(then)
        past = self.past
        first, last = bisect_left(past.j, segment), bisect_right(past.j, segment)
        piece = past[bisect_right(past.start, then, first + 1, last) - 1]
        # Rounding can reach past a piece, and a very short one must not be extrapolated.
        return piece.at(min(max(then, piece.start), piece.start + piece.scale))

    def next_time(self, x: Vector) -> float:
        following = bisect_right(self.past.j, int(x[0]))
        return self.past.start[following] + self.time if following < len(self.past) else math.inf

    def jump(self, x: Vector, fired: tuple[int, ...]) -> Vector:
        return x + bool(fired)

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
        elif (abs(u - last.at(t)) > (0 if held else self._tolerance(u))).any():
            past.add(constant(t, u), segment + 1)
        return x

    def write(self, read: Callable[[float], Vector], start: float, end: float) -> None:
        """Record the input over a step."""
        track = fit(
            lambda times, _: np.array([read(t) for t in times.tolist()]),
            np.array([start, end]),
            np.full(2, self.past.j[-1]),
            self.options.rtol / 10,
            self.options.atol / 10,
        )
        self.past.extend(track, before=end)

    def look_ahead(self, start: float, end: float) -> bool:
        """Return whether the forecast held in the step just written, and make the next one."""
        length, miss = end - start, 0.0
        if self.forecast and length > self.time:
            times = start + (length - self.time) * _SHORT.nodes[1:]
            true = np.array([self.past.at(t) for t in times.tolist()])
            error = abs(self.forecast.at_each(times) - true).max(axis=0)
            miss = float((error / (self._tolerance(abs(true).max(axis=0)) + TOUCH)).max())
        self.reach = max(self.time, length * min(1.5, max(0.2, 0.8 * (miss or TOUCH) ** -0.2)))
        if miss > 1:
            return False
        # A low degree, since extrapolation magnifies the rounding in high ones.
        values = np.array([self.past.at(t) for t in (start + length * _SHORT.nodes).tolist()])
        self.forecast, self.known = Piece(start, length or 1.0, _SHORT.coefs(values)), end
        return True

    def cut(self, t: float) -> None:
        """Forget what was written beyond `t`."""
        self.past.cut(t)
        if t < self.known:
            self.stop_forecast()

    def stop_forecast(self) -> None:
        """Go back to steps that need no forecast."""
        self.forecast, self.known, self.reach = None, math.inf, self.time

    def breaks(self) -> Vector:
        """Return the times at which the output passes from one piece to the next."""
        return np.add(self.past.start, self.time, dtype=float)

    def first_needed(self, t: float, x: Vector) -> int:
        """Return the place of the first piece that can still be played from `t` on."""
        by_time = bisect_right(self.past.start, t - self.time)
        return max(0, min(by_time, bisect_right(self.past.j, int(x[0]))) - 1)

    def _tolerance(self, u: Vector) -> Vector:
        return self.options.atol + self.options.rtol * abs(u)
