"""Blocks that fire when a signal meets a condition."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from flowjump.blocks.arrays import Vector, number
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.functions import Callback, of_signal, unread
from flowjump.blocks.sliding import Sign


class Trigger(Block):
    """Fire by level: never let the guard be positive.

    ``guard(t, u) > 0``

    It fires at the guard's root in a flow, and at once if the guard is positive at the start or
    after a jump. So its event must bring the guard down again; if not, use `Crossing`.

    Parameters
    ----------
    guard : callable
        Returns numbers or conditions, each of which fires on its own. If it needs only time,
        ``u`` may stay unwired.
    params : dict, optional
        Passed to `guard` as a third argument. A run can override its entries.
    """

    input_ports = ("u",)
    optional_ports = ("u",)

    def __init__(self, guard: Callback, *, params: Mapping[str, Any] | None = None) -> None:
        self.function, self.params = of_signal(guard, f"{type(self).__name__}: guard", params)

    def ignores(self, method: str) -> Collection[str]:
        return unread(self.function, "t, u")

    def guard(self, t: float, u: Vector) -> Any:
        return self.function(t, u) if self.params is None else self.function(t, u, self.params)


class Crossing(Trigger):
    """Fire by edge: once each time the guard changes sign, in a flow or by a jump.

    ``guard(t, u) = 0``

    Parameters
    ----------
    guard, params
        As for `Trigger`.
    direction : {0, +1, -1}
        Both ways, rising only, or falling only.
    """

    def __init__(
        self, guard: Callback, direction: int = 0, *, params: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(guard, params=params)
        if direction not in (-1, 0, 1):
            raise ValueError(
                f"Crossing: direction must be +1 (rising), -1 (falling) or 0, not {direction!r}."
            )
        self.direction = int(direction)


class RelativeTrigger(Block):
    """Fire when the held copy has drifted too far from the signal.

    ``norm(signal - held) > sigma norm(signal) + floor``

    Parameters
    ----------
    sigma : float
        Allowed error as a share of the signal's size.
    floor : float
        Allowed absolute error. A positive floor rules out Zeno behaviour near zero.
    """

    input_ports = ("signal", "held")
    pure = True

    def __init__(self, sigma: float, floor: float = 0) -> None:
        self.sigma = number(sigma, "RelativeTrigger: sigma", at_least=0)
        self.floor = number(floor, "RelativeTrigger: floor", at_least=0)

    def widths(self) -> Mapping[str, int | str]:
        return {"signal": "n", "held": "n"}

    def guard(self, signal: Vector, held: Vector) -> float:
        # On short vectors, math is several times faster than numpy's norm.
        now = signal.tolist()
        return math.dist(now, held.tolist()) - self.sigma * math.hypot(*now) - self.floor


class Relay(Block):
    """Switch between two levels, with hysteresis.

    ``y = high`` once ``u > on``, and ``y = low`` once ``u < off``.

    It starts high where ``u > on``. Each component switches on its own and fires an event.

    If a jump moves its input, it switches in the next jump. So between two holds on one clock it
    adds a period of delay, where a `Function` adds none.

    With `sliding`, which needs ``on == off``, it does not chatter: while both sides push ``u`` onto
    the threshold, ``y`` is the value between `low` and `high` that keeps it there. Entering and
    leaving such a slide are events too.
    """

    input_ports = ("u",)

    def __init__(
        self,
        on: float = 0,
        off: float = 0,
        high: float = 1,
        low: float = -1,
        *,
        sliding: bool = False,
    ) -> None:
        self.on, self.off = number(on, "Relay: on"), number(off, "Relay: off")
        self.high, self.low = number(high, "Relay: high"), number(low, "Relay: low")
        if self.off > self.on:
            raise ValueError(
                f"Relay: off = {off} is above on = {on}, so it would switch for ever between "
                "them. Exchange the two, and exchange high and low to invert the relay."
            )
        self.sliding = sliding
        if sliding and self.on != self.off:
            raise ValueError(
                f"Relay: sliding needs one threshold, but on = {on} and off = {off}. Make them "
                "equal, or keep the hysteresis and leave sliding out."
            )

    def parts(self) -> Parts | None:
        if not self.sliding:
            return None
        sign = Sign(self.low, self.high, self.on)
        return Parts({"sign": sign}, (), {"u": "sign"}, {"y": "sign.y", "event": "sign.event"})

    def widths(self) -> Mapping[str, int | str]:
        return {"u": "n", "x": "n", "y": "n"}

    def start(self, u: Vector) -> Any:
        return u > self.on

    def output(self, x: Vector) -> list[float]:
        return [self.high if high else self.low for high in x.tolist()]

    def guard(self, x: Vector, u: Vector) -> list[float]:
        pairs = zip(x.tolist(), u.tolist(), strict=True)
        return [self.off - value if high else value - self.on for high, value in pairs]

    def jump(self, x: Vector, fired: tuple[int, ...]) -> Vector:
        x[list(fired)] = 1 - x[list(fired)]
        return x


class Stop(Block):
    """End the run after the jump in which an event arrives."""

    event_ports = ("stop",)
