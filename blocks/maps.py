"""Blocks without a state."""

from collections.abc import Collection, Mapping
from string import ascii_lowercase
from typing import Any, Never

import numpy as np
from scipy import sparse

from flowjump.blocks.arrays import Vector, number, real_array
from flowjump.blocks.block import Block
from flowjump.blocks.functions import Callback, of_signal, unread


class Gain(Block):
    """Multiply by a number or a matrix.

    ``y = k u``

    Parameters
    ----------
    k : float, array_like or sparse matrix
        A number scales every component. A flat list is one row, as in ``k @ u``; for a factor
        per component, pass ``np.diag(k)``.
    """

    input_ports = ("u",)
    linear = True

    def __init__(self, k: Any) -> None:
        self.k: Any
        if sparse.issparse(k):
            self.k = sparse.csr_array(k, copy=True)
            entries = self.k.data = real_array(self.k.data, "Gain: k")
        else:
            entries = real_array(k, "Gain: k")
            self.k = np.atleast_2d(entries) if entries.ndim else entries
        if self.k.ndim > 2 or not np.isfinite(entries).all():
            raise ValueError(f"Gain: k must be a finite number or matrix, not {k!r:.80}.")

    def widths(self) -> Mapping[str, int | str]:
        if self.k.ndim == 0:
            return {"u": "n", "y": "n"}
        return {"u": self.k.shape[1], "y": self.k.shape[0]}

    def output(self, u: Vector) -> Any:
        return self.k.dot(u)


class Function(Block):
    """Apply any function of time and the input.

    ``y = f(t, u)``

    A function that never mentions ``t`` is computed once per jump when its input is held.
    With `params`, a dict whose entries a run can override, it is ``f(t, u, params)``.
    """

    input_ports = ("u",)

    def __init__(self, f: Callback, *, params: Mapping[str, Any] | None = None) -> None:
        self.f, self.params = of_signal(f, "Function: f", params)

    def ignores(self, method: str) -> Collection[str]:
        return unread(self.f, "t, u")

    def output(self, t: float, u: Vector) -> Any:
        return self.f(t, u) if self.params is None else self.f(t, u, self.params)


class Sum(Block):
    """Add weighted inputs of one width; each keyword is a port.

    ``Sum(a=+1, b=-1)`` gives ``y = a - b``, and so does ``Sum()``.
    """

    linear = True

    def __init__(self, /, *signs: Never, **weights: float) -> None:
        if signs:
            raise TypeError("Sum takes a keyword for each port, as in Sum(a=+1, b=-1).")
        weights = weights or {"a": +1, "b": -1}
        self.input_ports = tuple(weights)
        self.weights = np.array([number(w, f"Sum: {port}") for port, w in weights.items()])

    def widths(self) -> Mapping[str, int | str]:
        return dict.fromkeys([*self.input_ports, "y"], "n")

    def output(self, *inputs: Vector) -> Any:
        return self.weights.dot(inputs)


class Product(Block):
    """Multiply inputs, component by component. Each keyword is a port, with its power.

    ``Product()`` gives ``y = a b``, and ``Product(a=1, b=-1)`` gives ``y = a / b``.

    An input with one component scales all those of the others. ``Product(3)`` has the ports
    ``a``, ``b`` and ``c``.
    """

    pure = True

    def __init__(self, factors: int = 2, /, **powers: float) -> None:
        if not isinstance(factors, int) or not 0 < factors <= len(ascii_lowercase):
            raise TypeError(
                f"Product takes a number of ports, or a keyword for each, not {factors!r:.60}."
            )
        powers = powers or dict.fromkeys(ascii_lowercase[:factors], 1)
        self.input_ports = tuple(powers)
        self.powers = [number(power, f"Product: {port}") for port, power in powers.items()]

    def output(self, *inputs: Vector) -> Any:
        y: Any = 1.0
        for u, power in zip(inputs, self.powers, strict=True):
            y = y * (u if power == 1 else u**power)
        return y
