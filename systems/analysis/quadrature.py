"""Adaptive integration that also gives the running integral.

scipy's `quad_vec` gives totals only, and asks for one time a call, which is slow on an arc.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.tracks import FIT_DEGREE, Intervals, subdivide

INSET = 5e-8
"""The end nodes lie this share inside a panel, so that they see the near side of a jump there."""
TOLERANCE = 1e-8
"""The error allowed on a panel, as a share of the function's range."""
NARROW = 1e-4
"""A panel below this share of the span adds little to the total, and is allowed more in step."""
ROUNDING = 1e-13
"""An error below this share of the function's terms is their rounding."""
JUMP = 0.75
"""A difference that keeps this share of its size when the interval is halved may be a jump."""
JUMP_HALVINGS = 36
"""They place a jump well within the inset of the panels beside it."""
MOST_ROUGH, ROUGH_PER_EDGE = 20_000, 100
"""With more unresolved panels at one depth, the function is taken for noise."""
_PATIENCE, _PATIENT_PANELS = 5.0, 10
"""Seconds, and panels for each edge, after which a search that keeps refining says so."""

_NODES = chebyshev.chebpts2(FIT_DEGREE + 1) * (1 - 2 * INSET)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, FIT_DEGREE)).T
_ANTIDERIVATIVE = chebyshev.chebint(_FIT, lbnd=-1, axis=1)
_WEIGHTS = _ANTIDERIVATIVE.sum(axis=1)


@dataclass(frozen=True)
class Panels:
    """A function of time, sampled finely enough to be one polynomial on each panel."""

    edges: Vector
    values: Matrix

    def rule(self) -> tuple[Vector, Vector]:
        """Return the times and weights of the quadrature. A constant panel needs one node."""
        width = np.diff(self.edges)
        times = self.edges[:-1, None] + np.outer(width, (_NODES + 1) / 2)
        weights, constant = np.outer(width / 2, _WEIGHTS), np.ptp(self.values, axis=1) == 0
        weights[constant] = 0
        weights[constant, FIT_DEGREE // 2] = width[constant]
        return times[weights != 0], weights[weights != 0]

    def thinned(self) -> "Panels":
        """Join crowded panels that hold one constant, as where a solver closed in on a jump."""
        start, constant = self.edges[:-1], np.ptp(self.values, axis=1) == 0
        # One panel of the mean width stays in each place, since another function may vary there.
        place = (start - start[0]) // np.diff(self.edges).mean()
        same = constant[1:] & constant[:-1] & (np.diff(self.values[:, 0]) == 0)
        kept = np.append(True, ~same | (np.diff(place) > 0))
        return Panels(np.append(start[kept], self.edges[-1]), self.values[kept])

    def integral(self, times: Vector) -> Vector:
        """Return the integral from the start of the first panel to each of `times`."""
        start, width = self.edges[:-1], np.diff(self.edges)
        whole = self.values @ _WEIGHTS * width / 2
        k = np.searchsorted(start, times, side="right") - 1
        local = 2 * (times - start[k]) / width[k] - 1
        part = chebyshev.chebval(local, (self.values @ _ANTIDERIVATIVE)[k].T, tensor=False)
        return np.asarray((np.cumsum(whole) - whole)[k] + part * width[k] / 2)


def resolve(function: Callable[[Vector], Vector], edges: Vector, size: float) -> Panels:
    """Cut the panels between increasing `edges` until `function` is resolved on each.

    `function` maps increasing times to its values there, and may jump or bend anywhere. It is
    computed from terms of the given `size`, whose rounding is not worth resolving.
    """
    span = edges[-1] - edges[0]
    least, most = np.inf, -np.inf
    deadline, count = time.monotonic() + _PATIENCE, 0

    def finite(times: Vector, *_: object) -> Vector:
        values = function(times)
        if not np.isfinite(values).all():
            raise ValueError(f"the cost is not finite at t = {times[~np.isfinite(values)][0]:g}.")
        return values

    def cuts(panels: Intervals, depth: int) -> Vector:
        nonlocal least, most, deadline, count
        least, most = min(least, panels.values.min()), max(most, panels.values.max())
        leeway = np.maximum(1, NARROW * span / (panels.high - panels.low))
        allowed = TOLERANCE * (most - least) * leeway + ROUNDING * max(-least, most, size)
        rough = panels.error[:, 0] > allowed
        if rough.sum() > MOST_ROUGH + ROUGH_PER_EDGE * edges.size:
            raise ValueError(
                f"the cost does not settle to a curve near t = {panels.low[rough][0]:g}. It may "
                "be noisy, or move far faster than the run's steps: simulate with a lower max_step."
            )
        count += rough.size
        if rough.any() and count > _PATIENT_PANELS * edges.size and time.monotonic() > deadline:
            deadline = np.inf
            warnings.warn(
                f"the cost is not resolved near t = {panels.low[rough][0]:g} after {count} panels. "
                "It may jump often, move fast or be noisy. This will take long.",
                stacklevel=4,
            )
        at = np.full(rough.size, np.nan)
        at[rough] = _jump_or_middle(finite, panels.where(rough))
        return at

    no_jumps = np.zeros(edges.size - 1, dtype=np.int64)
    done = list(subdivide(finite, edges[:-1], edges[1:], no_jumps, cuts, INSET))
    start = np.concatenate([panels.low for panels in done])
    values = np.concatenate([panels.values[:, :, 0] for panels in done])
    order = np.argsort(start)
    return Panels(np.append(start[order], edges[-1]), values[order])


def _jump_or_middle(function: Callable[[Vector], Vector], panels: Intervals) -> Vector:
    """Bisect each panel's largest difference, at one value a halving instead of two panels."""
    values, rows = panels.values[:, :, 0], np.arange(panels.low.size)
    pair = abs(np.diff(values)).argmax(axis=1)[:, None] + [0, 1]
    times, values = (np.take_along_axis(part, pair, 1) for part in (panels.times, values))
    for _ in range(JUMP_HALVINGS):
        if not rows.size:
            break
        middle, before = times.mean(axis=1), np.ptp(values, axis=1)
        value = function(middle)
        nearer = np.arange(rows.size), abs(values - value[:, None]).argmin(axis=1)
        times[nearer], values[nearer] = middle, value
        lasts = np.ptp(values, axis=1) > JUMP * before
        rows, times, values = rows[lasts], times[lasts], values[lasts]
    at = (panels.low + panels.high) / 2
    inside = (panels.low[rows] < times[:, 1]) & (times[:, 1] < panels.high[rows])
    at[rows[inside]] = times[inside, 1]
    return at
