"""Signals that depend on time alone."""

import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, Vector, number, one_width, vector
from flowjump.blocks.block import Block
from flowjump.blocks.functions import Callback, check_function


class Constant(Block):
    """Give one value for ever.

    ``y = value``
    """

    def __init__(self, value: ArrayLike) -> None:
        self.value = vector(value, "Constant: value")

    def widths(self) -> Mapping[str, int | str]:
        return {"y": self.value.size}

    def output(self) -> Vector:
        return self.value


class Signal(Block):
    """Give a continuous function of time.

    ``y = f(t)``

    The solver cannot know where `f` has an edge. Build edges from `Step`, `Pulse` or `Replay`.
    """

    def __init__(self, f: Callback) -> None:
        self.f = check_function(f, "Signal: f", "t")

    def output(self, t: float) -> Any:
        return self.f(t)


class Step(Block):
    """Switch between two values at a scheduled instant.

    ``y = before`` until ``time``, and ``y = after`` from then on.
    """

    emits = False

    def __init__(self, time: float, before: ArrayLike = 0, after: ArrayLike = 1) -> None:
        self.time = number(time, "Step: time")
        first, second = vector(before, "Step: before"), vector(after, "Step: after")
        self.before, self.after = one_width("Step", before=first, after=second)

    def widths(self) -> Mapping[str, int | str]:
        return {"y": self.after.size}

    def start(self, t: float) -> bool:
        return t - self.time > ROUNDING * abs(t)

    def output(self, x: Vector) -> Vector:
        return self.after if x[0] else self.before

    def next_time(self, x: Vector) -> float:
        return math.inf if x[0] else self.time

    def jump(self) -> bool:
        return True
