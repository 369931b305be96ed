"""Stand-ins for Python's built-in functions, and for our own checks of what functions return."""

import builtins
from functools import partial, reduce
from typing import Any

import numpy as np

from flowjump.blocks import arrays as checks
from flowjump.blocks import seeds
from flowjump.systems.compiled import draws
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.arrays import Array, call, entries_of, real, trace_of, vector
from flowjump.systems.compiled.numbers import CONDITIONS, Condition, Number, refuse
from flowjump.systems.compiled.views import Dict, List, Refusing, Set, inside


def _scalar(value: Any) -> Any:
    (entry,) = entries_of(value)
    return entry * 1.0


def signed(result: Any) -> list[Any]:
    """Read a guard as `blocks.arrays.signed` does."""
    return [2.0 * n - 1.0 if isinstance(n, CONDITIONS) else n * 1.0 for n in entries_of(result)]


class _Converting(type):
    """The type of the stand-ins for `float` and `int`, which let a stand-in number through."""

    stands_for: Any

    def __call__(cls, *given: Any) -> Any:
        if not trace_of(given):
            return cls.stands_for(*real(given))
        number = _scalar(given[0])
        return number.__trunc__() if cls.stands_for is int else number

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.stands_for)


def _converting(kind: type) -> Any:
    return _Converting(kind.__name__, (), {"stands_for": kind, "dtype": np.dtype(kind)})


def _extreme(operation: int, builtin: Any, *given: Any, **options: Any) -> Any:
    items = list(given[0] if len(given) == 1 else given)
    numbers = all(getattr(n, "size", 1) == 1 and not isinstance(n, list | tuple) for n in items)
    if numbers and "key" not in options and (trace := trace_of(items)):
        found = reduce(partial(trace.extreme, operation), map(_scalar, items))
        if all(isinstance(n, CONDITIONS) for n in items):
            return found != 0
        return vector(found) if all(isinstance(n, np.ndarray) for n in items) else found
    return builtin(items, **options)


def _pick(sign: Any, positive: Any, otherwise: Any) -> Any:
    if not isinstance(sign, Number):
        return checks.pick(sign, positive, otherwise)
    return sign.trace.apply(op.PICK, positive, otherwise, sign)


def _isinstance(value: Any, kinds: Any) -> bool:
    if not isinstance(value, Number):
        return isinstance(value, kinds)
    # A stand-in does not know which of these types the real number would have.
    whole = [1] * (not value.varies and value.value % 1 == 0)
    samples = [True, np.True_] if isinstance(value, Condition) else [1.0, np.float64(1), *whole]
    if len(answers := {isinstance(sample, kinds) for sample in samples}) > 1:
        refuse("it asks for the exact type of a number")
    return answers.pop()


def _type(value: Any) -> Any:
    kind = type(inside(value))
    if issubclass(kind, Number):
        refuse("it asks for the exact type of a number")
    return {Array: np.ndarray, List: list, Dict: dict, Set: set}.get(kind) or kind


_OUTSIDE = ("print", "open", "input", "eval", "exec", "globals", "id", "breakpoint")
REPLACED: dict[Any, Any] = {
    **{kind: _converting(kind) for kind in (float, int, np.float64)},
    **{getattr(builtins, name): Refusing(f"calls {name}") for name in _OUTSIDE},
    max: partial(_extreme, op.MAX, max),
    min: partial(_extreme, op.MIN, min),
    isinstance: _isinstance,
    type: _type,
    callable: lambda value: callable(inside(value)),
    checks.flat: lambda value, what="": vector(value),
    checks.vector: lambda value, what="": vector(value),
    checks.scalar: lambda value, what="", **limits: _scalar(value),
    checks.signed: signed,
    seeds.normals: draws.normals,
    checks.pick: _pick,
    checks.is_traced: lambda: True,
    checks.real_array: lambda value, what: call(np.array, value, dtype=float),
}
"""The stand-in for each of these functions and types."""
