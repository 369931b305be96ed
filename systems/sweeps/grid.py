"""The points of a sweep."""

import itertools
import math
from collections.abc import Iterable, Mapping, Set, Sized
from typing import Any

MOST_POINTS = 10_000_000
"""The table of so many points takes gigabytes, and their runs take days."""


class Grid:
    """Every combination of the values of some axes, by row; the last axis varies fastest."""

    def __init__(self, axes: Any) -> None:
        if not (isinstance(axes, Mapping) and all(isinstance(name, str) for name in axes)):
            raise TypeError("sweep: the grid must map names to lists, as in {'sigma': [0.1, 0.2]}.")
        self.axes = {name: _axis(name, values) for name, values in axes.items()}
        self.size = math.prod(map(len, self.axes.values()))
        if self.size > MOST_POINTS:
            lengths = " x ".join(f"{len(values):,}" for values in self.axes.values())
            raise _too_large(f"the grid has {lengths} = {self.size:,} points")

    def places(self, row: int) -> dict[str, int]:
        """Return where a row stands on each axis."""
        places = {}
        for name, values in reversed(self.axes.items()):
            row, places[name] = divmod(row, len(values))
        return places

    def point(self, row: int) -> dict[str, Any]:
        """Return the values of a row by name."""
        places = self.places(row)
        return {name: values[places[name]] for name, values in self.axes.items()}

    def columns(self) -> dict[str, list[Any]]:
        """Return the values of every row, by axis."""
        rows = list(itertools.product(*self.axes.values()))
        return {name: [row[k] for row in rows] for k, name in enumerate(self.axes)}


def _axis(name: str, values: Any) -> list[Any]:
    # A set has no order that another process would share, and a string is one value.
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise TypeError(
            f"sweep: grid[{name!r}] must be a list of values, not a {type(values).__name__}. "
            "To hold a parameter fixed, give a list of one value."
        )
    if not isinstance(values, Sized):
        values = list(itertools.islice(values, MOST_POINTS + 1))
    if values[MOST_POINTS:] if isinstance(values, range) else len(values) > MOST_POINTS:
        raise _too_large(f"grid[{name!r}] has too many values")
    return list(values)


def _too_large(fault: str) -> ValueError:
    return ValueError(
        f"sweep: {fault}; the limit is {MOST_POINTS:,} points. Use fewer values, or draw the "
        "parameters at random with seed=."
    )
