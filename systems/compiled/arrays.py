"""Stand-in arrays, and calls of numpy's functions that may be given stand-ins."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg

from flowjump.systems.compiled import lookups
from flowjump.systems.compiled.algebra import along
from flowjump.systems.compiled.numbers import CONDITIONS, Condition, Number, Trace, refuse
from flowjump.systems.compiled.rules import ELEMENTWISE, KEYWORDS, WHOLE, name_of, truth

_IN_PLACE = {
    "copyto", "fill_diagonal", "put", "place", "putmask", "reshape", "ravel", "transpose",
    "squeeze", "split", "array_split", "hsplit", "vsplit", "atleast_1d", "atleast_2d", "flip",
    "swapaxes", "moveaxis", "expand_dims", "asarray", "asanyarray",
}  # fmt: skip
"""These write to an array or give a view of it, so even one without stand-ins is not copied."""
_REDUCING = {"sum", "prod", "min", "max", "amin", "amax", "any", "all", "ptp"}
"""numpy hands these back to the array's own ufuncs."""
_ALSO_BY_OBJECTS = (math.prod, np.linalg.matrix_power, np.linalg.multi_dot, linalg.block_diag)
"""Beside numpy's main functions, these work on arrays of objects as they are."""


class Array(np.ndarray):
    """An array of stand-ins and floats, or a read-only view of one that a function refers to."""

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        return _ufunc(self, ufunc, method, *given, **options)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        return call(function, *given, **options)

    def __getitem__(self, index: Any) -> Any:
        places = index if isinstance(index, tuple) else (index,)
        kinds = set(map(type, places))
        if Number in kinds and kinds <= {Number, int, slice} and not trace_of(self):
            return boxed(lookups.indexed(real(self), places))
        found = super().__getitem__(_concrete(index))
        return boxed(found) if isinstance(found, Array) and found.flags.writeable else found

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, np.ndarray | list | tuple):
            # An array of objects would store a small array as one entry.
            value = objects(value).item() if np.size(objects(value)) == 1 else objects(value)
        # A condition that is stored among numbers becomes one.
        if self.dtype == object and not isinstance(next(self.flat, None), CONDITIONS):
            value = value * 1.0
        elif self.dtype.kind not in "Ob" and self.flags.writeable and trace_of(value):
            refuse(f"it stores a number in an array of {self.dtype}")
        # A mask would make a path of each pattern that it takes.
        if _is_mask(index, self) and not isinstance(value, np.ndarray):
            index, value = ..., call(np.where, index, value, self)
        super().__setitem__(_concrete(index), value)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return other.__rmatmul__(self) if hasattr(other, "nnz") else call(np.dot, self, other)

    def copy(self, order: Any = "C") -> Any:
        return boxed(np.array(self.view(np.ndarray)))

    def flatten(self, order: Any = "C") -> Any:
        return self.ravel(order).copy()

    def astype(self, dtype: Any, *rest: Any, **options: Any) -> Any:
        return call(np.array, self, dtype=dtype)


def _method(name: str) -> Any:
    function = getattr(np, name)
    return lambda self, *given, **options: call(function, self, *given, **options)


for _name in ("clip", "round", "mean", "var", "std", "searchsorted"):
    setattr(Array, _name, _method(_name))
for _name in ("clip", "round", "sum", "min", "max", "any", "all", "reshape", "ravel"):
    setattr(Number, _name, _method(_name))
Number.astype = lambda self, dtype: _converted(self, dtype).item()  # type: ignore[attr-defined]


