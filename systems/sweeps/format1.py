"""The digests of a store of format 1, which took in every attribute of a grid's values."""

import hashlib
import itertools
import json
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from flowjump.blocks.block import Block
from flowjump.blocks.logic import Periodic
from flowjump.systems.diagram.diagram import Diagram, from_parts
from flowjump.systems.sweeps import format1_blocks, format1_insides
from flowjump.systems.sweeps.encoding import encode
from flowjump.systems.sweeps.fingerprints import (
    Digests,
    cells,
    defaulted,
    global_names,
    is_ours,
    is_system,
    own_generators,
    parts,
    unnumbered,
)

MOST_READINGS = 300
"""How many ways of seeing an axis to try. Enough for any mix of flows, placed or not."""

_FIELDS = {
    "Objective": "value gradient hessian mu L",
    "SupplyRate": "uy uu yy",
    "SwitchingGraph": "graphs dwell",
    "TimeVaryingObjective": "value gradient hessian gradient_t mu",
    "_Cleaned": "function name rank",
    "_Compiled": "function size",
}


def is_axis(values: list[Any], digest: str) -> bool | None:
    """Return whether these values had that digest, or None if that cannot be worked out."""
    reader = _Reader()
    if reader.digest(values) == digest:
        return True
    others = itertools.product(*reader.options.values())
    for choice in itertools.islice(others, 1, MOST_READINGS):
        reader.chosen = dict(zip(reader.options, choice, strict=False))
        if reader.digest(values) == digest:
            return True
    return False if reader.sure and next(others, None) is None else None


def code_digest(run: Any) -> str:
    """Digest the code of a callable, and of the functions of its own file that it uses."""
    return _Reader().digest(list(_code(run, set())))[:16]


class _Reader:
    """Digests values in each of the ways in which a store may have seen them.

    A digest depended on a few things besides the values, such as whether a block had been put in
    a diagram. `options` gathers them, and `chosen` settles them. `sure` ends up false if the values
    hold something whose earlier form is unknown, such as the functions of a ready-made diagram.
    """

    def __init__(self) -> None:
        self.options: dict[Hashable, Sequence[Any]] = {}
        self.chosen: dict[Hashable, Any] = {}
        self.sure = True
        self._digests = Digests()
        self._arguments: dict[int, _Arguments] = {}
        self._texts: dict[Hashable, tuple[Any, str]] = {}
        self._unsettled = 0  # Counts what keeps a text from being used again.

    def digest(self, value: Any) -> str:
        return hashlib.sha256(self._text(value, ()).encode()).hexdigest()

    def _choose(self, what: Hashable, options: Sequence[Any]) -> Any:
        self.options[what] = options
        self._unsettled += len(options) > 1
        return self.chosen.get(what, options[0])

    def _text(self, value: Any, within: tuple[Any, ...]) -> str:
        if id(value) in map(id, within):
            self._unsettled += not any(map(is_system, within))
            return "cycle"
        if isinstance(value, type | ModuleType):
            return value.__name__
        if isinstance(value, set | frozenset):
            return repr(sorted(map(self.digest, value)))
        with suppress(TypeError, RecursionError):
            return json.dumps(encode(value))
        key: Hashable = None
        if isinstance(value, Block):
            key = id(value), any(isinstance(outer, Diagram) for outer in within)
        elif is_system(value) and not any(map(is_system, within)):
            key = id(value)
        if key in self._texts:
            return self._texts[key][1]
        before, inner = self._unsettled, (*within, value)
        lines = [self._text(part, inner) for part in self._parts(value, within)]
        text = "\n".join([f"{type(value).__name__}(", *lines, ")"])
        text = unnumbered(text) if is_system(value) else text
        if key and self._unsettled == before:
            self._texts[key] = value, text
        return text

    def _parts(self, value: Any, within: tuple[Any, ...]) -> list[Any]:
        kind = type(value)
        if isinstance(value, Block):
            placed = "_placed" in vars(value)
            if not any(isinstance(outer, Diagram) for outer in within):
                placed = (placed, False, True)[self._choose("placed", range(3))]
            state = {name: item for name, item in self._state(value).items() if name != "_placed"}
            if placed and kind is Periodic:
                vars(state["clock"])["_placed"] = True
            return [(kind,), state | ({"_placed": True} if placed else {}), [[], []]]
        if is_ours(kind) and (names := _FIELDS.get(kind.__name__)):
            return [(kind,), {name: getattr(value, name) for name in names.split()}, [[], []]]
        origin = value if isinstance(value, FunctionType) else kind
        if is_ours(origin) and not isinstance(value, tuple) and __name__ not in origin.__module__:
            self.sure = False
        return parts(value)

    def _state(self, block: Block) -> dict[str, Any]:
        if isinstance(block, Diagram) and is_ours(type(block)):
            insides = {name: self._inside(member) for name, member in block.blocks.items()}
            return {
                "_arguments": block._arguments,
                "_blocks": dict(block.blocks),
                "_insides": {name: inner for name, inner in insides.items() if inner is not None},
            } | {name: getattr(block, name) for name in ("wires", "exposed", "solver")}
        known = None
        if is_ours(type(block)):
            if id(block) not in self._arguments:
                self._arguments[id(block)] = _Arguments(block, self._digests)
            arguments = self._arguments[id(block)]
            known = format1_blocks.attributes(block, arguments, self._choose)
        if known is None:
            self.sure &= not any(is_ours(kind) for kind in type(block).__mro__ if kind is not Block)
            return vars(block)
        if "key" in known and arguments.seed is None:
            self.sure, known["key"] = False, vars(block).get("key")
        return {"_arguments": arguments.as_given()} | known | arguments.changes

    def _inside(self, block: Block) -> Diagram | None:
        if isinstance(block, Diagram):
            return block
        if not is_ours(type(block)):
            return from_parts(block.parts())
        return from_parts(format1_insides.inside(block, SimpleNamespace(**self._state(block))))


