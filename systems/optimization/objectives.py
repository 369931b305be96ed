"""Functions to minimize, with their derivatives and what is known of their curvature."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector, number, vector

_FLOAT = np.dtype(float)


@dataclass(frozen=True)
class Objective:
    """A function ``f(x)`` to minimize.

    Each function gets its own copy of ``x`` as a 1-D array, and may return a list, a column or a
    sparse matrix. The attributes of the same names return a float, a fresh 1-D array and a fresh
    square array.

    Parameters
    ----------
    value, gradient : callable
        ``f(x)`` and its gradient.
    hessian : callable, optional
        The matrix of second derivatives.
    mu, L : float, optional
        Bounds on the curvature: ``f`` is `mu`-strongly convex and its gradient is `L`-Lipschitz.
    """

    value: Callable[..., Any]
    gradient: Callable[..., Any]
    hessian: Callable[..., Any] | None = None
    _: KW_ONLY
    mu: float | None = None
    L: float | None = None

    def __post_init__(self) -> None:
        _prepare(self, value=0, gradient=1, hessian=2)

    @classmethod
    def from_sympy(
        cls, expr: Any, variables: Any, mu: float | None = None, L: float | None = None
    ) -> Self:
        """Differentiate a sympy expression in `variables`, a symbol or a sequence of symbols."""
        return cls(*_differentiate(expr, variables), mu=mu, L=L)


@dataclass(frozen=True)
class TimeVaryingObjective:
    """A function ``f(t, x)`` whose minimizer moves with time.

    Arguments and results are cleaned as in `Objective`.

    Parameters
    ----------
    value, gradient : callable
        ``f(t, x)`` and its gradient in ``x``.
    hessian : callable, optional
        The matrix of second derivatives in ``x``.
    gradient_t : callable, optional
        The partial derivative of the gradient in ``t``.
    mu : float, optional
        ``f`` is `mu`-strongly convex in ``x`` at all times.
    """

    value: Callable[..., Any]
    gradient: Callable[..., Any]
    hessian: Callable[..., Any] | None = None
    gradient_t: Callable[..., Any] | None = None
    _: KW_ONLY
    mu: float | None = None

    def __post_init__(self) -> None:
        _prepare(self, value=0, gradient=1, hessian=2, gradient_t=1)

    @classmethod
    def from_sympy(cls, expr: Any, variables: Any, t: Any, mu: float | None = None) -> Self:
        """Differentiate a sympy expression in `variables` and in the time symbol `t`."""
        return cls(*_differentiate(expr, variables, t), mu=mu)

    def at(self, t: float) -> Objective:
        """The objective with time frozen at `t`."""
        functions: list[Any] = [self.value, self.gradient, self.hessian]
        frozen = [f and _Cleaned(partial(f.function, t), f.name, f.rank) for f in functions]
        return Objective(*frozen, mu=self.mu)


def as_point(x: ArrayLike, name: str = "x0") -> Vector:
    """A user's point as a fresh, finite 1-D array; `name` is the argument that it came from."""
    point = vector(x, name)
    if point.size == 0:
        raise ValueError(f"{name} is empty. It must be a number or a vector.")
    return point


class MissingConstants(ValueError):
    """A method needs the `mu` and `L` that an objective lacks."""


def require_objective(objective: Objective) -> None:
    """Refuse anything but an `Objective`."""
    if not isinstance(objective, Objective):
        raise TypeError(
            f"expected Objective(value, gradient, mu=..., L=...), not {type(objective).__name__}."
        )


def curvature_bounds(objective: Objective) -> tuple[float, float]:
    """The `mu` and `L` of an objective, for a method that needs both."""
    require_objective(objective)
    if objective.mu is None or objective.L is None:
        raise MissingConstants(
            "this method needs the objective's mu and L: Objective(value, gradient, mu=..., L=...)."
            " adaptive_accelerated runs without them."
        )
    return objective.mu, objective.L


