"""Blocks with a continuous state."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, count, flat, one_width, vector
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.functions import Callback, check_function, unread
from flowjump.blocks.maps import Sum
from flowjump.blocks.sliding import stops

SIGNATURE = "t, x, u, params"
NO_INPUT: Vector = np.empty(0)


class Dynamics(Block):
    """A block made of functions of ``(t, x, u, params)``, as in python-control.

    Each keyword of `functions` that is not None becomes the method of that name.
    """

    def __init__(
        self,
        x0: ArrayLike,
        inputs: int,
        params: Mapping[str, Any] | None,
        **functions: Callback | None,
    ) -> None:
        kind = type(self).__name__
        self.inputs = count(inputs, f"{kind}: inputs is the number of input values")
        self.x0 = vector(x0, f"{kind}: x0")
        self.input_ports = ("u",) if inputs else ()
        self.params = dict(params or {})
        self.functions = {
            method: check_function(function, f"{kind}: the {method} function", SIGNATURE)
            for method, function in functions.items()
            if function is not None
        }
        for method in functions.keys() - self.functions.keys():
            setattr(self, method, None)

    def widths(self) -> Mapping[str, int | str]:
        return {"x": self.x0.size, "u": self.inputs}

    def ignores(self, method: str) -> Collection[str]:
        return unread(self.functions[method], SIGNATURE) if method in self.functions else ()

    def start(self) -> Vector:
        return self.x0

    def flow(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Any:
        return self.functions["flow"](t, x, u, self.params)

    def output(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Any:
        return self.functions["output"](t, x, u, self.params)

    def jump(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Any:
        return self.functions["jump"](t, x, u, self.params)


class Flow(Dynamics):
    """A differential equation, with an optional reset.

    ``x' = updfcn(t, x, u, params)``, ``y = outfcn(t, x, u, params)``, and on an event at the
    port ``reset``, ``x = reset(t, x, u, params)``. The port ``x`` gives the state.

    Parameters
    ----------
    updfcn, outfcn : callable
        The rate and the output. Without `outfcn`, ``y = x``.
    x0 : array_like
        The initial state.
    inputs : int
        The width of ``u``.
    reset : callable, optional
        The state after an event, from the values before it.
    params : dict, optional
        Passed to the functions. A run can override its entries.
    jacobian : callable, optional
        The derivative of `updfcn` by ``x``, dense or sparse, for stiff solvers. Inside a
        feedback loop, append the derivative by ``u`` as further columns.
    """

    def __init__(
        self,
        updfcn: Callback,
        outfcn: Callback | None = None,
        *,
        x0: ArrayLike,
        inputs: int = 0,
        reset: Callback | None = None,
        params: Mapping[str, Any] | None = None,
        jacobian: Callback | None = None,
    ) -> None:
        check_function(updfcn, "Flow: updfcn", SIGNATURE)
        super().__init__(
            x0, inputs, params, flow=updfcn, output=outfcn, jump=reset, jacobian=jacobian
        )
        self.event_ports = ("reset",) if reset else ()
        self.state_ports = {"x": None}

    def jacobian(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Any:
        return self.functions["jacobian"](t, x, u, self.params)


class Integrator(Block):
    """Integrate the input.

    ``x' = u``, ``y = x``, except that x stays at a limit while u pushes against it

    With limits, each component fires an event when it reaches one or leaves it.

    Parameters
    ----------
    x0 : array_like
        The initial state, which sets the width.
    lower, upper : array_like, optional
        The limits: one number for all components, or one for each. They may be infinite.
    """

    input_ports: tuple[str, ...] = ("u",)
    linear = True
    bounds: Sequence[Vector] = ()

    def __init__(
        self, x0: ArrayLike, *, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        self.x0 = vector(x0, "Integrator: x0")
        if lower is None and upper is None:
            return
        self.x0, low, high = one_width(
            "Integrator",
            x0=self.x0,
            lower=flat(-math.inf if lower is None else lower, "Integrator: lower"),
            upper=flat(math.inf if upper is None else upper, "Integrator: upper"),
        )
        if not (low < high).all():
            raise ValueError(f"Integrator: lower = {lower!s} must be below upper = {upper!s}.")
        if ((self.x0 < low) | (self.x0 > high)).any():
            raise ValueError(f"Integrator: x0 = {x0!s} is outside the limits {low} and {high}.")
        self.bounds = [low, high] if np.isfinite([low, high]).any() else []

    def widths(self) -> Mapping[str, int | str]:
        return {"u": self.x0.size, "x": self.x0.size}

    def parts(self) -> Parts | None:
        if not self.bounds:
            return None
        limits = stops(*self.bounds)
        return Parts(
            {
                "state": Integrator(self.x0),
                "drive": Sum(u=1, **dict.fromkeys(limits, -1)),
                **limits,
            },
            [("drive", "state"), ("state", *limits), *((name, f"drive.{name}") for name in limits)],
            inputs={"u": "drive.u"},
            outputs={"y": "state", "event": [f"{name}.event" for name in limits]},
        )

    def start(self) -> Vector:
        return self.x0

    def flow(self, u: Vector) -> Vector:
        return u
