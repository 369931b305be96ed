"""The indices of a loop with clocks and holds, for input and output signals in continuous time.

They count the energy that flows between the ticks too, which neither the loop without sampling
nor the discrete system at the ticks does. Each is that of the lifted system, on finer meshes
until it settles. Far above the mesh's reach, only the flow answers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.passivity.lifting import Matrices
from flowjump.systems.passivity.linear import Band, Linear, Which
from flowjump.systems.passivity.models import System
from flowjump.systems.passivity.pencil import scaled
from flowjump.systems.passivity.rational import Rational
from flowjump.systems.passivity.results import ACCURACY, Outcome
from flowjump.systems.passivity.sampled_loop import LEVELS, SampledLoop, Unbounded

Question = Callable[[Rational], Outcome]

_SETTLED = 1e-8  # two meshes that agree to this share of an index are fine enough
_ZERO = 1e-12  # lifting leaves about this share of the gain where an index is zero
_CHANNELS = 200  # a finer mesh is not tried if the lifted system would have more
_UNSETTLED = (
    "it has not settled on the finest mesh. If the flow has modes far faster than the clock, leave "
    "out those that do not matter."
)
_UNFILTERED = (
    "its input is sampled with no filter before it, so a spike at a tick sets a hold at no cost"
)


@dataclass(frozen=True)
class _Answer:
    """An index, the lifted system whose curve `which` it is the least of, and a cap on that."""

    outcome: Outcome
    lifted: Rational | None = None
    limit: float = np.inf
    which: Which = "ifp"


@dataclass
class Sampled(Linear):
    """A `SampledLoop`, and the diagram that it was made from.

    A frequency stands for itself and all its aliases, so the curves end at pi over the period.
    """

    loop: SampledLoop
    band: Band | None = None
    system: System = None

    def __post_init__(self) -> None:
        self.channels = len(self.loop.flow.D)

    @cached_property
    def gain(self) -> float:
        return self._coarse.gain

    def index(self, which: Which) -> Outcome:
        return self._answer(which).outcome

    def ratio(self, top: Matrix, bottom: Matrix) -> Outcome:
        def question(linear: Rational) -> Outcome:
            eye = np.eye(linear.channels // self.channels)
            mixtures = (
                np.hstack([np.kron(eye, M) for M in np.hsplit(each, 2)]) for each in (top, bottom)
            )
            return linear.ratio(*mixtures)

        return self._settled(self.loop, question).outcome

    def weighted(self, weight: Matrix) -> "Sampled":
        A, B, C, D = self.loop.flow
        flow = Matrices(A, B @ weight.T, weight @ C, weight @ D @ weight.T)
        return replace(self, loop=replace(self.loop, flow=flow))

    def curve(self, which: Which, frequency: Vector) -> Vector:
        answer = self._answer(which)
        if answer.lifted is None:
            return np.full(frequency.shape, np.nan)
        return np.minimum(answer.lifted.curve(answer.which, frequency), answer.limit)

    def frequencies(self) -> Vector:
        grid = self._coarse.frequencies()
        lowest = [each.frequency or 0.0 for each in (self.ifp, self.ofp)]
        return np.union1d(grid, [w for w in lowest if grid[0] <= w <= grid[-1]])

    def violations(self) -> list[Band]:
        # The worst input may be all but an impulse, where the worst output is smooth.
        inverse = self._inverse.lifted and self._inverse.which == "ifp"
        answer = self._inverse if inverse else self._direct
        if answer.lifted is None or answer.limit < 0:
            low, high = self.band or (0.0, np.inf)
            return [(low, min(high, np.pi / self.loop.period))]
        return answer.lifted.violations()

    @cached_property
    def _coarse(self) -> Rational:
        return Rational(self.loop.lifted(0), self.band)

    def _answer(self, which: Which) -> _Answer:
        return self._direct if which == "ifp" else self._inverse

    @cached_property
    def _direct(self) -> _Answer:
        answer = self._settled(self.loop, lambda linear: linear.ifp)
        if answer.outcome.value == 0 and self.ofp.value < 0:  # the shortage needs a finer mesh
            answer = self._settled(self.loop, lambda linear: linear.ifp, past_zero=True)
        return answer

    @cached_property
    def _inverse(self) -> _Answer:
        try:
            inverse = self.loop.inverse(definite=self.band is None)
        except Unbounded as fault:
            return _Answer(fault.args[0])
        if inverse is None:
            return replace(self._settled(self.loop, lambda linear: linear.ofp), which="ofp")
        answer = self._settled(inverse, lambda linear: linear.ifp)
        reason = answer.outcome.reason and answer.outcome.reason.replace("pole", "zero")
        return replace(answer, outcome=replace(answer.outcome, reason=reason))

    def _settled(self, loop: SampledLoop, question: Question, past_zero: bool = False) -> _Answer:
        """Ask of the lifted system on finer and finer meshes."""
        if loop.samples_input:
            return _Answer(Outcome(-np.inf, reason=_UNFILTERED))
        A, B, C, D = loop.flow
        limit = question(Rational(scaled(A[:0, :0], B[:0], C[:, :0], D))).value
        flow, before, gap = scaled(A, B, C, D), np.inf, np.inf
        for level in range(LEVELS):
            if level > 1 and loop.channels(level) > _CHANNELS:
                break
            lifted, reach = Rational(loop.lifted(level), self.band), loop.reach(level)
            tail = question(Rational(flow, (reach, np.inf)))
            outcome = tail if tail.value == -np.inf else question(lifted)
            if outcome.value == -np.inf:
                return _Answer(outcome, lifted, limit)
            size = (outcome.response or lifted.response).gain
            value = min(outcome.value, limit)
            value = 0.0 if abs(value) <= _ZERO * size else value
            if value == np.inf:
                return _Answer(outcome, lifted, limit)
            gap, before = max(abs(value - before), value - tail.value), value
            if reach < loop.ringing:
                gap = np.inf
                break
            gap = np.inf if past_zero and not value else gap
            enough = _SETTLED * abs(value) + _ZERO * size + outcome.error
            # While the limit caps it, two meshes agree whether or not they are fine enough.
            if gap <= enough and (outcome.value <= limit or level > 1):
                break
            if tail.value < value - enough and (tail.frequency or 0.0) < np.inf:
                loop = replace(loop, wanted=2 * (tail.frequency or 0.0))
        if outcome.floor >= limit - _ZERO * size:  # its digits do not matter under the cap
            outcome = replace(outcome, doubt=None)
        outcome = replace(outcome, value=before, error=outcome.error + gap)
        unsettled = gap > ACCURACY / 10 * abs(before) + _ZERO * size
        return _Answer(outcome.doubted(_UNSETTLED, gap) if unsettled else outcome, lifted, limit)
