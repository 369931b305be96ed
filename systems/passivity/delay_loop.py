"""A rational system with exact delays around it: its response, and whether it is stable."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import lcm
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.curve import landmarks
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.pencil import scaled
from flowjump.systems.passivity.pointwise import inverses
from flowjump.systems.passivity.realization import without_hidden
from flowjump.systems.passivity.response import Response
from flowjump.systems.passivity.spectrum import Complex

PER_TURN = 16  # frequencies in each turn of the longest delay's phase
COMMON = 64  # turns; delays whose phases repeat no sooner count as having no common period
_CHANGE = 0.5  # neighbours on a grid differ by at most this share, so that no phase slips a turn
_POINTS = 200_000  # in one grid
_SMALL_GAIN = 0.98  # between the `marks`, a loop gain peaks by less than this leaves to 1
_DISTINCT = 1e-12  # frequencies that differ by less than this share are one
_AT_ONCE = 0.618  # no model is likely to have this as a critical gain
_OFF_AXIS = 1e-6  # roots count from this share of the slowest frequency right of the axis


@dataclass(frozen=True, eq=False)
class DelayLoop:
    """``x' = A x + B [u; w]``, ``[y; z] = C x + D [u; w]``, ``w_i(t) = z_i(t - delays_i)``."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    delays: Vector

    @property
    def channels(self) -> int:
        return len(self.D) - len(self.delays)

    @property
    def turn(self) -> float:
        """The change of frequency that turns the longest delay's phase once."""
        return float(2 * np.pi / self.delays.max())

    @cached_property
    def repeat(self) -> int | None:
        """After how many turns all phases repeat, if they soon do."""
        shares = np.unique(self.delays / self.delays.max())
        ratios = [Fraction(share).limit_denominator(COMMON) for share in shares]
        turns = lcm(*(ratio.denominator for ratio in ratios))
        exact = np.allclose(np.array(ratios, float), shares, rtol=ROUNDING, atol=0)
        return turns if exact and turns <= COMMON else None

    @cached_property
    def core(self) -> Response:
        """The response from [u; w] to [y; z]."""
        return Response(scaled(*without_hidden(self.A, self.B, self.C, False), self.D))

    @cached_property
    def _partly_closed(self) -> tuple[float, Response]:
        """A share of z that is fed back to w at once, and the core with that loop closed.

        It moves a controller's integrators and resonators off the axis, where the core would be
        huge, and G its small remainder.
        """
        n, m = len(self.A), self.channels
        share = _AT_ONCE / max(1.0, self._loop_gain(self.D[None, m:, m:].astype(complex))[0])
        whole = np.block([[self.A, self.B], [self.C, self.D]])
        into, out_of = whole[:, n + m :], whole[n + m :]
        whole = whole + into @ np.linalg.solve(np.eye(len(out_of)) / share - into[n + m :], out_of)
        A, B, C = without_hidden(whole[:n, :n], whole[:n, n:], whole[n:, :n], False)
        return share, Response(scaled(A, B, C, whole[n:, n:]))

    @property
    def slowest(self) -> float:
        return min(self.core.spectrum.span[0], self.turn)

    def marks(self, low: float, high: float, per_decade: int) -> Vector:
        """Return frequencies that resolve the rational part, each resonance included."""
        corners = self.core.spectrum.corners
        sharp = corners[corners.imag > 2 * np.abs(corners.real)]
        flanks = sharp.imag + np.outer(np.linspace(-4, 4, per_decade + 1), sharp.real)
        spread = np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
        # The flanks of an undamped resonance coincide, and would pass for the floor of a valley.
        marks = np.union1d(spread, np.abs(flanks))
        return marks[np.diff(marks, prepend=0.0) > _DISTINCT * marks]

    def response(self, frequency: Vector) -> tuple[Complex, Matrix, Complex]:
        """Return G from u to y, its error, and the return difference of the delays' loop."""
        m = self.channels
        share, core = self._partly_closed
        M, error = core(np.asarray(1j * frequency, complex))
        phases = np.exp(-1j * np.outer(frequency, self.delays))[:, None] - share
        M[:, :, m:] *= phases
        difference = np.eye(len(self.delays)) - M[:, m:, m:]
        eye = np.broadcast_to(np.eye(m), (len(M), m, m))
        with np.errstate(all="ignore"):
            inverse = inverses(difference)
            left = np.concatenate([eye, M[:, :m, m:] @ inverse], axis=2)
            right = np.concatenate([eye, inverse @ M[:, m:, :m]], axis=1)
            error = np.abs(left) @ (error + ROUNDING * np.abs(M)) @ np.abs(right)
            return M[:, :m] @ right, error, difference

    def closed(self, mixture: Matrix) -> "DelayLoop | None":
        """Return the loop under ``mixture @ [y; u] = 0``, unless that leaves u undetermined."""
        m, n = self.channels, len(self.A)
        of_y, of_u = np.hsplit(mixture, 2)
        whole = np.block([[self.A, self.B], [self.C, self.D]])
        port, rest = np.arange(n, n + m), np.r_[:n, n + m : len(whole)]
        direct = of_y @ whole[np.ix_(port, port)] + of_u
        if np.linalg.matrix_rank(direct) < m:
            return None
        u = -np.linalg.solve(direct, of_y @ whole[np.ix_(port, rest)])
        whole = whole[np.ix_(rest, rest)] + whole[np.ix_(rest, port)] @ u
        # A mode that the delays neither see nor reach still counts, so u and y are kept.
        B, C = np.hstack([self.B[:, :m], whole[:n, n:]]), np.vstack([self.C[:m], whole[n:, :n]])
        return DelayLoop(whole[:n, :n], B, C, np.pad(whole[n:, n:], (m, 0)), self.delays)

    def unstable_roots(self) -> float | None:
        """Count the roots right of the axis by the argument principle; None if that fails.

        Where the loop gain is below 1, no eigenvalue of the return difference can go round zero.
        So only the rest of the axis is walked, and the count covers all frequencies.
        """
        m, spectrum = self.channels, self.core.spectrum
        limit = self._loop_gain(self.D[None, m:, m:].astype(complex))[0]
        if limit >= 1:  # a neutral equation, with a chain of roots on or right of the axis
            return np.inf if np.ptp(self.delays) == 0 else None
        unsure = np.abs(spectrum.side) <= 4 * spectrum.doubt
        blur = spectrum.rate * (spectrum.doubt * (1 + np.abs(spectrum.points) ** 2))[unsure]
        shift = max(_OFF_AXIS * self.slowest, 16 * blur.max(initial=0.0))
        small = max(_SMALL_GAIN, (1 + limit) / 2)

        def walk(frequency: Vector) -> tuple[Complex, Vector]:
            s = shift + 1j * frequency
            loop = self.core(s)[0][:, m:, m:] * np.exp(-np.outer(s, self.delays))[:, None]
            return np.eye(len(self.delays)) - loop, self._loop_gain(loop)

        top = max(landmarks(spectrum)[-1], self.turn)
        while walk(np.array([top]))[1][0] >= small:
            top *= 10
        grid = np.append(0.0, self.marks(shift, top, 24))
        large = walk(grid)[1] >= small
        spans = np.column_stack([grid[:-1], grid[1:]])[large[:-1] | large[1:]]
        counts = np.ceil(np.diff(spans).ravel() * PER_TURN / self.turn)
        if counts.sum() > _POINTS:
            return None
        even = [np.linspace(a, b, int(k) + 1) for (a, b), k in zip(spans, counts, strict=True)]
        grid = np.unique(np.concatenate([[0.0], *even]))
        walked = np.isin(grid[:-1], np.concatenate([[], *(part[:-1] for part in even)]))
        ends = np.column_stack([grid[:-1], grid[1:]])[walked]
        _, turned, resolved = bisected(lambda at: walk(at)[0], ends, depth=50)
        # Elsewhere the principal angles are continuous, and they end on the real axis.
        principal = np.angle(np.linalg.eigvals(walk(grid)[0])).sum(axis=1)
        slipped = turned - np.diff(principal)[walked].sum() - principal[0]
        poles = (spectrum.rate * spectrum.points.real > shift).sum()
        count = float(poles - np.round(slipped / np.pi))
        return count if resolved and count >= 0 else None

    def _loop_gain(self, loop: Complex) -> Vector:
        """Bound the eigenvalues of a loop's matrix, whatever the phases of the delays."""
        if np.ptp(self.delays) == 0:
            return np.asarray(np.abs(np.linalg.eigvals(loop)).max(axis=1))
        entrywise = np.abs(np.linalg.eigvals(np.abs(loop))).max(axis=1)
        return np.asarray(np.minimum(entrywise, np.linalg.norm(loop, 2, axis=(1, 2))))


