"""The classical online methods that Nesterov's flow is compared with.

The sampled ones look at the objective at ``t_k = k period``, and their block ``"x"`` holds
iterate k from ``t_k`` on. They stay in the ball ``|x| <= radius``.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector, number
from flowjump.blocks.block import Block
from flowjump.blocks.clocks import Clock
from flowjump.blocks.flows import Flow
from flowjump.blocks.holds import ZeroOrderHold
from flowjump.blocks.maps import Function
from flowjump.blocks.recurrence import Recurrence
from flowjump.blocks.sources import Signal
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.optimization.online.balls import (
    ball_quadrature,
    least_in_ball,
    nearest_in_ball,
)
from flowjump.systems.optimization.online_problem import AnyObjective, online_problem

Factor = float | Callable[[Any], float]


def gradient_flow(
    objective: AnyObjective, x0: ArrayLike, *, gain: Factor, check: bool = True
) -> Diagram:
    """Gradient descent in continuous time.

    ``x' = -gain g(t, x)``, where `gain` is a number or a function of time.

    Here and in the other online methods, ``check=False`` accepts a gradient that differences of
    the value contradict, such as a noisy one.
    """
    f, x0 = online_problem(objective, x0, math.inf, check)
    gain_at = _schedule(gain, "gain")
    flow = Flow(lambda t, x, u, _: -gain_at(t) * u, x0=x0, inputs=x0.size)
    diagram = Diagram({"x": flow, "gradient": Function(f.gradient)})
    diagram.connect("x", "gradient")
    diagram.connect("gradient", "x")
    return diagram


def online_gradient_descent(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    period: float,
    step: Factor,
    radius: float = math.inf,
    check: bool = True,
) -> Diagram:
    """Online gradient descent; with a constant step, Euclidean mirror descent.

    ``x+ = project(x - step g)``, where `step` is a number or a function of k = 0, 1, ...
    """
    step_at = _schedule(step, "step")

    def update(x: Vector, g: Vector, k: Vector) -> list[Vector]:
        return [nearest_in_ball(x - step_at(int(k.item())) * g, radius), k + 1]

    return _on_gradients(objective, x0, period, radius, check, update, lambda n: [np.zeros(1)])


def adagrad(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    period: float,
    eta: float,
    radius: float = math.inf,
    check: bool = True,
) -> Diagram:
    """AdaGrad, with one step size for each component.

    ``x+ = project(x - eta g / s)``, where ``s^2`` sums ``g^2`` so far and weights the projection.
    """
    eta = number(eta, "eta", above=0)

    def update(x: Vector, g: Vector, squares: Vector) -> list[Vector]:
        s = np.sqrt(squares + g**2)
        free = x - eta * g / np.where(s > 0, s, 1)
        inside = np.linalg.norm(free) <= radius
        return [free if inside else least_in_ball(np.diag(s), s * free, radius), s**2]

    return _on_gradients(objective, x0, period, radius, check, update, lambda n: [np.zeros(n)])


def online_newton_step(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    period: float,
    beta: float,
    radius: float,
    check: bool = True,
) -> Diagram:
    """The online Newton step of Hazan, Agarwal and Kale.

    ``x+ = project(x - A^-1 g / beta)``, where ``A = I / (2 beta radius)^2 + sum g g^T`` also
    weights the projection.
    """
    beta, radius = number(beta, "beta", above=0), number(radius, "radius", above=0)

    def update(x: Vector, g: Vector, A: Matrix) -> list[Vector]:
        A = A + np.outer(g, g)
        return [least_in_ball(A, A @ x - g / beta, radius), A]

    prior = 1 / (2 * beta * radius) ** 2
    return _on_gradients(
        objective, x0, period, radius, check, update, lambda n: [prior * np.eye(n)]
    )


def follow_approximate_leader(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    period: float,
    beta: float,
    radius: float,
    check: bool = True,
) -> Diagram:
    """Follow the approximate leader, of Hazan, Agarwal and Kale.

    ``x+`` minimizes the sum over the samples so far of ``s + beta s^2 / 2``, where
    ``s = <g_k, x - x_k>``.
    """
    beta, radius = number(beta, "beta", above=0), number(radius, "radius", above=0)

    def update(x: Vector, g: Vector, A: Matrix, b: Vector) -> list[Vector]:
        A, b = A + np.outer(g, g), b + g * (g @ x - 1 / beta)
        return [least_in_ball(A, b, radius), A, b]

    def memory(n: int) -> list[Vector]:
        return [np.zeros((n, n)), np.zeros(n)]

    return _on_gradients(objective, x0, period, radius, check, update, memory)


def exponential_weights(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    period: float,
    alpha: float,
    radius: float,
    points: int = 128,
) -> Diagram:
    """Exponentially weighted online optimization, of Hazan, Agarwal and Kale.

    ``x+`` is the mean of the ball under the weight ``exp(-alpha sum_k f(t_k, .))``.

    The mean is taken over `points` fixed points: Gauss's in one dimension, and quasi-random ones
    in more, where it is only approximate. A warning says when too few of them carry the weight.
    """
    f, x0 = online_problem(objective, x0, radius, check=False)  # It uses no derivative.
    alpha, radius = number(alpha, "alpha", above=0), number(radius, "radius", above=0)
    nodes, volumes = ball_quadrature(x0.size, radius, int(number(points, "points", at_least=2)))

    def update(x: Vector, losses: Vector, total: Vector) -> list[Vector]:
        total = total + losses - (total + losses).min()
        weights = volumes * np.exp(-alpha * total)
        if weights.sum() ** 2 < 2 * x.size * weights @ weights:
            warnings.warn(
                "exponential_weights: the weight has gathered on a few points, so their mean is "
                "coarse. Raise points, or lower alpha or radius.",
                stacklevel=1,
            )
        return [weights @ nodes / weights.sum(), total]

    losses = Signal(lambda t: [f.value(t, node) for node in nodes])
    return _sampled("losses", losses, len(nodes), period, update, [x0, np.zeros(len(nodes))])


def _on_gradients(
    objective: AnyObjective,
    x0: ArrayLike,
    period: float,
    radius: float,
    check: bool,
    update: Callable[..., list[Vector]],
    memory: Callable[[int], list[Vector]],
) -> Diagram:
    f, x0 = online_problem(objective, x0, radius, check)
    start = [x0, *memory(x0.size)]
    diagram = _sampled("gradient", Function(f.gradient), x0.size, period, update, start)
    diagram.connect("x", "gradient")
    return diagram


def _sampled(
    name: str,
    source: Block,
    width: int,
    period: float,
    update: Callable[..., list[Vector]],
    start: list[Vector],
) -> Diagram:
    """Wire ``x, *memory = update(x, sample, *memory)``, which begins at `start`."""
    period = number(period, "period", above=0)
    edges, size = np.cumsum([part.size for part in start[:-1]]), start[0].size

    def step(t: float, state: Vector, sample: Vector, params: Any) -> Vector:
        x, *memory = map(np.reshape, np.split(state, edges), (part.shape for part in start))
        return np.concatenate(update(x, sample, *memory), axis=None)

    state0 = np.concatenate(start, axis=None)
    diagram = Diagram(
        {
            "x": Recurrence(step, lambda t, state, u, _: state[:size], x0=state0, inputs=width),
            name: source,
            "hold": ZeroOrderHold(),
            "trigger": Clock(period, offset=period),
        }
    )
    diagram.connect(name, "hold.u")
    diagram.connect("hold", "x.u")
    diagram.connect("trigger", "x.step", "hold.sample")
    return diagram


def _schedule(value: Factor, what: str) -> Callable[[Any], float]:
    if callable(value):
        return value
    constant = number(value, what, above=0)
    return lambda _: constant
