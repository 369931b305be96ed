"""Blocks built on a switched value, which slides where both sides push onto its surface."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, Vector, flat, one_width, spread, vector
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.maps import Gain, Sum


class Sign(Block):
    """``y = low`` where ``u < at``, ``y = high`` where ``u > at``, and else what holds u there."""

    input_ports: tuple[str, ...] = ("u",)
    linear = True

    def __init__(self, low: ArrayLike, high: ArrayLike, at: ArrayLike = 0) -> None:
        self.limits, self.at = (low, high), flat(at, "the threshold")

    def widths(self) -> Mapping[str, int | str]:
        width = max(np.size(self.at), *map(np.size, self.limits))
        return dict.fromkeys((*self.input_ports, "x", "y"), "n" if width == 1 else width)

    def surface(self, u: Vector) -> Vector:
        return u - self.at


class Friction(Sign):
    """Dry friction, with exact sticking. Subtract it from the forces on the body.

    ``y = force sign(u)``, and at ``u = 0`` whatever holds it there, up to ``static``

    Each component sticks and slips on its own, and fires an event when it does or turns round.

    Parameters
    ----------
    force : array_like
        The force while it slips: one number for all components, or one for each.
    static : array_like, optional
        The force at which it breaks away, by default `force`.
    loaded : bool
        Scale both with the input ``load``, which is as wide as ``u`` or one number. A load below
        zero counts as none, as in a clutch that has opened.
    """

    def __init__(
        self, force: ArrayLike, static: ArrayLike | None = None, loaded: bool = False
    ) -> None:
        slipping, breaking = friction_levels("Friction", force, static)
        super().__init__(-slipping, slipping)
        self.holds = (-breaking, breaking)
        if loaded:
            self.input_ports, self.linear, self.pure = ("u", "load"), False, True
        else:
            setattr(self, "output", None)  # noqa: B010

    def widths(self) -> Mapping[str, int | str]:
        return {name: width for name, width in super().widths().items() if name != "load"}

    def output(self, x: Vector, load: Vector) -> Any:
        if load.size not in (1, x.size):
            raise ValueError(f"the load has {load.size} values but u has {x.size}.")
        return x * np.maximum(load, 0)


def friction_levels(kind: str, force: ArrayLike, static: ArrayLike | None) -> list[Vector]:
    """Return the forces of slipping and of breaking away, checked."""
    slipping = vector(force, f"{kind}: the sliding force")
    breaking = slipping if static is None else vector(static, f"{kind}: static")
    slipping, breaking = one_width(kind, force=slipping, static=breaking)
    if slipping.min() < 0:
        raise ValueError(f"{kind}: the sliding force must be at least 0, not {force!s}.")
    if (breaking < slipping).any():
        raise ValueError(
            f"{kind}: static = {static!s} is below the sliding force {force!s}. Raise it, or "
            "leave it out."
        )
    return [slipping, breaking]


UNREACHED = 1e150
"""A stop that only some components have stands here for the others."""


def stops(lower: Vector, upper: Vector) -> dict[str, Block]:
    """Return a block for each finite limit, whose output is to be taken from its input's rate.

    It is zero inside the limit, and on it as large as need be.
    """
    return {
        name: Sign(low, high, np.clip(ends, -UNREACHED, UNREACHED))
        for name, ends, low, high in (("lower", lower, -math.inf, 0), ("upper", upper, 0, math.inf))
        if np.isfinite(ends).any()
    }


class Follower(Block):
    """``y' = rate``, from `initial`, or else from the input ``u``."""

    input_ports = ("rate", "u")
    linear = True

    def __init__(self, initial: Vector | None) -> None:
        self.initial = initial

    def widths(self) -> Mapping[str, int | str]:
        width = "n" if self.initial is None or self.initial.size == 1 else self.initial.size
        return dict.fromkeys(("rate", "u", "x"), width)

    def ignores(self, method: str) -> Collection[str]:
        return ("widths",) if self.initial is None else ("u",) if method == "start" else ()

    def start(self, u: Vector, widths: Mapping[str, int]) -> Vector:
        return u if self.initial is None else spread(self.initial, widths["u"])

    def flow(self, rate: Vector) -> Vector:
        return rate


