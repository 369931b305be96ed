"""The loop of a run, compiled: jump while something is due, flow until something is, record both.

It takes the easy cases. On any doubt it returns before it has changed anything, and Python's
engine settles that instant. An island has one piece at a time, and takes its next only when it is
first in the queue, so nothing that is recorded is ever taken back.
"""

import math
from typing import Any

import numpy as np

from flowjump.blocks.arrays import TOUCH
from flowjump.systems import thresholds as limit
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.interpreter import index
from flowjump.systems.compiled.interpreter import run as run_routine
from flowjump.systems.compiled.jit import by_reference, entry, expanded, inlined, jit, link
from flowjump.systems.compiled.rates import copy, guard_values, rate
from flowjump.systems.compiled.search import NONE, fires, first_root, move
from flowjump.systems.compiled.steps import rounding, state_at, step, terms_needed
from flowjump.systems.compiled.switching import cross, decide, refresh, set_side
from flowjump.systems.compiled.tables import DUE, PARKED, Machine

STRIDE = 20_000
"""The progress of a flow is measured over so many steps."""
ENDLESS = 1 / 100
"""In a span without an end, Python judges a flow that takes this share of `max_steps`."""
BEGIN, GO_ON, ADVANCE, RESUME, RATE = range(5)
"""What Python asks of the kernel. All have one entry, so that they are compiled once."""


@entry
def execute(machine: Machine, task: int, number: int, a: float, b: float) -> int:
    """Run the loop, or do a task for one island, and return how that ended."""
    link()
    m = by_reference(machine)
    run, island = m.run[0], m.islands[number]
    if task == RATE:
        return rate(m, island, a, m.work[tb.STAGE], m.work[tb.NEW])
    if task == ADVANCE:
        return _flow(m, number, a, b, False)
    if task == RESUME:
        crossed = island.root != tb.SWITCH or island.t != a or cross(m, island, a)
        island.t, island.root, island.steps = a, tb.NO_ROOT, 0
        return tb.FLOWED if crossed and _check(m, island, a) else tb.DOUBT
    status = _begin(m) if task == BEGIN else tb.FLOWED
    while status == tb.FLOWED:
        if m.r[op.STALE]:
            status = tb.STALE
        elif run.entries > run.entry_room or run.values > run.value_room:
            status = tb.FULL
        else:
            status = _jump(m) if run.due else _next_instant(m)
    if status != tb.NO_PLAN:
        _settle(m)
    return status


@inlined
def _begin(m: Machine) -> int:
    run = m.run[0]
    for number in range(run.islands):
        _park(m, number)
        if not _check(m, m.islands[number], run.t):
            return tb.DOUBT
    for k in range(len(m.alarms)):
        _enqueue(m, run.islands + k, m.alarms[k].t)
    return tb.FLOWED


@inlined
def _settle(m: Machine) -> None:
    """Bring every island back to the present, for Python."""
    run = m.run[0]
    for number in range(run.islands):
        island = m.islands[number]
        if island.root == tb.ROOT and island.t <= run.t + rounding(run, run.t):
            _mark_fired(m, island)
        _wake(m, number, run.t)


@inlined
def _enqueue(m: Machine, item: int, t: float) -> None:
    queue, node = m.queue, len(m.queue) // 2 + item
    queue[index(node)] = t
    while node > 1:
        node //= 2
        queue[index(node)] = min(queue[index(2 * node)], queue[index(2 * node + 1)])


@inlined
def _first_item(m: Machine) -> int:
    queue, node = m.queue, 1
    while node < len(queue) // 2:
        node = 2 * node + (queue[index(2 * node)] != queue[index(node)])
    return node - len(queue) // 2


@inlined
def _park(m: Machine, number: int) -> None:
    """Take an island out of the queue until the jumps of this instant are over."""
    run, island = m.run[0], m.islands[number]
    _enqueue(m, number, math.inf)
    if not island.parked:
        island.parked, m.lists[PARKED, run.parked] = True, number
        run.parked += 1


@inlined
def _mark(m: Machine, event: int) -> None:
    if not m.events[event].is_due:
        m.events[event].is_due, m.lists[DUE, m.run[0].due] = True, event
        m.run[0].due += 1


@inlined
def _mark_fired(m: Machine, island: Any) -> None:
    for k in range(island.first, island.hidden):
        if m.guards[k].fired:
            _mark(m, m.guards[k].event)


