"""Stability for every sequence of sampling intervals in a range."""

import math
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.analysis.certificates import Piece
from flowjump.systems.analysis.lmi import CLEAR, feasible, is_positive, sharpened
from flowjump.systems.analysis.periodic import Certify
from flowjump.systems.analysis.verdicts import Stability, Witness
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization.lifting import SAME, is_held, lifted
from flowjump.systems.linearization.linear import LinearModel
from flowjump.systems.passivity.results import Certainty

GROWS = 1e-9
"""A witness must grow by this much, which rounding cannot explain."""
CONSTANT, CHOICES, LONGEST, BEAM = 129, (2, 9), 16, 60
"""So many constant intervals are tried; then sequences from so many, so long, so many at a time."""
GRID, ROUNDS = 6, 8
"""The inequalities start on so many intervals, and get those that fail so often."""
MOST_CELLS = 10_000
"""A function that needs more cells than this to cover the range has too little margin."""


class Steps:
    """The maps from just after one sample to just after the next, for any interval h.

    Each is ``after[k + 1] @ expm(A (h - lag)) @ basis[k]``, where k counts the turns of a round
    robin. Delays and channels are done within the `lag`, and are part of ``after``.
    """

    def __init__(self, model: LinearModel, base: float, shortest: float) -> None:
        turns = [
            [
                t._replace(time=t.time - k * base)
                for t in model.ticks
                if (t.time / base + SAME) // 1 == k
            ]
            for k in range(round(model.period / base))
        ]
        self.lag = shortest if model.delays or any(ticks[1:] for ticks in turns) else 0.0
        jumps, A = [ticks[0].J for ticks in turns], model.A
        if self.lag:
            jumps = [lifted(replace(model, ticks=ticks), shortest).A for ticks in turns]
            for line in model.delays:
                A = A + model.B[:, line.into] @ model.C[line.out_of]
            A = np.pad(A, (0, len(jumps[0]) - len(A)))
        # Balancing keeps the units of the states out of the norms.
        scale = np.diag(
            linalg.matrix_balance(abs(A) * base + sum(map(abs, jumps)), permute=False)[1]
        )
        self.A, self.scale = A * scale / scale[:, None], scale
        jumps = [J * scale / scale[:, None] for J in jumps]
        self.bases = [linalg.orth(J, 1e-13) for J in jumps]
        after = [basis.T @ J for basis, J in zip(self.bases, jumps, strict=True)]
        self.after, self.count = after[1:] + after[:1], len(jumps)

    def at(self, h: Vector, rate: float = 0.0) -> list[Any]:
        """Return each turn's maps at some intervals, scaled to undo a decay at `rate`."""
        flows = self.flows(h, rate)
        return [after @ flows @ basis for after, basis in zip(self.after, self.bases, strict=True)]

    def flows(self, h: Vector, rate: float) -> Any:
        """Return the flows over some intervals, scaled likewise."""
        h = h[:, None, None]
        return linalg.expm(self.A * (h - self.lag)) * np.exp(rate * h)


def uneven_stability(
    model: LinearModel,
    base: float,
    ends: tuple[float, float],
    clock: str | None,
    certify: Certify,
    sharp: bool,
) -> Stability:
    """Look for a sequence that grows, and then for one quadratic function that always falls."""
    for line in model.delays:
        chained = any(model.D[line.out_of, other.into].any() for other in model.delays)
        if chained or not is_held(model, line) or line.time > ends[0]:
            raise WiringError(
                f"with uneven intervals, '{line.name}' must delay a held signal by no more than "
                "the shortest interval. Put it after the hold, or replace it by control.pade."
            )
    steps, span = Steps(model, base, ends[0]), f"all intervals from {ends[0]:g} to {ends[1]:g}"
    grid = np.linspace(*ends, CONSTANT)[ends[0] == 0 :]
    products = reduce(lambda product, step: step @ product, steps.at(grid))
    rates = -np.log(_radii(products)) / (steps.count * grid)
    found = partial(Stability, constant_rates=(grid, rates))
    slowest, intervals = rates.min(), np.full(steps.count, grid[rates.argmin()])
    for count in CHOICES:
        if slowest * intervals.sum() > -GROWS:
            other = _slowest(steps, np.linspace(*ends, count)[ends[0] == 0 :])
            slowest, intervals = min((slowest, intervals), other, key=lambda pair: pair[0])
    if slowest * intervals.sum() <= -GROWS:
        each = steps.at(intervals)
        product = reduce(
            lambda P, k: each[k % steps.count][k] @ P, range(1, intervals.size), each[0][0]
        )
        values, vectors = np.linalg.eig(product)
        z = steps.scale * (steps.bases[0] @ vectors[:, abs(values).argmax()])
        witness = Witness.of(model, intervals, abs(values).max(), z)
        return found(False, float(slowest), Certainty.PROOF, str(witness), witness)

    prove = partial(_prove, steps, ends, list(np.linspace(*ends, GRID)[ends[0] == 0 :]))
    if (P := prove(0.0)) is None:
        reason = (
            f"no quadratic function falls for {span}, but no sequence of them was found to grow"
        )
        return found(None, math.nan, Certainty.EVIDENCE, reason)
    rate, P = sharpened(prove, P, min(slowest, 10 / ends[1])) if sharp else (0.0, P)
    basis = steps.scale[:, None] * steps.bases[0]
    certificate = partial(certify, model, clock, basis, [Piece(P[0], [])])
    reason = f"a quadratic function falls for {span}, so the state decays at {rate:.3g} or faster"
    shown = steps.count == 1 and not steps.lag and clock
    return found(True, rate, Certainty.PROOF, reason, _certificate=certificate if shown else None)


