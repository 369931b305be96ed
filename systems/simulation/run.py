"""One run: jump while something is due, flow until something is, and record both."""

from array import array
from collections.abc import Callable, Hashable
from functools import partial
from math import inf, nextafter
from typing import Any, cast

from flowjump.blocks.arrays import Vector
from flowjump.blocks.block import Blocked
from flowjump.systems.arcs.status import Status
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delay_line import Tape
from flowjump.systems.simulation.agenda import Agenda, Alarm
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.jumps import Jump
from flowjump.systems.simulation.options import Options, Span
from flowjump.systems.simulation.roots.guards import Due, Sides, joined
from flowjump.systems.simulation.zeno import ROW, Detector, Log, Zeno

_NONE: frozenset[Node] = frozenset()


class Lookout:
    """A guard that is checked only after jumps: it reads held values, or is polled."""

    def __init__(self, run: "Run", node: Node) -> None:
        self.run, sizes = run, list[int]()
        self.values = run.reader(run.model.reads([node], "guard"), joined(run.calls, [node], sizes))
        first = self.values(run.t)
        self.sides = Sides([node], sizes)
        self.sides.move(run.t, first)

    def check(self) -> Due:
        """Return the guard's node if it fires."""
        fired = self.sides.after_jump(self.values(self.run.t))
        return self.sides.due(fired) if fired else {}


