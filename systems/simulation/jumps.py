"""A planned jump, bound to the state of one run."""

from collections.abc import Mapping, Sequence

from flowjump.systems.arcs.record import Record
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.alarms import Alarm
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.plan import JumpPlan
from flowjump.systems.simulation.roots.guards import Due, JumpGuard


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
        slots = self.slots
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
