"""What a run writes down as it goes. An arc is read from this alone."""

import math
import struct
from array import array
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.history import History
from flowjump.systems.arcs.snapshots import Snapshots
from flowjump.systems.arcs.span import Span
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.witnesses import Witnesses

ROW = struct.Struct("3d").pack
"""Packs a row of an event log, in half the time that an array takes to read three numbers."""
EXACT = 1e-3
"""The share of the tolerances that an exact advancer may use."""
INTERLEAVED = 20
"""A component's recent events are looked for among this many times as many of its block."""


class EventLog:
    """The events of one block. `preset` ones are fixed before the run, and cannot pile up."""

    def __init__(self, name: str, preset: bool) -> None:
        self.name, self.preset = name, preset
        self.rows = array("d")
        """The t, j and index of each event, in a row."""
        self.last: dict[int, float] = {}
        self.longest = 0.0
        """The longest gap so far."""

    def __len__(self) -> int:
        return len(self.rows) // 3

    def ago(self, count: int) -> float:
        """Return the time of the event `count` from the end, or minus infinity."""
        return self.rows[-3 * count] if count <= len(self) else -math.inf

    def recent(self, index: int, count: int) -> list[float]:
        """Return the last times of one component, oldest first."""
        rows = self.rows[-3 * INTERLEAVED * count :]
        pairs = zip(rows[::3], rows[2::3], strict=True)
        return [t for t, other in pairs if other == index][-count:]


class HeldLog:
    """The values of a held slot, and the jump counts at which it took them.

    The latest are in two lists. Those that came in bulk, and all before them, are in tables.
    """

    def __init__(self, j: int, value: Vector) -> None:
        self.counts, self.values = [j], [value]
        self.tables: list[tuple[Counts, Any]] = []

    def add_table(self, counts: Counts, values: Matrix) -> None:
        """Append many values of one size."""
        if self.counts:
            self.tables.append((np.array(self.counts), np.array(self.values)))
            del self.counts[:], self.values[:]
        self.tables.append((counts, values))

    def whole(self, last: int) -> tuple[Counts, Any]:
        """Return the counts up to the `last`, and their values: a matrix if they have one size."""
        tables, values = list(self.tables), self.values
        if values:
            # A jump that failed half way may have left a count without its value.
            same = len({value.size for value in values}) == 1
            tables.append(
                (np.array(self.counts[: len(values)]), np.array(values) if same else values)
            )
        if len(tables) > 1:
            tables = [
                (np.concatenate([c for c, _ in tables]), np.concatenate([v for _, v in tables]))
            ]
            self.tables = tables
            del self.counts[:], self.values[:]
        ((counts, found),) = tables
        end = np.searchsorted(counts, last, "right")
        return counts[:end], found[:end]

    def is_unchanged(self, j: int) -> bool:
        """Return whether it holds only the value that it had after `j` jumps."""
        return self.counts == [j] and not self.tables

    def forget(self) -> None:
        """Drop all but the last value."""
        if not self.counts:
            self.counts.append(self.tables[-1][0].item(-1))
            self.values.append(self.tables[-1][1][-1].copy())
        del self.counts[:-1], self.values[:-1], self.tables[:]


class Flown(NamedTuple):
    """The pieces of one island, and the columns that each state has in them."""

    history: History
    layout: list[tuple[int, slice]]
    exact: bool
    atol: Vector


class Record:
    """The flowing states island by island, the held values when they change, and the events.

    That is what keeps the cost of an event independent of the size of the diagram.

    Attributes
    ----------
    initial : list
        The slots at the first point.
    witnesses : dict
        Some of the calls that the run made of users' functions.
    snapshots : Snapshots
        What the functions referred to as the run began, for those that are called again later.
    logs : dict
        The `HeldLog` of each held slot that the arc needs.
    programs : callable or None
        After a compiled run, what computes signals from the programs.
    breaks : dict
        For an output that is pieced together, as a delay's is, what gives the times of its joints.
    """

    def __init__(
        self,
        model: Model,
        span: Span,
        tolerances: tuple[float, float],
        initial: list[Any],
        j: int,
        flows: list[Flown],
        breaks: Mapping[int, Callable[[], Vector]],
        witnesses: Witnesses,
        events: dict[Node, EventLog],
    ) -> None:
        self.model, self.span, self.initial, self.first_j = model, span, initial, j
        self.rtol, self.atol = tolerances
        self.flows, self.breaks = flows, breaks
        self.programs: Callable[..., tuple[dict[int, Matrix], bool] | None] | None = None
        self.jump_times = array("d")
        self.logs = {slot: HeldLog(j, initial[slot]) for slot in model.logged()}
        self.events, self.witnesses, self.snapshots = events, witnesses, Snapshots()
        computed = (model.nodes[slot // 2] for slot in model.needs.keys() - self.logs.keys())
        self.fragile = {node.output for node in computed if node.is_foreign()}
        for slot in self.fragile:
            self.snapshots.take(model.nodes[slot // 2].block)

    def size(self) -> int:
        """Return the number of pieces and jumps that it holds."""
        return sum(flown.history.size() for flown in self.flows) + len(self.jump_times)

    def forget(self, t: float) -> None:
        """Drop the signals before `t`, up to which the run is final. The events stay."""
        self.first_j += len(self.jump_times)
        del self.jump_times[:]
        for log in self.logs.values():
            log.forget()
        for flown in self.flows:
            flown.history.forget(t)
