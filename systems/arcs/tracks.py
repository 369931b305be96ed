"""Piecewise polynomials in hybrid time: how an arc holds its signals."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import EPS, Matrix, Vector
from flowjump.systems.arcs.pieces import interpolation
from flowjump.systems.errors import SimulationWarning

Counts = NDArray[np.int64]
Evaluate = Callable[[Vector, Counts], Matrix]
"""Values at points (t, j), one row a point."""
BATCH = 40_000
"""So many coefficients are evaluated at once."""


@dataclass(frozen=True)
class Track:
    """Pieces in order, as arrays. A point (t, j) lies on the last piece not after it in either."""

    start: Vector
    j: Counts
    scale: Vector
    coefs: NDArray[np.float64]

    @classmethod
    def joined(cls, tracks: Sequence["Track"]) -> "Track":
        """Merge the pieces of several tracks."""
        terms = max(track.coefs.shape[1] for track in tracks)
        padded = [
            np.pad(track.coefs, [(0, 0), (0, short), (0, 0)]) if short else track.coefs
            for track in tracks
            for short in [terms - track.coefs.shape[1]]
        ]
        start, j = np.concatenate([t.start for t in tracks]), np.concatenate([t.j for t in tracks])
        order = np.lexsort((start, j))
        scale = np.concatenate([track.scale for track in tracks])
        return cls(start[order], j[order], scale[order], np.concatenate(padded)[order])

    def columns(self, part: slice) -> "Track":
        """Return the track of some components."""
        return Track(self.start, self.j, self.scale, self.coefs[:, :, part])

    def at(self, t: Vector, j: Counts) -> Matrix:
        """Return the values at points, one row each."""
        values: Matrix = np.empty((len(t), self.coefs.shape[2]))
        # In batches, which stay in the cache and need no second copy of a long track.
        batch = 1 + BATCH // max(1, self.coefs.shape[2])
        for first in range(0, len(t), batch):
            rows = slice(first, first + batch)
            after = self.start.searchsorted(t[rows], "right")
            if j[rows].min() < self.j[-1]:
                after = np.minimum(after, self.j.searchsorted(j[rows], "right"))
            index, found = np.maximum(after - 1, 0), values[rows]
            s = (t[rows] - self.start.take(index)) / self.scale[index]
            # Taking rows is thrice as quick as indexing them, but copies all that it takes from.
            low, high = index.min(), index.max() + 1
            near = high - low <= 2 * index.size
            found[...] = (
                self.coefs[low:high, 0].take(index - low, 0) if near else self.coefs[index, 0]
            )
            # Most of an arc's own points are the start of a piece.
            if (inside := s.nonzero()[0]).size:
                index, s = index[inside], s[inside, None]
                total = self.coefs[index, -1]
                for power in range(self.coefs.shape[1] - 2, -1, -1):
                    total *= s
                    total += self.coefs[index, power]
                found[inside] = total
        return values


FIT_DEGREE = 8
NARROWEST = 64 * EPS
"""An interval this short, as a share of its time, has no room for distinct nodes."""
DEEPEST = 44
"""Halvings that bring an edge to rounding even near t = 0, where no interval is too short."""
BUDGET, BUDGET_PER_POINT = 50_000, 30
"""The pieces that a fit may add. A signal that needs more is noise."""
ROUNDING = 8 * EPS
"""The least error of a value, as a share of the signal's peak."""
NOISE, NOISE_DEPTH = 1e-10, 4
"""An error below this share of the peak that outlasts so many halvings is the signal's own."""
MOST_BLUR = 1e-2
"""An error above this share of a piece's swing is an edge, however coarse the time is."""
_ROUGH = (
    "a function is too noisy or too fast to follow from t = {:.6g} on, so what is saved, delayed "
    "or monitored of it is only approximate. Smooth it, or sample it with a hold."
)


class Intervals(NamedTuple):
    """Intervals of time, with a signal's values at their Chebyshev points.

    `values` has the shape (intervals, points, components). `error` is the size of the last two
    terms of the polynomial through them, for each interval and component.
    """

    low: Vector
    high: Vector
    j: Counts
    times: Matrix
    values: NDArray[np.float64]
    error: Matrix

    def where(self, chosen: Any) -> "Intervals":
        """Return some of the intervals."""
        return Intervals(*(part[chosen] for part in self))


