"""The scheduled events of one block."""

from math import inf, nextafter

from flowjump.systems.arcs.span import Span
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.nodes import Node


class Alarm:
    """When a node is next due.

    Attributes
    ----------
    t, last : float
        The time of its next event, and of the one before: at first, just before the run.
    wakes : list
        The numbers of the islands that its jump disturbs.
    """

    def __init__(self, node: Node, calls: Calls, span: Span, wakes: list[int]) -> None:
        self.node, self.wakes = node, wakes
        self.next_time = calls.raw(node, "next_time")
        self.t, self.ticket = inf, 0
        self.last = nextafter(span.start - span.rounding(span.start), -inf)
