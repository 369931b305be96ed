"""A diagram at one point, with its inputs, delays and sources cut open."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.blocks.block import Block
from flowjump.blocks.control import DiscreteSystem
from flowjump.blocks.delays import Transport
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.signals import catalog_of, look_up
from flowjump.systems.diagram.diagram import Diagram, as_block
from flowjump.systems.diagram.lookup import find, only
from flowjump.systems.diagram.ports import Kind, Port, Wire, select, split_selection
from flowjump.systems.errors import WiringError, quoted
from flowjump.systems.linearization.maps import off_the_arc
from flowjump.systems.model.feeds import Feed, Part, each_component
from flowjump.systems.model.flatten import Flat
from flowjump.systems.model.graphs import reach
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import JUMPS, Node
from flowjump.systems.model.start import Start
from flowjump.systems.simulation.simulate import simulate

INPUT = "input {}"
"""The name of the block that feeds an exposed input."""


class Cut(Block):
    """Gives its state in the place of a signal ``u``, or adds it to `gain` times that signal.

    It "flows", so that what it feeds counts as varying, and what feeds it as needed.
    """

    input_ports = optional_ports = ("u",)
    linear = True

    def __init__(self, width: int = 0, gain: float | None = None) -> None:
        self.width, self.gain = width, gain

    def ignores(self, method: str) -> set[str]:
        return {"u"} if method == "output" and self.gain is None else set()

    def start(self) -> Vector:
        return np.zeros(self.width)

    def flow(self, x: Vector, u: Vector) -> Vector:
        return 0 * x

    def output(self, x: Vector, u: Vector) -> Vector:
        return x if self.gain is None else x + self.gain * u


class _Zero(Block):
    """Feeds an exposed input. Its width is learnt from what it feeds."""

    def __init__(self, width: int = 0) -> None:
        self.width = width

    def output(self) -> Vector:
        return np.zeros(self.width)


def as_diagram(diagram: Any) -> Diagram:
    """Return a diagram as it is, and a single block under the name that `simulate` gives it."""
    if isinstance(diagram, Diagram):
        return diagram
    return Diagram({"x": as_block(diagram, "the diagram")})


def closed(diagram: Diagram) -> Diagram:
    """Return a diagram that can run: with zero at each exposed input."""
    exposed = diagram.exposed[Kind.SIGNAL_IN]
    if not exposed:
        return diagram
    result = copy.copy(diagram)
    result.exposed[Kind.SIGNAL_IN] = {}
    for name, ports in exposed.items():
        result.add(INPUT.format(name), _Zero())
        source = Port(INPUT.format(name), "y", Kind.SIGNAL_OUT)
        result.wires += [Wire((source,), port) for port in ports]
    flat = Flat(result, lambda block: None)
    start = Start(flat.nodes)
    for name in exposed:
        declared = filter(None, map(flat.declared, exposed[name]))
        width = next(declared, None) or start.likely(flat.named[INPUT.format(name)].output)
        result.swap(INPUT.format(name), _Zero(width or 1))
    return result


def is_source(node: Node) -> bool:
    """Return whether a node only gives a signal of time."""
    deaf = not node.feeds and not node.block.event_ports and not node.listeners
    moves = "flow" in node.methods or "guard" in node.methods
    timed = node.takes("output", "t") or "next_time" in node.methods
    return deaf and timed and not moves and not isinstance(node.block, DiscreteSystem)


class Opened:
    """A diagram at the end of an arc, by default at its start, with some signals cut open.

    Parameters
    ----------
    inputs, breaks : list of str
        The exposed inputs or ports at which a signal is added, and the ports at which the wire is
        broken.
    outputs : list of str
        The signals to read.
    gain : float, optional
        What the breaks still let through.
    lines : tuple
        The kinds of block that are cut open as delays.

    Attributes
    ----------
    inputs, breaks, delays, sources : dict
        The `Cut` of each, by name. A source stays at its present value.
    outputs : dict
        The parts of each signal to read.
    lines : dict
        The block that each delay's `Cut` stands for.
    used : set
        The slots that an output, or the state of another block, depends on.
    last : dict
        The time of each node's last scheduled event.
    """

    def __init__(
        self,
        diagram: Diagram,
        at: Arc | None = None,
        inputs: Sequence[str] = (),
        outputs: Sequence[str] = (),
        breaks: Sequence[str] = (),
        gain: float | None = None,
        lines: tuple[type[Block], ...] = (Transport,),
    ) -> None:
        self.diagram = diagram
        self.at = at = simulate(closed(diagram), 0) if at is None else at
        self.t, saved = at.span[1], at._checkpoint
        if saved is None:
            raise ValueError("the arc must be that of a run that ended without an error.")
        exposed = diagram.exposed[Kind.SIGNAL_IN]
        tapped = [f"+{name}" for name in inputs if name not in exposed]
        whole = copy.copy(closed(diagram))
        for name in [*tapped, *(f"-{name}" for name in breaks)]:
            whole.add(name.replace("/", "|"), Cut())
        replaced, own = dict[Block, Block](), off_the_arc()

        def stand_in(block: Block) -> Block | None:
            if not isinstance(block, (_Zero, *lines)):
                return own(block)
            replaced[cut := Cut(getattr(block, "width", 0))] = block
            return cut

        self.flat = flat = Flat(whole, stand_in)
        self.delays = {n.name: n for n in flat.nodes if isinstance(replaced.get(n.block), lines)}
        self.lines = {name: replaced[node.block] for name, node in self.delays.items()}
        states = _states(saved, flat.nodes)
        for name, node in self.delays.items():
            states[node.state] = at.sample(self.t)[name][:, 0]
        start = Start(flat.nodes)
        start.evaluate(self.t, states)
        self.slots, self.widths = start.calls.slots, start.widths
        self.catalog = catalog_of(flat, self.widths)
        self.inputs = {
            name: flat.named[INPUT.format(name)] if name in exposed else self._cut(f"+{name}", 1.0)
            for name in inputs
        }
        self.breaks = {name: self._cut(f"-{name}", gain) for name in breaks}
        # An input that is read as an output includes what is added there.
        catalog = self.catalog | catalog_of(flat, self.widths)
        self.outputs = {name: parts_of(catalog, self.widths, name) for name in outputs}
        self.sources = {node.name: self._freeze(node) for node in flat.nodes if is_source(node)}
        self.model = model = Model(flat, self.widths)
        read = [slot for parts in self.outputs.values() for slot, _ in parts]
        for node, method in product(flat.nodes, ("flow", *JUMPS)):
            read += node.inputs(method, self.widths)
        for node in flat.nodes:
            read += (
                node.inputs("guard", self.widths) if node.listeners or node.output in read else ()
            )
        self.used = reach(read, model.needs)
        self.last = {
            n: float(saved[n.name]["last"]) for n in flat.nodes if "next_time" in n.methods
        }

    def delay_time(self, name: str) -> float:
        """Return the time of a delay. A variable one stays as it is."""
        time = (
            getattr(self.lines[name], "time", None) or self.at.sample(self.t)[f"{name}.time"].item()
        )
        if not time > 0:
            raise WiringError(f"'{name}' has no delay at this point. Put a wire in its place.")
        return float(time)

    def _freeze(self, node: Node) -> Node:
        value, twin = self.slots[node.output], Node(node.number, node.name, Cut())
        if twin.output != node.output:
            # It shows its state, which stays as it is while its alarm is not heeded.
            return node
        self.flat.nodes[node.number] = self.flat.named[node.name] = twin
        self.slots[twin.state], self.widths[twin.state] = value, value.size
        return twin

    def _cut(self, label: str, gain: float | None) -> Node:
        """Wire a `Cut` into an input, or between an output and all its readers."""
        flat, widths, slots, name = self.flat, self.widths, self.slots, label[1:]
        found = find(self.diagram, name, [Kind.SIGNAL_IN, Kind.SIGNAL_OUT])
        port = only(found.get(Kind.SIGNAL_OUT) or found[Kind.SIGNAL_IN])
        if port.kind is Kind.SIGNAL_OUT:
            ends = [(node, key) for node in flat.nodes for key in node.feeds]
            chosen = _listed(flat.signal(port), widths)
        else:
            ends = [(flat.named[leaf.block], leaf.name) for leaf in _leaves(flat, port)]
            node, key = ends[0]
            places = node.block.input_labels.get(key) if key not in node.feeds else None
            ends = [(n, k if k in n.feeds else n.block.input_ports[0]) for n, k in ends]
            every = list(dict.fromkeys(c for n, k in ends for c in _listed(n.feeds[k], widths)))
            every = [every[k] for k in places] if places else every
            chosen = [every[k] for k in select(port.selection, len(every), name)]
        cut = flat.named[label.replace("/", "|")]
        vars(cut).update(vars(Node(cut.number, cut.name, Cut(len(chosen), gain))))
        cut.feeds["u"] = _feed(name, chosen)
        slots[cut.output] = np.array([slots[slot][k] for slot, k in chosen])
        slots[cut.state] = slots[cut.output] * (1 - (gain or 0))
        widths[cut.state] = widths[cut.output] = len(chosen)
        moved = {component: (cut.output, k) for k, component in enumerate(chosen)}
        for node, key in ends:
            components = _listed(node.feeds[key], widths)
            if moved.keys() & components:
                node.feeds[key] = _feed(name, [moved.get(c, c) for c in components])
        return cut


def parts_of(catalog: Mapping[str, list[Part]], widths: Any, name: str) -> list[Part]:
    """Return the components of a signal, each as a part."""
    parts, stem = look_up(catalog, name)
    each: list[Part] = [(slot, (k,)) for slot, k in each_component(parts, widths)]
    return [
        each[k] for k in select(split_selection(name)[1] if stem != name else None, len(each), name)
    ]


def _states(saved: Mapping[str, Any], nodes: list[Node]) -> dict[int, Vector]:
    own = [node for node in nodes if "start" in node.methods and not isinstance(node.block, Cut)]
    if missing := [node.name for node in own if "state" not in saved.get(node.name, ())]:
        raise WiringError(
            f"the arc comes from another diagram: it lacks {quoted(missing)}. "
            "Pass the diagram that made it."
        )
    return {node.state: np.array(saved[node.name]["state"]) for node in own}


def _leaves(flat: Flat, port: Port) -> Iterator[Port]:
    """Yield the inputs of plain blocks that an input stands for."""
    if port.block not in flat.diagrams:
        yield port
        return
    for inner in flat.diagrams[port.block].exposed[port.kind][port.name]:
        yield from _leaves(flat, inner._replace(block=f"{port.block}/{inner.block}"))


def _listed(feed: Feed, widths: Any) -> list[tuple[int, int]]:
    return each_component(feed.parts(widths) or (), widths)


def _feed(label: str, components: list[tuple[int, int]]) -> Feed:
    return Feed(label, [Feed(label, [slot], lambda total, k=k: [k]) for slot, k in components])  # type: ignore[misc]
