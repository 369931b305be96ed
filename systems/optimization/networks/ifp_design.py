"""What passivity allows in an IFP network: its gains, its step, its storages and its rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector, number
from flowjump.systems.graphs import Graph, SwitchingGraph, Topology, read_graph
from flowjump.systems.optimization.agents import agent_numbers, agent_objectives, agent_points
from flowjump.systems.optimization.minimizers import find_minimizer, hessian_of, weighted_sum
from flowjump.systems.optimization.networks.ifp_agent import quadratic_smoothness, storage
from flowjump.systems.optimization.networks.ifp_speed import guaranteed_decay, slowest_decay
from flowjump.systems.optimization.networks.ifp_tuning import tuned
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

    @property
    def rate(self) -> float:
        """A guaranteed rate: ``|w(t)| <= C |w(0)| exp(-rate t)``, with w the error of x and lam.

        It holds for continuous time and communication, with every graph strongly connected.
        """
        return self._guarantee[0]

    @property
    def C(self) -> float:
        """The constant that goes with `rate`."""
        return self._guarantee[1]

    @cached_property
    def time_scale(self) -> float:
        """The time to expect for the error to fall by the factor e; infinite if it grows.

        It is that of the slowest mode near the limit, with continuous communication.
        """
        self.topology.require_balanced()
        self.topology.require_connected()
        decay = slowest_decay(self.topology, self._hessians, self.alpha, self.beta, self.dt)
        return 1 / decay if decay > 0 else math.inf

    def tuned(self, time_scale: float | None = None, *, share: float = 0.9) -> IFPDesign:
        """Return the design with the fastest gains that keep the guarantee.

        In continuous time alpha only sets the unit of time, so it stays unless a `time_scale` is
        asked for. With Euler steps the best alpha is taken, unless a given M ties it down.

        Parameters
        ----------
        time_scale : float, optional
            The one to reach. ValueError says if dt or the switching of the graphs rules it out.
        share : float
            The most of `beta_max` to use. Near 1, the agent at the limit broadcasts without pause.
        """
        if not number(share, "share", above=0) <= 1:
            raise ValueError(f"share = {share:g} would take beta above its limit. Keep it below 1.")
        wanted = None if time_scale is None else number(time_scale, "time_scale", above=0)
        return tuned(self, wanted, share)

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

    def __str__(self) -> str:
        try:
            return f"{self!r}: beta = {self.beta:.6g} has the time scale {self.time_scale:.3g}"
        except ValueError:
            return repr(self)

    @cached_property
    def _guarantee(self) -> tuple[float, float]:
        if self.dt:
            raise ValueError("the rate is known only for continuous time, dt = 0.")
        self.require_admissible()
        for i, objective in enumerate(self.objectives):
            if objective.L is None:
                raise ValueError(f"the rate needs L, which {self.topology.name(i)} lacks.")
        L = np.array([f.L for f in self.objectives], dtype=float)
        return guaranteed_decay(self.topology, self._mu, L, self.alpha, self.beta)

    @cached_property
    def _hessians(self) -> list[Matrix]:
        return [hessian_of(f, self.minimizer) for f in self.objectives]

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
        With ``shortage``, ``beta_max``, ``dt_max``, ``rate``, ``C``, ``time_scale``, ``minimizer``,
        ``storage`` and ``tuned``.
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
