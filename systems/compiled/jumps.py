"""One jump in the kernel, by the plan for the events that are due."""

import math
from typing import Any

from flowjump.systems import thresholds as limit
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.agenda import enqueue, mark_fired, new_entry
from flowjump.systems.compiled.instants import gather
from flowjump.systems.compiled.interpreter import run as run_routine
from flowjump.systems.compiled.islands import check, load, wake
from flowjump.systems.compiled.jit import expanded, inlined, jit
from flowjump.systems.compiled.rates import copy
from flowjump.systems.compiled.steps import rounding
from flowjump.systems.compiled.switching import cross, decide, set_side
from flowjump.systems.compiled.tables import DUE, Machine


@jit
def take_jump(m: Machine) -> int:
    """Take the jump that is due, and leave due what it sets off."""
    run, r, t = m.run[0], m.r, m.run[0].t
    number = _find_plan(m)
    if number < 0:
        return tb.NO_PLAN if number == -1 else tb.DOUBT
    plan = m.plans[number]
    if plan[tb.HARD] or run.j >= run.last_j:
        return tb.DOUBT
    for k in _links(m, plan, tb.EVENTS):
        event = m.events[k]
        tiny = max(limit.SUSPECT * (abs(t) + run.extent), limit.VERY_CROWDED * event.longest)
        if t - event.last <= tiny and not event.preset:
            return tb.DOUBT
    for k in _links(m, plan, tb.WAKES):
        island = m.islands[k]
        at_root = island.root != tb.NO_ROOT and island.t <= t + rounding(run, t)
        wake(m, k, t)
        if island.switches < island.last and not _decide(m, island, t, at_root):
            return tb.DOUBT
    for k in _links(m, plan, tb.LOADS):
        load(m, m.islands[k], t)
    saves, kept = _links(m, plan, tb.SAVES), m.values[run.values :]
    for k in range(len(saves)):
        kept[k] = r[saves[k]]
    r[op.TIME], r[op.JUMPS] = t, run.j + 1
    if not run_routine(m.code, r, plan[tb.ROW], False):
        for k in range(len(saves)):
            r[saves[k]] = kept[k]
        return tb.DOUBT
    _write_down(m, plan, t)
    run.plan, run.jumped, ok = number, True, True
    for k in _links(m, plan, tb.ALARMS):
        alarm = m.alarms[k]
        r[op.TIME] = alarm.last
        ok &= run_routine(m.code, r, alarm.row, False)
        alarm.t = r[alarm.result]
        ok &= (
            alarm.t >= t and alarm.t - alarm.last > rounding(run, t) * m.events[alarm.event].preset
        )
        enqueue(m, run.islands + k, alarm.t)
    for k in _links(m, plan, tb.WAKES):
        m.islands[k].steps = m.islands[k].taken = m.islands[k].short = 0
        m.islands[k].mark = t
    for k in _links(m, plan, tb.WATCHERS):
        ok = ok and check(m, m.islands[k], t)
        if ok:
            mark_fired(m, m.islands[k])
            m.islands[k].root = tb.NO_ROOT
    if plan[tb.STOPS] or not ok:
        return tb.STOPPED if plan[tb.STOPS] else tb.HALF_CHECKED
    if not run.due:
        return tb.FLOWED
    status = gather(m, t)
    run.t = t
    return status


@expanded
def _links(m: Machine, plan: Any, column: int) -> Any:
    return m.links[plan[column] : plan[column + 1]]


@inlined
def _find_plan(m: Machine) -> int:
    """Return the plan for the events that are due: -1 if there is none yet, and -2 if in doubt."""
    run, key = m.run[0], 0
    for k in m.lists[DUE, : run.due]:
        event, muted = m.events[k], False
        if event.gate >= 0:
            gate = m.islands[event.gate]
            for read in m.links[gate.alarms : gate.loads]:
                load(m, m.islands[read], run.t)
            m.r[op.TIME] = run.t
            if not run_routine(m.code, m.r, gate.guard_row, False):
                return -2
            for i in range(gate.terms):
                muted |= m.r[gate.rate + i] <= 0
        event.is_due, key = 1 + muted, key + (event.muted_key if muted else event.key)
    run.plan, place = key, key & (len(m.keys) - 1)
    while m.keys[place, 1] >= 0 and m.keys[place, 0] != key:
        place = (place + 1) & (len(m.keys) - 1)
    return m.keys[place, 1]


@inlined
def _decide(m: Machine, island: Any, t: float, at_root: bool) -> bool:
    fired = False
    for k in range(island.switches, island.last):
        fired |= m.guards[k].fired
    if not fired:
        return True
    return cross(m, island, t) if at_root else decide(m, island, t, m.r[island.x :], False)


@inlined
def _write_down(m: Machine, plan: Any, t: float) -> None:
    """Record a jump, and give the islands their new states."""
    run, r = m.run[0], m.r
    for k in _links(m, plan, tb.RESETS):
        island, x = m.islands[k], r[m.islands[k].x :]
        if not island.recorded:
            row = new_entry(m, k, island.j, 2 + island.size)
            row[0], row[1] = t, 1.0
            copy(x, row[2:], island.size)
        copy(r[island.state :], x, island.size)
        island.j, island.recorded = run.j + 1, False
        for place in range(island.switches, island.hidden):
            guard = m.guards[place]
            if guard.fired:
                x[guard.place], guard.settled = guard.share, True
                set_side(m, island, guard, x, guard.next_side)
    logs = _links(m, plan, tb.LOGS)
    for k in range(0, len(logs), 3):
        copy(r[logs[k + 1] :], new_entry(m, logs[k], run.j + 1, logs[k + 2]), logs[k + 2])
    for k in _links(m, plan, tb.EVENTS):
        event = m.events[k]
        if event.last > -math.inf:
            event.longest = max(event.longest, t - event.last)
        row = new_entry(m, event.track, run.j, 3)
        row[0], row[1], row[2], event.last = t, run.j, event.index, t
    new_entry(m, run.jump_track, run.j, 1)[0] = t
    for k in m.lists[DUE, : run.due]:
        m.events[k].is_due = False
    run.due, run.j = 0, run.j + 1
