"""The advancer of an island with switched values."""

from collections.abc import Callable

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.pieces import Piece, interpolation
from flowjump.systems.arcs.span import Span
from flowjump.systems.model.sliding import ROUNDED, EquivalentControl
from flowjump.systems.simulation.advancers.exact import Accept, Advancer, Linear
from flowjump.systems.simulation.advancers.solver import Solver
from flowjump.systems.thresholds import FINEST_FIT, FINEST_INSTANTS, MOST_DRIFT, NO_DRIFT

MORE_DEGREES, HIGHEST_DEGREE = 2, 8
"""A sliding value gets so many degrees more than the solver's step, to show if it has converged."""
ROUGH_SHARE = 1e-2
"""An edge in a sliding value is closed in on until it costs this share of a step's tolerance."""
DRIFT = {False: 2, True: 30}
"""The solver starts again from the surface after drifting so many tolerances: a one-step method,
and a multistep one, whose start is dear."""


class Sliding:
    """Uses the plain advancer while nothing slides, and else follows the equivalent control.

    A linear slide is a linear system again, and is exact. Any other goes to the solver, whose
    pieces are then put back on the surfaces and given the sliding values as further polynomials.
    """

    def __init__(
        self,
        plain: Advancer,
        solver: Solver,
        linear: Callable[[Matrix], Linear] | None,
        control: EquivalentControl,
        span: Span,
    ) -> None:
        self.plain, self.solver, self.linear = plain, solver, linear
        self.control, self.surfaces, self.span = control, control.surfaces, span
        self.exact = plain.exact and linear is not None
        self.rtol, self.atol = solver.settings["rtol"], solver.settings["atol"]
        self.modes: dict[bytes, Advancer] = {}
        self.current: Advancer | None = None
        self.sizes, self.longest_step = control.ranges.copy(), 0.0
        self.blur: Vector = np.zeros(0)
        """How far rounding may move each sliding value in the present step."""

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        if self.current is None:
            self.on = self.surfaces.side(x) == 0
            self.current = self._choose(t, x) if self.on.any() else self.plain
        if self.current is self.solver:
            self.accept, self.x = accept, x
            accept = self._follow
            if self.exact:
                # The limit is meant for an exact advancer, and the solver would keep it for good.
                longest = self.solver.options.max_step
        self.current.advance(t, x, horizon, longest, accept)

    def restart(self, gap: float | None) -> None:
        if self.current is not None:
            self.current.restart(gap)
        self.current = None

    def _choose(self, t: float, x: Vector) -> Advancer:
        if not (self.linear and isinstance(self.plain, Linear)):
            return self.solver
        if (key := self.on.tobytes()) not in self.modes:
            slide = self.control.solve(t, x, fresh=True)
            influence, places = slide.influence, self.surfaces.values[self.on]
            if influence.idle or influence.free or influence.direct[self.on].any():
                self.modes[key] = self.solver
            else:
                AB, normal = self.plain.AB.copy(), slide.gradient.by_state[self.on]
                B, AB[:, places] = AB[:, places], 0
                gain = -np.linalg.solve(normal @ B, normal @ AB)
                closed = AB + B @ gain
                closed[abs(closed) <= ROUNDED * abs(AB)] = 0
                closed[places] = gain[:, : x.size] @ closed
                self.modes[key] = self.linear(closed)
        return self.modes[key]

    def _follow(self, piece: Piece, end: float, x: Vector) -> bool:
        """Hand on one step of the solver, in as many pieces as the sliding values need."""
        start, ends = piece.start, [end]
        self.longest_step = max(self.longest_step, end - start)
        places, unlimited = self.surfaces.values[self.on], self.control.ranges[self.on] == 0
        rule = interpolation(min(len(piece.coefs) - 1 + MORE_DEGREES, HIGHEST_DEGREE))
        while ends:
            stop = ends[-1]
            times = (start + (stop - start) * rule.nodes[1:]).tolist()
            # A value that does not move shows no change of its influence, so measure that once.
            fresh = [time == times[0] for time in times]
            rows = np.array([self.x, *map(self._on_surfaces, times, piece.at_each(times), fresh)])
            sizes = np.maximum(self.sizes[self.on], unlimited * abs(rows[:, places]).max(axis=0))
            self.sizes[self.on] = sizes
            error = abs(rule.series(rows[:, places])[-2:]).sum(axis=0)
            allowed = np.maximum(max(self.rtol, FINEST_FIT) * sizes, self.blur)
            coefs = rule.coefs(rows)
            if (error > allowed).any():
                costly = error * (stop - start) > ROUGH_SHARE * allowed * self.longest_step
                if costly.any() and stop - start > FINEST_INSTANTS * self.span.rounding(stop):
                    ends.append((start + stop) / 2)
                    continue
                # A polynomial would overshoot at an edge.
                coefs = np.array([rows[0], rows[-1] - rows[0]])
            self.x = rows[-1]
            going = self.accept(Piece(start, stop - start or 1.0, coefs), stop, self.x)
            start = ends.pop()
            if ends and not going:
                self.solver.restart(None)
                return False
        drift = np.delete(abs(self.x - x) / (self.atol + self.rtol * abs(x)), places)
        if drift.max() > DRIFT[self.solver.multistep]:
            self.solver.restart(None)
            return False
        return going

    def _on_surfaces(self, t: float, x: Vector, fresh: bool) -> Vector:
        """Return a point of the solver, put on the surfaces and given its sliding values."""
        surfaces, on, slide = self.surfaces, self.on, self.control.solve(t, x, fresh)
        if fresh:
            self.blur = abs(slide.influence.inverse).dot(surfaces.blur(x, slide.rate)[on])
        error = abs(slide.gradient.by_state).dot(self.atol + self.rtol * abs(x))
        off = slide.off()
        torn = abs(off) > min(NO_DRIFT, MOST_DRIFT / self.rtol) * error
        leaving = np.where(torn, off, slide.push)[on]
        if not np.count_nonzero(leaving) and not np.count_nonzero(
            abs(slide.values) > self.sizes[on]
        ):
            return self.control.projected(x, slide)
        # Where no value can hold a surface, one past its range says so to the guard.
        leaving = surfaces.rising[on] * np.sign(leaving)
        margin = np.where(self.sizes[on] > 0, self.sizes[on], 1.0)
        below, above = surfaces.least[on] - margin, surfaces.most[on] + margin
        beyond = np.where(leaving > 0, above, below)
        leaves = (leaving != 0) & np.isfinite(beyond)
        x = x.copy() if (torn[on] & leaves).any() else self.control.projected(x, slide)
        x[surfaces.values[on]] = np.where(leaves, beyond, np.clip(slide.values, below, above))
        return x
