"""Refuse, by the block at fault, what matrices cannot describe."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.delays import VariableDelay
from flowjump.blocks.error_triggers import QuadraticTrigger
from flowjump.blocks.media import SharedMedium
from flowjump.blocks.modulators import _Pulse
from flowjump.blocks.triggers import RelativeTrigger, Stop
from flowjump.systems.diagram.ports import FORCE, POLL
from flowjump.systems.errors import SimulationError, WiringError
from flowjump.systems.linearization.differences import matrix_of
from flowjump.systems.linearization.maps import Fired, Map, Places
from flowjump.systems.linearization.opening import Opened
from flowjump.systems.linearization.point import OperatingPoint
from flowjump.systems.model.graphs import reach
from flowjump.systems.model.nodes import Node

SCALES = (1.0, 1e-6, 1e-3, 1e3, 1e6)
"""A function is tested at points of these sizes, to find a dead zone and a saturation alike."""
AFFINE = 1e-9
"""What a linear function may miss by, as a share of its values."""
MOST_TRIGGERS = 3
"""Each further periodic trigger makes four times as many inequalities."""


def require_covered(opened: Opened, everywhere: bool) -> None:
    """Refuse the blocks that no matrices describe: near one point, or else `everywhere`."""
    for name, line in opened.lines.items():
        if everywhere and isinstance(line, VariableDelay):
            raise WiringError(f"'{name}' varies, which is not covered. Put a Delay in its place.")
    for node in opened.model.nodes:
        block = node.block
        if isinstance(block, _Pulse):
            raise WiringError(
                f"'{node.name}' switches at times that depend on the state, and never rests. Put "
                "its average, a Saturation(0, 1), in its place, or use periodic_orbit()."
            )
        if isinstance(block, SharedMedium) and (block.protocol != "round_robin" or node.listeners):
            raise WiringError(
                f"'{node.name}' is covered only as a round robin whose own events drive nothing."
            )


def polled_triggers(opened: Opened, everywhere: bool) -> list[Node]:
    """Return the periodic triggers, and refuse any other guard that changes the loop.

    At one point, a guard that only switches or resets is left in its present mode.
    """
    model, used, found = opened.model, opened.used, []
    for node in (node for node in model.nodes if not isinstance(node.block, SharedMedium)):
        heard = [end.node for end in node.listeners if not isinstance(end.node.block, Stop)]
        heard = [other for other in heard if other.state in used or other.fires()]
        if "guard" not in node.methods or not (
            heard or {node.state, node.output} & used or "flow" in node.methods
        ):
            continue
        samples = any(other.methods.keys() & {"sample", "update"} for other in heard)
        if not everywhere:
            if samples:
                raise WiringError(
                    f"'{node.name}' samples when the state tells it to, and no linear system does "
                    "that. Put a Clock in its place, or ask stability() about a Periodic trigger."
                )
        elif node.polled and isinstance(node.block, RelativeTrigger | QuadraticTrigger):
            _require_homogeneous(node)
            found.append(node)
        elif samples:
            raise WiringError(
                f"'{node.name}' fires when the state tells it to, so the loop is not linear. Only "
                "a Periodic(RelativeTrigger(...)) or a Periodic(QuadraticTrigger(...)) is covered."
            )
        else:
            _not_linear(node)
    if len(found) > MOST_TRIGGERS:
        raise WiringError(
            f"'{found[-1].name}' is one periodic trigger too many: {MOST_TRIGGERS} are covered."
        )
    return found


def _require_homogeneous(node: Node) -> None:
    if getattr(node.block, "floor", 0):
        raise WiringError(
            f"'{node.name}' has a floor, so the loop settles near zero and not at it. "
            "Ask about floor=0."
        )
    for end in node.listeners:
        if "next_time" in end.node.methods:
            raise WiringError(
                f"'{node.name}' sets off later events of '{end.node.name}', which is not covered. "
                "Let it drive holds only."
            )
    if "enable" in node.feeds:
        raise WiringError(f"'{node.name}' is gated, which is not covered. Take the gate out.")


def polling(point: OperatingPoint, triggers: list[Node], triggered: Sequence[Fired]) -> set[int]:
    """Return the clocks that check the periodic triggers, which must be the same for all."""
    nodes, present = point.opened.model.nodes, point.present
    clocks = [
        {n.number for n in nodes for end in n.listeners if end[:2] == (trigger, POLL)}
        for trigger in triggers
    ]
    for trigger, own in zip(triggers, clocks, strict=True):
        ticks = [
            [any(k in some for k, _ in fired) for fired in point.jumps] for some in (own, clocks[0])
        ]
        forced = any(end[:2] == (trigger, FORCE) for node in nodes for end in node.listeners)
        if ticks[0] != ticks[1] or not any(ticks[0]) or forced:
            raise WiringError(
                f"'{trigger.name}' must fire only at the ticks of a clock, and any other periodic "
                "trigger at the same ticks. Give them one period and no timeout."
            )
    for jump in map(point.maps.jump, triggered):
        moved = jump.rows[jump.at(present) != present[jump.rows]]
        for node in map(point.owner, np.setdiff1d(moved, point.continuous)):
            if node.state in point.opened.used:
                raise WiringError(
                    f"'{node.name}' counts the events of a periodic trigger, which is not "
                    "covered. Let the trigger drive plain holds only."
                )
    return clocks[0] if clocks else set()


def quadratic_form(point: OperatingPoint, node: Node) -> Matrix:
    """Return the form, over the whole point, that is positive where a trigger fires."""
    by, widths = np.append(point.continuous, point.cuts), point.opened.widths
    reads = [point.maps.signal(node.feeds[port].parts(widths) or ()) for port in ("signal", "held")]
    require_linear(point, reads, [])
    signal, held = (matrix_of(read, point.present, by) for read in reads)
    rows, block = np.vstack([signal, held - signal]), node.block
    if isinstance(block, RelativeTrigger):
        return rows.T @ (np.repeat([-(block.sigma**2), 1], len(signal))[:, None] * rows)  # type: ignore[no-any-return]
    Q = vars(block)["Q"]
    return rows.T @ (Q + Q.T) @ rows / 2  # type: ignore[no-any-return]


def require_steady_clocks(point: OperatingPoint, jumps: Sequence[Fired]) -> None:
    """Refuse an alarm whose time hangs on a continuous state."""
    for number in {number for fired in jumps for number, _ in fired}:
        node = point.opened.model.nodes[number]
        if node.block.linear or not node.takes("next_time", "x"):
            continue
        if point.slopes(point.maps.next_time(number), point.points).jacobians.any():
            raise WiringError(
                f"the times of the events of '{node.name}' depend on the state, which matrices "
                "cannot describe. periodic_orbit() gives the multipliers of such a loop."
            )


def require_linear(
    point: OperatingPoint, flows: list[Map], jumps: list[tuple[Map, Places]]
) -> bool:
    """Test that some maps are affine, and return whether all their blocks promise it.

    A flow must also be the same at all times, and a jump the same in each period.
    """
    rng, by = np.random.default_rng(0), np.append(point.continuous, point.cuts)
    proved = True
    for function, rows in [*((flow, np.arange(len(point.points))) for flow in flows), *jumps]:
        doubted = [node for node in function.nodes if not _is_linear(node)]
        proved &= not doubted
        is_flow = any(function is flow for flow in flows)
        for row, scale in ((row, scale) for row in rows if doubted for scale in SCALES):
            here, there = point.points[row].copy(), point.points[-1 if is_flow else row].copy()
            if is_flow:
                here[0] += scale * rng.random()
            elif not any(
                n.takes("sample", "t") and n not in doubted and not n.block.linear
                for n in function.nodes
            ):
                # The library's holds compare the time with their own, and would be misled.
                here[0] += point.period * (1 + int(scale))
            # One move must make the same change from any two points.
            move = np.zeros(here.size)
            here[by], there[by], move[by] = scale * rng.normal(size=(3, by.size))
            _compare(point, function, doubted, [here, here + move, there, there + move])
    return proved


def _compare(point: OperatingPoint, function: Map, doubted: list[Node], at: list[Vector]) -> None:
    values, outputs = [], []
    for row in at:
        try:
            with np.errstate(all="ignore"):
                values.append(function.at(row))
        except SimulationError as error:
            _not_linear(point.opened.flat.named.get(error.block, doubted[0]))
        outputs.append([point.maps.slots[node.output] for node in function.nodes])
    if not (wrong := _uneven(values)).any():
        return
    bent = [
        node
        for node, *seen in zip(function.nodes, *outputs, strict=True)
        if node in doubted and _uneven(seen).any()
    ]
    # The first in the order of the wires is at fault; the others only pass it on.
    needs, slots = point.opened.model.needs, {node.output for node in bent}
    bent = [n for n in bent if reach([n.output], needs) & slots == {n.output}] or bent
    owners = [point.owner(place) for place in function.rows[wrong[: function.rows.size]]]
    _not_linear([*bent, *(node for node in owners if node in doubted), *doubted][0])


def _uneven(values: list[Vector]) -> Any:
    a, b, c, d = table = np.nan_to_num(values)
    return abs((b - a) - (d - c)) > AFFINE * abs(table).max(axis=0, initial=0)


def _is_linear(node: Node) -> bool:
    """Return whether a block is linear in its continuous states and inputs, by its own word."""
    kinds = ("UnitDelay", "Channel", "Constant", "_Slope", "Timer", "Counter", "SharedMedium")
    return node.block.linear or (node.is_ours() and type(node.block).__name__ in kinds)


def _not_linear(node: Node) -> NoReturn:
    raise WiringError(
        f"'{node.name}' is not linear, or changes with time. Put a linear block in its place, or "
        "use linearize() for the loop near one point."
    )
