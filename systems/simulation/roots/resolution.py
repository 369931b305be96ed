"""Judge whether the samples of a window can hide a root."""

from itertools import pairwise
from typing import NamedTuple

from flowjump.blocks.arrays import EPS, ROUNDING, TINY, Vector
from flowjump.systems.simulation.roots.guards import Sides

FAINTEST, COARSEST = 1e-9, 1e-2
"""The range of `Resolution.faint`."""
EDGES = 6
"""So many edges without a root between them are noise."""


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
            if error <= 1e-3 * swing:
                if self.sides.closed[k]:
                    self._note_touch_at_end(window, k, swing)
                if k in self.noise and swing > 1e-12 * margin:
                    self._lower_noise(k, swing, error)
                # The factors bound the first and second derivatives of Chebyshev polynomials.
                if margin > 16 * error:
                    continue  # It stays clear of zero.
                bend = a2 if k in self.sides.resting else -self.sides.side[k] * c2
                monotone = a1 > 4 * a2 + 9 * a3 + 16 * a4 + 72 * error
                # What is monotone, or bends towards zero, cannot cross and come back, except at
                # a kink so near an end that it hardly shows.
                if monotone or bend > 6 * a3 + 20 * a4 + 210 * error:
                    first, last = rows[0][k], rows[-1][k]
                    if abs(last) >= 8 * error and (fresh or abs(first) >= 8 * error):
                        continue
            elif error <= self.faint * margin:
                continue
            if len({abs(row[k]) for row in rows}) == 1:
                continue  # It is constant, or a condition.
            if swing <= max(self._rounding(window, k), self.noise.get(k, TINY)):
                self._note_touch(window, k)
            else:
                unclear.append(k)
                if error <= COARSEST * margin:
                    self.faint = min(1.2 * self.faint, COARSEST)
        if self.faint > FAINTEST and not unclear:
            self.faint *= 0.97
        return unclear

    def note_edges(self, window: Window, components: list[int]) -> None:
        """Take note of components that are unclear even in the finest window."""
        for k in components:
            self._note_touch(window, k)
        self.edges += 1
        if self.edges >= EDGES:
            for k in components:
                values = [row[k] for row in window.rows]
                self.noise[k] = 8 * (max(values) - min(values))

    def _rounding(self, window: Window, k: int) -> float:
        """Guess how much of a guard is the rounding of the state."""
        return min(64 * EPS * float(abs(window.states[-1]).max(initial=0)), 1e-10 * self.peak[k])

    def _note_touch(self, window: Window, k: int) -> None:
        """See whether a closed guard is as near to zero as a window this fine can show."""
        if self.sides.closed[k] and k not in self.sides.resting:
            values = [row[k] for row in window.rows]
            top, swing = max(values), max(values) - min(values)
            is_edge = max(abs(b - a) for a, b in pairwise(values)) > 0.9 * swing
            arrives = values[0] < top < 0 and not is_edge
            if arrives and -top <= swing < 1e-6 * self.peak[k]:
                self.touch = (values.index(top), k)

    def _note_touch_at_end(self, window: Window, k: int, swing: float) -> None:
        """See whether a smooth window ends within rounding of zero, where a kink would not show."""
        times, last = window.times, window.rows[-1][k]
        near = 2 * ROUNDING * swing * (1 + abs(times[-1]) / (times[-1] - times[0]) / 2)
        rising = window.rows[0][k] < last - swing and k not in self.sides.resting
        if rising and -1e-6 * self.peak[k] < last < 0 and -last <= near + self._rounding(window, k):
            self.touch = (len(times) - 1, k)

    def _lower_noise(self, k: int, swing: float, error: float) -> None:
        """Learn from a smooth window, unless it may just lie between two stairs of rounding."""
        if swing > self.noise[k] or self.noise[k] > 1e-3 * self.peak[k]:
            self.noise[k] = min(self.noise[k], 64 * error + TINY)
