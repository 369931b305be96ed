"""What a sweep's function depends on, besides the grid: its code, and the values that it reads."""

import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from flowjump.blocks.block import Block
from flowjump.systems.sweeps.fingerprints import Digests, cells, global_names

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class Captures:
    """Follows a callable through the user's own functions, methods, classes and modules.

    Attributes
    ----------
    code : str
        A digest of all that code.
    values : dict
        A digest of each value that it reads, by name: captured and global variables, defaults,
        arguments of a ``partial``, and the attributes of the user's objects.
    """

    def __init__(self, run: Any) -> None:
        self._digests = Digests()
        self._packages = {_package(_innermost(run))} - {"builtins", "flowjump"}
        self._code: list[Any] = []
        self._attributes: set[str] = set()
        self._namespaces: list[Any] = []
        self._seen: dict[int, Any] = {}
        self.values: dict[str, str] = {}
        self._objects: dict[str, Any] = {}
        looked_up: set[tuple[int, str]] = set()
        queue, met = deque([("run", run)]), 0
        while queue:
            queue += self._visit(*queue.popleft())
            if not queue:
                # Code hides in values too, as in a diagram; and more code names more attributes.
                objects = self._digests.met()
                code = (f if isinstance(f, FunctionType) else type(f) for f in objects[met:])
                queue += ((f.__name__, f) for f in code if self._is_users(f))
                queue += self._members(looked_up)
                met = len(objects)
        self.code = Digests()(self._code)[:16]

    def objects(self) -> list[Any]:
        """Return every object that the callable can reach."""
        return [*self._seen.values(), *self._digests.met()]

    def _visit(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if id(value) in self._seen:
            return
        if isinstance(value, partial):
            yield from ((f"argument {k + 1} of {name}", item) for k, item in enumerate(value.args))
            yield from value.keywords.items()
            yield name, value.func
        elif isinstance(value, MethodType):
            yield from [("self", value.__self__), (name, value.__func__)]
        elif isinstance(value, staticmethod | classmethod | property | cached_property):
            yield from (
                (name, getattr(value, a)) for a in ("__func__", "fget", "func") if a in dir(value)
            )
        elif isinstance(value, FunctionType) and self._is_users(value):
            yield from self._function(value)
        elif (inner := _wrapped(value)) is not None:
            yield name, inner
        elif isinstance(value, type | ModuleType) and self._is_users(value):
            self._namespaces += filter(self._is_users, getattr(value, "__mro__", [value]))
        elif isinstance(value, type | ModuleType) or _is_importable(value):
            self._code.append(value.__name__)
        elif self._is_users(type(value)) and _is_plain(value):
            yield name, type(value)
            for attribute, item in vars(value).items():
                if not isinstance(getattr(type(value), attribute, None), cached_property):
                    self._note(f"{name}.{attribute}", item)
        else:
            self._note(name, value)
            return
        self._seen[id(value)] = value

    def _function(self, function: FunctionType) -> Iterator[tuple[str, Any]]:
        code = function.__code__
        self._code.append((code, code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]))
        self._attributes.update(_names(code))
        positional = code.co_varnames[: code.co_argcount]
        yield from zip(positional[::-1], (function.__defaults__ or ())[::-1], strict=False)
        yield from (function.__kwdefaults__ or {}).items()
        yield from cells(function).items()
        scope = function.__globals__
        yield from ((n, scope[n]) for n in dict.fromkeys(global_names(code)) if n in scope)

    def _members(self, looked_up: set[tuple[int, str]]) -> Iterator[tuple[str, Any]]:
        for space in self._namespaces:
            for name, member in vars(space).items():
                # Special methods, and those of a block, are called without being named.
                called = name.startswith("__") or Block in getattr(space, "__mro__", ())
                used = name in self._attributes or (called and isinstance(member, FunctionType))
                if used and (id(space), name) not in looked_up:
                    looked_up.add((id(space), name))
                    yield name, member

    def _note(self, name: str, value: Any) -> None:
        while self._objects.setdefault(name, value) is not value:
            name += "'"
        try:
            self.values[name] = self._digests([value])[:8]
        except RecursionError:
            self.values[name] = type(value).__name__

    def _is_users(self, definition: Any) -> bool:
        package = _package(definition)
        if package in self._packages:
            return True
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        installed = file.startswith(_INSTALLED) or "site-packages" in file
        return not (installed or package == "flowjump" or package in sys.stdlib_module_names)


def generators(run: Any) -> list[Any]:
    """Return the generators of random numbers that a callable has captured."""
    kinds = np.random.Generator | np.random.RandomState | random.Random
    return [value for value in Captures(run).objects() if isinstance(value, kinds)]


def _innermost(run: Any) -> Any:
    """Return the function or the class that is called in the end."""
    while (inner := run.func if isinstance(run, partial) else _wrapped(run)) is not None:
        run = inner
    return run if isinstance(run, FunctionType | MethodType | type) else type(run)


def _wrapped(value: Any) -> Any:
    return getattr(value, "__dict__", {}).get("__wrapped__") if callable(value) else None


def _package(definition: Any) -> str:
    module = definition.__name__ if isinstance(definition, ModuleType) else definition.__module__
    # A decorator's wrapper bears the module of what it wraps.
    return str(getattr(definition, "__globals__", {}).get("__name__", module)).partition(".")[0]


def _is_importable(value: Any) -> bool:
    return isinstance(value, FunctionType) and "<" not in value.__qualname__


def _is_plain(value: Any) -> bool:
    """Return whether an object is no more than its attributes."""
    bases = (kind for kind in type(value).__mro__[:-1] if kind.__module__ == "builtins")
    return hasattr(value, "__dict__") and not isinstance(value, Block) and not any(bases)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
        elif isinstance(constant, str):  # as in getattr(study, "simulate")
            yield constant
