"""The easy cases of the search in docs/search.md. Any other is a doubt, which Python settles."""

import math
from typing import Any

from flowjump.blocks.arrays import EPS, IDLE, TINY
from flowjump.systems import thresholds as limit
from flowjump.systems.arcs.pieces import interpolation
from flowjump.systems.compiled.interpreter import index
from flowjump.systems.compiled.jit import inlined, jit
from flowjump.systems.compiled.lanes import run_lanes
from flowjump.systems.compiled.program import POINTS
from flowjump.systems.compiled.rates import copy, guard_values, switch_side
from flowjump.systems.compiled.steps import length, rounding, state_at
from flowjump.systems.compiled.tables import BLOCK, FAR, LEVEL, NEAR, PROBED, TRIAL, Machine

_RULE = interpolation(limit.DEGREE)
_NODES, _TO_SERIES = _RULE.nodes, _RULE.to_chebyshev
NONE, UNSURE = math.inf, math.nan
"""What the search returns in place of the time of a root."""
MOST_ITERATIONS = 200
MOST_WINDOWS = 20_000
"""A piece that needs more has a guard that is noise, and Ctrl-C must not wait for it."""


@inlined
def _first(island: Any) -> int:
    """A lenient search is Python's, which looks after the blocks' guards itself."""
    return island.hidden if island.lenient else island.first


@jit
def _sample(m: Machine, island: Any, t: float, row: int) -> bool:
    state_at(m, island, t, m.work[TRIAL])
    return guard_values(m, island, t, m.work[TRIAL], m.samples[row])


@inlined
def _sample_window(m: Machine, island: Any, start: float, stop: float) -> bool:
    w, samples = m.lanes, m.samples
    for p in range(POINTS):
        w[p] = start + (stop - start) * _NODES[p + 1] if p + 1 < POINTS else stop
    if island.lanes_row and not island.sliding and run_lanes(m, island):
        for k in range(island.first, island.last):
            guard, column = m.guards[index(k)], index(k - island.first)
            side = switch_side(m, guard, m.r[island.piece :]) if guard.kind != BLOCK else -1.0
            idle = guard.kind != BLOCK and not guard.active
            for p in range(POINTS):
                value = w[index(guard.lane + p)]
                samples[p + 1, column] = IDLE if idle else -side * value if side else abs(value)
        return True
    for p in range(POINTS):  # noqa: SIM110
        if not _sample(m, island, w[p], p + 1):
            return False
    return True


@inlined
def fires(guard: Any, value: float) -> bool:
    if guard.band >= 0:
        return guard.direction == LEVEL and value > guard.band
    rises = guard.direction == LEVEL or guard.direction == 0 or guard.direction == -guard.side
    return value * guard.side < 0 and rises


@inlined
def _crossed(m: Machine, island: Any, row: int) -> int:
    """Return the first guard that fires at a sample, or -1."""
    for k in range(_first(island), island.last):
        if fires(m.guards[index(k)], m.samples[row, index(k - island.first)]):
            return k
    return -1


@jit
def move(m: Machine, island: Any, t: float, row: int) -> bool:
    """Take a sample as the last. Return False if a guard leaves its root in a suspect way."""
    run, usual = m.run[0], True
    for k in range(_first(island), island.last):
        guard, value = m.guards[index(k)], m.samples[row, index(k - island.first)]
        if guard.band >= 0 and abs(value) > guard.band:
            blur = t - island.resumed
            if guard.event >= 0 and abs(value) < limit.ON_ROOT * guard.peak:
                crowded = island.gap <= limit.CROWDED * m.events[guard.event].longest
                usual &= not (
                    crowded and rounding(run, t) < blur and island.gap <= limit.BLUR_REACH[1] * blur
                )
            if value * guard.came_to > 0:
                slope = (abs(value) - guard.band) / (t - guard.came_at)
                usual &= slope >= limit.STOPPED * guard.came_slope and row == PROBED
            guard.band = -1.0
        if value and guard.direction != LEVEL and guard.band < 0:
            guard.side = 1 if value > 0 else -1
        guard.last = value
    return usual


