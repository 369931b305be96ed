"""The one copy of all blocks' `params` that belongs to a run."""

import copy
import json
import operator
import random
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.block import Block
from flowjump.blocks.functions import is_installed, is_record

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_ATOMS = (float, int, str, type(None))
_OVERRIDES = "0"


class _Copy(NamedTuple):
    """The `path` is the number of a block's params, and the keys that lead from there."""

    original: Any
    twin: Any
    path: str


class _Inheriting(dict[str, Any]):
    """Params in which a function also finds the run's overrides that its block did not declare."""

    outer: Mapping[str, Any]

    def __missing__(self, name: str) -> Any:
        return self.outer[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.outer

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class OwnParams:
    """Copies arrays, random generators and containers, at any depth. What was shared stays shared.

    A plain object is copied only if it holds such a thing, and its copy still equals it, so that
    it can be looked up in a dict or a graph.
    """

    def __init__(self, overrides: Mapping[str, Any]) -> None:
        self.copies: dict[int, _Copy] = {}
        self.before: dict[int, dict[Any, Any]] = {}
        """What each container held when it was copied."""
        self.overridden, self.count = list(overrides), 0
        self.outer = {name: value for name, value in overrides.items() if "." not in name}
        self._take(self.outer, _OVERRIDES)

    def __call__(self, params: dict[str, Any]) -> dict[str, Any]:
        self.count += 1
        self._take(params, str(self.count))
        own: dict[str, Any] = self._own(params)
        if isinstance(own, _Inheriting):
            own.outer = self._own(self.outer)
        return own

    def changes(self) -> str:
        """Describe as JSON what the run has changed, by path. Null is what JSON cannot hold."""
        found: dict[str, Any] = {}
        for original, twin, path in self.copies.values():
            if id(twin) in self.before:
                if entries := self._changed_entries(twin):
                    named = isinstance(twin, list | deque) or all(type(k) is str for k in entries)
                    found[path] = (
                        entries if named and all(map(_is_plain, entries.values())) else None
                    )
            elif isinstance(twin, np.ndarray):
                if twin.tobytes() != original.tobytes():
                    found[path] = twin if _is_plain(twin) else None
            elif isinstance(twin, set):
                if twin != original:
                    found[path] = None
            elif _encoded(_state(twin)) != _encoded(_state(original)):
                found[path] = _state(twin)
        return _encoded(found)

    def restore(self, changes: str, overridden: Collection[str]) -> bool:
        """Make the changes of an earlier run again, and return whether all could be made.

        What this run overrides, and that one had not `overridden`, keeps its new value.
        """
        twins = {path: twin for _, twin, path in self.copies.values()}
        new = {name.rpartition(".")[2] for name in self.overridden if name not in overridden}
        whole = True
        for path, state in json.loads(changes).items():
            try:
                if new.isdisjoint(path.split("/")[1:2] or state):
                    _put(twins[path], state)
                    continue
            except (AttributeError, LookupError, TypeError, ValueError):
                pass
            whole = False
        return whole

    def shared_changes(self) -> list[str]:
        """Name the attributes that the run has set on objects of which it had no copy."""
        return [
            f"{type(twin).__name__}.{name}"
            for original, twin, _ in self.copies.values()
            if twin is original
            for name in self._changed_entries(twin)
            if not isinstance(getattr(type(twin), str(name), None), cached_property)
        ]

    def _take(self, root: Any, path: str) -> None:
        """Copy what can change in `root`, and all that leads there. It may well hold cycles."""
        paths, queue = {id(root): path}, [root]
        holders: dict[int, list[Any]] = {}
        for value in queue:
            if id(value) in self.copies or not _is_container(value):
                continue
            for place, (key, item) in enumerate(_entries(value).items()):
                if not isinstance(item, _ATOMS):
                    holders.setdefault(id(item), []).append(value)
                    if id(item) not in paths:
                        step = key if isinstance(key, str) else place
                        paths[id(item)] = f"{paths[id(value)]}/{step}"
                        queue.append(item)
        new = [value for value in queue if id(value) not in self.copies]
        changing = [v for v in queue if _can_change(v) or self._own(v) is not v]
        copied = {id(value) for value in changing}
        for value in changing:
            for holder in holders.get(id(value), ()):
                if id(holder) not in copied:
                    copied.add(id(holder))
                    changing.append(holder)
        new = [v for v in new if not isinstance(v, tuple) and (id(v) in copied or _is_container(v))]
        for value in new:
            twin = _shell(value) if id(value) in copied else value
            if value is root and self.outer and path != _OVERRIDES:
                twin = _Inheriting(value)
            self.copies[id(value)] = _Copy(value, twin, paths[id(value)])
        for value in filter(_is_container, new):
            entries, twin = _entries(value), self._own(value)
            own = {key: self._own(item) for key, item in entries.items()}
            if twin is not value:
                _update(twin, {key: item for key, item in own.items() if item is not entries[key]})
            self.before[id(twin)] = _entries(twin)

    def _own(self, value: Any) -> Any:
        if isinstance(value, tuple) and _is_container(value):
            items = [*map(self._own, value)]
            same = all(map(operator.is_, items, value))
            return value if same else getattr(type(value), "_make", tuple)(items)
        return self.copies[id(value)].twin if id(value) in self.copies else value

    def _changed_entries(self, twin: Any) -> dict[Any, Any]:
        before, now = self.before[id(twin)], _entries(twin)
        changed = {k: v for k, v in now.items() if k not in before or before[k] is not v}
        return changed | dict.fromkeys(before.keys() - now.keys())


def _is_container(value: Any) -> bool:
    if isinstance(value, tuple):
        return type(value) is tuple or hasattr(value, "_make")
    plain = is_record(value) and not isinstance(value, Block)
    return isinstance(value, dict | list | deque) or plain or _has_slots(value)


def _can_change(value: Any) -> bool:
    """Return whether it needs a copy for its own sake. What has no hash is meant to change."""
    if isinstance(value, (np.ndarray, set, *_GENERATORS)):
        return True
    return type(value).__hash__ is None and _is_container(value)


def _shell(value: Any) -> Any:
    """Return a copy, in which a container still holds the original's items."""
    if isinstance(value, (np.ndarray, *_GENERATORS)):
        return copy.deepcopy(value)
    try:
        return equal_copy(value)
    except TypeError:
        return value  # It is read-only, or refuses to be copied.


def equal_copy(record: Any) -> Any:
    """Return a shallow copy that finds the original's place in a dict, a set or a graph."""
    kind, twin = type(record), copy.copy(record)
    if getattr(kind, "__hash__", None) is object.__hash__:
        equal = {
            "__eq__": lambda self, other: other is self or other is record,
            "__hash__": lambda self: hash(record),
            "__module__": kind.__module__,
            "__slots__": (),
        }
        object.__setattr__(twin, "__class__", type(kind.__name__, (kind,), equal))
    return twin


def _has_slots(value: Any) -> bool:
    """Return whether it is a dataclass of the user's that keeps its fields in slots."""
    kind = type(value)
    return is_dataclass(kind) and not (hasattr(value, "__dict__") or is_installed(kind.__module__))


def _entries(container: Any) -> dict[Any, Any]:
    if isinstance(container, list | tuple | deque):
        return dict(enumerate(container))
    if _has_slots(container):
        names = (field.name for field in fields(container))
        return {name: getattr(container, name) for name in names if hasattr(container, name)}
    return dict(container if isinstance(container, dict) else vars(container))


def _update(container: Any, entries: dict[Any, Any]) -> None:
    for key, item in entries.items():
        if isinstance(container, dict):
            container[key] = item
        elif not isinstance(container, list | deque):
            object.__setattr__(container, key, item)
        elif int(key) < len(container):
            container[int(key)] = item
        else:
            container.append(item)


def _is_plain(value: Any) -> bool:
    """Return whether a value comes back from JSON as it was."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    return type(value) in (bool, int, float, str)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate()


def _encoded(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


def _put(twin: Any, state: Any) -> None:
    if state is None:
        raise ValueError("the change was not recorded")
    if isinstance(twin, np.ndarray):
        twin[...] = np.reshape(state, twin.shape)
    elif isinstance(twin, np.random.Generator):
        twin.bit_generator.state = state
    elif isinstance(twin, np.random.RandomState):
        twin.set_state(state)
    elif isinstance(twin, random.Random):
        twin.setstate((state[0], tuple(state[1]), state[2]))
    else:
        _update(twin, {k: np.array(v) if isinstance(v, list) else v for k, v in state.items()})
