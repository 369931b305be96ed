"""The signals of an arc: their names, and the form that needs no diagram."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.names import Catalog as Catalog
from flowjump.systems.arcs.names import spelled_out
from flowjump.systems.arcs.tracks import Counts, Track
from flowjump.systems.diagram.ports import (
    Kind,
    Port,
    all_ports,
    main_ports,
    select,
    split_selection,
)
from flowjump.systems.errors import WiringError
from flowjump.systems.model.feeds import Feed, Part, Widths
from flowjump.systems.model.flatten import Flat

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
    kept: Sequence[str] = ()
    """The signals that the run was asked to keep, if it kept only some."""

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
    """Return the parts behind a name, and that name without any selection."""
    stems = [stem for _, stem in spelled_out(catalog, name)]
    return [part for stem in stems for part in catalog[stem]], stems[0] if len(stems) == 1 else name


def is_dense(signals: Signals) -> bool:
    """Return whether the signals are known between the arc's points."""
    return not isinstance(signals, Stored) or signals.tables.keys() <= signals.tracks.keys()


def components_of(signals: Signals, name: str) -> list[Component]:
    """List the components of a signal, without computing more than its first point."""
    t, j = signals.points
    each = spelled_out(signals.catalog, name)
    first = signals.values(_slots(signals.catalog, each), (t[:1], j[:1]))
    return [row for full, stem in each for row in _components(signals.catalog, full, stem, first)]


def read(signals: Signals, name: str, at: Points | None) -> Matrix:
    """Return a signal by name, with time along the last axis."""
    return read_each(signals, [name], at)[0]


def read_each(signals: Signals, names: Sequence[str], at: Points | None) -> list[Matrix]:
    """Return several signals, computing what they share only once."""
    catalog, (t, j) = signals.catalog, signals.points
    spelled = [spelled_out(catalog, name) for name in names]
    selected = [(full, stem) for each in spelled for full, stem in each if full != stem]
    # A selection from a bank spares the other members, for which their widths must be known.
    first = signals.values(_slots(catalog, selected), (t[:1], j[:1])) if selected else {}
    chosen: dict[str, list[Part]] = {
        full: [(slot, (k,)) for _, slot, k in _components(catalog, full, stem, first)]
        for full, stem in selected
    }
    layouts = [
        [part for full, stem in each for part in chosen.get(full, catalog[stem])]
        for each in spelled
    ]
    for name, each, parts in zip(names, spelled, layouts, strict=True):
        if at is None and len(parts) > 100 and len(parts) * t.size > MOST_NUMBERS:
            some = each[0][0] if len(each) > 1 else f"{each[0][1]}[0:10]"
            raise MemoryError(
                f"'{name}' has {len(parts)} parts at {t.size} points, too many to hold at once. "
                f"Read some with arc['{some}'], or use arc.sample(times)."
            )
    values = signals.values({slot for parts in layouts for slot, _ in parts}, at)
    return [
        np.vstack([values[slot].T[... if some is None else list(some)] for slot, some in parts])
        for parts in layouts
    ]


def _slots(catalog: Catalog, spelled: list[tuple[str, str]]) -> set[int]:
    return {slot for stem in {stem for _, stem in spelled} for slot, _ in catalog[stem]}


def _components(
    catalog: Catalog, name: str, stem: str, values: Mapping[int, Matrix]
) -> list[Component]:
    places = [
        (slot, column)
        for slot, columns in catalog[stem]
        for column in (range(values[slot].shape[1]) if columns is None else columns)
    ]
    try:
        chosen = select(None if stem == name else split_selection(name)[1], len(places), name)
    except WiringError as error:
        raise KeyError(str(error)) from None
    return [Component(f"{stem}[{k}]" if places[1:] else stem, *places[k]) for k in chosen]
