"""Which column each box of a block diagram is in, and which way it faces."""

from typing import NamedTuple

import networkx as nx

from flowjump.systems.plotting.diagrams.boxes import Outline
from flowjump.systems.plotting.diagrams.loops import Loops
from flowjump.systems.plotting.diagrams.spacing import Spacing


class Place(NamedTuple):
    """Where a box is, and how many boxes in a row lead up to it."""

    column: int
    mirrored: bool
    depth: int


def columns(outline: Outline) -> list[Place]:
    """Place the boxes so that the wires are short, and all but feedback lead the way they face."""
    loops = Loops(outline)
    spacing, back = Spacing(), loops.mirrored
    for a, b in loops.whole.edges:
        if loops.onward.has_edge(a, b) and (a in back) == (b in back):
            spacing.apart(*((b, a) if a in back else (a, b)), 1)
            spacing.near(a, b, 3 if a not in back and loops.whole.succ[b] else 1.5)
        else:
            # A wire that turns round is shortest within one column. Of equal choices, a block
            # on the way back is put near what it reads.
            spacing.near(a, b, 1.1 if b in back else 1)
            if a in back and b not in back and outline.boxes[b].role == "sum":
                spacing.rather_apart(b, a, 1, 4)  # So that its wire comes up from below.
    solved, _ = spacing.solve()
    used = sorted({solved[box] for box in loops.whole})
    depth: dict[int, int] = {}
    for box in nx.topological_sort(loops.onward):
        depth[box] = max((depth[before] + 1 for before in loops.onward.pred[box]), default=0)
    return [Place(used.index(solved[box]), box in back, depth[box]) for box in loops.whole]
