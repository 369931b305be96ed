"""Optimizer diagrams as methods of `scipy.optimize.minimize`."""

import inspect
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from flowjump.blocks.arrays import EPS, Vector, number
from flowjump.blocks.holds import Map
from flowjump.blocks.triggers import Trigger
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.errors import SimulationError
from flowjump.systems.optimization.objectives import MissingConstants, Objective
from flowjump.systems.simulation.simulate import simulate


def scipy_method(optimizer: Callable[..., Diagram]) -> Callable[..., OptimizeResult]:
    """Make a ``method=`` for `scipy.optimize.minimize` from a function that builds an optimizer.

    The `options` of ``minimize`` hold ``mu`` and ``L``, which only `adaptive_accelerated` can do
    without. They may hold ``gtol`` (the same as ``tol``), ``maxiter``, ``disp`` and any keyword of
    `optimizer`. Without ``jac``, central differences are used.

    The result also has the whole run, as ``arc``.

    Parameters
    ----------
    optimizer : callable
        `adaptive_accelerated`, `triggered_heavy_ball` or `triggered_nesterov`.

    Examples
    --------
    >>> method = scipy_method(adaptive_accelerated)
    >>> minimize(f, x0, jac=gradient, method=method, options={"mu": 1, "L": 100})
    """
    return partial(_minimize, optimizer)


def _minimize(
    optimizer: Callable[..., Diagram],
    fun: Callable[..., Any],
    x0: Vector,
    *,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    mu: float | None = None,
    L: float | None = None,
    tol: float = 1e-6,
    gtol: float | None = None,
    maxiter: float | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    if bounds is not None or constraints:
        raise ValueError("this method cannot respect bounds or constraints. Use 'trust-constr'.")
    tol = tol if gtol is None else gtol
    most = 1_000_000 if maxiter is None else number(maxiter, "maxiter", at_least=0)
    calls: Counter[str] = Counter()

    def counted(function: Callable[..., Any], name: str) -> Callable[[Vector], Any]:
        def call(x: Vector) -> Any:
            calls[name] += 1
            return function(x, *args)

        return call

    def differences(x: Vector, *_: Any) -> Vector:
        f, steps = objective.value, np.diag(EPS ** (1 / 3) * np.maximum(abs(x), 1))
        return np.array([(f(x + h) - f(x - h)) / (2 * h.sum()) for h in steps])

    objective: Objective = Objective(
        counted(fun, "nfev"),
        counted(jac if callable(jac) else differences, "njev"),
        counted(hess, "nhev") if callable(hess) else None,
        mu=mu,
        L=L,
    )
    try:
        diagram = optimizer(objective, x0, tol=tol, **options)
    except MissingConstants:
        raise ValueError(
            "this method needs bounds on the curvature: options={'mu': ..., 'L': ...}."
        ) from None
    _add_callback(diagram, objective, callback, most)
    try:
        arc = simulate(diagram, math.inf, max_jumps=math.inf)
    except SimulationError as error:
        if not callable(jac):
            error.add_note("The gradient came from differences, which may be at fault. Pass jac.")
        raise

    x = arc["x"][:, -1].copy()
    value, gradient = objective.value(x), objective.gradient(x)
    steps = max(0, len(arc.events["trigger"].t) - 1)
    if len(arc.events["converged"].t):
        status, message = 0, "The norm of the gradient is below the tolerance."
    elif steps >= most:
        status, message = 1, "The maximum number of iterations has been reached."
    elif len(arc.events["halted"].t):
        status, message = 99, "`callback` raised `StopIteration`."
    else:
        status, message = 2, f"The run ended early, with the status '{arc.status}'."
    if disp:
        print(f"{message} f = {value:.6g} after {steps} iterations and {calls['njev']} gradients.")
    counts = {name: calls[name] for name in ("nfev", "njev", "nhev")}
    outcome = {"success": status == 0, "status": status, "message": message}
    return OptimizeResult(x=x, fun=value, jac=gradient, nit=steps, arc=arc, **counts, **outcome)


def _add_callback(
    diagram: Diagram, objective: Objective, callback: Callable[..., Any] | None, most: float
) -> None:
    """Call back after each step, and stop when that asks for it or after the `most` steps."""
    try:
        names = set(inspect.signature(callback).parameters) if callback else set()
    except ValueError:  # Built-in functions may have no signature.
        names = set()

    def report(t: float, held: Vector, x: Vector, params: Any) -> list[float]:
        steps = held[0] + 1
        try:
            if callback and steps and names == {"intermediate_result"}:
                callback(intermediate_result=OptimizeResult(x=x, fun=objective.value(x)))
            elif callback and steps:
                callback(x)
        except StopIteration:
            return [steps, 1.0]
        return [steps, float(steps >= most)]

    diagram.add("callback", Map(report, np.array([-1, 0])))
    diagram.add("halted", Trigger(lambda t, u: u.item()))
    diagram.connect("x", "callback")
    diagram.connect("trigger", "callback.sample")
    diagram.connect("callback[1]", "halted")
    diagram.connect("halted", "stop")
