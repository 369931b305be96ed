"""The rate's Jacobian along a run, on pieces that are short enough to follow it."""

from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import EPS, Matrix, Vector
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.linearization.differences import Stack
from flowjump.systems.linearization.maps import Maps
from flowjump.systems.linearization.probe import Probe
from flowjump.systems.linearization.slides import resolved
from flowjump.systems.linearization.transitions import NODES, TO_LEGENDRE, WEIGHTS

CURVED = 3e-3
"""A cubic term of this share of the Jacobian leaves an error below 1e-8."""
EXPLAINED = 1e-6
"""The Jacobian must explain the change of the rate over a piece to this share of the rate."""
MOST_HALVINGS, MOST_FOR_CURVES = 24, 10
"""A corner in the rate is closed in on so often, and a Jacobian that only curves so often."""
MOST_GROWTH = 16
"""A rate that asks for so many times the pieces of the run is noisy, and gains nothing by them."""
MOST_EDGES = 2000
"""A rate with more edges than this chatters, and they are not looked into."""


class Edge(NamedTuple):
    """Two points within rounding of each other, between which the rate jumps with no event."""

    j: int
    before: Vector
    after: Vector


class Pieces(NamedTuple):
    """Stretches of flow in order, each after `j` jumps.

    `A` has the shape (pieces, nodes, rows, places). `stuck` marks the places by which the rate has
    a corner all along a piece.
    """

    start: Vector
    length: Vector
    j: Counts
    A: Stack
    stuck: Any


def pieces(probe: Probe) -> tuple[Pieces, list[Edge]]:
    """Return the pieces of a run, and the edges that a user's rate has hidden in them."""
    motion, rows = probe.motion, probe.rate.rows
    low, high = motion.edges[:-1], motion.edges[1:]
    j, done, edges = motion.count_at(low), list[Pieces](), list[Edge]()
    peak: Any = 0.0
    largest: Any = 0.0
    for depth in range(MOST_HALVINGS + 1):
        length, counts = high - low, j.repeat(NODES.size)
        times = (low[:, None] + length[:, None] * NODES).ravel()
        points = probe.at(times, counts)
        found = probe.partials(Maps.rate, points)
        A = resolved(found.jacobians, probe.resolution(points))
        A = A.reshape(low.size, NODES.size, *A.shape[1:])
        stuck = found.corners.any(axis=1).reshape(low.size, NODES.size, A.shape[3]).all(axis=1)

        scaled = A[..., 1:] * probe.sizes[1:]
        largest = np.maximum(
            largest, (abs(found.jacobians) * probe.sizes)[..., 1:].max(axis=(0, 2), initial=0)
        )
        cubic = abs(np.tensordot(scaled, TO_LEGENDRE[3], (1, 0))).max(axis=2, initial=0)
        halve = (cubic > CURVED * largest).any(axis=1) & (depth < MOST_FOR_CURVES)
        cuts = np.array([(low + high) / 2] * 2)
        if not probe.rate.linear and low.size:
            ends = probe.values(Maps.rate, probe.at(np.append(low, high), np.tile(j, 2)))
            peak = np.maximum(peak, abs(found.values).max(axis=0))
            terms = (
                found.jacobians[..., : motion.layout.size] * motion.velocity(times, counts)[:, None]
            )
            change = length[:, None] * np.tensordot(
                terms.sum(axis=2).reshape(A.shape[:3]), WEIGHTS, (1, 0)
            )
            noise = (
                1e3
                * EPS
                * abs(found.jacobians * np.nan_to_num(points)[:, None]).sum(axis=2).max(axis=0)
            )
            allowed = EXPLAINED * peak + noise
            miss = np.nan_to_num(abs(ends[low.size :] - ends[: low.size] - change))
            unexplained = (miss > allowed).any(axis=1)
            halve |= unexplained
            for k in np.flatnonzero(unexplained)[: MOST_EDGES - len(edges)] if depth > 1 else ():
                row = int((miss[k] / (allowed + 1e-300)).argmax())
                if edge := _edge(probe, low[k], high[k], j[k], row, miss[k, row]):
                    edges.append(edge)
                    cuts[:, k] = edge.before[0], edge.after[0]
        halve &= (depth < MOST_HALVINGS) & (len(edges) < MOST_EDGES) & (rows.size > 0)
        halve &= halve.sum() <= MOST_GROWTH * (motion.edges.size + 100)
        done.append(Pieces._make(each[~halve] for each in Pieces(low, length, j, A, stuck)))
        low, high = np.append(low[halve], cuts[1, halve]), np.append(cuts[0, halve], high[halve])
        j = np.tile(j[halve], 2)[high > low]
        low, high = low[high > low], high[high > low]
        if not low.size:
            break
    whole = [np.concatenate(column) for column in zip(*done, strict=True)]
    order = np.argsort(whole[0])
    return Pieces(*(column[order] for column in whole)), edges


def _edge(probe: Probe, low: float, high: float, j: int, row: int, size: float) -> Edge | None:
    """Close in on where one component of the rate changes most, and return it if it jumps there."""
    counts, least = np.full(9, j), 4 * EPS * max(abs(low), abs(high), probe.sizes[0] * 1e-3)
    while True:
        points: Matrix = probe.at(np.linspace(low, high, 9), counts)
        changes = np.diff(probe.values(Maps.rate, points)[:, row])
        changes = abs(changes - np.median(changes))
        k = int(changes.argmax())
        if changes[k] < size / 4:
            return None
        low, high = points[k, 0], points[k + 1, 0]
        if high - low <= least:
            return Edge(j, points[k], points[k + 1])
