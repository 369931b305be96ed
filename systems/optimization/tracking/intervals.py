"""How long the tracker may hold its rate, and the least that this can be."""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from flowjump.blocks.arrays import EPS, Vector, number, vector
from flowjump.systems.optimization.objectives import as_point
from flowjump.systems.optimization.online_problem import AnyObjective, over_time


def safe_interval(size: float, rate: Vector, alpha: float, epsilon: float, bounds: Vector) -> float:
    """How long `rate` may be held after an update that found a gradient of norm `size`."""
    phi, V = _slope_bound(size, rate, alpha, bounds), size**2 / 2
    return _positive_root(np.polyint(phi, k=V - epsilon) if epsilon > V else phi, 1 / alpha)


def tracker_min_interval(
    objective: AnyObjective,
    x0: ArrayLike,
    *,
    alpha: float,
    epsilon: float,
    bounds: ArrayLike,
    drift: float,
    t0: float = 0,
    sharp: bool = False,
) -> float:
    """A lower bound on the time between updates of `self_triggered_tracker`.

    It holds for the self and the event trigger.

    Parameters
    ----------
    objective, x0, alpha, epsilon, bounds
        As in `self_triggered_tracker`. The objective needs its `mu`.
    drift : float
        ``Cxt``: a bound on the norm of `gradient_t`, wherever x goes.
    t0 : float
        The time at which the run starts.
    sharp : bool
        By default the bound is that of Theorem 2 of the paper. If true, it is the shortest interval
        over all the states that the run can reach, which is longer.
    """
    f, x0, limits = over_time(objective), as_point(x0), third_derivatives(bounds)
    alpha, epsilon = number(alpha, "alpha", above=0), number(epsilon, "epsilon", above=0)
    drift, mu = number(drift, "drift", at_least=0), f.mu
    if mu is None:
        raise ValueError("the least interval needs mu: TimeVaryingObjective(..., mu=...).")

    def phi(size: float) -> Vector:
        # The fastest rate, along a diagonal, where its 1-norm is greatest.
        rate = np.full(x0.size, (drift + alpha * size) / mu / math.sqrt(x0.size))
        return _slope_bound(size, rate, alpha, limits)

    edge = math.sqrt(2 * epsilon)
    largest = max(edge, float(norm(f.gradient(number(t0, "t0"), x0))))
    if sharp:
        # In each phase the bound is convex in the gradient's norm, so its ends are the worst cases.
        cases = [phi(largest), phi(edge), np.polyint(phi(0), k=-epsilon)]
        return min(_positive_root(case, 1 / alpha) for case in cases)
    c = phi(largest)[:-1].max()
    # The proof's tau_1, tau_3 and tau_4.
    cases = [
        np.array([c, c, c, -2 * alpha * epsilon]),
        np.array([c / 4, c / 3, c / 2, -2 * alpha * epsilon]),
        np.array([c / 4, c / 3, c / 2, 0, -epsilon]),
    ]
    return min(1 / (2 * alpha), *(_positive_root(case, 1 / alpha) for case in cases))


def third_derivatives(bounds: ArrayLike | None) -> Vector:
    """Read a user's `bounds`."""
    limits = np.empty(0) if bounds is None else vector(bounds, "bounds")
    if limits.size != 3 or (limits < 0).any():
        raise ValueError(
            "the self trigger needs bounds=(Cxxx, Cxxt, Cxtt), three numbers of zero or more, "
            f"not {bounds!r}. If they are unknown, use trigger='event'."
        )
    return limits


def _slope_bound(size: float, rate: Vector, alpha: float, bounds: Vector) -> Vector:
    """The bound on V' in powers of the time since the update, highest first."""
    b = float((bounds[0] * norm(rate, 1) + 2 * bounds[1]) * norm(rate) + bounds[2])
    V = size**2 / 2
    return np.array(
        [b * b / 2, 1.5 * alpha * size * b, size * b + 2 * alpha**2 * V, -2 * alpha * V]
    )


def _positive_root(coefs: Any, far: float) -> float:
    """The one positive root of a polynomial whose signs change once, sought from `far`."""
    if not (coefs > 0).any():
        return math.inf  # On the minimizer, which moves in a straight line.
    terms = coefs.tolist()

    def value(s: float) -> float:
        return float(reduce(lambda total, term: total * s + term, terms))

    while value(far) < 0:
        far *= 2
    while value(far / 2) > 0:
        far /= 2
    return float(brentq(value, far / 2, far, xtol=EPS * far))
