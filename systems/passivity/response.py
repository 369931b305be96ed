"""The value of a transfer matrix at many points, with a bound on each entry's error."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu

from flowjump.blocks.arrays import TINY, Matrix
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.pencil import Pencil
from flowjump.systems.passivity.spectrum import Complex, coupling_scales, spectrum_of

# Takes points, right-hand sides of shape (states, points, columns), and whether to transpose.
Solver = Callable[[Complex, Complex, bool], Complex]

_BATCH = 2**20  # numbers in one work array
_SMALL = 16  # up to this many states, a fresh factorization at each point is the faster
_FEW = 5  # as it is for this many points, if the Schur form is not at hand
_LARGE = 120  # beyond this many, so is a sparse factorization than a dense one


class Response:
    """Evaluates a pencil. Every value is checked by its residual in the original numbers.

    A pencil that was made from another names it as its `source`, whose corners it shares.
    """

    def __init__(self, pencil: Pencil, source: "Response | None" = None) -> None:
        self.pencil = pencil
        self.spectrum = spectrum_of(pencil)
        self.inherited = source.spectrum.corners if source else np.zeros(0, complex)

    def __call__(self, s: Complex) -> tuple[Complex, Matrix]:
        """Return H(s) and its error, of shape (points, outputs, inputs); NaN at a pole."""
        p = self.pencil
        n, m = len(p.A), max(p.D.shape)
        H = np.empty((len(s), *p.D.shape), complex)
        error, pending = np.empty(H.shape), np.ones(len(s), bool)
        sparse = n > _LARGE and np.count_nonzero(p.size_A + p.size_E) < n * n / 16
        solvers = [(self._by_schur, n * m)] * (
            n > _SMALL and (len(s) > _FEW or "_schur" in vars(self))
        )
        solvers.append((self._by_sparse_lu, n * m) if sparse else (self._by_lu, n * max(n, m)))
        with np.errstate(all="ignore"):
            for solve, work in solvers:
                todo, step = np.flatnonzero(pending), max(1, _BATCH // max(1, work))
                for start in range(0, len(todo), step):
                    part = todo[start : start + step]
                    H[part], error[part], pending[part] = self._evaluate(s[part], solve)
        return H, error

    @cached_property
    def rival(self) -> "Response | None":
        """The response of the pencil's rival, unless so much rounding leaves nothing of it."""
        with suppress(ValueError):
            return Response(self.pencil.rival) if self.pencil.rival else None
        return None

    @cached_property
    def probes(self) -> tuple[Complex, Matrix]:
        """The response at a few unremarkable points across the system's frequencies."""
        low, high = self.spectrum.span
        H, error = self(np.geomspace(low / 1.7, high * 1.3, 5) * np.exp(0.93j))
        finite = np.isfinite(error).all(axis=(1, 2))
        return H[finite], error[finite]

    @cached_property
    def sizes(self) -> Matrix:
        """The typical size of each entry of the response."""
        H, _ = self.probes
        return np.asarray(np.median(np.abs(H), axis=0) if len(H) else np.abs(self.pencil.D))

    @property
    def gain(self) -> float:
        """The typical size of the response."""
        return float(self.sizes.max())

    def _evaluate(self, s: Complex, solve: Solver) -> tuple[Complex, Matrix, NDArray[np.bool_]]:
        """Return H, its error, and the points at which `solve` was not accurate enough."""
        p, at = self.pencil, s[:, None]
        B, Ct = (np.repeat(M[:, None], len(s), axis=1).astype(complex) for M in (p.B, p.C.T))
        x, y = solve(s, B, False), solve(s, Ct, True)
        x += solve(s, B + _apply(p.A, x) - at * _apply(p.E, x), False)
        residual = B + _apply(p.A, x) - at * _apply(p.E, x)
        H: Complex = (_pair(Ct, x) + p.D).astype(complex)
        # To first order, errors dA, dB and dC change H by y dA x + y dB + dC x.
        ax, ay = np.abs(x), np.abs(y)
        sizes = np.abs(B) + _apply(p.size_A, ax) + np.abs(at) * _apply(p.size_E, ax)
        rounding = ROUNDING * (_pair(ay, sizes) + (p.size_C @ ax.swapaxes(0, 1)) + np.abs(p.D))
        unsolved = _pair(ay, np.abs(residual))
        largest = rounding.max(axis=(1, 2), keepdims=True)
        solved = unsolved <= rounding / 4 + ROUNDING * largest
        solved &= np.abs(_pair(y, B) + p.D - H) <= 1e6 * largest
        # Those two tests rest on y, which may be as wrong as x.
        solved &= (np.abs(residual).max(0, initial=0) <= 1e-6 * sizes.max(0, initial=0))[:, None]
        return H, rounding + unsolved, ~solved.all(axis=(1, 2))

    def _by_lu(self, s: Complex, rhs: Complex, transpose: bool) -> Complex:
        M = s[:, None, None] * self.pencil.E - self.pencil.A
        M, rhs = M.swapaxes(1, 2) if transpose else M, rhs.swapaxes(0, 1)
        rows = np.abs(M).max(axis=2, keepdims=True, initial=TINY)
        M, rhs = M / rows, rhs / rows
        try:
            x = np.linalg.solve(M, rhs)
        except np.linalg.LinAlgError:
            regular = np.linalg.slogdet(M)[0] != 0
            x = np.full(rhs.shape, np.nan, complex)
            x[regular] = np.linalg.solve(M[regular], rhs[regular])
        return np.asarray(x.swapaxes(0, 1))

    def _by_sparse_lu(self, s: Complex, rhs: Complex, transpose: bool) -> Complex:
        E, A = (csr_matrix(M.T if transpose else M) for M in (self.pencil.E, self.pencil.A))
        x = np.full(rhs.shape, np.nan, complex)
        for k, point in enumerate(s):
            with suppress(RuntimeError):  # at a pole
                x[:, k] = splu((point * E - A).tocsc()).solve(rhs[:, k])
        return x

    @cached_property
    def _schur(self) -> tuple[Complex, Complex, Complex]:
        """Factor ``(s E - A)^-1 = left (I + (s / shift - 1) T)^-1 right`` with T triangular."""
        p, shift = self.pencil, self.spectrum.shift
        inverse = np.linalg.inv(shift * p.E - p.A)
        K = inverse @ (shift * p.E)
        d = coupling_scales(K)
        K = K * d / d[:, None]
        with suppress(np.linalg.LinAlgError):  # a diagonal T is the faster, where it is safe
            values, modes = np.linalg.eig(K)
            if np.abs(shares := np.linalg.inv(modes.astype(complex))).max() < 1e3:
                return d[:, None] * modes.astype(complex), np.diag(values), shares / d @ inverse
        T, Q = scipy.linalg.rsf2csf(*scipy.linalg.schur(K))
        return d[:, None] * Q, T, (Q.conj().T / d) @ inverse

    def _by_schur(self, s: Complex, rhs: Complex, transpose: bool) -> Complex:
        left, T, right = self._schur
        coupled = np.count_nonzero(T) > np.count_nonzero(T.diagonal())
        if transpose:  # reversing the order of the states keeps T upper triangular
            left, T, right = right.T[:, ::-1].copy(), T.T[::-1, ::-1].copy(), left.T[::-1].copy()
        factor = np.repeat(s / self.spectrum.shift - 1, rhs.shape[2])
        pivots = 1 + np.outer(np.diag(T), factor)
        x = right @ rhs.reshape(len(T), -1) / pivots
        weights = factor / pivots
        for k in range(len(T) - 2, -1, -1) if coupled else ():
            x[k] -= weights[k] * (T[k, k + 1 :] @ x[k + 1 :])
        return np.asarray((left @ x).reshape(rhs.shape))


def _apply(matrix: Matrix, x: NDArray[Any]) -> NDArray[Any]:
    """Multiply the state axis by a real matrix, in real arithmetic."""
    flat = np.ascontiguousarray(x).reshape(len(x), x.shape[1] * x.shape[2])
    return np.asarray((matrix @ flat.view(float)).view(x.dtype).reshape(x.shape))


def _pair(y: NDArray[Any], x: NDArray[Any]) -> NDArray[Any]:
    """Return y' x at each point."""
    return np.asarray(y.transpose(1, 2, 0) @ x.transpose(1, 0, 2))
