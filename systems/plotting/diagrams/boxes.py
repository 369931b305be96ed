"""The boxes and links of a block diagram, and how a block is shown as a box."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flowjump.blocks.automata import Automaton
from flowjump.blocks.block import Block
from flowjump.blocks.maps import Sum
from flowjump.blocks.monitors import Monitor
from flowjump.systems.diagram.diagram import Bank, Diagram
from flowjump.systems.diagram.ports import Kind, defines, main_ports
from flowjump.systems.plotting.diagrams.symbols import TIMES, Face, face_of

COLOURS = {
    "flow": "#dbe9f6",
    "held": "#fdf0cf",
    "event": "#fbe0dc",
    "static": "#f1f1f1",
    "sum": "#f1f1f1",
    "monitor": "#dff0dc",
    "nested": "#e9e3f4",
    "port": "#ffffff",
}
"""The colour of a box, by its role."""
EVENT_COLOUR = "#c0392b"
_KINDS = {
    **dict.fromkeys(["Saturation", "DeadZone", "Relay", "PWM"], ("event", "actuator")),
    **dict.fromkeys(["RateLimiter", "Backlash"], ("flow", "actuator")),
    **dict.fromkeys(["Delay", "VariableDelay"], ("flow", "carrier")),
    **dict.fromkeys(["PID", "ResetIntegrator"], ("flow", "controller")),
    **dict.fromkeys(["DiscreteSystem", "Recurrence", "Map"], ("held", "discrete")),
    **dict.fromkeys(["Lookup", "Switch"], ("event", "")),
    "Mass": ("flow", "dynamics"),
    "Noise": ("static", "noise"),
}
"""The role and the job of library blocks whose methods do not tell."""


class Box(NamedTuple):
    """A block, an exposed port, or `several` blocks folded into one.

    Its `role` gives its colour, and its `job` its place in a loop. The `caption` is its `face` as
    one line of text. The `loose` ports are inputs that need a wire and have none.
    """

    name: str
    caption: str
    role: str
    face: Face
    job: str = ""
    several: bool = False
    loose: tuple[str, ...] = ()


class Link(NamedTuple):
    """A wire from the port `out` of one box to the port `into` of another, by their numbers."""

    source: int
    out: str
    target: int
    into: str
    event: bool


class Outline(NamedTuple):
    """All that there is to draw."""

    boxes: list[Box]
    links: list[Link]


def box_of(name: str, block: Block) -> Box:
    if isinstance(block, Bank):
        return together(name, [box_of(name, member) for member in block.blocks.values()])
    kind, face = type(block).__name__, face_of(block)
    if isinstance(block, Diagram):
        count = len(block.blocks)
        caption = f"{kind} of {count} block{'s' * (count != 1)}"
        return Box(name, caption, "nested", face or Face([caption]), _job(block))
    given = [*block._arguments[0], *block._arguments[1].values()]
    if wrapped := [part for part in given if isinstance(part, Block)]:
        core = box_of(name, wrapped[0])
        numbers = ", ".join(f"{x:g}" for x in given if isinstance(x, int | float))
        around = f"in {kind}({numbers})".removesuffix("()")
        face = core.face._replace(lines=[*core.face.lines, around], shape="box")
        return core._replace(caption=f"{kind}({core.caption})", face=face)
    # Arguments are shown only if they are a few plain numbers.
    plain = given and not isinstance(block, Sum) and all(isinstance(x, int | float) for x in given)
    caption = repr(block) if plain and len(repr(block)) <= 22 else kind
    return Box(name, caption, _role(block), face or Face([caption]), _job(block))


def _job(block: Block) -> str:
    """Say what a block does in a loop. A "carrier" takes a signal along, or says when to."""
    if type(block).__name__ in _KINDS:
        return _KINDS[type(block).__name__][1]
    if isinstance(block, Automaton):
        return "dynamics" if isinstance(block.arguments()["modes"], Mapping) else "actuator"
    if isinstance(block, Diagram):
        return "dynamics" if "dynamics" in map(_job, block.blocks.values()) else ""
    if {"sample", "send"} & set(block.event_ports) or type(block).__name__.endswith("Trigger"):
        return "carrier"
    return {"flow": "dynamics", "event": "carrier"}.get(_role(block), "")


def _role(block: Block) -> str:
    if type(block).__name__ in _KINDS:
        return _KINDS[type(block).__name__][0]
    if isinstance(block, Monitor | Sum):
        return "monitor" if isinstance(block, Monitor) else "sum"
    if defines(block, "flow") or defines(block, "history"):
        return "flow"
    if main_ports(block, Kind.EVENT_OUT) or not main_ports(block, Kind.SIGNAL_OUT):
        return "nested" if block.parts() else "event"
    return "held" if defines(block, "start") and block.input_ports else "static"


def together(name: str, boxes: Sequence[Box]) -> Box:
    """Return one box for several."""
    captions = {box.caption for box in boxes}
    if len(captions) > 1:
        captions = {caption.partition("(")[0] for caption in captions}
    caption = captions.pop() if len(captions) == 1 else "various"
    role = boxes[0].role if len({box.role for box in boxes}) == 1 else "nested"
    if role == "port":
        return boxes[0]._replace(name=name, several=True)
    count = f"{len(boxes)} {TIMES} {caption}"
    return Box(name, count, role, Face([count]), boxes[0].job, several=True)
