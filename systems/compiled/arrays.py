"""Stand-in arrays, and calls of numpy's functions that may be given stand-ins."""

import math
from functools import reduce
from typing import Any

import numpy as np

from flowjump.systems.compiled.numbers import Condition, Number, Trace, refuse
from flowjump.systems.compiled.rules import ELEMENTWISE, WHOLE, gather, truth

REAL: dict[Any, Any] = {}
"""For each stand-in of a type, such as that of `float`, the type itself."""


class Array(np.ndarray):
    """An array of stand-ins and floats, or a read-only view of one that a function refers to."""

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        return _ufunc(self, ufunc, method, *given, **options)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        return call(function, *given, **options)

    def __getitem__(self, index: Any) -> Any:
        places = index if isinstance(index, tuple) else (index,)
        if any(type(place) is Number for place in places) and not trace_of(self):
            return _looked_up(self, places)
        return super().__getitem__(_concrete(index))

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, np.ndarray):
            # An array of objects would store a small array as one entry.
            value = value.item() if value.size == 1 else value.view(np.ndarray)
        super().__setitem__(_concrete(index), value)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return call(np.dot, self, other)

    def copy(self, order: Any = "C") -> Any:
        return boxed(np.array(self.view(np.ndarray)))

    def flatten(self, order: Any = "C") -> Any:
        return self.ravel(order).copy()

    def astype(self, dtype: Any, *rest: Any, **options: Any) -> Any:
        return call(np.array, self, dtype=dtype)

    def clip(self, min: Any = None, max: Any = None) -> Any:  # type: ignore[override]
        return call(np.clip, self, min, max)

    def round(self, decimals: int = 0) -> Any:  # type: ignore[override]
        return call(np.round, self, decimals)

    def mean(self, axis: Any = None) -> Any:  # type: ignore[override]
        return call(np.mean, self, axis=axis)


def _ufunc(self: Any, ufunc: Any, method: str, *given: Any, out: Any = None, **options: Any) -> Any:
    if method == "__call__":
        found = call(ufunc, *given, **options)
    elif not (trace := trace_of(given)):
        found = boxed(getattr(ufunc, method)(*_real(given), **_real(options)))
    elif method == "reduce":
        found = _reduced(trace, ufunc, _objects(given[0]), options)
    elif method == "outer":
        found = call(
            ufunc,
            _objects(given[0]).reshape(*np.shape(given[0]), *[1] * np.ndim(given[1])),
            given[1],
        )
    else:
        found = boxed(getattr(ufunc, method)(*map(_objects, given), **options))
    if out is None or out[0] is None:
        return found
    out[0][...] = found
    return out[0]


Number.__array_ufunc__ = _ufunc  # type: ignore[attr-defined]


def call(function: Any, /, *given: Any, **options: Any) -> Any:
    """Call a function of numpy, scipy or math. Any array of floats comes back as a stand-in."""
    if not (trace := trace_of((given, options))):
        return boxed(function(*_real(given), **_real(options)))
    name = function.__name__
    if name in ("clip", "round", "around"):
        limits = {"clip": (("a_min", "min"), ("a_max", "max"))}.get(name, (("decimals",),))
        rest = [next((options.pop(k) for k in keys if k in options), None) for keys in limits]
        given = (*given, *rest[len(given) - 1 :])
    if name in ELEMENTWISE and (name != "where" or len(given) == 3):
        if options.keys() - {"dtype", "casting"}:
            refuse(f"it calls {name} with {', '.join(options)}")
        return _elementwise(trace, function, given)
    if name in WHOLE:
        count, rule = WHOLE[name]
        return boxed(rule(trace, *map(_objects, given[:count]), *given[count:], **options))
    if (
        not (getattr(function, "__module__", None) or "").startswith("numpy")
        or "linalg" in function.__module__
        or isinstance(function, np.ufunc)
    ):
        refuse(f"it calls {name}, which has no traced form")
    if name in ("array", "asarray", "asanyarray", "ascontiguousarray"):
        return _converted(given[0], *given[1:], **options)
    if name in ("zeros_like", "ones_like", "empty_like", "full_like", "full"):
        shape = given[0] if name == "full" else np.shape(_objects(given[0]))
        fill = (
            given[1] if given[1:] and "full" in name else options.get("fill_value", "ones" in name)
        )
        return boxed(np.full(shape, 0.0)) + fill
    # What is left only moves entries about, or is made of the operations above.
    options.pop("dtype", None)
    return boxed(getattr(function, "_implementation", function)(*_bare(given, name), **options))


def _bare(given: Any, name: str) -> Any:
    if name in ("concatenate",):
        return ([_objects(part) for part in given[0]], *given[1:])
    if name in _OF_UFUNCS:
        return (boxed(_objects(given[0]), keep=True), *given[1:])
    return [_unboxed(item) for item in given]


_OF_UFUNCS = {"sum", "prod", "min", "max", "amin", "amax", "any", "all"}


def _unboxed(value: Any) -> Any:
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return (list if isinstance(value, list) else tuple)(map(_unboxed, value))
    return value.view(np.ndarray) if isinstance(value, Array) else value


def _converted(value: Any, dtype: Any = None, *, ndmin: int = 0, **ignored: Any) -> Any:
    array = np.array(_objects(value), ndmin=ndmin)
    kind = np.dtype(REAL.get(dtype, dtype)).kind if dtype else "O"
    convert: Any = {"f": lambda n: n * 1.0, "b": truth, "i": lambda n: math.trunc(n * 1.0)}.get(
        kind
    )
    if kind == "c":
        refuse("it computes with complex numbers")
    if convert:
        array = np.array([convert(entry) for entry in array.flat], object).reshape(array.shape)
    return boxed(array, keep=True)


