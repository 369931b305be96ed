"""Bind the methods of blocks to slots, so that a run looks up no name, and check each result."""

import math
from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

import numpy as np

from flowjump.blocks.arrays import SHORT, Vector, signed
from flowjump.systems.diagram.ports import ENABLE
from flowjump.systems.errors import SimulationError, WiringError
from flowjump.systems.model.faults import BadResult, Unwired, cleaned, fail, require_finite
from flowjump.systems.model.feeds import Widths, reader
from flowjump.systems.model.loops import Loop, Step
from flowjump.systems.model.nodes import Argument, Node
from flowjump.systems.model.stages import Call, Cycle, Heard, Stage, Together
from flowjump.systems.model.witnesses import Witness, Witnesses

Checked = Callable[[float], Vector]

_FLOAT = np.dtype(float)


class Calls:
    """One set of slots, and functions of time that read and write them."""

    def __init__(
        self,
        nodes: list[Node],
        widths: Widths,
        slots: list[Any],
        witnesses: Witnesses | None = None,
    ) -> None:
        self.nodes, self.widths, self.slots, self.witnesses = nodes, widths, slots, witnesses
        self.input_width: Callable[[Node, str], int] = self._known_width
        self._outputs: dict[int, Step] = {}

    def raw(self, node: Node, method: str, heard: Heard | None = None) -> Callable[[float], Any]:
        """Return the method as a function of time alone."""
        function = getattr(node.block, method)
        # Users' functions may change their arguments in place, so they get copies.
        copy = not (node.block.linear or node.block.pure)
        getters: list[Callable[[float], Any]] = []
        for name, is_input, read in node.methods[method]:
            if not read:
                getters.append(_constant(None))
            elif is_input:
                getters.append(self.input(node, name, copy))
            elif name == "t":
                getters.append(float)
            elif name == "x":
                getters.append(reader([(node.state, None)], self.slots, copy))
            elif name == "widths":
                ports = node.block.input_ports
                getters.append(_constant({port: self.input_width(node, port) for port in ports}))
            else:
                getters.append(_constant((heard or {}).get(name, ())))
        whole = [self._whole_slot(node, argument) for argument in node.methods[method]]
        return _from_slots(function, self.slots, whole, copy) or _applied(function, getters)

    def _whole_slot(self, node: Node, argument: Argument) -> int | None:
        """Return the slot that an argument is, if it is just one slot."""
        name, is_input, read = argument
        if not (read and is_input):
            return node.state if read and name == "x" else None
        parts = node.feeds[name].parts(self.widths) if name in node.feeds else None
        return parts[0][0] if parts and len(parts) == 1 and parts[0][1] is None else None

    def input(self, node: Node, port: str, copy: bool = False) -> Callable[[float], Any]:
        """Return a function that gives the value at an input."""
        if port not in node.feeds:
            return _constant(Unwired(node, port))
        parts = node.feeds[port].parts(self.widths)
        if parts is None:
            raise WiringError(
                f"the width of '{node.feeds[port].label}' cannot be told, as it lies on a loop "
                "without a state. Put a Gain of the right size on the loop."
            )
        return reader(parts, self.slots, copy)

    def vector(
        self,
        node: Node,
        method: str,
        size: int | None,
        heard: Heard | None = None,
        into: int | None = None,
    ) -> Callable[[float], Vector]:
        """Return the method with its result checked to be `size` finite numbers.

        If a slot is given as `into`, the result is put there too.
        """
        call, shape, slots = self.raw(node, method, heard), (size,), self.slots
        # Users' functions may return the same buffer every time, so their results are copied.
        array, isfinite = np.asarray if node.block.linear else np.array, math.isfinite

        # Calls number 1, 2, 4, ... are noted. Counting down from -1 never comes to one.
        watched = self.witnesses is not None and method in ("output", "flow") and node.is_foreign()
        wait, made = 1 if watched else -1, 1

        def checked(t: float) -> Vector:
            nonlocal wait, made
            try:
                result = call(t)
                y: Vector = array([result] if isinstance(result, float) else result)
                if y.dtype is not _FLOAT or (y.shape != shape and (size or y.ndim != 1)):
                    y = cleaned(result, size)
                # A sum is finite if its terms are. For short vectors Python's is the quickest.
                if not isfinite(sum(y.tolist()) if len(y) < SHORT else y.sum()):
                    require_finite(y)
            except Exception as error:
                fail(node, method, t, error)
            wait -= 1
            if not wait:
                wait, made = made, 2 * made
                self._note(node, method, t, y)
            if into is not None:
                slots[into] = y
            return y

        return checked if watched else self._shortcut(node, method, size, into, checked) or checked

    def _note(self, node: Node, method: str, t: float, y: Vector) -> None:
        read = {slot: copy(self.slots[slot]) for slot in node.reads(method, self.widths)}
        if self.witnesses is not None:
            noted = self.witnesses.setdefault((node.number, method), [])
            noted.append(Witness(t, read, y.copy()))

    def again(self, node: Node, method: str, witnesses: list[Witness]) -> list[Vector] | None:
        """Return what a method gives now for the arguments of earlier calls; None if it fails."""
        slots: Any = {}
        call = Calls(self.nodes, self.widths, slots).vector(node, method, witnesses[0].result.size)
        found = []
        for t, read, _ in witnesses:
            slots.update(read)
            try:
                found.append(call(t))
            except SimulationError:
                return None
        return found

    def _shortcut(
        self, node: Node, method: str, size: int | None, into: int | None, checked: Checked
    ) -> Checked | None:
        """Return a quicker call for a linear method of one input, such as a gain's or a hold's.

        One trial shows the type and shape of all its results.
        """
        if not (size and node.block.linear and len(node.methods[method]) == 1):
            return None
        name, is_input, is_read = argument = node.methods[method][0]
        width = node.feeds[name].width(self.widths) if name in node.feeds else None
        if not (is_input and is_read and width):
            return None
        function, probe, slots = getattr(node.block, method), np.zeros(width), self.slots
        try:
            trial = function(probe)
        except Exception:
            return None  # The checked call reports it.
        if type(trial) is not np.ndarray or trial.dtype != _FLOAT or trial.shape != (size,):
            return None
        if into is None:
            return self.input(node, name) if trial is probe else None
        source, isfinite = self._whole_slot(node, argument), math.isfinite
        if source is None or size >= SHORT:
            return None

        def quick(t: float) -> Vector:
            u = slots[source]
            y: Vector = function(u)
            if y is not u and not isfinite(sum(y.tolist())):
                return checked(t)
            slots[into] = y
            return y

        return quick

    def guard(self, node: Node, sizes: list[int], place: int) -> Callable[[float], list[float]]:
        """Return the guard as a list of finite numbers, capped by its gate if it has one.

        Its length goes into ``sizes[place]`` at the first call, and must then stay the same.
        """
        call = self.raw(node, "guard")
        isfinite = math.isfinite

        def checked(t: float) -> list[float]:
            try:
                result = call(t)
                if isinstance(result, float) and isfinite(result) and sizes[place] == 1:
                    return [float(result)]
                values = signed(result)
                sizes[place] = size = sizes[place] or len(values) or 1
                if len(values) != size:
                    raise BadResult(f"it gave {len(values)} values where {size} are needed.")
                if not isfinite(sum(values)):
                    require_finite(np.array(values))
            except Exception as error:
                fail(node, "guard", t, error)
            return values

        if not node.gated_by_level:
            return checked
        gate = self.input(node, ENABLE)

        def gated(t: float) -> list[float]:
            opening = min(gate(t).tolist())
            return [min(value, opening) for value in checked(t)]

        return gated

    def store(self, node: Node, method: str, slot: int, heard: Heard | None = None) -> Step:
        """Return a step that puts the method's result in a slot."""
        return self.vector(node, method, self.size(node, slot), heard, into=slot)

    def size(self, node: Node, slot: int) -> int | None:
        """Return the width that a slot must keep. A private held state may grow and shrink."""
        shown = node.block.output_ports if slot == node.output else node.block.state_ports
        return self.widths[slot] if shown or "flow" in node.methods or slot % 2 else None

    def steps(self, stages: Iterable[Stage]) -> list[Step]:
        """Return a step for each stage."""
        return [self.step(stage) for stage in stages]

    def step(self, stage: Stage) -> Step:
        """Return the step that carries out a stage."""
        if isinstance(stage, Together):
            return self._together(stage.calls)
        if isinstance(stage, Cycle):
            return self._loop(stage)
        if stage.method != "output":
            return self.store(*stage)
        if stage.slot not in self._outputs:
            self._outputs[stage.slot] = self.store(*stage)
        return self._outputs[stage.slot]

    def _together(self, calls: list[Call]) -> Step:
        news = [
            self.vector(n, method, self.size(n, slot), heard) for n, method, slot, heard in calls
        ]

        def step(t: float) -> None:
            for call, value in zip(calls, [new(t) for new in news], strict=True):
                self.slots[call.slot] = value

        return step

    def _loop(self, cycle: Cycle) -> Step:
        # A loop runs its steps many times with guesses in the slots, so each sampler reads its
        # state from a spare slot.
        steps, spare = {}, {}
        for call in cycle.calls:
            node = call.node
            if call.method == "sample":
                node = copy(node)
                node.state = spare[call.slot] = len(self.widths) + node.number
            steps[call.slot] = self.step(call._replace(node=node))
        loop = Loop(steps, cycle.needs, self.nodes, self.slots)

        def step(t: float) -> None:
            for slot, aside in spare.items():
                self.slots[aside] = self.slots[slot]
            loop(t)

        return step if spare else loop

    def _known_width(self, node: Node, port: str) -> int:
        return (node.feeds[port].width(self.widths) or 0) if port in node.feeds else 0


def _constant(value: Any) -> Callable[[float], Any]:
    return lambda t: value


def _from_slots(
    function: Callable[..., Any], slots: list[Any], whole: list[int | None], copy: bool
) -> Callable[[float], Any] | None:
    """Call a method straight from the slots, in the commonest cases."""
    match whole:
        case [int(a)] if copy:
            return lambda t: function(slots[a].copy())
        case [int(a)]:
            return lambda t: function(slots[a])
        case [int(a), int(b)] if copy:
            return lambda t: function(slots[a].copy(), slots[b].copy())
        case [int(a), int(b)]:
            return lambda t: function(slots[a], slots[b])
    return None


def _applied(function: Callable[..., Any], getters: list[Any]) -> Callable[[float], Any]:
    # Spelt out for few arguments, since building a list would double the cost of a call.
    match getters:
        case [a]:
            return function if a is float else lambda t: function(a(t))
        case [a, b]:
            return lambda t: function(a(t), b(t))
        case [a, b, c]:
            return lambda t: function(a(t), b(t), c(t))
    return lambda t: function(*[get(t) for get in getters])
