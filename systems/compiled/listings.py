"""Several blocks written out as one Python function, for the default path. It needs no numba.

A call of a block costs ten times its arithmetic. So small methods of the library are traced, and
become lines of arithmetic on floats. Users' functions are only ever called, with real arrays.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from itertools import repeat
from typing import Any

import numpy as np

from flowjump.blocks.arrays import SHORT, Matrix, Vector, signed
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Row, Untraceable
from flowjump.systems.compiled.stand_ins import StandIns
from flowjump.systems.compiled.units import Gap, Unit
from flowjump.systems.model.faults import cleaned
from flowjump.systems.model.feeds import Part
from flowjump.systems.model.field import Field, Rate
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call

Guards = Callable[[Vector, Matrix], Matrix]
"""From times, and a row of the state for each, to a row of values for each guard."""

MOST_PRODUCTS = 64
"""With more inputs times outputs, numpy's product is quicker than Python's."""
FEW = 4
"""Up to so many floats make an array as quickly as a copy does."""
_FLOAT = np.dtype(float)

_LINES = {
    op.ADD: "{0} + {1}", op.SUB: "{0} - {1}", op.MUL: "{0} * {1}", op.DIV: "{0} / {1}",
    op.NEG: "-{0}", op.ABS: "abs({0})",
    op.GT: "1.0 * ({0} > {1})", op.GE: "1.0 * ({0} >= {1})", op.EQ: "1.0 * ({0} == {1})",
}  # fmt: skip
_AT_ONE_POINT = _LINES | {
    op.MAX: "{1} if {0} < {1} else {0}",
    op.MIN: "{1} if {0} > {1} else {0}",
    op.PICK: "{0} if {2} > 0 else {1}",
    op.POW: "math.pow({0}, {1})",
    op.NORM: "math.hypot({0})",
}
_AT_MANY_POINTS = _LINES | {
    op.MAX: "np.maximum({0}, {1})",
    op.MIN: "np.minimum({0}, {1})",
    op.PICK: "np.where({2} > 0, {0}, {1})",
    op.POW: "np.power({0}, {1})",
    op.NORM: "reduce(np.hypot, ({0},), 0.0)",
}


def listed_rate(field: Field) -> Rate:
    """Return the field's rate, written out if it can be. Only its own fills in the slots."""
    try:
        listing = _Listing(field, field.reads, many=False)
        rates = [
            name
            for node in field.nodes
            for name in listing.add(node, "flow", field.model.widths[node.state] or 0)
        ]
    except Untraceable:
        return field.rate
    ending = [f"if math.isfinite(sum(f := ({', '.join(rates)},))):", "    return array(f)"]
    # Whatever goes wrong, the ordinary call names the block and the cause.
    rate: Rate = listing.function(ending, field.rate)
    return rate


def listed_guards(
    field: Field, sizes: dict[Node, int], each: Callable[[float, Vector], list[float]]
) -> Guards:
    """Return the guards of some nodes at many points. `each` gives them at one."""

    def one_by_one(t: Vector, x: Matrix) -> Matrix:
        return np.array(list(map(each, t.tolist(), x))).T

    try:
        listing = _Listing(field, field.model.reads(sizes, "guard"), many=True)
        guards = [name for node, size in sizes.items() for name in listing.add(node, "guard", size)]
    except Untraceable:
        return one_by_one
    ending = [f"return columns(t, {', '.join(guards)}).T"]
    listed: Guards = listing.function(ending, one_by_one)
    return listed


