"""A system with a rational transfer matrix, whose indices are exact."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.bands import negative_bands
from flowjump.systems.passivity.curve import BEYOND, Curve, between, landmarks, within
from flowjump.systems.passivity.exact import input_index, output_index, peak_ratio
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.linear import Band, Linear, Which
from flowjump.systems.passivity.models import System
from flowjump.systems.passivity.pencil import Pencil
from flowjump.systems.passivity.poles import critical_poles
from flowjump.systems.passivity.response import Response
from flowjump.systems.passivity.results import Certainty, Outcome

_SHALLOW = (1e-6, 1e-12)  # bands are sought at these shares of the depth; level 0 is degenerate


@dataclass
class Rational(Linear):
    """A pencil, and the model that it was made from, if any."""

    pencil: Pencil
    band: Band | None = None
    system: System = None
    certainty = Certainty.PROOF

    def __post_init__(self) -> None:
        self.channels, self.dt = len(self.pencil.D), self.pencil.dt
        self.response = Response(self.pencil)

    @cached_property
    def edges(self) -> Band | None:
        """The band on the pencil's axis."""
        if self.band is None:
            return None
        low, high = self.pencil.to_axis(np.array(self.band)).tolist()
        return min(low, 1 / ROUNDING**2) if self.dt else low, high

    @property
    def gain(self) -> float:
        return self.response.gain

    def index(self, which: Which) -> Outcome:
        return (input_index if which == "ifp" else output_index)(self.response, self.edges)

    def ratio(self, top: Matrix, bottom: Matrix) -> Outcome:
        return peak_ratio(self.response, top, bottom, self.edges)

    def weighted(self, weight: Matrix) -> "Rational":
        return Rational(self.pencil.weighted(weight, weight.T), self.band)

    def curve(self, which: Which, frequency: Vector) -> Vector:
        response = getattr(self, which).response
        if response is None:
            return np.full(frequency.shape, np.nan)
        if self.dt:
            frequency = np.abs(np.angle(np.exp(1j * frequency * self.dt))) / self.dt
        at = np.minimum(self.pencil.to_axis(frequency), BEYOND * response.spectrum.span[1])
        return Curve(response, list(critical_poles(response, unstable=False)))(at)[0]

    def frequencies(self) -> Vector:
        responses = [self.response, self.ofp.response or self.response]
        marks = [self.pencil.from_axis(landmarks(r.spectrum, 1, 1e2)) for r in responses]
        lowest = [each.frequency for each in (self.ifp, self.ofp)]
        points = np.concatenate([*marks, [w for w in lowest if w and w < np.inf]])
        low, high = self.band or (0.0, np.inf)
        if self.dt:
            high = min(high, np.pi / self.dt)
        elif high == np.inf:
            high = max(points.max(), 100 * low)
        low = low or min(points.min(), high / 100) or 1.0
        return within(np.append(np.geomspace(low, high or low, 600), points), low, max(high, low))

    def violations(self) -> list[Band]:
        if self.ifp.value >= 0:
            return []
        response = self.ifp.response or self.response
        poles = critical_poles(response, unstable=False)
        curve = Curve(response, [pole for pole in poles if pole.kind not in ("repeated", "skew")])
        low, high = self.edges or (0.0, np.inf)
        top = min(high, BEYOND * max(response.spectrum.span[1], low))
        depth = self.ifp.value if self.ifp.value > -np.inf else -self.gain
        marks = [
            landmarks(response.spectrum),
            self.pencil.to_axis(np.array([self.ifp.frequency or 0])),
        ]
        marks += [curve.crossings(share * depth) for share in _SHALLOW]
        marks.append(np.geomspace(marks[0][-1], max(top, marks[0][-1]), 20))
        grid = between(within(np.concatenate(marks), low, top))
        bands = negative_bands(lambda at: curve(at)[0], grid)
        found = self.pencil.from_axis(np.where(bands == top, high, bands))
        return [(start, end) for start, end in np.clip(found, *self.band or (0, np.inf)).tolist()]
