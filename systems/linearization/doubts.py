"""Where the derivatives along a run may not exist."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.linearization.jumps import only_marks
from flowjump.systems.linearization.variation import Variation

AGREE = 1e-5
"""The events of one jump must move alike, to this share."""
LASTING = 1e-4
"""A corner in the rate matters if the state stays on it for this share of the run."""


def doubts(variation: Variation) -> list[str]:
    """Say, earliest first, what bears on a deviation that has been carried along."""
    found = [(t[where].min(), reason) for t, where, reason in _each(variation) if where.any()]
    return [f"at t = {t:.9g}, {reason}" for t, reason in sorted(found)]


def _each(variation: Variation) -> Iterator[tuple[Vector, Any, str]]:
    probe, times, led = variation.probe, variation.motion.times, set[int]()
    for cause in (cause for cause in variation.causes if not only_marks(cause.node)):
        t, event = times[cause.jumps], f"an event of '{cause.node.name}'"
        how = (
            "lies on the edge of its schedule"
            if "next_time" in cause.node.methods
            else "is grazing"
        )
        yield t, cause.doubtful, f"{event} {how}, so a small change can remove it"
        if cause.jumps.item(0) in led and (cause.gradients.any() or variation.waits().any()):
            own, common = variation.waits(cause), variation.waits()[cause.jumps]
            slack = (
                AGREE * np.maximum(abs(own), abs(common)).max(axis=0) + AGREE**2 * probe.sizes[0]
            )
            apart = (abs(own - common) > slack).any(axis=1)
            yield t, apart, f"{event} coincides with one that a small change parts from it"
        led.add(cause.jumps.item(0))

    some = variation.pieces
    stuck = some.stuck & (some.length > LASTING * probe.sizes[0])[:, None]
    for corners, steps, t, what in [
        (variation.jumps.corners, variation.at_jumps, times, "a jump"),
        (stuck, variation.at_pieces, some.start, "the rate"),
    ]:
        for place in probe.by[1:].tolist() if corners.any() else ():
            felt = corners[:, place] & variation.S[steps, place].any(axis=1)
            yield t, felt, f"{what} has a corner or an edge in '{probe.name_of(place)}'"

    for _, *points in variation.lost[:1]:
        before, after = probe.velocity(np.array(points))
        name = probe.name_of(int((abs(before - after) / probe.sizes).argmax()))
        reason = f"the rate of '{name}' jumps with no event, and the state stays on that edge"
        yield points[0][:1], np.ones(1, bool), f"{reason}. Use a Friction or a sliding Relay"
