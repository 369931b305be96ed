"""The structure of a flattened diagram: what varies in a flow, what is needed, what is coupled."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flowjump.blocks.delays import Transport
from flowjump.blocks.triggers import Stop
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.feeds import Widths
from flowjump.systems.model.flatten import Flat
from flowjump.systems.model.graphs import components, reach, reverse
from flowjump.systems.model.loops import Step
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Stage, in_order
from flowjump.systems.model.witnesses import Witnesses

KEPT_ORDERS = 100
"""The same stages are asked for several times in a row, while an island is put together."""


@dataclass
class Coupled:
    """Flows, guards and delays that affect each other between jumps."""

    flows: list[Node] = field(default_factory=list)
    guards: list[Node] = field(default_factory=list)
    delays: list[Node] = field(default_factory=list)

    def switches(self) -> list[Node]:
        """Return the flows that are switched values."""
        return [node for node in self.flows if "surface" in node.methods]


class Model:
    """What a run needs to know of a diagram whose widths are settled.

    Attributes
    ----------
    needs, readers : dict
        The slots that each output is computed from, and the outputs that read each slot.
    flowing : set
        The states that flow.
    varying : set
        The slots that may change between jumps. All others are *held*.
    live : set
        The slots that the run depends on. The rest are computed from the arc when asked for.
    """

    def __init__(self, flat: Flat, widths: Widths) -> None:
        self.flat, self.nodes, self.widths = flat, flat.nodes, widths
        outputs = [node for node in self.nodes if "output" in node.methods]
        self.needs = {node.output: node.reads("output", widths) for node in outputs}
        self.delays = {
            n: n.feeds["u"].slots(widths) for n in outputs if isinstance(n.block, Transport)
        }
        self.flowing = {n.state for n in self.nodes if "flow" in n.methods and widths[n.state]}
        self.readers = reverse(self.needs)
        self._stages: dict[frozenset[int], list[Stage]] = {}
        self.may_stop = any(isinstance(node.block, Stop) for node in self.nodes)

        # A delay of a held signal is itself held, though it looks its value up by time.
        through_delays = reverse(self.needs | {n.output: fed for n, fed in self.delays.items()})
        timed = {
            node.output
            for node in outputs
            if node.takes("output", "t")
            and (not isinstance(node.block, Transport) or callable(node.block.initial))
        }
        self.varying = reach(self.flowing | timed, through_delays)

        used: set[int] = set()
        for node in self.nodes:
            for method in node.methods.keys() - {"start", "output"}:
                used |= node.reads(method, widths)
            if ENABLE in node.feeds:
                used |= node.feeds[ENABLE].slots(widths)
        self.live = reach(used, self.needs)

    def reads(self, nodes: Iterable[Node], method: str) -> set[int]:
        """Return the slots that one method of several nodes reads."""
        return {slot for node in nodes for slot in node.reads(method, self.widths)}

    @cached_property
    def sampled(self) -> set[int]:
        """The slots that go into what jumps give other blocks to read."""
        return self.upstream(self.reads(self.nodes, "sample") | self.reads(self.nodes, "jump"))

    def logged(self) -> list[int]:
        """Return the held slots that a run must record for the arc to give every signal."""
        slots = self.live.intersection(self.needs) - self.varying
        for node in self.nodes:
            shown = node.block.state_ports or (node.block.output_ports and node.output not in slots)
            if shown and "start" in node.methods and node.state not in self.flowing:
                slots.add(node.state)
        return sorted(slots)

    def upstream(self, slots: Iterable[int]) -> set[int]:
        """Return `slots` and all that is read to compute them, stopping at held values."""
        return reach(slots, self.needs, self.varying)

    def stale(self, slots: Iterable[int]) -> set[int]:
        """Return the varying outputs that must be computed before `slots` can be read."""
        return {s for s in self.upstream(slots) if s in self.varying and s in self.needs}

    def stages(self, slots: Iterable[int]) -> list[Stage]:
        """Return the stages that bring `slots` up to date, given the states."""
        if (key := frozenset(slots)) not in self._stages:
            if len(self._stages) > KEPT_ORDERS:
                self._stages.clear()
            self._stages[key] = in_order(self.nodes, self.needs, self.stale(key))
        return list(self._stages[key])

    def steps(self, calls: Calls, slots: Iterable[int]) -> list[Step]:
        """Return those stages, bound to the slots of `calls`."""
        return calls.steps(self.stages(slots))

    def disturbing(self, part: Coupled) -> set[int]:
        """Return the slots whose jumps disturb a coupled part."""
        fed = {slot for node in part.delays for slot in self.delays[node]}
        # A delay line's own jump looks at its end, which must then be the present.
        own = {node.state for node in part.delays}
        return self.reads(part.flows, "flow") | self.reads(part.guards, "guard") | fed | own

    def calls(self, slots: list[Any], witnesses: Witnesses | None = None) -> Calls:
        """Return calls on a copy of the slots, followed by a spare slot for each node."""
        return Calls(self.nodes, self.widths, [*slots, *[None] * len(self.nodes)], witnesses)

    def in_flow(self, node: Node) -> bool:
        """Return whether a node's guard must be watched between jumps."""
        if node.polled:
            return False
        return node.takes("guard", "t") or not self.varying.isdisjoint(self.reads([node], "guard"))

    def has_corners(self, node: Node) -> bool:
        """Return whether a node's output varies, and so may have a corner where its guard fires."""
        varies = node.output in self.needs and node.output in self.varying
        return varies and node.output in self.live and "surface" not in node.methods

    def islands(self, split: bool = True) -> list[Coupled]:
        """Group flows, guards and delays into parts joined only by held signals and events."""
        count = len(self.widths)
        flows = [node for node in self.nodes if node.state in self.flowing]
        guards = [node for node in self.nodes if "guard" in node.methods and self.in_flow(node)]
        delays = [n for n, fed in self.delays.items() if not self.varying.isdisjoint(fed)]
        # A flow stands at its state, a delay at its output, and a guard at a vertex of its own.
        edges = self.needs | {node.state: self.reads([node], "flow") for node in flows}
        edges |= {count + node.number: self.reads([node], "guard") for node in guards}
        edges |= {node.output: self.delays[node] for node in delays}
        members = {
            "flows": [(node.state, node) for node in flows],
            "guards": [(count + node.number, node) for node in guards],
            "delays": [(node.output, node) for node in delays],
        }
        corners = [node for node in guards if self.has_corners(node)]
        for node in corners:
            edges[count + node.number].add(node.output)
        # A function of time alone joins nothing: each reader computes it for itself.
        joining = reach(self.flowing | {n.output for n in (*delays, *corners)}, self.readers)
        tops = [vertex for some in members.values() for vertex, _ in some]
        pairs = [
            (vertex, other)
            for vertex in reach(tops, edges, joining.union(tops))
            for other in edges.get(vertex, ())
            if other in joining
        ]
        labels = components(count + len(self.nodes), pairs)
        islands: dict[int, Coupled] = {}
        for role, some in members.items():
            for vertex, node in some:
                island = islands.setdefault(labels[vertex] if split else 0, Coupled())
                getattr(island, role).append(node)
        return list(islands.values())
