"""A bound on ``f - f*`` that needs no minimizer, and estimates of the constants that it lacks.

Both are derived in docs/discretization.md.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.linalg import norm

from flowjump.blocks.arrays import EPS, Vector
from flowjump.systems.optimization.checks import (
    SLACK,
    check_curvature,
    check_gradient,
    is_checkpoint,
    show,
)
from flowjump.systems.optimization.objectives import Objective

FIRST_MOVE = 1e-2
"""Without L, the first step is this share of ``max(1, |x0|)``. It only measures the curvature."""
FIRST_MARGIN = 1e-9
"""What L gets above the curvature that refuted it. An exact L removes the stiffest mode in one
step, so the margin starts small; it doubles up to 1, which keeps the refutations few."""
LEAP = 10
"""The most by which one sample lowers mu or raises L. One that asks for more is an overshoot."""
RELAXATION = 1e3
"""The most by which a checkpoint lowers L, since a flat stretch says little of what follows."""
WORTHWHILE = 0.5
"""A checkpoint lowers L only if it can fall to this share, for the stiffest mode may come back."""
LEAST_CUT = 1.25
"""A refuted mu is halved, or cut by only this where it is near L and a run takes few steps."""
VALUE_ROUNDING = 64 * EPS
"""The error of a value, as a share of the terms that may cancel in it."""
GRADIENT_ROUNDING = 4 * EPS
"""The error of a gradient, as a share of ``L |x|``."""
GRADIENT_ERROR = 1e-2
"""A gradient may also be off by this share of tol, as one from differences is."""
TIE = 1e-2
"""Gaps within this share of a step's promised gain are tied. The sample with the smaller gradient
then wins, as less cancels in its gap."""
AGREEMENT = 0.1
"""Two quadratics that differ by this share of the gap confirm the centre, whichever is better."""
LOST = 1e-12
"""A gap below this share of the first one may be negative by rounding."""


class Sample(NamedTuple):
    """A point, with the value and the gradient there."""

    x: Vector
    value: float
    g: Vector


@dataclass(slots=True)
class Certificate:
    """The best sample, and a quadratic of curvature `mu` round `centre` that lies below f.

    `gap` is ``f - |g|^2 / (2 L)`` at the best sample less the quadratic's least value, `promise`
    what the guarantee allows it to be, and `weight` how far the last sample bore out the centre.
    `steepest` is the greatest curvature since the last checkpoint.
    """

    best: Sample
    centre: Vector
    mu: float
    L: float
    gap: float
    promise: float
    weight: float = 0.0
    steepest: float = 0.0
    margin: float = FIRST_MARGIN

    @classmethod
    def of(cls, sample: Sample, mu: float | None, L: float | None) -> Self:
        """Return what one sample certifies, with a first guess for a missing constant."""
        given = L is not None
        if L is None:
            move = FIRST_MOVE * max(1.0, float(norm(sample.x)))
            L = max(float(norm(sample.g)) / move, mu or 0) or 1.0
        made = cls(sample, sample.x, mu if mu and given else L, L, 0.0, 0.0)
        made.restart(sample)
        made.promise = made.gap
        return made

    @classmethod
    def read(cls, state: Vector) -> Self:
        """Undo `written`."""
        value, *numbers = state[:8].tolist()
        x, g, centre = state[8:].reshape(3, -1)
        return cls(Sample(x, value, g), centre, *numbers)

    def written(self) -> Vector:
        """Return the certificate as part of a block's state."""
        numbers = self.best.value, self.mu, self.L, self.gap, self.promise, self.weight
        search = self.steepest, self.margin
        return np.concatenate((numbers, search, self.best.x, self.best.g, self.centre))

    @property
    def descent(self) -> float:
        """What a gradient step from the best sample gains, if L is right."""
        return float(self.best.g.dot(self.best.g)) / (2 * self.L)

    @property
    def gradient_rounding(self) -> float:
        """How far a gradient near the best sample may be off."""
        return GRADIENT_ROUNDING * self.L * math.sqrt(self.best.x.dot(self.best.x))

    def restart(self, sample: Sample) -> None:
        """Forget everything but one sample."""
        self.best, self.centre, self.weight = sample, sample.x - sample.g / self.mu, 0.0
        self.gap = self.descent * (self.L / self.mu - 1)

    def merge(self, new: Sample) -> None:
        """Average in the quadratic of a sample, with the weight that makes the gap least."""
        own_gap = float(new.g.dot(new.g)) * (1 / self.mu - 1 / self.L) / 2
        shift = new.x - new.g / self.mu - self.centre
        spread = self.mu * float(shift.dot(shift)) / 2
        # Either sample can supply the upper bound from which the gaps are measured.
        least, most = self._change(new)
        moved = _average(self.gap + most, own_gap, spread)
        stayed = _average(self.gap, own_gap - least, spread)
        close = stayed[0] * (1 + TIE * math.sqrt(self.mu / self.L))
        tied = moved[0] <= min(close, self.gap, self.promise)
        if moves := moved < stayed or (tied and new.g.dot(new.g) < self.best.g.dot(self.best.g)):
            self.best = new
        self.gap, self.weight = moved if moves else stayed
        self.centre = self.centre + self.weight * shift
        if spread < AGREEMENT * self.gap:
            self.weight = 1.0

    def change_L(self, L: float) -> None:
        """Measure the gap with another L."""
        self.gap += self.descent * (1 - self.L / L)
        self.L, self.promise = L, max(self.promise, self.gap)

    def rounding(self, new: Sample) -> float:
        """Return how far the change of f from the best sample to another may be off."""
        terms = abs(self.best.value) + abs(new.value) + self.L * float(new.x.dot(new.x))
        return VALUE_ROUNDING * terms

    def _change(self, new: Sample) -> tuple[float, float]:
        """An interval for the change of ``f - |g|^2 / (2 L)`` from the best sample to another.

        Near a minimizer the values of f cancel to rounding. The gradients alone give an interval
        that is enough for the guarantee, so the values only narrow it where they can.
        """
        old = self.best
        dx, dg = new.x - old.x, new.g - old.g
        margin, bending = float(dg.dot(dg)) / (2 * self.L), float(dg.dot(dx))
        tangent = float(old.g.dot(dx))
        least, most = sorted((tangent + margin, tangent + bending - margin))
        rise, noise = new.value - old.value, self.rounding(new)
        if least - noise <= rise <= most + noise:
            least, most = max(least, rise - noise), min(most, rise + noise)
        descent = float(dg.dot(old.g + new.g)) / (2 * self.L)
        return least - descent, most - descent


