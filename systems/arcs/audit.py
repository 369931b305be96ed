"""The verdicts of monitors, worked out from the arc.

V is fitted by polynomials, which show exactly where ``V' + rate V - w`` is positive, however
briefly. What V gains there over its allowance is a debt that later decay pays off. A debt that
exceeds what the solver's tolerances can explain is a violation.
"""

import math
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.polynomial import polynomial

from flowjump.blocks.arrays import EPS, Vector
from flowjump.blocks.monitors import Monitor
from flowjump.systems.arcs.playback import Playback
from flowjump.systems.arcs.reports import MonitorReport, Violation
from flowjump.systems.arcs.tracks import FIT_DEGREE, Track
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.nodes import Node

FIT = 1e-9
"""The relative accuracy to which V is fitted."""
MISFIT = 4 * FIT
"""What a fit may be off by, as its last terms only estimate its error."""
SAFETY = 5
"""How many times its tolerance a solver's step may be off before a monitor objects."""
INSIDE = 20
"""How much further off the interpolant may be inside a step, where no solver controls it."""
DRIFT = 0.1
"""The share of V that all steps together may gain, however loose the tolerance."""
DRIFT_DOUBTS = 100
"""A drift must also exceed so many times the doubt of one step, and V half as many."""
LOST = 1e-14
"""Below this share of its peak, V tells nothing of its rate of decay."""
ROUNDING_OF_V = (64 * EPS, 1e-10)
"""The range of V's rounding, as shares of its peak."""
GRAINS = 32
"""Inside that range, the rounding is so many times the grain that the fits have shown."""
NO_GAIN = 1e-3
"""A piece that can gain only this share of the rounding is passed over."""
DOUBT_AT = (0.1, 0.5, 0.9)
"""Where in a piece the solver's error is carried over to V."""
SLIVER = 1e-6
"""A decay over this share of a piece is a double root, and does not end a violation."""
HALVINGS = 50
"""Enough to bring the time of a failure down to rounding."""
LEADING_NOISE = 1e-13
"""Leading terms below this share of the largest are rounding, and would give false roots."""
_POWERS = np.arange(FIT_DEGREE + 1)
_TO_BERNSTEIN = np.array(
    [[math.comb(i, k) / math.comb(FIT_DEGREE, k) for i in _POWERS] for k in _POWERS]
)


