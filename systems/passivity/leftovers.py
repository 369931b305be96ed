"""Tell the numbers that a model was meant to have from what a conversion left in it.

``control.tf`` finds a denominator from eigenvalues, and a numerator as the difference of two such
polynomials. A coefficient's error is then a share of its neighbours, however small it is itself,
and about 1e-15 stays where zero is meant. But a stiff model has honest numbers as small as that.
So there are two readings: the likely one, and a `generous` one that forgives all that might be
rounding. An index on which they differ is in doubt.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import EPS, TINY, Matrix, Vector
from flowjump.systems.passivity.models import Fractions, Place

Mask = NDArray[np.bool_]

ROUNDING = 8 * EPS  # assumed relative error of each entry of a model
CAUTION = 16.0  # the error of a computed coefficient, as a multiple of that of a typed one

_APART = 1e-6  # a root made of rounding is at least this much slower than the next
_FAINT = 1e-2  # a leftover of a difference is at most this share of the largest coefficient
LOW_GAIN = 1e3  # how many times more is forgiven in a polynomial that the other one dwarfs


class _Allowance(NamedTuple):
    """How much is put down to rounding."""

    share: float  # below this share of its neighbours, a number is zero
    fastest: float  # rad/s; a faster system gets no more room for slow roots than this one
    error: float  # of the other numbers, as a multiple of the error of one that was typed


_TYPED = _Allowance(4e-15, 10.0, 1.0)
_LIKELY = _Allowance(1e-12, 1e2, CAUTION)
_GENEROUS = _Allowance(1e-10, np.inf, 2e3)


class Polynomial(NamedTuple):
    """Coefficients in ascending order, and the sizes that their errors are proportional to."""

    values: Vector
    sizes: Vector


Polynomials = dict[Place, tuple[Polynomial, Polynomial]]


def read_fractions(entries: Fractions, generous: bool) -> Polynomials:
    """Return each entry's numerator and denominator without leftovers."""
    allowance = _GENEROUS if generous else _LIKELY
    found: Polynomials = {}
    for (i, j), (num, den) in entries.items():
        # The poles of the unit feedback loop give a scale even to a chain of integrators.
        loop: Vector = np.polynomial.polynomial.polyadd(np.abs(num), np.abs(den))
        bottom = _read(den, num, loop, None, allowance)
        top = _read(num, den, loop, bottom.values, allowance)
        # A coupling between two channels can be nothing but leftovers.
        if i != j and len(num) <= len(den) and not is_typed(num).all():
            own = np.prod([np.sqrt(np.abs(entries[k, k][0]).max()) for k in (i, j)])
            terms = np.minimum(_terms(loop)[: len(num)], own)
            if (np.abs(num) <= allowance.share / 4 * terms).all():
                top = Polynomial(np.zeros(0), np.zeros(0))
        found[i, j] = top, bottom
    return found


def leftover_entries(given: Matrix, balanced: Matrix, generous: bool) -> Mask:
    """Mark the leftovers in a matrix whose rows hold coefficients, as those of A and C may.

    `balanced` is the same matrix in well chosen units of the states.
    """
    share, few, shares = (
        (_GENEROUS if generous else _LIKELY).share,
        has_few_bits(given),
        _shares(balanced),
    )
    # A column of nothing but leftovers grows in balancing, to about their square root.
    small = (_shares(given) < share * np.where(few, LOW_GAIN, 1.0)) & (shares**2 < share)
    lost = shares < (LOW_GAIN * share if generous else few * share)
    found = (lost | (small & (np.abs(given) < share))) & (given != 0)
    found[found] = ~is_typed(given[found])
    # What is left of large terms can be a round number.
    return np.asarray(found | (generous & few & (shares > 0) & (shares < _LIKELY.share / 10)))


def error_factors(numerators: Matrix, denominator: Vector) -> Matrix:
    """Return how many times less accurate each coefficient is for being a small difference."""
    digits = np.abs(np.ldexp(np.frexp(numerators)[0], 53)).astype(np.int64)
    unused = (digits & -digits).astype(float)  # 2^k, if the last k bits are zero
    difference = (unused > LOW_GAIN) & (unused * np.abs(numerators) <= LOW_GAIN * denominator)
    difference[difference] = ~is_typed(numerators[difference])
    return np.where(difference, CAUTION * unused, 1.0)


