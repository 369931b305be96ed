"""The general advancer, on `scipy.integrate.solve_ivp`."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

from flowjump.blocks.arrays import ROUNDING, Vector
from flowjump.systems.arcs.pieces import Piece, Steps
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.field import Field, Rate
from flowjump.systems.simulation.advancers.exact import Accept
from flowjump.systems.simulation.advancers.interpolants import Interpolant, interpolant_of
from flowjump.systems.simulation.advancers.jacobians import jacobian_options
from flowjump.systems.simulation.advancers.look_ahead import LookAhead, most_ahead
from flowjump.systems.simulation.blame import solver_failure
from flowjump.systems.simulation.listed import LISTED_AFTER, listed_rate
from flowjump.systems.simulation.options import Options
from flowjump.systems.thresholds import GAPS_IN_STEP

Skim = Callable[[Steps], int]
"""Takes as many of some steps as need no closer look, from the first on, and returns how many."""

RUNGE_KUTTA = (integrate.RK23, integrate.RK45, integrate.DOP853)
OUTGROWN = 8
"""LSODA keeps the longest step that it was made with, so one this much longer needs a new one."""
SHRINKING_GAP, TINY_GAP = 0.6, 1e-2
"""Events are crowding if a shrinking gap is below the first share of the longest, or any gap
below the second."""


class _Beyond(NamedTuple):
    """What follows the steps that were taken last: the solver that goes on, or what stopped it."""

    solver: Any = None
    failure: SimulationError | str | None = None


@cache
def _reporting(method: Any) -> Any:
    class Reporting(method):  # type: ignore[misc]
        """Shows each step to `report`, and finishes early if that returns False."""

        status: str
        unreported_step = method.step

        def __init__(self, fun: Rate, *args: Any, report: Any, **options: Any) -> None:
            self.rate, self.report = fun, report
            super().__init__(fun, *args, **options)

        # scipy's two wrappers only count and convert, and cost as much as a small rate.
        fun = property(lambda self: self.rate, lambda self, wrapped: None)

        def step(self) -> Any:
            message = super().step()
            if self.status != "failed" and not self.report(self):
                self.status = "finished"
            return message

    if method in RUNGE_KUTTA[:2]:
        Reporting._estimate_error_norm = _error_norm
    return Reporting


def _error_norm(solver: Any, K: Any, h: float, scale: Vector) -> float:
    """Return what scipy's method of this name does, in a third of the time."""
    error = solver.E.dot(K) / scale
    return abs(h) * math.sqrt(error.dot(error) / error.size)