@jit
def first_root(m: Machine, island: Any, end: float, at_alarm: bool) -> float:
    """Return the time just past the piece's first root, and mark the guards that fire there."""
    run, samples, count, start, grow = (
        m.run[0],
        m.samples,
        island.last - island.first,
        island.t,
        True,
    )
    windows = 0
    while start < end:
        stop = end if end - start < limit.STRETCH * island.width else start + island.width
        width, windows = stop - start, windows + 1
        if windows > MOST_WINDOWS:
            return UNSURE
        for k in range(count):
            samples[0, k] = m.guards[island.first + k].last
        if not _sample_window(m, island, start, stop):
            return UNSURE
        finest = max(
            limit.FINEST_INSTANTS * rounding(run, start), limit.FINEST * length(run, start)
        )
        island.steps += stop < end
        if _is_unclear(m, island, stop):
            if width > finest:
                island.width, grow = width / 2, False
                continue
            island.edges += 1
            if island.edges >= limit.EDGES and not island.lenient:
                return UNSURE
        near = start
        if island.fresh:
            island.fresh = False
            near, far = _probe(m, island, start, start + width * _NODES[1])
            if far != NONE:
                return far if far != far else _root(m, island, near, far, PROBED)
        for row in range(6 if _is_quiet(m, island) else 1, 7):
            time = stop if row == 6 else start + width * _NODES[row]
            if _crossed(m, island, row) >= 0:
                return _root(m, island, near, time, row)
            if not move(m, island, time, row):
                return UNSURE
            near = time
        if _touches(m, island):
            return UNSURE
        widest = _widest(m, island, start) * length(run, stop)
        if grow and width > island.width / 2:
            island.width = max(min(limit.GROWTH * island.width, widest), finest)
        start, grow = stop, True
    beyond = limit.SAME_INSTANT * rounding(run, end)
    looks = at_alarm and 0 < beyond < limit.EXTRAPOLATION * (end - island.start)
    if looks and _sample(m, island, end + beyond, PROBED) and _crossed(m, island, PROBED) >= 0:
        return _root(m, island, end, end + beyond, PROBED)
    return NONE


@inlined
def _is_quiet(m: Machine, island: Any) -> bool:
    """Return whether every guard stays on its side through the window, so only its end matters."""
    quiet = True
    for k in range(_first(island), island.last):
        guard = m.guards[index(k)]
        quiet &= guard.band < 0
        for row in range(1, 7):
            quiet &= m.samples[row, index(k - island.first)] * guard.side > 0
    return quiet


