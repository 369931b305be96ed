"""The online Nesterov equations as blocks, for one agent or for many at once."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.linalg import block_diag

from flowjump.blocks.arrays import Matrix, Vector, is_traced, sparse_diagonal
from flowjump.blocks.flows import Flow
from flowjump.systems.graphs import Topology
from flowjump.systems.optimization.agents import blaming
from flowjump.systems.optimization.checks import SLACK, check_derivatives, check_hessian
from flowjump.systems.optimization.minimizers import hessian_of
from flowjump.systems.optimization.objectives import TimeVaryingObjective
from flowjump.systems.optimization.online.scaling import Scaling
from flowjump.systems.optimization.online_problem import check_start

STIFFEST = 1e12
"""How much faster than the gradient's own time scale a gain may act.

Beyond this, a larger gain moves the solution by less than a solver resolves, while its rounding
errors swamp the gradient.
"""
RATES_PER_CHECK = 50
"""For each variable, so many rates pass between tests of the claims, which cost a few each."""
DIFFERENCES = 1e-6
"""The share by which a Hessian from differences of the gradient may be off."""
DENSE = 20
"""Up to so many estimates, dense matrices are quicker than sparse ones."""


class Equations:
    """A network's equations. `k1` is None for one agent alone, whose z is not damped."""

    def __init__(
        self,
        objectives: Sequence[TimeVaryingObjective],
        topology: Topology,
        x0: Matrix,
        scaling: Scaling,
        k1: float | None,
        max_gain: float,
        check: bool,
    ) -> None:
        self.objectives, self.topology, self.x0, self.scaling = objectives, topology, x0, scaling
        self.k1, self.max_gain, self.check = k1, max_gain, check
        self.degree = float(topology.in_degrees().max()) or 1.0
        for i, f in enumerate(objectives) if check else ():
            with self._named(i):
                check_start(f, x0[i])
        hessians = [self._hessian(i, 0.0, point) for i, point in enumerate(x0)]
        self.curvature = float(np.mean([norm(H, 1) for H in hessians]))

    def gains(self, t: float) -> tuple[float, float, float, float]:
        """Return the gains on ``z - x`` in x' and in z', on disagreement, and on the gradient."""
        A, B = self.scaling.gains(t)
        A, most = min(A, self.max_gain), STIFFEST * (B * self.curvature + 1 / (t + self.scaling.b0))
        pull = min(A, most)
        if self.k1 is None:
            return pull, 0, 0, B
        return pull, pull, min(A * self.k1, most / self.degree), B

    def flows(self, agents: Sequence[int], weights: Any) -> tuple[Flow, Flow]:
        """Return the blocks x and z of some agents.

        z reads their own estimates and then any others; `weights` has a row for each agent, and a
        column for each estimate that is read.
        """
        x0, gains, alone = self.x0[list(agents)], self.gains, self.k1 is None
        (count, width), gradients = x0.shape, [self.objectives[i].gradient for i in agents]
        edges = sparse.coo_array(weights)
        hearers, heard, read = edges.row, edges.col, edges.shape[1]
        total = sparse.csr_array((edges.data, (hearers, np.arange(edges.nnz))), (count, edges.nnz))
        own = sparse.eye_array(count, read)
        laplacian = sparse.diags_array(edges.sum(axis=1)) @ own - edges
        parts = [sparse.eye_array(count), own, laplacian]
        identity, own, laplacian = (sparse.kron(M, sparse.eye_array(width), "csr") for M in parts)
        join, diagonal = sparse.hstack, sparse_diagonal
        if count == 1 or count * width <= DENSE:
            identity, own, laplacian = identity.toarray(), own.toarray(), laplacian.toarray()
            total = total.toarray()
            join, diagonal = np.hstack, lambda blocks: block_diag(*blocks)

        def hessians(t: float, points: Matrix) -> list[Matrix]:
            return [self._hessian(i, t, point) for i, point in zip(agents, points, strict=False)]

        def x_rate(t: float, x: Vector, z: Vector, params: Any) -> Vector:
            return gains(t)[0] * (z - x)

        def x_jacobian(t: float, x: Vector, z: Vector, params: Any) -> Any:
            return gains(t)[0] * join([-identity, identity])

        def z_rate(t: float, z: Vector, estimates: Vector, params: Any) -> Vector:
            points = estimates.reshape(read, width)
            # A solver may keep one Jacobian for a whole run, so the claims are tested here too.
            if self.check and not is_traced() and _now_and_then(t, RATES_PER_CHECK * width):
                hessians(t, points)
            _, damping, coupling, B = gains(t)
            slopes = [g(t, point) for g, point in zip(gradients, points, strict=False)]
            descent: Vector = -B * np.concatenate(slopes)
            if alone:
                return descent
            # A product with the Laplacian would round in proportion to x, which the gain magnifies.
            apart: Vector = (total @ (points[hearers] - points[heard])).ravel()
            return descent - damping * (z - estimates[: z.size]) - coupling * apart

        def z_jacobian(t: float, z: Vector, estimates: Vector, params: Any) -> Any:
            _, damping, coupling, B = gains(t)
            curvature = diagonal(hessians(t, estimates.reshape(read, width))) @ own
            by_x = damping * own - coupling * laplacian - B * curvature
            return join([-damping * identity, by_x])

        return (
            Flow(x_rate, x0=x0.ravel(), inputs=x0.size, jacobian=x_jacobian),
            Flow(z_rate, x0=x0.ravel(), inputs=read * width, jacobian=z_jacobian),
        )

    def _named(self, agent: int) -> AbstractContextManager[None]:
        return nullcontext() if self.k1 is None else blaming(self.topology, agent)

    def _hessian(self, agent: int, t: float, x: Vector) -> Matrix:
        f = self.objectives[agent]
        with self._named(agent):
            hessian = hessian_of(f.at(t), x)
            if self.check:
                _check_claims(f, t, x, hessian)
        return hessian


def _now_and_then(t: float, every: int) -> bool:
    """Pick about one time in `every` by its last digits, since a block keeps no count."""
    return int(math.frexp(t)[0] * 2**53) % (2 * (every // 2) + 1) == 0


def _check_claims(f: TimeVaryingObjective, t: float, x: Vector, hessian: Matrix) -> None:
    check_derivatives(f, x, t)
    least, most = np.linalg.eigvalsh(hessian)[[0, -1]]
    # A flat direction is allowed.
    doubt = DIFFERENCES * (abs(most) + norm(f.gradient(t, x) / np.maximum(1, abs(x))))
    if least + doubt < (f.mu or 0) * (1 - SLACK):
        check_hessian(f, x, hessian)
