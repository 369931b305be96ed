"""Named blocks and the wires between them."""

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

from flowjump.blocks.block import Block, Parts
from flowjump.blocks.control import from_control
from flowjump.systems.diagram.lookup import find, mismatch, only
from flowjump.systems.diagram.ports import (
    EVENT,
    INPUTS,
    OUTPUTS,
    Kind,
    Port,
    Wire,
    all_ports,
    main_ports,
)
from flowjump.systems.errors import WiringError, quoted

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot

Names = str | Sequence[str]

MOST_BLOCKS = 24
"""A picture with more blocks than this is too small to read, so like ones share a box."""
MOST_LEVELS = 200
"""How deep diagrams may nest. Far deeper ones would pass Python's limit on recursion."""


class Diagram(Block):
    """Blocks and their wires. With exposed ports a diagram is itself a block, so diagrams nest.

    Parameters
    ----------
    blocks : dict, optional
        Blocks by name. A python-control system is wrapped by `from_control`.
    inputs, outputs : dict, optional
        Exposed ports by name, as for `expose_input` and `expose_output`.
    solver : dict, optional
        Defaults for `simulate`, such as ``{"method": "Radau"}``.

    Attributes
    ----------
    wires : list
        The wires, each with its ``sources`` and its ``destination``.
    """

    def __init__(
        self,
        blocks: Mapping[str, Any] | None = None,
        *,
        inputs: Mapping[str, Names] | None = None,
        outputs: Mapping[str, Names] | None = None,
        solver: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(blocks, Mapping | None):
            raise WiringError("a Diagram takes its blocks by name, as in {'plant': plant}.")
        self._blocks: dict[str, Block] = {}
        self._insides: dict[str, Diagram] = {}
        self._levels = 1
        self.wires: list[Wire] = []
        self._spare: list[Wire] = []
        self.exposed: dict[Kind, dict[str, tuple[Port, ...]]] = {kind: {} for kind in Kind}
        self.solver = dict(solver or {})
        for name, block in (blocks or {}).items():
            self.add(name, block)
        for name, destinations in (inputs or {}).items():
            self.expose_input(name, *_listed(destinations))
        for name, source in (outputs or {}).items():
            self.expose_output(name, source)

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name."""
        return MappingProxyType(self._blocks)

    def add(self, name: str, block: Any) -> None:
        """Add a block, a diagram or a python-control system under a new name."""
        if not isinstance(name, str) or not name or "/" in name:
            raise WiringError(f"a block's name is text without '/', which nests; not {name!r}.")
        if name in self._blocks:
            raise WiringError(f"there is already a block '{name}'. Use another name, or swap().")
        self._place(name, block)

    def swap(self, name: str, block: Any) -> None:
        """Put another block in the place of `name`, keeping its wires.

        ``"outer/inner"`` reaches into a nested diagram or a composed block, and changes a copy of
        it. A trigger or a clock drops the wires into ports that it lacks; they come back with a
        later block that has those ports.
        """
        from flowjump.systems.diagram.swaps import swap

        swap(self, name, block)

    def connect(self, source: Names, *destinations: str) -> None:
        """Wire a source to each destination.

        A port is ``"block.port"``, or the bare name where the block has one port of the fitting
        kind. ``"plant[0]"``, ``"plant[0:2]"`` and ``"plant[0, 2]"`` select components at either
        end, and ``"outer/inner"`` reaches into a nested diagram. A list of signal sources lays
        them side by side. Several event wires into one input mean "any of".
        """
        if not destinations or not _listed(source):
            raise WiringError(f"connect({source!r}, ...) needs a source and a destination.")
        sources = [find(self, text, OUTPUTS) for text in _listed(source)]
        for text in destinations:
            ends = find(self, text, INPUTS)
            for out, into in zip(OUTPUTS, INPUTS, strict=True):
                if into in ends and all(out in found for found in sources):
                    starts = tuple(only(found[out]) for found in sources)
                    self.wires.append(Wire(starts, only(ends[into])))
                    break
            else:
                raise WiringError(mismatch(sources, ends))

    def disconnect(self, destination: str) -> None:
        """Remove the wires into a port."""
        port = only(next(iter(find(self, destination, INPUTS).values())))
        kept = [wire for wire in self.wires if wire.destination[:3] != port[:3]]
        if len(kept) == len(self.wires):
            raise WiringError(f"no wire of this diagram ends at '{port}'.")
        self.wires = kept

    def expose_input(self, name: str, *destinations: str) -> None:
        """Make an input of the diagram that feeds the given ports.

        The name ``"*"`` exposes every input of one block under its own name.
        """
        self._expose(name, destinations, INPUTS)

    def expose_output(self, name: str, source: Names) -> None:
        """Make an output of the diagram from one port, or from several side by side.

        The name ``"*"`` exposes every output of one block under its own name.
        """
        self._expose(name, _listed(source), OUTPUTS)

    def to_control(self, *, holds_as_wires: bool = False) -> Any:
        """Return the diagram, between its exposed ports, as a python-control system.

        A linear diagram gives a ``StateSpace`` and any other a ``NonlinearIOSystem``. Discrete
        systems of one period, with static blocks between them, give a discrete system. Any other
        jump is refused, unless `holds_as_wires` is set and it only drives holds.
        """
        from flowjump.systems.model.export import to_control

        return to_control(self, holds_as_wires)

    def draw(
        self, *, depth: int = 0, max_blocks: int | None = MOST_BLOCKS, ax: Any = None
    ) -> "Plot":
        """Draw a block diagram: signals run from left to right, and event wires are dashed.

        Parameters
        ----------
        depth : int
            How many levels of nested diagrams to open. A `Bank` of like ones opens as one.
        max_blocks : int or None
            In a diagram with more blocks, those whose names differ only by a number share a box,
            and then if need be those of one type. None draws every block and port.
        ax : Axes, optional
            Where to draw. The picture is scaled to fit. By default the figure is made to fit.
        """
        from flowjump.systems.plotting.diagrams.drawing import draw_diagram

        return draw_diagram(self, depth=depth, max_blocks=max_blocks, ax=ax)

    def to_dot(self, *, depth: int = 0, max_blocks: int | None = None) -> str:
        """Return the diagram in Graphviz's DOT language. The options are those of `draw`."""
        from flowjump.systems.plotting.diagrams.graph_text import to_dot

        return to_dot(self, depth=depth, max_blocks=max_blocks)

    def to_mermaid(self, *, depth: int = 0, max_blocks: int | None = None) -> str:
        """Return the diagram as a Mermaid flowchart. The options are those of `draw`."""
        from flowjump.systems.plotting.diagrams.graph_text import to_mermaid

        return to_mermaid(self, depth=depth, max_blocks=max_blocks)

    def _repr_png_(self) -> Any:
        from flowjump.systems.plotting.diagrams.drawing import diagram_png

        return diagram_png(self)

    def inside(self, name: str) -> "Diagram | None":
        """Return the wiring of a nested diagram or a composed block, and None for a plain one."""
        return self._insides.get(name)

    def walk(self) -> Iterator[tuple[str, Block]]:
        """Yield every block at any depth with its path, each before those inside it."""
        waiting = [(name, self, name, 1) for name in reversed(self._blocks)]
        while waiting:
            path, outer, name, level = waiting.pop()
            yield path, outer._blocks[name]
            if (inner := outer.inside(name)) is not None:
                if inner is self or level >= MOST_LEVELS:
                    raise (
                        WiringError(f"'{path}' contains itself.")
                        if inner is self
                        else _too_deep(path)
                    )
                waiting += [(f"{path}/{n}", inner, n, level + 1) for n in reversed(inner._blocks)]

    def ports(self, name: str, kind: Kind) -> Collection[str]:
        """Return the main ports of one kind that the block `name` has."""
        inner = self.inside(name)
        if inner is None:
            return main_ports(self._blocks[name], kind)
        return inner.exposed[kind]

    def _expose(self, name: str, texts: Sequence[str], kinds: Sequence[Kind]) -> None:
        if name == "*":
            (block,) = texts
            for kind in kinds:
                for port in self.ports(block, kind):
                    self.exposed[kind][port] = (Port(block, port, kind),)
            return
        found = [find(self, text, kinds) for text in texts]
        shared = [kind for kind in kinds if found and all(kind in ports for ports in found)]
        if not shared:
            raise WiringError(f"'{name}' must expose signal ports or event ports, and not both.")
        kind = shared[-1] if name == EVENT else shared[0]
        earlier = self.exposed[kind].get(name, ())
        if earlier and kind in OUTPUTS:
            raise WiringError(f"the diagram already has an output '{name}'.")
        self.exposed[kind][name] = (*earlier, *(only(ports[kind]) for ports in found))

    def _place(self, name: str, block: Any) -> None:
        block = as_block(block, name)
        inner = block if isinstance(block, Diagram) else from_parts(block.parts())
        if inner is not None:
            if inner._levels >= MOST_LEVELS:
                raise _too_deep(name)
            self._levels = max(self._levels, inner._levels + 1)
        self._blocks[name] = block
        vars(block)["_placed"] = True
        self._insides.pop(name, None)
        if inner is not None:
            self._insides[name] = inner

    def __copy__(self) -> "Diagram":
        twin = object.__new__(type(self))
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        twin.exposed = {kind: dict(ports) for kind, ports in self.exposed.items()}
        return twin

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self._blocks)} blocks>"

    def __str__(self) -> str:
        width = max(map(len, self._blocks), default=0)
        lines = [f"{type(self).__name__} of {len(self._blocks)} blocks"]
        lines += [f"  {name:<{width}}  {block!r}" for name, block in self._blocks.items()]
        lines.append("Wires (~> carries events)")
        for sources, destination in self.wires:
            arrow = "~>" if destination.kind is Kind.EVENT_IN else "->"
            lines.append(f"  {', '.join(map(str, sources))} {arrow} {destination}")
        for kind, ports in self.exposed.items():
            for name, inner in ports.items():
                lines.append(f"Exposed {kind} {name}: {quoted(map(str, inner))}")
        return "\n".join(lines)


