"""Which side of zero each guard is on, and so when it fires."""

import math
from collections.abc import Callable

from flowjump.blocks.arrays import TOUCH
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.nodes import Node

Due = dict[Node, tuple[int, ...]]
"""Nodes that fire, with the indices of their events."""


def joined(calls: Calls, nodes: list[Node], sizes: list[int]) -> Callable[[float], list[float]]:
    """Return a function for all the nodes' guards. Its first call fills in `sizes`."""
    sizes += [0] * len(nodes)
    guards = [calls.guard(node, sizes, place) for place, node in enumerate(nodes)]
    if len(guards) == 1:
        return guards[0]
    return lambda t: [value for guard in guards for value in guard(t)]


class Sides:
    """The memory of a group of guards, whose components are numbered as one list.

    A located root lies past zero by rounding. If the jump leaves the guard there, it *rests*
    on its root: that excess counts as zero, and leaving it to either side is no crossing.

    Attributes
    ----------
    side : list
        -1 or +1 for the side last seen, or 0 if there was none yet. A level guard is at -1.
    resting : dict
        For each component on a root, the dead band: the values around zero that count as the root.
    deadlines : dict
        A guard that jumps across zero, such as a condition, has no small values to rest on. It
        is ignored until this time instead.
    """

    def __init__(self, nodes: list[Node], sizes: list[int]) -> None:
        self.owners = [
            (node, i) for node, size in zip(nodes, sizes, strict=True) for i in range(size)
        ]
        self.direction = [node.block.direction for node, _ in self.owners]
        self.closed = [node.block.closed for node, _ in self.owners]
        self.has_edges = any(direction is not None for direction in self.direction)
        self.side = [-1 if direction is None else 0 for direction in self.direction]
        self.resting: dict[int, float] = {}
        self.deadlines: dict[int, float] = {}
        self.on_leave: Callable[[int, float, float | None], None] = lambda k, t, value: None
        """Told when a component leaves its root, and how far; None if a condition is still true."""
        self._saved = (list(self.side), dict(self.resting), dict(self.deadlines))

    def due(self, components: list[int], others: Due | None = None) -> Due:
        """Group fired components by node, together with `others`."""
        found = dict(others or ())
        for k in components:
            node, index = self.owners[k]
            found[node] = tuple(sorted({*found[node], index})) if node in found else (index,)
        return found

    def after_jump(self, values: list[float]) -> list[int]:
        """Take the values at the start or after a jump, and return the components that fire."""
        if not (self.has_edges or self.resting or self._saved[1]) and max(values) <= 0:
            return []
        for k, band in tuple(self.resting.items()):
            if not self._rests(k, values[k], band):
                self._leave(k, values[k])
        fired = self.crossed(-math.inf, values)
        if self.has_edges or self.resting or self._saved[1]:
            self.move(-math.inf, values)
            self._saved = (list(self.side), dict(self.resting), dict(self.deadlines))
        return fired

    def crossed(self, t: float, values: list[float]) -> list[int]:
        """Return the components that fire if the guards come to these values."""
        if not self.has_edges and max(values) <= 0:
            return []
        fired = []
        for k, value in enumerate(values):
            direction = self.direction[k]
            if k in self.resting:
                late = t >= self.deadlines.get(k, math.inf)
                if direction is None and value > (0 if late else self.resting[k]):
                    fired.append(k)
            elif value * self.side[k] < 0 and direction in (None, 0, -self.side[k]):
                fired.append(k)
        return fired

    def first_crossed(self, times: list[float], rows: list[list[float]]) -> int:
        """Move through samples after the first, and return the place of the first that fires."""
        if not self.resting:
            # Nearly always, each guard stays on its side.
            for side, values in zip(self.side, zip(*rows[1:], strict=True), strict=True):
                if not (min(values) > 0 if side > 0 else side and max(values) < 0):
                    break
            else:
                return len(times)
        for place in range(1, len(times)):
            if self.crossed(times[place], rows[place]):
                return place
            self.move(times[place], rows[place])
        return len(times)

    def is_stuck(self, k: int, values: list[float]) -> bool:
        """Return whether a level condition has been true ever since it fired."""
        return k in self.deadlines and values[k] > 0

    def move(self, t: float, values: list[float], again: bool = False) -> None:
        """Note that the guards have come to these values, perhaps `again` and so without news."""
        if self.resting:
            for k, band in list(self.resting.items()):
                late = t >= self.deadlines[k] if k in self.deadlines else abs(values[k]) > band
                if late:
                    stayed = k in self.deadlines and values[k] * self._fired_side(k) > 0
                    self._leave(k, values[k])
                    if not again:
                        self.on_leave(k, t, None if stayed else values[k])
        if self.has_edges:
            for k, value in enumerate(values):
                if value and self.direction[k] is not None and k not in self.resting:
                    self.side[k] = 1 if value > 0 else -1

    def rest(self, k: int, value: float, deadline: float | None) -> None:
        """Put a component on the root at which it has just fired."""
        self.resting[k] = abs(value)
        if deadline is None:
            self.deadlines.pop(k, None)
        else:
            self.deadlines[k] = deadline

    def restore(
        self, side: list[int], resting: dict[int, float], deadlines: dict[int, float]
    ) -> None:
        """Take this as the memory of the present instant."""
        self.side, self.resting, self.deadlines = side, resting, deadlines
        self._saved = (list(side), dict(resting), dict(deadlines))

    def rewind(self, t: float, values: Callable[[], list[float]]) -> None:
        """Forget what was seen beyond `t`, where the guards have these values."""
        side, resting, deadlines = self._saved
        self.side, self.resting, self.deadlines = list(side), dict(resting), dict(deadlines)
        if self.has_edges or resting:
            self.move(t, values(), again=True)

    def _rests(self, k: int, value: float, band: float) -> bool:
        if self.direction[k] is None and value == TOUCH:
            return False
        if k in self.deadlines:
            return abs(value) == band and value * self._fired_side(k) > 0
        return abs(value) <= band

    def _fired_side(self, k: int) -> int:
        return 1 if self.direction[k] is None else self.side[k]

    def _leave(self, k: int, value: float) -> None:
        del self.resting[k]
        self.deadlines.pop(k, None)
        if self.direction[k] is not None:
            self.side[k] = (value > 0) - (value < 0)


class JumpGuard:
    """A guard that is checked only after jumps: it reads held values, or is polled."""

    def __init__(self, node: Node, values: Callable[[float], list[float]], t: float) -> None:
        self.values = self.ordinary = values
        first = values(t)
        self.sides = Sides([node], [len(first)])
        self.sides.move(t, first)

    def check(self, t: float) -> Due:
        """Return the guard's node if it fires."""
        fired = self.sides.after_jump(self.values(t))
        return self.sides.due(fired) if fired else {}
