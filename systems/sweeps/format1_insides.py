"""What a store of format 1 saw inside each composed block. It must not follow the blocks."""

from typing import Any

import numpy as np

from flowjump.blocks.arrays import ROUNDING
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.clocks import Timer
from flowjump.blocks.holds import ZeroOrderHold
from flowjump.blocks.maps import Function, Gain
from flowjump.blocks.sources import Constant, Step
from flowjump.blocks.triggers import RelativeTrigger


def inside(block: Block, a: Any) -> Parts | None:
    """Return the inside of a composed block with the attributes `a`."""

    def around(name: str, part: Block, *wires: tuple[str, str], **more: str) -> Parts:
        blocks = {"trigger": a.trigger, name: part}
        return Parts(blocks, wires, {"*": "trigger", **more}, {"*": "trigger"})

    restart = ("trigger.event", "timer.restart")
    match type(block).__name__:
        case "Automaton":
            return _modes(block, a)
        case "Delay" if not a.time:
            return Parts({"wire": Gain(1)}, (), {"u": "wire"}, {"y": "wire"})
        case "Dwell":
            timer = Timer(a.time, running=False)
            return around("timer", timer, restart, ("timer.y", "trigger.enable"))
        case "FirstOrderHold":
            line = _part("_Line", "u slope", "sample", initial=a.initial)
            slope = _part("_Slope", "u", "sample", starts_with_sample=a.initial is None)
            inputs: dict[str, Any] = {"u": "line.u", "sample": ["line.sample", "slope.sample"]}
            wires = [("line", "slope.u"), ("slope", "line.slope")]
            return Parts({"line": line, "slope": slope}, wires, inputs, {"y": "line"})
        case "Gated":
            gate = _part("_Condition", "u", "", condition=a.condition)
            return around("gate", gate, ("gate", "trigger.enable"), gate="gate.u")
        case "Periodic":
            return around("clock", a.clock, ("clock", "trigger.poll"))
        case "Pulse" if not 0 < a.width < a.period * (1 - ROUNDING):
            level = Step(a.offset, a.low, a.high) if a.width else Constant(a.low)
            return Parts({"level": level}, outputs={"y": "level"})
        case "SendOnDelta":
            blocks = {"hold": ZeroOrderHold(), "trigger": RelativeTrigger(0, floor=a.delta)}
            wires = [("hold", "trigger.held"), ("trigger", "hold.sample")]
            outputs = {"y": "hold", "event": "trigger"}
            return Parts(blocks, wires, {"u": ["hold.u", "trigger.signal"]}, outputs)
        case "Timeout":
            return around("timer", Timer(a.time), restart, ("timer.event", "trigger.force"))
    return None


def _part(kind: str, signals: str, events: str, **argument: Any) -> Any:
    """Return a stand-in for a private block of one argument, good for wiring only."""
    ports = {"input_ports": tuple(signals.split()), "event_ports": tuple(events.split())}
    methods = {"output": True, "guard": kind == "_Switch" or None}
    part = type(kind, (Block,), ports | methods | {"__module__": None})(*argument.values())
    vars(part).update(argument)
    return part


def _modes(automaton: Block, a: Any) -> Parts:
    def part(kind: str, events: str, *ports: str) -> Block:
        made: Any = _part(kind, "", events, automaton=automaton)
        made.input_ports = (*ports, "u") if a.inputs else ports
        made.exits = [[s for s in enumerate(a.transitions) if s[1].source == k] for k in places]
        return made  # type: ignore[no-any-return]

    places = np.arange(len(a.modes))
    blocks = {"switch": part("_Switch", "", *["state"][: a.x0.size])}
    wires: list[tuple[str, ...]] = [("switch", "flags")]
    if a.x0.size:
        blocks["state"] = part("_State", "taken", "mode")
        wires += [("state", "switch.state"), ("switch", "state.mode", "state.taken")]
    inputs = {"u": [f"{name}.u" for name in blocks]} if a.inputs else {}
    blocks["flags"] = Function(lambda t, mode: places == mode)
    outputs = {
        "y": "state" if a.x0.size else "switch.y",
        "mode": "switch.y",
        "event": "switch.event",
    }
    return Parts(
        blocks, wires, inputs, outputs | {str(m): f"flags[{k}]" for k, m in enumerate(a.modes)}
    )
