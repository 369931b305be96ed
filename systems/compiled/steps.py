"""One step of an island in the kernel, as a polynomial."""

import math
from typing import Any

from flowjump.blocks.arrays import EPS, ROUNDING
from flowjump.systems.arcs.pieces import interpolation
from flowjump.systems.compiled.interpreter import ask, index
from flowjump.systems.compiled.jit import inlined, jit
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
    STAGE,
    STAGES,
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
    run, n, t, method, work = m.run[0], island.size, island.t, m.method, m.work
    x, first, piece, trial = m.r[island.x :], m.r[island.slope :], m.r[island.piece :], work[STAGE]
    nodes, last = method[len(method) - 1], run.embedded
    if not island.has_slope:
        copy(x, trial, n)
        if not rate(m, island, t, trial, first):
            return math.nan
    copy(first, work[STAGES], n)
    h = island.step or max(FIRST_STEP * length(run, t), 4 * rounding(run, t))
    most, failures = 2.0 if island.timed else GROW, 0
    while True:
        end = min(t + min(h, longest), horizon)
        h, ok, error = end - t, True, 0.0
        if end < horizon and h <= max(rounding(run, t), FINEST * FINEST * length(run, t)):
            return math.nan
        for stage in range(1, run.stages):
            for i in range(n):
                change = h * _combined(m, stage, stage, i, nodes[stage])
                trial[index(i)] = x[index(i)] + change
                if stage == last:
                    work[NEW, index(i)] = change
            ok = rate(m, island, t + h * nodes[stage], trial, work[STAGES + stage])
            if ok and stage == last:
                error = _error(m, island, h, x, trial)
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
    island.step = h * (min(most, SAFETY * error**run.exponent) if error else most)
    island.scale, island.terms, island.has_slope = h, run.terms, True
    copy(work[STAGES + last], first, n)
    copy(x, piece, n)
    for i in range(n):
        # The last power makes up the step, which large coefficients would miss by their rounding.
        rest = work[NEW, index(i)]
        for power in range(1, run.terms - 1):
            term = h * _combined(m, run.stages + 1 + power, run.stages, i, 1.0 * (power == 1))
            piece[index(power * n + i)], rest = term, rest - term
        piece[index((run.terms - 1) * n + i)] = rest
    return end


@inlined
def _combined(m: Machine, row: int, stages: int, i: int, weight: float) -> float:
    """Combine stages by a row whose entries add up to `weight`, exactly so if they are equal."""
    first = m.work[STAGES, index(i)]
    total = weight * first
    for k in range(1, stages):
        total += m.method[index(row), index(k)] * (m.work[index(STAGES + k), index(i)] - first)
    return total


@inlined
def _error(m: Machine, island: Any, h: float, x: Any, new: Any) -> float:
    """Return scipy's norm of a step's error. Only DOP853 has a second estimate."""
    run, first, second = m.run[0], 0.0, 0.0
    for i in range(island.size):
        scale = island.precision * (m.r[island.atol + i] + run.rtol * max(abs(x[i]), abs(new[i])))
        one, other = 0.0, 0.0
        for k in range(run.embedded + 1):
            one += m.method[run.stages, index(k)] * m.work[index(STAGES + k), index(i)]
            other += m.method[run.stages + 1, index(k)] * m.work[index(STAGES + k), index(i)]
        first, second = first + (h * one / scale) ** 2, second + (h * other / scale) ** 2
    return first / math.sqrt((first + 0.01 * second) * island.size) if first else 0.0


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
    series = m.work[STAGES]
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
