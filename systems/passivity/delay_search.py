"""The lowest point of a curve that a delay makes oscillate at all frequencies."""

from collections.abc import Callable

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.curve import within
from flowjump.systems.passivity.delay_loop import COMMON, PER_TURN, DelayLoop, bisected
from flowjump.systems.passivity.spectrum import Complex

Curve = Callable[[Vector], tuple[Vector, Vector]]

LOWEST = 1e-6  # this far below the slowest frequency, a curve has reached its limit
_ROUNDS, _FINER = 30, 9  # of closing in on a valley, and the points that each one takes
_FLAT = 1e-12  # a valley whose sides rise by less than this share of its floor is polished


def at_most(values: Vector, errors: Vector) -> Vector:
    """Rank points by the most that they may be. One that was rounded to zero errs twice."""
    return values + 2 * errors


class Search:
    """Gathers points of a curve, until the lowest is among them.

    Parameters
    ----------
    singular : callable
        Gives matrices that are nearly singular wherever the curve has a narrow dip.
    every_dip : bool
        Find a point in each valley that goes below zero, and not the floor of the lowest.

    Attributes
    ----------
    points : ndarray
        Rows of frequencies, values and errors.
    """

    def __init__(
        self, loop: DelayLoop, curve: Curve, singular: Callable[[Vector], Complex], every_dip: bool
    ) -> None:
        self.loop, self.curve, self.singular, self.every_dip = loop, curve, singular, every_dip
        self.step, self.points = loop.turn / PER_TURN, np.zeros((3, 0))

    def sweep(self, low: float, high: float) -> None:
        """Search every turn of the phase between two frequencies."""
        start = LOWEST * self.loop.slowest
        marks = self.loop.marks(start, max(start, high), 12)
        self._cover(within(np.append(np.arange(low, high, self.step), marks), low, high))

    def sample(self, low: float, high: float) -> None:
        """Search windows of one common period, and close in on those where the curve is lowest."""
        if low == high:
            return
        window = self.step * np.arange(PER_TURN * (self.loop.repeat or COMMON) + 4)
        last = max(low, high - window[-1])
        starts = within(self.loop.marks(low, high, 6), low, last)[None]
        while starts.size:
            at, values, errors = self._cover(
                np.unique(np.minimum(starts[..., None] + window, high))
            )
            if self.loop.repeat is None:  # the floors of the windows are a matter of chance
                return
            ends = np.searchsorted(at, np.add.outer(starts.ravel(), [0, window[-1] + self.step]))
            lowest = np.array([a + np.argmin(at_most(values[a:b], errors[a:b])) for a, b in ends])
            lowest = lowest.reshape(starts.shape)
            starts = self._closer(starts, values[lowest], errors[lowest], np.inf)
            starts = starts[np.ptp(starts, axis=1) > window[-1] / 2]

    def _cover(self, grid: Vector) -> Matrix:
        """Refine a grid and polish its valleys, all together. Return the new points in order."""
        known, widest = self.points.shape[1], 1.5 * self.step
        ends = np.column_stack([grid[:-1], grid[1:]])[(np.diff(grid) < widest) & (grid[:-1] > 0)]
        at = np.union1d(grid, bisected(self.singular, ends, depth=20)[0])[None]
        for _ in range(_ROUNDS):
            values, errors = self.curve(at.ravel())
            self.points = np.hstack([self.points, [at.ravel(), values, errors]])
            at = self._closer(at, values.reshape(at.shape), errors.reshape(at.shape), widest)
            if not at.size:
                break
        return self.points[:, known + np.argsort(self.points[0, known:])]

    def _closer(self, at: Matrix, values: Matrix, errors: Matrix, widest: float) -> Matrix:
        """Return a finer row of frequencies for each valley that may yet hold what is sought."""
        scores = at_most(values, errors)
        padded = np.pad(scores, [(0, 0), (1, 1)], constant_values=np.inf)
        lowest = (scores < padded[:, :-2]) & (scores <= padded[:, 2:])
        if at.shape[1] == _FINER:  # it is one valley already
            lowest &= np.arange(_FINER) == scores.argmin(axis=1)[:, None]
        rows, k = np.nonzero(lowest)
        beside = np.clip([k - 1, k + 1], 0, at.shape[1] - 1)
        beside = np.where(np.abs(at[rows, beside] - at[rows, k]) < widest, beside, k)
        floor, (left, right) = scores[rows, k], at[rows, beside]
        rise = scores[rows, beside].max(axis=0) - floor
        level = 0.0 if self.every_dip else at_most(*self.points[1:]).min()
        promising = (floor - rise < level) & (rise > errors[rows, k] + _FLAT * np.abs(floor))
        promising &= (right - left > 1e-15 * right) & ~(self.every_dip & (floor < 0))
        return np.linspace(left[promising], right[promising], _FINER, axis=1)
