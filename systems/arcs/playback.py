"""The signals of a run, computed on demand from its states."""

import copy
import warnings
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, cast

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.record import EXACT, HeldLog, Record
from flowjump.systems.arcs.signals import Catalog, Points, Stored, catalog_of
from flowjump.systems.arcs.tracks import Counts, Track, fit
from flowjump.systems.errors import SimulationError, SimulationWarning
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.graphs import ordered, reach
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import in_order
from flowjump.systems.model.witnesses import Witness, Witnesses, agree
from flowjump.systems.progress import watched

End = tuple[float, int, Vector]
"""How far an island has come: its t, j and state."""
FILL = 100
"""An arc has points at least this often over its span, however long the steps were."""
FILL_SLACK = 1.001
"""A step that is longer than that only by rounding gets no further point."""
WITNESSES = 25
"""At so many times a function is checked to be still that of the run."""
WITNESS_CALLS = 20_000
"""A diagram with very many functions gets fewer, so that they take about so many calls in all."""
SAME = 1e-9
"""A function gives the same again to rounding. This leaves room for an iteration inside it."""
MOST_TABLED = 20_000_000
"""A file holds computed signals exactly at the arc's points if that takes no more numbers."""
FIT = 0.1
"""The share of the run's tolerances to which a computed signal is fitted."""
SHAKES = 3
"""So many random errors of the states show how sensitive a signal is, to within a factor."""


