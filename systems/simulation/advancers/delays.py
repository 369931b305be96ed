"""The delays of one island."""

from collections.abc import Callable
from typing import cast

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece
from flowjump.systems.model.field import Field
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delay_line import Tape

ECHOES = 5
"""A jump echoes through a delay, each time in a higher derivative. Steps end at so many."""


class Deck:
    """Writes each step of an island to the tapes whose inputs vary with it.

    Attributes
    ----------
    looped : list
        The tapes that the island also plays while it flows. Only these limit its steps.
    reads : set
        The slots whose jumps must wake the island.
    """

    def __init__(self, field: Field, nodes: list[Node]) -> None:
        model = field.model
        fed = {slot for node in nodes for slot in model.delays[node]}
        played = field.upstream | model.upstream(fed)
        self.looped = [cast(Tape, node.block) for node in nodes if node.output in played]
        self.inputs: dict[Tape, Callable[[float, Vector], Vector]] = {
            cast(Tape, node.block): field.function(model.delays[node], field.calls.input(node, "u"))
            for node in nodes
        }
        # A tape's own jump looks at its end, which must then be the present.
        self.reads = fed | {node.state for node in nodes}

    def reach(self) -> float:
        """Return the longest step that the tapes can supply."""
        return min((tape.reach for tape in self.looped), default=float("inf"))

    def write(self, piece: Piece, start: float, end: float) -> bool:
        """Record a step, and return whether what it was played came true."""
        for tape, read in self.inputs.items():
            tape.write(lambda t: read(t, piece.at(t)), start, end)  # noqa: B023
        return all(tape.look_ahead(start, end) for tape in self.looped)

    def cut(self, t: float) -> None:
        """Forget what was written beyond `t`."""
        for tape in self.inputs:
            tape.cut(t)

    def restart(self, t: float) -> list[float]:
        """Learn of a jump at `t`, and return the times of its echoes."""
        for tape in self.looped:
            tape.stop_forecast()
        return [t + echo * tape.time for tape in self.looped for echo in range(1, ECHOES + 1)]
