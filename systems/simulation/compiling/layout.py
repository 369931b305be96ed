"""Lay a run out in the kernel's tables."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.tables import Machine
from flowjump.systems.compiled.units import Unit
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.exact import ConstantRate, Linear
from flowjump.systems.simulation.advancers.interpolants import LSODA_TERMS
from flowjump.systems.simulation.advancers.look_ahead import most_ahead
from flowjump.systems.simulation.advancers.solver import RUNGE_KUTTA
from flowjump.systems.simulation.compiling.methods import tableau
from flowjump.systems.simulation.compiling.routines import Routines, Watched
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.roots.guards import Sides
from flowjump.systems.simulation.run import Run
from flowjump.systems.thresholds import FAINTEST, FIRST_WIDTH

ENTRIES, VALUES = 32_768, 400_000
"""The kernel comes back when it has recorded so much, which takes some hundredths of a second."""
PER_ISLAND = 64
"""A large network gets so many more entries for each island, to pay for bringing them all back."""


def table(kind: np.dtype[Any], rows: list[dict[str, Any]]) -> Any:
    """Return a table from the fields of its rows. The others are zero."""
    names = kind.names or ()
    return np.array([tuple([row.get(name, 0) for name in names]) for row in rows], kind)


@lru_cache(maxsize=8)
def _keys(count: int) -> Any:
    return np.random.default_rng(0).integers(2**62, size=(count, 2)).tolist()


def sides_of(watcher: Any) -> Sides | None:
    """Return the memory of a watcher's guards, if it has any."""
    holder = watcher.search if isinstance(watcher, Island) else watcher
    return holder.sides if holder else None


