"""The eigenvalues of a pencil, each with the distance that rounding can move it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_matrix

from flowjump.blocks.arrays import TINY, Matrix, Vector
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.pencil import Pencil, balancing

_TRIALS = 3
_DECIDED = 1e5  # an eigenvalue this many times its doubt from the axis needs no closer look
_STILL = 1e-12  # rad/s; a slower eigenvalue that is lost beside the others is taken for zero
_CLOSER = 1e-8  # such an eigenvalue is measured again from this share of the typical frequency
_QZ_LIMIT = 150  # QZ is the more accurate in skewed coordinates, but too slow beyond this size
Complex = NDArray[np.complex128]
_Block = tuple[NDArray[np.intp], ...]  # as from np.ix_

FAR = 1e30  # stands for infinity, in units of a typical frequency


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues in units of `rate`, and their `doubt` as a `distance`.

    `shift` is a positive number that is no eigenvalue. `creeping` says that an unstable eigenvalue
    is so slow beside the others that it may be meant as zero.
    """

    points: Complex
    doubt: Vector
    rate: float
    shift: float
    by_qz: bool
    creeping: bool = False

    @property
    def side(self) -> Vector:
        """The `distance` from the imaginary axis; negative where stable."""
        return np.asarray(self.points.real / (1 + np.abs(self.points) ** 2))

    @property
    def corners(self) -> Complex:
        """The eigenvalues that differ from both zero and infinity, in rad/s."""
        clear = distance(self.points, np.array([0, FAR])).min(axis=1) > 4 * self.doubt
        return np.asarray(self.rate * self.points[clear])

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest corner frequency."""
        sizes = np.abs(self.corners)
        return (float(sizes.min()), float(sizes.max())) if sizes.size else (self.rate, self.rate)


def distance(a: Complex, b: Complex) -> Matrix:
    """Chordal distances between all pairs, in which infinity is a point like any other."""
    return np.asarray(np.abs(a[:, None] - b) / np.outer(np.hypot(1, abs(a)), np.hypot(1, abs(b))))


def spectrum_of(pencil: Pencil) -> Spectrum:
    """Locate the eigenvalues, and look again at any that seem to be zero."""
    spectrum = _clearest(pencil)
    lost = np.abs(spectrum.points) <= 4 * spectrum.doubt
    if pencil.dt or not lost.any() or spectrum.doubt[lost].min() > 1e-12:
        return spectrum
    # The entries may fix a slow eigenvalue far better than rounding of the fast ones does.
    slow = int((np.abs(spectrum.points) < np.sqrt(_CLOSER)).sum())
    closer = _measure(pencil, _CLOSER * spectrum.rate, by_qz=False, nearest=slow + 2)
    if closer is None:
        return spectrum
    slowest = np.argsort(np.abs(closer.points))[: lost.sum()]
    points, doubt = closer.points[slowest], closer.doubt[slowest]
    clear = np.abs(points) > 1e3 * doubt
    sizes = closer.rate * np.abs(points[clear])
    creeping = bool((points.real > 1e3 * doubt).any())
    if sizes.max(initial=0.0) > _STILL:
        rate = float(np.sqrt(sizes[sizes > _STILL].min() * spectrum.span[1]))
        spectrum, closer = _in_units(spectrum, rate), _in_units(closer, rate)
        spectrum.points[lost], spectrum.doubt[lost] = closer.points[slowest], closer.doubt[slowest]
        spectrum = replace(spectrum, doubt=np.clip(spectrum.doubt, ROUNDING, 1.0))
    return replace(spectrum, creeping=creeping)


def _clearest(pencil: Pencil) -> Spectrum:
    """Locate the eigenvalues by whichever method leaves the least doubt."""
    best = _measure(pencil, pencil.rate, by_qz=False)
    if best is not None:
        best = _recentre(_zoom(pencil, _zoom(pencil, best, inward=True), inward=False))
        if len(pencil.A) > _QZ_LIMIT or (best.doubt < 1e-6 * np.abs(best.side) + 1e-13).all():
            return best
    other = _measure(pencil, (best or pencil).rate, by_qz=True)
    if other is None:
        raise ValueError(
            "the system's poles or zeros cannot be told from rounding errors. Use a better "
            "conditioned state-space form."
        )
    return max(_recentre(other), best or other, key=_clarity)


def _clarity(spectrum: Spectrum) -> tuple[int, float]:
    decided = np.abs(spectrum.side) > 8 * spectrum.doubt
    return int(decided.sum()), -float(np.log(spectrum.doubt).sum())


def _in_units(spectrum: Spectrum, rate: float) -> Spectrum:
    ratio, sizes = spectrum.rate / rate, np.abs(spectrum.points)
    doubt = spectrum.doubt * ratio * (1 + sizes**2) / (1 + (ratio * sizes) ** 2)
    return replace(spectrum, points=spectrum.points * ratio, doubt=doubt, rate=rate)


def _recentre(spectrum: Spectrum) -> Spectrum:
    """Measure from the middle of the corners. Nearer zero than rounding of that, is zero."""
    centred = _in_units(spectrum, float(np.sqrt(np.prod(spectrum.span))))
    return replace(centred, doubt=np.clip(centred.doubt, ROUNDING, 1.0))


def _zoom(pencil: Pencil, spectrum: Spectrum, inward: bool) -> Spectrum:
    """Measure again the eigenvalues far below (or above) the shift, where they blur together."""
    power, depth = (1 if inward else -1), 1.0
    while True:
        sizes = np.sort(np.maximum(np.abs(spectrum.points), 1 / FAR) ** power)
        # Part them from the rest at a clear gap, so that both measurements mean the same ones.
        gaps = np.flatnonzero((sizes < depth / 100) & (1.5 * sizes < np.append(sizes[1:], np.inf)))
        if not gaps.size or not gaps[-1] or depth < 1e-12:
            return spectrum
        count, depth = gaps[-1] + 1, max(sizes[gaps[-1]], 1e-4 * depth)
        old = np.argsort(power * np.abs(spectrum.points))[:count]
        if (_DECIDED * spectrum.doubt[old] < np.abs(spectrum.side[old])).all():
            return spectrum
        closer = _measure(pencil, spectrum.rate * depth**power, by_qz=False)
        if closer is None:
            return spectrum
        new = np.argsort(power * np.abs(closer.points))[:count]
        if closer.doubt[new].max() > 0.01:  # the shift is among eigenvalues made of rounding
            return spectrum
        closer = _in_units(closer, spectrum.rate)
        points, doubt = spectrum.points.copy(), spectrum.doubt.copy()
        points[old], doubt[old] = closer.points[new], np.maximum(closer.doubt[new], ROUNDING)
        # From afar, eigenvalues can be off by more than shaking shows.
        missed = distance(spectrum.points[old], points[old]).min(axis=1).max() / 8
        if doubt[old].max() <= max(spectrum.doubt[old].max() / 2, missed):
            spectrum = replace(spectrum, points=points, doubt=doubt)


def _measure(p: Pencil, rate: float, by_qz: bool, nearest: int | None = None) -> Spectrum | None:
    """Shake the entries by their rounding error, and see how far each eigenvalue moves.

    Unlike a condition number, this also holds for repeated eigenvalues. Returns None if
    rounding alone can put an eigenvalue at every shift that is tried. `nearest` is as for `roots`.
    """
    blocks, random = _diagonal_blocks(p.E, p.A), np.random.default_rng(0)

    def locate(shift: float, shake: float) -> Complex:
        found = [np.zeros(0, complex)]
        for block in blocks:
            E, A, size_E, size_A = p.E[block], p.A[block], p.size_E[block], p.size_A[block]
            if by_qz:  # its errors fall on every entry, small or large
                floor = max(size_A.max(), rate * size_E.max()) / 16
                size_E, size_A = (
                    size_E + floor / rate * np.any(E, axis=1, keepdims=True),
                    size_A + floor,
                )
            noise = shake * random.standard_normal((2, *A.shape))
            found.append(roots(E + noise[0] * size_E, A + noise[1] * size_A, shift, by_qz, nearest))
        at_infinity = p.E.any(axis=1).sum() - sum(map(len, found))
        return np.append(np.concatenate(found) / rate, np.full(at_infinity, FAR))

    for shift in rate * np.array([0.9173, 1.4431, 0.5821, 2.3719]):
        with suppress(np.linalg.LinAlgError):
            points = locate(shift, 0.0)
            if not by_qz and (np.abs(points * rate / shift - 1) < 1e-3).any():
                continue
            doubt = np.full(len(points), ROUNDING)
            for trial in range(1, _TRIALS + 1 if len(points) else 0):
                apart = distance(points, locate(shift * 1.0002**trial, ROUNDING))
                doubt = np.maximum(doubt, apart.min(axis=1))
                np.maximum.at(doubt, apart.argmin(axis=0), apart.min(axis=0))
                if (np.abs(points.real) > _DECIDED * doubt * (1 + np.abs(points) ** 2)).all():
                    break  # no further trial could make a difference
            return Spectrum(points, doubt, rate, float(shift), by_qz)
    return None


def _diagonal_blocks(E: Matrix, A: Matrix) -> list[_Block]:
    """Return the blocks of the finest triangular form that reordering gives, if they have roots.

    Taken together, the roots of a long chain of equal lags would scatter far from their place.
    """
    pattern = (E != 0) | (A != 0)
    if not E.any():
        return []
    columns = csgraph.maximum_bipartite_matching(csr_matrix(pattern), perm_type="column")
    if (columns < 0).any():
        return [np.ix_(np.arange(len(A)), np.arange(len(A)))]
    count, labels = csgraph.connected_components(pattern[:, columns], connection="strong")
    blocks = (np.ix_(labels == k, np.sort(columns[labels == k])) for k in range(count))
    return [block for block in blocks if E[block].any()]


def roots(E: Matrix, A: Matrix, shift: float, by_qz: bool, nearest: int | None = None) -> Complex:
    """Return one root for each row of E that is not zero. `shift` must be none of them.

    If all but the `nearest` few are 1e4 times as far from it, a large pencil gives only those.
    """
    used = E.any(axis=1)
    if not used.any():
        return np.zeros(0, complex)
    if by_qz:
        top, bottom = scipy.linalg.eigvals(A, shift * E, homogeneous_eigvals=True)
        found = top / np.where(np.abs(bottom) * FAR > np.abs(top), bottom, top / FAR + TINY)
        return np.asarray(shift * found[np.argsort(np.abs(found))[: used.sum()]])
    K = shift * E[used] @ np.linalg.solve(shift * E - A, np.eye(len(A))[:, used])
    if nearest and len(K) > max(_QZ_LIMIT, 4 * nearest):
        basis = np.random.default_rng(0).standard_normal((len(K), nearest))
        for _ in range(5):  # each step of subspace iteration gains four digits
            basis = np.linalg.qr(K @ basis)[0]
        K = basis.T @ K @ basis
    inverted = np.linalg.eigvals(K * (d := coupling_scales(K)) / d[:, None]).astype(complex)
    return np.asarray(shift * (1 - 1 / np.where(np.abs(inverted) * FAR > 1, inverted, 1 / FAR)))


def coupling_scales(K: Matrix) -> Vector:
    """Balance a shifted inverse, whose diagonal would hide how its slow modes are coupled."""
    diagonal = np.diag(K)
    return balancing(K - np.diag(diagonal - np.minimum(abs(diagonal), abs(1 - diagonal))))
