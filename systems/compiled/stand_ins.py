"""What a traced function sees in place of its globals, closures and objects.

It gets a twin whose `np`, `math` and `float` take stand-in numbers, and whose other variables are
read-only. No module is patched, so nothing changes for other code. A function that would change
anything, or draw a random number, is refused before it does.
"""

import builtins
import dis
import random
import sys
from collections import deque
from collections.abc import Iterator
from functools import lru_cache, partial, reduce
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from flowjump.blocks import arrays as checks
from flowjump.blocks.functions import cell_contents, is_installed, is_record
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.arrays import REAL, Array, Traced, boxed, call, entries_of, trace_of
from flowjump.systems.compiled.numbers import Condition, Number, refuse
from flowjump.systems.compiled.rules import inner

_NUMERIC = {"numpy", "scipy", "math", "bisect", "_bisect"}
_IMPURE_MODULES = (
    "numpy.random",
    "random",
    "_random",
    "secrets",
    "time",
    "datetime",
    "scipy.stats",
)
_STATEFUL = (np.random.Generator, np.random.RandomState, random.Random, Iterator, deque, bytearray)
_ATOMS = (float, int, str, bytes, slice, range, np.generic, type(None), Number, Array)


class StandIns:
    """Makes the stand-ins for one run. What was one object is one stand-in."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Any, Any]] = {}
        self.builtins = vars(builtins) | _BUILTINS
        self.builtins["super"] = self._super
        self.builtins["__import__"] = lambda *given: self.of(__import__(*given))

    def of(self, value: Any) -> Any:
        """Return the stand-in for a value."""
        if isinstance(value, _ATOMS) and not isinstance(value, _View):
            return value
        if id(value) not in self._made:
            self._made[id(value)] = (value, self._make(value))
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        kind = type(value)
        if kind is _View or isinstance(value, type):
            return _TYPES.get(value, value) if kind is not _View else value
        if isinstance(value, np.ndarray):
            view = np.asarray(value).view(Array)
            view.flags.writeable = False
            return view if kind is np.ndarray else _Refusing(f"uses a {kind.__name__}")
        if isinstance(value, ModuleType):
            if value.__name__.startswith(_IMPURE_MODULES):
                return _Refusing(f"uses {value.__name__}")
            ours = value.__name__.partition(".")[0] in (*_NUMERIC, "flowjump")
            return _View(value, self) if ours or not is_installed(value.__name__) else value
        if isinstance(value, _STATEFUL):
            return _Refusing(f"uses a {kind.__name__}, which has a state")
        if isinstance(value, tuple):
            return getattr(kind, "_make", tuple)(map(self.of, value))
        if isinstance(value, list):
            twin = _List()
            self._made[id(value)] = (value, twin)
            list.extend(twin, map(self.of, value))
            return twin
        if isinstance(value, dict):
            return _Dict(value, self)
        if isinstance(value, set):
            return _Set(value)
        if sparse.issparse(value):
            return _Sparse(value)
        if kind is partial:
            keywords = {name: self.of(item) for name, item in value.keywords.items()}
            return partial(self.of(value.func), *map(self.of, value.args), **keywords)
        if kind is MethodType and isinstance(self.of(value.__self__), _View):
            return MethodType(self.of(value.__func__), self.of(value.__self__))
        if kind in (MethodType, BuiltinMethodType) and not isinstance(
            value.__self__, ModuleType | None
        ):
            return getattr(self.of(value.__self__), value.__name__)
        if kind is FunctionType and value in _CHECKS:
            return _CHECKS[value]
        module = "numpy" if kind is np.ufunc else getattr(value, "__module__", None) or ""
        if module.startswith(_IMPURE_MODULES):
            return _Refusing(f"uses {module}")
        if module.partition(".")[0] in _NUMERIC and hasattr(value, "__name__") and callable(value):
            return Traced(value)
        if kind is FunctionType and (module.startswith("flowjump.") or not is_installed(module)):
            return self._twin(value)
        if module == "builtins":
            return _BUILTINS.get(getattr(value, "__name__", ""), value)
        if hasattr(value, "updfcn") and module.startswith("control."):
            return _System(value, self)
        return _View(value, self) if is_record(value) else value

    def _twin(self, function: FunctionType) -> Any:
        if name := _assigned(function.__code__):
            return _Refusing(f"assigns to {name}, which lives outside it", function.__code__)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        scope = _Scope(function.__globals__, self)
        twin = FunctionType(function.__code__, scope, function.__name__, None, cells)
        self._made[id(function)] = (function, twin)
        twin.__defaults__ = self.of(function.__defaults__)
        twin.__kwdefaults__ = {k: self.of(v) for k, v in (function.__kwdefaults__ or {}).items()}
        vars(twin).update(vars(function))
        for place, item in cell_contents(function).items():
            cells[place].cell_contents = self.of(item)
        return twin

    def _super(self, *given: Any) -> Any:
        frame = sys._getframe(1)
        kind, view = given or (
            frame.f_locals["__class__"],
            frame.f_locals[frame.f_code.co_varnames[0]],
        )
        if type(view) is not _View:
            return super(kind, view)
        return _View(super(kind, _inside(view)), self)


@lru_cache(maxsize=4096)
def _assigned(code: CodeType) -> str | None:
    """Return a global or nonlocal variable that some code assigns to."""
    operations = code.co_code[::2]
    if dis.opmap["STORE_GLOBAL"] in operations or (
        code.co_freevars and dis.opmap["STORE_DEREF"] in operations
    ):
        for step in dis.get_instructions(code):
            outer = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
            if outer or step.opname == "STORE_GLOBAL":
                return str(step.argval)
    return None


def _changing(*given: Any, **options: Any) -> NoReturn:
    refuse("it changes something that lives outside it")


class _Scope(dict[str, Any]):
    """Globals that are translated when they are first used."""

    def __init__(self, real: dict[str, Any], stand_ins: StandIns) -> None:
        super().__init__(
            __builtins__=stand_ins.builtins,
            __name__=real.get("__name__"),
            __package__=real.get("__package__"),
        )
        self.real, self.stand_ins = real, stand_ins

    def __missing__(self, name: str) -> Any:
        self[name] = found = self.stand_ins.of(self.real[name])
        return found


class _List(list[Any]):
    append = extend = insert = pop = remove = clear = sort = reverse = _changing
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _changing


class _Set(set[Any]):
    add = update = pop = remove = discard = clear = _changing


class _Dict(dict[Any, Any]):
    def __init__(self, real: dict[Any, Any], stand_ins: StandIns) -> None:
        super().__init__(real)
        self.real, self.of = real, stand_ins.of

    def __getitem__(self, key: Any) -> Any:
        return self.of(self.real[key])

    def __contains__(self, key: object) -> bool:
        return key in self.real

    def __iter__(self) -> Iterator[Any]:
        return iter(self.real)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def values(self) -> Any:
        return [self[key] for key in self]

    def items(self) -> Any:
        return [(key, self[key]) for key in self]

    __setitem__ = __delitem__ = update = pop = popitem = clear = setdefault = _changing


class _Refusing:
    """Stands for what must not be used. Merely holding it is fine."""

    def __init__(self, what: str, code: CodeType | None = None) -> None:
        self._what, self._code = what, code

    def __getattr__(self, *given: Any, **options: Any) -> NoReturn:
        refuse(f"it {self._what}", self._code)

    __call__ = __next__ = __iter__ = __getitem__ = __setitem__ = __array__ = __getattr__


def _inside(view: Any) -> Any:
    return object.__getattribute__(view, "_inside") if type(view) is _View else view


class _View:
    """An object or a module, whose attributes are stand-ins. It equals the object itself."""

    def __init__(self, inside: Any, stand_ins: StandIns) -> None:
        object.__setattr__(self, "_inside", inside)
        object.__setattr__(self, "_of", stand_ins.of)

    def __getattribute__(self, name: str) -> Any:
        inside, of = _inside(self), object.__getattribute__(self, "_of")
        if isinstance(getter := getattr(type(inside), name, None), property):
            return of(getter.fget)(self)
        found = getattr(inside, name)
        return found if name == "__class__" else of(found)

    def __eq__(self, other: object) -> bool:
        return bool(_inside(self) == _inside(other))

    def __hash__(self) -> int:
        return hash(_inside(self))

    def __bool__(self) -> bool:
        return bool(_inside(self))

    __setattr__ = __delattr__ = __setitem__ = _changing


for _name in ("call", "getitem", "len", "iter", "contains", "matmul", "rmatmul", "mul", "rmul"):
    setattr(
        _View,
        f"__{_name}__",
        lambda self, *given, _method=f"__{_name}__", **options: getattr(self, _method)(
            *given, **options
        ),
    )


class _Sparse:
    """A sparse matrix, which multiplies stand-ins row by row."""

    __array_ufunc__ = None

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape, self.ndim = sparse.csr_array(matrix), matrix.shape, 2

    @property
    def T(self) -> "_Sparse":
        return _Sparse(self.matrix.T)

    def dot(self, other: Any) -> Any:
        other, matrix = np.asarray(other, object), self.matrix
        if other.ndim == 2:
            return boxed(np.array([np.asarray(self.dot(column)) for column in other.T]).T)
        if not (trace := trace_of(other)):
            return boxed(matrix @ other.astype(float))
        rows = (slice(*ends) for ends in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True))
        found = [
            inner(trace, matrix.data[row].tolist(), other[matrix.indices[row]].tolist())
            for row in rows
        ]
        return boxed(np.array(found, object))

    __matmul__ = dot

    def __rmatmul__(self, other: Any) -> Any:
        return self.T.dot(other.T).T


class _System:
    """A python-control system. Its own methods keep what they were last given, so cannot trace."""

    def __init__(self, real: Any, stand_ins: StandIns) -> None:
        self.real, self.of = real, stand_ins.of

    def __getattr__(self, name: str) -> Any:
        return self.of(getattr(self.real, name))

    def dynamics(self, t: Any, x: Any, u: Any, params: Any = None) -> Any:
        return self._call("updfcn", t, x, u, params)

    def output(self, t: Any, x: Any, u: Any, params: Any = None) -> Any:
        return self._call("outfcn", t, x, u, params)

    def _call(self, which: str, t: Any, x: Any, u: Any, params: Any) -> Any:
        real, params = (
            self.real,
            self.of({**self.real.params, **getattr(params, "real", params or {})}),
        )
        x, u = _vector(x), _vector(u)
        if hasattr(real, "A"):
            first, second = (self.A, self.B) if which == "updfcn" else (self.C, self.D)
            return first.dot(x) + second.dot(u)
        if not hasattr(real, "syslist"):
            function = getattr(self, which)
            return x if function is None else _vector(call(np.ravel, function(t, x, u, params)))
        parts = [self.of(part) for part in real.syslist]
        states = np.split(x, np.cumsum([part.nstates for part in parts])[:-1])
        outer = inputs = self.input_map.dot(u)

        def each(method: str) -> Any:
            own = np.split(inputs, np.cumsum([part.ninputs for part in parts])[:-1])
            asked = zip(parts, states, own, strict=True)
            return _vector(
                [
                    getattr(p, method)(t, s, v, params)
                    for p, s, v in asked
                    if s.size or method == "output"
                ]
            )

        # Without an algebraic loop, each pass settles at least one more system.
        for _ in parts:
            outputs = each("output")
            inputs = outer + self.connect_map.dot(outputs)
        return (
            each("dynamics")
            if which == "updfcn"
            else self.output_map.dot(_vector([each("output"), inputs]))
        )


def _vector(value: Any, what: str = "") -> Any:
    return boxed(np.array([entry * 1.0 for entry in entries_of(value)], object))


def _scalar(value: Any, what: str = "", **limits: Any) -> Any:
    (entry,) = entries_of(value)
    return entry * 1.0


def signed(result: Any) -> list[Any]:
    """Read a guard as `blocks.arrays.signed` does."""
    conditions = (Condition, bool, np.bool_)
    return [2.0 * n - 1.0 if isinstance(n, conditions) else n * 1.0 for n in entries_of(result)]


_CHECKS: dict[Any, Any] = {
    checks.flat: _vector,
    checks.vector: _vector,
    checks.scalar: _scalar,
    checks.signed: signed,
    checks.real_array: lambda value, what: call(np.array, value, dtype=float),
}


class _Converting(type):
    """The type of the stand-ins for `float` and `int`, which let a stand-in number through."""

    def __call__(cls, *given: Any) -> Any:
        if not trace_of(given):
            return REAL[cls](*(n.item() if isinstance(n, Array) else n for n in given))
        number = _scalar(given[0])
        return number.__trunc__() if REAL[cls] is int else number

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, REAL[cls]) or (type(value) is Number and REAL[cls] is not int)


_TYPES = {kind: _Converting(kind.__name__, (), {}) for kind in (float, int, np.float64)}
REAL.update({stand_in: kind for kind, stand_in in _TYPES.items()})


def _extreme(operation: int, builtin: Any) -> Any:
    def extreme(*given: Any, **options: Any) -> Any:
        items = list(given[0] if len(given) == 1 else given)
        numbers = all(
            getattr(item, "size", 1) == 1 and not isinstance(item, list | tuple) for item in items
        )
        if numbers and "key" not in options and (trace := trace_of(items)):
            found = reduce(partial(trace.extreme, operation), map(_scalar, items))
            return _vector(found) if all(isinstance(n, np.ndarray) for n in items) else found
        return builtin(items, **options)

    return extreme


_BUILTINS = {
    "float": _TYPES[float],
    "int": _TYPES[int],
    "max": _extreme(op.MAX, max),
    "min": _extreme(op.MIN, min),
    **{name: _Refusing(f"calls {name}") for name in ("print", "open", "input")},
}
