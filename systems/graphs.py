"""Communication graphs: who hears whom, and when."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from flowjump.blocks.arrays import Matrix, Vector

Graph: TypeAlias = Any
"""A networkx graph, or a dense or sparse adjacency matrix."""

T = TypeVar("T")

# Degrees are sums of weights, so equal ones may differ by rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class SwitchingGraph:
    """A graph that cycles through several, for ever.

    Graph ``k mod len(graphs)`` is in force on ``[k dwell, (k + 1) dwell)``.

    Parameters
    ----------
    graphs : sequence of graphs
        Each is a networkx graph (an edge j -> i means that j sends to i; ``weight`` defaults
        to 1) or a dense or sparse matrix (``a[i, j] > 0`` means that i hears j). A networkx
        graph may leave out the agents that it does not connect.
    dwell : float
        How long each graph lasts.
    """

    graphs: Sequence[Graph]
    dwell: float

    def __post_init__(self) -> None:
        if _is_networkx(self.graphs) or sparse.issparse(self.graphs):
            raise TypeError("SwitchingGraph takes a list of graphs, but got one graph.")
        object.__setattr__(self, "graphs", tuple(self.graphs))
        if not self.graphs:
            raise ValueError("SwitchingGraph needs at least one graph.")
        if not (isinstance(self.dwell, Real) and 0 < self.dwell < math.inf):
            raise ValueError(f"SwitchingGraph: dwell must be a positive time, not {self.dwell!r}.")


@dataclass(frozen=True, eq=False)
class Topology:
    """A fixed or switching graph with its agents numbered; `read_graph` makes one.

    Attributes
    ----------
    labels : tuple
        The node of agent 0, 1, ...
    modes : tuple of scipy.sparse.csr_array
        One adjacency matrix for each graph, with ``a[i, j] > 0`` if i hears j and no diagonal.
    dwell : float
        How long each mode lasts; infinite for a fixed graph.
    """

    labels: tuple[Hashable, ...]
    modes: tuple[sparse.csr_array, ...]
    dwell: float

    @property
    def size(self) -> int:
        """The number of agents."""
        return len(self.labels)

    def name(self, agent: int) -> str:
        """Name an agent for a message, with its label where that is not its number."""
        label = self.labels[agent]
        return f"agent {agent}" if label == agent else f"agent {agent} (node {label!r})"

    def in_degrees(self) -> Vector:
        """Return the weight that each agent hears, with shape (modes, agents)."""
        return np.array([mode.sum(axis=1) for mode in self.modes], dtype=float)

    def laplacian(self, mode: int = 0) -> sparse.csr_array:
        """Return the in-degree Laplacian of one mode."""
        return sparse.csr_array(sparse.diags(self.modes[mode].sum(axis=1)) - self.modes[mode])

    def union(self) -> sparse.csr_array:
        """Return the sum of the modes, which has every edge that is ever in force."""
        return sum(self.modes[1:], self.modes[0])

    def rows(self) -> Iterator[tuple[list[int], Matrix]]:
        """Yield whom each agent ever hears, and their weights with shape (modes, neighbours)."""
        union = self.union()
        if not union.nnz:
            weights = np.zeros((len(self.modes), 0))
        else:
            hearers = np.repeat(np.arange(self.size), np.diff(union.indptr))
            weights = np.array([np.ravel(mode[hearers, union.indices]) for mode in self.modes])
        for first, last in pairwise(union.indptr):
            yield union.indices[first:last].tolist(), weights[:, first:last]

    def connectivity(self) -> float:
        """Return the least second eigenvalue of ``Lap + Lap.T`` over the balanced modes."""
        import networkx as nx

        values = []
        for k, mode in enumerate(self.modes):
            if connected_components(mode, connection="strong")[0] > 1:
                raise ValueError(f"{self._graph(k)} is not strongly connected on its own.")
            both_ways = nx.from_scipy_sparse_array(mode + mode.T)
            values.append(nx.algebraic_connectivity(both_ways, method="tracemin_lu", seed=0))
        return float(min(values))

    def per_agent(self, values: Iterable[T] | Mapping[Any, T], what: str) -> list[T]:
        """Put one value for each agent in order; a mapping is keyed by node."""
        if isinstance(values, Mapping):
            known = set(self.labels)
            for label in values:
                if label not in known:
                    raise ValueError(
                        f"{what} has the key {label!r}, which is no node of the graph."
                    )
            for label in self.labels:
                if label not in values:
                    raise ValueError(f"{what} has no entry for node {label!r}.")
            return [values[label] for label in self.labels]
        if not isinstance(values, Iterable):
            raise TypeError(f"{what} must be a list with one entry for each of {self.size} agents.")
        ordered = list(values)
        if len(ordered) != self.size:
            raise ValueError(
                f"the graph has {self.size} agents but {what} has {len(ordered)} entries. "
                "Give one for each agent."
            )
        return ordered

    def require_balanced(self) -> None:
        """Raise ValueError unless every agent hears as much weight as it sends, in every mode."""
        for k, mode in enumerate(self.modes):
            heard, sent = mode.sum(axis=1), mode.sum(axis=0)
            for i in np.flatnonzero(abs(heard - sent) > _ROUNDING * (heard + sent))[:1]:
                raise ValueError(
                    f"{self._graph(k)} is not weight-balanced: {self.name(i)} has in-degree "
                    f"{heard[i]:.12g} but out-degree {sent[i]:.12g}. Change the weights, or add "
                    "the reverse edges."
                )

    def require_undirected(self) -> None:
        """Raise ValueError unless every edge has a reverse edge of the same weight."""
        for k, mode in enumerate(self.modes):
            rows, columns = (mode - mode.T > _ROUNDING * mode).nonzero()
            for i, j in zip(rows[:1], columns[:1], strict=True):
                raise ValueError(
                    f"{self._graph(k)} is not undirected: {self.name(i)} hears {self.name(j)} "
                    f"with weight {mode[i, j]:.12g}, but is heard by it with weight "
                    f"{mode[j, i]:.12g}. Make the two equal."
                )

    def require_connected(self) -> None:
        """Raise ValueError unless the modes together let every agent reach every other."""
        union = self.union()
        count, group = connected_components(union, connection="strong")
        if count == 1:
            return
        # Some group hears nobody outside it, so nothing from outside reaches its members.
        rows, columns = union.nonzero()
        listening = group[rows[group[rows] != group[columns]]]
        deaf = int(np.flatnonzero(~np.isin(group, listening))[0])
        other = int(np.flatnonzero(group != group[deaf])[0])
        fault = "the graph is not" if len(self.modes) == 1 else "the graphs are not jointly"
        raise ValueError(
            f"{fault} strongly connected: no path leads from {self.name(other)} to "
            f"{self.name(deaf)}. Add edges that join the {count} groups of agents."
        )

    def _graph(self, mode: int) -> str:
        return "the graph" if len(self.modes) == 1 else f"graph {mode}"


def read_graph(graph: Graph | SwitchingGraph | Topology) -> Topology:
    """Number a graph's agents and read its edges, in time linear in its size.

    Integer nodes are numbered in increasing order, and other nodes in the order that the graph
    lists them. Parallel edges add up. Self-loops are dropped, as they do nothing in a Laplacian.
    """
    if isinstance(graph, Topology):
        return graph
    switching = isinstance(graph, SwitchingGraph)
    graphs: Sequence[Graph] = graph.graphs if switching else [graph]
    places = [f"graph {k}" for k in range(len(graphs))] if switching else ["the graph"]
    graphs = [g if _is_networkx(g) else _square(g, p) for g, p in zip(graphs, places, strict=True)]

    nodes = [g.nodes if _is_networkx(g) else range(g.shape[0]) for g in graphs]
    labels = list(dict.fromkeys(node for listed in nodes for node in listed))
    if not labels:
        raise ValueError("the graph has no agents.")
    if all(isinstance(label, Integral) for label in labels):
        labels = sorted(map(int, labels))

    modes = tuple(_adjacency(g, labels, p) for g, p in zip(graphs, places, strict=True))
    return Topology(tuple(labels), modes, float(graph.dwell) if len(modes) > 1 else math.inf)


def _is_networkx(graph: object) -> bool:
    # Asking by behaviour spares users of matrices the import of networkx.
    return hasattr(graph, "is_directed") and hasattr(graph, "nodes")


def _square(matrix: Any, place: str) -> sparse.coo_array:
    try:
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{place} must be a networkx graph or an adjacency matrix, not this "
            f"{type(matrix).__name__}. For several graphs, use SwitchingGraph(graphs, dwell)."
        ) from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"{place} must be a square adjacency matrix, but has shape {matrix.shape}. For a list "
            "of edges use networkx.DiGraph(edges); for several graphs, SwitchingGraph."
        )
    return sparse.coo_array(matrix, dtype=float)


def _adjacency(graph: Graph, labels: list[Any], place: str) -> sparse.csr_array:
    size = len(labels)
    if _is_networkx(graph):
        number = {label: i for i, label in enumerate(labels)}
        edges = [(number[i], number[j], w) for j, i, w in graph.edges(data="weight", default=1)]
        if not graph.is_directed():
            edges += [(j, i, w) for i, j, w in edges]
        table = np.array(edges, dtype=float).reshape(-1, 3)
        rows, columns, weights = table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2]
    elif graph.shape[0] != size:
        raise ValueError(
            f"{place} is a matrix for {graph.shape[0]} agents, but the graphs have {size} in all. "
            "Give it a row and a column for each agent, in the same order."
        )
    else:
        rows, columns, weights = graph.row, graph.col, graph.data

    for k in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise ValueError(
            f"in {place}, the edge from {labels[columns[k]]!r} to {labels[rows[k]]!r} has weight "
            f"{weights[k]:g}. Weights must be finite and not negative: give the adjacency matrix, "
            "not the Laplacian."
        )
    kept = (rows != columns) & (weights > 0)
    return sparse.csr_array((weights[kept], (rows[kept], columns[kept])), shape=(size, size))
