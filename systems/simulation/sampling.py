"""The order in which resets, samplers and outputs take their new values in one jump."""

import copy
from collections.abc import Collection
from functools import cache

import numpy as np

from flowjump.blocks.control import DiscreteSystem
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.graphs import is_cycle, ordered
from flowjump.systems.model.loops import Step
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node

Heard = dict[Node, dict[str, tuple[int, ...]]]
"""For each node, the indices that arrive at each of its event inputs."""


class Sampling:
    """Resets read the values from before. Samplers and outputs follow in the order of the wires.

    On a cycle, holds read the values from before too, unless a discrete system without
    feedthrough breaks it. What is left of a cycle is solved as an algebraic loop.
    """

    def __init__(
        self,
        model: Model,
        calls: Calls,
        heard: Heard,
        resets: list[Node],
        samplers: list[Node],
        outputs: set[int],
    ) -> None:
        self.model, self.calls, self.heard = model, calls, heard
        self.resets, self.samplers = resets, samplers
        self.needs = {slot: model.needs[slot] for slot in outputs}
        self.needs |= {node.state: node.inputs("sample", model.widths) for node in samplers}

    def steps(self, feeding_through: set[Node]) -> list[Step]:
        """Return the steps. They add to `feeding_through` the systems that prove to do so."""
        doubtful = frozenset(
            node
            for cycle in self._cycles(())
            if not all(node.block.algebraic for node in cycle)
            for node in cycle
            if isinstance(node.block, DiscreteSystem) and not node.block.linear
        )
        return [self._trial(doubtful, feeding_through)] if doubtful else self._ordered(())

    def _cycles(self, first: Collection[Node]) -> list[list[Node]]:
        """Return the samplers of each cycle that is left once some have gone first."""
        among = self.needs.keys() - {node.state for node in first}
        groups = [set(group) for group in ordered(self.needs, among) if is_cycle(group, self.needs)]
        return [[node for node in self.samplers if node.state in group] for group in groups]

    def _ordered(self, first: Collection[Node]) -> list[Step]:
        model, calls = self.model, self.calls
        on_cycles = [node for cycle in self._cycles(first) for node in cycle]
        looped = [node for node in on_cycles if node.block.algebraic]
        early = [(node, "jump") for node in self.resets]
        early += [(node, "sample") for node in (*first, *on_cycles) if node not in looped]
        before = {slot for node, method in early for slot in node.reads(method, model.widths)}
        steps = model.steps(calls, before)
        sampling = {node.state: self._store(node, "sample") for node in self.samplers}
        for node in looped:
            keep, sampling[node.state] = self._repeatable(node)
            steps.append(keep)
        if early:
            steps.append(self._all_at_once(early) if early[1:] else self._store(*early[0]))
        later = self.needs.keys() - {node.state for node, method in early if method == "sample"}
        return steps + calls.steps(self.needs, later, sampling)

    def _trial(self, doubtful: frozenset[Node], feeding_through: set[Node]) -> Step:
        """Return a step that lets systems go first, and starts again if their input did matter.

        Whether a nonlinear system's output depends on its input cannot always be read from it.
        """
        slots, plan = self.calls.slots, cache(self._ordered)
        again = {node: self.calls.vector(node, "sample", None) for node in doubtful}
        touched = [*self.needs, *(node.state for node in self.resets)]

        def step(t: float) -> None:
            saved = [slots[slot] for slot in touched]
            while True:
                first = tuple(sorted(doubtful - feeding_through, key=lambda node: node.number))
                for part in plan(first):
                    part(t)
                moved = [n for n in first if not np.array_equal(again[n](t), slots[n.state])]
                if not moved:
                    return
                feeding_through.update(moved)
                for slot, value in zip(touched, saved, strict=True):
                    slots[slot] = value

        return step

    def _store(self, node: Node, method: str) -> Step:
        return self.calls.store(node, method, node.state, self.heard.get(node))

    def _all_at_once(self, methods: list[tuple[Node, str]]) -> Step:
        """Return a step that works out several new states before it stores any."""
        calls, states = self.calls, [node.state for node, _ in methods]
        news = [calls.vector(n, m, calls.size(n, n.state), self.heard.get(n)) for n, m in methods]

        def step(t: float) -> None:
            for slot, value in zip(states, [new(t) for new in news], strict=True):
                calls.slots[slot] = value

        return step

    def _repeatable(self, node: Node) -> tuple[Step, Step]:
        """Return a step that puts the state aside, and a `sample` that always starts from it.

        An algebraic loop runs its steps many times, with guesses in the slots.
        """
        slots, before = self.calls.slots, copy.copy(node)
        before.state = len(self.calls.widths) + node.number

        def keep(t: float) -> None:
            slots[before.state] = slots[node.state]

        return keep, self.calls.store(before, "sample", node.state, self.heard.get(node))
