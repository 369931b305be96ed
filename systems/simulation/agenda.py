"""One priority queue of the alarms and islands, which says what happens next."""

from collections.abc import Callable
from heapq import heappop, heappush
from math import inf

from flowjump.systems.arcs.span import Span
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.faults import fail
from flowjump.systems.simulation.alarms import Alarm
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.roots.guards import Due
from flowjump.systems.simulation.roots.search import Root, Search

Attend = Callable[[float], None]
"""Called now and then with the time up to which the run is final."""

_FIRST = (0,)


class Agenda:
    """Alarms by their next time, and islands by how far they have come.

    An entry counts only while its ticket is still its owner's, so nothing is ever searched for.
    """

    def __init__(self, span: Span, islands: list[Island]) -> None:
        self.span, self.islands = span, islands
        self.queue: list[tuple[float, int, Alarm | Island]] = []
        self.tickets = 0
        self._advancing: Island | None = None
        self._roots: list[tuple[Search, Root]] = []
        slack = span.rounding(span.end) if span.end < inf else 0.0
        self.at_end, self.latest = span.end - slack, span.end + slack
        self.over = span.start
        """The last time that belongs to the present instant."""
        self.woken = dict.fromkeys(islands)
        """Islands that are to flow again, once the jumps of this instant are over."""

    def schedule(self, alarm: Alarm, t: float) -> None:
        """Ask an alarm, at time `t`, when it is next due."""
        try:
            due = float(alarm.next_time(alarm.last))
            if not due >= t and not due >= t - 2 * self.span.rounding(t):
                raise ValueError(f"the next event is set for {due}, which has passed.")
            if due - alarm.last > self.span.rounding(t):
                alarm.crowded = 0
            else:
                alarm.count_crowded(self.span.rounding(t))
        except Exception as error:
            fail(alarm.node, "next_time", t, error)
        alarm.t, alarm.ticket = due, 0
        if due < inf:
            alarm.ticket = self.tickets = self.tickets + 1
            heappush(self.queue, (due, alarm.ticket, alarm))
        for k in alarm.wakes:
            if (island := self.islands[k]).waiting:
                self.woken[island] = None

    def next_instant(self, now: float, attend: Attend) -> tuple[float, Due]:
        """Flow until something is due, and return when and what. Nothing is due at the end."""
        span, queue, woken, over = self.span, self.queue, self.woken, self.over
        while woken:
            island, _ = woken.popitem()
            self._advance(island, now if woken else queue[0][0] if queue else inf)
        while queue:
            t, ticket, item = queue[0]
            if ticket != item.ticket:
                heappop(queue)
            elif t > self.latest:
                break
            elif isinstance(item, Alarm) or item.root:
                due: Due = {}
                t = self.take(t, due)
                t = span.end if t >= self.at_end else t
                t = now if t <= over else t
                for search, root in self._roots:
                    if root.t > t and search.is_ahead_of(root, t):
                        t = min(root.t, span.end)
                return t, due
            else:
                heappop(queue)
                attend(t)
                self._advance(item, queue[0][0] if queue else inf)
        if span.end == inf:
            message = f"nothing is left to happen after t = {now:.9g}, so no Stop will come."
            raise SimulationError(f"{message} Give the span an end.", "", now)
        return span.end, {}

    def take(self, t: float, due: Due) -> float:
        """Add to `due` all that falls in the instant `t`. Return its time: an alarm's, if any."""
        queue = self.queue
        self.over = limit = t + self.span.rounding(t)
        scheduled, self._roots = inf, []
        while queue and queue[0][0] <= limit:
            time, ticket, item = heappop(queue)
            if ticket != item.ticket:
                continue
            if isinstance(item, Alarm):
                due.setdefault(item.node, _FIRST)
                item.last = time
                if time < scheduled:
                    scheduled = time
            elif item.root and item.search:
                due.update(item.search.sides.due(item.root.fired))
                self._roots.append((item.search, item.root))
                t = max(t, time)
            else:
                self._advance(item, limit)
        return scheduled if scheduled < inf else t

    def recall(self) -> None:
        """Take the island that an exception interrupted back to its last step, to flow again."""
        if island := self._advancing:
            island.retry()
            self.woken[island], self._advancing = None, None

    def _advance(self, island: Island, until: float) -> None:
        self._advancing = island
        moved = island.advance(until)
        self._advancing = None
        island.waiting = not (moved and (island.root or island.t < island.limits.horizon))
        if not island.waiting:
            island.ticket = self.tickets = self.tickets + 1
            heappush(self.queue, (island.t, island.ticket, island))
