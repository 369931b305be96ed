"""Put an island together from its plan, and choose its advancer from the structure."""

from contextlib import suppress
from functools import partial
from typing import Any

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.record import EXACT
from flowjump.systems.arcs.span import Span
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.field import Field
from flowjump.systems.model.model import Coupled, Model
from flowjump.systems.model.sliding import EquivalentControl
from flowjump.systems.model.surfaces import Surfaces
from flowjump.systems.simulation.advancers.delays import Delays
from flowjump.systems.simulation.advancers.exact import Advancer, ConstantRate, Linear
from flowjump.systems.simulation.advancers.sliding import Sliding
from flowjump.systems.simulation.advancers.solver import Solver
from flowjump.systems.simulation.advancers.spot_checks import SpotChecks
from flowjump.systems.simulation.alarms import Alarm
from flowjump.systems.simulation.blame import blame_flow, blame_guards
from flowjump.systems.simulation.budgets import StepBudget
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.limits import StepLimits
from flowjump.systems.simulation.options import Options
from flowjump.systems.simulation.roots.departures import Judge
from flowjump.systems.simulation.roots.guards import Sides, joined
from flowjump.systems.simulation.roots.search import Search
from flowjump.systems.simulation.switching import Switching
from flowjump.systems.simulation.zeno import Zeno


def assemble(
    model: Model,
    calls: Calls,
    part: Coupled,
    alarms: list[Alarm],
    span: Span,
    options: Options,
    j: int,
    judge: Judge,
) -> Island:
    """Return the island of a coupled part, at the start of the span."""
    field = Field(model, calls, part.flows)
    delays = Delays(field, part.delays) if part.delays else None
    atol, switching = options.tolerances(field), None
    timed = bool(delays or field.reads_time())
    advancer = _advancer(field, options, atol)
    if part.switches():
        switching = _switching(field, span, options, atol)
        timed |= switching.surfaces.timed
        advancer = _sliding(advancer, switching.control, span, options, atol, timed)
    limits = StepLimits(span, alarms, options.max_step, timed)
    limits.stop_at(delays.restart(span.start) if delays else ())
    search, corners = None, set[int]()
    budget = partial(StepBudget, span, options.max_steps, model.may_stop)
    if part.guards:
        sizes: list[int] = []
        guards = field.function(
            model.reads(part.guards, "guard"), joined(calls, part.guards, sizes)
        )
        guards(span.start, field.state())
        sides = Sides(part.guards, sizes)
        search = Search(guards, sides, span, budget(partial(blame_guards, part)), judge)
        corners = {
            k
            for k, (node, _) in enumerate(sides.owners)
            if model.has_corners(node) and node.output in field.upstream and not advancer.exact
        }
    blame = partial(blame_flow, part, field, options.rtol, atol, limits.longest)
    checked = timed and not (delays or options.compile)
    checks = SpotChecks(advancer, span.start) if checked and isinstance(advancer, Solver) else None
    parts = (search, delays, limits, budget(blame), corners, switching, checks)
    return Island(field, atol, advancer, *parts, j)


def initial_sides(
    model: Model, slots: list[Any], parts: list[Coupled], span: Span, options: Options
) -> dict[int, Vector]:
    """Return the states with which the switched values start, by slot."""
    calls, found = model.calls(slots), dict[int, Vector]()
    for part in filter(Coupled.switches, parts):
        field = Field(model, calls, part.flows)
        x, switching = field.state(), _switching(field, span, options, options.tolerances(field))
        with suppress(Zeno):  # The run says so, with its arc.
            x = switching.initial(span.start, x)
        found |= {node.state: x[dict(field.layout)[node.state]] for node in part.switches()}
    return found


def _switching(field: Field, span: Span, options: Options, atol: Vector) -> Switching:
    control = EquivalentControl(Surfaces(field, span.length(span.start)), field.rate)
    exact = options.exact and field.has_linear_rate() and control.surfaces.linear
    share = EXACT if exact and not control.surfaces.timed else 1.0
    return Switching(control, span, share * options.rtol, share * atol)


def _sliding(
    plain: Advancer,
    control: EquivalentControl,
    span: Span,
    options: Options,
    atol: Vector,
    timed: bool,
) -> Sliding:
    field, exact = control.surfaces.field, control.surfaces.linear and not timed
    linear = partial(Linear, field, options.rtol, atol) if exact else None
    return Sliding(plain, Solver(field, options, atol, timed, control.rate), linear, control, span)


def _advancer(field: Field, options: Options, atol: Vector) -> Advancer:
    if not field.size or (options.exact and field.is_constant()):
        return ConstantRate(field)
    by = field.states + field.held
    if (
        options.exact
        and sum(field.slots[slot].size for slot in by) <= Linear.LARGEST
        and field.has_linear_rate()
    ):
        AB = field.matrix(field.rate_of_slots, field.reads, by).toarray()
        if field.has_matrix(AB):
            return Linear(field, options.rtol, atol, AB)
    return Solver(field, options, atol, field.reads_time())
