"""A diagram as the boxes and links that a picture of it shows."""

from collections.abc import Iterator, Sequence
from numbers import Integral

from flowjump.blocks.block import Block
from flowjump.blocks.maps import Sum
from flowjump.blocks.pid import PID
from flowjump.systems.diagram.diagram import Bank, Diagram, from_parts
from flowjump.systems.diagram.ports import INPUTS, Kind, Port
from flowjump.systems.plotting.diagrams.boxes import Box, Link, Outline, box_of, together
from flowjump.systems.plotting.diagrams.folding import fold_boxes, fold_ports
from flowjump.systems.plotting.diagrams.symbols import Face


def outline(diagram: Diagram, depth: int, max_blocks: int | None) -> Outline:
    """Open `depth` levels of nested diagrams, and fold like blocks down to `max_blocks`."""
    if not isinstance(depth, Integral) or depth < 0:
        raise ValueError(f"depth counts levels of nesting from 0, so it cannot be {depth!r}.")
    if max_blocks is not None and not (isinstance(max_blocks, Integral) and max_blocks > 0):
        raise ValueError(f"max_blocks must be a positive integer or None, not {max_blocks!r}.")
    whole = _Unfolded(diagram, depth).outline()
    return whole if max_blocks is None else fold_ports(fold_boxes(whole, max_blocks))


class _Unfolded:
    """The blocks of a diagram by path, with the nested diagrams that are `opened` taken apart.

    A bank of like diagrams is opened as one of them, so a path can stand for several blocks.
    """

    def __init__(self, diagram: Diagram, depth: int) -> None:
        self.opened: dict[str, Diagram] = {}
        self.banks: set[str] = set()
        self.wired: set[tuple[str, str]] = set()
        self.blocks = dict(self._walk([diagram], "", depth))
        self.numbers = {path: number for number, path in enumerate(self.blocks)}

    def _walk(
        self, twins: Sequence[Diagram], prefix: str, depth: int
    ) -> Iterator[tuple[str, list[Block]]]:
        self.opened[prefix] = twins[0]
        for name, first in twins[0].blocks.items():
            blocks = [twin.blocks[name] for twin in twins]
            members = [
                member
                for block in blocks
                for member in (block.blocks.values() if isinstance(block, Bank) else [block])
            ]
            # A PID is made of public blocks. The parts of other composed blocks would only puzzle.
            members = [from_parts(m.parts()) or m if isinstance(m, PID) else m for m in members]
            if depth and (inner := _alike(members)):
                if isinstance(first, Bank):
                    self.banks.add(prefix + name)
                yield from self._walk(inner, f"{prefix}{name}/", depth - 1)
            else:
                yield prefix + name, blocks

    def outline(self) -> Outline:
        boxes = []
        for path, blocks in self.blocks.items():
            some = [box_of(path, block) for block in blocks]
            boxes.append(together(path, some) if some[1:] else some[0])
        links: list[Link] = []
        for prefix, diagram in self.opened.items():
            for sources, destination in diagram.wires:
                starts = [end for port in sources for end in self._ends(prefix, port)]
                for end in self._ends(prefix, destination):
                    links += _joined(starts, end, destination.kind is Kind.EVENT_IN)
        for kind, exposed in self.opened[""].exposed.items():
            event = kind in (Kind.EVENT_IN, Kind.EVENT_OUT)
            for name, ports in exposed.items():
                ends = [end for port in ports for end in self._ends("", port)]
                if kind in INPUTS:
                    links += [Link(len(boxes), "", *end, event) for end in ends]
                else:
                    links += [Link(*end, len(boxes), "", event) for end in ends]
                boxes.append(Box(name, "", "port", Face(shape="tag")))
        for path, number in self.numbers.items():
            boxes[number] = boxes[number]._replace(loose=self._loose(path))
        return Outline(boxes, list(dict.fromkeys(links)))

    def _loose(self, path: str) -> tuple[str, ...]:
        block = self.blocks[path][0]
        if any((path, label) in self.wired for label in block.input_labels):
            self.wired.add((path, block.input_ports[0]))
        needed = (
            p for p in (*block.input_ports, *block.event_ports) if p not in block.optional_ports
        )
        return tuple(_sign(block, port) + port for port in needed if (path, port) not in self.wired)

    def _path(self, prefix: str, block: str) -> tuple[str, str]:
        """Return a path without the members of opened banks, and words that name those."""
        path, members, in_bank = prefix, "", False
        for name in block.split("/"):
            if in_bank:
                members, in_bank = f"{members} of {name}", False
            else:
                in_bank, path = path + name in self.banks, f"{path}{name}/"
        return path[:-1], members

    def _ends(self, prefix: str, port: Port, chosen: str = "") -> list[tuple[int, str]]:
        """Return the boxes at which a port is drawn, each with the label that it has there."""
        path, members = self._path(prefix, port.block)
        own = str(port).removeprefix(f"{port.block}.{port.name}")
        if own and path in self.banks and not members:
            own = f" in {port.name}{own}"
        chosen = own + members + chosen
        if (inner := self.opened.get(f"{path}/")) is not None:
            ports = inner.exposed[port.kind].get(port.name) or [
                # A port such as "enable" steers whatever gives the diagram's events.
                port._replace(block=source.block, selection=None)
                for sources in inner.exposed[Kind.EVENT_OUT].values()
                for source in sources
            ]
            if chosen.startswith("[") and len(ports) > 1 and port.kind is Kind.SIGNAL_OUT:
                # Which of the stacked signals a selection falls in takes their widths to tell.
                chosen = f" in {port.name}{chosen}"
            return [end for each in ports for end in self._ends(f"{path}/", each, chosen)]
        outer, label = path, port.name + chosen
        while outer and outer not in self.numbers:
            outer, _, name = outer.rpartition("/")
            label = name + ("." if f"{outer}/{name}" == path else "/") + label
        if not outer:
            return []  # The block has been swapped for one without it, which simulate reports.
        block = self.blocks[outer][0]
        if port.kind in INPUTS:
            self.wired.add((path, port.name))
            label = _sign(block, port.name) + label
        return [(self.numbers[outer], label)]


def _sign(block: Block, port: str) -> str:
    """Return what goes before the name of an input: its weight, if the block is a sum."""
    if not isinstance(block, Sum) or port not in block.input_ports:
        return ""
    weight = block.weights[block.input_ports.index(port)]
    return f"{weight:+g} ".replace("+1 ", "+ ").replace("-1 ", "- ")


def _alike(blocks: Sequence[Block]) -> list[Diagram]:
    """Return the blocks if they are all diagrams with the same names and wires, else none."""
    found = [b for b in blocks if isinstance(b, Diagram) and not isinstance(b, Bank)]
    plans = [(list(diagram.blocks), diagram.wires, diagram.exposed) for diagram in found]
    return found if len(found) == len(blocks) and all(plan == plans[0] for plan in plans) else []


def _joined(starts: Sequence[tuple[int, str]], end: tuple[int, str], event: bool) -> list[Link]:
    """Link sources to one input. Signals that lie side by side are numbered in their order."""
    stacked = len(starts) > 1 and not event
    return [
        Link(*start, end[0], f"{end[1]} ({place})" if stacked else end[1], event)
        for place, start in enumerate(starts, 1)
    ]
