"""Spot checks of a solver's steps, for a pulse in a function that none of their stages met."""

import math
import warnings
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece, Steps
from flowjump.systems.errors import SimulationError, SimulationWarning
from flowjump.systems.simulation.advancers.solver import Solver

STEPS_A_CHECK, MOST_IN_STEP = 4, 32
"""Checks are spread evenly over time, so most fall in the long steps, where a pulse can hide."""
MISSED = 1e5
"""A slope that is off by so many tolerances a step is not the rate's. An edge that the solver has
seen leaves up to some thousands."""
COARSEST = 0.05
"""At a loose tolerance, this share of the state takes their place."""
STIFF = 100
"""Between the ends of a step, the state is off by up to so many tolerances."""
_GOLDEN = (math.sqrt(5) - 1) / 2


class SpotChecks:
    """Compares the slope of a solver's pieces with its rate, which reads time."""

    def __init__(self, solver: Solver, start: float) -> None:
        self.solver, self.rtol, self.atol = solver, solver.settings["rtol"], solver.settings["atol"]
        self.share = min(MISSED * self.rtol, COARSEST)
        self.start = self.next = start
        self.steps, self.phase, self.warned = 0, 0.0, False

    def missed(self, piece: Piece, start: float, end: float) -> float | None:
        """Return a time between `start` and `end` at which the piece does not follow the rate."""
        if not (times := self._times(start, end)):
            return None
        if not (off := self._first_off(times, piece.coefs, piece.start, piece.scale, end)):
            return None
        t, component = times[off[0]], off[1]
        if not self.warned:
            self.warned, name = True, self.solver.field.owner(component).name
            warnings.warn(
                f"the solver stepped over a pulse in the rate of '{name}' at t = {t:.9g}. It has "
                "gone back for this one, but may miss others. Pass compile=True, which finds the "
                "switches inside functions, or a max_step below the pulse's width.",
                SimulationWarning,
                stacklevel=2,
            )
        self.next = math.nextafter(t, math.inf)
        return t

    def count_sound(self, steps: Steps) -> int:
        """Return how many steps, from the first, pass. `missed` then finds the next one's fault."""
        before, places, times = self.steps, [], []
        for k, step in enumerate(zip(steps.start.tolist(), steps.end.tolist(), strict=True)):
            for t in self._times(*step):
                places.append(k)
                times.append(t)
        edges = (column[places, None] for column in (steps.start, steps.scale, steps.end))
        if not (times and (off := self._first_off(times, steps.coefs[places], *edges))):
            return len(steps)
        self.next, self.steps = times[off[0]], before + places[off[0]]
        return places[off[0]]

    def _times(self, start: float, end: float) -> list[float]:
        """Count a step, and return the times at which to check it."""
        self.steps, times = self.steps + 1, []
        while self.next < end:
            t, mean = self.next, (end - self.start) / self.steps
            # Uneven, lest a period hide between them.
            self.phase = (self.phase + _GOLDEN) % 1
            gap = max(STEPS_A_CHECK * mean, (end - start) / MOST_IN_STEP) * (0.5 + self.phase)
            self.next = max(max(t, start) + gap, math.nextafter(t, math.inf))
            if t > start:
                times.append(t)
        return times

    def _first_off(
        self, times: list[float], coefs: Any, start: Any, scale: Any, end: Any
    ) -> tuple[int, int] | None:
        """Return the first check that fails, and the component that shows it.

        All lie on one piece, or else each has its own, whose times then come as columns.
        """
        degrees = np.arange(coefs.shape[-2])
        powers = ((np.array(times)[:, None] - start) / scale)[:, None] ** degrees
        x, changes = (powers @ coefs)[:, 0], coefs[..., 1:, :]
        slopes = (degrees[1:] * powers[..., :-1] @ changes)[:, 0] / scale
        rates = np.array(list(map(self._rate, times, x)))
        # Beside the step's own change, since rounding of a late time moves the rate by a share.
        allowed = abs(changes).sum(axis=-2) + MISSED * self.atol + self.share * abs(x)
        defects = abs(rates - slopes)
        excess = defects * (end - start) / allowed
        for row in (excess.max(axis=1) > 1).nonzero()[0].tolist():
            # A stiff rate is as far off for an error of some tolerances in the state.
            k, errors = int(excess[row].argmax()), self.atol + self.rtol * abs(x[row])
            moved = (x[row] + errors * np.eye(1, errors.size, i)[0] for i in range(errors.size))
            blur = sum(abs(self._rate(times[row], near)[k] - rates[row, k]) for near in moved)
            if defects[row, k] >= STIFF * blur:
                return row, k
        return None

    def _rate(self, t: float, x: Vector) -> Vector:
        try:
            return self.solver.rate(t, x)
        except SimulationError:
            return np.full(x.size, math.nan)
