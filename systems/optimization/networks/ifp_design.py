"""What passivity allows in an IFP network: its gains, its step, its storages and its rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector, number
from flowjump.systems.graphs import Graph, SwitchingGraph, Topology, read_graph
from flowjump.systems.optimization.agents import agent_numbers, agent_objectives, agent_points
from flowjump.systems.optimization.minimizers import find_minimizer, weighted_sum
from flowjump.systems.optimization.networks.ifp_agent import quadratic_smoothness, storage
from flowjump.systems.optimization.objectives import Objective
from flowjump.systems.passivity.coupling import max_coupling_gain
from flowjump.systems.passivity.sampling import euler_ifp_bound


@dataclass(frozen=True, eq=False, repr=False)
class IFPDesign:
    """The numbers behind an `ifp_network`; `ifp_design` makes one.

    Attributes
    ----------
    alpha, dt : float
        The gradient's gain, and the Euler step or 0.
    """

    objectives: tuple[Objective, ...]
    topology: Topology
    x0: Matrix
    alpha: float
    dt: float
    given_beta: float | None
    given_M: Vector | None

    @cached_property
    def shortage(self) -> Vector:
        """Each agent's ``n_i``: it is IFP with index ``-n_i``. Infinite if ``dt >= 2 / M``."""
        if self.dt == 0:
            return self._flow_shortage
        agents = zip(self._flow_shortage, self.M, strict=True)
        return -np.array([euler_ifp_bound(-n, self.dt, M) for n, M in agents])

    @cached_property
    def beta_max(self) -> float:
        """The gains that the design condition admits are ``0 < beta <= beta_max``.

        It is zero if a graph is not balanced, or if ``dt >= 2 / M``.
        """
        indices = -self.shortage
        try:
            return max_coupling_gain(indices, self.topology)
        except ValueError:
            return 0.0

    @property
    def beta(self) -> float:
        """The coupling gain: the one given, or half of `beta_max`."""
        if self.given_beta is not None:
            return self.given_beta
        if self.beta_max == 0:
            raise ValueError(
                "no beta is admissible with this graph and dt, so none is picked. Give one."
            )
        return self.beta_max / 2 if self.beta_max < math.inf else 1.0

    @cached_property
    def M(self) -> Vector:
        """For each agent, a Lipschitz constant of its storage's gradient."""
        if self.given_M is not None:
            return self.given_M
        found = []
        for i, objective in enumerate(self.objectives):
            found.append(quadratic_smoothness(objective, self.alpha, self.x0[i]))
            if found[-1] is None:
                raise ValueError(
                    f"the objective of {self.topology.name(i)} is not quadratic, so Euler steps "
                    "need a Lipschitz constant of the storage's gradient where the run goes. "
                    "Pass it as M=..."
                )
        return np.array(found)

    @cached_property
    def dt_max(self) -> float:
        """The Euler steps that are admissible at this `beta` are ``0 < dt < dt_max``."""
        # The smaller root in s = M dt / 2 of (n / (1 - s) + s) w = 1, with w = 2 beta d.
        w = 2 * self.beta * self._degrees
        slack = np.maximum(1 - self._flow_shortage * w, 0)
        s = 2 * slack / (1 + w + np.sqrt((1 + w) ** 2 - 4 * w * slack))
        return min(float((2 * s / self.M).min()), self.topology.dwell)

    @cached_property
    def minimizer(self) -> Vector:
        """The minimizer of the sum of the objectives."""
        total = weighted_sum(self.objectives, np.ones(self.topology.size))
        return find_minimizer(total, self.x0.mean(axis=0), "the sum of the objectives")

    def storage(self, x: ArrayLike, lam: ArrayLike) -> Vector:
        """Return each agent's storage ``V_i``, given all agents' `x` and `lam` at one time."""
        x, lam = (np.asarray(v, dtype=float).reshape(self.x0.shape) for v in (x, lam))
        return np.array([V(*state) for V, *state in zip(self._storages, x, lam, strict=True)])

    def leak(self, floor: float) -> float:
        """Return the greatest rate at which a trigger's `floor` lets the summed storages rise."""
        if self.beta > self.beta_max:
            return 0.0
        degrees = self.topology.in_degrees()
        margins = 1 - 2 * self.beta * self.shortage * degrees
        return float(self.beta * floor * (degrees / margins).sum(axis=1).max())

    @cached_property
    def rate(self) -> float:
        """A guaranteed rate: ``x`` and ``lam`` approach their limits like ``exp(-rate t)``.

        It holds for continuous time and communication, with every graph strongly connected.
        """
        if self.dt:
            raise ValueError("the rate is known only for continuous time, dt = 0.")
        self.require_admissible()
        for i, objective in enumerate(self.objectives):
            if objective.L is None:
                raise ValueError(f"the rate needs L, which {self.topology.name(i)} lacks.")
        if self.topology.size == 1:
            return self.alpha * float(self._mu[0])
        connectivity = self.topology.connectivity()
        alpha, beta, n, d = self.alpha, self.beta, self._flow_shortage, self._degrees
        low, high = alpha * self._mu.min(), alpha * max(f.L or 0 for f in self.objectives)
        rho_max = (0.5 / (beta * d) - n).min()

        def rate(shares: Vector) -> float:
            # The lemma's proof leaves rho and gamma free, each in a range that starts at 0.
            rho = shares[0] * rho_max
            phi = rho / (rho + n.max())
            epsilon = beta * (0.5 - beta * (n + rho) * d).min()
            gamma = shares[1] * min(high * phi, 2 * epsilon * connectivity / high)
            g = gamma / high
            decay = g * (phi - g) / 2 / (phi + g / 4 + math.hypot(phi, 3 * g / 4))
            return float(decay / (2 / low + gamma / (2 * low**2)) / 2)

        inside = [(1e-6, 1 - 1e-6)] * 2
        best = optimize.minimize(
            lambda shares: -math.log(rate(shares)), [0.5, 0.5], method="Nelder-Mead", bounds=inside
        )
        return rate(best.x)

    def require_admissible(self) -> None:
        """Raise ValueError, naming the agent at fault, unless convergence is guaranteed."""
        self.topology.require_balanced()
        self.topology.require_connected()
        if self.dt > self.topology.dwell * (1 + ROUNDING):
            raise ValueError(
                f"dt = {self.dt:g} is longer than the dwell time {self.topology.dwell:g}, so the "
                "steps would skip graphs. Lower dt."
            )
        if self.dt:
            i = int(self.M.argmax())
            if self.dt * self.M[i] >= 2:
                raise ValueError(
                    f"dt = {self.dt:g} is too large: {self.topology.name(i)} has M = "
                    f"{self.M[i]:.6g}, so dt must be below 2 / M = {2 / self.M[i]:.6g}."
                )
        if self.beta > self.beta_max:
            loads = self.beta * self.shortage * self._degrees
            i = int(loads.argmax())
            raise ValueError(
                f"beta = {self.beta:g} is too large: {self.topology.name(i)} has passivity "
                f"shortage n = {self.shortage[i]:.6g} and in-degree d = {self._degrees[i]:.6g}, so "
                f"n beta d = {loads[i]:.6g} is not below 1/2. Take beta below "
                f"{self.beta_max:.6g}."
            )

    def __repr__(self) -> str:
        return (
            f"IFPDesign({self.topology.size} agents, alpha={self.alpha:g}, dt={self.dt:g}, "
            f"beta_max={self.beta_max:.6g})"
        )

    @cached_property
    def _mu(self) -> Vector:
        return np.array([f.mu for f in self.objectives], dtype=float)

    @property
    def _flow_shortage(self) -> Vector:
        return 1 / (self.alpha * self._mu) ** 2

    @cached_property
    def _degrees(self) -> Vector:
        return np.asarray(self.topology.in_degrees().max(axis=0))

    @cached_property
    def _storages(self) -> list[Callable[[Vector, Vector], float]]:
        return [storage(f, self.alpha, self.minimizer) for f in self.objectives]


