"""One form for every linear system: ``H(s) = C (s E - A)^-1 B + D`` in continuous time.

E may be singular, so improper systems and inverses need no special case.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, get_lapack_funcs
from scipy.sparse import csgraph

from flowjump.blocks.arrays import Matrix, Vector

_LONG = 12  # states


@dataclass(frozen=True)
class Pencil:
    """A descriptor system, with what is needed to judge its rounding errors.

    Attributes
    ----------
    size_E, size_A, size_C : ndarray
        The magnitudes that the errors of the entries of E, A and C are proportional to.
    rate : float
        A frequency typical of the system.
    dt : float
        The period of the discrete system that ``z = (1 + s) / (1 - s)`` turned into this one.
    caution : float
        How many times the sizes overstate the usual errors, to allow for a conversion.
    rival : Pencil, optional
        The system as it is if all that might be left over from a conversion really is.
    literal : Pencil, optional
        The system as it is if a short period has not cost its coefficients any digits.
    lost : bool
        Whether it has cost them so many that some poles or zeros are gone.
    """

    E: Matrix
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    size_E: Matrix
    size_A: Matrix
    size_C: Matrix
    rate: float
    dt: float = 0.0
    caution: float = 1.0
    rival: "Pencil | None" = None
    literal: "Pencil | None" = None
    lost: bool = False

    def weighted(self, left: Matrix, right: Matrix) -> "Pencil":
        """Return ``left @ H @ right``."""
        B, C, D = self.B @ right, left @ self.C, left @ self.D @ right
        rival, literal = (p and p.weighted(left, right) for p in (self.rival, self.literal))
        size_C = np.abs(left) @ self.size_C
        return replace(self, B=B, C=C, D=D, size_C=size_C, rival=rival, literal=literal)

    def rewired(self, new_input: Matrix, new_output: Matrix, gain: float) -> "Pencil":
        """Return the system from ``new_input @ [y; u]`` to ``new_output @ [y; u]``.

        `gain` is the rough size of H, and only serves to scale the new rows and columns.
        """
        n, m = self.B.shape
        root = power_of_two(np.sqrt(gain))
        units = np.repeat([root, 1 / root], m)
        weight = self.rate / power_of_two(np.abs(new_input * units).max(axis=1, keepdims=True))
        # y and u become states, tied by the output equation and by the new input.
        B, C = self.B / root, self.C / root
        lean = power_of_two(np.sqrt(self.rate * largest(C) / largest(B))) if n else 1.0
        A = np.block(
            [
                [self.A, np.zeros((n, m)), lean * B],
                [self.rate / lean * C, -self.rate * np.eye(m), self.rate * self.D / root**2],
                [np.zeros((m, n)), weight * new_input * units],
            ]
        )
        size_A = np.abs(A)
        size_A[:n, :n] = self.size_A
        size_A[n : n + m, :n] = self.rate / lean * self.size_C / root
        E, size_E = (block_diag(part, np.zeros((2 * m, 2 * m))) for part in (self.E, self.size_E))
        B = np.vstack([np.zeros((n + m, m)), -weight * np.eye(m)])
        C = np.hstack([np.zeros((len(new_output), n)), new_output * units])
        D = np.zeros((len(C), m))
        return Pencil(E, A, B, C, D, size_E, size_A, np.abs(C), self.rate, self.dt, self.caution)

    def to_axis(self, frequency: Vector) -> Vector:
        """Map frequencies of the user's system, in rad/s, to this pencil's."""
        if not self.dt:
            return frequency
        angle = frequency * self.dt / 2
        return np.where(angle < np.pi / 2, np.tan(np.minimum(angle, np.pi / 2)), np.inf)

    def from_axis(self, frequency: Vector) -> Vector:
        """Undo `to_axis`."""
        return 2 * np.arctan(frequency) / self.dt if self.dt else frequency

    def describe(self, s: complex) -> str:
        """Name a point of this pencil's plane as the user's system knows it."""
        if self.dt:
            s = -1 if np.isinf(s) else np.inf if abs(1 - s) < 1e-9 else (1 + s) / (1 - s)
        if np.isinf(s):
            return "infinity"
        pair = f" +- {abs(s.imag):.6g}j" if abs(s.imag) > 1e-9 * abs(s) else ""
        return f"{'z' if self.dt else 's'} = {s.real + 0.0:.{10 if self.dt else 6}g}{pair}"


def power_of_two(size: Vector | float) -> Vector:
    """Round to a factor that multiplies without error; zero gives 1."""
    return np.asarray(np.exp2(np.round(np.log2(np.where(size > 0, size, 1.0)))))


def balancing(matrix: Matrix) -> Vector:
    """Return d for which ``matrix * d / d[:, None]`` has rows and columns of like size."""
    if not matrix.size:
        return np.ones(0)
    (gebal,) = get_lapack_funcs(("gebal",), (matrix,))
    return np.asarray(gebal(matrix, scale=1, permute=0)[3])


def state_scales(A: Matrix, B: Matrix, C: Matrix, rate: float) -> Vector:
    """Return units for the states that undo any bad scaling, whatever the system's gain."""
    first = balancing(A)
    A = np.abs(A * first / first[:, None])
    # Along a long chain that is coupled both ways, such as a heated rod, a small change of units
    # from each state to the next would compound and scatter the poles. It is scaled as one state.
    _, labels = csgraph.connected_components(A != 0, connection="strong")
    long = np.bincount(labels)[labels] > _LONG
    nodes, node = np.unique(np.where(long, -1 - labels, np.arange(len(A))), return_inverse=True)
    merge = np.eye(len(nodes))[node]
    A = merge.T @ A @ merge * (1 - np.diag(nodes < 0))
    into, out = np.abs(B).sum(1) / first @ merge, np.abs(C).sum(0) * first @ merge
    gain = out @ np.abs(np.linalg.solve(4 * rate * np.eye(len(A)) - A, into))
    weight = np.sqrt(rate / gain) if gain > 0 else 1.0
    scales = balancing(np.block([[A, weight * into[:, None]], [weight * out, 0.0]]))
    return np.asarray(first * scales[node] / scales[-1])


