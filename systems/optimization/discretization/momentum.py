"""What the heavy-ball and Nesterov flows share: their constants, samples and Lyapunov function."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import EPS, TINY, Vector, number
from flowjump.systems.optimization.objectives import Objective, as_point, curvature_bounds

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass(slots=True)
class Sample:
    """The state ``(x, y)`` at an update, the gradient, the rates held from then on, and |g|^2."""

    x: Vector
    y: Vector
    g: Vector
    dx: Vector
    dy: Vector
    gg: float


class MomentumFlow(ABC):
    """A second-order optimization flow with state ``(x, y)``, and bounds on its Lyapunov function.

    ``V = k (f - f*) + |v|^2 / 4 + |w + 2 m (x - x*)|^2 / 4``, with ``m = sqrt(mu)`` and
    ``k = 1 + sqrt(mu s)``. Each flow says what ``v`` and ``w`` are. The *excess* is
    ``V' + alpha V`` along a held step, and a step may last for as long as that is negative.
    """

    momentum = "v"  # the name of y in a diagram
    hessian = False  # whether the field uses the Hessian

    def __init__(self, objective: Objective, s: float | None, alpha: float | None) -> None:
        self.objective = objective
        self.mu, self.L = curvature_bounds(objective)
        self.m = math.sqrt(self.mu)
        self.s = self.mu / (36 * self.L**2) if s is None else number(s, "s", at_least=0)
        self.alpha = self.m / 4 if alpha is None else number(alpha, "alpha")
        if not 0 < self.alpha <= self.m / 4 * (1 + 1e-12):
            raise ValueError(
                f"alpha = {alpha} is not a rate that the flow guarantees. Choose "
                f"0 < alpha <= sqrt(mu) / 4 = {self.m / 4:.6g}."
            )
        self.sigma = math.sqrt(self.s)
        self.k = 1 + self.m * self.sigma

    def start(self, g: Vector) -> Vector:
        """The initial y, given the gradient at the initial x."""
        return -2 * self.sigma / self.k * g

    @abstractmethod
    def rates(self, x: Vector, y: Vector, g: Vector) -> tuple[Vector, Vector]:
        """The vector field."""

    @abstractmethod
    def velocities(self, y: Vector, g: Vector) -> tuple[Vector, Vector]:
        """The ``v`` and ``w`` of the Lyapunov function."""

    @abstractmethod
    def step(self, sample: Sample) -> float:
        """How long the excess stays negative, judged from the sample alone."""

    @abstractmethod
    def excess_bound(self, sample: Sample, h: float, g: Vector, gap: float) -> float:
        """A bound on the excess, `h` after the sample, that needs no minimizer.

        `g` is the gradient there, and `gap` the height of f above its tangent at the sample.
        """

    @abstractmethod
    def slope(self, sample: Sample, h: float, g: Vector, minimizer: Vector) -> float:
        """The true ``V'``, `h` after the sample, where the gradient is `g`."""

    def lyapunov(self, x: Vector, y: Vector, g: Vector, minimizer: Vector, gap: float) -> float:
        """The true ``V``, where ``f - f*`` is `gap`."""
        v, w = self.velocities(y, g)
        z = w + 2 * self.m * (x - minimizer)
        return self.k * gap + float(v.dot(v) + z.dot(z)) / 4

    def read_minimizer(self, minimizer: ArrayLike, size: int, tol: float) -> Vector:
        """Check that a claimed minimizer is accurate enough to judge a run down to `tol`."""
        point = as_point(minimizer, "minimizer")
        if point.size != size:
            raise ValueError(f"minimizer has {point.size} components, but x0 has {size}.")
        residual = float(norm(self.objective.gradient(point)))
        allowed = max(
            tol * math.sqrt(self.mu / self.L) / 10, 16 * EPS * self.L * float(norm(point))
        )
        if tol and not residual <= allowed:
            raise ValueError(
                f"minimizer is not accurate enough: the gradient there has the norm {residual:.3g}"
                f", and tol = {tol:.3g} needs {allowed:.3g}. Refine it, or raise tol."
            )
        return point

    def noise_level(self, minimizer: Vector) -> float:
        """The V below which rounding, and the error of the `minimizer`, hide its decay."""
        residual = norm(self.objective.gradient(minimizer)) + EPS * self.L * norm(minimizer)
        return float(100 * residual) ** 2 / self.mu

    def time_to_reach(self, y: Vector, g: Vector, tol: float) -> float:
        """A time within which ``|gradient| < tol`` is guaranteed from this y and gradient."""
        v, w = (math.hypot(*part) for part in self.velocities(y, g))
        size = math.hypot(*g)
        if tol == 0 or size == 0:
            return math.inf
        # V starts below this, as |x - x*| <= |g| / mu; and always k |g|^2 / (2 L) <= V.
        V = self.k * size**2 / (2 * self.mu) + (v**2 + (w + 2 * size / self.m) ** 2) / 4
        return (math.log(2 * self.L * V / self.k) - 2 * math.log(tol)) / self.alpha


class Tangent(NamedTuple):
    """The plane that touches f at `x`. `terms` is the size of what may cancel inside f."""

    objective: Objective
    x: Vector
    value: float
    g: Vector
    terms: float

    def gap(self, dx: Vector, g: Vector, accuracy: float) -> float:
        """How far f lies above the plane at ``x + dx``, where the gradient is `g`.

        Near a minimizer the values of f cancel to rounding long before its gradients do. Once
        they cannot give this relative `accuracy`, the gradient is integrated instead.
        """
        slope = float(self.g.dot(dx))
        bending = float(g.dot(dx)) - slope
        if accuracy * bending > 8 * EPS * (abs(self.value) + self.terms):
            gap: float = self.objective.value(self.x + dx) - self.value - slope
            if 0 <= gap <= bending:
                return gap

        def rise(share: float) -> float:
            return float((self.objective.gradient(self.x + share * dx) - self.g).dot(dx))

        simpson = (4 * rise(0.5) + bending) / 6
        if abs(simpson - bending / 2) <= math.sqrt(accuracy) * bending:
            return simpson
        return float(_WEIGHTS.dot([rise((1 + node) / 2) for node in _NODES])) / 2


def positive_root(square: float, linear: float, constant: float) -> float:
    """The positive root of a quadratic that starts negative, in a form that does not cancel."""
    if -constant < TINY:  # at rest, to within underflow
        return math.inf
    root = math.hypot(linear, 2 * math.sqrt(square) * math.sqrt(-constant))
    return -2 * constant / (linear + root) if linear > 0 else (root - linear) / (2 * square)
