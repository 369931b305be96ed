"""Let the kernel run, and the engine settle what it hands back."""

import math
from functools import partial

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece
from flowjump.systems.arcs.status import Status
from flowjump.systems.compiled import kernel
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.simulation.advancers.exact import Accept, Advancer
from flowjump.systems.simulation.agenda import Attend
from flowjump.systems.simulation.compiling.layout import Layout
from flowjump.systems.simulation.compiling.methods import Stepper
from flowjump.systems.simulation.compiling.plans import Plans
from flowjump.systems.simulation.compiling.routines import Routines
from flowjump.systems.simulation.compiling.transfer import to_kernel, to_python
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.run import Run

WORTH_IT = 16
"""A turn of the kernel that records less than this has not paid for the handing over, so the
engine's next turn is twice as long."""


class _Paused(Exception):
    """The engine's turn is over, in the middle of a flow."""


class CompiledRun:
    """Runs a `Run` with the kernel. Between turns, all its state is in the `Run`."""

    def __init__(self, run: Run) -> None:
        self.run, routines = run, Routines(run.plan, run.calls)
        self.compiler = compiler = routines.compiler
        compiler.program.until = run.span.end
        self.layout = layout = Layout(run, routines)
        self.plans = Plans(layout)
        implicit = (layout.machine.islands["kind"] == tb.IMPLICIT).nonzero()[0].tolist()
        for k in implicit:
            stepper = Stepper(run.islands[k], run.options, compiler, k, layout.current)
            compiler.steppers[k] = stepper.step
        compiler.resized = partial(_log_resized, run, compiler.program)
        run.record.programs = routines.signals
        # A delay's input is written step by step, and a direct surface has no derivative.
        self.in_kernel = not any(island.delays or _is_direct(island) for island in run.islands)
        unused = run.model.needs.keys() - run.model.live
        compiler.program.values[op.TIME] = run.t
        for row in (*(watched.whole_row for watched in layout.watched), routines.outputs(unused)):
            compiler.try_out(row)
        self.add_switches()

    def execute(self, attend: Attend) -> Status:
        """Run to the end of the span, or to whatever ends the run sooner."""
        run, turns, length = self.run, 0, 1
        status = run.execute(attend, run.j if self.in_kernel else math.inf)
        while status is None:
            in_doubt = any(sides.deadlines for sides in self.layout.sides if sides) or any(
                i.search.slipping for i in run.islands if i.search
            )
            for island in run.islands:
                island.wake(run.t)
            if in_doubt:
                run.take_over(None)
                status = self._engine_turn(attend, length, length)
                continue
            ended, recorded = self._kernel_turn()
            turns += 1
            if turns.bit_count() == 1:
                self.compiler.check()
            if ended in (tb.FINISHED, tb.STOPPED):
                status = Status.COMPLETED if ended == tb.FINISHED else Status.STOPPED
            elif ended in (tb.FULL, tb.STALE) and not run.due:
                attend(run.t)
            else:
                length = 1 if recorded >= WORTH_IT else 2 * length
                last = (
                    self.plans.made[self.layout.machine.run["plan"][0]]
                    if ended == tb.HALF_CHECKED
                    else None
                )
                run.take_over(last)
                status = self._engine_turn(
                    attend, length, math.inf if ended == tb.STUCK else length
                )
        if turns.bit_count() != 1:
            self.compiler.check()
        # The arc keeps the compiler, but needs none of the kernel's tables.
        self.compiler.steppers.clear()
        vars(self.layout).clear()
        return status

    def _kernel_turn(self) -> tuple[int, int]:
        run, layout, task = self.run, self.layout, kernel.BEGIN
        to_kernel(layout)
        while True:
            with self.compiler.running(after_engine=task == kernel.BEGIN):
                ended = kernel.execute(layout.current(), task, 0, 0.0, 0.0)
                if ended != tb.NO_PLAN:
                    recorded = int(layout.machine.run["entries"][0])
                    to_python(layout)
                    run.due, run.agenda.over = (
                        self.plans.due()[0],
                        float(layout.machine.run["over"][0]),
                    )
                    break
            self.plans.add()
            task = kernel.GO_ON
        if layout.machine.r[op.STALE]:
            self.add_switches()
        return ended, recorded

    def _engine_turn(self, attend: Attend, jumps: int, stretches: float) -> Status | None:
        """Let the engine take so many jumps, or so many stretches of flow."""
        run, doubted = self.run, max(self.run.t, self.layout.machine.run["doubted"][0])

        def attend_or_pause(t: float) -> None:
            nonlocal stretches
            attend(t)
            stretches -= t > max(doubted, run.agenda.over)
            if stretches <= 0 and not run.due:
                run.t = max(run.t, t)
                raise _Paused

        try:
            return run.execute(attend_or_pause, run.j + jumps)
        except _Paused:
            return None

    def add_switches(self) -> None:
        """Let both the kernel and the engine watch all the switches that have been traced."""
        self.layout.add_switches()
        columns = self.layout.machine.islands[["hidden", "last"]].tolist()
        for number, (island, (hidden, last)) in enumerate(
            zip(self.run.islands, columns, strict=False)
        ):
            if hidden < last and not (isinstance(island.advancer, _Switches) or _is_direct(island)):
                island.advancer = _Switches(island, number, self)


class _Switches:
    """The advancer, in the engine's turns, of an island with switches inside its functions.

    The kernel takes its steps and ends them at those switches, so the engine never meets one.
    """

    def __init__(self, island: Island, number: int, compiled: CompiledRun) -> None:
        self.plain: Advancer = island.advancer
        self.exact, self.number, self.compiled = self.plain.exact, number, compiled
        model, part = island.field.model, compiled.run.plan.islands[number]
        reads = model.upstream(model.disturbing(part)) - model.varying
        self.held, self.goes_on = sorted(reads & compiled.compiler.places.keys()), False

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        compiler, layout = self.compiled.compiler, self.compiled.layout
        with compiler.running():
            machine, status = layout.current(), tb.FLOWED
            island = machine.islands[self.number]
            state = machine.r[island["x"] : island["x"] + x.size]
            if not self.goes_on or island["root"]:
                compiler.to_registers(self.held)
                state[:], island["lenient"], island["gap"] = x, True, math.inf
                status = kernel.execute(machine, kernel.RESUME, self.number, t, 0.0)
            if status == tb.FLOWED:
                status = kernel.execute(
                    machine, kernel.ADVANCE, self.number, float(horizon), float(longest)
                )
        self.goes_on = status == tb.FLOWED
        if machine.r[op.STALE]:
            self.goes_on = False
            self.compiled.add_switches()
        elif self.goes_on:
            terms = int(island["terms"])
            coefs = machine.r[island["piece"] : island["piece"] + terms * x.size].reshape(terms, -1)
            accept(Piece(t, float(island["scale"]), coefs.copy()), float(island["t"]), state.copy())
        else:
            self.plain.restart(None)
            self.plain.advance(t, x, horizon, longest, accept)

    def restart(self, gap: float | None) -> None:
        self.goes_on = False
        self.plain.restart(gap)


def _is_direct(island: Island) -> bool:
    """Return whether a surface of the island reads one of its switched values."""
    surfaces = island.switching.surfaces if island.switching else None
    return bool(surfaces and set(surfaces.read).intersection(surfaces.values.tolist()))


def _log_resized(run: Run, program: op.Program, slot: int) -> None:
    if log := run.record.logs.get(slot):
        log.counts.append(int(program.values[op.JUMPS]))
        log.values.append(run.calls.slots[slot])
