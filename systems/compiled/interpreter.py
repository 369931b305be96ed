"""Run a program, and its derivative along a direction."""

import math
from typing import Any

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.jit import call_address, entry, inlined, jit, link
from flowjump.systems.compiled.program import ANSWER, CALLBACK, LEVEL, LOCK, SURFACE, TIME

SAFE_SQUARES = (1e-280, 1e280)
"""Outside this range, a sum of squares may have lost terms to underflow or overflow."""
VALUE, SLOPE = 0, 1
"""What the callback is asked for."""

int64: Any = np.int64
index: Any = np.uint32
"""Unsigned, so that numba does not check each access for counting from the end."""


def _run(code: Any, r: Any, row: int, locked: bool) -> bool:
    """Run from a row to the end of its routine or method. Return False if a result is not finite.

    Unless `locked`, each comparison is made anew, whatever side its switch is locked on.
    """
    back = -1
    if code.shape[1] != 5:  # Known to be 5, a row is found without a product.
        return False
    while True:
        here = index(row)
        what, to = code[here, 0], index(code[here, 1])
        a, b = index(code[here, 2]), index(code[here, 3])
        row += 1
        if what == op.MOVE:
            r[to] = r[a]
        elif what == op.ADD:
            r[to] = r[a] + r[b]
        elif what == op.SUB:
            r[to] = r[a] - r[b]
        elif what == op.MUL:
            r[to] = r[a] * r[b]
        elif what == op.DIV:
            r[to] = r[a] / r[b]
        elif what == op.MUL_ADD:
            r[to] = r[a] * r[b] + r[index(code[here, 4])]
        elif what == op.MUL_SUB:
            r[to] = r[a] * r[b] - r[index(code[here, 4])]
        elif what == op.MUL_FROM:
            r[to] = r[index(code[here, 4])] - r[a] * r[b]
        elif what == op.CALL:
            back, row = row, int64(a)
        elif what == op.RETURN or what == op.CHECK:
            for k in range(to, to + a):
                if not abs(r[index(k)]) < math.inf:
                    return False
            if what == op.RETURN:
                if back < 0:
                    return True
                row, back = back, -1
        elif what == op.END:
            return True
        elif what == op.GOTO:
            row = int64(a)
        elif what == op.BRANCH:
            row = int64(b) if r[a] != 0 else int64(code[here, 4])
        elif what == op.COPY:
            for k in range(b):
                r[index(to + k)] = r[index(a + k)]
        elif what == op.DOT:
            total = 0.0
            for k in range(row, row + a):
                total += r[index(code[index(k), 2])] * r[index(code[index(k), 3])]
            r[to], row = total, row + int64(a)
        elif what == op.NORM:
            r[to], row = _norm(code, r, row, int64(a)), row + int64(a)
        elif what == op.PICK:
            c = r[index(code[here, 4])]
            r[to] = r[a] if c > 0 else r[b] if c <= 0 else math.nan
        elif what == op.SIDE:
            switch = code[here, 4]
            gap = r[index(switch + SURFACE)] = 0.0 if r[a] == r[b] else r[a] - r[b]
            lock = r[index(switch + LOCK)]
            r[to] = lock
            if not (locked and lock):
                r[to] = np.sign(gap)
        elif what == op.ASK:
            if not ask(r, int64(a), VALUE):
                return False
            # If it was traced, the row now leads there. If not, the next one returns.
            row -= r[ANSWER] == op.TRACED
        else:
            r[to] = rare(what, r, int64(a), int64(b), int64(code[here, 4]), locked)


run, run_here = jit(_run), inlined(_run)
"""The second is for the stages of a step, where the call would cost a tenth of the time."""


@inlined
def ask(r: Any, gap: int, question: int) -> bool:
    """Call Python back, and return whether it could answer."""
    r[ANSWER] = op.UNANSWERED
    call_address(int64(r[CALLBACK]), gap, question)
    return r[ANSWER] > op.FAILED


@inlined
def _norm(code: Any, r: Any, row: int, count: int) -> float:
    total = 0.0
    for k in range(row, row + count):
        total += r[index(code[index(k), 2])] ** 2
    if SAFE_SQUARES[0] < total < SAFE_SQUARES[1]:
        return math.sqrt(total)
    total = 0.0
    for k in range(row, row + count):
        total = math.hypot(total, r[code[k, 2]])
    return total


