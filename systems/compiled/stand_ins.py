"""What a traced function sees in place of its globals, closures and objects.

It runs as a twin whose `np`, `math` and `float` take stand-in numbers, and whose other variables
are read-only. No module is patched, so nothing changes for other code. Only what is known to be
pure is let through: a function that would change anything, draw a random number or call into
another library is refused before it does.
"""

import builtins
import dis
import random
import sys
from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from enum import Enum
from functools import cache, lru_cache, partial
from itertools import pairwise
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    MethodWrapperType,
    ModuleType,
)
from typing import Any

import numpy as np
from scipy import sparse

from flowjump.blocks.functions import cell_contents, global_names, is_installed
from flowjump.systems.compiled import views
from flowjump.systems.compiled.arrays import Array
from flowjump.systems.compiled.built_ins import REPLACED
from flowjump.systems.compiled.libraries import Sparse, System, Traced, vectorized
from flowjump.systems.compiled.numbers import Number, refuse
from flowjump.systems.compiled.views import Refusing, View, inside

_NUMERIC = {"numpy", "scipy", "math", "_bisect"}
"""The functions of these packages are traced by their rules."""
_TRANSPARENT = {
    "builtins", "_operator", "operator", "itertools", "_functools", "functools", "copy", "typing",
    "numbers", "collections", "abc", "types",
}  # fmt: skip
"""Those of these only pass their arguments on, so they serve stand-ins as they are."""
_TWINNED = {"flowjump", "networkx"}
"""Their code runs among stand-ins as the user's does, and is trusted with what it catches."""
_IMPURE = ("numpy.random", "scipy.stats", "scipy.integrate._ode", "random", "time", "datetime")
_IMPURE_NAMES = ("rand", "insort", "load", "save", "fromfile", "genfromtxt")
"""Modules, and first letters of functions, that draw, tell the time, or use a list or a file."""
_STATEFUL = (np.random.Generator, np.random.RandomState, random.Random, Iterator, deque, bytearray)
_ATOMS = (float, int, complex, str, bytes, slice, range, np.generic, type(None), Number, Array)
_METHODS = (MethodType, BuiltinMethodType, MethodWrapperType)
_PLAIN_TYPES = (np.ndarray, np.generic, np.dtype, np.errstate, BaseException, tuple, Enum)
"""These types only hold data, so a function may make them and use them as they are."""
_ABSENT = object()


