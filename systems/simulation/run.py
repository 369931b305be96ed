"""One run: jump while something is due, flow until something is, and record both."""

from collections.abc import Callable, Hashable, Iterator
from math import inf
from typing import Any

from flowjump.blocks.arrays import Vector
from flowjump.blocks.block import Blocked
from flowjump.systems.arcs.record import ROW, EventLog, Flown, Record
from flowjump.systems.arcs.span import Span
from flowjump.systems.arcs.status import Status
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delay_line import DelayLine
from flowjump.systems.simulation.agenda import Agenda, Attend
from flowjump.systems.simulation.alarms import Alarm
from flowjump.systems.simulation.assembly import assemble
from flowjump.systems.simulation.island import TURN, Island
from flowjump.systems.simulation.jumps import Jump
from flowjump.systems.simulation.options import Options
from flowjump.systems.simulation.plan import NO_NODES, SPARE_JUMPS, JumpPlan, Plan
from flowjump.systems.simulation.roots.guards import Due, JumpGuard, joined
from flowjump.systems.simulation.verdicts import Verdicts
from flowjump.systems.simulation.zeno import Detector, Zeno


class Run:
    """All the state of a run. The plan, the model and its blocks hold none.

    Attributes
    ----------
    t, j : float, int
        The hybrid time of the last instant.
    due : dict
        The events that are still to be taken there.
    """

    def __init__(self, plan: Plan, start: Calls, span: Span, options: Options, j: int) -> None:
        model, slots, witnesses = plan.model, start.slots, start.witnesses or {}
        self.plan, self.model, self.span, self.options = plan, model, span, options
        self.calls = calls = model.calls(slots, witnesses)
        self.t, self.j, self.first_j = span.start, j, j
        self.due: Due = {}
        self.zeno: Zeno | None = None
        self.blocked = ""
        self.alarms = {n: Alarm(n, calls, span, plan.jump({n: (0,)}).wakes) for n in plan.scheduled}
        awaited: list[list[Alarm]] = [[] for _ in plan.islands]
        for alarm in self.alarms.values():
            for k in alarm.wakes:
                awaited[k].append(alarm)
        events = {
            node: EventLog(node.name, node.is_preset()) for node in model.nodes if node.fires()
        }
        self.detector = Detector(span, model.may_stop, self._fingerprint)
        verdicts = Verdicts(events, self.detector, plan.acts_back)
        self.islands = [
            assemble(model, calls, part, alarms, span, options, j, verdicts)
            for part, alarms in zip(plan.islands, awaited, strict=True)
        ]
        self.watchers: list[Island | JumpGuard] = [*self.islands]
        self.watchers += [self._jump_guard(node) for node in plan.jump_guards]
        self.gates = {node: self.input(node, ENABLE) for node in plan.gated}
        self.lines = {n: n.block for n in model.delays if isinstance(n.block, DelayLine)}
        for node, line in self.lines.items():
            line.update(self.t, calls.slots[node.state], self.input(node, "u")(self.t))
        flows = [Flown(i.history, i.field.layout, i.advancer.exact, i.atol) for i in self.islands]
        breaks = {node.output: line.breaks for node, line in self.lines.items()}
        self.record = Record(
            model,
            span,
            (options.rtol, options.least_atol()),
            slots,
            j,
            flows,
            breaks,
            witnesses,
            events,
        )
        self.agenda = Agenda(span, self.islands)
        self._begun = self._taken_over = False
        self._unchecked = [*{k: None for node, k in plan.watcher_of.items() if not node.polled}]
        self._feeding_through: set[Node] = set()
        self._jumps: dict[Any, Jump] = {}
        self._latest: Jump | None = None

    def execute(self, attend: Attend, pause: float = inf) -> Status | None:
        """Run to the end of the span, or to whatever ends the run sooner.

        Return None instead after the instant in which j reaches `pause`.
        """
        while True:
            try:
                if not self._begun:
                    self._begin()
                return self._loop(attend, pause)
            except Zeno as zeno:
                self.zeno = zeno
                if not self._goes_on():
                    return Status.ZENO
            except Blocked as blocked:
                self.blocked = str(blocked)
                log = self.record.events.get(self.model.flat.named[self.blocked])
                self.zeno = self.detector.blocked(log, self.t) if log else None
                return Status.ZENO if self.zeno else Status.BLOCKED

    def take_over(self, unchecked: JumpPlan | None) -> None:
        """Go on from where all islands now stand, perhaps after a jump that is yet unchecked."""
        over, self.agenda = self.agenda.over, Agenda(self.span, self.islands)
        self.agenda.over, self._begun, self._taken_over = over, False, True
        self._unchecked = unchecked.watchers if unchecked else []

    def _begin(self) -> None:
        """Set the alarms, and leave due what fires at the start."""
        self._begun = True
        for alarm in self.alarms.values():
            if alarm.node not in self.due or not self._taken_over:
                self.agenda.schedule(alarm, self.t)
        for island in self.islands if self._taken_over else ():
            island.resume()
        for k in self._unchecked:
            self.due |= self.watchers[k].check(self.t)
        self.agenda.take(self.t, self.due)

    def _loop(self, attend: Attend, pause: float) -> Status | None:
        while True:
            flowed = not self.due
            if flowed:
                if self.j >= pause:
                    return None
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
                raise self.zeno
            if not self.j % TURN:
                attend(self.t)

    def _goes_on(self) -> bool:
        """Let a block whose events pile up fire the event that it has for that, if any does."""
        able = [node for node in self.culprits() if "at_zeno" in node.methods]
        if not able or not self.detector.may_go_on(self.t):
            return False
        # A block with no answer now may have one after its next event, in another mode.
        answers = {node: self.calls.raw(node, "at_zeno")(self.t) for node in able}
        self.due |= {node: (int(index),) for node, index in answers.items() if index is not None}
        self.agenda.recall()
        self.zeno = None
        return True

    def culprits(self) -> list[Node]:
        """Return the nodes whose events pile up at the present instant."""
        events = self.record.events
        return [node for node, log in events.items() if self.detector.is_involved(log, self.t)]

    def close(self, failed: bool) -> None:
        """Settle where the arc ends. A failed flow has come further than the last instant."""
        if failed and not self.due and self.islands:
            reached = [island.t for island in self.islands]
            self.t = max(self.t, min(reached + [alarm.t for alarm in self.alarms.values()]))
        for island in () if failed else self.islands:
            island.wake(self.t)

    def release(self) -> None:
        """Let go of everything, or its cycles would keep the memory of an arc that is dropped."""
        for part in (*self.islands, self):
            vars(part).clear()

    def busiest(self) -> str:
        """Name the block that has fired most."""
        return max(self.record.events.values(), key=len).name

    def states(self) -> Iterator[tuple[str, Vector]]:
        """Yield the name and the state of each block that has one, those that flow first."""
        for island in self.islands:
            for node, (_, part) in zip(island.field.nodes, island.field.layout, strict=True):
                yield node.name, island.x[part]
        for node in self.model.nodes:
            if "start" in node.methods and node.state not in self.model.flowing:
                yield node.name, self.calls.slots[node.state]

    def skipped(self) -> set[int]:
        """Return the held outputs that some jump has read without computing them again."""
        return {slot for jump in self._jumps.values() for slot in self.plan.skipped(jump.plan)}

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
        following: Due = {}
        if self.gates:
            muted = frozenset(n for n in due if n in self.gates and self.gates[n](t).min() <= 0)
            if muted and len(muted) < len(due):
                # A gate that this very jump opens lets its event through in the next.
                heard = {node: due[node] for node in due if node not in muted}
                waiting = self.jump_for(heard, NO_NODES).plan.gates
                following = {node: due[node] for node in muted if node in waiting}
                due, muted = {n: due[n] for n in due if n not in following}, muted - waiting
        jump = self._latest
        if not jump or jump.due != due or (self.gates and jump.muted != muted):
            jump = self._latest = self.jump_for(due, muted)
        jump.take(t, self.j + 1)
        self._log(jump, flowed)
        for alarm in jump.alarms:
            agenda.schedule(alarm, t)
        for island in jump.wakes:
            agenda.woken[island] = None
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

    def _fingerprint(self) -> Hashable:
        return hash(tuple(x.tobytes() for _, x in self.states()))
