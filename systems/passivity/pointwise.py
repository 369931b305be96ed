"""What is worked out at each frequency by itself, from a response and a bound on its error."""

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.spectrum import Complex


def least(H: Complex, error: Matrix, peak: bool, sizes: Matrix) -> tuple[Vector, Vector, Vector]:
    """Return the least eigenvalue of (H + H*) / 2 or, with `peak`, minus the gain of H.

    Also return its error, and how much more of a shortage is forgiven in entries whose typical
    `sizes` are given. Where H is not known, the value is inf.
    """
    known = np.isfinite(error).all(axis=(1, 2)) & np.isfinite(H).all(axis=(1, 2))
    values, errors, dust = np.full(len(H), np.inf), np.zeros(len(H)), np.zeros(len(H))
    H, error = H[known], error[known]
    if peak:
        left, _, right = np.linalg.svd(H)
        a, b = -left[:, :, 0], right[:, 0].conj()
    else:
        a = b = np.linalg.eigh(H + H.conj().swapaxes(1, 2))[1][:, :, 0]
    # The quotient keeps a small eigenvalue accurate beside channels of far larger gain.
    values[known] = np.einsum("ki,kij,kj->k", a.conj(), H, b).real
    errors[known] = np.einsum("ki,kij,kj->k", np.abs(a), error, np.abs(b))
    # So small a shortage is left over from the computation that made the model.
    dust[known] = np.einsum("ki,ij,kj->k", np.abs(a), ROUNDING * sizes, np.abs(b))
    return values, errors, dust


def rounded(values: Vector, errors: Vector, dust: Vector) -> tuple[Vector, Vector]:
    """Return the values and their errors, with a value within its error of zero as zero."""
    return np.where((-errors - dust <= values) & (values <= errors), 0.0, values), errors


def inverses(matrices: Complex) -> Complex:
    """Invert each matrix; one that is singular or not finite gives NaN."""
    regular = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    regular[regular] = np.linalg.slogdet(matrices[regular])[0] != 0
    found = np.full(matrices.shape, np.nan, complex)
    found[regular] = np.linalg.inv(matrices[regular])
    return found


def mixed(G: Complex, mixture: Matrix) -> Complex:
    """Return the response from u to ``mixture @ [y; u]``."""
    of_y, of_u = np.hsplit(mixture, 2)
    return np.asarray(of_y @ G + of_u)


def quotient(
    G: Complex, error: Matrix, top: Matrix, bottom: Matrix, peak: bool
) -> tuple[Vector, Vector]:
    """Return `least`, rounded, for the response from ``bottom @ [y; u]`` to ``top @ [y; u]``."""
    m = G.shape[2]
    with np.errstate(all="ignore"):
        inverse = inverses(mixed(G, bottom))
        H = mixed(G, top) @ inverse
        spread = np.abs(top[:, :m] - H @ bottom[:, :m]) @ error @ np.abs(inverse)
        return rounded(*least(H, spread + ROUNDING * np.abs(H), peak, np.zeros(H.shape[1:])))


def sides(which: str, channels: int) -> tuple[Matrix, Matrix]:
    """Return the top and the bottom of the `quotient` whose least value is an index."""
    y, u = np.vsplit(np.eye(2 * channels), 2)
    return (y, u) if which == "ifp" else (u, y)
