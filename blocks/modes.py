"""The parts of an `Automaton`: its mode, its state, and the borders on which it may slide."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import IDLE, TOUCH, Vector, flat, signed
from flowjump.blocks.block import Block, Selection
from flowjump.blocks.flows import NO_INPUT, SIGNATURE
from flowjump.blocks.functions import Callback, unread

STEEPER, NUDGE = 1e3, 1e-12
"""Two conditions have one border if the second is no further from zero than so many times the
first, or than what this share of its arguments changes."""


class Transition(NamedTuple):
    """A way from one mode to another. Without a condition it is taken at a Zeno point."""

    source: int
    target: int
    condition: Callback | None
    reset: Callback | None


class _Part(Block):
    def __init__(self, automaton: Any, *ports: str) -> None:
        self.automaton, self.params = automaton, automaton.params
        self.input_ports = (*ports, "u") if automaton.inputs else ports
        self.conditions = [step.condition for step in automaton.transitions]
        self.exits: list[list[tuple[int, Transition]]] = [
            [(k, step) for k, step in enumerate(automaton.transitions) if step.source == mode]
            for mode in range(len(automaton.modes))
        ]

    def _named(self, inputs: tuple[Any, ...]) -> dict[str, Any]:
        given = dict(zip(self.input_ports, inputs, strict=True))
        return {"state": NO_INPUT, "u": NO_INPUT, **given}

    def _holds(self, step: Transition, t: float, state: Vector, u: Vector) -> float:
        """Return a number that is positive where a transition's condition holds."""
        if step.condition is None:
            return IDLE
        values = signed(step.condition(t, state.copy(), u if u is None else u.copy(), self.params))
        if any(map(math.isnan, values)):
            place = self.automaton.transitions.index(step)
            raise ValueError(f"the condition of transition {place} returned NaN.")
        return min(values)

    def _taken(self, mode: Vector, fired: tuple[int, ...]) -> tuple[int, Transition] | None:
        """Return the transition that fired. A forced event takes the first way out, if any."""
        ways = self._ways(mode)
        return next((way for way in ways if way[0] in fired), ways[0] if ways else None)

    def _ways(self, mode: Vector) -> list[tuple[int, Transition]]:
        """Return the ways out of the mode, and while it slides, those of the mode across too."""
        here = int(mode[0])
        if mode.size == 1 or mode[1] < 0:
            return self.exits[here]
        across = self.exits[self.automaton.transitions[int(mode[1])].target]
        return self.exits[here] + [(k, way) for k, way in across if way.target != here or way.reset]


class Mode(_Part):
    """Holds the number of the mode, and fires the transitions."""

    def __init__(self, automaton: Any, *ports: str) -> None:
        super().__init__(automaton, *(["state"] if automaton.x0.size else []), *ports)
        if all(self.conditions):
            setattr(self, "at_zeno", None)  # noqa: B010

    def widths(self) -> Mapping[str, int | str]:
        return {"x": 1, "u": self.automaton.inputs}

    def ignores(self, method: str) -> Collection[str]:
        return _unread_by_all(self.conditions) if method == "guard" else ()

    def start(self) -> Any:
        return self.automaton.first

    def guard(self, t: float, x: Vector, *inputs: Any) -> list[float]:
        named, guards, most = self._named(inputs), [IDLE] * len(self.conditions), math.inf
        for k, step in sorted(self._ways(x)):
            guards[k] = min(most, self._due(k, step, t, x, named))
            if guards[k] > 0:
                most = 0.0  # Later transitions give way, so the event names the one taken.
        return guards

    def jump(self, x: Vector, fired: tuple[int, ...]) -> Any:
        way = self._taken(x, fired)
        return way[1].target if way else x

    def at_zeno(self, x: Vector) -> int | None:
        return next((k for k, step in self.exits[int(x[0])] if not step.condition), None)

    def _due(self, k: int, step: Transition, t: float, x: Vector, named: dict[str, Any]) -> float:
        return self._holds(step, t, named["state"], named["u"])


