"""Compiled loops for the sensitivities of a compiled run. They allocate nothing, and need numba."""

import math
from typing import Any

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.interpreter import _slope, index, run
from flowjump.systems.compiled.jit import entry, inlined, link

TERMS, FEW_TERMS = 16, 7
"""The terms of the series for a piece of one time constant, and for a very short one."""


@entry
def jacobians(
    code: Any,
    r: Any,
    d: Any,
    row: int,
    reads: Any,
    places: Any,
    points: Any,
    writes: Any,
    values: Any,
    slopes: Any,
) -> bool:
    """Run a routine with the `places` of each point in the registers `reads`.

    `d` has a row for each register and a column for each direction, all of which are carried at
    once. `slopes` has the shape (points, writes, directions).
    """
    link()
    for point in range(len(points)):
        for k in range(len(reads)):
            r[index(reads[k])] = points[point, index(places[k])]
        here, overwritten = row, False
        while code[here, 0] != op.END:
            if code[here, 0] == op.CALL:
                if not (run(code, r, code[here, 2], False) and _carry(code, r, d, code[here, 2])):
                    return False
            else:
                overwritten = True
                for k in range(code[here, 3]):
                    to, source = index(code[here, 1] + k), index(code[here, 2] + k)
                    r[to] = r[source]
                    for way in range(d.shape[1]):
                        d[to, way] = d[source, way]
            here += 1
        for k in range(len(writes)):
            values[point, k] = r[index(writes[k])]
            for way in range(d.shape[1]):
                slopes[point, k, way] = d[index(writes[k]), way]
        # A jump writes over the states that it read, whose directions are in the last rows.
        for k in range(len(reads) if overwritten else 0):
            for way in range(d.shape[1]):
                d[index(reads[k]), way] = d[len(d) - len(reads) + k, way]
    return True


@inlined
def _carry(code: Any, r: Any, d: Any, start: int) -> bool:
    """Carry all directions along the path that a method has just taken."""
    row, ways = np.int64(start), d.shape[1]
    while ways:
        here = index(row)
        what, to, a, b = (
            code[here, 0],
            index(code[here, 1]),
            index(code[here, 2]),
            index(code[here, 3]),
        )
        row += 1
        if what == op.RETURN or what == op.ASK:
            return bool(what == op.RETURN)
        if what == op.GOTO:
            row = np.int64(a)
        elif what == op.BRANCH:
            row = np.int64(b) if r[a] != 0 else np.int64(code[here, 4])
        elif what == op.DOT or what == op.NORM:
            for way in range(ways):
                d[to, way] = 0.0
            for k in range(row, row + np.int64(a)):
                x, y = index(code[k, 2]), index(code[k, 3])
                by_x = r[y] if what == op.DOT else r[x] / r[to] if r[to] else 0.0
                by_y = r[x] if what == op.DOT else 0.0
                for way in range(ways):
                    d[to, way] += by_x * d[x, way] + by_y * d[y, way]
            row += np.int64(a)
        elif what == op.MOVE or what == op.PICK:
            source = a if what == op.MOVE or r[index(code[here, 4])] > 0 else b
            for way in range(ways):
                d[to, way] = d[source, way]
        elif what < op.RINT:
            by_a = _slope(what, r[to], r[a], r[b], 1.0, 0.0)
            two = what <= op.DIV or op.MAX <= what <= op.MOD or what == op.ATAN2
            by_b = _slope(what, r[to], r[a], r[b], 0.0, 1.0) if two else 0.0
            for way in range(ways):
                # A constant adds nothing, even where the slope by it is infinite.
                da, db = d[a, way], d[b, way]
                d[to, way] = (by_a * da if da else 0.0) + (by_b * db if db else 0.0)
    return True


