"""Compute every slot at the initial time, and so learn and check every width.

Widths that blocks do not declare come from the true initial values, never from made-up ones.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.errors import SimulationError, WiringError
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.feeds import Widths
from flowjump.systems.model.graphs import Needs, components, is_cycle, ordered
from flowjump.systems.model.loops import IllPosed, Loop, Step, tear
from flowjump.systems.model.nodes import Node


class Start:
    """The widths and the initial values of all slots."""

    def __init__(self, nodes: list[Node]) -> None:
        self.nodes = nodes
        self.declared = [node.block.widths() for node in nodes]
        self.widths: Widths = [None] * (2 * len(nodes))
        self.calls = Calls(nodes, self.widths, [None] * len(self.widths), {})
        self.calls.input_width = self._input_width
        for node, declared in zip(nodes, self.declared, strict=True):
            for slot, name in self._own(node):
                if isinstance(width := declared.get(name), int):
                    self.widths[slot] = width

    def evaluate(self, t: float, states: Mapping[int, Vector] | None = None) -> None:
        """Fill the slots. Given `states` take the place of the blocks' initial ones."""
        for slot, state in (states or {}).items():
            self.calls.slots[slot], self.widths[slot] = state, state.size
        needs: dict[int, set[int]] = {}
        waits: dict[int, set[int]] = {}
        for node in self.nodes:
            self._check(node)
            for slot, method in ((node.state, "start"), (node.state + 1, "output")):
                if method in node.methods and self.calls.slots[slot] is None:
                    waits[slot] = needs[slot] = node.reads(method, self.widths)
                    if node.takes(method, "widths"):
                        fed = {s for feed in node.feeds.values() for s in feed.slots(self.widths)}
                        waits[slot] = needs[slot] | {s for s in fed if self.widths[s] is None}
        # A block that only wants the width of its input waits for it, unless that is circular.
        for waiting in ordered(waits, waits):
            for group in ordered(needs, set(waiting)):
                if is_cycle(group, needs):
                    self._solve(t, group, needs)
                else:
                    self._fill(t, group[0])
        for node in self.nodes:
            self._check(node)

    @staticmethod
    def _own(node: Node) -> list[tuple[int, str]]:
        return [(node.state, "x"), (node.output, "y")]

    def _step(self, slot: int) -> Step:
        return self.calls.store(self.nodes[slot // 2], "output" if slot % 2 else "start", slot)

    def _fill(self, t: float, slot: int) -> None:
        self._check(self.nodes[slot // 2])
        self._step(slot)(t)
        self.widths[slot] = self.calls.slots[slot].size

    def _solve(self, t: float, group: list[int], needs: Needs) -> None:
        torn, rest = tear(group, needs, lambda slot: self.likely(slot) is None)
        for slot in torn:
            self.widths[slot] = self.likely(slot) or 1
        self._guess(t, torn, rest)
        for slot in group:
            self._check(self.nodes[slot // 2])
        loop = Loop({s: self._step(s) for s in group}, needs, self.nodes, self.calls.slots, torn)
        try:
            loop(t)
            loop.require_unique(t)
        except IllPosed as error:
            raise WiringError(str(error)) from None

    def _guess(self, t: float, torn: list[int], rest: list[int]) -> None:
        """Fill a loop's slots from the first guess at which all its functions are defined."""
        failures = []
        for guess in (0.0, 1.0, -1.0, 10.0, -10.0, 1e3, -1e3):
            values = {slot: np.full(self.widths[slot] or 1, guess) for slot in torn}
            try:
                for slot, value in values.items():
                    self.calls.slots[slot] = value
                for slot in rest:
                    self.widths[slot] = self.likely(slot)
                    self._fill(t, slot)
                for slot, value in values.items():
                    self._check(self.nodes[slot // 2])
                    self._step(slot)(t)
                    self.calls.slots[slot] = value
                return
            except SimulationError as error:
                failures.append(error)
        raise failures[0]

    def _input_width(self, node: Node, port: str) -> int:
        parts = node.feeds[port].parts(self.widths) if port in node.feeds else []
        if parts is None:
            return 1
        return sum(len(some) if some else self.likely(slot) or 1 for slot, some in parts)

    def likely(self, slot: int) -> int | None:
        """Return the width of a slot, or that of anything which must be as wide."""
        if self.widths[slot] is not None:
            return self.widths[slot]
        slots, numbers = self._alike[slot]
        return next(filter(None, [*numbers, *(self.widths[other] for other in slots)]), None)

    @cached_property
    def _alike(self) -> list[tuple[list[int], list[int]]]:
        """For each slot, the slots that must be as wide, and the widths that their readers ask."""
        pairs, asked = [], []
        for node, declared in zip(self.nodes, self.declared, strict=True):
            ends = [(slot, declared.get(name)) for slot, name in self._own(node)]
            for port, feed in node.feeds.items():
                parts = feed.parts(self.widths)
                if parts and len(parts) == 1 and parts[0][1] is None:
                    ends.append((parts[0][0], declared.get(port)))
            first: dict[str, int] = {}
            for slot, width in ends:
                if isinstance(width, str):
                    pairs.append((slot, first.setdefault(width, slot)))
                elif width:
                    asked.append((slot, width))
        labels = components(len(self.widths), pairs)
        classes: dict[int, tuple[list[int], list[int]]] = {label: ([], []) for label in labels}
        for slot, label in enumerate(labels):
            classes[label][0].append(slot)
        for slot, width in asked:
            classes[labels[slot]][1].append(width)
        return [classes[label] for label in labels]

    def _check(self, node: Node) -> None:
        """Compare the widths known so far at a node's inputs with what the block takes."""
        declared = self.declared[node.number]
        named: dict[str, tuple[int, str]] = {}
        for slot, name in self._own(node):
            if isinstance(symbol := declared.get(name), str) and (width := self.widths[slot]):
                named[symbol] = (width, ", like its output,")
        for port, feed in node.feeds.items():
            given, wanted, like = feed.width(self.widths), declared.get(port), ""
            if given is None or wanted is None:
                continue
            if isinstance(wanted, str):
                wanted, like = named.setdefault(wanted, (given, f", like '{node.name}.{port}',"))
            if given != wanted:
                if like.endswith("output,"):
                    fix = "Give its initial value that many."
                elif given > wanted:
                    fix = f"Select some with '{feed.label.removesuffix('.y')}[0:{wanted}]'."
                else:
                    fix = "Lay several sources side by side with a list, or widen it with a Gain."
                raise WiringError(
                    f"'{node.name}.{port}' takes {wanted} value{'s' * (wanted != 1)}{like} "
                    f"but '{feed.label}' gives {given}. {fix}"
                )
