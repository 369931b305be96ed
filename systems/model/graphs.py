"""Reach and order in the graph of what each slot needs."""

from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

Needs = Mapping[int, Collection[int]]


def reach(starts: Iterable[int], edges: Needs, through: Collection[int] | None = None) -> set[int]:
    """Return `starts` and all they lead to, going on only from vertices in `through`."""
    found = set(starts)
    waiting = list(found)
    while waiting:
        vertex = waiting.pop()
        if through is None or vertex in through:
            for other in edges.get(vertex, ()):
                if other not in found:
                    found.add(other)
                    waiting.append(other)
    return found


def reverse(edges: Needs) -> dict[int, list[int]]:
    """Turn every edge around."""
    turned: dict[int, list[int]] = {}
    for vertex, others in edges.items():
        for other in others:
            turned.setdefault(other, []).append(vertex)
    return turned


def ordered(needs: Needs, among: Collection[int]) -> list[list[int]]:
    """Return `among` in groups, each after those it needs. A cycle makes one group."""
    if len(among) < 2:
        return [[vertex] for vertex in among]
    inside = {v: sorted(other for other in needs[v] if other in among) for v in sorted(among)}
    try:
        return [[vertex] for vertex in TopologicalSorter(inside).static_order()]
    except CycleError:
        import networkx as nx

        groups = nx.condensation(nx.DiGraph(inside))
        return [sorted(groups.nodes[g]["members"]) for g in nx.topological_sort(groups)][::-1]


def is_cycle(group: list[int], needs: Needs) -> bool:
    """Return whether a group from `ordered` needs itself."""
    return len(group) > 1 or group[0] in needs[group[0]]


def components(count: int, pairs: list[tuple[int, int]]) -> list[int]:
    """Label the vertices below `count`, so that joined ones have the same label."""
    # scipy's takes longer to set up than this takes for a diagram of a hundred blocks.
    edges: dict[int, list[int]] = {}
    for a, b in pairs:
        edges.setdefault(a, []).append(b)
        edges.setdefault(b, []).append(a)
    labels = list(range(count))
    for first in sorted(edges):
        for vertex in reach([first], edges) if labels[first] == first else ():
            labels[vertex] = first
    return labels
