"""A linear flow with linear jumps at the ticks of clocks: its meshes, and its inverse."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import shortest_path

from flowjump.blocks.arrays import TINY, Matrix
from flowjump.systems.passivity.leftovers import CAUTION
from flowjump.systems.passivity.lifting import Matrices, flow_step, in_turn, jump_step
from flowjump.systems.passivity.pencil import (
    Pencil,
    fastest_rate,
    in_continuous_time,
    scaled,
    state_scales,
)
from flowjump.systems.passivity.results import Outcome
from flowjump.systems.passivity.spectrum import Complex

LEVELS = 6
_GRADING = 8.0  # each element is this many times shorter than the next one further from a tick
_PER_RADIAN = 0.6  # polynomials that a ringing mode needs; a half is where they begin to converge
_MOST = 100  # polynomials are added to an element for it, at the most
_CANCELLED = 1e-12  # a sum this much smaller than its terms is zero
_RESET = (
    "a tick resets a state that the input drives straight into the output, which is not covered."
)
_STEPS = "its output jumps at a tick, and an impulse there draws energy from it"
_SPIKES = "a tick samples its output with no filter, so a spike in that sets a hold at no cost"


class Unbounded(Exception):
    """The inverse has no index. The argument is the `Outcome` that says why."""


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """In each period, for each (length, J) of `cycle` in turn: flow for that long, then x+ = J x.

    `samples_input` says that a jump also reads u. The meshes follow signals up to the frequency
    `wanted`, and up to that of the flow's own ringing.
    """

    flow: Matrices
    cycle: list[tuple[float, Matrix]]
    samples_input: bool = False
    wanted: float = 0.0

    @property
    def period(self) -> float:
        return sum(length for length, _ in self.cycle)

    @cached_property
    def ringing(self) -> float:
        """The highest frequency at which the flow oscillates."""
        return float(self._modes.imag[self._modes.imag > -self._modes.real].max(initial=0.0))

    def channels(self, level: int) -> int:
        """Return the size of the lifted system."""
        meshes = (self._mesh(length, level) for length, _ in self.cycle)
        return len(self.flow.D) * sum(terms for mesh in meshes for _, terms in mesh)

    def reach(self, level: int) -> float:
        """Return the frequency up to which a mesh can follow a signal all through the period."""
        meshes = (self._mesh(length, level) for length, _ in self.cycle)
        return min(terms / (_PER_RADIAN * h) for mesh in meshes for h, terms in mesh)

    def lifted(self, level: int) -> Pencil:
        """Return the lifted system on one of the `LEVELS` meshes."""
        steps = []
        for length, jump in self.cycle:
            mesh = self._mesh(length, level)
            made = {element: flow_step(self.flow, *element) for element in set(mesh)}
            steps += [*(made[element] for element in mesh), jump_step(jump)]
        pencil = scaled(*in_turn(steps))
        # A coefficient that orthogonality makes small has the error of the largest.
        n, B, C = len(pencil.A), np.abs(pencil.B), pencil.size_C
        pencil = replace(pencil, size_A=CAUTION * pencil.size_A, size_C=C + C.max(axis=0))
        pencil = in_continuous_time(replace(pencil, caution=CAUTION), self.period)
        pencil.size_A[:n, n:] = pencil.size_E[:n, n:] = B + B.max(axis=1, keepdims=True)
        return pencil

    def inverse(self, definite: bool) -> "SampledLoop | None":
        """Return the loop from y to u less its lossless part, or None if the flow has no inverse.

        Where D is singular, u holds a term M y', as a force holds mass times acceleration. That
        term stores y' M y / 2 and adds nothing to an index; left in, the worst input would be a
        train of impulses, on which no mesh settles. With `definite`, M must not be negative.
        """
        A, B, C, D = self.flow
        smooth = scipy.linalg.null_space(np.vstack([D, D.T]), _CANCELLED)
        direct = scipy.linalg.null_space(smooth.T) if smooth.size else np.eye(len(D))
        C2, B2, D1 = smooth.T @ C, B @ smooth, direct.T @ D @ direct
        push = _product(C2, B2)
        regular = all(not M.size or np.linalg.matrix_rank(M) == len(M) for M in (push, D1))
        if (
            self.samples_input
            or not regular
            or _product(np.hstack([C2, -B2.T]), np.vstack([B2, C2.T])).any()
        ):
            return None
        if definite and (np.linalg.eigvalsh(push) < 0).any():
            raise Unbounded(Outcome(-np.inf, reason="its output starts out against its input"))
        self._check_continuous(B2, C2)
        # x = N z + B2 M y2, where z is the state of the inverse.
        N, mass = _complement(C2), np.linalg.inv(push)
        to_z = np.linalg.inv(np.hstack([N, B2]))[: len(N.T)]
        x = np.hstack([N, B2 @ mass @ smooth.T])
        y = np.eye(len(D), len(x.T), len(N.T))
        u = direct @ np.linalg.solve(D1, direct.T @ (y - C @ x))
        rate = A @ x + B @ u
        top, bottom = _product(to_z, rate), u - smooth @ mass @ _product(C2, rate)
        flow = Matrices(*np.hsplit(top, [len(top)]), *np.hsplit(bottom, [len(top)]))
        return visible(flow, [(length, _product(to_z, jump @ N)) for length, jump in self.cycle])

    def _check_continuous(self, B2: Matrix, C2: Matrix) -> None:
        """Refuse a jump that reads or moves an output which the input can change in no time."""
        A, B, C, _ = self.flow
        maps = [A, *(jump for _, jump in self.cycle)]
        changes = [jump - np.eye(len(A)) for jump in maps[1:]]
        moved = np.vstack([_product(C2, change) for change in changes])
        if _reaches(B, maps, moved):
            outcome = Outcome(-np.inf, reason=_STEPS)
            raise Unbounded(outcome.doubted(_RESET) if _product(moved, B2).any() else outcome)
        if _reaches(np.hstack([_product(change, B2) for change in changes]), maps, C):
            raise Unbounded(Outcome(-np.inf, reason=_SPIKES))

    @cached_property
    def _modes(self) -> Complex:
        return np.linalg.eigvals(self.flow.A).astype(complex)

    def _mesh(self, length: float, level: int) -> list[tuple[float, int]]:
        """Return the length and the number of polynomials of each element between two ticks.

        A fast mode leaves a thin layer after a tick, and the worst input has one before it too.
        """
        layers, stiffness = max(level - 1, 0), np.abs(self._modes).max(initial=0.0) * length
        if level and stiffness > _GRADING**2:
            layers = min(max(layers, int(np.log(stiffness) / np.log(_GRADING)) - 1), LEVELS)
        half = np.diff([0.0, *_GRADING ** -np.arange(layers, 0, -1.0)]).tolist()
        lengths = length * np.array([*half, 1 - 2 * sum(half), *half[::-1]])
        extra = np.minimum(_PER_RADIAN * max(self.ringing, self.wanted) * lengths, _MOST)
        return [(h, 3 + 4 * level + int(more)) for h, more in zip(lengths, extra, strict=True)]


def visible(
    flow: Matrices, cycle: list[tuple[float, Matrix]], sampled: Matrix | None = None
) -> SampledLoop:
    """Keep the states on a path from u to y, in well chosen units.

    `sampled` has a column for each way in which a jump reads u.
    """
    A, B, C, D = flow
    period, n = sum(length for length, _ in cycle), len(A)
    links = np.abs(A) + sum(np.abs(jump - np.diag(np.diag(jump))) for _, jump in cycle) / period
    paths = np.isfinite(shortest_path(links != 0, unweighted=True)) if n else np.zeros((0, 0), bool)
    sampled = np.zeros((n, 0)) if sampled is None else sampled
    kept = (paths @ (B.any(axis=1) | sampled.any(axis=1))) & (C.any(axis=0) @ paths)
    B, C, places = B[kept], C[:, kept], np.ix_(kept, kept)
    d = state_scales(links[places], B, C, max(fastest_rate(links[places]), 1 / period))
    flow = Matrices(A[places] * d / d[:, None], B / d[:, None], C * d, D)
    cycle = [(length, jump[places] * d / d[:, None]) for length, jump in cycle]
    maps = [flow.A, *(jump for _, jump in cycle)]
    return SampledLoop(flow, cycle, _reaches(sampled[kept] / d[:, None], maps, flow.C))


def _reaches(B: Matrix, maps: list[Matrix], C: Matrix) -> bool:
    """Say whether any sequence of the maps takes a column of B to where C sees it."""
    basis, fresh = B[:, :0], B
    while C.any() and fresh.any() and len(basis.T) < len(B):
        if _product(C, fresh).any():
            return True
        fresh = fresh / np.maximum(np.linalg.norm(fresh, axis=0), TINY)
        # The columns themselves are kept, as a rotated basis would blur their cancellations.
        _, triangle, order = scipy.linalg.qr(fresh - basis @ (basis.T @ fresh), pivoting=True)
        fresh = fresh[:, order[: (np.abs(np.diag(triangle)) > _CANCELLED).sum()]]
        basis = np.asarray(np.linalg.qr(np.hstack([basis, fresh]))[0], float)
        fresh = np.hstack([_product(each, fresh) for each in maps])
    return bool(_product(C, fresh).any())


def _product(left: Matrix, right: Matrix) -> Matrix:
    """Multiply, with zero for what is only left of a cancellation."""
    product = left @ right
    return np.where(np.abs(product) > _CANCELLED * (np.abs(left) @ np.abs(right)), product, 0.0)


def _complement(C: Matrix) -> Matrix:
    """Return a basis of the null space that mixes as few states as it can."""
    order = scipy.linalg.qr(C, pivoting=True)[2] if C.size else np.arange(len(C.T))
    tied, free = order[: len(C)], np.sort(order[len(C) :])
    basis = np.eye(len(C.T))[:, free]
    basis[tied] = -np.linalg.solve(C[:, tied], C[:, free])
    return basis