def _ufunc(self: Any, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
    """Carry out a ufunc, or one of its methods, for an array or a number."""
    if method == "__call__":
        return call(ufunc, *given, **options)
    if method == "at":
        target, places, *rest = given
        flat = np.arange(target.size).reshape(target.shape)[_concrete(places)]
        for place, *values in np.broadcast(flat, *map(objects, rest)):
            target.flat[place] = call(ufunc, target.flat[place], *values)
        return None
    if not (trace := trace_of(given)):
        return call(getattr(ufunc, method), *given, **options)
    if options.get("out") or options.get("where", True) is not True:
        refuse(f"it calls {ufunc.__name__}.{method} with out or where")
    if method == "reduce":
        return _reduced(trace, ufunc, objects(given[0]), **options)
    if method == "outer":
        first, second = map(objects, given)
        return call(ufunc, first.reshape(first.shape + (1,) * second.ndim), second)
    return boxed(getattr(ufunc, method)(*map(objects, given), **options))


Number.__array_ufunc__ = _ufunc  # type: ignore[attr-defined]


def call(function: Any, /, *given: Any, out: Any = None, **options: Any) -> Any:
    """Call a function of numpy, scipy or math. Any array of floats comes back as a stand-in."""
    if isinstance(function, np.ufunc) and len(given) > function.nin:
        given, out = given[: function.nin], given[function.nin :]
    if (out := out[0] if isinstance(out, tuple) else out) is not None:
        chosen = options.pop("where", True)
        found = call(function, *given, **options)
        out[...] = found if chosen is True else call(np.where, chosen, found, out)
        return out
    name, trace = name_of(function), trace_of((given, options))
    own = name in _IN_PLACE and isinstance(given[0], Array) and given[0].dtype == object
    if not (trace or own):
        return boxed(function(*real(given), **real(options)))
    if trace and name in ELEMENTWISE and (name != "where" or len(given) == 3):
        for keys, default in list(KEYWORDS.get(name, {}).items())[len(given) - 1 :]:
            given += (next((options.pop(k) for k in keys.split() if k in options), default),)
        if options and real(options) != {"dtype": float}:
            refuse(f"it calls {name} with {', '.join(options)}")
        return _elementwise(trace, function, given)
    if trace and name in WHOLE:
        count, rule = WHOLE[name]
        return boxed(rule(trace, *map(objects, given[:count]), *given[count:], **options))
    if name in _BUILT:
        return _BUILT[name](*given, **options)
    return _by_numpy(function, name, given, options)


def _by_numpy(function: Any, name: str, given: Any, options: dict[str, Any]) -> Any:
    """Run numpy's own code, which moves entries about or applies operators to them."""
    module = getattr(function, "__module__", None) or ""
    by_objects = module.startswith("numpy") and not module.startswith(("numpy.linalg", "numpy.fft"))
    if isinstance(function, np.ufunc) or not (by_objects or function in _ALSO_BY_OBJECTS):
        refuse(f"it calls {name}, which has no traced form")
    if np.dtype(options.pop("dtype", None)) != float:
        refuse(f"it calls {name} with dtype")
    given = _unboxed(given)
    if name == "concatenate":
        given = ([objects(part) for part in given[0]], *given[1:])
    elif name in _REDUCING and function is not math.prod:
        given = (boxed(objects(given[0]), keep=True), *given[1:])
    return boxed(getattr(function, "_implementation", function)(*given, **options))


def _converted(value: Any, dtype: Any = None, *, ndmin: int = 0, copy: Any = True) -> Any:
    """Stand for `np.array`, or without `copy` for `np.asarray`."""
    array = np.array(objects(value), ndmin=ndmin)
    if dtype is None:
        # As in numpy, a condition among numbers becomes a number.
        dtype = bool if all(isinstance(entry, CONDITIONS) for entry in array.flat) else float
    if (kind := np.dtype(dtype)) not in _CASTS:
        refuse(f"it computes with numbers of the type {kind}")
    found = lookups.each(_CASTS[kind], array)
    same = not copy and isinstance(value, Array) and found.shape == value.shape
    if same and kind.kind == "f" and not any(isinstance(n, CONDITIONS) for n in array.flat):
        return value
    return boxed(found, keep=True)


_CASTS: dict[Any, Callable[[Any], Any]] = {
    np.dtype(object): lambda entry: entry,
    np.dtype(float): lambda entry: entry * 1.0,
    np.dtype(int): lambda entry: math.trunc(entry * 1.0),
    np.dtype(bool): truth,
}


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _converted(np.broadcast_to(objects(fill_value), shape), dtype)


def _full_like(like: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    like = objects(like)
    if dtype is None and like.dtype == object:
        dtype = bool if all(isinstance(entry, CONDITIONS) for entry in like.flat) else float
    shape, dtype = like.shape if shape is None else shape, dtype or like.dtype
    if trace_of(fill_value):
        return _full(shape, fill_value, dtype)
    return boxed(np.full(shape, real(fill_value), dtype), keep=True)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = call(np.where, condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    default = values.pop() if len(values) > len(condlist) else 0.0
    # Of several conditions that hold, the last wins.
    return _select(condlist[::-1], values[::-1], default + 0.0 * x)


def _variance(a: Any, axis: Any = None, *, ddof: int = 0) -> Any:
    a = _converted(a, float)
    squares = (a - a.mean(axis, keepdims=True)) ** 2
    return squares.sum(axis) / ((a.size if axis is None else a.shape[axis]) - ddof)


_BUILT: dict[str, Callable[..., Any]] = {
    "array": _converted,
    **dict.fromkeys(("asarray", "asanyarray"), partial(_converted, copy=False)),
    "full": _full,
    "full_like": _full_like,
    "ones_like": lambda like, *given, **options: _full_like(like, 1, *given, **options),
    **dict.fromkeys(
        ("zeros_like", "empty_like"),
        lambda like, *given, **options: _full_like(like, 0, *given, **options),
    ),
    "select": _select,
    "piecewise": _piecewise,
    "linspace": lambda start, stop, num=50: start + (stop - start) * boxed(np.linspace(0, 1, num)),
    "var": _variance,
    "std": lambda *given, **options: call(np.sqrt, _variance(*given, **options)),
}
"""Functions whose code in numpy goes by the type of an array, so they are built anew here."""


def _elementwise(trace: Trace, function: Any, given: Any) -> Any:
    rule = ELEMENTWISE[name_of(function)]

    def one(*entries: Any) -> Any:
        if any(isinstance(entry, Number) for entry in entries):
            return rule(trace, *entries)
        return np.asarray(function(*entries)).item()

    if not any(isinstance(item, np.ndarray | list | tuple) for item in given):
        return one(*given)
    together = np.broadcast(*map(objects, given), 0)
    found = np.empty(together.size, object)
    found[:] = [one(*entries[:-1]) for entries in together]
    return boxed(found.reshape(together.shape))


def _reduced(
    trace: Trace, ufunc: Any, array: Any, axis: Any = 0, keepdims: bool = False, **options: Any
) -> Any:
    # Starting from a number makes a sum of conditions count them.
    start = options.get("initial", ufunc.identity)
    first = [start] if isinstance(start, int | float | Number) else []
    combine = partial(reduce, lambda a, b: _elementwise(trace, ufunc, (a, b)))
    return boxed(along(lambda line: combine([*first, *line]), array, axis, keepdims))


def _is_mask(index: Any, array: Array) -> bool:
    fits = isinstance(index, Array) and index.shape == array.shape and array.dtype == object
    return fits and any(isinstance(entry, Condition) for entry in index.flat)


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
    if isinstance(value, np.ndarray):
        if type(value) not in (np.ndarray, Array):
            refuse(f"it uses a {type(value).__name__}")
        array = value.view(np.ndarray)
        if array.dtype == float and array.flags.writeable:
            array = array.astype(object)
        return array.view(Array) if array.ndim or keep else array[()]
    return type(value)(map(boxed, value)) if type(value) in (list, tuple) else value


def _unboxed(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(_unboxed, value))
    return value.view(np.ndarray) if isinstance(value, Array) else value


def objects(value: Any) -> Any:
    """Return a plain array, of objects if it holds stand-ins."""
    if isinstance(value, np.ndarray):
        return value.view(np.ndarray)
    array = np.array(_unboxed(value), object)
    if any(isinstance(entry, np.ndarray | list | tuple) for entry in array.flat):
        raise ValueError("the entries of an array have different shapes")
    return array


def real(value: Any) -> Any:
    """Return a value that holds no stand-in numbers as the real one would be."""
    if isinstance(value, np.ndarray):
        array = value.view(np.ndarray)
        return np.array(array.tolist()).reshape(array.shape) if array.dtype == object else array
    if isinstance(value, dict):
        return {key: real(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(real, value))
    return getattr(value, "stands_for", value) if isinstance(value, type) else value


def entries_of(result: Any) -> list[Any]:
    """Return the numbers of a result in order: a number, a vector, or lists of those."""
    if isinstance(result, list | tuple):
        return [entry for item in result for entry in entries_of(item)]
    if isinstance(result, np.ndarray):
        if sum(length > 1 for length in result.shape) > 1:
            refuse("its result is no vector")
        return entries_of(result.ravel().tolist())
    return [result]


def vector(value: Any) -> Any:
    """Return the numbers of a result as a flat stand-in array."""
    return boxed(np.array([entry * 1.0 for entry in entries_of(value)], object))
