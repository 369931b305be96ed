"""The advancer interface, and the advancers that need no solver."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import linalg

from flowjump.blocks.arrays import TINY, Matrix, Vector
from flowjump.systems.arcs.pieces import Piece, interpolation
from flowjump.systems.arcs.record import EXACT
from flowjump.systems.model.field import Field

Accept = Callable[[Piece, float, Vector], bool]
"""Takes a piece, the time at its end and the state there; returns whether to go on."""


class Advancer(Protocol):
    """Carries the state of an island forward, piece by piece."""

    exact: bool

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        """Hand one or more pieces to `accept`, ending at `horizon` at the latest.

        No piece is longer than `longest`.
        """

    def restart(self, gap: float | None) -> None:
        """Learn that a jump has come. If a root caused it, `gap` is the time since the last."""


class ConstantRate:
    """``x(t) = x + (t - t0) r``, where the rate r is held."""

    exact = True

    def __init__(self, field: Field) -> None:
        self.rate = field.rate_of_slots

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        end = horizon if horizon - t < longest else t + longest
        rate = self.rate(t)
        accept(Piece(t, 1.0, np.array((x, rate))), end, x + (end - t) * rate)

    def restart(self, gap: float | None) -> None:
        pass


class Linear:
    """``x' = A x + b``, where b is held.

    ``x(t + h) = x + Phi(h) x'(t)``, where Phi is the integral of ``exp(A h)``.

    After a jump, a piece is the Taylor series of Phi, as long as the fastest mode allows. Pieces
    then grow for as long as the matrix exponential shows that a polynomial still fits, which is
    how a stiff system gets past its fast modes.
    """

    exact = True
    LARGEST = 150
    """Beyond this many states and held values, dense exponentials cost more than a solver."""
    TERMS = 19
    """Enough for rounding error at ``norm(A) h = 1``."""
    LONG_DEGREE = 12
    """The degree of a long piece. A higher one would lose digits as powers."""
    FEED = 2.0**-30
    """Phi is read from the exponential of A with an input this small. Beside one as large as A,
    the rounding that its squarings amplify makes a stiff system look too rough for long pieces."""
    STEP_LENGTHS = 100
    """A clock asks for a few lengths of step, which differ by rounding. More are not kept."""

    def __init__(self, field: Field, rtol: float, atol: Vector, AB: Matrix) -> None:
        """`AB` is the matrix of the rate, by the state and then by the held values."""
        self.rtol, self.atol, self.slots, self.AB = rtol, atol, field.slots, AB
        n = field.size
        edges = np.cumsum([n, *(field.slots[slot].size for slot in field.held)])
        self.joint = np.zeros(edges[-1])
        self.state, *places = np.split(self.joint, edges[:-1])
        self.held = list(zip(field.held, places, strict=True))
        self.A = self.AB[:, :n]
        # Balancing keeps the units of the states out of the norm.
        self.balanced, (self.scales, _) = linalg.matrix_balance(
            self.A, permute=False, separate=True
        )
        self.unit = 1 / (float(np.linalg.norm(linalg.matrix_balance(self.A)[0], 1)) or 1.0)
        terms = [np.eye(*self.AB.shape), self.unit * self.AB]
        for k in range(2, self.TERMS):
            terms.append(self.A @ terms[-1] * (self.unit / k))
        self.series = np.array(terms)
        self.rule = interpolation(self.LONG_DEGREE)
        self.stacks: dict[int, Matrix] = {}
        self.transitions: dict[float, Matrix | None] = {}
        self.level = 0

    def advance(self, t: float, x: Vector, horizon: float, longest: float, accept: Accept) -> None:
        # Filling a buffer takes a fraction of the time of np.concatenate.
        joint = self.joint
        self.state[...] = x
        for slot, place in self.held:
            place[...] = self.slots[slot]
        end = horizon if horizon - t < longest else t + longest
        # A clock asks for the same few steps again and again.
        transition = self.transitions.get(end - t)
        if transition is not None:
            accept(Piece(t, self.unit, joint.copy(), self.series), end, transition.dot(joint))
            return
        piece = self._long_piece(t, x, self.AB.dot(joint), end) if self.level else None
        piece = piece or Piece(t, self.unit, self.series.dot(joint))
        self.level += 1
        if end == horizon and end - t <= self.unit:
            self._remember(end - t)
        end = min(end, t + piece.scale)
        # A piece shorter than the spacing of floats at t still has to take the state along.
        accept(piece, end, piece.at(end) if end > t else piece.coefs.sum(axis=0))

    def _remember(self, h: float) -> None:
        """Work out the matrix for a step of this length when it comes up for the second time."""
        if h in self.transitions:
            powers = (h / self.unit) ** np.arange(self.TERMS)
            self.transitions[h] = np.tensordot(powers, self.series, 1)
        else:
            if len(self.transitions) > self.STEP_LENGTHS:
                self.transitions.clear()
            self.transitions[h] = None

    def restart(self, gap: float | None) -> None:
        self.level = 0

    def _long_piece(self, t: float, x: Vector, rate: Vector, end: float) -> Piece | None:
        self.level = min(self.level, math.ceil(math.log2(max(1.0, (end - t) / self.unit))))
        while self.level:
            values = x + (self._stack(self.level) @ rate).reshape(-1, x.size)
            error = abs(self.rule.series(values)[-2:]).sum(axis=0)
            size = self.rtol * abs(values).max(axis=0)
            # atol shrinks with the whole state, so that accuracy lasts however far it decays.
            allowed = EXACT * (size + self.atol * min(1.0, (size / self.atol).max())) + TINY
            if (error <= allowed).all() and np.isfinite(allowed).all():
                return Piece(t, self.unit * 2.0**self.level, self.rule.coefs(values))
            self.level -= 1
        return None

    def _stack(self, level: int) -> Matrix:
        """Return Phi at each node of a piece that is ``2**level`` units long."""
        if level not in self.stacks:
            n = len(self.A)
            feed = self.FEED * np.eye(n)
            joint = np.block([[self.unit * self.balanced, feed], [np.zeros((n, 2 * n))]])
            back = self.unit / self.FEED * self.scales[:, None] / self.scales
            times = 2.0**level * self.rule.nodes
            self.stacks[level] = np.vstack([back * linalg.expm(h * joint)[:n, n:] for h in times])
        return self.stacks[level]
