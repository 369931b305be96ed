"""One step of an island in the kernel, as a polynomial."""

import math
from typing import Any

from flowjump.blocks.arrays import EPS, ROUNDING
from flowjump.systems.arcs.pieces import interpolation
from flowjump.systems.compiled.interpreter import ask, index, run_here
from flowjump.systems.compiled.jit import WIDE, add_scaled, inlined, jit
from flowjump.systems.compiled.program import TIME
from flowjump.systems.compiled.rates import copy, rate, slide
from flowjump.systems.compiled.tables import (
    CONSTANT,
    ERROR,
    EXPLICIT,
    IMPLICIT,
    MOST_TERMS,
    NEW,
    NODE_COUNT,
    NODES,
    SCRATCH,
    SLOPE,
    STAGE,
    Machine,
)  # fmt: skip
from flowjump.systems.thresholds import FINEST, FINEST_FIT, NO_DRIFT, WINDOWS_IN_PIECE

SAFETY, SHRINK, GROW = 0.9, 0.2, 10.0
"""The step control of scipy's Runge-Kutta methods."""
FIRST_STEP = 1e-6
"""A share of the span. A few steps that grow tenfold cost less than choosing a better one."""
MOST_FAILURES = 6
"""After so many ever shorter steps at which a function fails, Python looks into it."""
SLOW_MODE = 0.05
"""A linear flow is stiff if it bends by less than this in a step of its fastest mode."""
MOST_SHORT, FAR_OFF = 40, 200
"""After so many such steps, with so many more ahead, Python's long pieces are quicker."""

_RULE = interpolation(NODE_COUNT - 1)
_NODES, _TO_SERIES, _TO_POWERS = _RULE.nodes, _RULE.to_chebyshev, _RULE.to_powers


@inlined
def rounding(run: Any, t: float) -> float:
    return ROUNDING * (t if t > -run.start else -run.start)


@inlined
def length(run: Any, t: float) -> float:
    return (run.end if run.end < math.inf else t) - run.start or 1.0


@inlined
def state_at(m: Machine, island: Any, t: float, x: Any) -> None:
    """Evaluate the piece as an arc will, so that the arc shows what a jump saw."""
    n, s, piece = island.size, (t - island.start) / island.scale, m.r[island.piece :]
    for i in range(n):
        value = 0.0
        for power in range(island.terms - 1, -1, -1):
            value = value * s + piece[index(power * n + i)]
        x[index(i)] = value


@inlined
def terms_needed(share: float) -> int:
    """Return how many terms of the exponential series matter over a share of its unit."""
    terms, size = 2, share
    while terms < MOST_TERMS and size * share / terms > EPS / 8 * min(share, 1.0):
        size, terms = size * share / terms, terms + 1
    return terms


@jit
def step(m: Machine, number: int, horizon: float, longest: float) -> float:
    """Make the island's next piece, and return its end: NaN if in doubt, or infinity if stiff."""
    island, run = m.islands[number], m.run[0]
    island.start = t = island.t
    if island.kind == IMPLICIT:
        end = _from_scipy(m, number, horizon, longest)
    elif island.kind == EXPLICIT or island.sliding:
        end = _runge_kutta(m, island, horizon, longest)
    else:
        if island.first < island.last:
            longest = min(longest, WINDOWS_IN_PIECE * island.width)
        elif horizon == math.inf:
            longest = min(longest, length(run, t))
        end = _series(m, island, horizon, longest)
    island.restarted = False
    if island.sliding and end < math.inf:
        end = _onto_surfaces(m, island, end)
    return end


@inlined
def _from_scipy(m: Machine, number: int, horizon: float, longest: float) -> float:
    """Take the next piece from the queue, which Python fills when it is empty or outdated."""
    island, queue = m.islands[number], m.r[m.islands[number].queue :]
    if island.restarted or island.goal != horizon or island.dequeued >= queue[0]:
        island.goal, island.step, island.dequeued = horizon, longest, 0
        if not ask(m.r, -1, number):
            return math.nan
    island.terms = int(queue[1])
    row = queue[2 + island.dequeued * (2 + island.terms * island.size) :]
    copy(row[2:], m.r[island.piece :], island.terms * island.size)
    island.scale, island.dequeued = row[1], island.dequeued + 1
    end: float = row[0]
    return end


