"""One run: jump while something is due, flow until something is, and record both."""

from collections.abc import Callable, Hashable
from math import inf
from typing import Any

from flowjump.blocks.block import Blocked
from flowjump.systems.arcs.record import ROW, Flown, Record
from flowjump.systems.arcs.span import Span
from flowjump.systems.arcs.status import Status
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delay_line import DelayLine
from flowjump.systems.simulation.agenda import Agenda, Attend
from flowjump.systems.simulation.alarms import Alarm
from flowjump.systems.simulation.assembly import assemble
from flowjump.systems.simulation.island import TURN, Island
from flowjump.systems.simulation.jumps import Jump
from flowjump.systems.simulation.options import Options
from flowjump.systems.simulation.plan import NO_NODES, Plan
from flowjump.systems.simulation.roots.guards import Due, JumpGuard, joined
from flowjump.systems.simulation.zeno import Detector, Zeno

SPARE_JUMPS = 2000
"""Vector guards can fire in ever new combinations. Beyond a few for each block, so many stay."""


class Run:
    """All the state of a run. The plan, the model and its blocks hold none.

    Attributes
    ----------
    t, j : float, int
        The hybrid time of the last instant.
    due : dict
        The events that are still to be taken there.
    """

    def __init__(self, plan: Plan, slots: list[Any], span: Span, options: Options, j: int) -> None:
        model = plan.model
        self.plan, self.model, self.span, self.options = plan, model, span, options
        self.calls = calls = model.calls(slots)
        self.t, self.j, self.first_j = span.start, j, j
        self.due: Due = {}
        self.zeno: Zeno | None = None
        self.blocked = ""
        self.alarms = {n: Alarm(n, calls, span, plan.jump({n: (0,)}).wakes) for n in plan.scheduled}
        awaited: list[list[Alarm]] = [[] for _ in plan.islands]
        for alarm in self.alarms.values():
            for k in alarm.wakes:
                awaited[k].append(alarm)
        self.islands = [
            assemble(model, calls, part, alarms, span, options, j, self._judge_blur)
            for part, alarms in zip(plan.islands, awaited, strict=True)
        ]
        self.watchers: list[Island | JumpGuard] = [*self.islands]
        self.watchers += [self._jump_guard(node) for node in plan.jump_guards]
        self.gates = {node: self.input(node, ENABLE) for node in plan.gated}
        self.lines = {n: n.block for n in model.delays if isinstance(n.block, DelayLine)}
        for node, line in self.lines.items():
            line.update(self.t, calls.slots[node.state], self.input(node, "u")(self.t))
        flows = [Flown(i.history, i.field.layout, i.advancer.exact) for i in self.islands]
        breaks = {node.output: line.breaks for node, line in self.lines.items()}
        self.record = Record(model, span, (options.rtol, options.atol), slots, j, flows, breaks)
        self.agenda = Agenda(span, self.islands)
        self.detector = Detector(span, model.may_stop, self._fingerprint)
        self._feeding_through: set[Node] = set()
        self._jumps: dict[Any, Jump] = {}
        self._latest = self.jump_for({}, NO_NODES)

    def begin(self) -> None:
        """Set the alarms, and leave due what fires at the start."""
        for alarm in self.alarms.values():
            self.agenda.schedule(alarm, self.t)
        for k in dict.fromkeys(k for node, k in self.plan.watcher_of.items() if not node.polled):
            self.due |= self.watchers[k].check(self.t)

    def execute(self, attend: Attend) -> Status:
        """Run to the end of the span, or to whatever ends the run sooner."""
        try:
            self.agenda.take(self.t, self.due)
            while True:
                flowed = not self.due
                if flowed:
                    self.t, self.due = self.agenda.next_instant(self.t, attend)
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
                if not self.j % TURN:
                    attend(self.t)
        except Zeno as zeno:
            self.zeno = zeno
            return Status.ZENO
        except Blocked as blocked:
            self.blocked = str(blocked)
            log = self.record.events.get(self.model.flat.named[self.blocked])
            self.zeno = self.detector.blocked(log, self.t) if log else None
            return Status.ZENO if self.zeno else Status.BLOCKED

    def close(self, failed: bool) -> None:
        """Settle where the arc ends. A failed flow has come further than the last instant."""
        if failed and not self.due and self.islands:
            reached = [island.t for island in self.islands]
            self.t = max(self.t, min(reached + [alarm.t for alarm in self.alarms.values()]))
        for island in () if failed else self.islands:
            island.wake(self.t)

    def busiest(self) -> str:
        """Name the block that has fired most."""
        return max(self.record.events.values(), key=len).name

    def jump_for(self, due: Due, muted: frozenset[Node]) -> Jump:
        """Return the jump for some events, which is planned when they first come."""
        key = (*due.items(), muted)
        if (jump := self._jumps.get(key)) is None:
            if len(self._jumps) > SPARE_JUMPS + 4 * len(self.record.events):
                self._jumps.clear()
            parts = (self.calls, self.islands, self.watchers, self.alarms, self.record)
            jump = Jump(due, muted, self.plan.jump(due, muted), *parts, self._feeding_through)
            self._jumps[key] = jump
        return jump

    def input(self, node: Node, port: str) -> Callable[[float], Any]:
        """Return the value at an input as a function of the present instant."""
        reads = node.feeds[port].slots(self.model.widths)
        return self.reader(reads, self.calls.input(node, port, copy=True))

    def reader(self, reads: set[int], result: Callable[[float], Any]) -> Callable[[float], Any]:
        """Return `result`, which reads the given slots, as a function of the present instant."""
        islands = [self.islands[k] for k in self.plan.islands_read(reads)]
        steps = self.model.steps(self.calls, reads)

        def read(t: float) -> Any:
            for island in islands:
                island.field.load(island.state(t))
            for step in steps:
                step(t)
            return result(t)

        return read if islands or steps else result

    def _jump(self, flowed: bool) -> Jump:
        """Take the jump that is due, and leave due what it sets off."""
        t, due, agenda = self.t, self.due, self.agenda
        muted = NO_NODES
        if self.gates:
            muted = frozenset(n for n in due if n in self.gates and self.gates[n](t).min() <= 0)
        jump = self._latest
        if jump.due != due or jump.muted is not muted:
            jump = self._latest = self.jump_for(due, muted)
        jump.take(t, self.j + 1)
        self._log(jump, flowed)
        for alarm in jump.alarms:
            agenda.schedule(alarm, t)
        for island in jump.wakes:
            agenda.woken[island] = None
        following: Due = {}
        for watcher in jump.watchers:
            if fired := watcher.check(t):
                following |= fired
        self.due = following
        return jump

    def _log(self, jump: Jump, flowed: bool) -> None:
        t, detector = self.t, self.detector
        for log, indices in jump.events:
            for index in indices:
                gap = t - log.last.get(index, -inf)
                log.last[index] = t
                if log.longest < gap < inf:
                    log.longest = gap
                log.rows.frombytes(ROW(t, self.j, index))
                if not (log.preset or self.zeno) and gap <= detector.suspect(t):
                    judge = detector.piling_up if flowed or gap else detector.endless
                    self.zeno = judge(log, index, t)
        self.record.jump_times.append(t)
        self.j += 1

    def _jump_guard(self, node: Node) -> JumpGuard:
        sizes: list[int] = []
        values = self.reader(self.model.reads([node], "guard"), joined(self.calls, [node], sizes))
        return JumpGuard(node, values, self.t)

    def _judge_blur(self, node: Node, index: int, blur: float, stayed: bool) -> None:
        if zeno := self.detector.blurred(self.record.events[node], index, blur, stayed):
            raise zeno

    def _fingerprint(self) -> Hashable:
        slots, flowing = self.calls.slots, self.model.flowing
        held = (slots[node.state] for node in self.model.nodes if node.state not in flowing)
        states = (*held, *(island.x for island in self.islands))
        return hash(tuple(x.tobytes() for x in states if x is not None))
