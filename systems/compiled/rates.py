"""An island's rate and guards in the kernel, with the equivalent control while something slides.

The equations are those of `model.sliding`, with exact derivatives. A switch inside a function has
no values between its sides, so it slides in the mixture of the two rates, as Filippov's does.
"""

import math
from typing import Any

import numpy as np

from flowjump.blocks.arrays import IDLE
from flowjump.systems.compiled.interpreter import differentiate, index, run
from flowjump.systems.compiled.jit import inlined, jit
from flowjump.systems.compiled.program import TIME
from flowjump.systems.compiled.tables import (
    BLOCK,
    DECLARED,
    MOST_SLIDING,
    SCRATCH,
    SLIDING,
    SLOPE,
    Machine,
)
from flowjump.systems.model.sliding import CANCELLED, CONVERGED, MOST_ITERATIONS, PROBE, ROUNDED


@inlined
def copy(source: Any, target: Any, count: int) -> None:
    # An early exit keeps the compiler from making a long way of it, which only long rows repay.
    for k in range(count):
        target[index(k)] = source[index(k)]
        if k == len(target):
            break


@inlined
def call(m: Machine, island: Any, row: int, t: float, x: Any) -> bool:
    """Run a routine at a point. A locked branch need not be defined beyond its switch."""
    m.r[TIME] = t
    copy(x, m.r[island.state :], island.size)
    return run(m.code, m.r, row, True) or (
        island.hidden < island.last and run(m.code, m.r, row, False)
    )


@inlined
def _free_rate(m: Machine, island: Any, t: float, x: Any, f: Any) -> bool:
    ok = call(m, island, island.rate_row, t, x)
    copy(m.r[island.rate :], f, island.size)
    return ok


@inlined
def rate(m: Machine, island: Any, t: float, x: Any, f: Any) -> bool:
    """Put the rate at a point into f. Sliding values in x are solved anew."""
    return (
        slide(m, island, t, x, f, False) >= 0 if island.sliding else _free_rate(m, island, t, x, f)
    )


@jit
def _along(m: Machine, island: Any, t: float, x: Any, dt: float, dx: Any) -> bool:
    """Differentiate all surfaces along a direction."""
    m.r[TIME], m.d[TIME] = t, dt
    copy(x, m.r[island.state :], island.size)
    copy(dx, m.d[island.state :], island.size)
    return differentiate(m.code, m.r, m.d, island.whole_row, True)


@jit
def slide(m: Machine, island: Any, t: float, x: Any, f: Any, project: bool) -> int:
    """Solve for what slides, and set each `push`. With `project`, x is put on its surfaces.

    Return -1 if that fails, and else how many values could change without any effect on the others.
    """
    guards, n, count = m.guards, island.size, 0
    for k in range(island.switches, island.last):
        if guards[k].slides:
            if count == MOST_SLIDING:
                return -1
            m.lists[SLIDING, count], count = k, count + 1
    on, free = m.lists[SLIDING, :count], 0
    # Each row of `influence` is a column of B and then of G; `work` holds the two right sides.
    offset = n - island.switches
    for _ in range(MOST_ITERATIONS):
        for k in on:
            if guards[k].kind == DECLARED:
                x[guards[k].place] = min(max(x[guards[k].place], guards[k].least), guards[k].most)
        if not (_influence(m, island, t, x, f, on) and _along(m, island, t, x, 1.0, f)):
            return -1
        for k in range(island.switches, island.last):
            guards[k].push, guards[k].blur = m.d[guards[k].value], m.r[guards[k].value]
        free, settled = _eliminate(m, on, offset), True
        for k in on:
            guard = guards[k]
            if guard.kind == DECLARED:
                inside = min(max(x[guard.place] + guard.share, guard.least), guard.most)
                settled &= abs(inside - x[guard.place]) <= CONVERGED * _size(guard, x)
        if settled:
            _apply(m, island, x, f, on, project)
            return free
        for k in on:
            if guards[k].kind == DECLARED:
                x[guards[k].place] += guards[k].share
    return -1


@inlined
def _size(guard: Any, x: Any) -> float:
    ends = max(
        abs(guard.least) if guard.least > -math.inf else 0.0,
        abs(guard.most) if guard.most < math.inf else 0.0,
    )
    return max(ends, abs(x[guard.place]))


@jit
def _influence(m: Machine, island: Any, t: float, x: Any, f: Any, on: Any) -> bool:
    """Put the rate into f, and B and G into `influence`."""
    n, ok = island.size, _free_rate(m, island, t, x, f)
    for a in range(len(on)):
        guard, column = m.guards[on[a]], m.influence[a]
        if guard.kind == DECLARED:
            value = x[guard.place]
            step = PROBE * (_size(guard, x) or 1.0)
            x[guard.place] += step if value - guard.least <= guard.most - value else -step
            ok &= _free_rate(m, island, t, x, column)
            step, x[guard.place] = x[guard.place] - value, value
        else:
            step = m.r[guard.lock] = -m.r[guard.lock]
            ok &= _free_rate(m, island, t, x, column)
            m.r[guard.lock] = -step
        for i in range(n):
            column[i] = (column[i] - f[i]) / step
        ok &= _along(m, island, t, x, 0.0, column)
        for k in range(island.switches, island.last):
            column[n + k - island.switches] = m.d[m.guards[k].value]
    return ok


