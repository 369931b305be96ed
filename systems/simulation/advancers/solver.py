"""The general advancer, on `scipy.integrate.solve_ivp`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece, interpolation
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.field import Field
from flowjump.systems.simulation.advancers.exact import Accept
from flowjump.systems.simulation.advancers.jacobians import jacobian_options
from flowjump.systems.simulation.blame import fastest
from flowjump.systems.simulation.options import Options

_DEGREES = {"DOP853": 7, "Radau": 3, "BDF": 5}
"""The degrees of scipy's interpolants. Any other is followed with degree 8."""
SHRINKING_GAP, TINY_GAP = 0.6, 1e-2
"""Events are crowding if a shrinking gap is below the first share of the longest, or any gap
below the second."""
GAPS_IN_STEP = 4
"""The first step after an event is at most so many of the last gap, since a root discards it."""
LEAST_ATOL = 1e-100
"""scipy divides by the tolerance of a state that is exactly zero."""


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

    def __init__(self, field: Field, options: Options) -> None:
        self.field, self.options = field, options
        self.method = method = options.solver()
        self.multistep = issubclass(method, integrate.BDF | integrate.LSODA)
        self.settings: dict[str, Any] = {
            "rtol": options.rtol,
            "atol": options.atol or LEAST_ATOL,
            **jacobian_options(field, method),
        }
        self.timed, self.reach, self.cap = field.reads_time(), 0.0, options.max_step
        self.step: float | None = None
        self.paused: Any = None
        self.origin = self.horizon = self.goal = self.last_gap = self.longest_gap = 0.0
        self.flight: float | None = None

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        self.accept, self.x = accept, x
        solver, self.paused = self.paused, None
        if solver is not None and horizon == self.goal:
            # Another island had its turn. Going on keeps the method's order and its Jacobian.
            solver.status = "running"
            if self.timed:
                self.cap = longest
                solver.max_step = min(self.reach, longest)
            while solver.status == "running":
                message = solver.step()
            failed = solver.status == "failed"
        else:
            failed, message = self._solve(t, x, horizon, longest)
        if failed:
            raise self._failure(t if self.paused is None else self.origin + self.paused.t, message)

    def restart(self, gap: float | None) -> None:
        self.paused = None
        if self.multistep:
            self.flight = None
            if gap:
                crowded = gap < self.longest_gap * (
                    SHRINKING_GAP if gap < self.last_gap else TINY_GAP
                )
                self.flight = gap if crowded else None
                self.last_gap, self.longest_gap = gap, max(self.longest_gap, gap)
        elif gap and self.step:
            self.step = min(self.step, GAPS_IN_STEP * gap)

    def _solve(self, t: float, x: Vector, horizon: float, longest: float) -> tuple[bool, str]:
        # The solver counts time from the last jump, so a fast transient is resolved at any t.
        rate, settings = self.field.rate, self.settings | {"max_step": longest}
        self.goal, method = horizon, self.method
        if self.flight:
            # A multistep method starts again at first order. When events crowd together, such
            # steps can pass the tolerance and yet flatten the next flight, so Radau takes that.
            horizon, method, self.flight = min(horizon, t + 2 * self.flight), integrate.Radau, None
        self.rule = interpolation(_DEGREES.get(method.__name__, 8))
        self.origin, self.horizon, self.cap = t, horizon, longest
        if callable(jacobian := settings.get("jac")):
            settings["jac"] = lambda s, x: jacobian(t + s, x)
        result = integrate.solve_ivp(
            lambda s, x: rate(t + s, x),
            (0.0, horizon - t),
            x,
            method=_reporting(method),
            report=self._report,
            first_step=self.step and min(self.step, horizon - t, longest),
            **settings,
        )
        return not result.success, result.message

    def _report(self, solver: Any) -> bool:
        length = solver.t - solver.t_old
        coefs, self.x = self._coefs(solver, length), solver.y.copy()
        self.step = None if self.multistep else getattr(solver, "h_abs", length)
        if self.timed:
            self._limit_growth(solver, length)
        self.paused = solver if solver.status == "running" else None
        end = min(self.origin + solver.t, self.horizon) if self.paused else self.horizon
        # The piece spans the step as the run's time rounds it, so that it is never extrapolated.
        start = self.origin + solver.t_old
        return self.accept(Piece(start, end - start or length, coefs), end, self.x)

    def _limit_growth(self, solver: Any, length: float) -> None:
        """Let steps only double: after a quiet stretch, a tenfold one would pass over an input."""
        if solver.status == "running":
            self.reach = 2 * length
            solver.max_step = min(self.reach, self.cap)
        self.step = self.step and min(self.step, max(self.reach, 2 * length))

    def _coefs(self, solver: Any, length: float) -> Any:
        """Return the powers of the interpolant over the last step."""
        dense = solver.dense_output()
        if type(dense).__name__ == "RkDenseOutput":
            # It holds them already, and sampling it would take a tenth of the run.
            return np.concatenate([self.x[None], length * dense.Q.T])
        values = dense(solver.t_old + length * self.rule.nodes).T
        # Some interpolants miss the ends of their step, which would hide a root or fake one.
        values[0], values[-1] = self.x, solver.y
        return self.rule.coefs(values)

    def _failure(self, t: float, message: str) -> SolverFailure:
        name = fastest(self.field, t, self.x, self.options)
        failure = SolverFailure(
            f"the solver failed at t = {t:.9g}, where the state of '{name}' changes fastest "
            f"(largest value {abs(self.x).max():.3g}): {message} The solution may escape to "
            "infinity there. If it should not, the flow is too stiff for the method or has an "
            "edge that needs an event.",
            name,
            t,
        )
        failure.__cause__ = ArithmeticError(message)
        return failure
