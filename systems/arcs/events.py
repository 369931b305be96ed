"""The events of a run, block by block."""

from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.record import Record
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.diagram.ports import Kind, Port
from flowjump.systems.errors import suggest

T = TypeVar("T")


@dataclass(frozen=True)
class Events:
    """The events of one block. ``len`` counts them.

    Attributes
    ----------
    t, j : ndarray
        The hybrid time at which each fired; its jump leads to ``j + 1``.
    index : ndarray
        The component of the guard, or the member of a bank, that fired.
    """

    t: Vector
    j: Counts
    index: Counts

    def __len__(self) -> int:
        return self.t.size

    def of(self, index: int) -> "Events":
        """Return the events of one component."""
        chosen = self.index == index
        return Events(self.t[chosen], self.j[chosen], self.index[chosen])

    @property
    def gaps(self) -> Vector:
        """The times between consecutive events of a component, component after component."""
        order = np.argsort(self.index, kind="stable")
        gaps: Vector = np.diff(self.t[order])[np.diff(self.index[order]) == 0]
        return gaps

    def __str__(self) -> str:
        text = f"{len(self)} event{'s' * (len(self) != 1)}"
        if (gaps := self.gaps).size:
            return f"{text}; gaps {gaps.min():.4g} to {gaps.max():.4g}, mean {gaps.mean():.4g}"
        return f"{text} at t = {self.t[0]:.6g}" if len(self) == 1 else text


class ByName(dict[str, T]):
    """A dict that answers a wrong name with the nearest right one."""

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"the arc lists nothing under '{name}' here. {suggest(name, self)}")


def events_of(record: Record) -> ByName[Events]:
    """Collect the events of each plain block, and of each nested diagram that exposes some."""
    found = ByName[Events]()
    for node, log in record.events.items():
        t, j, index = np.array(log.rows).reshape(-1, 3).T.copy()
        found[node.name] = Events(t, j.astype(np.int64), index.astype(np.int64))
    flat = record.model.flat
    for path, diagram in flat.diagrams.items():
        parts: list[Any] = []
        for port in diagram.exposed[Kind.EVENT_OUT] if path else ():
            for node, only, tag in flat.emitters(Port(path, port, Kind.EVENT_OUT)):
                t, j, index = vars(found[node.name]).values()
                rows = np.array([j, index if tag is None else np.full(t.size, tag), t])
                parts.append(rows if only is None else rows[:, np.isin(index, list(only))])
        if parts:
            j, index, t = np.unique(np.hstack(parts), axis=1)
            found[path] = Events(t, j.astype(np.int64), index.astype(np.int64))
    return found
