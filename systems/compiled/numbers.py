"""Stand-in numbers, which carry a real value and note each operation."""

import math
import operator
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.program import Program

Row = tuple[int, int, int, int, int]
MOST_ROWS = 300_000
"""A longer path is an iteration, or works on so much data that numpy is as quick."""

VALUES: dict[int, Callable[..., Any]] = {
    op.ADD: operator.add, op.SUB: operator.sub, op.MUL: operator.mul, op.DIV: operator.truediv,
    op.NEG: operator.neg, op.ABS: abs, op.MAX: max, op.MIN: min, op.POW: math.pow,
    op.MOD: operator.mod, op.SQRT: math.sqrt, op.EXP: math.exp, op.EXPM1: math.expm1,
    op.LOG: math.log, op.LOG1P: math.log1p, op.SIN: math.sin, op.COS: math.cos, op.TAN: math.tan,
    op.ASIN: math.asin, op.ACOS: math.acos, op.ATAN: math.atan, op.ATAN2: math.atan2,
    op.SINH: math.sinh, op.COSH: math.cosh, op.TANH: math.tanh, op.ERF: math.erf, op.RINT: round,
    op.GT: operator.gt, op.GE: operator.ge, op.EQ: operator.eq,
    op.PICK: lambda a, b, c: a if c > 0 else b,
}  # fmt: skip
_UNBOUNDED: dict[int, Callable[..., Any]] = {
    op.DIV: np.divide, op.POW: np.power, op.EXP: np.exp, op.EXPM1: np.expm1, op.LOG: np.log,
    op.LOG1P: np.log1p, op.SINH: np.sinh, op.COSH: np.cosh,
}  # fmt: skip
"""Where Python raises an error for these, the kernel may give an infinity, as numpy does."""


class Untraceable(Exception):
    """A function does something that a program cannot hold. The message says what."""

    place: tuple[str, int] | None = None


def refuse(what: str, place: tuple[str, int] | None = None) -> NoReturn:
    """End a trace, for what the present line does, or the file and line that it would come to."""
    error = Untraceable(what)
    error.place = place
    raise error


class Choice(NamedTuple):
    """One branch on a path: its condition, the way taken, and the number compared with, if any."""

    condition: int
    taken: bool
    tried: float


