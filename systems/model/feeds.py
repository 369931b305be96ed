"""Where the values of a port come from, once nesting and selections are undone.

A run keeps its values in numbered *slots*: each plain block has one for its state and one for
its output. Stacking and selecting are wiring and not blocks, so they couple nothing.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Vector

Part = tuple[int, tuple[int, ...] | None]
"""A slot, and the components taken from it (None for all)."""
Widths = list[int | None]


class Feed:
    """Slots and other feeds side by side, from which `pick` may select given the total width."""

    def __init__(
        self,
        label: str,
        sources: Sequence["int | Feed"],
        pick: Callable[[int], Sequence[int]] | None = None,
    ) -> None:
        self.label, self.sources, self.pick = label, sources, pick
        self._parts: list[Part] | None = None
        self._components: list[tuple[int, int]] | None = None

    def slots(self, widths: Widths) -> set[int]:
        """Return the slots that it reads, or might read while widths are unknown."""
        parts = self.parts(widths)
        if parts is not None:
            return {slot for slot, _ in parts}
        found: set[int] = set()
        for source in self.sources:
            found |= {source} if isinstance(source, int) else source.slots(widths)
        return found

    def parts(self, widths: Widths) -> list[Part] | None:
        """Return what it is made of, or None if that hangs on a width that is still unknown."""
        if self._parts is None:
            self._parts = self._picked(self.pick, widths) if self.pick else self._stacked(widths)
        return self._parts

    def width(self, widths: Widths) -> int | None:
        """Return the number of values, if it is known."""
        parts = self.parts(widths)
        if parts is None:
            return None
        total = 0
        for slot, chosen in parts:
            width = widths[slot] if chosen is None else len(chosen)
            if width is None:
                return None
            total += width
        return total

    def _stacked(self, widths: Widths) -> list[Part] | None:
        parts: list[Part] = []
        for source in self.sources:
            inner = [(source, None)] if isinstance(source, int) else source.parts(widths)
            if inner is None:
                return None
            parts += inner
        return parts

    def _picked(self, pick: Callable[[int], Sequence[int]], widths: Widths) -> list[Part] | None:
        first = self.sources[0]
        # Many selections from one wide stack share its list of components.
        whole = first if len(self.sources) == 1 and isinstance(first, Feed) else None
        components = (whole or Feed(self.label, self.sources))._listed(widths)
        if components is None:
            return None
        parts: list[Part] = []
        picked = [components[place] for place in pick(len(components))]
        for slot, run in groupby(picked, key=lambda component: component[0]):
            chosen = tuple(index for _, index in run)
            parts.append((slot, None if chosen == tuple(range(widths[slot] or 0)) else chosen))
        return parts

    def _listed(self, widths: Widths) -> list[tuple[int, int]] | None:
        if self._components is None and self.width(widths) is not None:
            self._components = each_component(self.parts(widths) or (), widths)
        return self._components


def each_component(parts: Iterable[Part], widths: Widths) -> list[tuple[int, int]]:
    """Return the slot and the index of each component of some parts."""
    return [(slot, k) for slot, some in parts for k in some or range(widths[slot] or 0)]


def reader(parts: Sequence[Part], slots: list[Any], copy: bool) -> Callable[[float], Vector]:
    """Return a function that gathers the parts. It takes the time only to look like the others."""
    if len(parts) > 1 and all(some is None for _, some in parts):
        gather = itemgetter(*(slot for slot, _ in parts))
        return lambda t: np.concatenate(gather(slots))
    if len(parts) > 1:
        pieces = [(slot, _index(some)) for slot, some in parts]
        return lambda t: np.concatenate([slots[slot][some] for slot, some in pieces])
    ((slot, chosen),) = parts
    if chosen is None:
        return (lambda t: slots[slot].copy()) if copy else (lambda t: slots[slot])
    index = _index(chosen)
    return (lambda t: slots[slot][index].copy()) if copy else (lambda t: slots[slot][index])


def _index(chosen: tuple[int, ...] | None) -> Any:
    """Return what selects the components: a slice if possible, which is three times as quick."""
    if chosen is None:
        return slice(None)
    run = range(chosen[0], chosen[-1] + 1)
    return slice(run.start, run.stop) if chosen == tuple(run) else np.array(chosen)
