"""An index against frequency, and its global minimum by the level sets of a Hamiltonian."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.pointwise import least, rounded
from flowjump.systems.passivity.poles import Pole
from flowjump.systems.passivity.response import Response
from flowjump.systems.passivity.spectrum import Complex, Spectrum, roots

BEYOND = 1e20  # this far above the last corner, a curve has reached its limit
_VALLEYS = 3  # polished in each round
_OFFSETS = np.array([-3e-2, -1e-3, -3e-5, 0, 3e-5, 1e-3, 3e-2])  # around a guess at the floor


@dataclass(frozen=True)
class Curve:
    """The least eigenvalue of (H + H*) / 2 along the axis or, with `peak`, minus the gain of H."""

    response: Response
    poles: list[Pole]
    peak: bool = False

    def __call__(self, frequency: Vector) -> tuple[Vector, Vector]:
        """Return the values and their errors. A value within its error of zero is zero."""
        return rounded(*self.unrounded(frequency))

    def unrounded(self, frequency: Vector) -> tuple[Vector, Vector, Vector]:
        """Return the values, their errors, and how much more of a shortage is forgiven."""
        H, error = self._without_poles(np.asarray(1j * frequency, dtype=complex))
        return least(H, error, self.peak, self.response.sizes)

    def crossings(self, level: float) -> Vector:
        """Return frequencies that include all at which the curve equals `level`.

        They are the imaginary eigenvalues of a Hamiltonian pencil. Eigenvalues that are only
        near the axis are kept too, so that no tolerance can lose a crossing.
        """
        p, spectrum = self.response.pencil, self.response.spectrum
        size = max(abs(level), ROUNDING * self.response.gain) or 1.0
        B, C, D = p.B / np.sqrt(size), p.C / np.sqrt(size), p.D / size
        n, m = B.shape
        if self.peak:
            Q, S, R = -C.T @ C, -C.T @ D, np.eye(m) - D.T @ D
        else:
            Q, S, R = np.zeros((n, n)), C.T, D + D.T - 2 * level / size * np.eye(m)
        A = np.block([[p.A, np.zeros((n, n)), B], [Q, p.A.T, S], [S.T, B.T, R]])
        E = np.zeros_like(A)
        E[:n, :n], E[n : 2 * n, n : 2 * n] = p.E, -p.E.T
        try:
            found = roots(E, A, 0.9173 * spectrum.rate, spectrum.by_qz)
        except np.linalg.LinAlgError:  # singular: the curve equals the level throughout
            return np.zeros(0)
        return np.unique(found.imag[found.imag > 4 * np.abs(found.real)])

    def _without_poles(self, s: Complex) -> tuple[Complex, Matrix]:
        """Leave out nearby poles that add nothing to the curve but rounding errors."""
        shape = (len(s), *self.response.pencil.D.shape)
        H, error, far = np.zeros(shape, complex), np.zeros(shape), np.ones(len(s), bool)
        for pole in self.poles:
            apart = np.abs(pole.offset(s))
            if pole.kind in ("hidden", "lossless", "negative") and (near := apart <= 0.5).any():
                H[near], error[near], far[near] = pole.regular_part(s[near]), pole.error, False
            elif pole.kind in ("repeated", "skew"):
                error[apart < 1e-4], far[apart < 1e-4] = np.inf, False
        H[far], error[far] = self.response(s[far])
        return H, error


class Minimum(NamedTuple):
    """A point of a curve."""

    value: float
    error: float
    frequency: float

    @property
    def score(self) -> float:
        return float(_score(self.value, self.error))


def minimize(curve: Curve, low: float, high: float) -> Minimum:
    """Find the least value between two frequencies, of which `high` may be infinite.

    A valley is polished to its floor. The frequencies at which the curve crosses a level just
    below that floor then either enclose a deeper valley, or show that there is none.
    """
    spectrum = curve.response.spectrum
    top = min(high, BEYOND * max(spectrum.span[1], low))
    grid = within(landmarks(spectrum), low, top)
    values, errors = curve(grid)
    best = _descend(curve, grid, values, errors, Minimum(np.inf, 0.0, low))
    while np.isfinite(best.value) and low < top:
        level = best.value - max(best.error, 1e-11 * abs(best.value), 1e-15 * curve.response.gain)
        candidates = between(within(curve.crossings(level), low, top))
        best = _descend(curve, candidates, *curve(candidates), best)
        if best.value >= level:
            break
    # Where the curve is flat to rounding up to an end of the band, name that end.
    for k, end in (0, low), (-1, high):
        if np.isfinite(values[k]) and abs(values[k] - best.value) <= (errors[k] + best.error) / 16:
            value, error = min((values[k], errors[k]), best[:2], key=lambda pair: pair[1])
            best = Minimum(float(value), float(error), end)
            break
    # Rounding elsewhere on the curve may hide a lower value.
    lowest = float((values - errors).min())
    return best._replace(error=max(best.error, best.value - lowest))


def landmarks(spectrum: Spectrum, per_decade: int = 3, margin: float = 1e3) -> Vector:
    """Return a logarithmic grid around the corners, with each resonance and its flanks."""
    low, high = spectrum.span
    count = int(per_decade * np.log10(high / low * margin**2)) + 2
    sharp = spectrum.corners[spectrum.corners.imag > 2 * np.abs(spectrum.corners.real)]
    flanks = sharp.imag + np.outer([-1, 0, 1], sharp.real)
    return np.union1d(np.geomspace(low / margin, high * margin, count), flanks)


def _score(value: Vector | float, error: Vector | float) -> Vector | float:
    """Rank points so that a dip made of rounding loses to an accurate value."""
    return value + error / 16


def between(edges: Vector) -> Vector:
    """Add a frequency between each pair of neighbours."""
    return np.union1d(edges, np.sqrt(np.maximum(edges[:-1], edges[1:] / 4) * edges[1:]))


def within(frequencies: Vector, low: float, high: float) -> Vector:
    """Return the frequencies of a band in order, with its ends."""
    return np.union1d(frequencies[(low < frequencies) & (frequencies < high)], [low, high])


def _descend(curve: Curve, grid: Vector, values: Vector, errors: Vector, best: Minimum) -> Minimum:
    """Polish the most promising valleys of the curve on a grid, if they might beat `best`."""
    scores = np.pad(_score(values, errors), 1, mode="edge")
    middle, lower = scores[1:-1], np.minimum(scores[:-2], scores[2:])
    valleys = np.flatnonzero((middle <= lower) & (middle < np.inf))
    for k in valleys[np.argsort(middle[valleys])][:_VALLEYS]:
        around = slice(max(k - 1, 0), k + 2)
        known = grid[around][0] <= best.frequency <= grid[around][-1] and middle[k] >= best.score
        if not known:
            best = _polish(curve, grid[around], values[around], errors[around], best)
    return best


def _polish(curve: Curve, grid: Vector, values: Vector, errors: Vector, best: Minimum) -> Minimum:
    """Close in on the floor of a valley, many points at a time, while it might beat `best`."""
    for _ in range(40):
        k = int(np.argmin(_score(values, errors)))
        point = Minimum(float(values[k]), float(errors[k]), float(grid[k]))
        best = min(best, point, key=lambda candidate: candidate.score)
        around = slice(max(k - 1, 0), k + 2)
        grid, values = grid[around], values[around]
        left, right, rise = grid[0], grid[-1], values.max() - point.value
        flat = rise <= max(point.error / 16, 1e-12 * abs(point.value))
        if flat or point.score - rise > best.score or right - left <= 1e-15 * right:
            break
        spread = (np.geomspace if right > 2 * left > 0 else np.linspace)(left, right, 8)
        close = _vertex(grid, values, point.frequency) + (right - left) * _OFFSETS
        grid = within(np.concatenate([spread, close, [point.frequency]]), left, right)
        values, errors = curve(grid)
    return best


def _vertex(grid: Vector, values: Vector, default: float) -> float:
    """Return the lowest point of the parabola through three points, if there is one."""
    if len(grid) < 3 or not np.isfinite(values).all():
        return default
    left, right = np.diff(values) / np.diff(grid)
    share = left / (left - right) if left < 0 < right else 0.5
    return float((grid[0] + grid[1] + share * (grid[2] - grid[0])) / 2)
