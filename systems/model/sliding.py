"""The equivalent control: the switched values that keep their surfaces at zero.

With surfaces s(t, x) and a rate f(t, x, v), the values v of those that slide solve
``r = s_t + s_x f = 0``. Newton's method does that with ``B = df/dv`` and ``G = s_x B``, in one step
if f is affine in v. A surface that reads a sliding value directly has ``r = s`` instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import TINY, Matrix, Vector
from flowjump.systems.errors import SimulationError
from flowjump.systems.model.surfaces import Gradient, Surfaces

PROBE = 2.0**-12
"""The share of its range by which a value is moved to find B."""
CONVERGED, STILL_FITS = 1e-7, 1e-12
"""A last correction of this share of the range is safe with this point's G, and an earlier one."""
MOST_ITERATIONS = 60
"""Newton's method gains only a third in each iteration at a triple root."""
CANCELLED = 1e-9
"""A sum below this share of its terms is zero, as far as differences can tell."""
ROUNDED = 1e-13
"""A rate below this share of its terms is zero, so that what is stuck stays exactly in place."""


class Influence(NamedTuple):
    """What the sliding values do to the rate, B, and to the residuals, G, and G's inverse.

    `direct` marks the surfaces that read a sliding value. `idle` counts the values with no
    influence on any sliding surface, and `free` the further directions in which the values can
    change without any.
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

    def off(self) -> Vector:
        """Return how far the state is off each surface. The values themselves hold a direct one."""
        off: Vector = self.gradient.value * ~self.influence.direct
        return off


@dataclass
class _Mode:
    """The values that slide together, with their places in x and their ranges.

    `steady` says whether the last two influences that were measured agree.
    """

    on: Any
    places: Any
    least: Vector
    most: Vector
    ranges: Vector
    influence: Influence | None = None
    steady: bool = False

    def inside(self, values: Vector) -> Vector:
        clipped: Vector = np.minimum(np.maximum(values, self.least), self.most)
        return clipped


class EquivalentControl:
    """Solves for the values whose side is 0 in x."""

    def __init__(self, surfaces: Surfaces, rate: Callable[[float, Vector], Vector]) -> None:
        self.surfaces, self.free_rate = surfaces, rate
        ends = abs(np.array([surfaces.least, surfaces.most]))
        self.ranges = np.where(np.isinf(ends), 0.0, ends).max(axis=0)
        self._last: tuple[bytes, _Mode] | None = None

    def rate(self, t: float, x: Vector) -> Vector:
        """Return the rate of the sliding motion."""
        return self._newton(t, x, self._mode(x), False)[0].rate

    def solve(self, t: float, x: Vector, fresh: bool = False) -> Slide:
        """Return the solution. Unless `fresh`, a G that has been constant is tried first."""
        mode = self._mode(x)
        slide, terms = self._newton(t, x, mode, fresh)
        push, influence, (_, by_time, by_state) = slide.push, slide.influence, slide.gradient
        regular = not (influence.idle or influence.free)
        if not regular or mode.on.size < push.size:
            push[abs(push) <= CANCELLED * (abs(by_time) + abs(by_state) @ terms)] = 0.0
        if regular:
            push[mode.on] = 0.0
        return slide

    def _mode(self, x: Vector) -> _Mode:
        surfaces = self.surfaces
        slides = abs(x[surfaces.sides]) < 0.5
        if self._last is None or self._last[0] != slides.tobytes():
            on = np.flatnonzero(slides)
            parts = (surfaces.values, surfaces.least, surfaces.most, self.ranges)
            self._last = slides.tobytes(), _Mode(on, *(part[on] for part in parts))
        return self._last[1]

    def _newton(self, t: float, x: Vector, mode: _Mode, fresh: bool) -> tuple[Slide, Vector]:
        """Return the solution with rounding left in `push`, and the size of the rate's terms."""
        x, on, places = x.copy(), mode.on, mode.places
        values = x[places] = mode.inside(x[places])
        influence = mode.influence if mode.steady and not fresh else None
        gradient, safe = self.surfaces.gradient(t, x), STILL_FITS
        for iteration in range(MOST_ITERATIONS):
            f, size = self.free_rate(t, x), np.maximum(mode.ranges, abs(values))
            is_fresh = influence is None or iteration > 1
            if influence is None or is_fresh:
                influence, safe = self._influence(t, x, on, f, gradient, size), CONVERGED
                # Where G is singular, a residual that stays small does not show that G still fits.
                regular, last = not (influence.idle or influence.free), mode.influence
                mode.steady = regular and last is not None and _agree(last, influence)
                mode.influence = influence
            push = gradient.by_time + gradient.by_state.dot(f)
            if np.count_nonzero(influence.direct):
                push = np.where(influence.direct, self.surfaces.at(t, x), push)
            change = -influence.inverse.dot(push[on])
            inside = mode.inside(solved := values + change)
            if not np.count_nonzero(abs(inside - values if is_fresh else change) > safe * size):
                break
            values = x[places] = inside
        else:
            name = self.surfaces.owners[on[0]][0].name
            message = f"no value of '{name}' could be found that keeps it sliding at t = {t:.9g}."
            raise SimulationError(f"{message} Make the rate monotone in that value.", name, t)
        terms = abs(influence.B).dot(abs(solved) + abs(change))
        rate = f + influence.B.dot(change)
        rate[abs(rate) <= ROUNDED * terms] = 0.0
        slide = Slide(solved, rate, push + influence.G.dot(change), influence, gradient)
        return slide, abs(f) + terms

    def projected(self, x: Vector, slide: Slide) -> Vector:
        """Return x put back on the surfaces that slide, the way that their values would push it."""
        mode, influence = self._mode(x), slide.influence
        move = influence.B.dot(influence.inverse.dot(slide.off()[mode.on]))
        x = x.copy()
        x -= move
        x[abs(x) <= CANCELLED * abs(move)] = 0.0
        x[mode.places] = slide.values
        return x

    def _influence(
        self, t: float, x: Vector, on: Any, f: Vector, gradient: Gradient, size: Vector
    ) -> Influence:
        surfaces, B = self.surfaces, np.zeros((x.size, on.size))
        for column, k in enumerate(on.tolist()):
            # Towards the middle of the range, since the rate need not be defined outside it.
            place, moved = surfaces.values[k], x.copy()
            inwards = 1 if x[place] - surfaces.least[k] <= surfaces.most[k] - x[place] else -1
            usual = next(s for s in (size[column], abs(f).max(), 1.0) if PROBE * s > TINY)
            moved[place] += inwards * PROBE * usual
            B[:, column] = (self.free_rate(t, moved) - f) / (moved[place] - x[place])
        G, through = gradient.by_state @ B, gradient.by_state[:, surfaces.values[on]]
        G[abs(G) <= CANCELLED * (abs(gradient.by_state) @ abs(B))] = 0.0
        direct = through.any(axis=1)
        G[direct] = through[direct]
        inverse, rank = _pseudoinverse(G[on])
        idle = int((~G[on].any(axis=0)).sum())
        return Influence(B, G, inverse, direct, idle, on.size - idle - rank)


def _agree(first: Influence, second: Influence) -> bool:
    pairs = (first.B, second.B), (first.G, second.G)
    return not any(np.count_nonzero(abs(a - b) > CANCELLED * abs(a)) for a, b in pairs)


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