def _radii(matrices: Any) -> Any:
    return np.maximum(abs(np.linalg.eigvals(matrices)).max(axis=1, initial=0), 1e-300)


def _slowest(steps: Steps, choices: Vector) -> tuple[float, Vector]:
    """Return the least decay rate among short sequences, and the first that has it or grows."""
    maps, size = steps.at(choices), steps.bases[0].shape[1]
    products, sequences, best = np.eye(size)[None], np.empty((1, 0)), (math.inf, choices)
    for k in range(max(LONGEST, 2 * steps.count)):
        products = np.concatenate(maps[k % steps.count][:, None] @ products)
        sequences = np.column_stack(
            [np.tile(sequences, (choices.size, 1)), choices.repeat(len(sequences))]
        )
        times = sequences.sum(axis=1)
        if (k + 1) % steps.count == 0:
            rates = -np.log(_radii(products)) / times
            best = min(best, (rates.min(), sequences[rates.argmin()]), key=lambda pair: pair[0])
            if best[0] * best[1].sum() <= -GROWS:
                break
        kept = np.argsort(-np.log(np.linalg.norm(products, axis=(1, 2)) + 1e-300) / times)[:BEAM]
        products, sequences = products[kept], sequences[kept]
    return best


def _prove(
    steps: Steps, ends: tuple[float, float], grid: list[float], rate: float
) -> list[Matrix] | None:
    """Return a P for each turn that proves a decay rate. Intervals that fail join the `grid`."""
    for _ in range(ROUNDS):
        maps = steps.at(np.array(grid), rate)

        def falls(P: list[Matrix], _: Vector, maps: list[Any] = maps) -> list[Matrix]:
            turns = zip(P, P[1:] + P[:1], maps, strict=True)
            return P + [
                (now - step.T @ then @ step) * (ends[1] / h)
                for now, then, some in turns
                for step, h in zip(some, grid, strict=True)
            ]

        found = feasible(falls, [basis.shape[1] for basis in steps.bases])
        if found is None or not all(map(is_positive, found[0])):
            return None
        if (failing := _uncovered(steps, ends, found[0], rate)) is None:
            return found[0]
        if not failing > 0:
            return None
        grid.append(failing)
    return None


def _uncovered(
    steps: Steps, ends: tuple[float, float], P: list[Matrix], rate: float
) -> float | None:
    """Return None if the functions fall for every interval; else one at which they rise, or NaN.

    In the norms that they define, a map over a cell of width d lies within ``d^2 / 8`` times its
    largest second derivative of the straight line between its ends. On that line the norm is
    convex, and so is largest at an end.
    """
    A, roots = steps.A + rate * np.eye(len(steps.A)), [linalg.cholesky(each) for each in P]
    spread = max(np.linalg.eigvalsh(A + A.T).max() / 2, 0.0)
    norm: Any = partial(np.linalg.norm, ord=2, axis=(-2, -1))
    for k, basis in enumerate(steps.bases):
        left, right = roots[(k + 1) % steps.count] @ steps.after[k], basis @ np.linalg.inv(roots[k])
        starts, width = np.array(ends[:1]), ends[1] - ends[0]
        firsts = left @ steps.flows(starts, rate)
        while starts.size:
            lasts = firsts @ linalg.expm(A * width)
            norms = norm(np.array([firsts, lasts]) @ right)
            # Where samples may come at once and change nothing, the norm rises to 1 at h = 0.
            at_once = (starts == 0) & (norms[0] <= 1 + CLEAR)
            norms[0, at_once] = 0
            if norms.max() >= 1 - CLEAR:
                return float(np.append(starts, starts + width)[norms.argmax()])
            drift = (
                norm(firsts @ A @ A @ A) * norm(right) * width * math.exp(min(spread * width, 500))
            )
            bulge = (norm(firsts @ A @ A @ right) + drift) * width**2 / np.where(at_once, 2, 8)
            doubtful, width = ~(norms.max(axis=0) + bulge < 1 - CLEAR), width / 2
            starts, firsts = starts[doubtful], firsts[doubtful]
            starts = np.append(starts, starts + width)
            firsts = np.concatenate([firsts, firsts @ linalg.expm(A * width)])
            if starts.size > MOST_CELLS:
                return math.nan
    return None
