"""What every kind of linear system answers, and the verdict that follows from it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector, flat
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.models import System
from flowjump.systems.passivity.results import Certainty, Outcome

Which = Literal["ifp", "ofp"]
Band = tuple[float, float]

_CLASH = (
    "the two indices differ in sign, so the system is within rounding of the edge of passivity. "
    "Use a better conditioned state-space form."
)


class Linear(ABC):
    """A square linear system, and the band of frequencies that is asked about.

    Attributes
    ----------
    system
        The model, as a report shows it.
    band : (float, float) or None
        In rad/s, as are all frequencies here. With None, stability counts too.
    dt : float
        The period if the signals are discrete, and else 0.
    certainty : Certainty
        That of a result which is not in doubt.
    """

    system: System
    channels: int
    band: Band | None
    dt = 0.0
    certainty = Certainty.EVIDENCE

    @cached_property
    def ifp(self) -> Outcome:
        """The IFP index."""
        return self.index("ifp")

    @cached_property
    def ofp(self) -> Outcome:
        """The OFP index."""
        return self.index("ofp")

    @property
    @abstractmethod
    def gain(self) -> float:
        """The typical size of the response."""

    @abstractmethod
    def index(self, which: Which) -> Outcome:
        """Find an index."""

    @abstractmethod
    def ratio(self, top: Matrix, bottom: Matrix) -> Outcome:
        """Return minus the largest gain from ``bottom @ [y; u]`` to ``top @ [y; u]``."""

    @abstractmethod
    def weighted(self, weight: Matrix) -> "Linear":
        """Return ``weight @ G @ weight.T``."""

    @abstractmethod
    def curve(self, which: Which, frequency: Vector) -> Vector:
        """Return an index at each frequency; it is not finite where it is undefined."""

    @abstractmethod
    def frequencies(self) -> Vector:
        """Return a grid that shows the features of both curves."""

    @abstractmethod
    def violations(self) -> list[Band]:
        """Return the bands in which the response is not passive."""


def read_band(band: Any, period: float = 0.0) -> Band | None:
    """Check a band in rad/s."""
    if band is None:
        return None
    edges = flat(band, "band")
    if edges.size != 2 or not 0 <= edges[0] <= edges[1] or np.isinf(edges[0]):
        raise ValueError(f"band must be (low, high) in rad/s with 0 <= low <= high, not {band!r}.")
    if edges[0] * period > np.pi * (1 + ROUNDING):
        raise ValueError(
            f"the band starts at {edges[0]:g} rad/s, above the Nyquist frequency "
            f"{np.pi / period:g} rad/s. Give a lower band."
        )
    return float(edges[0]), float(edges[1])


def reconciled(ifp: Outcome, ofp: Outcome) -> tuple[Outcome, Outcome]:
    """Give both indices the sign of the verdict, which is "passive" only beyond doubt.

    Either index is at least zero just if the system is passive, so the two check each other.
    """
    if any(
        a.floor > 0 and not (b.value < 0 and b.is_decided()) for a, b in [(ifp, ofp), (ofp, ifp)]
    ):
        return _raised(ifp), _raised(ofp)
    if min(ifp.floor, ofp.floor) >= 0:
        return ifp, ofp
    return _lowered(ifp, ofp), _lowered(ofp, ifp)


def _raised(outcome: Outcome) -> Outcome:
    return outcome if outcome.value >= 0 else replace(outcome, value=0.0, reason=None)


def _lowered(outcome: Outcome, other: Outcome) -> Outcome:
    if outcome.value < 0:
        return outcome
    if outcome.floor >= 0:  # no more than rounding can have hidden a shortage behind a zero
        gain = (outcome.response and outcome.response.gain) or 1.0
        error = max(outcome.error, ROUNDING * gain) if not outcome.value else np.inf
        outcome = outcome.doubted(other.doubt or _CLASH, error)
    reason = f"it seems to be {outcome.value:.6g}, but its sign is in doubt"
    return replace(outcome, value=outcome.floor, reason=reason)
