"""An island in the kernel: its next piece, and its way back to the present for a jump."""

import math
from typing import Any

import numpy as np

from flowjump.blocks.arrays import TOUCH
from flowjump.systems import thresholds as limit
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.agenda import enqueue, new_entry, park
from flowjump.systems.compiled.jit import inlined, jit
from flowjump.systems.compiled.rates import copy, guard_values
from flowjump.systems.compiled.search import NONE, fires, first_root, move
from flowjump.systems.compiled.steps import rounding, state_at, step, terms_needed
from flowjump.systems.compiled.switching import cross, refresh
from flowjump.systems.compiled.tables import Machine

STRIDE = 20_000
"""The progress of a flow is measured over so many steps."""
ENDLESS = 1 / 100
"""In a span without an end, Python judges a flow that takes this share of `max_steps`."""


@jit
def advance(m: Machine, number: int) -> int:
    run, island = m.run[0], m.islands[number]
    t, horizon = island.t, run.end
    if island.root == tb.SWITCH:
        island.root = tb.NO_ROOT
        if not (cross(m, island, t) and check(m, island, t)):
            return tb.DOUBT
        if island.root == tb.ROOT:
            return tb.FLOWED
    for k in range(island.links, island.alarms):
        horizon = min(horizon, m.alarms[m.links[k]].t)
    if horizon <= t + rounding(run, t):
        park(m, number)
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
    status = flow(m, number, horizon, island.longest, True)
    if status == tb.FLOWED:
        terms = island.terms
        if island.kind == tb.LINEAR and not island.sliding:
            terms = min(terms, terms_needed((island.t - t) / island.unit))
        row = new_entry(m, number, island.j, 2 + terms * island.size)
        row[0], row[1], island.recorded = island.start, island.scale, True
        copy(m.r[island.piece :], row[2:], terms * island.size)
        enqueue(m, number, island.t)
    return status


@jit
def flow(m: Machine, number: int, horizon: float, longest: float, at_alarms: bool) -> int:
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


@inlined
def load(m: Machine, island: Any, t: float) -> None:
    """Put an island's state in the instant `t` into its slots."""
    if island.t <= t + rounding(m.run[0], t):
        copy(m.r[island.x :], m.r[island.state :], island.size)
    else:
        state_at(m, island, t, m.r[island.state :])


@jit
def wake(m: Machine, number: int, t: float) -> None:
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
    island.woken = t
    park(m, number)


@jit
def check(m: Machine, island: Any, t: float) -> bool:
    """Go on from `t`, and find the guards that fire at once. Return False if in doubt."""
    values, x, ok = m.samples[tb.PROBED], m.r[island.x :], True
    for k in range(island.alarms, island.loads):
        load(m, m.islands[m.links[k]], t)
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
