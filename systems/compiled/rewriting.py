"""Rewrite the instructions of a method that has no branch."""

from collections import Counter
from collections.abc import Mapping, Sequence

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Row

LOOKUPS = (op.GATHER, op.FLOOR, op.CELL)
"""These have operands that are no registers, or that stand for a whole table."""
_COUNTS = {op.DOT: 0, op.NORM: 0, op.GATHER: 1}
"""Of these, only so many operands are registers."""


def operands(row: Row) -> Sequence[int]:
    """Return the registers that an instruction names, but for its result. Unused ones are 0."""
    return row[2 : 2 + _COUNTS.get(row[0], 3)]


def renamed(row: Row, names: Mapping[int, int]) -> Row:
    """Return an instruction with other registers."""
    what, to, a, b, c = row
    count, name = _COUNTS.get(what, 3), names.get
    if count == 3:
        return what, name(to, to), name(a, a), name(b, b), name(c, c)
    return what, name(to, to), name(a, a) if count else a, b, c


def without_moves(rows: list[Row], moves: list[Row]) -> list[Row]:
    """Let operations write straight to the results."""
    made = {row[1] for row in rows if row[0] != op.END}
    names = {source: to for _, to, source, _, _ in moves if source in made}
    found = (renamed(row, names) for row in (*rows, *moves))
    return [row for row in found if row[0] != op.MOVE or row[1] != row[2]]


def fused(body: list[Row], results: range) -> list[Row]:
    """Join each product that only one sum or difference reads to that one. It rounds as before."""
    products = {row[1]: row for row in body if row[0] == op.MUL and row[1] not in results}
    if not products:
        return body
    uses = Counter(register for row in body for register in operands(row))
    found, joined = list[Row](), set()
    for what, to, a, b, c in body:
        row = (what, to, a, b, c)
        if what in (op.ADD, op.SUB):
            if b in products and uses[b] == 1:
                joined.add(b)
                row = (op.MUL_ADD if what == op.ADD else op.MUL_FROM, to, *products[b][2:4], a)
            elif a in products and uses[a] == 1:
                joined.add(a)
                row = (op.MUL_ADD if what == op.ADD else op.MUL_SUB, to, *products[a][2:4], b)
        found.append(row)
    return [row for row in found if row[0] != op.MUL or row[1] not in joined]