class Trace:
    """One call of a method with stand-in numbers.

    The paths of a method share their registers: the same operation on the same registers gives the
    same register. So a comparison is one switch, on whichever path it is met.

    Parameters
    ----------
    known : dict
        The register of each operation that the method has made on any path.
    switches : dict or None
        The method's switches, each with whether the result has an edge there or only a kink. None
        if it is no part of a flow.
    forced : sequence
        The branches that lead to the part that is still to be traced.
    """

    def __init__(
        self,
        program: Program,
        known: dict[Any, int],
        switches: dict[int, bool] | None,
        forced: Sequence[Choice],
    ) -> None:
        self.program, self.known, self.switches, self.forced = program, known, switches, forced
        self.rows: list[Row] = []
        self.done: dict[Any, Any] = {}
        self.choices: list[Choice] = []
        self.branch_rows: list[int] = []
        self.natural = True
        """Whether each branch went the way that the values would take it."""

    def number(self, value: Any) -> "Number":
        """Return a stand-in for anything that is one real number."""
        if isinstance(value, Number):
            return value
        if isinstance(value, np.ndarray) and value.size == 1:
            return self.number(value.item())
        if isinstance(value, complex | np.complexfloating):
            refuse("it computes with complex numbers")
        if not isinstance(value, Real | np.bool_):
            refuse(f"it computes with {value!r:.40}, which is no real number")
        kind = Condition if isinstance(value, bool | np.bool_) else Number
        return kind(self, self.program.constant(float(value)), float(value), False)

    def apply(self, operation: int, *given: Any, kind: "type[Number] | None" = None) -> Any:
        """Note an operation on up to three numbers."""
        numbers = [n if type(n) is Number else self.number(n) for n in given]
        key = (operation, *[n.register for n in numbers])
        if (found := self.done.get(key)) is not None:
            return found.as_kind(kind or Number)
        values = [n.value for n in numbers]
        try:
            value = float(VALUES[operation](*values))
        except (ArithmeticError, ValueError):
            value = float(_UNBOUNDED[operation](*values)) if operation in _UNBOUNDED else math.nan
        return self.note(key, key, value, any(n.varies for n in numbers), kind)

    def note(
        self, key: Any, row: Sequence[int], value: float, varies: bool, kind: Any = None
    ) -> Any:
        """Add an instruction, given without its result, and return that result."""
        if len(self.rows) > MOST_ROWS:
            refuse("it makes too many operations")
        if (register := self.known.get(key)) is None:
            register = self.known[key] = self.program.allocate(1)
        self.rows.append((row[0], register, *row[1:], 0, 0)[:5])  # type: ignore[arg-type]
        found = self.done[key] = (kind or Number)(self, register, value, varies)
        return found

    def switch(self, key: Any, varies: bool, edge: bool) -> int:
        """Return the switch for a comparison, or the one that is never locked if it is none."""
        if self.switches is None or not varies:
            return op.UNLOCKED
        if (register := self.known.get(key)) is None:
            register = self.known[key] = self.program.allocate(3)
        self.switches[register] = edge or self.switches.get(register, False)
        return register

    def side(self, a: Any, b: Any, edge: bool) -> Any:
        """Return the sign of ``a - b``, which in a flow is a switch."""
        a, b = self.number(a), self.number(b)
        if a.register > b.register:
            return -self.side(b, a, edge)
        varies = (a.varies or b.varies) and not math.isinf(a.value - b.value)
        key = (op.SIDE, a.register, b.register)
        switch = self.switch(("switch", *key), varies and a.register != b.register, edge)
        if (found := self.done.get(key)) is not None:
            return found
        # It is constant between the roots of its switch, so comparing it makes no further one.
        return self.note(key, (*key, switch), (a.value > b.value) - (a.value < b.value), False)

    def is_switch(self, *numbers: Any) -> bool:
        """Return whether comparing these numbers is a switch."""
        return self.switches is not None and any(getattr(n, "varies", False) for n in numbers)

    def compare(self, operation: int, a: Any, b: Any) -> Any:
        """Return ``a > b``, ``a >= b`` or ``a == b``.

        A slide lies exactly on its surface, yet is a mixture of the two sides, so it is not equal.
        """
        if self.is_switch(a, b):
            a, b = self.side(a, b, edge=operation != op.EQ), 0.0
        return self.apply(operation, a, b, kind=Condition)

    def extreme(self, operation: int, a: Any, b: Any) -> Any:
        """Return the larger or the smaller of two numbers."""
        if not self.is_switch(a, b):
            return self.apply(operation, a, b)
        larger = self.side(a, b, edge=False)
        return self.apply(op.PICK, *((a, b) if operation == op.MAX else (b, a)), larger)

    def floor(self, a: "Number", ties: int = op.UP) -> Any:
        """Return the floor of a number, which in a flow is a switch."""
        key, value = (op.FLOOR, a.register, ties), a.value // 1
        if value == a.value:
            value -= {op.UP: 0, op.TO_EVEN: value % 2, op.OUTWARDS: value < 0}[ties]
        switch = self.switch(("switch", *key), a.varies, edge=True)
        return self.done[key] if key in self.done else self.note(key, (*key, switch), value, False)

    def reduce(self, operation: int, terms: Sequence[Sequence[Any]], value: float) -> Any:
        """Note a `DOT` over pairs of numbers, or a `NORM` over single ones."""
        rows = [(op.END, 0, *(n.register for n in term), 0, 0)[:5] for term in terms]
        if (found := self.done.get(key := (operation, *rows))) is None:
            varies = any(n.varies for term in terms for n in term)
            found = self.note(key, (operation, len(rows)), value, varies)
            self.rows += rows  # type: ignore[arg-type]
        return found

    def branch(self, condition: "Number", tried: float = 0.0) -> bool:
        """Take a branch, and return which way."""
        for choice in self.choices:
            if choice.condition == condition.register:
                return choice.taken
        taken = natural = bool(condition.value)
        if len(self.choices) < len(self.forced):
            register, taken, _ = self.forced[len(self.choices)]
            if register != condition.register:
                refuse("it does not do the same each time")
        self.natural &= taken == natural
        self.choices.append(Choice(condition.register, taken, tried))
        self.branch_rows.append(len(self.rows))
        self.rows.append((op.BRANCH, 0, condition.register, 0, 0))
        return taken

    def concrete(self, number: "Number") -> float:
        """Return the value of an index or a key. Each value that it takes is a path."""
        if number.varies:
            refuse("it uses a number that varies as an index or a key")
        while (key := ("concrete", number.register)) not in self.done:
            place = len(self.choices)
            value = self.forced[place].tried if place < len(self.forced) else number.value
            # A register of its own, so that it is a branch even if the function has just asked.
            equal = self.apply(op.GT, self.apply(op.EQ, number, value), 0.5)
            if self.branch(equal, value):
                self.done[key] = value
            elif place == len(self.choices):
                refuse("it does not do the same each time")
        return float(self.done[key])


