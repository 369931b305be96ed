"""Locate a bracketed root to rounding, and end on its far side."""

from collections.abc import Callable

from scipy.optimize import brentq

from flowjump.blocks.arrays import EPS, TOUCH
from flowjump.systems.thresholds import NEWTON_STEPS, PAST_ROOT

Estimate = tuple[float, float]
"""A time near a root, and the slope there."""
MOST_ITERATIONS = 400
"""Brent's method may need the square of the halvings that bisection would, but never does."""


def just_past(
    excess: Callable[[float], float], low: float, high: float, estimate: Estimate | None
) -> float:
    """Return a time just past a root of `excess`, which is positive at `high` and not at `low`."""
    if estimate:
        # From a good estimate, Newton's method needs half the evaluations of brentq.
        t, slope = estimate
        for _ in range(NEWTON_STEPS):
            if not low < t < high:
                break
            value, rounding = excess(t), EPS * abs(t)
            if 0 < value <= PAST_ROOT * rounding * slope:
                return t
            low, high = (low, t) if value > 0 else (t, high)
            t += rounding - value / slope

    def tracked(t: float) -> float:
        nonlocal high
        value = excess(t)
        if value > 0 and t < high:
            high = t
        # brentq would stop at an exact zero, which has not fired yet.
        return value or -TOUCH

    if low < high:
        xtol = max(EPS * (high - low), 4 * TOUCH)
        brentq(
            tracked, low, high, xtol=xtol, rtol=PAST_ROOT * EPS, maxiter=MOST_ITERATIONS, disp=False
        )
    return high


def series_root(series: list[float], s: float) -> Estimate:
    """Return the root near `s` of a Chebyshev series of degree 6 on [-1, 1], and its slope."""
    c0, c1, c2, c3, c4, c5, c6 = series
    p0, p1, p2 = c0 - c2 + c4 - c6, c1 - 3 * c3 + 5 * c5, 2 * c2 - 8 * c4 + 18 * c6
    p3, p4, p5, p6 = 4 * c3 - 20 * c5, 8 * c4 - 48 * c6, 16 * c5, 32 * c6
    for _ in range(NEWTON_STEPS - 1):
        slope = p1 + s * (2 * p2 + s * (3 * p3 + s * (4 * p4 + s * (5 * p5 + s * 6 * p6))))
        if not (slope and -2 < s < 2):
            return s, 0.0
        s -= (p0 + s * (p1 + s * (p2 + s * (p3 + s * (p4 + s * (p5 + s * p6)))))) / slope
    return s, slope