@inlined
def rare(what: int, r: Any, first: int, second: int, third: int, locked: bool) -> float:
    """Return the result of any operation that `run` has no case of its own for."""
    a = r[index(first)]
    if what == op.NEG:
        return -a
    if what == op.SIN:
        return math.sin(a)
    if what == op.COS:
        return math.cos(a)
    if what == op.EXP:
        return math.exp(a)
    if what == op.SQRT:
        return math.sqrt(a)
    if what == op.ABS:
        return abs(a)
    if what == op.LOG:
        return math.log(a)
    if what == op.TANH:
        return math.tanh(a)
    if what == op.EXPM1:
        return math.expm1(a)
    if what == op.LOG1P:
        return math.log1p(a)
    if what == op.TAN:
        return math.tan(a)
    if what == op.ASIN:
        return math.asin(a)
    if what == op.ACOS:
        return math.acos(a)
    if what == op.ATAN:
        return math.atan(a)
    if what == op.SINH:
        return math.sinh(a)
    if what == op.COSH:
        return math.cosh(a)
    if what == op.ERF:
        return math.erf(a)
    if what == op.RINT:
        return np.rint(a)
    if what == op.GATHER:
        return r[second + int(a)] if 0 <= a < third else math.nan
    if what == op.FLOOR or what == op.CELL:
        return _level(what, r, a, second, third, locked and r[third + LOCK] != 0)
    b = r[index(second)]
    if what == op.GT or what == op.GE or what == op.EQ:
        return 1.0 * (a > b if what == op.GT else a >= b if what == op.GE else a == b)
    if what == op.MAX:
        return np.maximum(a, b)
    if what == op.MIN:
        return np.minimum(a, b)
    if what == op.POW:
        return a**b
    return a % b if what == op.MOD else math.atan2(a, b)


@jit
def _level(what: int, r: Any, a: float, table: int, switch: int, locked: bool) -> float:
    """Return a floor or a cell. Its surface is positive for as long as it stays the same."""
    if what == op.FLOOR:
        level = r[switch + LEVEL] if locked else np.floor(a)
        if level == a and not locked:
            level -= level % 2 if table == op.TO_EVEN else 1.0 * (table == op.OUTWARDS and a < 0)
        surface = (a - level) * (level + 1 - a)
        if locked and r[switch + LOCK] < 0:
            level += 1 if a > level + 0.5 else -1
    else:
        count, first = int(r[table]), table + 2
        low = int(r[switch + LEVEL]) if locked else 0
        high = low if locked else count
        while low < high:
            middle = (low + high) // 2
            below = r[first + middle] <= a if r[table + 1] else r[first + middle] < a
            low, high = (middle + 1, high) if below else (low, middle)
        level = float(low)
        surface = (a - r[first + low - 1] if low else 1.0) * (
            r[first + low] - a if low < count else 1.0
        )
    r[switch + SURFACE] = surface
    if not (locked or r[switch + LOCK]):
        r[switch + LEVEL] = level
    return level if a == a else a


@jit
def differentiate(code: Any, r: Any, d: Any, row: int, locked: bool) -> bool:
    """Run a routine, and carry the derivatives `d` of its inputs through to all its registers."""
    while code[row, 0] != op.END:
        if code[row, 0] == op.CALL:
            if not (run(code, r, code[row, 2], locked) and _slopes(code, r, d, code[row, 2])):
                return False
        else:
            for k in range(code[row, 3]):
                to, source = code[row, 1] + k, code[row, 2] + k
                r[to], d[to] = r[source], d[source]
        row += 1
    return True