def _arithmetic(operation: int, neutral: float | None, reflected: bool = False) -> Any:
    def method(self: "Number", other: Any) -> Any:
        if not isinstance(other, _SCALARS):
            return NotImplemented
        if not isinstance(other, Number) and other == neutral:
            return self.as_kind(Number)
        return self.trace.apply(operation, *((other, self) if reflected else (self, other)))

    return method


def _comparison(operation: int, reflected: bool) -> Any:
    def method(self: "Number", other: Any) -> Any:
        if not isinstance(other, _SCALARS):
            return NotImplemented
        return self.trace.compare(operation, *((other, self) if reflected else (self, other)))

    return method


class Number:
    """A register, with the value that it has in this call. It `varies` if it does in a flow."""

    __slots__ = ("register", "trace", "value", "varies")
    shape, size, ndim, imag = (), 1, 0, 0.0

    def __init__(self, trace: Trace, register: int, value: float, varies: bool) -> None:
        self.trace, self.register, self.value, self.varies = trace, register, value, varies

    def as_kind(self, kind: "type[Number]") -> Any:
        """Return the same register as a plain number, or as a condition."""
        if type(self) is kind:
            return self
        return kind(self.trace, self.register, self.value, self.varies)

    def stepwise(self) -> "Number":
        """Return the same register, known to be constant between the roots of its switches."""
        return Number(self.trace, self.register, self.value, False)

    __add__ = __radd__ = _arithmetic(op.ADD, 0)
    __mul__ = __rmul__ = _arithmetic(op.MUL, 1)
    __sub__, __rsub__ = _arithmetic(op.SUB, 0), _arithmetic(op.SUB, None, True)
    __truediv__, __rtruediv__ = _arithmetic(op.DIV, 1), _arithmetic(op.DIV, None, True)
    __rpow__ = _arithmetic(op.POW, None, True)
    __gt__, __lt__ = _comparison(op.GT, False), _comparison(op.GT, True)
    __ge__, __le__ = _comparison(op.GE, False), _comparison(op.GE, True)

    def __pow__(self, other: Any) -> Any:
        if not isinstance(other, _SCALARS):
            return NotImplemented
        if isinstance(other, int | float) and other in (1, 2, 3):
            return math.prod([self] * int(other))
        return self.trace.apply(op.POW, self, other)

    def __neg__(self) -> Any:
        return self.trace.apply(op.NEG, self)

    def __pos__(self) -> "Number":
        return self

    def __abs__(self) -> Any:
        if self.trace.is_switch(self):
            return self * self.trace.side(self, 0.0, edge=False)
        return self.trace.apply(op.ABS, self)

    def __floor__(self) -> Any:
        return self.trace.floor(self)

    def __ceil__(self) -> Any:
        return -self.trace.floor(-self)

    def __trunc__(self) -> Any:
        below = self.trace.floor(self, op.OUTWARDS)
        return (below + (below < 0)).stepwise()

    def __round__(self, digits: int | None = None) -> Any:
        if digits:
            return (self * 10.0**digits).__round__() / 10.0**digits
        if not self.trace.is_switch(self):
            return self.trace.apply(op.RINT, self)
        return self.trace.floor(self + 0.5, op.TO_EVEN)

    def __divmod__(self, other: Any) -> Any:
        if self.trace.is_switch(self, other):
            whole = self.trace.floor(self / other)
            return whole, self - whole * other
        rest = self.trace.apply(op.MOD, self, other)
        return ((self - rest) / other).__round__(), rest

    def __rdivmod__(self, other: Any) -> Any:
        return divmod(self.trace.number(other), self)

    def __floordiv__(self, other: Any) -> Any:
        return divmod(self, other)[0] if isinstance(other, _SCALARS) else NotImplemented

    def __rfloordiv__(self, other: Any) -> Any:
        return self.__rdivmod__(other)[0]

    def __mod__(self, other: Any) -> Any:
        return divmod(self, other)[1] if isinstance(other, _SCALARS) else NotImplemented

    def __rmod__(self, other: Any) -> Any:
        return self.__rdivmod__(other)[1]

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, _SCALARS):
            return NotImplemented
        return self.trace.compare(op.EQ, self, other)

    def __ne__(self, other: object) -> Any:
        return ~(self == other) if isinstance(other, _SCALARS) else NotImplemented

    def __bool__(self) -> bool:
        return self.trace.branch(self != 0 if self.trace.is_switch(self) else self)

    def __index__(self) -> int:
        return int(self.trace.concrete(self))

    def __hash__(self) -> int:
        return hash(self.trace.concrete(self))

    def __float__(self) -> float:
        refuse("it hands a traced number to code that needs a real one")

    def __format__(self, spec: str = "") -> str:
        refuse("it makes text of a number")

    __str__ = __format__

    def item(self, *ignored: Any) -> "Number":
        """Return itself, as a numpy scalar does."""
        return self

    copy = conjugate = tolist = squeeze = __deepcopy__ = item
    real = T = property(item)


