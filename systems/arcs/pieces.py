"""A polynomial over one step, and the interpolation that gives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from flowjump.blocks.arrays import Matrix, Vector

_POWERS = [np.arange(count, dtype=float) for count in range(32)]


class Piece:
    """``x(t) = sum of coefs[k] s**k``, with ``s = (t - start) / scale``.

    The coefficients are `data`, or ``basis @ data``, which is worked out only if someone looks
    inside the piece.
    """

    __slots__ = ("basis", "data", "scale", "start")

    def __init__(self, start: float, scale: float, data: Any, basis: Matrix | None = None) -> None:
        self.start, self.scale, self.data, self.basis = start, scale, data, basis

    @property
    def coefs(self) -> Any:
        """The coefficients, one row a power."""
        if self.basis is not None:
            self.data, self.basis = self.basis.dot(self.data), None
        return self.data

    def at(self, t: float) -> Any:
        """Return the value at one time."""
        coefs = self.coefs
        return (((t - self.start) / self.scale) ** _POWERS[len(coefs)]).dot(coefs)

    def at_each(self, times: Sequence[float] | Vector) -> Any:
        """Return the values at several times, one row each."""
        coefs, s = self.coefs, np.array([(t - self.start) / self.scale for t in times])
        return (s[:, None] ** _POWERS[len(coefs)]).dot(coefs)


def constant(t: float, x: Vector) -> Piece:
    """Return a piece that stays at x."""
    return Piece(t, 1.0, x[None])


@dataclass(slots=True)
class Steps:
    """Pieces that follow each other, as arrays, with the time and the state at the end of each."""

    start: Vector
    end: Vector
    scale: Vector
    coefs: Any
    states: Matrix

    @classmethod
    def of(cls, piece: Piece, end: float, x: Vector) -> Self:
        """Return a single step."""
        start, ends, scale = np.array([[piece.start], [end], [piece.scale]])
        return cls(start, ends, scale, piece.coefs[None], x[None])

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: slice) -> "Steps":
        return Steps(
            self.start[rows], self.end[rows], self.scale[rows], self.coefs[rows], self.states[rows]
        )

    def piece(self, k: int) -> Piece:
        """Return one of them."""
        return Piece(self.start.item(k), self.scale.item(k), self.coefs[k])

    def since(self, t: float, x: Vector) -> "Steps":
        """Return the same, but with the first begun later, at a point on it."""
        rule, length = interpolation(self.coefs.shape[1] - 1), self.end.item(0) - t
        values = self.piece(0).at_each(t + length * rule.nodes)
        values[0], values[-1] = x, self.states[0]
        start, scale, coefs = self.start.copy(), self.scale.copy(), self.coefs.copy()
        start[0], scale[0], coefs[0] = t, length, rule.coefs(values)
        return Steps(start, self.end, scale, coefs, self.states)


@dataclass(frozen=True)
class Interpolation:
    """Interpolation at the Chebyshev points of [0, 1], ends included."""

    nodes: Vector
    to_chebyshev: Matrix
    to_powers: Matrix

    def series(self, values: Any) -> Any:
        """Return the Chebyshev coefficients of the change since the first node."""
        return self.to_chebyshev @ (values - values[..., :1, :])

    def coefs(self, values: Any) -> Any:
        """Return the coefficients of the powers, with the first value kept exactly."""
        # Two products, since their joint matrix has large entries that would cost digits.
        coefs = self.to_powers @ self.series(values)
        coefs[..., 0, :] = values[..., 0, :]
        return coefs


@cache
def interpolation(degree: int) -> Interpolation:
    """Return the interpolation of one degree."""
    points = chebyshev.chebpts2(degree + 1)
    to_powers = np.zeros((degree + 1, degree + 1))
    for k in range(degree + 1):
        to_powers[: k + 1, k] = Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(points, degree)).astype(float)
    return Interpolation((points + 1) / 2, to_chebyshev, to_powers)
