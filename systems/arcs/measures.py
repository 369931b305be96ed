"""Numbers that sum up an arc's signals, taken from the curves and not from the points."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.optimize import brentq

from flowjump.blocks.arrays import EPS, Matrix, Vector, number, real_array
from flowjump.blocks.functions import check_function
from flowjump.systems.arcs.signals import Signals, is_dense, read_each
from flowjump.systems.arcs.tracks import Counts, Evaluate, Track, fit
from flowjump.systems.errors import SimulationWarning

TOLERANCE = 1e-9
"""How closely a curve is followed, as a share of its size: finer than a run's own accuracy."""
BATCH = 10_000
"""The signals are read at so many times at once, which bounds the memory for a wide one."""
LOOKS = 16
"""Into how many parts a polynomial piece is cut, to look for its turning points."""
LATE = 0.9
"""A response that settles after this share of the arc is likely to be still on its way."""


def integral(signals: Signals, f: Callable[..., Any], names: Sequence[str]) -> Any:
    """Do the work of `Arc.integral`."""
    check_function(f, "integral: f", ", ".join(["t", *(f"u{k + 1}" for k in range(len(names)))]))
    shapes: set[tuple[int, ...]] = set()

    def integrand(t: Vector, j: Counts) -> Matrix:
        rows = [np.ascontiguousarray(y.T) for y in read_each(signals, names, (t, j))]
        # A function may hand back one array again and again.
        results = [np.array(f(*at)) for at in zip(t.tolist(), *rows, strict=True)]
        shapes.update(result.shape for result in results)
        if len({math.prod(shape) for shape in shapes}) > 1:
            raise ValueError(f"integral: f must keep to one size, but gives the shapes {shapes}.")
        return real_array([result.ravel() for result in results], "integral: the results of f")

    track = _follow(signals, integrand, "integral: the result of f")
    lengths = np.diff(track.start, append=track.start[-1])
    total = lengths @ (track.coefs / np.arange(1, track.coefs.shape[1] + 1)[:, None]).sum(axis=1)
    return total.item() if total.size == 1 else total.reshape(max(shapes, key=len))


def step_info(
    signals: Signals, name: str, final: Any, threshold: float, limits: Sequence[float]
) -> dict[str, float] | list[dict[str, float]]:
    """Do the work of `Arc.step_info`."""
    threshold = number(threshold, "step_info: SettlingTimeThreshold", above=0)
    shares = real_array(limits, "step_info: RiseTimeLimits")
    if shares.shape != (2,) or not shares[0] < shares[1]:
        raise ValueError(f"step_info: RiseTimeLimits is a share and a larger one, not {limits!r}.")
    track = _follow(signals, lambda *at: read_each(signals, [name], at)[0].T, f"'{name}'")
    last = track.coefs[-1, 0]
    finals = last if final is None else real_array(final, "step_info: final_output").ravel()
    if finals.size not in (1, last.size) or not np.isfinite(finals).all():
        raise ValueError(
            f"step_info: final_output must be a finite number, or one for each of the {last.size} "
            f"components of '{name}'."
        )
    infos = [
        _characteristics(_Curve(track, k), float(value), threshold, shares)
        for k, value in enumerate(np.resize(finals, last.size))
    ]
    late = track.start[0] + LATE * (track.start[-1] - track.start[0])
    if final is None and any(info["SettlingTime"] > late for info in infos):
        warnings.warn(
            f"step_info: '{name}' comes near its last value only as the arc ends, so that may be "
            "no steady state. Run longer, or give final_output.",
            SimulationWarning,
            stacklevel=3,
        )
    return infos if len(infos) > 1 else infos[0]


def _follow(signals: Signals, evaluate: Evaluate, what: str) -> Track:
    """Return polynomial pieces that follow a function of the signals from end to end."""
    if not is_dense(signals):
        raise ValueError(
            "this run kept only the times in t_eval, so what lies between them is unknown. "
            "Run it over a span (start, end), with keep= if memory is short."
        )

    def checked(t: Vector, j: Counts) -> Matrix:
        batches = (slice(first, first + BATCH) for first in range(0, t.size, BATCH))
        values = np.vstack([evaluate(t[batch], j[batch]) for batch in batches])
        if (wrong := ~np.isfinite(values).all(axis=1)).any():
            raise ValueError(f"{what} is not finite at t = {t[wrong].min():.9g}.")
        return values

    t, j = signals.points
    values, steps = checked(t, j), np.diff(t)
    # Times are rounded, which makes a curve far from t = 0 look rough in proportion to its slope.
    blur = 4 * EPS * abs(t).max()
    long = steps > 100 * blur
    slope = (abs(np.diff(values, axis=0))[long] / steps[long, None]).max(axis=0, initial=0)
    typical = steps @ abs(values[1:]) / (steps.sum() or 1)
    return fit(checked, t, j, TOLERANCE, TOLERANCE * typical + blur * slope)