Real.register(Number)


class Condition(Number):
    """A number that is 1 for true and 0 for false."""

    __slots__ = ()

    def __invert__(self) -> Any:
        return self.trace.apply(op.SUB, 1.0, self, kind=Condition)

    def __and__(self, other: Any) -> Any:
        return self._logic(op.MIN, other)

    def __or__(self, other: Any) -> Any:
        return self._logic(op.MAX, other)

    def __xor__(self, other: Any) -> Any:
        return (self | other) & ~(self & other)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, CONDITIONS):
            refuse("it adds two conditions, which makes 2 in Python and True in numpy")
        return self.as_kind(Number) + other

    def __mul__(self, other: Any) -> Any:
        return self & other if isinstance(other, CONDITIONS) else self.as_kind(Number) * other

    __rand__, __ror__, __rxor__, __radd__, __rmul__ = __and__, __or__, __xor__, __add__, __mul__

    def _logic(self, operation: int, other: Any) -> Any:
        if not isinstance(other, _SCALARS):
            return NotImplemented
        if not isinstance(other, CONDITIONS):
            refuse("it works on the bits of a number")
        return self.trace.apply(operation, self, other, kind=Condition)


CONDITIONS = (Condition, bool, np.bool_)
_SCALARS = (Number, float, int, complex, np.number, np.bool_)
