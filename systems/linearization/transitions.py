"""Solve ``S' = A(t) S`` over many pieces at once, where A is known at a few nodes of each."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.linearization.differences import Stack
from flowjump.systems.linearization.maps import Places


class Rule(NamedTuple):
    """Gauss's rule on [0, 1]. No node lies on the end of a piece, where the rate may have a corner.

    `to_powers` gives a polynomial in the share of the piece that is left. The rule integrates a
    mode well over `reach` time constants.
    """

    nodes: Vector
    weights: Vector
    to_legendre: Matrix
    to_powers: Matrix
    reach: float


@cache
def gauss(count: int) -> Rule:
    """Return the rule of two or four nodes."""
    points, weights = legendre.leggauss(count)
    bases = legendre.legvander(points, count - 1), np.vander((1 - points) / 2, increasing=True)
    to_legendre, to_powers = (np.linalg.inv(basis).astype(float) for basis in bases)
    return Rule((points + 1) / 2, weights / 2, to_legendre, to_powers, {2: 0.07, 4: 1.0}[count])


# Radau IIA, of order 7, which damps a stiff mode however long the step.
_STAGES = (legendre.legroots([0, 0, 0, -1, 1]).real + 1) / 2
_TABLEAU = (_STAGES[:, None] ** np.arange(1, 5) / np.arange(1, 5)) @ np.linalg.inv(
    np.vander(_STAGES, increasing=True)
)

REACH = 0.5
"""A step of so many time constants errs by 3e-9."""
ENOUGH_TO_DAMP = 32
"""So many steps follow any mode that only decays."""
BATCH = 2_000_000
"""The most numbers in one batch of linear systems."""


def transitions(
    A: Stack, rows: Places, lengths: Vector, shares: Vector | None = None, compiled: bool = False
) -> Stack:
    """Return the `rows` of each piece's transition matrix; the others are those of the identity.

    A has the shape (pieces, nodes, rows, columns). Given `shares`, only so much of each is taken.
    """
    rule = gauss(A.shape[1])
    if compiled:
        from flowjump.systems.linearization.kernels import TERMS, short_transitions

        short, done = np.zeros((len(A), *A.shape[2:])), np.zeros(len(A), bool)
        work = np.empty((TERMS + 5, rows.size, rows.size))
        short_transitions(
            A,
            rows,
            lengths,
            rule.to_powers,
            rule.nodes,
            rule.weights,
            rule.reach,
            work,
            short,
            done,
        )
        short[~done] = transitions(A[~done], rows, lengths[~done])
        return short
    shares = np.ones(lengths.size) if shares is None else shares
    result: Stack = np.tile(np.eye(A.shape[3])[rows], (lengths.size, 1, 1))
    if not result.size:
        return result
    counts, most = (
        _counts(A[..., rows], lengths * shares),
        BATCH // (16 * rows.size * A.shape[3]) + 1,
    )
    for first in range(0, lengths.size, most):
        some = np.arange(first, min(first + most, lengths.size))
        for step in range(counts[some].max()):
            some = some[counts[some] > step]
            width = shares[some] / counts[some]
            basis = (
                legendre.legvander(2 * width[:, None] * (step + _STAGES) - 1, A.shape[1] - 1)
                @ rule.to_legendre
            )
            stages = (basis @ A[some].reshape(some.size, A.shape[1], -1)).reshape(
                some.size, 4, *A.shape[2:]
            )
            result[some] = _step(
                stages * (width * lengths[some])[:, None, None, None], rows, result[some]
            )
    return result


def _step(hA: Stack, rows: Places, start: Stack) -> Any:
    count, _, m, columns = hA.shape
    own, forcing = hA[..., rows], hA.copy()
    forcing[..., rows] = 0
    system = (-_TABLEAU[:, None, :, None] * own.transpose(0, 2, 1, 3)[:, None]).reshape(
        count, 4 * m, -1
    )
    given = start[:, None] + (_TABLEAU @ forcing.reshape(count, 4, -1)).reshape(hA.shape)
    return np.linalg.solve(system + np.eye(4 * m), given.reshape(count, -1, columns))[:, -m:]


def time_constants(A: Stack, lengths: Vector) -> Any:
    """Return a bound on how many time constants each piece lasts, for square matrices A."""
    largest = abs(A).max(axis=1)
    # The norm of the square is far less spoilt by the units of the states.
    return np.sqrt((largest @ largest).sum(axis=2).max(axis=1, initial=0)) * lengths


def _counts(A: Stack, lengths: Vector) -> Any:
    """Return the number of steps that each piece needs."""
    counts = np.ones(lengths.size, int)
    long = np.flatnonzero(time_constants(A, lengths) > REACH)
    poles = np.linalg.eigvals(A[long][:, [0, -1]]) * lengths[long, None, None] / REACH
    decaying = np.minimum(abs(poles), ENOUGH_TO_DAMP)
    lively = np.where(-poles.real > abs(poles.imag), decaying, abs(poles))
    counts[long] = np.maximum(np.ceil(lively.max(axis=(1, 2), initial=0)), 1)
    return counts
