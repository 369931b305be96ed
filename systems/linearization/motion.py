"""All the states of a run, and the events of each of its jumps, read from its arc."""

from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.playback import Playback
from flowjump.systems.arcs.tracks import Counts, Track
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization.maps import Fired, Layout, Maps, Places, Sides
from flowjump.systems.model.nodes import JUMPS


class Kind(NamedTuple):
    """The jumps that have the same events, by their places among all jumps."""

    fired: Fired
    sides: Sides
    jumps: Places


class Motion:
    """A run as points. Jumps are counted from its first.

    Attributes
    ----------
    times : ndarray
        The time of each jump.
    edges : ndarray
        The times between which all states are polynomials.
    """

    def __init__(self, arc: Arc) -> None:
        playback = arc._signals
        assert isinstance(playback, Playback)
        self.record = record = playback.record
        self.model, self.span, self.times = record.model, arc.span, playback.jump_times
        for node in self.model.nodes:
            if node in self.model.delays:
                raise WiringError(
                    f"'{node.name}' is a delay, whose past has no derivative here. Replace it by "
                    "control.pade, or by a Channel if it delays samples."
                )
            if "enable" in node.feeds and not node.gated_by_level and node.methods.keys() & JUMPS:
                raise WiringError(
                    f"'{node.name}' also jumps while its gate is shut, which the arc does not "
                    "show. Gate a trigger without a state instead."
                )
        self.tracks = {slot: playback.track(slot) for slot in sorted(self.model.flowing)}
        self.kinds = [split for kind in self._kinds() for split in self._by_sides(kind)]
        starts = np.concatenate([self.span, self.times, *(t.start for t in self.tracks.values())])
        self.edges = np.unique(np.clip(starts, *self.span))

        states = [node.state for node in self.model.nodes if "start" in node.methods]
        logs: dict[int, Any] = {
            slot: playback._log(slot) for slot in states if slot not in self.tracks
        }
        self._replay(logs)
        self.layout = Layout.of(
            {s: logs[s][1] if s in logs else [record.initial[s]] for s in states}
        )
        self.tables = {slot: (np.array(j), self._table(slot, x)) for slot, (j, x) in logs.items()}

    def at(self, t: Any, j: Counts, more: Any = ()) -> Matrix:
        """Return the points at some hybrid times, each followed by the numbers `more`.

        In the place of a time there may be a row of times that lie between the same two `edges`.
        """
        t, j, size = (
            t.reshape(j.size, *t.shape[1:] or [1]),
            j + self.record.first_j,
            self.layout.size,
        )
        points = np.empty((*t.shape, size + len(more)))
        first = points[:, 0]
        first[:, size:] = more
        for slot, (counts, table) in self.tables.items():
            first[:, self.layout.parts[slot]] = table[np.searchsorted(counts, j, "right") - 1]
        points[:, 1:], points[..., 0] = first.copy()[:, None], t
        for slot, track in self.tracks.items():
            after = (
                np.searchsorted(track.start, t[:, 0], "right"),
                np.searchsorted(track.j, j, "right"),
            )
            piece = np.maximum(np.minimum(*after) - 1, 0)
            shares = (t - track.start[piece, None]) / track.scale[piece, None]
            powers = np.empty((track.coefs.shape[1], *t.shape))
            powers[0] = 1
            for k in range(1, len(powers)):
                np.multiply(powers[k - 1], shares, out=powers[k])
            points[..., self.layout.parts[slot]] = powers.transpose(1, 2, 0) @ track.coefs[piece]
        return points.reshape(t.size, points.shape[2])

    def velocity(self, t: Vector, j: Counts) -> Matrix:
        """Return how fast the points move there, on the run's own polynomials."""
        found = np.zeros((t.size, self.layout.size))
        found[:, 0] = 1
        for slot, track in self.tracks.items():
            if (terms := track.coefs.shape[1]) > 1:
                coefs = track.coefs[:, 1:] * (np.arange(1, terms) / track.scale[:, None])[..., None]
                slope = Track(track.start, track.j, track.scale, coefs)
                found[:, self.layout.parts[slot]] = slope.at(t, j + self.record.first_j)
        return found

    def count_at(self, t: Vector) -> Counts:
        """Return the number of jumps up to some times, with those at them."""
        return np.searchsorted(self.times, t, "right")

    def _kinds(self) -> list[Kind]:
        logs = [
            (node.number, np.array(log.rows).reshape(-1, 3))
            for node, log in self.record.events.items()
        ]
        rows = np.vstack(
            [np.empty((0, 3)), *(np.insert(r[:, 1:], 1, n, axis=1) for n, r in logs)]
        ).astype(np.int64)
        rows[:, 0] -= self.record.first_j
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        # Each event gets a random number, and their sum tells a set of events from all others.
        _, event = np.unique(rows[:, 1] << 32 | rows[:, 2] & 0xFFFFFFFF, return_inverse=True)
        sums = np.zeros(self.times.size, np.int64)
        np.add.at(sums, rows[:, 0], np.random.default_rng(0).integers(2**62, size=len(rows))[event])
        order, kinds = np.argsort(sums, kind="stable"), []
        for jumps in np.split(order, np.flatnonzero(np.diff(sums[order])) + 1) if sums.size else ():
            fired: dict[int, tuple[int, ...]] = {}
            for _, number, index in rows[
                slice(*np.searchsorted(rows[:, 0], jumps[0] + np.arange(2)))
            ].tolist():
                fired[number] = (*fired.get(number, ()), index)
            kinds.append(Kind(tuple(fired.items()), (), jumps))
        return kinds

    def _by_sides(self, kind: Kind) -> list[Kind]:
        """Tell the jumps of switched values apart by the sides that the run chose."""
        nodes = [self.model.nodes[number] for number, _ in kind.fired]
        if not (nodes := [node for node in nodes if "surface" in node.methods]):
            return [kind]
        at = self.times[kind.jumps], kind.jumps + self.record.first_j + 1
        each = [np.hsplit(self.tracks[node.state].at(*at).round(), 2)[1].tolist() for node in nodes]
        groups: dict[Sides, list[int]] = {}
        for jump, *sides in zip(kind.jumps.tolist(), *each, strict=True):
            key = tuple((node.number, tuple(own)) for node, own in zip(nodes, sides, strict=True))
            groups.setdefault(key, []).append(jump)
        return [Kind(kind.fired, sides, np.array(jumps)) for sides, jumps in groups.items()]

    def _replay(self, logs: dict[int, Any]) -> None:
        """Add to the logs the private states, which a run does not keep, by taking their jumps."""
        private, first = logs.keys() - self.record.logs.keys(), self.record.first_j
        if not private:
            return
        logs |= {slot: (list(logs[slot][0]), list(logs[slot][1])) for slot in private}
        maps, todo = Maps(self.model, self.record.initial, Layout({})), []
        for fired, sides, jumps in self.kinds:
            steps, reads, changed = maps.jump_steps(fired, sides)
            if own := private.intersection(changed):
                t, j, known = self.times[jumps], jumps + first, {}
                for slot in reads & self.tracks.keys():
                    known[slot] = list(self.tracks[slot].at(t, j))
                for slot in reads & logs.keys() - private:
                    rows = np.searchsorted(logs[slot][0], j, "right") - 1
                    known[slot] = [logs[slot][1][row] for row in rows.tolist()]
                todo += [(k, row, steps, known, own) for row, k in enumerate(jumps.tolist())]
        for k, row, steps, known, own in sorted(todo, key=lambda item: item[0]):
            for slot, values in known.items():
                maps.slots[slot] = values[row]
            for step in steps:
                step(self.times.item(k))
            for slot in own:
                logs[slot][0].append(first + k + 1)
                logs[slot][1].append(maps.slots[slot])

    def _table(self, slot: int, values: list[Vector]) -> Matrix:
        if slot in self.layout.ragged:
            values = [self.layout.padded(slot, value) for value in values]
        return np.reshape(values, (len(values), values[0].size))
