"""Notice a run that would take for ever."""

import math
import warnings
from collections import deque
from collections.abc import Callable

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Steps
from flowjump.systems.arcs.span import Span
from flowjump.systems.errors import SimulationError, SimulationWarning
from flowjump.systems.simulation.blame import Cause

STEP_STRIDE = 5000
"""Progress is measured over so many steps, which a passing transient does not fill."""
MARK = 250
"""So few are enough if the cause is certain, as a switch inside a function is."""
JUMP_STRIDE = 10_000
"""The progress of jumps is measured over so many."""
WORTH_A_WARNING = 1 / 20
"""A flow that would use this share of `max_steps` takes long enough to be told of."""
WITHOUT_END = 1 / 100
"""In a span without an end, a single flow may use this share of `max_steps`."""
HOPELESS = 10
"""Jumps are warned of if they would pass `max_jumps` so many times over."""
STEADY = 1.1
"""Gaps that grow by less than this from stride to stride are not about to get long."""

Blame = Callable[[float, Vector, float], Cause]
"""Takes a point and the length of the steps there."""


class Stalled(SimulationError):
    """A flow needs more steps than the run may take."""


class StepBudget:
    """Counts the steps since the last jump, and works out how many more are needed.

    If a `Stop` may end the run early, the span's end says little of that.
    """

    def __init__(self, span: Span, most: float, may_stop: bool, blame: Blame) -> None:
        self.span, self.most, self.may_stop, self.blame = span, most, may_stop, blame
        self.steps, self.warned = 0, False
        self.marks = deque([span.start], maxlen=2 * STEP_STRIDE // MARK + 1)
        """The times at every `MARK` steps."""

    def count(self, t: float, x: Vector) -> None:
        """Count one step, taken at (t, x)."""
        self.steps += 1
        if self.steps % MARK == 0:
            self.marks.append(t)
            # The first stride began at an unknown time.
            if self.steps % STEP_STRIDE == 0 and self.steps >= 3 * STEP_STRIDE:
                self._judge(t, x, STEP_STRIDE)
            elif self.steps >= 3 * MARK and not self.warned:
                self._judge(t, x, MARK)

    def count_all(self, steps: Steps) -> None:
        """Count several steps, which are fewer than `MARK`."""
        total, marked = self.steps + len(steps), MARK - 1 - self.steps % MARK
        if marked < len(steps):
            self.steps += marked
            self.count(steps.end.item(marked), steps.states[marked])
        self.steps = total

    def _judge(self, t: float, x: Vector, stride: int) -> None:
        middle, first = (self.marks[-1 - k * stride // MARK] for k in (1, 2))
        if t - middle > 2 * (middle - first):
            return  # A flow that gathers speed is no worry.
        step = (t - middle) / stride
        needed = _left(self.span, t, self.may_stop) / step if step else math.inf
        endless = self.span.end == math.inf and self.steps > WITHOUT_END * self.most
        if needed < WORTH_A_WARNING * self.most and not endless:
            return
        name, remedy, certain = self.blame(t, x, step)
        if stride == MARK and not certain:
            return
        if endless and not certain:
            news = f"'{name}' has flowed for {self.steps} steps, to t = {t:.9g}, without a jump."
            remedy = "Check that the Stop can be reached, or give the span an end."
        elif not step:
            raise Stalled(
                f"'{name}' cannot get past t = {t:.9g}, where its steps have shrunk to nothing. "
                + (remedy if certain else "Look for a singularity of its rate there."),
                name,
                t,
            )
        else:
            news = f"'{name}' allows only steps of about {step:.2g} at t = {t:.9g}"
            news += f", so the run needs some {needed:.1g} more."
        if endless or needed > self.most:
            raise Stalled(f"{news} {remedy} To go on regardless, raise max_steps.", name, t)
        if not self.warned:
            self.warned = True
            warnings.warn(f"{news} {remedy}", SimulationWarning, stacklevel=2)


class JumpBudget:
    """Warns once if jumps come so fast that the run is set to end at `max_jumps`."""

    def __init__(self, span: Span, most: float, may_stop: bool, blame: Callable[[], str]) -> None:
        self.span, self.most, self.may_stop, self.blame = span, most, may_stop, blame
        self.jumps, self.mark, self.gap, self.warned = 0, span.start, 0.0, False

    def update(self, t: float, jumps: int) -> None:
        """Take note that the run has come to `t` with this many jumps."""
        if self.warned or jumps < self.jumps + JUMP_STRIDE:
            return
        gap, earlier = (t - self.mark) / (jumps - self.jumps), self.gap
        self.jumps, self.mark, self.gap = jumps, t, gap
        left = _left(self.span, t, self.may_stop)
        if 0 < gap <= STEADY * earlier and left > HOPELESS * self.most * gap:
            self.warned = True
            warnings.warn(
                f"events of '{self.blame()}' come about {gap:.2g} apart at t = {t:.9g}, so the "
                "run is likely to end at max_jumps. Add a dwell time or a floor, or shorten it.",
                SimulationWarning,
                stacklevel=2,
            )


def _left(span: Span, t: float, may_stop: bool) -> float:
    """Return the time still to run. If that is open, guess that half is over."""
    left = span.end - t
    return min(left, t - span.start) if may_stop or left == math.inf else left
