"""The delays of one island."""

from collections.abc import Callable
from typing import cast

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece
from flowjump.systems.model.field import Field
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delay_line import DelayLine

ECHOES = 5
"""A jump echoes through a delay, each time in a higher derivative. Steps end at so many."""


class Delays:
    """Writes each step of an island to the delay lines whose inputs vary with it.

    Attributes
    ----------
    looped : list
        The delay lines that the island also plays while it flows. Only these limit its steps.
    """

    def __init__(self, field: Field, nodes: list[Node]) -> None:
        model = field.model
        fed = {slot for node in nodes for slot in model.delays[node]}
        played = field.upstream | model.upstream(fed)
        self.looped = [cast(DelayLine, node.block) for node in nodes if node.output in played]
        self.inputs: dict[DelayLine, Callable[[float, Vector], Vector]] = {
            cast(DelayLine, node.block): field.function(
                model.delays[node], field.calls.input(node, "u")
            )
            for node in nodes
        }

    def reach(self) -> float:
        """Return the longest step that the delay lines can supply."""
        return min((line.reach for line in self.looped), default=float("inf"))

    def write(self, piece: Piece, start: float, end: float) -> bool:
        """Record a step, and return whether what it was played came true."""
        for line, read in self.inputs.items():
            line.write(lambda t: read(t, piece.at(t)), start, end)  # noqa: B023
        return all(line.look_ahead(start, end) for line in self.looped)

    def cut(self, t: float) -> None:
        """Forget what was written beyond `t`."""
        for line in self.inputs:
            line.cut(t)

    def restart(self, t: float) -> list[float]:
        """Learn of a jump at `t`, and return the times of its echoes."""
        for line in self.looped:
            line.stop_forecast()
        return [t + echo * line.safe for line in self.looped for echo in range(1, ECHOES + 1)]
