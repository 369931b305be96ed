"""The minimizers that certificates and regrets are measured against."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.linalg import norm
from scipy import optimize

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.optimization.descent import along, conjugate_steps, way_down
from flowjump.systems.optimization.objectives import Objective, TimeVaryingObjective

_ROUNDS = 60
FIRST_MOVE = 1e-3
"""The first secant step, as a share of ``max(1, |x|)``. It only measures the curvature."""
SPARE_STEPS = 20
"""What a smooth objective may take beyond two secant steps for each variable."""
ACCURACY = 1e-11
"""How near, as a share of x, secant steps must come to the minimum along the gradient."""
LOCAL = 1e-6
"""The share of x over which that is confirmed: clear of rounding, and too near for f to change."""
SMOOTH = 1e-6
"""The share to which the gradient must have fallen as well, since at a kink it does not."""
DEGENERATE = 1e-8
"""The usual least cosine at which a rank-one update is still trusted."""

Summand = TypeVar("Summand", Objective, TimeVaryingObjective)


def weighted_sum(objectives: Sequence[Summand], weights: Vector) -> Summand:
    """Return the objective ``sum(w * f for w, f in zip(weights, objectives))``."""
    return type(objectives[0])(
        lambda *at: weights.dot([f.value(*at) for f in objectives]),
        lambda *at: weights.dot([f.gradient(*at) for f in objectives]),
    )


def find_minimizer(objective: Objective, start: Vector, what: str) -> Vector:
    """Minimize a convex objective to rounding; `what` names it if that fails.

    A root of the gradient is far more accurate than a search on values, but needs a good start.
    """
    with np.errstate(all="ignore"):
        try:
            if (root := _secant_root(objective, start)) is not None:
                return root
        except Exception:
            pass  # As in `probe`: a step has left the objective's domain.
        x = start
        for _ in range(_ROUNDS):
            if way_down(objective, root := _root(objective, x)) is None:
                return root
            x, before = conjugate_steps(objective, x), x
            for _ in range(x.size):
                if (direction := way_down(objective, x)) is None:
                    return x
                x = along(objective, x, direction)
            if np.array_equal(x, before):
                break
    raise ValueError(
        f"found no minimizer of {what}; the search ended at x = {x}. The objective must be "
        "convex, have a minimum, and come with its true gradient."
    )


def hessian_of(objective: Objective, x: Vector) -> Matrix:
    """Return the Hessian at `x`, from differences of the gradient if the objective has none."""
    if objective.hessian is not None:
        return np.asarray(objective.hessian(x))
    gradient: Callable[[Vector], Any] = objective.gradient
    steps = 1e-5 * np.maximum(1, abs(x))
    slopes = np.array([gradient(x + h) - gradient(x - h) for h in np.diag(steps)]).T / (2 * steps)
    return np.asarray((slopes + slopes.T) / 2)


def _secant_root(objective: Objective, x: Vector) -> Vector | None:
    """Find the minimizer of a smooth objective in few gradients, or give up with None.

    Symmetric rank-one updates end on a quadratic after one step for each distinct curvature, with
    no line search. scipy's methods take a Jacobian or a line search first, at many times the calls.
    """
    g, scale = objective.gradient(x), float(norm(x))
    largest, move, inverse = float(norm(g)), FIRST_MOVE * max(1.0, scale), None
    if not 0 < largest < np.inf:
        return None
    step = -move / largest * g
    for _ in range(2 * x.size + SPARE_STEPS):
        x = x + step
        g, before = objective.gradient(x), g
        turn, size = g - before, math.sqrt(g.dot(g))
        if not 0 < turn.dot(step) < np.inf:
            return None
        plain = turn.dot(step) / turn.dot(turn)
        if inverse is None:
            inverse = plain * np.eye(x.size)
        miss = step - inverse.dot(turn)
        if miss.dot(turn) ** 2 > DEGENERATE**2 * miss.dot(miss) * turn.dot(turn):
            inverse += np.outer(miss, miss) / miss.dot(turn)
        step = -inverse.dot(g)
        if step.dot(g) >= 0:
            step = -plain * g
        largest, reach = max(largest, size), max(scale, math.sqrt(x.dot(x)), move)
        if size <= SMOOTH * largest and step.dot(step) <= (ACCURACY * reach) ** 2:
            if size == 0:
                return np.asarray(x)
            bending = g - objective.gradient(x - LOCAL * reach / size * g)
            return np.asarray(x + step) if size**2 * LOCAL <= ACCURACY * bending.dot(g) else None
    return None


def _root(objective: Objective, start: Vector) -> Vector:
    # The solver's first step is proportional to its start, which near zero would be no step.
    shift = np.maximum(1, abs(start))
    try:
        found = optimize.root(lambda y: objective.gradient(start + (y - shift)), shift, tol=1e-13)
    except Exception:  # The solver has left the objective's domain.
        return start
    return np.asarray(start + (found.x - shift))
