"""An accelerated gradient method whose step adapts to a certificate that needs no minimizer.

The certificate and its rate are derived in docs/discretization.md.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import EPS, Vector, number
from flowjump.blocks.block import Selection
from flowjump.blocks.clocks import SelfTrigger
from flowjump.blocks.flows import Integrator
from flowjump.blocks.monitors import LyapunovMonitor
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.optimization.checks import (
    SLACK,
    check_curvature,
    check_gradient,
    first_gradient,
    is_checkpoint,
    overdue,
)
from flowjump.systems.optimization.discretization.triggered_euler import stop_below
from flowjump.systems.optimization.objectives import Objective, as_point, curvature_bounds
from flowjump.systems.optimization.record import Record

# The block "rate" holds these numbers; then the point and the gradient of the best sample, the
# centre of the lower model, and the rate of x.
SIZE, STEP, COUNT, GAP, VALUE, HEADER = range(6)


def adaptive_accelerated(objective: Objective, x0: ArrayLike, *, tol: float = 1e-6) -> Diagram:
    """Minimize with Nesterov's guarantee, and with longer steps wherever they pay.

    Each update takes one value and one gradient. They improve a quadratic model that lies below
    f, and an upper bound on its least value. The gap V between the two never rises, and after
    k steps ``V <= (1 - sqrt(mu / L))^k V(0)``.

    Parameters
    ----------
    objective : Objective
        With `mu` and `L`.
    x0 : array_like
        The starting point.
    tol : float
        The run stops at the first update with ``|g| < tol``.

    Returns
    -------
    Diagram
        With ``"x"``, which moves in a straight line from each sample to the next, ``"trigger"``,
        and the monitor ``"V"`` of the gap. Run it with ``simulate(..., np.inf)``.
    """
    mu, L = curvature_bounds(objective)
    x0, tol = as_point(x0), number(tol, "tol", at_least=0)
    g0 = first_gradient(objective, x0)
    size = float(norm(g0))
    method = _Method(objective, mu, L, tol, first_gap=size**2 * (1 / mu - 1 / L) / 2)
    header = [size, 0, 0, method.first_gap, objective.value(x0)]
    first = np.concatenate([header, x0, g0, x0 - g0 / mu, np.zeros_like(x0)])
    ports: dict[str, Selection] = {
        "y": slice(-x0.size, None),
        "gradient_norm": (SIZE,),
        "step": (STEP,),
        "gap": (GAP,),
    }

    diagram = Diagram(
        {
            "x": Integrator(x0),
            "rate": Record(method.update, first, ports),
            "trigger": SelfTrigger(lambda t, step: step.item()),
            "V": LyapunovMonitor(lambda t, gap: gap.item()),
        }
    )
    diagram.connect("x", "rate")
    diagram.connect("rate", "x")
    diagram.connect("rate.step", "trigger")
    diagram.connect("rate.gap", "V")
    diagram.connect("trigger", "rate.sample")
    stop_below(diagram, "rate.gradient_norm", tol)
    return diagram


class _Point(NamedTuple):
    x: Vector
    value: float
    g: Vector


@dataclass(frozen=True)
class _Method:
    objective: Objective
    mu: float
    L: float
    tol: float
    first_gap: float

    def update(self, t: float, held: Vector, x: Vector, params: Any) -> Vector:
        """Take a sample at x, merge it into the certificate, and aim at the next one."""
        objective, mu, L = self.objective, self.mu, self.L
        size, _, count, gap, best_value = held[:HEADER].tolist()
        best_x, best_g, centre, _ = held[HEADER:].reshape(4, -1)
        best = new = _Point(best_x, best_value, best_g)
        weight = 0.0
        if count or (x != best_x).any():  # The sample at x0 was taken to build the diagram.
            new = _Point(x, objective.value(x), objective.gradient(x))
            size = math.sqrt(new.g.dot(new.g))
            check_curvature(objective, best.x, best.g, x, new.g)
            best, centre, gap, weight = self._improve(best, centre, gap, new)
        if is_checkpoint(count) or size < self.tol or not math.isfinite(new.value):
            check_gradient(objective, x, new.g, self.tol)

        safe = math.sqrt(mu / L)
        promised = self.first_gap * (1 - safe) ** (count + 1)
        # Each sample lies within sqrt(2 V / mu) of the minimizer; the rest is room for rounding.
        if count > 10 and 2 * promised * L**2 / mu < 1e-6 * self.tol**2 and size >= self.tol:
            raise overdue(size, self.tol)
        # A bold step may gain nothing, so it is taken only when a whole step ahead of the promise.
        theta = max(safe, weight) if gap <= promised else safe
        step = theta / math.sqrt(mu)
        target = (best.x - best.g / L + theta * centre) / (1 + theta)
        header = (size, step, count + 1, gap, best.value)
        return np.concatenate((header, best.x, best.g, centre, (target - x) / step))

    def _improve(
        self, best: _Point, centre: Vector, gap: float, new: _Point
    ) -> tuple[_Point, Vector, float, float]:
        """The best sample, centre and gap once the `new` sample is in, and the weight it got."""
        mu, L = self.mu, self.L
        own_gap = float(new.g.dot(new.g)) * (1 / mu - 1 / L) / 2
        shift = new.x - new.g / mu - centre
        spread = mu * float(shift.dot(shift)) / 2
        # Either sample can supply the upper bound from which the gaps are measured.
        least, most = self._change(best, new)
        moved, stayed = _merge(gap + most, own_gap, spread), _merge(gap, own_gap - least, spread)
        gap, weight = min(moved, stayed)
        if gap >= 0:
            return new if moved < stayed else best, centre + weight * shift, gap, weight
        # The constants may be rounded, and the gradients inexact at the level of tol.
        allowance = SLACK * (spread + float(best.g.dot(best.g)) / L + self.tol**2 / mu)
        if gap < -allowance - 1e-12 * self.first_gap:
            check_gradient(self.objective, new.x, new.g)
            raise ValueError(
                f"mu = {mu:.6g} is too large or L = {L:.6g} too small: the lower bound on f that "
                f"they imply exceeds the upper bound by {-gap:.3g}. Correct them, or raise tol if "
                "f and its gradient are no more accurate than that."
            )
        return new, centre + shift, own_gap, 0.0  # Rounding has caught up with the old model.

    def _change(self, old: _Point, new: _Point) -> tuple[float, float]:
        """An interval for the change of ``f - |g|^2 / (2 L)`` from one sample to another.

        Near a minimizer the values of f cancel to rounding. The gradients alone give an interval
        that is enough for the guarantee, so the values only narrow it where they can.
        """
        dx, dg = new.x - old.x, new.g - old.g
        margin, bending = float(dg.dot(dg)) / (2 * self.L), float(dg.dot(dx))
        tangent = float(old.g.dot(dx))
        least, most = sorted((tangent + margin, tangent + bending - margin))
        rise = new.value - old.value
        noise = 64 * EPS * (abs(old.value) + abs(new.value) + self.L * float(new.x.dot(new.x)))
        if least - noise <= rise <= most + noise:
            least, most = max(least, rise - noise), min(most, rise + noise)
        descent = float(dg.dot(old.g + new.g)) / (2 * self.L)
        return least - descent, most - descent


def _merge(gap: float, new_gap: float, spread: float) -> tuple[float, float]:
    """The least gap of an average of two lower models, and the weight of the new one in it."""
    if abs(gap - new_gap) >= spread:
        return min(gap, new_gap), float(new_gap < gap)
    weight = (1 + (gap - new_gap) / spread) / 2
    return (1 - weight) * gap + weight * new_gap - weight * (1 - weight) * spread, weight