def fastest_rate(A: Matrix) -> float:
    """Bound the poles' size in a way that the units of the states do not affect."""
    return float(np.abs(np.linalg.eigvals(np.abs(A))).max(initial=0.0))


def largest(matrix: Matrix) -> float:
    """Return the size of the largest entry, or 1 if all are zero."""
    return float(np.abs(matrix).max(initial=0.0)) or 1.0


def scaled(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> Pencil:
    """Return the pencil of four matrices, in well chosen units of the states."""
    rate = fastest_rate(A) or (largest(C @ B) / largest(D) if D.any() else 1.0)
    rate = float(power_of_two(rate))
    d = state_scales(A, B, C, rate)
    A, E = A * d / d[:, None], np.eye(len(A))
    return Pencil(E, A, B / d[:, None], C * d, D, E, np.abs(A), np.abs(C * d), rate)


def in_continuous_time(p: Pencil, dt: float) -> Pencil:
    """Substitute z = (1 + s) / (1 - s), which takes the unit disc to the left half plane."""
    n, m = p.B.shape
    # With u as a state, a row z E x = A x becomes s (E + A) x = (A - E) x.
    E = block_diag(p.E, np.zeros((m, m)))
    A = np.block([[p.A, p.B], [np.zeros((m, n)), -np.eye(m)]])
    dynamic = E.any(axis=1, keepdims=True)
    size = np.abs(E) + np.abs(A)
    size[:n, :n] = p.size_E + p.size_A
    B = np.vstack([np.zeros((n, m)), np.eye(m)])
    C, size_C = (np.hstack([part, np.zeros((m, m))]) for part in (p.C, p.size_C))
    return Pencil(
        dynamic * (E + A), A - E, B, C, p.D, dynamic * size, size, size_C, 1.0, dt, p.caution
    )
