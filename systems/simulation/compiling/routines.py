"""The routines of a plan: for each island's rate and guards, for its gates, and for its signals."""

from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.compiler import Compiler
from flowjump.systems.compiled.inlining import inlined, widened
from flowjump.systems.compiled.numbers import Row
from flowjump.systems.compiled.units import Unit
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.feeds import each_component
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call, in_order
from flowjump.systems.simulation.plan import JumpPlan, Plan


class Watched(NamedTuple):
    """The routines of a watcher, and the registers of their results.

    Attributes
    ----------
    guards : dict
        The first register of each node's guard, or of its surfaces.
    parts : list
        What the whole routine calls: outputs, rates and then guards.
    """

    rate: int
    rate_row: int
    guard_row: int
    whole_row: int
    guards: dict[Node, int]
    parts: list[Unit | Row]
    quick: Callable[[], tuple[int, int, Any]] | None = None
    """Writes the routines of the rate and the guards again, for what has been traced so far, and
    that of the guards also for lanes."""


class Routines:
    """Writes routines for one plan."""

    def __init__(self, plan: Plan, calls: Calls) -> None:
        self.plan, self.model = plan, plan.model
        self.compiler = Compiler(
            self.model, calls, [n for part in plan.islands for n in part.flows], reuse=True
        )
        self._flow_of: dict[int, int] = {}
        self._signals: dict[Hashable, int] = {}

    def island(self, number: int, sizes: dict[Node, int]) -> Watched:
        """Return the routines of an island whose guards have these sizes."""
        model, compiler, part = self.model, self.compiler, self.plan.islands[number]
        switches = part.switches()
        flows = [node for node in part.flows if node not in switches]
        rated, surfaced = model.reads(flows, "flow"), model.reads(switches, "surface")
        guarded = surfaced | model.reads([n for n in part.guards if n not in switches], "guard")
        in_flow = dict.fromkeys(model.stale(rated | surfaced), number)
        self._flow_of |= in_flow
        size = len(compiler.registers(n.state for n in part.flows))
        first = compiler.program.allocate(size)
        offset = first - compiler.places[part.flows[0].state] if part.flows else 0
        rates = [
            compiler.unit(
                Call(n, "flow", n.state),
                model.widths[n.state] or 0,
                offset + compiler.places[n.state],
                number,
            )
            for n in flows
        ]
        guards = {
            node: compiler.unit(Call(node, "surface", node.state), sizes[node], flow=number)
            if node in switches
            else compiler.unit(Call(node, "guard", node.state), sizes[node])
            for node in part.guards
        }

        def upstream(reads: set[int]) -> list[Any]:
            return compiler.rows(model.stages(reads), in_flow.get)

        for_rate = [*upstream(rated), *rates]
        whole = [*upstream(rated | guarded), *rates, *guards.values()]

        def quick() -> tuple[int, int, Any]:
            # Switches are watched with the guards, and may lie anywhere in the rate.
            switching = [unit for unit in whole if isinstance(unit, Unit) and unit.switches]
            reads = guarded.union(*(unit.reads for unit in switching))
            before = upstream(reads)
            watching = [
                *before,
                *(u for u in switching if u not in before and u not in guards.values()),
                *guards.values(),
            ]
            states = range(first - offset, first - offset + size)
            wide = widened(compiler.program, watching, states) if watching else None
            return inlined(compiler.program, for_rate), inlined(compiler.program, watching), wide

        rate_row, whole_row = compiler.routine(for_rate), compiler.routine(whole)
        results = {node: unit.results for node, unit in guards.items()}
        return Watched(first, rate_row, whole_row, whole_row, results, whole, quick)

    def jump_guard(self, node: Node, size: int) -> Watched:
        """Return the routine of a guard that is checked only after jumps."""
        compiler = self.compiler
        unit = compiler.unit(Call(node, "guard", node.state), size)
        row = inlined(compiler.program, [*compiler.rows(self.model.stages(unit.reads)), unit])
        return Watched(0, row, row, row, {node: unit.results}, [])

    def gate(self, node: Node) -> tuple[Watched, int]:
        """Return the routine that gives a node's ``enable`` as its rate, and the width of that."""
        compiler, model, feed = self.compiler, self.model, node.feeds[ENABLE]
        parts = feed.parts(model.widths) or ()
        sources = [compiler.places[slot] + k for slot, k in each_component(parts, model.widths)]
        first = compiler.program.allocate(len(sources))
        copies = [(op.COPY, first + k, source, 1, 0) for k, source in enumerate(sources)]
        row = compiler.routine([*compiler.rows(model.stages(feed.slots(model.widths))), *copies])
        return Watched(first, row, row, row, {}, []), len(sources)

    def alarm(self, node: Node) -> tuple[int, int]:
        """Return the routine for a node's next time, and the register of its result."""
        unit = self.compiler.unit(Call(node, "next_time", node.state), 1)
        return inlined(self.compiler.program, [unit]), unit.results

    def jump(self, plan: JumpPlan) -> int:
        """Return the routine of a jump."""
        stages = [*plan.sampling.stages(), *plan.updates]
        return inlined(self.compiler.program, self.compiler.rows(stages, self._flow_of.get))

    def outputs(self, slots: Collection[int]) -> int:
        """Return the routine that computes some outputs."""
        if (key := frozenset(slots)) not in self._signals:
            stages = in_order(self.model.nodes, self.model.needs, key)
            self._signals[key] = self.compiler.routine(
                self.compiler.rows(stages, self._flow_of.get)
            )
        return self._signals[key]

    def signals(
        self,
        wanted: list[int],
        among: set[int],
        t: Vector,
        recorded: dict[int, Any],
        block_of: Callable[[Node], Any],
    ) -> tuple[dict[int, Matrix], bool] | None:
        """Compute signals for an arc, and say whether a function had to be traced further for it.

        Return None if it needs a function that has no program, or if one fails.
        """
        compiler = self.compiler
        if not recorded.keys() <= compiler.places.keys():
            return None
        reads = [op.TIME, *compiler.registers(recorded)]
        inputs = np.column_stack([t, *recorded.values()])
        with compiler.without_python(block_of):
            found = compiler.tabulate(
                self.outputs(among), reads, inputs, compiler.registers(wanted)
            )
        if found is None:
            return None
        edges = np.cumsum([self.model.widths[slot] or 0 for slot in wanted])[:-1]
        return dict(zip(wanted, np.split(found[0], edges, axis=1), strict=True)), compiler.asked
