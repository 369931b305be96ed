"""Calls of users' functions that were noted as a run made them, to check shortcuts against."""

from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Vector


class Witness(NamedTuple):
    """One call: its time, the slots that it read, and its result."""

    t: float
    read: dict[int, Any]
    result: Vector


Witnesses = dict[tuple[int, str], list[Witness]]
"""Some calls of each method, by the number of its node and its name."""


def agree(
    found: list[Vector], witnesses: list[Witness], tolerance: float, floor: float = 0
) -> bool:
    """Return whether results equal those noted, each component to a share of its own size."""
    noted = np.array([witness.result for witness in witnesses])
    return bool((abs(np.array(found) - noted) <= tolerance * abs(noted).max(axis=0) + floor).all())
