"""Bounds on the indices of any system, from one record of its input and output."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector, flat, number, real_array
from flowjump.systems.passivity.results import Certainty


@dataclass(frozen=True, repr=False)
class IndexEstimate:
    """Values that a system's indices cannot exceed; inf where the record shows nothing."""

    ifp_at_most: float
    ofp_at_most: float

    @property
    def certainty(self) -> Certainty:
        """These are bounds from above: they can refute a claim, but never confirm one."""
        return Certainty.BOUND

    def __repr__(self) -> str:
        return (
            f"IFP index at most {self.ifp_at_most:.6g}, OFP index at most {self.ofp_at_most:.6g} "
            "(bound)"
        )


def estimate_indices(
    t: ArrayLike,
    u: ArrayLike,
    y: ArrayLike,
    *,
    discrete: bool = False,
    initial_storage: float = 0.0,
    accuracy: float = 1e-6,
) -> IndexEstimate:
    """Bound the indices from above, from a simulated or measured run.

    A storage cannot fall below zero, so at every time
    ``nu <= (V0 + integral of u.y) / integral of |u|^2``, and likewise rho with ``|y|^2``. The
    least value is returned, raised by an allowance for the error of the samples and the integrals.

    Parameters
    ----------
    t : array_like
        Times that do not decrease, close enough to follow the signals. One may repeat at a jump.
    u, y : array_like
        The input and output, with time last.
    discrete : bool
        The samples are the steps of a discrete system, so sums replace the integrals.
    initial_storage : float
        V0, or more. The default holds only for a run that starts at rest.
    accuracy : float
        The error of each sample, as a share of the signal's peak.
    """
    times = flat(t, "t")
    if times.size < 2 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ValueError("t must hold at least two finite times that do not decrease.")
    inputs, outputs = _signal(u, "u", times.size), _signal(y, "y", times.size)
    if len(inputs) != len(outputs):
        raise ValueError(
            f"passivity needs as many outputs as inputs, but u has {len(inputs)} components and "
            f"y has {len(outputs)}. Select matching ones."
        )
    start = number(initial_storage, "initial_storage", at_least=0)
    share = number(accuracy, "accuracy", at_least=0)

    def integral(a: Matrix, b: Matrix) -> tuple[Vector, Vector]:
        """Return the running integral of a.b, and its error."""
        da, db = (share * np.abs(signal).max(axis=1) for signal in (a, b))
        product, blur = (a * b).sum(axis=0), da @ np.abs(b) + db @ np.abs(a) + da @ db
        if discrete:
            return np.cumsum(product), np.cumsum(blur)
        rough = np.minimum(_bends(times, a) * _bends(times, b), np.abs(np.diff(a) * np.diff(b)))
        steps = np.diff(times) / 2
        error = _bends(times, product[None])[0] + rough.sum(axis=0) + blur[1:] + blur[:-1]
        return np.cumsum(steps * (product[1:] + product[:-1])), np.cumsum(steps * error)

    most = start + np.add(*integral(inputs, outputs))
    bounds = []
    for signal in inputs, outputs:
        energy, error = integral(signal, signal)
        shown = energy > error
        ratios = most[shown] / (energy - np.sign(most) * error)[shown]
        bounds.append(float(ratios.min(initial=np.inf)))
    return IndexEstimate(*bounds)


def _bends(times: Vector, values: Matrix) -> Matrix:
    """Return how far each step departs from the lines through the steps before and after it.

    Times half the step, this covers the trapezoid rule's error even if a jump hides in the step.
    """
    steps, rises = np.diff(times), np.diff(values)
    slopes = np.divide(rises, steps, out=np.full(rises.shape, np.nan), where=steps > 0)
    slopes = np.pad(slopes, ((0, 0), (1, 1)), constant_values=np.nan)
    before, after = (np.abs(rises - other * steps) for other in (slopes[:, :-2], slopes[:, 2:]))
    bends = np.fmax(before, after)
    return np.where(np.isnan(bends), np.abs(rises), bends)


def _signal(values: ArrayLike, name: str, points: int) -> Matrix:
    signal = np.atleast_2d(real_array(values, name))
    if signal.shape == (points, 1):
        signal = signal.T
    if signal.ndim != 2 or signal.shape[1] != points:
        raise ValueError(
            f"{name} has shape {signal.shape}, but t has {points} times. Give it the shape "
            f"(components, {points}), with time last."
        )
    if not np.isfinite(signal).all():
        raise ValueError(f"{name} holds NaN or infinity. Cut the record before that point.")
    return signal
