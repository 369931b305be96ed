"""The upright stretches of the wires in one gap between columns."""

from dataclasses import dataclass
from itertools import permutations

import networkx as nx

from flowjump.systems.plotting.diagrams.stacking import Joint


@dataclass(eq=False)
class Riser:
    """An upright stretch on a `track`, with branches to the left and the right at some heights.

    A joint that had to be split has two, and the first leads to the `second` at the height `step`.
    """

    joint: Joint
    left: list[float]
    right: list[float]
    second: "Riser | None" = None
    step: tuple[float, ...] = ()
    track: int = 0

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest height."""
        heights = [*self.left, *self.right, *self.step]
        return min(heights), max(heights)


def risers(joints: list[Joint]) -> tuple[list[Riser], int]:
    """Put the joints of a gap on tracks so that no two share a line. Count the crossings too."""
    found = [Riser(j, [end.y for end in j.left], [end.y for end in j.right]) for j in joints]
    while True:
        # A branch to the left must end before another at its height sets out to the right.
        before = nx.DiGraph()
        before.add_nodes_from(found)
        before.add_edges_from(
            (a, b) for a, b in permutations(found, 2) if a.second is b or set(a.left) & set(b.right)
        )
        if nx.is_directed_acyclic_graph(before):
            break
        whole = nx.find_cycle(before)[0][0]
        whole.step = ((sum(whole.span) // 2) + 0.4 + 0.2 * len(found) / (2 * len(joints)),)
        whole.second = Riser(whole.joint, [], whole.right, step=whole.step)
        whole.right = []
        found.append(whole.second)

    order = list(nx.topological_sort(before))
    for riser in order * 2:
        order.remove(riser)
        costs = [0]
        for other in order:
            forced = before.has_edge(riser, other) - before.has_edge(other, riser)
            costs.append(costs[-1] + 10**6 * forced + _cuts(other, riser) - _cuts(riser, other))
        order.insert(costs.index(min(costs)), riser)

    crossings = 0
    for place, riser in enumerate(order):
        low, high = riser.span
        for other in order[:place]:
            if low < high and other.span[0] <= high and low <= other.span[1]:
                riser.track = max(riser.track, other.track + (other.span[0] < other.span[1]))
            crossings += _cuts(other, riser)
    return order, crossings


def _cuts(first: Riser, second: Riser) -> int:
    """Count the crossings of two risers, if the first is to the left of the second."""
    (a, b), (c, d) = first.span, second.span
    return sum(c < y < d for y in first.right) + sum(a < y < b for y in second.left)
