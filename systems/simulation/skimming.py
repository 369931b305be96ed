"""Pass many steps at once, where nothing happens in them.

The steps get the samples and the test that the search would give each, by one product for all.
Whatever is not plainly clear of zero is left to the search itself.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.pieces import Steps, interpolation
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.field import Field
from flowjump.systems.simulation.listed import LISTED_AFTER, listed_guards, one_by_one
from flowjump.systems.simulation.roots.departures import Sample
from flowjump.systems.simulation.roots.search import Search
from flowjump.systems.thresholds import (
    CLEAR,
    DEGREE,
    FAINT_FALL,
    FAINTEST,
    ON_ROOT,
    SMOOTH,
    STRETCH,
)

_RULE = interpolation(DEGREE)
_POWERS = np.vander(_RULE.nodes[1:], 32, increasing=True)


class Skimmer:
    """Carries a search past steps in which no guard comes near zero."""

    def __init__(self, field: Field, search: Search) -> None:
        self.field, self.search, self.offered = field, search, 0
        self.values: Matrix = np.empty((0, 0))
        """For each guard, its value at the start of each step that was last offered."""

    @cached_property
    def listed(self) -> Callable[[Vector, Matrix], Matrix]:
        """The guards at many points."""
        listed: Callable[[Vector, Matrix], Matrix] = listed_guards(
            self.field, self.search.sides, self.search.guards, many=True
        )
        return listed

    def count_clear(self, steps: Steps) -> int:
        """Return how many steps, from the first, hide no root and change nothing in the search."""
        search, sides, resolution = self.search, self.search.sides, self.search.resolution
        if search.fresh or sides.resting or search.slipping or resolution.noise:
            return 0
        lengths = steps.end - steps.start
        steps = steps[: leading((lengths > 0) & (lengths < STRETCH * search.window_width()))]
        try:
            rows = self._sampled(steps) if steps else None
        except SimulationError:
            rows = None
        if rows is None:
            return 0
        series = rows @ _RULE.to_chebyshev.T
        sizes = abs(series)
        swing, error = sizes[..., 1:].sum(axis=-1), sizes[..., -2] + sizes[..., -1]
        margin = np.array(sides.side)[:, None] * series[..., 0] - swing
        peak = np.array(resolution.peak)[:, None]
        clear = (error <= SMOOTH * swing) & (margin > CLEAR * error)
        clear |= error <= resolution.faint * margin
        clear &= margin > ON_ROOT * peak
        # The search times the pulses of flat guards, so it must see each begin and end.
        flat = ((rows[..., 0] == rows[..., 3]) & (rows[..., 0] == rows[..., -1])).all(axis=0)
        count = leading(clear.all(axis=0) & (flat == (search.varying_since == np.inf)))
        if count:
            heights = (sizes[:, :count, 0] + swing[:, :count]).max(axis=1)
            resolution.peak = np.maximum(peak[:, 0], heights).tolist()
            resolution.faint = max(FAINTEST, resolution.faint * FAINT_FALL**count)
        self.values = rows[..., 0]
        return count

    def skip(self, steps: Steps) -> None:
        """Go on from the end of some steps that are clear."""
        search, last = self.search, len(steps) - 1
        before = self.values[:, last].tolist()
        search.trend = Sample(steps.start.item(last), steps.coefs[last, 0], before)
        end, x = steps.end.item(last), steps.states[last]
        search.last = Sample(end, x, search.guards(end, x))

    def _sampled(self, steps: Steps) -> Matrix:
        """Return the guards by component, by step, and by the seven points of a window."""
        self.offered += len(steps)
        times = steps.start[:, None] + steps.scale[:, None] * _RULE.nodes[1:]
        states = _POWERS[:, : steps.coefs.shape[1]] @ steps.coefs
        times[:, -1], states[:, -1] = steps.end, steps.states
        t, x = times.ravel(), states.reshape(times.size, -1)
        hot = self.offered >= LISTED_AFTER
        values = (self.listed(t, x) if hot else one_by_one(self.search.guards, t, x)).T
        rows = np.empty((len(values), len(steps), DEGREE + 1))
        rows[..., 1:] = values.reshape(len(values), len(steps), DEGREE)
        rows[:, 0, 0], rows[:, 1:, 0] = self.search.last.values, rows[:, :-1, -1]
        return rows


def leading(passed: np.ndarray) -> int:
    """Return how many are true before the first that is not."""
    first = int(passed.argmin())
    return passed.size if passed[first] else first
