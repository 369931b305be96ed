"""Indices that weigh input and output together: relative, input-output, sector, directional."""

from dataclasses import replace

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from flowjump.blocks.arrays import EPS, Matrix, Vector
from flowjump.systems.passivity.kinds import read_linear
from flowjump.systems.passivity.linear import Band, Linear
from flowjump.systems.passivity.models import System, matrices, period
from flowjump.systems.passivity.pencil import power_of_two
from flowjump.systems.passivity.rational import Rational
from flowjump.systems.passivity.realization import state_space, without_hidden
from flowjump.systems.passivity.results import Outcome

_SINGULAR = 1e-13  # an eigenvalue of a weight below this share of the largest is zero
_REACH = 1e7  # beyond this many times its natural size, a directional index is infinite
_SLACK = 1e-11  # added to the supply rate, which makes it regular
_NEAR_ONE = (
    "it cannot be told from 1, though the system is not passive. ifp_index gives the shortage."
)


def relative_index(sys: System, *, band: ArrayLike | None = None) -> float:
    """Return the peak gain R of ``(I - G) (I + G)^-1``. The system is passive if R <= 1.

    R is inf if the unit feedback loop around G is not stable. The arguments are those of
    `ifp_index`.
    """
    linear = read_linear(sys, band)
    outcome = _relative(linear)
    if outcome.value == 1 and linear.ifp.floor < 0:
        outcome = replace(outcome, value=1 + EPS).doubted(
            outcome.doubt or linear.ifp.doubt or _NEAR_ONE
        )
    return outcome.checked("relative index")


def io_index(sys: System, *, band: ArrayLike | None = None) -> float:
    """Return the largest tau for which some V >= 0 has ``V' <= u.y - tau (|u|^2 + |y|^2)``.

    It lies between -1/2 and 1/2. The arguments are those of `ifp_index`.
    """
    linear = read_linear(sys, band)
    relative, extreme = _relative(linear), abs(np.log10(linear.gain or 1)) > 4
    if 0 < abs(relative.value - 1) < 1e-4 or (relative.value == 1 and extreme):
        # R can be so near 1 that it holds few of the index's digits.
        return _largest_level(linear, np.eye(2 * linear.channels)).checked("I/O index")
    return replace(relative, value=1 / (1 + relative.value**2) - 0.5).checked("I/O index")


def sector_index(sys: System, sector: ArrayLike, *, band: ArrayLike | None = None) -> float:
    """Return the relative index R for a sector. The system lies in the sector if R <= 1.

    With the sector written as ``[y; u]' Q [y; u] <= 0`` and Q split along its eigenvectors as
    ``W1' W1 - W2' W2``, R is the peak gain from ``W2 [y; u]`` to ``W1 [y; u]``; inf if that
    system is not stable.

    Parameters
    ----------
    sys, band
        As for `ifp_index`.
    sector : (float, float) or array_like
        Slopes (a, b) for ``(y - a u).(y - b u) <= 0``, of which one may be infinite; or Q itself,
        with as many positive as negative eigenvalues. A 2 by 2 matrix applies to every channel.
    """
    linear = read_linear(sys, band)
    Q = np.asarray(sector, dtype=float)
    if Q.size == 2:
        a, b = Q.ravel()
        if not a < b or (np.isinf(a) and np.isinf(b)):
            raise ValueError(f"a sector (a, b) needs a < b, and one finite slope; got {sector!r}.")
        lower, upper = ([1, -k] if np.isfinite(k) else [0, -np.sign(k)] for k in (a, b))
        Q = np.outer(lower, upper) + np.outer(upper, lower)
    top, bottom = _split(_weight(Q, linear.channels, "sector"))
    if not len(top) == len(bottom) == linear.channels:
        raise ValueError(
            f"the sector's matrix has {len(top)} positive and {len(bottom)} negative eigenvalues, "
            f"but a sector for this system needs {linear.channels} of each."
        )
    return _ratio(linear, top, bottom).checked("sector index")


