"""Pulse-width modulation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowjump.blocks.arrays import ROUNDING, Vector, number
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.clocks import Clock
from flowjump.blocks.triggers import Crossing


class PWM(Block):
    """Turn a duty cycle into pulses, whose edges are scheduled instants.

    ``y = 1`` for ``0 <= t - k period < u(k period) period``, ``k = 0, 1, ...``, and else 0

    The input is sampled like a hold's, and counts as 0 or 1 beyond those. Each component has its
    own pulses, and fires an event at each of their edges. A run that starts inside a period has
    no pulse in it.
    """

    def __init__(self, period: float) -> None:
        self.period = number(period, "PWM: period", above=0)

    def parts(self) -> Parts:
        edge = Crossing(lambda t, level: level - 0.5)
        return Parts(
            {"clock": Clock(self.period), "pulse": _Pulse(self.period), "edge": edge},
            [("clock", "pulse.tick"), ("pulse", "edge")],
            inputs={"u": "pulse.u"},
            outputs={"y": "pulse.y", "event": "edge"},
        )


class _Pulse(Block):
    """Its state is the levels, and then the times at which they fall."""

    input_ports, event_ports = ("u",), ("tick",)
    emits = False

    def __init__(self, period: float) -> None:
        self.period = period

    def widths(self) -> Mapping[str, int | str]:
        return {"u": "n", "y": "n"}

    def start(self, widths: Mapping[str, int]) -> Vector:
        return np.zeros(2 * widths["u"])

    def output(self, x: Vector) -> Any:
        return abs(x[: x.size // 2])

    def next_time(self, x: Vector) -> float:
        # A level of -1 is a pulse that fills its period.
        levels, ends = x.reshape(2, -1).tolist()
        pulses = zip(levels, ends, strict=True)
        return float(min([end for level, end in pulses if level == 1], default=math.inf))

    def sample(self, t: float, x: Vector, u: Vector, tick: tuple[int, ...]) -> Any:
        if tick:
            return np.concatenate([np.where(u >= 1, -1, 1.0 * (u > 0)), t + u * self.period])
        levels, ends = x.reshape(2, -1)
        over = (levels == 1) & (ends <= max(t, self.next_time(x)) + ROUNDING * abs(t))
        return np.concatenate([np.where(over, 0.0, levels), ends])
