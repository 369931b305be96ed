"""Name the true cause when a flow is held up or overflows, and a remedy."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.faults import NotFinite
from flowjump.systems.model.field import Field
from flowjump.systems.model.model import Coupled
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call

REACHES = (1, 8, 64, 4096)
"""A switch that holds a solver up lies within a few of its steps. These are tried."""
HALVINGS, PERSISTS = 30, 0.1
"""A change is a switch if this share of it is left across a stretch so many times halved."""
OVERGROWN = 1e75
"""The fourth power of a state this large overflows. No stable model has one."""


class SolverFailure(SimulationError):
    """The solver gave up, so that trying a shorter step is no use."""


class Cause(NamedTuple):
    """The block at fault and a remedy. A `certain` cause will not pass by itself."""

    block: str
    remedy: str
    certain: bool = False


def blame_flow(
    part: Coupled,
    field: Field,
    rtol: float,
    atol: Vector,
    longest: float,
    t: float,
    x: Vector,
    step: float,
) -> Cause:
    """Say why an island takes steps as short as `step` at (t, x)."""
    if step > longest / 2:
        nodes = part.flows or part.guards or part.delays
        return Cause(nodes[0].name, "No step can be longer than max_step.")
    if not field.size:
        return blame_guards(part, t, x, step)
    remedy = "If it is stiff, use method='Radau'. If it swings this fast, shorten the span."
    return hidden_switch(field, t, x, step, rtol, atol) or Cause(
        fastest(field, t, x, rtol, atol), remedy
    )


def blame_guards(part: Coupled, t: float, x: Vector, step: float) -> Cause:
    """Say why the search of an island needs windows as short as `step`."""
    nodes = part.guards or part.delays
    return Cause(
        nodes[0].name, "A guard changes very fast or is noisy. Smooth it, or use Periodic."
    )


def solver_failure(
    field: Field, t: float, x: Vector, step: float, rtol: float, atol: Vector, message: str
) -> SolverFailure:
    """Return the error for a solver that has given up with a message, after a step this long."""
    if cause := hidden_switch(field, t, x, step, rtol, atol):
        name, news = cause.block, f"in '{cause.block}'. {cause.remedy}"
    else:
        name = fastest(field, t, x, rtol, atol)
        news = (
            f"where the state of '{name}' changes fastest (largest value "
            f"{abs(x).max():.3g}): {message} The solution may escape to infinity there. "
            "If it should not, the flow is too stiff for the method or has an edge that needs "
            "an event."
        )
    failure = SolverFailure(f"the solver failed at t = {t:.9g}, {news}", name, t)
    failure.__cause__ = ArithmeticError(message)
    return failure


def fastest(field: Field, t: float, x: Vector, rtol: float, atol: Vector) -> str:
    """Name the block whose state changes fastest against its tolerance."""
    speed = abs(field.rate(t, x)) / (atol + rtol * abs(x))
    return field.owner(int(np.argmax(speed))).name


def hidden_switch(
    field: Field, t: float, x: Vector, step: float, rtol: float, atol: Vector
) -> Cause | None:
    """Look just ahead of a point for an edge in the rate, and name the first block that has it."""
    outputs = [stage.node for stage in field.model.stages(field.reads) if isinstance(stage, Call)]
    tolerance = atol + rtol * abs(x)

    def results(ahead: float) -> list[Vector]:
        rate = field.rate(t + ahead, x + ahead * direction) / tolerance
        return [*(field.slots[node.output] for node in outputs), rate]

    def change(a: list[Vector], b: list[Vector]) -> float:
        return float(abs(a[-1] - b[-1]).max())

    with suppress(SimulationError):
        direction = field.rate(t, x)
        for reach in REACHES:
            low, high = 0.0, reach * step
            first, last = before, after = results(low), results(high)
            for _ in range(HALVINGS):
                inside = results(middle := (low + high) / 2)
                if change(before, inside) > change(inside, after):
                    high, after = middle, inside
                else:
                    low, before = middle, inside
                if change(before, after) <= PERSISTS * change(first, last):
                    break
            else:
                kept = (
                    abs(b - a) > PERSISTS * abs(d - c)
                    for a, b, c, d in zip(before, after, first, last, strict=True)
                )
                flow = field.owner(int(abs(before[-1] - after[-1]).argmax()))
                return _switches(
                    next(n for n, k in zip([*outputs, flow], kept, strict=True) if k.any())
                )
    return None


def _switches(node: Node) -> Cause:
    remedy = (
        "Its function switches there, as np.sign or an `if` does, and both sides push onto the "
        "switch. With compile=True such switches are slid along, if the function compiles. Or "
        "build it from Relay(sliding=True), Friction or PID."
    )
    return Cause(node.name, remedy, certain=True)


def instability(error: SimulationError, states: Iterable[tuple[str, Vector]]) -> SimulationError:
    """Return the error, or a truer one if it is only the overflow of a state that has run away."""
    if isinstance(error.__cause__, NotFinite | OverflowError):
        for name, x in states:
            if (size := abs(x).max(initial=0)) > OVERGROWN:
                truer = SimulationError(
                    f"the state of '{name}' has grown to {size:.2g} at t = {error.t:.9g}, and "
                    "overflows. It is unstable: check the signs and gains of its loop.",
                    name,
                    error.t,
                )
                truer.__cause__ = error.__cause__
                return truer
    return error