class Bank(Diagram):
    """Blocks side by side, named ``"0"``, ``"1"``, ..., with the ports that they all have.

    A signal output is the members' outputs, one after the other, and a signal input is split
    among them in the same way. An event's ``index`` is the member that fired it. An event wire
    between two banks of one size goes from member to member; any other reaches them all.
    A member can also be wired alone, as ``"bank/3"``.
    """

    def __init__(self, members: Iterable[Any]) -> None:
        super().__init__({str(place): member for place, member in enumerate(members)})
        if not self._blocks:
            raise WiringError("a Bank needs at least one member.")
        self._expose_common()

    def _expose_common(self) -> None:
        for kind in Kind:
            offered = [self._offered(name, kind) for name in self._blocks]
            for port in offered[0]:
                if port not in self.exposed[kind] and all(port in ports for ports in offered):
                    self.exposed[kind][port] = tuple(Port(n, port, kind) for n in self._blocks)

    def _offered(self, name: str, kind: Kind) -> Collection[str]:
        if kind is Kind.SIGNAL_OUT and self.inside(name) is None:
            return all_ports(self._blocks[name], kind)
        return self.ports(name, kind)


def as_block(thing: Any, name: str) -> Block:
    """Return a block as it is, and wrap a python-control system."""
    if isinstance(thing, Block):
        return thing
    if hasattr(thing, "ninputs"):
        return from_control(thing)
    if isinstance(thing, type) and issubclass(thing, Block):
        hint = f"Call it: {thing.__name__}(...)."
    else:
        hint = "Wrap a function in Function or Flow, and a matrix in Gain or Constant."
    raise WiringError(f"'{name}' is not a block but {thing!r:.60}. {hint}")


def from_parts(parts: Parts | None) -> Diagram | None:
    """Wire up the inside of a composed block."""
    if parts is None:
        return None
    diagram = Diagram(parts.blocks, inputs=parts.inputs, outputs=parts.outputs)
    for wire in parts.wires:
        diagram.connect(*wire)
    return diagram


def _too_deep(path: str) -> WiringError:
    return WiringError(
        f"'{path:.60}' nests diagrams more than {MOST_LEVELS} deep, which is the limit, or holds "
        "one that contains itself. Put the blocks side by side in one diagram."
    )


def _listed(names: Names) -> Sequence[str]:
    return list(names) if isinstance(names, list | tuple) else [cast(str, names)]
