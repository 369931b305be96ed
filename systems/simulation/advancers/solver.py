"""The general advancer, on `scipy.integrate.solve_ivp`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate, linalg

from flowjump.blocks.arrays import ROUNDING, Vector
from flowjump.systems.arcs.pieces import Piece, interpolation
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.field import Field, Rate
from flowjump.systems.simulation.advancers.exact import Accept
from flowjump.systems.simulation.advancers.jacobians import jacobian_options
from flowjump.systems.simulation.blame import fastest, hidden_switch
from flowjump.systems.simulation.options import Options
from flowjump.systems.thresholds import GAPS_IN_STEP

_DEGREES = {"DOP853": 7, "Radau": 3, "BDF": 5}
"""The degrees of scipy's interpolants. Any other is followed with degree 8."""
RUNGE_KUTTA = (integrate.RK23, integrate.RK45, integrate.DOP853)
_FROM_THE_END = linalg.invpascal(13, "upper", exact=False)
"""Turns powers of s - 1 into powers of s, up to the highest order of LSODA."""
OUTGROWN = 8
"""LSODA keeps the longest step that it was made with, so one this much longer needs a new one."""
FUSE_AFTER = 40
"""A flow that has taken so many steps is likely to repay the fusing of its linear blocks."""
SHRINKING_GAP, TINY_GAP = 0.6, 1e-2
"""Events are crowding if a shrinking gap is below the first share of the longest, or any gap
below the second."""


class SolverFailure(SimulationError):
    """The solver gave up, so that trying a shorter step is no use."""


@cache
def _reporting(method: Any) -> Any:
    class Reporting(method):  # type: ignore[misc]
        """Shows each step to `report`, and finishes early if that returns False."""

        status: str

        def __init__(self, *args: Any, report: Callable[[Any], bool], **options: Any) -> None:
            super().__init__(*args, **options)
            self.report = report

        def step(self) -> Any:
            message = super().step()
            if self.status != "failed" and not self.report(self):
                self.status = "finished"
            return message

    return Reporting


