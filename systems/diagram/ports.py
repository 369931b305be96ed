"""The names of ports, and how text such as ``"plant.y[0:2]"`` is read."""

import re
from collections.abc import Collection
from enum import StrEnum
from typing import NamedTuple

from flowjump.blocks.block import Block, Selection
from flowjump.systems.errors import WiringError

EVENT = "event"
ENABLE, FORCE, POLL = "enable", "force", "poll"
"""Inputs that every block with an event output has."""


class Kind(StrEnum):
    """What a port carries, and which way."""

    SIGNAL_IN = "signal input"
    SIGNAL_OUT = "signal output"
    EVENT_IN = "event input"
    EVENT_OUT = "event output"


INPUTS, OUTPUTS = (Kind.SIGNAL_IN, Kind.EVENT_IN), (Kind.SIGNAL_OUT, Kind.EVENT_OUT)
STEERING = {Kind.SIGNAL_IN: (ENABLE,), Kind.EVENT_IN: (FORCE, POLL)}


class Port(NamedTuple):
    """One end of a wire. `block` is a path such as ``"agents/3"``."""

    block: str
    name: str
    kind: Kind
    selection: Selection = None

    def __str__(self) -> str:
        chosen = self.selection
        if isinstance(chosen, slice):
            limits = [chosen.start, chosen.stop, *([chosen.step] if chosen.step else [])]
            inside = ":".join("" if limit is None else str(limit) for limit in limits)
        else:
            inside = ", ".join(map(str, chosen or ()))
        return f"{self.block}.{self.name}" + (f"[{inside}]" if inside else "")


class Wire(NamedTuple):
    """A wire. Several signal sources lie side by side; several event sources mean any of them."""

    sources: tuple[Port, ...]
    destination: Port


def defines(block: Block, method: str) -> bool:
    """Return whether the block has this method of the protocol."""
    return getattr(block, method, None) is not None


def main_ports(block: Block, kind: Kind) -> Collection[str]:
    """Return the ports of a plain block that its bare name can stand for."""
    if kind is Kind.SIGNAL_IN:
        return block.input_ports
    if kind is Kind.EVENT_IN:
        return block.event_ports
    if kind is Kind.SIGNAL_OUT:
        has_value = any(defines(block, name) for name in ("output", "start", "history", "surface"))
        return list(block.output_ports)[:1] if has_value else ()
    fires = any(defines(block, name) for name in ("guard", "next_time", "surface"))
    return (EVENT,) if fires and block.emits else ()


def all_ports(block: Block, kind: Kind) -> Collection[str]:
    """Return every name of a plain block's ports, apart from those that steer its events."""
    if kind is Kind.SIGNAL_IN:
        return [*block.input_ports, *block.input_labels]
    if kind is Kind.SIGNAL_OUT and main_ports(block, kind):
        return [*block.output_ports, *block.state_ports]
    return main_ports(block, kind)


def split_selection(text: str) -> tuple[str, Selection]:
    """Split ``"plant[0:2]"`` into the name and the selection."""
    match = re.fullmatch(r"(.+)\[([^\[\]]*)\]", text, re.DOTALL)
    if not match:
        return text, None
    try:
        if ":" in match[2]:
            limits = [int(limit) if limit.strip() else None for limit in match[2].split(":")]
            selection = slice(*limits)
            selection.indices(0)
            return match[1], selection
        return match[1], tuple(int(index) for index in match[2].split(","))
    except (TypeError, ValueError):
        raise WiringError(
            f"cannot read the selection in '{text}'. Write it like [0], [0:2] or [0, 2]."
        ) from None


def select(selection: Selection, width: int, label: str) -> list[int]:
    """Return the components that a selection means in a signal of this width."""
    if selection is None:
        return list(range(width))
    if isinstance(selection, slice):
        chosen = list(range(width)[selection])
        fits = bool(chosen) and all(
            abs(end or 0) <= width for end in (selection.start, selection.stop)
        )
    else:
        fits = all(-width <= index < width for index in selection)
        chosen = [index % width for index in selection] if fits else []
    if not fits:
        raise WiringError(
            f"'{label}' is out of range: the signal has {width} values, numbered from 0."
        )
    return chosen
