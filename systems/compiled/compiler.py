"""Registers for the slots of a model, and routines of units for its stages."""

import ctypes
import warnings
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

import numpy as np

from flowjump.blocks.arrays import EPS, Matrix, Vector
from flowjump.blocks.block import Blocked
from flowjump.systems.compiled import interpreter, templates
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Row, Untraceable
from flowjump.systems.compiled.program import NoRoom, Program
from flowjump.systems.compiled.stand_ins import StandIns
from flowjump.systems.compiled.units import IMPURE, Gap, Unit, where_and_why
from flowjump.systems.errors import NotCompilable, SimulationError, SimulationWarning
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.faults import NOUNS
from flowjump.systems.model.model import Model
from flowjump.systems.model.nodes import JUMPS, Node
from flowjump.systems.model.stages import Call, Cycle, Stage, Together

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
DIFFERENCE = EPS ** (1 / 3)
"""The relative step at which a central difference is most accurate."""
_RESIZES = (
    "the state of '{}' changes its size, so the whole run goes the ordinary way. Give its class "
    "the attribute resizes = True."
)


class Compiler:
    """Holds the program of one run. Each method is traced when the interpreter first comes to it.

    Parameters
    ----------
    calls : Calls
        The real methods. Their slots give the registers their first values.
    flows : iterable
        Nodes whose states are to lie side by side, in this order.
    reuse : bool
        Whether the library's blocks are traced as they are, so that equal ones share a template.

    Attributes
    ----------
    places : dict
        The first register of each slot. A state that changes its size stays with Python.
    steppers : dict
        For each island whose steps scipy takes, what the kernel calls for more of them.
    """

    def __init__(
        self, model: Model, calls: Calls, flows: Iterable[Node] = (), reuse: bool = False
    ) -> None:
        self.reuse, self._settings = reuse, dict[Node, bytes | None]()
        self.model, self.calls, self.program = model, calls, Program()
        self.stand_ins = StandIns()
        self.block_of: Callable[[Node], Any] = lambda node: node.block
        self.places: dict[int, int] = {}
        for slot in (*(node.state for node in flows), *range(len(model.widths))):
            resizes = slot % 2 == 0 and model.nodes[slot // 2].block.resizes
            if calls.slots[slot] is not None and not (resizes or slot in self.places):
                self.places[slot] = self.program.table(calls.slots[slot])
        self.units: dict[Hashable, Unit] = {}
        self.gaps: list[Gap] = []
        self.steppers: dict[int, Callable[[], bool]] = {}
        self.notices: dict[str, list[Call]] = {}
        self.may_call_python, self.asked = True, False
        self.resized: Callable[[int], None] = lambda slot: None
        self._raised: BaseException | None = None
        self._warned: set[Node] = set()
        self._traced: dict[Unit, tuple[Gap, int]] = {}
        """Users' methods that have a program, each with its first gap and the number of that."""
        answer = weakref.WeakMethod(self._answer)
        self._callback = _CALLBACK(lambda gap, question: answer()(gap, question))  # type: ignore[misc]
        self.program.values[op.CALLBACK] = ctypes.cast(self._callback, ctypes.c_void_p).value

    def registers(self, slots: Iterable[int]) -> list[int]:
        """Return the registers of some slots, one after the other."""
        return [self.places[s] + k for s in slots for k in range(self.model.widths[s] or 0)]

    def unit(
        self, call: Call, size: int, results: int | None = None, flow: Hashable = None
    ) -> Unit:
        """Return the unit of a call. If it is part of a `flow`, its comparisons are switches."""
        node, method, _, heard = call
        key = (node, method, flow, *(heard or {}).items())
        if key not in self.units:
            reads = sorted(node.reads(method, self.model.widths))
            held = {*reads, *([call.slot] if method in JUMPS else ())} <= self.places.keys()
            self.units[key] = self._added(
                Unit(
                    node.name,
                    call if held and not hasattr(node.block, "history") else None,
                    partial(self._real, call, size),
                    reads,
                    self.program.allocate(size) if results is None else results,
                    size,
                    None if flow is None else {},
                ),
                finite=method != "next_time",
            )
        return self.units[key]

    def rows(
        self, stages: Iterable[Stage], flow: Callable[[int], Hashable] = lambda slot: None
    ) -> list[Unit | Row]:
        """Return what carries out some stages. `flow` gives the flow that an output is part of."""
        found: list[Unit | Row] = []
        for stage in stages:
            if isinstance(stage, Cycle):
                found += self._loop(stage)
            elif isinstance(stage, Call) and stage.method == "output":
                size = self.model.widths[stage.slot] or 0
                found.append(self.unit(stage, size, self.places[stage.slot], flow(stage.slot)))
            else:
                calls = stage.calls if isinstance(stage, Together) else [stage]
                # The kernel itself decides the new states of switched values.
                calls = [call for call in calls if "surface" not in call.node.methods]
                units = [
                    self.unit(c, len(self.registers({c.slot} & self.places.keys()))) for c in calls
                ]
                found += units
                found += [
                    (op.COPY, self.places[call.slot], unit.results, unit.size, 0)
                    for call, unit in zip(calls, units, strict=True)
                    if unit.size
                ]
        return found

    def routine(self, parts: Iterable[Unit | Row]) -> int:
        """Write a routine that calls its units, and return its first row."""
        rows: list[Row] = []
        for part in parts:
            rows.append(
                part.called_from(self.program.rows + len(rows)) if isinstance(part, Unit) else part
            )
        return self.program.append([*rows, (op.END, 0, 0, 0, 0)])

    def tabulate(
        self,
        routine: int,
        reads: list[int],
        inputs: Matrix,
        writes: list[int],
        slopes: bool = False,
        locked: bool = False,
    ) -> tuple[Matrix, Any] | None:
        """Run a routine with each row of `inputs` in the registers `reads`; `TIME` may be one.

        Return the registers `writes`, a row a point, and if asked their exact derivatives, of shape
        (points, writes, reads). Return None if a function fails, which its real call then explains.
        """
        results = np.empty((len(inputs), len(writes)))
        derivatives = np.empty((len(inputs) * slopes, len(writes), len(reads)))
        places = (
            np.array(reads, np.int64),
            np.ascontiguousarray(inputs, float),
            np.array(writes, np.int64),
        )
        with self._pinned() as p:
            done = interpreter.tabulate(
                p.code, p.values, p.slopes, routine, locked, *places, results, derivatives
            )
        return (results, derivatives) if done == len(inputs) else None

    def try_out(self, row: int) -> bool:
        """Run a routine or a unit once, at the values that are in the registers."""
        while True:
            spare, ran = self.program.spare, self.tabulate(row, [], np.empty((1, 0)), [])
            if spare == self.program.spare:
                return ran is not None

    def to_registers(self, slots: Iterable[int]) -> None:
        """Copy some of Python's slots into their registers."""
        values, real = self.program.values, self.calls.slots
        for slot in slots:
            if real[slot].size != (size := self.model.widths[slot] or 0):
                raise NotCompilable(_RESIZES.format(self.model.nodes[slot // 2].name))
            values[self.places[slot] : self.places[slot] + size] = real[slot]

    def to_slots(self, slots: Iterable[int]) -> None:
        """Copy the registers of some slots to Python, if they have any."""
        values, widths = self.program.values, self.model.widths
        for slot in slots:
            if (first := self.places.get(slot)) is not None:
                self.calls.slots[slot] = values[first : first + (widths[slot] or 0)].copy()

    @contextmanager
    def without_python(self, block_of: Callable[[Node], Any]) -> Iterator[None]:
        """Let what has no program fail, and trace other blocks in place of the nodes' own."""
        usual, self.block_of, self.may_call_python, self.asked = (
            self.block_of,
            block_of,
            False,
            False,
        )
        try:
            yield
        finally:
            self.block_of, self.may_call_python = usual, True

    def running(self, after_engine: bool = True) -> AbstractContextManager[Program]:
        """Hold the arrays still for the kernel, and afterwards pass on what its callbacks met.

        If the engine has had a turn, users' functions may have changed what a program holds.
        """
        if after_engine and self.may_call_python and not self.program.pinned:
            self._drop_outdated()
        return self._pinned()

    @contextmanager
    def _pinned(self) -> Iterator[Program]:
        program, nested = self.program, self.program.pinned
        if not nested:
            program.make_room()
        program.pinned, program.values[op.ANSWER] = True, op.GIVEN
        try:
            yield program
        finally:
            program.pinned = nested
        if not nested:
            self.pass_on()

    def pass_on(self) -> None:
        """Raise and warn of what the callbacks could not."""
        raised, self._raised = self._raised, None
        # Only a signal can end a callback before its first line.
        if raised or self.program.values[op.ANSWER] == op.UNANSWERED:
            raise raised or KeyboardInterrupt
        notices, self.notices = self.notices, {}
        for why, calls in notices.items():
            new = [call for call in calls if call.node not in self._warned]
            self._warned.update(call.node for call in new)
            if new:
                warnings.warn(self._notice(new, why, "It is called"), SimulationWarning, 2)

    def check(self) -> None:
        """Compare the programs with users' functions, at the values that are in the registers."""
        self._drop_outdated()
        for unit in [unit for unit in self._traced if unit.call]:
            results = slice(unit.results, unit.results + unit.size)
            kept = self.program.values[results].copy()
            # A function that has just come to change something must not be called for a check.
            with self.without_python(self.block_of):
                ran, values = self.try_out(unit.row), self.program.values
            found, values[results] = values[results].tolist(), kept
            if unit.call and ran:
                # The engine may have gone on since, so its slots are put back.
                slots, own = self.calls.slots, [self.calls.slots[slot] for slot in unit.reads]
                self.to_slots(unit.reads)
                try:
                    real = unit.real(values.item(op.TIME))
                finally:
                    for slot, value in zip(unit.reads, own, strict=True):
                        slots[slot] = value
                terms = values[[*self.registers(unit.reads), *unit.known.values()]].tolist()
                if not unit.agrees(found, real, terms):
                    raise NotCompilable(self._notice([unit.call], IMPURE, "The whole run goes"))

    def _drop_outdated(self) -> None:
        """Leave to Python the programs that hold, as a constant, what has changed since."""
        for unit, (gap, number) in self._traced.items():
            if (call := unit.call) and (what := self.stand_ins.changed(unit)):
                self.program.code[gap.row] = (op.ASK, 0, number, 0, 0)
                unit.give_up(gap, self.program)
                reason = Untraceable(f"it reads {what}, which changes during the run")
                self.notices.setdefault(where_and_why(reason, call) or str(reason), []).append(call)

    def _added(self, unit: Unit, finite: bool = True) -> Unit:
        unit.finite, unit.key = (
            finite,
            self.reuse and templates.key_of(unit, self.model, self._settings),
        )
        if unit.key and templates.apply(unit.key, unit, self.registers(unit.reads), self.program):
            unit.row = self.program.append([*(unit.body or ()), unit.ending()])
            return unit
        unit.row = self.program.append([(op.ASK, 0, len(self.gaps), 0, 0), unit.ending()])
        self.gaps.append(Gap(unit, (), unit.row))
        return unit

    def _loop(self, cycle: Cycle) -> list[Unit | Row]:
        """An algebraic loop is an iteration, so Python solves it."""
        slots, widths = [call.slot for call in cycle.calls], self.model.widths
        reads = {s for call in cycle.calls for s in call.node.reads(call.method, widths)}

        def real() -> Callable[[float], Vector]:
            step = self.calls.step(cycle)
            return lambda t: (step(t), np.concatenate([self.calls.slots[s] for s in slots]))[1]

        targets = self.registers(slots)
        results = self.program.allocate(len(targets))
        unit = self._added(
            Unit(
                cycle.calls[0].node.name,
                None,
                real,
                sorted(reads.union(slots)),
                results,
                len(targets),
            )
        )
        return [unit, *((op.COPY, to, results + k, 1, 0) for k, to in enumerate(targets))]

    def _real(self, call: Call, size: int) -> Callable[[float], Any]:
        node, method, slot, heard = call
        if method == "guard":
            return self.calls.guard(node, [size], 0)
        if method == "next_time":
            return self.calls.raw(node, method)
        if slot in self.places or method not in JUMPS:
            return self.calls.vector(
                node, method, self.calls.size(node, slot) if method in JUMPS else size, heard
            )
        store = self.calls.store(*call)
        return lambda t: (store(t), self.resized(slot), ())[2]

    def _called(self, unit: Unit, shift: float = 0.0) -> Vector | None:
        """Call Python with the registers, moved along their derivatives. None if it fails."""
        values, slopes = self.program.values, self.program.slopes
        self.to_slots(unit.reads)
        for slot in self.places.keys() & unit.reads if shift else ():
            self.calls.slots[slot] += shift * slopes[self.registers([slot])]
        try:
            return unit.real(values.item(op.TIME) + shift * slopes.item(op.TIME))
        except (SimulationError, Blocked, ArithmeticError, ValueError, LookupError):
            return None

    def _answer(self, number: int, question: int) -> None:
        answer = op.FAILED
        try:
            if number < 0:
                answer = op.GIVEN if self.steppers[question]() else op.FAILED
            elif question == interpreter.SLOPE:
                answer = self._differences(self.gaps[number].unit)
            else:
                answer = self._fill(number)
        except BaseException as error:  # Nothing can be raised through the kernel.
            self._raised = error
        self.program.values[op.ANSWER] = answer

    def _fill(self, number: int) -> int:
        """Trace a gap. If that cannot be done, let Python give the results, now and from now on."""
        gap = self.gaps[number]
        unit, program, self.asked = gap.unit, self.program, True
        failure: Exception | None = None
        real = None
        if call := unit.call:
            self.stand_ins.serve(unit if unit.is_users() else None)
            block, switches = self.stand_ins.of(self.block_of(call.node)), dict(unit.switches or {})
            try:
                trace, results = unit.trace(gap, block, program, self.model, self.places)
                if trace.natural and unit.is_users() and self.may_call_python:
                    real, terms = (
                        self._called(unit),
                        [getattr(n, "value", 0) for n in trace.done.values()],
                    )
                    if what := self.stand_ins.changed(unit):
                        raise Untraceable(f"it changes {what} that lives outside it")
                    if real is not None and not unit.agrees(
                        [n.value for n in results], real, terms
                    ):
                        raise Untraceable(IMPURE)
                unit.fill(gap, trace, results, program, self.gaps)
                program.values[op.STALE] += switches != (unit.switches or {})
                if unit.key:
                    templates.keep(unit.key, unit, self.registers(unit.reads), program)
                if unit.is_users():
                    self._traced.setdefault(unit, (gap, number))
                return op.TRACED
            except NoRoom:
                program.values[op.STALE] += 1
            except Exception as error:
                # A path that a locked switch forces need not be defined for these values.
                failure = (
                    error if isinstance(error, Untraceable) or not unit.is_locked(program) else None
                )
        if not self.may_call_python or (real is None and (real := self._called(unit)) is None):
            return op.FAILED
        if real.size != unit.size:
            raise NotCompilable(_RESIZES.format(unit.name))
        if failure and call:
            unit.give_up(gap, program)
            if why := where_and_why(failure, call):
                self.notices.setdefault(why, []).append(call)
        if self._warned or self.notices:
            self._drop_outdated()
        program.values[unit.results : unit.results + unit.size] = real
        return op.GIVEN

    def _differences(self, unit: Unit) -> int:
        program, read = (
            self.program,
            [op.TIME, *self.registers(set(unit.reads) & self.places.keys())],
        )
        speed = (abs(program.slopes[read]) / (1 + abs(program.values[read]))).max()
        slopes = program.slopes[unit.results : unit.results + unit.size]
        if not speed:
            slopes[:] = 0
            return op.GIVEN
        up, down = (self._called(unit, sign * DIFFERENCE / speed) for sign in (1, -1))
        if up is None or down is None:
            return op.FAILED
        slopes[:] = (up - down) * speed / (2 * DIFFERENCE)
        return op.GIVEN

    @staticmethod
    def _notice(calls: list[Call], why: str, what: str) -> str:
        call, others = calls[0], len({call.node for call in calls}) - 1
        names = f"'{call.node.name}'" + (f" and of {others} more like it" if others else "")
        method = NOUNS.get(call.method, call.method)
        if why == IMPURE:
            why = where_and_why(Untraceable(why), call) or why
        return (
            f"the {method} of {names} cannot be compiled: {why}. {what} the ordinary "
            "way, which is slower, and finds no switches inside it."
        )