class Audit:
    """Follows one monitor through a run, which may come in several stretches."""

    def __init__(self, node: Node, t: float, value: float) -> None:
        monitor = cast(Monitor, node.block)
        self.slot, self.rate, self.floor = node.output, monitor.rate, monitor.floor
        self.start = self.above = (t, value)
        self.peak, self.grain, self.debt, self.error = abs(value), 0.0, 0.0, ""
        self.began: tuple[float, int] = (t, 0)
        self.drift, self.drifts_from = 0.0, self.began
        self.open, self.latest = False, 0
        self.violations: list[Violation] = []

    def report(self) -> MonitorReport:
        """Return the verdict so far."""
        (t0, first), (t1, last) = self.start, self.above
        rate = math.log(first / last) / (t1 - t0) if t1 > t0 and min(first, last) > 0 else None
        found = sorted(self.violations)
        return MonitorReport(found, rate, self.rate, self.floor, self.start, self.error)

    def extend(self, playback: Playback) -> None:
        """Take in the next stretch of the run."""
        if self.error:
            return
        try:
            self._judge(playback, playback.track(self.slot, FIT))
        except SimulationError as error:
            error, j = _first_failure(playback, self.slot, error)
            self.error = str(error)
            self.violations.append(Violation(error.t, j, error.t, math.nan, "undefined"))

    def _judge(self, playback: Playback, track: Track) -> None:
        V, t = track.coefs[:, :, 0], track.start
        length = np.diff(t, append=t[-1])
        self.peak = max(self.peak, float(abs(V[:, 0]).max()))
        above = np.flatnonzero(V[:, 0] > max(self.floor, LOST * self.peak))
        if above.size:
            self.above = (float(t[above[-1]]), float(V[above[-1], 0]))

        # The excess per unit of each piece's own time s, which runs from 0 to 1.
        supplied = track.coefs.shape[2] > 1
        excess = length[:, None] * (self.rate * V - (track.coefs[:, :, 1] if supplied else 0))
        excess[:, :-1] += V[:, 1:] * _POWERS[1:]
        allowed = np.maximum(V[:-1, 0], self.floor)
        if supplied:
            moved = (track.coefs[1:, 0] != track.coefs[:-1, 0]).any(axis=1)
            allowed = allowed + moved * track.coefs[:-1, 0, 2]
        # The row after a piece of no length is the other side of a jump.
        rise = np.append(np.where(length[:-1] == 0, V[1:, 0] - allowed, 0.0), 0.0)
        # Where a fit is worse than was asked, V's own rounding shows in its last Chebyshev term.
        misfit = abs(V[:, -1]) / 2 ** (2 * FIT_DEGREE - 1)
        self.grain = max(self.grain, misfit[misfit > MISFIT * abs(V[:, 0])].max(initial=0))
        least, most = ROUNDING_OF_V
        rounding = max(least * self.peak, min(GRAINS * self.grain, most * self.peak))
        may_gain = (excess @ _TO_BERNSTEIN).max(axis=1) > NO_GAIN * rounding
        may_gain &= (V @ _TO_BERNSTEIN).max(axis=1) > self.floor
        negative = V[:, 0] < -rounding if supplied else np.zeros(t.size, dtype=bool)
        suspects = np.flatnonzero(may_gain | (rise > rounding) | negative)

        doubt = np.zeros(t.size)
        if suspects.size:
            times = t[suspects] + np.outer(DOUBT_AT, length[suspects])
            spread = playback.uncertainty(self.slot, (times.ravel(), np.tile(track.j[suspects], 3)))
            doubt[suspects] = SAFETY * spread[:, 0].reshape(3, -1).max(axis=0)
        threshold = doubt + rounding + MISFIT * abs(V).sum(axis=1)
        for k in np.flatnonzero(rise > threshold).tolist():
            self.violations.append(
                Violation(t.item(k), track.j.item(k), t.item(k), rise.item(k), "jump")
            )
        if (below := np.flatnonzero(negative & (V[:, 0] < -threshold))).size:
            k, depth = below[0], -V[below, 0].min().item()
            self.violations.append(
                Violation(t.item(k), track.j.item(k), t.item(below[-1]), depth, "negative")
            )

        gains = (excess @ (1 / (_POWERS + 1))).tolist()
        for k, flag in enumerate(may_gain.tolist()):
            if flag:
                self._follow(track, k, length.item(k), excess[k], doubt.item(k), threshold.item(k))
            elif length[k] > 0:
                self.debt, self.open = max(0.0, self.debt + min(0.0, gains[k])), False
        if not (supplied or self.violations):
            self._follow_drift(track, gains, doubt)

    def _follow_drift(self, track: Track, gains: list[float], doubt: Vector) -> None:
        """Catch a rise so slow that each step's share of it could be the solver's error."""
        for k, (V, gain) in enumerate(zip(track.coefs[:, 0, 0].tolist(), gains, strict=True)):
            if (
                not max(self.floor, DRIFT_DOUBTS / 2 * doubt.item(k), ROUNDING_OF_V[1] * self.peak)
                < V
            ):
                continue
            if not self.drift:
                self.drifts_from = (track.start.item(k), track.j.item(k))
            self.drift = max(0.0, self.drift + gain / V)
            if self.drift > max(DRIFT, DRIFT_DOUBTS * doubt.item(k) / V):
                until = track.start.item(min(k + 1, len(gains) - 1))
                self.violations.append(Violation(*self.drifts_from, until, self.drift * V, "flow"))
                return

    def _follow(
        self, track: Track, k: int, length: float, excess: Vector, doubt: float, threshold: float
    ) -> None:
        """Go through a piece in which V may gain, stretch by stretch of one sign."""
        V, start = track.coefs[k, :, 0], track.start.item(k)
        cuts = [0.0, 1.0, *_roots(excess)]
        if self.floor > -math.inf:
            cuts += _roots(polynomial.polysub(V, [self.floor]))
        integral = polynomial.polyint(excess)
        for a, b in pairwise(sorted(cuts)):
            gain = float(polynomial.polyval(b, integral) - polynomial.polyval(a, integral))
            if polynomial.polyval((a + b) / 2, V) <= self.floor:
                gain = -self.debt
            if gain <= 0:
                self.debt, self.open = max(0.0, self.debt + gain), self.open and b - a < SLIVER
                continue
            if not self.debt:
                self.began = (start + a * length, track.j.item(k))
            self.debt += gain
            until = start + b * length
            if self.open:
                last = self.violations[self.latest]
                self.violations[self.latest] = last._replace(until=until, excess=last.excess + gain)
            elif self.debt > threshold + INSIDE * doubt:
                self.open, self.latest = True, len(self.violations)
                self.violations.append(Violation(*self.began, until, self.debt, "flow"))
            if self.open:
                self.debt = 0.0
        # Each step of the solver may add its own error.
        self.debt = max(0.0, self.debt - doubt)


def _first_failure(
    playback: Playback, slot: int, error: SimulationError
) -> tuple[SimulationError, int]:
    """Go back from a point where a slot cannot be computed, to the first; return its j too."""
    t, j = playback.own_points(slot)

    def fails(time: float, count: int) -> bool:
        nonlocal error
        try:
            playback.values([slot], (np.array([time]), np.array([count])))
        except SimulationError as failure:
            error = failure
            return True
        return False

    last = int(np.searchsorted(t, error.t, "right"))
    k = next((k for k in range(last) if fails(t.item(k), j.item(k))), last)
    count = j.item(k if k < last else k - 1)
    low = t.item(max(0, k - 1))
    for _ in range(HALVINGS):
        if not fails(middle := (low + error.t) / 2, count):
            low = middle
    return error, count


def _roots(coefs: Any) -> list[float]:
    """Return the real roots of a polynomial inside (0, 1)."""
    roots = polynomial.polyroots(polynomial.polytrim(coefs, LEADING_NOISE * abs(coefs).max()))
    return [float(root.real) for root in roots if not root.imag and 0 < root.real < 1]
