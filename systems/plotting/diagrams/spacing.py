"""Whole-numbered places that keep some things apart and draw others together."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

_COMPACT = 1e-3
"""A slight pull towards zero, which settles what nothing else does."""


class Spacing:
    """A linear program in which each constraint bounds a difference, so its answer is whole."""

    def __init__(self) -> None:
        self.bounds: list[tuple[Hashable, Hashable, int]] = []
        self.costs: dict[Hashable, float] = defaultdict(lambda: _COMPACT)

    def apart(self, first: Hashable, second: Hashable, least: int) -> None:
        """Demand that ``second >= first + least``."""
        self.bounds.append((first, second, least))

    def rather_apart(self, first: Hashable, second: Hashable, least: int, weight: float) -> None:
        """Charge for each step by which `second` falls short of ``first + least``."""
        larger = object()
        self.apart(first, larger, least)
        self.apart(second, larger, 0)
        self.costs[larger] = weight
        self.costs[second] -= weight

    def near(self, first: Hashable, second: Hashable, weight: float) -> None:
        """Charge for ``abs(first - second)``, which is twice the larger of them, less both."""
        self.rather_apart(first, second, 0, 2 * weight)
        self.costs[first] -= weight
        self.costs[second] += weight

    def solve(self) -> tuple[dict[Hashable, int], float]:
        """Return the places, with zero for anything not mentioned, and their cost."""
        places: dict[Hashable, int] = defaultdict(int)
        if not self.bounds:
            return places, 0.0
        ends = [thing for first, second, _ in self.bounds for thing in (first, second)]
        number = {thing: place for place, thing in enumerate(dict.fromkeys(ends))}
        rows = np.repeat(np.arange(len(self.bounds)), 2)
        matrix = coo_array(([1, -1] * len(self.bounds), (rows, [number[end] for end in ends])))
        costs = [self.costs[thing] for thing in number]
        solved = linprog(costs, matrix, [-least for *_, least in self.bounds])
        places.update(zip(number, map(round, solved.x), strict=True))
        return places, float(solved.fun)