class _Curve:
    """One component of a track, with knots `t`, `y` between which it is monotone, or jumps."""

    def __init__(self, track: Track, component: int) -> None:
        self.coefs = track.coefs[:, :, component].T
        self.starts, self.lengths = track.start, np.diff(track.start, append=track.start[-1])
        slopes, looks = polyder(self.coefs), np.linspace(0, 1, LOOKS + 1)
        signs = np.sign(polyval(looks, slopes))
        turning, part = np.nonzero(signs[:, :-1] != signs[:, 1:])
        low, width = looks[part], 1 / LOOKS
        while width > EPS:
            width /= 2
            ahead = np.sign(polyval(low + width, slopes[:, turning], tensor=False))
            low = low + width * (ahead == signs[turning, part])
        every = np.arange(self.starts.size)
        piece = np.concatenate([every, every, turning])
        s = np.concatenate([np.zeros(every.size), np.ones(every.size), low])
        order = np.lexsort((s, piece))
        self.piece, self.s = piece[order], s[order]
        self.t = self.starts[self.piece] + self.s * self.lengths[self.piece]
        self.y = polyval(self.s, self.coefs[:, self.piece], tensor=False)

    def peak(self) -> int:
        """Return the first knot of the greatest size, as on a plateau or in a steady swing."""
        size = abs(self.y)
        peak = int(np.argmax(size >= (1 - 10 * TOLERANCE) * size.max()))
        # That may still be the flank of the peak.
        for knot in range(peak + 1, size.size):
            if size[knot] > (1 + 10 * EPS) * size[peak]:
                peak = knot
            elif self.t[knot] > self.t[peak] and not self.jumps_to(knot):
                break
        return peak

    def jumps_to(self, knot: int) -> bool:
        """Return whether no flow leads to a knot."""
        return bool(knot == 0 or self.piece[knot - 1] != self.piece[knot])

    def crossing(self, knot: int, level: float) -> float:
        """Return the time at which it passes a level on its way to a knot."""
        if self.jumps_to(knot):
            return float(self.t[knot])
        piece = self.piece[knot]
        coefs = self.coefs[:, piece]
        s = brentq(lambda s: polyval(s, coefs) - level, *self.s[knot - 1 : knot + 1], xtol=EPS)
        return float(self.starts[piece] + s * self.lengths[piece])


def _characteristics(
    curve: _Curve, final: float, threshold: float, shares: Vector
) -> dict[str, float]:
    y, sign = curve.y, np.sign(final)
    peak = curve.peak()
    relative = ("RiseTime", "SettlingTime", "SettlingMin", "SettlingMax", "Overshoot", "Undershoot")
    info = dict.fromkeys(relative, math.nan)
    info |= {"Peak": abs(y[peak]), "PeakTime": curve.t[peak], "SteadyStateValue": final}
    if final:
        info["Overshoot"] = 100 * max((y / final).max() - 1, 0)
        info["Undershoot"] = 100 * max(0, -(y / final).min())
        reached = sign * (y - shares[:, None] * final) >= 0
        if reached[1].any():
            knots = reached.argmax(axis=1)
            begin, end = map(curve.crossing, knots, shares * final)
            later = [*y[knots[1] :], final]
            if not curve.jumps_to(knots[1]):
                later.append(shares[1] * final)
            info |= {"RiseTime": end - begin, "SettlingMin": min(later), "SettlingMax": max(later)}
        low, high = final - threshold * abs(final), final + threshold * abs(final)
        outside = np.flatnonzero((y <= low) | (y >= high))
        if not outside.size:
            info["SettlingTime"] = curve.t[0]
        elif (k := outside[-1]) + 1 < y.size:
            info["SettlingTime"] = curve.crossing(k + 1, high if y[k] > final else low)
    return {key: float(value) for key, value in info.items()}
