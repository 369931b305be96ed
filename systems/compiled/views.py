"""Read-only views of what a function refers to. Whatever is read through one is a stand-in."""

from collections.abc import Iterator
from functools import partial
from inspect import getattr_static
from types import FunctionType, MethodType
from typing import Any, NoReturn, Protocol

from flowjump.systems.compiled.numbers import Number, refuse


class Source(Protocol):
    """Where a view gets its stand-ins."""

    def of(self, value: Any) -> Any:
        """Return the stand-in for a value."""

    def read(self, get: Any, holder: Any, key: Any) -> Any:
        """Return the stand-in for ``get(holder, key)``, and note what that was."""


def changing(*given: Any, **options: Any) -> NoReturn:
    """Stand for a method that changes its object."""
    refuse("it changes something that lives outside it")


class Refusing:
    """Stands for what must not be used. Merely holding it is fine."""

    __array_ufunc__ = None

    def __init__(self, what: str) -> None:
        vars(self)["_what"] = what

    def __getattr__(self, *given: Any, **options: Any) -> NoReturn:
        refuse(f"it {self._what}")

    __call__ = __next__ = __iter__ = __getitem__ = __setitem__ = __setattr__ = __getattr__
    __len__ = __eq__ = __mul__ = __rmul__ = __matmul__ = __rmatmul__ = __getattr__
    __hash__ = object.__hash__


class List(list[Any]):
    """A list of stand-ins."""

    append = extend = insert = pop = remove = clear = sort = reverse = changing
    __setitem__ = __delitem__ = __iadd__ = __imul__ = changing


class Set(set[Any]):
    """A copy of a set."""

    add = update = pop = remove = discard = clear = changing
    difference_update = intersection_update = symmetric_difference_update = changing
    __ior__ = __iand__ = __isub__ = __ixor__ = changing


class Dict(dict[Any, Any]):
    """A mapping, whose values are translated as they are read."""

    def __init__(self, real: Any, source: Source) -> None:
        super().__init__(real)
        vars(self).update(_real=real, _source=source)

    def __getitem__(self, key: Any) -> Any:
        if key not in self:
            if hasattr(self._real, "__missing__"):
                refuse(f"it asks a {type(self._real).__name__} for a key that it lacks")
            raise KeyError(_plain(key))
        if not isinstance(self._real, dict):
            # Its values may be made anew each time, so a change could not be told.
            return self._source.of(self._real[_plain(key)])
        return self._source.read(dict.get, self._real, _plain(key))

    def __getattr__(self, name: str) -> Any:
        if type(found := getattr(self._real, name)) is MethodType:
            return MethodType(self._source.of(found.__func__), self)
        return self._source.read(getattr, self._real, name)

    def __contains__(self, key: object) -> bool:
        return bool(self._source.read(_has, self._real, _plain(key)))

    def __iter__(self) -> Iterator[Any]:
        self._source.read(_length, self._real, None)
        return iter(self._real)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def values(self) -> Any:
        return [self[key] for key in self]

    def items(self) -> Any:
        return [(key, self[key]) for key in self]

    __setitem__ = __delitem__ = __setattr__ = __ior__ = changing
    update = pop = popitem = clear = setdefault = changing


def _plain(key: Any) -> Any:
    return key.trace.concrete(key) if isinstance(key, Number) else key


def _has(mapping: Any, key: Any) -> bool:
    return key in mapping


def _length(mapping: Any, key: None) -> int:
    return len(mapping)


def inside(view: Any) -> Any:
    """Return what a view shows. Anything else is itself."""
    return object.__getattribute__(view, "_inside") if issubclass(type(view), View) else view


def _source(view: Any) -> Source:
    source: Source = object.__getattribute__(view, "_source")
    return source


class View:
    """An object, a class or a module. It equals what it shows, and its methods get the view."""

    __slots__ = ("_inside", "_source")
    __array_ufunc__ = None

    def __init__(self, shown: Any, source: Source) -> None:
        object.__setattr__(self, "_inside", shown)
        object.__setattr__(self, "_source", source)

    def __getattribute__(self, name: str) -> Any:
        shown, source = inside(self), _source(self)
        if name == "__class__":
            return type(shown)
        if isinstance(getter := getattr(type(shown), name, None), property):
            return source.of(getter.fget)(self)
        hook = getattr(type(shown), "__getattr__", None)
        if isinstance(hook, FunctionType) and getattr_static(shown, name, hook) is hook:
            return source.of(hook)(self, name)
        return source.read(getattr, shown, name)

    def __eq__(self, other: object) -> bool:
        return bool(inside(self) == inside(other))

    def __hash__(self) -> int:
        return hash(inside(self))

    def __bool__(self) -> bool:
        return bool(inside(self))

    __setattr__ = __delattr__ = __setitem__ = __delitem__ = changing


def _forward(method: str) -> Any:
    return lambda self, /, *given, **options: getattr(self, method)(*given, **options)


for _name in (
    *("call", "getitem", "len", "iter", "contains", "neg", "abs", "float"),
    *(side + name for name in ("add", "sub", "mul", "truediv", "matmul") for side in ("", "r")),
):
    setattr(View, f"__{_name}__", _forward(f"__{_name}__"))


class Class(View):
    """A class of the user's. An instance made while tracing is the function's own to change."""

    __slots__ = ()

    def __call__(self, /, *given: Any, **options: Any) -> Any:
        kind: Any = inside(self)
        if kind.__new__ is not object.__new__:
            refuse(f"it makes a {kind.__name__}, which has no traced form")
        made = _Instance(object.__new__(kind), _source(self))
        if kind.__init__ is not object.__init__:
            self.__init__(made, *given, **options)  # type: ignore[misc]
        return made

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(inside(value), inside(self))


class _Instance(View):
    """Holds its attributes itself, since they may be stand-ins. What it shows stays empty."""

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__(self, "__dict__")
        if name in own or name == "__dict__":
            return own.get(name, own)
        if callable(method := getattr(type(inside(self)), name, None)) and name != "__class__":
            is_bound = getattr(getattr(inside(self), name), "__self__", None) is inside(self)
            found = _source(self).of(method)
            return partial(found, self) if is_bound else found
        return View.__getattribute__(self, name)

    def __eq__(self, other: object) -> bool:
        refuse("it compares objects that it has made")

    __setattr__ = object.__setattr__  # type: ignore[assignment]
    __hash__ = object.__hash__
