"""Solve algebraic loops: exactly if they are linear, and with scipy if not."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import linalg, optimize

from flowjump.blocks.arrays import DROWNING, EPS, ROUNDING, TINY, Matrix, Vector
from flowjump.systems.errors import SimulationError, quoted
from flowjump.systems.model.graphs import Needs, is_cycle, ordered
from flowjump.systems.model.nodes import Node

Step = Callable[[float], object]

SOLVED = 1e-12
"""A miss of this share of the largest signal on a loop is rounding."""
STEP, FINE_STEP = 1e-7, 1e-11
"""Relative steps for slopes: the most accurate one, and one that stays on a steep, narrow piece."""
SINGULAR = 1e-13
"""A linear loop whose gain is this close to 1 has no digits left in its solution."""
MOST_STEPS = 60
"""Of Newton's method, and of doubling a step in search of a bracket."""


class IllPosed(SimulationError):
    """An algebraic loop has no solution, or no single one."""


def tear(
    group: list[int], needs: Needs, prefer: Callable[[int], Any]
) -> tuple[list[int], list[int]]:
    """Split a cycle into slots to guess and the rest, in an order that can be computed."""
    torn: list[int] = []
    while True:
        groups = ordered(needs, set(group) - set(torn))
        cycles = [some for some in groups if is_cycle(some, needs)]
        if not cycles:
            return torn, [slot for (slot,) in groups]
        torn += [min(cycle, key=prefer) for cycle in cycles]


class Loop:
    """A step that finds z = G(z), where G goes once round the loop from the torn slots z.

    The values in the slots are the first guess, so a nonlinear loop follows one branch.
    """

    def __init__(
        self,
        steps: Mapping[int, Step],
        needs: Needs,
        nodes: list[Node],
        slots: list[Any],
        prefer: Collection[int] = (),
    ) -> None:
        self.steps, self.slots = steps, slots
        self.nodes = [nodes[slot // 2] for slot in steps]
        self.torn, self.rest = tear(list(steps), needs, lambda slot: slot not in prefer)
        self.edges = np.cumsum([slots[slot].size for slot in self.torn])[:-1]
        self.linear = all(node.block.linear for node in self.nodes)
        self.factors: Any = None

    def __call__(self, t: float) -> None:
        guess = np.concatenate([self.slots[slot] for slot in self.torn])
        self._put(t, self._solve_linear(t, guess) if self.linear else self._solve(t, guess))

    def require_unique(self, t: float) -> None:
        """Refuse the present solution if it is one of a continuum."""
        z = np.concatenate([self.slots[slot] for slot in self.torn])
        try:
            self._require_regular(t, self._slope(t, z, STEP * (abs(z).max() or 1.0)), STEP)
        except IllPosed:
            raise
        except SimulationError:
            pass  # The solution lies on the edge of a function's domain.
        self._put(t, z)

    def _put(self, t: float, z: Vector) -> None:
        self._set_torn(z)
        for slot in self.rest:
            self.steps[slot](t)

    def _around(self, t: float, z: Vector) -> Vector:
        self._put(t, z)
        results = []
        for slot in self.torn:
            guess = self.slots[slot]
            self.steps[slot](t)
            results.append(self.slots[slot])
            self.slots[slot] = guess
        return np.concatenate(results)

    def _slope(self, t: float, z: Vector, step: float) -> Matrix:
        here = self._around(t, z)
        return (
            np.array([self._around(t, z + move) - here for move in step * np.eye(z.size)]).T / step
        )

    def _solve_linear(self, t: float, guess: Vector) -> Any:
        offset = self._around(t, 0 * guess)
        if self.factors is None:
            slope = self._slope(t, 0 * guess, DROWNING * (abs(offset).max() or 1.0))
            self._require_regular(t, slope, SINGULAR)
            self.factors = linalg.lu_factor(np.eye(guess.size) - slope)
        return linalg.lu_solve(self.factors, offset, check_finite=False)

    def _require_regular(self, t: float, slope: Matrix, tolerance: float) -> None:
        if abs(1 - np.linalg.eigvals(slope)).min() <= tolerance:
            raise self._ill_posed(t, "has a loop gain of 1, so no single solution")

    def _solve(self, t: float, guess: Vector) -> Vector:
        failure = None
        for start in (guess, guess + 1, guess - 1):
            try:
                # One pass settles a loop whose feedthrough is only on paper.
                once = self._around(t, start)
                if self._solves(t, once, exactly=True):
                    return once
                for method in ("hybr", "lm"):
                    z: Vector = optimize.root(
                        lambda z: self._around(t, z) - z, start, method=method, tol=ROUNDING
                    ).x
                    if self._solves(t, z, exactly=False):
                        return z
                if self._solves(t, z := self._follow(t, start), exactly=False):
                    return z
            except SimulationError as error:
                failure = failure or error
        self._set_torn(guess)
        raise failure or self._ill_posed(t, "has no solution that could be found")

    def _follow(self, t: float, z: Vector) -> Vector:
        """Take Newton's steps, each with a bracketed search along it, which no kink can trap."""
        for _ in range(MOST_STEPS):
            miss = self._around(t, z) - z
            slope = np.eye(z.size) - self._slope(t, z, FINE_STEP * (abs(z).max() or 1.0))
            way = np.linalg.pinv(slope) @ miss
            way = way if way.any() else miss

            def along(s: float, z: Vector = z, way: Vector = way, miss: Vector = miss) -> float:
                return float(miss @ (self._around(t, z + s * way) - (z + s * way)))

            tries = (sign * 2.0**k for k in range(MOST_STEPS) for sign in (1, -1))
            if (far := next((s for s in tries if along(s) <= 0), None)) is None or not miss.any():
                break
            z = z + way * optimize.brentq(
                along, 0, far, xtol=TINY, rtol=4 * EPS, maxiter=500, disp=False
            )
            if self._solves(t, z, exactly=False):
                break
        return z

    def _solves(self, t: float, z: Vector, exactly: bool) -> bool:
        """Return whether z is a solution: exactly, or to rounding."""
        try:
            miss = self._around(t, z) - z
        except SimulationError:
            return False
        if exactly or not miss.any():
            return not miss.any()
        # Rounding scales with the other signals on the loop, and with the loop's gain.
        scale = max(abs(self.slots[slot]).max() for slot in self.steps)
        if abs(miss).max() <= SOLVED * scale:
            return True
        size = abs(z).max() or scale
        steepest = np.maximum(*(abs(self._slope(t, z, s * FINE_STEP * size)) for s in (1, -1)))
        if (abs(miss) <= ROUNDING * size * steepest.sum(axis=1)).all():
            return True
        step = STEP * (abs(z).max() or 1.0)
        correction = np.linalg.pinv(np.eye(z.size) - self._slope(t, z, step)) @ miss
        return bool(
            0 < abs(correction).max() <= SOLVED * scale and abs(miss).max() <= SOLVED**0.5 * scale
        )

    def _set_torn(self, z: Vector) -> None:
        for slot, value in zip(self.torn, np.split(z.copy(), self.edges), strict=True):
            self.slots[slot] = value

    def _ill_posed(self, t: float, cause: str) -> IllPosed:
        ports = quoted(f"{node.name}.y" for node in self.nodes)
        holds = [node.name for node in self.nodes if getattr(node.block, "initial", 0) is None]
        fix = (
            f"Give {quoted(holds)} an initial value." if holds else "Break it with a state or hold."
        )
        message = f"the algebraic loop through {ports} {cause} at t = {t:.9g}. {fix}"
        return IllPosed(message, self.nodes[0].name, t)
