"""The gains with which an IFP network is fastest, among those that keep its guarantee."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize_scalar

if TYPE_CHECKING:
    from flowjump.systems.optimization.networks.ifp_design import IFPDesign

CLOSE = 0.02
"""The share to within which a gain or a time scale is sought. The optima are flat."""
LEAST_SHARE = 0.1
"""The best beta is half of the limit on a long directed ring, and seldom much less."""
GRID = 12
"""Values of alpha tried first with Euler steps, since many of them admit no beta at all."""
ATTEMPTS = 12
"""Corrections of alpha towards a time scale. One is exact, unless the graphs switch."""


def tuned(design: IFPDesign, time_scale: float | None, share: float) -> IFPDesign:
    """Do what `IFPDesign.tuned` describes."""
    design.topology.require_balanced()
    design.topology.require_connected()

    def at(alpha: float) -> IFPDesign:
        return _with_best_beta(_changed(design, alpha=alpha), share)

    if design.dt and design.given_M is None:
        # M exceeds both 2 / (alpha mu) and alpha mu, and dt M must stay below 2.
        mu = [f.mu or 0 for f in design.objectives]
        alphas = np.geomspace(design.dt / min(mu), 2 / (design.dt * max(mu)), GRID)
        _ = design.M
        k = int(np.argmin([_time(at(alpha)) for alpha in alphas]))
        best = _fastest(at, alphas[max(k - 1, 0)], alphas[min(k + 1, GRID - 1)], alphas[k])
    else:
        best = at(design.alpha)
    if best.beta_max == 0:
        raise ValueError(f"no gains are admissible with dt = {design.dt:g}. Lower it.")
    best.require_admissible()
    if time_scale is None:
        return best
    for _ in range(0 if design.dt else ATTEMPTS):
        if abs(best.time_scale / time_scale - 1) < CLOSE:
            break
        other = at(best.alpha * best.time_scale / time_scale)
        if other.time_scale > max(time_scale, (1 - CLOSE) * best.time_scale):
            break
        best = other
    if best.time_scale > (1 + CLOSE) * time_scale:
        limit = "dt" if design.dt else "the dwell time"
        raise ValueError(
            f"no gains were found for the time scale {time_scale:g}; the best give "
            f"{best.time_scale:.3g}. Ask for that, or lower {limit}."
        )
    return best


def _with_best_beta(design: IFPDesign, share: float) -> IFPDesign:
    most = share * design.beta_max
    if not 0 < most < math.inf:
        return design
    return _fastest(lambda beta: _changed(design, given_beta=beta), LEAST_SHARE * most, most, most)


def _fastest(at: Callable[[float], IFPDesign], low: float, high: float, guess: float) -> IFPDesign:
    """Return the fastest design for a gain in a range."""
    first = at(guess)
    if guess == high and _time(at((1 - CLOSE) * guess)) >= _time(first):
        return first
    found = minimize_scalar(
        lambda level: -1 / _time(at(math.exp(level))),
        bounds=np.log([low, high]),
        options={"xatol": CLOSE},
    )
    return min(first, at(math.exp(found.x)), key=_time)


def _time(design: IFPDesign) -> float:
    return design.time_scale if design.beta_max else math.inf


def _changed(design: IFPDesign, **gains: float) -> IFPDesign:
    """Return a design with other gains, which keeps what it knows of the objectives."""
    other = replace(design, **gains)  # type: ignore[arg-type]
    kept = ["minimizer", "_hessians"] + ["M"] * (bool(design.dt) and "alpha" not in gains)
    vars(other).update({name: getattr(design, name) for name in kept})
    return other
