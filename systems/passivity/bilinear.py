"""A discrete transfer function as a continuous one, by ``z = (1 + s) / (1 - s)``.

A short period crowds the roots at z = 1, where the coefficients cancel to their last digits.
Stored numbers are rational, so the substitution is made exactly, and loses none that are left.
"""

from fractions import Fraction
from math import comb
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import Vector
from flowjump.systems.passivity.leftovers import (
    CAUTION,
    LOW_GAIN,
    ROUNDING,
    Polynomial,
    Polynomials,
    envelope,
    fastest_root,
    has_few_bits,
    is_difference,
    is_typed,
)
from flowjump.systems.passivity.models import Fractions

_CROWDED = 1e-2  # a fraction is mapped if a polynomial and its slope cancel to this share at z = 1
_SEVERE = 1e-6  # or to this one, if it is long: binomials such as (1 - s)^n cost digits too
_ORDER, _DELAYS = 12, 3  # it is long beyond this order, or with more roots at z = 0 and infinity
_ALONE = 1e-4  # a root that rounding keeps within this share of the next one is meant to be zero


class Readings(NamedTuple):
    """The mapped fractions, three times.

    Attributes
    ----------
    likely, generous
        With the errors of one rounding of the coefficients, and with those of a long computation.
    literal
        With no errors: the best guess, where they leave the likely reading in doubt.
    lost : bool
        Whether rounding has merged slow roots with z = 1.
    """

    likely: Polynomials
    generous: Polynomials
    literal: Polynomials
    lost: bool


class _Mapped(NamedTuple):
    """Coefficients in s, and what their errors are a share of: usually, and at worst."""

    values: Vector
    usual: Vector
    worst: Vector


def is_worth_mapping(entries: Fractions) -> bool:
    """Say whether powers of s serve better than powers of z, which suit a long delay or filter."""
    fractions = list(entries.values())
    order = max(len(part) - 1 for fraction in fractions for part in fraction)
    delays = max(
        abs(len(num) - len(den)) * num.any() + np.argmax(den != 0) for num, den in fractions
    )
    share = _SEVERE if order > _ORDER or delays > _DELAYS else _CROWDED
    return any(_is_crowded(part, share) for fraction in fractions for part in fraction)


def _is_crowded(c: Vector, share: float) -> bool:
    """Say whether two or more roots lie so near z = 1 that the value and the slope cancel."""
    return bool(max(abs(c.sum()), abs(c @ np.arange(len(c)))) < share * np.abs(c).sum())


def mapped_fractions(entries: Fractions) -> Readings:
    """Substitute in each entry, and clear the coefficients that are nothing but rounding."""
    likely, generous, literal, lost = {}, {}, {}, False
    for place, (num, den) in entries.items():
        weights = _substitution(max(len(num), len(den)) - 1)
        pair = _mapped(num, den, weights), _mapped(den, num, weights)
        pair, merged = _without_ends(*pair)
        # Small whole numbers, as in (z - 1)^2, have not been rounded.
        lost |= bool(merged and not has_few_bits(np.append(num, den)).all())
        # A channel that is left with no gain at all had one that was too low to store.
        faint = num.any() or _is_crowded(den, _SEVERE)
        lost |= bool(place[0] == place[1] and faint and not pair[0].values.any())
        top, bottom = (_read(part, part.usual) for part in pair)
        likely[place] = top, bottom
        top, bottom = (_read(part, CAUTION * part.worst) for part in pair)
        generous[place] = top, bottom
        top, bottom = (_at_face_value(part) for part in pair)
        literal[place] = top, bottom
    return Readings(likely, generous, literal, lost)


def _substitution(order: int) -> NDArray[Any]:
    """Return the whole numbers whose column j holds ``(1 + s)^j (1 - s)^(order - j)``."""

    def power(n: int, sign: int) -> NDArray[Any]:
        return np.array([comb(n, k) * sign**k for k in range(n + 1)], dtype=object)

    return np.transpose([np.convolve(power(j, 1), power(order - j, -1)) for j in range(order + 1)])


def _mapped(c: Vector, other: Vector, weights: NDArray[Any]) -> _Mapped:
    usual = worst = np.abs(c)
    if not is_typed(c).all():
        if len(c) <= len(other) and other[-1] == 1 and c[-1] != 1:
            # control.c2d finds a numerator as the difference of two polynomials like the other.
            beside = np.maximum(usual, np.abs(other[: len(c)]))
            usual = beside if is_difference(c, other) else usual
            worst = np.minimum(beside, LOW_GAIN * usual.max())
        worst = CAUTION * worst
    weights = weights[:, : len(c)]
    values = weights @ np.array([Fraction(value) for value in c])
    spread = np.abs(weights).astype(float)
    return _Mapped(values.astype(float), spread @ usual, spread @ worst)


def _without_ends(num: _Mapped, den: _Mapped) -> tuple[tuple[_Mapped, _Mapped], bool]:
    """Put roots on z = 1 and z = -1 if rounding allows; say if it could hide slow ones there."""
    merged = False
    for end in ("z = 1", "z = -1"):
        counts = [_leading(part.values, part.usual) for part in (num, den)]
        # That many cancelled roots are more likely to be the dynamics, rounded away.
        merged |= end == "z = 1" and min(counts) > 1 and counts[0] < len(num.values)
        parts = []
        for part, other, least in (num, den, counts[0]), (den, num, counts[1]):
            rest = other.values[_leading(other.values, other.worst) :]
            options = range(_leading(part.values, part.worst), least - 1, -1)
            count = next((k for k in options if _is_alone(part, k, rest)), None)
            merged |= count is None
            kept = np.arange(len(part.values)) >= (least if count is None else count)
            parts.append(_Mapped(*(np.where(kept, row, 0.0)[::-1] for row in part)))
        num, den = parts  # reversed, which swaps the two ends
    return (num, den), merged


def _leading(values: Vector, sizes: Vector) -> int:
    """Count the first coefficients that are within their errors of zero."""
    return int(np.argmax(np.append(np.abs(values) > ROUNDING * sizes, True)))


def _is_alone(part: _Mapped, count: int, other: Vector) -> bool:
    """Say whether rounding keeps the first roots far nearer to zero than any other root."""
    if count in (0, len(part.values)):
        return True
    largest = np.abs(part.values) + ROUNDING * part.usual
    reach = fastest_root(np.append(largest[:count], part.values[count]))
    nearest = max(fastest_root(part.values[count:][::-1]), fastest_root(other[::-1]))
    return reach * (nearest or 1.0) < _ALONE


def _read(part: _Mapped, sizes: Vector) -> Polynomial:
    values = np.trim_zeros(part.values, "b")
    # A pole that came from an eigenvalue is off by a share of 1, however slow it is.
    hull = np.pad(envelope(values), 1)
    computed = CAUTION * np.maximum(hull[1:-1], np.maximum(hull[:-2], hull[2:]))
    sizes = sizes[: len(values)]
    return Polynomial(values, np.where(sizes > 0, sizes + computed, 0.0))


def _at_face_value(part: _Mapped) -> Polynomial:
    values = np.trim_zeros(part.values, "b")
    # Rounding in between keeps the roots of a lossless system off the axis.
    noise = np.minimum(ROUNDING * part.usual[: len(values)], envelope(values) / CAUTION)
    values = np.where(np.abs(values) <= noise, 0.0, values)
    return Polynomial(values, CAUTION * envelope(values))
