"""Tests of what a user claims about an objective. Each raises a ValueError that names the claim."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.linalg import norm

from flowjump.blocks.arrays import EPS, Matrix, Vector, number
from flowjump.systems.optimization.objectives import Objective, TimeVaryingObjective

# The share by which a claim may be off, since people round their constants.
SLACK = 1e-4
_SHRINK = 6.7


def read_trigger(trigger: Any, names: tuple[str, ...]) -> str | float:
    """The argument `trigger` as one of the `names`, or as a period."""
    if isinstance(trigger, str) and trigger in names:
        return trigger
    if trigger is None or isinstance(trigger, str | bool):
        raise ValueError(f"trigger must be one of {names} or a period, not {trigger!r}.")
    return number(trigger, "a trigger's period", above=0)


def is_checkpoint(updates: float) -> bool:
    """Whether costly checks are due: after 0, 1, 2, 4, 8, ... updates."""
    return math.frexp(updates)[0] <= 0.5


def first_gradient(objective: Objective, x0: Vector) -> Vector:
    """The gradient at the starting point, which must be finite."""
    gradient: Vector = objective.gradient(x0)
    if not np.isfinite(gradient).all():
        raise ValueError(f"the gradient is not finite at x0 = {show(x0)}.")
    return gradient


def overdue(size: float, tol: float) -> ValueError:
    """The error for a gradient that is still of this `size` when its guarantee has run out."""
    return ValueError(
        f"the gradient's norm is still {size:.3g}, though mu and L promise less than tol = "
        f"{tol:.3g} by now. Raise tol if it is below the gradient's rounding; else lower mu. "
        "A step rule of your own may also be at fault."
    )


def check_gradient(objective: Objective, x: Vector, gradient: Vector, floor: float = 0.0) -> None:
    """Compare the `gradient` at `x` with differences of the value; errors below `floor` pass."""
    if not (np.isfinite(gradient).all() and math.isfinite(objective.value(x))):
        raise ValueError(f"the objective's value or gradient is not finite at x = {show(x)}.")
    for name, direction in _directions(x.size):
        claimed = gradient @ direction
        scale = float(norm(gradient)) + floor / SLACK
        found = _other_slope(objective.value, x, direction, claimed, scale)
        if found is not None:
            raise ValueError(
                f"the gradient is wrong: at x = {show(x)} it gives the slope {claimed:.6g} along "
                f"{name}, but differences of the value give {found:.6g}. Correct it, or let "
                "from_sympy derive it."
            )


def check_derivatives(
    objective: Objective | TimeVaryingObjective, x: Vector, t: float = 0.0, floor: float = 0.0
) -> None:
    """Compare every derivative that the objective has with finite differences at `x` and `t`."""
    frozen = objective.at(t) if isinstance(objective, TimeVaryingObjective) else objective
    check_gradient(frozen, x, frozen.gradient(x), floor)
    if frozen.hessian is not None:
        hessian = frozen.hessian(x)
        for name, direction in _directions(x.size):
            claimed = hessian @ direction
            found = _other_slope(frozen.gradient, x, direction, claimed, float(norm(claimed)))
            if found is not None:
                # The fault may lie with a gradient that happens to be right at x.
                near = x + 0.1 * max(1.0, float(norm(x))) * direction
                with np.errstate(all="ignore"):
                    if math.isfinite(frozen.value(near)):
                        check_gradient(frozen, near, frozen.gradient(near))
                raise ValueError(
                    f"the Hessian is wrong: at x = {show(x)} it gives {show(claimed)} along "
                    f"{name}, but differences of the gradient give {show(found)}."
                )
    if isinstance(objective, TimeVaryingObjective) and objective.gradient_t is not None:
        claimed = objective.gradient_t(t, x)
        found = _other_slope(
            lambda s: objective.gradient(s, x), t, 1.0, claimed, float(norm(claimed))
        )
        if found is not None:
            raise ValueError(
                f"gradient_t is wrong: at t = {t:.6g}, x = {show(x)} it gives {show(claimed)}, "
                f"but differences of the gradient in time give {show(found)}."
            )


def check_hessian(objective: Objective | TimeVaryingObjective, x: Vector, hessian: Matrix) -> None:
    """Require the `hessian` at `x` to be positive definite, within the objective's mu and L."""
    if not np.isfinite(hessian).all():
        raise ValueError(f"the Hessian is not finite at x = {show(x)}.")
    least, most = np.linalg.eigvalsh(hessian + hessian.T)[[0, -1]] / 2
    if least <= EPS * most:
        raise ValueError(
            f"the Hessian is not positive definite: at x = {show(x)} it has the eigenvalue "
            f"{least:.6g}. The method needs a strongly convex objective."
        )
    fault = _curvature_fault(objective, least + 16 * EPS * most, most)
    if fault:
        raise ValueError(fault.format(f"in the Hessian at x = {show(x)}"))


