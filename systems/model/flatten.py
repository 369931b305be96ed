"""Undo the nesting of a diagram, and check that everything is wired exactly once."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from flowjump.blocks.block import Block, Selection
from flowjump.systems.diagram.diagram import Bank, Diagram
from flowjump.systems.diagram.ports import (
    ENABLE,
    FORCE,
    POLL,
    STEERING,
    Kind,
    Port,
    all_ports,
    select,
)
from flowjump.systems.errors import WiringError
from flowjump.systems.model.feeds import Feed
from flowjump.systems.model.nodes import Listener, Node
from flowjump.systems.model.splices import assembled, extent, selected, split
from flowjump.systems.model.switched import Switched

Emitter = tuple[Node, frozenset[int] | None, int | None]
"""A node, the indices of its events that count, and the index to report them under."""


class Flat:
    """The plain blocks of a diagram as nodes, wired to each other directly.

    Nodes are sorted by path, so nothing later can depend on the order of building.
    `stand_in` may give another block to take the place, and the wires, of a plain one.
    """

    def __init__(self, diagram: Diagram, stand_in: Callable[[Block], Block | None]) -> None:
        self.diagrams: dict[str, Diagram] = {}
        self._plain = dict(sorted(self._walk(diagram)))
        self.nodes = [
            _node(number, path, stand_in(block) or block)
            for number, (path, block) in enumerate(self._plain.items())
        ]
        self.named = {node.name: node for node in self.nodes}
        self._signals: dict[tuple[str, str], Feed] = {}
        self._wired: dict[tuple[str, str], list[tuple[Selection, Feed]]] = defaultdict(list)
        self._heard: set[tuple[str, str]] = set()
        for path, inner in self.diagrams.items():
            for sources, destination in inner.wires:
                starts = [_within(path, source) for source in sources]
                if destination.kind is Kind.SIGNAL_IN:
                    self._wire_signal(self._stack(starts), _within(path, destination))
                else:
                    for start in starts:
                        self._wire_event(start, _within(path, destination))
        # Outer diagrams come first, so an exposed input is complete before it is passed on.
        for path, inner in self.diagrams.items():
            for name, ports in inner.exposed[Kind.SIGNAL_IN].items():
                if (path, name) in self._wired:
                    self._pass_on(path, name, [_within(path, port) for port in ports])
        for node in self.nodes:
            self._finish(node)

    def _walk(self, diagram: Diagram) -> Iterator[tuple[str, Block]]:
        self.diagrams[""] = diagram
        for path, block in diagram.walk():
            outer, _, name = path.rpartition("/")
            if (inner := self.diagrams[outer].inside(name)) is None:
                yield path, block
            else:
                self.diagrams[path] = inner

    def _exposed(self, port: Port) -> list[Port]:
        ports = self.diagrams[port.block].exposed[port.kind].get(port.name)
        if ports is None:
            raise _gone(port)
        return [_within(port.block, inner) for inner in ports]

    def _node(self, port: Port) -> Node:
        node = self.named.get(port.block)
        if node is None or port.name not in all_ports(self._plain[port.block], port.kind):
            raise _gone(port)
        return node

    def signal(self, port: Port) -> Feed:
        """Return the feed that a signal output gives."""
        key, label = (port.block, port.name), f"{port.block}.{port.name}"
        if key not in self._signals:
            if port.block in self.diagrams:
                self._signals[key] = Feed(label, [self.signal(p) for p in self._exposed(port)])
            else:
                node = self._node(port)
                if port.name in node.block.output_ports:
                    slot, part = node.output, node.block.output_ports[port.name]
                else:
                    slot, part = node.state, node.block.state_ports[port.name]
                self._signals[key] = selected(Feed(label, [slot]), part, label)
        return selected(self._signals[key], port.selection, str(port))

    def _stack(self, ports: Sequence[Port]) -> Feed:
        feeds = [self.signal(port) for port in ports]
        return feeds[0] if len(feeds) == 1 else Feed(", ".join(map(str, ports)), feeds)

    def _steered(self, port: Port) -> list[Node] | None:
        """Return the nodes whose events a port such as ``enable`` steers, if it is one."""
        inner = self.diagrams.get(port.block)
        if port.name not in STEERING[port.kind]:
            return None
        if inner is None:
            node = self.named[port.block]
            return None if port.name in all_ports(node.block, port.kind) else [node]
        if port.name in inner.exposed[port.kind]:
            return None
        outputs = [Port(port.block, name, Kind.EVENT_OUT) for name in inner.exposed[Kind.EVENT_OUT]]
        return [node for output in outputs for node, _, _ in self.emitters(output)]

    def _wire_signal(self, feed: Feed, port: Port) -> None:
        if (steered := self._steered(port)) is not None:
            for node in steered:
                gates = [node.feeds[ENABLE], feed] if ENABLE in node.feeds else [feed]
                node.feeds[ENABLE] = Feed(feed.label, gates)
            return
        name, selection = port.name, port.selection
        if port.block in self.diagrams:
            self._exposed(port)
        elif places := (block := self._node(port).block).input_labels.get(name):
            name = block.input_ports[0]
            if selection is not None or len(places) != block.widths().get(name):
                selection = tuple(places[i] for i in select(selection, len(places), str(port)))
        self._wired[port.block, name].append((selection, feed))

    def _pass_on(self, path: str, name: str, ports: list[Port]) -> None:
        feed = assembled(self._wired[path, name], f"{path}.{name}", None)
        feeds = [feed] * len(ports)
        if isinstance(self.diagrams[path], Bank):
            feeds = split(feed, f"{path}.{name}", [self.declared(port) for port in ports])
        for share, port in zip(feeds, ports, strict=True):
            self._wire_signal(share, port)

    def declared(self, port: Port) -> int | None:
        """Return the width of a signal input, if the blocks behind it say."""
        if port.block in self.diagrams:
            widths = [self.declared(inner) for inner in self._exposed(port)]
            if isinstance(self.diagrams[port.block], Bank):
                return None if None in widths else sum(filter(None, widths))
            return next(filter(None, widths), None)
        width = self.named[port.block].block.widths().get(port.name)
        return width if isinstance(width, int) and port.selection is None else None

    def emitters(self, port: Port) -> list[Emitter]:
        """Return the nodes behind an event output."""
        found: list[Emitter]
        if port.block not in self.diagrams:
            found = [(self._node(port), None, None)]
        elif isinstance(self.diagrams[port.block], Bank):
            members = list(enumerate(self._exposed(port)))
            chosen = select(port.selection, len(members), str(port))
            return [
                (node, only, member)
                for member, inner in (members[place] for place in chosen)
                for node, only, _ in self.emitters(inner)
            ]
        else:
            found = [emitter for inner in self._exposed(port) for emitter in self.emitters(inner)]
        if port.selection is None:
            return found
        wanted = frozenset(select(port.selection, extent(port.selection, str(port)), str(port)))
        return [
            (node, only if tag is not None else wanted & (only or wanted), tag)
            for node, only, tag in found
            if tag is None or tag in wanted
        ]

    def _members(self, port: Port) -> list[Port] | None:
        """Return the members' ports if this is a bank's, looking through plain exposures."""
        inner = self.diagrams.get(port.block)
        if inner is None or port.selection is not None:
            return None
        if port.name not in inner.exposed[port.kind]:
            steered = [Port(f"{port.block}/{name}", port.name, port.kind) for name in inner.blocks]
            return steered if isinstance(inner, Bank) else None
        ports = self._exposed(port)
        if isinstance(inner, Bank):
            return ports
        return self._members(ports[0]) if len(ports) == 1 else None

    def _wire_event(self, source: Port, port: Port) -> None:
        if port.selection is not None:
            raise WiringError(f"'{port}' selects from an event input. Name a member: 'bank/3'.")
        starts, ends = self._members(source), self._members(port)
        if starts and ends and len(starts) == len(ends):
            for start, end in zip(starts, ends, strict=True):
                self._wire_event(start, end)
            return
        steered = self._steered(port)
        if steered is None and port.block in self.diagrams:
            for inner in self._exposed(port):
                self._wire_event(source, inner)
            return
        for listener in steered or [self._node(port)]:
            if steered and port.name == POLL:
                if "guard" not in listener.methods:
                    raise WiringError(f"'{listener.name}' has no guard to check at ticks.")
                listener.polled = True
            self._heard.add((listener.name, port.name))
            for node, only, tag in self.emitters(source):
                node.listeners.append(Listener(listener, port.name, only, tag))

    def _finish(self, node: Node) -> None:
        block = node.block
        steered = ENABLE in node.feeds or node.polled or (node.name, FORCE) in self._heard
        if steered and isinstance(block, Switched):
            raise WiringError(
                f"'{node.name}' slides, so its events cannot be gated, forced or polled. Put the "
                "trigger logic around a block that does not slide."
            )
        for name in block.input_ports:
            if (node.name, name) in self._wired:
                width = self.declared(Port(node.name, name, Kind.SIGNAL_IN))
                wires = self._wired[node.name, name]
                if len(wires) == 1 and wires[0][0] == block.input_labels.get(name, ()):
                    # One of its components is named like the port, and no other has a wire.
                    wires = [(None, wires[0][1])]
                node.feeds[name] = assembled(wires, f"{node.name}.{name}", width)
            elif name not in block.optional_ports:
                raise unwired(node, name)
        for name in block.event_ports:
            if (node.name, name) not in self._heard and name not in block.optional_ports:
                raise WiringError(
                    f"the event input '{node.name}.{name}' is not wired. "
                    "Connect a Clock or a trigger to it."
                )


def _node(number: int, path: str, block: Block) -> Node:
    node = Node(number, path, block)
    if "surface" not in node.methods:
        return node
    if others := sorted(node.methods.keys() - {"surface", "output"}):
        raise WiringError(
            f"'{path}' has a surface, so its state is the switched value and it cannot define "
            f"{others[0]}(). Put that in a second block, and join the two in parts()."
        )
    return Node(number, path, Switched(node))


def unwired(node: Node, port: str) -> WiringError:
    """Return the error for a signal input that is needed but has no wire."""
    return WiringError(f"'{node.name}.{port}' is not wired. Connect a signal or a Constant to it.")


def _gone(port: Port) -> WiringError:
    return WiringError(f"a wire ends at '{port}', which the block now there lacks. Rewire it.")


def _within(path: str, port: Port) -> Port:
    return Port(f"{path}/{port.block}", port.name, port.kind, port.selection) if path else port
