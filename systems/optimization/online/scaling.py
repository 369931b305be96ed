"""The gains of the online Nesterov flows, and their Lyapunov function."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector, number
from flowjump.blocks.block import Selection
from flowjump.blocks.monitors import Monitor
from flowjump.systems.graphs import Topology
from flowjump.systems.optimization.objectives import TimeVaryingObjective
from flowjump.systems.optimization.online_problem import time_derivative

LARGEST_EXPONENT = 300
"""Where ``log(u^-m)`` is cut off, short of overflow and far beyond any gain that matters."""


@dataclass(frozen=True)
class Scaling:
    """With ``u = t + b0``: ``A = m / u + sigma u^(p - m)`` and ``B = A u^m``."""

    m: float
    sigma: float
    b0: float
    p: float

    @classmethod
    def of(cls, m: float, sigma: float, b0: float, p: float) -> Self:
        """Check a user's numbers."""
        m, p = number(m, "m"), number(p, "p", at_least=0)
        sigma, b0 = number(sigma, "sigma", above=0), number(b0, "b0", above=0)
        if m >= 0:
            raise ValueError(f"m must be negative, and below -1 for the regret bounds, not {m:g}.")
        if b0 <= (least := (-m / sigma) ** (1 / (1 + p - m))):
            raise ValueError(
                f"the gain A = m / b0 + sigma b0^(p - m) must be positive at the start. With these "
                f"m, sigma and p, b0 must be above {least:.6g}, not {b0:g}."
            )
        return cls(m, sigma, b0, p)

    def gains(self, t: float) -> tuple[float, float]:
        """Return A and B."""
        u = t + self.b0
        if u <= 0 or (B := self.m * u ** (self.m - 1) + self.sigma * u**self.p) <= 0:
            raise ValueError(f"the gain A is not positive at t = {t:g}. Start the run at t = 0.")
        return B * math.exp(min(-self.m * math.log(u), LARGEST_EXPONENT)), B


@dataclass(frozen=True, eq=False)
class Comparison:
    """A flow measured against the fixed point `y`. `k1` is None for one agent alone."""

    objectives: Sequence[TimeVaryingObjective]
    topology: Topology
    scaling: Scaling
    k1: float | None
    y: Vector

    def loss(self, t: float, x: Matrix) -> float:
        """Return what the agents pay more than at y, each at its own estimate."""
        pairs = zip(self.objectives, x, strict=True)
        return float(sum(f.value(t, point) - f.value(t, self.y) for f, point in pairs))

    def drift(self, t: float, x: Matrix, loss: float) -> float:
        """Return the derivative of the `loss` in time, with x held."""
        return float(time_derivative(lambda s: self.loss(s, x), t, loss, 1.0))

    def V(self, t: float, x: Matrix, z: Matrix, loss: float) -> float:
        """Return the Lyapunov function."""
        squares = np.sum((z - self.y) ** 2)
        if self.k1 is not None:
            edges = self.topology.modes[0].tocoo()
            apart = edges.data @ np.sum((x[edges.row] - x[edges.col]) ** 2, axis=1) / 2
            squares += np.sum((x - self.y) ** 2) + self.k1 * apart
        return float(squares / 2 + (t + self.scaling.b0) ** self.scaling.m * loss)


class RegretMonitor(Monitor):
    """Check the inequality from which the regret bounds come.

    ``V' <= -sigma u^p loss + u^m drift``
    """

    input_ports = ("estimates", "momenta")
    output_ports: Mapping[str, Selection] = {"y": (3,), "supply": (4,)}

    def __init__(self, comparison: Comparison, scale: float) -> None:
        self.comparison, self.scale = comparison, scale

    def output(self, t: float, estimates: Vector, momenta: Vector) -> list[float]:
        against, scaling = self.comparison, self.comparison.scaling
        x, z = (signal.reshape(-1, against.y.size) for signal in (estimates, momenta))
        u, loss = t + scaling.b0, against.loss(t, x)
        V = against.V(t, x, z, loss)
        supply = u**scaling.m * against.drift(t, x, loss) - scaling.sigma * u**scaling.p * loss
        # V may be negative and a storage may not, so a positive, rising function of it is judged.
        size = math.hypot(V, self.scale)
        return [(V + size) / 2, (1 + V / size) / 2 * supply, 0.0, V, supply]
