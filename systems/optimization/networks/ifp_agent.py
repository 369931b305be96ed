"""One agent of an IFP network: ``x' = -alpha g(x) - lam``, ``lam' = -u``."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from flowjump.blocks.arrays import Matrix, Vector, is_traced
from flowjump.systems.optimization.checks import check_curvature, check_gradient
from flowjump.systems.optimization.minimizers import hessian_of
from flowjump.systems.optimization.objectives import Objective


def storage(objective: Objective, alpha: float, best: Vector) -> Callable[[Vector, Vector], float]:
    """Return the agent's storage ``V(x, lam)``, which is zero where the network is at `best`."""
    assert objective.mu is not None
    weight = 1 / (alpha * objective.mu)
    value, slope = objective.value(best), objective.gradient(best)

    def V(x: Vector, lam: Vector) -> float:
        rate, error = alpha * objective.gradient(x) + lam, x - best
        above_tangent = objective.value(x) - value - slope @ error
        return float(weight * rate @ rate - error @ (lam + alpha * slope) - alpha * above_tangent)

    return V


def check_claims(objective: Objective, x: Vector) -> None:
    """Test the gradient, mu and L at `x`, along the flattest and the most curved direction."""
    slope = objective.gradient(x)
    check_gradient(objective, x, slope)
    if x.size <= 200:  # Beyond this a Hessian costs more than the run.
        step = 1e-3 * max(1.0, float(norm(x)))
        axes = np.linalg.eigh(hessian_of(objective, x))[1].T
        for y in x + step * axes[sorted({0, x.size - 1})]:
            check_curvature(objective, x, slope, y, objective.gradient(y))


def watched(objective: Objective, x0: Vector) -> Callable[[Vector], Vector]:
    """Return the gradient, as a function that tests mu and L between `x0` and its argument."""
    first = objective.gradient(x0)

    def gradient(x: Vector) -> Vector:
        slope: Vector = objective.gradient(x)
        if not is_traced():
            check_curvature(objective, x0, first, x, slope)
        return slope

    return gradient


def quadratic_smoothness(objective: Objective, alpha: float, x: Vector) -> float | None:
    """Return the largest curvature of the storage if the objective is quadratic, else None."""
    hessian = _constant_hessian(objective, x)
    if hessian is None or objective.mu is None:
        return None
    # Along each eigenvector the storage is a quadratic form in two variables.
    a, k = alpha * np.linalg.eigvalsh(hessian), 2 / (alpha * objective.mu)
    xx, cross = k * a**2 - a, k * a - 1
    return float(((xx + k) / 2 + np.hypot((xx - k) / 2, cross)).max())


def _constant_hessian(objective: Objective, x: Vector) -> Matrix | None:
    """The Hessian, if one affine map gives the gradient both near `x` and far from it."""
    unit, slope = max(1.0, float(norm(x))), objective.gradient(x)
    directions = np.random.default_rng(0).standard_normal((6, x.size))
    probes = unit * np.logspace(-2, 3, 6)[:, None] * directions
    with np.errstate(all="ignore"):
        try:
            hessian = np.array([objective.gradient(x + e) - slope for e in unit * np.eye(x.size)])
            hessian = (hessian + hessian.T) / (2 * unit)
            for step in (*probes, *-probes):
                miss = norm(objective.gradient(x + step) - slope - hessian @ step)
                if not miss <= 1e-9 * (norm(hessian) * (unit + norm(step)) + norm(slope)):
                    return None
        except ArithmeticError:
            return None
    return np.asarray(hessian)