@inlined
def _is_unclear(m: Machine, island: Any, stop: float) -> bool:
    """Return whether some guard may have roots that the samples of the window do not show."""
    samples, unclear = m.samples, False
    for k in range(_first(island), island.last):
        guard, column = m.guards[index(k)], index(k - island.first)
        # The points are symmetric, so even terms need only their sums, and odd ones differences.
        c0, c2, c4, c6 = _TO_SERIES[0, 3], _TO_SERIES[2, 3], _TO_SERIES[4, 3], _TO_SERIES[6, 3]
        middle, c1, c3, c5 = samples[3, column], 0.0, 0.0, 0.0
        c0, c2, c4, c6 = c0 * middle, c2 * middle, c4 * middle, c6 * middle
        for row in range(3):
            early, late, weights = (
                samples[row, column],
                samples[6 - row, column],
                _TO_SERIES[:, row],
            )
            even, odd = early + late, early - late
            c0, c2 = c0 + weights[0] * even, c2 + weights[2] * even
            c4, c6 = c4 + weights[4] * even, c6 + weights[6] * even
            c1, c3, c5 = c1 + weights[1] * odd, c3 + weights[3] * odd, c5 + weights[5] * odd
        a1, a2, a3, a4, error = abs(c1), abs(c2), abs(c3), abs(c4), abs(c5) + abs(c6)
        swing = a1 + a2 + a3 + a4 + error
        margin, guard.peak = abs(c0) - swing, max(guard.peak, abs(c0) + swing)
        if error <= limit.SMOOTH * swing:
            if margin > limit.CLEAR * error:
                continue
            (s2, s3, s4, s6), (b3, b4, b6) = limit.SLOPES, limit.BENDS
            bend = a2 if guard.band >= 0 else -guard.side * c2
            if (
                a1 > s2 * a2 + s3 * a3 + s4 * a4 + s6 * error
                or bend > b3 * a3 + b4 * a4 + b6 * error
            ):
                clear = limit.END_CLEAR * error
                if abs(samples[6, column]) >= clear and (
                    island.fresh or abs(samples[0, column]) >= clear
                ):
                    continue
        elif error <= island.faint * margin:
            continue
        level = True
        for row in range(1, 7):
            level &= abs(samples[row, column]) == abs(samples[0, column])
        if level or abs(c0) + swing <= guard.band:
            continue
        state_at(m, island, stop, m.work[TRIAL])
        if swing <= max(_rounding(m, island, guard), TINY):
            continue
        unclear = True
        if error <= limit.COARSEST * margin:
            island.faint = min(limit.FAINT_RISE * island.faint, limit.COARSEST)
    if island.faint > limit.FAINTEST and not unclear:
        island.faint *= limit.FAINT_FALL
    return unclear


@inlined
def _rounding(m: Machine, island: Any, guard: Any) -> float:
    largest = 0.0
    for i in range(island.size):
        largest = max(largest, abs(m.work[TRIAL, i]))
    return min(limit.STATE_ROUNDING * largest, limit.MOST_ROUNDING * guard.peak)


@inlined
def _touches(m: Machine, island: Any) -> bool:
    """Return whether a closed guard has come so near to zero that it may have met it."""
    for k in range(_first(island), island.switches):
        guard, column = m.guards[k], k - island.first
        for row in range(1, 7 if guard.closed and guard.band < 0 else 0):
            if m.samples[row, column] > max(m.samples[0, column], -limit.ON_ROOT * guard.peak):
                return True
    return False


@inlined
def _widest(m: Machine, island: Any, start: float) -> float:
    flat, condition = True, False
    for k in range(_first(island) - island.first, island.last - island.first):
        flat &= m.samples[0, k] == m.samples[3, k] == m.samples[6, k]
        condition |= abs(m.samples[6, k]) == 1
    if not flat:
        island.varying_since = min(island.varying_since, start)
        return limit.WIDEST_IF_FLAT if condition else limit.WIDEST
    if island.resumed < island.varying_since < start:
        island.pulse = min(island.pulse, (start - island.varying_since) / length(m.run[0], start))
    island.varying_since = math.inf
    return min(limit.WIDEST_IF_FLAT, max(limit.NARROWEST_IF_FLAT, island.pulse))


@inlined
def _probe(m: Machine, island: Any, start: float, before: float) -> tuple[float, float]:
    """See to which side the resting guards leave. Return the last time, and one past a root."""
    offset, near = max(rounding(m.run[0], start) / 2, limit.FINEST * (before - start)), start
    while start + offset < before:
        resting = False
        for k in range(_first(island), island.last):
            resting |= m.guards[k].band >= 0
        if not resting:
            break
        if not _sample(m, island, start + offset, PROBED):
            return near, UNSURE
        if _crossed(m, island, PROBED) >= 0:
            return near, start + offset
        if not move(m, island, start + offset, PROBED):
            return near, UNSURE
        near, offset = start + offset, limit.PROBE_GROWTH * offset
    return near, NONE


