import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import flowjump as fj
from flowjump.systems.graphs import read_graph

CYCLE = [[0, 0, 1], [1, 0, 0], [0, 1, 0]]


def adjacency(graph, mode=0):
    return read_graph(graph).modes[mode].toarray().tolist()


@pytest.mark.parametrize(
    "graph",
    [
        CYCLE,
        np.array(CYCLE, dtype=bool),
        sparse.csr_matrix(CYCLE).todense(),
        sparse.csr_matrix(CYCLE),
        sparse.lil_array(np.array(CYCLE)),
        np.array(CYCLE) + 5 * np.eye(3),
        nx.DiGraph([(2, 0), (1, 2), (0, 1)]),
        nx.DiGraph([(30, 10), (10, 20), (20, 30)]),
        nx.DiGraph([("west", "east"), ("east", (0, 1)), ((0, 1), "west")]),
    ],
)
def test_every_way_to_write_a_cycle_reads_alike(graph):
    assert adjacency(graph) == CYCLE


def test_undirected_edges_go_both_ways_and_parallel_ones_add():
    graph = nx.MultiGraph([(0, 1, {"weight": 2}), (0, 1, {}), (1, 1, {})])
    assert adjacency(graph) == [[0, 3], [3, 0]]


def test_switching_graphs_may_each_leave_agents_out():
    graphs = [nx.cycle_graph(nodes, nx.DiGraph) for nodes in ([2, 3, 4], [0, 1, 2])]
    topology = read_graph(fj.SwitchingGraph(graphs, 2))
    assert topology.in_degrees().tolist() == [[0, 0, 1, 1, 1], [1, 1, 1, 0, 0]]
    assert topology.dwell == 2
    topology.require_balanced()
    topology.require_connected()


@given(st.integers(2, 7), st.integers(0, 1000))
def test_checks_agree_with_networkx(size, seed):
    graph = nx.gnp_random_graph(size, 0.5, seed=seed, directed=True)
    topology = read_graph(graph)

    def passes(check):
        try:
            check()
        except ValueError:
            return False
        return True

    assert passes(topology.require_connected) == nx.is_strongly_connected(graph)
    assert passes(topology.require_balanced) == (dict(graph.in_degree) == dict(graph.out_degree))
    assert passes(topology.require_undirected) == (set(graph.edges) == set(graph.reverse().edges))
    heard = nx.to_numpy_array(graph).T
    assert np.array_equal(topology.laplacian().toarray(), np.diag(heard.sum(axis=1)) - heard)


def test_faults_name_the_agent():
    chain = read_graph(nx.DiGraph([("a", "b"), ("b", "c"), ("c", "b")]))
    with pytest.raises(ValueError, match=r"agent 0 \(node 'a'\) has in-degree 0 but out-degree 1"):
        chain.require_balanced()
    with pytest.raises(ValueError, match=r"no path leads from agent 1 .* to agent 0"):
        chain.require_connected()
    with pytest.raises(ValueError, match=r"agent 1 .* hears agent 0"):
        chain.require_undirected()


def test_values_for_agents_may_be_keyed_by_node():
    topology = read_graph(nx.path_graph("ba"))
    assert topology.per_agent({"a": 1, "b": 2}, "x0") == [2, 1]
    with pytest.raises(ValueError, match="x0 has no entry for node 'b'"):
        topology.per_agent({"a": 1}, "x0")
    with pytest.raises(ValueError, match="2 agents but x0 has 3"):
        topology.per_agent([1, 2, 3], "x0")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [[1, -1], [-1, 1]], "not the Laplacian"),
        (lambda: [[0, np.nan], [1, 0]], "from 1 to 0 has weight nan"),
        (lambda: [(0, 1), (1, 2), (2, 0)], "square"),
        (lambda: [nx.path_graph(2), nx.path_graph(3)], "SwitchingGraph"),
        (nx.Graph, "no agents"),
        (lambda: fj.SwitchingGraph([CYCLE, np.eye(2)], 1), "graph 1 is a matrix for 2 agents"),
        (lambda: fj.SwitchingGraph([CYCLE], 0), "dwell must be a positive"),
        (lambda: fj.SwitchingGraph([], 1), "at least one"),
        (lambda: fj.SwitchingGraph(nx.path_graph(2), 1), "list of graphs"),
    ],
)
def test_bad_graphs_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read_graph(make())
