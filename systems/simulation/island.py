"""A part of the diagram that flows on its own between jumps."""

from math import inf, isfinite

import numpy as np

from flowjump.blocks.arrays import SHORT, Vector
from flowjump.systems.arcs.history import History
from flowjump.systems.arcs.pieces import Piece, Steps, constant
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.field import Field
from flowjump.systems.simulation.advancers.delays import Delays
from flowjump.systems.simulation.advancers.exact import Advancer
from flowjump.systems.simulation.advancers.solver import Solver
from flowjump.systems.simulation.advancers.spot_checks import SpotChecks
from flowjump.systems.simulation.blame import SolverFailure
from flowjump.systems.simulation.budgets import Stalled, StepBudget
from flowjump.systems.simulation.limits import StepLimits
from flowjump.systems.simulation.listed import LISTED_AFTER, listed_guards
from flowjump.systems.simulation.roots.guards import Due
from flowjump.systems.simulation.roots.search import Root, Search
from flowjump.systems.simulation.skimming import Skimmer, leading
from flowjump.systems.simulation.switching import Switching
from flowjump.systems.thresholds import FINEST, WINDOWS_IN_PIECE

TURN = 64
"""The most steps that an island takes before the run gets a look in."""
NEAREST_FAILURE = 4
"""A failure is approached to within so many instants."""


