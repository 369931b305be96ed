"""Follow a moving minimizer with few looks at the objective (Fazlyab et al.)."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number
from flowjump.blocks.clocks import SelfTrigger
from flowjump.blocks.flows import Integrator
from flowjump.blocks.maps import Function
from flowjump.blocks.monitors import LyapunovMonitor
from flowjump.blocks.triggers import Trigger
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.optimization.checks import (
    check_derivatives,
    check_hessian,
    is_checkpoint,
    read_trigger,
)
from flowjump.systems.optimization.minimizers import hessian_of
from flowjump.systems.optimization.objectives import Objective, TimeVaryingObjective, as_point
from flowjump.systems.optimization.online_problem import (
    check_if_defined,
    over_time,
    time_derivative,
)
from flowjump.systems.optimization.record import Record
from flowjump.systems.optimization.tracking.intervals import safe_interval, third_derivatives

CHECK_TIME = 0.618
"""When the continuous flow is tested, in time constants: soon, and at no round number."""


def self_triggered_tracker(
    objective: TimeVaryingObjective | Objective,
    x0: ArrayLike,
    *,
    alpha: float,
    epsilon: float | None = None,
    bounds: ArrayLike | None = None,
    trigger: str | float | None = "self",
) -> Diagram:
    """Track the minimizer of a strongly convex ``f(t, x)`` by a Newton flow with a held rate.

    ``x' = r``, where each update sets ``r = -H^-1 (alpha g + g_t)``.

    With ``V = |g|^2 / 2``, the self and event triggers make V fall to `epsilon` and stay there,
    so that x is then within ``sqrt(2 epsilon) / mu`` of the minimizer.

    Parameters
    ----------
    objective : TimeVaryingObjective
        A missing `hessian` or `gradient_t` comes from differences of the gradient, with a warning.
    x0 : array_like
        The starting point.
    alpha : float
        The rate at which the continuous flow shrinks the gradient.
    epsilon : float
        The level below which V is kept. A period or the continuous flow needs none.
    bounds : (float, float, float)
        ``(Cxxx, Cxxt, Cxtt)``: bounds on the norms of the third derivatives of f, wherever x
        goes. Only the self trigger needs them.
    trigger : {"self", "event", None} or float
        Predict the next update from `bounds`; watch the true V; update continuously; or update
        with this period, which guarantees nothing.

    Returns
    -------
    Diagram
        With the estimate ``"x"``, its ``"rate"``, the monitor ``"V"`` and, unless continuous,
        ``"trigger"``.
    """
    x0 = as_point(x0)
    law = _Newton(_trackable(objective), number(alpha, "alpha", above=0))
    rule = None if trigger is None else read_trigger(trigger, ("self", "event"))
    if epsilon is None and isinstance(rule, str):
        raise ValueError(f"trigger={rule!r} needs epsilon, the level below which V is kept.")
    floor = 0.0 if epsilon is None else number(epsilon, "epsilon", above=0)

    monitor = LyapunovMonitor(law.V, rate=2 * law.alpha if rule is None else 0, floor=floor)
    diagram = Diagram({"x": Integrator(x0), "V": monitor})
    diagram.connect("x", "V")
    if rule is None:
        # The flow has no updates to test the derivatives in, and at t = 0 mistakes tend to vanish.
        check_if_defined(law.objective, x0, CHECK_TIME / law.alpha)
        diagram.add("rate", Function(law.rate))
    else:
        ports = {"y": slice(2, None), "count": slice(1), "gradient_norm": slice(1, 2)}
        diagram.add("rate", Record(law.update, np.zeros(2 + x0.size), ports))
    diagram.connect("x", "rate")
    diagram.connect("rate", "x")
    if rule is None:
        return diagram

    if rule == "self":
        limits = third_derivatives(bounds)
        wait = SelfTrigger(lambda t, u: safe_interval(u[0], u[1:], law.alpha, floor, limits))
        diagram.add("trigger", wait)
        diagram.connect(["rate.gradient_norm", "rate"], "trigger")
    elif rule == "event":
        diagram.add("trigger", Trigger(lambda t, u: law.guard(t, u, floor)))
        diagram.connect(["rate.count", "rate", "x"], "trigger")
    else:
        diagram.add("trigger", SelfTrigger(lambda t, u: rule))
    diagram.connect("trigger", "rate.sample")
    return diagram


@dataclass(frozen=True)
class _Newton:
    """The tracking law, and the functions that its blocks are made of."""

    objective: TimeVaryingObjective
    alpha: float

    def V(self, t: float, x: Vector) -> float:
        g = self.objective.gradient(t, x)
        return float(g @ g) / 2

    def rate(self, t: float, x: Vector) -> Vector:
        return self._solve(t, x, self.objective.gradient(t, x))

    def update(self, t: float, sample: Vector, x: Vector, params: Any) -> Vector:
        g = self.objective.gradient(t, x)
        rate = self._solve(t, x, g)
        if is_checkpoint(sample[0]):
            check_derivatives(self.objective, x, t)
        return np.concatenate([[sample[0] + 1, norm(g)], rate])

    def guard(self, t: float, u: Vector, epsilon: float) -> float:
        """Positive before the first update, and where V is rising above `epsilon`."""
        if u[0] == 0:
            return 1.0
        rate, x = u[1:].reshape(2, -1)
        g = self.objective.gradient(t, x)
        slope = g @ (self._hessian(t, x) @ rate + self._drift(t, x, g))
        return float(min(slope / self.alpha, g @ g / 2 - epsilon))

    def _solve(self, t: float, x: Vector, g: Vector) -> Vector:
        hessian = self._hessian(t, x)
        check_hessian(self.objective, x, hessian)
        rate: Vector = -np.linalg.solve(hessian, self.alpha * g + self._drift(t, x, g))
        return rate

    def _hessian(self, t: float, x: Vector) -> Any:
        if self.objective.hessian is None:
            return hessian_of(self.objective.at(t), x)
        return self.objective.hessian(t, x)

    def _drift(self, t: float, x: Vector, g: Vector) -> Any:
        if self.objective.gradient_t is not None:
            return self.objective.gradient_t(t, x)
        return time_derivative(lambda s: self.objective.gradient(s, x), t, g, self.alpha)


def _trackable(objective: TimeVaryingObjective | Objective) -> TimeVaryingObjective:
    if not isinstance(objective, TimeVaryingObjective | Objective):
        raise TypeError(f"expected a TimeVaryingObjective, not {type(objective).__name__}.")
    if isinstance(objective, Objective):
        objective = replace(over_time(objective), gradient_t=lambda t, x: np.zeros_like(x))
    if missing := [name for name in ("hessian", "gradient_t") if getattr(objective, name) is None]:
        warnings.warn(
            f"the objective has no {' and no '.join(missing)}, so differences of the gradient are "
            "used and the tracker's guarantee is only approximate.",
            stacklevel=3,
        )
    return objective
