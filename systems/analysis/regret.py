"""How much an online method lost against decisions made with hindsight."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector, number
from flowjump.blocks.functions import check_function
from flowjump.systems.analysis.costs import Costs, read_rounds
from flowjump.systems.arcs.tracks import FIT_DEGREE
from flowjump.systems.optimization.checks import check_gradient
from flowjump.systems.optimization.convexity import LINES, find_concavity
from flowjump.systems.optimization.minimizers import weighted_sum
from flowjump.systems.optimization.objectives import TimeVaryingObjective
from flowjump.systems.optimization.online_problem import AnyObjective, over_time

if TYPE_CHECKING:
    from flowjump.systems.arcs.arc import Arc
    from flowjump.systems.plotting.figures import Plot

CURVE_POINTS = 257
"""Even times that the curves have beside the run's own, so that they plot smoothly."""
FIRST_PANELS = 16
"""Even panels that an integral starts from, however few steps the run took."""
STEPS_PER_PANEL = 4
"""A solver's steps join smoothly, to its tolerance, so a panel starts out over several."""
MANY_CALLS = 3e7
"""About a minute's worth, from which on a warning says that it will take long."""
ROUNDS_PER_LINE = 200
"""Given rounds, the search for a bend takes a line of each kind, 164 calls, for so many."""
GOLDEN = 0.618034
"""Its multiples give irregular times, between which no period of the objective can hide."""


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
    _bends: Vector
    _decision: Callable[[Vector], Matrix]
    _agents: int
    _total: TimeVaryingObjective
    _rounds: Vector | None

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
        return self._paid - self._costs.of(self.best_fixed).integral(self.t)

    @cached_property
    def dynamic_curve(self) -> Vector:
        """The dynamic regret up to each of `t`."""
        return self._paid - self._costs.least().integral(self.t)

    @cached_property
    def best_fixed(self) -> Vector:
        """The point with the least cost over the whole run."""
        return self._costs.best_fixed()

    def minimizer(self, times: Any) -> Matrix:
        """Return the moving minimizer at `times`, with shape (components, times)."""
        times = np.asarray(times, dtype=float).ravel()
        return np.array(list(map(self._costs.minimizer, times, self._costs.guess(times)))).T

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
            estimates = self._estimates(times).swapaxes(0, 1)
            return np.asarray(np.mean([self._costs.values(times, x) for x in estimates], axis=0))

        if (calls := (FIT_DEGREE + 1) * self._bends.size * self._agents**2) > MANY_CALLS:
            warnings.warn(
                f"regret needs {calls:.1g} calls of the objectives or more, since each is taken "
                "at every agent's estimate. This will take long.",
                stacklevel=5,
            )
        return self._costs.resolve(cost, self._bends).integral(self.t)

    @cached_property
    def _costs(self) -> Costs:
        # Integrals of the objective alone get about one node for each step of the run.
        even = np.linspace(self.t[0], self.t[-1], FIRST_PANELS + 1)
        edges = np.union1d(self._steps[::FIT_DEGREE], even)
        return Costs(self._total, self._mean, edges, self._rounds)

    def _estimates(self, times: Vector) -> Matrix:
        """The decisions, with shape (times, agents, components)."""
        values = self._decision(np.clip(times, self.t[0], self.t[-1]))
        return values.T.reshape(len(times), self._agents, -1)

    def _mean(self, times: Vector) -> Matrix:
        return np.asarray(self._estimates(times).mean(axis=1))


def regret(
    arc: Arc,
    objective: AnyObjective | Iterable[AnyObjective] | Mapping[Any, AnyObjective],
    *,
    signal: str = "x",
    rounds: float | ArrayLike | None = None,
    weight: Callable[[float], float] | None = None,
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
    rounds : float or array_like, optional
        If the objective changes only between rounds: their length, counted from t = 0, or the
        times at which they begin. This saves most calls of the objective.
    weight : callable, optional
        A positive function of time that multiplies the cost.

    Returns
    -------
    Regret
        With ``static`` and ``dynamic``, and ``static_curve`` and ``dynamic_curve`` over ``t``.

    Warns
    -----
    UserWarning
        If the objective is found not to be convex. The regrets may then be too low.
    """
    objectives = read_objectives(objective)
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
    times = np.union1d(steps, np.linspace(start, end, CURVE_POINTS))
    total = weighted_sum(objectives, np.ones(len(objectives))) if objectives[1:] else objectives[0]
    if weight is not None:
        total = _weighted(total, check_function(weight, "weight", "t"))
    edges = None if rounds is None else read_rounds(rounds, start, end)
    decision, bends = _decision_of(arc, signal, steps)
    result = Regret(times, steps, bends, decision, len(objectives), total, edges)
    some = start + (end - start) * (np.arange(2 * LINES) * GOLDEN % 1)
    lines = None if edges is None else math.ceil(edges.size / ROUNDS_PER_LINE)
    if place := find_concavity(total, some, result._mean(some), lines):
        warnings.warn(
            f"the objective is not convex: it bends down {place}. The regrets are measured against "
            "local minima near the run, so the true ones may be far higher.",
            stacklevel=2,
        )
    return result


def read_objectives(objective: Any) -> tuple[TimeVaryingObjective, ...]:
    """Return one objective, or a list or dict of them, as functions of time."""
    given = objective.values() if isinstance(objective, Mapping) else objective
    return tuple(map(over_time, given if isinstance(given, Iterable) else [given]))


def _weighted(f: TimeVaryingObjective, weight: Callable[[float], float]) -> TimeVaryingObjective:
    def factor(t: float) -> float:
        return number(weight(t), "the weight", at_least=0)

    return TimeVaryingObjective(
        lambda t, x: factor(t) * f.value(t, x), lambda t, x: factor(t) * f.gradient(t, x)
    )


def _decision_of(arc: Arc, signal: str, steps: Vector) -> tuple[Callable[[Vector], Matrix], Vector]:
    """Return the signal as a function of times, and edges between which it is smooth."""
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
        return curve, steps
    bends = np.union1d(steps[::STEPS_PER_PANEL], arc.t[:-1][np.diff(arc.t) == 0])
    return lambda times: arc.sample(times)[signal], bends
