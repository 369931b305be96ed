"""How fast an IFP network converges: what Lemma 3 guarantees, and what its slowest mode does."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from flowjump.blocks.arrays import TINY, Matrix, Vector, sparse_diagonal
from flowjump.systems.graphs import Topology

INSIDE = 1e-6
"""The proof's free constants lie in open ranges; the search keeps this share from their ends."""
DENSE = 600
"""With more states, only the modes nearest to rest are found, and on the mean of the graphs."""
SLOW_MODES = 6
"""How many those are: enough to get past a few complex pairs."""


def guaranteed_decay(
    topology: Topology, mu: Vector, L: Vector, alpha: float, beta: float
) -> tuple[float, float]:
    """Return the rate and the constant C of Lemma 3, for the best rate that its proof allows."""
    if topology.size == 1:
        return alpha * float(mu[0]), 1.0
    connectivity, d = topology.connectivity(), topology.in_degrees().max(axis=0)
    n, low, high = (alpha * mu) ** -2.0, alpha * mu.min(), alpha * L.max()
    rho_max = (0.5 / (beta * d) - n).min()

    def bounds(shares: Vector) -> tuple[float, float]:
        """The rate, and the greatest curvature of the Lyapunov function."""
        rho = shares[0] * rho_max
        phi = rho / (rho + n.max())
        epsilon = beta * (0.5 - beta * (n + rho) * d).min()
        gamma = shares[1] * min(high * phi, 2 * epsilon * connectivity / high)
        g, upper = gamma / high, 2 / low + gamma / (2 * low**2)
        decay = g * (phi - g) / 2 / (phi + g / 4 + math.hypot(phi, 3 * g / 4))
        return float(decay / upper / 2), upper

    best = optimize.minimize(
        lambda shares: -math.log(bounds(shares)[0]),
        [0.5, 0.5],
        method="Nelder-Mead",
        bounds=[(INSIDE, 1 - INSIDE)] * 2,
    )
    (rate, upper), r = bounds(best.x), mu / L
    lower = (r**2 / 4 / (5 / 4 - r / 2 + np.sqrt(25 / 16 - 5 * r / 4)) / (alpha * mu)).min()
    # The proof bounds (alpha (g - g*), lam - lam*). Going back to x rescales only the first part.
    return rate, float(max(1, high) / min(1, low) * math.sqrt(upper / lower))


def slowest_decay(
    topology: Topology, hessians: Sequence[Matrix], alpha: float, beta: float, dt: float
) -> float:
    """Return the rate of the slowest mode near the limit, with continuous communication."""
    size, identity = topology.size, sparse.identity(len(hessians[0]))
    descent = -alpha * sparse_diagonal(hessians)
    # The multipliers sum to zero, so the last is no state of its own.
    spread = sparse.kron(sparse.vstack([sparse.identity(size - 1), -np.ones(size - 1)]), identity)

    def matrix(laplacian: Any) -> Any:
        coupling = beta * sparse.kron(laplacian[:-1], identity)
        return descent if size == 1 else sparse.bmat([[descent, -spread], [coupling, None]])

    modes = [matrix(topology.laplacian(k)) for k in range(len(topology.modes))]
    if modes[0].shape[0] > DENSE:
        from scipy.sparse.linalg import eigs

        mean = sparse.csc_array(sum(modes) / len(modes))
        start = np.cos(np.arange(mean.shape[0]))
        poles = eigs(mean, SLOW_MODES, sigma=0, v0=start, return_eigenvectors=False)
    elif len(modes) == 1:
        poles = np.linalg.eigvals(modes[0].toarray())
    else:
        return _over_a_cycle([mode.toarray() for mode in modes], topology.dwell, dt)
    return -float(np.log(max(abs(1 + dt * poles).max(), TINY)) / dt if dt else poles.real.max())


def _over_a_cycle(modes: Sequence[Matrix], dwell: float, dt: float) -> float:
    """Return the rate from the Floquet multipliers of one cycle through the graphs."""
    steps = max(1, round(dwell / dt)) if dt else 0
    cycle = identity = np.eye(len(modes[0]))
    for A in modes:
        stay = np.linalg.matrix_power(identity + dt * A, steps) if dt else linalg.expm(A * dwell)
        cycle = stay @ cycle
    radius = max(abs(np.linalg.eigvals(cycle)).max(), TINY)
    return -math.log(radius) / (len(modes) * (steps * dt or dwell))
