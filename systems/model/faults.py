"""What can go wrong in a call of a block, and how it is reported."""

from typing import Any, NoReturn

import numpy as np

from flowjump.blocks.arrays import Vector, flat
from flowjump.blocks.block import Blocked
from flowjump.systems.errors import SimulationError, WiringError
from flowjump.systems.model.flatten import unwired
from flowjump.systems.model.nodes import Node

NOUNS = {"start": "initial state", "flow": "rate", "next_time": "schedule"}


def fail(node: Node, method: str, t: float, error: Exception) -> NoReturn:
    """Raise the error of a run for an exception in a block."""
    if isinstance(error, WiringError):
        raise error
    if isinstance(error, Blocked):
        raise Blocked(node.name) from None
    cause = str(error) if isinstance(error, BadResult) else f"{type(error).__name__}: {error}"
    if "with size 0" in cause and getattr(node.block, "inputs", None) == 0:
        cause += ". If it reads u, say how many values that has with inputs=..."
    raise SimulationError(
        f"the {NOUNS.get(method, method)} of '{node.name}' failed at t = {t:.9g}: {cause}",
        node.name,
        t,
    ) from error


class BadResult(ValueError):
    """A function gave something that a run cannot use."""


class NotFinite(BadResult):
    """A function gave NaN or infinity."""


def cleaned(result: Any, size: int | None) -> Vector:
    """Return a result as a vector of floats."""
    if result is None:
        raise BadResult("the function returned None. Is a `return` missing?")
    y = flat(result, "the result")
    if size is not None and y.size != size:
        raise BadResult(f"it gave {y.size} values where {size} are needed. Return {size}.")
    return y


def require_finite(y: Vector) -> None:
    """Refuse NaN and infinity."""
    if not np.isfinite(y).all():
        raise NotFinite(
            f"it gave {np.array2string(y, threshold=8)}, which is not finite (NaN or infinity). "
            "Look for a division by zero, a root or logarithm of a negative number, or overflow."
        )


class Unwired:
    """Stands for an optional input without a wire. It can be passed around but not used."""

    def __init__(self, node: Node, port: str) -> None:
        self._error = unwired(node, port)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise self._error

    __array__ = __array_ufunc__ = __getattr__ = __getitem__ = __iter__ = __len__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __matmul__ = _refuse
    __rmatmul__ = __truediv__ = __rtruediv__ = __pow__ = __neg__ = __abs__ = __float__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse
