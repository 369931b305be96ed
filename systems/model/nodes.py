"""A plain block in its place in a flattened diagram."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from flowjump.blocks.block import Block
from flowjump.systems.diagram.ports import ENABLE, defines
from flowjump.systems.errors import WiringError, suggest
from flowjump.systems.model.feeds import Feed, Widths

METHODS = (
    "start",
    "output",
    "flow",
    "guard",
    "next_time",
    "jump",
    "sample",
    "update",
    "jacobian",
    "surface",
    "at_zeno",
)
JUMPS = ("jump", "sample", "update")
_READABLE: dict[str, tuple[str, ...]] = {
    "start": ("t", "widths"),
    "next_time": ("t", "x"),
    "at_zeno": ("t", "x"),
    "surface": ("t",),
}


class Argument(NamedTuple):
    """One parameter of a method: its name, and whether it is a signal input."""

    name: str
    is_input: bool
    read: bool


class Listener(NamedTuple):
    """An event input that hears a node: only the indices in `only`, reported as `tag` if given."""

    node: "Node"
    port: str
    only: frozenset[int] | None
    tag: int | None


class Node:
    """A block with its path, its slots, its feeds and the listeners to its events."""

    def __init__(self, number: int, name: str, block: Block) -> None:
        self.number, self.name, self.block = number, name, block
        self.methods = {
            method: self._arguments(method) for method in METHODS if defines(block, method)
        }
        self.state = 2 * number
        self.output = self.state + 1 if "output" in self.methods else self.state
        self.feeds: dict[str, Feed] = {}
        self.listeners: list[Listener] = []
        self.polled = False
        args, options = block._arguments
        given = (callable(v) or isinstance(v, Block) for v in (*args, *options.values()))
        self._foreign = not defines(block, "history") and (
            not self.is_ours() or (not block.linear and any(given))
        )
        stateful = {"flow", *JUMPS}.intersection(self.methods)
        if stateful and "start" not in self.methods:
            raise WiringError(f"'{name}' defines {min(stateful)}() but no start() for its state.")

    def fires(self) -> bool:
        """Return whether it has events of its own."""
        return "guard" in self.methods or "next_time" in self.methods

    def is_preset(self) -> bool:
        """Return whether the times of its events are fixed before the run."""
        timed = self.is_timetable() or not self.takes("next_time", "x")
        return timed and "guard" not in self.methods

    def is_timetable(self) -> bool:
        """Return whether it is a source of the library, whose state only counts its own edges."""
        deaf = not (self.block.input_ports or self.block.event_ports)
        return deaf and self.is_ours() and self.takes("next_time", "x")

    def is_ours(self) -> bool:
        """Return whether its class is one of the library's."""
        return type(self.block).__module__.startswith("flowjump.blocks.")

    def is_foreign(self) -> bool:
        """Return whether it may run code of the user's, which can change or be random."""
        return self._foreign

    def takes(self, method: str, name: str) -> bool:
        """Return whether the method reads ``t``, ``x`` or another name that is not an input."""
        return (name, False, True) in self.methods.get(method, ())

    def reads(self, method: str, widths: Widths) -> set[int]:
        """Return the slots that a method reads."""
        return self.inputs(method, widths) | ({self.state} if self.takes(method, "x") else set())

    def inputs(self, method: str, widths: Widths) -> set[int]:
        """Return the slots that a method reads through wires."""
        slots: set[int] = set()
        for name, is_input, read in self.methods.get(method, ()):
            if is_input and read and name in self.feeds:
                slots |= self.feeds[name].slots(widths)
        if method == "guard" and self.gated_by_level:
            slots |= self.feeds[ENABLE].slots(widths)
        return slots

    @property
    def gated_by_level(self) -> bool:
        """Whether ``enable`` caps the guard. Edges and ticks are dropped when they fire instead."""
        return ENABLE in self.feeds and "guard" in self.methods and self.block.direction is None

    def _arguments(self, method: str) -> list[Argument]:
        block = self.block
        function = getattr(block, method)
        ignored = block.ignores(method)
        own = _READABLE.get(method, ("t", "x", "widths"))
        if method in JUMPS:
            own = (*own, "fired", *block.event_ports)
        if not (defines(block, "start") or defines(block, "surface")):
            own = tuple(name for name in own if name != "x")
        inputs = () if method in ("next_time", "at_zeno") else block.input_ports
        arguments = []
        bound = hasattr(function, "__func__")
        parameters = _parameters(function.__func__)[1:] if bound else _parameters(function)
        for name, starred, has_default in parameters:
            if starred:
                arguments += [Argument(port, True, port not in ignored) for port in inputs]
            elif name in own or name in inputs:
                arguments.append(Argument(name, name not in own, name not in ignored))
            elif has_default:
                break
            else:
                raise WiringError(
                    f"{method}() of '{self.name}' takes '{name}', which is none of its ports "
                    f"nor anything else that it can read. {suggest(name, [*own, *inputs])}"
                )
        return arguments


@cache
def _parameters(function: Callable[..., Any]) -> list[tuple[str, bool, bool]]:
    return [
        (name, given.kind is given.VAR_POSITIONAL, given.default is not given.empty)
        for name, given in inspect.signature(function).parameters.items()
    ]