class Run:
    """All the state of a run. The model and its blocks hold none.

    Attributes
    ----------
    t, j : float, int
        The hybrid time of the last instant.
    logs : dict
        For each held slot that the arc needs, the jump counts at which it changed, and its values.
    attend : callable
        Called now and then with the time up to which the run is final.
    """

    def __init__(
        self, model: Model, slots: list[Any], span: Span, options: Options, j: int
    ) -> None:
        self.model, self.span, self.options = model, span, options
        self.calls = model.calls(slots)
        self.t, self.j = span.start, j
        self.first_j = j
        self.jump_times = array("d")
        self.attend: Callable[[float], None] = lambda t: None
        self.agenda = Agenda(span, lambda t: self.attend(t))
        self.detector = Detector(span, model.may_stop, self._fingerprint)
        self.zeno: Zeno | None = None
        self.blocked = ""
        self.extent = abs(span.start) + span.length(span.start)
        self.logs = {slot: ([j], [slots[slot]]) for slot in model.logged()}
        self.events = {
            node: Log(
                node.name, preset="guard" not in node.methods and not node.takes("next_time", "x")
            )
            for node in model.nodes
            if node.methods.keys() & {"guard", "next_time"}
        }
        self.due: Due = {}
        self.feeding_through: set[Node] = set()
        self.islands: list[Island] = []
        self.alarms: dict[Node, Alarm] = {}
        self._jumps: dict[Any, Jump] = {}

    def prepare(self) -> None:
        """Build the islands, lookouts and alarms, and the tables from which jumps are planned."""
        model, calls = self.model, self.calls
        parts = model.islands(self.options.islands)
        self.islands = [
            Island(model, calls, part, self.span, self.options, self.j) for part in parts
        ]
        self.island_set = set(self.islands)
        self.island_of = {
            node.state: island for island in self.islands for node in island.part.flows
        }
        self.watcher_of: dict[Node, Island | Lookout] = {
            node: island for island in self.islands for node in island.part.guards
        }
        self.watchers: dict[int, list[Island | Lookout]] = {}
        for island in self.islands:
            for slot in island.reads:
                self.watchers.setdefault(slot, []).append(island)
            if search := island.search:
                search.slow_to_leave = partial(self._judge_blur, search.sides)
        self.gates: dict[Node, Callable[[float], Vector]] = {}
        for node in self.events:
            if "guard" in node.methods and node not in self.watcher_of:
                self.watcher_of[node] = lookout = Lookout(self, node)
                for slot in () if node.polled else model.reads([node], "guard"):
                    self.watchers.setdefault(slot, []).append(lookout)
            if ENABLE in node.feeds and not node.gated_by_level:
                reads = node.feeds[ENABLE].slots(model.widths)
                self.gates[node] = self.reader(reads, calls.input(node, ENABLE))
        self.followers: dict[int, list[Node]] = {}
        for node in model.nodes:
            for slot in node.inputs("sample", model.widths) if node.block.follows else ():
                self.followers.setdefault(slot, []).append(node)
        self.taped: dict[int, list[Node]] = {}
        for node, reads in model.delays.items():
            for slot in reads:
                self.taped.setdefault(slot, []).append(node)
            u = self.reader(reads, calls.input(node, "u", copy=True))(self.t)
            cast(Tape, node.block).update(self.t, calls.slots[node.state], u)
        self._latest = self._plan({}, _NONE)
        before = nextafter(self.t - self.span.rounding(self.t), -inf)
        self.alarms = {n: Alarm(n, calls, before) for n in model.nodes if "next_time" in n.methods}
        for node, alarm in self.alarms.items():
            alarm.islands = self._plan({node: (0,)}, _NONE).wakes
            for island in alarm.islands:
                island.alarms.append(alarm)

    def execute(self) -> Status:
        """Run to the end of the span, or to whatever ends the run sooner."""
        self._begin()
        try:
            while True:
                flowed = not self.due
                if flowed:
                    self.t, self.due = self.agenda.next_instant(self.t)
                    if not self.due:
                        return Status.COMPLETED
                else:
                    self.agenda.take(self.t, self.due)
                if self.j - self.first_j >= self.options.max_jumps:
                    return Status.MAX_JUMPS
                if self._jump(flowed).stops:
                    return Status.STOPPED
                if self.zeno:
                    return Status.ZENO
        except Zeno as zeno:
            self.zeno = zeno
            return Status.ZENO
        except Blocked as blocked:
            self.blocked = str(blocked)
            log = self.events.get(self.model.flat.named[self.blocked])
            self.zeno = self.detector.blocked(log, self.t) if log else None
            return Status.ZENO if self.zeno else Status.BLOCKED

    def close(self, failed: bool) -> None:
        """Settle where the arc ends. A failed flow has come further than the last instant."""
        if failed and not self.due and self.islands:
            reached = [island.t for island in self.islands] + [
                alarm.t for alarm in self.alarms.values()
            ]
            self.t = max(self.t, min(reached))
        for island in () if failed else self.islands:
            island.wake(self.t)

    def busiest(self) -> str:
        """Name the block that has fired most."""
        return max(self.events.values(), key=len).name

    def _begin(self) -> None:
        for alarm in self.alarms.values():
            self.agenda.schedule(alarm, self.t)
        self.agenda.woken = dict.fromkeys(self.islands)
        for watcher in dict.fromkeys(w for node, w in self.watcher_of.items() if not node.polled):
            self.due |= watcher.check()
        self.agenda.take(self.t, self.due)

    def _jump(self, flowed: bool) -> Jump:
        """Take the jump that is due, and leave due what it sets off."""
        t, due, agenda = self.t, self.due, self.agenda
        muted = _NONE
        if self.gates:
            muted = frozenset(n for n in due if n in self.gates and self.gates[n](t).min() <= 0)
        jump = self._latest
        if jump.due != due or jump.muted is not muted:
            jump = self._latest = self._plan(due, muted)
        jump.take(t, self.j + 1)
        self._record(jump, flowed)
        for alarm in jump.alarms:
            agenda.schedule(alarm, t)
        for island in jump.wakes:
            agenda.woken[island] = None
        following: Due = {}
        for watcher in jump.watchers:
            if fired := watcher.check():
                following |= fired
        self.due = following
        if not self.j % 64:
            self.attend(t)
        return jump

    def _plan(self, due: Due, muted: frozenset[Node]) -> Jump:
        key = (*due.items(), muted)
        jump = self._jumps.get(key)
        if jump is None:
            # Vector guards can fire in ever new combinations.
            if len(self._jumps) > 2000 + 4 * len(self.events):
                self._jumps.clear()
            jump = self._jumps[key] = Jump(self, due, muted)
        return jump

    def _record(self, jump: Jump, flowed: bool) -> None:
        t = self.t
        for log, indices in jump.events:
            for index in indices:
                gap = t - log.last.get(index, -inf)
                log.last[index] = t
                if log.longest < gap < inf:
                    log.longest = gap
                log.rows.frombytes(ROW(t, self.j, index))
                if gap <= 1e-9 * (abs(t) + self.extent) and not (self.zeno or log.preset):
                    judge = self.detector.piling_up if flowed or gap else self.detector.endless
                    self.zeno = judge(log, index, t)
        self.jump_times.append(t)
        self.j += 1

    def _judge_blur(self, sides: Sides, k: int, blur: float, stayed: bool) -> None:
        node, index = sides.owners[k]
        if zeno := self.detector.blurred(self.events[node], index, blur, stayed):
            raise zeno

    def reader(self, reads: set[int], result: Callable[[float], Any]) -> Callable[[float], Any]:
        """Return `result`, which reads the given slots, as a function of the present instant."""
        upstream = sorted(self.model.upstream(reads) & self.model.flowing)
        islands = dict.fromkeys(self.island_of[slot] for slot in upstream)
        steps = self.model.steps(self.calls, reads)

        def read(t: float) -> Any:
            for island in islands:
                island.field.load(island.state(t))
            for step in steps:
                step(t)
            return result(t)

        return read if islands or steps else result

    def _fingerprint(self) -> Hashable:
        held = (
            self.calls.slots[n.state] for n in self.model.nodes if n.state not in self.island_of
        )
        flowing = (island.x for island in self.islands)
        return hash(tuple(x.tobytes() for x in (*held, *flowing) if x is not None))
