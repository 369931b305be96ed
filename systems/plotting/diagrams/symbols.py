"""What the picture of a block shows of its behaviour: a sign, a fraction or a curve."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.block import Block
from flowjump.blocks.maps import Product, Sum

Point = tuple[float, float]
Stroke = Sequence[Point]

MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_POLYNOMIAL, _LONGEST_GAIN = 36, 12
"""In letters. What is longer would crowd out the rest of the diagram, and is given by its size."""


class Face(NamedTuple):
    """A "box", "circle", "triangle" or "tag", with a fraction or a curve above lines of text.

    The strokes of a curve lie in the square from -1 to 1, with y upwards.
    """

    lines: Sequence[str] = ()
    fraction: Sequence[str] = ()
    curve: Sequence[Stroke] = ()
    shape: str = "box"


def face_of(block: Block) -> Face | None:
    """Return the symbol of a library block. A user's subclass may behave otherwise, so has none."""
    kind = type(block)
    if kind is Sum:
        return Face(shape="circle")
    if isinstance(block, Product) and kind is Product:
        return _product(dict(zip(block.input_ports, block.powers, strict=True)))
    symbol = _SYMBOLS.get(kind.__name__) if kind.__module__.startswith("flowjump.") else None
    return symbol(**block.arguments()) if symbol else None


def _number(value: float, digits: int = 4) -> str:
    return f"{float(value) + 0.0:.{digits}g}".replace("inf", "∞").replace("-", MINUS)


def _common(*values: Any) -> list[float]:
    """Return one number for each argument, or none if the components of any differ."""
    distinct = [np.unique(np.asarray(value, dtype=float)) for value in values]
    return [some.item() for some in distinct] if all(some.size == 1 for some in distinct) else []


def _interval(lower: Any, upper: Any, label: str = "") -> list[str]:
    """Return a line that gives a range, unless there is no limit or no common one."""
    ends = _common(-math.inf if lower is None else lower, math.inf if upper is None else upper)
    if not any(map(math.isfinite, ends)):
        return []
    text = f"±{_number(ends[1])}" if -ends[0] == ends[1] > 0 else " to ".join(map(_number, ends))
    return [f"{label} {text}".strip()]


def _labelled(label: str, value: Any) -> list[str]:
    return [f"{label} {_number(number)}".strip() for number in _common(value)]


def _polynomial(coefficients: Sequence[float], letter: str) -> str:
    terms = []
    for power, factor in reversed(list(enumerate(reversed(coefficients)))):
        size = "" if power and _number(abs(factor)) == "1" else _number(abs(factor))
        variable = letter * (power > 0) + str(power).translate(_RAISED) * (power > 1)
        if factor:
            terms.append(f"{'+' if factor > 0 else MINUS} {size}{' ' * ('e' in size)}{variable}")
    text = " ".join(terms).strip() or "+ 0"
    if len(text) > _LONGEST_POLYNOMIAL:
        return f"degree {len(coefficients) - 1} in {letter}"
    return text[0].strip("+") + text[2:]


def _system(sys: Any, **_: Any) -> Face:
    discrete = sys.isdtime(strict=True)
    letter, change = ("z", "x⁺") if discrete else ("s", "ẋ")
    period = _labelled("every", sys.dt) if discrete else []
    if hasattr(sys, "den") and sys.issiso():
        return Face(period, [_polynomial(list(part[0][0]), letter) for part in (sys.num, sys.den)])
    if hasattr(sys, "den"):
        return Face([f"G({letter}), {sys.noutputs} {TIMES} {sys.ninputs}", *period])
    if sys.nstates == 0:
        return Face(["y = Du" if hasattr(sys, "D") else "y = h(u)", *period])
    if hasattr(sys, "D"):
        return Face([f"{change} = Ax + Bu", "y = Cx" + " + Du" * bool(sys.D.any()), *period])
    return Face([f"{change} = f(x, u)", "y = h(x, u)", *period])


def _gain(k: Any) -> Face:
    rows, columns = (1, 1, *np.shape(k))[-2:]
    text = f"{rows} {TIMES} {columns}"
    if rows == 1 and not hasattr(k, "toarray"):
        row = "  ".join(_number(entry, 4 if columns == 1 else 3) for entry in np.ravel(k))
        text = row if columns == 1 else f"[{row}]" if len(row) <= _LONGEST_GAIN else text
    return Face([text], shape="triangle")


def _saturation(lower: Any, upper: Any) -> Face:
    left = [(-1, -0.7), (-0.4, -0.7)] if np.isfinite(lower).any() else [(-0.57, -1.0)]
    right = [(0.4, 0.7), (1, 0.7)] if np.isfinite(upper).any() else [(0.57, 1.0)]
    return Face(_interval(lower, upper), curve=[[*left, *right]])


def _dead_zone(lower: Any, upper: Any) -> Face:
    left = [(-1, -0.9), (-0.4, 0)] if np.isfinite(lower).any() else [(-1.0, 0.0)]
    right = [(0.4, 0), (1, 0.9)] if np.isfinite(upper).any() else [(1.0, 0.0)]
    return Face(_interval(lower, upper), curve=[[*left, *right]])


