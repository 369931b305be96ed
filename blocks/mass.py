"""A body between two stops."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import EPS, IDLE, ROUNDING, Vector, number, scalar, vector
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.maps import Sum
from flowjump.blocks.sliding import Friction, friction_levels

LOWEST_BOUNCE = 8 * EPS
"""A bounce below this share of its stop's position is lost in rounding, and so is the last."""
SHORTEST_FLIGHT = 32 * ROUNDING
"""Likewise a flight below this share of the time."""
_FREE, _RESTING, _LIFTING = 0, 1, 2
_LOWER, _UPPER, _SETTLED = 0, 1, 2


class Mass(Block):
    """A body on a line, with dry friction and hard stops.

    ``mass q'' = u - friction sign(q')`` and ``y = [q, q']``, with ``lower <= q <= upper``

    It bounces at a stop, comes to rest on it after however many bounces, and lifts off when the
    force pulls it away. Each of these is an event, as are sticking and slipping.

    Parameters
    ----------
    mass : float
        Its mass.
    x0 : array_like
        The initial position and speed. One number is a position, at rest.
    lower, upper : float
        The stops, by default none.
    restitution : float
        The share of its speed that a bounce keeps, from 0 to 1.
    friction, static : float
        As `force` and `static` of `Friction`.
    """

    def __init__(
        self,
        mass: float,
        x0: ArrayLike = (0, 0),
        *,
        lower: float | None = None,
        upper: float | None = None,
        restitution: float = 0,
        friction: float = 0,
        static: float | None = None,
    ) -> None:
        self.mass, start = number(mass, "Mass: mass", above=0), vector(x0, "Mass: x0")
        if start.size not in (1, 2):
            raise ValueError(f"Mass: x0 is a position and a speed, not {start}.")
        self.x0 = np.append(start, 0.0)[:2]
        low = -math.inf if lower is None else scalar(lower, "Mass: lower")
        high = math.inf if upper is None else scalar(upper, "Mass: upper")
        if not low < high:
            raise ValueError(f"Mass: lower = {low:g} must be below upper = {high:g}.")
        if not low <= self.x0[0] <= high:
            raise ValueError(
                f"Mass: x0 has the position {self.x0[0]:g}, outside the stops {low:g} and {high:g}."
            )
        self.stops = (low, high)
        self.restitution = number(restitution, "Mass: restitution", at_least=0)
        if self.restitution > 1:
            raise ValueError(f"Mass: restitution must be at most 1, not {self.restitution:g}.")
        self.friction, self.static = (
            scalar(level, "Mass: friction") for level in friction_levels("Mass", friction, static)
        )

    def parts(self) -> Parts:
        limited = any(map(math.isfinite, self.stops))
        blocks: dict[str, Block] = {"body": _Stopped(self) if limited else _Body(self)}
        wires: list[tuple[str, ...]] = []
        pushed, events = ["body.force"], []
        if self.static:
            blocks |= {"net": Sum(), "friction": Friction(self.friction, self.static)}
            wires += [("body[1]", "friction"), ("friction", "net.b"), ("net", "body.force")]
            pushed, events = ["net.a"], ["friction.event"]
        if limited:
            blocks["contact"] = _Contact(self)
            wires += [("body", "contact.state"), ("contact", "body.contact", "body.touched")]
            pushed, events = [*pushed, "contact.u"], [*events, "contact.event"]
        outputs = {"y": ["body"], "event": events} if events else {"y": ["body"]}
        return Parts(blocks, wires, {"u": pushed}, outputs)


class _Body(Block):
    input_ports: tuple[str, ...] = ("force",)
    linear = True

    def __init__(self, mass: Mass) -> None:
        self.given = mass

    def widths(self) -> Mapping[str, int | str]:
        return {"force": 1, "x": 2}

    def start(self) -> Vector:
        return self.given.x0

    def flow(self, x: Vector, force: Vector) -> Any:
        return [x[1], force[0] / self.given.mass]


class _Stopped(_Body):
    input_ports = ("force", "contact")
    event_ports = ("touched",)
    linear, pure = False, True

    def flow(self, x: Vector, force: Vector, contact: Vector) -> Any:  # type: ignore[override]
        return [0.0, 0.0] if contact[0] == _RESTING else super().flow(x, force)

    def sample(self, x: Vector, contact: Vector) -> Any:
        phase, which = contact
        stop = self.given.stops[int(which)]
        return [stop, -self.given.restitution * x[1] if phase == _FREE else 0.0]


class _Contact(Block):
    """Its state is the phase, and the stop that was last touched."""

    input_ports = ("state", "u")
    pure = True

    def __init__(self, mass: Mass) -> None:
        self.given = mass

    def widths(self) -> Mapping[str, int | str]:
        return {"x": 2, "u": 1}

    def start(self, u: Vector) -> list[int]:
        position, speed = self.given.x0
        if speed or position not in self.given.stops:
            return [_FREE, _LOWER]
        which = self.given.stops.index(position)
        return [_LIFTING if _pull(which, u[0]) > self.given.static else _RESTING, which]

    def guard(self, x: Vector, state: Vector, u: Vector) -> list[float]:
        (phase, last), (position, speed) = x, state
        guards = []
        for which, stop in enumerate(self.given.stops):
            depth = _pull(which, stop - position) if math.isfinite(stop) else IDLE
            if phase == _RESTING and which == last:
                depth = _pull(which, u[0]) - self.given.static
            elif phase == _LIFTING and which == last:
                # It leaves at a tangent, where the solver's error may put it under the stop.
                depth = min(depth, -_pull(which, speed))
            guards.append(depth)
        return guards

    def jump(self, t: float, x: Vector, state: Vector, u: Vector, fired: tuple[int, ...]) -> Any:
        if x[0] == _RESTING:
            return [_LIFTING, x[1]]
        if fired[0] == _SETTLED:
            return [_RESTING, x[1]]
        given, which = self.given, fired[0]
        rebound = given.restitution * abs(state[1])
        braking = max(0.0, given.friction - _pull(which, u[0])) / given.mass
        lost = rebound**2 <= 2 * braking * LOWEST_BOUNCE * abs(given.stops[which])
        return [_RESTING if lost or rebound <= braking * SHORTEST_FLIGHT * abs(t) else _FREE, which]

    def at_zeno(self, x: Vector) -> int | None:
        return None if x[0] == _RESTING else _SETTLED


def _pull(which: int, value: Any) -> Any:
    """Return a force, a speed or a distance, counted away from a stop."""
    return value if which == _LOWER else -value
