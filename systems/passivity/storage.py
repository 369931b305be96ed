"""The quadratic storage function that certifies an index."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix
from flowjump.blocks.supply import SupplyRate
from flowjump.systems.passivity.models import System, matrices, period
from flowjump.systems.passivity.pencil import fastest_rate, state_scales
from flowjump.systems.passivity.realization import stable_first

_TOLERANCE = 1e-8  # of the LMI, relative to the size of its terms


@dataclass(frozen=True, eq=False, repr=False)
class Storage:
    """The storage function ``V(t, x) = x' P x``; call it, or give it to a `DissipationMonitor`.

    Attributes
    ----------
    P : ndarray
        Symmetric and positive semidefinite.
    level : float
        The index that it certifies.
    supply : callable
        The supply rate that it satisfies, as a function of (t, u, y).
    system : control.StateSpace
        The realization whose state x is: the system itself, if it was given as one.
    """

    P: Matrix
    level: float
    supply: SupplyRate
    system: System

    def __call__(self, t: float, x: ArrayLike) -> float:
        state = np.asarray(x, dtype=float).ravel()
        if state.size != len(self.P):
            raise ValueError(
                f"the storage takes the {len(self.P)} state(s) of its `system`, but x has "
                f"{state.size} values. Give it the state of that system."
            )
        return float(state @ self.P @ state)

    def __repr__(self) -> str:
        return f"Storage(level={self.level:.10g}, P=\n{self.P})"


def storage_matrix(
    system: System, nu: float, rho: float, gain: float, rate: float
) -> Matrix | None:
    """Return P >= 0 for the supply ``u.y - nu |u|^2 - rho |y|^2``, with nu or rho zero.

    `gain` and `rate` are typical of the response. The result is the least storage, checked
    against the LMI; None means that the check failed.
    """
    A, B, C, D = matrices(system)
    discrete, (n, m) = bool(period(system)), B.shape
    if not n:
        return np.zeros((0, 0))
    d = state_scales(A, B, C, fastest_rate(A) or rate)
    root = np.sqrt((gain + abs(nu)) / (1 + abs(rho) * gain) or 1.0)
    A, B, C, D = A * d / d[:, None], B / d[:, None] / root, C * d / root, D / root**2
    # As functions of (x, u), the supply is u.y = |a|^2 - |b|^2 with the waves a and b.
    u, y = np.eye(m, n + m, n), np.hstack([C, D])
    u, y = u - rho * root**2 * y, y - nu / root**2 * u
    # An endless slack sets a to zero. That is exact for a lossless system, where small ones fail.
    for margin, slack in product((1e-14, 1e-7, 1e-4), (1e300, 1e-13, 1e-11, 1e-9)):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            P = _available(A, B, (u + y) / 2, (u - y) / 2, discrete, rate, slack, margin)
            if _satisfies_lmi(A, B, P, u, y, discrete):
                return np.asarray(P / np.outer(d, d))
    return None


def _available(
    A: Matrix,
    B: Matrix,
    a: Matrix,
    b: Matrix,
    discrete: bool,
    rate: float,
    slack: float,
    margin: float,
) -> Matrix:
    """Return the most of ``|b|^2 - (1 + slack) |a|^2`` that can be drawn from each state."""
    n = len(A)
    # With a as the input, every mode that counts is strictly stable, boundary poles included.
    change = np.linalg.inv(np.vstack([np.eye(n, len(a.T)), a]))
    (A, B), (C, D) = np.hsplit(np.hstack([A, B]) @ change, [n]), np.hsplit(b @ change, [n])
    # The other modes are hidden, and can store nothing.
    T, Q, count = stable_first(A.T, discrete, margin)
    A, B, C = T[:count, :count].T, Q[:, :count].T @ B, C @ Q[:, :count]
    d = state_scales(A, B, C, fastest_rate(A) or rate)
    A, B, C = A * d / d[:, None], B / d[:, None], C * d
    if not discrete:  # the bilinear map keeps the storage
        inverse, weight = np.linalg.inv(rate * np.eye(count) - A), np.sqrt(2 * rate)
        A, D = 2 * rate * inverse - np.eye(count), D + C @ inverse @ B
        B, C = weight * inverse @ B, weight * C @ inverse
    basis = Q[:, :count] / d
    P = basis @ _riccati(A, B, C, D, slack) @ basis.T
    return np.asarray(P + P.T) / 2


def _riccati(A: Matrix, B: Matrix, C: Matrix, D: Matrix, slack: float) -> Matrix:
    """Solve the bounded-real Riccati equation by doubling the horizon.

    At an index its Hamiltonian has eigenvalues all but on the boundary. scipy's solvers must
    sort those by side, and often fail; doubling only takes some more steps.
    """
    R = np.linalg.inv((1 + slack) * np.eye(len(D)) - D.T @ D)
    A, G, P = A + B @ R @ D.T @ C, B @ R @ B.T, C.T @ (np.eye(len(D)) + D @ R @ D.T) @ C
    for _ in range(80):
        WA, WG = np.hsplit(np.linalg.solve(np.eye(len(A)) - G @ P, np.hstack([A, G])), 2)
        step = A.T @ P @ WA
        A, G, P = A @ WA, G + A @ WG @ A.T, P + (step + step.T) / 2
        if not (np.abs(np.diag(step)) > 1e-15 * np.abs(np.diag(P))).any():
            break
    return P


def _satisfies_lmi(A: Matrix, B: Matrix, P: Matrix, u: Matrix, y: Matrix, discrete: bool) -> bool:
    if not np.isfinite(P).all():
        return False
    now, then = np.eye(len(A), len(u.T)), np.hstack([A, B])
    change = then.T @ P @ then - now.T @ P @ now if discrete else 2 * now.T @ P @ then
    excess = change - u.T @ y
    # States and inputs have different units, so each has its own measure of size.
    sizes = np.abs(now.T @ P) @ np.abs(then) * (not discrete) + np.abs(change) + u.T @ u + y.T @ y
    n = len(A)
    scale = np.repeat([sizes[:n, :n].max() or 1.0, sizes[n:, n:].max()], B.shape) ** -0.5
    worst = np.linalg.eigvalsh((excess + excess.T) / 2 * np.outer(scale, scale))[-1]
    return bool(worst <= _TOLERANCE and np.linalg.eigvalsh(P)[0] >= -_TOLERANCE * np.abs(P).max())