@jit
def _slopes(code: Any, r: Any, d: Any, start: int) -> bool:
    """Follow the path that a method has just taken."""
    row = int64(start)
    while True:
        what, to, a, b, c = code[row, 0], code[row, 1], code[row, 2], code[row, 3], code[row, 4]
        row += 1
        if what == op.RETURN:
            return True
        if what == op.ASK:
            return ask(r, int64(a), SLOPE)
        if what == op.GOTO:
            row = int64(a)
        elif what == op.BRANCH:
            row = int64(b if r[a] != 0 else c)
        elif what == op.DOT or what == op.NORM:
            total = 0.0
            for k in range(row, row + a):
                x, y = code[k, 2], code[k, 3]
                total += r[x] * d[x] if what == op.NORM else r[x] * d[y] + d[x] * r[y]
            d[to], row = total / r[to] if what == op.NORM and total else total, row + a
        elif what == op.PICK:
            d[to] = d[a] if r[c] > 0 else d[b]
        elif what == op.SIDE:
            d[to], d[c + SURFACE] = 0.0, d[a] - d[b]
        elif what == op.FLOOR:
            d[to], d[c + SURFACE] = 0.0, (2 * (r[c + LEVEL] - r[a]) + 1) * d[a]
        elif what < op.RINT and (d[a] or d[b]):
            d[to] = _slope(what, r[to], r[a], r[b], d[a], d[b])
        else:
            d[to] = 0.0


@inlined
def _slope(what: int, y: float, a: float, b: float, da: float, db: float) -> float:
    if what == op.ADD:
        return da + db
    if what == op.SUB:
        return da - db
    if what == op.MUL:
        return da * b + a * db
    if what == op.DIV:
        return (da - y * db) / b
    if what == op.MAX or what == op.MIN:
        return (da + db) / 2 if a == b else da if y == a else db
    if what == op.POW:
        return (b * a ** (b - 1) * da if da and b else 0.0) + (
            y * math.log(a) * db if db and y else 0.0
        )
    if what == op.MOD:
        return da - (a - y) / b * db
    if what == op.ATAN2:
        return (b * da - a * db) / (a * a + b * b)
    return da * _factor(what, y, a)


@inlined
def _factor(what: int, y: float, a: float) -> float:
    if what == op.MOVE:
        return 1.0
    if what == op.NEG:
        return -1.0
    if what == op.ABS:
        return np.sign(a)
    if what == op.SQRT:
        return 0.5 / y
    if what == op.EXP or what == op.EXPM1:
        return math.exp(a)
    if what == op.LOG or what == op.LOG1P:
        return 1 / (a + (what == op.LOG1P))
    if what == op.SIN:
        return math.cos(a)
    if what == op.COS:
        return -math.sin(a)
    if what == op.TAN:
        return 1 + y * y
    if what == op.ASIN or what == op.ACOS:
        return (1 if what == op.ASIN else -1) / math.sqrt(1 - a * a)
    if what == op.ATAN:
        return 1 / (1 + a * a)
    if what == op.SINH:
        return math.cosh(a)
    if what == op.COSH:
        return math.sinh(a)
    return 1 - y * y if what == op.TANH else 2 / math.sqrt(math.pi) * math.exp(-a * a)


@entry
def tabulate(
    code: Any,
    r: Any,
    d: Any,
    row: int,
    locked: bool,
    reads: Any,
    inputs: Any,
    writes: Any,
    results: Any,
    slopes: Any,
) -> int:
    """Run a routine for each row of `inputs`, and return how many went well.

    `slopes` has the shape (points, results, inputs), or no points if they are not wanted.
    """
    link()
    for point in range(len(inputs)):
        for direction in range(len(reads) if len(slopes) else 0):
            for k in range(len(reads)):
                r[reads[k]], d[reads[k]] = inputs[point, k], k == direction
            if not differentiate(code, r, d, row, locked):
                return point
            for k in range(len(writes)):
                slopes[point, k, direction] = d[writes[k]]
        for k in range(len(reads)):
            r[reads[k]], d[reads[k]] = inputs[point, k], 0.0
        if not run(code, r, row, locked):
            return point
        for k in range(len(writes)):
            results[point, k] = r[writes[k]]
    return len(inputs)


@entry
def evaluate(
    code: Any, r: Any, row: int, t: float, state: int, x: Any, rate: int, out: Any
) -> bool:
    """Run a rate with its switches locked. With so few arguments, a call from scipy is cheap."""
    link()
    r[TIME] = t
    for k in range(len(x)):
        r[state + k] = x[k]
    ok = run(code, r, row, True) or run(code, r, row, False)
    for k in range(len(x)):
        out[k] = r[rate + k]
    return ok
