"""A planned jump, bound to the state of one run."""

from collections.abc import Mapping, Sequence

from flowjump.systems.arcs.record import Record
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.alarms import Alarm
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.listed import listed_jump_guard, listed_steps
from flowjump.systems.simulation.plan import JumpPlan
from flowjump.systems.simulation.roots.guards import Due, JumpGuard

LISTED_AFTER = 200
"""A jump that has come so often is likely to repay the writing out of its stages."""


class Jump:
    """Takes the jump for one set of events, as often as that set comes."""

    def __init__(
        self,
        due: Due,
        muted: frozenset[Node],
        plan: JumpPlan,
        calls: Calls,
        islands: Sequence[Island],
        watchers: Sequence[Island | JumpGuard],
        alarms: Mapping[Node, Alarm],
        record: Record,
        feeding_through: set[Node],
    ) -> None:
        self.due, self.muted, self.plan, self.slots = dict(due), muted, plan, calls.slots
        self.steps = plan.sampling.steps(calls, feeding_through) + calls.steps(plan.updates)
        self.calls, self.until_listed = calls, -1 if plan.sampling.doubtful else LISTED_AFTER
        self.wakes, self.loads, self.resets = (
            [islands[k] for k in some] for some in (plan.wakes, plan.loads, plan.resets)
        )
        self.watchers = [watchers[k] for k in plan.watchers]
        self.alarms = [alarms[node] for node in plan.alarms]
        self.events = [(record.events[node], indices) for node, indices in plan.events]
        self.logs = [
            (slot, log.counts, log.values)
            for slot in plan.touched
            if (log := record.logs.get(slot))
        ]
        self.stops = plan.stops
        self.switching = [
            (island, island.switching)
            for island in self.wakes
            if island.switching
            and any(node in due for node in island.field.nodes if "surface" in node.methods)
        ]

    def take(self, t: float, j: int) -> None:
        """Carry out jump number `j`."""
        slots, self.until_listed = self.slots, self.until_listed - 1
        if not self.until_listed:
            self._write_out()
        for island in self.wakes:
            island.wake(t)
        for island, switching in self.switching:
            switching.prepare(t, island.x, self.due)
        for island in self.loads:
            island.field.load(island.x if island.t <= t else island.state(t))
        for step in self.steps:
            step(t)
        for island in self.resets:
            island.reset(j)
        for slot, counts, values in self.logs:
            counts.append(j)
            values.append(slots[slot])

    def _write_out(self) -> None:
        sampling, calls = self.plan.sampling, self.calls
        self.steps = listed_steps(sampling.model, calls, [*sampling.stages(), *self.plan.updates])
        for guard in self.watchers:
            if isinstance(guard, JumpGuard):
                (node, _), size = guard.sides.owners[0], len(guard.sides.owners)
                guard.values = listed_jump_guard(sampling.model, calls, node, size, guard.ordinary)
