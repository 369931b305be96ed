"""Stand-ins for the objects of numpy, scipy and python-control that compute something."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from flowjump.systems.compiled import lookups
from flowjump.systems.compiled.algebra import inner
from flowjump.systems.compiled.arrays import boxed, call, objects, real, trace_of, vector
from flowjump.systems.compiled.numbers import refuse
from flowjump.systems.compiled.views import Source


class Traced:
    """A function, class or object of numpy, scipy or math that also takes stand-ins."""

    def __init__(self, function: Any, source: Source) -> None:
        self._function, self._source = function, source

    def __call__(self, /, *given: Any, **options: Any) -> Any:
        function = self._function
        if (rule := _rule_of(function)) and (trace := trace_of(given)):
            return boxed(rule(trace, function, objects(given[0]), *given[1:], **options))
        if function is np.vectorize:
            return vectorized(*given, **options)
        if function is np.fromiter:
            return call(np.array, list(given[0]), *given[1:], **options)
        if rule:
            return boxed(function(*real(given), **real(options)))
        found = call(function, *given, **options)
        return self._source.of(found) if _rule_of(found) or sparse.issparse(found) else found

    def __getitem__(self, key: Any) -> Any:
        """Index `np.r_`, `np.c_` and their kind."""
        parts = key if isinstance(key, tuple) else (key,)
        plain = tuple(objects(part) if trace_of(part) else real(part) for part in parts)
        return boxed(self._function[plain if isinstance(key, tuple) else plain[0]])

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        if isinstance(self._function, np.ufunc) and callable(found):
            return lambda first, *rest, **options: found(call(np.asarray, first), *rest, **options)
        return Traced(found, self._source) if callable(found) else self._source.of(found)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(getattr(value, "_function", value), self._function)


def vectorized(function: Any, otypes: Any = None) -> Any:
    """Stand for `np.vectorize`, whose results all take the type of the first unless told."""
    if otypes is None or [np.dtype(kind) for kind in otypes] != [float]:
        refuse("it calls vectorize without otypes=[float]")
    return lambda *given: boxed(
        np.frompyfunc(lambda *entries: function(*entries) * 1.0, len(given), 1)(
            *map(objects, given)
        )
    )


def _rule_of(value: Any) -> Any:
    """Return how to call an interpolant or a polynomial with stand-ins, if it is one."""
    kind = type(value)
    ours = kind.__module__.startswith(("scipy.interpolate", "numpy"))
    names = (base.__name__ for base in kind.__mro__) if ours and callable(value) else ()
    return next((_CALLS[name] for name in names if name in _CALLS), None)


def _piecewise(trace: Any, spline: Any, a: Any, nu: int = 0) -> Any:
    spline = spline.derivative(nu)
    points = spline.x
    if points[0] > points[-1] or spline.axis:
        refuse("it interpolates between falling points, or along another axis than the first")
    if spline.extrapolate == "periodic":
        a = np.asarray(points[0] + (boxed(a) - points[0]) % (points[-1] - points[0]), object)
    found = lookups.polynomials(trace, a, points[1:-1], points[:-1], spline.c)
    return found if spline.extrapolate else _within(a, points, found, np.nan, np.nan)


def _basis(trace: Any, spline: Any, a: Any, nu: int = 0) -> Any:
    from scipy.interpolate import PPoly

    # Its pieces are its derivatives at each knot, over their factorials.
    points, orders = np.unique(spline.t[spline.k : -spline.k or None]), range(spline.k + 1)
    if spline.axis:
        refuse("it interpolates along another axis than the first")
    terms = [spline(points[:-1], k) / np.prod(orders[1 : k + 1]) for k in reversed(orders)]
    return _piecewise(trace, PPoly(terms, points, spline.extrapolate), a, nu)


def _fitted(trace: Any, spline: Any, a: Any, nu: int = 0) -> Any:
    from scipy.interpolate import BSpline

    if spline.ext:
        refuse("it calls a spline with ext")
    return _basis(trace, BSpline(*spline._eval_args), a, nu)


def _interp1d(trace: Any, table: Any, a: Any) -> Any:
    points, values, kind = table.x.astype(float), table._y, table._kind
    if kind == "spline":
        found = lookups.each(lambda x: _basis(trace, table._spline, objects(x)).tolist(), a)
    elif kind == "linear":
        slopes = np.diff(values, axis=0) / np.diff(points)[:, None]
        found = lookups.polynomials(trace, a, points[1:-1], points, np.array([slopes, values[:-1]]))
    elif kind == "previous":
        found = lookups.polynomials(trace, a, points[1:], points, values[None])
    else:
        refuse(f"it calls an interp1d of the kind {kind}")
    if table.y.ndim > 2 or (a.ndim and table.y.ndim > 1):
        refuse("it calls an interp1d of several axes")
    if not table._extrapolate or kind == "previous":
        # A NaN leaves the error to the real call.
        fails = table.bounds_error or table._extrapolate
        ends = (np.nan, np.nan) if fails else (table._fill_value_below, table._fill_value_above)
        found = _within(a, points, found, *ends)
    return found.reshape(a.shape + table._y_extra_shape)


def _within(a: Any, points: Any, found: Any, below: Any, above: Any) -> Any:
    """Replace what was found outside the range of some points."""
    a = boxed(a.reshape(a.shape + (1,) * (found.ndim - a.ndim)))
    found = call(np.where, a < points[0], below, call(np.where, a > points[-1], above, found))
    return objects(found)


_CALLS = {
    "PPoly": _piecewise,
    "BSpline": _basis,
    "UnivariateSpline": _fitted,
    "interp1d": _interp1d,
    **dict.fromkeys(("poly1d", "ABCPolyBase"), lambda trace, polynomial, a: polynomial(a)),
}


class Sparse:
    """A sparse matrix, which multiplies stand-ins row by row."""

    __array_ufunc__ = None

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape, self.ndim = matrix, matrix.shape, 2
        self.nnz = matrix.nnz

    @property
    def T(self) -> "Sparse":
        return Sparse(self.matrix.T)

    def dot(self, other: Any) -> Any:
        if isinstance(other, Sparse):
            return Sparse(self.matrix @ other.matrix)
        other, matrix = objects(other), self.matrix.tocsr()
        if not (trace := trace_of(other)):
            return boxed(matrix @ real(other))
        if len(other) != self.shape[1]:
            raise ValueError(f"shapes {self.shape} and {other.shape} are not aligned")
        rows = [slice(*ends) for ends in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)]
        found = [
            inner(trace, matrix.data[row].tolist(), column[matrix.indices[row]].tolist())
            for row in rows
            for column in other.reshape(len(other), -1).T
        ]
        return boxed(np.array(found, object).reshape(len(rows), *other.shape[1:]))

    __matmul__ = dot

    def __rmatmul__(self, other: Any) -> Any:
        return self.T.dot(objects(other).T).T

    def __neg__(self) -> "Sparse":
        return Sparse(-self.matrix)

    def __mul__(self, other: Any) -> Any:
        is_product = sparse.isspmatrix(self.matrix) and isinstance(other, np.ndarray)
        return self.dot(other) if is_product else self.__rmul__(other)

    def __rmul__(self, other: Any) -> "Sparse":
        if not isinstance(other, int | float):
            refuse("it scales a sparse matrix by what is no fixed number")
        return Sparse(self.matrix * other)


class System:
    """A python-control system. Its own methods keep what they were last given, so cannot trace."""

    def __init__(self, system: Any, source: Source) -> None:
        self._system, self._source = system, source
        self.dynamics, self.output = partial(self._call, "updfcn"), partial(self._call, "outfcn")

    def __getattr__(self, name: str) -> Any:
        return self._source.read(getattr, self._system, name)

    def _call(self, which: str, t: Any, x: Any, u: Any = None, params: Any = None) -> Any:
        x, u = vector(x), vector([0.0] * self.ninputs if u is None else u)
        if hasattr(self._system, "A"):
            first, second = (self.A, self.B) if which == "updfcn" else (self.C, self.D)
            return first.dot(x) + second.dot(u)
        params = {**self.params, **(params or {})}
        if hasattr(self._system, "syslist"):
            return self._interconnected(which, t, x, u, params)
        function = getattr(self, which)
        return x if function is None else vector(call(np.ravel, function(t, x, u, params)))

    def _interconnected(self, which: str, t: Any, x: Any, u: Any, params: Any) -> Any:
        parts = self.syslist
        states = np.split(x, np.cumsum([part.nstates for part in parts])[:-1])
        outer = inputs = self.input_map.dot(u)

        def each(which: str) -> Any:
            own = np.split(inputs, np.cumsum([part.ninputs for part in parts])[:-1])
            asked = zip(parts, states, own, strict=True)
            return vector(
                [
                    p._call(which, t, s, v, params)
                    for p, s, v in asked
                    if s.size or which == "outfcn"
                ]
            )

        # Without an algebraic loop, each pass settles at least one more system.
        for _ in parts:
            inputs = outer + self.connect_map.dot(each("outfcn"))
        if which == "updfcn":
            return each(which)
        return self.output_map.dot(vector([each(which), inputs]))
