"""The flow and the repeating jumps of an opened diagram, as maps of one point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.control import DiscreteSystem
from flowjump.blocks.holds import Map as MapBlock
from flowjump.blocks.holds import UnitDelay
from flowjump.blocks.recurrence import Recurrence
from flowjump.systems.linearization.differences import Slopes, Stack, checked_slopes, slopes
from flowjump.systems.linearization.maps import Fired, Layout, Map, Maps, Places
from flowjump.systems.linearization.opening import Cut, Opened
from flowjump.systems.linearization.schedule import Instant, cycle, rounds
from flowjump.systems.linearization.slides import resolution, resolved
from flowjump.systems.model.nodes import Node

MOMENT = 1e-4
"""The turning of a surface is measured while the state moves by this share."""


class OperatingPoint:
    """An opened diagram with its cycle of jumps, and with its states told from its logic.

    Counts, modes and the times of alarms lie among the states, and must not be differentiated.
    A component is *continuous* if it belongs to a dynamic block, or if a continuous one moves it.

    Attributes
    ----------
    jumps : list
        The events of each jump in one `period`.
    points : ndarray
        The point before each of them, and then the present one.
    continuous, cuts : ndarray
        The places of the continuous states, and of the signals that were cut open.
    """

    def __init__(
        self, opened: Opened, triggered: Sequence[Fired] = (), cyclic: bool = True
    ) -> None:
        self.opened, model = opened, opened.model
        stateful = [node for node in model.nodes if "start" in node.methods]
        dynamic = [n for n in stateful if _is_dynamic(n) and not isinstance(n.block, Cut)]
        sure = [node.state for node in dynamic if _is_sure(node)]
        self._lay_out(next(rounds(opened, sure), []) if cyclic else [], stateful)
        doubtful = [node for node in dynamic if node.state not in sure]
        logic = self._logic(self.layout.places(node.state for node in doubtful), triggered)
        counting = set(self.layout.slot_at[logic].tolist())
        offsets = [
            (s, k - self.layout.parts[s].start) for k in logic for s in [self.layout.slot_at[k]]
        ]
        fixed = [node.state for node in dynamic if node.state not in counting]
        self.period, instants = cycle(opened, fixed) if cyclic else (0.0, [])
        self._lay_out(instants, stateful)

        parts = self.layout.parts
        seeds = set(self.layout.places(node.state for node in dynamic).tolist())
        seeds -= {parts[slot].start + k for slot, k in offsets}
        seeds -= {parts[n.state].stop - 1 for n in dynamic if isinstance(n.block, DiscreteSystem)}
        seeds -= set(self.layout.places(node.state for node in self.maps.switches).tolist())
        self.cuts = self.layout.places(n.state for n in stateful if isinstance(n.block, Cut))
        self.continuous = self._moved_by(np.array(sorted(seeds), np.intp), triggered)

    def _lay_out(self, instants: list[Instant], stateful: list[Node]) -> None:
        opened = self.opened
        states: list[Any] = [*(instant.states for instant in instants)]
        # A first-order hold does what it always will only after two samples.
        states.append(states[0] if instants else opened.slots)
        self.layout = Layout.of({n.state: [some[n.state] for some in states] for n in stateful})
        self.maps = Maps(opened.model, opened.slots, self.layout)
        times = [*(instant.t for instant in instants), opened.t]
        self.points = np.array([*map(self.layout.point, times, states)])
        self.jumps = [instant.fired for instant in instants]
        self.sizes = np.fmax(np.fmax.reduce(abs(self.points)), 1.0)

    def each_jump(self, triggered: Sequence[Fired] = ()) -> list[tuple[Map, Places]]:
        """Return the map of each kind of jump, with the rows of `points` at which it is taken."""
        kinds = {
            fired: np.flatnonzero([other == fired for other in self.jumps]) for fired in self.jumps
        }
        kinds |= dict.fromkeys(triggered, np.array([len(self.jumps)]))
        return [(self.maps.jump(fired), rows) for fired, rows in kinds.items()]

    def slopes(self, function: Map, points: Matrix) -> Slopes:
        """Differentiate a map by the continuous states, the cuts and the switched values."""
        by = np.concatenate([self.continuous, self.cuts, self.maps.switched_values])
        return checked_slopes(function, points, by, self.sizes)

    def resolved(self, jacobians: Stack, points: Matrix) -> Stack:
        """Return Jacobians with the equivalent control in the place of the switched values."""
        maps = self.maps
        if not maps.switches:
            return jacobians
        pace = abs(maps.rate().at(self.present) / self.sizes[maps.flowing]).max()
        found = resolution(
            maps,
            lambda make, at: self.slopes(make(maps), at),
            points,
            self.sizes,
            MOMENT / max(pace, 1),
        )
        return resolved(jacobians, found)

    def _logic(self, doubtful: Places, triggered: Sequence[Fired]) -> Places:
        """Return the places of whole numbers that nothing moves but by whole steps."""
        doubtful = np.extract((self.points[:, doubtful] % 1 == 0).all(axis=0), doubtful)
        if not doubtful.size:
            return doubtful
        others = (n.state for n in self.opened.model.nodes if n.block.linear or _is_dynamic(n))
        by, moved = self.layout.places(others), np.zeros(self.layout.size, bool)
        rate = self.maps.rate()
        for function, rows in [(rate, np.array([-1])), *self.each_jump(triggered)]:
            found = slopes(function, self.points[rows], by, self.sizes)
            smooth = np.where(found.corners, 0, found.jacobians).round(6)
            own = smooth[:, np.arange(function.rows.size), function.rows]
            trivial = (own == 1) if function is not rate else False
            moved[function.rows] |= (np.count_nonzero(smooth, axis=2) > trivial).any(axis=0)
        return np.extract(~moved[doubtful], doubtful)

    def _moved_by(self, seeds: Places, triggered: Sequence[Fired]) -> Places:
        jumps, new = self.each_jump(triggered), np.append(seeds, self.cuts)
        while new.size:
            moved = np.zeros(self.layout.size, bool)
            for function, rows in jumps:
                if np.setdiff1d(function.rows, seeds).size:
                    found = slopes(function, self.points[rows], new, self.sizes).jacobians
                    moved[function.rows] |= found.any(axis=(0, 2))
            new = np.setdiff1d(np.flatnonzero(moved), seeds)
            seeds = np.union1d(seeds, new)
        return seeds

    def owner(self, place: int) -> Node:
        """Return the node that a place belongs to."""
        return self.opened.model.nodes[int(self.layout.slot_at[place]) // 2]

    @property
    def present(self) -> Vector:
        """The point at which the diagram was opened."""
        return self.points[-1]  # type: ignore[no-any-return]


def _is_dynamic(node: Node) -> bool:
    """Return whether a node may hold a continuous state that nothing else has put there."""
    own = not node.is_ours() and bool(node.block.event_ports)
    return (
        own
        or _is_sure(node)
        or "flow" in node.methods
        or isinstance(node.block, MapBlock | Recurrence)
    )


def _is_sure(node: Node) -> bool:
    """Return whether a node's state holds no logic."""
    smooth = "flow" in node.methods and "guard" not in node.methods
    return smooth or node.block.linear or isinstance(node.block, UnitDelay | DiscreteSystem)
