"""Nesterov's high-resolution flow and its step rules, as derived in docs/discretization.md."""

import math

from flowjump.blocks.arrays import Vector
from flowjump.systems.optimization.checks import SLACK, check_hessian
from flowjump.systems.optimization.discretization.momentum import (
    MomentumFlow,
    Sample,
    positive_root,
)
from flowjump.systems.optimization.objectives import Objective


class Nesterov(MomentumFlow):
    """``x' = v``, ``v' = -2 m v - sqrt(s) H v - k g``, with ``w = v + sqrt(s) g``.

    With `hessian` the state is ``(x, v)``. Without, it is ``(x, w)``, whose field
    ``w' = -2 m v - k g`` needs no Hessian.
    """

    def __init__(
        self, objective: Objective, s: float | None, alpha: float | None, hessian: bool | None
    ) -> None:
        super().__init__(objective, s, alpha)
        if hessian and objective.hessian is None:
            raise ValueError("hessian=True needs an objective with a Hessian.")
        self.hessian = objective.hessian is not None if hessian is None else bool(hessian)
        self.momentum = "v" if self.hessian else "w"
        mu, L, m, k, alpha = self.mu, self.L, self.m, self.k, self.alpha
        self.beta = k * (m - alpha) / (L + mu)
        self.rho = self.beta * L - alpha * (1 - k / 2)

    def start(self, g: Vector) -> Vector:
        return super().start(g) + (0 if self.hessian else self.sigma * g)

    def rates(self, x: Vector, y: Vector, g: Vector) -> tuple[Vector, Vector]:
        v, _ = self.velocities(y, g)
        dw = -2 * self.m * v - self.k * g
        if self.hessian and self.objective.hessian is not None:
            H = self.objective.hessian(x)
            turn = H.dot(v)
            # Eigenvalues are costly, so they wait for a checkpoint or for this sign of a fault.
            if not self.mu * (1 - SLACK) * v.dot(v) <= v.dot(turn):
                check_hessian(self.objective, x, H)
            return v, dw - self.sigma * turn
        return v, dw

    def velocities(self, y: Vector, g: Vector) -> tuple[Vector, Vector]:
        return (y, y + self.sigma * g) if self.hessian else (y - self.sigma * g, y)

    def step(self, sample: Sample) -> float:
        k, alpha, g = self.k, self.alpha, sample.g
        v, w = self.velocities(sample.y, g)
        a, a_doubt = self._acceleration(sample)
        # With the Hessian held, its change along the step disturbs w' by at most this.
        w_doubt = self.sigma * (self.L - self.mu) * _norm(v) if self.hessian else 0.0
        gv, bending = float(g.dot(v)), k * self.L * float(v.dot(v))
        # V' starts below `power` and grows at most at `growth`, apart from the terms in x - x*.
        power = float(v.dot(a) - k * w.dot(g) + a_doubt * _norm(v) + w_doubt * _norm(w)) / 2
        power += k * gv
        drift = k * _norm(g) + w_doubt
        growth = bending + ((_norm(a) + a_doubt) ** 2 + drift**2) / 2
        level = alpha * float(v.dot(v) + w.dot(w)) / 4 - self.beta * sample.gg
        c, dc = w_doubt + alpha * _norm(w), alpha * drift
        return positive_root(
            alpha * growth / 2 + dc * dc / (4 * self.rho),
            growth + alpha * power + c * dc / (2 * self.rho),
            power + level + c * c / (4 * self.rho),
        )

    def excess_bound(self, sample: Sample, h: float, g: Vector, gap: float) -> float:
        k, alpha = self.k, self.alpha
        slope, v, zeta, disturbance = self._known_slope(sample, h, g, self.hessian)
        rise = k * (gap + h * sample.g.dot(sample.dx)) + (v.dot(v) + zeta.dot(zeta)) / 4
        c = disturbance + alpha * zeta
        unknown = c.dot(c) / (4 * self.rho) - self.beta * sample.gg
        return float(slope + alpha * rise + unknown)

    def slope(self, sample: Sample, h: float, g: Vector, minimizer: Vector) -> float:
        slope, _, _, disturbance = self._known_slope(sample, h, g, True)
        return slope + self.m * float((sample.x - minimizer).dot(disturbance - self.k * sample.g))

    def _acceleration(self, sample: Sample) -> tuple[Vector, float]:
        """The centre and radius of a ball that holds v' throughout the step."""
        if self.hessian:
            return sample.dy, 0.0
        middle, radius = self.sigma * (self.L + self.mu) / 2, self.sigma * (self.L - self.mu) / 2
        return sample.dy - middle * sample.dx, radius * _norm(sample.dx)

    def _known_slope(
        self, sample: Sample, h: float, g: Vector, look: bool
    ) -> tuple[float, Vector, Vector, Vector]:
        """V' less its term in x* (a bound on it unless we `look` at the Hessian), v, zeta, and D.

        ``zeta = w + 2 m h x'`` at time h, and ``zeta' = D - k g`` with g from the sample.
        """
        v, w = self.velocities(sample.y + h * sample.dy, g)
        zeta = w + 2 * self.m * h * sample.dx
        a, doubt = self._acceleration(sample)
        dw = sample.dy
        if look and self.objective.hessian is not None:
            turn = self.sigma * self.objective.hessian(sample.x + h * sample.dx) @ sample.dx
            a, dw, doubt = (a, dw + turn, 0.0) if self.hessian else (dw - turn, dw, 0.0)
        dzeta = dw + 2 * self.m * sample.dx
        slope = self.k * g.dot(sample.dx) + (v.dot(a) + doubt * _norm(v) + zeta.dot(dzeta)) / 2
        return float(slope), v, zeta, dzeta + self.k * sample.g


def _norm(x: Vector) -> float:
    return math.sqrt(x.dot(x))