@dataclass(frozen=True)
class Learner:
    """Takes samples into a certificate: it tests the given constants, and corrects the others."""

    objective: Objective
    tol: float
    first_gap: float

    def take(self, known: Certificate, new: Sample, count: float) -> None:
        """Take in the sample of the update number `count`."""
        objective, least, L, in_doubt = self.objective, math.inf, known.L, known.gap < 0
        finite = math.isfinite(new.value + float(new.g.dot(new.g)))
        if finite or objective.L is not None:
            check_curvature(objective, known.best.x, known.best.g, new.x, new.g)
        if objective.mu is None or objective.L is None:
            least, most = self._curvatures(known, new) if finite else (math.inf, math.inf)
            if objective.L is None and not self._estimate_L(known, most, count):
                return
        shift, descent = new.x - new.g / known.mu - known.centre, known.descent
        known.merge(new)
        # A negative gap may be the fault of an estimated L. It is that of mu if a value is below
        # the model too, or once a plain gradient step has found nothing against L.
        gap = known.gap + (known.descent if objective.L is None else 0)
        if cleared := in_doubt and known.L <= L:
            known.best = new
        # A far flatter stretch, as in a Huber loss, says nothing of the curvature at the minimizer.
        flatter = known.mu > known.L or known.mu / LEAP < least < known.mu
        if known.mu > (objective.mu or 0) and (gap < 0 or cleared or flatter):
            self._lower_mu(known, least)
        elif gap < 0 or cleared:
            self._require_rounding(known, new, gap, known.mu * shift.dot(shift) / 2 + 2 * descent)
            known.restart(new)

    def _curvatures(self, known: Certificate, new: Sample) -> tuple[float, float]:
        """The greatest mu and the least L that two samples allow, errors included."""
        old = known.best
        dx, dg = new.x - old.x, new.g - old.g
        length, turn = math.sqrt(dx.dot(dx)), math.sqrt(dg.dot(dg))
        error = known.gradient_rounding + GRADIENT_ERROR * self.tol
        bending = float(dg.dot(dx)) + error * length
        if bending < 0 or (length == 0 and self.tol > 0 and new.g.any()):
            check_gradient(self.objective, new.x, new.g)
            raise ValueError(
                f"the gradient does not rise from x = {show(old.x)} to {show(new.x)}. The "
                "objective must be convex; if it is, raise tol above the gradient's errors."
            )
        if bending == 0 or length == 0:
            return math.inf, 0.0
        above_tangent = old.value - new.value + float(new.g.dot(dx))
        room = 2 * (above_tangent + known.rounding(new) + error * length)
        most = max(turn - error, 0) ** 2 / (min(bending, room) if room > 0 else bending)
        return bending / length**2, most

    def _estimate_L(self, known: Certificate, curvature: float, count: float) -> bool:
        """Follow the curvature up at once, and down at checkpoints. False drops the sample."""
        if curvature > LEAP * known.L:
            # Far beyond what relaxing L explains, the step has run into a wall: mu sets its length.
            if curvature > RELAXATION**2 * known.L and known.mu < known.L:
                known.mu = min(LEAP**2 * known.mu, known.L)
            else:
                known.L *= LEAP
            known.restart(known.best)
            known.promise = known.gap
            return False
        known.steepest = max(known.steepest, curvature)
        if curvature > known.L:
            known.change_L(curvature * (1 + known.margin))
            known.margin = min(2 * known.margin, 1)
        elif is_checkpoint(count):
            if known.steepest < WORTHWHILE * known.L:
                known.change_L(max(known.steepest, known.L / RELAXATION, self.objective.mu or 0))
            known.steepest, known.margin = 0.0, FIRST_MARGIN
        return True

    def _lower_mu(self, known: Certificate, curvature: float) -> None:
        cut = max(LEAST_CUT, 2 / (1 + math.sqrt(known.mu / known.L)))
        known.mu = min(known.mu / cut, max(curvature, known.mu / LEAP), known.L)
        known.mu = max(known.mu, self.objective.mu or 0)
        known.restart(known.best)
        known.promise = known.gap

    def _require_rounding(self, known: Certificate, new: Sample, gap: float, terms: float) -> None:
        """Refuse a negative gap, unless rounded constants or inexact gradients explain it."""
        allowance = SLACK * (terms + self.tol**2 / known.mu) + LOST * self.first_gap
        if gap < -allowance:
            check_gradient(self.objective, new.x, new.g)
            given = "" if self.objective.L is None else f" or L = {known.L:.6g} too small"
            raise ValueError(
                f"mu = {known.mu:.6g} is too large{given}: the lower bound on f exceeds the upper "
                f"bound by {-gap:.3g}. Correct that, or raise tol if f and its gradient are no "
                "more accurate."
            )


def _average(gap: float, new_gap: float, spread: float) -> tuple[float, float]:
    """The least gap of an average of two lower models, and the weight of the new one in it."""
    if abs(gap - new_gap) >= spread:
        return min(gap, new_gap), float(new_gap < gap)
    weight = (1 + (gap - new_gap) / spread) / 2
    return (1 - weight) * gap + weight * new_gap - weight * (1 - weight) * spread, weight
