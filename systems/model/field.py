"""Several flows as one vector field."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node

Rate = Callable[[float, Vector], Vector]
LINEAR = 1e-9
"""A rate this close to its matrix times the state is linear; a solved loop is no closer."""


class Field:
    """The states of some flowing nodes laid out in one vector x, and its rate."""

    def __init__(self, model: Model, calls: Calls, nodes: list[Node]) -> None:
        self.model, self.calls, self.nodes, self.slots = model, calls, nodes, calls.slots
        edges = [0, *accumulate(model.widths[node.state] or 0 for node in nodes)]
        self.size = edges[-1]
        self.layout = [
            (node.state, slice(*ends)) for node, ends in zip(nodes, pairwise(edges), strict=True)
        ]
        self.reads = model.reads(nodes, "flow")
        self.upstream = model.upstream(self.reads)
        self.load = self._loader()
        rates = [calls.vector(node, "flow", model.widths[node.state]) for node in nodes]

        def joined(t: float) -> Any:
            return np.concatenate([rate(t) for rate in rates] or [np.empty(0)])

        self.states = [node.state for node in nodes]
        self.held = sorted(self.upstream - model.varying)
        self.rate_of_slots = rates[0] if len(rates) == 1 else joined
        self.rate: Rate = self.function(self.reads, self.rate_of_slots)

    def _loader(self) -> Callable[[Vector], None]:
        slots, layout = self.slots, self.layout
        only = layout[0][0] if len(layout) == 1 else 0

        def load_one(x: Vector) -> None:
            slots[only] = x

        def load_all(x: Vector) -> None:
            for slot, part in layout:
                slots[slot] = x[part]

        return load_one if len(layout) == 1 else load_all

    def state(self) -> Vector:
        """Return x as it stands in the slots."""
        states: list[Vector] = [self.slots[slot] for slot, _ in self.layout]
        return states[0] if len(states) == 1 else np.concatenate(states or [np.empty(0)])

    def function(
        self, reads: Iterable[int], result: Callable[[float], Any]
    ) -> Callable[[float, Vector], Any]:
        """Return `result`, which reads the given slots, as a function of t and x."""
        load, steps = self.load, self.model.steps(self.calls, reads)

        def function(t: float, x: Vector) -> Any:
            load(x)
            for step in steps:
                step(t)
            return result(t)

        if steps or len(self.states) != 1:
            return function
        slots, (only,) = self.slots, self.states

        def direct(t: float, x: Vector) -> Any:
            slots[only] = x
            return result(t)

        return direct

    def witness(self, t: float, x: Vector) -> None:
        """Note a call of each of the users' functions, for a rate that does not note its own."""
        calls = self.calls
        # A new call is always noted.
        anew = Calls(calls.nodes, calls.widths, self.slots, calls.witnesses)
        with suppress(SimulationError):
            Field(self.model, anew, self.nodes).rate(t, x)

    def owner(self, component: int) -> Node:
        """Return the node that a component of x belongs to."""
        places = zip(self.nodes, self.layout, strict=True)
        return next(node for node, (_, part) in places if component < part.stop)

    def is_constant(self) -> bool:
        """Return whether the rate is constant between jumps."""
        return not self.reads_time() and self.model.varying.isdisjoint(self.reads)

    def reads_time(self) -> bool:
        """Return whether the rate may depend on time other than through x."""
        outputs = (self.model.nodes[slot // 2] for slot in self.model.stale(self.reads))
        return any(node.takes("flow", "t") for node in self.nodes) or any(
            node.takes("output", "t") for node in outputs
        )

    def is_linear(self, slots: Iterable[int]) -> bool:
        """Return whether the slots are linear in x, given the held values, and free of time."""
        outputs = [self.model.nodes[slot // 2] for slot in self.model.stale(slots)]
        return all(node.block.linear and not node.takes("output", "t") for node in outputs)

    def has_linear_rate(self) -> bool:
        """Return whether the rate is ``A x + b``, with b constant between jumps."""
        own = all(node.block.linear and not node.takes("flow", "t") for node in self.nodes)
        return own and self.is_linear(self.reads)

    def has_matrix(self, AB: Matrix) -> bool:
        """Check the promise of users' blocks to be linear, at the point that is in the slots."""
        if not any(
            n.is_foreign() and n.block.linear and "surface" not in n.methods for n in self.blocks()
        ):
            return True
        joint = np.concatenate([self.slots[slot] for slot in self.states + self.held])
        miss = self.rate(0.0, self.state()) - AB @ joint
        return bool((abs(miss) <= LINEAR * (abs(AB) @ abs(joint))).all())

    def blocks(self) -> list[Node]:
        """Return the nodes whose methods make up the rate."""
        return self.nodes + [self.model.nodes[slot // 2] for slot in self.model.stale(self.reads)]

    def matrix(
        self,
        function: Callable[[float], Vector],
        reads: set[int],
        by: list[int],
        direct: bool = False,
    ) -> Any:
        """Return the sparse matrix of a linear `function` of the slots `reads`, by some slots.

        It is read off column by column, with all else that `function` depends on at zero.
        If `direct`, the slots `reads` are taken as they are and not computed from others.
        """
        slots, steps = self.slots, [] if direct else self.model.steps(self.calls, reads)
        saved = {
            slot: slots[slot]
            for slot in (reads if direct else self.model.upstream(reads)).union(by)
        }
        edges = [0, *accumulate(saved[slot].size for slot in by)]

        def of(z: Vector) -> Vector:
            for slot, (first, last) in zip(by, pairwise(edges), strict=True):
                slots[slot] = z[first:last]
            for step in steps:
                step(0.0)
            return function(0.0)

        for slot, value in saved.items():
            slots[slot] = np.zeros_like(value)
        found = _columns(of, edges[-1])
        for slot, value in saved.items():
            slots[slot] = value
        return found


def _columns(function: Callable[[Vector], Vector], size: int) -> Any:
    """Return the sparse matrix of a linear function of `size` values."""
    rows, values, height = [], [], 0
    for place in range(size):
        column = function(np.eye(1, size, place)[0])
        rows.append(np.flatnonzero(column))
        values.append(column[rows[-1]])
        height = column.size
    starts = np.cumsum([0, *map(len, rows)])
    entries = (np.concatenate(values), np.concatenate(rows), starts)
    return sparse.csc_array(entries, shape=(height, size))
