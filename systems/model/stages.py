"""The order of an evaluation as data, which `Calls` binds to slots."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from flowjump.systems.model.graphs import Needs, is_cycle, ordered
from flowjump.systems.model.nodes import Node

Heard = Mapping[str, tuple[int, ...]]
"""The indices at each event input in one jump, with the block's own under ``fired``."""


class Call(NamedTuple):
    """One method of a node, whose result goes into a slot."""

    node: Node
    method: str
    slot: int
    heard: Heard | None = None


class Together(NamedTuple):
    """Calls that all read before any of them writes."""

    calls: list[Call]


class Cycle(NamedTuple):
    """Calls that need each other's results: an algebraic loop."""

    calls: list[Call]
    needs: Needs


Stage = Call | Together | Cycle


def in_order(
    nodes: list[Node], needs: Needs, among: Collection[int], samples: Collection[Call] = ()
) -> list[Stage]:
    """Return the stages that fill the slots `among`: by `samples`, or else as outputs."""
    given = {call.slot: call for call in samples}
    stages: list[Stage] = []
    for group in ordered(needs, among):
        calls = [given.get(slot) or Call(nodes[slot // 2], "output", slot) for slot in group]
        stages.append(Cycle(calls, needs) if is_cycle(group, needs) else calls[0])
    return stages
