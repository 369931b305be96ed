"""State-space forms of transfer functions, without Slycot."""

from dataclasses import astuple

import numpy as np
import scipy.linalg

from flowjump.blocks.arrays import TINY, Matrix, Vector
from flowjump.systems.passivity.leftovers import read_fractions
from flowjump.systems.passivity.models import Descriptor, System, fractions, label, period
from flowjump.systems.passivity.pencil import fastest_rate, state_scales


def state_space(model: System) -> System:
    """Return a `StateSpace` as it is, and a realization of any other linear model.

    For a transfer function with one channel this is the controller form that ``control.ss`` gives
    without Slycot. With more, entries that share a pole on or beyond the stability boundary share
    its state, as a second copy would admit no storage.
    """
    import control as ct

    if isinstance(model, ct.StateSpace):
        return model
    if isinstance(model, Descriptor):
        return ct.ss(*_explicit(model))
    entries = {
        place: [part.values[::-1] for part in fraction]
        for place, fraction in read_fractions(fractions(model), generous=False).items()
    }
    places = list(entries)
    if any(len(num) > len(den) for num, den in entries.values()):
        raise ValueError(
            f"{label(model)} is improper, so it has no state-space form. Add a fast pole."
        )
    As, Bs, Cs, Ds = zip(*(_companion(*fraction) for fraction in entries.values()), strict=True)
    rows, columns = np.transpose(places)
    into, out = np.eye(model.ninputs)[columns], np.eye(model.noutputs)[:, rows]
    A, B, C = (scipy.linalg.block_diag(*parts) for parts in (As, Bs, Cs))
    B, C = B @ into, out @ C
    if len(places) > 1:
        A, B, C = without_hidden(A, B, C, bool(period(model)))
    return ct.ss(A, B, C, np.reshape(Ds, (model.noutputs, model.ninputs)), model.dt)


def without_hidden(
    A: Matrix, B: Matrix, C: Matrix, discrete: bool
) -> tuple[Matrix, Matrix, Matrix]:
    """Scale the states, and drop the hidden modes that are not clearly stable."""
    d = state_scales(A, B, C, fastest_rate(A) or 1.0)
    A, B, C = _reachable(A * d / d[:, None], B / d[:, None], C * d, discrete)
    A, C, B = _reachable(A.T, C.T, B.T, discrete)
    return A.T, B.T, C.T


def stable_first(A: Matrix, discrete: bool, margin: float) -> tuple[Matrix, Matrix, int]:
    """Return a real Schur form and its basis, and how many clearly stable modes lead it."""
    size = np.abs(A).max(initial=0.0)

    def stable(real: float, imag: float) -> bool:
        return bool(np.hypot(real, imag) < 1 - margin if discrete else real < -margin * size)

    T, Q, count = scipy.linalg.schur(A, sort=stable) if len(A) else (A, A, 0)
    return T, Q, count


def _reachable(A: Matrix, B: Matrix, C: Matrix, discrete: bool) -> tuple[Matrix, Matrix, Matrix]:
    """Drop the modes that are not clearly stable and that the input cannot reach."""
    T, Q, count = stable_first(A, discrete, 1e-7)
    rest = Q[:, count:]
    basis, fresh = np.zeros((len(A) - count, 0)), rest.T @ B
    fresh = fresh / np.maximum(np.abs(B).max(axis=0, initial=0.0), TINY)
    while fresh.size and basis.shape[1] < len(basis):
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, strength, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, strength > 1e-11]
        basis = np.hstack([basis, directions])
        fresh = T[count:, count:] @ directions / (np.abs(T).max() or 1.0)
    if basis.shape[1] == len(basis):
        return A, B, C
    kept = np.hstack([Q[:, :count], rest @ basis])
    return kept.T @ A @ kept, kept.T @ B, C @ kept


def _explicit(model: Descriptor) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Solve the algebraic equations. With a regular E, the state stays what it is."""
    A, B, C, D, E = astuple(model)
    rows = np.abs(E).max(axis=1, keepdims=True)
    E, A, B = (matrix / np.where(rows > 0, rows, 1.0) for matrix in (E, A, B))
    left, strengths, right = np.linalg.svd(E)
    n = int(np.linalg.matrix_rank(E))
    if n == len(E):
        return np.asarray(np.linalg.solve(E, A)), np.asarray(np.linalg.solve(E, B)), C, D
    A, B, C = left.T @ A @ right.T, left.T @ B, C @ right.T
    if np.linalg.matrix_rank(A[n:, n:], tol=1e-12 * np.abs(A[n:]).max()) < len(E) - n:
        raise ValueError(
            "the descriptor system's algebraic equations do not fix its algebraic variables, so "
            "it has no state-space form of its own. Its indices need none; for this, give one."
        )
    solved = np.linalg.solve(A[n:, n:], np.hstack([A[n:, :n], B[n:]]))
    rates = (np.hstack([A[:n, :n], B[:n]]) - A[:n, n:] @ solved) / strengths[:n, None]
    outputs = np.hstack([C[:, :n], D]) - C[:, n:] @ solved
    return rates[:, :n], rates[:, n:], outputs[:, :n], outputs[:, n:]


def _companion(num: Vector, den: Vector) -> tuple[Matrix, Matrix, Matrix, float]:
    """The form that scipy's tf2ss gives, but that one drops small leading coefficients."""
    n = len(den) - 1
    num, den = np.pad(num / den[0], (n + 1 - len(num), 0)), den / den[0]
    A = np.eye(n, k=-1)
    A[:1] = -den[1:]
    return A, np.eye(n, 1), (num - num[0] * den)[None, 1:], float(num[0])
