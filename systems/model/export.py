"""A diagram without jumps as a python-control system."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.block import Block
from flowjump.blocks.clocks import Clock
from flowjump.blocks.control import ContinuousSystem, DiscreteSystem
from flowjump.blocks.delays import Transport
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.diagram.params import known_params, with_params
from flowjump.systems.diagram.ports import Kind, Port, defines
from flowjump.systems.errors import JumpsError, WiringError
from flowjump.systems.model.feeds import reader
from flowjump.systems.model.field import Field
from flowjump.systems.model.flatten import Flat
from flowjump.systems.model.graphs import reach
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import JUMPS, Node
from flowjump.systems.model.start import Start

_INSIDE = "diagram"


class _Input(Block):
    """Stands for an exposed input. It "flows", so that what it feeds counts as varying."""

    linear = True

    def __init__(self, width: int | None = None) -> None:
        self.width = width

    def start(self) -> Vector:
        return np.zeros(self.width or 0)

    def flow(self, x: Vector) -> Vector:
        return 0 * x


def to_control(diagram: Diagram, holds_as_wires: bool) -> Any:
    """Do the work of `Diagram.to_control`."""
    import control

    outputs = list(diagram.exposed[Kind.SIGNAL_OUT])
    if not outputs:
        raise WiringError("the diagram has no output to export. Give it one with expose_output().")
    dt = _common_period(diagram)
    model, start, inputs = _compile(diagram, holds_as_wires, dt)
    feeds = [model.flat.signal(Port(_INSIDE, name, Kind.SIGNAL_OUT)) for name in outputs]
    parts = [part for feed in feeds for part in feed.parts(model.widths) or ()]
    shown = {slot for slot, _ in parts}
    _refuse_jumps(model, shown, holds_as_wires)

    flows = [node for node in model.nodes if node.state in model.flowing and node not in inputs]
    flows = [node for node in flows if "guard" not in node.methods]
    calls = model.calls(start.calls.slots)
    field = Field(model, calls, [*flows, *inputs])
    read = reader(parts, calls.slots, copy=True)
    output = field.function(shown, read)
    n = sum(model.widths[node.state] or 0 for node in flows)
    names: dict[str, Any] = {
        "dt": dt,
        "inputs": _labels({node.name[6:]: model.widths[node.state] for node in inputs}),
        "outputs": _labels({o: f.width(model.widths) for o, f in zip(outputs, feeds, strict=True)}),
        "states": _labels({_short(node): model.widths[node.state] for node in flows}),
    }

    held = model.upstream(field.reads | shown) - model.varying
    unbiased = not any(calls.slots[slot].any() for slot in held)
    if field.size and unbiased and field.has_linear_rate() and field.is_linear(shown):
        top = field.matrix(field.rate_of_slots, field.reads, field.states).toarray()[:n]
        bottom = field.matrix(read, shown, field.states).toarray()
        return _state_space(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:], names)

    def of_x_and_u(function: Callable[[float, Vector], Vector], rows: int | None) -> Any:
        # python-control hands a static system a dummy state.
        return lambda t, x, u: function(t, np.append(x[:n], u).astype(float))[:rows]

    latest: dict[str, Any] = {"params": None, "system": None}

    def with_overrides(function: Callable[..., Vector], method: str) -> Any:
        def call(t: float, x: Vector, u: Vector, params: Mapping[str, Any]) -> Any:
            # An interconnection hands each of its systems the params of all.
            if not (params and (own := known_params(diagram, params))):
                return function(t, x, u)
            if latest["params"] != (key := _key(own)):
                changed = to_control(with_params(diagram, own), holds_as_wires)
                latest.update(params=key, system=changed, kept=own)
            return getattr(latest["system"], method)(t, x[:n], u)

        return call

    if not n:
        del names["states"]
    rate = with_overrides(of_x_and_u(field.rate, n), "dynamics") if n else None
    return control.nlsys(rate, with_overrides(of_x_and_u(output, None), "output"), **names)


def _key(params: Mapping[str, Any]) -> list[Any]:
    """Return what tells two sets of parameters apart: numbers by value, all else by identity."""
    arrays = ((name, value, np.asarray(value)) for name, value in params.items())
    return [
        (name, a.tolist() if a.dtype.kind in "biuf" else id(value)) for name, value, a in arrays
    ]


def _state_space(A: Matrix, B: Matrix, C: Matrix, D: Matrix, names: dict[str, Any]) -> Any:
    import control

    if names["inputs"]:
        return control.ss(A, B, C, D, **names)
    # python-control takes a matrix with one row and no column for one with neither.
    system = control.ss(A, np.zeros((len(A), 1)), C, 0, **names | {"inputs": ["unused"]})
    system.B, system.D = B, D
    system.set_inputs(0)
    return system


def _plain(diagram: Diagram) -> Iterator[Block]:
    for name, block in diagram.blocks.items():
        inner = diagram.inside(name)
        yield from [block] if inner is None else _plain(inner)


def _common_period(diagram: Diagram) -> float:
    """Return dt if every block with a state is a discrete system of that period, and else 0."""
    stateful = [b for b in _plain(diagram) if defines(b, "flow") or defines(b, "sample")]
    periods = {block.dt if isinstance(block, DiscreteSystem) else 0.0 for block in stateful}
    return periods.pop() if len(periods) == 1 else 0.0


def _compile(diagram: Diagram, holds_as_wires: bool, dt: float) -> tuple[Model, Start, list[Node]]:
    names = list(diagram.exposed[Kind.SIGNAL_IN])
    outer = Diagram({_INSIDE: diagram})
    for name in names:
        outer.add(f"input {name}", _Input())
        outer.connect(f"input {name}", f"{_INSIDE}.{name}")
    # Exposed event inputs need a source, which the check for jumps then judges like any other.
    for name in diagram.exposed[Kind.EVENT_IN]:
        outer.add(f"events at {name}", Clock(1))
        outer.connect(f"events at {name}", f"{_INSIDE}.{name}")

    def stand_in(block: Block) -> Block | None:
        if dt and isinstance(block, DiscreteSystem):
            # The wiring joins next states just as it joins rates.
            return ContinuousSystem(**block.arguments())
        return block.as_wire() if holds_as_wires else None

    flat = Flat(outer, stand_in)
    for node in flat.nodes:
        if isinstance(node.block, Transport):
            raise WiringError(f"'{_short(node)}' is a delay. Replace it by control.pade first.")
    inputs = [flat.named[f"input {name}"] for name in names]
    start = Start(flat.nodes)
    for name, node in zip(names, inputs, strict=True):
        port = Port(_INSIDE, name, Kind.SIGNAL_IN)
        node.block = _Input(flat.declared(port) or start.likely(node.state) or 1)
    start.evaluate(0.0)
    return Model(flat, start.widths), start, inputs


def _refuse_jumps(model: Model, shown: set[int], holds_as_wires: bool) -> None:
    """Refuse any jump but those that drive nothing once the holds are wires."""
    events = {"guard", "next_time"}
    jumping = [node for node in model.nodes if node.methods.keys() & {*events, *JUMPS}]
    jumping = [node for node in jumping if not _only_marks_corners(node)]
    if holds_as_wires:
        smooth = [n for n in model.nodes if "flow" in n.methods and "guard" not in n.methods]
        used = reach(shown | model.reads(smooth, "flow"), model.needs)
        jumping = [n for n in jumping if {n.state, n.output} & used or n in smooth]
        # A block that only listens, such as Stop, would be dropped without a trace.
        jumping += [n for n in model.nodes if n.block.event_ports and not n.methods]
        fix = "Only holds can stand as wires; take these out first."
    else:
        fix = "If they only sample and hold, to_control(holds_as_wires=True) makes them wires."
    if jumping:
        raise JumpsError([_short(node) for node in jumping], fix)


def _only_marks_corners(node: Node) -> bool:
    """Return whether a node is a static map whose events nobody hears, as a `Saturation` is."""
    static = "output" in node.methods and not node.takes("output", "x")
    return static and not (node.listeners or node.block.state_ports or "flow" in node.methods)


def _short(node: Node) -> str:
    return node.name.removeprefix(f"{_INSIDE}/")


def _labels(widths: dict[str, int | None]) -> list[str]:
    # python-control allows no dots in the names of signals.
    return [
        name.replace(".", "_") + (f"[{index}]" if width != 1 else "")
        for name, width in widths.items()
        for index in range(width or 0)
    ]
