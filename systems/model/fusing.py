"""Compute a network of linear blocks by one product, in place of a call for each."""

from collections.abc import Callable, Collection, Sequence
from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.loops import Step
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call

WIDEST = 64
"""With more values than this, a dense product does more work than the blocks themselves."""


def is_fusible(node: Node, method: str) -> bool:
    """Return whether a method is known to be a matrix times what it reads."""
    plain = node.block.linear and not node.is_foreign() and "surface" not in node.methods
    return plain and not node.takes(method, "t")


class Fused:
    """Steps that bring some slots up to date, without the linear outputs in between.

    Each linear output is a matrix times the *sources*: the slots that it comes from in the end.
    """

    def __init__(self, model: Model, calls: Calls, computed: set[int], wanted: set[int]) -> None:
        """Prepare for the slots `computed`, of which only those `wanted` must be filled in."""
        self.model, self.calls = model, calls
        stages = model.stages(computed)
        self.linear = {
            s.slot: s.node for s in stages if isinstance(s, Call) and is_fusible(s.node, "output")
        }
        needed = set(wanted)
        for stage in stages:
            for call in [stage] if isinstance(stage, Call) else stage.calls:
                if call.slot not in self.linear:
                    needed |= model.needs[call.slot]
        self.steps: list[Step] = []
        for stage in stages:
            if not (isinstance(stage, Call) and stage.slot in self.linear):
                self.steps.append(calls.step(stage))
            elif stage.slot in needed:
                self.steps.append(self._step(stage))

    def _step(self, call: Call) -> Step:
        if self.linear.keys().isdisjoint(self.model.needs[call.slot]):
            return self.calls.step(call)
        slots, slot = self.calls.slots, call.slot
        gather, matrix = self.product([call])

        def step(t: float) -> None:
            slots[slot] = matrix.dot(np.concatenate(gather(slots)))

        return step

    def product(self, calls: Sequence[Call]) -> tuple[Callable[[Any], Any], Matrix]:
        """Return what gathers the sources of some linear methods, and their joint matrix."""
        widths = self.model.widths
        reads = {slot for call in calls for slot in call.node.reads(call.method, widths)}
        between = self._between(reads)
        sources = sorted(reads.union(*(self.model.needs[slot] for slot in between)) - between)
        edges = [0, *accumulate(widths[slot] or 0 for slot in sources)]
        scratch: Any = {}
        apart = Calls(self.model.nodes, widths, scratch)
        steps = apart.steps(
            s for s in self.model.stages(between) if getattr(s, "slot", -1) in between
        )
        results = [apart.vector(call.node, call.method, widths[call.slot]) for call in calls]

        def column(unit: Vector) -> Any:
            scratch.update(zip(sources, np.split(unit, edges[1:-1]), strict=True))
            for step in steps:
                step(0.0)
            return np.concatenate([result(0.0) for result in results])

        matrix = np.array([column(unit) for unit in np.eye(edges[-1])]).T.copy()
        gather = itemgetter(*sources) if sources[1:] else lambda slots: (slots[sources[0]],)
        return gather, matrix

    def _between(self, slots: Collection[int]) -> set[int]:
        found, waiting = set[int](), self.linear.keys() & slots
        while waiting:
            found |= waiting
            waiting = self.linear.keys() & {r for s in waiting for r in self.model.needs[s]} - found
        return found
