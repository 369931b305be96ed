"""Quick routines, with no derivatives, that hold copies of their methods in place of calls."""

from collections.abc import Sequence

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Row
from flowjump.systems.compiled.program import POINTS, Program
from flowjump.systems.compiled.rewriting import LOOKUPS, fused
from flowjump.systems.compiled.units import Unit
from flowjump.systems.model.nodes import JUMPS

_UNARY = {op.MOVE, op.NEG, op.ABS, *range(op.SQRT, op.ATAN2), *range(op.SINH, op.GT)}


def inlined(program: Program, parts: Sequence[Unit | Row]) -> int:
    """Write a routine, and return its first row. Only methods with branches are called."""
    rows, last_checks = list[Row](), list[Row]()
    for part in parts:
        first = program.rows + len(rows)
        if not isinstance(part, Unit) or part.body is None:
            rows.append(part.called_from(first) if isinstance(part, Unit) else part)
            continue
        rows += fused(part.body, range(part.results, part.results + part.size))
        part.copies.append((first, program.rows + len(rows)))
        if not part.is_checked():
            continue
        check = (op.CHECK, part.results, part.size, 0, 0)
        if part.call and part.call.method in ("output", *JUMPS):
            rows.append(check)
        # Nothing in the routine reads a rate or a guard, so those are checked last, and together.
        elif last_checks and sum(last_checks[-1][1:3]) == part.results:
            last_checks[-1] = (op.CHECK, last_checks[-1][1], last_checks[-1][2] + part.size, 0, 0)
        else:
            last_checks.append(check)
    ending = (op.RETURN, *last_checks.pop()[1:]) if last_checks else (op.END, 0, 0, 0, 0)
    return program.append([*rows, *last_checks, ending])


def widened(
    program: Program, parts: Sequence[Unit | Row], states: range
) -> tuple[int, dict[int, int], int] | None:
    """Write a routine for lanes, which takes the registers `states` from an island's piece.

    Return its first row, the lane of each register, and the room that they need. Return None if
    a method branches, looks something up, or is left to Python.
    """
    units = [part for part in parts if isinstance(part, Unit) and part.body is not None]
    if len(units) < len(parts) or any(row[0] in LOOKUPS for u in units for row in u.body or ()):
        return None
    # The second lane holds the points' places in the piece.
    lanes, free = {op.TIME: 0}, 2 * POINTS
    rows: list[Row] = []

    def new(register: int) -> int:
        nonlocal free
        lanes[register], free = free, free + POINTS
        return lanes[register]

    def lane(register: int) -> int:
        if register not in lanes:
            source = (op.STATE, register - states.start) if register in states else None
            what, place = source or (op.SPREAD, register)
            rows.append((what, new(register), place, 0, 0))
        return lanes[register]

    for unit in units:
        body = iter(unit.body or ())
        for what, to, a, b, c in body:
            if what == op.MOVE:
                lanes[to] = lane(a)
            elif what in (op.DOT, op.NORM):
                terms = [next(body) for _ in range(a)]
                terms = [
                    (op.END, 0, lane(x), lane(y) if what == op.DOT else 0, 0)
                    for _, _, x, y, _ in terms
                ]
                rows += [(what, new(to), a, 0, 0), *terms]
            else:
                a, b = lane(a), 0 if what in _UNARY else lane(b)
                c = lane(c) if what == op.PICK else c
                rows.append((what, new(to), a, b, c))
                if what == op.SIDE:
                    new(c + op.SURFACE)
        if unit.is_checked():
            rows += [(op.CHECK, 0, lanes[unit.results + k], 0, 0) for k in range(unit.size)]
    first = program.append([*rows, (op.END, 0, 0, 0, 0)])
    for unit in units:
        unit.copies.append((first, first + 1))
    return first, lanes, free
