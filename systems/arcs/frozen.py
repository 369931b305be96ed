"""Pin down what users' functions refer to.

Some signals are computed only when they are asked for. By then a script may have moved on, as in
``for k in gains: ... lambda t, u: k * u``, and the function would see the wrong k.
"""

import copy
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from flowjump.blocks.block import Block

DEPTH = 8
"""How many references are followed from a block."""
BUDGET = 2000
"""The most objects that are copied for one block."""


class Freezer:
    """Copies blocks. What several of them share, their copies share too."""

    def __init__(self) -> None:
        self.done: dict[int, tuple[Any, Any]] = {}
        """Originals with their copies. The original is kept so that its id stays its own."""
        self.budget = 0

    def frozen(self, block: Block) -> Block:
        """Return a copy of the block whose functions keep seeing today's variables."""
        self.budget = BUDGET
        twin: Block = self._pinned(block, DEPTH)
        return twin

    def _pinned(self, value: Any, depth: int) -> Any:
        if id(value) in self.done:
            return self.done[id(value)][1]
        if depth <= 0 or self.budget <= 0 or isinstance(value, float | int | str | type | None):
            return value
        self.budget -= 1
        return self._note(value, self._copy(value, depth - 1))

    def _note(self, value: Any, twin: Any) -> Any:
        self.done[id(value)] = (value, twin)
        return twin

    def _copy(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind is np.ndarray:
            return value.copy() if value.size <= 100_000 else value
        if kind in (list, tuple) and len(value) <= BUDGET:
            return kind(self._pinned(item, depth) for item in value)
        if kind is dict and len(value) <= BUDGET:
            return self._all(value, depth)
        if kind is FunctionType:
            return self._function(value, depth)
        if kind is MethodType:
            parts = (value.__func__, value.__self__)
            return MethodType(*(self._pinned(part, depth) for part in parts))
        if kind is partial:
            function, *args = self._pinned((value.func, *value.args), depth + 1)
            return partial(function, *args, **self._all(value.keywords, depth))
        # Only plain records are copied: a copy of a file or a connection could close it.
        if hasattr(value, "__dict__") and _is_plain(kind):
            with suppress(Exception):
                twin = self._note(value, copy.copy(value))
                vars(twin).update(self._all(vars(value), depth))
                return twin
        return value

    def _all(self, values: dict[Any, Any], depth: int) -> dict[Any, Any]:
        return {key: self._pinned(item, depth) for key, item in list(values.items())}

    def _function(self, function: FunctionType, depth: int) -> FunctionType:
        scope, code = function.__globals__, function.__code__
        # Installed code keeps its own globals: only a script rebinds them.
        installed = _is_installed(scope.get("__name__") or "")
        cells = tuple(CellType() for _ in function.__closure__ or ())
        if installed and not (cells and scope["__name__"].startswith("flowjump.")):
            return function
        used = scope if installed else {name: scope[name] for name in _names(code) if name in scope}
        twin = FunctionType(code, used, function.__name__, None, cells)
        self._note(function, twin)
        twin.__defaults__ = self._pinned(function.__defaults__, depth)
        twin.__kwdefaults__ = function.__kwdefaults__
        vars(twin).update(vars(function))
        if not installed:
            used.update(self._all({k: v for k, v in used.items() if k != "__builtins__"}, depth))
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable is not set yet.
                cell.cell_contents = self._pinned(original.cell_contents, depth)
        return twin


def _is_plain(kind: type) -> bool:
    ours = kind is SimpleNamespace or kind.__module__.startswith("flowjump.")
    return (ours or not _is_installed(kind.__module__)) and not hasattr(kind, "__del__")


@cache
def _is_installed(module: str) -> bool:
    package = module.partition(".")[0]
    if package == "__main__":
        return False
    where = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "flowjump" or package in sys.stdlib_module_names or "-packages" in where


def _names(code: CodeType) -> Iterator[str]:
    yield from ("__builtins__", "__name__", "__package__", *code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
