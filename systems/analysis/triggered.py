"""Stability under periodic triggers, by a piecewise quadratic function.

From check to check the loop is piecewise linear, with cones as its regions. The inequalities are
those of Heemels, Donkers and Teel, "Periodic event-triggered control for linear systems" (2013).
"""

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.clocks import Clock
from flowjump.systems.analysis.certificates import Piece
from flowjump.systems.analysis.lmi import feasible, is_positive, sharpened
from flowjump.systems.analysis.periodic import Certify
from flowjump.systems.analysis.verdicts import Stability, Witness
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization.linear import LinearModel
from flowjump.systems.passivity.results import Certainty

STARTS, CHECKS = 48, 2000
"""So many random states are followed through so many checks, in search of one that grows."""
LONGEST_PATTERN = 400
"""The most checks after which a growing motion is looked for to repeat."""
INSIDE = 1e-9
"""A witness must keep this far inside each cone, so that rounding cannot change its events."""
EXPLODES = 1e12
"""A motion without a pattern counts as evidence once it has grown by this much."""


class Cones:
    """The map from one check to the next in each region, in balanced coordinates."""

    def __init__(self, model: LinearModel) -> None:
        polls = [k for k, tick in enumerate(model.ticks) if tick.polls]
        if model.delays or polls[1:]:
            name = model.delays[0].name if model.delays else model.triggers[0]
            raise WiringError(
                f"'{name}' is not covered: a periodic trigger is judged in a loop without delays, "
                "whose other clocks tick a whole number of times between its checks."
            )
        self.period, self.phase, count = model.period, model.ticks[polls[0]].time, len(model.ticks)
        onward = np.eye(len(model.A))
        for k in range(polls[0], polls[0] + count):
            now, then = model.ticks[k % count], model.ticks[(k + 1) % count]
            gap = (then.time - now.time) % model.period or model.period
            onward = then.J @ linalg.expm(model.A * gap) @ onward
        maps = [onward @ region.J for region in model.regions]
        scale = linalg.matrix_balance(sum(map(abs, maps)), permute=False)[1]
        unscale = np.linalg.inv(scale)
        inner = linalg.orth(unscale @ model.ticks[polls[0]].J @ scale, 1e-13)
        self.basis = scale @ inner
        self.maps = np.array([inner.T @ unscale @ each @ self.basis for each in maps])
        forms = np.array([[self.basis.T @ Q @ self.basis for Q in r.forms] for r in model.regions])
        self.forms = forms / np.maximum(abs(forms).max(axis=(2, 3), keepdims=True), 1e-300)

    def depths(self, x: Matrix) -> Matrix:
        """Return how far inside each region some states of length 1 lie."""
        return np.einsum("ki,rfij,kj->krf", x, self.forms, x).min(axis=2)  # type: ignore[no-any-return]


def triggered_stability(model: LinearModel, certify: Certify, sharp: bool) -> Stability:
    """Look for a function that falls from check to check, and else for a motion that grows."""
    cones = Cones(model)
    pieces = _prove(cones, 0.0)
    if pieces is not None:
        rate = 0.0
        if sharp:
            most = min(-_follow(cones, CHECKS // 10)[1] / cones.period, 10 / cones.period)
            rate, pieces = sharpened(partial(_prove, cones), pieces, most)
        clock = Clock(model.period, (model.start + cones.phase) % model.period)
        reason = (
            f"a piecewise quadratic function falls, so the state decays at {rate:.3g} or faster"
        )
        certificate = partial(certify, model, clock, cones.basis, pieces)
        return Stability(True, rate, Certainty.PROOF, reason, _certificate=certificate)

    regions, growth, x = _follow(cones, CHECKS)
    found = _pattern(cones, regions) if growth > 0 else None
    certainty = Certainty.PROOF if found else Certainty.EVIDENCE
    if found is None and growth * len(regions) > math.log(EXPLODES):
        regions = regions[: math.ceil(math.log(1e100) / growth)]
        found = regions, _grown(cones, regions, x), x
    if found is None:
        reason = "no piecewise quadratic function falls, but no motion was found to grow"
        return Stability(None, math.nan, Certainty.EVIDENCE, reason)
    regions, factor, x = found
    fired = np.flatnonzero(regions)
    gaps = np.diff(np.append(fired, fired[:1] + len(regions))) * cones.period
    witness = Witness.of(model, gaps, factor, cones.basis @ x)
    rate = -math.log(factor) / (len(regions) * cones.period)
    return Stability(False, rate, certainty, str(witness), witness)


def _prove(cones: Cones, rate: float) -> list[Piece] | None:
    maps, (count, triggers, size, _) = cones.maps * math.exp(rate * cones.period), cones.forms.shape

    def inequalities(P: list[Matrix], weights: Vector) -> list[Matrix]:
        rows = iter(weights.reshape(-1, triggers))

        def within(region: int) -> Any:
            return np.tensordot(next(rows), cones.forms[region], 1)

        return [P[i] - within(i) for i in range(count)] + [
            P[i] - within(i) - maps[i].T @ (P[j] + within(j)) @ maps[i]
            for i, j in product(range(count), repeat=2)
        ]

    found = feasible(inequalities, [size] * count, triggers * (count + 2 * count**2))
    if found is None:
        return None
    terms = 1e-2 * (1 + found[1].max()) * (1 + abs(maps).max()) ** 2
    if not all(is_positive(matrix, terms) for matrix in inequalities(*found)):
        return None
    return [Piece(P, list(forms)) for P, forms in zip(found[0], cones.forms, strict=True)]


def _follow(cones: Cones, checks: int) -> tuple[Any, float, Vector]:
    """Return the motion that grows most: its later regions, growth a check, and state then."""
    x = np.random.default_rng(0).normal(size=(STARTS, cones.maps.shape[1]))
    regions, growth, middle = [], np.zeros(STARTS), x
    for k in range(-checks // 2, checks):
        middle = x if k == 0 else middle
        regions.append(cones.depths(x).argmax(axis=1))
        x = np.einsum("kij,kj->ki", cones.maps[regions[-1]], x)
        lengths = np.linalg.norm(x, axis=1) + 1e-300
        x, growth = x / lengths[:, None], growth + (k >= 0) * np.log(lengths)
    best = growth.argmax()
    return np.array(regions)[-checks:, best], growth[best] / checks, middle[best]


def _grown(cones: Cones, regions: Any, x: Vector) -> float:
    for region in regions:
        x = cones.maps[region] @ x
    return float(np.linalg.norm(x))


def _pattern(cones: Cones, regions: Any) -> tuple[Any, float, Vector] | None:
    """Return regions that repeat, and an eigenvector that grows and passes through just those."""
    for length in range(1, LONGEST_PATTERN):
        pattern = regions[-length:]
        if not np.array_equal(regions[-3 * length :], np.tile(pattern, 3)):
            continue
        # It starts at an event, where a hold has no past.
        pattern, whole = np.roll(pattern, -np.argmax(pattern > 0)), np.eye(cones.maps.shape[1])
        for region in pattern:
            whole = cones.maps[region] @ whole
        values, vectors = np.linalg.eig(whole)
        value, path = values[abs(values).argmax()], [vectors[:, abs(values).argmax()].real]
        if value.imag or abs(value) <= 1 + INSIDE:
            continue
        for region in pattern[:-1]:
            x = cones.maps[region] @ path[-1]
            path.append(x / np.linalg.norm(x))
        if cones.depths(np.array(path))[np.arange(length), pattern].min() > INSIDE:
            return pattern, float(abs(value)), path[0]
    return None