class Playback:
    """A run from the time `since` and its first remembered jump, up to the time `until`."""

    def __init__(
        self, record: Record, ends: list[End], since: float, until: float, failed: bool = False
    ) -> None:
        self.record, self.model, self.initial = record, record.model, record.initial
        self.since, self.until, span = since, until, record.span
        self.failed = failed
        self.spacing = (min(span.end, until) - span.start) / FILL
        self.jump_times = np.array(record.jump_times)
        self.first_j, self.logs = record.first_j, record.logs
        last, flows = until + span.rounding(until), record.flows
        self.histories = [
            f.history.ending_in(*end, last) for f, end in zip(flows, ends, strict=True)
        ]
        self.precision = [EXACT if flown.exact else 1.0 for flown in flows]
        self.places = {
            slot: (number, part)
            for number, flown in enumerate(flows)
            for slot, part in flown.layout
        }
        self.computed = self.model.needs.keys() - self.logs.keys()
        self._tracks: dict[int, Track] = {}
        self._logs: dict[int, tuple[Counts, Any]] = {}
        self._tables: dict[int, Matrix] = {}
        self._witnesses: Witnesses = {}
        self._doubted: set[int] = set()

    def note_witnesses(self) -> None:
        """Call users' functions at times across the run, to tell later whether they have changed.

        The run's own witnesses crowd at its start, and it has none of what it did not need.
        """
        if not (fragile := self.record.fragile):
            return
        t = np.linspace(self.since, self.until, min(WITNESSES, 2 + WITNESS_CALLS // len(fragile)))
        at = (t, np.searchsorted(self.jump_times, t) + self.first_j)
        with suppress(SimulationError):  # It is raised again when the signal is read.
            recorded, slots = self._recorded(fragile, at), self._sources(fragile)
            tables = self._compute(slots, at, recorded, self.model.nodes)
            for slot in fragile:
                reads = self.model.needs[slot]
                self._witnesses[slot // 2, "output"] = [
                    Witness(time, {s: tables[s][row] for s in reads}, tables[slot][row])
                    for row, time in reversed(list(enumerate(t.tolist())))
                ]

    @cached_property
    def catalog(self) -> Catalog:
        return catalog_of(self.model.flat, self.model.widths)

    @cached_property
    def points(self) -> Points:
        steps = [np.empty(0)]
        for number, flown in enumerate(self.record.flows):
            track = self._island(number)
            steps.append(track.start)
            # An exact piece spans up to a radian, too much to be drawn as one line.
            if flown.exact and track.coefs.shape[1] > 2:
                for share in (1 / 3, 2 / 3):
                    inside = track.start[:-1] + share * track.scale[:-1]
                    steps.append(inside[inside < track.start[1:]])
        return self._points(np.concatenate(steps))

    def _points(self, steps: Vector, jumps: Counts | None = None) -> Points:
        """Merge times of flow with both sides of all jumps, or of some, numbered from the first."""
        instants = self.jump_times if jumps is None else self.jump_times[jumps]
        steps = steps[(steps > self.since) & (steps < self.until)]
        times = _merged([self.since], steps, instants, [self.until])
        gaps = times[1:] - times[:-1]
        if self.spacing and (long := (gaps > self.spacing * FILL_SLACK).nonzero()[0]).size:
            counts = np.ceil(gaps[long] / self.spacing / FILL_SLACK).astype(int)
            ends = zip(times[long].tolist(), times[long + 1].tolist(), counts.tolist(), strict=True)
            times = _merged(times, [a + (b - a) * k / n for a, b, n in ends for k in range(1, n)])
        del steps, gaps  # They would add to the peak of a long run's memory.
        # A time has a point for each count of jumps, from that before it to that after it.
        after = self.jump_times.searchsorted(times, "right")
        counts = after + 1
        counts[1:] -= after[:-1] if jumps is None else self.jump_times.searchsorted(times[1:])
        j = np.repeat(after + 1 - counts.cumsum(), counts)
        j += np.arange(j.size)
        t = np.repeat(times, counts)
        if jumps is not None:
            kept = np.isin(j, np.append(jumps, jumps + 1)) | np.append(t[1:] > t[:-1], True)
            kept[0] = True
            t, j = t[kept], j[kept]
        j += self.first_j
        return t, j

    def values(self, slots: Collection[int], at: Points | None) -> dict[int, Matrix]:
        if at is not None:
            return self._compute(slots, at, self._recorded(slots, at), verify=True)
        if missing := [slot for slot in slots if slot not in self._tables]:
            self._tables |= self.values(missing, self.points)
        return {slot: self._tables[slot] for slot in slots}

    def track(self, slot: int, rtol: float | None = None) -> Track:
        """Return a slot as a track. A computed one is fitted to the run's tolerances.

        Given `rtol`, it is fitted to that instead, or to its `uncertainty` if that is larger.
        """
        if slot in self.places:
            island, part = self.places[slot]
            return self._island(island).columns(part)
        if slot not in self.computed:
            counts, values = self._log(slot)
            j = np.maximum(counts, self.first_j)
            start = np.append(self.since, self.jump_times)[j - self.first_j]
            return Track(start, j, np.ones(j.size), np.asarray(values)[:, None])
        return self._fitted(
            [slot], *((rtol, lambda *at: self.uncertainty(slot, at)) if rtol else ())
        )

    def stored(self) -> Stored:
        slots = sorted({slot for parts in self.catalog.values() for slot, _ in parts})
        try:
            return self._stored(self.catalog, slots)
        except SimulationError:
            if not self.failed:
                raise
        # The arc of a failed run keeps the signals that there are.
        whole = {slot for slot in slots if self._can_compute(slot)}
        catalog = {
            k: parts for k, parts in self.catalog.items() if all(s in whole for s, _ in parts)
        }
        return self._stored(catalog, sorted(whole))

    def _stored(self, catalog: Catalog, slots: list[int]) -> Stored:
        fitted = [slot for slot in slots if slot in self.computed]
        numbers = self.points[0].size * sum(self.model.widths[slot] or 0 for slot in fitted)
        tables = self.values(fitted, None) if numbers <= MOST_TABLED else {}
        tracks = {slot: self.track(slot) for slot in slots if slot not in self.computed}
        # Signals that come from the same records are fitted together, so a chain is run once.
        groups: dict[frozenset[int], list[int]] = {}
        for slot, origins in self._origins(fitted).items():
            groups.setdefault(origins, []).append(slot)
        for group in groups.values():
            joint, edges = (
                self._fitted(group),
                [0, *accumulate(self.model.widths[s] or 0 for s in group)],
            )
            tracks |= {
                s: joint.columns(slice(*ends))
                for s, ends in zip(group, pairwise(edges), strict=True)
            }
        return Stored(catalog, self.points, tracks, tables)

    def _origins(self, slots: list[int]) -> dict[int, frozenset[int]]:
        """Return the recorded slots and delays that each of some slots is computed from."""
        found: dict[int, frozenset[int]] = {}
        for group in ordered(self.model.needs, self._sources(slots) & self.computed):
            reads = {read for slot in group for read in self.model.needs[slot]}.difference(group)
            origins = frozenset(self.record.breaks.keys() & group)
            found |= dict.fromkeys(group, origins.union(*(found.get(s, (s,)) for s in reads)))
        return {slot: found[slot] for slot in slots}

    def _fitted(self, slots: list[int], *tolerances: Any) -> Track:
        def joined(*at: Any) -> Matrix:
            values = self.values(slots, at)
            return np.hstack([values[slot] for slot in slots])

        tolerances = tolerances or (FIT * self.record.rtol, FIT * self.record.atol)
        return fit(joined, *self.own_points(slots[0]), *tolerances)

    def _can_compute(self, slot: int) -> bool:
        try:
            self.track(slot)
        except SimulationError:
            return False
        return True

    def uncertainty(self, slot: int, at: Points) -> Matrix:
        """Estimate how far the solver's tolerances can move a slot, one row a point."""
        recorded = self._recorded([slot], at)
        value = self._compute([slot], at, recorded)[slot]
        rng, spread = np.random.default_rng(0), np.zeros_like(value)
        for _ in range(SHAKES):
            shaken = {s: self._shaken(s, values, rng) for s, values in recorded.items()}
            try:
                moved = self._compute([slot], at, shaken)[slot]
            except RuntimeError:
                continue  # The function is not defined there.
            spread = np.maximum(spread, abs(moved - value))
        return spread

    def _shaken(self, slot: int, values: Any, rng: np.random.Generator) -> Any:
        if not isinstance(values, np.ndarray):
            return values
        share = self.precision[self.places[slot][0]] if slot in self.places else None
        atol: Any = self.record.atol
        if slot in self.places:
            island, part = self.places[slot]
            atol = self.record.flows[island].atol[part]
        error = atol + self.record.rtol * abs(values)
        error *= share or max(self.precision, default=EXACT)
        # Whole numbers are modes and counts, which carry no error.
        return values + np.where(values % 1 == 0, 0, error * rng.choice([-1, 1], values.shape[1]))

    def _island(self, number: int) -> Track:
        if number not in self._tracks:
            self._tracks[number] = self.histories[number].track()
        return self._tracks[number]

    def _log(self, slot: int) -> tuple[Counts, Any]:
        if slot not in self._logs:
            log = self.logs.get(slot) or HeldLog(self.first_j, self.initial[slot])
            self._logs[slot] = log.whole(self.first_j + self.jump_times.size)
        return self._logs[slot]

    def _sources(self, slots: Collection[int]) -> set[int]:
        return reach(slots, self.model.needs, self.computed)

    def own_points(self, slot: int) -> Points:
        """Return the points at which what a slot is computed from has a step or a jump."""
        steps, counts = [np.empty(0)], [np.empty(0, dtype=np.int64)]
        sources = self._sources([slot])
        for island in {self.places[s][0] for s in sources if s in self.places}:
            steps.append(self._island(island).start)
            counts.append(self._island(island).j)
        for source in sources - self.places.keys():
            if source not in self.computed:
                counts.append(self._log(source)[0])
            elif source in self.record.breaks:
                steps.append(self.record.breaks[source]())
        jumps = np.unique(np.concatenate(counts)) - self.first_j - 1
        return self._points(
            np.concatenate(steps), jumps[(jumps >= 0) & (jumps < self.jump_times.size)]
        )

    def _recorded(self, slots: Collection[int], at: Points) -> dict[int, Any]:
        """Return the recorded slots that `slots` are computed from."""
        found: dict[int, Any] = {}
        for slot in sorted(self._sources(slots) - self.computed):
            if slot in self.places:
                found[slot] = self.track(slot).at(*at)
                continue
            counts, logged = self._log(slot)
            rows = np.maximum(np.searchsorted(counts, at[1], "right") - 1, 0)
            found[slot] = (
                [logged[row] for row in rows] if isinstance(logged, list) else logged[rows]
            )
        return found

    def _compute(
        self,
        slots: Collection[int],
        at: Points,
        recorded: dict[int, Any],
        nodes: Any = None,
        verify: bool = False,
    ) -> dict[int, Matrix]:
        wanted = [slot for slot in slots if slot in self.computed]
        found = {slot: recorded[slot] for slot in slots if slot not in self.computed}
        if not wanted:
            return found
        among = self._sources(wanted) & self.computed
        programs, block_of = self.record.programs, lambda node: self._as_it_was(node.output).block
        # A program is a copy of its function as it was in the run, so it needs no check.
        tables, traced_now = (programs and programs(wanted, among, at[0], recorded, block_of)) or (
            None,
            True,
        )
        if verify and traced_now:
            self._verify(among & self.record.fragile - self._doubted)
        if tables:
            return found | tables
        values = {slot: self.initial[slot] for slot in among | recorded.keys()}
        nodes = nodes or {slot // 2: self._as_it_was(slot) for slot in among}
        calls = Calls(nodes, self.model.widths, cast(list[Any], values))
        steps = calls.steps(in_order(nodes, self.model.needs, among))
        results: dict[int, list[Vector]] = {slot: [] for slot in wanted}
        with np.errstate(all="ignore"):
            for row, t in enumerate(watched(at[0].tolist(), "computing signals")):
                for slot, rows in recorded.items():
                    values[slot] = rows[row]
                for step in steps:
                    step(t)
                for slot, result in results.items():
                    result.append(values[slot])
        shape = {slot: (at[0].size, self.model.widths[slot] or 0) for slot in wanted}
        return found | {slot: np.reshape(results[slot], shape[slot]) for slot in wanted}

    def _as_it_was(self, slot: int) -> Node:
        node = self.model.nodes[slot // 2]
        if slot in self.record.fragile:
            node = copy.copy(node)
            node.block = self.record.snapshots.as_it_was(node.block)
        return node

    def _verify(self, slots: set[int]) -> None:
        """Warn of a function that does not give what it gave in the run."""
        calls = Calls(self.model.nodes, self.model.widths, [])
        for slot in sorted(slots):
            # From late to early, so that a state which the function keeps gives itself away.
            key = (slot // 2, "output")
            witnesses = [*self._witnesses.get(key, ()), *self.record.witnesses.get(key, ())[::-1]]
            if not witnesses:
                continue
            with np.errstate(all="ignore"):
                found = calls.again(self._as_it_was(slot), "output", witnesses)
            if found is None or not agree(found, witnesses, SAME):
                self._doubted.add(slot)
                warnings.warn(
                    f"'{self.model.nodes[slot // 2].name}' no longer gives the output that it gave "
                    "in the run, so its signal is not the run's. Its function is random, keeps a "
                    "state, or reads something that has changed. Use Noise for random numbers and "
                    "a Map for a state, or read the signal before the script moves on.",
                    SimulationWarning,
                    stacklevel=2,
                )


def _merged(*runs: Any) -> Vector:
    """Return the distinct times of some rising runs, which a stable sort merges in linear time."""
    times = np.concatenate(runs)
    times.sort(kind="stable")
    distinct: Vector = times[np.append(True, times[1:] != times[:-1])]
    return distinct