def bisected(
    matrices: Callable[[Vector], Complex], ends: Matrix, depth: int
) -> tuple[Vector, float, bool]:
    """Halve intervals of frequency until a matrix changes little across each.

    Return the new frequencies, the angle that the determinant turns through across all intervals,
    and whether all were resolved.
    """
    added, turned = [np.zeros(0)], 0.0
    if not ends.size:
        return added[0], turned, True
    points, places = np.unique(ends, return_inverse=True)
    values = matrices(points)[places.reshape(ends.shape)]
    for _ in range(depth):
        with np.errstate(all="ignore"):
            steps = inverses(values[:, 0]) @ values[:, 1]
        finite = np.isfinite(steps).all(axis=(1, 2), keepdims=True)
        factors = np.linalg.eigvals(np.where(finite, steps, 0))
        coarse = (np.abs(factors - 1) > _CHANGE).any(axis=1)
        turned += np.angle(factors[~coarse]).sum()
        ends, values = ends[coarse], values[coarse]
        if not 0 < len(ends) < _POINTS // depth:
            break
        added.append(ends.mean(axis=1))
        ends, values = _halves(ends, added[-1]), _halves(values, matrices(added[-1]))
    return np.concatenate(added), float(turned), not len(ends)


def _halves(pairs: NDArray[Any], middles: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate(
        [np.stack([pairs[:, 0], middles], 1), np.stack([middles, pairs[:, 1]], 1)]
    )