@jit
def _root(m: Machine, island: Any, near: float, far: float, row: int) -> float:
    """Close in on the first root between the last sample and the one in `row`."""
    run, samples, count = m.run[0], m.samples, island.last - island.first
    copy(samples[row], samples[FAR], count)
    finest = near + limit.FINEST * (far - near)
    # Each pass finds the root of one guard.
    for passes in range(count, -1, -1):
        far = _locate(m, island, _crossed(m, island, FAR), near, far)
        if far != far:
            return UNSURE
        slack = rounding(run, far) / 2
        if count == 1 or not slack:
            break
        # Other guards may have crossed clearly sooner, or may follow within rounding.
        several = passes > 0 and _count(m, island, FAR) > 1 and far - slack > finest
        if several and _sample(m, island, far - slack, NEAR) and _count(m, island, NEAR):
            copy(samples[NEAR], samples[FAR], count)
            far -= slack
            continue
        if _sample(m, island, far + slack / 2, NEAR) and _count(m, island, NEAR) > _count(
            m, island, FAR
        ):
            copy(samples[NEAR], samples[FAR], count)
            far += slack / 2
        break
    for k in range(_first(island), island.last):
        guard, value = m.guards[k], samples[FAR, k - island.first]
        guard.fired = fires(guard, value)
        if guard.fired and guard.kind == BLOCK:
            if _may_be_lost(m, island, k, far, abs(value)):
                return UNSURE
            guard.deadline = 0.0
            if abs(value) > limit.EDGE * guard.peak:
                if guard.direction != LEVEL:
                    return UNSURE
                guard.deadline = (
                    far
                    + limit.DEAD_TIME * (far - run.start)
                    + limit.DEAD_INSTANTS * rounding(run, far)
                )
            elif guard.direction != LEVEL:
                guard.came_at, guard.came_to = far, 1 if value > 0 else -1
                guard.came_slope = abs(guard.last) / (far - near) if far > near else 0.0
    move(m, island, far, FAR)
    for k in range(_first(island), island.last):
        if m.guards[k].fired:
            m.guards[k].band = abs(samples[FAR, k - island.first])
    island.edges = 0
    return far


@inlined
def _may_be_lost(m: Machine, island: Any, k: int, root: float, band: float) -> bool:
    """Return whether a guard has stayed within rounding of its root, all through a short flight."""
    flight, noise = root - island.woken, band + limit.LOST * _rounding(m, island, m.guards[k])
    if abs(m.guards[k].last) > noise or flight >= limit.SHORT_FLIGHT * (root - m.run[0].start):
        return False
    late = max(island.start, root - flight / 4)
    return band != 1 and not (
        _sample(m, island, late, PROBED) and abs(m.samples[PROBED, k - island.first]) > noise
    )


@inlined
def _count(m: Machine, island: Any, row: int) -> int:
    total = 0
    for k in range(_first(island), island.last):
        total += fires(m.guards[k], m.samples[row, k - island.first])
    return total


@inlined
def _locate(m: Machine, island: Any, k: int, low: float, high: float) -> float:
    """Return the first time past one guard's root, by the secant through the last two samples."""
    guard, column, count = m.guards[k], k - island.first, island.last - island.first
    sign, band = -guard.side, max(guard.band, 0.0)
    a, at_a = low, sign * guard.last - band
    b, at_b = high, sign * m.samples[FAR, column] - band
    least = EPS * (high - low)
    for iteration in range(MOST_ITERATIONS):
        unit = max(EPS * abs(high), least, TINY)
        if high - low <= 2 * unit:
            break
        t = b - at_b * (b - a) / (at_b - at_a)
        if (
            at_b > 0
            and 0 <= b - t <= 2 * unit
            and at_a != at_b
            and abs(at_b) < limit.EDGE * guard.peak
        ):
            break
        # Aiming just past the root ends the search from the side that has fired.
        t += unit
        if not low < t < high or (iteration > 2 * limit.NEWTON_STEPS and iteration % 2):
            t = (low + high) / 2
        if not _sample(m, island, t, PROBED):
            return UNSURE
        a, at_a, b, at_b = b, at_b, t, sign * m.samples[PROBED, column] - band
        if at_b > 0:
            high = t
            copy(m.samples[PROBED], m.samples[FAR], count)
        else:
            low = t
    return high
