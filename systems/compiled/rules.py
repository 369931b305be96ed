"""What the functions of numpy, scipy and math do with stand-in numbers, by name."""

import bisect
import math
import operator
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from scipy import linalg, special

from flowjump.systems.compiled import algebra, lookups
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.algebra import along, dot, hypot
from flowjump.systems.compiled.numbers import CONDITIONS, Condition, Number, Trace

_HOMES = (np, math, np.linalg, special, linalg, bisect)
"""In these modules a name means the same, except for `math.remainder` and `math.isclose`."""


@lru_cache(maxsize=1024)
def name_of(function: Any) -> str:
    """Return the name of a function's rule. Outside the usual modules it has a prefix."""
    name: str = getattr(function, "__name__", type(function).__name__)
    usual = any(vars(home).get(name) is function for home in _HOMES)
    if usual and function not in (math.remainder, math.isclose):
        return name
    module = getattr(function, "__module__", None) or "scipy"
    return ".".join([*(part for part in module.split(".") if not part.startswith("_")), name])


def _plain(operation: int) -> Callable[..., Any]:
    return lambda trace, *numbers: trace.apply(operation, *numbers)


def _operator(function: Any) -> Callable[..., Any]:
    return lambda trace, first, *rest: function(trace.number(first), *rest)


def truth(value: Any) -> Any:
    """Return a number as a condition."""
    return value if isinstance(value, Condition) else value != 0


def _log(trace: Trace, a: Any, base: Any = None) -> Any:
    return trace.apply(op.LOG, a) / (1 if base is None else trace.apply(op.LOG, base))


def _log_sum(trace: Trace, a: Any, b: Any) -> Any:
    # It is smooth, so no switch. Picking both at once keeps its slope right where they are equal.
    high, low = trace.apply(op.PICK, a, b, a - b), trace.apply(op.PICK, b, a, a - b)
    return high + trace.apply(op.LOG1P, trace.apply(op.EXP, low - high))


def _clip(trace: Trace, a: Any, low: Any, high: Any) -> Any:
    a = a if low is None else trace.extreme(op.MAX, a, low)
    return a if high is None else trace.extreme(op.MIN, a, high)


def _where(trace: Trace, condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Number):
        return a if condition else b
    both = all(isinstance(n, CONDITIONS) for n in (a, b))
    return trace.apply(op.PICK, a, b, truth(condition), kind=Condition if both else None)


def _odd(trace: Trace, a: Any, function: Callable[[Any], Any]) -> Any:
    value = function(trace.apply(op.PICK, -a, a, -a))
    return trace.apply(op.PICK, -value, value, -a)


def _asinh(a: Number) -> Any:
    return a.trace.apply(op.LOG1P, a + a * a / (1 + hypot(a.trace, a, 1)))


def _atanh(trace: Trace, a: Any) -> Any:
    return (trace.apply(op.LOG1P, a) - trace.apply(op.LOG1P, -a)) / 2


def _add(a: Any, b: Any) -> Any:
    return a | b if isinstance(a, CONDITIONS) and isinstance(b, CONDITIONS) else a + b