def _elementwise(trace: Trace, function: Any, given: Any) -> Any:
    rule = ELEMENTWISE[function.__name__]

    def one(*entries: Any) -> Any:
        if any(isinstance(entry, Number) for entry in entries):
            return rule(trace, *entries)
        return np.asarray(function(*entries)).item()

    if not any(isinstance(item, np.ndarray | list | tuple) for item in given):
        return one(*given)
    together = np.broadcast(*map(_objects, given), 0)
    found = np.empty(together.size, object)
    found[:] = [one(*entries[:-1]) for entries in together]
    return boxed(found.reshape(together.shape))


def _reduced(trace: Trace, ufunc: Any, array: Any, options: dict[str, Any]) -> Any:
    axis, start = options.get("axis", 0), options.get("initial")
    first = [start] if isinstance(start, int | float) else []
    rows = array.reshape(1, -1) if axis is None else np.moveaxis(array, axis, -1)
    if ufunc.__name__.startswith("logical"):
        first = [ufunc.identity]
    found = [
        reduce(lambda a, b: _elementwise(trace, ufunc, (a, b)), [*first, *row])
        for row in rows.reshape(-1, rows.shape[-1]).tolist()
    ]
    result = np.array(found, object).reshape(() if axis is None else rows.shape[:-1])
    if options.get("keepdims"):
        result = np.expand_dims(result, tuple(range(array.ndim)) if axis is None else axis)
    return boxed(result)


def _looked_up(table: Any, places: tuple[Any, ...]) -> Any:
    """Index a table of real numbers with stand-ins, without a path for each of their values."""
    table = _real(table)
    axes = [axis for axis, place in enumerate(places) if isinstance(place, Number)]
    if not all(isinstance(place, Number | int | slice) for place in places):
        return boxed(table[_concrete(places)])
    trace, place = places[axes[0]].trace, 0
    for axis in axes:
        index, length = places[axis], table.shape[axis]
        place = place * length + index + (index < 0) * length
    rest = tuple(p for p in places if not isinstance(p, Number))
    moved = np.moveaxis(table, axes, range(-len(axes), 0))[rest]
    columns = moved.reshape(*moved.shape[: -len(axes)], -1)
    found = [gather(trace, column, place) for column in columns.reshape(-1, columns.shape[-1])]  # type: ignore[arg-type]
    return boxed(np.array(found, object).reshape(columns.shape[:-1]))


def _concrete(index: Any) -> Any:
    """Return an index with real values: each that a stand-in takes is a path."""
    if isinstance(index, tuple):
        return tuple(map(_concrete, index))
    if isinstance(index, Number):
        return bool(index) if isinstance(index, Condition) else index.__index__()
    if isinstance(index, np.ndarray | list) and (array := np.asarray(index)).dtype == object:
        entries = [_concrete(entry) for entry in array.flat]
        return np.array(entries, None if entries else int).reshape(array.shape)
    return index


def trace_of(value: Any) -> Trace | None:
    """Return the trace of the first stand-in number inside a value, if it has one."""
    if isinstance(value, Number):
        return value.trace
    if isinstance(value, np.ndarray):
        items: Any = value.flat if value.dtype == object else ()
    elif isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
    else:
        return None
    for item in items:
        if type(item) is not float and (trace := trace_of(item)):
            return trace
    return None


def boxed(value: Any, keep: bool = False) -> Any:
    """Return floats as a stand-in array, which can take stand-ins later. No axes make a number."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fO":
        array = value.view(np.ndarray).astype(object, copy=False)
        return array.view(Array) if array.ndim or keep else array.item()
    if isinstance(value, np.ndarray):
        return value.view(Array)
    if type(value) in (list, tuple):
        return type(value)(map(boxed, value))
    return value


def _objects(value: Any) -> Any:
    """Return a plain array, of objects if it holds stand-ins."""
    if isinstance(value, np.ndarray):
        return value.view(np.ndarray)
    array = np.array(_unboxed(value), object)
    if any(isinstance(entry, np.ndarray | list | tuple) for entry in array.flat):
        raise ValueError("the entries of an array have different shapes")
    return array


def _real(value: Any) -> Any:
    """Return a value that holds no stand-in numbers as the real one would be."""
    if isinstance(value, np.ndarray):
        array = value.view(np.ndarray)
        return np.array(array.tolist()).reshape(array.shape) if array.dtype == object else array
    if isinstance(value, dict):
        return {key: _real(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return (list if isinstance(value, list) else tuple)(map(_real, value))
    return REAL.get(value, value) if isinstance(value, type) else value


class Traced:
    """A function of numpy, scipy or math that also takes stand-ins."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def __call__(self, /, *given: Any, out: Any = None, **options: Any) -> Any:
        found = call(self.function, *given, **options)
        if out is None:
            return found
        out[...] = found
        return out

    def __getattr__(self, name: str) -> Any:
        return getattr(self.function, name)


def entries_of(result: Any) -> list[Any]:
    """Return the numbers of a result in order: a number, a vector, or lists of those."""
    if isinstance(result, list | tuple):
        return [entry for item in result for entry in entries_of(item)]
    if isinstance(result, np.ndarray):
        if sum(length > 1 for length in result.shape) > 1:
            refuse("its result is no vector")
        return entries_of(result.ravel().tolist())
    return [result]
