"""Turn a run into an arc, keeping all of it or only what was asked for."""

from collections.abc import Sequence

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.monitors import Monitor
from flowjump.systems.arcs.arc import Arc, hybrid_times
from flowjump.systems.arcs.audit import Audit
from flowjump.systems.arcs.events import ByName, events_of
from flowjump.systems.arcs.names import spelled_out
from flowjump.systems.arcs.playback import Playback
from flowjump.systems.arcs.reports import MonitorReport
from flowjump.systems.arcs.signals import Points, Signals, Stored, catalog_of
from flowjump.systems.arcs.status import Status
from flowjump.systems.arcs.tracks import Track
from flowjump.systems.diagram.own_params import OwnParams
from flowjump.systems.errors import WiringError
from flowjump.systems.model.graphs import reach
from flowjump.systems.simulation.checkpoint import checkpoint
from flowjump.systems.simulation.run import Run

QUICK_CALLS = 50_000
"""Unused functions are tried at once if that takes no more calls than this."""
STRETCH, STRETCH_PER_ISLAND = 1000, 20
"""A run that forgets is read in stretches of so many pieces and jumps, to share the overhead."""


class Recorder:
    """Keeps the whole run, and computes signals and verdicts when they are asked for."""

    def __init__(self, run: Run, own: OwnParams) -> None:
        self.run, self.own = run, own
        self.audits = {
            node.name: Audit(node, run.t, float(run.record.initial[node.output][0]))
            for node in run.model.nodes
            if isinstance(node.block, Monitor)
        }

    def attend(self, t: float) -> None:
        """Take note that the run is final up to `t`."""

    def arc(self, status: Status) -> Arc:
        """Return the arc of a run that has been closed."""
        run = self.run
        signals, rest = self._finish(status is Status.FAILED)
        audits = self.audits

        def reports() -> ByName[MonitorReport]:
            for audit in audits.values() if rest else ():
                audit.extend(rest)  # type: ignore[arg-type]
            return ByName({name: audit.report() for name, audit in audits.items()})

        return Arc(
            signals,
            span=(run.span.start, run.t),
            jumps=(run.first_j, run.j),
            status=status,
            zeno_time=run.zeno.t if run.zeno else None,
            events=events_of(run.record),
            monitors=reports,
            blocks=list(run.model.flat.diagrams[""].blocks),
            checkpoint=None if status is Status.FAILED else checkpoint(run, self.own),
        )

    def _playback(self, since: float, until: float, failed: bool = False) -> Playback:
        ends = [(island.t, island.j, island.x) for island in self.run.islands]
        return Playback(self.run.record, ends, since, until, failed)

    def _finish(self, failed: bool) -> tuple[Signals, Playback | None]:
        """Return the signals, and the stretch that the monitors have yet to see."""
        self.playback = self._playback(self.run.span.start, self.run.t, failed)
        self.playback.note_witnesses()
        return self.playback, self.playback

    def try_unused(self) -> None:
        """Compute the signals that the run did not need, so that their failures show now."""
        run, model = self.run, self.run.model
        watched = reach([audit.slot for audit in self.audits.values()], model.needs)
        unused = model.needs.keys() - model.live - watched
        slots = [slot for slot in unused if slot in run.record.fragile]
        points = run.j - run.first_j + sum(island.steps for island in run.islands)
        if slots and points * len(slots) <= QUICK_CALLS:
            self.playback.values(slots, None)


class Stream(Recorder):
    """Keeps some signals, or a time grid, and lets the run forget everything else as it goes."""

    def __init__(
        self, run: Run, own: OwnParams, keep: Sequence[str] | None, grid: Vector | None
    ) -> None:
        super().__init__(run, own)
        self.catalog = catalog_of(run.model.flat, run.model.widths)
        self.kept: list[str] = []
        if keep is not None:
            try:
                stems = (stem for name in keep for _, stem in spelled_out(self.catalog, name))
                self.kept = list(dict.fromkeys(stems))
            except KeyError as error:
                raise WiringError(f"keep: {error.args[0]}") from None
            names = (name for stem in self.kept for name in (stem, f"{stem}.y"))
            self.catalog = {name: self.catalog[name] for name in names if name in self.catalog}
        self.slots = sorted({slot for parts in self.catalog.values() for slot, _ in parts})
        self.grid, self.since, self.calls = grid, run.t, 0
        self.points: list[Points] = []
        self.tracks: dict[int, list[Track]] = {slot: [] for slot in self.slots if grid is None}
        self.tables: dict[int, list[Matrix]] = {slot: [] for slot in self.slots if grid is not None}

    def attend(self, t: float) -> None:
        run = self.run
        # Looking through all islands is worth it only now and then.
        self.calls += 1
        most = STRETCH + STRETCH_PER_ISLAND * len(run.islands)
        if self.calls % len(run.islands or [None]) == 0 and run.record.size() > most:
            self._take(t, last=False)
            self._forget(t)

    def try_unused(self) -> None:
        pass

    def _take(self, t: float, last: bool) -> None:
        playback = self._playback(self.since, t)
        for audit in self.audits.values():
            audit.extend(playback)
        if self.grid is None:
            self.points.append(playback.points)
            for slot, tracks in self.tracks.items():
                tracks.append(playback.track(slot))
        else:
            # A time in the present instant waits, since more jumps may come in it.
            margin = 2 * self.run.span.rounding(t)
            count = (
                np.searchsorted(self.grid, t + margin, "right")
                if last
                else np.searchsorted(self.grid, t - margin)
            )
            times, self.grid = np.split(self.grid, [count])
            at = hybrid_times(playback.points, times)
            self.points.append((times, at[1]))
            for slot, values in playback.values(self.slots, at).items():
                self.tables[slot].append(values)
        self.since = t

    def _forget(self, t: float) -> None:
        run = self.run
        run.record.forget(t)
        for node, line in run.lines.items():
            line.past.drop(slice(line.first_needed(t, run.calls.slots[node.state])))

    def _finish(self, failed: bool) -> tuple[Signals, Playback | None]:
        self._take(max(self.since, self.run.t), last=True)
        t, j = (np.concatenate(column) for column in zip(*self.points, strict=True))
        if self.grid is None:
            new = np.append(True, (np.diff(t) != 0) | (np.diff(j) != 0))
            t, j = t[new], j[new]
        tracks = {slot: Track.joined(some) for slot, some in self.tracks.items()}
        tables = {slot: np.concatenate(some) for slot, some in self.tables.items()}
        return Stored(self.catalog, (t, j), tracks, tables, self.kept), None
