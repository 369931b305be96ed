"""Nesterov's flow for objectives that move, after Sun and Hu."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike
from scipy import sparse

from flowjump.blocks.arrays import Matrix, Vector, number
from flowjump.blocks.flows import Flow
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.graphs import Graph, Topology, read_graph
from flowjump.systems.optimization.agents import agent_points, blaming
from flowjump.systems.optimization.checks import SLACK, check_derivatives, check_hessian
from flowjump.systems.optimization.minimizers import hessian_of
from flowjump.systems.optimization.objectives import TimeVaryingObjective
from flowjump.systems.optimization.online_problem import AnyObjective, check_start, over_time

STIFFEST = 1e12
"""How much faster than the gradient's own time scale a gain may act.

Beyond this, a larger gain moves the solution by less than a solver resolves, while its rounding
errors swamp the gradient.
"""


def online_nesterov(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    m: float,
    sigma: float,
    b0: float,
    p: float = 0,
    check: bool = True,
) -> Diagram:
    """Track a moving convex objective with Nesterov's flow, at bounded static regret.

    ``x' = A (z - x)``, ``z' = -B g(t, x)``, ``z(0) = x(0)``

    With ``u = t + b0``, the gains are ``A = m / u + sigma u^(p - m)`` and ``B = A u^m``.

    Parameters
    ----------
    objective : TimeVaryingObjective or Objective
        Convex at all times. A Hessian is optional.
    x0 : array_like
        The first decision.
    m, sigma, b0, p : float
        The scaling. A must be positive from the start, and the regret bounds need ``m < -1``.
    check : bool
        False runs an objective that is not convex, or whose derivatives look wrong.

    Returns
    -------
    Diagram
        With the flows ``"x"`` and ``"z"``, their Jacobians, and a stiff solver as its default.
    """
    scaling = _Scaling.of(m, sigma, b0, p)
    alone = read_graph([[0]])
    points = agent_points([x0], alone, "x0")
    return _flows([over_time(objective)], alone, points, scaling, None, check)


def distributed_online_nesterov(
    objectives: Iterable[AnyObjective] | Mapping[Any, AnyObjective],
    graph: Graph,
    x0: ArrayLike | Mapping[Any, ArrayLike],
    *,
    m: float,
    sigma: float,
    b0: float,
    k1: float,
    p: float = 0,
    check: bool = True,
) -> Diagram:
    """Track the sum of moving objectives, with agents that each know one.

    ``x' = A (z - x)``, ``z' = -A (z - x + k1 Lap x) - B g_i(t, x_i)``, ``z(0) = x(0)``

    The gains and the other arguments are those of `online_nesterov`.

    Parameters
    ----------
    objectives : list, or dict by node
        One for each agent.
    graph : graph
        Undirected and connected, unless `check` is False.
    x0 : array_like, or dict by node
        One row for each agent.
    k1 : float
        The gain on disagreement.

    Returns
    -------
    Diagram
        With the flows ``"x"`` and ``"z"``, each agent after agent.
    """
    scaling, topology = _Scaling.of(m, sigma, b0, p), read_graph(graph)
    if len(topology.modes) > 1:
        raise ValueError("distributed_online_nesterov needs a fixed graph, not a switching one.")
    if check:
        topology.require_undirected()
        topology.require_connected()
    agents = [over_time(f) for f in topology.per_agent(objectives, "objectives")]
    points = agent_points(x0, topology, "x0")
    return _flows(agents, topology, points, scaling, number(k1, "k1", above=0), check)


@dataclass(frozen=True)
class _Scaling:
    m: float
    sigma: float
    b0: float
    p: float

    @classmethod
    def of(cls, m: float, sigma: float, b0: float, p: float) -> "_Scaling":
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

    def gains(self, t: float, curvature: float) -> tuple[float, float, float]:
        """Return A, B and the largest gain that still matters."""
        u = t + self.b0
        if u <= 0 or (B := self.m * u ** (self.m - 1) + self.sigma * u**self.p) <= 0:
            raise ValueError(f"the gain A is not positive at t = {t:g}. Start the run at t = 0.")
        A = B * math.exp(min(-self.m * math.log(u), 300))
        return A, B, STIFFEST * (B * curvature + 1 / u)


def _flows(
    objectives: Sequence[TimeVaryingObjective],
    topology: Topology,
    x0: Matrix,
    scaling: _Scaling,
    k1: float | None,
    check: bool,
) -> Diagram:
    """Wire the flows; `k1` is None for one agent, whose z is not damped."""

    def named(agent: int) -> AbstractContextManager[None]:
        return nullcontext() if k1 is None else blaming(topology, agent)

    def hessians(t: float, x: Vector) -> list[Matrix]:
        found = []
        for i, (f, point) in enumerate(zip(objectives, x.reshape(x0.shape), strict=True)):
            with named(i):
                found.append(hessian_of(f.at(t), point))
                if check:
                    _check_claims(f, t, point, found[-1])
        return found

    if check and scaling.m >= -1:
        warnings.warn(f"the regret bounds need m < -1, but m = {scaling.m:g}.", stacklevel=3)
    for i, f in enumerate(objectives) if check else ():
        with named(i):
            check_start(f, x0[i])
    curvature = float(np.mean([norm(H, 1) for H in hessians(0.0, x0)]))
    degree = float(topology.in_degrees().max()) or 1.0
    identity = sparse.identity(x0.size, format="csr")
    laplacian = sparse.kron(topology.laplacian(), sparse.identity(x0.shape[1]), format="csr")
    disagreement = _disagreement(topology, x0.shape[1])

    def gains(t: float) -> tuple[float, float, float, float]:
        A, B, most = scaling.gains(t, curvature)
        pull = min(A, most)
        return (pull, 0, 0, B) if k1 is None else (pull, pull, min(A * k1, most / degree), B)

    def x_rate(t: float, x: Vector, z: Vector, params: Any) -> Vector:
        return gains(t)[0] * (z - x)

    def x_jacobian(t: float, x: Vector, z: Vector, params: Any) -> Any:
        return gains(t)[0] * sparse.hstack([-identity, identity])

    def z_rate(t: float, z: Vector, x: Vector, params: Any) -> Vector:
        # A solver may keep one Jacobian for a whole run, so the claims are tested here too.
        if check and _now_and_then(t, 50 * x0.shape[1]):
            hessians(t, x)
        _, damping, coupling, B = gains(t)
        points = zip(objectives, x.reshape(x0.shape), strict=True)
        descent: Vector = -B * np.concatenate([f.gradient(t, point) for f, point in points])
        return descent if k1 is None else descent - damping * (z - x) - coupling * disagreement(x)

    def z_jacobian(t: float, z: Vector, x: Vector, params: Any) -> Any:
        _, damping, coupling, B = gains(t)
        by_x = damping * identity - coupling * laplacian - B * sparse.block_diag(hessians(t, x))
        return sparse.hstack([-damping * identity, by_x])

    # At high gain Radau's long steps blur the curve between them, so BDF is the first choice. But
    # strong coupling makes the agents ring, beyond the 73 degrees within which BDF4 is stable.
    rings = k1 is not None and 2 * degree * k1 > 1 + math.tan(math.radians(73)) ** 2
    shared: dict[str, Any] = {"x0": x0.ravel(), "inputs": x0.size}
    diagram = Diagram(
        {
            "x": Flow(x_rate, jacobian=x_jacobian, **shared),
            "z": Flow(z_rate, jacobian=z_jacobian, **shared),
        },
        solver={"method": "Radau" if rings else "BDF"},
    )
    diagram.connect("x", "z")
    diagram.connect("z", "x")
    return diagram


def _disagreement(topology: Topology, width: int) -> Callable[[Vector], Vector]:
    """Return ``x -> Lap x``, from differences along the edges.

    A matrix product would round in proportion to x itself, and the gain magnifies that.
    """
    edges = topology.modes[0].tocoo()
    total = sparse.csr_array(
        (edges.data, (edges.row, np.arange(edges.nnz))), shape=(topology.size, edges.nnz)
    )

    def apply(x: Vector) -> Vector:
        points = x.reshape(-1, width)
        return np.ravel(total @ (points[edges.row] - points[edges.col]))

    return apply


def _now_and_then(t: float, every: int) -> bool:
    """Pick about one time in `every` by its last digits, since a block keeps no count."""
    return int(math.frexp(t)[0] * 2**53) % (2 * (every // 2) + 1) == 0


def _check_claims(f: TimeVaryingObjective, t: float, x: Vector, hessian: Matrix) -> None:
    check_derivatives(f, x, t)
    least, most = np.linalg.eigvalsh(hessian)[[0, -1]]
    # A flat direction is allowed, and differences of the gradient are not exact.
    doubt = 1e-6 * (abs(most) + norm(f.gradient(t, x) / np.maximum(1, abs(x))))
    if least + doubt < (f.mu or 0) * (1 - SLACK):
        check_hessian(f, x, hessian)
