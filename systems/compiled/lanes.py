"""Run a routine without branches at the six points of a window at once.

Finding the next operation takes longer than doing it, and is then shared. Such a routine works on
*lanes*: registers of its own, with room for six values each. The arithmetic is that of `run`.
"""

import math
from typing import Any

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.interpreter import SAFE_SQUARES, index, rare
from flowjump.systems.compiled.jit import inlined, jit
from flowjump.systems.compiled.program import POINTS
from flowjump.systems.compiled.tables import Machine


@inlined
def _at(lane: int, point: int) -> Any:
    return index(lane) + index(point)


@jit
def run_lanes(m: Machine, island: Any) -> bool:
    """Run an island's guards on its piece, at the times in the first lane. False if in doubt."""
    code, r, w, row = m.code, m.r, m.lanes, island.lanes_row
    if code.shape[1] != 5:
        return False
    for p in range(POINTS):
        w[POINTS + p] = (w[p] - island.start) / island.scale
    while True:
        here = index(row)
        what, to, a, b = code[here, 0], code[here, 1], code[here, 2], code[here, 3]
        row += 1
        if what == op.SPREAD:
            value = r[index(a)]
            for p in range(POINTS):
                w[_at(to, p)] = value
        elif what == op.ADD:
            for p in range(POINTS):
                w[_at(to, p)] = w[_at(a, p)] + w[_at(b, p)]
        elif what == op.SUB:
            for p in range(POINTS):
                w[_at(to, p)] = w[_at(a, p)] - w[_at(b, p)]
        elif what == op.MUL:
            for p in range(POINTS):
                w[_at(to, p)] = w[_at(a, p)] * w[_at(b, p)]
        elif what == op.DIV:
            for p in range(POINTS):
                w[_at(to, p)] = w[_at(a, p)] / w[_at(b, p)]
        elif what == op.STATE:
            _state(r[island.piece + a :], island, w, to)
        elif what == op.DOT or what == op.NORM:
            if not _sums(code, w, row, a, to, what == op.NORM):
                return False
            row += a
        elif what == op.PICK:
            c = code[here, 4]
            for p in range(POINTS):
                sign = w[_at(c, p)]
                w[_at(to, p)] = w[_at(a, p)] if sign > 0 else w[_at(b, p)] if sign <= 0 else sign
        elif what == op.SIDE:
            lock = r[index(code[here, 4] + op.LOCK)]
            for p in range(POINTS):
                first, second = w[_at(a, p)], w[_at(b, p)]
                gap = w[_at(to + POINTS, p)] = 0.0 if first == second else first - second
                w[_at(to, p)] = lock if lock else np.sign(gap)
        elif what == op.CHECK:
            total = 0.0
            for p in range(POINTS):
                total += 0.0 * w[_at(a, p)]
            if total != 0:
                return False
        elif what == op.END or what == op.CALL:
            # A call is what is left of a program that has since been given up.
            return bool(what == op.END)
        else:
            for p in range(POINTS):
                w[_at(to, p)] = rare(what, w, a + p, b + p, 0, False)


@inlined
def _state(piece: Any, island: Any, w: Any, to: int) -> None:
    a = b = c = d = e = f = 0.0
    for power in range(island.terms - 1, -1, -1):
        term, s = piece[index(power * island.size)], w[POINTS:]
        a, b, c = a * s[0] + term, b * s[1] + term, c * s[2] + term
        d, e, f = d * s[3] + term, e * s[4] + term, f * s[5] + term
    w[_at(to, 0)], w[_at(to, 1)], w[_at(to, 2)] = a, b, c
    w[_at(to, 3)], w[_at(to, 4)], w[_at(to, 5)] = d, e, f


@inlined
def _sums(code: Any, w: Any, row: int, count: int, to: int, is_norm: bool) -> bool:
    for p in range(POINTS):
        w[_at(to, p)] = 0.0
    for k in range(row, row + count):
        a, b = code[index(k), 2], code[index(k), 2 if is_norm else 3]
        for p in range(POINTS):
            w[_at(to, p)] += w[_at(a, p)] * w[_at(b, p)]
    for p in range(POINTS if is_norm else 0):
        if not SAFE_SQUARES[0] < w[_at(to, p)] < SAFE_SQUARES[1]:
            return False
        w[_at(to, p)] = math.sqrt(w[_at(to, p)])
    return True
