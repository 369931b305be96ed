"""Tell events that pile up from events that are merely fast."""

import math
from collections.abc import Callable, Hashable, Iterable
from itertools import pairwise, takewhile

from flowjump.systems.arcs.record import EventLog
from flowjump.systems.arcs.span import Span
from flowjump.systems.errors import quoted
from flowjump.systems.thresholds import BLUR_REACH, CROWDED, SUSPECT

ACCUMULATED = 1e-10
"""Gaps that have kept shrinking to this share of the elapsed time have reached their limit."""
NEGLIGIBLE = 1e-12
"""No run could be made of gaps below this share of its length."""
SAME_TIME = 8
"""Gaps of so few instants are below what time can show."""
EARLY_STOP = 1e-5
"""A run with a `Stop` is taken to last for at least this share of its span."""
CHATTER = 100
"""So many negligible gaps in a row are chattering."""
MANY_AT_ONCE = 20
"""After so many events of a block in one instant, the state is watched for a repeat."""
MOST_AT_ONCE = 5000
"""How often one block may fire in one instant, if its jumps keep changing something."""
GAPS = 12
"""The ratio of the gaps is measured over so many: an even number, as they may alternate."""
BLOCKED_FLIGHT = 1e-5
"""A state that is blocked within this share of its longest gap has lost its flight to rounding."""
SHRINKING, SAME_RATIO, SHRUNK = 0.9, 0.05, 3000
"""Gaps shrink steadily if their ratio is under the first, varies by less than the second, and
has taken them down by the third."""
MOST_TRIES = 1000
"""So often a run may try to go on from one Zeno point: once for each block that has it."""
NEAR_THE_END = 1e-5
"""The blocks that fired twice within this share of the span are named in the verdict."""

AGAINST_CHATTER = (
    "Give a Relay or an Automaton sliding=True, or add hysteresis or a dwell time. A surface "
    "slides only if the switched value acts on its first derivative."
)
AGAINST_ACCUMULATION = (
    "Add a dwell time or a floor, or go on in a rest mode: use Mass, or give an Automaton a 'zeno' "
    "transition."
)


class Zeno(Exception):
    """A verdict: when the events pile up, and how."""

    def __init__(self, t: float, how: str, remedy: str, blocks: str = "") -> None:
        self.t, self.how, self.remedy, self.blocks = t, how, remedy, blocks

    def message(self, culprits: Iterable[str]) -> str:
        """Describe it, naming the blocks whose events pile up unless it has its own."""
        who = self.blocks or f"events of {quoted(culprits)}"
        return f"{who} {self.how} at t = {self.t:.9g}; the run ends there. {self.remedy}"


