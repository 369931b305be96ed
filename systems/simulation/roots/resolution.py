"""Judge whether the samples of a window can hide a root."""

from itertools import pairwise
from typing import NamedTuple

from flowjump.blocks.arrays import ROUNDING, TINY, Vector
from flowjump.systems.simulation.roots.guards import Sides
from flowjump.systems.thresholds import (
    BENDS,
    CLEAR,
    COARSEST,
    EDGE,
    EDGES,
    END_CLEAR,
    FAINT_FALL,
    FAINT_RISE,
    FAINTEST,
    MOST_ROUNDING,
    NOISE_IN_SMOOTH,
    NOISE_MARGIN,
    NOT_FLAT,
    ON_ROOT,
    ONE_STAIR,
    SLOPES,
    SMOOTH,
    STATE_ROUNDING,
)

S2, S3, S4, S6 = SLOPES
B3, B4, B6 = BENDS


class Window(NamedTuple):
    """Seven times, the states at all but the first, the guards, and their Chebyshev series."""

    times: list[float]
    states: list[Vector]
    rows: list[list[float]]
    series: list[list[float]]


class Resolution:
    """What the search has learnt of the size and the roughness of its guards.

    Attributes
    ----------
    peak : list
        The largest size of each component so far.
    noise : dict
        For components that have proved noisy, the swing that is not worth looking into.
    faint : float
        The share of its distance from zero by which a guard may be unresolved. A faint trace may
        be the foot of a spike, so this starts tiny. It rises while such traces lead to nothing.
    touch : tuple or None
        The sample of the last window, and the component, at which a closed guard met zero.
    """

    def __init__(self, sides: Sides) -> None:
        self.sides = sides
        self.peak = [0.0] * len(sides.side)
        self.noise: dict[int, float] = {}
        self.faint, self.edges = FAINTEST, 0
        self.touch: tuple[int, int] | None = None

    def unclear(self, window: Window, fresh: bool) -> list[int]:
        """Return the components that may have roots which the samples do not show.

        A `fresh` window starts at a jump, where a guard may well be on its root.
        """
        unclear, (_, _, rows, series), self.touch = [], window, None
        for k, (c0, c1, c2, c3, c4, c5, c6) in enumerate(series):
            a1, a2, a3, a4, a5, a6 = abs(c1), abs(c2), abs(c3), abs(c4), abs(c5), abs(c6)
            swing, error = a1 + a2 + a3 + a4 + a5 + a6, a5 + a6
            margin = abs(c0) - swing
            if abs(c0) + swing > self.peak[k]:
                self.peak[k] = abs(c0) + swing
            if error <= SMOOTH * swing:
                if self.sides.closed[k]:
                    self._note_touch_at_end(window, k, swing)
                if k in self.noise and swing > NOT_FLAT * margin:
                    self._lower_noise(k, swing, error)
                if margin > CLEAR * error:
                    continue  # It stays clear of zero.
                bend = a2 if k in self.sides.resting else -self.sides.side[k] * c2
                monotone = a1 > S2 * a2 + S3 * a3 + S4 * a4 + S6 * error
                # What is monotone, or bends towards zero, cannot cross and come back, except at
                # a kink so near an end that it hardly shows.
                if monotone or bend > B3 * a3 + B4 * a4 + B6 * error:
                    first, last = rows[0][k], rows[-1][k]
                    if abs(last) >= END_CLEAR * error and (
                        fresh or abs(first) >= END_CLEAR * error
                    ):
                        continue
            elif error <= self.faint * margin:
                continue
            if len({abs(row[k]) for row in rows}) == 1:
                continue  # It is constant, or a condition.
            if abs(c0) + swing <= self.sides.resting.get(k, -1.0):
                continue  # It stays inside its dead band.
            if swing <= max(self.rounding(window.states[-1], k), self.noise.get(k, TINY)):
                self._note_touch(window, k)
            else:
                unclear.append(k)
                if error <= COARSEST * margin:
                    self.faint = min(FAINT_RISE * self.faint, COARSEST)
        if self.faint > FAINTEST and not unclear:
            self.faint *= FAINT_FALL
        return unclear

    def note_edges(self, window: Window, components: list[int]) -> None:
        """Take note of components that are unclear even in the finest window."""
        for k in components:
            self._note_touch(window, k)
        self.edges += 1
        if self.edges >= EDGES:
            for k in components:
                values = [row[k] for row in window.rows]
                self.noise[k] = NOISE_MARGIN * (max(values) - min(values))

    def rounding(self, x: Vector, k: int) -> float:
        """Guess how much of a guard is the rounding of the state."""
        largest = float(abs(x).max(initial=0))
        return min(STATE_ROUNDING * largest, MOST_ROUNDING * self.peak[k])

    def _note_touch(self, window: Window, k: int) -> None:
        """See whether a closed guard is as near to zero as a window this fine can show."""
        if self.sides.closed[k] and k not in self.sides.resting:
            values = [row[k] for row in window.rows]
            top, swing = max(values), max(values) - min(values)
            is_edge = max(abs(b - a) for a, b in pairwise(values)) > ONE_STAIR * swing
            arrives = values[0] < top < 0 and not is_edge
            if arrives and -top <= swing < ON_ROOT * self.peak[k]:
                self.touch = (values.index(top), k)

    def _note_touch_at_end(self, window: Window, k: int, swing: float) -> None:
        """See whether a smooth window ends within rounding of zero, where a kink would not show."""
        times, last = window.times, window.rows[-1][k]
        near = 2 * ROUNDING * swing * (1 + abs(times[-1]) / (times[-1] - times[0]) / 2)
        rising = window.rows[0][k] < last - swing and k not in self.sides.resting
        if (
            rising
            and -ON_ROOT * self.peak[k] < last < 0
            and -last <= near + self.rounding(window.states[-1], k)
        ):
            self.touch = (len(times) - 1, k)

    def _lower_noise(self, k: int, swing: float, error: float) -> None:
        """Learn from a smooth window, unless it may just lie between two stairs of rounding."""
        if swing > self.noise[k] or self.noise[k] > EDGE * self.peak[k]:
            self.noise[k] = min(self.noise[k], NOISE_IN_SMOOTH * error + TINY)
