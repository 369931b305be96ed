"""The feasible set of the sampled online methods: a ball round the origin."""

import math

import numpy as np
from numpy.linalg import norm
from scipy.optimize import brentq

from flowjump.blocks.arrays import EPS, TINY, Matrix, Vector


def nearest_in_ball(x: Vector, radius: float) -> Vector:
    """Project `x` on the ball."""
    length = float(norm(x))
    return x if length <= radius else x * (radius / length)


def least_in_ball(Q: Matrix, b: Vector, radius: float) -> Vector:
    """Minimize ``x Q x / 2 - b x`` on the ball, for ``Q >= 0`` with `b` in its range.

    Of several minimizers this gives the shortest.
    """
    curvatures, axes = np.linalg.eigh(Q)
    kept = curvatures > len(b) * EPS * curvatures[-1]
    curvatures, axes = curvatures[kept], axes[:, kept]
    pulls = b @ axes
    x = pulls / curvatures
    if norm(x) > radius:
        # On the sphere the multiplier adds to every curvature.
        upper = 2 * norm(pulls) / radius
        multiplier = brentq(lambda m: norm(pulls / (curvatures + m)) - radius, 0, upper, xtol=TINY)
        x = pulls / (curvatures + multiplier)
    return np.asarray(axes @ x)


def ball_quadrature(dimension: int, radius: float, points: int) -> tuple[Matrix, Vector]:
    """Return about `points` nodes in the ball, as rows, and their weights up to a factor."""
    if dimension == 1:
        nodes, weights = np.polynomial.legendre.leggauss(points)
        return radius * nodes[:, None], weights
    from scipy.special import ndtri
    from scipy.stats import qmc

    cube = qmc.Halton(dimension + 1, scramble=False).random(math.ceil(points / 2) + 1)[1:]
    directions = ndtri(cube[:, 1:])
    nodes = radius * cube[:, :1] ** (1 / dimension) * directions / norm(directions, axis=1)[:, None]
    # Mirrored pairs put the unweighted mean exactly at the centre.
    return np.vstack([nodes, -nodes]), np.ones(2 * len(nodes))
