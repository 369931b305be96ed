"""What `stability` and `stability_limit` return."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.analysis.certificates import Certificate, Lyapunov
from flowjump.systems.linearization.linear import LinearModel
from flowjump.systems.passivity.results import Certainty

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot


@dataclass(frozen=True, eq=False)
class Witness(Sequence[float]):
    """A motion that grows. As a sequence, it is its `intervals`.

    Attributes
    ----------
    intervals : ndarray
        The times from one sample to the next, to be repeated.
    growth : float
        The factor by which the state grows over them.
    start : dict
        The states of the blocks, by name, from which it does so.
    """

    intervals: Vector
    growth: float
    start: dict[str, Vector]

    @classmethod
    def of(cls, model: LinearModel, intervals: Any, growth: float, z: Any) -> "Witness":
        """Return the witness that starts from the real part of an eigenvector."""
        z = (z / z[abs(z).argmax()]).real[: len(model.A)]
        names = np.array([node.name for node in model.owners])
        start = {str(name): z[names == name] for name in dict.fromkeys(names)}
        return cls(np.array(intervals, float), float(growth), start)

    def __getitem__(self, index: Any) -> Any:
        return self.intervals[index]

    def __len__(self) -> int:
        return self.intervals.size

    def __str__(self) -> str:
        shown = ", ".join(f"{h:.6g}" for h in self.intervals[:8]) + ", ..." * (len(self) > 8)
        if not len(self):
            return f"a state that never sets off a trigger grows by {self.growth:.6g}"
        return (
            f"the state grows by {self.growth:.6g} over the interval{'s' * (len(self) > 1)} {shown}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """Whether a linear loop decays, and how that is known. It is true only if `stable` is.

    Attributes
    ----------
    stable : bool or None
        Whether every motion decays exponentially. None means that it could not be decided.
    rate : float
        The state decays as ``exp(-rate t)``. For uneven intervals and for triggers it is a bound:
        the rate that is proved, or that of the `witness`, or NaN.
    certainty : Certainty
        "proof" or, if undecided or if a user's function was only tested to be linear, "evidence".
    witness : Witness or None
        A motion that grows.
    multipliers : ndarray
        For periodic sampling, the eigenvalues of the map over one `period`, largest first.
    poles : ndarray
        The same as exponents, the slowest first; also for a loop without a clock, and with a
        delay the slowest twelve.
    """

    stable: bool | None
    rate: float
    certainty: Certainty
    reason: str
    witness: Witness | None = None
    period: float = 0.0
    multipliers: Any = field(default_factory=lambda: np.empty(0))
    poles: Any = field(default_factory=lambda: np.empty(0))
    constant_rates: tuple[Vector, Vector] | None = None
    """For a range of intervals, some of them, and the decay rate if each were the period."""
    _certificate: Callable[[], Certificate | None] | None = None

    @cached_property
    def lyapunov(self) -> Lyapunov | None:
        """The checked certificate as a function for a `LyapunovMonitor`.

        None unless the loop is stable and its signals show its whole state, which with a delay
        they do not.
        """
        certificate = self._certificate() if self._certificate else None
        return certificate.function() if certificate else None

    def plot(self, **options: Any) -> "Plot":
        """Plot the multipliers or the poles, or the decay rate over a range of intervals."""
        from flowjump.systems.plotting.analysis import plot_stability

        return plot_stability(self, **options)

    def __getstate__(self) -> dict[str, Any]:
        # So that a verdict can leave a worker process without its diagram.
        return vars(self) | {"_certificate": None, "lyapunov": None}

    def __bool__(self) -> bool:
        return self.stable is True

    def __repr__(self) -> str:
        verdict = {True: "stable", False: "not stable", None: "undecided"}[self.stable]
        return f"{verdict} ({self.certainty}): {self.reason}"


class StabilityLimit(float):
    """The first value of a parameter at which stability is lost, or can no longer be proved.

    It is a float: infinite if the loop is stable over the whole range.

    Attributes
    ----------
    beyond : Stability or None
        The verdict just past it.
    values, rates, verdicts : sequence
        The values that were tried, in order, with the decay rate and `stable` at each. Where
        inequalities prove stability, no rate is sought, and it is given as 0.
    certainty : Certainty
        "evidence", since the range before it is scanned and not proved as a whole.
    """

    certainty = Certainty.EVIDENCE
    parameter: str
    beyond: Stability | None
    values: Vector
    rates: Vector
    verdicts: list[bool | None]

    @classmethod
    def of(cls, value: float, parameter: str, tried: dict[float, Stability]) -> Self:
        """Return a limit with the verdicts that it was found from."""
        limit = cls(value)
        limit.parameter, limit.beyond = parameter, tried.get(value)
        limit.values = np.array(sorted(tried))
        limit.rates = np.array([tried[value].rate for value in limit.values.tolist()])
        limit.verdicts = [tried[value].stable for value in limit.values.tolist()]
        return limit

    def plot(self, **options: Any) -> "Plot":
        """Plot the decay rate against the parameter."""
        from flowjump.systems.plotting.analysis import plot_limit

        return plot_limit(self, **options)

    def __repr__(self) -> str:
        if math.isinf(self) or self.beyond is None:
            return f"stable for {self.parameter} from {self.values[0]:g} to {self.values[-1]:g}"
        lost = "can no longer be proved" if self.beyond.stable is None else "is lost"
        return f"stability {lost} at {self.parameter} = {float(self):.8g}"

    __str__ = __repr__
