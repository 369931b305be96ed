"""Spot checks of a solver's steps, for a pulse in a function that none of their stages met."""

import math
import warnings
from contextlib import suppress

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.pieces import Piece
from flowjump.systems.errors import SimulationError, SimulationWarning
from flowjump.systems.model.field import Field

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
    """Compares the slope of a solver's pieces with a rate that reads time."""

    def __init__(self, field: Field, rtol: float, atol: Vector, start: float) -> None:
        self.field, self.rtol, self.atol = field, rtol, atol
        self.share = min(MISSED * rtol, COARSEST)
        self.start = self.next = start
        self.steps, self.phase, self.warned = 0, 0.0, False

    def missed(self, piece: Piece, start: float, end: float) -> float | None:
        """Return a time between `start` and `end` at which the piece does not follow the rate."""
        self.steps += 1
        while self.next < end:
            t, mean = self.next, (end - self.start) / self.steps
            # Uneven, lest a period hide between them.
            self.phase = (self.phase + _GOLDEN) % 1
            gap = max(STEPS_A_CHECK * mean, (end - start) / MOST_IN_STEP) * (0.5 + self.phase)
            self.next = max(max(t, start) + gap, math.nextafter(t, math.inf))
            with suppress(SimulationError):
                if t > start and self._is_off(piece, t, end - start):
                    return t
        return None

    def _is_off(self, piece: Piece, t: float, length: float) -> bool:
        x, powers = piece.at(t), np.arange(1, len(piece.coefs))
        slope = (powers * ((t - piece.start) / piece.scale) ** (powers - 1)) @ piece.coefs[1:]
        rate, error = self.field.rate(t, x), self.atol + self.rtol * abs(x)
        # Beside the step's own change, since rounding of a late time moves the rate by a share.
        allowed = abs(piece.coefs[1:]).sum(axis=0) + MISSED * self.atol + self.share * abs(x)
        defect = abs(rate - slope / piece.scale)
        excess = defect * length / allowed
        if not excess.max() > 1:
            return False
        # A stiff rate is as far off for an error of some tolerances in the state.
        k, moves = int(excess.argmax()), (error * np.eye(1, x.size, i)[0] for i in range(x.size))
        blur = sum(abs(self.field.rate(t, x + move)[k] - rate[k]) for move in moves)
        if defect[k] < STIFF * blur:
            return False
        if not self.warned:
            self.warned, name = True, self.field.owner(k).name
            warnings.warn(
                f"the solver stepped over a pulse in the rate of '{name}' at t = {t:.9g}. It has "
                "gone back for this one, but may miss others. Pass compile=True, which finds the "
                "switches inside functions, or a max_step below the pulse's width.",
                SimulationWarning,
                stacklevel=2,
            )
        return True
