"""Partial derivatives by differences, with steps that adapt to the function."""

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


class Slopes:
    """Differentiates one vector function at point after point, remembering good steps.

    Each step starts long, where a linear function is exact, and shrinks until the function is
    smooth over it. So no scale of the variables need be known.
    """

    def __init__(self, function: Callable[[Vector], Vector], sizes: Vector, rows: int) -> None:
        self.function, self.sizes = function, sizes.tolist()
        self.steps = [FIRST_STEP * size for size in self.sizes]
        self.peaks = [[0.0] * rows for _ in self.sizes]
        self.last = np.zeros((rows, sizes.size))

    def at(self, z: Vector, value: Vector, columns: list[int]) -> Matrix:
        """Return the matrix of derivatives at `z`, where the function has `value`."""
        # The variable in place 0 is time, whose differences are exact however large it is.
        noise = (NOISE * (abs(self.last[:, 1:]).dot(abs(z[1:])) + abs(value))).tolist()
        self.last = found = np.zeros(self.last.shape)
        for k in columns:
            found[:, k] = self._column(z, value.tolist(), k, noise)
        return found

    def _column(self, z: Vector, value: list[float], k: int, noise: list[float]) -> list[float]:
        # Surfaces are few, and on so few numbers plain floats are several times faster than numpy.
        here, peaks = z.item(k), self.peaks[k]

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
                    most = FIRST_STEP * max(self.sizes[k], abs(here) * (k > 0))
                    grown = min(FACTOR * step, most) if all(easy) else step
                    self.steps[k] = max(grown, usual / FACTOR)
                    self.peaks[k] = list(map(max, peaks, map(abs, slopes)))
                    return list(slopes)
            blurred = any(peaks) and (step * AGREEMENT * np.array(peaks) < noise).all()
            if step < FACTOR * NOISE * abs(here) or (blurred and step < AGREEMENT * usual):
                break
            step /= FACTOR
        # On a kink or an edge, what matters is what lies ahead.
        step = (here + max(step, AGREEMENT * usual)) - here
        try:
            return [rise / step for rise in change(step)]
        except SimulationError:
            return [-rise / step for rise in change(-step)]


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
