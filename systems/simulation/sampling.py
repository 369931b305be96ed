"""The order in which resets, samplers and outputs take their new values in one jump."""

from collections.abc import Collection
from functools import cache

import numpy as np

from flowjump.blocks.control import DiscreteSystem
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.graphs import is_cycle, ordered
from flowjump.systems.model.loops import Step
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call, Stage, Together, in_order


class Sampling:
    """Resets read the values from before. Samplers and outputs follow in the order of the wires.

    On a cycle, holds read the values from before too, unless a discrete system without
    feedthrough breaks it. What is left of a cycle is solved as an algebraic loop.

    Attributes
    ----------
    doubtful : list
        The nonlinear discrete systems on cycles. Whether such a system's output depends on its
        input cannot always be read from it, so it goes first until a jump shows that it does.
    """

    def __init__(
        self, model: Model, resets: list[Call], samples: list[Call], outputs: set[int]
    ) -> None:
        self.model, self.resets, self.samples = model, resets, samples
        self.needs = {slot: model.needs[slot] for slot in outputs}
        self.needs |= {call.slot: call.node.inputs("sample", model.widths) for call in samples}
        self.cycles = self._cycles(())
        self.doubtful = [
            call
            for cycle in self.cycles
            if not all(call.node.block.algebraic for call in cycle)
            for call in cycle
            if isinstance(call.node.block, DiscreteSystem) and not call.node.block.linear
        ]

    def stages(self, first: Collection[int] = ()) -> list[Stage]:
        """Return the stages, given the states of the doubtful systems that go first."""
        model = self.model
        cycles = self._cycles(first) if first else self.cycles
        on_cycles = [call for cycle in cycles for call in cycle]
        samples = [call for call in self.samples if call.slot in first]
        samples += [call for call in on_cycles if not call.node.block.algebraic]
        early = self.resets + samples
        before = {slot for call in early for slot in call.node.reads(call.method, model.widths)}
        stages = model.stages(before)
        if early:
            stages.append(Together(early) if early[1:] else early[0])
        later = self.needs.keys() - {call.slot for call in samples}
        return stages + in_order(model.nodes, self.needs, later, self.samples)

    def steps(self, calls: Calls, feeding_through: set[Node]) -> list[Step]:
        """Return the steps. They add to `feeding_through` the systems that prove to do so."""
        if not self.doubtful:
            return calls.steps(self.stages())
        slots, steps_with = calls.slots, cache(lambda first: calls.steps(self.stages(first)))
        again = {call.node: calls.vector(call.node, "sample", None) for call in self.doubtful}
        touched = [*self.needs, *(call.slot for call in self.resets)]

        def trial(t: float) -> None:
            saved = [slots[slot] for slot in touched]
            while True:
                first = [node for node in again if node not in feeding_through]
                for step in steps_with(frozenset(node.state for node in first)):
                    step(t)
                moved = [n for n in first if not np.array_equal(again[n](t), slots[n.state])]
                if not moved:
                    return
                feeding_through.update(moved)
                for slot, value in zip(touched, saved, strict=True):
                    slots[slot] = value

        return [trial]

    def _cycles(self, first: Collection[int]) -> list[list[Call]]:
        """Return the samples of each cycle that is left once some have gone first."""
        if not self.samples:
            return []
        among = self.needs.keys() - set(first)
        groups = [set(group) for group in ordered(self.needs, among) if is_cycle(group, self.needs)]
        return [[call for call in self.samples if call.slot in group] for group in groups]
