"""The jumps that a diagram's clocks make, in the order in which they repeat."""

import math
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.blocks.channels import Channel
from flowjump.blocks.clocks import Timer
from flowjump.blocks.modulators import _Pulse
from flowjump.systems.errors import WiringError, quoted
from flowjump.systems.linearization.maps import Fired
from flowjump.systems.linearization.opening import Opened, is_source
from flowjump.systems.model.nodes import JUMPS, Node
from flowjump.systems.model.stages import in_order
from flowjump.systems.simulation.plan import Plan

MOST_TICKS = 20_000
"""Clocks that do not repeat within so many ticks count as never repeating."""
SAME_TIME = 1e-11
"""Ticks that are closer than this share of the time are one."""
MOST_ROUNDS = 200
"""The most periods of the clocks after which a round robin must have come round."""


class Instant(NamedTuple):
    """One jump, with the states before it by slot."""

    t: float
    fired: Fired
    states: dict[int, Vector]


def period_of(node: Node) -> float:
    """Return the period of a node's events, or 0 if it states none."""
    period = getattr(node.block, "period", None) or getattr(node.block, "dt", None)
    stated = "next_time" in node.methods and isinstance(period, int | float) and period < math.inf
    return float(period) if stated and not isinstance(node.block, _Pulse) else 0.0  # type: ignore[arg-type]


def common_period(nodes: Iterable[Node]) -> float:
    """Return the least time after which some clocks tick together again, or 0 if there is none."""
    periods = {node.name: period for node in nodes if (period := period_of(node))}
    shortest, count = min(periods.values(), default=0.0), 1
    for period in periods.values():
        ratio = Fraction(period / shortest).limit_denominator(MOST_TICKS)
        count = math.lcm(count, ratio.numerator)
        if abs(ratio * shortest - period) > 1e-14 * period or count > MOST_TICKS:
            raise WiringError(
                f"the periods of {quoted(periods)} have no common multiple within {MOST_TICKS} "
                "ticks, so the loop does not repeat. Round them to a common step."
            )
    return count * shortest


def clocks_of(opened: Opened) -> list[Node]:
    """Return the nodes whose scheduled events change a state, and refuse irregular ones."""
    clocks = [
        node
        for node in opened.last
        if not is_source(node) and (node.listeners or node.methods.keys() & JUMPS)
    ]
    for node in clocks:
        block = node.block
        if getattr(block, "jitter", 0) or getattr(block, "loss", 0):
            raise WiringError(
                f"'{node.name}' is random, so the loop does not repeat. Take its jitter and loss "
                "out; stability(..., intervals=(a, b)) covers a clock with uneven intervals."
            )
        if not (period_of(node) or isinstance(block, Channel | Timer)):
            raise WiringError(
                f"'{node.name}' has no period, so the loop does not repeat. Put a Clock in its "
                "place; stability(..., intervals=(a, b)) covers uneven intervals."
            )
        if "enable" in node.feeds:
            raise WiringError(f"'{node.name}' is gated, so its ticks need not repeat. Ungate it.")
    return clocks


def rounds(opened: Opened, fixed: Collection[int]) -> Iterator[list[Instant]]:
    """Yield the jumps of one common period after another. Nothing flows, and no guard fires.

    The `fixed` states stay as they are, so that the point of linearization does not move.
    """
    model, clocks = opened.model, clocks_of(opened)
    period, plan, calls = common_period(clocks), Plan(model, False), model.calls(opened.slots)
    slots, last = calls.slots, dict(opened.last)
    states = [node.state for node in model.nodes if "start" in node.methods]
    alarms = {node: calls.raw(node, "next_time") for node in clocks}
    refresh = calls.steps(in_order(model.nodes, model.needs, model.live & model.needs.keys()))
    if not period:
        return
    # Periods are counted from a tick of the slowest clock, once all clocks are under way.
    first = float(getattr(max(clocks, key=period_of).block, "offset", 0))
    latest = max(float(alarms[node](last[node])) for node in clocks if period_of(node))
    begin = first + period * math.ceil((latest - first) / period - SAME_TIME)
    found: list[Instant] = []
    count, jumps = 1, {}
    while True:
        times = {node: float(due(last[node])) for node, due in alarms.items()}
        t = min(times.values())
        blur = SAME_TIME * (abs(t) + period)
        if t > begin + count * period - blur:
            yield found
            found, count = [], count + 1
        due = {node: (0,) for node, time in times.items() if time <= t + blur}
        last |= {node: times[node] for node in due}
        fired = tuple((node.number, (0,)) for node in due)
        if t > begin - blur:
            found.append(Instant(t, fired, {slot: slots[slot] for slot in states}))
        if fired not in jumps:
            jump = plan.jump(due)  # type: ignore[arg-type]
            jumps[fired] = jump.sampling.steps(calls, set()) + calls.steps(jump.updates)
        for step in [*refresh, *jumps[fired]]:
            step(t)
        for slot in fixed:
            kept = opened.slots[slot].copy()
            if model.nodes[slot // 2] in alarms:
                kept[-1] = slots[slot][-1]  # A discrete system counts its ticks there.
            slots[slot] = kept


def cycle(opened: Opened, fixed: Collection[int]) -> tuple[float, list[Instant]]:
    """Return the period with which the jumps repeat, and the jumps of one."""
    nodes, history = opened.model.nodes, list[list[Instant]]()
    period = common_period(clocks_of(opened))
    # The library's alarms and holds count time, which only ever grows. Their sizes must repeat.
    counting = [node for node in nodes if "next_time" in node.methods or node.takes("sample", "t")]
    counting = [n for n in counting if n.is_ours()]
    free = {node.state for node in counting if "params" not in vars(node.block)}
    free |= {n.state for n in nodes if n.state not in opened.used or n in opened.last}
    seen: dict[bytes, int] = {}
    for count, instants in enumerate(rounds(opened, fixed)):
        states = instants[0].states
        marks = [[value.size] if slot in free else value for slot, value in states.items()]
        pattern = repr([instant.fired for instant in instants]).encode()
        key = np.concatenate([[], *marks]).tobytes() + pattern
        # A first-order hold needs two samples before it does what it always will.
        if seen.get(key, 0) > 1:
            whole = [instant for some in history[seen[key] :] for instant in some]
            return (count - seen[key]) * period, whole
        if count > MOST_ROUNDS:
            before = history[-1][0].states
            moving = [s for s in states.keys() - free if not np.array_equal(states[s], before[s])]
            names = [nodes[slot // 2].name for slot in moving] or [n.name for n in counting]
            raise WiringError(
                f"the state of {quoted(names)} does not come round within {MOST_ROUNDS} periods, "
                "so the loop does not repeat. Count modulo the length of the cycle."
            )
        seen[key] = count
        history.append(instants)
    return 0.0, []