class SlidingMode(Mode):
    """Also holds the border that it slides on, or -1. `Border` tells when one is crossed."""

    output_ports: Mapping[str, Selection] = {"y": (0,), "whole": None}

    def __init__(self, automaton: Any) -> None:
        super().__init__(automaton, "shares")

    def widths(self) -> Mapping[str, int | str]:
        return {"x": 2, "u": self.automaton.inputs}

    def start(self) -> Any:
        return [self.automaton.first, -1]

    def jump(self, x: Vector, fired: tuple[int, ...], shares: Vector) -> Any:  # type: ignore[override]
        if (way := self._taken(x, fired)) is None:
            return x
        k, step = way
        at_border = k in self.automaton.returns and (shares[k] > 0 or x[1] == k)
        if at_border and shares[k] < 1:
            return [x[0], k if shares[k] > 0 else -1]
        return [step.target, -1]

    def _due(self, k: int, step: Transition, t: float, x: Vector, named: dict[str, Any]) -> float:
        if k not in self.automaton.returns or step.source != x[0]:
            return super()._due(k, step, t, x, named)
        share: float = named["shares"][k]
        return (share * (share - 1) or TOUCH) if x[1] == k else (share or IDLE)


class Border(_Part):
    """For each transition that has a way back, the share of its target's flow."""

    limits = (0, 1)

    def __init__(self, automaton: Any) -> None:
        super().__init__(automaton, "state", "mode")

    def ignores(self, method: str) -> Collection[str]:
        return _unread_by_all(self.conditions)

    def surface(self, t: float, state: Vector, mode: Vector, u: Vector = NO_INPUT) -> list[float]:
        surfaces = [IDLE] * len(self.conditions)
        for k, step in self.exits[int(mode[0])]:
            if k in self.automaton.returns and step.condition:
                result = step.condition(t, state.copy(), u if u is None else u.copy(), self.params)
                if np.asarray(result).dtype == bool:
                    raise ValueError(
                        f"to slide, the condition of transition {k} needs a slope. Write it as a "
                        "number, such as x[0] - 1 in place of x[0] > 1."
                    )
                surfaces[k] = min(signed(result))
        return surfaces


class State(_Part):
    """Flows in the mode, or in a mixture on a border, and takes the resets."""

    event_ports = ("taken",)

    def __init__(self, automaton: Any) -> None:
        super().__init__(automaton, "mode", *(["shares"] if automaton.returns else []))

    def widths(self) -> Mapping[str, int | str]:
        return {"x": self.automaton.x0.size, "u": self.automaton.inputs}

    def ignores(self, method: str) -> Collection[str]:
        functions = [*self.automaton.flows, *(self.conditions if self.automaton.returns else ())]
        return _unread_by_all(functions) if method == "flow" else ()

    def start(self) -> Any:
        return self.automaton.x0

    def flow(self, t: float, x: Vector, *inputs: Any) -> Any:
        mode, u = int(inputs[0][0]), inputs[-1] if self.automaton.inputs else NO_INPUT
        for k, step in self.exits[mode] if self.automaton.returns else ():
            if (share := inputs[1][k]) and self._is_border(k, t, x, u):
                here, there = (
                    flat(self._rate(m, t, x.copy(), u if u is None else u.copy()), "the rate")
                    for m in (mode, step.target)
                )
                return here + share * (there - here)
        return self._rate(mode, t, x, u)

    def jump(
        self, t: float, x: Vector, mode: Vector, taken: tuple[int, ...], u: Vector = NO_INPUT
    ) -> Any:
        way = self._taken(mode, taken)
        return reset(t, x, u, self.params) if way and (reset := way[1].reset) else x

    def _rate(self, mode: int, t: float, x: Vector, u: Any) -> Any:
        flow = self.automaton.flows[mode]
        return flow(t, x, u, self.params) if flow else np.zeros_like(x)

    def _is_border(self, k: int, t: float, x: Vector, u: Vector) -> bool:
        """Return whether the way back from a transition has its border here too."""
        step, back, more = self.automaton.transitions[k], self.automaton.returns[k], 1 + NUDGE
        here = self._holds(back, t, x, u)
        nudged = self._holds(back, t and t * more, x * more, u if u is None else u * more)
        return -here <= STEEPER * abs(self._holds(step, t, x, u)) + abs(nudged - here)


class Flags(_Part):
    """The share of each mode."""

    def __init__(self, automaton: Any) -> None:
        super().__init__(automaton)
        self.input_ports = ("mode", "shares") if automaton.returns else ("mode",)

    def output(self, *inputs: Vector) -> Any:
        mode = int(inputs[0][0])
        flags = [float(place == mode) for place in range(len(self.exits))]
        for k, step in self.exits[mode] if inputs[1:] else ():
            flags[mode] -= inputs[1][k]
            flags[step.target] += inputs[1][k]
        return flags


def _unread_by_all(functions: Iterable[Callback | None]) -> set[str]:
    return {"t", "u"}.intersection(*(unread(f, SIGNATURE) for f in functions if f))
