"""A loop with clocks as a discrete system, whose input in each step is a whole stretch of signal.

Within a period, u and y are expanded in orthonormal polynomials on a mesh. Their coefficients
are the channels of the lifted system, so its u.y over a step is the integral of u.y over a period.
The flow itself is solved exactly. A finer mesh only lets the input try more.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

from flowjump.blocks.arrays import Matrix

_TERMS = 16  # of the exponential series, which reach rounding while |A| h is at most 1/2


class Matrices(NamedTuple):
    """A linear system, be it a flow or a step."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix


def in_turn(steps: Iterable[Matrices]) -> Matrices:
    """Join steps of one state into a single step, with the channels of them all."""
    (A, B, C, D), *rest = steps
    for step in rest:
        D = block_diag(D, step.D) + np.pad(step.C @ B, [(len(D), 0), (0, len(step.D))])
        A, B, C = step.A @ A, np.hstack([step.A @ B, step.B]), np.vstack([C, step.C @ A])
    return Matrices(A, B, C, D)


def jump_step(jump: Matrix) -> Matrices:
    """Return a jump as a step that has no channels."""
    return Matrices(jump, np.zeros((len(jump), 0)), np.zeros((0, len(jump))), np.zeros((0, 0)))


def flow_step(flow: Matrices, length: float, terms: int) -> Matrices:
    """Return a stretch of flow as a step, with so many Legendre polynomials for each channel."""
    halvings = int(np.ceil(np.log2(max(2 * length * np.abs(flow.A).sum(axis=0).max(initial=0), 1))))
    # The change of the state keeps the digits of a slow mode, which the state itself would lose.
    change, B, C, D = _short_step(flow, length / 2**halvings, terms)
    first, second = (np.kron(half, np.eye(len(flow.D))) for half in _halves(terms))
    for _ in range(halvings):
        D = first.T @ D @ first + second.T @ D @ second + second.T @ C @ B @ first
        B, C = (B + change @ B) @ first + B @ second, first.T @ C + second.T @ (C + C @ change)
        change = 2 * change + change @ change
    return Matrices(np.eye(len(change)) + change, B, C, D + np.kron(np.eye(terms), flow.D))


def _short_step(flow: Matrices, h: float, terms: int) -> Matrices:
    """Sum the series of repeated integrals. The result leaves I out of A, and the flow's own D."""
    k = np.arange(1, terms + _TERMS)
    below = np.diag(0.5 / np.sqrt(4 * k**2 - 1), -1)
    integral = below - below.T + np.diag(np.append(0.5, 0 * k))
    n, width = len(flow.A), terms * len(flow.D)
    change, B, C, D = (
        np.zeros(shape) for shape in [(n, n), (n, width), (width, n), (width, width)]
    )
    repeated, power, factorial = np.eye(len(integral)), np.eye(n), 1.0
    for order in range(1, _TERMS + 1):
        B += np.sqrt(h) * np.kron(repeated[:1, :terms], power @ flow.B)
        C += np.sqrt(h) * np.kron(repeated[:terms, :1], flow.C @ power)
        repeated, factorial = repeated @ integral, factorial * order
        D += h * np.kron(repeated[:terms, :terms], flow.C @ power @ flow.B)
        power = h * flow.A @ power
        change += power / factorial
    return Matrices(change, B, C, D)


def _halves(terms: int) -> tuple[Matrix, Matrix]:
    """Return the maps from the coefficients on an interval to those on each of its halves."""
    nodes, weights = legendre.leggauss(terms)
    norms = np.sqrt(np.arange(terms) + 0.5)
    own, whole = (legendre.legvander(at, terms - 1) * norms for at in (nodes, (nodes - 1) / 2))
    first, signs = np.triu(own.T * weights @ whole) / np.sqrt(2), (-1.0) ** np.arange(terms)
    return first, first * np.outer(signs, signs)
