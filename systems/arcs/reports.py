"""What a monitor says of a run."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowjump.blocks.arrays import Vector


class Violation(NamedTuple):
    """From (t, j) to the time `until`, V gained `excess` more than it may.

    The `kind` is "flow", "jump", "negative" (a storage below zero) or "undefined".
    """

    t: float
    j: int
    until: float
    excess: float
    kind: str


@dataclass(frozen=True)
class MonitorReport:
    """The verdict of one monitor on one run.

    Attributes
    ----------
    violations : list of Violation
        Each with ``t``, ``j``, ``until``, ``excess`` and ``kind``.
    measured_rate : float or None
        The mean exponential decay rate of V, until it reached the floor.
    rate, floor : float
        What was asked for. A dissipation monitor has no floor, which is minus infinity.
    start : tuple
        The initial time, and V there.
    error : str
        Why V could not be computed, if so.
    """

    violations: list[Violation]
    measured_rate: float | None
    rate: float
    floor: float
    start: tuple[float, float]
    error: str = ""

    @property
    def ok(self) -> bool:
        """Whether the run kept the inequality throughout. This is evidence, not a proof."""
        return not self.violations

    @property
    def first_violation(self) -> float | None:
        """The time at which the first violation began."""
        return self.violations[0].t if self.violations else None

    def envelope(self, t: Vector) -> Vector:
        """Return the bound on V that the rate and the floor give from its initial value."""
        return np.maximum(self.floor, self.start[1] * np.exp(-self.rate * (t - self.start[0])))

    def __str__(self) -> str:
        if self.error:
            return f"UNDEFINED: {self.error}"
        verdict = "holds along this run"
        if self.violations:
            first, count = self.violations[0], len(self.violations)
            verdict = f"VIOLATED {count} time{'s' * (count > 1)}, "
            verdict += f"first at t = {first.t:.6g} ({first.kind})"
        if self.measured_rate is None or self.floor == -math.inf:
            return verdict
        return f"{verdict}; decay rate {self.measured_rate:.4g} measured, {self.rate:.4g} asked"
