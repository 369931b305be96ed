"""A diagram as matrices: one flow, and the jumps of one period."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import Matrix
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.diagram.ports import Kind
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization.differences import matrix_of
from flowjump.systems.linearization.linearity import (
    polled_triggers,
    polling,
    quadratic_form,
    require_covered,
    require_linear,
    require_steady_clocks,
)
from flowjump.systems.linearization.maps import Fired, Map, Places
from flowjump.systems.linearization.opening import Opened, as_diagram
from flowjump.systems.linearization.point import OperatingPoint
from flowjump.systems.model.feeds import each_component
from flowjump.systems.model.graphs import reach
from flowjump.systems.model.nodes import JUMPS, Node


class Tick(NamedTuple):
    """``z+ = J z + K w``, so long after the start of each period, by the blocks `names`.

    If it `polls`, the periodic triggers are checked right after it.
    """

    time: float
    J: Matrix
    K: Matrix
    names: tuple[str, ...] = ()
    polls: bool = False


class Line(NamedTuple):
    """A delay: ``w[into](t) = v[out_of](t - time)``.

    If an edge comes out at a tick, samplers read the value after it, and resets the one before.
    """

    name: str
    time: float
    into: slice
    out_of: slice
    read_before: bool = False


class Region(NamedTuple):
    """Where ``z @ form @ z >= 0`` for all its `forms`, periodic triggers make ``z+ = J z``."""

    forms: list[Matrix]
    J: Matrix


@dataclass(frozen=True)
class LinearModel:
    """``z' = A z + B w`` and ``v = C z + D w`` between the ticks. See this package's docstring."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    states: list[str]
    owners: list[Node]
    flowing: NDArray[np.bool_]
    inputs: dict[str, slice]
    outputs: dict[str, slice]
    delays: list[Line]
    period: float
    start: float
    ticks: list[Tick]
    triggers: list[str]
    regions: list[Region]
    proved: bool


def linear_model(diagram: Diagram, outputs: Sequence[str] | None = None) -> LinearModel:
    """Return the matrices of a linear diagram, from its exposed inputs to some signals.

    By default those are its exposed outputs.
    """
    diagram = as_diagram(diagram)
    outputs = list(diagram.exposed[Kind.SIGNAL_OUT]) if outputs is None else outputs
    opened = Opened(diagram, None, list(diagram.exposed[Kind.SIGNAL_IN]), outputs)
    return matrices(opened, everywhere=True)


def matrices(opened: Opened, everywhere: bool) -> LinearModel:
    """Return the matrices at the point of an opened diagram, or those that hold `everywhere`."""
    require_covered(opened, everywhere)
    triggers = polled_triggers(opened, everywhere)
    choices = list(product((False, True), repeat=len(triggers))) if triggers else []
    triggered: list[Fired] = [
        tuple((node.number, (0,)) for node, fires in zip(triggers, choice, strict=True) if fires)
        for choice in choices
    ]
    point = OperatingPoint(opened, triggered)
    maps, layout, z = point.maps, point.layout, point.continuous
    require_steady_clocks(point, point.jumps)
    pollers = polling(point, triggers, triggered)

    given = {**opened.inputs, **opened.breaks}
    columns = [layout.places([node.state]) for node in [*given.values(), *opened.delays.values()]]
    w = np.concatenate([np.empty(0, np.intp), *columns])
    read = {name: _fed(opened, node) for name, node in opened.breaks.items()} | opened.outputs
    rows = [*read.values(), *(_fed(opened, node) for node in opened.delays.values())]
    rate, signal = maps.rate(), maps.signal([part for parts in rows for part in parts])
    jumps = point.each_jump(triggered)
    proved = everywhere and require_linear(point, [rate, signal], jumps)

    def jacobians(function: Map, at: Matrix) -> Any:
        if everywhere:
            return np.array([matrix_of(function, row, np.append(z, w)) for row in at])
        return smooth_slopes(point, function, at)

    def square(function: Map, at: Matrix, rest: float) -> Any:
        found = np.tile(rest * np.eye(layout.size), (len(at), 1, 1))
        found[:, function.rows] = jacobians(function, at)
        return point.resolved(found, at)[:, z]

    flow, (out,) = (
        square(rate, point.points[-1:], 0.0)[0],
        point.resolved(jacobians(signal, point.points[-1:]), point.points[-1:]),
    )
    ticks: dict[int, Tick] = {}
    for function, taken in jumps[: len(jumps) - len(triggered)]:
        for k, jump in zip(taken.tolist(), square(function, point.points[taken], 1.0), strict=True):
            names = tuple(opened.model.nodes[number].name for number, _ in point.jumps[k])
            polls = any(number in pollers for number, _ in point.jumps[k])
            time = point.points[k, 0] - point.points[0, 0]
            ticks[k] = Tick(float(time), jump[:, z], jump[:, w], names, polls)
    forms = [quadratic_form(point, node)[np.ix_(z, z)] for node in triggers]
    regions = [
        Region(
            [form if fires else -form for form, fires in zip(forms, choice, strict=True)],
            square(maps.jump(fired), point.points[-1:], 1.0)[0][:, z],
        )
        for choice, fired in zip(choices, triggered, strict=True)
    ]
    into, out_of = _slices(map(len, columns)), _slices(map(len, rows))
    lines = zip(opened.delays, into[len(given) :], out_of[len(read) :], strict=True)
    return LinearModel(
        A=flow[:, z],
        B=flow[:, w],
        C=out[:, z],
        D=out[:, w],
        states=[_label(point, place) for place in z.tolist()],
        owners=[point.owner(place) for place in z.tolist()],
        flowing=np.isin(z, rate.rows),
        inputs=dict(zip(given, into, strict=False)),
        outputs=dict(zip(read, out_of, strict=False)),
        delays=[_line(opened, *line) for line in lines],
        period=point.period,
        start=point.points.item(0),
        ticks=[ticks[k] for k in sorted(ticks)],
        triggers=[node.name for node in triggers],
        regions=regions,
        proved=proved,
    )


def smooth_slopes(point: OperatingPoint, function: Map, at: Matrix) -> Any:
    """Return the Jacobians of a map, and refuse a point on a corner."""
    found = point.slopes(function, at)
    if not found.corners.any():
        return found.jacobians
    culprits = [node for node in function.nodes if not node.block.linear]
    for node in culprits:
        own = point.maps.signal([(node.output, None)])
        if "output" in node.methods and point.slopes(own, at).corners.any():
            culprits = [node]
            break
    raise WiringError(
        f"{' or '.join(repr(node.name) for node in culprits)} has a corner or an edge at this "
        "point, so there is no single linearization. Move the point to one side of it."
    )


def _line(opened: Opened, name: str, into: slice, out_of: slice) -> Line:
    model, slot = opened.model, opened.delays[name].output
    before, *after = (slot in reach(model.reads(model.nodes, m), model.needs) for m in JUMPS)
    if before and any(after):
        raise WiringError(
            f"'{name}' feeds both a reset and a sampler, which read its edges differently. "
            "Give each a Delay of its own."
        )
    return Line(name, opened.delay_time(name), into, out_of, before)


def _fed(opened: Opened, node: Node) -> list[Any]:
    parts = node.feeds["u"].parts(opened.widths) or ()
    return [(slot, (k,)) for slot, k in each_component(parts, opened.widths)]


def _slices(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def _label(point: OperatingPoint, place: int) -> str:
    node: Node = point.owner(place)
    own: Places = point.layout.places([node.state])
    return node.name + (f"[{place - own[0]}]" if own.size > 1 else "")
