"""Which switches slide, in the kernel: the rule of `simulation.switching`, in its plain cases."""

import math
from typing import Any

import numpy as np

from flowjump.systems import thresholds as limit
from flowjump.systems.compiled.jit import inlined, jit
from flowjump.systems.compiled.rates import call, copy, guard_values, outside, slide
from flowjump.systems.compiled.steps import rounding
from flowjump.systems.compiled.tables import (
    BLOCK,
    DECLARED,
    EDGE,
    ERROR,
    KINK,
    LEVEL,
    NEAR,
    NEW,
    PROBED,
    STAGE,
    Machine,
)  # fmt: skip
from flowjump.systems.model.sliding import STILL_FITS


@jit
def relock(m: Machine, island: Any, t: float, x: Any) -> bool:
    """Lock each switch inside a function on the side that it is on, unless it slides or rests."""
    r, guards, ok = m.r, m.guards, True
    for k in range(island.hidden, island.last):
        guard = guards[k]
        r[guard.value] = math.nan
        if guard.stair and r[guard.lock] < 0 and not guard.slides:
            guard.band = -1.0  # It is on the next stair, whose far edge must be watched too.
        if not (guard.slides or guard.band >= 0):
            r[guard.lock] = 0.0
    for _ in range(island.last - island.hidden):
        ok, settled = call(m, island, island.whole_row, t, x), True
        for k in range(island.hidden, island.last):
            guard, surface = guards[k], r[guards[k].value]
            guard.active = surface == surface
            if guard.active and r[guard.lock] and (guard.slides or abs(surface) <= guard.band):
                continue
            if r[guard.lock] or guard.slides:
                island.sliding -= guard.slides
                r[guard.lock], guard.band, guard.slides, settled = 0.0, -1.0, False, False
        if settled:
            break
    for k in range(island.hidden, island.last):
        if guards[k].active and not r[guards[k].lock]:
            r[guards[k].lock] = 1.0 if guards[k].stair else np.sign(r[guards[k].value])
    return ok


@jit
def measure(m: Machine, island: Any, t: float, x: Any) -> bool:
    """Find how far the solver's tolerances can move each surface, and each guard."""
    run, guards, moved, ok = m.run[0], m.guards, m.work[ERROR], True
    for k in range(island.first, island.last):
        guards[k].tolerance = 0.0
    for i in range(-2, island.size):
        copy(x, moved, island.size)
        if i >= 0:
            moved[i] += island.precision * (m.r[island.atol + i] + run.rtol * abs(x[i]))
        for k in range(island.switches, island.hidden):
            moved[guards[k].place], moved[guards[k].lock] = x[guards[k].place], x[guards[k].lock]
        ok &= call(m, island, island.whole_row, t + rounding(run, t) * (i == -1), moved)
        for k in range(island.first, island.last):
            value = m.r[guards[k].value]
            if i == -2:
                m.samples[NEAR, k - island.first] = value
            elif guards[k].active:
                guards[k].tolerance += abs(value - m.samples[NEAR, k - island.first])
    return ok


@inlined
def _side(m: Machine, guard: Any, x: Any) -> int:
    return (
        0
        if guard.slides
        else int(np.rint(x[guard.lock]) if guard.kind == DECLARED else m.r[guard.lock])
    )


@inlined
def set_side(m: Machine, island: Any, guard: Any, x: Any, side: int) -> None:
    island.sliding += (side == 0) - guard.slides
    guard.slides = side == 0
    if guard.kind != DECLARED:
        m.r[guard.lock] = side or m.r[guard.lock] or 1.0
        return
    held = min(max(x[guard.place], guard.least), guard.most)
    x[guard.lock], x[guard.place] = side, guard.high if side > 0 else guard.low if side else held


@inlined
def _better_side(guard: Any, side: int) -> int:
    """Return the side that the flow asks of an open switch, which is its own if that is right."""
    if side:
        return 0 if side * guard.push < 0 else side
    towards = -np.sign(guard.own) if guard.own else guard.rising
    excess = guard.share - min(max(guard.share, guard.least), guard.most)
    if guard.push:
        better = np.sign(guard.push)
    elif abs(excess) > STILL_FITS * min(abs(guard.share), guard.most - guard.least):
        better = towards * np.sign(excess)
    else:
        better = 0 if towards == guard.rising else guard.saved_side or -1
    return int(better) if math.isfinite(guard.high if better > 0 else guard.low) else 0


