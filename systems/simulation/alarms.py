"""The scheduled events of one block."""

from math import inf, nextafter

from flowjump.systems.arcs.span import Span
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.faults import BadResult
from flowjump.systems.model.nodes import Node

MOST_CROWDED = 3
"""A few events in one instant are a very short pulse. More are a period that is too short."""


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
        self.crowded = 0

    def count_crowded(self, rounding: float) -> None:
        """Count a gap that time cannot show, and refuse a fixed schedule that has only such."""
        self.crowded += 1
        if self.crowded > MOST_CROWDED and (self.node.is_preset() or self.node.block.algebraic):
            raise BadResult(
                f"its events come closer together than {rounding:.2g}, and times that close are "
                "one instant here. Start the span near 0, or use a longer period."
            )
