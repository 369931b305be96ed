"""Piecewise polynomials in hybrid time: how an arc holds its signals."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import EPS, Matrix, Vector
from flowjump.systems.arcs.pieces import interpolation
from flowjump.systems.errors import SimulationWarning

Counts = NDArray[np.int64]
Evaluate = Callable[[Vector, Counts], Matrix]
"""Values at points (t, j), one row a point."""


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
        after = np.minimum(
            np.searchsorted(self.start, t, "right"), np.searchsorted(self.j, j, "right")
        )
        index = np.maximum(after - 1, 0)
        s = ((t - self.start[index]) / self.scale[index])[:, None]
        values: Matrix = self.coefs[index, -1]
        for power in range(self.coefs.shape[1] - 2, -1, -1):
            values = values * s + self.coefs[index, power]
        return values


FIT_DEGREE = 8
_ROUGH = (
    "a function is too noisy or too fast to follow from t = {:.6g} on, so what is saved, delayed "
    "or monitored of it is only approximate. Smooth it, or sample it with a hold."
)


def fit(evaluate: Evaluate, t: Vector, j: Counts, rtol: float, atol: float | Evaluate) -> Track:
    """Return a track through the given points that follows a signal to a tolerance.

    The signal must be free of jumps between neighbouring points; corners and edges that are not
    declared are closed in on by halving. A piece's scale is its length, or 1 if it has none.
    An `atol` that is a function is asked only about pieces that stay rough.
    """
    rule = interpolation(FIT_DEGREE)
    end = np.append(t[1:], t[-1])
    flows = end > t
    done: list[Track] = []
    if not flows.all():
        values = evaluate(t[~flows], j[~flows])
        coefs = np.zeros((len(values), FIT_DEGREE + 1, values.shape[1]))
        coefs[:, 0] = values
        done.append(Track(t[~flows], j[~flows], np.ones(len(values)), coefs))
    low, high, count = t[flows], end[flows], j[flows]
    peak, depth, budget = 0.0, 0, 50_000 + 30 * t.size
    while low.size:
        times = low[:, None] + (high - low)[:, None] * rule.nodes
        times[:, -1] = high
        values = evaluate(times.ravel(), np.repeat(count, rule.nodes.size)).reshape(
            *times.shape, -1
        )
        size = abs(values).max(axis=1)
        peak = np.maximum(peak, size.max(axis=0))
        error = abs(rule.series(values)[:, -2:]).sum(axis=1)
        # What has not shrunk after some halvings, and is small, is the function's own rounding.
        noise = peak * (1e-10 if depth > 3 else 8 * EPS)
        error -= rtol * size + noise + (0 if callable(atol) else atol)
        rough = (error > 0).any(axis=1)
        if callable(atol) and depth and rough.any():
            allowed = atol((low[rough] + high[rough]) / 2, count[rough])
            rough[rough] = (error[rough] > allowed).any(axis=1)
        budget -= 2 * rough.sum()
        halve = rough & (high - low > 64 * EPS * abs(high)) & (depth < 44 and budget > 0)
        if budget < 0 and rough.any():
            warnings.warn(_ROUGH.format(low[rough].min()), SimulationWarning, stacklevel=2)
        coefs = rule.coefs(values)
        # A polynomial would overshoot at an edge, so what stays rough becomes a straight line.
        coefs[rough, 1:] = 0
        coefs[rough, 1] = values[rough, -1] - values[rough, 0]
        done.append(Track(low[~halve], count[~halve], (high - low)[~halve], coefs[~halve]))
        middle = (low[halve] + high[halve]) / 2
        low, high = np.append(low[halve], middle), np.append(middle, high[halve])
        count, depth = np.tile(count[halve], 2), depth + 1
    return Track.joined(done)
