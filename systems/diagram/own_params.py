"""The one copy of all blocks' `params` that belongs to a run."""

import copy
import json
import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowjump.blocks.block import Block
from flowjump.blocks.functions import is_record

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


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
        self.copies: dict[int, tuple[Any, Any]] = {}
        """Originals with their copies, in the order of a walk that every run takes alike."""
        self.before: dict[int, dict[Any, Any]] = {}
        """What each container held when it was copied."""
        self.overridden = list(overrides)
        self.outer = {name: value for name, value in overrides.items() if "." not in name}

    def __call__(self, params: dict[str, Any]) -> dict[str, Any]:
        if self.outer and id(params) not in self.copies:
            twin = _Inheriting()
            self._fill(params, twin)
            twin.outer = {name: self._own(value) for name, value in self.outer.items()}
        own: dict[str, Any] = self._own(params)
        return own

    def changes(self) -> str:
        """Describe as JSON what the run has changed, by place. Null is what JSON cannot hold."""
        found: dict[int, Any] = {}
        for place, (original, twin) in enumerate(self.copies.values()):
            if id(twin) in self.before:
                if entries := self._changed_entries(twin):
                    plain = all(type(k) is str and _is_numeric(v) for k, v in entries.items())
                    found[place] = entries if plain else None
            elif isinstance(twin, np.ndarray):
                if twin.tobytes() != original.tobytes():
                    found[place] = twin if _is_numeric(twin) else None
            elif _encoded(_state(twin)) != _encoded(_state(original)):
                found[place] = _state(twin)
        return _encoded(found)

    def restore(self, changes: str) -> bool:
        """Make the changes of an earlier run again, and return whether all could be made."""
        twins = [twin for _, twin in self.copies.values()]
        try:
            for place, state in json.loads(changes).items():
                _put(twins[int(place)], state)
        except (AttributeError, LookupError, TypeError, ValueError):
            return False
        return True

    def shared_changes(self) -> list[str]:
        """Name the attributes that the run has set on objects of which it had no copy."""
        return [
            f"{type(twin).__name__}.{name}"
            for original, twin in self.copies.values()
            if twin is original
            for name in self._changed_entries(twin)
        ]

    def _own(self, value: Any) -> Any:
        if id(value) in self.copies:
            return self.copies[id(value)][1]
        kind = type(value)
        if isinstance(value, (np.ndarray, *_GENERATORS)):
            self.copies[id(value)] = (value, copy.deepcopy(value))
        elif isinstance(value, dict | list):
            self._fill(value, copy.copy(value))
        elif isinstance(value, tuple) and (kind is tuple or hasattr(kind, "_make")):
            return getattr(kind, "_make", tuple)(map(self._own, value))
        elif is_record(value) and not isinstance(value, Block):
            self.copies[id(value)] = (value, value)
            inside = {name: self._own(item) for name, item in vars(value).items()}
            twin = value
            if kind.__hash__ is None or any(inside[k] is not v for k, v in vars(value).items()):
                twin = _equal_copy(value)
                vars(twin).update(inside)
            self.copies[id(value)], self.before[id(twin)] = (value, twin), inside
        else:
            return value
        return self.copies[id(value)][1]

    def _fill(self, original: Any, twin: Any) -> None:
        self.copies[id(original)] = (original, twin)
        for key, item in _entries(original).items():
            twin[key] = self._own(item)
        self.before[id(twin)] = _entries(twin)

    def _changed_entries(self, twin: Any) -> dict[Any, Any]:
        before, now = self.before[id(twin)], _entries(twin)
        changed = {k: v for k, v in now.items() if k not in before or before[k] is not v}
        return changed | dict.fromkeys(before.keys() - now.keys())


def _equal_copy(record: Any) -> Any:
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


def _entries(container: Any) -> dict[Any, Any]:
    if isinstance(container, list):
        return dict(enumerate(container))
    return dict(container if isinstance(container, dict) else vars(container))


def _is_numeric(value: Any) -> bool:
    return isinstance(value, int | float | np.ndarray | np.generic) and (
        np.asarray(value).dtype.kind in "biuf"
    )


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
        entries = {k: np.array(v) if isinstance(v, list) else v for k, v in state.items()}
        (twin if isinstance(twin, dict) else vars(twin)).update(entries)
