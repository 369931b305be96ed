"""The interpolants of scipy's solvers as powers, for one step or for many at once."""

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

    def note(self, solver: Any) -> Any:
        """Return a new array that describes the last step."""

    def coefs(self, noted: Any, x: Any, length: Any) -> Any:
        """Return the powers of a step from x. A further axis in front of all three makes many."""


def interpolant_of(solver: Any, method: Any) -> Interpolant:
    """Return the quickest way to follow a solver's steps."""
    if method in (integrate.RK23, integrate.RK45):
        return _Stages(solver)
    core = getattr(getattr(solver, "_lsoda_solver", None), "_integrator", None)
    if method is integrate.LSODA and hasattr(core, "rwork"):
        return _Nordsieck(core, solver.n)
    return _Sampled(_DEGREES.get(method.__name__, 8))


class _Stages:
    """An explicit method's stages give the powers at once."""

    def __init__(self, solver: Any) -> None:
        self.matrix = np.vstack([np.zeros(len(solver.P)), solver.P.T])

    def note(self, solver: Any) -> Any:
        return self.matrix.dot(solver.K)

    def coefs(self, noted: Any, x: Any, length: Any) -> Any:
        noted *= length
        noted[..., 0, :] = x
        return noted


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
