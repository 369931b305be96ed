"""A linear model over one period, as a discrete system whose state includes its delays' past.

The period is cut into intervals at the ticks, and wherever a delay repeats one. On each, a delayed
signal is the polynomial through its values at a few nodes, and the flow under it is a matrix
exponential. That is exact for a signal that is held or only sampled, and else converges with the
ninth power of the intervals' length.
"""

import math
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.systems.arcs.pieces import interpolation
from flowjump.systems.linearization.linear import Line, LinearModel

RULE = interpolation(8)
SAME = 1e-9
"""Times that are closer than this share of the period are one."""
ECHOES, MOST_SHIFTS = 3, 60
"""A corner is followed through so many further delays, each of which smooths it by one order."""
LARGEST = 1500
"""The eigenvalues of a larger matrix take more than a few seconds."""


class TooLarge(Exception):
    """The past of the delays takes more states than can be afforded."""


class Lifted(NamedTuple):
    """``x[k+1] = A x[k] + B u[k]`` and ``y[k] = C x[k] + D u[k]``.

    x is the model's state and then the past, just before the period's first tick. u is held from
    then on, and y is read just after that tick.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix


def lifted(model: LinearModel, period: float, longest: float = math.inf) -> Lifted:
    """Return the system over a period, with intervals no longer than `longest`."""
    lines, n = model.delays, len(model.A)
    held = [is_held(model, line) for line in lines]
    edges = _mesh(model, period, all(held), longest)
    nodes = [np.array([0.5]) if flat else RULE.nodes for flat in held]
    widths = [line.into.stop - line.into.start for line in lines]
    count = edges.size - 1

    def time(k: int) -> float:
        return float(edges[k % count] + period * (k // count))

    def interval(t: float) -> int:
        turns, rest = divmod(t, period)
        return int(turns) * count + min(int(np.searchsorted(edges, rest, "right")), count) - 1

    depths = [-interval(-line.time - SAME * period) for line in lines]
    blocks = [some.size * width for some, width in zip(nodes, widths, strict=True)]
    size = n + int(np.dot(depths, blocks))
    if size > LARGEST:
        raise TooLarge
    inputs = lines[0].into.start if lines else model.B.shape[1]
    outputs = lines[0].out_of.start if lines else len(model.C)
    # Everything below is a matrix that acts on [x, u], and on the nodes of the present interval.
    basis = np.eye(size + inputs + sum(blocks))
    z, u, rest = basis[:n], basis[size : size + inputs], basis[n:size]
    past: list[dict[int, Matrix]] = []
    for depth, block in zip(depths, blocks, strict=True):
        past.append(
            dict(zip(range(-depth, 0), np.split(rest[: depth * block], depth), strict=True))
        )
        rest = rest[depth * block :]
    unknown = np.split(basis[size + inputs :], np.cumsum(blocks))[:-1]

    def delayed(number: int, t: float, side: float, latest: int) -> Matrix:
        """Return a delay's output at `t`, or its limit from one side."""
        then = t - lines[number].time
        k = min(interval(then + side * SAME * period), latest)
        share = (then - time(k)) / (time(k + 1) - time(k))
        values = past[number][k].reshape(nodes[number].size, widths[number], -1)
        return np.tensordot(_weights(nodes[number], share), values, 1)

    shown = np.empty(0)
    for k in range(count):
        t, length = time(k), time(k + 1) - time(k)
        sides = [-1 if line.read_before else 1 for line in lines]
        w = np.vstack([u, *(delayed(i, t, side, k - 1) for i, side in enumerate(sides))])
        for tick in model.ticks:
            if abs(tick.time - t) <= SAME * period:
                z = tick.J @ z + tick.K @ w
        if k == 0:
            shown = model.C[:outputs] @ z + model.D[:outputs] @ w
        for history, values in zip(past, unknown, strict=True):
            history[k] = values
        shares = np.array([1.0]) if all(held) else RULE.nodes
        each = [
            np.vstack([u, *(delayed(i, t + s * length, 1 - 2 * s, k) for i in range(len(lines)))])
            for s in shares
        ]
        states = _flow(model, length, shares, z, np.array(each))
        v = model.C @ states + model.D @ np.array(each)
        found = [
            v[-some.size :, line.out_of].reshape(block, -1)
            for line, some, block in zip(lines, nodes, blocks, strict=True)
        ]
        # A delay that is shorter than the interval reads the nodes that it is about to write.
        implicit = np.vstack([basis[:0], *found])
        solved = np.linalg.solve(np.eye(len(implicit)) - implicit[:, size + inputs :], implicit)
        solved[:, size + inputs :] = 0
        z = states[-1] + states[-1][:, size + inputs :] @ solved
        z[:, size + inputs :] = 0
        for history, values in zip(past, np.split(solved, np.cumsum(blocks)), strict=False):
            history[k] = values
    kept = (past[i][k] for i, depth in enumerate(depths) for k in range(count - depth, count))
    after, x, given = np.vstack([z, *kept]), slice(size), slice(size, size + inputs)
    return Lifted(after[:, x], after[:, given], shown[:, x], shown[:, given])


