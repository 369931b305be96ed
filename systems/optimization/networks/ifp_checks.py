"""The reasons to refuse an IFP network, or to warn of it, before it runs."""

import math
import warnings

from numpy.linalg import norm

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.optimization.agents import blaming
from flowjump.systems.optimization.checks import SLACK
from flowjump.systems.optimization.networks.ifp_agent import check_claims, quadratic_smoothness
from flowjump.systems.optimization.networks.ifp_design import IFPDesign

_OVERRIDE = "To study the failure, pass check=False."


def check_network(design: IFPDesign, lam0: Matrix, c: Vector | None, floor: float) -> None:
    """Raise ValueError unless the network is guaranteed to converge."""
    _check_objectives(design)
    if design.dt:
        _ = design.M  # No network can be built without it, so its lack has no override.
    try:
        design.require_admissible()
    except ValueError as error:
        raise ValueError(f"{error} {_OVERRIDE}") from None
    if (abs(lam0.sum(axis=0)) > 1e-10 * abs(lam0).sum(axis=0)).any():
        raise ValueError(
            f"lam0 must sum to zero over the agents, but sums to {lam0.sum(axis=0)}, which would "
            f"shift the limit. Subtract its mean. {_OVERRIDE}"
        )
    if c is not None:
        if c.max() >= 1:
            raise ValueError(
                f"c = {c.max():g} must be below 1 for the storages to fall. {_OVERRIDE}"
            )
        _warn_of_floor(design, floor)
    if design.dt and design.given_M is not None:
        _warn_of_smoothness(design)


def _check_objectives(design: IFPDesign) -> None:
    # The starts come first, since a wrong gradient would derail the search for the minimizer.
    for i, objective in enumerate(design.objectives):
        with blaming(design.topology, i):
            check_claims(objective, design.x0[i])
    best = design.minimizer
    for i, objective in enumerate(design.objectives):
        with blaming(design.topology, i):
            check_claims(objective, best)


def _warn_of_floor(design: IFPDesign, floor: float) -> None:
    best = design.minimizer
    # Each agent travels from its start towards its own minimizer, which is at most this far off.
    own = max(float(norm(f.gradient(best))) / (f.mu or 1) for f in design.objectives)
    reach = max(own, float(norm(design.x0 - best, axis=1).max()))
    if 1e-12 * norm(best) < reach < 10 * math.sqrt(floor):
        warnings.warn(
            f"the agents move by about {reach:.2g}, but floor = {floor:g} keeps them silent about "
            f"errors up to {math.sqrt(floor):.2g}, so they will not agree. Lower floor.",
            stacklevel=4,
        )


def _warn_of_smoothness(design: IFPDesign) -> None:
    for i, objective in enumerate(design.objectives):
        least = quadratic_smoothness(objective, design.alpha, design.x0[i]) or 0
        if design.M[i] < least * (1 - SLACK):
            warnings.warn(
                f"M = {design.M[i]:g} is too small: the storage of {design.topology.name(i)} has "
                f"curvature {least:.6g}, so convergence is not guaranteed. Raise M.",
                stacklevel=4,
            )
            return
