"""Several blocks written out as one Python function, for the default path. It needs no numba.

A call of a block costs ten times its arithmetic. So small methods of the library are traced, and
become lines of arithmetic on floats. Users' functions are only ever called, with real arrays.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from itertools import islice
from typing import Any

import numpy as np

from flowjump.blocks.arrays import SHORT, Matrix, Vector, signed
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Row, Trace, Untraceable
from flowjump.systems.compiled.stand_ins import StandIns
from flowjump.systems.compiled.units import traced_results
from flowjump.systems.model.faults import cleaned
from flowjump.systems.model.feeds import Part
from flowjump.systems.model.model import Model
from flowjump.systems.model.stages import Call

MOST_TERMS = 80
"""A method with more operations is quicker in numpy."""
MOST_ENTRIES = 1000
"""One with more inputs times outputs is not even traced to see."""
_FLOAT = np.dtype(float)

_LINES = {
    op.ADD: "{0} + {1}", op.SUB: "{0} - {1}", op.MUL: "{0} * {1}", op.DIV: "{0} / {1}",
    op.NEG: "-{0}", op.ABS: "abs({0})", op.DOT: "{0}", op.END: "",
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
    op.NORM: "reduce(np.hypot, ({0}), 0.0)",
}


class Listing:
    """Lines of Python that compute from t, from the slots, and from x if that has a `layout`.

    With `many`, t and x have a row for each of many points, and each number is an array of them.

    Attributes
    ----------
    computes : bool
        Whether it holds any arithmetic.
    """

    def __init__(
        self,
        model: Model,
        slots: list[Any],
        layout: Sequence[tuple[int, slice]] | None = None,
        many: bool = False,
    ) -> None:
        self.model, self.slots, self.layout, self.many = model, slots, dict(layout or ()), many
        self.program, self.stand_ins, self.computes = op.Program(), StandIns(), False
        self.scope = {"slots": slots, **_SCOPE}
        self.from_state = layout is not None
        self.places: dict[int, int] = {}
        self.assigned: list[int] = []
        self.finite: set[str] = set()
        self.names: dict[int, str] = {op.TIME: "t"}
        """What stands for each register. The others are constants."""
        self.lines: list[str] = []
        self.loads = {} if many else {"t = float(t)": ["t"]}
        """Lines that go first, each with the names that it sets, if any of those is used."""
        if layout:
            self._load(list(self.layout), "x.T" if many else "x.tolist()")

    def add(self, call: Call, size: int, exact: bool = False) -> list[str]:
        """Write the lines of a method, and return what stands for its results."""
        return self.traced(call, size, exact) or self._called(call, size)

    def assign(self, slot: int, results: list[str]) -> None:
        """Let a slot have new values in the lines that follow."""
        self.places[slot] = self.program.table(self.slots[slot])
        self.names |= enumerate(results, self.places[slot])
        self.assigned.append(slot)

    def returning(self, names: list[str], otherwise: Callable[..., Any], kind: str = "list") -> Any:
        """Return the function of t, and of x if that has a layout, for a "list" or an "array".

        If it fails, it calls another.
        """
        parameters = "t, x" if self.from_state else "t"
        if self.many:
            ending = [f"if np.isfinite(f := columns(t, {_listed(names)})).all(): return f"]
        elif self.finite.issuperset(names):
            ending = [f"return {kind}(({_listed(names)}))"]
        else:
            ending = [f"if isfinite(sum(f := ({_listed(names)}))): return {kind}(f)"]
        return self._function(parameters, ending, otherwise)

    def storing(self, otherwise: Callable[..., Any]) -> Any:
        """Return the function of t that fills the assigned slots, or else calls another."""
        new = {slot: self._names([(slot, None)]) for slot in self.assigned}
        numbers = {name: None for names in new.values() for name in names}
        ending = [f"if isfinite(sum(({_listed(numbers)}))):"]
        ending += [f"    slots[{slot}] = array(({_listed(names)}))" for slot, names in new.items()]
        return self._function("t", [*ending, "    return"], otherwise)

    def _function(self, parameters: str, ending: list[str], otherwise: Callable[..., Any]) -> Any:
        used = set(re.findall(r"\w+", " ".join([*self.lines, *ending])))
        loads = [line for line, names in self.loads.items() if not used.isdisjoint(names)]
        body = "".join(f"        {line}\n" for line in (*loads, *self.lines, *ending))
        source = f"def listed({parameters}):\n    try:\n{body}    except Exception:\n        pass\n"
        scope = self.scope | {"otherwise": otherwise}
        exec(f"{source}    return otherwise({parameters})", scope)
        return scope["listed"]

    def traced(self, call: Call, size: int, exact: bool = False) -> list[str]:
        """Write a method as arithmetic. Return no results if it is not fit for that.

        If `exact`, it must also round as the method itself does.
        """
        node, forms = call.node, _AT_MANY_POINTS if self.many else _AT_ONE_POINT
        reads = node.reads(call.method, self.model.widths)
        small = size * sum(self.slots[slot].size for slot in reads) <= MOST_ENTRIES
        if not (small and node.is_ours()) or node.is_foreign() or node.block.resizes:
            return []
        trace, block = Trace(self.program, {}, None, ()), self.stand_ins.of(node.block)
        try:
            self._read(reads)
            results = traced_results(trace, call, size, block, self.model, self.places)
        except Exception:
            return []  # If the method itself is at fault, its call will say so.
        if len(trace.rows) > MOST_TERMS or any(row[0] not in forms for row in trace.rows):
            return []
        if exact and not all(map(self._is_exact, trace.rows)):
            return []
        rows = iter(trace.rows)
        for what, to, *operands in rows:
            terms = list(islice(rows, operands[0] if what in (op.DOT, op.NORM) else 0))
            if what == op.DOT:
                given = [" + ".join(map(self._product, terms))]
            elif what == op.NORM:
                given = [_listed(self._name(term[2]) for term in terms)]
            else:
                given = list(map(self._name, operands))
            self.names[to], self.computes = f"r{to}", True
            self.lines.append(f"r{to} = {forms[what].format(*given)}")
        return [self._name(number.register) for number in results]

    def _is_exact(self, row: Row) -> bool:
        """A sum rounds alike in any order, fused or not, if it has two terms with weights of 1."""
        what, _, first, second, _ = row
        if what == op.END:
            return not {self._name(first), self._name(second)}.isdisjoint(("1.0", "-1.0"))
        return first == 2 if what == op.DOT else what not in (op.NORM, op.POW)

    def _product(self, term: Row) -> str:
        return " * ".join(name for k in term[2:4] if (name := self._name(k)) != "1.0") or "1.0"

    def _called(self, call: Call, size: int) -> list[str]:
        node, method, widths = call.node, call.method, self.model.widths
        if size >= SHORT or (method == "guard" and node.gated_by_level):
            raise Untraceable("it is left to its ordinary call")
        self._read(node.reads(method, widths))
        given = []
        for name, is_input, is_read in node.methods[method]:
            if not is_read:
                given.append("None")
            elif is_input and name in node.feeds:
                given.append(self._array(node.feeds[name].parts(widths) or []))
            elif name in ("t", "x") and not is_input:
                given.append("t" if name == "t" else self._array([(node.state, None)]))
            else:
                raise Untraceable(f"it reads {name}")
        self.scope[function := f"{method}{node.number}"] = getattr(node.block, method)
        first = self.program.allocate(size)
        names = [f"r{register}" for register in range(first, first + size)]
        results = f"[{_listed(names)}]"
        if self.many:
            arguments = f"({_listed(given)}), t.size, {size}, {method == 'guard'}"
            self.lines.append(f"{results} = tabulated({function}, {arguments})")
            return names
        self.finite.update(names)
        read = "signed(y)" if method == "guard" else f"numbers(y, {size})"
        # Reading floats one by one takes a quarter of the time that making an array of them does.
        self.lines += [
            f"y = {function}({_listed(given)})",
            "try:",
            f"    {results} = y.tolist() if type(y) is ndarray else "
            + ("y" if size != 1 else "y if type(y) is list else (y,)"),
            *(f"    {name} = real({name})" for name in names),
            f"except (TypeError, ValueError): {results} = {read}",
            f"if not isfinite({' + '.join(names) or 0}): raise ArithmeticError",
        ]
        return names

    def _array(self, parts: list[Part]) -> str:
        """Return what makes a new array of some components."""
        names, ((slot, some), *others) = self._names(parts), parts
        if some is None and not others and slot not in self.assigned:
            if part := self.layout.get(slot):
                whole = len(self.layout) == 1
                return "x.copy()" if whole else f"x[..., {part.start}:{part.stop}].copy()"
            if not self.many:
                return f"slots[{slot}].copy()"
        return f"columns(t, {_listed(names)})" if self.many else f"array(({_listed(names)}))"

    def _read(self, slots: set[int]) -> None:
        for slot in sorted(slots - self.places.keys()):
            self._load([slot], f"slots[{slot}].tolist()")

    def _load(self, slots: list[int], source: str) -> None:
        if any(self.slots[slot].size >= SHORT for slot in slots):
            raise Untraceable("numpy does most of the work")
        first = self.program.registers
        self.places |= {slot: self.program.table(self.slots[slot]) for slot in slots}
        names = {register: f"r{register}" for register in range(first, self.program.registers)}
        self.names |= names
        self.loads[f"[{_listed(names.values())}] = {source}"] = list(names.values())

    def _names(self, parts: list[Part]) -> list[str]:
        return [
            self._name(self.places[slot] + k)
            for slot, some in parts
            for k in (range(self.slots[slot].size) if some is None else some)
        ]

    def _name(self, register: int) -> str:
        if register in self.names:
            return self.names[register]
        value = self.program.values.item(register)
        return repr(value) if math.isfinite(value) else f"float('{value}')"


def _listed(names: Iterable[str]) -> str:
    return "".join(f"{name}, " for name in names)


def _numbers(result: Any, size: int) -> list[float]:
    y = np.asarray(result)
    values: list[float] = (
        y if y.dtype is _FLOAT and y.ndim == 1 else cleaned(result, size)
    ).tolist()
    return values


def _columns(t: Vector, *values: Any) -> Matrix:
    """Return a row for each time. A held value is one float, and is repeated."""
    found = np.empty((t.size, len(values)))
    for k, column in enumerate(values):
        found[:, k] = column
    return found


def _tabulated(function: Any, given: Any, points: int, size: int, is_guard: bool) -> Matrix:
    """Call a method with each row of its arguments, and return a row for each of its results."""
    rows = [[None] * points if a is None else a.tolist() if a.ndim == 1 else a for a in given]
    read: Any = signed if is_guard else partial(_numbers, size=size)
    found: list[float] = []
    # Each is read at once, since a function may return the same buffer every time.
    for result in map(function, *rows) if rows else (function() for _ in range(points)):
        if size == 1 and isinstance(result, float):
            found.append(result)
        elif len(values := read(result)) == size:
            found += values
    table = np.array(found).reshape(points, size).T
    if not np.isfinite(table).all():
        raise ArithmeticError
    return table


_SCOPE = {
    "np": np, "math": math, "reduce": reduce, "array": np.array, "ndarray": np.ndarray,
    "isfinite": math.isfinite, "real": float.__pos__,
    "signed": signed, "numbers": _numbers, "columns": _columns, "tabulated": _tabulated,
}  # fmt: skip
"""What the lines refer to. `real` makes a plain float of numpy's, and refuses anything else."""
