"""How a guard leaves the root at which it fired, which shows when flights are lost in rounding."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.nodes import Node
from flowjump.systems.thresholds import STATE_ROUNDING, STOPPED


class Sample(NamedTuple):
    """The state and the guards at one time."""

    t: float
    x: Vector
    values: list[float]


class Judge(Protocol):
    """Who hears of it. Each method may end the run."""

    def blurred(self, node: Node, index: int, t: float, blur: float, stayed: bool) -> None:
        """A guard took the time `blur` to get off its root, or a condition `stayed` true."""

    def lost(self, node: Node, index: int, t: float) -> None:
        """A guard has not got further from zero than rounding since the last jump."""

    def slipped(self, node: Node, index: int, t: float) -> None:
        """A guard leaves for the far side of a root at which it was stopped or turned back."""

    def passed(self, node: Node, index: int, t: float) -> None:
        """The guard that slipped at `t` has clearly gone on through."""


class Arrival(NamedTuple):
    """How a guard came to its root: on which piece, to which side, and how fast."""

    piece: Piece
    root: Sample
    side: int
    slope: float

    def was_stopped(self, k: int, resting: Sample, t: float, value: float) -> bool:
        """Return whether a guard that leaves its root for the far side had first stood still."""
        band, (start, x, _) = abs(self.root.values[k]), self.root
        rounding = band + STATE_ROUNDING * abs(x).max(initial=0)
        slow = abs(value) - band < STOPPED * self.slope * (t - start)
        return bool(slow or rounding < STOPPED * self.slope * (resting.t - start))

    def condition_was_stopped(
        self, k: int, guards: Callable[[float, Vector], list[float]], jumped: Sample, now: Sample
    ) -> bool:
        """The same for a condition: going back undoes it along the old flow, but not the new."""
        before = 2 * self.root.t - now.t
        with suppress(SimulationError):
            old = guards(before, jumped.x + (self.piece.at(before) - self.root.x))
            return old[k] * self.side < 0 < guards(before, 2 * jumped.x - now.x)[k] * self.side
        return False
