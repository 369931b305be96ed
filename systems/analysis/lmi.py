"""Linear matrix inequalities, solved by cvxopt."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector

T = TypeVar("T")
Inequalities = Callable[[list[Matrix], Vector], list[Matrix]]
"""Symmetric matrices that are linear in some symmetric matrices P and some multipliers."""

LARGEST_MULTIPLIER = 1e4
"""Without a bound, the solver would chase a margin that only an infinite multiplier gives."""
CLEAR = 1e-11
"""An eigenvalue counts as positive beyond this share of its terms, far above their rounding."""
RATE_HALVINGS = 5
"""A proved decay rate is sharpened to within a thirtieth of the most that it could be."""


def feasible(
    inequalities: Inequalities, sizes: Sequence[int], multipliers: int = 0
) -> tuple[list[Matrix], Vector] | None:
    """Return the P and the multipliers, all at least zero, that make some matrices most positive.

    It is only a candidate, which the caller must check. None means that none was found.
    """
    try:
        from cvxopt import matrix, solvers
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            "a proof for uneven intervals or for a trigger needs cvxopt. Install it with "
            "'pip install cvxopt' (flowjump's 'lmi' extra)."
        ) from None
    edges = np.cumsum([size * (size + 1) // 2 for size in sizes])
    count = edges[-1] + multipliers

    def unpacked(x: Vector) -> tuple[list[Matrix], Vector]:
        *entries, rest = np.split(x, edges)
        halves = [np.zeros((size, size)) for size in sizes]
        for half, some in zip(halves, entries, strict=True):
            half[np.triu_indices(len(half))] = some
        return [half + half.T for half in halves], rest

    def bounded(x: Vector) -> list[Matrix]:
        P, rest = unpacked(x)
        return [*inequalities(P, rest), *(-each for each in P), *P]

    # The last variable is the margin. The bounds -I <= P <= I set the scale.
    columns, G, h = list(zip(*map(bounded, np.eye(count)), strict=True)), [], []
    for k, terms in enumerate(columns):
        unit, is_bound = np.eye(len(terms[0])), k >= len(columns) - 2 * len(sizes)
        G.append(
            matrix(np.array([*(-F for F in terms), unit * (not is_bound)]).reshape(count + 1, -1).T)
        )
        h.append(matrix(unit * is_bound))
    pick = np.eye(count + 1)[edges[-1] : count]
    limits = np.repeat([0.0, LARGEST_MULTIPLIER], multipliers)
    options = {"show_progress": False, "abstol": 1e-9, "maxiters": 60}
    try:
        found = solvers.sdp(
            matrix(-np.eye(count + 1)[-1]),
            matrix(np.vstack([-pick, pick])),
            matrix(limits),
            G,
            h,
            options=options,
        )["x"]
    except (ArithmeticError, ValueError):
        return None
    if found is None or not found[int(count)] > 0:
        return None
    P, rest = unpacked(np.ravel(found)[:-1])
    return P, np.maximum(rest, 0)


def is_positive(matrix: Matrix, terms: float = 1.0) -> bool:
    """Return whether a symmetric matrix, summed from terms of some size, is positive definite."""
    return bool(np.linalg.eigvalsh(matrix).min(initial=np.inf) > CLEAR * terms)


def sharpened(prove: Callable[[float], T | None], proof: T, most: float) -> tuple[float, T]:
    """Return the highest decay rate up to `most` that can be proved, with its proof."""
    low, high = 0.0, most
    for halving in range(4 * RATE_HALVINGS):
        if halving >= RATE_HALVINGS and low:
            break
        middle = (low + high) / 2
        if (found := prove(middle)) is None:
            high = middle
        else:
            low, proof = middle, found
    return low, proof
