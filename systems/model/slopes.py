"""Partial derivatives by differences, with steps that adapt to the function."""

from collections.abc import Callable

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
        self.function, self.sizes = function, sizes
        self.steps = FIRST_STEP * sizes
        self.peaks = np.zeros((rows, sizes.size))
        self.last = np.zeros((rows, sizes.size))

    def at(self, z: Vector, value: Vector, columns: list[int]) -> Matrix:
        """Return the matrix of derivatives at `z`, where the function has `value`."""
        # The variable in place 0 is time, whose differences are exact however large it is.
        noise = NOISE * (abs(self.last[:, 1:]) @ abs(z[1:]) + abs(value))
        self.last = found = np.zeros_like(self.peaks)
        for k in columns:
            found[:, k] = self._column(z, value, k, noise)
        return found

    def _column(self, z: Vector, value: Vector, k: int, noise: Vector) -> Vector:
        here, peak, moved = z.item(k), self.peaks[:, k], z.copy()

        def change(by: float) -> Vector:
            moved[k] = here + by
            return self.function(moved) - value

        step = usual = max(self.steps.item(k), NOISE * abs(here))
        for _ in range(MOST_SHRINKS):
            step = (here + step) - here
            try:
                up, down, far_up, far_down = map(change, (step, -step, 2 * step, -2 * step))
            except SimulationError:
                rough = True  # The edge of the function's domain is near.
            else:
                near, far = (up - down) / 2, (far_up - far_down) / 4
                # The fourth difference shows a kink, or a bump, between the samples.
                error = abs(near - far) + abs(far_up + far_down - 4 * (up + down))
                allowed = AGREEMENT * (abs(near) + step * peak)
                rough = bool((error > allowed + noise).any())
            if not rough:
                easy = (FACTOR**2 * error <= allowed) | (allowed < FACTOR * noise)
                most = FIRST_STEP * max(self.sizes.item(k), abs(here) * (k > 0))
                grown = min(FACTOR * step, most) if easy.all() else step
                self.steps[k] = max(grown, usual / FACTOR)
                slope: Vector = (4 * near - far) / (3 * step)
                np.maximum(peak, abs(slope), out=peak)
                return slope
            blurred = noise.any() and (step * peak * AGREEMENT < noise).all() and peak.any()
            if step < FACTOR * NOISE * abs(here) or (blurred and step < AGREEMENT * usual):
                break
            step /= FACTOR
        # On a kink or an edge, what matters is what lies ahead.
        step = (here + max(step, AGREEMENT * usual)) - here
        try:
            return change(step) / step
        except SimulationError:
            return -change(-step) / step
