"""Remember what users' functions refer to.

Some signals are computed only when they are asked for. By then a script may have moved on, as in
``for k in gains: ... lambda t, u: k * u``, and the function would see the wrong k.
"""

import copy
from collections.abc import Hashable
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from flowjump.blocks.block import Block
from flowjump.blocks.functions import cell_contents, global_names, is_installed, is_record
from flowjump.systems.diagram.own_params import equal_copy
from flowjump.systems.model.graphs import reach, reverse

DEPTH = 10
"""How many references are followed from a block."""
BUDGET = 2000
"""The most objects that are remembered for one block, and the longest container."""
LARGEST_ARRAY = 100_000
"""A larger array is data, not a setting. Like all that is not remembered, witnesses watch it."""

_ATOMS = (float, int, str, type, type(None))


class Snapshots:
    """The contents of objects at one time.

    Nothing is copied until it has changed. So an object that has not, and that refers to none that
    has, is handed back itself, and keeps its identity.
    """

    def __init__(self) -> None:
        self.saved: dict[int, tuple[Any, Any]] = {}
        """Objects with their contents: a copy of an array, or what it referred to by key."""
        self.refers: dict[int, list[int]] = {}

    def take(self, root: Any) -> None:
        """Remember an object, and what it refers to."""
        level, budget = [root], BUDGET
        for _ in range(DEPTH):
            following: list[Any] = []
            for value in level:
                if (
                    budget
                    and id(value) not in self.saved
                    and (held := _contents(value)) is not None
                ):
                    budget -= 1
                    is_array = isinstance(held, np.ndarray)
                    self.saved[id(value)] = (value, held.copy() if is_array else held)
                    inner = (
                        [] if is_array else [*held.values(), *(held if type(value) is dict else ())]
                    )
                    inner = [item for item in inner if not isinstance(item, _ATOMS)]
                    self.refers[id(value)] = [id(item) for item in inner]
                    following += inner
            level = following

    def as_it_was(self, root: Any) -> Any:
        """Return the object if nothing has changed, and else a copy with the old contents."""
        known = reach([id(root)], self.refers) & self.saved.keys()
        changed = [key for key in known if _has_changed(*self.saved[key])]
        if not changed:
            return root
        stale = reach(changed, reverse({key: self.refers[key] for key in known}))
        done: dict[int, Any] = {}

        def restored(value: Any) -> Any:
            if id(value) in stale and id(value) not in done:
                done[id(value)] = value  # A cycle through a tuple or a method ends here.
                done[id(value)] = _rebuilt(*self.saved[id(value)], restored, done)
            return done.get(id(value), value)

        return restored(root)


def _contents(value: Any) -> Any:
    """Return what a value refers to by key, an array itself, or None for what is not followed."""
    kind = type(value)
    if kind is np.ndarray:
        return value if value.size <= LARGEST_ARRAY else None
    if kind in (list, tuple, dict, set):
        if len(value) > BUDGET:
            return None
        return dict(value) if kind is dict else dict(enumerate(value))
    if kind is MethodType:
        return {"function": value.__func__, "self": value.__self__}
    if kind is partial:
        return {"function": value.func, "args": value.args, "keywords": value.keywords}
    if kind is FunctionType:
        scope = value.__globals__
        # Installed code keeps its own globals: only a script rebinds them.
        module = scope.get("__name__") or ""
        if is_installed(module) and not (value.__closure__ and module.startswith("flowjump.")):
            return None
        names = () if is_installed(module) else global_names(value.__code__)
        found: dict[Hashable, Any] = {name: scope[name] for name in names if name in scope}
        found[("defaults",)], found[("keywords",)] = value.__defaults__, value.__kwdefaults__
        return found | cell_contents(value)
    return dict(vars(value)) if is_record(value) else None


def _has_changed(value: Any, then: Any) -> bool:
    if isinstance(then, np.ndarray):
        return bool(value.tobytes() != then.tobytes())
    now = _contents(value)
    return now is None or len(now) != len(then) or any(now.get(k) is not then[k] for k in then)


def _rebuilt(value: Any, then: Any, restored: Any, done: dict[int, Any]) -> Any:
    kind = type(value)
    if kind is np.ndarray:
        return then.copy()
    if kind in (tuple, set):
        return kind(map(restored, then.values()))
    if kind is MethodType:
        return MethodType(restored(then["function"]), restored(then["self"]))
    if kind is partial:
        function, args, keywords = map(restored, then.values())
        return partial(function, *args, **keywords)
    if kind is FunctionType:
        cells = tuple(CellType() for _ in value.__closure__ or ())
        scope = dict(value.__globals__)
        twin = done[id(value)] = FunctionType(value.__code__, scope, value.__name__, None, cells)
        vars(twin).update(vars(value))
        twin.__defaults__ = restored(then[("defaults",)])
        twin.__kwdefaults__ = restored(then[("keywords",)])
        for key, item in then.items():
            if isinstance(key, int):
                cells[key].cell_contents = restored(item)
            elif isinstance(key, str):
                scope[key] = restored(item)
        return twin
    if kind in (list, dict):
        record: Any = kind()
    else:
        record = copy.copy(value) if isinstance(value, Block) else equal_copy(value)
    done[id(value)] = record
    if kind is list:
        record.extend(map(restored, then.values()))
    else:
        entries = record if kind is dict else vars(record)
        entries.clear()
        entries.update({restored(key): restored(item) for key, item in then.items()})
    return record
