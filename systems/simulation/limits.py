"""Where the steps of an island must end."""

import heapq
from collections.abc import Iterable
from math import pi

from flowjump.systems.arcs.span import Span
from flowjump.systems.simulation.alarms import Alarm

FEWEST_STEPS = 17 * pi
"""The fewest steps of a flow that reads time, lest it pass over an input. Not a round number,
at which a periodic input could hide."""

AT_STEP_START = 1e-6
"""A corner this early in a step leaves too little before it to matter."""
AT_STEP_END = 0.9
"""A corner this late in a step has had most of the step's samples before it."""
MOST_OF_FLOW = 0.7
"""A step that covers this share of the flow since the last jump may have a corner at both ends."""
FEW_INSTANTS = 1e3
"""A stretch of fewer instants than this holds no further step."""
INTO_STRETCH = 0.4
"""Where such a step is cut, so that an implicit method, which samples only ends, sees inside."""
PAST_CORNER = 1e-5
"""By this share a repeated step overshoots its corner, so that the root still lies in it."""


class StepLimits:
    """The alarms that an island waits for, further times at which to stop, and its longest step.

    Attributes
    ----------
    horizon : float
        The next alarm, or the end of the span, as of the last call of `end`.
    """

    def __init__(self, span: Span, alarms: list[Alarm], max_step: float, timed: bool) -> None:
        self.span, self.alarms, self.horizon = span, alarms, span.end
        self.stops: list[float] = []
        self.longest = max_step
        if timed and span.start < span.end:
            self.longest = min(max_step, (span.end - span.start) / FEWEST_STEPS)

    def end(self, t: float) -> float | None:
        """Return how far a flow from `t` may go, or None if an alarm is due in this instant."""
        span, stops = self.span, self.stops
        horizon = span.end
        for alarm in self.alarms:
            if alarm.t < horizon:
                horizon = alarm.t
        now = t + span.rounding(t)
        if horizon <= now:
            return None
        self.horizon = horizon
        while stops and stops[0] <= now:
            heapq.heappop(stops)
        return stops[0] if stops and stops[0] < horizon - span.rounding(stops[0]) else horizon

    def stop_at(self, times: Iterable[float]) -> None:
        """Make steps end at these times."""
        for t in times:
            heapq.heappush(self.stops, t)

    def before_corner(self, jumped: float, start: float, corner: float, end: float) -> float | None:
        """Return where a step should have ended, if its samples may all lie beyond a corner."""
        before = corner - start
        share, whole = before / (end - start or 1.0), before > MOST_OF_FLOW * (corner - jumped)
        if share < AT_STEP_START or (share > AT_STEP_END and not whole):
            return None
        if before <= FEW_INSTANTS * self.span.rounding(corner):
            return None
        return start + INTO_STRETCH * before if whole else corner + PAST_CORNER * before