class Solver:
    """Advance any flow with one of scipy's methods, carrying the step size across jumps.

    Attributes
    ----------
    skim : callable or None
        If it is set, a flow that has long been without events is handed to it many steps at a time.
    """

    exact = False

    def __init__(
        self, field: Field, options: Options, atol: Vector, timed: bool, rate: Rate | None = None
    ) -> None:
        """A `rate` takes the place of the field's own. A `timed` one reads time."""
        self.field, self.options, self.rate = field, options, rate or field.rate
        self.method = method = options.solver()
        self.multistep = issubclass(method, integrate.BDF | integrate.LSODA)
        self.settings: dict[str, Any] = {
            "rtol": options.rtol,
            "atol": atol,
            **({} if rate else jacobian_options(field, method)),
        }
        self.timed, self.reach, self.cap = timed, 0.0, options.max_step
        self.step: float | None = None
        self.origin = self.horizon = self.goal = self.last_gap = self.longest_gap = 0.0
        self.flight: float | None = None
        self.last_step, self.first_cap, self.crowded = 0.0, 0.0, False
        self.skim: Skim | None = None
        self.look = LookAhead(most_ahead(field.size))
        self.steps, self.next_witness = 0, np.inf if rate else LISTED_AFTER
        self.interpolant: Interpolant | None = None
        self.paused: Any = None
        self.failure: SimulationError | str | None = None
        self.ahead: Steps | None = None
        """Steps that the paused solver has taken, and that are still to be handed on."""
        self.reusable: Any = None
        """A Runge-Kutta solver, which has no memory, and so can start again anywhere."""
        self.unfinished: tuple[Any, list[Vector], _Beyond] | None = None
        """The last steps of a multistep method, the held values that they took, and the rest."""

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        self.accept = accept
        if self.unfinished and not (self.paused or self.ahead or self.failure):
            self._take_up(t, x, horizon)
        if horizon != self.goal:
            self.paused = self.ahead = self.failure = None
        if self.ahead:
            return self._hand_on(self.ahead)
        if self.failure:
            raise self._failure(t, x, self.failure)
        self.x, solver, self.paused = x, self.paused, None
        outgrown = isinstance(solver, integrate.LSODA) and longest > OUTGROWN * self.first_cap
        if solver is not None and not outgrown:
            # Another island had its turn. Going on keeps the method's order and its Jacobian.
            if self.timed:
                self.cap = longest
                solver.max_step = min(self.reach, longest)
            if self.skim and (count := self.look.count()):
                return self._run_ahead(solver, count)
        elif (solver := self.reusable) is not None and self.step:
            # Setting a solver up costs as much as one of its steps.
            self.origin, self.horizon, self.goal, self.cap = t, horizon, horizon, longest
            solver.t, solver.y, solver.f, solver.t_bound = 0.0, x, self.rate(t, x), horizon - t
            solver.h_abs, solver.max_step = min(self.step, horizon - t, longest), longest
        else:
            solver, (failed, message) = None, self._solve(t, x, horizon, longest)
        if solver is not None:
            solver.status = "running"
            while solver.status == "running":
                message = solver.step()
            failed = solver.status == "failed"
        if failed:
            reached = t if self.paused is None else self.origin + self.paused.t
            raise self._failure(reached, self.x, message)
        return None

    def restart(self, gap: float | None) -> None:
        self.look.restart(len(self.ahead or ()))
        self.paused = self.ahead = self.failure = None
        if self.multistep:
            self.flight, self.unfinished = None, None if gap is None else self.unfinished
            if gap and gap != self.last_gap:
                share = SHRINKING_GAP if gap < self.last_gap else TINY_GAP
                self.crowded = gap < share * self.longest_gap
                self.last_gap, self.longest_gap = gap, max(self.longest_gap, gap)
            if gap and self.crowded:
                self.flight = gap
        elif gap and self.step:
            self.step = min(self.step, GAPS_IN_STEP * gap)

    def _take_up(self, t: float, x: Vector, horizon: float) -> None:
        """Go on with the last steps, if the event inside them has changed nothing.

        A multistep method that starts again has a transient of its own, which can cross back.
        """
        (last, held, beyond), self.unfinished = self.unfinished, None  # type: ignore[misc]
        steps = last if isinstance(last, Steps) else Steps.of(*last)
        steps = steps[int(steps.end.searchsorted(t, "right")) :]
        now = (self.field.slots[slot] for slot in self.field.held)
        same = steps and steps.end[-1] <= horizon and all(map(np.array_equal, now, held))
        if same and np.allclose(x, steps.piece(0).at(t), ROUNDING, 0):
            self.ahead, self.flight = steps.since(t, x), None
            if horizon != self.goal:
                self.goal, beyond = horizon, _Beyond()
            self.paused, self.failure = beyond
            self.unfinished = (self.ahead, held, beyond)

    def _solve(self, t: float, x: Vector, horizon: float, longest: float) -> tuple[bool, str]:
        # The solver counts time from the last jump, so a fast transient is resolved at any t.
        settings = self.settings | {"max_step": longest}
        self.goal, self.stepping, self.interpolant = horizon, self.method, None
        if self.flight:
            # A multistep method starts again at first order. When events crowd together, such
            # steps can pass the tolerance and yet flatten the next flight, so Radau takes that.
            horizon = min(horizon, t + 2 * self.flight)
            self.stepping, self.flight = integrate.Radau, None
        self.origin, self.horizon, self.cap, self.first_cap = t, horizon, longest, longest
        if callable(jacobian := settings.get("jac")):
            settings["jac"] = lambda s, x: jacobian(t + s, x)
        result = integrate.solve_ivp(
            self._shifted_rate,
            (0.0, horizon - t),
            x,
            method=_reporting(self.stepping),
            report=self._report,
            first_step=self.step and min(self.step, horizon - t, longest),
            **settings,
        )
        return not result.success, result.message

    def _shifted_rate(self, s: float, x: Vector) -> Vector:
        return self.rate(self.origin + float(s), x)

    def _report(self, solver: Any) -> bool:
        if (interpolant := self.interpolant) is None:
            interpolant = self.interpolant = interpolant_of(solver, self.stepping)
            self.reusable = solver if self.method in RUNGE_KUTTA else None
            # With numpy's own float here, every time that the solver works out would be a slow one.
            solver.direction = 1.0
        before, now = float(solver.t_old), float(solver.t)
        coefs = interpolant.coefs(interpolant.note(solver), self.x, now - before)
        self.x = solver.y.copy()
        self._stepped(solver, now - before, 1)
        end = min(self.origin + now, self.horizon) if self.paused else self.horizon
        # The piece spans the step as the run's time rounds it, so that it is never extrapolated.
        start = self.origin + before
        piece = Piece(start, end - start or now - before, coefs)
        if self.multistep:
            self._keep((piece, end, self.x))
        return self.accept(piece, end, self.x) and not (
            self.paused and self.skim and self.look.count()
        )

    def _run_ahead(self, solver: Any, count: int) -> None:
        """Take several steps, and then hand them on. A failure waits, since a root may precede."""
        interpolant: Any = self.interpolant
        taken, before, solver.status = list[Any](), solver.t, "running"
        try:
            while solver.status == "running" and len(taken) < count:
                self.failure = solver.unreported_step()
                if solver.status != "failed":
                    taken.append((solver.t, solver.y.copy(), interpolant.note(solver)))
                if self.timed and solver.status == "running":
                    solver.max_step = min(2 * (solver.t - solver.t_old), self.cap)
        except SimulationError as error:
            self.failure = error
        finally:
            # Even for Ctrl-C, whose arc is to reach as far as the run has come.
            if taken:
                self._offer(solver, before, *zip(*taken, strict=True))

    def _offer(self, solver: Any, before: float, times: Any, states: Any, noted: Any) -> None:
        interpolant: Any = self.interpolant
        edges, x = np.array([before, *times]), np.array([self.x, *states])
        lengths, edges = edges[1:] - edges[:-1], np.minimum(self.origin + edges, self.horizon)
        if solver.status == "finished":
            edges[-1] = self.horizon
        coefs = interpolant.coefs(np.array(noted), x[:-1], lengths[:, None, None])
        spans, self.x = edges[1:] - edges[:-1], x[-1]
        steps = Steps(edges[:-1], edges[1:], np.where(spans, spans, lengths), coefs, x[1:])
        self._stepped(solver, lengths.item(-1), len(steps))
        if self.multistep:
            self._keep(steps)
        if rest := steps[self.skim(steps) :]:  # type: ignore[misc]
            self.look.pause(len(rest))
            self._hand_on(rest)

    def _hand_on(self, steps: Steps) -> None:
        for k, end in enumerate(steps.end.tolist()):
            self.ahead = steps[k + 1 :] or None
            if not self.accept(steps.piece(k), end, steps.states[k]):
                # Steps beyond a root tell nothing of the size that suits the next.
                self.step = self.step and min(self.step, 2 * steps.scale.item(k))
                return

    def _stepped(self, solver: Any, length: float, count: int) -> None:
        """Take note of some steps, of which the last had this length."""
        self.last_step, self.steps = length, self.steps + count
        self.look.steps += count
        self.paused = solver if solver.status == "running" and not self.failure else None
        self.step = None if self.multistep else float(getattr(solver, "h_abs", length))
        if self.timed:
            # Steps may only double: after a quiet stretch, a tenfold one would pass over an input.
            if self.paused:
                self.reach = 2 * length
                solver.max_step = min(self.reach, self.cap)
            self.step = self.step and min(self.step, max(self.reach, 2 * length))
        if self.steps >= self.next_witness:
            if self.next_witness == LISTED_AFTER:
                self.rate = listed_rate(self.field)
            self.next_witness *= 2
            self.field.witness(self.origin + solver.t, self.x)

    def _keep(self, steps: Any) -> None:
        held = [self.field.slots[slot] for slot in self.field.held]
        self.unfinished = (steps, held, _Beyond(self.paused, self.failure))

    def _failure(self, t: float, x: Vector, message: SimulationError | str) -> SimulationError:
        if isinstance(message, SimulationError):
            return message
        tolerances = self.options.rtol, self.settings["atol"]
        return solver_failure(self.field, t, x, self.last_step, *tolerances, message)
