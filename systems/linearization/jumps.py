"""The Jacobians of all the jumps of a run, and how the time of each moves."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.control import DiscreteSystem
from flowjump.systems.diagram.ports import ENABLE, FORCE
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization import timing
from flowjump.systems.linearization.maps import Maps, Places
from flowjump.systems.linearization.motion import Kind
from flowjump.systems.linearization.probe import Probe
from flowjump.systems.linearization.slides import resolved
from flowjump.systems.model.nodes import JUMPS, Node

REPEATS = 1e-6
"""A jump that is taken again must give what it gave in the run, to this share."""
BEFORE_START = 1e-6
"""An event at the start is asked for from this share of the next gap before it."""


class Cause(NamedTuple):
    """One event of some jumps: the gradient of its time, and where that is in doubt."""

    node: Node
    component: int
    jumps: Places
    gradients: Matrix
    doubtful: Any


class Jumps:
    """What the jumps of a run do to a small change of the point, one row a jump.

    Attributes
    ----------
    chained : ndarray
        Whether it comes in the same instant as the one before.
    into, out_of : ndarray
        The velocity of the point before the first jump of each instant, and after the last.
    rows, G : ndarray
        The places that any jump changes, and their Jacobians.
    corners : ndarray
        The places by which it has a corner.
    """

    def __init__(self, probe: Probe) -> None:
        self.probe, self.motion = probe, probe.motion
        times, numbers = self.motion.times, np.arange(self.motion.times.size)
        self.before, self.after = probe.at(times, numbers), probe.at(times, numbers + 1)
        self.chained = np.diff(times, prepend=np.nan) == 0
        self.into, self.out_of = probe.velocity(self.before), probe.velocity(self.after)
        self.into[self.chained, 1:] = self.out_of[:-1][self.chained[1:]] = self.out_of[:, 0] = 0
        self.makes = [
            partial(Maps.jump, fired=fired, sides=sides) for fired, sides, _ in self.motion.kinds
        ]
        changed = [probe.family.map(make).rows for make in self.makes]
        # A slide that is entered takes every flowing state onto its surface.
        self.rows = np.unique(
            np.concatenate(
                [probe.rate.rows[: probe.rate.rows.size * bool(probe.switched.size)], *changed]
            )
        )

    def differentiate(self) -> None:
        """Take the Jacobians by the places that the probe has by now."""
        probe, unit = self.probe, np.eye(self.probe.sizes.size)[self.rows]
        self.G, self.corners = (
            np.tile(unit, (len(self.before), 1, 1)),
            np.zeros(self.before.shape, bool),
        )
        for make, (_, _, jumps) in zip(self.makes, self.motion.kinds, strict=True):
            rows, found = probe.family.map(make).rows, probe.jump_slopes(make, self.before[jumps])
            if found.jacobians.shape == self.G.shape:
                self.G = found.jacobians
            else:
                self.G[np.ix_(jumps, np.searchsorted(self.rows, rows))] = found.jacobians
            if found.corners.any():
                self.corners[jumps] = found.corners.any(axis=1)
            after = self.after[np.ix_(jumps, rows)]
            wrong = abs(found.values - after) > REPEATS * (abs(after) + probe.sizes[rows])
            for place in (
                np.setdiff1d(rows[wrong.any(axis=0)], probe.switched) if wrong.any() else ()
            ):
                raise WiringError(
                    f"a jump of '{probe.name_of(place)}' does not give again what it gave in the "
                    "run, so it has no derivative. Is its function random, or does it keep a "
                    "memory outside its state?"
                )
        self.G = resolved(self.G, probe.resolution(self.before))

    def causes(self) -> list[Cause]:
        """Return the events of all kinds of jump. Of each, the first sets the time of the jump."""
        return [
            Cause(node, index, kind.jumps, *self._timing(node, index, kind.jumps))
            for kind in self.motion.kinds
            for node, indices in self._unforced(kind)
            for index in indices
        ]

    def _unforced(self, kind: Kind) -> list[tuple[Node, tuple[int, ...]]]:
        fired = {self.motion.model.nodes[number]: indices for number, indices in kind.fired}
        forced = {end.node for node in fired for end in node.listeners if end.port == FORCE}
        own = [node for node in fired if node not in forced]
        return [
            (n, fired[n]) for n in sorted(own, key=lambda n: (only_marks(n), "guard" in n.methods))
        ]

    def _timing(self, node: Node, index: int, jumps: Places) -> timing.Timing:
        motion, t = self.motion, self.motion.times[jumps]
        gradients, doubtful = np.zeros((t.size, self.before.shape[1])), np.zeros(t.size, bool)
        fixed = node.is_ours() and (node.is_preset() or isinstance(node.block, DiscreteSystem))
        if fixed and not any(node.number in some for some in self.probe.family.changed):
            return timing.Timing(gradients, doubtful)
        own = np.array(motion.record.events[node].rows).reshape(-1, 3)
        # The ticks that a gate has dropped are jumps too, though they are not listed.
        gated = ENABLE in node.feeds and "next_time" in node.methods
        earlier = np.append(motion.span[0], motion.times if gated else own[own[:, 2] == index, 0])
        last: Vector = earlier[np.maximum(np.searchsorted(earlier, t) - 1, 0)]
        if "next_time" in node.methods:
            gaps = np.diff(np.unique([*earlier[:3], motion.span[1]]))
            last[t == last] -= BEFORE_START * gaps.min(initial=1)
            return timing.of_schedule(self.probe, node, self.before[jumps], last)
        # An event at a Zeno point has no root of its own, and comes with the one before.
        width = self.probe.values(
            partial(Maps.guard, number=node.number), self.before[jumps[:1]]
        ).size
        flowed = ~self.chained[jumps] & (t > motion.span[0]) & (index < width)
        gradients[:, 0], at = 1, jumps[flowed]
        if at.size:
            found = timing.of_guard(
                self.probe, node, index, self.before[at], self.into[at], last[flowed]
            )
            gradients[flowed], doubtful[flowed] = found
        return timing.Timing(gradients, doubtful)


def only_marks(node: Node) -> bool:
    """Return whether a node's events change nothing, as at the corners of a `Saturation`."""
    methods = node.methods
    hidden = "output" in methods and not node.takes("output", "x") and "flow" not in methods
    return not node.listeners and (hidden or not methods.keys() & JUMPS)
