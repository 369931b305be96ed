"""Digests of values that another process shares, as it does not share pickles and reprs."""

import copy
import dis
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from flowjump.blocks.block import Block
from flowjump.systems.diagram.diagram import Bank, Diagram

# What networkx and python-control keep from the last use of an object.
_CACHES = {"__networkx_cache__", "_current_params"}


class Digests:
    """Digests values, and looks at no object twice.

    The library's blocks count by what they were made with, and its functions by name, so that a
    digest outlasts changes to how they work.
    """

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}
        self._in_system = False

    def __call__(self, value: Any) -> str:
        if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
            value = value.item()
        if isinstance(value, str):
            return repr(unnumbered(value) if self._in_system else str(value))
        if value is None or type(value) in (bool, int, float, complex):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "cycle"
            outer, self._in_system = self._in_system, self._in_system or is_system(value)
            try:
                text = "\n".join([type(value).__name__, *map(self, self._parts(value))])
            finally:
                self._in_system = outer
            self._known[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._known[id(value)][1]

    def met(self) -> list[Any]:
        """Return every object that the values held, in the order met."""
        return [value for value, _ in self._known.values()]

    def changes(self, block: Block) -> dict[str, Any]:
        """Return the attributes of one of our blocks that its arguments do not account for.

        They were assigned afterwards, or come from an array that was then filled anew.
        """
        own = _public(block)

        generators = own_generators(block.arguments())

        def rebuilt() -> dict[str, str]:
            twin = block.replace(**copy.deepcopy(generators))
            self._known[id(twin)] = twin, self._known.get(id(block), (None, "cycle"))[1]
            return {name: self(value) for name, value in vars(twin).items() if name in own}

        try:
            first = rebuilt()
            changed = [name for name, value in own.items() if first.get(name) != self(value)]
            # What differs between two rebuilds is a seed drawn afresh, which counts if it is used.
            second = rebuilt() if changed and not block.unseeded else first
        except (TypeError, ValueError):
            return own
        return {name: own[name] for name in changed if first.get(name) == second.get(name)}

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, type | ModuleType):
            return [value.__name__]
        if isinstance(value, set | frozenset):
            return sorted(map(self, value))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, Diagram):
            wires = [[*map(str, wire.sources), str(wire.destination)] for wire in value.wires]
            exposed = [{n: [*map(str, p)] for n, p in by.items()} for by in value.exposed.values()]
            added = None if is_ours(type(value)) else _public(value)
            # A bank exposes whatever ports its members have.
            return [value.blocks, wires, isinstance(value, Bank) or exposed, value.solver, added]
        if isinstance(value, Block) and is_ours(type(value)):
            left_out = defaulted(value, self)
            given = {name: item for name, item in value.arguments().items() if name not in left_out}
            return [given, self.changes(value)]
        if isinstance(value, Block):
            return [{name: item for name, item in vars(value).items() if name != "_placed"}]
        if isinstance(value, FunctionType) and is_ours(value):
            return [value.__qualname__, value.__defaults__, cells(value)]
        if is_ours(type(value)) and callable(value) and hasattr(value, "function"):
            return [value.function]
        return parts(value)


def parts(value: Any) -> list[Any]:
    """Return what a value is made of. Stores of format 1 depend on this."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, bytes):
        return [value.hex()]
    if isinstance(value, FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, [*cells(value).values()]]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    try:
        recipe: str | tuple[Any, ...] = value.__reduce_ex__(4)
    except Exception:
        return [getattr(value, "__name__", None)]  # ufuncs by name; locks and the like by type
    if isinstance(recipe, str):
        return [recipe]
    _, arguments, state, *items = [*recipe, None]
    if isinstance(state, dict):
        state = _state(value, state)
    return [arguments, state, [list(iterator or ()) for iterator in items[:2]]]


def _state(value: Any, attributes: dict[str, Any]) -> dict[str, Any]:
    """Leave out what an object caches, as networkx graphs do: it is no part of its value."""
    return {
        name: item
        for name, item in attributes.items()
        if name not in _CACHES
        and not isinstance(getattr(type(value), str(name), 0), cached_property)
    }


def _public(block: Block) -> dict[str, Any]:
    return {name: item for name, item in _state(block, vars(block)).items() if name[0] != "_"}


def defaulted(block: Block, digests: Digests) -> set[str]:
    """Return the arguments of a block that have their default values."""
    known = inspect.signature(type(block).__init__).parameters
    return {
        name
        for name, value in block.arguments().items()
        if name in known and digests(value) == digests(known[name].default)
    }


def own_generators(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return copies of the generators among a block's arguments, which a rebuild would advance."""
    drawn = np.random.Generator | np.random.BitGenerator | np.random.RandomState
    return {name: copy.deepcopy(v) for name, v in arguments.items() if isinstance(v, drawn)}


def cells(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function has captured."""
    contents = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable is assigned later.
            contents[name] = cell.cell_contents
    return contents


def global_names(code: CodeType) -> Iterator[str]:
    """Yield the global names that some code reads, that of its inner functions included."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from global_names(constant)


def is_ours(definition: Any) -> bool:
    """Return whether a class or a function is part of this library."""
    return str(definition.__module__).startswith("flowjump.")


def is_system(value: Any) -> bool:
    """Return whether it is a python-control system, without importing python-control."""
    return isinstance(value, getattr(sys.modules.get("control"), "InputOutputSystem", ()))


def unnumbered(text: str) -> str:
    """Drop the serial number from the names that python-control makes up."""
    return re.sub(r"sys\[\d+\]", "sys", text)