@jit
def _next_instant(m: Machine) -> int:
    """Let the first in the queue take a step. If that has an event, gather all of its instant."""
    run = m.run[0]
    if run.jumped:
        for number in m.lists[PARKED, : run.parked]:
            m.islands[number].parked = False
            _enqueue(m, number, m.islands[number].t)
        run.parked, run.jumped = 0, False
    t, item = m.queue[1], _first_item(m)
    if t > run.latest or t == math.inf:
        if run.end == math.inf:
            return tb.STUCK
        run.t = run.end
        return tb.FINISHED
    if item < run.islands and m.islands[item].root != tb.ROOT:
        status = _advance(m, item)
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
    status = _gather(m, t)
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
def _gather(m: Machine, t: float) -> int:
    """Mark as due all that falls in the instant `t`, and make its time the present."""
    run, scheduled, status = m.run[0], math.inf, tb.FLOWED
    run.over = t + rounding(run, t)
    while m.queue[1] <= run.over and status == tb.FLOWED:
        time, item = m.queue[1], _first_item(m)
        if item >= run.islands:
            m.alarms[item - run.islands].last, scheduled = time, min(scheduled, time)
            _mark(m, m.alarms[item - run.islands].event)
            _enqueue(m, item, math.inf)
        elif m.islands[item].root == tb.ROOT:
            _mark_fired(m, m.islands[item])
            _park(m, item)
            t = max(t, time)
        else:
            status = _advance(m, item)
    run.t = scheduled if scheduled < math.inf else t
    return status


@jit
def _advance(m: Machine, number: int) -> int:
    run, island = m.run[0], m.islands[number]
    t, horizon = island.t, run.end
    if island.root == tb.SWITCH:
        island.root = tb.NO_ROOT
        if not (cross(m, island, t) and _check(m, island, t)):
            return tb.DOUBT
        if island.root == tb.ROOT:
            return tb.FLOWED
    for k in range(island.links, island.alarms):
        horizon = min(horizon, m.alarms[m.links[k]].t)
    if horizon <= t + rounding(run, t):
        _park(m, number)
        return tb.FLOWED
    if island.steps >= STRIDE:
        left = (
            min(run.end - t, t - run.start) if run.may_stop or run.end == math.inf else run.end - t
        )
        island.taken += island.steps
        endless = run.end == math.inf and island.taken > ENDLESS * run.most_steps
        if endless or left * island.steps > run.most_steps * (t - island.mark):
            return tb.STUCK
        island.steps, island.mark = 0, t
    status = _flow(m, number, horizon, island.longest, True)
    if status == tb.FLOWED:
        terms = island.terms
        if island.kind == tb.LINEAR and not island.sliding:
            terms = min(terms, terms_needed((island.t - t) / island.unit))
        row = _record(m, number, island.j, 2 + terms * island.size)
        row[0], row[1], island.recorded = island.start, island.scale, True
        copy(m.r[island.piece :], row[2:], terms * island.size)
        _enqueue(m, number, island.t)
    return status


@jit
def _flow(m: Machine, number: int, horizon: float, longest: float, at_alarms: bool) -> int:
    """Take one step, up to its first root."""
    island, new = m.islands[number], m.work[tb.NEW]
    for k in range(island.first, island.last):
        guard = m.guards[k]
        guard.saved_side, guard.saved_band = guard.side, guard.band
    end, root = step(m, number, horizon, longest), NONE
    if end < math.inf and island.first < island.last:
        root = first_root(m, island, end, at_alarms and end >= horizon)
    status = tb.STUCK if end == math.inf else tb.STALE if m.r[op.STALE] else tb.DOUBT
    if end < math.inf and root == root and not m.r[op.STALE]:
        state_at(m, island, end if root == NONE else root, new)
        total = 0.0
        for i in range(island.size):
            total += 0.0 * new[i]
        status = tb.FLOWED if total == 0 else tb.DOUBT
    if status != tb.FLOWED:
        _restore(m, island)
        island.has_slope, m.run[0].doubted = False, end if end < math.inf else island.t
        return status
    copy(new, m.r[island.x :], island.size)
    island.t, island.steps = end if root == NONE else root, island.steps + 1
    island.root = tb.NO_ROOT if root == NONE else tb.SWITCH
    for k in range(island.first, island.hidden):
        if m.guards[k].fired:
            island.root = tb.ROOT
    return status


@inlined
def _restore(m: Machine, island: Any) -> None:
    """Forget what the guards have shown since the start of the piece."""
    for k in range(island.first, island.last):
        guard = m.guards[k]
        guard.side, guard.band, guard.fired = guard.saved_side, guard.saved_band, False


@expanded
def _record(m: Machine, track: int, j: int, count: int) -> Any:
    run = m.run[0]
    row = m.entries[run.entries]
    row[tb.TRACK], row[tb.COUNT], row[tb.OFFSET], row[tb.LENGTH] = track, j, run.values, count
    run.entries, run.values = run.entries + 1, run.values + count
    return m.values[run.values - count :]