def _read(
    c: Vector, other: Vector, loop: Vector, poles: Vector | None, allowance: _Allowance
) -> Polynomial:
    """Read one polynomial of a fraction. `poles` is the denominator, once that has been read."""
    typed, terms, exact = is_typed(c), np.zeros(len(c)), False
    computed = not (typed.all() and (allowance is _LIKELY or is_typed(other).all()))
    if computed and len(c) <= len(other) and other[-1] == 1 and c[-1] != 1:
        # It may be a difference from the other: a numerator, or the denominator of an inverse.
        terms, beside = _terms(loop)[: len(c)], np.abs(other[: len(c)])
        exact = is_difference(c, other)
        # What is left of large terms can be a round number.
        typed &= np.abs(c) > _LIKELY.share / 4 * beside
    dwarfed = np.abs(c) <= allowance.share / 4 * terms
    if exact and not dwarfed.all():
        # Beside coefficients that are hardly larger, it is part of a low gain.
        weighed = np.abs(c) / np.maximum(terms, np.abs(c) + TINY)
        faint = weighed < _FAINT * weighed.max()
        c = np.where(dwarfed & faint & has_few_bits(c) & ~typed, 0.0, c)
    shares = np.where(typed, _TYPED.share, allowance.share * np.where(dwarfed, LOW_GAIN, 1.0))
    limits = np.where(typed, _TYPED.fastest, allowance.fastest)

    default = fastest_root(loop) or 1.0
    if poles is None:
        c, poles = _without_top(c, shares, limits, 0.0, fastest_root(other) or default), np.ones(1)
    else:
        c = _without_top(c, shares, limits, fastest_root(poles), default)
    c = _without_bottom(c, shares, limits, poles, default)
    # In between, leftovers keep roots off the imaginary axis.
    hull = envelope(c)
    c = np.where(np.abs(c) <= shares[: len(c)] * hull, 0.0, c)
    sizes = np.clip(terms[: len(c)] / 8, hull, np.inf if exact else LOW_GAIN * hull)
    return Polynomial(c, np.where(is_typed(c), np.abs(c), allowance.error * sizes))


def _without_top(c: Vector, shares: Vector, limits: Vector, rate: float, default: float) -> Vector:
    """Drop what only brings roots in from infinity. `default` stands in if nothing gives a rate."""
    c = np.trim_zeros(c, "b")
    for k in np.flatnonzero(c)[:-1]:
        kept = fastest_root(c[: k + 1])
        kept *= kept > _APART * min(default, 1.0)  # leftovers at the low end give no rate
        if _negligible(c, k, np.maximum(max(rate, kept) or default, 1 / limits), shares)[
            k + 1 :
        ].all():
            return c[: k + 1]
    return c


def _without_bottom(
    c: Vector, shares: Vector, limits: Vector, poles: Vector, default: float
) -> Vector:
    """Drop what only moves roots off zero. A slow root in the company of others is meant."""
    for k in np.flatnonzero(c)[:0:-1]:
        fastest = max(fastest_root(c[k:]), fastest_root(poles)) or default
        slowest = 1 / (max(fastest_root(c[k:][::-1]), fastest_root(poles[::-1])) or 1 / default)
        alone = _negligible(c, k, np.full(len(c), slowest), np.full(len(c), _APART))
        if (alone & _negligible(c, k, np.minimum(fastest, limits), shares))[:k].all():
            return np.append(np.zeros(k), c[k:])
    return c


def _negligible(c: Vector, k: int, frequencies: Vector, shares: Vector) -> Mask:
    """Mark the terms that, each at its frequency, are within their share of the k-th."""
    with np.errstate(over="ignore", invalid="ignore"):
        weighed = np.abs(c) * frequencies[: len(c)] ** (np.arange(len(c)) - k)
    return np.asarray(weighed <= shares[: len(c)] * abs(c[k]))


def _terms(c: Vector) -> Vector:
    """Return what the coefficients' errors are a share of, if each root's is one of the largest."""
    hull = envelope(c)
    with np.errstate(over="ignore"):
        return np.asarray(np.maximum(hull, np.append(fastest_root(c) * hull[1:], 0)))


def is_difference(c: Vector, other: Vector) -> bool:
    """Say whether a polynomial has no digits below the last of a far larger one."""
    beside = np.abs(other[: len(c)])
    below = np.fmod(c, np.where(beside > 0, np.spacing(beside) / 2, np.inf))
    return bool(not below.any() and ((c != 0) & (16 * np.abs(c) < beside)).any())


def is_typed(values: Vector) -> Mask:
    """Mark short decimals. A number that rounding has spoilt is hardly ever one."""
    # A power of two such as 2^-12 is a decimal of ten digits or fewer, too.
    digits = np.where(has_few_bits(values), 3, 9)
    short = np.array([float(f"{x:.{n}e}") for x, n in zip(values, digits, strict=True)])
    return np.asarray(np.abs(values - short) <= 4 * EPS * np.abs(values))


def has_few_bits(values: Vector) -> Mask:
    """Mark numbers with few binary digits, as the difference of two near-equal ones has."""
    return np.asarray(np.frexp(values)[0] * 2**14 % 1 == 0)


def _shares(matrix: Matrix) -> Matrix:
    """Return each entry's size as a share of the largest in its row."""
    return np.asarray(np.abs(matrix) / np.abs(matrix).max(axis=1, keepdims=True, initial=TINY))


def fastest_root(c: Vector) -> float:
    """Estimate the size of the largest root."""
    powers = np.flatnonzero(c)
    if len(powers) < 2:
        return 0.0
    logs = np.log(np.abs(c[powers]))
    return float(np.exp(((logs[:-1] - logs[-1]) / (powers[-1] - powers[:-1])).max()))


def envelope(c: Vector) -> Vector:
    """Return about the size that each coefficient would have if no terms in it cancelled."""
    powers, hull = np.flatnonzero(c), np.abs(c)
    logs = np.log(hull[powers])
    k = 0
    while k < len(powers) - 1:  # along the upper hull of the logarithms
        slopes = (logs[k + 1 :] - logs[k]) / (powers[k + 1 :] - powers[k])
        following = k + 1 + int(slopes.argmax())
        steps = np.arange(1, powers[following] - powers[k])
        hull[powers[k] + steps] = np.exp(logs[k] + slopes.max() * steps)
        k = following
    return hull
