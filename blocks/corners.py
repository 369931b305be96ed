"""Static maps with corners or steps, which are located as events."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import EPS, IDLE, Vector, flat, number, one_width, pick, vector
from flowjump.blocks.block import Block
from flowjump.blocks.maps import Function

BLUR = 512 * EPS
"""A corner counts as passed beyond this share of its size, so that rounding cannot chatter."""


class _Interval(Block):
    """Fires when a component enters or leaves an interval. Its state is the side: -1, 0 or +1.

    The output does not read that state, so it is right in the very jump that moves the input.
    """

    input_ports = ("u",)
    pure = True

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        kind = type(self).__name__
        low, high = flat(lower, f"{kind}: lower"), flat(upper, f"{kind}: upper")
        self.lower, self.upper = one_width(kind, lower=low, upper=high)
        if not np.all((low <= high) & (low < math.inf) & (high > -math.inf)):
            raise ValueError(f"{kind}: lower must not exceed upper, but they are {low} and {high}.")
        self.corners = [
            (a, b, _blur(a, b), _blur(b, a))
            for a, b in zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        ]

    def widths(self) -> Mapping[str, int | str]:
        return dict.fromkeys(("u", "x", "y"), "n" if self.lower.size == 1 else self.lower.size)

    def as_wire(self) -> Block:
        return Function(lambda t, u: self.output(u))

    def start(self, u: Vector) -> Any:
        return 1.0 * (u > self.upper) - (u < self.lower)

    def output(self, u: Vector) -> Any:
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def guard(self, x: Vector, u: Vector) -> list[float]:
        corners = self.corners * (u.size // len(self.corners))
        guards = []
        for side, value, (low, high, low_blur, high_blur) in zip(
            x.tolist(), u.tolist(), corners, strict=True
        ):
            below, above = low - low_blur - value, value - (high + high_blur)
            if -math.inf < low and high < math.inf:
                # Unlike the larger of the two, their product has no kink to slow the search.
                leaves = below / (low - high - low_blur - high_blur) * above
            else:
                leaves = below if -math.inf < low else above if high < math.inf else IDLE
            returns = pick(side, high - high_blur - value, value - (low + low_blur))
            guards.append(pick(abs(side), returns, leaves))
        return guards

    def update(self, x: Vector, u: Vector, fired: tuple[int, ...]) -> Vector:
        x = x.copy()
        x[list(fired)] = self.start(u)[list(fired)]
        return x


def _blur(corner: float, other: float) -> float:
    """Return the rounding around a corner. One at zero borrows the other's size, up to 1."""
    return BLUR * (abs(corner) or min(abs(other), 1.0) or 1.0) if math.isfinite(corner) else 0.0


class Saturation(_Interval):
    """Limit each component.

    ``y = min(max(u, lower), upper)``

    A component fires an event when it passes a limit, in either direction.

    Parameters
    ----------
    lower, upper : array_like
        One number for all components, or one for each. A limit may be infinite.
    """


class DeadZone(_Interval):
    """Give only what lies beyond an interval.

    ``y = u - min(max(u, lower), upper)``

    A component fires an event when it enters or leaves the zone.

    Parameters
    ----------
    lower, upper : array_like
        One number for all components, or one for each. An end may be infinite.
    """

    def output(self, u: Vector) -> Any:
        return u - super().output(u)


class Quantizer(Block):
    """Round each component to the nearest multiple of a step.

    ``y = step round(u / step)``

    The output is held, and each change fires an event. An input that is halfway between two
    levels, to rounding, keeps the level that it has.

    Parameters
    ----------
    step : array_like
        One number for all components, or one for each.
    hysteresis : float
        How far past halfway the input must go, as a share of the step. It stops the chatter of a
        feedback loop that pushes the input onto a threshold from both sides.
    """

    input_ports = ("u",)
    follows = algebraic = True

    def __init__(self, step: ArrayLike, *, hysteresis: float = 0) -> None:
        self.step = vector(step, "Quantizer: step")
        if not self.step.size or self.step.min() <= 0:
            raise ValueError(f"Quantizer: step must be above 0, not {self.step}.")
        self.reach = 0.5 + number(hysteresis, "Quantizer: hysteresis", at_least=0)

    def widths(self) -> Mapping[str, int | str]:
        return dict.fromkeys(("u", "y"), "n" if self.step.size == 1 else self.step.size)

    def start(self, u: Vector) -> Vector:
        # The levels on show, then those of the last events. They differ for one jump after a
        # jump of the input, which changes the output at once and fires the event next.
        return np.tile(np.round(u / self.step), 2)

    def output(self, x: Vector) -> Any:
        return self.step * x[: x.size // 2] + 0.0  # Adding zero turns -0 into 0.

    def guard(self, x: Vector, u: Vector) -> list[float]:
        guards = []
        for level, value in zip(x[u.size :].tolist(), (u / self.step).tolist(), strict=True):
            reach = self.reach + BLUR * (1 + abs(level))
            guards.append((value - level - reach) * (value - level + reach))
        return guards

    def sample(self, x: Vector, u: Vector, fired: tuple[int, ...]) -> Vector:
        shown, announced = x.reshape(2, -1)
        value = u / self.step
        moved = abs(value - shown) > self.reach + BLUR * (1 + abs(shown)) / 2
        shown[moved] = np.round(value[moved])
        announced[list(fired)] = shown[list(fired)]
        return x
