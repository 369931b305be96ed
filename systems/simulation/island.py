"""A part of the diagram that flows on its own between jumps."""

import heapq
from math import inf, isfinite, pi
from typing import TYPE_CHECKING

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.history import History
from flowjump.systems.arcs.pieces import Piece, constant
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.calls import Calls
from flowjump.systems.model.field import Field
from flowjump.systems.model.model import Coupled, Model
from flowjump.systems.simulation.advancers.delays import Deck
from flowjump.systems.simulation.advancers.exact import Advancer, ConstantRate, Linear
from flowjump.systems.simulation.advancers.solver import Solver, SolverFailure, fastest
from flowjump.systems.simulation.options import Options, Span
from flowjump.systems.simulation.pace import Pace, Stalled
from flowjump.systems.simulation.roots.guards import Due, Sides, joined
from flowjump.systems.simulation.roots.search import Root, Search

if TYPE_CHECKING:
    from flowjump.systems.simulation.agenda import Alarm

FEWEST_STEPS = 17 * pi
"""The fewest steps of a flow that reads time, lest it pass over an input. Not a round number,
at which a periodic input could hide."""
_TURN = 64
"""The most steps that an island takes before the run gets a look in."""


class Island:
    """Flows, guards and delays with one advancer.

    An island runs ahead of the present, to its next root. If a jump elsewhere wakes it sooner,
    what it computed beyond that jump is cut off.

    Attributes
    ----------
    t, x : float, ndarray
        How far it has come, and its state there.
    root : Root or None
        The root at `t` that it waits with.
    alarms : list
        The alarms whose jumps wake it. It never runs past one.
    stops : list
        A heap of further times at which a step must end.
    corners : set
        The components of its guards at whose roots its rate has a corner.
    """

    def __init__(
        self, model: Model, calls: Calls, part: Coupled, span: Span, options: Options, j: int
    ) -> None:
        self.part, self.span, self.options = part, span, options
        self.field = field = Field(model, calls, part.flows)
        self.t, self.x, self.j = span.start, field.state(), j
        self.history = History()
        self.root: Root | None = None
        self.alarms: list[Alarm] = []
        self.ticket, self.waiting, self.steps, self.until = 0, False, 0, inf
        self.horizon, self.last_root, self.woken_at = span.end, span.start, span.start
        self.stops: list[float] = []
        self.reads = field.reads | model.reads(part.guards, "guard")
        self.deck = Deck(field, part.delays) if part.delays else None
        if self.deck:
            self.reads |= self.deck.reads
            self.stops = sorted(self.deck.restart(span.start))
        self.longest = options.max_step
        if (self.deck or field.reads_time()) and span.start < span.end:
            self.longest = min(self.longest, (span.end - span.start) / FEWEST_STEPS)
        self.advancer = _choose(field, options)
        self.pace = Pace(span, options.max_steps, model.may_stop, self._blame_flow)
        self.search: Search | None = None
        self.corners: set[int] = set()
        if part.guards:
            sizes: list[int] = []
            guards = field.function(
                model.reads(part.guards, "guard"), joined(calls, part.guards, sizes)
            )
            guards(self.t, self.x)
            pace = Pace(span, options.max_steps, model.may_stop, self._blame_guards)
            self.search = Search(guards, Sides(part.guards, sizes), span, pace)
            self.corners = {
                k
                for k, (node, _) in enumerate(self.search.sides.owners)
                if model.has_corners(node) and node.output in field.upstream
                if not self.advancer.exact
            }

    def advance(self, until: float) -> bool:
        """Flow on, to a root or past `until`. Return False if it must wait for an alarm instead."""
        t, horizon = self.t, self.span.end
        for alarm in self.alarms:
            if alarm.t < horizon:
                horizon = alarm.t
        now = t + self.span.rounding(t)
        if horizon <= now:
            return False
        self.horizon, self.until = horizon, until
        while self.stops and self.stops[0] <= now:
            heapq.heappop(self.stops)
        if self.stops and self.stops[0] < horizon - self.span.rounding(self.stops[0]):
            horizon = self.stops[0]
        longest = self.longest
        if self.deck and self.deck.looped:
            # Back after each step, to take the new reach.
            longest, self.until = min(longest, self.deck.reach()), t
        if self.search and self.advancer.exact:
            longest = min(longest, 8 * self.search.width)
        elif horizon == inf and self.advancer.exact:
            longest = min(longest, self.span.length(t))
        try:
            self.advancer.advance(t, self.x, horizon, longest, self._accept)
        except (SolverFailure, Stalled):
            raise
        except SimulationError as error:
            self._step_back(error)
        return True

    def _accept(self, piece: Piece, end: float, x: Vector) -> bool:
        if not isfinite((sum(x.tolist()) if len(x) < 48 else x.sum()) + end):
            self._require_finite(end, x)
        if self.deck and not self.deck.write(piece, self.t, end):
            self._try_again(self.t + self.deck.reach())
            return False
        if search := self.search:
            self.root = search.first_root(piece, end, x) or self._root_at_horizon(piece, end)
            if self.root:
                if self.corners and self._passes_corner(self.root, end):
                    return False
                end, x, _ = self.root
                if self.deck:
                    self.deck.cut(end)
        self.history.add(piece, self.j)
        self.t, self.x = end, x
        self.steps += 1
        if end < self.horizon:
            self.pace.count(end)
        return not self.root and end <= self.until and self.steps % _TURN > 0

    def _passes_corner(self, root: Root, end: float) -> bool:
        """Drop a step whose samples may all have missed the stretch before a corner."""
        before = root.t - self.t
        share, whole = before / (end - self.t or 1.0), before > 0.7 * (root.t - self.woken_at)
        if self.corners.isdisjoint(root.fired) or share < 1e-6 or (share > 0.9 and not whole):
            return False
        if before <= 1e3 * self.span.rounding(root.t):
            return False
        # An implicit method samples only the ends of its step, which may both be corners.
        self._try_again(self.t + 0.4 * before if whole else root.t + 1e-5 * before)
        return True

    def _root_at_horizon(self, piece: Piece, end: float) -> Root | None:
        if end < self.horizon or not self.search:
            return None
        try:
            return self.search.just_after(piece, end)
        except SimulationError:
            return None  # A guard need not be defined past the end.

    def _require_finite(self, end: float, x: Vector) -> None:
        if end == inf:
            raise Stalled("time has run out without a Stop. Give the span an end.", "", self.t)
        if not np.isfinite(x).all():
            name = self.field.owner(int(np.argmin(np.isfinite(x)))).name
            message = f"the state of '{name}' overflows at t = {end:.9g}. It is unstable."
            raise SimulationError(message, name, end)

    def _step_back(self, error: SimulationError) -> None:
        """Approach a failure by halves: it may lie beyond a root, or in a step that is too long."""
        gap = error.t - self.t
        if not gap > max(4 * self.span.rounding(self.t), 1e-15 * self.span.length(self.t)):
            raise error
        heapq.heappush(self.stops, error.t)
        self._try_again(self.t + gap / 2)

    def _try_again(self, stop: float) -> None:
        """Forget the step under way, and let the next end at `stop`."""
        self.pace.count(self.t)
        heapq.heappush(self.stops, stop)
        self.root = None
        self.advancer.restart(None)
        self._rewind(self.t, self.x)
        if self.search:
            self.search.resume(self.t, self.x)

    def state(self, t: float) -> Vector:
        """Return the state in the instant `t`."""
        if self.t <= t or self.t <= t + self.span.rounding(t):
            return self.x
        x: Vector = self.history.at(t)
        return x

    def wake(self, t: float) -> None:
        """Come back to the instant `t`, where a jump is about to change things."""
        gap = None
        if self.t > t and self.t > t + self.span.rounding(t):
            self.x = self.state(t)
            self._rewind(t, self.x)
        elif self.root:
            gap, self.last_root = t - self.last_root, t
        if self.t > t:
            self.history.cut(t)
        self.t, self.root, self.ticket, self.waiting = t, None, 0, False
        self.pace.steps, self.woken_at = 0, t
        self.advancer.restart(gap)
        if self.deck and self.deck.looped:
            for echo in self.deck.restart(t):
                heapq.heappush(self.stops, echo)
        elif self.stops:
            self.stops.clear()

    def reset(self, j: int) -> None:
        """Take the state that jump number `j` has left in the slots."""
        self.history.add(constant(self.t, self.x), self.j)
        self.x, self.j = self.field.state(), j

    def check(self) -> Due:
        """Return the guards that fire at once, at the start or after a jump."""
        if not (search := self.search):
            return {}
        search.pace.steps = 0
        fired = search.sides.after_jump(search.resume(self.t, self.x))
        return search.sides.due(fired) if fired else {}

    def _rewind(self, t: float, x: Vector) -> None:
        if self.deck:
            self.deck.cut(t)
        if search := self.search:
            search.sides.rewind(t, lambda: search.guards(t, x))

    def _blame_flow(self) -> tuple[str, str]:
        if self.pace.advance > 0.5 * self.longest * self.pace.STRIDE:
            nodes = self.part.flows or self.part.guards or self.part.delays
            return nodes[0].name, "No step can be longer than max_step."
        if not self.field.size:
            return self._blame_guards()
        remedy = (
            "If it is stiff, use method='Radau'. If its flow switches, use a Relay or an event."
        )
        return fastest(self.field, self.t, self.x, self.options), remedy

    def _blame_guards(self) -> tuple[str, str]:
        nodes = self.part.guards or self.part.delays
        return nodes[0].name, "A guard changes very fast or is noisy. Smooth it, or use Periodic."


def _choose(field: Field, options: Options) -> Advancer:
    """Pick an advancer from the structure alone."""
    if not field.size or (options.exact and field.is_constant()):
        return ConstantRate(field)
    width = field.size + sum(field.slots[slot].size for slot in field.held)
    if options.exact and width <= Linear.LARGEST and field.has_linear_rate():
        return Linear(field, options)
    return Solver(field, options)