def subdivide(
    evaluate: Evaluate,
    low: Vector,
    high: Vector,
    j: Counts,
    cuts: Callable[[Intervals, int], Vector],
    inset: float = 0.0,
) -> Iterator[Intervals]:
    """Cut intervals in two until `cuts` is content, and yield them in batches.

    `cuts` gets the intervals of one depth in order, and gives for each the time at which to cut
    it, or NaN. The points keep the share `inset` of an interval's length away from its ends.
    """
    rule, depth = interpolation(FIT_DEGREE), 0
    nodes = inset + (1 - 2 * inset) * rule.nodes
    while low.size:
        times = low[:, None] + (high - low)[:, None] * nodes
        if not inset:
            times[:, -1] = high
        values = evaluate(times.ravel(), np.repeat(j, nodes.size)).reshape(*times.shape, -1)
        error = abs(rule.series(values)[:, -2:]).sum(axis=1)
        level = Intervals(low, high, j, times, values, error)
        at = cuts(level, depth)
        cut = ~np.isnan(at) & (high - low > NARROWEST * abs(high))
        if not cut.any():
            yield level
            return
        yield level.where(~cut)
        edges = np.column_stack([low[cut], at[cut], high[cut]])
        low, high, j = edges[:, :2].ravel(), edges[:, 1:].ravel(), np.repeat(j[cut], 2)
        depth += 1


def fit(evaluate: Evaluate, t: Vector, j: Counts, rtol: float, atol: float | Evaluate) -> Track:
    """Return a track through the given points that follows a signal to a tolerance.

    The signal must be free of jumps between neighbouring points; corners and edges that are not
    declared are closed in on by halving. A piece's scale is its length, or 1 if it has none.
    An `atol` that is a function is asked only about pieces that stay rough.
    """
    end = np.append(t[1:], t[-1])
    flows = end > t
    done: list[Track] = []
    if not flows.all():
        values = evaluate(t[~flows], j[~flows])
        coefs = np.zeros((len(values), FIT_DEGREE + 1, values.shape[1]))
        coefs[:, 0] = values
        done.append(Track(t[~flows], j[~flows], np.ones(len(values)), coefs))
    tolerance = _Tolerance(rtol, atol, BUDGET + BUDGET_PER_POINT * t.size)
    for pieces in subdivide(evaluate, t[flows], end[flows], j[flows], tolerance.cuts):
        coefs = interpolation(FIT_DEGREE).coefs(pieces.values)
        if tolerance.rough.size:
            # A polynomial would overshoot at an edge, so what stays rough becomes a straight line.
            rough = np.isin(pieces.low, tolerance.rough)
            coefs[rough, 1:] = 0
            coefs[rough, 1] = pieces.values[rough, -1] - pieces.values[rough, 0]
        done.append(Track(pieces.low, pieces.j, pieces.high - pieces.low, coefs))
    return Track.joined(done)


class _Tolerance:
    """Judges the pieces of one fit. `rough` holds the starts of those that last failed."""

    def __init__(self, rtol: float, atol: float | Evaluate, budget: int) -> None:
        self.rtol, self.atol, self.budget = rtol, atol, budget
        self.peak: float | Vector = 0.0
        self.rough: Vector = np.empty(0)

    def cuts(self, pieces: Intervals, depth: int) -> Vector:
        atol, middle = self.atol, (pieces.low + pieces.high) / 2
        size = abs(pieces.values).max(axis=1)
        self.peak = np.maximum(self.peak, size.max(axis=0))
        noise = self.peak * (NOISE if depth >= NOISE_DEPTH else ROUNDING)
        # Far from t = 0 the nodes themselves are rounded, by a good share of a short piece.
        share = ROUNDING * abs(pieces.high) / (pieces.high - pieces.low)
        blur = np.minimum(share, MOST_BLUR)[:, None] * np.ptp(pieces.values, axis=1)
        excess = pieces.error - (self.rtol * size + noise + blur + (0 if callable(atol) else atol))
        rough = (excess > 0).any(axis=1)
        if callable(atol) and depth and rough.any():
            rough[rough] = (excess[rough] > atol(middle[rough], pieces.j[rough])).any(axis=1)
        self.rough = pieces.low[rough]
        self.budget -= 2 * self.rough.size
        if self.budget < 0 and self.rough.size:
            warnings.warn(_ROUGH.format(self.rough[0]), SimulationWarning, stacklevel=4)
        return np.where(rough & (depth < DEEPEST and self.budget > 0), middle, np.nan)