def _relay(on: float, off: float, high: float, low: float, **_: Any) -> Face:
    up = 0.75 if high >= low else -0.75
    edges = [0.3, -0.3] if on > off else [0.0]
    return Face(
        _interval(low, high), curve=[[(-1, -up), (x, -up), (x, up), (1, up)] for x in edges]
    )


def _quantizer(step: Any, **_: Any) -> Face:
    stairs = [(0.4 * k + side, 0.45 * k) for k in range(-2, 3) for side in (-0.2, 0.2)]
    return Face(_labelled("step", step), curve=[stairs])


def _step(time: float, before: Any, after: Any) -> Face:
    up = -0.75 if np.all(np.less(after, before)) else 0.75
    return Face(_labelled("at t =", time), curve=[[(-1, -up), (0, -up), (0, up), (1, up)]])


def _pulses(period: float, **_: Any) -> Face:
    edges = [-0.75, -0.35, 0.25, 0.65] if period < math.inf else [-0.3, 0.3]
    wave = [(x, 0.75 * y * (-1) ** k) for k, x in enumerate(edges) for y in (-1, 1)]
    every = _labelled("every", period) if period < math.inf else []
    return Face(every, curve=[[(-1, -0.75), *wave, (1, -0.75)]])


def _rate_limiter(rise: Any, fall: Any, **_: Any) -> Face:
    rates = _interval(np.negative(rise if fall is None else fall), rise, "rate")
    ramps = [(-1, -0.75), (-0.75, -0.75), (-0.25, 0.75), (0.25, 0.75), (0.75, -0.75), (1, -0.75)]
    return Face(rates or ["rate"], curve=[ramps])


def _backlash(width: Any, **_: Any) -> Face:
    loop = [(-0.9, -0.75), (-0.1, -0.75), (0.9, 0.75), (0.1, 0.75), (-0.9, -0.75)]
    return Face(_labelled("play", width), curve=[loop])


def _friction(force: Any, static: Any, **_: Any) -> Face:
    sticky = static is not None and np.any(np.greater(static, force))
    peaks = [[(0, -1.0), (0, 1.0)]] if sticky else []
    lines = [*_labelled("friction", force), *(_labelled("static", static) if sticky else [])]
    return Face(lines, curve=[[(-1, -0.55), (0, -0.55), (0, 0.55), (1, 0.55)], *peaks])


def _lookup(points: Any, values: Any) -> Face:
    if np.ndim(values) > 1:
        return Face([f"table, {f' {TIMES} '.join(map(str, np.shape(values)))}"])
    x, y = (
        size * (2 * (row - row.min()) / np.ptp(row) - 1) if np.ptp(row) else 0 * row
        for row, size in ((np.ravel(points), 0.75), (np.ravel(values), 0.85))
    )
    return Face(["table"], curve=[[(-1, y[0]), *zip(x, y, strict=True), (1, y[-1])]])


def _mass(mass: float, lower: Any, upper: Any, friction: float, static: Any, **_: Any) -> Face:
    rubbing = _labelled("friction", friction) if friction or static else []
    return Face([*_labelled("Mass", mass), *rubbing, *_interval(lower, upper, "within")])


def _pid(kp: float, ki: float, kd: float, limits: Any, **_: Any) -> Face:
    gains = {name: gain for name, gain in (("P", kp), ("I", ki), ("D", kd)) if gain} or {"P": 0}
    terms = (_number(gain) + {"P": "", "I": "/s", "D": " s"}[name] for name, gain in gains.items())
    within = [] if limits is None else _interval(limits[0], limits[1], "within")
    return Face(["".join(gains), " + ".join(terms).replace(f"+ {MINUS}", f"{MINUS} "), *within])


def _product(powers: dict[str, float]) -> Face:
    if set(powers.values()) == {1}:
        return Face([TIMES], shape="circle")
    above, below = (
        " ".join(
            port if abs(power) == 1 else f"{port}^{_number(abs(power))}"
            for port, power in powers.items()
            if side * power > 0
        )
        for side in (1, -1)
    )
    return Face(fraction=(above or "1", below)) if below else Face([above or "1"])


_SYMBOLS: dict[str, Callable[..., Face]] = {
    "ContinuousSystem": _system,
    "DiscreteSystem": _system,
    "Gain": _gain,
    "PID": _pid,
    "Mass": _mass,
    "Integrator": lambda lower, upper, **_: Face(_interval(lower, upper, "within"), ("1", "s")),
    "ResetIntegrator": lambda **_: Face(["with reset"], ("1", "s")),
    "UnitDelay": lambda **_: Face(fraction=("1", "z")),
    "Saturation": _saturation,
    "DeadZone": _dead_zone,
    "Relay": _relay,
    "Quantizer": _quantizer,
    "RateLimiter": _rate_limiter,
    "Backlash": _backlash,
    "Friction": _friction,
    "Lookup": _lookup,
    "PWM": lambda period: _pulses(period)._replace(lines=_labelled("PWM, every", period)),
    "Switch": lambda: Face(["a if control > 0", "else b"]),
    "SharedMedium": lambda protocol, **_: Face(["SharedMedium", protocol.replace("_", " ")]),
    "Step": _step,
    "Pulse": _pulses,
}
