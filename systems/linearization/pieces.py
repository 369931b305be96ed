"""The rate's Jacobian along a run, on pieces that are short enough to follow it."""

from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import EPS, TINY, Matrix, Vector
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization.differences import NOISE, Slopes, Stack
from flowjump.systems.linearization.maps import Maps
from flowjump.systems.linearization.probe import SURVEY, Probe
from flowjump.systems.linearization.slides import resolved
from flowjump.systems.linearization.transitions import Rule, gauss, time_constants

CURVED = {2: 3e-2, 4: 3e-3}
"""For so many nodes, a last term of this share of the Jacobian leaves an error below 1e-8."""
MANY, MOSTLY = 2000, 0.98
"""A run of so many pieces gets two nodes in each, and not four, if they do for this share."""
EXPLAINED = 1e-6
"""The Jacobian must explain the change of the rate over a piece to this share of the rate."""
ASTRAY = 1e-3
"""A run follows its rate to far less than this share of the rate's terms."""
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
    motion, rule, some = probe.motion, _rule(probe), list[Pieces]()
    low, high, watch = motion.edges[:-1], motion.edges[1:], _Watch(probe, rule)
    j, largest = motion.count_at(low), np.zeros(probe.rate.rows.size)
    for depth in range(MOST_HALVINGS + 1):
        length = high - low
        points = probe.at(low[:, None] + length[:, None] * rule.nodes, j)
        found = probe.partials(Maps.rate, points)
        shape = (low.size, rule.nodes.size, *found.jacobians.shape[1:])
        A = resolved(found.jacobians, probe.resolution(points)).reshape(shape)
        stuck: Any = np.zeros((low.size, shape[3]), bool)
        if found.corners.any():
            stuck = np.all(np.any(found.corners.reshape(shape), axis=2), axis=1)

        largest = np.maximum(largest, _largest(probe, found.jacobians))
        halve = _curves(probe, A, largest) & (depth < MOST_FOR_CURVES)
        cuts = np.array([(low + high) / 2] * 2)
        if low.size and not probe.source.is_smooth():
            halve |= watch.unexplained(low, high, j, points, found, cuts if depth > 1 else None)
        affordable = halve.sum() <= MOST_GROWTH * (motion.edges.size + 100)
        halve &= depth < MOST_HALVINGS and len(watch.edges) < MOST_EDGES and affordable
        whole = Pieces(low, length, j, A, stuck)
        if not (halve.any() or some):
            return whole, watch.edges
        some.append(Pieces._make(each[~halve] for each in whole))
        low, high = np.append(low[halve], cuts[1, halve]), np.append(cuts[0, halve], high[halve])
        low, high, j = (each[high > low] for each in (low, high, np.tile(j[halve], 2)))
        if not low.size:
            break
    order = np.argsort(np.concatenate([each.start for each in some]))
    return Pieces._make(
        np.concatenate(each)[order] for each in zip(*some, strict=True)
    ), watch.edges


def _rule(probe: Probe) -> Rule:
    """Return the rule of two nodes for a long run whose clocks cut its pieces short."""
    edges, few = probe.motion.edges, gauss(2)
    if edges.size < MANY or probe.switched.size:
        return gauss(4)
    some = np.random.default_rng(0).integers(edges.size - 1, size=SURVEY // 4)
    low, length = edges[some], edges[some + 1] - edges[some]
    points = probe.at(low[:, None] + length[:, None] * few.nodes, probe.motion.count_at(low))
    jacobians = probe.partials(Maps.rate, points).jacobians
    A = jacobians.reshape(some.size, 2, *jacobians.shape[1:])
    short = time_constants(A[..., probe.rate.rows], length) <= few.reach
    return (
        few
        if np.mean(short & ~_curves(probe, A, _largest(probe, jacobians))) >= MOSTLY
        else gauss(4)
    )


def _largest(probe: Probe, jacobians: Stack) -> Any:
    """Return the most that any place adds to each component of the rate."""
    sample = abs(jacobians[:: len(jacobians) // SURVEY + 1]) * probe.sizes
    return sample[..., 1:].max(axis=(0, 2), initial=0)


def _curves(probe: Probe, A: Stack, largest: Vector) -> Any:
    """Return the pieces over which the Jacobian changes too much for their nodes."""
    allowed = CURVED[A.shape[1]] * np.outer(largest, 1 / probe.sizes)
    allowed[:, 0] = np.inf
    last = gauss(A.shape[1]).to_legendre[-1] @ A.reshape(*A.shape[:2], allowed.size)
    return (abs(last) > allowed.ravel()).any(axis=1)


class _Watch:
    """Checks that the rate changes over each piece as its Jacobian says, and notes its `edges`."""

    def __init__(self, probe: Probe, rule: Rule) -> None:
        self.probe, self.rule, self.edges = probe, rule, list[Edge]()
        self.peak = np.zeros(probe.rate.rows.size)

    def unexplained(
        self,
        low: Vector,
        high: Vector,
        j: Counts,
        points: Matrix,
        found: Slopes,
        cuts: Matrix | None,
    ) -> Any:
        """Return the pieces on which it does not. Given `cuts`, move those to any edges inside."""
        probe, rule = self.probe, self.rule
        shape = (low.size, rule.nodes.size, self.peak.size)
        velocity = probe.motion.velocity(points[:, 0], j.repeat(rule.nodes.size))
        self.peak = np.maximum(self.peak, abs(found.values).max(axis=0))
        terms = np.einsum("kij,kj->ki", abs(found.jacobians), abs(np.nan_to_num(points)))
        if probe.motion.record.programs:
            astray = abs(found.values - velocity[:, probe.rate.rows]) > ASTRAY * (self.peak + terms)
            self._refuse_slides(low, astray.reshape(shape).all(axis=1))
        slopes = np.einsum("kij,kj->ki", found.jacobians[..., : velocity.shape[1]], velocity)
        change = (high - low)[:, None] * (rule.weights @ slopes.reshape(shape))
        first, last = np.split(
            probe.values(Maps.rate, probe.at(np.append(low, high), np.tile(j, 2))), 2
        )
        miss = np.nan_to_num(abs(last - first - change))
        excess = miss / (EXPLAINED * self.peak + 16 * NOISE * terms.max(axis=0) + TINY)
        rough = (excess > 1).any(axis=1)
        if cuts is None:
            return rough
        for k in np.flatnonzero(rough)[: MOST_EDGES - len(self.edges)]:
            row = int(excess[k].argmax())
            if edge := _edge(probe, low[k], high[k], j[k], row, miss[k, row]):
                self.edges.append(edge)
                cuts[:, k] = edge.before[0], edge.after[0]
        return rough

    def _refuse_slides(self, t: Vector, astray: Any) -> None:
        """Refuse a compiled run that does not follow its rate, but slides inside a function."""
        rows = self.probe.rate.rows
        for k, row in np.argwhere(astray & ~np.isin(rows, self.probe.switched))[:1]:
            raise WiringError(
                f"from t = {t[k]:.9g}, '{self.probe.name_of(rows[row])}' slides along a comparison "
                "inside a function, which is not covered. Use a Friction or a sliding Relay."
            )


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