@inlined
def _load(m: Machine, island: Any, t: float) -> None:
    """Put an island's state in the instant `t` into its slots."""
    if island.t <= t + rounding(m.run[0], t):
        copy(m.r[island.x :], m.r[island.state :], island.size)
    else:
        state_at(m, island, t, m.r[island.state :])


@jit
def _wake(m: Machine, number: int, t: float) -> None:
    """Come back to the instant `t`, where a jump is about to change things."""
    island, x = m.islands[number], m.r[m.islands[number].x :]
    island.gap = island.gap if t == island.last_root else math.inf
    if island.t > t + rounding(m.run[0], t):
        state_at(m, island, t, x)
        _restore(m, island)
        if island.first < island.last and guard_values(m, island, t, x, m.samples[tb.PROBED]):
            move(m, island, t, tb.PROBED)
    elif island.root == tb.ROOT:
        island.gap, island.last_root = t - island.last_root, t
        if island.gap and island.kind != tb.IMPLICIT:
            island.step = min(island.step, limit.GAPS_IN_STEP * island.gap)
    island.t, island.root, island.has_slope, island.restarted = t, tb.NO_ROOT, False, True
    _park(m, number)


@jit
def _check(m: Machine, island: Any, t: float) -> bool:
    """Go on from `t`, and find the guards that fire at once. Return False if in doubt."""
    values, x, ok = m.samples[tb.PROBED], m.r[island.x :], True
    for k in range(island.alarms, island.loads):
        _load(m, m.islands[m.links[k]], t)
    island.fresh, island.resumed, island.varying_since = True, t, t
    island.has_slope, island.restarted = False, True
    for k in range(island.first, island.last):
        m.guards[k].fired = False
    if island.switches < island.last:
        ok = refresh(m, island, t)
    if not (ok and guard_values(m, island, t, x, values)):
        return False
    for k in range(island.first, island.last):
        guard, value = m.guards[k], values[k - island.first]
        if guard.deadline:
            if value == guard.band and not island.lenient:
                return False
            guard.deadline, guard.band = 0.0, -1.0
        if guard.band >= 0 and (
            abs(value) > guard.band or (value == TOUCH and guard.kind == tb.BLOCK)
        ):
            guard.band = -1.0
            guard.side = -1 if guard.direction == tb.LEVEL else np.sign(value)
        # A switch that has just been settled is where it belongs, whatever its rounding says.
        if guard.kind >= tb.EDGE or guard.settled:
            guard.band, guard.settled = max(guard.band, value) if value > 0 else guard.band, False
        else:
            guard.fired |= fires(guard, value) and not island.lenient
        if guard.fired and island.kind != tb.NO_FLOW:
            island.root = tb.ROOT
        if value and guard.direction != tb.LEVEL and guard.band < 0:
            guard.side = 1 if value > 0 else -1
        guard.last = value
    return True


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
                _load(m, m.islands[read], run.t)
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


@jit
def _jump(m: Machine) -> int:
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
        _wake(m, k, t)
        if island.switches < island.last and not _decide(m, island, t, at_root):
            return tb.DOUBT
    for k in _links(m, plan, tb.LOADS):
        _load(m, m.islands[k], t)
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
        _enqueue(m, run.islands + k, alarm.t)
    for k in _links(m, plan, tb.WAKES):
        m.islands[k].steps = m.islands[k].taken = m.islands[k].short = 0
        m.islands[k].mark = t
    for k in _links(m, plan, tb.WATCHERS):
        ok = ok and _check(m, m.islands[k], t)
        if ok:
            _mark_fired(m, m.islands[k])
            m.islands[k].root = tb.NO_ROOT
    if plan[tb.STOPS] or not ok:
        return tb.STOPPED if plan[tb.STOPS] else tb.HALF_CHECKED
    if not run.due:
        return tb.FLOWED
    status = _gather(m, t)
    run.t = t
    return status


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
            row = _record(m, k, island.j, 2 + island.size)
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
        copy(r[logs[k + 1] :], _record(m, logs[k], run.j + 1, logs[k + 2]), logs[k + 2])
    for k in _links(m, plan, tb.EVENTS):
        event = m.events[k]
        if event.last > -math.inf:
            event.longest = max(event.longest, t - event.last)
        row = _record(m, event.track, run.j, 3)
        row[0], row[1], row[2], event.last = t, run.j, event.index, t
    _record(m, run.jump_track, run.j, 1)[0] = t
    for k in m.lists[DUE, : run.due]:
        m.events[k].is_due = False
    run.due, run.j = 0, run.j + 1