def _is_close(trace: Trace, a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return trace.apply(op.ABS, a - b) <= atol + rtol * trace.apply(op.ABS, b)


def _square_wave(trace: Trace, t: Any, duty: Any = 0.5) -> Any:
    return _where(trace, t % math.tau < duty * math.tau, 1.0, -1.0)


def _sinc(trace: Trace, a: Any) -> Any:
    return _where(trace, a == 0, 1.0, trace.apply(op.SIN, math.pi * a) / (math.pi * a))


_PRIMITIVE = (
    *("sqrt", "exp", "expm1", "log1p", "erf", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "atan2", "arcsin", "arccos", "arctan", "arctan2"),
)
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: _plain(getattr(op, name.upper().replace("ARC", "A"))) for name in _PRIMITIVE},
    **{
        name: _operator(function)
        for names, function in {
            "add": _add, "subtract": operator.sub, "multiply": operator.mul,
            "divide true_divide": operator.truediv, "floor_divide": operator.floordiv,
            "remainder": operator.mod, "power pow float_power": operator.pow,
            "negative": operator.neg, "positive conjugate real": operator.pos,
            "absolute fabs": abs, "floor": math.floor, "ceil": math.ceil, "trunc fix": math.trunc,
            "rint round around": round, "greater": operator.gt, "less": operator.lt,
            "greater_equal": operator.ge, "less_equal": operator.le, "equal": operator.eq,
            "not_equal": operator.ne, "bitwise_and": operator.and_, "bitwise_or": operator.or_,
            "bitwise_xor": operator.xor, "invert": operator.invert, "square": lambda a: a * a,
            "reciprocal": lambda a: 1 / a, "exp2": lambda a: 2.0**a,
            "deg2rad radians": lambda a: a * (math.pi / 180),
            "rad2deg degrees": lambda a: a * (180 / math.pi),
            "logical_and": lambda a, b: truth(a) & truth(b),
            "logical_or": lambda a, b: truth(a) | truth(b), "logical_not": lambda a: ~truth(a),
            "isnan": lambda a: a != a, "isfinite": lambda a: a - a == 0,
            "isinf": lambda a: (a == math.inf) | (a == -math.inf),
            "fmod": lambda a, b: a - b * math.trunc(a / b),
            "math.remainder": lambda a, b: a - b * round(a / b),
            "logical_xor": lambda a, b: truth(a) ^ truth(b),
            "scipy.signal.sawtooth": lambda t: t % math.tau / math.pi - 1,
        }.items()
        for name in names.split()
    },
    "log": _log,
    "log2": lambda trace, a: _log(trace, a, 2),
    "log10": lambda trace, a: _log(trace, a, 10),
    "logaddexp": _log_sum,
    "expit": lambda trace, a: trace.apply(op.EXP, -_log_sum(trace, 0.0, -a)),
    "log_expit": lambda trace, a: -_log_sum(trace, 0.0, -a),
    "logit": lambda trace, a: _log(trace, a / (1 - a)),
    "sinc": _sinc,
    "isclose": _is_close,
    "scipy.signal.square": _square_wave,
    "cbrt": lambda trace, a: _odd(trace, a, lambda b: b ** (1 / 3)),
    "hypot": hypot,
    "sign": lambda trace, a: trace.side(a, 0.0, edge=True),
    "copysign": lambda trace, a, b: _where(trace, b >= 0, abs(a), -abs(a)),
    "heaviside": lambda trace, a, at: _where(trace, a >= 0, _where(trace, a > 0, 1.0, at), 0.0),
    "clip": _clip,
    "where": _where,
    **dict.fromkeys(("maximum", "fmax"), lambda trace, a, b: trace.extreme(op.MAX, a, b)),
    **dict.fromkeys(("minimum", "fmin"), lambda trace, a, b: trace.extreme(op.MIN, a, b)),
    **dict.fromkeys(("asinh", "arcsinh"), lambda trace, a: _odd(trace, a, _asinh)),
    **dict.fromkeys(("acosh", "arccosh"), lambda trace, a: _log(trace, a + (a * a - 1) ** 0.5)),
    **dict.fromkeys(("atanh", "arctanh"), _atanh),
}  # fmt: skip
"""Functions of single numbers, of which at least one is a stand-in."""

KEYWORDS: dict[str, dict[str, Any]] = {
    "clip": {"a_min min": None, "a_max max": None},
    "round": {"decimals": 0},
    "around": {"decimals": 0},
    "isclose": {"b": None, "rtol": 1e-5, "atol": 1e-8},
    "scipy.signal.square": {"duty": 0.5},
}
"""The names and defaults of the arguments after the first, where they may come as keywords."""


def _mean(trace: Trace, a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return along(lambda line: sum(line) / len(line), a, axis, keepdims)


def _log_sum_exp(trace: Trace, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return along(partial(reduce, partial(_log_sum, trace)), a, axis, keepdims)


def _softmax(trace: Trace, a: Any, axis: Any = None) -> Any:
    shifted = a - _log_sum_exp(trace, a, axis, keepdims=True)
    return lookups.each(partial(trace.apply, op.EXP), shifted)


WHOLE: dict[str, tuple[int, Callable[..., Any]]] = {
    "dot": (2, dot),
    "matmul": (2, algebra.matmul),
    "vdot": (2, lambda trace, a, b: dot(trace, a.ravel(), b.ravel())),
    "norm": (1, algebra.norm),
    "dist": (2, lambda trace, a, b: hypot(trace, *(a - b))),
    "fsum": (1, lambda trace, a: sum(a)),
    "solve": (2, algebra.solve),
    "inv": (1, lambda trace, a: algebra.solve(trace, a, np.eye(len(a)))),
    "det": (1, algebra.determinant),
    "interp": (3, lookups.interpolate),
    "searchsorted": (2, lookups.search),
    "bisect_left": (2, lookups.search),
    "bisect_right": (2, partial(lookups.search, side="right")),
    "mean": (1, _mean),
    "logsumexp": (1, _log_sum_exp),
    "softmax": (1, _softmax),
}
"""Functions of whole arrays, each with the number of its arguments that are arrays."""