@jit
def decide(m: Machine, island: Any, t: float, x: Any, at_root: bool) -> bool:
    """Settle the switches that have fired or that slide, and return False if it is no plain case.

    Those inside functions change at once. A switched value gets its `next_side` and `next_value`,
    which its jump takes.
    """
    guards, trial, f = m.guards, m.work[STAGE], m.work[NEW]
    copy(x, trial, island.size)
    ok, open_count = measure(m, island, t, x), 0
    for k in range(island.switches, island.last):
        guard, surface = guards[k], m.samples[NEAR, k - island.first]
        before = guard.saved_side = _side(m, guard, x)
        guard.came_to = guard.kind != KINK and (guard.fired or guard.slides)
        if not guard.came_to:
            continue
        value = x[guard.place] if guard.kind == DECLARED else guard.share
        side = 0
        if (
            guard.slides
            and guard.fired
            and at_root
            and (guard.kind == EDGE or outside(value, guard) > 0)
        ):
            side = guard.rising * (
                1 if value > guard.most or (guard.kind == EDGE and value > 0.5) else -1
            )
        elif abs(surface) > limit.ON_SURFACE * guard.tolerance and not (
            at_root and abs(surface) <= guard.band < limit.EDGE * guard.peak
        ):
            side = (
                int(np.sign(surface))
                if math.isfinite(guard.high if surface > 0 else guard.low)
                else 0
            )
        elif not (before or guard.slides):
            guard.saved_side = int(np.sign(surface))
        guard.came_to, open_count = side == 0, open_count + (side == 0)
        set_side(m, island, guard, trial, side)
    settled = False
    for _ in range(4 * open_count + 1 if ok else 0):
        free, settled = slide(m, island, t, trial, f, False), True
        for k in range(island.switches, island.last):
            guard, side = guards[k], _side(m, guards[k], trial)
            better = _better_side(guard, side)
            if settled and guard.came_to and better != side:
                set_side(m, island, guard, trial, better)
                settled = False
        if free != 0 or settled:
            settled = free == 0
            break
    for k in range(island.switches, island.last):
        guard = guards[k]
        side, was = _side(m, guard, trial), guard.saved_side
        if guard.kind == EDGE and guard.came_to and not (side or guard.own):
            # Nothing holds it on its surface, and nothing moves it off.
            set_side(m, island, guard, trial, was or 1)
            side = was or 1
        island.changed |= guard.kind != KINK and (side == 0) != (was == 0)
        if guard.kind == DECLARED:
            guard.next_side, guard.share = (
                side,
                min(max(trial[guard.place], guard.least), guard.most),
            )
            set_side(m, island, guard, trial, was)
        elif guard.kind == EDGE and (guard.fired or guard.came_to):
            guard.band = -1.0 if guard.slides else abs(m.samples[NEAR, k - island.first])
        guard.came_to, guard.saved_side = 0, -1
    return settled


@jit
def cross(m: Machine, island: Any, t: float) -> bool:
    """Take the island across the switches at whose root it stands."""
    x, hard, ok = m.r[island.x :], False, True
    for k in range(island.switches, island.last):
        guard = m.guards[k]
        hard |= guard.fired and guard.kind != KINK
        if guard.fired and guard.kind == KINK:
            guard.band = -1.0
    if hard:
        ok = decide(m, island, t, x, True)
    for k in range(island.hidden, island.last):
        m.guards[k].fired = False
    island.has_slope, island.restarted = False, True
    return ok


@jit
def refresh(m: Machine, island: Any, t: float) -> bool:
    """After a jump or a switch: lock anew, solve what slides, and mark what must leave."""
    guards, x, trial = m.guards, m.r[island.x :], m.work[STAGE]
    island.sliding = 0
    for k in range(island.switches, island.last):
        if guards[k].kind == DECLARED:
            guards[k].slides = np.rint(x[guards[k].lock]) == 0
        island.sliding += guards[k].slides
    ok = relock(m, island, t, x) if island.hidden < island.last else True
    if ok and island.sliding:
        copy(x, trial, island.size)
        ok, wrong = call(m, island, island.whole_row, t, x), False
        for k in range(island.switches, island.last):
            wrong |= guards[k].slides and abs(m.r[guards[k].value]) > guards[k].tolerance
        ok &= slide(m, island, t, trial, m.work[NEW], True) == 0
        for k in range(island.switches, island.last):
            guards[k].saved_side = 0
            wrong |= guards[k].slides and _better_side(guards[k], 0) != 0
            guards[k].saved_side = -1
        leaving = False
        if ok and wrong:
            ok = decide(m, island, t, x, False) and relock(m, island, t, x)
            for k in range(island.switches, island.hidden):
                guards[k].fired = (
                    guards[k].slides and guards[k].next_side != 0 and not island.lenient
                )
                leaving |= guards[k].fired
            copy(x, trial, island.size)
            ok &= slide(m, island, t, trial, m.work[NEW], not leaving) >= 0
        for k in range(island.switches, island.hidden):
            if guards[k].slides:
                set_side(m, island, guards[k], trial, 0)
        if ok:
            copy(trial, x, island.size)
    return ok and (not island.changed or _rest_guards(m, island, t, x))


@jit
def _rest_guards(m: Machine, island: Any, t: float, x: Any) -> bool:
    """Give a dead band to each guard that is zero to the solver's accuracy, as a slide turns."""
    island.changed, values = False, m.samples[PROBED]
    if not (measure(m, island, t, x) and guard_values(m, island, t, x, values)):
        return False
    for k in range(island.first, island.last):
        guard, value = m.guards[k], values[k - island.first]
        unfired = value <= 0 or guard.direction != LEVEL or guard.kind != BLOCK
        if (
            unfired
            and not guard.slides
            and abs(value) != 1
            and abs(value) <= limit.ON_SURFACE * guard.tolerance != 0
        ):
            guard.band, guard.came_to = max(guard.band, guard.tolerance + abs(value)), 0
    return True
