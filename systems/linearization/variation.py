"""The variational equations of a run: a matrix for each piece of flow and for each jump.

A *deviation* has a row for each place of a point, and a column for each direction. In row 0 it
holds how the last instant moved. A jump that comes ``dt`` later takes the deviation S to
``G (S + f- dt) - f+ dt``, where G is its Jacobian and f the rate before and after: the saltation.
"""

from functools import partial
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.linearization import timing
from flowjump.systems.linearization.differences import Stack
from flowjump.systems.linearization.jumps import Cause, Jumps
from flowjump.systems.linearization.maps import Places
from flowjump.systems.linearization.pieces import MOST_EDGES, Edge, pieces
from flowjump.systems.linearization.probe import Probe
from flowjump.systems.linearization.transitions import transitions


class Variation:
    """The matrices along one run, for changes that begin in the places `seeds`.

    Attributes
    ----------
    lasts : dict
        A further place for each node whose next time follows from that of its last event.
    lost : list
        The edges of the rate whose times have no gradient.
    S, at_pieces, at_jumps : ndarray
        After `carry`, the deviations in order, and the place of the one before each piece and jump.
    """

    def __init__(self, probe: Probe, seeds: Places) -> None:
        self.probe, self.motion, self.jumps = probe, probe.motion, Jumps(probe)
        jumps, rows = self.jumps, probe.rate.rows
        moved: Any = np.union1d(
            seeds, np.flatnonzero(jumps.into.any(axis=0) | jumps.out_of.any(axis=0))
        )
        while True:
            probe.include(moved)
            self.pieces, self.edges = pieces(probe)
            jumps.differentiate()
            # A whole number that a varying place moves is no mode, and varies too.
            still = np.setdiff1d(np.arange(probe.sizes.size), [*probe.by, *probe.switched])
            moved = [
                row for k, row in enumerate(rows) if row in still and self.pieces.A[:, :, k].any()
            ]
            moved += [
                row
                for k, row in enumerate(jumps.rows)
                if row in still and jumps.G[:, k, probe.by].any()
            ]
            if not moved:
                break
        self.causes = jumps.causes()
        alarms = (cause for cause in self.causes if "next_time" in cause.node.methods)
        following = {cause.node: None for cause in alarms if cause.gradients[:, 0].any()}
        self.lasts = {node: k for k, node in enumerate(following, probe.sizes.size)}
        self.A = self.widened(self.pieces.A)
        self.A[..., 0] = 0
        self.lost: list[Edge] = []

    def widened(self, matrices: Stack) -> Stack:
        """Return matrices over a point with the further columns of a deviation."""
        padding = [*[(0, 0)] * (matrices.ndim - 1), (0, len(self.lasts))]
        return np.pad(matrices, padding) if self.lasts else matrices

    def carry(self, start: Matrix) -> None:
        """Carry a deviation along the run."""
        some, times, edges, probe = self.pieces, self.motion.times, self.edges, self.probe
        t = np.concatenate([some.start, times, [edge.before[0] for edge in edges]])
        j = np.concatenate([some.j, np.arange(times.size) + 0.5, [edge.j for edge in edges]])
        order = np.lexsort((t, j)) if edges else np.argsort(j, kind="stable")
        self.S = np.empty((order.size + 1, probe.sizes.size + len(self.lasts), start.shape[1]))
        self.S[0] = self.widened(start.T).T
        flows = transitions(self.A, probe.rate.rows, some.length, compiled=probe.exact)
        if probe.exact:
            from flowjump.systems.linearization.kernels import recurrence as loop
        else:
            loop = recurrence
        loop(order, flows, probe.rate.rows, *self._saltations(), self.S)
        rank = np.empty_like(order)
        rank[order] = np.arange(order.size)
        self.at_pieces, self.at_jumps, _ = np.split(rank, np.cumsum([len(flows), times.size]))

    def at(self, t: Vector, j: Counts) -> Stack:
        """Return the deviation at some hybrid times, each after the last jump of its instant."""
        some, rows = self.pieces, self.probe.rate.rows
        found = np.tile(self.S[-1], (t.size, 1, 1))
        if some.start.size:
            k = np.maximum(np.searchsorted(some.start, t, "right") - 1, 0)
            inside, shares = j <= some.j[k], np.clip((t - some.start[k]) / some.length[k], 0, 1)
            flown = self.S[self.at_pieces[k]]
            flown[:, rows] = transitions(self.A[k], rows, some.length[k], shares) @ flown
            found[inside] = flown[inside]
        found[:, 0] = 0
        return found

    def waits(self, cause: Cause | None = None) -> Any:
        """Return how much later each jump comes, or each event of one cause."""
        if cause is None:
            return self.S[self.at_jumps + 1, 0]
        return (self._gradients(cause)[:, None] @ self.S[self.at_jumps[cause.jumps]])[:, 0]

    def _gradients(self, cause: Cause) -> Matrix:
        gradients = self.widened(cause.gradients)
        if cause.node in self.lasts:
            gradients[:, self.lasts[cause.node]], gradients[:, 0] = gradients[:, 0], 0
        return gradients

    def _saltations(self) -> tuple[Stack, Places, Matrix, Matrix, Matrix]:
        """Return G, its rows, f-, f+ and the time's gradient: of each jump, then of each edge."""
        jumps, unit = self.jumps, np.eye(self.S.shape[1])
        rows, G = (
            np.append(jumps.rows, [*self.lasts.values()]).astype(np.intp),
            self.widened(jumps.G),
        )
        if self.lasts:
            G = np.concatenate([G, np.tile(unit[rows[jumps.rows.size :]], (len(G), 1, 1))], axis=1)
        late = np.zeros((len(G), len(unit)))
        late[:, 0] = jumps.chained
        for cause in self.causes[::-1]:
            late[cause.jumps] = self._gradients(cause)
            if cause.node in self.lasts:
                G[cause.jumps, np.searchsorted(rows, self.lasts[cause.node])] = unit[0]
        columns = [self.widened(jumps.into), self.widened(jumps.out_of), late]
        if self.edges:
            more = self.widened(np.array([*map(self._across, self.edges)])).transpose(1, 0, 2)
            columns = [np.vstack(pair) for pair in zip(columns, more, strict=True)]
            G = np.concatenate([G, np.tile(unit[rows], (len(self.edges), 1, 1))])
        return G, rows, columns[0], columns[1], columns[2]

    def _across(self, edge: Edge) -> list[Vector]:
        probe, rows = self.probe, self.probe.rate.rows
        before, after = probe.velocity(np.array(edge[1:]))
        gradient, lost = np.zeros(before.size), True
        if len(self.edges) < MOST_EDGES:
            beyond = partial(_is_nearer, after[rows], before[rows], probe.sizes[rows])
            gradient, lost = timing.of_edge(probe, probe.rate, beyond, edge.before, before)
        self.lost += [edge] * lost
        return [before, after, gradient]


def recurrence(
    order: Places,
    flows: Stack,
    flowing: Places,
    G: Stack,
    rows: Places,
    into: Matrix,
    out_of: Matrix,
    late: Matrix,
    S: Stack,
) -> None:
    """Fill in the deviations after the first, through the pieces and then the jumps, in `order`."""
    steps = np.tile(np.eye(S.shape[1]), (order.size, 1, 1))
    steps[: len(flows), flowing], jumps = flows, steps[len(flows) :]
    jumps[:, rows] = G
    change = (jumps @ into[..., None])[..., 0] - out_of
    jumps[..., 0], change[:, 0] = 0, 1
    jumps += change[..., None] * late[:, None]
    with np.errstate(all="ignore"):
        for k, now, then in zip(order.tolist(), S, S[1:], strict=False):
            steps[k].dot(now, then)


def _is_nearer(one: Vector, other: Vector, sizes: Vector, value: Vector) -> Any:
    return ((value - (one + other) / 2) / sizes) @ ((one - other) / sizes) > 0