class StandIns:
    """Makes stand-ins, and notes for each reader what it has read from outside."""

    def __init__(self) -> None:
        self._readers: dict[Hashable, tuple[dict[int, Any], dict[Any, Any]]] = {}
        self.serve(None)
        self.builtins = vars(builtins) | _REPLACED_BUILTINS
        self.builtins["super"] = self._super
        self.builtins["type"] = lambda value: self.of(REPLACED[type](value))
        self.builtins["__import__"] = lambda *given: self.of(__import__(*given))

    def serve(self, reader: Hashable) -> None:
        """Work for a reader from now on. For it, what was one object is one stand-in."""
        self._made, self._noted = self._readers.setdefault(reader, ({}, {}))

    def changed(self, reader: Hashable) -> str | None:
        """Return a word for something that a reader has read, and that is different now."""
        for (get, _, key), (holder, was) in self._readers.get(reader, ({}, {}))[1].items():
            now = getattr(holder, key, _ABSENT) if get is getattr else get(holder, key)
            if now is not was and not (type(now) is type(was) and _is_same(now, was)):
                return f"'{key}'" if isinstance(key, str) else "an array or a container"
        return None

    def read(self, get: Any, holder: Any, key: Any) -> Any:
        """Return the stand-in for ``get(holder, key)``, and note what that was."""
        try:
            value = get(holder, key)
        except AttributeError:
            self._noted.setdefault((get, id(holder), key), (holder, _ABSENT))
            raise
        if not (type(value) is MethodType or _is_library(holder) or _is_library(value)):
            self._noted.setdefault((get, id(holder), key), (holder, value))
        return self.of(value)

    def of(self, value: Any) -> Any:
        """Return the stand-in for a value."""
        if issubclass(type(value), (*_ATOMS, View)):
            return value
        if id(value) not in self._made:
            self._made[id(value)] = (value, self._make(value))
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        kind = type(value)
        if _is_replaced(value):
            return REPLACED[value]
        if isinstance(value, ModuleType) or (isinstance(value, tuple) and not _is_plain(kind)):
            return View(value, self)
        if isinstance(value, Enum) and _is_plain(kind):
            return value
        if isinstance(value, _STATEFUL):
            return Refusing(f"uses a {kind.__name__}, which has a state")
        if isinstance(value, np.ndarray | tuple | list | set | Mapping) or sparse.issparse(value):
            return self._container(value)
        if kind is partial:
            return partial(self.of(value.func), *self.of(value.args), **self.of(value.keywords))
        if kind in _METHODS and not isinstance(value.__self__, ModuleType | None):
            return self._method(value)
        return self._by_origin(value)

    def _method(self, method: Any) -> Any:
        owner = self.of(method.__self__)
        if not issubclass(type(owner), View):
            return getattr(owner, method.__name__)
        if type(method) is MethodType:
            return MethodType(self.of(method.__func__), owner)
        return Refusing(f"calls {method.__qualname__}, which has no traced form")

    def _container(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return views.Dict(value, self)
        if isinstance(value, tuple):
            items = [self.of(item) for item in value]
            if all(new is old for new, old in zip(items, value, strict=True)):
                return value
            return getattr(value, "_make", tuple)(items)
        self._noted[_contents, id(value), None] = (value, _contents(value, None))
        if isinstance(value, list):
            return views.List(map(self.of, value))
        if isinstance(value, set):
            return views.Set(value)
        if sparse.issparse(value):
            return Sparse(value)
        if type(value) is not np.ndarray:
            return Refusing(f"uses a {type(value).__name__}")
        if value.dtype == object:
            value = np.frompyfunc(self.of, 1, 1)(value[None])[0, ...]
        view = value.view(Array)
        view.flags.writeable = False
        return view

    def _by_origin(self, value: Any) -> Any:
        """Return the stand-in for a function, a class or an object, by who wrote its code."""
        kind = type(value)
        if kind is FunctionType:
            module = value.__globals__.get("__name__") or ""
        else:
            named = isinstance(value, type | BuiltinMethodType) or "cython" in kind.__name__
            module = (value if named else kind).__module__ or ""
        package = module.partition(".")[0]
        if module.startswith(_IMPURE) and is_installed(module):
            return Refusing(f"uses {module.partition('._')[0]}, which may differ from call to call")
        if isinstance(value, type) and (_is_plain(value) or package == "flowjump"):
            return value
        if package == "flowjump" and kind is FunctionType and _is_self_contained(value):
            return _lasting(value)
        if package in _TWINNED or not is_installed(module) or kind.__name__ == "SimpleNamespace":
            make = _Function if kind is FunctionType else View
            return (views.Class if isinstance(value, type) else make)(value, self)
        if kind is np.vectorize:
            return lambda *given: vectorized(self.of(value.pyfunc), value.otypes)(*given)
        name = getattr(value, "__name__", f"a {kind.__name__}")
        if package in _NUMERIC and not name.startswith(_IMPURE_NAMES):
            return value if isinstance(value, np.dtype) else Traced(value, self)
        # A cache and numba's compiler change nothing in what a pure function gives.
        if kind.__name__ in ("_lru_cache_wrapper", "CPUDispatcher"):
            return self.of(value.__wrapped__)
        if package in _TRANSPARENT and not getattr(value, "__closure__", None):
            return value
        if package == "control" and hasattr(value, "updfcn"):
            return System(value, self)
        return Refusing(f"uses {name} of {package.lstrip('_')}, which has no traced form")

    def _super(self, *given: Any) -> Any:
        frame = sys._getframe(1)
        names = frame.f_locals
        kind, view = given or (names["__class__"], names[frame.f_code.co_varnames[0]])
        return _Super(super(inside(kind), inside(view)), view, self)


class _Super:
    """Stands for ``super()``. Its methods get the view that asked for them."""

    def __init__(self, parent: Any, view: Any, stand_ins: StandIns) -> None:
        vars(self)["_held"] = parent, view, stand_ins

    def __getattribute__(self, name: str) -> Any:
        if name == "__dict__":
            return object.__getattribute__(self, name)
        parent, view, stand_ins = vars(self)["_held"]
        if type(found := getattr(parent, name)) is MethodType and found.__self__ is inside(view):
            return MethodType(stand_ins.of(found.__func__), view)
        return stand_ins.of(found)


class _Function(View):
    """A function of the user's or of ours. A call runs its code among stand-ins."""

    __slots__ = ("_twin",)

    def __call__(self, /, *given: Any, **options: Any) -> Any:
        try:
            twin = object.__getattribute__(self, "_twin")
        except AttributeError:
            twin = _twin(inside(self), object.__getattribute__(self, "_source"))
            object.__setattr__(self, "_twin", twin)
        return twin(*given, **options)


def _is_self_contained(function: FunctionType) -> bool:
    """Return whether all that a function of ours reaches, but for its arguments, is ours too."""
    names = global_names(function.__code__)
    return not (function.__closure__ or "<locals>" in function.__qualname__ or "type" in names)


@cache
def _lasting(function: FunctionType) -> _Function:
    """Return the stand-in for such a function, which serves every run."""
    return _Function(function, StandIns())


def _twin(function: FunctionType, stand_ins: StandIns) -> FunctionType:
    code = function.__code__
    package = function.__globals__.get("__name__", "").partition(".")[0]
    if package not in _TWINNED and (obstacle := _obstacle(code, code.co_freevars)):
        refuse(obstacle[0], (code.co_filename, obstacle[1]))
    cells = tuple(CellType() for _ in code.co_freevars)
    for place in cell_contents(function):
        cells[place].cell_contents = stand_ins.read(_variable, function, code.co_freevars[place])
    scope = _Scope(function.__globals__, stand_ins)
    twin = FunctionType(code, scope, function.__name__, stand_ins.of(function.__defaults__), cells)
    twin.__kwdefaults__ = {k: stand_ins.of(v) for k, v in (function.__kwdefaults__ or {}).items()}
    return twin


@lru_cache(maxsize=4096)
def _obstacle(code: CodeType, outer: tuple[str, ...]) -> tuple[str, int] | None:
    """Return what some code does that no stand-in would notice, and the line."""
    line = code.co_firstlineno
    for step, following in pairwise(dis.get_instructions(code)):
        line = (following.positions and following.positions.lineno) or line
        is_outer = step.opname == "STORE_DEREF" and step.argval in outer
        if is_outer or step.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            line = (step.positions and step.positions.lineno) or line
            return f"it assigns to {step.argval}, which lives outside it", line
        if step.opname == "PUSH_EXC_INFO" and following.opname != "WITH_EXCEPT_START":
            return "it catches errors, and a program raises none", line
        if (
            step.opname == "LOAD_ATTR"
            and step.argval == "__class__"
            and following.argval != "__name__"
        ):
            return "it reaches its class through __class__", line
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    found = (_obstacle(some, tuple(set(outer) & set(some.co_freevars))) for some in inner)
    return next(filter(None, found), None)


class _Scope(dict[str, Any]):
    """Globals that are translated when they are first used."""

    def __init__(self, real: dict[str, Any], stand_ins: StandIns) -> None:
        names = {name: real.get(name) for name in ("__name__", "__package__")}
        super().__init__(names, __builtins__=stand_ins.builtins)
        self.real, self.stand_ins = real, stand_ins

    def __missing__(self, name: str) -> Any:
        if name not in self.real:
            raise KeyError(name)
        self[name] = found = self.stand_ins.read(dict.get, self.real, name)
        return found


def _is_replaced(value: Any) -> bool:
    return type(value) in (FunctionType, BuiltinMethodType, type) and value in REPLACED


_REPLACED_BUILTINS = {
    name: REPLACED[real] for name, real in vars(builtins).items() if _is_replaced(real)
}


def _is_plain(kind: type) -> bool:
    """Return whether a type only holds data, with no method of the user's that needs a twin."""
    if not issubclass(kind, _PLAIN_TYPES):
        return False
    own = (item for name, item in vars(kind).items() if not name.startswith("_"))
    methods = (FunctionType, property, staticmethod, classmethod)
    return is_installed(kind.__module__) or not any(isinstance(item, methods) for item in own)


def _is_library(value: Any) -> bool:
    return type(value) is ModuleType and is_installed(value.__name__)


def _variable(function: Any, name: str) -> Any:
    return function.__closure__[function.__code__.co_freevars.index(name)].cell_contents


def _contents(container: Any, key: None) -> Any:
    """Return what tells whether a list, a set or an array has been changed in place."""
    if isinstance(container, list | set):
        return tuple(container)
    return (container if isinstance(container, np.ndarray) else container.tocsr().data).tobytes()


def _is_same(now: Any, was: Any) -> bool:
    """Compare two values of one type that are different objects. Each read may make a new one."""
    if isinstance(now, np.ndarray):
        return now.shape == was.shape and now.tobytes() == was.tobytes()
    if isinstance(now, tuple | list):
        pairs = zip(now, was, strict=False)
        same = all(a is b or (type(a) is type(b) and _is_same(a, b)) for a, b in pairs)
        return same and len(now) == len(was)
    return isinstance(now, (*_ATOMS, BuiltinMethodType)) and bool(now == was)
