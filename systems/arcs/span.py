"""The interval of a run, and how finely time can be told apart in it."""

import math
from dataclasses import dataclass

from flowjump.blocks.arrays import ROUNDING


@dataclass(frozen=True)
class Span:
    """The closed interval of a run."""

    start: float
    end: float

    def rounding(self, t: float) -> float:
        """Return how far from `t` a time may be and still be the same instant."""
        return ROUNDING * (t if t > -self.start else -self.start)

    def length(self, t: float) -> float:
        """Return the length of the span, or what stands for it at `t` if it has no end."""
        return (self.end if self.end < math.inf else t) - self.start or 1.0
