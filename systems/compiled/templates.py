"""The programs of the library's blocks, kept so that an equal block need not be traced again."""

import pickle
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from flowjump.blocks.block import Block
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Row
from flowjump.systems.compiled.program import Program
from flowjump.systems.compiled.rewriting import LOOKUPS, operands, renamed
from flowjump.systems.compiled.units import Unit
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node

MOST_KEPT = 512
LARGEST = 2000
"""A template has at most so many rows, and its block as many bytes, to take little room."""


class Template(NamedTuple):
    """A body, and what its registers stood for in the run that traced it."""

    body: list[Row]
    given: list[int]
    """The registers that it reads, and then those of its results."""
    constants: dict[int, float]
    made: list[int]
    switches: dict[int, bool]


_KEPT: dict[Hashable, Template] = {}


def key_of(unit: Unit, model: Model, settings: dict[Node, bytes | None]) -> Hashable:
    """Return all that a unit's trace depends on, if it can be told. `settings` is a run's cache."""
    if not unit.call or not unit.call.node.is_ours() or unit.is_users():
        return None
    node, method, _, heard = unit.call
    if node not in settings:
        settings[node] = _settings(node.block)
    if (state := settings[node]) is None:
        return None
    place = {slot: k for k, slot in enumerate(unit.reads)}
    feeds = [
        (port, *((place.get(s), some or model.widths[s]) for s, some in parts))
        for port, feed in node.feeds.items()
        for parts in [feed.parts(model.widths) or ()]
    ]
    reads = [(model.widths[s], s in model.varying, s == node.state) for s in unit.reads]
    kind = (type(node.block), method, unit.size, unit.switches is None, *(heard or {}).items())
    return (kind, state, *feeds, *reads)


def _settings(block: Block) -> bytes | None:
    # An array's own way to pickle is slow.
    settings = [
        (name, value.dtype.char, value.shape, value.tobytes())
        if type(value) is np.ndarray and value.dtype != object
        else (name, value)
        for name, value in vars(block).items()
        if name not in ("_arguments", "_placed")
    ]
    try:
        state = pickle.dumps(settings)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
    return state if len(state) <= LARGEST else None


def keep(key: Hashable, unit: Unit, inputs: list[int], program: Program) -> None:
    """Remember the body of a unit that has just been traced, if it has one."""
    body = unit.body
    if body is None or len(body) > LARGEST or any(row[0] in LOOKUPS for row in body):
        return
    given, switches = [*inputs, *range(unit.results, unit.results + unit.size)], unit.switches or {}
    made = {row[1] for row in body if row[0] != op.END}.difference(given)
    others = {register for row in body for register in operands(row)}.difference(
        given, made, switches
    )
    constants = {k: program.values.item(k) for k in others if k >= op.FIRST_FREE}
    if len(_KEPT) >= MOST_KEPT:
        _KEPT.clear()
    _KEPT[key] = Template(body, given, constants, sorted(made), dict(switches))


def apply(key: Hashable, unit: Unit, inputs: list[int], program: Program) -> bool:
    """Give a unit the body that was kept under its key. Return False if there is none."""
    if (template := _KEPT.get(key)) is None:
        return False
    given = [*inputs, *range(unit.results, unit.results + unit.size)]
    names = dict(zip(template.given, given, strict=True))
    names |= {k: program.constant(value) for k, value in template.constants.items()}
    names |= {k: new for new, k in enumerate(template.made, program.allocate(len(template.made)))}
    names |= {k: program.allocate(3) for k in template.switches}
    unit.body = [renamed(row, names) for row in template.body]
    if unit.switches is not None:
        unit.switches |= {names[k]: edge for k, edge in template.switches.items()}
    return True
