"""Partial derivatives by differences, with steps that adapt to the function."""

import math
from collections.abc import Callable
from functools import partial
from operator import sub

import numpy as np

from flowjump.blocks.arrays import EPS, Matrix, Vector
from flowjump.systems.errors import SimulationError

FIRST_STEP = 7.319e-4
"""The longest step, as a share of a variable's size. Not round, lest a period hide at it."""
AGREEMENT = 1e-6
"""If two differences of order 2 agree this well, their extrapolation is right to its square."""
FACTOR = 8
"""Steps shrink and grow by this."""
NOISE = 16 * EPS
"""The rounding of a function, as a share of the terms that it is made of."""
MOST_SHRINKS = 20
"""Enough to take any step below the rounding of its variable."""
KINK, BESIDE = 1e-7, 1e-4
"""What is rough over the first share of a state has a kink. Slopes are taken the second away."""
KINK_REACH = 4 * KINK
"""Differences see a kink from at most this far."""


class _Kink(Exception):
    """The point lies on a kink."""


class Slopes:
    """Differentiates one vector function at point after point, remembering good steps.

    Each step starts long, where a linear function is exact, and shrinks until the function is
    smooth over it. So no scale of the variables need be known.
    """

    def __init__(self, function: Callable[[Vector], Vector], sizes: Vector, rows: int) -> None:
        self.function, self.sizes = function, sizes.tolist()
        self.steps = [FIRST_STEP * size for size in self.sizes]
        self.peaks = [[0.0] * rows for _ in self.sizes]
        self.last, self.noise = np.zeros((rows, sizes.size)), np.zeros(rows)
        self.kink, self.at_kink = np.full(sizes.size, np.nan), self.last
        """The last point that was given the slopes from one side of a kink, and those slopes."""

    def at(self, z: Vector, value: Vector, columns: list[int]) -> Matrix:
        """Return the matrix of derivatives at `z`, where the function has `value`."""
        # The variable in place 0 is time, whose differences are exact however large it is.
        self.noise = NOISE * (abs(self.last[:, 1:]).dot(abs(z[1:])) + abs(value))
        if self._still_fit(z, value, columns):
            return self.last
        try:
            self.last = self._measure(z, value, columns, KINK)
        except _Kink:
            # A slide may run along a kink. Slopes from its two sides would not add up to the
            # change along it, so all are taken from one side, and carried back.
            shift = BESIDE * z * [_share(k) * (k > 0) for k in range(z.size)]
            near, far = (
                self._measure(point, self.function(point), columns, 0.0)
                for point in (z + shift, z + 2 * shift)
            )
            self.last, self.kink = 2 * near - far, z
        if self.kink is z:
            self.at_kink = self.last.copy()
        return self.last

    def blur(self, z: Vector, direction: Vector, columns: list[int]) -> Vector:
        """Return the rounding that even the longest steps leave in the slopes along a direction."""
        return self.noise * sum(abs(direction.item(k)) / self._longest(z, k) for k in columns)

    def _still_fit(self, z: Vector, value: Vector, columns: list[int]) -> bool:
        """Return whether the last slopes hold to rounding, as where the function is affine."""
        moved = z.copy()
        for k in columns:
            moved[k] += self._longest(z, k) * _share(k)
        move = moved - z
        rise, allowed = self.last.dot(move), self.noise + NOISE * abs(self.last).dot(move)
        try:
            return not any(
                np.count_nonzero(
                    abs(self.function(z + sign * move) - value - sign * rise) > allowed
                )
                for sign in (1, -1)
            )
        except SimulationError:
            return False

    def _longest(self, z: Vector, k: int) -> float:
        return FIRST_STEP * max(float(self.sizes[k]), abs(z.item(k)) * (k > 0))

    def _measure(self, z: Vector, value: Vector, columns: list[int], kink: float) -> Matrix:
        found = np.zeros(self.last.shape)
        for k in columns:
            found[:, k] = self._column(z, value.tolist(), k, kink * abs(z.item(k)) * (k > 0))
        return found

    def _column(self, z: Vector, value: list[float], k: int, shortest: float) -> list[float]:
        # Surfaces are few, and on so few numbers plain floats are several times faster than numpy.
        here, peaks, noise = z.item(k), self.peaks[k], self.noise.tolist()

        def change(by: float) -> list[float]:
            moved = z.copy()
            moved[k] = here + by
            return list(map(sub, self.function(moved).tolist(), value))

        step = usual = max(self.steps[k], NOISE * abs(here))
        for _ in range(MOST_SHRINKS):
            step = (here + step) - here
            try:
                samples = [change(step), change(-step), change(2 * step), change(-2 * step)]
            except SimulationError:
                pass  # The edge of the function's domain is near.
            else:
                rows = map(partial(_difference, step), *samples, peaks, noise)
                slopes, rough, easy = zip(*rows, strict=True)
                if not any(rough):
                    grown = min(FACTOR * step, self._longest(z, k)) if all(easy) else step
                    self.steps[k] = max(grown, usual / FACTOR)
                    self.peaks[k] = list(map(max, peaks, map(abs, slopes)))
                    return list(slopes)
            if step < shortest:
                raise _Kink
            blurred = any(peaks) and (step * AGREEMENT * np.array(peaks) < noise).all()
            if step < FACTOR * NOISE * abs(here) or (blurred and step < AGREEMENT * usual):
                break
            step /= FACTOR
        # On a kink or an edge, what matters is what lies ahead.
        step, self.kink = (here + max(step, AGREEMENT * usual)) - here, z
        try:
            return [rise / step for rise in change(step)]
        except SimulationError:
            return [-rise / step for rise in change(-step)]


def _share(k: int) -> float:
    """Return how far a variable moves when all do: so unrelated that their effects never cancel."""
    return 1 + math.sin(k) / 2


def _difference(
    step: float, up: float, down: float, far_up: float, far_down: float, peak: float, noise: float
) -> tuple[float, bool, bool]:
    """Return a slope, whether the step is too long for it, and whether a longer one would do."""
    near, far = (up - down) / 2, (far_up - far_down) / 4
    # The fourth difference shows a kink, or a bump, between the samples.
    error = abs(near - far) + abs(far_up + far_down - 4 * (up + down))
    allowed = AGREEMENT * (abs(near) + step * peak)
    easy = FACTOR**2 * error <= allowed or allowed < FACTOR * noise
    return (4 * near - far) / (3 * step), error > allowed + noise, easy