def ifp_design(
    objectives: Iterable[Objective] | Mapping[Any, Objective],
    graph: Graph | SwitchingGraph,
    x0: ArrayLike | Mapping[Any, ArrayLike],
    *,
    alpha: float = 1.0,
    beta: float | None = None,
    dt: float = 0.0,
    M: ArrayLike | None = None,
) -> IFPDesign:
    """Work out the admissible gain and step, the storages and the rate of an IFP network.

    The arguments are those of `ifp_network`.

    Returns
    -------
    IFPDesign
        With ``shortage``, ``beta_max``, ``dt_max``, ``rate``, ``minimizer`` and ``storage``.
    """
    topology = read_graph(graph)
    agents = agent_objectives(objectives, topology, Objective)
    for i, objective in enumerate(agents):
        if objective.mu is None:
            raise ValueError(
                f"the objective of {topology.name(i)} has no mu, from which its passivity index "
                "comes. Give it as Objective(value, gradient, mu=...)."
            )
    return IFPDesign(
        tuple(agents),
        topology,
        agent_points(x0, topology, "x0"),
        number(alpha, "alpha", above=0),
        number(dt, "dt", at_least=0),
        None if beta is None else number(beta, "beta", above=0),
        None if M is None else agent_numbers(M, topology, "M", above=0),
    )
