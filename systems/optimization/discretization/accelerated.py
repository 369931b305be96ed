"""An accelerated gradient method whose step adapts to a certificate that needs no minimizer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number
from flowjump.blocks.block import Selection
from flowjump.blocks.clocks import SelfTrigger
from flowjump.blocks.flows import Integrator
from flowjump.blocks.maps import Function
from flowjump.blocks.monitors import LyapunovMonitor
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.optimization.checks import (
    check_gradient,
    first_gradient,
    is_checkpoint,
    overdue,
    show,
)
from flowjump.systems.optimization.discretization.certificate import Certificate, Learner, Sample
from flowjump.systems.optimization.discretization.triggered_euler import stop_below
from flowjump.systems.optimization.objectives import Objective, as_point, require_objective
from flowjump.systems.optimization.record import Record

# The block "rate/sample" holds these numbers, where PACE is the theta of a step of unit length;
# then the ways from x to the end of a gradient step
# and to the centre; and then the certificate.
SIZE, COUNT, BOUND, MU, L, SAFE, BOLD, AHEAD, PACE, HEADER = range(10)

OVERDUE = 1e-6
"""The share of ``tol^2`` to which the promised ``|g|^2`` falls before a run gives up."""
UNREACHABLE = 0.1
"""Without a promise, a run gives up once at the gradient's rounding if tol is this share of it."""
GRACE = 10
"""Updates before that is tested, since ``mu = L`` promises the minimizer at once."""


def adaptive_accelerated(objective: Objective, x0: ArrayLike, *, tol: float = 1e-6) -> Diagram:
    """Minimize with Nesterov's guarantee, and with longer steps wherever they pay.

    Each update takes one value and one gradient. They improve a quadratic model that lies below
    f, and an upper bound on its least value. The gap V between the two never rises, and after
    k steps ``V <= (1 - sqrt(mu / L))^k V(0)``.

    A missing `mu` or `L` is estimated. The rate then holds for the estimates, between their
    changes. Without `L`, V still bounds ``f - f*`` at the lowest sample; without `mu` nothing can.

    Parameters
    ----------
    objective : Objective
        Convex and smooth. Its `mu` and `L` are optional.
    x0 : array_like
        The starting point.
    tol : float
        The run stops at the first update with ``|g| < tol``.

    Returns
    -------
    Diagram
        With ``"x"``, which moves in a straight line from each sample to the next, the rule
        ``"rate/step"``, ``"trigger"`` and, given `mu`, the monitor ``"V"``. Run it with
        ``simulate(..., np.inf)``.
    """
    require_objective(objective)
    x0, tol = as_point(x0), number(tol, "tol", at_least=0)
    g0 = first_gradient(objective, x0)
    known = Certificate.of(Sample(x0, objective.value(x0), g0), objective.mu, objective.L)
    method = _Method(Learner(objective, tol, known.gap + known.descent))
    ports: dict[str, Selection] = {
        "aims": slice(PACE, HEADER + 2 * x0.size),
        "steps": slice(SAFE, PACE),
        "gradient_norm": (SIZE,),
        "gap": (BOUND,),
        "mu": (MU,),
        "L": (L,),
    }
    first = method.state(known, x0, float(norm(g0)), 0, math.inf)
    rate = Diagram(
        {
            "sample": Record(method.update, first, ports),
            "step": Function(_step),
            "velocity": Function(_velocity),
        },
        inputs={"u": "sample.u", "sample": "sample.sample"},
        outputs={"y": "velocity", "step": "step"}
        | {name: f"sample.{name}" for name in ("gradient_norm", "gap", "mu", "L")},
    )
    rate.connect("sample.steps", "step")
    rate.connect(["step", "sample.aims"], "velocity")

    trigger = SelfTrigger(lambda t, step: step.item())
    diagram = Diagram({"x": Integrator(x0), "rate": rate, "trigger": trigger})
    diagram.connect("x", "rate")
    diagram.connect("rate", "x")
    diagram.connect("rate.step", "trigger")
    diagram.connect("trigger", "rate.sample")
    if objective.mu is not None:
        diagram.add("V", LyapunovMonitor(lambda t, gap: gap.item()))
        diagram.connect("rate.gap", "V")
    stop_below(diagram, "rate.gradient_norm", tol)
    return diagram


def _step(t: float, steps: Vector) -> float:
    """A bold step may gain nothing, so it is taken only when a whole step ahead of the promise."""
    safe, bold, ahead = steps.tolist()
    return float(max(safe, bold) if ahead else safe)


def _velocity(t: float, u: Vector) -> Vector:
    """Aim between the end of a gradient step and the centre, which a longer step comes nearer."""
    step, pace = u[:2].tolist()
    downhill, centre = u[2:].reshape(2, -1)
    theta = step * pace
    return np.asarray((downhill + theta * centre) / ((1 + theta) * step))


@dataclass(frozen=True)
class _Method:
    learner: Learner

    def update(self, t: float, held: Vector, x: Vector, params: Any) -> Vector:
        """Take a sample at x, and merge it into the certificate."""
        objective, tol = self.learner.objective, self.learner.tol
        size, count, bound = held[:MU].tolist()
        known = Certificate.read(held[HEADER + 2 * x.size :])
        new = known.best
        if count or (x != new.x).any():  # The sample at x0 was taken to build the diagram.
            new = Sample(x, objective.value(x), objective.gradient(x))
            size = math.sqrt(new.g.dot(new.g))
            self.learner.take(known, new, count)
            if objective.L is None and not math.isfinite(size + new.value):
                new, size = known.best, held.item(SIZE)  # It was an overshoot, and is dropped.
        if is_checkpoint(count) or size < tol or not math.isfinite(new.value):
            check_gradient(objective, new.x, new.g, tol)
        known.promise *= 1 - math.sqrt(known.mu / known.L)
        if count > GRACE and size >= tol > 0:
            self._require_progress(known, size, count)
        return self.state(known, x, size, count + 1, bound)

    def state(self, known: Certificate, x: Vector, size: float, count: float, V: float) -> Vector:
        """Return what is held until the next update; `V` is the last bound on ``f - f*``."""
        objective, q = self.learner.objective, math.sqrt(known.mu / known.L)
        safe = q / math.sqrt(objective.mu or 1)
        bound, pace = known.gap, q / safe
        if objective.L is None:
            bound = min(V, size**2 / (2 * (objective.mu or known.mu)))
            # A plain gradient step measures L at first, and later tells which constant is wrong.
            if count <= 1 or known.gap < 0:
                pace = 0.0
        bold, ahead = safe * known.weight / q, known.gap <= known.promise and pace > 0
        header = (size, count, bound, known.mu, known.L, safe, bold, ahead, pace)
        aims = known.best.x - known.best.g / known.L - x, known.centre - x
        return np.concatenate((header, *aims, known.written()))

    def _require_progress(self, known: Certificate, size: float, count: float) -> None:
        objective, tol = self.learner.objective, self.learner.tol
        if objective.mu and objective.L:
            # Each sample lies within sqrt(2 V / mu) of the minimizer.
            if 2 * known.promise * known.L**2 / known.mu < OVERDUE * tol**2:
                raise overdue(size, tol)
        elif is_checkpoint(count) and max(size, tol / UNREACHABLE) < known.gradient_rounding:
            raise ValueError(
                f"the gradient's norm is still {size:.3g} at x = {show(known.best.x)}, where "
                "rounding hides any progress. Raise tol, or check that f is smooth and has a "
                "minimum."
            )