class Detector:
    """Judges each event that follows its predecessor very closely."""

    def __init__(self, span: Span, may_stop: bool, snapshot: Callable[[], Hashable]) -> None:
        self.span, self.may_stop, self.snapshot = span, may_stop, snapshot
        self.seen: set[Hashable] = set()
        self.instant, self.passed, self.tries = span.start, -math.inf, 0
        self.lost_flights: dict[str, tuple[int, int]] = {}
        self.extent = abs(span.start) + span.length(span.start)

    def suspect(self, t: float) -> float:
        """Return the longest gap that is worth judging."""
        return SUSPECT * (abs(t) + self.extent)

    def may_go_on(self, t: float) -> bool:
        """Count an attempt to go on past a Zeno point, and return False after too many at one."""
        near = NEAR_THE_END * self.span.length(t)
        self.tries = self.tries + 1 if t - self.passed <= near else 0
        self.passed = t
        return self.tries < MOST_TRIES

    def is_involved(self, log: EventLog, t: float) -> bool:
        """Return whether a block fired repeatedly just before `t`."""
        near = NEAR_THE_END * self.span.length(t) + SAME_TIME * self.span.rounding(t)
        return t - log.ago(2) <= max(near, CROWDED * log.longest)

    def endless(self, log: EventLog, index: int, t: float) -> Zeno | None:
        """Judge an event that a jump has set off, with no flow since the block's last one."""
        if log.ago(MANY_AT_ONCE) != t or log.recent(index, MANY_AT_ONCE)[0] != t:
            return None
        if t != self.instant:
            self.instant, self.seen = t, set()
        state = (log.name, index, self.snapshot())
        if state in self.seen or log.ago(MOST_AT_ONCE * len(log.last)) == t:
            remedy = "Make the jump clear the guard, use a Crossing, or add a dwell time."
            return Zeno(t, "repeat without end", remedy)
        self.seen.add(state)
        return None

    def piling_up(self, log: EventLog, index: int, t: float) -> Zeno | None:
        """Judge an event that ends a very short flow."""
        tiny = ACCUMULATED * (t - self.span.start) + SAME_TIME * self.span.rounding(t)
        if t - log.ago(2) <= tiny and (found := _accumulation(log, index, tiny, GAPS // 2)):
            return found
        since = t - CHATTER * self._negligible(t)
        if log.ago(CHATTER + 1) >= since:
            times = log.recent(index, CHATTER + 1)
            if len(times) > CHATTER and times[0] >= since:
                return Zeno(t, "chatter", self._against_chatter(t))
        return None

    def blurred(
        self, log: EventLog, index: int, t: float, blur: float, stayed: bool
    ) -> Zeno | None:
        """Judge whether a guard that took `blur` to get off its root is lost in rounding.

        A condition that `stayed` true shows nothing of its rounding, so the gaps must tell.
        """
        times, (least, most) = log.recent(index, GAPS + 1), BLUR_REACH
        if len(times) < 3 or not least * blur <= times[-1] - times[-2] <= CROWDED * log.longest:
            return None
        if t - blur - times[-1] > CROWDED * log.longest:
            return None  # It has rested on its root since events that are long over.
        if stayed and _has_shrunk_steadily(log.recent(index, CHATTER)):
            return _accumulation(log, index, math.inf, 2)
        return _accumulation(log, index, most * blur, 2)

    def crowded(self, log: EventLog, index: int, t: float) -> Zeno | None:
        """Judge whether the events of a guard that has run out of digits were accumulating."""
        tiny = CROWDED * log.longest
        return None if t - log.ago(1) > tiny else _accumulation(log, index, tiny, 2)

    def lost(self, log: EventLog, index: int, t: float) -> Zeno | None:
        """Judge a guard whose last flight was no higher than its rounding."""
        count, events = self.lost_flights.get(log.name, (0, 0))
        # The components of one guard may take turns, and not all of them be lost.
        count = count + 1 if len(log) - events <= len(log.last) else 1
        self.lost_flights[log.name] = (count, len(log))
        if count > CHATTER:
            return Zeno(t, "chatter", self._against_chatter(t))
        return self.crowded(log, index, t)

    def blocked(self, log: EventLog, t: float) -> Zeno | None:
        """Judge whether a state is blocked only because its flights have become too small."""
        tiny = BLOCKED_FLIGHT * log.longest
        return None if t - log.ago(1) > tiny else _accumulation(log, int(log.rows[-1]), tiny, 4)

    def _against_chatter(self, t: float) -> str:
        remedy, rounding = AGAINST_CHATTER, self.span.rounding(t)
        if rounding > ACCUMULATED * self.span.length(t):
            remedy += f" Or start the span near 0: here, times {rounding:.1g} apart are the same."
        return remedy

    def _negligible(self, t: float) -> float:
        span = self.span
        length = span.length(t if span.end < math.inf else span.start)
        if self.may_stop or span.end == math.inf:
            length = t - span.start + EARLY_STOP * length
        return NEGLIGIBLE * length + SAME_TIME * span.rounding(t)


def _has_shrunk_steadily(times: list[float]) -> bool:
    gaps = [b - a for a, b in pairwise(times)][::-1]
    if not 0 < gaps[0] < SHRINKING * gaps[1]:
        return False
    ratio = gaps[1] / gaps[0]
    steady = list(takewhile(lambda g: abs(g[1] / g[0] / ratio - 1) < SAME_RATIO, pairwise(gaps)))
    return len(steady) > 2 and steady[-1][1] > SHRUNK * gaps[0]


def _accumulation(log: EventLog, index: int, tiny: float, least: int) -> Zeno | None:
    """Return the limit of the times, if at least `least` gaps have kept shrinking to `tiny`."""
    distinct = sorted(set(log.recent(index, GAPS + 1)))
    gaps = [b - a for a, b in pairwise(distinct)]
    if len(gaps) < least or gaps[-1] > tiny:
        return None
    # Gaps are taken in pairs if there are enough, since long and short ones may alternate.
    group = 2 if len(gaps) >= 4 else 1
    if not all(gaps[-k] < gaps[-k - group] for k in range(1, max(least - 2, group) + 1)):
        return None
    reach = len(gaps) // group * group - group
    recent = sum(gaps[-group:])
    ratio = (recent / sum(gaps[-reach - group : -reach])) ** (group / reach)
    rest = recent * ratio / (1 - ratio) if ratio < 1 else 0.0
    return Zeno(distinct[-1] + rest, "accumulate", AGAINST_ACCUMULATION)