class _Listing:
    """Lines that compute from t and x. With `many`, each number holds a value for each point."""

    def __init__(self, field: Field, reads: set[int], many: bool) -> None:
        self.model, self.slots, self.many = field.model, field.slots, many
        self.program, self.stand_ins = op.Program(), StandIns()
        self.scope: dict[str, Any] = {"slots": field.slots, "array": np.array, "np": np}
        self.scope |= {"math": math, "reduce": reduce, "numbers": _numbers}
        self.scope |= {"columns": _columns, "tabulated": _tabulated}
        self.names: dict[int, str] = {op.TIME: "t"}
        """What stands for each register. The others are constants."""
        self.layout, known = dict(field.layout), self.model.upstream(reads)
        stages = self.model.stages(reads)
        if not all(isinstance(stage, Call) for stage in stages):
            raise Untraceable("an algebraic loop is an iteration")
        if any(self.slots[slot].size >= SHORT for slot in known.union(field.states)):
            raise Untraceable("numpy does most of the work")
        self.places = {s: self.program.table(self.slots[s]) for s in known.union(field.states)}
        self.lines = [] if many else ["t = float(t)"]
        self._unpack(field.states, "x.T" if many else "x.tolist()")
        for slot in sorted(known - self.model.varying):
            self._unpack([slot], f"slots[{slot}].tolist()")
        for node, method, slot, _ in stages:  # type: ignore[misc]
            results = self.add(node, method, self.slots[slot].size)
            self.names |= enumerate(results, self.places[slot])

    def add(self, node: Node, method: str, size: int) -> list[str]:
        """Write the lines of a method, and return what stands for its results."""
        reads = node.reads(method, self.model.widths)
        small = size * sum(self.slots[slot].size for slot in reads) <= MOST_PRODUCTS
        if small and node.is_ours() and not node.is_foreign():
            try:
                return self._traced(Call(node, method, node.state), size)
            except (Untraceable, ArithmeticError, ValueError, TypeError):
                pass
        return self._called(node, method, size)

    def function(self, ending: list[str], otherwise: Callable[..., Any]) -> Any:
        """Return the function, which calls another if it fails or does not return."""
        body = "".join(f"        {line}\n" for line in (*self.lines, *ending))
        source = f"def listed(t, x):\n    try:\n{body}    except Exception:\n        pass\n"
        exec(f"{source}    return otherwise(t, x)", scope := self.scope | {"otherwise": otherwise})
        return scope["listed"]

    def _traced(self, call: Call, size: int) -> list[str]:
        unit = Unit(call.node.name, call, lambda: float, [], 0, size)
        block, forms = (
            self.stand_ins.of(call.node.block),
            _AT_MANY_POINTS if self.many else _AT_ONE_POINT,
        )
        trace, results = unit.trace(Gap(unit, (), 0), block, self.program, self.model, self.places)
        rows = iter(trace.rows)
        lines = []
        for what, to, *operands in rows:
            if what == op.DOT:
                terms = [next(rows) for _ in range(operands[0])]
                line = " + ".join(map(self._product, terms))
            elif what == op.NORM:
                terms = [next(rows) for _ in range(operands[0])]
                line = forms[what].format(", ".join(self._name(term[2]) for term in terms))
            elif what in forms:
                line = forms[what].format(*map(self._name, operands))
            else:
                raise Untraceable("it branches, or looks something up")
            self.names[to] = f"r{to}"
            lines.append(f"r{to} = {line}")
        self.lines += lines
        return [self._name(number.register) for number in results]

    def _product(self, term: Row) -> str:
        return " * ".join(name for k in term[2:4] if (name := self._name(k)) != "1.0") or "1.0"

    def _called(self, node: Node, method: str, size: int) -> list[str]:
        if method == "guard" and node.gated_by_level:
            raise Untraceable("its gate is applied by the ordinary call")
        given = []
        for name, is_input, read in node.methods[method]:
            if not read:
                given.append("None")
            elif is_input and name in node.feeds:
                given.append(self._array(node.feeds[name].parts(self.model.widths) or []))
            elif name in ("t", "x") and not is_input:
                given.append("t" if name == "t" else self._array([(node.state, None)]))
            else:
                raise Untraceable(f"it reads {name}")
        self.scope[function := f"{method}{node.number}"] = getattr(node.block, method)
        first, arguments = self.program.allocate(size), "".join(f"{name}, " for name in given)
        return self._assign(
            range(first, first + size),
            f"tabulated({function}, ({arguments}), t.size, {size}, {method == 'guard'})"
            if self.many
            else f"numbers({function}({arguments}), {size})",
        )

    def _array(self, parts: list[Part]) -> str:
        """Return what makes a new array of some components."""
        names = [self._name(register) for register in self._registers(parts)]
        (slot, some), *others = parts
        if slot in self.layout and some is None and not others and (self.many or len(names) > FEW):
            part = self.layout[slot]
            return f"x[..., {part.start}:{part.stop}].copy()"
        listed = "".join(f"{name}, " for name in names)
        return f"columns(t, {listed})" if self.many else f"array(({listed}))"

    def _registers(self, parts: Iterable[Part]) -> list[int]:
        return [
            self.places[slot] + k
            for slot, some in parts
            for k in (range(self.slots[slot].size) if some is None else some)
        ]

    def _unpack(self, slots: list[int], source: str) -> None:
        self._assign(self._registers((slot, None) for slot in slots), source)

    def _assign(self, registers: Iterable[int], source: str) -> list[str]:
        names = {register: f"r{register}" for register in registers}
        self.names |= names
        self.lines.append(f"[{', '.join(names.values())}] = {source}")
        return list(names.values())

    def _name(self, register: int) -> str:
        if register in self.names:
            return self.names[register]
        value = self.program.values.item(register)
        return repr(value) if math.isfinite(value) else f"float('{value}')"


def _numbers(result: Any, size: int) -> list[float]:
    """Return a result as finite floats."""
    if isinstance(result, float):
        values = [float(result)]
    else:
        y = np.asarray(result)
        values = (y if y.dtype is _FLOAT and y.ndim == 1 else cleaned(result, size)).tolist()
    if not math.isfinite(sum(values)):
        raise ArithmeticError
    return values


def _columns(t: Vector, *values: Any) -> Matrix:
    """Return a row for each time. A held value is one float, and is repeated."""
    found = np.empty((t.size, len(values)))
    for k, column in enumerate(values):
        found[:, k] = column
    return found


def _tabulated(function: Any, given: Any, points: int, size: int, is_guard: bool) -> Matrix:
    """Call a method with each row of its arguments, and return a row for each of its results."""
    rows = [repeat(None) if a is None else a.tolist() if a.ndim == 1 else a for a in given]
    results = map(function, *(rows or ()))
    read: Any = signed if is_guard else lambda result: _numbers(result, size)
    # Each is read at once, since a function may return the same buffer every time.
    found = np.array(
        [
            result if size == 1 and isinstance(result, float) else _only(read(result), size)
            for _, result in zip(range(points), results, strict=False)
        ]
    )
    if not np.isfinite(found).all():
        raise ArithmeticError
    return found.reshape(points, size).T


def _only(values: list[float], size: int) -> Any:
    return values[0] if size == len(values) == 1 else values
