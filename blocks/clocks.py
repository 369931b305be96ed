"""Blocks whose events are scheduled ahead."""

import math
import sys
from bisect import bisect_right
from collections.abc import Collection, Mapping
from itertools import count
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, Vector, number, require_distinct, scalar, vector
from flowjump.blocks.block import Block, Selection
from flowjump.blocks.functions import Callback, check_function, unread
from flowjump.blocks.seeds import draws, random_key

_NEVER = sys.float_info.max


class Clock(Block):
    """Tick at a fixed rate, without drift.

    ``t_k = offset + k period + jitter r_k``, for ``k = 0, 1, ...``, with ``r_k`` uniform on [0, 1)

    Parameters
    ----------
    period, offset : float
        The time between ticks, and that of the first.
    jitter : float
        The most by which a tick is late, at most `period`. Lateness does not add up.
    seed : int or tuple of int, optional
        Clocks with one seed are late alike, so give each its own. By default one is drawn when
        the block is made.
    """

    jitter = 0.0

    def __init__(
        self, period: float, offset: float = 0, *, jitter: float = 0, seed: Any = None
    ) -> None:
        self.period = number(period, "Clock: period", above=0)
        self.offset = number(offset, "Clock: offset")
        if number(jitter, "Clock: jitter", at_least=0):
            self.jitter, self.key = float(jitter), random_key(seed, "Clock: seed")
            self.unseeded = seed is None
        if self.jitter > self.period:
            raise ValueError(
                f"Clock: jitter = {jitter:g} exceeds period = {period:g}, so ticks could overtake "
                "each other. For intervals of any length, use SelfTrigger."
            )

    def next_time(self, t: float) -> float:
        offset, period = self.offset, self.period
        if self.jitter:
            late = map(self._late_tick, count(max(0, math.floor((t - offset) / period) - 1)))
            return next(tick for tick in late if tick > t)
        k = ((t - offset) / period + 0.5) // 1 if t >= offset else 0.0
        nearest = offset + k * period
        return nearest if nearest > t else offset + (k + 1) * period

    def _late_tick(self, k: int) -> float:
        return self.offset + k * self.period + self.jitter * draws(self.key, k).random()


class Schedule(Block):
    """Fire at the given times, in any order. Times that differ by rounding fire once."""

    def __init__(self, times: ArrayLike) -> None:
        ordered = np.sort(vector(times, "Schedule: times"))
        require_distinct(ordered, "Schedule: the times")
        self.times = ordered[np.diff(ordered, prepend=-math.inf) > ROUNDING * abs(ordered)]

    def next_time(self, t: float) -> float:
        following = bisect_right(self.times, t)
        return self.times.item(following) if following < self.times.size else math.inf


class SelfTrigger(Block):
    """Fire at the start, and decide at each firing when to fire next.

    ``t_(k+1) = t_k + interval(t_k, u)``

    It reads ``u`` after the updates of the same jump. An infinite interval means never again.
    If `interval` needs only time, ``u`` may stay unwired.
    """

    input_ports = ("u",)
    optional_ports = ("u",)
    output_ports: Mapping[str, Selection] = MappingProxyType({})

    def __init__(self, interval: Callback) -> None:
        self.interval = check_function(interval, "SelfTrigger: interval", "t, u")

    def ignores(self, method: str) -> Collection[str]:
        return unread(self.interval, "t, u") - {"t"}

    def start(self, t: float) -> list[float]:
        # The next time, and what rounding has taken from it so far. The largest float means never.
        return [t, 0.0]

    def next_time(self, x: Vector) -> float:
        return x.item(0) if x.size and x.item(0) < _NEVER else math.inf

    def update(self, t: float, x: Vector, u: Vector) -> list[float]:
        interval = scalar(self.interval(t, u), "the interval")
        if not interval >= 0:
            raise ValueError(f"the interval must be zero or more, not {interval}.")
        if interval == math.inf:
            return [_NEVER, 0.0]
        due, lost = x.tolist() or (t, 0.0)
        if abs(due - t) > ROUNDING * abs(t):  # Forced to fire early.
            due, lost = t, 0.0
        # Summed with compensation, so that equal intervals stay in step with a clock.
        wait = interval + lost
        return [due + wait, wait - ((due + wait) - due)]


class Timer(Block):
    """Run for a while after each event at ``restart``, then fire.

    ``y = -1`` while it runs, and ``y = +1`` once it has run out.

    Parameters
    ----------
    time : float
        How long it runs.
    running : bool
        Whether it starts to run at the initial time.
    """

    event_ports = ("restart",)
    output_ports: Mapping[str, Selection] = {"y": (0,)}

    def __init__(self, time: float, *, running: bool = True) -> None:
        self.time = number(time, "Timer: time", above=0)
        self.running = running

    def start(self, t: float) -> list[float]:
        return [-1.0 if self.running else 1.0, t + self.time]

    def next_time(self, x: Vector) -> float:
        return math.inf if x[0] > 0 else float(x[1])

    def jump(self, t: float, restart: tuple[int, ...]) -> list[float]:
        return [-1.0, t + self.time] if restart else [1.0, t]
