"""Static maps that choose: between two inputs, or among the cells of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import TOUCH, Vector, real_array, vector
from flowjump.blocks.block import Block
from flowjump.blocks.corners import BLUR
from flowjump.blocks.maps import Function


class Switch(Block):
    """Pass one of two inputs, by the sign of a third.

    ``y = a`` where ``control > 0``, and else ``y = b``

    `control` is one number, or one for each component. Each change fires an event.
    """

    input_ports = ("a", "b", "control")
    follows = algebraic = True

    def widths(self) -> Mapping[str, int | str]:
        return dict.fromkeys(("a", "b", "y"), "n")

    def start(self, control: Vector) -> Any:
        # The choices on show, then those of the last events, as in `Quantizer`.
        return np.tile(1.0 * (control > 0), 2)

    def output(self, x: Vector, a: Vector, b: Vector) -> Any:
        if x.size // 2 not in (1, a.size):
            raise ValueError(f"control has {x.size // 2} values but a and b have {a.size}.")
        return np.where(x[: x.size // 2] == 1, a, b)

    def guard(self, x: Vector, control: Vector) -> list[float]:
        pairs = zip(x[control.size :].tolist(), control.tolist(), strict=True)
        return [(-value or TOUCH) if chosen else value for chosen, value in pairs]

    def sample(self, x: Vector, control: Vector, fired: tuple[int, ...]) -> Vector:
        shown, announced = x.reshape(2, -1)
        shown[:] = 1.0 * (control > 0)
        announced[list(fired)] = shown[list(fired)]
        return x


class Lookup(Block):
    """Interpolate linearly in a table, and hold its edge values outside it.

    ``y = interp(u, points, values)``

    A component of ``u`` fires an event when it passes one of its points.

    Parameters
    ----------
    points : array_like, or a pair of them
        Rising numbers. One list applies to each component of ``u``. A pair makes a table in two
        dimensions, of ``u[0]`` and ``u[1]``.
    values : array_like
        One for each point, or a matrix with a row for each point of ``u[0]``.
    """

    input_ports = ("u",)

    def __init__(self, points: Any, values: ArrayLike) -> None:
        self.values = real_array(values, "Lookup: values")
        nested = hasattr(points, "__len__") and len(points) and np.iterable(points[0])
        self.axes = [vector(axis, "Lookup: points") for axis in (points if nested else [points])]
        shape = tuple(axis.size for axis in self.axes)
        if len(shape) > 2 or self.values.shape != shape or not np.isfinite(self.values).all():
            raise ValueError(
                f"Lookup: the points, in one or two dimensions, need finite values of shape {shape}"
                f", but values has shape {self.values.shape}."
            )
        for axis in self.axes:
            if axis.size < 2 or np.diff(axis).min() <= 0:
                raise ValueError(f"Lookup: points must be two or more rising numbers, not {axis}.")

    def widths(self) -> Mapping[str, int | str]:
        return {"u": 2, "x": 2, "y": 1} if self.axes[1:] else dict.fromkeys(("u", "x", "y"), "n")

    def as_wire(self) -> Block:
        return Function(lambda t, u: self.output(u))

    def start(self, u: Vector) -> Any:
        """Return the number of points below each component. The output does not read it."""
        return [np.searchsorted(axis, value) for axis, value in self._along(u)]

    def output(self, u: Vector) -> Any:
        if not self.axes[1:]:
            return np.interp(u, self.axes[0], self.values)
        (i, p), (k, q) = (_cell(axis, value) for axis, value in self._along(u))
        table = self.values
        near, far = ((1 - q) * table[row, k] + q * table[row, k + 1] for row in (i, i + 1))
        return (1 - p) * near + p * far

    def guard(self, x: Vector, u: Vector) -> list[float]:
        guards = []
        for cell, (axis, value) in zip(x.tolist(), self._along(u), strict=True):
            blur = BLUR * max(-axis[0], axis[-1])
            if cell == 0:
                guards.append(value - axis[0] - blur)
            elif cell == axis.size:
                guards.append(axis[-1] - blur - value)
            else:
                low, high = axis[int(cell) - 1] - blur, axis[int(cell)] + blur
                guards.append((value - low) / (high - low) * (value - high))
        return guards

    def update(self, x: Vector, u: Vector, fired: tuple[int, ...]) -> Vector:
        cells = self.start(u)
        for k in fired:
            x[k] = cells[k]
        return x

    def _along(self, u: Vector) -> list[tuple[Vector, Any]]:
        return list(zip(self.axes * (u.size // len(self.axes)), u.tolist(), strict=True))


def _cell(axis: Vector, value: Any) -> tuple[Any, Any]:
    """Return the cell that a value lies in or next to, and how far across it."""
    cell = np.searchsorted(axis[1:-1], value)
    return cell, min(max((value - axis[cell]) / (axis[cell + 1] - axis[cell]), 0.0), 1.0)