def check_curvature(objective: Objective, x: Vector, gx: Vector, y: Vector, gy: Vector) -> None:
    """Test mu and L against the gradients `gx` at `x` and `gy` at `y`.

    This costs three inner products unless the pair looks wrong.
    """
    if not _secant_fault(objective, y - x, gy - gx):
        return
    if not np.isfinite(gy).all():
        raise ValueError(f"the gradient is not finite at x = {show(y)}.")
    # Between close points the gradients differ mostly by rounding, so ask a farther point.
    stretch = 1e-4 * max(1.0, float(norm(x))) / float(norm(y - x))
    if stretch > 1:
        y = x + stretch * (y - x)
        gy = objective.gradient(y)
    fault = _secant_fault(objective, y - x, gy - gx)
    if fault:
        check_gradient(objective, y, gy)
        raise ValueError(fault.format(f"between x = {show(x)} and {show(y)}"))


def _secant_fault(objective: Objective, dx: Vector, dg: Vector) -> str:
    length = float(dx.dot(dx))
    if length < 1e-290:
        return ""
    least, most = float(dg.dot(dx)) / length, math.sqrt(float(dg.dot(dg)) / length)
    return _curvature_fault(objective, least, most)


def _curvature_fault(objective: Objective | TimeVaryingObjective, least: float, most: float) -> str:
    """What two observed curvatures contradict, with a gap for the place; empty if nothing."""
    mu, L = objective.mu, getattr(objective, "L", None)
    if L is not None and not most <= L * (1 + SLACK):
        return f"L = {L:.6g} is too small: the curvature reaches {most:.6g} {{}}. Raise L."
    if mu is not None and not least >= mu * (1 - SLACK):
        fix = "Lower mu." if least > 0 else "The objective is not strongly convex."
        return f"mu = {mu:.6g} is too large: the curvature is only {least:.6g} {{}}. {fix}"
    return ""


def _directions(size: int) -> Iterator[tuple[str, Vector]]:
    """The axes, or a few fixed random directions where the axes are too many."""
    if size <= 8:
        yield from ((f"x[{i}]", axis) for i, axis in enumerate(np.eye(size)))
    else:
        for direction in np.random.default_rng(0).standard_normal((4, size)):
            yield "a test direction", direction / norm(direction)


def _other_slope(
    function: Callable[[Any], Any], point: Any, direction: Any, claimed: Any, scale: float
) -> Any:
    """The derivative along `direction` if differences clearly refute `claimed`, else None.

    No one step suits every function, so steps shrink until one confirms the claim. A refutation
    needs three steps in a row that agree with each other far better than with the claim.
    """
    step = 1e-3 * max(1.0, float(np.max(np.abs(point))))
    slopes, sums, refutation = [], [], None
    for _ in range(9):
        with np.errstate(all="ignore"):
            try:
                ahead, behind = (function(point + h * direction) for h in (step, -step))
            except (ValueError, ArithmeticError):  # the probe left the function's domain
                ahead = behind = math.nan * claimed
            slopes.append((ahead - behind) / (2 * step))
            sums.append(ahead + behind)
            miss = norm(slopes[-1] - claimed)
            if miss <= SLACK * scale:
                return None
            if refutation is None and len(slopes) >= 3:
                spread = norm(slopes[-1] - slopes[-2]) + norm(slopes[-2] - slopes[-3])
                rounding = EPS * (norm(ahead) + norm(behind)) / step
                # Slopes of exactly zero late in the sequence only show the limit of precision.
                resolved = len(slopes) == 3 or norm(slopes[-1]) > 0
                if resolved and miss > 100 * (spread + rounding) + _kink(sums, step):
                    refutation = slopes[-2]
        step /= _SHRINK
    return refutation


def _kink(sums: list[Any], step: float) -> float:
    """How far the slopes on the two sides of a point differ, for either is a right claim there.

    Each sum is ``f(x + h) + f(x - h) = c + kink h + curvature h^2``, and the last h is `step`.
    """
    r = _SHRINK
    far, near = sums[-3] - sums[-2], sums[-2] - sums[-1]
    return float(norm(r * r * near - far)) / (r * (r - 1) ** 2 * step)


def show(x: Vector) -> str:
    """A point as text for a message."""
    return np.array2string(x, precision=6, threshold=8, separator=", ")
