"""What every online method is given: an objective that may move, and a start."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import EPS, Vector
from flowjump.systems.optimization.checks import check_derivatives
from flowjump.systems.optimization.descent import probe
from flowjump.systems.optimization.objectives import Objective, TimeVaryingObjective, as_point

AnyObjective = Objective | TimeVaryingObjective

WAY_ON = 0.09
"""A step in t and x that is likely to stay in the domain, and to be no special point."""


def over_time(objective: AnyObjective) -> TimeVaryingObjective:
    """Return the objective as a function of ``(t, x)``, even if it does not move."""
    if isinstance(objective, TimeVaryingObjective):
        return objective
    if not isinstance(objective, Objective):
        raise TypeError(
            f"the objective is a {type(objective).__name__}; it must be a "
            "flowjump.TimeVaryingObjective or a flowjump.Objective."
        )
    value, gradient, hessian = objective.value, objective.gradient, objective.hessian
    return TimeVaryingObjective(
        lambda t, x: value(x),
        lambda t, x: gradient(x),
        None if hessian is None else lambda t, x: hessian(x),
        mu=objective.mu,
    )


def online_problem(
    objective: AnyObjective, x0: ArrayLike, radius: float, check: bool
) -> tuple[TimeVaryingObjective, Vector]:
    """Clean an objective and a start, and test the derivatives there if `check` is set."""
    f, start = over_time(objective), as_point(x0)
    if not radius > 0:
        raise ValueError(f"radius must be above 0, not {radius!r}.")
    if norm(start) > radius * (1 + 1e-12):
        raise ValueError(f"x0 has norm {norm(start):.6g}, outside the ball of radius {radius:g}.")
    if check:
        check_start(f, start)
    return f, start


def check_start(f: TimeVaryingObjective, x0: Vector) -> None:
    """Test the derivatives at the start and a little way on, as wrong terms often vanish at 0."""
    check_derivatives(f, x0)
    check_if_defined(f, x0 + WAY_ON * np.maximum(1, abs(x0)) * np.cos(np.arange(x0.size)), WAY_ON)


def check_if_defined(f: TimeVaryingObjective, x: Vector, t: float) -> None:
    """Test the derivatives at a place of our choosing, unless the objective does not reach it."""
    with np.errstate(all="ignore"):
        if probe(f.at(t), x) is not None:
            check_derivatives(f, x, t)


def time_derivative(function: Callable[[float], Any], t: float, now: Any, rate: float) -> Any:
    """Differentiate a function whose value at `t` is `now`, and which changes at about `rate`."""
    # This lag balances rounding in t against the error of a second-order difference.
    lag = (EPS * max(1.0, rate * abs(t))) ** (1 / 3) / rate
    if 0 <= t < 2 * lag:
        lag = -lag  # Many objectives have no past before t = 0.
    return (3 * now - 4 * function(t - lag) + function(t - 2 * lag)) / (2 * lag)
