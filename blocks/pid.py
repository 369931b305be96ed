"""The PID controller."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from flowjump.blocks.arrays import Vector, flat, number
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.corners import Saturation
from flowjump.blocks.flows import Integrator
from flowjump.blocks.maps import Gain, Sum
from flowjump.blocks.triggers import Relay


class PID(Block):
    """A PID controller of one error, with limits and anti-windup. It is a diagram of other blocks.

    ``v = kp u + ki / s u + kd s / (filter s + 1) u``, and ``y`` is v within its limits

    Parameters
    ----------
    kp, ki, kd : float
        The gains.
    filter : float
        The time constant of the derivative's filter, which starts from zero. It is needed if `kd`
        is not zero, since no lag is hidden.
    limits : pair of float, optional
        The least and the greatest output. Either may be infinite or None.
    antiwindup : {"clamp", "back", None}
        ``"clamp"`` stops the integral while v is beyond a limit and the integral would take it
        further; v may then slide along the limit. ``"back"`` adds ``(y - v) / tracking`` to the
        integral's rate.
    tracking : float, optional
        The time constant of ``"back"``: by default ``sqrt(kd / ki)``, or ``kp / ki`` without kd.
    """

    def __init__(
        self,
        kp: float,
        ki: float = 0,
        kd: float = 0,
        *,
        filter: float | None = None,
        limits: Any = None,
        antiwindup: Literal["clamp", "back"] | None = "clamp",
        tracking: float | None = None,
    ) -> None:
        self.kp, self.ki = number(kp, "PID: kp"), number(ki, "PID: ki")
        self.kd = number(kd, "PID: kd")
        if self.kd and filter is None:
            raise ValueError(
                f"PID: kd = {self.kd:g} needs the time constant of its filter. Pass filter=..., "
                "such as a tenth of kd / kp."
            )
        self.filter = 1.0 if filter is None else number(filter, "PID: filter", above=0)
        self.limits = _limits(limits)
        if antiwindup not in ("clamp", "back", None):
            raise ValueError(f"PID: antiwindup is 'clamp', 'back' or None, not {antiwindup!r}.")
        self.antiwindup = antiwindup if self.ki and self.limits else None
        if tracking is None and self.antiwindup == "back":
            tracking = math.sqrt(abs(self.kd / self.ki)) or abs(self.kp / self.ki) or 1.0
        self.tracking = 1.0 if tracking is None else number(tracking, "PID: tracking", above=0)

    def parts(self) -> Parts:
        blocks: dict[str, Block] = {}
        wires: list[tuple[str, ...]] = []
        terms, fed = {"error": self.kp}, ["v.error"]
        if self.kd:
            blocks["slope"] = Sum(error=1 / self.filter, lagged=-1 / self.filter)
            blocks["lag"] = Integrator(0)
            wires += [("slope", "lag", "v.slope"), ("lag", "slope.lagged")]
            terms["slope"], fed = self.kd, [*fed, "slope.error"]
        if self.ki:
            blocks |= {"ki": Gain([[self.ki]]), "integral": Integrator(0)}
            wires += [("integral", "v.integral"), *self._against_windup(blocks)]
            terms["integral"], fed = 1, [*fed, "ki"]
        blocks["v"] = Sum(**terms)
        if self.limits:
            blocks["limit"] = Saturation(*self.limits)
            wires.append(("v", "limit"))
        return Parts(blocks, wires, {"u": fed}, {"y": "limit.y" if self.limits else "v"})

    def _against_windup(self, blocks: dict[str, Block]) -> list[tuple[str, ...]]:
        """Add the blocks between the gain ki and the integral, and return their wires."""
        if self.antiwindup is None:
            return [("ki", "integral")]
        wires: list[tuple[str, ...]] = [("ki", "rate.free"), ("rate", "integral")]
        if self.antiwindup == "back":
            blocks["rate"] = Sum(free=1, y=1 / self.tracking, v=-1 / self.tracking)
            return [*wires, ("limit", "rate.y"), ("v", "rate.v")]
        stopped = {}
        for end, limit, outwards in zip(("lower", "upper"), self.limits, (-1, 1), strict=True):
            if math.isfinite(limit):
                beyond = f"beyond {end}"
                blocks[beyond] = Relay(limit, limit, outwards > 0, outwards < 0, sliding=True)
                blocks[end], stopped[end] = _Stopped(outwards), -1
                wires += [("v", beyond), (beyond, f"{end}.beyond")]
                wires += [("ki", f"{end}.free"), (end, f"rate.{end}")]
        blocks["rate"] = Sum(free=1, **stopped)
        return wires


class _Stopped(Block):
    """The part of the integral's rate that a limit stops.

    Its kink is no event, or every change of the error's sign would be one, far from the limit too.
    """

    input_ports = ("beyond", "free")

    def __init__(self, outwards: int) -> None:
        self.outwards = outwards

    def widths(self) -> Mapping[str, int | str]:
        return dict.fromkeys(("beyond", "free", "y"), 1)

    def output(self, beyond: Vector, free: Vector) -> Any:
        return self.outwards * np.maximum(self.outwards * free * beyond, 0)


def _limits(limits: Any) -> tuple[float, ...]:
    if limits is None:
        return ()
    if not hasattr(limits, "__len__") or len(limits) != 2:
        raise ValueError(f"PID: limits is a pair (lower, upper), not {limits!r:.60}.")
    given = zip(limits, (-math.inf, math.inf), strict=True)
    low, high = flat([far if end is None else end for end, far in given], "PID: limits").tolist()
    if not low < high:
        raise ValueError(f"PID: limits are (lower, upper), but {low:g} is not below {high:g}.")
    return (low, high) if math.isfinite(low) or math.isfinite(high) else ()
