"""Put an island together from its plan, and choose its advancer from the structure."""

from collections.abc import Callable
from functools import partial

from flowjump.systems.arcs.span import Span
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.field import Field
from flowjump.systems.model.model import Coupled, Model
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delays import Delays
from flowjump.systems.simulation.advancers.exact import Advancer, ConstantRate, Linear
from flowjump.systems.simulation.advancers.solver import Solver
from flowjump.systems.simulation.alarms import Alarm
from flowjump.systems.simulation.blame import blame_flow, blame_guards
from flowjump.systems.simulation.budgets import StepBudget
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.limits import StepLimits
from flowjump.systems.simulation.options import Options
from flowjump.systems.simulation.roots.guards import Sides, joined
from flowjump.systems.simulation.roots.search import Search


def assemble(
    model: Model,
    calls: Calls,
    part: Coupled,
    alarms: list[Alarm],
    span: Span,
    options: Options,
    j: int,
    slow_to_leave: Callable[[Node, int, float, bool], None],
) -> Island:
    """Return the island of a coupled part, at the start of the span."""
    field = Field(model, calls, part.flows)
    delays = Delays(field, part.delays) if part.delays else None
    limits = StepLimits(span, alarms, options.max_step, bool(delays or field.reads_time()))
    limits.stop_at(delays.restart(span.start) if delays else ())
    advancer, search, corners = _advancer(field, options), None, set[int]()
    budget = partial(StepBudget, span, options.max_steps, model.may_stop)
    if part.guards:
        sizes: list[int] = []
        guards = field.function(
            model.reads(part.guards, "guard"), joined(calls, part.guards, sizes)
        )
        guards(span.start, field.state())
        sides = Sides(part.guards, sizes)
        search = Search(guards, sides, span, budget(partial(blame_guards, part)), slow_to_leave)
        corners = {
            k
            for k, (node, _) in enumerate(sides.owners)
            if model.has_corners(node) and node.output in field.upstream and not advancer.exact
        }
    blame = partial(blame_flow, part, field, options, limits.longest)
    return Island(field, advancer, search, delays, limits, budget(blame), corners, j)


def _advancer(field: Field, options: Options) -> Advancer:
    if not field.size or (options.exact and field.is_constant()):
        return ConstantRate(field)
    width = field.size + sum(field.slots[slot].size for slot in field.held)
    if options.exact and width <= Linear.LARGEST and field.has_linear_rate():
        return Linear(field, options)
    return Solver(field, options)
