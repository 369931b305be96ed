"""The kernel's table of jumps, which grows as new sets of events come."""

import numpy as np

from flowjump.systems.compiled import tables as tb
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.compiling.layout import Layout
from flowjump.systems.simulation.plan import JumpPlan
from flowjump.systems.simulation.roots.guards import Due


class Plans:
    """Plans the jump that the kernel waits for, and enters it under that jump's key."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.made: list[JumpPlan] = []
        self.keys: list[int] = []

    def due(self) -> tuple[Due, frozenset[Node]]:
        """Return the events that are due in the kernel, and the nodes that are muted among them."""
        machine, due, muted = self.layout.machine, Due(), set()
        for k in sorted(machine.lists[tb.DUE, : machine.run["due"][0]].tolist()):
            node, index = self.layout.events[k]
            due[node] = (*due.get(node, ()), index)
            if machine.events["is_due"][k] > 1:
                muted.add(node)
        return due, frozenset(muted)

    def add(self) -> None:
        """Plan the jump for the events that are due."""
        layout, (due, muted) = self.layout, self.due()
        machine, compiler, known = layout.machine, layout.compiler, len(layout.links)
        plan = layout.run.plan.jump(due, muted)
        touched = [slot for slot in plan.touched if slot in compiler.places]
        logs = [
            (layout.track_of[slot], compiler.places[slot], compiler.model.widths[slot] or 0)
            for slot in touched
            if slot in layout.track_of
        ]
        lists = (
            plan.wakes,
            plan.loads,
            plan.resets,
            plan.watchers,
            [layout.alarm_of[node] for node in plan.alarms],
            [layout.event_of[node] + index for node, indices in plan.events for index in indices],
            [number for log in logs for number in log],
            compiler.registers(touched),
        )
        # Trials of feedthrough, and gates that open in this very jump, are Python's.
        hard = bool(plan.sampling.doubtful or muted & plan.gates)
        row = [layout.routines.jump(plan), plan.stops, hard, known, *map(layout.link, lists)]
        plans, links, keys = machine.plans, machine.links, machine.keys
        if len(self.made) == len(plans):
            plans = np.concatenate([plans, plans])
        if len(layout.links) > len(links):
            links = np.resize(links, 2 * len(layout.links))
        plans[len(self.made)], links[known : len(layout.links)] = row, layout.links[known:]
        self.made.append(plan)
        self.keys.append(int(machine.run["plan"][0]))
        new = [len(self.made) - 1]
        if 2 * len(self.made) > len(keys):
            keys, new = np.full((4 * len(keys), 2), -1), list(range(len(self.made)))
        for number in new:
            place = self.keys[number] % len(keys)
            while keys[place, 1] >= 0:
                place = (place + 1) % len(keys)
            keys[place] = self.keys[number], number
        layout.machine = machine._replace(plans=plans, links=links, keys=keys)
