"""Put one block in the place of another, at any depth, and fit the wires to it."""

import copy
from typing import Any

from flowjump.blocks.block import Block
from flowjump.systems.diagram.diagram import Bank, Diagram, as_block, from_parts
from flowjump.systems.diagram.ports import (
    INPUTS,
    OUTPUTS,
    POLL,
    STEERING,
    Kind,
    Port,
    Wire,
    all_ports,
    defines,
    main_ports,
)
from flowjump.systems.errors import WiringError, suggest


def swap(diagram: Diagram, path: str, block: Any) -> None:
    """Do what `Diagram.swap` describes."""
    if not isinstance(path, str):
        raise WiringError(f"a block is named by text such as 'trigger/1', not {path!r:.60}.")
    block = as_block(block, path)
    _swap(diagram, path, block, _is_trigger(block), "")


def _swap(diagram: Diagram, path: str, block: Block, trigger: bool, prefix: str) -> None:
    name, nested, rest = path.partition("/")
    if name not in diagram.blocks:
        raise WiringError(f"no block '{prefix}{name}'. {suggest(name, diagram.blocks)}")
    if nested:
        inner = diagram.inside(name)
        if inner is None:
            raise WiringError(f"'{prefix}{name}' has no blocks inside. Swap it as a whole.")
        # The nested diagram may stand in other places too, so the change goes into a copy.
        changed = copy.copy(inner)
        _swap(changed, rest, block, trigger, f"{prefix}{name}/")
        part = rest.partition("/")[0]
        block = _rebuilt(diagram.blocks[name], inner.blocks[part], changed.blocks[part]) or changed
    if isinstance(diagram, Bank):
        _place_member(diagram, name, block, trigger)
    else:
        diagram._place(name, block)
    _fit_wires(diagram, name, trigger)


def _is_trigger(block: Block) -> bool:
    """Return whether it may do without wires. Elsewhere a missing port is likely a mistake."""
    if getattr(block, "inputs", None) == 0:  # A hybrid system that forgot to declare its inputs.
        return False
    inner = block if isinstance(block, Diagram) else from_parts(block.parts())
    return bool(inner.exposed[Kind.EVENT_OUT] if inner else main_ports(block, Kind.EVENT_OUT))


def _rebuilt(composed: Block, old: Block, new: Block) -> Block | None:
    """Return a composed block made anew around another part, if the part is an argument of it."""
    if isinstance(composed, Diagram):
        return None
    names = [name for name, value in composed.arguments().items() if value is old]
    return composed.replace(**{names[0]: new}) if len(names) == 1 else None


def _fit_wires(diagram: Diagram, name: str, trigger: bool) -> None:
    """Bring back the wires that the block `name` has a port for, and set a trigger's others aside.

    Among the spare wires, an exposed input is one that starts at the block ``""``.
    """

    def unused(port: Port) -> bool:
        return port.block.partition("/")[0] == name and not _takes(diagram, port)

    spare, diagram._spare = diagram._spare, []
    for wire in spare:
        source, port = wire.sources[0], wire.destination
        if not _takes(diagram, port):
            diagram._spare.append(wire)
        elif source.block:
            diagram.wires.append(wire)
        else:
            diagram.exposed[port.kind][source.name] += (port,)
    if not trigger:
        return
    diagram._spare += [wire for wire in diagram.wires if unused(wire.destination)]
    diagram.wires = [wire for wire in diagram.wires if not unused(wire.destination)]
    for kind in () if isinstance(diagram, Bank) else INPUTS:
        for label, ports in diagram.exposed[kind].items():
            diagram._spare += [Wire((Port("", label, kind),), p) for p in filter(unused, ports)]
            diagram.exposed[kind][label] = tuple(port for port in ports if not unused(port))


def _takes(diagram: Diagram, port: Port) -> bool:
    """Return whether some block behind an input port has a use for it."""
    name, nested, rest = port.block.partition("/")
    if name not in diagram.blocks:
        return False
    block, inner = diagram.blocks[name], diagram.inside(name)
    if nested:
        return inner is not None and _takes(inner, port._replace(block=rest))
    if inner is not None and port.name in inner.exposed[port.kind]:
        return any(_takes(inner, behind) for behind in inner.exposed[port.kind][port.name])
    if inner is None and port.name in all_ports(block, port.kind):
        return True
    steers = port.name in STEERING[port.kind] and bool(diagram.ports(name, Kind.EVENT_OUT))
    return steers and (port.name != POLL or inner is not None or defines(block, "guard"))


def _place_member(bank: Bank, name: str, block: Block, trigger: bool) -> None:
    """Place a member, with a dead end for each of the bank's inputs that a trigger lacks.

    The member's share of such an input must still go somewhere, or the others' shares would shift.
    """
    bank._place(name, block)
    for kind in OUTPUTS:
        for label, ports in list(bank.exposed[kind].items()):
            if Port(name, label, kind) in ports and label not in bank._offered(name, kind):
                del bank.exposed[kind][label]
    bank._expose_common()
    shares = [p for kind in INPUTS for ports in bank.exposed[kind].values() for p in ports]
    lacking = [port for port in shares if port.block == name and not _takes(bank, port)]
    if not (trigger and lacking):
        return
    inner = copy.copy(bank.inside(name)) or Diagram(
        {"trigger": block}, inputs={"*": "trigger"}, outputs={"*": "trigger"}
    )
    for port in lacking:
        inner.exposed[port.kind].setdefault(port.name, ())
    bank._insides[name] = inner
    if isinstance(block, Diagram):
        bank._blocks[name] = inner
