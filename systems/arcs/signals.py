"""The signals of an arc: their names, and the form that needs no diagram."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.tracks import Counts, Track
from flowjump.systems.diagram.ports import (
    Kind,
    Port,
    all_ports,
    main_ports,
    select,
    split_selection,
)
from flowjump.systems.errors import WiringError, suggest
from flowjump.systems.model.feeds import Feed, Part, Widths
from flowjump.systems.model.flatten import Flat

Catalog = Mapping[str, list[Part]]
"""What each signal's name is made of."""
Points = tuple[Vector, Counts]
MOST_NUMBERS = 5e8
"""A network's signal at all the events of all its agents can outgrow any memory."""


class Component(NamedTuple):
    """One row of a signal, and where the arc keeps it."""

    label: str
    slot: int
    column: int


class Signals(Protocol):
    """Where an arc gets its values."""

    @property
    def catalog(self) -> Catalog: ...

    @property
    def points(self) -> Points: ...

    def values(self, slots: Collection[int], at: Points | None) -> dict[int, Matrix]:
        """Return the slots at the given points, or at the arc's own, one row a point."""

    def stored(self) -> "Stored":
        """Return the same signals in a form that needs no diagram."""


@dataclass(frozen=True)
class Stored:
    """Signals as numbers: tracks for any time, and tables at the arc's own points."""

    catalog: Catalog
    points: Points
    tracks: Mapping[int, Track]
    tables: Mapping[int, Matrix]

    def values(self, slots: Collection[int], at: Points | None) -> dict[int, Matrix]:
        return {slot: self._slot(slot, at) for slot in slots}

    def stored(self) -> "Stored":
        return self

    def _slot(self, slot: int, at: Points | None) -> Matrix:
        if at is None and slot in self.tables:
            return self.tables[slot]
        if slot in self.tracks or at is None:
            return self.tracks[slot].at(*(at or self.points))
        grid = self.points[0]
        rows = np.minimum(np.searchsorted(grid, at[0] - 1e-14 * abs(at[0])), grid.size - 1)
        if not np.allclose(grid[rows], at[0], rtol=1e-14, atol=0):
            raise ValueError(
                "this run kept only the times in t_eval. Sample those, or run without."
            )
        return self.tables[slot][rows]


def catalog_of(flat: Flat, widths: Widths) -> dict[str, list[Part]]:
    """Name every signal of a diagram: each output, the bare block, and the wired inputs."""
    feeds: dict[str, Feed] = {}
    for node in flat.nodes:
        feeds |= {f"{node.name}.{port}": feed for port, feed in node.feeds.items()}
        for port in all_ports(node.block, Kind.SIGNAL_OUT):
            feeds[f"{node.name}.{port}"] = flat.signal(Port(node.name, port, Kind.SIGNAL_OUT))
    for node in flat.nodes:
        for port in main_ports(node.block, Kind.SIGNAL_OUT):
            feeds[node.name] = feeds[f"{node.name}.{port}"]
    for path, diagram in flat.diagrams.items():
        ports = diagram.exposed[Kind.SIGNAL_OUT]
        for port in ports:
            feed = flat.signal(Port(path, port, Kind.SIGNAL_OUT))
            feeds.setdefault(f"{path}.{port}" if path else port, feed)
            if path and (port == "y" or len(ports) == 1):
                feeds[path] = feed
    return {name: parts for name, feed in feeds.items() if (parts := feed.parts(widths))}


def look_up(catalog: Catalog, name: str) -> tuple[list[Part], str]:
    """Return the parts of a signal, and its name without any selection."""
    try:
        stem = name if name in catalog else split_selection(name)[0]
    except (TypeError, WiringError):
        stem = name
    if stem not in catalog:
        raise KeyError(f"the arc has no signal '{name}'. {suggest(stem, catalog)}")
    return catalog[stem], stem


def components_of(signals: Signals, name: str) -> list[Component]:
    """List the components of a signal, without computing more than its first point."""
    parts, stem = look_up(signals.catalog, name)
    t, j = signals.points
    first = signals.values({slot for slot, _ in parts}, (t[:1], j[:1]))
    places = [
        (slot, column)
        for slot, columns in parts
        for column in (range(first[slot].shape[1]) if columns is None else columns)
    ]
    try:
        chosen = select(None if stem == name else split_selection(name)[1], len(places), name)
    except WiringError as error:
        raise KeyError(str(error)) from None
    return [Component(f"{stem}[{k}]" if places[1:] else stem, *places[k]) for k in chosen]


def read(signals: Signals, name: str, at: Points | None) -> Matrix:
    """Return a signal by name, with time along the last axis."""
    parts, stem = look_up(signals.catalog, name)
    if stem != name:
        parts = [(slot, (column,)) for _, slot, column in components_of(signals, name)]
    if at is None and len(parts) > 100 and len(parts) * signals.points[0].size > MOST_NUMBERS:
        raise MemoryError(
            f"'{name}' has {len(parts)} parts at {signals.points[0].size} points, too many to "
            f"hold at once. Read some with arc['{stem}[0:10]'], or use arc.sample(times)."
        )
    values = signals.values({slot for slot, _ in parts}, at)
    return np.vstack([values[slot].T[... if some is None else list(some)] for slot, some in parts])