class Solver:
    """Advance any flow with one of scipy's methods, carrying the step size across jumps."""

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
        self.paused: Any = None
        self.origin = self.horizon = self.goal = self.last_gap = self.longest_gap = 0.0
        self.flight: float | None = None
        self.last_step, self.first_cap, self.crowded = 0.0, 0.0, False
        self.until_fused = -1 if rate else FUSE_AFTER
        self.reusable: Any = None
        """A Runge-Kutta solver, which has no memory, and so can start again anywhere."""
        self.unfinished: tuple[Piece, float, list[Vector], Any] | None = None
        """The last step of a multistep method, the held values that it took, and the solver."""

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        self.accept = accept
        if self.paused is None and self.unfinished and self._goes_on(t, x, horizon):
            return
        self.x, solver, self.paused = x, self.paused, None
        outgrown = isinstance(solver, integrate.LSODA) and longest > OUTGROWN * self.first_cap
        if solver is not None and horizon == self.goal and not outgrown:
            # Another island had its turn. Going on keeps the method's order and its Jacobian.
            if self.timed:
                self.cap = longest
                solver.max_step = min(self.reach, longest)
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
            raise self._failure(t if self.paused is None else self.origin + self.paused.t, message)

    def restart(self, gap: float | None) -> None:
        self.paused = None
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

    def _goes_on(self, t: float, x: Vector, horizon: float) -> bool:
        """Hand on the rest of the last step, if the event inside it has changed nothing.

        A multistep method that starts again has a transient of its own, which can cross back.
        """
        if self.unfinished is None:
            return False
        (piece, end, held, solver), self.unfinished = self.unfinished, None
        now = (self.field.slots[slot] for slot in self.field.held)
        same = t < end <= horizon and all(map(np.array_equal, now, held))
        if not (same and np.allclose(x, piece.at(t), ROUNDING, 0)):
            return False
        values = piece.at_each(t + (end - t) * self.rule.nodes)
        values[0], values[-1] = x, self.x
        rest, self.paused, self.flight = Piece(t, end - t, self.rule.coefs(values)), solver, None
        self.unfinished = (rest, end, held, solver)
        self.accept(rest, end, self.x)
        return True

    def _solve(self, t: float, x: Vector, horizon: float, longest: float) -> tuple[bool, str]:
        # The solver counts time from the last jump, so a fast transient is resolved at any t.
        settings = self.settings | {"max_step": longest}
        self.goal, method = horizon, self.method
        if self.flight:
            # A multistep method starts again at first order. When events crowd together, such
            # steps can pass the tolerance and yet flatten the next flight, so Radau takes that.
            horizon, method, self.flight = min(horizon, t + 2 * self.flight), integrate.Radau, None
        self.rule = interpolation(_DEGREES.get(method.__name__, 8))
        self.origin, self.horizon, self.cap, self.first_cap = t, horizon, longest, longest
        if callable(jacobian := settings.get("jac")):
            settings["jac"] = lambda s, x: jacobian(t + s, x)
        result = integrate.solve_ivp(
            self._shifted_rate,
            (0.0, horizon - t),
            x,
            method=_reporting(method),
            report=self._report,
            first_step=self.step and min(self.step, horizon - t, longest),
            **settings,
        )
        return not result.success, result.message

    def _shifted_rate(self, s: float, x: Vector) -> Vector:
        return self.rate(self.origin + s, x)

    def _report(self, solver: Any) -> bool:
        length = solver.t - solver.t_old
        coefs, self.x, self.last_step = self._coefs(solver, length), solver.y.copy(), length
        self.until_fused -= 1
        if not self.until_fused:
            self.rate = self.field.fused_rate()
        if self.reusable is None and self.method in RUNGE_KUTTA:
            self.reusable, solver.fun = solver, self._shifted_rate
        self.step = None if self.multistep else getattr(solver, "h_abs", length)
        if self.timed:
            self._limit_growth(solver, length)
        self.paused = solver if solver.status == "running" else None
        end = min(self.origin + solver.t, self.horizon) if self.paused else self.horizon
        # The piece spans the step as the run's time rounds it, so that it is never extrapolated.
        start = self.origin + solver.t_old
        piece = Piece(start, end - start or length, coefs)
        if self.multistep:
            held = [self.field.slots[slot] for slot in self.field.held]
            self.unfinished = (piece, end, held, self.paused)
        return self.accept(piece, end, self.x)

    def _limit_growth(self, solver: Any, length: float) -> None:
        """Let steps only double: after a quiet stretch, a tenfold one would pass over an input."""
        if solver.status == "running":
            self.reach = 2 * length
            solver.max_step = min(self.reach, self.cap)
        self.step = self.step and min(self.step, max(self.reach, 2 * length))

    def _coefs(self, solver: Any, length: float) -> Any:
        """Return the powers of the interpolant over the last step."""
        if self.method in RUNGE_KUTTA[:2]:
            # Its stages give them at once, and sampling would take a tenth of the run.
            return np.concatenate([self.x[None], length * solver.P.T.dot(solver.K)])
        dense = solver.dense_output()
        if type(dense).__name__ == "LsodaDenseOutput":
            # It holds the powers about the step's end, and misses its start by the step's error.
            terms = len(dense.p)
            coefs = (_FROM_THE_END[:terms, :terms] * (length / dense.h) ** dense.p).dot(dense.yh.T)
            coefs[1] += coefs[0] - self.x
            coefs[0] = self.x
            return coefs
        values = dense(solver.t_old + length * self.rule.nodes).T
        # Some interpolants miss the ends of their step, which would hide a root or fake one.
        values[0], values[-1] = self.x, solver.y
        return self.rule.coefs(values)

    def _failure(self, t: float, message: str) -> SolverFailure:
        tolerances = self.options.rtol, self.settings["atol"]
        if cause := hidden_switch(self.field, t, self.x, self.last_step, *tolerances):
            name, news = cause.block, f"in '{cause.block}'. {cause.remedy}"
        else:
            name = fastest(self.field, t, self.x, *tolerances)
            news = (
                f"where the state of '{name}' changes fastest (largest value "
                f"{abs(self.x).max():.3g}): {message} The solution may escape to infinity there. "
                "If it should not, the flow is too stiff for the method or has an edge that needs "
                "an event."
            )
        failure = SolverFailure(f"the solver failed at t = {t:.9g}, {news}", name, t)
        failure.__cause__ = ArithmeticError(message)
        return failure
