"""Random numbers that depend on a seed and a count alone, so that a block needs no generator."""

from typing import Any

import numpy as np


def random_key(seed: Any, what: str) -> int:
    """Reduce anything that numpy takes as a seed to one integer. None gives a fresh one."""
    try:
        return int(np.random.default_rng(seed).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"{what} must be a whole number from 0, a tuple of them or None, not {seed!r:.60}."
        ) from None


def draws(key: int, count: float) -> np.random.Generator:
    """Return the generator for draw number `count`, which may be negative."""
    return np.random.default_rng([key, int(count) % 2**64])


def normals(key: int, count: float, size: int, period: float) -> Any:
    """Return draw number `count`. The time between draws tells a compiled run how many to make."""
    return draws(key, count).standard_normal(size)
