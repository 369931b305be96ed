"""The heavy-ball flow and its step rules (Vaquero and Cortés, NeurIPS 2019)."""

import math

import numpy as np
from scipy.optimize import brentq

from flowjump.blocks.arrays import Vector
from flowjump.systems.optimization.discretization.momentum import (
    MomentumFlow,
    Sample,
    positive_root,
)
from flowjump.systems.optimization.objectives import Objective


class HeavyBall(MomentumFlow):
    """``x' = v``, ``v' = -2 m v - k g``, with ``w = v``."""

    def __init__(self, objective: Objective, s: float | None, alpha: float | None) -> None:
        super().__init__(objective, s, alpha)
        mu, L, m, k, alpha = self.mu, self.L, self.m, self.k, self.alpha
        self.weight = k * (alpha - m) / (2 * L) + mu * (2 * alpha - m * k / 2) / (L * L)
        # NumPy multiplies by an array in half the time that it takes for a float.
        self.damping, self.gain = np.array(-2 * m), np.array(k)

    def rates(self, x: Vector, y: Vector, g: Vector) -> tuple[Vector, Vector]:
        return y, self.damping * y - self.gain * g

    def velocities(self, y: Vector, g: Vector) -> tuple[Vector, Vector]:
        return y, y

    def step(self, sample: Sample) -> float:
        v = sample.y
        vv, gv = float(v.dot(v)), float(v.dot(sample.g))
        return positive_root(*self.quadratic(vv, gv, sample.gg, self.L))

    def excess_bound(self, sample: Sample, h: float, g: Vector, gap: float) -> float:
        v = sample.y
        vv, gv = float(v.dot(v)), float(v.dot(sample.g))
        square, linear, constant = self.quadratic(vv, gv, sample.gg, 0.0)
        bending = float((g - sample.g).dot(sample.dx)) + self.alpha * gap
        return self.k * bending + (square * h + linear) * h + constant

    def slope(self, sample: Sample, h: float, g: Vector, minimizer: Vector) -> float:
        v = sample.y + h * sample.dy
        z = v + 2 * self.m * (sample.x - minimizer + h * sample.dx)
        return float(self.k * g.dot(sample.dx) + (v.dot(sample.dy) - self.k * z.dot(sample.g)) / 2)

    def quadratic(
        self, vv: float, gv: float, gg: float, curvature: float
    ) -> tuple[float, float, float]:
        """The bound on the excess as a polynomial in h, if f has this `curvature` along the step.

        `vv`, `gv` and `gg` are the inner products of the sample's v and g.
        """
        mu, L, m, k, alpha = self.mu, self.L, self.m, self.k, self.alpha
        p = 2 * m * k * gv + 2 * mu * vv + k * k * gg
        q = p / 2  # equal to (|v'|^2 + k^2 |g|^2) / 4
        b = -alpha * m * (vv + k * gg / L)
        d = (0.75 * alpha - m) * vv + self.weight * gg
        bending = k * curvature * vv
        return alpha * (bending / 2 + q), bending + p + b, d


def heavy_ball_min_step(
    objective: Objective, *, s: float | None = None, alpha: float | None = None, sharp: bool = False
) -> float:
    """A lower bound on every step that `triggered_heavy_ball` takes, with any of its triggers.

    Parameters
    ----------
    objective : Objective
        Only its `mu` and `L` are used.
    s, alpha : float, optional
        As in `triggered_heavy_ball`.
    sharp : bool
        By default the bound is that of Theorem 3.3 of the paper. If true, it is the shortest
        self-triggered step over all states, which is longer.
    """
    flow = HeavyBall(objective, s, alpha)
    mu, L, m, k, alpha = flow.mu, flow.L, flow.m, flow.k, flow.alpha

    def worst_excess(h: float) -> float:
        # The bound is a quadratic form in (|v|, |g|), at its worst when v is parallel to g.
        units = (1, 0, 0), (0, 1, 0), (0, 0, 1)
        vv, gv, gg = (np.polyval(flow.quadratic(*unit, L), h) for unit in units)
        return float(max(vv, gg) if max(vv, gg) > 0 else gv * gv - 4 * vv * gg)

    # Twice the step from a state with g = 0 lies beyond the shortest step.
    beyond = 2 * positive_root(*flow.quadratic(1, 0, 0, L))
    shortest = float(brentq(worst_excess, 0, beyond, xtol=1e-15 * beyond))
    if sharp:
        return shortest
    c1 = min(
        2 * (m - 0.75 * alpha) / (alpha * (4 * mu + L * k)),
        2 * (L * (m - alpha) * k + mu * m * k - 4 * alpha * mu) / (3 * alpha * (L * k) ** 2),
    )
    c2 = max((2 * mu + m + L) * k / (alpha * (4 * mu + L * k)), 2 * (m + k) / (3 * alpha * k))
    # The paper's c2 does not follow from its proof, so it is not trusted beyond the exact value.
    return min(c1 / (c2 + math.sqrt(c2 * c2 + c1)), shortest)
