"""Name the block that holds a flow up, and a remedy."""

import numpy as np

from flowjump.blocks.arrays import TINY, Vector
from flowjump.systems.model.field import Field
from flowjump.systems.model.model import Coupled
from flowjump.systems.simulation.options import Options


def blame_flow(
    part: Coupled, field: Field, options: Options, longest: float, t: float, x: Vector, step: float
) -> tuple[str, str]:
    """Say why an island takes steps as short as `step` at (t, x)."""
    if step > longest / 2:
        nodes = part.flows or part.guards or part.delays
        return nodes[0].name, "No step can be longer than max_step."
    if not field.size:
        return blame_guards(part, t, x, step)
    remedy = "If it is stiff, use method='Radau'. If its flow switches, use a Relay or an event."
    return fastest(field, t, x, options), remedy


def blame_guards(part: Coupled, t: float, x: Vector, step: float) -> tuple[str, str]:
    """Say why the search of an island needs windows as short as `step`."""
    nodes = part.guards or part.delays
    return nodes[0].name, "A guard changes very fast or is noisy. Smooth it, or use Periodic."


def fastest(field: Field, t: float, x: Vector, options: Options) -> str:
    """Name the block whose state changes fastest against its tolerance."""
    speed = abs(field.rate(t, x)) / (options.atol + options.rtol * abs(x) + TINY)
    return field.owner(int(np.argmax(speed))).name
