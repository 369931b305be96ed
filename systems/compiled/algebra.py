"""Linear algebra on arrays that hold stand-in numbers."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.numbers import CONDITIONS, Number, Trace, refuse


def along(function: Callable[[Any], Any], a: Any, axis: Any, keepdims: bool = False) -> Any:
    """Make one number of each line of an array along some axes, or of the whole array."""
    axes = tuple(range(a.ndim)) if axis is None else tuple(np.atleast_1d(axis))
    moved = np.moveaxis(a, axes, range(-len(axes), 0))
    shape = moved.shape[: a.ndim - len(axes)]
    lines = moved.reshape(math.prod(shape), -1).tolist()
    found = np.array([function(line) for line in lines], object).reshape(shape)
    return np.expand_dims(found, axes) if keepdims else found


def hypot(trace: Trace, *given: Any) -> Any:
    """Return the Euclidean norm of some numbers."""
    numbers = [trace.number(n) for n in given]
    return trace.reduce(op.NORM, [(n,) for n in numbers], math.hypot(*(n.value for n in numbers)))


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
    if all(isinstance(entry, CONDITIONS) for entry in (*a.flat[:1].tolist(), *b.flat[:1].tolist())):
        refuse("it multiplies matrices of conditions")
    if not (a.ndim and b.ndim):
        return a * b
    if a.ndim > 2 or b.ndim > 2:
        return np.dot(a.astype(object), b.astype(object))
    if a.shape[-1] != b.shape[0]:
        raise ValueError(f"shapes {a.shape} and {b.shape} are not aligned")
    rows, columns = np.atleast_2d(a).tolist(), np.atleast_2d(b.T).tolist()
    entries = [inner(trace, row, column) for row in rows for column in columns]
    return np.array(entries, object).reshape(a.shape[:-1] + b.shape[1:])


def matmul(trace: Trace, a: Any, b: Any) -> Any:
    """Return ``a @ b``, which differs from `dot` for stacks of matrices."""
    stacked = a.ndim > 2 or b.ndim > 2
    return np.matmul(a.astype(object), b.astype(object)) if stacked else dot(trace, a, b)


def norm(trace: Trace, a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """Return what `numpy.linalg.norm` does."""
    euclidean = ord in (None, "fro")
    if not euclidean and ((a.ndim if axis is None else np.size(axis)) > 1 or ord <= 0):
        refuse(f"it takes a norm of order {ord} that has no traced form")

    def of_line(line: list[Any]) -> Any:
        if euclidean or ord == 2:
            return hypot(trace, *line)
        if ord == math.inf:
            return reduce(partial(trace.extreme, op.MAX), map(abs, line))
        return sum(abs(entry) ** ord for entry in line) ** (1 / ord)

    return along(of_line, a, axis, keepdims)


def determinant(trace: Trace, a: Any) -> Any:
    """Return the determinant of a square matrix."""
    return _eliminate(trace, _square(a).tolist())


def solve(trace: Trace, a: Any, b: Any) -> Any:
    """Return the solution of ``a x = b``."""
    n = len(_square(a))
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


def _square(a: Any) -> Any:
    if a.shape != (len(a), len(a)):
        refuse("it inverts what is no square matrix")
    return a


def _eliminate(trace: Trace, rows: list[list[Any]]) -> Any:
    """Bring rows to triangular form, with pivots chosen at run time. Return the determinant."""
    product: Any = 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            better = trace.apply(op.ABS, rows[i][k]) - trace.apply(op.ABS, rows[k][k])
            rows[k], rows[i] = (
                [trace.apply(op.PICK, a, b, better) for a, b in zip(*pair, strict=True)]
                for pair in ((rows[i], rows[k]), (rows[k], rows[i]))
            )
            product = trace.apply(op.PICK, -product, product, better)
        for i in range(k + 1, len(rows)):
            share = rows[i][k] / rows[k][k]
            rows[i] = [a - share * b for a, b in zip(rows[i], rows[k], strict=True)]
        product = product * rows[k][k]
    return product
