"""Which wires of a block diagram are feedback, and so which column each box is in."""

from collections import Counter, defaultdict

import networkx as nx

from flowjump.systems.plotting.diagrams.boxes import Outline
from flowjump.systems.plotting.names import stem

Weights = dict[tuple[int, int], float]


def columns(outline: Outline) -> list[int]:
    """Return the column of each box, such that all wires but the feedback lead to the right."""
    weights = _reluctance(outline)
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(outline.boxes)))
    graph.add_edges_from(weights)
    for part in list(nx.strongly_connected_components(graph)):
        if len(part) > 1:
            graph.remove_edges_from(_cut(nx.DiGraph(graph.subgraph(part)), outline, weights))

    column = [0] * len(outline.boxes)
    order = list(nx.topological_sort(graph))
    for box in order:
        column[box] = max((column[before] + 1 for before in graph.pred[box]), default=0)
    # Moving right shortens more wires than it lengthens, as for a source that is needed late.
    for box in reversed(order):
        if graph.out_degree(box) > graph.in_degree(box):
            column[box] = min(column[after] for after in graph.succ[box]) - 1
    used = {old: new for new, old in enumerate(sorted(set(column)))}
    return [used[old] for old in column]


def _cut(loop: "nx.DiGraph[int]", outline: Outline, weights: Weights) -> list[tuple[int, int]]:
    """Choose the wires of a loop that lead backwards."""
    # A loop is best begun where a signal enters it.
    entered = {link.target for link in outline.links if link.source not in loop and not link.event}
    cut = _cheapest(loop, weights, entered)
    firsts: dict[tuple[str, str], int] = {}
    kinds = {box: (stem(outline.boxes[box].name), outline.boxes[box].role) for box in sorted(loop)}
    leader = {box: firsts.setdefault(kind, box) for box, kind in kinds.items()}
    if len(cut) < 3 or 2 * len(firsts) > len(loop):
        return cut
    # Numbered blocks with much feedback are a network. Its agents go one above the other, each
    # cut in the same places, instead of in one long row.
    merged: Weights = defaultdict(float)
    for a, b in loop.edges:
        if leader[a] != leader[b]:
            merged[leader[a], leader[b]] += weights[a, b]
    cut = _cheapest(nx.DiGraph(list(merged)), merged, {leader[box] for box in entered & set(loop)})
    return [
        (a, b) for a, b in loop.edges if leader[a] == leader[b] or (leader[a], leader[b]) in cut
    ]


def _cheapest(
    loop: "nx.DiGraph[int]", weights: Weights, entered: set[int]
) -> list[tuple[int, int]]:
    starts = sorted(loop, key=lambda box: (box not in entered, box))[: 900 // (len(loop) + 1) + 1]
    cuts = (_feedback(loop, start, weights) for start in starts)
    return min(cuts, key=lambda cut: round(sum(weights[wire] for wire in cut), 9), default=[])


def _reluctance(outline: Outline) -> Weights:
    """Say how bad it is for the wires between two boxes to lead backwards.

    Readers expect feedback to start at the plant and to end at a sum, and events to lead on.
    An opened nested diagram is best kept in one piece.
    """
    links = [link for link in outline.links if link.source != link.target]
    branches = Counter((link.source, link.out) for link in links)
    parents = [box.name.rpartition("/")[0] for box in outline.boxes]
    weights: Weights = defaultdict(float)
    for link in links:
        weight = 1.1 if link.event else 1.0
        weight *= 0.7 if outline.boxes[link.source].role in ("flow", "nested") else 1
        weight *= 0.8 if outline.boxes[link.target].role == "sum" else 1
        weight *= 2 if parents[link.source] and parents[link.source] == parents[link.target] else 1
        # The branches of one signal share most of their way.
        weights[link.source, link.target] += weight / branches[link.source, link.out] ** 0.7
    return dict(weights)


def _feedback(loop: "nx.DiGraph[int]", start: int, weights: Weights) -> list[tuple[int, int]]:
    """Order the boxes from `start`, move each to its best place, and return what leads back."""
    order = list(nx.dfs_postorder_nodes(loop, start))[::-1]
    for box in order * 2:
        place = order.index(box)
        order.remove(box)
        costs = [0.0]
        for other in order:
            costs.append(costs[-1] + weights.get((box, other), 0) - weights.get((other, box), 0))
        order.insert(place if costs[place] < min(costs) + 1e-9 else costs.index(min(costs)), box)
    rank = {box: place for place, box in enumerate(order)}
    return [(a, b) for a, b in loop.edges if rank[a] > rank[b]]