@entry
def short_transitions(
    A: Any,
    rows: Any,
    lengths: Any,
    to_powers: Any,
    nodes: Any,
    weights: Any,
    reach: float,
    work: Any,
    result: Any,
    done: Any,
) -> None:
    """Do what `transitions` does, for the pieces that are within the rule's `reach`.

    The matrix W that carries a change from a time to the piece's end is a Taylor series in the
    time s that is left, with ``W' = W A``. The forcing is summed with it by Gauss's rule.
    """
    m, count, columns = len(rows), A.shape[1], A.shape[3]
    series, W = TERMS, TERMS + 4
    for k in range(len(A)):
        for power in range(count):
            for i in range(m):
                for j in range(m):
                    total = 0.0
                    for node in range(count):
                        total += to_powers[power, node] * A[k, node, i, index(rows[j])]
                    work[series + power, i, j] = lengths[k] * total
        size = 0.0
        for i in range(m):
            for j in range(m):
                work[0, i, j] = i == j
                for n in range(m):
                    first = max(
                        abs(A[k, 0, i, index(rows[n])]), abs(A[k, count - 1, i, index(rows[n])])
                    )
                    size += first * max(
                        abs(A[k, 0, n, index(rows[j])]), abs(A[k, count - 1, n, index(rows[j])])
                    )
        size *= lengths[k] ** 2
        done[k] = size <= m * reach**2
        if not done[k]:
            continue
        terms = FEW_TERMS + int((TERMS - FEW_TERMS) * math.sqrt(size / max(m, 1)))
        for term in range(1, terms):
            for i in range(m):
                for j in range(m):
                    total = 0.0
                    for power in range(min(term, count)):
                        for n in range(m):
                            total += (
                                work[index(term - 1 - power), i, n] * work[series + power, n, j]
                            )
                    work[term, i, j] = total / term
        for node in range(count + 1):
            left = 1 - nodes[node] if node < count else 1.0
            for i in range(m):
                for j in range(m):
                    total = 0.0
                    for term in range(terms):
                        total = total * left + work[index(terms - 1 - term), i, j]
                    if node == count:
                        result[k, i, index(rows[j])] = total
                    else:
                        work[W, i, j] = total * weights[node] * lengths[k]
                for j in range(m if node < count else 0):
                    for column in range(columns):
                        result[k, i, column] += work[W, i, j] * A[k, node, j, column]


@entry
def recurrence(
    order: Any,
    flows: Any,
    flowing: Any,
    G: Any,
    rows: Any,
    into: Any,
    out_of: Any,
    late: Any,
    S: Any,
) -> None:
    """Do what `variation.recurrence` does."""
    size, ways = S.shape[1], S.shape[2]
    for step in range(len(order)):
        now, then, k = index(step), index(step + 1), order[step] - len(flows)
        for i in range(size):
            for way in range(ways):
                S[then, i, way] = S[now, i, way]
        if k < 0:
            for i in range(len(flowing)):
                _combine(flows[index(order[step]), i], S, now, index(flowing[i]), 0)
            continue
        _combine(late[k], S, now, 0, 0)
        for i in range(1, size):
            _add(S, then, i, into[k, i] - out_of[k, i])
        for i in range(len(rows)):
            change = -out_of[k, index(rows[i])]
            for j in range(size):
                change += G[k, i, j] * into[k, j]
            _combine(G[k, i], S, now, index(rows[i]), 1)
            _add(S, then, index(rows[i]), change)


@inlined
def _combine(weights: Any, S: Any, now: Any, row: Any, first: int) -> None:
    """Make a row of the next deviation a sum of this one's rows, from the `first` on."""
    then = index(now + 1)
    for way in range(S.shape[2]):
        S[then, index(row), way] = 0.0
    for j in range(first, len(weights)):
        weight = weights[index(j)]
        if weight != 0:
            for way in range(S.shape[2]):
                S[then, index(row), way] += weight * S[index(now), index(j), way]


@inlined
def _add(S: Any, step: Any, row: Any, speed: float) -> None:
    """Add to a row what a speed makes of the wait in row 0."""
    for way in range(S.shape[2] if speed else 0):
        S[index(step), index(row), way] += speed * S[index(step), 0, way]
