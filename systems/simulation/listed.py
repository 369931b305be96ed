"""What a run calls most, written out: an island's rate, its guards, and the stages of a jump."""

from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.compiled.listing import Listing
from flowjump.systems.compiled.numbers import Untraceable
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.field import Field, Rate
from flowjump.systems.model.loops import Step
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call, Stage
from flowjump.systems.simulation.roots.guards import Sides

Guards = Callable[[float, Vector], list[float]]
LISTED_AFTER = 48
"""A flow that has taken so many steps is likely to repay the writing out of its rate and guards."""


def listed_rate(field: Field) -> Rate:
    """Return the field's rate, written out if it can be. Only its own fills in the slots."""
    with suppress(Untraceable):
        listing, widths = _from_state(field, field.reads, many=False), field.model.widths
        rates = [listing.add(Call(n, "flow", n.state), widths[n.state] or 0) for n in field.nodes]
        # Whatever goes wrong, the ordinary call names the block and the cause.
        rate: Rate = listing.returning(
            [name for some in rates for name in some], field.rate, "array"
        )
        return rate
    return field.rate


def listed_guards(field: Field, sides: Sides, guards: Guards, many: bool) -> Any:
    """Return an island's `guards` written out: for one point, or as `one_by_one` for `many`."""
    ordinary, sizes = (
        partial(one_by_one, guards) if many else guards,
        Counter(node for node, _ in sides.owners),
    )
    with suppress(Untraceable):
        # A guard may compare a signal with a sample of it, and must then find the two equal.
        exact = () if many else field.model.sampled
        listing = _from_state(field, field.model.reads(sizes, "guard"), many, exact)
        values = [listing.add(Call(n, "guard", n.state), size) for n, size in sizes.items()]
        return listing.returning([name for some in values for name in some], ordinary)
    return ordinary


def one_by_one(guards: Guards, t: Vector, x: Matrix) -> Matrix:
    """Return the guards at many points, a row for each."""
    return np.array(list(map(guards, t.tolist(), x)))


def listed_steps(model: Model, calls: Calls, stages: list[Stage]) -> list[Step]:
    """Return the steps of a jump, with each stretch of the library's arithmetic as one.

    An output must round as its own call does, since a guard may compare it with a sample of it.
    """
    steps: list[Step] = []
    listing, stretch = Listing(model, calls.slots), list[Stage]()
    for stage in [*stages, None]:
        if isinstance(stage, Call):
            exact = stage.method == "output"
            if results := listing.traced(stage, calls.slots[stage.slot].size, exact):
                listing.assign(stage.slot, results)
                stretch.append(stage)
                continue
        ordinary = calls.steps(stretch)
        steps += [listing.storing(partial(_each, ordinary))] if listing.computes else ordinary
        steps += calls.steps([stage] if stage else [])
        listing, stretch = Listing(model, calls.slots), []
    return steps


def listed_jump_guard(
    model: Model, calls: Calls, node: Node, size: int, guard: Callable[[float], list[float]]
) -> Callable[[float], list[float]]:
    """Return a node's `guard`, written out if it is arithmetic on held values."""
    listing = Listing(model, calls.slots)
    held = model.varying.isdisjoint(model.reads([node], "guard"))
    if held and (values := listing.traced(Call(node, "guard", node.state), size)):
        guard = listing.returning(values, guard)
    return guard


def _each(steps: list[Step], t: float) -> None:
    for step in steps:
        step(t)


def _from_state(field: Field, reads: set[int], many: bool, exact: Collection[int] = ()) -> Listing:
    """Return a listing that has computed some slots from t and x, those in `exact` to the bit."""
    listing = Listing(field.model, field.slots, field.layout, many)
    for stage in field.model.stages(reads):
        if not isinstance(stage, Call):
            raise Untraceable("an algebraic loop is an iteration")
        listing.assign(
            stage.slot, listing.add(stage, field.slots[stage.slot].size, stage.slot in exact)
        )
    return listing
