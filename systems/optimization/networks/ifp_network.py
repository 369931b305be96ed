"""Distributed optimization by input-feedforward passivity, after Li, Su and Liu."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector, number
from flowjump.blocks.block import Block
from flowjump.blocks.channels import Channel
from flowjump.blocks.clocks import Clock
from flowjump.blocks.coupling import BroadcastTrigger, GraphSchedule, LaplacianCoupling
from flowjump.blocks.flows import Flow, Integrator
from flowjump.blocks.holds import ZeroOrderHold
from flowjump.blocks.monitors import DissipationMonitor, LyapunovMonitor
from flowjump.blocks.recurrence import Recurrence
from flowjump.systems.diagram.diagram import Bank, Diagram
from flowjump.systems.graphs import Graph, SwitchingGraph
from flowjump.systems.optimization.agents import agent_channels, agent_numbers, agent_points
from flowjump.systems.optimization.networks.ifp_agent import watched
from flowjump.systems.optimization.networks.ifp_checks import check_network
from flowjump.systems.optimization.networks.ifp_design import IFPDesign, ifp_design
from flowjump.systems.optimization.objectives import Objective

MONITORED = 30
"""The most agents that get a monitor unasked. Its cost grows with the square of their number."""


def ifp_network(
    objectives: Iterable[Objective] | Mapping[Any, Objective],
    graph: Graph | SwitchingGraph,
    x0: ArrayLike | Mapping[Any, ArrayLike],
    *,
    alpha: float = 1.0,
    beta: float | None = None,
    c: ArrayLike | None = 0.99,
    floor: float = 1e-8,
    dt: float = 0.0,
    M: ArrayLike | None = None,
    lam0: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    channel: Channel | Callable[[int], Channel] | None = None,
    monitor: bool | None = None,
    check: bool = True,
) -> Diagram:
    """Minimize a sum of objectives with agents that each know one, and broadcast seldom.

    ``x_i' = -alpha g_i(x_i) - lam_i``, ``lam_i' = beta sum_j a_ij (h_i - h_j)``

    ``h_i`` is the last broadcast of agent i, which a `BroadcastTrigger` renews.

    Parameters
    ----------
    objectives : list of Objective, or dict by node
        One for each agent, with its ``mu``.
    graph : graph or SwitchingGraph
        Weight-balanced, and strongly connected jointly over time.
    x0, lam0 : array_like, or dict by node
        One row for each agent, or one number for all. The multipliers `lam0` must sum to zero,
        and are zero by default.
    alpha, beta : float
        The gains. By default `beta` is half the largest admissible one. They may be slow:
        `ifp_design` gives the time scale to expect, and tunes them.
    c : float, one for each agent, or None
        The share of the allowed error at which to broadcast, below 1. None communicates always.
    floor : float
        A squared error below which no agent broadcasts. It rules out Zeno behaviour, and the
        agents end within about ``sqrt(floor)`` of each other.
    dt : float
        If positive, take forward Euler steps of this size.
    M : float or one for each agent, optional
        A Lipschitz constant of the storage's gradient. Euler steps need it, unless the objectives
        are quadratic.
    channel : Channel or callable, optional
        What the broadcasts go through. Each agent gets a copy with a seed of its own, or what the
        function returns for its number. The guarantee does not cover delay or loss.
    monitor : bool, optional
        Whether to add ``"V"``. By default networks of up to 30 agents have it; on larger ones
        its verdict would take far longer than the run.
    check : bool
        False builds the network even though it may not converge.

    Returns
    -------
    Diagram
        With the banks ``"x"``, ``"lam"``, ``"coupling"``, ``"hold"`` and ``"trigger"``, whose
        members are the agents, and the monitor ``"V"`` of the summed storages.
    """
    design = ifp_design(objectives, graph, x0, alpha=alpha, beta=beta, dt=dt, M=M)
    lam = np.zeros_like(design.x0) if lam0 is None else agent_points(lam0, design.topology, "lam0")
    if np.isscalar(lam0):
        lam = np.broadcast_to(lam, design.x0.shape)
    if lam.shape != design.x0.shape:
        raise ValueError(f"lam0 has shape {lam.shape} but x0 has {design.x0.shape}.")
    shares = None if c is None else agent_numbers(c, design.topology, "c", at_least=0)
    floor = number(floor, "floor", at_least=0)
    if channel is not None and c is None:
        raise ValueError("a channel carries broadcasts, and with c=None there are none. Give c.")
    if check:
        check_network(design, lam, shares, floor)

    network = _agents(design, lam, check)
    heard = "x"
    if shares is not None:
        _add_broadcasts(network, design, shares, floor)
        heard = "hold"
    if channel is not None:
        network.add("channel", Bank(agent_channels(channel, design.topology.size)))
        network.connect("hold", "channel.u")
        network.connect("trigger", "channel.send")
        heard = "channel"
    _add_coupling(network, design, heard)
    if design.topology.size <= MONITORED if monitor is None else monitor:
        _add_monitor(network, design, 0.0 if c is None else design.leak(floor))
    return network


def _agents(design: IFPDesign, lam0: Matrix, check: bool) -> Diagram:
    alpha, dt, width = design.alpha, design.dt, design.x0.shape[1]

    def estimate(objective: Objective, x0: Vector) -> Block:
        g = watched(objective, x0) if check else objective.gradient
        if dt:
            return Recurrence(lambda t, x, u, _: x - dt * (alpha * g(x) + u), x0=x0, inputs=width)
        return Flow(lambda t, x, u, _: -alpha * g(x) - u, x0=x0, inputs=width)

    def multiplier(start: Vector) -> Block:
        if dt:
            return Recurrence(lambda t, x, u, _: x + dt * u, x0=start, inputs=width)
        return Integrator(start)

    estimates = Bank(map(estimate, design.objectives, design.x0))
    network = Diagram({"x": estimates, "lam": Bank(map(multiplier, lam0))})
    network.connect("lam", "x.u")
    if dt:
        network.add("clock", Clock(dt, offset=dt))
        network.connect("clock", "x.step", "lam.step")
    return network


def _add_broadcasts(network: Diagram, design: IFPDesign, shares: Vector, floor: float) -> None:
    def trigger(c: float, shortage: float) -> Block:
        if shortage == np.inf:  # A long step has left no index, so only the floor is allowed.
            return BroadcastTrigger(0, 0, floor)
        return BroadcastTrigger(c, shortage * design.beta, floor)

    network.add("trigger", Bank(map(trigger, shares, design.shortage)))
    # The rule compares errors as small as sqrt(floor), so the states must be known far better.
    network.solver = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}
    network.add("hold", Bank(ZeroOrderHold() for _ in design.objectives))
    network.connect("x", "hold.u", "trigger.signal")
    network.connect("hold", "trigger.held")
    network.connect("trigger", "hold.sample")


def _add_coupling(network: Diagram, design: IFPDesign, heard: str) -> None:
    topology = design.topology
    rows = list(topology.rows())
    network.add("coupling", Bank(LaplacianCoupling(weights, design.beta) for _, weights in rows))
    # An agent compares the copy of its own value that the others have, so the sum of lam stays 0.
    network.connect(heard, "coupling.own")
    network.connect("coupling", "lam.u")
    if "trigger" in network.blocks:
        network.connect("coupling.disagreement", "trigger.disagreement")
    mode = None
    if len(topology.modes) > 1:
        network.add(mode := "graph", GraphSchedule(len(topology.modes), topology.dwell))
        if design.dt:  # The graph of a step is the one in force when it began.
            network.add(mode := "sampled graph", ZeroOrderHold())
            network.connect("graph", f"{mode}.u")
            network.connect("clock", f"{mode}.sample")
    for i, (neighbours, _) in enumerate(rows):
        if neighbours:
            network.connect([f"{heard}/{j}" for j in neighbours], f"coupling/{i}.neighbours")
            if mode:
                network.connect(mode, f"coupling/{i}.mode")


def _add_monitor(network: Diagram, design: IFPDesign, leak: float) -> None:
    def V(t: float, state: Vector) -> float:
        return float(design.storage(*np.split(state, 2)).sum())

    if not leak:
        network.add("V", LyapunovMonitor(V))
        network.connect(["x", "lam"], "V")
        return
    if design.dt:
        monitor = DissipationMonitor(V, None, jump_supply=lambda t, u, y: design.dt * leak)
    else:
        monitor = DissipationMonitor(V, lambda t, u, y: leak)
    network.add("V", monitor)
    network.connect(["x", "lam"], "V.x")
    network.connect("coupling", "V.u")
    network.connect("x", "V.y")