@inlined
def _series(m: Machine, island: Any, horizon: float, longest: float) -> float:
    """Take an exact step, by the Taylor series of a linear or constant rate."""
    n, t, piece = island.size, island.t, m.r[island.piece :]
    copy(m.r[island.x :], piece, n)
    if n and not rate(m, island, t, piece, piece[n:]):
        return math.nan
    island.scale, island.terms = island.unit, 2
    if island.kind == CONSTANT:
        return horizon if horizon - t < longest else t + longest
    longest = min(longest, island.unit)
    end = horizon if horizon - t < longest else t + longest
    island.terms, matrix = max(3, terms_needed((end - t) / island.unit)), m.r[island.matrix :]
    size, speed, bend = 0.0, 0.0, 0.0
    for i in range(n):
        piece[n + i] *= island.unit
    for power in range(2, island.terms):
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += matrix[index(i * n + k)] * piece[index((power - 1) * n + k)]
            piece[index(power * n + i)] = total * island.unit / power
    for i in range(n):
        size, speed, bend = (
            max(size, abs(piece[i])),
            max(speed, abs(piece[n + i])),
            max(bend, abs(piece[2 * n + i])),
        )
    island.short += 2 * bend <= SLOW_MODE * speed or speed <= ROUNDING * size
    if island.short > MOST_SHORT and horizon - t > FAR_OFF * island.unit:
        return math.inf
    return end if end > t else math.nan


@jit
def _runge_kutta(m: Machine, island: Any, horizon: float, longest: float) -> float:
    run, n, t, code, r = m.run[0], island.size, island.t, m.code, m.r
    method, sums, last, sliding = m.method, m.sums, run.embedded, island.sliding
    x, first, piece = r[island.x :], r[island.slope :], r[island.piece :]
    # Unless something slides, the rate's own registers serve.
    trial = m.work[STAGE] if sliding else r[island.state :]
    slope = m.work[SLOPE] if sliding else r[island.rate :]
    h = island.step or max(FIRST_STEP * length(run, t), 4 * rounding(run, t))
    most, failures = 2.0 if island.timed else GROW, 0
    while True:
        end = min(t + min(h, longest), horizon)
        h, ok, error = end - t, True, 0.0
        if end < horizon and h <= max(rounding(run, t), FINEST * FINEST * length(run, t)):
            return math.nan
        copy(x, trial, n)
        for stage in range(run.stages):
            if stage or not island.has_slope:
                time = r[TIME] = t + h * method[0, index(stage)]
                if sliding or not run_here(code, r, island.rate_row, True):
                    ok = _rate_again(m, island, time, trial, slope)
                if not (ok or stage):
                    return math.nan
                if not stage:
                    copy(slope, first, n)
                    island.has_slope = True
            for i in range(n):
                change = _add_stage(method, sums, stage, i, slope[index(i)], first[index(i)])
                trial[index(i)] = x[index(i)] + h * change
            if ok and stage == last:
                error = _error(m, island, h, x, slope)
            if not ok or not error < 1:
                break
        if ok and error < 1:
            break
        failures += not (ok and error == error)
        if failures > MOST_FAILURES:
            return math.nan
        h, most = (
            h * (max(SHRINK, SAFETY * error**run.exponent) if ok and error >= 1 else SHRINK),
            1.0,
        )
    island.step = h * (min(most, SAFETY * error**run.exponent) if error > run.negligible else most)
    island.scale, island.terms = h, run.terms
    for i in range(n):
        # The last power makes up the step, which large coefficients would miss by their rounding.
        first[index(i)], piece[index(i)] = m.work[NEW, index(i)], x[index(i)]
        rest = h * sums[index(i), index(last)]
        for power in range(1, run.terms - 1):
            term = h * sums[index(i), index(run.stages + 1 + power)]
            piece[index(power * n + i)], rest = term, rest - term
        piece[index((run.terms - 1) * n + i)] = rest
    return end