def reached(links: Any, starts: Any) -> Any:
    """Return which rows of a square matrix depend on the `starts`, through any others."""
    found = np.array(starts, bool)
    while (more := found | (links[:, found] != 0).any(axis=1)).sum() > found.sum():
        found = more
    return found


def lasting(A: Matrix) -> Any:
    """Return the states that matter to the next period. A hold that is overwritten does not."""
    kept = np.ones(len(A), bool)
    while (still := (A[kept] != 0).any(axis=0) & kept).sum() < kept.sum():
        kept = still
    return kept


def is_held(model: LinearModel, line: Line, through: tuple[Line, ...] = ()) -> bool:
    """Return whether a delay's input changes only in jumps."""
    feeding = [other for other in model.delays if model.D[line.out_of, other.into].any()]
    if line in through or model.C[line.out_of][:, model.flowing].any():
        return False
    return all(is_held(model, other, (*through, line)) for other in feeding)


def _mesh(model: LinearModel, period: float, held: bool, longest: float) -> Vector:
    times, shifts = [line.time for line in model.delays], [0.0]
    for echo in range(1, len(times) + 1 + (0 if held else ECHOES)) if model.ticks else ():
        sums = [sum(some) for some in combinations_with_replacement(times, echo)]
        if len(shifts) + len(sums) <= MOST_SHIFTS or echo == 1 or held:
            shifts += sums
    if model.ticks and not held:
        shifts += [-time for time in times]
    marks = np.add.outer([0.0, *(tick.time for tick in model.ticks)], shifts).ravel() % period
    marks = np.sort(marks[marks < period * (1 - SAME)])
    marks = np.append(marks[np.diff(marks, prepend=-math.inf) > SAME * period], period)
    parts = np.ones(marks.size - 1) if held else np.maximum(np.ceil(np.diff(marks) / longest), 1)
    if not held and parts.sum() > LARGEST:
        raise TooLarge
    return np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), marks)


def _weights(nodes: Vector, share: float) -> Vector:
    """Return the weights of the values at some nodes in the polynomial's value at a point."""
    gaps = share - nodes
    if nodes.size == 1 or abs(gaps).min() < SAME:
        return np.eye(nodes.size)[abs(gaps).argmin()]  # type: ignore[no-any-return]
    weights = (-1.0) ** np.arange(nodes.size) / gaps
    weights[[0, -1]] /= 2
    return weights / weights.sum()  # type: ignore[no-any-return]


def _flow(model: LinearModel, length: float, shares: Vector, z: Matrix, w: Any) -> Any:
    """Return the state at some shares of an interval, given the input there."""
    (n, m), terms = model.B.shape, shares.size
    coefs = w if terms == 1 else np.moveaxis(RULE.coefs(np.moveaxis(w, 0, 1)), 1, 0)
    # A chain of integrators makes the polynomial.
    joint = linalg.block_diag(model.A * length, np.kron(np.diag(np.arange(1, terms), 1), np.eye(m)))
    joint[:n, n : n + m] = model.B * length
    start = np.vstack([z, *coefs])
    moves = linalg.expm(joint * shares[:, None, None])[:, :n]
    # What the structure keeps apart must stay exactly apart, in spite of rounding.
    linked = np.array([reached(joint.T, row) for row in np.eye(n, len(joint))]).reshape(
        n, len(joint)
    )
    return (moves * linked) @ start