@dataclass(frozen=True)
class _Cleaned:
    """A user's function of ``(x)`` or ``(t, x)``, whose result has `rank` axes as long as x."""

    function: Callable[..., Any]
    name: str
    rank: int

    def __call__(self, *arguments: Any) -> float | Vector | Matrix:
        # Both copies matter: users' functions change their argument and reuse their result.
        x = np.array(arguments[-1], _FLOAT).ravel()
        raw = self.function(x) if len(arguments) == 1 else self.function(*arguments[:-1], x)
        if self.rank == 0 and isinstance(raw, float):
            return float(raw)
        shape = x.shape * self.rank
        if type(raw) is np.ndarray and raw.dtype is _FLOAT and raw.shape == shape != ():
            return raw.copy()
        result = np.array(raw.toarray() if hasattr(raw, "toarray") else raw)
        if result.dtype != float:
            if raw is None or result.dtype.kind not in "fiuO":
                raise ValueError(f"the objective's {self.name} must return real numbers: {raw!r}.")
            result = result.astype(float)
        if result.shape != shape:
            if result.squeeze().shape != (shape if x.size > 1 else ()):
                wanted = f"shape {shape}" if shape else "one number"
                raise ValueError(
                    f"the objective's {self.name} returned shape {result.shape} for an x of "
                    f"{x.size} components; it must return {wanted}."
                )
            result = result.reshape(shape)
        return result if self.rank else float(result)


def _prepare(objective: Objective | TimeVaryingObjective, **ranks: int) -> None:
    """Wrap the functions of a new objective and check its constants."""
    for name, rank in ranks.items():
        function = getattr(objective, name)
        left_out = function is None and name not in ("value", "gradient")
        if left_out or isinstance(function, _Cleaned):
            continue
        if not callable(function):
            raise TypeError(f"the objective's {name} must be a function, not {function!r}.")
        object.__setattr__(objective, name, _Cleaned(function, name, rank))
    mu, L = objective.mu, getattr(objective, "L", None)
    for name, constant in (("mu", mu), ("L", L)):
        if constant is not None:
            object.__setattr__(objective, name, number(constant, name, above=0))
    if mu is not None and L is not None and mu > L:
        raise ValueError(f"mu = {mu} exceeds L = {L}; mu is the least curvature and L the most.")


def _differentiate(expr: Any, variables: Any, *time: Any) -> list[Callable[..., Any]]:
    """Numerical value, gradient, Hessian and, if `time` holds a symbol, the gradient's rate."""
    import sympy

    given = [*time, *(variables if np.iterable(variables) else [variables])]
    if isinstance(expr, sympy.MatrixBase) and expr.shape == (1, 1):
        expr = expr[0]
    if isinstance(expr, sympy.MatrixBase) or not isinstance(expr, sympy.Expr):
        raise TypeError(f"expr must be a scalar sympy expression, not {expr!r}.")
    if len(set(given)) < len(given) or not all(getattr(s, "is_symbol", False) for s in given):
        raise ValueError(f"the variables must be distinct sympy symbols, but are {given}.")
    # sympy takes symbols as complex, which leaves the derivatives of Abs and norms unevaluated.
    symbols = [sympy.Dummy(real=True) for _ in given]
    expr = expr.xreplace(dict(zip(given, symbols, strict=True)))
    if unknown := sorted(map(str, expr.free_symbols - set(symbols))):
        raise ValueError(
            f"the expression also depends on {', '.join(unknown)}. List these among the "
            "variables, or give them values with expr.subs."
        )
    t, x = symbols[: len(time)], symbols[len(time) :]
    gradient = [expr.diff(a) for a in x]
    # A continuously differentiable f leaves only deltas of weight zero in its second derivatives.
    second = [
        [g.diff(a).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero) for g in gradient]
        for a in symbols
    ]
    parts = [expr, gradient, second[len(t) :], *second[: len(t)]]
    return [_Compiled(sympy.lambdify([*t, x], part), len(x)) for part in parts]


@dataclass(frozen=True)
class _Compiled:
    """A lambdified expression that says so when x has the wrong length."""

    function: Callable[..., Any]
    size: int

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments[-1]) != self.size:
            raise ValueError(
                f"the objective has {self.size} variables, but x has {len(arguments[-1])}."
            )
        return self.function(*arguments)
