"""The cost of a decision over a run, with as few calls of the objective as its rounds allow."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector, number, vector
from flowjump.systems.analysis.quadrature import INSET, Panels, resolve
from flowjump.systems.optimization.checks import show
from flowjump.systems.optimization.descent import probe
from flowjump.systems.optimization.minimizers import find_minimizer, weighted_sum
from flowjump.systems.optimization.objectives import TimeVaryingObjective

PASSES = 8
"""The most times that the best fixed point is sought anew, on panels resolved at the last one."""
NUDGE = 1e-6
"""The share of x over which the curvature is taken, to learn what cancels in the cost."""
SIZE_SAMPLES = 17
"""The times at which that is done."""
LOWER = 1e-6
"""The share of the cost by which a rival must beat a minimizer to refute it."""
SAME_EDGE = 1e-12
"""Edges within this share of the span are one, as when a clock and the data count differently."""


def read_rounds(rounds: float | ArrayLike, start: float, end: float) -> Vector:
    """Return the edges of the rounds in a span, from their period or the times they begin."""
    if np.ndim(rounds) == 0:
        period = number(rounds, "rounds, as the length of a round,", above=0)
        times = period * np.arange(math.floor(start / period), math.ceil(end / period), dtype=float)
    else:
        times = vector(rounds, "rounds")
    return merged(np.array([start, end]), times[(start < times) & (times < end)])


def merged(edges: Vector, more: Vector) -> Vector:
    """Add to increasing `edges` the times that they lack."""
    after = np.searchsorted(edges, more).clip(1, edges.size - 1)
    apart = np.minimum(abs(edges[after] - more), abs(edges[after - 1] - more))
    return np.union1d(edges, more[apart > SAME_EDGE * (edges[-1] - edges[0])])


@dataclass(frozen=True, eq=False)
class Costs:
    """An objective over a span of time.

    Attributes
    ----------
    guess : callable
        Points near the minimizer at some times, one row each.
    edges : ndarray
        Where the panels of every integral start.
    rounds : ndarray or None
        Edges between which the objective is said not to change.
    """

    objective: TimeVaryingObjective
    guess: Callable[[Vector], Matrix]
    edges: Vector
    rounds: Vector | None

    def values(self, times: Vector, points: Matrix) -> Vector:
        """Return the cost of one point at each time."""
        rows, places = np.column_stack([self._moments(times), points]), np.arange(times.size)
        if self._is_held:
            rows, places = np.unique(rows, axis=0, return_inverse=True)
        values = [self.objective.value(t, x) for t, x in zip(rows[:, 0], rows[:, 1:], strict=True)]
        return np.array(values)[places.ravel()]

    def of(self, x: Vector) -> Panels:
        """Return the cost of a fixed point."""
        return self.resolve(lambda times: self.values(times, np.tile(x, (times.size, 1))))

    def least(self) -> Panels:
        """Return the cost of the moving minimizer."""
        return self.resolve(self._least)

    def resolve(self, function: Callable[[Vector], Vector], edges: Any = ()) -> Panels:
        """Resolve a cost that may bend at further `edges`, and at the objective's own jumps."""
        return resolve(function, merged(self._breaks, np.asarray(edges)), self._size)

    def minimizer(self, t: float, start: Vector) -> Vector:
        """Return the minimizer at one time."""
        return find_minimizer(self.objective.at(t), start, f"the objective at t = {t:g}")

    def best_fixed(self) -> Vector:
        """Return the point with the least cost over the span."""
        x: Vector = self.guess(self.edges[-1:])[0]
        if self.rounds is not None and self._is_held:
            return self._best(self._moments(self.rounds[:-1]), np.diff(self.rounds), x)
        # A rule is known to be right only at the point where it was resolved.
        panels, used = self._first, np.empty(0)
        for _ in range(PASSES):
            times, weights = panels.rule()
            if np.isin(times, used).all():
                break
            x, used = self._best(times, weights, x), times
            panels = self._features(x, panels.edges)
        return x

    def _best(self, times: Vector, weights: Vector, start: Vector) -> Vector:
        total = weighted_sum([self.objective.at(t) for t in times], weights)
        return find_minimizer(total, start, "the cost over the run")

    @cached_property
    def _breaks(self) -> Vector:
        """Edges that include the objective's jumps, so that only one integral has to seek them."""
        try:
            return self._given if self._is_held else self._first.edges
        except Exception:  # The last decision was outside the objective's domain at other times.
            return self._given

    @cached_property
    def _given(self) -> Vector:
        return self.edges if self.rounds is None else merged(self.rounds, self.edges)

    @cached_property
    def _first(self) -> Panels:
        return self._features(self.guess(self.edges[-1:])[0], self._given).thinned()

    def _features(self, x: Vector, edges: Vector) -> Panels:
        # The cost at one point may hide a feature in time that the gradient has.
        f, away = self.objective, np.random.default_rng(0).normal(size=x.size) * np.fmax(1, abs(x))

        def tangent(times: Vector) -> Vector:
            return np.array([f.value(t, x) + f.gradient(t, x).dot(away) for t in times])

        return resolve(tangent, edges, self._size)

    @cached_property
    def _is_held(self) -> bool:
        """Whether rounds are given, and each ends with the cost that it begins with."""
        if self.rounds is None:
            return False
        inset, value = INSET * np.diff(self.rounds), self.objective.value
        first, last = self.rounds[:-1] + inset, self.rounds[1:] - inset
        ends = zip(first, last, self.guess(first), strict=True)
        return all(value(begin, x) == value(end, x) for begin, end, x in ends)

    def _moments(self, times: Vector) -> Vector:
        """Return times that stand for these: one for a whole round."""
        if self.rounds is None or not self._is_held:
            return times
        k = np.searchsorted(self.rounds[1:-1], times, side="right")
        return (self.rounds[k] + self.rounds[k + 1]) / 2

    def _least(self, times: Vector) -> Vector:
        f, (times, places) = self.objective, np.unique(self._moments(times), return_inverse=True)
        points, values = np.array(self.guess(times)), np.empty(times.size)
        for k, t in enumerate(times):
            # While the gradient at the last minimizer stays as it was, it is one still.
            x = points[k - 1]
            if k and not self._is_held and self._is_same(times[k - 1], t, x, values[k - 1]):
                points[k], values[k] = x, values[k - 1]
            else:
                points[k] = self.minimizer(t, points[k])
                values[k] = f.value(t, points[k])
        self._require_lowest(times, points, values)
        return values[places]

    def _is_same(self, before: float, t: float, x: Vector, value: float) -> bool:
        f = self.objective
        try:
            with np.errstate(all="ignore"):
                same = f.value(t, x) == value
                return bool(same and np.array_equal(f.gradient(t, x), f.gradient(before, x)))
        except Exception:  # As in `probe`: the domain has moved on.
            return False

    def _require_lowest(self, times: Vector, points: Matrix, values: Vector) -> None:
        """Refuse minimizers that a neighbour in time beats: they hop between local minima."""
        moves = norm(np.diff(points, axis=0), axis=1)
        # Only a move that stands out from those around it can be a hop.
        around = np.minimum(np.r_[0, moves[:-1]], np.r_[moves[1:], 0])
        for k in np.flatnonzero(moves > 2 * around):
            for own, other in ((k, k + 1), (k + 1, k)):
                with np.errstate(all="ignore"):
                    rival = probe(self.objective.at(times[own]), points[other])
                if rival and rival[0] < values[own] - LOWER * (abs(values[own]) + self._size):
                    raise ValueError(
                        f"the dynamic regret is unknown: at t = {times[own]:.6g} the search for "
                        f"a minimizer stops at x = {show(points[own])}, but the objective is lower "
                        f"at {show(points[other])}. It must be convex and differentiable."
                    )

    @cached_property
    def _size(self) -> float:
        """How large the cost is, or the terms that cancel in it where it is close to zero."""
        f, sizes = self.objective, []
        times = np.linspace(self.edges[0], self.edges[-1], SIZE_SAMPLES)
        for t, x in zip(times, self.guess(times), strict=True):
            step = NUDGE * x * np.cos(np.arange(x.size))
            sizes += [(f.gradient(t, x + step) - f.gradient(t, x)) @ step / NUDGE**2, f.value(t, x)]
        return max((abs(size) for size in sizes if np.isfinite(size)), default=0.0)
