"""The variational equations of a run: a matrix for each piece of flow and for each jump.

A *deviation* has a row for each place of a point, and a column for each direction. In row 0 it
holds how the last instant moved. A jump that comes ``dt`` later takes the deviation S to
``G (S + f- dt) - f+ dt``, where G is its Jacobian and f the rate before and after: the saltation.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.diagram.ports import FORCE
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization import timing
from flowjump.systems.linearization.differences import Stack
from flowjump.systems.linearization.maps import Maps, Places
from flowjump.systems.linearization.motion import Kind
from flowjump.systems.linearization.pieces import MOST_EDGES, Edge, pieces
from flowjump.systems.linearization.probe import Probe
from flowjump.systems.linearization.transitions import transitions
from flowjump.systems.model.nodes import JUMPS, Node

REPEATS = 1e-6
"""A jump that is taken again must give what it gave in the run, to this share."""
AGREE = 1e-5
"""Events of one jump must move alike, to this share."""


class Cause(NamedTuple):
    """One event of some jumps: how its time moves, and where that is in doubt."""

    node: Node
    component: int
    jumps: Places
    gradients: Matrix
    doubtful: Any


class Doubt(NamedTuple):
    """A time from which derivatives may not exist, and why."""

    t: float
    reason: str


class Variation:
    """The matrices along one run, in the places `probe.by`, followed by `lasts`.

    Attributes
    ----------
    lasts : dict
        A further place for each node whose next time follows from that of its last event.
    """

    def __init__(self, probe: Probe, seeds: Places) -> None:
        self.probe, self.motion = probe, probe.motion
        times, numbers = self.motion.times, np.arange(self.motion.times.size)
        self.before, self.after = probe.at(times, numbers), probe.at(times, numbers + 1)
        self.chained = np.diff(times, prepend=np.nan) == 0
        self.into, self.out_of = (np.zeros(self.before.shape) for _ in range(2))
        ending = np.diff(times, append=np.nan) != 0
        self.into[~self.chained] = probe.velocity(self.before[~self.chained])
        self.out_of[ending] = probe.velocity(self.after[ending])
        moved = np.union1d(seeds, np.flatnonzero(self.into.any(axis=0) | self.out_of.any(axis=0)))
        while True:
            probe.include(moved)
            self.pieces, self.edges = pieces(probe)
            self.G = np.empty((times.size, probe.sizes.size, probe.sizes.size))
            self.corners = np.empty((times.size, probe.sizes.size), bool)
            for kind in self.motion.kinds:
                self._differentiate(kind)
            moved = np.flatnonzero(self.G[:, :, probe.by].any(axis=(0, 2)))
            moved = np.union1d(moved, probe.rate.rows[self.pieces.A.any(axis=(0, 1, 3))])
            if np.isin(moved, [*probe.by, *probe.switched]).all():
                break
        self.causes = [cause for kind in self.motion.kinds for cause in self._causes(kind)]
        following = {
            c.node: None
            for c in self.causes
            if "next_time" in c.node.methods and c.gradients[:, 0].any()
        }
        self.lasts = {node: k for k, node in enumerate(following, probe.by.size)}
        self.size = probe.by.size + len(self.lasts)
        self.flows = np.flatnonzero(np.isin(probe.by, probe.rate.rows))
        self.A = self.narrowed(self.pieces.A[:, :, np.isin(probe.rate.rows, probe.by)])
        self.A[..., 0] = 0
        self.doubts: list[Doubt] = []

    def narrowed(self, matrices: Stack) -> Stack:
        """Return matrices over a whole point with the columns of a deviation."""
        found = np.zeros((*matrices.shape[:-1], self.size))
        found[..., : self.probe.by.size] = matrices[..., self.probe.by]
        return found

    def carry(self, start: Matrix) -> None:
        """Carry a deviation along the run, and note the doubts that bear on it."""
        some, times, edges = self.pieces, self.motion.times, self.edges
        flows = np.tile(np.eye(self.size), (some.start.size, 1, 1))
        flows[:, self.flows] = transitions(self.A, self.flows, some.length)
        steps = np.concatenate([flows, self._at_edges(), self._at_jumps()])
        t = np.concatenate([some.start, [edge.before[0] for edge in edges], times])
        j = np.concatenate([some.j, [edge.j for edge in edges], np.arange(times.size) + 0.5])
        order = np.lexsort((t, j))
        S = np.zeros((order.size + 1, self.size, start.shape[1]))
        S[0, : self.probe.by.size] = start[self.probe.by]
        with np.errstate(all="ignore"):
            for step, now, then in zip(steps[order], S, S[1:], strict=False):
                step.dot(now, then)
        rank = np.argsort(order)
        self.S, self.at_pieces, self.at_jumps = (
            S,
            rank[: len(flows)],
            rank[rank.size - times.size :],
        )
        self._doubt()

    def at(self, t: Vector, j: Counts) -> Stack:
        """Return the deviation at some hybrid times, each after the last jump of its instant."""
        some = self.pieces
        if not some.start.size:
            return np.tile(self.S[-1], (t.size, 1, 1))
        k = np.maximum(np.searchsorted(some.start, t, "right") - 1, 0)
        found, shares = (
            self.S[self.at_pieces[k]],
            np.clip((t - some.start[k]) / some.length[k], 0, 1),
        )
        found[:, self.flows] = transitions(self.A[k], self.flows, some.length[k], shares) @ found
        found[j > some.j[k]] = self.S[-1]
        found[:, 0] = 0
        return found

    def delays(self, cause: Cause) -> Matrix:
        """Return how much later each event of a cause comes."""
        return np.einsum("ki,kij->kj", self._gradients(cause), self.S[self.at_jumps[cause.jumps]])  # type: ignore[no-any-return]

    def _differentiate(self, kind: Kind) -> None:
        probe, after = self.probe, self.after[kind.jumps]
        found = probe.jump_slopes(
            partial(Maps.jump, fired=kind.fired, sides=kind.sides), self.before[kind.jumps]
        )
        self.G[kind.jumps], self.corners[kind.jumps] = found.jacobians, found.corners.any(axis=1)
        wrong = (abs(found.values - after) > REPEATS * (abs(after) + probe.sizes)).any(axis=0)
        for slot in self.motion.layout.slot_at[
            np.setdiff1d(np.flatnonzero(wrong), probe.switched)
        ].tolist():
            raise WiringError(
                f"a jump of '{self.motion.model.nodes[slot // 2].name}' does not give again what "
                "it gave in the run, so it has no derivative. Is its function random, or does it "
                "keep a memory outside its state?"
            )

    def _causes(self, kind: Kind) -> list[Cause]:
        """Return the events of some jumps, first those whose times the jumps follow."""
        motion, found = self.motion, []
        fired = {motion.model.nodes[number]: indices for number, indices in kind.fired}
        forced = {end.node for node in fired for end in node.listeners if end.port == FORCE}
        t = motion.times[kind.jumps]
        for node in sorted(
            fired.keys() - forced, key=lambda n: (_only_marks(n), "guard" in n.methods, n.number)
        ):
            own = np.array(motion.record.events[node].rows).reshape(-1, 3)
            for index in fired[node]:
                gradients, doubtful = (
                    np.zeros((t.size, self.before.shape[1])),
                    np.zeros(t.size, bool),
                )
                earlier = np.append(motion.span[0], own[own[:, 2] == index, 0])
                last = earlier[np.maximum(np.searchsorted(earlier, t) - 1, 0)]
                if "next_time" in node.methods:
                    # A run asks for its first events as from just before its start.
                    last[t == last] -= 1e-6 * np.diff(
                        np.unique([*earlier[:3], motion.span[1]]), append=np.inf
                    ).min().clip(max=1)
                    gradients, doubtful = timing.of_schedule(
                        self.probe, node, self.before[kind.jumps], last
                    )
                else:
                    flowed = ~self.chained[kind.jumps] & (t > motion.span[0])
                    # An event at a Zeno point has no root of its own, and comes with the last.
                    width = self.probe.values(
                        partial(Maps.guard, number=node.number), self.before[kind.jumps[:1]]
                    ).size
                    flowed &= index < width
                    gradients[~flowed, 0] = 1
                    if flowed.any():
                        at = kind.jumps[flowed]
                        gradients[flowed], doubtful[flowed] = timing.of_guard(
                            self.probe, node, index, self.before[at], self.into[at], last[flowed]
                        )
                found.append(Cause(node, index, kind.jumps, gradients, doubtful))
        return found

    def _gradients(self, cause: Cause) -> Matrix:
        gradients = self.narrowed(cause.gradients)
        if cause.node in self.lasts:
            gradients[:, self.lasts[cause.node]], gradients[:, 0] = gradients[:, 0], 0
        return gradients

    def _at_jumps(self) -> Stack:
        count, unit = self.motion.times.size, np.eye(self.size)
        G, late = np.tile(unit, (count, 1, 1)), np.outer(self.chained, unit[0])
        G[:, : self.probe.by.size] = self.narrowed(self.G[:, self.probe.by])
        for cause in self.causes[::-1]:
            late[cause.jumps] = self._gradients(cause)
            if cause.node in self.lasts:
                G[cause.jumps, self.lasts[cause.node]] = unit[0]
        into, out_of = self.narrowed(self.into), self.narrowed(self.out_of)
        into[:, 0], out_of[:, 0] = 1, 0
        change = (G @ into[..., None])[..., 0] - out_of
        G[..., 0] = 0
        return G + change[..., None] * late[:, None]  # type: ignore[no-any-return]

    def _at_edges(self) -> Stack:
        found = np.tile(np.eye(self.size), (len(self.edges), 1, 1))
        for matrix, edge in zip(found, self.edges, strict=True):
            before, after = self.probe.velocity(np.array(edge[1:]))
            gradient, lost = np.zeros(before.size), len(self.edges) >= MOST_EDGES
            if not lost:
                rows = self.probe.rate.rows
                beyond = partial(_is_nearer, after[rows], before[rows], self.probe.sizes[rows])
                gradient, lost = timing.of_edge(
                    self.probe, self.probe.rate, beyond, edge.before, before
                )
            matrix += np.outer(*self.narrowed(np.array([before - after, gradient])))
            if lost:
                self._doubt_edge(edge, abs(before - after) / self.probe.sizes)
        return found

    def _doubt_edge(self, edge: Edge, sizes: Vector) -> None:
        name = self.motion.model.nodes[self.motion.layout.slot_at[sizes.argmax()] // 2].name
        reason = f"the rate of '{name}' jumps with no event, and the state stays on that edge"
        self.doubts.append(Doubt(edge.before[0], f"{reason}. Use a Friction or a sliding Relay"))

    def _doubt(self) -> None:
        times, by, nodes = self.motion.times, self.probe.by, self.motion.model.nodes
        moves = self.S[self.at_jumps + 1, 0]

        def note(where: Any, t: Vector, reason: str) -> None:
            self.doubts += [Doubt(float(t[where].min()), reason)] if where.any() else []

        for cause in (cause for cause in self.causes if not _only_marks(cause.node)):
            t, own, name = times[cause.jumps], self.delays(cause), cause.node.name
            what = (
                "lies on the edge of its schedule"
                if "next_time" in cause.node.methods
                else "is grazing"
            )
            note(cause.doubtful, t, f"an event of '{name}' {what}, so a small change can remove it")
            slack = AGREE * np.maximum(abs(own), abs(moves[cause.jumps])).max(axis=0)
            apart = (abs(own - moves[cause.jumps]) > slack + 1e-9 * abs(moves).max()).any(axis=1)
            note(
                apart,
                t,
                f"an event of '{name}' coincides with one that a small change parts from it",
            )
        long = self.pieces.length > 1e-4 * self.probe.sizes[0]
        for corners, S, t, what in [
            (self.corners, self.S[self.at_jumps], times, "a jump"),
            (
                self.pieces.stuck & long[:, None],
                self.S[self.at_pieces],
                self.pieces.start,
                "the rate",
            ),
        ]:
            felt = corners[:, by[1:]] & S[:, 1 : by.size].any(axis=2)
            for place in by[1:][felt.any(axis=0)].tolist():
                own_state = place < self.motion.layout.size
                name = (
                    nodes[self.motion.layout.slot_at[place] // 2].name
                    if own_state
                    else self.probe.family.wrt[place - self.motion.layout.size].label
                )
                note(felt.any(axis=1), t, f"{what} has a corner or an edge in '{name}'")


def _is_nearer(one: Vector, other: Vector, sizes: Vector, value: Vector) -> Any:
    return ((value - (one + other) / 2) / sizes) @ ((one - other) / sizes) > 0


def _only_marks(node: Node) -> bool:
    """Return whether a node's events change nothing, as at the corners of a `Saturation`."""
    hidden = (
        "output" in node.methods and not node.takes("output", "x") and "flow" not in node.methods
    )
    return not node.listeners and (hidden or not node.methods.keys() & JUMPS)