@jit
def _eliminate(m: Machine, on: Any, offset: int) -> int:
    """Solve G for the pushes into `share`, and for the surfaces into `blur`.

    A value that has no effect beyond that of those before it stays as it is.
    """
    guards, count, free = m.guards, len(on), 0
    G = m.influence[len(m.influence) // 2 :]
    for a in range(count):
        guards[on[a]].share = -guards[on[a]].push
        for b in range(count):
            G[a, b] = m.influence[b, offset + on[a]]
    for a in range(count):
        guard, own = guards[on[a]], m.influence[a, offset + on[a]]
        guard.own = G[a, a] if abs(G[a, a]) > CANCELLED * abs(own) else 0.0
        free += guard.own == 0 and own != 0 and guard.kind == DECLARED
        for b in range(a + 1, count if guard.own else 0):
            factor = G[b, a] / guard.own
            guards[on[b]].share -= factor * guard.share
            guards[on[b]].blur -= factor * guard.blur
            for c in range(a, count):
                G[b, c] -= factor * G[a, c]
    for a in range(count - 1, -1, -1):
        guard = guards[on[a]]
        for b in range(a + 1, count):
            guard.share -= G[a, b] * guards[on[b]].share
            guard.blur -= G[a, b] * guards[on[b]].blur
        guard.share = guard.share / guard.own if guard.own else 0.0
        guard.blur = guard.blur / guard.own if guard.own else 0.0
    return free


@jit
def _apply(m: Machine, island: Any, x: Any, f: Any, on: Any, project: bool) -> None:
    """Carry the changes in `share` into the rate and the pushes, and leave the values there."""
    guards, n = m.guards, island.size
    for i in range(n + island.last - island.switches):
        total = f[i] if i < n else guards[island.switches + i - n].push
        terms, move = 0.0, 0.0
        for a in range(len(on)):
            guard = guards[on[a]]
            total += m.influence[a, i] * guard.share
            terms += abs(m.influence[a, i]) * (
                abs(guard.share) + (abs(x[guard.place]) if guard.kind == DECLARED else 1.0)
            )
            move += m.influence[a, i] * guard.blur
        if i >= n:
            guards[island.switches + i - n].push = total if abs(total) > CANCELLED * terms else 0.0
            continue
        f[i] = total if abs(total) > ROUNDED * terms else 0.0
        if project:
            x[i] = x[i] - move if abs(x[i] - move) > CANCELLED * abs(move) else 0.0
    for k in on:
        guard = guards[k]
        declared = guard.kind == DECLARED
        margin = (_size(guard, x) if declared else 0.0) or 1.0
        guard.share += x[guard.place] if declared else (m.r[guard.lock] + 1) / 2
        if guard.own:
            guard.push = 0.0
        elif guard.push:
            # No value can hold the surface, and one past its range says so to the guard.
            guard.share = guard.rising * guard.push * math.inf
        if math.isinf(guard.share) or guard.most - guard.least < math.inf:
            guard.share = min(max(guard.share, guard.least - margin), guard.most + margin)
        if declared and math.isfinite(guard.share):
            x[guard.place] = guard.share


@inlined
def outside(value: float, guard: Any) -> float:
    """Return a smooth number that is positive outside a switch's range."""
    if guard.most - guard.least < math.inf:
        return (value - guard.least) / (guard.most - guard.least or 1.0) * (value - guard.most)
    return value - guard.most if guard.most < math.inf else guard.least - value


@inlined
def switch_side(m: Machine, guard: Any, x: Any) -> Any:
    """Return the side that a switch is on, or 0."""
    return np.rint(x[guard.lock]) if guard.kind == DECLARED else m.r[index(guard.lock)]


@jit
def guard_values(m: Machine, island: Any, t: float, x: Any, values: Any) -> bool:
    """Put all guards of an island at a point into `values`."""
    ok = True
    if island.sliding and island.hidden < island.last:
        scratch = m.work[SCRATCH]
        copy(x, scratch, island.size)
        ok = slide(m, island, t, scratch, m.work[SLOPE], False) >= 0
    ok &= call(m, island, island.guard_row, t, x)
    for k in range(island.first, island.last):
        guard = m.guards[index(k)]
        value = m.r[index(guard.value)]
        if guard.kind != BLOCK:
            side = switch_side(m, guard, x)
            if not guard.active:
                value = IDLE
            elif guard.slides:
                value = outside(x[guard.place] if guard.kind == DECLARED else guard.share, guard)
            else:
                value = -side * value if side else abs(value)
        values[index(k - island.first)] = value
    return ok
