"""scipy's methods for the kernel: the explicit ones as tables, and the others step by step."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate, sparse

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.pieces import Piece, Steps
from flowjump.systems.compiled import kernel
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.compiler import Compiler
from flowjump.systems.compiled.interpreter import evaluate
from flowjump.systems.compiled.jit import WIDE
from flowjump.systems.compiled.steps import GROW, SAFETY
from flowjump.systems.errors import SimulationError
from flowjump.systems.simulation.advancers.jacobians import SPARSE_FROM
from flowjump.systems.simulation.advancers.sliding import DRIFT
from flowjump.systems.simulation.advancers.solver import RUNGE_KUTTA, Solver
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.options import Options


@cache
def tableau(method: Any) -> tuple[Matrix, dict[str, Any]]:
    """Return `Machine.method`, and the fields of the run that describe them."""
    method = method if method in RUNGE_KUTTA else integrate.RK45
    last, extra = method.n_stages, len(getattr(method, "C_EXTRA", ()))
    count = last + 1 + extra

    def padded(rows: Any) -> Any:
        rows = np.atleast_2d(rows)
        return np.pad(rows, [(0, 0), (0, count - rows.shape[1])])

    stages, nodes = [padded(method.A), padded(method.B)], [*method.C, 1.0]
    if extra:
        stages, nodes = [*stages, padded(method.A_EXTRA)], [*nodes, *method.C_EXTRA]
        errors, dense = padded([method.E5, method.E3]), _dense_of_dop853(padded(method.B)[0])
    else:
        errors, dense = padded([method.E, 0 * method.E]), method.P.T
    fields = {"stages": count, "terms": len(dense) + 1, "embedded": last}
    fields["exponent"] = -1 / (method.error_estimator_order + 1) / 2  # Of the error's square.
    fields["negligible"] = (GROW / SAFETY) ** (1 / fields["exponent"])
    weights = np.vstack([*stages, errors, dense[:-1]]).T
    weights[0] = np.pad([*nodes, 0, 0, 1], (0, len(dense) - 2))
    return np.pad(weights, [(0, 0), (0, -weights.shape[1] % WIDE)]).copy("C"), fields


def _dense_of_dop853(step: Vector) -> Matrix:
    """Its interpolant is a sum of rows times s, s (1 - s), s**2 (1 - s), ...; return its powers."""
    old, new = np.eye(step.size)[[0, integrate.DOP853.n_stages]]
    rows = np.vstack([step, old - step, 2 * step - old - new, integrate.DOP853.D])
    factor, powers = Polynomial([1.0]), np.zeros((len(rows) + 1, len(rows)))
    for k in range(len(rows)):
        factor = factor * Polynomial([1, -1] if k % 2 else [0, 1])
        powers[: k + 2, k] = factor.coef
    dense: Matrix = powers[1:] @ rows
    return dense


class Stepper:
    """Takes an island's steps with scipy, for the kernel, with the compiled rate and Jacobian.

    `machine` gives the kernel's present tables.
    """

    def __init__(
        self, own: Island, options: Options, compiler: Compiler, number: int, machine: Any
    ) -> None:
        self.own, self.compiler, self.number, self.machine = own, compiler, number, machine
        self.field = field = own.field
        island = machine().islands[number]
        self.n, self.row, self.state, self.rate, self.x, self.queue, self.room = (
            int(island[name])
            for name in ("size", "rate_row", "state", "rate", "x", "queue", "room")
        )
        atol, timed = own.atol, bool(island["timed"])
        self.free = Solver(field, options, atol, timed, self._rate)
        self.sliding = Solver(field, options, atol, timed, self._sliding_rate)
        if issubclass(self.free.method, integrate.Radau | integrate.BDF | integrate.LSODA):
            self.free.settings["jac"] = self._jacobian
        self.values = own.switching.surfaces.values if own.switching else []
        self.dense = self.n < SPARSE_FROM or issubclass(self.free.method, integrate.LSODA)
        self.solver, self.program = self.free, compiler.program
        # Radau's steps are so dear that those beyond a root would cost more than the queue saves.
        if self.free.multistep:
            self.free.skim, self.free.look.most = self._queue, self.room

    def step(self) -> bool:
        """Queue some pieces. The island's `goal` is its horizon, and `step` its longest step."""
        island = self.machine().islands[self.number]
        r, solver = self.compiler.program.values, self.solver
        x = r[self.x : self.x + self.n].copy()
        if island["restarted"]:
            self.compiler.to_slots(self.field.held)
            gap = float(island["gap"])
            solver = self.solver = self.sliding if island["sliding"] else self.free
            # The engine's own advancer must know how crowded the events are when its turn comes.
            for advancer in (solver, self.own.advancer):
                advancer.restart(gap if gap < np.inf else None)
            if island["hidden"] < island["last"]:
                # A switch may be locked anew, which no slot shows.
                solver.unfinished = None
        elif solver is self.sliding:
            tolerance = solver.settings["atol"] + solver.settings["rtol"] * abs(x)
            drift = np.delete(abs(x - solver.x) / tolerance, self.values)
            if drift.max() > DRIFT[solver.multistep]:
                solver.restart(None)
        t, horizon, longest = (float(island[name]) for name in ("t", "goal", "step"))
        r[self.queue] = 0
        try:
            while not r[self.queue]:
                solver.advance(t, x, horizon, longest, self._accept)
        except SimulationError:
            solver.restart(None)
            return False
        return True

    def _accept(self, piece: Piece, end: float, x: Vector) -> bool:
        coefs, r, first = piece.data, self.program.values, self.queue + 2
        r[first - 2], r[first - 1], r[first], r[first + 1] = 1, len(coefs), end, piece.scale
        r[first + 2 : first + 2 + coefs.size] = coefs.ravel()
        return False

    def _queue(self, steps: Steps) -> int:
        r, first, (count, terms, _) = self.program.values, self.queue + 2, steps.coefs.shape
        rows = np.column_stack([steps.end, steps.scale, steps.coefs.reshape(count, -1)])
        r[first - 2], r[first - 1], r[first : first + rows.size] = count, terms, rows.ravel()
        return len(steps)

    def _rate(self, t: float, x: Vector) -> Vector:
        program, f = self.program, np.empty(self.n)
        x = x if x.flags.c_contiguous else x.copy()
        if not evaluate(program.code, program.values, self.row, t, self.state, x, self.rate, f):
            raise SimulationError("the rate is not finite")
        return f

    def _sliding_rate(self, t: float, x: Vector) -> Vector:
        machine = self.machine()
        machine.work[tb.STAGE, : self.n] = x
        if not kernel.execute(machine, kernel.RATE, self.number, float(t), 0.0):
            raise SimulationError("the rate is not finite")
        f: Vector = machine.work[tb.NEW, : self.n].copy()
        return f

    def _jacobian(self, t: float, x: Vector) -> Any:
        program = self.compiler.program
        program.values[op.TIME], program.slopes[op.TIME] = t, 0.0
        reads, writes = (list(range(first, first + self.n)) for first in (self.state, self.rate))
        found = self.compiler.tabulate(self.row, reads, x[None], writes, slopes=True, locked=True)
        if found is None:
            raise SimulationError("the rate is not finite")
        # A root's slope is infinite at zero, where any finite one lets Newton's method start.
        matrix = np.nan_to_num(found[1][0], posinf=0, neginf=0)
        return matrix if self.dense else sparse.csc_matrix(matrix)
