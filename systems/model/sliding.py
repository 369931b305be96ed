"""The equivalent control: the switched values that keep their surfaces at zero.

With surfaces s(t, x) and a rate f(t, x, v), the values v of those that slide solve
``r = s_t + s_x f = 0``. Newton's method does that with ``B = df/dv`` and ``G = s_x B``, in one step
if f is affine in v. A surface that reads a sliding value directly has ``r = s`` instead.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.surfaces import Gradient, Surfaces

PROBE = 2.0**-12
"""The share of its range by which a value is moved to find B."""
CONVERGED, STILL_FITS = 1e-7, 1e-12
"""A last correction of this share of the range is safe: with a fresh G, and with an earlier one."""
MOST_ITERATIONS = 60
"""Newton's method gains only a third in each iteration at a triple root."""
CANCELLED = 1e-9
"""A sum below this share of its terms is zero, as far as differences can tell."""
ROUNDED = 1e-13
"""A rate below this share of its terms is zero, so that what is stuck stays exactly in place."""


class Influence(NamedTuple):
    """What the sliding values do to the rate, B, and to the residuals, G, and G's inverse.

    `idle` counts the values with no influence on any sliding surface, and `free` the further
    directions in which the values can change without any.
    """

    B: Matrix
    G: Matrix
    inverse: Matrix
    direct: Any
    idle: int
    free: int


class Slide(NamedTuple):
    """The solution at one point.

    Attributes
    ----------
    values : ndarray
        The sliding values, extrapolated if they lie outside their ranges.
    rate : ndarray
        The rate with those values.
    push : ndarray
        For every surface, how fast it leaves zero: exactly 0 where that is only rounding.
    """

    values: Vector
    rate: Vector
    push: Vector
    influence: Influence
    gradient: Gradient


class EquivalentControl:
    """Solves for the values whose side is 0 in x."""

    def __init__(self, surfaces: Surfaces, rate: Callable[[float, Vector], Vector]) -> None:
        self.surfaces, self.free_rate = surfaces, rate
        ends = abs(np.array([surfaces.least, surfaces.most]))
        self.ranges = np.where(np.isinf(ends), 0.0, ends).max(axis=0)
        self._earlier: tuple[bytes, Influence] | None = None

    def rate(self, t: float, x: Vector) -> Vector:
        """Return the rate of the sliding motion."""
        return self.solve(t, x).rate

    def solve(self, t: float, x: Vector, fresh: bool = False) -> Slide:
        """Return the solution. Unless `fresh`, the last G is tried first: it is often constant."""
        surfaces = self.surfaces
        on = np.flatnonzero(abs(x[surfaces.sides]) < 0.5)
        places, least, most = surfaces.values[on], surfaces.least[on], surfaces.most[on]
        x, earlier = x.copy(), None if fresh else self._earlier
        values = x[places] = np.minimum(np.maximum(x[places], least), most)
        influence = earlier[1] if earlier and earlier[0] == on.tobytes() else None
        gradient = surfaces.gradient(t, x)
        for iteration in range(MOST_ITERATIONS):
            f, size = self.free_rate(t, x), np.maximum(self.ranges[on], abs(values))
            is_fresh = influence is None or iteration > 1
            if influence is None or is_fresh:
                influence = self._influence(t, x, on, f, gradient, size)
            push = gradient.by_time + gradient.by_state @ f
            if influence.direct.any():
                push = np.where(influence.direct, surfaces.at(t, x), push)
            change = -influence.inverse @ push[on]
            inside = np.minimum(np.maximum(values + change, least), most)
            left = inside - values if is_fresh else change
            if (abs(left) <= (CONVERGED if is_fresh else STILL_FITS) * size).all():
                break
            values = x[places] = inside
        else:
            name = surfaces.owners[on[0]][0].name
            message = f"no value of '{name}' could be found that keeps it sliding at t = {t:.9g}."
            raise SimulationError(f"{message} Make the rate monotone in that value.", name, t)
        # Where G is singular, a residual that stays small does not show that G still fits.
        self._earlier = None if influence.idle or influence.free else (on.tobytes(), influence)
        values, terms = values + change, abs(influence.B) @ (abs(values) + abs(change))
        rate = f + influence.B @ change
        rate[abs(rate) <= ROUNDED * terms] = 0.0
        push = push + influence.G @ change
        terms = abs(gradient.by_time) + abs(gradient.by_state) @ (abs(f) + terms)
        push[abs(push) <= CANCELLED * terms] = 0.0
        if not (influence.idle or influence.free):
            push[on] = 0.0
        return Slide(values, rate, push, influence, gradient)

    def projected(self, x: Vector, slide: Slide) -> Vector:
        """Return x put back on the surfaces that slide, the way that their values would push it."""
        surfaces, influence = self.surfaces, slide.influence
        on = abs(x[surfaces.sides]) < 0.5
        off = np.where(influence.direct, 0.0, slide.gradient.value)[on]
        move = influence.B @ (influence.inverse @ off)
        x = x.copy()
        x -= move
        x[abs(x) <= CANCELLED * abs(move)] = 0.0
        x[surfaces.values[on]] = slide.values
        return x

    def _influence(
        self, t: float, x: Vector, on: Any, f: Vector, gradient: Gradient, size: Vector
    ) -> Influence:
        surfaces, B = self.surfaces, np.zeros((x.size, on.size))
        for column, k in enumerate(on.tolist()):
            # Towards the middle of the range, since the rate need not be defined outside it.
            place, moved = surfaces.values[k], x.copy()
            inwards = 1 if x[place] - surfaces.least[k] <= surfaces.most[k] - x[place] else -1
            moved[place] += inwards * PROBE * (size[column] or abs(f).max() or 1.0)
            B[:, column] = (self.free_rate(t, moved) - f) / (moved[place] - x[place])
        G, through = gradient.by_state @ B, gradient.by_state[:, surfaces.values[on]]
        G[abs(G) <= CANCELLED * (abs(gradient.by_state) @ abs(B))] = 0.0
        direct = through.any(axis=1)
        G[direct] = through[direct]
        inverse, rank = _pseudoinverse(G[on])
        idle = int((~G[on].any(axis=0)).sum())
        return Influence(B, G, inverse, direct, idle, on.size - idle - rank)


def _pseudoinverse(matrix: Matrix) -> tuple[Matrix, int]:
    """Return it and the rank, whatever the units of the rows and columns."""
    if matrix.size <= 1:
        return (1 / matrix, 1) if matrix.any() else (matrix, 0)
    rows = abs(matrix).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    columns = abs(matrix / rows).max(axis=0, keepdims=True)
    columns[columns == 0] = 1
    left, sizes, right = np.linalg.svd(matrix / rows / columns)
    rank = int((sizes > CANCELLED).sum())
    return right[:rank].T / sizes[:rank] @ left[:, :rank].T / columns.T / rows.T, rank
