"""How much an online method lost against decisions made with hindsight."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.linalg import norm

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.analysis.quadrature import Panels, resolve
from flowjump.systems.optimization.checks import check_gradient, show
from flowjump.systems.optimization.convexity import find_concavity
from flowjump.systems.optimization.descent import probe
from flowjump.systems.optimization.minimizers import find_minimizer
from flowjump.systems.optimization.objectives import Objective, TimeVaryingObjective
from flowjump.systems.optimization.online_problem import AnyObjective, over_time

if TYPE_CHECKING:
    from flowjump.systems.arcs.arc import Arc
    from flowjump.systems.plotting.figures import Plot


@dataclass(frozen=True, eq=False, repr=False)
class Regret:
    """The regret of a run; `regret` makes one. Each figure is computed when first asked for.

    ``static  = integral of f(t, x(t)) - f(t, best_fixed)``

    ``dynamic = integral of f(t, x(t)) - min f(t, .)``

    Attributes
    ----------
    t : ndarray
        The times of the curves, from the start of the run to its end.
    """

    t: Vector
    _steps: Vector
    _decision: Callable[[Vector], Matrix]
    _objectives: tuple[TimeVaryingObjective, ...]

    @property
    def static(self) -> float:
        """The regret against the best fixed point over the whole run. It may be negative."""
        return float(self.static_curve[-1])

    @property
    def dynamic(self) -> float:
        """The regret against the moving minimizer."""
        return float(self.dynamic_curve[-1])

    @cached_property
    def static_curve(self) -> Vector:
        """The regret up to each of `t`, against the one `best_fixed` of the whole run."""
        return self._paid - self._over_time(lambda t: self._value(t, self.best_fixed)).integral(
            self.t
        )

    @cached_property
    def dynamic_curve(self) -> Vector:
        """The dynamic regret up to each of `t`."""

        def least(times: Vector) -> Vector:
            points = self.minimizer(times).T
            values = np.array(list(map(self._value, times, points)))
            self._require_lowest(times, points, values)
            return values

        return self._paid - resolve(least, self._coarse, self._size).integral(self.t)

    @cached_property
    def best_fixed(self) -> Vector:
        """The point with the least cost over the whole run."""
        last = self._estimates(self.t[-1:])[0].mean(axis=0)
        # The second pass uses a quadrature that was resolved at the answer itself.
        return self._best_fixed_near(self._best_fixed_near(last))

    def minimizer(self, times: Any) -> Matrix:
        """Return the moving minimizer at `times`, with shape (components, times)."""
        times = np.asarray(times, dtype=float).ravel()
        starts = self._estimates(times).mean(axis=1)
        found = [
            find_minimizer(self._total.at(t), start, f"the objective at t = {t:g}")
            for t, start in zip(times, starts, strict=True)
        ]
        return np.array(found).T

    def plot(self, *, ax: Any = None) -> Plot:
        """Draw both curves; see `plot_regret`."""
        from flowjump.systems.plotting.regret import plot_regret

        return plot_regret(self, ax=ax)

    def __repr__(self) -> str:
        try:
            dynamic = f"{self.dynamic:.6g}"
        except ValueError:
            dynamic = "undefined"
        span = f"[{self.t[0]:g}, {self.t[-1]:g}]"
        return f"Regret on {span}: static {self.static:.6g}, dynamic {dynamic}"

    @cached_property
    def _paid(self) -> Vector:
        def cost(times: Vector) -> Vector:
            pairs = zip(times, self._estimates(times), strict=True)
            return np.array([sum(self._value(t, x) for x in xs) / len(xs) for t, xs in pairs])

        # The decision is smooth between the arc's own points, so the panels start from those.
        edges = np.union1d(self._steps, self._coarse)
        if (calls := 9 * edges.size * len(self._objectives) ** 2) > 3e7:
            warnings.warn(
                f"regret needs {calls:.1g} calls of the objectives or more, since each is taken "
                "at every agent's estimate. This will take long.",
                stacklevel=5,
            )
        return resolve(cost, edges, self._size).integral(self.t)

    @cached_property
    def _coarse(self) -> Vector:
        """Edges for integrals of the objective alone: about one node for each step of the run."""
        return np.union1d(self._steps[::8], np.linspace(self.t[0], self.t[-1], 17))

    @cached_property
    def _size(self) -> float:
        """How large the cost is, or the terms that cancel in it where it is close to zero."""
        times, sizes = np.linspace(self.t[0], self.t[-1], 17), []
        for t, x in zip(times, self._estimates(times).mean(axis=1), strict=True):
            step = 1e-6 * x * np.cos(np.arange(x.size))
            bending = (self._gradient(t, x + step) - self._gradient(t, x)) @ step / 1e-12
            sizes += [bending, self._value(t, x)]
        return max((abs(size) for size in sizes if np.isfinite(size)), default=0.0)

    @cached_property
    def _total(self) -> TimeVaryingObjective:
        first, *others = self._objectives
        return TimeVaryingObjective(self._value, self._gradient) if others else first

    def _require_lowest(self, times: Vector, points: Matrix, values: Vector) -> None:
        """Refuse minimizers that a neighbour in time beats: they hop between local minima."""
        moves = norm(np.diff(points, axis=0), axis=1)
        # Only a move that stands out from those around it can be a hop.
        around = np.minimum(np.r_[0, moves[:-1]], np.r_[moves[1:], 0])
        for k in np.flatnonzero(moves > 2 * around):
            for own, other in ((k, k + 1), (k + 1, k)):
                with np.errstate(all="ignore"):
                    rival = probe(self._total.at(times[own]), points[other])
                if rival and rival[0] < values[own] - 1e-6 * (abs(values[own]) + self._size):
                    raise ValueError(
                        f"the dynamic regret is unknown: at t = {times[own]:.6g} the search for "
                        f"a minimizer stops at x = {show(points[own])}, but the objective is lower "
                        f"at {show(points[other])}. It must be convex and differentiable."
                    )

    def _estimates(self, times: Vector) -> Matrix:
        """The decisions, with shape (times, agents, components)."""
        values = self._decision(np.clip(times, self.t[0], self.t[-1]))
        return values.T.reshape(len(times), len(self._objectives), -1)

    def _value(self, t: float, x: Vector) -> float:
        return float(sum(f.value(t, x) for f in self._objectives))

    def _gradient(self, t: float, x: Vector) -> Any:
        return sum(f.gradient(t, x) for f in self._objectives)

    def _over_time(self, cost: Callable[[float], float]) -> Panels:
        return resolve(lambda times: np.array(list(map(cost, times))), self._coarse, self._size)

    def _best_fixed_near(self, x: Vector) -> Vector:
        # The cost at one point may hide a feature in time that the gradient has.
        away = np.random.default_rng(0).normal(size=x.size) * np.maximum(1, abs(x))
        panels = self._over_time(lambda t: self._value(t, x) + self._gradient(t, x) @ away)
        times, weights = panels.rule()
        total = Objective(
            lambda y: weights @ [self._value(t, y) for t in times],
            lambda y: weights @ [self._gradient(t, y) for t in times],
        )
        return find_minimizer(total, x, "the cost over the run")


def regret(
    arc: Arc,
    objective: AnyObjective | Iterable[AnyObjective] | Mapping[Any, AnyObjective],
    *,
    signal: str = "x",
) -> Regret:
    """Measure the static and dynamic regret of any run against a convex objective.

    Parameters
    ----------
    arc : Arc
        The run. Flows, held values and jumps are all integrated over time, to solver accuracy.
        A run that kept only a grid of times is interpolated, with a warning.
    objective : TimeVaryingObjective, Objective, or a list of them
        With a list, the signal holds one estimate for each entry, agent after agent, and the cost
        is the sum of all the objectives at an agent's estimate, averaged over the agents.
    signal : str
        The name of the decision in the arc.

    Returns
    -------
    Regret
        With ``static`` and ``dynamic``, and ``static_curve`` and ``dynamic_curve`` over ``t``.

    Warns
    -----
    UserWarning
        If the objective is found not to be convex. The regrets may then be too low.
    """
    given = objective.values() if isinstance(objective, Mapping) else objective
    objectives = tuple(map(over_time, given if isinstance(given, Iterable) else [given]))
    start, end = arc.t[0], arc.t[-1]
    if not end > start:
        raise ValueError(f"regret needs a run of some length, but this one ends at t = {end:g}.")
    last = arc.sample([end])[signal][:, 0]
    if not objectives or last.size % len(objectives):
        raise ValueError(
            f"{signal!r} has {last.size} components, which do not split into one estimate for each "
            f"of {len(objectives)} objectives."
        )
    for f, x in zip(objectives, last.reshape(len(objectives), -1), strict=True):
        if not math.isclose(f.value(end, x), f.value(end, x)) and np.isfinite(f.value(end, x)):
            raise ValueError(
                "the objective must give the same value for the same t and x, so draw any noise "
                "beforehand."
            )
        check_gradient(f.at(end), x, f.gradient(end, x))
    steps = np.unique(arc.t)
    times = np.union1d(steps, np.linspace(start, end, 257))
    result = Regret(times, steps, _decision_of(arc, signal, steps), objectives)
    # Irregular times, so that no period of the objective can hide between them.
    some = start + (end - start) * (np.arange(24) * 0.618034 % 1)
    if place := find_concavity(result._total, some, result._estimates(some).mean(axis=1)):
        warnings.warn(
            f"the objective is not convex: it bends down {place}. The regrets are measured against "
            "local minima near the run, so the true ones may be far higher.",
            stacklevel=2,
        )
    return result


def _decision_of(arc: Arc, signal: str, steps: Vector) -> Callable[[Vector], Matrix]:
    """Return the signal as a function of times, with shape (components, times)."""
    widest = int(np.diff(steps).argmax())
    try:
        arc.sample([steps[widest : widest + 2].mean()])[signal]
    except ValueError:
        from scipy.interpolate import PchipInterpolator

        warnings.warn(
            f"the run kept only {steps.size} times, so its regret comes from interpolation between "
            "them. For the exact regret, simulate with an end time and no t_eval.",
            stacklevel=3,
        )
        curve: Callable[[Vector], Matrix] = PchipInterpolator(
            steps, arc.sample(steps)[signal], axis=1
        )
        return curve
    return lambda times: arc.sample(times)[signal]
