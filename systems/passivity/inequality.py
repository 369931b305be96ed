"""The dissipation inequality of a nonlinear system, at one time, state and input."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.models import System, period

STEP = 1e-4  # of the region, in finite differences
_ROUNDING = 2e-14  # of a storage, which is often a difference of larger terms


class _Stencil:
    """Weights that turn values at `offsets` into a fitted polynomial's slope and residuals."""

    def __init__(self, offsets: Vector, degree: int) -> None:
        powers = np.vander(offsets, degree + 1, increasing=True)
        fit = np.linalg.pinv(powers)
        self.offsets, self.rise, self.misfit = offsets, fit[1], powers @ fit - np.eye(len(offsets))


_QUICK = _Stencil(np.array([-1, -0.5, 0.5, 1]), 3)
_CAREFUL = _Stencil(np.sin(np.linspace(-1.5, 1.5, 21)), 5)


class Balance(NamedTuple):
    """Both sides of the inequality.

    `change` is the storage's rate, or its change over a step. `error` is that of `change` less
    `supply`, and `noise` that of `storage`.
    """

    storage: float
    change: float
    supply: float
    error: float
    noise: float

    @property
    def excess(self) -> float:
        """Positive only where the inequality surely fails."""
        return self.change - self.supply - self.error

    @property
    def deficit(self) -> float:
        """Positive only where the storage is surely negative."""
        return -self.storage - self.noise


@dataclass(frozen=True)
class Inequality:
    """``V' <= supply`` on a box, whose rows are (low, high) for t, each state and each input."""

    system: System
    storage: Callable[..., Any]
    supply: Callable[..., Any]
    box: Matrix
    states: int

    def split(self, point: Vector) -> tuple[float, Vector, Vector]:
        """Return t, x and u as fresh arrays, which a user's function is free to change."""
        return float(point[0]), point[1 : 1 + self.states].copy(), point[1 + self.states :].copy()

    def value(self, point: Vector) -> float:
        """Return the storage."""
        return float(
            self._checked(self.storage(*self.split(point)[:2]), 1, "the storage", point)[0]
        )

    def noise(self, point: Vector) -> float:
        """Measure the rounding error of the storage near a point."""
        roughness = self._fit(point, self._room(point), _CAREFUL)[1]
        return _ROUNDING * abs(self.value(point)) + roughness

    def balance(self, point: Vector, floor: float) -> Balance:
        """Evaluate both sides. `floor` is the usual `noise`, which near rest may not show."""
        t, _, u = self.split(point)
        f = self._checked(self.system.dynamics(*self.split(point)), self.states, "updfcn", point)
        y = self._checked(self.system.output(*self.split(point)), None, "outfcn", point)
        supply = float(self._checked(self.supply(t, u.copy(), y), 1, "the supply", point)[0])
        V, dt = self.value(point), period(self.system)
        for stencil in _QUICK, _CAREFUL:  # a violation gets a second look
            noise = _ROUNDING * abs(V) + floor
            if stencil is _CAREFUL and (dt or V < 0):
                noise += self.noise(point)
            if dt:
                change, error = self.value(np.concatenate([[t + dt], f, u])) - V, noise
            else:
                change, error = self._slope(point, np.concatenate([[0], f, 0 * u]), stencil, noise)
                drift, more = self._slope(point, np.eye(len(point))[0], stencil, noise)
                change, error = change + drift, error + more
            error += 1e-10 * (abs(change) + abs(supply))
            balance = Balance(V, change, supply, error, noise)
            if balance.excess <= 0 and balance.deficit <= 0:
                break
        return balance

    def _room(self, point: Vector) -> Vector:
        """Return how far a difference may reach along each axis."""
        widths = np.diff(self.box).ravel()
        return STEP * np.where(widths > 0, widths, np.maximum(np.abs(point), 1))

    def _slope(
        self, point: Vector, way: Vector, stencil: _Stencil, noise: float
    ) -> tuple[float, float]:
        """Differentiate the storage along a vector; also return the error."""
        if not (pace := float(np.abs(way / self._room(point)).max())):
            return 0.0, 0.0
        if way[0] and self.value(point + way / pace) == self.value(point):
            return 0.0, 0.0  # the usual storage, which does not depend on time
        rise, roughness = self._fit(point, way / pace, stencil)
        return rise * pace, (noise + roughness) * pace

    def _fit(self, point: Vector, step: Vector, stencil: _Stencil) -> tuple[float, float]:
        """Fit a polynomial to the storage within a step. Return its rise, and a bound on its error.

        What the polynomial misses is rounding or a kink, and either spoils a derivative.
        """
        values = np.array([self.value(point + offset * step) for offset in stencil.offsets])
        values -= values[0]
        if not values.any():  # it may be a difference of terms so large that they hide the step
            return 0.0, _ROUNDING if stencil is _CAREFUL else 0.0
        return float(stencil.rise @ values), 64 * float(np.abs(stencil.misfit @ values).max())

    def _checked(self, result: Any, size: int | None, what: str, point: Vector) -> Vector:
        values = np.array(result, dtype=float).ravel()
        if size is not None and values.size != size:
            raise ValueError(f"{what} must give {size} value(s), but gave {values.size}.")
        if not np.isfinite(values).all():
            raise ValueError(
                "{} is {} at t = {:g}, x = {}, u = {}. ".format(what, result, *self.split(point))
                + "Search a region in which it is finite."
            )
        return values
