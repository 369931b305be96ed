"""Several flows as one vector field."""

import math
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.fusing import WIDEST, Fused, is_fusible
from flowjump.systems.model.loops import Step
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call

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
        self._unfused: list[tuple[set[int], list[Step]]] = []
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
        reads = set(reads)
        load, steps = self.load, self.model.steps(self.calls, reads)
        self._unfused.append((reads, steps))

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

    def fused_rate(self) -> Rate:
        """Return a rate that is quicker if there are linear blocks, and make `function`'s so too.

        Finding the matrices takes about as long as a hundred calls.
        """
        model, calls, slots, load = self.model, self.calls, self.slots, self.load
        if len(self.calls.nodes) < 3 or sum(model.widths[s] or 0 for s in self.upstream) > WIDEST:
            return self.rate
        for reads, steps in self._unfused[1:]:
            if (
                len(steps) > 1
                and sum(model.widths[s] or 0 for s in model.upstream(reads)) <= WIDEST
            ):
                steps[:] = Fused(model, calls, reads, reads).steps
        linear = [
            node
            for node in self.nodes
            if is_fusible(node, "flow") and node.reads("flow", model.widths)
        ]
        others = [node for node in self.nodes if node not in linear]
        fused = Fused(model, calls, self.reads, model.reads(others, "flow"))
        if not linear:
            self._unfused[0][1][:] = fused.steps
            return self.rate
        # The other flows' rates pass through the same product, which puts them in their places.
        gather, matrix = fused.product([Call(node, "flow", node.state) for node in linear])
        places = [
            k
            for node in (*linear, *others)
            for k in range(self.size)[dict(self.layout)[node.state]]
        ]
        joint = linalg.block_diag(matrix, np.eye(self.size - len(matrix)))[np.argsort(places)]
        rates = [calls.vector(node, "flow", model.widths[node.state]) for node in others]

        def rate(t: float, x: Vector) -> Any:
            load(x)
            for step in fused.steps:
                step(t)
            f = joint.dot(np.concatenate([*gather(slots), *[own(t) for own in rates]]))
            return f if math.isfinite(sum(f.tolist())) else self.rate(t, x)

        return rate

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
