"""The kernel's way to the next instant at which something is due."""

import math
from typing import Any

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.agenda import enqueue, first_item, mark, mark_fired, park
from flowjump.systems.compiled.islands import advance
from flowjump.systems.compiled.jit import jit
from flowjump.systems.compiled.rates import guard_values
from flowjump.systems.compiled.steps import rounding
from flowjump.systems.compiled.tables import PARKED, Machine


@jit
def next_instant(m: Machine) -> int:
    """Let the first in the queue take a step. If that has an event, gather all of its instant."""
    run = m.run[0]
    if run.jumped:
        for number in m.lists[PARKED, : run.parked]:
            m.islands[number].parked = False
            enqueue(m, number, m.islands[number].t)
        run.parked, run.jumped = 0, False
    t, item = m.queue[1], first_item(m)
    if t > run.latest or t == math.inf:
        if run.end == math.inf:
            return tb.STUCK
        run.t = run.end
        return tb.FINISHED
    if item < run.islands and m.islands[item].root != tb.ROOT:
        status = advance(m, item)
        # Whatever Python is to look into, the run is final up to here.
        if (
            status != tb.FLOWED
            or run.entries > run.entry_room
            or run.values > run.value_room
            or m.r[op.STALE]
        ):
            run.t = max(run.t, t)
        return status
    now, over = run.t, run.over
    status = gather(m, t)
    run.t = now if run.t <= over else run.end if run.t >= run.at_end else run.t
    for number in m.lists[PARKED, : run.parked]:
        if m.islands[number].t > run.t and _is_ahead(m, m.islands[number], run.t):
            run.t = min(m.islands[number].t, run.end)
    return status


@jit
def _is_ahead(m: Machine, island: Any, t: float) -> bool:
    """Return whether a block that the island's root switches would see its old side at `t`."""
    values, ahead = m.samples[tb.PROBED], False
    if island.root == tb.ROOT and guard_values(m, island, t, m.r[island.x :], values):
        for k in range(island.first, island.hidden):
            guard = m.guards[k]
            level = guard.fired and guard.switches and guard.direction == tb.LEVEL
            ahead |= level and values[k - island.first] <= 0
    return ahead


@jit
def gather(m: Machine, t: float) -> int:
    """Mark as due all that falls in the instant `t`, and make its time the present."""
    run, scheduled, status = m.run[0], math.inf, tb.FLOWED
    run.over = t + rounding(run, t)
    while m.queue[1] <= run.over and status == tb.FLOWED:
        time, item = m.queue[1], first_item(m)
        if item >= run.islands:
            m.alarms[item - run.islands].last, scheduled = time, min(scheduled, time)
            mark(m, m.alarms[item - run.islands].event)
            enqueue(m, item, math.inf)
        elif m.islands[item].root == tb.ROOT:
            mark_fired(m, m.islands[item])
            park(m, item)
            t = max(t, time)
        else:
            status = advance(m, item)
    run.t = scheduled if scheduled < math.inf else t
    return status