class Island:
    """Carries coupled flows forward to the next root of their guards.

    An island runs ahead of the present. If a jump elsewhere wakes it sooner, what it computed
    beyond that jump is cut off.

    Attributes
    ----------
    t, x : float, ndarray
        How far it has come, and its state there.
    root : Root or None
        The root at `t` that it waits with.
    corners : set
        The components of its guards at whose roots its rate has a corner.
    """

    def __init__(
        self,
        field: Field,
        atol: Vector,
        advancer: Advancer,
        search: Search | None,
        delays: Delays | None,
        limits: StepLimits,
        budget: StepBudget,
        corners: set[int],
        switching: Switching | None,
        checks: SpotChecks | None,
        j: int,
    ) -> None:
        self.field, self.advancer, self.search, self.delays = field, advancer, search, delays
        self.limits, self.budget, self.corners, self.span = limits, budget, corners, limits.span
        self.atol, self.switching, self.checks = atol, switching, checks
        self.t, self.x, self.j = self.span.start, field.state(), j
        self.history, self.was_put = History(), False
        self.root: Root | None = None
        self.ticket, self.waiting, self.steps, self.until = 0, False, 0, inf
        self.last_root = self.woken_at = self.t
        self.gap: float | None = None
        """The time between its last two roots, while it has not been woken since."""
        self.skimmer = Skimmer(field, search) if search else None
        # Switched values go by what the ordinary guards leave in the slots.
        self.listed_from = LISTED_AFTER if search and not switching else inf
        # A delay line is written step by step.
        if isinstance(plain := getattr(advancer, "plain", advancer), Solver) and not delays:
            plain.skim = self._skim

    def advance(self, until: float) -> bool:
        """Flow on, to a root or past `until`. Return False if it must wait for an alarm instead."""
        if self.steps >= self.listed_from:
            self._write_out()
        t, longest, self.until = self.t, self.limits.longest, until
        if (end := self.limits.end(t)) is None:
            return False
        if self.delays and self.delays.looped:
            # Back after each step, to take the new reach.
            longest, self.until = min(longest, self.delays.reach()), t
        if self.search and self.advancer.exact:
            longest = min(longest, WINDOWS_IN_PIECE * self.search.width)
        elif end == inf and self.advancer.exact:
            longest = min(longest, self.span.length(t))
        try:
            self.advancer.advance(t, self.x, end, longest, self._accept)
        except SimulationError as error:
            self._step_back(error)
        return True

    def _accept(self, piece: Piece, end: float, x: Vector) -> bool:
        if not isfinite((sum(x.tolist()) if len(x) < SHORT else x.sum()) + end):
            self._require_finite(end, x)
        if self.delays and not self.delays.write(piece, self.t, end):
            return self._try_again(self.t + self.delays.reach())
        horizon = self.limits.horizon
        if search := self.search:
            root = self.root = search.first_root(piece, end, x, end >= horizon)
            if root:
                if self.corners and not self.corners.isdisjoint(root.fired):
                    stop = self.limits.before_corner(self.woken_at, self.t, root.t, end)
                    if stop is not None:
                        return self._try_again(stop)
                end, x, _ = root
                if self.delays:
                    self.delays.cut(end)
        if self.checks and (stop := self.checks.missed(piece, self.t, end)) is not None:
            return self._try_again(stop)
        self.history.add(piece, self.j)
        self.t, self.x = end, x
        self.steps += 1
        if end < horizon:
            self.budget.count(end, x)
        return not self.root and end <= self.until and self.steps % TURN > 0

    def _write_out(self) -> None:
        # A dead band holds for the rounding of the guard that it was measured on.
        if (search := self.search) and not search.sides.resting:
            search.guards = listed_guards(self.field, search.sides, search.guards, many=False)
            self.listed_from = inf

    def _skim(self, steps: Steps) -> int:
        """Accept the first of some steps, for as long as nothing happens in them."""
        count = leading(np.isfinite(steps.states).all(axis=1) & (steps.end < self.limits.horizon))
        if count and self.skimmer:
            count = self.skimmer.count_clear(steps[:count])
        if count and self.checks:
            count = self.checks.count_sound(steps[:count])
        if not count:
            return 0
        steps = steps[:count]
        if self.skimmer:
            self.skimmer.skip(steps)
        self.history.add_steps(steps, self.j)
        self.t, self.x, self.steps = steps.end.item(-1), steps.states[-1], self.steps + count
        self.budget.count_all(steps)
        return count

    def _require_finite(self, end: float, x: Vector) -> None:
        if end == inf:
            raise Stalled("time has run out without a Stop. Give the span an end.", "", self.t)
        if not np.isfinite(x).all():
            name = self.field.owner(int(np.argmin(np.isfinite(x)))).name
            message = f"the state of '{name}' overflows at t = {end:.9g}. It is unstable."
            raise SimulationError(message, name, end)

    def _step_back(self, error: SimulationError) -> None:
        """Approach a failure by halves: it may lie beyond a root, or in a step that is too long."""
        gap, span = error.t - self.t, self.span
        nearest = max(NEAREST_FAILURE * span.rounding(self.t), FINEST * span.length(self.t))
        if gap > nearest and not isinstance(error, SolverFailure | Stalled):
            self.limits.stop_at([error.t])
            self._try_again(self.t + gap / 2)
            return
        # The event that ends a flow may lie at the edge of its domain, or at a singularity.
        self.retry()
        if self.search and self.was_put:
            self.search.follow_tangent(self.field.rate)
        self.was_put = False
        self.root = self.search.about_to_fire() if self.search else None
        if not self.root:
            raise error

    def _try_again(self, stop: float) -> bool:
        """Forget the step under way, and let the next end at `stop`."""
        self.budget.count(self.t, self.x)
        self.limits.stop_at([stop])
        self.retry()
        return False

    def retry(self) -> None:
        """Forget the step under way."""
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
        gap = self.gap if t == self.last_root else None
        if self.t > t and self.t > t + self.span.rounding(t):
            self.x = self.state(t)
            self._rewind(t, self.x)
        elif self.root:
            gap, self.last_root = t - self.last_root, t
        if self.t > t:
            self.history.cut(t)
        self.t, self.root, self.ticket, self.waiting = t, None, 0, False
        self.budget.steps, self.woken_at, self.gap = 0, t, gap
        self.advancer.restart(gap)
        if self.delays and self.delays.looped:
            self.limits.stop_at(self.delays.restart(t))
        elif self.limits.stops:
            self.limits.stops.clear()

    def put(self, t: float, j: int, x: Vector) -> None:
        """Stand at a point to which another engine has brought the run."""
        self.t, self.j, self.x, self.root, self.woken_at = t, j, x, None, t
        self.was_put = True

    def resume(self) -> None:
        """Let the advancer and the search go on from that point."""
        self.advancer.restart(self.gap)
        self.ticket, self.waiting = 0, False
        if self.search:
            self.search.resume(self.t, self.x)

    def reset(self, j: int) -> None:
        """Take the state that jump number `j` has left in the slots."""
        self.history.add(constant(self.t, self.x), self.j)
        self.x, self.j = self.field.state(), j

    def check(self, t: float) -> Due:
        """Return the guards that fire at once, at the start or after a jump at `t`."""
        if not (search := self.search):
            return {}
        search.budget.steps = 0
        due: Due = {}
        if self.switching:
            self.x, due = self.switching.refresh(t, self.x)
            self.switching.rest_guards(t, self.x, search.guards, search.sides)
        fired = search.sides.after_jump(search.resume(t, self.x))
        return search.sides.due(fired, due) if fired else due

    def _rewind(self, t: float, x: Vector) -> None:
        if self.delays:
            self.delays.cut(t)
        if search := self.search:
            search.sides.rewind(t, lambda: search.guards(t, x))
