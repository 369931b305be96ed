"""The events of a run, block by block."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.names import matches, nearest
from flowjump.systems.arcs.record import Record
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.diagram.ports import Kind, Port

T = TypeVar("T")
ENDS = 4
"""How many entries at either end of a long series are printed."""
_LISTED = 20
"""The most blocks that a notebook lists."""


@dataclass(frozen=True)
class Events:
    """The events of one block. ``len`` counts them.

    Attributes
    ----------
    t, j : ndarray
        The hybrid time at which each fired; its jump leads to ``j + 1``.
    index : ndarray
        The component of the guard, or the member of a bank, that fired.
    of_members : bool
        Whether `index` counts the members of a bank.
    """

    t: Vector
    j: Counts
    index: Counts
    of_members: bool = False

    def __len__(self) -> int:
        return self.t.size

    def of(self, index: int) -> "Events":
        """Return the events of one component."""
        return self.where(self.index == index)

    def where(self, chosen: Any) -> "Events":
        """Return the events that a mask picks."""
        return Events(self.t[chosen], self.j[chosen], self.index[chosen], self.of_members)

    def arrays(self) -> dict[str, Any]:
        """Return `t`, `j` and `index` by name."""
        return {"t": self.t, "j": self.j, "index": self.index}

    @property
    def gaps(self) -> Vector:
        """The times between consecutive events of a component, component after component."""
        order = np.argsort(self.index, kind="stable")
        gaps: Vector = np.diff(self.t[order])[np.diff(self.index[order]) == 0]
        return gaps

    @property
    def intervals(self) -> Vector:
        """The times from each event to the next of any component. Those of one jump are one."""
        steps = np.diff(self.t)
        intervals: Vector = steps[(steps != 0) | (np.diff(self.j) != 0)]
        return intervals

    def __str__(self) -> str:
        text = f"{len(self)} event{'s' * (len(self) != 1)}"
        if not self.intervals.size:
            return f"{text} at t = {self.t[0]:.6g}" if len(self) else text
        text += f"; gaps {_spread(self.intervals)}"
        if self.of_members and (gaps := self.gaps).size:
            text += f"; gaps by member {_spread(gaps)}"
        return text

    def __repr__(self) -> str:
        return f"<{self}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        rows = {"t": self.t, "index": self.index} if self.index.any() else {"t": self.t}
        lines = [str(self)]
        for name, values in rows.items() if len(self) > 1 or self.index.any() else ():
            lines.append(f"  {name:<5}  {'  '.join(abridged(values))}")
        printer.text("\n".join(lines))


def abridged(values: Any) -> list[str]:
    """Return numbers as text, with dots for all but the first and the last few."""
    if len(values) > 2 * ENDS + 1:
        return [*abridged(values[:ENDS]), "...", *abridged(values[-ENDS:])]
    return [f"{value + 0:.6g}" for value in values]


def _spread(gaps: Vector) -> str:
    return f"{gaps.min():.4g} to {gaps.max():.4g}, mean {gaps.mean():.4g}"


class ByName(dict[str, T]):
    """A dict that answers a wrong name with the nearest right one."""

    def __missing__(self, name: str) -> T:
        raise KeyError(f"the arc lists nothing under '{name}' here. {nearest(name, self)}")

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        names = list(self)[:_LISTED]
        width = max(map(len, names), default=0)
        lines = [f"{name:<{width}}  {self[name]}" for name in names]
        lines += [f"... and {len(self) - _LISTED} more"] * (len(self) > _LISTED)
        printer.text("\n".join(lines) or "{}")


class EventsByName(ByName[Events]):
    """The events of each block. A name with ``*`` gathers them, with the member as their index."""

    def __missing__(self, name: str) -> Events:
        found = matches(self, name)
        if not found:
            return super().__missing__(name)
        # The members of banks within banks are counted through.
        numbers = [path[0] if len(path) == 1 else place for place, path in enumerate(found)]
        members = zip(numbers, (self[each] for each in found.values()), strict=True)
        return _merged([[some.j, some.t, np.full(len(some), k)] for k, some in members], True)

    def __contains__(self, name: Any) -> bool:
        return super().__contains__(name) or bool(matches(self, name))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def _merged(parts: list[Any], of_members: bool) -> Events:
    """Put together events that are given as rows of j, t and index."""
    j, t, index = np.unique(np.hstack(parts), axis=1)
    return Events(t, j.astype(np.int64), index.astype(np.int64), of_members)


def events_of(record: Record) -> EventsByName:
    """Collect the events of each plain block, and of each nested diagram that exposes some."""
    found = EventsByName()
    for node, log in record.events.items():
        t, j, index = np.frombuffer(log.rows).reshape(-1, 3).T
        found[node.name] = Events(t.copy(), j.astype(np.int64), index.astype(np.int64))
    flat = record.model.flat
    for path, diagram in flat.diagrams.items():
        parts: list[Any] = []
        of_members = False
        for port in diagram.exposed[Kind.EVENT_OUT] if path else ():
            for node, only, tag in flat.emitters(Port(path, port, Kind.EVENT_OUT)):
                t, j, index = found[node.name].arrays().values()
                of_members |= tag is not None
                rows = np.array([j, t, index if tag is None else np.full(t.size, tag)])
                parts.append(rows if only is None else rows[:, np.isin(index, list(only))])
        if parts:
            found[path] = _merged(parts, of_members)
    return found
