"""Carry the state of a run into the kernel's tables, and back."""

import math
import mmap
from typing import Any

import numpy as np

from flowjump.systems.arcs.pieces import constant
from flowjump.systems.arcs.record import EventLog, Flown, HeldLog
from flowjump.systems.arcs.tracks import Track
from flowjump.systems.compiled.agenda import sort_out
from flowjump.systems.simulation.compiling.layout import Layout
from flowjump.systems.simulation.roots.departures import Arrival, Sample

OWN_PAGES = 2**19
"""A process may map only some 60,000 stretches of memory, so smaller parts get none."""
_MEMORY = ("side", "band", "peak", "came_to", "came_at", "came_slope")


def to_kernel(layout: Layout) -> None:
    """Hand over a run in which nothing is due, and all islands stand at the present."""
    run, machine = layout.run, layout.current()
    state, islands, r = machine.run[0], machine.islands[: len(run.islands)], machine.r
    state["t"], state["j"], state["over"], state["jumped"] = run.t, run.j, run.agenda.over, True
    state["due"] = state["parked"] = 0
    machine.queue[:] = math.inf
    layout.compiler.to_registers(held_slots(layout))
    for first, island in zip(islands["x"].tolist(), run.islands, strict=True):
        r[first : first + island.x.size] = island.x
    for name in ("parked", "recorded", "root", "lenient", "short"):
        islands[name] = 0
    islands["t"] = islands["woken"] = run.t
    islands["gap"] = [math.inf if island.gap is None else island.gap for island in run.islands]
    islands["j"] = [island.j for island in run.islands]
    islands["last_root"] = [island.last_root for island in run.islands]
    logs = [run.record.events[node] for node, _ in layout.events]
    machine.events["last"] = [
        log.last.get(index, -math.inf) for log, (_, index) in zip(logs, layout.events, strict=True)
    ]
    machine.events["longest"], machine.events["is_due"] = [log.longest for log in logs], 0
    machine.alarms["t"] = [alarm.t for alarm in run.alarms.values()]
    machine.alarms["last"] = [alarm.last for alarm in run.alarms.values()]
    places, memory = [], []
    for watcher, sides, rows in _guards(layout):
        search = getattr(watcher, "search", None)
        for k, row in enumerate(rows):
            arrival = search.arrivals.get(k) if search else None
            came = (arrival.side, arrival.root.t, arrival.slope) if arrival else (0, 0.0, 0.0)
            peak = search.resolution.peak[k] if search else 0.0
            places.append(row)
            memory.append((sides.side[k], sides.resting.get(k, -1.0), peak, *came))
    for name, column in zip(_MEMORY, zip(*memory, strict=True), strict=False):
        machine.guards[name][places] = column
    machine.guards["fired"] = machine.guards["deadline"] = 0


def to_python(layout: Layout) -> None:
    """Take back a run that the kernel has brought to its present, with what it has recorded."""
    run, machine = layout.run, layout.machine
    state, islands, r = machine.run[0], machine.islands[: len(run.islands)], machine.r
    _take_record(layout)
    run.t, run.j = float(state["t"]), int(state["j"])
    layout.compiler.to_slots(held_slots(layout))
    columns = islands[["x", "j", "last_root", "gap"]].tolist()
    for island, (first, j, last_root, gap) in zip(run.islands, columns, strict=True):
        island.put(run.t, j, r[first : first + island.x.size].copy())
        island.last_root, island.gap = last_root, gap if gap < math.inf else None
    for (node, index), (last, longest) in zip(
        layout.events, machine.events[["last", "longest"]].tolist(), strict=True
    ):
        if last > -math.inf:
            log = run.record.events[node]
            log.last[index], log.longest = last, max(log.longest, longest)
    for alarm, (t, last) in zip(
        run.alarms.values(), machine.alarms[["t", "last"]].tolist(), strict=True
    ):
        alarm.t, alarm.last = t, last
    memory = machine.guards[[*_MEMORY, "deadline"]].tolist()
    for watcher, sides, rows in _guards(layout):
        side, bands, peaks, came_to, came_at, slopes, deadlines = zip(
            *(memory[row] for row in rows), strict=True
        )
        resting = {k: band for k, band in enumerate(bands) if band >= 0}
        sides.restore(list(side), resting, {k: deadlines[k] for k in resting if deadlines[k]})
        if search := getattr(watcher, "search", None):
            search.resolution.peak, search.trend = list(peaks), None
            piece = constant(run.t, watcher.x)
            search.arrivals = {
                k: Arrival(piece, Sample(came_at[k], watcher.x, list(bands)), came_to[k], slopes[k])
                for k in resting
                if came_to[k]
            }


def held_slots(layout: Layout) -> list[int]:
    """Return the slots that keep their values between jumps."""
    model = layout.run.model
    return [slot for slot in layout.compiler.places if slot not in model.varying]


def _guards(layout: Layout) -> list[tuple[Any, Any, list[int]]]:
    """Return each watcher that has guards, with their memory and their rows."""
    together = zip(
        layout.run.watchers,
        layout.sides,
        layout.rows_of,
        layout.machine.islands["first"].tolist(),
        strict=False,
    )
    return [(w, sides, [first + k for k in rows]) for w, sides, rows, first in together if sides]


def _take_record(layout: Layout) -> None:
    machine, state = layout.machine, layout.machine.run[0]
    entries = machine.entries[: state["entries"]]
    is_full = state["entries"] > state["entry_room"] or state["values"] > state["value_room"]
    state["entries"] = state["values"] = 0
    tracks = np.zeros((len(layout.tracks), 3), np.int64)
    sort_out(entries, machine.values, tracks, np.empty(0, np.int64), machine.values)
    shapes, sizes = tracks[:, :2].tolist(), tracks[:, 0] * tracks[:, 1]
    tracks[:, 0], tracks[:, 2] = tracks[:, 0].cumsum() - tracks[:, 0], sizes.cumsum() - sizes
    starts, counts, values = (
        tracks.tolist(),
        np.empty(len(entries), np.int64),
        np.empty(sizes.sum()),
    )
    sort_out(entries, machine.values, tracks, counts, values)
    for track, (count, length), (place, _, first) in zip(
        layout.tracks, shapes, starts, strict=True
    ):
        if not count:
            continue
        j = counts[place : place + count]
        rows = values[first : first + count * length].reshape(count, length)
        if not isinstance(track, Flown | HeldLog):
            (track.rows if isinstance(track, EventLog) else track).frombytes(rows.data.cast("B"))
            continue
        if is_full:
            j, rows = _kept(j), _kept(rows)
        if isinstance(track, HeldLog):
            track.add_table(j, rows)
        else:
            n = track.atol.size
            coefs = rows[:, 2:].reshape(count, (length - 2) // n if n else 1, n)
            track.history.add_track(Track(rows[:, 0], j, rows[:, 1], coefs))


def _kept(part: Any) -> Any:
    """Return a copy of one part of a long record, in pages of its own if it is large.

    The parts are joined when the arc is read. The allocator would keep their memory after that.
    """
    if part.nbytes < OWN_PAGES:
        return part.copy()
    pages = mmap.mmap(-1, part.nbytes, access=mmap.ACCESS_COPY)
    found = np.frombuffer(pages, part.dtype).reshape(part.shape)
    found[...] = part
    return found
