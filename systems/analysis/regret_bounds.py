"""The bounds on the regret of the online Nesterov flows, with the constants of a run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.linalg import norm

from flowjump.blocks.arrays import Vector, number
from flowjump.systems.analysis.quadrature import resolve
from flowjump.systems.analysis.regret import read_objectives, regret
from flowjump.systems.graphs import Graph, read_graph
from flowjump.systems.optimization.online.scaling import Comparison, Scaling
from flowjump.systems.optimization.online_problem import AnyObjective, over_time

if TYPE_CHECKING:
    from flowjump.systems.arcs.arc import Arc


@dataclass(frozen=True)
class RegretBounds:
    """Upper bounds on the regrets of a run; `regret_bounds` makes them.

    Attributes
    ----------
    static, dynamic : float
        The bounds on the two regrets.
    weighted : float
        The bound on the dynamic regret under the weight ``(t + b0)^p``.
    c1, c2 : float
        The most by which the best fixed point y loses to the moving minimizer, and the fastest
        drift in time of the loss against y.
    """

    static: float
    dynamic: float
    weighted: float
    c1: float
    c2: float


def regret_bounds(
    arc: Arc,
    objective: AnyObjective | Iterable[AnyObjective] | Mapping[Any, AnyObjective],
    graph: Graph | None = None,
    *,
    m: float,
    sigma: float,
    b0: float,
    p: float = 0,
    k1: float | None = None,
) -> RegretBounds:
    """Evaluate the theorems on the regret of `online_nesterov` or its distributed form.

    Their constants are suprema, which are taken over the times of the run. The bounds are derived
    in docs/online.md, and do not cover a channel or `max_gain`.

    Parameters
    ----------
    arc : Arc
        A run of the flow, with the signals ``"x"`` and ``"z"``.
    objective, graph, m, sigma, b0, p, k1
        What the flow was built with. `graph` and `k1` are for a network.
    """
    scaling, topology = Scaling.of(m, sigma, b0, p), read_graph([[0]] if graph is None else graph)
    if (graph is None) != (k1 is None):
        raise ValueError("the bounds of a network need both its graph and k1.")
    if "channel" in arc:
        raise ValueError("the regret bounds do not hold over a channel.")
    topology.require_undirected()
    topology.require_connected()
    given: Any = read_objectives(objective) if graph is None else objective
    objectives = [over_time(f) for f in topology.per_agent(given, "objectives")]
    k1 = None if k1 is None else number(k1, "k1", above=0)
    measured = regret(arc, objectives)
    against = Comparison(objectives, topology, scaling, k1, measured.best_fixed)

    t, seen = measured.t, arc.sample(measured.t)
    x, z = (seen[name].T.reshape(t.size, topology.size, -1) for name in ("x", "z"))
    loss = np.array(list(map(against.loss, t, x)))
    best = np.repeat(measured.minimizer(t).T[:, None], topology.size, axis=1)
    c1 = max(0.0, -min(map(against.loss, t, best)))
    c2 = max(abs(against.drift(*at)) for at in zip(t, x, loss, strict=True))
    # Agents that disagree can pay less, each at its own estimate, than any common point does.
    gain = c1 if k1 is None else max(c1, -loss.min())
    u = t[[0, -1]] + scaling.b0
    c = abs(against.V(t[0], x[0], z[0], loss[0])) + gain * u[1] ** m + c2 * _power(u, m)

    against_y = c / sigma
    if k1 is not None and topology.size > 1:
        steepest = max(
            norm(f.gradient(s, point))
            for s, xs in zip(t, x, strict=True)
            for point in xs
            for f in objectives
        )
        # Integrals of A x'Lap x, and of u^2p / A. Cauchy and Schwarz join them.
        apart = (c + sigma * gain * _power(u, p)) / k1
        slack = resolve(lambda times: _slack(scaling, times), t, 0).integral(t[-1:]).item()
        against_y += steepest * math.sqrt(
            4 * topology.size / topology.connectivity() * apart * slack
        )
    weighted = against_y + c1 * _power(u, p)
    dynamic = weighted / u[0] ** p
    static = dynamic if p else against_y
    return RegretBounds(*map(float, (static, dynamic, weighted, c1, c2)))


def _power(u: Vector, exponent: float) -> float:
    """The integral of a power between the two values of u."""
    if exponent == -1:
        return math.log(u[1] / u[0])
    return float(np.diff(u ** (exponent + 1)).item() / (exponent + 1))


def _slack(scaling: Scaling, times: Vector) -> Vector:
    return np.array([(t + scaling.b0) ** (2 * scaling.p) / scaling.gains(t)[0] for t in times])
