"""Nesterov's flow for objectives that move, after Sun and Hu."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number
from flowjump.blocks.channels import Channel
from flowjump.blocks.clocks import Clock
from flowjump.systems.diagram.diagram import Bank, Diagram
from flowjump.systems.graphs import Graph, read_graph
from flowjump.systems.optimization.agents import agent_channels, agent_points
from flowjump.systems.optimization.objectives import as_point
from flowjump.systems.optimization.online.equations import Equations
from flowjump.systems.optimization.online.scaling import Comparison, RegretMonitor, Scaling
from flowjump.systems.optimization.online_problem import AnyObjective, over_time

PERIOD = 0.1
"""The default time between broadcasts: that at which the paper samples its other methods."""
MILD_GROWTH = 4
"""LSODA, which restarts after a delivery far quicker than BDF, copes with A up to this power."""
BDF_ANGLE = math.radians(73)
"""The angle within which BDF4 is stable."""


def online_nesterov(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    m: float,
    sigma: float,
    b0: float,
    p: float = 0,
    comparator: ArrayLike | None = None,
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
    comparator : array_like, optional
        A fixed point. If given, the monitor ``"V"`` checks the inequality that bounds the regret
        against it.
    check : bool
        False runs an objective that is not convex, or whose derivatives look wrong.

    Returns
    -------
    Diagram
        With the flows ``"x"`` and ``"z"``, their Jacobians, and a stiff solver as its default.
    """
    scaling = Scaling.of(m, sigma, b0, p)
    alone = read_graph([[0]])
    points = agent_points([x0], alone, "x0")
    equations = Equations([over_time(objective)], alone, points, scaling, None, math.inf, check)
    return _finished(_together(equations), equations, comparator)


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
    agents: bool = False,
    channel: Channel | Callable[[int], Channel] | None = None,
    period: float | None = None,
    max_gain: float | None = None,
    comparator: ArrayLike | None = None,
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
    agents : bool
        Whether each agent gets blocks of its own, to be read, wired or swapped as ``"z/3"``. They
        are the same equations, but a large network runs slower.
    channel : Channel or callable, optional
        What the estimates go through, as in `ifp_network`. It implies `agents`.
    period : float, optional
        The time between an agent's broadcasts, 0.1 by default. It implies a perfect `channel`.
    max_gain : float, optional
        A limit on A. Over a channel, an A that grows for ever brings the agents to a halt.

    Returns
    -------
    Diagram
        With the flows ``"x"`` and ``"z"``, each agent after agent. With `agents` they are banks,
        and a channel adds the banks ``"trigger"`` and ``"channel"``.
    """
    scaling, topology = Scaling.of(m, sigma, b0, p), read_graph(graph)
    if len(topology.modes) > 1:
        raise ValueError("distributed_online_nesterov needs a fixed graph, not a switching one.")
    if check:
        topology.require_undirected()
        topology.require_connected()
    equations = Equations(
        [over_time(f) for f in topology.per_agent(objectives, "objectives")],
        topology,
        agent_points(x0, topology, "x0"),
        scaling,
        number(k1, "k1", above=0),
        math.inf if max_gain is None else number(max_gain, "max_gain", above=0),
        check,
    )
    if channel is None and period is None:
        network = _one_by_one(equations, None) if agents else _together(equations)
    else:
        links = agent_channels(Channel() if channel is None else channel, topology.size)
        network = _one_by_one(equations, Bank(links))
        clock = Clock(PERIOD if period is None else number(period, "period", above=0))
        network.add("trigger", Bank([clock] * topology.size))
        network.connect("trigger", "channel.send")
    return _finished(network, equations, comparator)


def _together(equations: Equations) -> Diagram:
    everyone = range(equations.topology.size)
    x, z = equations.flows(everyone, equations.topology.modes[0])
    diagram = Diagram({"x": x, "z": z})
    diagram.connect("x", "z")
    diagram.connect("z", "x")
    return diagram


def _one_by_one(equations: Equations, channels: Bank | None) -> Diagram:
    rows = list(equations.topology.rows())
    # An agent reads its own estimate first, and then those of its neighbours.
    pairs = [equations.flows([i], np.c_[0, weights]) for i, (_, weights) in enumerate(rows)]
    network = Diagram({"x": Bank(x for x, _ in pairs), "z": Bank(z for _, z in pairs)})
    network.connect("z", "x")
    if channels is not None:
        network.add("channel", channels)
        network.connect("x", "channel.u")
    heard = "x" if channels is None else "channel"
    for i, (neighbours, _) in enumerate(rows):
        network.connect([f"x/{i}", *(f"{heard}/{j}" for j in neighbours)], f"z/{i}")
    return network


def _finished(diagram: Diagram, equations: Equations, comparator: ArrayLike | None) -> Diagram:
    scaling, k1 = equations.scaling, equations.k1
    if equations.check and scaling.m >= -1:
        warnings.warn(f"the regret bounds need m < -1, but m = {scaling.m:g}.", stacklevel=3)
    # At high gain Radau's long steps blur the curve between them, so BDF is the first choice. But
    # strong coupling makes the agents ring.
    rings = k1 is not None and 2 * equations.degree * k1 > 1 + math.tan(BDF_ANGLE) ** 2
    diagram.solver = {"method": "Radau" if rings else "BDF"}
    mild = scaling.p - scaling.m <= MILD_GROWTH or equations.max_gain < math.inf
    if "channel" in diagram.blocks and mild:
        diagram.solver = {"method": "LSODA"}
    if comparator is not None:
        diagram.add("V", _monitor(equations, as_point(comparator, "comparator")))
        diagram.connect("x", "V.estimates")
        diagram.connect("z", "V.momenta")
    return diagram


def _monitor(equations: Equations, y: Vector) -> RegretMonitor:
    if y.size != equations.x0.shape[1]:
        raise ValueError(
            f"comparator has {y.size} components, but an estimate has {equations.x0.shape[1]}."
        )
    against = Comparison(
        equations.objectives, equations.topology, equations.scaling, equations.k1, y
    )
    return RegretMonitor(against, float(np.sum(equations.x0**2 + y**2)) or 1.0)