class Layout:
    """The kernel's tables for one run, and where the run's own things lie in them.

    Attributes
    ----------
    event_of : dict
        The row of each node's event with index 0. Its others follow.
    rows_of : list
        For each watcher, the rows of its guards in Python's order, counted from its first.
    tracks : list
        Whose each track of the record is: an island's number, a held slot's log, a node's log of
        events, or the times of the jumps.
    """

    def __init__(self, run: Run, routines: Routines) -> None:
        self.run, self.routines, self.compiler = run, routines, routines.compiler
        self.links: list[int] = []
        record, plan = run.record, run.plan
        self.sides = [sides_of(watcher) for watcher in run.watchers]
        sizes = {node: index + 1 for sides in self.sides if sides for node, index in sides.owners}
        self.tracks: list[Any] = [
            *record.flows,
            *record.logs.values(),
            *record.events.values(),
            record.jump_times,
        ]
        self.track_of = {
            key: k for k, key in enumerate([*record.logs, *record.events], len(record.flows))
        }
        self.events = [
            (node, index) for node in record.events for index in range(sizes.get(node, 1))
        ]
        self.event_of = {node: k for k, (node, index) in enumerate(self.events) if not index}
        self.alarm_of = {node: k for k, node in enumerate(run.alarms)}

        self.states = sum(island.field.size for island in run.islands)
        self.watched = [routines.island(k, sizes) for k in range(len(run.islands))]
        rows = list(map(self._island, run.islands, self.watched))
        for node in plan.jump_guards:
            self.watched.append(routines.jump_guard(node, sizes[node]))
            rows.append(self._reader(self.watched[-1], run.model.reads([node], "guard")))
        gates = {node: len(rows) + k for k, node in enumerate(plan.gated)}
        for node in plan.gated:
            watched, width = routines.gate(node)
            rows.append(
                self._reader(watched, node.feeds[ENABLE].slots(run.model.widths)) | {"terms": width}
            )
        alarms = [
            dict(zip(("row", "result"), routines.alarm(n), strict=True), event=self.event_of[n])
            for n in run.alarms
        ]
        self.rows_of: list[list[int]] = []
        self._own_guards = [self._guards(k) for k in range(len(self.watched))]
        self.machine = self._machine(rows, alarms, gates)

    def _island(self, island: Island, watched: Watched) -> dict[str, Any]:
        program, field, n = self.compiler.program, island.field, island.field.size
        span = self.run.span
        plain = getattr(island.advancer, "plain", island.advancer)
        explicit = self.run.options.solver() in RUNGE_KUTTA
        kind = {ConstantRate: tb.CONSTANT, Linear: tb.LINEAR}.get(
            type(plain), tb.EXPLICIT if explicit else tb.IMPLICIT
        )
        row = self._reader(
            watched, (), [self.alarm_of[alarm.node] for alarm in island.limits.alarms]
        )
        row |= {
            "size": n,
            "kind": kind,
            "unit": 1.0,
            "faint": FAINTEST,
            "width": FIRST_WIDTH * span.length(span.start),
            "mark": span.start,
            "pulse": math.inf,
        }
        row |= {name: program.allocate(n) for name in ("x", "slope")}
        row |= {"piece": program.allocate(tb.MOST_TERMS * n), "longest": island.limits.longest}
        if kind == tb.IMPLICIT:
            row["room"] = room = most_ahead(self.states)
            row["queue"] = program.allocate(2 + (room or 1) * (2 + LSODA_TERMS * n))
        row["atol"] = program.table(island.atol)
        row["state"] = self.compiler.places[field.states[0]] if n else 0
        row["timed"] = field.reads_time() or bool(
            island.switching and island.switching.surfaces.timed
        )
        row["precision"] = (
            island.switching.rtol / self.run.options.rtol if island.switching else 1.0
        )
        if isinstance(plain, Linear):
            row |= {"unit": plain.unit, "matrix": program.table(plain.A.ravel())}
        return row

    def _reader(
        self, watched: Watched, reads: Iterable[int], alarms: Iterable[int] = ()
    ) -> dict[str, Any]:
        row = {
            "kind": tb.NO_FLOW,
            "links": len(self.links),
            **dict(zip(watched._fields[:4], watched, strict=False)),
        }
        row["alarms"] = self.link(alarms)
        row["loads"] = self.link(self.run.plan.islands_read(reads))
        return row

    def link(self, numbers: Iterable[int]) -> int:
        """Add to the links, and return where they now end."""
        self.links += numbers
        return len(self.links)

    def _guards(self, number: int) -> list[dict[str, Any]]:
        """Return the rows of a watcher's blocks: their guards, and then their switched values."""
        sides, watcher, rows = self.sides[number], self.run.watchers[number], []
        for node, index in sides.owners if sides else ():
            direction = tb.LEVEL if node.block.direction is None else node.block.direction
            row = {"value": self.watched[number].guards[node] + index, "active": 1}
            row["switches"] = "start" in node.methods
            row |= {
                "direction": direction,
                "closed": node.block.closed,
                "event": self.event_of[node] + index,
            }
            if isinstance(watcher, Island) and watcher.switching and "surface" in node.methods:
                surfaces = watcher.switching.surfaces
                k = surfaces.owners.index((node, index))
                row |= {"kind": tb.DECLARED, "place": surfaces.values[k], "lock": surfaces.sides[k]}
                row |= {
                    name: getattr(surfaces, name)[k]
                    for name in ("low", "high", "least", "most", "rising")
                }
            rows.append(row)
        order = sorted(range(len(rows)), key=lambda k: rows[k].get("kind", tb.BLOCK))
        self.rows_of.append(np.argsort(order).tolist())
        return [rows[k] for k in order]

    def _machine(
        self, islands: list[dict[str, Any]], alarms: list[dict[str, Any]], gates: dict[Node, int]
    ) -> Machine:
        run, span, options = self.run, self.run.span, self.run.options
        method, fields = tableau(options.solver())
        keys = _keys(len(self.events))
        events = [
            {"key": key, "muted_key": muted, "track": self.track_of[node], "index": index}
            | {"preset": run.record.events[node].preset, "gate": gates.get(node, -1)}
            for (node, index), (key, muted) in zip(self.events, keys, strict=True)
        ]
        # One instant may add a few pieces of every island, and an entry for each log and event.
        logged = len(self.compiler.registers(self.compiler.places))
        spare = 8 * len(islands) + len(self.tracks) + len(events) + 8
        spare_values = 4 * spare + 8 * tb.MOST_TERMS * self.states + 2 * logged
        room = ENTRIES + PER_ISLAND * len(islands), VALUES + PER_ISLAND * 4 * self.states
        fields = fields | {
            "islands": len(run.islands),
            "entry_room": room[0],
            "value_room": room[1],
        }
        fields |= {
            "jump_track": len(self.tracks) - 1,
            "may_stop": run.model.may_stop,
            "rtol": options.rtol,
        }
        fields |= {
            "last_j": min(run.first_j + options.max_jumps, 2**62),
            "most_steps": options.max_steps,
        }
        fields |= {"start": span.start, "end": span.end, "extent": run.detector.extent}
        fields |= {"at_end": run.agenda.at_end, "latest": run.agenda.latest}
        widest = max([tb.NODE_COUNT, *(island.field.size for island in run.islands)])
        program, items = self.compiler.program, len(run.islands) + len(alarms)
        return Machine(
            program.code,
            program.values,
            program.slopes,
            run=table(tb.RUN, [fields]),
            islands=table(tb.ISLAND, islands or [{"kind": tb.NO_FLOW}]),
            guards=table(tb.GUARD, []),
            events=table(tb.EVENT, events),
            alarms=table(tb.ALARM, alarms),
            plans=np.zeros((16, tb.PLAN_END + 1), np.int64),
            keys=np.full((64, 2), -1),
            links=np.array(self.links, np.int64),
            queue=np.empty(2 << max(0, items - 1).bit_length()),
            lists=np.zeros((3, max(len(events), len(islands), tb.MOST_SLIDING)), np.int64),
            entries=np.empty((room[0] + spare, 4), np.int64),
            values=np.empty(room[1] + spare_values),
            method=method,
            sums=np.empty((widest, method.shape[1])),
            lanes=np.empty(0),
            work=np.zeros((tb.NODES + tb.NODE_COUNT, widest)),
            samples=np.zeros((0, 0)),
            influence=np.zeros((0, 0)),
        )

    def current(self) -> Machine:
        """Return the tables, with the program's arrays as they now are."""
        program, machine = self.compiler.program, self.machine
        if machine.code is not program.code or machine.r is not program.values:
            self.machine = machine._replace(code=program.code, r=program.values, d=program.slopes)
        return self.machine

    def add_switches(self) -> None:
        """Build the table of guards anew, with all the switches that have been traced so far."""
        machine, rows, ranges = self.machine, list[dict[str, Any]](), []
        hidden = {
            "direction": tb.LEVEL,
            "event": -1,
            "side": -1,
            "band": -1,
            "high": 1,
            "most": 1,
            "rising": 1,
        }
        for own, watched in zip(self._own_guards, self.watched, strict=True):
            units = [part for part in watched.parts if isinstance(part, Unit)]
            stairs = {
                k for u in units for key, k in u.known.items() if key[:2] == ("switch", op.FLOOR)
            }
            switches = {k: edge for unit in units for k, edge in (unit.switches or {}).items()}
            first, declared = len(rows), sum("kind" in row for row in own)
            rows += own
            ranges.append((first, len(rows) - declared, len(rows), len(rows) + len(switches)))
            rows += [
                hidden
                | {"lock": lock, "value": lock + op.SURFACE, "kind": tb.EDGE if edge else tb.KINK}
                | {"stair": lock in stairs}
                for lock, edge in switches.items()
            ]
        guards, islands = table(tb.GUARD, rows), machine.islands[: len(ranges)]
        earlier = {value: k for k, value in enumerate(machine.guards["value"].tolist())}
        for k, row in enumerate(rows if earlier else ()):
            if row["value"] in earlier:
                guards[k] = machine.guards[earlier[row["value"]]]
                guards[k]["kind"] = row.get("kind", tb.BLOCK)
        for name, column in zip(
            ("first", "switches", "hidden", "last"), zip(*ranges, strict=True), strict=False
        ):
            islands[name] = column
        room, lanes = op.POINTS, []
        for number, (watched, (first, _, _, last)) in enumerate(
            zip(self.watched, ranges, strict=True)
        ):
            wide = None
            if watched.quick:
                islands["rate_row"][number], islands["guard_row"][number], wide = watched.quick()
            islands["lanes_row"][number], lane_of, needed = wide or (0, {}, 0)
            lanes += [lane_of[row["value"]] if wide else 0 for row in rows[first:last]]
            room = max(room, needed)
        guards["lane"] = lanes
        most = max([1, *(last - first for first, _, _, last in ranges)])
        sliding = min(tb.MOST_SLIDING, most)
        self.machine = machine._replace(
            guards=guards,
            lanes=np.empty(room),
            samples=np.zeros((tb.PROBED + 1, most)),
            influence=np.zeros((2 * sliding, machine.work.shape[1] + most)),
        )
        self.compiler.program.values[op.STALE] = 0
