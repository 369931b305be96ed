"""The pencil of each form that a model comes in.

It copies the user's numbers, scaled by powers of two, and so adds no error of its own.
"""

from dataclasses import astuple, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import eye, hstack, vstack
from scipy.sparse.linalg import lsqr

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.bilinear import is_worth_mapping, mapped_fractions
from flowjump.systems.passivity.leftovers import (
    CAUTION,
    LOW_GAIN,
    ROUNDING,
    Polynomial,
    Polynomials,
    error_factors,
    leftover_entries,
    read_fractions,
)
from flowjump.systems.passivity.models import (
    Descriptor,
    System,
    fractions,
    matrices,
    period,
)
from flowjump.systems.passivity.pencil import (
    Pencil,
    in_continuous_time,
    largest,
    power_of_two,
    scaled,
)

_DWARFED = 0.1  # a numerator far smaller than its errors' terms is off by a tenth of its bound


def pencil_of(model: System) -> Pencil:
    """Return the pencil of a `StateSpace`, a `TransferFunction` or a `Descriptor`."""
    if isinstance(model, Descriptor):
        return _of_descriptor(model)
    dt, entries = period(model), fractions(model)
    if dt and entries and is_worth_mapping(entries):
        *mapped, lost = mapped_fractions(entries)
        likely, rival, literal = (replace(_of_fractions(each), dt=dt, caution=1) for each in mapped)
        return replace(likely, rival=rival, literal=literal, lost=lost)
    if entries:
        readings = [_of_fractions(read_fractions(entries, each), dt) for each in (False, True)]
    else:
        readings = _of_state_space(*matrices(model))
    likely, *others = (in_continuous_time(p, dt) if dt else p for p in readings)
    for other in others:
        if not all(
            map(np.array_equal, (likely.size_A, likely.size_C), (other.size_A, other.size_C))
        ):
            return replace(likely, rival=other)
    return likely


def _of_state_space(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> list[Pencil]:
    """Return the pencil, or both its readings if part of it may have been a transfer function."""
    pencil, readings = scaled(A, B, C, D), []
    for generous in (False, True) if (np.diag(A, -1) == 1).any() else ():
        in_A, in_C = (leftover_entries(*M, generous) for M in ((A, pencil.A), (C, pencil.C)))
        reading = scaled(A * ~in_A, B, C * ~in_C, D) if in_A.any() or in_C.any() else pencil
        size_C = reading.size_C * error_factors(C, np.abs(A).max(axis=0))
        readings.append(_cautious(replace(reading, size_C=size_C)))
    return readings or [pencil]


def _of_descriptor(model: Descriptor) -> Pencil:
    """Scale the equations and the variables apart, as each has units of its own."""
    A, B, C, D, E = astuple(model)
    n, m = B.shape
    # The logarithms of the entries are brought nearest to zero, in the sense of least squares.
    # The unknowns scale the rows, the columns, and time.
    whole, logs, terms = np.block([[A, B], [C, D]]), [], []
    for matrix, timed in (whole, 0.0), (E, 1.0):
        rows, columns = np.nonzero(matrix)
        picks = [eye(n + m, format="csr")[places] for places in (rows, columns)]
        terms.append(hstack([*picks, np.full((len(rows), 1), timed)]))
        logs.append(np.log2(np.abs(matrix[rows, columns])))
    scales = np.exp2(np.round(lsqr(vstack(terms), -np.concatenate(logs))[0]))
    left, right, rate = scales[:n, None], scales[n + m : 2 * n + m], float(scales[-1])
    B, C = left * B, C * right
    lean = power_of_two(np.sqrt(largest(C) / (rate * largest(B))))
    E, A = (rate * left * matrix * right for matrix in (E, A))
    B, C = rate * lean * B, C / lean
    return Pencil(E, A, B, C, D, np.abs(E), np.abs(A), np.abs(C), rate)


def _of_fractions(entries: Polynomials, dt: float = 0.0) -> Pencil:
    """Give each denominator of each column the states v, s v, s^2 v, ... with den(s) v = u."""
    m = 1 + max(entries)[0]
    groups: dict[tuple[int, bytes], tuple[Polynomial, dict[int, Polynomial]]] = {}
    for (i, j), (num, den) in entries.items():
        if num.values.size:
            groups.setdefault((j, den.values.tobytes()), (den, {}))[1][i] = num
    # A and C each carry the sizes of their errors as a second layer.
    Es, As = [np.zeros((0, 0))], [np.zeros((2, 0, 0))]
    B, C, fastest = np.zeros((0, m)), np.zeros((2, m, 0)), 0.0
    for (j, _), (den, numerators) in groups.items():
        count, length = max(len(p.values) for p in (den, *numerators.values())), len(den.values)
        sizes = _root_sizes(den.values)
        if not sizes.size:
            sizes = np.concatenate([_root_sizes(num.values) for num in numerators.values()])
        fastest = max(fastest, sizes.max(initial=0.0))
        unit = power_of_two(np.median(sizes)) if sizes.size and not dt else 1.0
        powers = unit ** np.arange(count)
        powers /= power_of_two(np.abs(den.values * powers[:length]).max())
        A = unit * np.array([np.eye(count, k=1)] * 2)
        A[:, -1, :length] = unit * np.array([-den.values, den.sizes]) * powers[:length]
        into, out = np.zeros((count, m)), np.zeros((2, m, count))
        into[-1, j] = unit
        for i, num in numerators.items():
            out[:, i, : len(num.values)] = np.array(num) * powers[: len(num.values)]
        Es.append(np.diag([1.0] * (count - 1) + [0.0]))
        As.append(A)
        B, C = np.vstack([B, into]), np.dstack([C, out])
    E, (A, size_A) = block_diag(*Es), (block_diag(*layer) for layer in zip(*As, strict=True))
    D, rate = np.zeros((m, m)), float(power_of_two(fastest))
    return _cautious(Pencil(E, A, B, C[0], D, E, size_A, C[1], rate, caution=CAUTION))


def _cautious(pencil: Pencil) -> Pencil:
    """Take the error bounds at their word where a low gain has cost the numerator its digits."""
    values, sizes = (np.abs(M).max(axis=1, initial=0.0) for M in (pencil.C, pencil.size_C))
    dwarfed = (sizes > CAUTION * LOW_GAIN * values).any()
    return replace(pencil, caution=_DWARFED) if dwarfed else pencil


def _root_sizes(ascending: Vector) -> Vector:
    sizes = np.abs(np.roots(ascending[::-1]))
    return np.asarray(sizes[sizes > ROUNDING * sizes.max(initial=0.0)])
