"""Frequency response data, which shows a system at some frequencies and nowhere else."""

from dataclasses import dataclass, replace

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.bands import negative_bands
from flowjump.systems.passivity.curve import within
from flowjump.systems.passivity.leftovers import CAUTION, ROUNDING
from flowjump.systems.passivity.linear import Band, Linear, Which
from flowjump.systems.passivity.models import System, check_square, label, period
from flowjump.systems.passivity.pointwise import quotient, sides
from flowjump.systems.passivity.results import Outcome
from flowjump.systems.passivity.spectrum import Complex

_BEYOND = 1e-9  # a band may pass the data by this share, as the ends of a computed grid are rounded


@dataclass
class Measured(Linear):
    """Responses `G` at the rising frequencies `omega`. Each curve is a straight line in between."""

    omega: Vector
    G: Complex
    band: Band
    system: System

    def __post_init__(self) -> None:
        self.channels, self.dt = self.G.shape[1], period(self.system)

    @property
    def gain(self) -> float:
        return float(np.median(np.abs(self.G), axis=0).max())

    def index(self, which: Which) -> Outcome:
        if which == "ofp" and not self.G.any():
            return Outcome(np.inf, reason="the output is always zero")
        return self._lowest(*self._at_points(*sides(which, self.channels), peak=False))

    def ratio(self, top: Matrix, bottom: Matrix) -> Outcome:
        return self._lowest(*self._at_points(top, bottom, peak=True))

    def weighted(self, weight: Matrix) -> "Measured":
        return replace(self, G=weight @ self.G @ weight.T)

    def curve(self, which: Which, frequency: Vector) -> Vector:
        omega, values, _ = self._at_points(*sides(which, self.channels), peak=False)
        if not omega.size:
            return np.full(frequency.shape, np.nan)
        return np.asarray(np.interp(frequency, omega, values, np.nan, np.nan))

    def frequencies(self) -> Vector:
        return within(self.omega, *np.clip(self.band, self.omega[0], self.omega[-1]))

    def violations(self) -> list[Band]:
        omega, values, _ = self._at_points(*sides("ifp", self.channels), peak=False)
        bands = negative_bands(lambda at: np.interp(at, omega, values), self.frequencies())
        return [(low, high) for low, high in bands.tolist()]

    def _at_points(self, top: Matrix, bottom: Matrix, peak: bool) -> tuple[Vector, Vector, Vector]:
        """Return the frequencies at which a quotient is defined, its values and their errors."""
        values, errors = quotient(self.G, CAUTION * ROUNDING * np.abs(self.G), top, bottom, peak)
        known = np.isfinite(values)
        return self.omega[known], values[known], errors[known]

    def _lowest(self, omega: Vector, values: Vector, errors: Vector) -> Outcome:
        if not omega.size:
            singular = Outcome(-np.inf, reason="the response is singular at every frequency")
            return singular.doubted("data has this index only where it can be inverted.")
        grid = self.frequencies()
        at = float(grid[np.argmin(np.interp(grid, omega, values))])
        return Outcome(float(np.interp(at, omega, values)), float(np.interp(at, omega, errors)), at)


def read_data(data: System, band: Band) -> Measured:
    """Check python-control's `FrequencyResponseData`, and that it covers a band."""
    check_square(label(data), data.ninputs, data.noutputs)
    omega, G = np.array(data.omega, float), np.moveaxis(np.array(data.frdata, complex), 2, 0)
    if not (omega.size and np.isfinite(G).all() and np.isfinite(omega).all() and omega.min() >= 0):
        raise ValueError(
            f"{label(data)} needs finite responses at frequencies of at least 0. Drop the other "
            "points."
        )
    if band[0] < omega.min() * (1 - _BEYOND) or band[1] > omega.max() * (1 + _BEYOND):
        raise ValueError(
            f"{label(data)} has data from {omega.min():.10g} to {omega.max():.10g} rad/s, and says "
            f"nothing of the rest of the band {band}. Give a band within the data."
        )
    order = np.argsort(omega)
    return Measured(omega[order], G[order], band, data)