@jit
def _rate_again(m: Machine, island: Any, t: float, x: Any, f: Any) -> bool:
    """Take the long way to a rate: with what slides, or without the locks of switches."""
    return (island.sliding or island.hidden < island.last) and rate(m, island, t, x, f)


@inlined
def _add_stage(method: Any, sums: Any, stage: int, i: int, slope: float, first: float) -> float:
    """Add one component of a stage to its sums, and return that of the next stage."""
    following = index(stage + 1)
    if not stage:
        for column in range(0, method.shape[1], WIDE):
            add_scaled(sums, i, method, 0, column, first, False)
        return method[0, 1] * first
    found: float = sums[index(i), following] + method[index(stage), following] * (slope - first)
    for column in range((stage + 1) & -WIDE, method.shape[1], WIDE):
        add_scaled(sums, i, method, stage, column, slope - first, True)
    return found


@inlined
def _error(m: Machine, island: Any, h: float, x: Any, slope: Any) -> float:
    """Return the square of scipy's norm of a step's error, and keep the `slope` at its end.

    Only DOP853 has a second estimate.
    """
    run, first, second = m.run[0], 0.0, 0.0
    for i in range(island.size):
        m.work[NEW, index(i)], new = (
            slope[index(i)],
            x[index(i)] + h * m.sums[index(i), index(run.embedded)],
        )
        size = max(abs(x[index(i)]), abs(new))
        weight = h / (island.precision * (m.r[index(island.atol + i)] + run.rtol * size))
        first += (weight * m.sums[index(i), index(run.stages)]) ** 2
        second += (weight * m.sums[index(i), index(run.stages + 1)]) ** 2
    return (first / (1 + 0.01 * second / first) if second else first) / island.size


@jit
def _onto_surfaces(m: Machine, island: Any, end: float) -> float:
    """Put a piece on its surfaces, give it the sliding values, and shorten it until they fit."""
    run, n, t, nodes = m.run[0], island.size, island.t, m.work[NODES:]
    piece, whole, before = m.r[island.piece :], end - island.t, m.work[ERROR]
    copy(m.r[island.x :], nodes[0], n)
    while True:
        for node in range(1, NODE_COUNT):
            time = t + (end - t) * _NODES[node]
            state_at(m, island, time, nodes[node])
            copy(nodes[node], before, n)
            if slide(m, island, time, nodes[node], m.work[SCRATCH], True) < 0:
                return math.nan
            for k in range(island.switches, island.hidden):
                before[m.guards[k].place] = nodes[node, m.guards[k].place]
            for i in range(n):
                # So far from a surface is no drift: it has an edge, which Python closes in on.
                if abs(nodes[node, i] - before[i]) > NO_DRIFT * (
                    m.r[island.atol + i] + run.rtol * abs(before[i])
                ):
                    return math.nan
        rough = False
        for k in range(island.switches, island.hidden):
            guard, error = m.guards[k], 0.0
            size = guard.most - guard.least if guard.most - guard.least < math.inf else guard.share
            for power in (NODE_COUNT - 2, NODE_COUNT - 1):
                error += abs(_term(nodes, guard.place, power))
            guard.next_value = max(guard.next_value, abs(size))
            rough |= guard.slides and error > max(run.rtol, FINEST_FIT) * guard.next_value
        if not rough:
            break
        end = (t + end) / 2
        if end - t < max(FINEST_FIT * whole, 4 * rounding(run, t)):
            return math.nan
        island.step = end - t
    series = m.work[SLOPE]
    for i in range(n):
        for power in range(NODE_COUNT):
            series[power] = _term(nodes, i, power)
        for power in range(1, NODE_COUNT):
            total = 0.0
            for k in range(power, NODE_COUNT):
                total += _TO_POWERS[power, k] * series[k]
            piece[power * n + i] = total
        piece[i] = nodes[0, i]
    island.restarted = end - t < whole
    island.scale, island.terms, island.has_slope = end - t, NODE_COUNT, False
    return end


@inlined
def _term(nodes: Any, i: int, power: int) -> float:
    """Return one Chebyshev coefficient of a component's change since the first node."""
    total = 0.0
    for node in range(1, NODE_COUNT):
        total += _TO_SERIES[power, node] * (nodes[node, i] - nodes[0, i])
    return total