class _Arguments:
    """A block's arguments as attributes. Those that nobody asks for came after format 1."""

    def __init__(self, block: Block, digests: Digests) -> None:
        self._block, self._values = block, block.arguments()
        self._later = defaulted(block, digests)
        self.changes = digests.changes(block)

    def __getattr__(self, name: str) -> Any:
        self._later.discard(name)
        return own_generators({name: self._values[name]}).get(name, self._values[name])

    def as_given(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Return them as they were passed, without the later ones that `replace` spells out."""
        later, names = self._later, self._values
        args, kwargs = self._block._arguments
        return (
            tuple(value for name, value in zip(names, args, strict=False) if name not in later),
            {name: value for name, value in kwargs.items() if name not in later},
        )


def _code(run: Any, seen: set[Any]) -> Iterator[Any]:
    if isinstance(run, partial):
        yield _settings([*run.args, *run.keywords.values()])
        yield from _code(run.func, seen)
    elif isinstance(run, MethodType):
        yield from _code(run.__func__, seen)
    elif not isinstance(run, FunctionType):
        yield getattr(run, "__qualname__", type(run).__qualname__)
        inner = getattr(run, "__wrapped__", type(run).__call__)
        if isinstance(inner, FunctionType):
            yield from _code(inner, seen)
    elif run not in seen:
        seen.add(run)
        code, scope = run.__code__, run.__globals__
        yield code, code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        yield _settings([*(run.__defaults__ or ()), *(run.__kwdefaults__ or {}).values()])
        used = [scope.get(name) for name in global_names(code)]
        own = [f for f in used if callable(f) and getattr(f, "__module__", 0) == run.__module__]
        for helper in (*own, *cells(run).values()):
            if isinstance(helper, FunctionType | partial) or _is_cached_function(helper):
                yield from _code(helper, seen)


def _is_cached_function(value: Any) -> bool:
    return hasattr(type(value), "cache_info")


def _settings(values: list[Any]) -> list[Any]:
    return [value if isinstance(value, int | float | str) else None for value in values]
