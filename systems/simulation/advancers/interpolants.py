"""The interpolants of scipy's solvers as powers, for one step or for many at once."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import integrate, linalg

from flowjump.systems.arcs.pieces import interpolation

_DEGREES = {"DOP853": 7, "Radau": 3, "BDF": 5}
"""The degrees of scipy's interpolants. Any other is followed with degree 8."""
LSODA_TERMS = 13
_POWERS = np.arange(LSODA_TERMS)[:, None]
_FROM_THE_END = linalg.invpascal(LSODA_TERMS, "upper", exact=False)
"""Turns powers of s - 1 into powers of s."""


class Interpolant(Protocol):
    """Takes little from each step, and leaves the work to numpy."""

    def note(self, solver: Any, /) -> Any:
        """Return a new array that describes the last step."""

    def coefs(self, noted: Any, x: Any, length: Any) -> Any:
        """Return the powers of a step from x. A further axis in front of all three makes many."""


def interpolant_of(solver: Any, method: Any) -> Interpolant:
    """Return the quickest way to follow a solver's steps."""
    if method in (integrate.RK23, integrate.RK45):
        matrix = np.vstack([np.zeros(len(solver.P)), solver.P.T])
        return _Powers(lambda solver: matrix.dot(solver.K), per_time=True)
    if method is integrate.Radau and hasattr(solver.dense_output(), "Q"):
        return _Powers(lambda solver: np.vstack([solver.y, solver.sol.Q.T]), per_time=False)
    if method is integrate.BDF and hasattr(solver, "D"):
        return _Differences()
    core = getattr(getattr(solver, "_lsoda_solver", None), "_integrator", None)
    if method is integrate.LSODA and hasattr(core, "rwork"):
        return _Nordsieck(core, solver.n)
    return _Sampled(_DEGREES.get(method.__name__, 8))


class _Powers:
    """The stages of a Runge-Kutta method give the powers at once, perhaps for a unit of time."""

    def __init__(self, note: Callable[[Any], Any], per_time: bool) -> None:
        self.note, self.per_time = note, per_time

    def coefs(self, noted: Any, x: Any, length: Any) -> Any:
        if self.per_time:
            noted *= length
        noted[..., 0, :] = x
        return noted


class _Differences:
    """BDF holds backward differences at the step's end, spaced for its next step."""

    rule = interpolation(_DEGREES["BDF"])

    def note(self, solver: Any) -> Any:
        noted = np.zeros((len(self.rule.nodes) + 1, solver.n))
        noted[: solver.order + 1], noted[-1] = solver.D[: solver.order + 1], solver.h_abs
        return noted

    def coefs(self, noted: Any, x: Any, length: Any) -> Any:
        back, orders = (self.rule.nodes[:, None] - 1) * length / noted[..., -1:, :1], np.arange(5)
        values = (
            noted[..., :1, :] + ((back + orders) / (orders + 1)).cumprod(-1) @ noted[..., 1:-1, :]
        )
        values[..., 0, :] = x
        return self.rule.coefs(values)


class _Nordsieck:
    """LSODA's work arrays hold the powers about the step's end, as ODEPACK lays them out.

    scipy's dense output reads the same, but takes as long as the step.
    """

    def __init__(self, core: Any, n: int) -> None:
        self.core, self.n, self.taken = core, n, slice(8, 20 + LSODA_TERMS * n)

    def note(self, solver: Any) -> Any:
        noted = self.core.rwork[self.taken].copy()
        noted[:2] = self.core.iwork[13:15]
        return noted

    def coefs(self, noted: Any, x: Any, length: Any) -> Any:
        order, next_order, step, next_step = (noted[..., k, None, None] for k in range(4))
        terms = int(order.max()) + 1
        powers = _POWERS[:terms]
        history = noted[..., 12 : 12 + terms * self.n].reshape(*noted.shape[:-1], terms, self.n)
        # The terms are scaled for the next step, but for one that a lower order is about to drop.
        scaled = (length / np.where(powers > next_order, step, next_step)) ** powers
        coefs = _FROM_THE_END[:terms, :terms] @ np.where(powers > order, 0.0, scaled * history)
        # It misses the start by the step's error.
        coefs[..., 1, :] += coefs[..., 0, :] - x
        coefs[..., 0, :] = x
        return coefs


class _Sampled:
    """Any dense output is followed through its values."""

    def __init__(self, degree: int) -> None:
        self.rule = interpolation(degree)

    def note(self, solver: Any) -> Any:
        values = solver.dense_output()(solver.t_old + solver.step_size * self.rule.nodes).T
        # Some interpolants miss the ends of their step, which would hide a root or fake one.
        values[-1] = solver.y
        return values

    def coefs(self, noted: Any, x: Any, length: Any) -> Any:
        noted[..., 0, :] = x
        return self.rule.coefs(noted)