class RateLimiter(Block):
    """Follow the input exactly while that takes no more than a given rate.

    ``-fall <= y' <= rise``, and ``y = u`` whenever it can

    Each component fires an event when it meets the input or loses it.

    Parameters
    ----------
    rise, fall : array_like
        The largest rates up and down, both positive. By default `fall` is `rise`.
    initial : array_like, optional
        The output at the initial time, by default the input there.
    """

    def __init__(
        self, rise: ArrayLike, fall: ArrayLike | None = None, initial: ArrayLike | None = None
    ) -> None:
        up = flat(rise, "RateLimiter: rise")
        down = up if fall is None else flat(fall, "RateLimiter: fall")
        self.rise, self.fall = one_width("RateLimiter", rise=up, fall=down)
        for name, rate in (("rise", up), ("fall", down)):
            if not ((rate > 0) & (rate < math.inf)).all():
                raise ValueError(
                    f"RateLimiter: {name} must be a finite rate above 0, not {np.squeeze(rate)}."
                )
        self.initial = None if initial is None else vector(initial, "RateLimiter: initial")

    def parts(self) -> Parts:
        return Parts(
            {"gap": Sum(), "rate": Sign(-self.fall, self.rise), "state": Follower(self.initial)},
            [("state", "gap.b"), ("gap", "rate"), ("rate", "state.rate")],
            inputs={"u": ["gap.a", "state.u"]},
            outputs={"y": "state", "event": "rate.event"},
        )


class _Pushed(Follower):
    """Its state also goes along with a jump of the input."""

    follows = pure = True
    linear = False

    def __init__(self, initial: Vector | None, reach: Vector) -> None:
        super().__init__(initial)
        self.reach = reach

    def ignores(self, method: str) -> Collection[str]:
        return ()

    def start(self, u: Vector, widths: Mapping[str, int]) -> Vector:
        y = super().start(u, widths)
        if y.size == u.size and (abs(y - u) > self.reach + ROUNDING * abs(u)).any():
            raise ValueError(f"initial = {y} is further than width / 2 from the input, {u}.")
        return y

    def sample(self, x: Vector, u: Vector) -> Any:
        return np.minimum(np.maximum(x, u - self.reach), u + self.reach)


class Backlash(Block):
    """Play, as between the teeth of two gears.

    ``|y - u| <= width / 2``, and ``y`` moves only when it is pushed

    Each component fires an event when it makes contact or loses it.

    Parameters
    ----------
    width : array_like
        The whole play: one number for all components, or one for each. Zero makes a wire.
    initial : array_like, optional
        The output at the initial time, by default the input there.
    """

    def __init__(self, width: ArrayLike, initial: ArrayLike | None = None) -> None:
        self.width = vector(width, "Backlash: width")
        if not self.width.size or (self.width.any() and self.width.min() <= 0):
            raise ValueError(f"Backlash: width must be above 0, not {np.squeeze(self.width)}.")
        self.initial = None if initial is None else vector(initial, "Backlash: initial")

    def parts(self) -> Parts:
        if not self.width.any():
            return Parts({"wire": Gain(1)}, (), {"u": "wire"}, {"y": "wire"})
        reach = self.width / 2
        blocks = {"gap": Sum(), "drive": Sum(lower=-1, upper=-1), **stops(-reach, reach)}
        wires = [("state", "gap.a"), ("gap", "lower", "upper"), ("drive", "state.rate")]
        return Parts(
            {**blocks, "state": _Pushed(self.initial, reach)},
            [*wires, ("lower", "drive.lower"), ("upper", "drive.upper")],
            inputs={"u": ["gap.b", "state.u"]},
            outputs={"y": "state", "event": ["lower.event", "upper.event"]},
        )
