"""The boxes and links of a block diagram, and how a block is shown as a box."""

from collections.abc import Sequence
from typing import NamedTuple

from flowjump.blocks.block import Block
from flowjump.blocks.maps import Sum
from flowjump.blocks.monitors import Monitor
from flowjump.systems.diagram.diagram import Bank, Diagram
from flowjump.systems.diagram.ports import Kind, defines, main_ports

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


class Box(NamedTuple):
    """A block, an exposed port, or `several` blocks folded into one.

    The `loose` ports are inputs that need a wire and have none.
    """

    name: str
    caption: str
    role: str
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
    kind = type(block).__name__
    if isinstance(block, Diagram):
        count = len(block.blocks)
        return Box(name, f"{kind} of {count} block{'s' * (count != 1)}", "nested")
    given = [*block._arguments[0], *block._arguments[1].values()]
    if wrapped := [part for part in given if isinstance(part, Block)]:
        core = box_of(name, wrapped[0])
        return Box(name, f"{kind}({core.caption.partition('(')[0]})", core.role)
    # Arguments are shown only if they are a few plain numbers.
    plain = given and not isinstance(block, Sum) and all(isinstance(x, int | float) for x in given)
    return Box(name, repr(block) if plain and len(repr(block)) <= 22 else kind, _role(block))


def _role(block: Block) -> str:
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
    count = f"{len(boxes)} \N{MULTIPLICATION SIGN} {caption}"
    return Box(name, "" if role == "port" else count, role, several=True)