def directional_index(sys: System, direction: ArrayLike, *, band: ArrayLike | None = None) -> float:
    """Return the largest tau for which some V >= 0 has ``V' <= u.y - tau [y; u]' W [y; u]``.

    Parameters
    ----------
    sys, band
        As for `ifp_index`.
    direction : array_like
        The symmetric, positive semidefinite W. A 2 by 2 matrix applies to every channel:
        diag(0, 1) gives the IFP index, diag(1, 0) the OFP index, and the identity `io_index`.
    """
    linear = read_linear(sys, band)
    W = _weight(direction, linear.channels, "direction")
    if len(_factor(W)[1]) or not W.any():
        raise ValueError("direction must be positive semidefinite, and not zero.")
    return _directional(linear, W).checked("directional index")


def _weight(matrix: ArrayLike, m: int, name: str) -> Matrix:
    W = np.asarray(matrix, dtype=float)
    if W.shape not in ((2, 2), (2 * m, 2 * m)) or not np.isfinite(W).all():
        raise ValueError(
            f"{name} must be a finite matrix on [y; u], of shape {(2 * m, 2 * m)} or (2, 2); "
            f"got shape {W.shape}."
        )
    if np.abs(W - W.T).max() > 1e-10 * np.abs(W).max():
        raise ValueError(f"{name} must be a symmetric matrix.")
    return np.asarray(np.kron((W + W.T) / 2, np.eye(2 * m // len(W))), dtype=float)


def _split(Q: Matrix) -> tuple[Matrix, Matrix]:
    """Return W1 and W2, with orthogonal rows, for which Q = W1' W1 - W2' W2."""
    values, vectors = np.linalg.eigh(Q)
    rows, floor = (vectors * np.sqrt(np.abs(values))).T, _SINGULAR * np.abs(values).max()
    return rows[values > floor], rows[values < -floor]


def _factor(Q: Matrix) -> tuple[Matrix, Matrix]:
    """Like `_split`, but the rows need not be orthogonal, so Q may be badly scaled."""
    scales = np.ones(len(Q))
    for _ in range(8):
        scales *= power_of_two(np.sqrt(np.abs(Q / np.outer(scales, scales)).max(axis=1)))
    top, bottom = _split(Q / np.outer(scales, scales))
    return top * scales, bottom * scales


def _ratio(linear: Linear, top: Matrix, bottom: Matrix) -> Outcome:
    outcome = linear.ratio(top, bottom)
    on_edge = abs(outcome.value + 1) <= outcome.error < np.inf
    return replace(outcome, value=1.0 if on_edge else abs(outcome.value))


def _relative(linear: Linear) -> Outcome:
    eye = np.eye(linear.channels)
    return _ratio(linear, np.hstack([-eye, eye]), np.hstack([eye, eye]))


def _directional(linear: Linear, W: Matrix) -> Outcome:
    m = linear.channels
    of_y, of_u = np.hsplit(_factor(W)[0], 2)
    if len(of_u) == m and not W[:m].any():  # the IFP index, in other units of u
        return linear.weighted(np.asarray(np.linalg.inv(of_u), dtype=float).T).ifp
    if len(of_y) == m and not W[m:].any():
        return linear.weighted(of_y).ofp
    return _largest_level(linear, W)


def _units(linear: Linear) -> Vector:
    """Return units of y and u in which the response is of size 1, and u.y keeps its form."""
    gain = linear.gain or 1.0
    return np.asarray(np.repeat([gain, 1 / gain], linear.channels) ** 0.5)


def dissipation_margin(linear: Linear, supply: Matrix) -> Outcome:
    """Return a number that is >= 0 just if some V >= 0 has ``V' <= [y; u]' supply [y; u]``."""
    m, units = linear.channels, _units(linear)
    supply = supply * np.outer(units, units)
    top, bottom = _factor(-supply)
    if not len(top):
        return Outcome(1.0)
    if not len(bottom) and len(top) == m:  # only the gain that makes the supply zero will do
        rest = scipy.linalg.null_space(top).T * np.linalg.norm(top, 2)
        return Outcome(_SINGULAR - _ratio(linear, top / units, rest / units).value)
    if len(bottom) < m:
        return Outcome(-1.0)
    if len(bottom) == m:
        ratio = _ratio(linear, top / units, bottom / units)
        return replace(ratio, value=1 - ratio.value)
    if not isinstance(linear, Rational):
        raise ValueError(
            "with delays, clocks or data, the weight must treat all channels alike. Give it as a "
            "2 by 2 matrix."
        )
    holds = _is_dissipative(state_space(linear.system), supply, units, linear.edges)
    return Outcome(1.0 if holds else -1.0)


def _largest_level(linear: Linear, W: Matrix) -> Outcome:
    """Find the largest tau for which the system is dissipative, as the root of its margin."""
    units, swap = _units(linear), np.kron([[0, 1], [1, 0]], np.eye(linear.channels))
    unit = 1 / np.abs(W * np.outer(units, units)).max()
    reach = _REACH * max(1 / np.abs(W).max(), unit)

    held = [-np.inf]

    def margin(tau: float) -> float:
        """It is never zero, as it would be along a whole stretch for a lossless system."""
        value = dissipation_margin(linear, swap / 2 - tau * W).value
        held.extend([tau] * (value >= 0))
        return max(value, EPS) if value >= 0 else max(value, -1.0)

    def found(tau: float) -> Outcome:
        return Outcome(tau).doubted(linear.ifp.doubt) if linear.ifp.doubt else Outcome(tau)

    near, far = 0.0, unit if linear.ifp.value >= 0 else -unit
    while (margin(far) > 0) == (far > 0):
        if abs(far) > reach:
            return found(far * np.inf)
        near, far = far, 4 * far
    if not near and (margin(near) > 0) == (far < 0):  # the index is within rounding of zero
        return found(0.0 if far > 0 else -EPS * unit)
    brentq(margin, near, far, xtol=1e-13 * unit, rtol=1e-11, maxiter=400)
    return found(float(max(held)))


def _is_dissipative(system: System, supply: Matrix, units: Vector, band: Band | None) -> bool:
    """Say whether some V >= 0 has ``V' <= z' supply z``, where ``z = [y; u] / units``.

    That needs the supply to be positive at all frequencies, which is all that a band asks, and
    the largest solution of the Riccati equation to be semidefinite.
    """
    A, B, C, D = matrices(system)
    A, B, C = without_hidden(A, B, C, bool(period(system)))
    n, m = B.shape
    Z = np.vstack([np.hstack([C, D]), np.eye(m, n + m, n)]) / units[:, None]
    if period(system):  # z = (1 + s) / (1 - s) keeps the storage
        inverse = np.linalg.inv(np.eye(n) + A)
        Z = Z @ np.block([[np.sqrt(2) * inverse, -inverse @ B], [np.eye(m, n + m, n)]])
        A, B = np.eye(n) - 2 * inverse, np.sqrt(2) * inverse @ B
    form = Z.T @ (supply + _SLACK * np.eye(2 * m)) @ Z
    Q, S, R = form[:n, :n], form[:n, n:], form[n:, n:]
    gain, drive = np.linalg.solve(R, S.T), B @ np.linalg.solve(R, B.T)
    loop, cost = A - B @ gain, Q - S @ gain
    weight = np.sqrt((np.abs(cost).sum() or 1.0) / (np.abs(drive).sum() or 1.0))
    hamiltonian = np.block([[loop, weight * drive], [cost / weight, -loop.T]])

    low, high = band or (0.0, np.inf)
    roots = np.linalg.eigvals(hamiltonian)
    crossings = np.abs(roots.imag[np.abs(roots.real) <= 1e-8 * np.abs(roots)])
    if ((low <= crossings) & (crossings <= high)).any():
        return False
    # Without a crossing, one frequency tells the sign at all.
    at = 1j * min(low + 0.618 * (high - low), low + 1.37 * (np.abs(A).max(initial=0.0) or 1.0))
    motion = np.vstack([np.linalg.solve(at * np.eye(n) - A, B), np.eye(m)])
    if np.linalg.eigvalsh(motion.conj().T @ form @ motion)[0] < 0:
        return False
    if band or not n:
        return True
    # The unstable subspace is spanned by [X; P X], and X' P X has the signs of P.
    basis = scipy.linalg.schur(hamiltonian, sort="rhp")[1]
    signs = basis[:n, :n].T @ basis[n:, :n]
    return bool(np.linalg.eigvalsh(signs + signs.T)[0] >= -1e-10)
