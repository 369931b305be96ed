"""Sources that change at regular instants."""

import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, Vector, number, one_width, vector
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.seeds import normals, random_key
from flowjump.blocks.sources import Constant, Step


class Pulse(Block):
    """Give a train of pulses, whose edges are scheduled instants without drift.

    ``y = high`` for ``0 <= t - offset - k period < width``, ``k = 0, 1, ...``, else ``y = low``

    Parameters
    ----------
    period : float
        The time from one pulse to the next. ``np.inf`` gives a single pulse.
    width : float
        The time that each pulse lasts, from 0 to `period`.
    offset : float
        When the first pulse begins.
    low, high : array_like
        The two values.
    """

    emits = False

    def __init__(
        self,
        period: float,
        width: float,
        *,
        offset: float = 0,
        low: ArrayLike = 0,
        high: ArrayLike = 1,
    ) -> None:
        single = isinstance(period, float) and period == math.inf
        self.period = math.inf if single else number(period, "Pulse: period", above=0)
        self.width = number(width, "Pulse: width", at_least=0)
        self.offset = number(offset, "Pulse: offset")
        self.low, self.high = one_width(
            "Pulse", low=vector(low, "Pulse: low"), high=vector(high, "Pulse: high")
        )
        if self.width > self.period * (1 + ROUNDING):
            raise ValueError(
                f"Pulse: width = {self.width:g} exceeds period = {self.period:g}. "
                "The width is a time; multiply a duty cycle by the period."
            )

    def widths(self) -> Mapping[str, int | str]:
        return {"y": self.high.size}

    def parts(self) -> Parts | None:
        # Pulses without length, or without a pause, would leave edges that last no time.
        if 0 < self.width < self.period * (1 - ROUNDING):
            return None
        level = Step(self.offset, self.low, self.high) if self.width else Constant(self.low)
        return Parts({"level": level}, outputs={"y": "level"})

    def start(self, t: float) -> int:
        """Return the number of edges before `t`."""
        edges = (self.offset, self.offset + self.width)
        if self.period == math.inf:
            return sum(t - edge > ROUNDING * abs(t) for edge in edges)
        return sum(max(0, _first_tick(t, self.period, edge)) for edge in edges)

    def output(self, x: Vector) -> Vector:
        return self.high if x[0] % 2 else self.low

    def next_time(self, x: Vector) -> float:
        pulses, is_high = divmod(x.item(), 2)
        return self.offset + (pulses * self.period if pulses else 0.0) + is_high * self.width

    def jump(self, x: Vector) -> Vector:
        return x + 1


class Noise(Block):
    """Give Gaussian noise, drawn at a fixed rate and held in between.

    ``y = mean + std w_k`` for ``k period <= t < (k + 1) period``, with independent standard
    normal ``w_k``.

    ``w_k`` depends on the seed and on k alone, not on the solver or the span. For white noise of
    spectral density ``S``, take ``std = sqrt(S / period)``.

    Parameters
    ----------
    period : float
        The time between draws.
    std, mean : array_like
        The standard deviation and the mean. A vector gives independent components.
    seed : int or tuple of int, optional
        Blocks with one seed give the same ``w_k``, so give each its own. By default one is
        drawn when the block is made.
    """

    emits = False

    def __init__(
        self, period: float, *, std: ArrayLike = 1, mean: ArrayLike = 0, seed: Any = None
    ) -> None:
        self.period = number(period, "Noise: period", above=0)
        self.std, self.mean = one_width(
            "Noise", std=vector(std, "Noise: std"), mean=vector(mean, "Noise: mean")
        )
        if self.std.min() < 0:
            raise ValueError(f"Noise: std must be at least 0, not {self.std}.")
        self.key = random_key(seed, "Noise: seed")
        self.unseeded = seed is None

    def widths(self) -> Mapping[str, int | str]:
        return {"y": self.std.size}

    def start(self, t: float) -> int:
        return -_first_tick(-t, self.period)  # The last tick that is not after t.

    def output(self, x: Vector) -> Any:
        return self.mean + self.std * normals(self.key, x.item(), self.std.size, self.period)

    def next_time(self, x: Vector) -> float:
        return (x.item() + 1) * self.period

    def jump(self, x: Vector) -> Vector:
        return x + 1


def _first_tick(t: float, period: float, offset: float = 0) -> int:
    """Return the least k for which ``offset + k period`` is not before `t`, rounding aside."""
    k = round((t - offset) / period)
    return k + (t - (offset + k * period) > ROUNDING * max(abs(t), abs(offset)))
