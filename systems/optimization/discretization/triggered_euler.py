"""Any vector field with a Lyapunov function, as a variable-step integrator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import EPS, Vector, flat, number, scalar
from flowjump.blocks.block import Selection
from flowjump.blocks.flows import Integrator
from flowjump.blocks.functions import check_function
from flowjump.blocks.monitors import LyapunovMonitor
from flowjump.blocks.triggers import Stop, Trigger
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.optimization.checks import check_gradient, is_checkpoint
from flowjump.systems.optimization.objectives import Objective, as_point
from flowjump.systems.optimization.record import Record

# The block "rate" holds these numbers, and then the field.
VALUE, COUNT, FIRST_VALUE, LAG, HEADER = range(5)


def triggered_euler(
    field: Callable[[Vector], ArrayLike],
    lyapunov: Objective | Callable[[Vector], float],
    x0: ArrayLike,
    *,
    rate: float,
    tol: float = 1e-12,
) -> Diagram:
    """Integrate ``x' = field(x)`` in the longest Euler steps that keep ``V' <= -rate V``.

    The field is held, and sampled again where ``V' + rate V`` reaches zero along the held line.
    The steps preserve the decay of V; they do not follow the exact trajectory.

    Parameters
    ----------
    field : callable
        The vector field, a function of ``x``.
    lyapunov : Objective or callable
        ``V(x)``, which is differentiable, zero at the equilibrium and positive elsewhere. An
        `Objective` supplies its gradient; a plain function is differentiated numerically.
    x0 : array_like
        The initial state.
    rate : float
        The decay to keep. The flow itself must decay faster, or no step could be taken.
    tol : float
        The run stops at the first update with ``V < tol``.

    Returns
    -------
    Diagram
        With the state ``"x"``, ``"trigger"`` and the monitor ``"V"``.
    """
    x0, rate = as_point(x0), number(rate, "rate", at_least=0)
    tol = number(tol, "tol", at_least=0)
    check_function(field, "field", "x")
    if not isinstance(lyapunov, Objective):
        check_function(lyapunov, "lyapunov", "x")
    euler = _Euler(field, lyapunov, rate, tol)
    ports: dict[str, Selection] = {"y": slice(HEADER, None), "V": (VALUE,), "all": None}

    diagram = Diagram(
        {
            "x": Integrator(x0),
            "rate": Record(euler.update, [tol, *np.zeros(HEADER - 1 + x0.size)], ports),
            "trigger": Trigger(euler.excess),
            "V": LyapunovMonitor(lambda t, x: euler.V(x), rate=rate, floor=tol),
        }
    )
    diagram.connect("x", "rate", "V")
    diagram.connect("rate", "x")
    diagram.connect(["rate.all", "x"], "trigger")
    diagram.connect("trigger", "rate.sample")
    stop_below(diagram, "rate.V", tol)
    return diagram


@dataclass(frozen=True)
class _Euler:
    """The functions that the blocks are made of."""

    field: Callable[[Vector], ArrayLike]
    lyapunov: Objective | Callable[[Vector], float]
    rate: float
    tol: float

    def V(self, x: Vector) -> float:
        function = self.lyapunov.value if isinstance(self.lyapunov, Objective) else self.lyapunov
        return scalar(function(x.copy()), "V")

    def update(self, t: float, held: Vector, x: Vector, params: Any) -> Vector:
        _, count, first, lag = held[:HEADER].tolist()
        value, velocity = self.V(x), flat(self.field(x.copy()), "the field")
        if velocity.size != x.size:
            raise ValueError(f"the field gave {velocity.size} values for {x.size} states.")
        if not value >= -self.tol:
            raise ValueError(f"V is {value:.6g} at x = {x}. It must be zero or more.")
        first = first or value
        if value >= self.tol and value > 0:
            if not isinstance(self.lyapunov, Objective):
                lag = self._lag(x, velocity, value, first)
            elif is_checkpoint(count):
                check_gradient(self.lyapunov, x, self.lyapunov.gradient(x))
            # Without some margin the steps would shrink to nothing as the two rates meet.
            if (own := -self._slope(x, velocity, lag) / value) <= self.rate * (1 + 1e-6):
                raise ValueError(
                    f"at x = {x} the flow itself decays at the rate {own:.6g}, so no step keeps "
                    f"the rate {self.rate:.6g}. Ask for a lower rate, correct V, or raise tol if "
                    f"V = {value:.3g} is down to its rounding."
                )
        return np.concatenate([[value, count + 1, first, lag], velocity])

    def excess(self, t: float, u: Vector) -> float:
        """``V' + rate V`` along the step; positive before the first update."""
        if u[COUNT] == 0:
            return 1.0
        if u[VALUE] < self.tol or u[VALUE] <= 0:
            return -1.0
        velocity, x = u[HEADER:].reshape(2, -1)
        return self._slope(x, velocity, u.item(LAG)) + self.rate * self.V(x)

    def _slope(self, x: Vector, velocity: Vector, lag: float) -> float:
        if isinstance(self.lyapunov, Objective):
            return float(self.lyapunov.gradient(x) @ velocity)
        a, b, c, d = (self.V(x + k * lag * velocity) for k in (-2, -1, 1, 2))
        return (8 * (c - b) - (d - a)) / (12 * lag)

    def _lag(self, x: Vector, velocity: Vector, value: float, first: float) -> float:
        """The time over which to take differences of V, found from how fast V changes."""
        # A V such as 1 - cos(x) keeps its rounding however small it gets, so the share by which
        # it has to change grows as it falls.
        rounding = max(EPS * first, 1e-4 * self.tol)
        change = value * min(0.1, (rounding / value) ** 0.2)
        speed = float(abs(velocity).max())
        lag = EPS * (float(abs(x).max()) or 1.0) / (speed or 1.0)
        for _ in range(40):
            if max(abs(self.V(x + h * velocity) - value) for h in (-4 * lag, 4 * lag)) > change:
                break
            lag *= 4
        return lag


def stop_below(diagram: Diagram, source: str, tol: float) -> None:
    """Add the blocks that end the run once the signal `source` is below `tol`."""
    diagram.add("converged", Trigger(lambda t, u: tol - u.item()))
    diagram.add("stop", Stop())
    diagram.connect(source, "converged")
    diagram.connect("converged", "stop")
