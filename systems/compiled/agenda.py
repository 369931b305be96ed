"""What the kernel has queued, what is due, and what it has recorded."""

import math
from typing import Any

from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.interpreter import index
from flowjump.systems.compiled.jit import entry, expanded, inlined, link
from flowjump.systems.compiled.tables import DUE, PARKED, Machine


@inlined
def enqueue(m: Machine, item: int, t: float) -> None:
    queue, node = m.queue, len(m.queue) // 2 + item
    queue[index(node)] = t
    while node > 1:
        node //= 2
        queue[index(node)] = min(queue[index(2 * node)], queue[index(2 * node + 1)])


@inlined
def first_item(m: Machine) -> int:
    queue, node = m.queue, 1
    while node < len(queue) // 2:
        node = 2 * node + (queue[index(2 * node)] != queue[index(node)])
    return node - len(queue) // 2


@inlined
def park(m: Machine, number: int) -> None:
    """Take an island out of the queue until the jumps of this instant are over."""
    run, island = m.run[0], m.islands[number]
    enqueue(m, number, math.inf)
    if not island.parked:
        island.parked, m.lists[PARKED, run.parked] = True, number
        run.parked += 1


@inlined
def mark(m: Machine, event: int) -> None:
    if not m.events[event].is_due:
        m.events[event].is_due, m.lists[DUE, m.run[0].due] = True, event
        m.run[0].due += 1


@inlined
def mark_fired(m: Machine, island: Any) -> None:
    for k in range(island.first, island.hidden):
        if m.guards[k].fired:
            mark(m, m.guards[k].event)


@expanded
def new_entry(m: Machine, track: int, j: int, count: int) -> Any:
    run = m.run[0]
    row = m.entries[run.entries]
    row[tb.TRACK], row[tb.COUNT], row[tb.OFFSET], row[tb.LENGTH] = track, j, run.values, count
    run.entries, run.values = run.entries + 1, run.values + count
    return m.values[run.values - count :]


@entry
def sort_out(entries: Any, values: Any, tracks: Any, counts: Any, rows: Any) -> None:
    """Sort the record by track, in two calls.

    Without room in `counts`, find each track's number of entries and their greatest length. With
    it, write their j and their values, padded to that length, from where `tracks` says.
    """
    link()
    for k in range(len(entries)):
        track, length = tracks[index(entries[k, tb.TRACK])], entries[k, tb.LENGTH]
        if not len(counts):
            track[0], track[1] = track[0] + 1, max(track[1], length)
            continue
        place, longest, first, offset = track[0], track[1], track[2], entries[k, tb.OFFSET]
        counts[index(place)] = entries[k, tb.COUNT]
        for i in range(longest):
            rows[index(first + i)] = values[index(offset + i)] if i < length else 0.0
        track[0], track[2] = place + 1, first + longest
