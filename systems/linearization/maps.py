"""The rate, guards, jumps and signals of a diagram, as functions of one vector."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import Vector, spread
from flowjump.blocks.block import Block
from flowjump.blocks.hybrid import HybridSystem
from flowjump.systems.diagram.own_params import OwnParams
from flowjump.systems.model.feeds import Part, reader
from flowjump.systems.model.graphs import reach
from flowjump.systems.model.loops import Step
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call, Stage, in_order
from flowjump.systems.model.switched import Switched
from flowjump.systems.simulation.plan import Plan

Places = NDArray[np.intp]
Fired = tuple[tuple[int, tuple[int, ...]], ...]
"""The events of one jump: the number of each node that fires, with its indices."""
Sides = tuple[tuple[int, tuple[float, ...]], ...]
"""The number of each switched node that fires in a jump, with its sides after it."""
Make = Callable[["Maps"], "Map"]
"""Picks one map of a model, such as ``Maps.rate``."""


def off_the_arc() -> Callable[[Block], Block | None]:
    """Return what gives stand-ins whose methods can be called beside the points of a run."""
    own = OwnParams({})

    def stand_in(block: Block) -> Block | None:
        twin = block.for_run(own)
        if isinstance(block, HybridSystem):
            # Beside a thin jump set, its jump would end the run as blocked.
            twin = twin or copy(block)
            vars(twin)["_may_jump"] = lambda *point: True
        return twin

    return stand_in


class Layout:
    """The places of the states in a *point*, a vector whose place 0 holds the time.

    A state that grows and shrinks gets room for its largest size, and is padded with NaN.
    """

    def __init__(self, sizes: Mapping[int, int], ragged: Iterable[int] = ()) -> None:
        edges = list(accumulate(sizes.values(), initial=1))
        self.parts = {slot: slice(*ends) for slot, ends in zip(sizes, pairwise(edges), strict=True)}
        self.size, self.ragged = edges[-1], set(ragged)
        self.slot_at = np.repeat([-1, *sizes], [1, *sizes.values()])

    @classmethod
    def of(cls, values: Mapping[int, Sequence[Vector]]) -> "Layout":
        """Return the layout that has room for all the values that each state takes."""
        sizes = {
            slot: {value.size for value in (some if isinstance(some, list) else some[:1])}
            for slot, some in values.items()
        }
        ragged = [slot for slot, found in sizes.items() if len(found) > 1]
        return cls({slot: max(found) for slot, found in sizes.items()}, ragged)

    def places(self, slots: Iterable[int]) -> Places:
        """Return the places of those slots that are states."""
        own = (self.parts[slot] for slot in sorted(self.parts.keys() & set(slots)))
        return np.array([k for part in own for k in range(part.start, part.stop)], np.intp)

    def padded(self, slot: int, value: Vector) -> Vector:
        """Return a state as wide as its room."""
        part = self.parts[slot]
        missing = part.stop - part.start - value.size
        return np.append(value, np.full(missing, np.nan)) if missing else value

    def point(self, t: float, slots: Any) -> Vector:
        """Return the point for a time and the states by slot."""
        return np.concatenate([[t], *(self.padded(slot, slots[slot]) for slot in self.parts)])

    def state(self, point: Vector, slot: int) -> Vector:
        """Return one state of a point."""
        value = point[self.parts[slot]]
        return value[~np.isnan(value)] if slot in self.ragged else value


class Recipe(NamedTuple):
    """A map as data: some stages, and then the methods or parts of slots that give its values."""

    stages: list[Stage]
    results: Sequence[Call | Part]


@dataclass(frozen=True, eq=False)
class Map:
    """A function of a point.

    Attributes
    ----------
    columns : ndarray
        The places that it reads.
    rows : ndarray
        For the rate and for a jump, the places that its values belong to.
    nodes : list
        The nodes whose methods it calls.
    linear : bool
        Whether they all promise to be linear.
    parameters : ndarray
        The columns that are parameters, in which it need not be linear even so.
    recipe : Recipe or None
        What it does, unless that is more than stages can say.
    """

    at: Callable[[Vector], Vector]
    columns: Places
    rows: Places
    nodes: list[Node]
    linear: bool
    parameters: Places = field(default_factory=lambda: np.empty(0, np.intp))
    recipe: Recipe | None = None


class Maps:
    """Makes the maps of one model. They share their slots, and so are for one thread."""

    def __init__(self, model: Model, slots: list[Any], layout: Layout) -> None:
        self.model, self.layout = model, layout
        self.calls = model.calls(slots)
        self.initial, self.slots = slots, self.calls.slots
        self.flows = [node for node in model.nodes if node.state in model.flowing]
        self.switches = [node for node in self.flows if isinstance(node.block, Switched)]
        self.flowing = layout.places(model.flowing)
        halves = [layout.places([node.state]).reshape(2, -1) for node in self.switches]
        self.switched_values, self.switched_sides = np.hstack([np.empty((2, 0), np.intp), *halves])

    @cached_property
    def plan(self) -> Plan:
        """What each jump does."""
        return Plan(self.model, split=False)

    def rate(self) -> Map:
        """Return the rate of the flowing states."""
        return self._methods(self.flows, "flow", [node.state for node in self.flows])

    def surface(self) -> Map:
        """Return the surfaces of the switched values."""
        return self._methods(self.switches, "surface", [])

    def limits(self) -> Map:
        """Return each switched value's limit on its side, and 0 if it slides."""

        def at(point: Vector) -> Vector:
            sides = (np.split(self.layout.state(point, n.state), 2)[1] for n in self.switches)
            return np.concatenate([*map(limited, self.switches, sides)])

        return Map(at, self.flowing[:0], self.switched_values, self.switches, False)

    def guard(self, number: int) -> Map:
        """Return the guard of a node."""
        node = self.model.nodes[number]
        values = self.calls.guard(node, [0], 0)
        reads = self.model.reads([node], "guard")
        found = self._map(reads, lambda t: np.array(values(t)), [(node, "guard")])
        return replace(found, linear=False)

    def next_time(self, number: int) -> Map:
        """Return when a node is next due, if the point's time is that of its last event."""
        node = self.model.nodes[number]
        due, reads = self.calls.raw(node, "next_time"), self.model.reads([node], "next_time")
        return self._map(reads, lambda t: np.array([due(t)], float), [(node, "next_time")])

    def signal(self, parts: Sequence[Part]) -> Map:
        """Return some components of some slots."""
        read = reader(parts, self.slots, copy=True) if parts else lambda t: np.empty(0)
        return self._map({slot for slot, _ in parts}, read, [], Recipe([], parts))

    def start(self) -> Map:
        """Return the initial states, which depend on the parameters alone."""
        states = self.layout.point(0.0, self.initial)[1:]
        rows = np.arange(1, self.layout.size)
        return Map(lambda point: states, rows[:0], rows, self.model.nodes, False)

    def jump(self, fired: Fired, sides: Sides = ()) -> Map:
        """Return the states that a jump changes, as they are after it."""
        made, steps, changed, stages = self._planned(fired, sides)
        slots, padded = self.slots, self.layout.padded

        def jumped(t: float) -> Vector:
            for step in steps:
                step(t)
            return np.concatenate([np.empty(0), *(padded(slot, slots[slot]) for slot in changed)])

        found = self._map(
            self._reads(made),
            jumped,
            [call[:2] for call in made],
            Recipe(stages or [], [(slot, None) for slot in changed]),
            changed,
        )
        return replace(found, recipe=None) if stages is None else found

    def jump_steps(self, fired: Fired, sides: Sides) -> tuple[list[Step], set[int], list[int]]:
        """Return the steps of a jump from the states alone, the slots read, and those changed."""
        made, steps, changed, _ = self._planned(fired, sides)
        reads = self._reads(made)
        return self.calls.steps(self.stages(reads)) + steps, reach(reads, self.model.needs), changed

    def _planned(
        self, fired: Fired, sides: Sides
    ) -> tuple[list[Call], list[Step], list[int], list[Stage] | None]:
        plan = self.plan.jump({self.model.nodes[number]: indices for number, indices in fired})
        made = [*plan.sampling.resets, *plan.sampling.samples, *plan.updates]
        steps = plan.sampling.steps(self.calls, set()) + self.calls.steps(plan.updates)

        def decide(t: float) -> None:
            for number, after in sides:
                node = self.model.nodes[number]
                values = limited(node, np.array(after), self.slots[node.state][: len(after)])
                vars(node.block)["decided"] = np.append(values, after)

        stages = (
            None if sides or plan.sampling.doubtful else [*plan.sampling.stages(), *plan.updates]
        )
        return made, [decide] * bool(sides) + steps, sorted({call.slot for call in made}), stages

    def _reads(self, made: list[Call]) -> set[int]:
        reads = {slot for call in made for slot in self.model.reads([call.node], call.method)}
        return reads | {call.slot for call in made if call.node in self.switches}

    def stages(self, reads: Iterable[int]) -> list[Stage]:
        """Return the stages that compute some slots from the states alone."""
        needs = self.model.needs
        return in_order(self.model.nodes, needs, reach(reads, needs) & needs.keys())

    def _methods(self, nodes: list[Node], method: str, rows: list[int]) -> Map:
        each = [self.calls.vector(node, method, None) for node in nodes]

        def joined(t: float) -> Vector:
            return np.concatenate([np.empty(0), *(value(t) for value in each)])

        reads = self.model.reads(nodes, method)
        return self._map(reads, joined, [(node, method) for node in nodes], None, rows)

    def _map(
        self,
        reads: set[int],
        result: Callable[[float], Vector],
        methods: list[tuple[Node, str]],
        recipe: Recipe | None = None,
        rows: Sequence[int] = (),
    ) -> Map:
        model, layout, slots = self.model, self.layout, self.slots
        upstream = reach(reads, model.needs)
        outputs = [
            (model.nodes[slot // 2], "output") for slot in sorted(upstream & model.needs.keys())
        ]
        more, results = recipe or Recipe(
            [], [Call(node, name, node.state) for node, name in methods]
        )
        methods, stages = [*outputs, *methods], self.stages(reads)
        steps = self.calls.steps(stages)
        loaded = sorted(layout.parts.keys() & {*upstream, *rows})

        def at(point: Vector) -> Vector:
            t = point.item(0)
            for slot in loaded:
                slots[slot] = layout.state(point, slot)
            for step in steps:
                step(t)
            return result(t)

        columns = layout.places(upstream)
        if any(node.takes(method, "t") for node, method in methods):
            columns = np.append(0, columns)
        nodes = list(dict.fromkeys(node for node, _ in methods))
        linear, recipe = all(node.block.linear for node in nodes), Recipe(stages + more, results)
        return Map(at, columns, layout.places(rows), nodes, linear, recipe=recipe)


def limited(node: Node, sides: Vector, sliding: Any = 0.0) -> Vector:
    """Return a switched node's values on some sides, given those that slide."""
    low, high = (spread(ends, sides.size) for ends in vars(node.block)["bounds"][:2])
    return np.where(abs(sides) < 0.5, sliding, np.where(sides > 0, high, low))
