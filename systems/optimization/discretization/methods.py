"""Momentum flows turned into optimizers: hold the vector field, and let a trigger set the step."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number
from flowjump.blocks.block import Block, Selection
from flowjump.blocks.clocks import SelfTrigger
from flowjump.blocks.flows import Integrator
from flowjump.blocks.maps import Function
from flowjump.blocks.monitors import LyapunovMonitor
from flowjump.blocks.triggers import Trigger
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.optimization.checks import (
    check_curvature,
    check_derivatives,
    check_gradient,
    check_hessian,
    first_gradient,
    is_checkpoint,
    overdue,
    read_trigger,
)
from flowjump.systems.optimization.discretization.heavy_ball import HeavyBall
from flowjump.systems.optimization.discretization.momentum import MomentumFlow, Sample, Tangent
from flowjump.systems.optimization.discretization.nesterov_flow import Nesterov
from flowjump.systems.optimization.discretization.triggered_euler import stop_below
from flowjump.systems.optimization.objectives import Objective, as_point
from flowjump.systems.optimization.record import Record

# The block "rate/sample" holds these numbers, and then the five vectors of a Sample.
SIZE, COUNT, TIME, DEADLINE, VALUE, HEADER = range(6)

DIVERGED = 1e140
"""A gradient this large is about to overflow in the squares of the step rules."""
NEVER = 1e300
"""The deadline of a run without one, since a state holds only finite numbers."""


def triggered_heavy_ball(
    objective: Objective,
    x0: ArrayLike,
    *,
    trigger: str | float = "self",
    s: float | None = None,
    alpha: float | None = None,
    tol: float = 1e-6,
    minimizer: ArrayLike | None = None,
    symplectic: bool = False,
) -> Diagram:
    """Minimize by the heavy-ball flow, in Euler steps that keep its rate of decay.

    ``x' = v``, ``v' = -2 sqrt(mu) v - (1 + sqrt(mu s)) g``, held between updates.

    Parameters
    ----------
    objective : Objective
        With `mu` and `L`.
    x0 : array_like
        The starting point.
    trigger : {"self", "event", "optimal"} or float
        End each step where a bound on ``V' + alpha V`` reaches zero. The bound comes from the
        last update alone, from watching f along the step, or is exact and needs `minimizer`.
        A number is a fixed step, which guarantees nothing.
    s : float, optional
        The flow's parameter; by default ``mu / (36 L^2)``.
    alpha : float, optional
        The rate of decay to keep: at most ``sqrt(mu) / 4``, which is the default.
    tol : float
        The run stops at the first update with ``|g| < tol``.
    minimizer : array_like, optional
        If it is known, the monitor ``"V"`` checks the decay of the Lyapunov function.
    symplectic : bool
        With a fixed step, take symplectic instead of forward Euler steps.

    Returns
    -------
    Diagram
        With the blocks ``"x"``, ``"v"`` and ``"trigger"``, and the self trigger's rule
        ``"rate/step"``. Run it with ``simulate(..., np.inf)``.
    """
    return _wire(HeavyBall(objective, s, alpha), x0, trigger, tol, minimizer, symplectic)


def triggered_nesterov(
    objective: Objective,
    x0: ArrayLike,
    *,
    trigger: str | float = "self",
    s: float | None = None,
    alpha: float | None = None,
    tol: float = 1e-6,
    minimizer: ArrayLike | None = None,
    symplectic: bool = False,
    hessian: bool | None = None,
) -> Diagram:
    """Minimize by Nesterov's flow, in Euler steps that keep its rate of decay.

    ``x' = v``, ``v' = -2 sqrt(mu) v - sqrt(s) H v - (1 + sqrt(mu s)) g``, held between updates.

    The other arguments and the result are those of `triggered_heavy_ball`.

    Parameters
    ----------
    hessian : bool, optional
        Whether to step this form. If false, the state is ``"w"``, which is ``v + sqrt(s) g``, and
        its equation needs no Hessian. By default the Hessian is used if the objective has one,
        except in symplectic steps.
    """
    flow = Nesterov(objective, s, alpha, False if symplectic and hessian is None else hessian)
    if flow.hessian and symplectic:
        raise ValueError("symplectic steps use the form without the Hessian. Pass hessian=False.")
    if flow.hessian and trigger == "self" and 3 * flow.sigma * (flow.L - flow.mu) > flow.m:
        raise ValueError(
            f"s = {flow.s:.6g} is too large for the self trigger with the Hessian, which needs "
            f"s <= {flow.mu / (3 * (flow.L - flow.mu)) ** 2:.6g}. Lower s, or pass hessian=False."
        )
    return _wire(flow, x0, trigger, tol, minimizer, symplectic)


def _wire(
    flow: MomentumFlow,
    x0: ArrayLike,
    trigger: str | float,
    tol: float,
    minimizer: ArrayLike | None,
    symplectic: bool,
) -> Diagram:
    x0, tol = as_point(x0), number(tol, "tol", at_least=0)
    rule = read_trigger(trigger, ("self", "event", "optimal"))
    if symplectic and isinstance(rule, str):
        raise ValueError(f"symplectic=True needs a fixed step as the trigger, not {rule!r}.")
    if rule == "optimal" and minimizer is None:
        raise ValueError("trigger='optimal' watches the true V, so it needs minimizer=...")
    g0 = first_gradient(flow.objective, x0)
    stepper = _Stepper(flow, rule, tol, symplectic, drop=float(g0.dot(g0)) / flow.L)
    if minimizer is not None:
        best = flow.read_minimizer(minimizer, x0.size, tol)
        bottom = stepper.tangent(best, flow.objective.value(best), np.zeros_like(best))
        stepper = replace(stepper, bottom=bottom)
    y, y0, n = flow.momentum, flow.start(g0), x0.size
    header = [math.hypot(*g0), *np.zeros(HEADER - 1)]
    first = np.concatenate([header, x0, y0, g0, np.zeros(2 * n)])
    ports: dict[str, Selection] = {
        "y": slice(-2 * n, -n),
        "momentum": slice(-n, None),
        "gradient_norm": (SIZE,),
        "vectors": slice(HEADER, None),
        "all": None,
    }
    rate = Diagram(
        {"sample": Record(stepper.update, first, ports), "step": Function(stepper.step)},
        inputs={"u": "sample.u", "sample": "sample.sample"},
        outputs={name: f"sample.{name}" for name in ports} | {"step": "step"},
    )
    rate.connect("sample.vectors", "step")

    diagram = Diagram(
        {
            "x": Integrator(x0),
            y: Integrator(y0),
            "rate": rate,
            "trigger": stepper.trigger(),
        },
        solver={"islands": False},  # Both integrators wake at every update.
    )
    diagram.connect(["x", y], "rate")
    diagram.connect("rate", "x")
    diagram.connect("rate.momentum", y)
    diagram.connect("rate.all" if rule in ("event", "optimal") else "rate.step", "trigger")
    diagram.connect("trigger", "rate.sample")
    stop_below(diagram, "rate.gradient_norm", tol)
    if minimizer is not None:
        # Below this level of V, the error of the minimizer and rounding in x decide.
        floor = flow.noise_level(best)
        diagram.add("V", LyapunovMonitor(stepper.lyapunov, rate=flow.alpha, floor=floor))
        diagram.connect(["x", y], "V")
    return diagram


@dataclass(frozen=True)
class _Stepper:
    """The functions that the blocks are made of.

    `drop` is the scale on which f falls at the start, and `bottom` its tangent at the minimizer.
    """

    flow: MomentumFlow
    rule: str | float
    tol: float
    symplectic: bool
    drop: float
    bottom: Any = None

    def trigger(self) -> Block:
        if self.rule in ("event", "optimal"):
            return Trigger(self.guard)
        return SelfTrigger(lambda t, step: step.item() or math.inf)

    def step(self, t: float, vectors: Vector) -> float:
        """The step from a sample. A signal is finite, so zero stands for a step without end."""
        if self.rule != "self":
            return self.rule if isinstance(self.rule, float) else 0.0
        step = self.flow.step(_sample(vectors))
        return step if step < math.inf else 0.0

    def update(self, t: float, held: Vector, state: Vector, params: Any) -> Vector:
        """Look at the objective, test it against its claims, and choose the rates."""
        flow, objective, rule, n = self.flow, self.flow.objective, self.rule, state.size // 2
        _, count, _, deadline, value = held[:HEADER].tolist()
        x, y = state[:n], state[n:]
        g = objective.gradient(x)
        size = math.sqrt(g.dot(g))
        if not size < DIVERGED:
            raise ValueError(f"the gradient has reached {size:.3g}. {self._blame_divergence()}")
        dx, dy = flow.rates(x, y, g)
        if is_checkpoint(count) or size < self.tol:
            self._check_derivatives(x, g)
        last_x, last_g = held[HEADER : HEADER + n], held[HEADER + 2 * n : HEADER + 3 * n]
        check_curvature(objective, last_x, last_g, x, g)
        if count == 0:
            deadline = min(t + flow.time_to_reach(y, g, self.tol), NEVER)
        elif t > deadline and size >= self.tol and isinstance(rule, str):
            raise overdue(size, self.tol)

        if rule == "event":
            value = objective.value(x)
        elif self.symplectic and isinstance(rule, float):
            # The rate that takes y to the value which satisfies its equation at the new x.
            _, dy = flow.rates(x, y, objective.gradient(x + rule * dx))
            dy /= 1 + 2 * flow.m * rule
        header = (size, count + 1, t, deadline, value)
        return np.concatenate((header, state, g, dx, dy))

    def guard(self, t: float, held: Vector) -> float:
        """``V' + alpha V`` or its bound along the step; positive before the first update."""
        _, count, since, _, value = held[:HEADER].tolist()
        if count == 0:
            return 1.0
        flow, h = self.flow, t - since
        sample = _sample(held[HEADER:])
        dx = h * sample.dx
        x = sample.x + dx
        g = flow.objective.gradient(x)
        if self.rule == "event":
            gap = self.tangent(sample.x, value, sample.g).gap(dx, g, accuracy=1e-7)
            return flow.excess_bound(sample, h, g, gap)
        V = self._true_V(x, sample.y + h * sample.dy, g)
        return flow.slope(sample, h, g, self.bottom.x) + flow.alpha * V

    def lyapunov(self, t: float, state: Vector) -> float:
        x, y = state.reshape(2, -1)
        return self._true_V(x, y, self.flow.objective.gradient(x))

    def tangent(self, x: Vector, value: float, g: Vector) -> Tangent:
        # A small f may be the difference of terms as large as L |x|^2, or as f was at the start.
        return Tangent(self.flow.objective, x, value, g, self.flow.L * float(x.dot(x)) + self.drop)

    def _true_V(self, x: Vector, y: Vector, g: Vector) -> float:
        gap = self.bottom.gap(x - self.bottom.x, g, accuracy=1e-11)
        return self.flow.lyapunov(x, y, g, self.bottom.x, gap)

    def _check_derivatives(self, x: Vector, g: Vector) -> None:
        objective = self.flow.objective
        check_gradient(objective, x, g, self.tol)
        if self.flow.hessian and objective.hessian is not None:
            check_hessian(objective, x, objective.hessian(x))
            check_derivatives(objective, x, floor=self.tol)

    def _blame_divergence(self) -> str:
        if isinstance(self.rule, str):
            return "Is it defined everywhere, and are mu, L and the step rule right?"
        return f"The fixed step {self.rule:.6g} is too long: shorten it, or use trigger='self'."


def _sample(vectors: Vector) -> Sample:
    n = vectors.size // 5
    g = vectors[2 * n : 3 * n]
    x, y, dx, dy = vectors[:n], vectors[n : 2 * n], vectors[3 * n : 4 * n], vectors[4 * n :]
    return Sample(x, y, g, dx, dy, float(g.dot(g)))
