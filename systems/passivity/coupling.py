"""How strongly agents that are short of passivity may be coupled."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from flowjump.systems.graphs import Graph, SwitchingGraph, read_graph
from flowjump.systems.passivity.indices import ifp_index

_INSIDE = 1 - 1e-9  # the condition is strict, and the indices carry rounding


def max_coupling_gain(agents: Any, graph: Graph | SwitchingGraph) -> float:
    """Return the largest gain beta that passivity allows in a network of IFP agents.

    With ``u_i = beta sum_j a_ij (y_j - y_i)``, the sum of the storages falls while the outputs
    differ if ``-nu_i beta d_i < 1/2`` for every agent and graph, where d_i is the in-degree. The
    condition is sufficient, so a larger gain may work too.

    Parameters
    ----------
    agents : float or system, or a list or dict of them
        The IFP index nu_i of each agent, or the agent as a linear system. One serves for all.
        An agent of `ifp_network` has ``-1 / (alpha mu)^2``; with Euler steps, `euler_ifp_bound`.
    graph : graph or SwitchingGraph
        It must be weight-balanced.

    Returns
    -------
    float
        A gain within 1e-9 of the limit and below it, so it can be `ifp_network`'s `beta`.
        It is inf if all agents are passive.
    """
    topology = read_graph(graph)
    topology.require_balanced()
    if isinstance(agents, np.ndarray):
        agents = agents.ravel().tolist() if agents.ndim else float(agents)
    many = isinstance(agents, list | tuple | Mapping) or hasattr(agents, "__next__")
    each = topology.per_agent(agents, "agents") if many else [_index(agents)] * topology.size
    indices = np.array([_index(agent) for agent in each])
    for i in np.flatnonzero(~np.isfinite(indices))[:1]:
        raise ValueError(
            f"{topology.name(i)} has the IFP index {indices[i]}, so no gain is guaranteed. "
            "Every agent needs a finite index; passivity_report says why a system has none."
        )
    load = float((-indices * topology.in_degrees()).max())
    return _INSIDE / (2 * load) if load > 0 else np.inf


def _index(agent: Any) -> float:
    if isinstance(agent, Real | np.ndarray):
        return float(np.asarray(agent).item())
    if getattr(agent, "band", None) is not None:
        raise ValueError("an index over a band guarantees nothing. Report without a band.")
    return float(agent.ifp) if hasattr(agent, "ifp") else ifp_index(agent)
