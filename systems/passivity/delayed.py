"""The indices of a system with exact delays.

An index is the least value of a curve, if a storage exists. One does just if the system is stable
under any one feedback that lies strictly inside the sector which the curve allows. That feedback
moves poles off the axis, so they need no case of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.bands import negative_bands
from flowjump.systems.passivity.curve import within
from flowjump.systems.passivity.delay_loop import DelayLoop
from flowjump.systems.passivity.delay_search import LOWEST, Curve, Search, at_most
from flowjump.systems.passivity.linear import Band, Linear, Which
from flowjump.systems.passivity.models import System
from flowjump.systems.passivity.pointwise import mixed, quotient, sides
from flowjump.systems.passivity.results import ACCURACY, Outcome
from flowjump.systems.passivity.spectrum import Complex

_SWEPT = 64  # turns that are swept whole; beyond them the rational part hardly changes in a turn
_HIGHEST = 1e9  # turns; the search ends here, where rounding still leaves a phase six digits
_SHOWN = 4  # turns in a plot
_UNMET = 0.05  # unrelated phases come within this share of their worst meeting in a window
_NO_PERIOD = "the delays have no common period, so the search may have missed their worst meeting."
_UNCOUNTED = (
    "the roots could not be counted, as the gain around the delays stays above 1 up to very high "
    "frequencies. Such a loop is hardly ever stable. Add the filter that it has in practice."
)


@dataclass
class Delayed(Linear):
    """A `DelayLoop`, and the diagram that it was made from."""

    loop: DelayLoop
    band: Band | None = None
    system: System = None

    def __post_init__(self) -> None:
        self.channels = self.loop.channels
        self.low, high = self.band or (0.0, np.inf)
        self.high = min(high, max(_HIGHEST * self.loop.turn, 2 * self.low))
        self.swept = min(self.high, self.low + _SWEPT * self.loop.turn)

    @cached_property
    def gain(self) -> float:
        fastest = max(self.loop.core.spectrum.span[1], self.loop.turn)
        G = self.loop.response(np.geomspace(self.loop.slowest / 3.1, fastest / 1.3, 7))[0]
        return float(np.nanmedian(np.abs(G), axis=0).max())

    def index(self, which: Which) -> Outcome:
        if which == "ofp" and not self.gain:
            return Outcome(np.inf, reason="the output is always zero")
        top, bottom = sides(which, self.channels)
        size = (self.gain if which == "ifp" else 1 / self.gain) or 1.0
        outcome = self._infimum(top, bottom, False, size)
        level = min(2 * outcome.value, 0.0) - 2 * size
        noun = "poles" if which == "ifp" else "zeros"
        return self._if_stable(outcome, lambda: top - level * bottom, noun)

    def ratio(self, top: Matrix, bottom: Matrix) -> Outcome:
        outcome = self._infimum(top, bottom, True, 1.0)
        return self._if_stable(outcome, lambda: bottom, "closed-loop poles")

    def weighted(self, weight: Matrix) -> "Delayed":
        loop, W = self.loop, block_diag(weight, np.eye(len(self.loop.delays)))
        return replace(self, loop=replace(loop, B=loop.B @ W.T, C=W @ loop.C, D=W @ loop.D @ W.T))

    def curve(self, which: Which, frequency: Vector) -> Vector:
        return self._curve(*sides(which, self.channels), False)(frequency)[0]

    def frequencies(self) -> Vector:
        turn, lowest = self.loop.turn, [each.frequency or 0 for each in (self.ifp, self.ofp)]
        shown = [w for w in lowest if w < self.low + _SHOWN**2 * turn]
        high = min(self.high, max([self.low + _SHOWN * turn, *(1.5 * w for w in shown)]))
        low = self.low or min(self.loop.slowest, high) / 100 or 1.0
        even = np.linspace(low, max(low, high), 600)
        return within(
            np.concatenate([self.loop.marks(low, even[-1], 100), even, shown]), low, even[-1]
        )

    def violations(self) -> list[Band]:
        y, u = sides("ifp", self.channels)
        curve = self._curve(y, u, False)
        grid, values, _ = self._search(curve, y, every_dip=True)
        near = within(grid, self.low, self.swept)
        bands = negative_bands(lambda at: curve(at)[0], near).tolist()
        if (values[grid > self.swept] < 0).any():
            start = bands.pop()[0] if bands and bands[-1][1] == self.swept else self.swept
            bands.append([start, self.band[1] if self.band else np.inf])
        return [(low, high) for low, high in bands]

    def _curve(self, top: Matrix, bottom: Matrix, peak: bool) -> Curve:
        return lambda at: quotient(*self.loop.response(at)[:2], top, bottom, peak)

    def _if_stable(self, outcome: Outcome, feedback: Callable[[], Matrix], noun: str) -> Outcome:
        if self.band or outcome.value == -np.inf:
            return outcome
        closed = self.loop.closed(feedback())
        count = closed.unstable_roots() if closed else np.inf
        if count == 0:
            return outcome
        unstable = Outcome(-np.inf, reason=f"it has {noun} that are not stable")
        return unstable.doubted(_UNCOUNTED) if count is None else unstable

    def _infimum(self, top: Matrix, bottom: Matrix, peak: bool, size: float) -> Outcome:
        mixture = bottom if peak else np.eye(*bottom.shape)
        grid, values, errors = self._search(self._curve(top, bottom, peak), mixture)
        if not np.isfinite(values).any():
            singular = Outcome(-np.inf, reason="the response is singular at every frequency")
            return singular.doubted(
                "with delays, this index needs a response that can be inverted."
            )
        # Of equal valleys, the first is named.
        scores = at_most(values, errors)
        k = int(np.argmax(scores <= scores.min() + 1e-12 * abs(scores.min())))
        value, error, at = float(values[k]), float(errors[k]), float(grid[k])
        inner = (grid > 10 * LOWEST * self.loop.slowest) & (grid < _HIGHEST * self.loop.turn / 10)
        still_falling = inner.any() and value < 3 * min(values[inner].min(), -size)
        if still_falling or (value < -size / ACCURACY and error > -1e-3 * value):
            where = (
                f"{at:.6g} rad/s" if inner[k] else "0 rad/s" if at < self.loop.turn else "infinity"
            )
            return Outcome(-np.inf, reason=f"its curve falls without bound towards {where}")
        if value > 0 and inner.any() and 3 * value < values[inner].min():  # it fades away
            value = 0.0
        outcome = Outcome(value, error, at if at < _HIGHEST * self.loop.turn / 1e4 else np.inf)
        far = (grid > self.swept) & np.isfinite(values)
        if self.loop.repeat is None and far.any():
            deepest = grid[far][values[far].argmin()]
            around = values[far & (deepest / 2 < grid) & (grid < 2 * deepest)]
            missed = value - around.min() + _UNMET * np.ptp(around)
            if missed > ACCURACY * (abs(value) or size):
                return outcome.doubted(_NO_PERIOD, missed)
        rough = error > ACCURACY * (abs(value) or size)
        return outcome.doubted(error=error) if rough else outcome

    def _search(self, curve: Curve, mixture: Matrix, every_dip: bool = False) -> Matrix:
        def singular_parts(at: Vector) -> Complex:
            """A narrow dip of the curve lies near a pole of G, or a zero of the mixture."""
            G, _, difference = self.loop.response(at)
            both = np.pad(difference, [(0, 0), (0, self.channels), (0, self.channels)])
            both[:, -self.channels :, -self.channels :] = mixed(G, mixture)
            return both

        search = Search(self.loop, curve, singular_parts, every_dip)
        search.sweep(self.low, self.swept)
        search.sample(self.swept, self.high)
        return search.points[:, np.argsort(search.points[0])]
