"""What the functions of numpy, scipy and math do with stand-in numbers, by name."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import Condition, Number, Trace, refuse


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
    gap = trace.apply(op.ABS, a - b)
    return trace.apply(op.MAX, a, b) + trace.apply(op.LOG1P, trace.apply(op.EXP, -gap))


def _clip(trace: Trace, a: Any, low: Any, high: Any) -> Any:
    a = a if low is None else trace.extreme(op.MAX, a, low)
    return a if high is None else trace.extreme(op.MIN, a, high)


def _where(trace: Trace, condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Number):
        return a if condition else b
    both = all(isinstance(n, Condition | bool | np.bool_) for n in (a, b))
    return trace.apply(op.PICK, a, b, truth(condition), kind=Condition if both else None)


def hypot(trace: Trace, *given: Any) -> Any:
    """Return the Euclidean norm of some numbers."""
    numbers = [trace.number(n) for n in given]
    return trace.reduce(op.NORM, [(n,) for n in numbers], math.hypot(*(n.value for n in numbers)))


def _odd(trace: Trace, a: Any, function: Callable[[Any], Any]) -> Any:
    value = function(trace.apply(op.ABS, a))
    return trace.apply(op.PICK, -value, value, -a)


def _asinh(a: Number) -> Any:
    return a.trace.apply(op.LOG1P, a + a * a / (1 + hypot(a.trace, a, 1)))


_PRIMITIVE = (
    *("sqrt", "exp", "expm1", "log1p", "erf", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "atan2", "arcsin", "arccos", "arctan", "arctan2"),
)
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: _plain(getattr(op, name.upper().replace("ARC", "A"))) for name in _PRIMITIVE},
    **{
        name: _operator(function)
        for names, function in {
            "add": operator.add, "subtract": operator.sub, "multiply": operator.mul,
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
        }.items()
        for name in names.split()
    },
    "log": _log,
    "log2": lambda trace, a: _log(trace, a, 2),
    "log10": lambda trace, a: _log(trace, a, 10),
    "logaddexp": _log_sum,
    "expit": lambda trace, a: trace.apply(op.EXP, -_log_sum(trace, 0.0, -a)),
    "log_expit": lambda trace, a: -_log_sum(trace, 0.0, -a),
    "erfc": lambda trace, a: 1 - trace.apply(op.ERF, a),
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
    **dict.fromkeys(("atanh", "arctanh"), lambda trace, a: _log(trace, (1 + a) / (1 - a)) / 2),
}  # fmt: skip
"""Functions of single numbers, of which at least one is a stand-in."""


def inner(trace: Trace, left: list[Any], right: list[Any]) -> Any:
    """Return the sum of products as one operation, with zeros left out."""
    terms = [
        (a, b)
        for a, b in zip(left, right, strict=True)
        if (isinstance(a, Number) or a) and (isinstance(b, Number) or b)
    ]
    if len(terms) < 2:
        return terms[0][0] * terms[0][1] if terms else 0.0
    pairs = [(trace.number(a), trace.number(b)) for a, b in terms]
    return trace.reduce(op.DOT, pairs, sum(a.value * b.value for a, b in pairs))


def dot(trace: Trace, a: Any, b: Any) -> Any:
    """Return a matrix product, with one operation for each entry."""
    if not (a.ndim and b.ndim):
        return a * b
    if a.ndim > 2 or b.ndim > 2:
        return np.matmul(a.astype(object), b.astype(object))
    if a.shape[-1] != b.shape[0]:
        raise ValueError(f"shapes {a.shape} and {b.shape} are not aligned")
    rows, columns = np.atleast_2d(a).tolist(), np.atleast_2d(b.T).tolist()
    entries = [inner(trace, row, column) for row in rows for column in columns]
    return np.array(entries, object).reshape(a.shape[:-1] + b.shape[1:])


def _norm(trace: Trace, a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if axis is not None:
        norms = [
            _norm(trace, row, ord) for row in np.moveaxis(a, axis, -1).reshape(-1, a.shape[axis])
        ]
        found = np.array(norms, object).reshape(np.delete(a.shape, axis))
        return np.expand_dims(found, axis) if keepdims else found
    if ord in (None, "fro") or (ord == 2 and a.ndim == 1):
        return hypot(trace, *a.flat)
    if a.ndim > 1:
        refuse("it takes the norm of a matrix")
    sizes = [abs(n) for n in a]
    if ord == math.inf:
        return reduce(lambda a, b: trace.extreme(op.MAX, a, b), sizes)
    return sum(size**ord for size in sizes) ** (1 / ord)


def _eliminate(trace: Trace, rows: list[list[Any]]) -> Any:
    """Bring rows to triangular form, with pivots chosen at run time. Return the determinant."""
    determinant: Any = 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            better = trace.apply(op.ABS, rows[i][k]) - trace.apply(op.ABS, rows[k][k])
            rows[k], rows[i] = (
                [trace.apply(op.PICK, a, b, better) for a, b in zip(*pair, strict=True)]
                for pair in ((rows[i], rows[k]), (rows[k], rows[i]))
            )
            determinant = trace.apply(op.PICK, -determinant, determinant, better)
        for i in range(k + 1, len(rows)):
            share = rows[i][k] / rows[k][k]
            rows[i] = [a - share * b for a, b in zip(rows[i], rows[k], strict=True)]
        determinant = determinant * rows[k][k]
    return determinant


def _solve(trace: Trace, a: Any, b: Any, **hints: Any) -> Any:
    n = len(a)
    if a.shape != (n, n):
        refuse("it solves with what is no square matrix")
    if not any(isinstance(entry, Number) for entry in a.flat):
        return dot(trace, np.linalg.inv(a.astype(float)), b)
    rows = np.column_stack([a, b]).tolist()
    _eliminate(trace, rows)
    found: list[Any] = [None] * n
    for k in reversed(range(n)):
        known = ([rows[k][i] * entry for entry in found[i]] for i in range(k + 1, n))
        rest = [entry - sum(terms) for entry, *terms in zip(rows[k][n:], *known, strict=True)]
        found[k] = [entry / rows[k][k] for entry in rest]
    return np.array(found, object).reshape(b.shape)


def _table(trace: Trace, values: Any, *head: float) -> int:
    """Return the first register of a table, which is stored once for each method."""
    if any(isinstance(entry, Number) for entry in values.flat if values.dtype == object):
        refuse("it looks a value up in a table that is itself computed")
    entries = np.append(head, values.astype(float))
    if (key := ("table", entries.tobytes())) not in trace.known:
        trace.known[key] = trace.program.table(entries)
    return trace.known[key]


def gather(trace: Trace, values: Any, place: Number) -> Any:
    """Return the entry of a flat table at a place that is a stand-in."""
    key = (op.GATHER, place.register, _table(trace, values), values.size)
    value = values[int(place.value)] if abs(place.value) < values.size else math.nan
    return trace.done[key] if key in trace.done else trace.note(key, key, float(value), False)


def cell(trace: Trace, points: Any, a: Any, right: bool) -> Any:
    """Return how many of some rising points lie below a number, which in a flow is a switch."""
    a = trace.number(a)
    key = (op.CELL, a.register, _table(trace, points, points.size, right))
    if key in trace.done:
        return trace.done[key]
    value = np.searchsorted(points.astype(float), a.value, "right" if right else "left")
    switch = trace.switch(("switch", *key), a.varies, edge=False)
    return trace.note(key, (*key, switch), float(value), False)


def _each(function: Callable[[Any], Any], a: Any) -> Any:
    return np.array([function(entry) for entry in a.flat], object).reshape(a.shape)


def _interp(trace: Trace, a: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if any(isinstance(entry, Number) for entry in (*xp.flat, *fp.flat, left, right)):
        refuse("it interpolates in a table that is itself computed")
    xp, fp = xp.astype(float), fp.astype(float)
    slopes = np.concatenate([[0], np.diff(fp) / np.where(np.diff(xp), np.diff(xp), 1), [0]])
    starts = np.concatenate(
        [fp[:1] if left is None else [left], fp[:-1], fp[-1:] if right is None else [right]]
    )
    origins = np.append(xp[0], xp)

    def line(x: Any) -> Any:
        k = cell(trace, xp, x, True)
        return gather(trace, starts, k) + gather(trace, slopes, k) * (x - gather(trace, origins, k))

    return _each(line, a)


def _search(trace: Trace, points: Any, a: Any, side: str = "left") -> Any:
    return _each(lambda entry: cell(trace, points, entry, side == "right"), a)


def _mean(trace: Trace, a: Any, axis: int | None = None) -> Any:
    return a.sum(axis) / (a.size if axis is None else a.shape[axis])


WHOLE: dict[str, tuple[int, Callable[..., Any]]] = {
    **dict.fromkeys(("dot", "matmul"), (2, dot)),
    "vdot": (2, lambda trace, a, b: dot(trace, a.ravel(), b.ravel())),
    "inner": (2, lambda trace, a, b: dot(trace, a, b.T)),
    "norm": (1, _norm),
    "dist": (2, lambda trace, a, b: hypot(trace, *(a - b))),
    "fsum": (1, lambda trace, a: sum(a)),
    "solve": (2, _solve),
    "inv": (1, lambda trace, a: _solve(trace, a, np.eye(len(a)))),
    "det": (1, lambda trace, a: _eliminate(trace, a.tolist())),
    "interp": (3, _interp),
    "searchsorted": (2, _search),
    "bisect_left": (2, _search),
    "bisect_right": (2, lambda trace, points, a: _search(trace, points, a, "right")),
    "mean": (1, _mean),
}  # fmt: skip
"""Functions of whole arrays, each with the number of its arguments that are arrays."""
