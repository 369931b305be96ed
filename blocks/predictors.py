"""Holds that predict the signal between samples."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, count, real_array, vector
from flowjump.blocks.block import Block, Parts
from flowjump.blocks.control import ContinuousSystem, from_control
from flowjump.blocks.flows import NO_INPUT, SIGNATURE
from flowjump.blocks.functions import check_function, unread
from flowjump.blocks.holds import ZeroOrderHold


class FirstOrderHold(Block):
    """Go on along the line through the last two samples.

    ``y(t) = u(t_k) + (t - t_k) (u(t_k) - u(t_(k-1))) / (t_k - t_(k-1))``, where ``t_k`` is the
    last event at the port ``sample``. Until there are two samples, the line is level.

    It extrapolates. python-control's ``"foh"`` interpolates, which needs the next sample early.

    Parameters
    ----------
    initial : array_like, optional
        The output until the first sample; one number fills every component. By default the
        input at the initial time counts as a sample.
    """

    def __init__(self, initial: ArrayLike | None = None) -> None:
        self.initial = None if initial is None else vector(initial, "FirstOrderHold: initial")

    def parts(self) -> Parts:
        return Parts(
            {"line": _Line(self.initial), "slope": _Slope(self.initial is None)},
            [("line", "slope.u"), ("slope", "line.slope")],
            inputs={"u": "line.u", "sample": ["line.sample", "slope.sample"]},
            outputs={"y": "line"},
        )


class _Line(ZeroOrderHold):
    input_ports = ("u", "slope")  # type: ignore[assignment]

    def flow(self, slope: Vector) -> Vector:
        return slope


class _Slope(Block):
    """Its state is the number of samples so far, and (time, values) of the last two."""

    input_ports = ("u",)
    event_ports = ("sample",)

    def __init__(self, starts_with_sample: bool) -> None:
        self.starts_with_sample = starts_with_sample

    def widths(self) -> Mapping[str, int | str]:
        return {"u": "n", "y": "n"}

    def start(self, t: float, u: Vector) -> Vector:
        return np.concatenate([[self.starts_with_sample, t], u, [t], u])

    def output(self, x: Vector) -> Any:
        older, newer = x[1:].reshape(2, -1)
        change = newer - older
        return change[1:] / change[0] if x[0] > 1 else np.zeros(change.size - 1)

    def sample(self, t: float, x: Vector, u: Vector) -> Vector:
        older, newer = x[1:].reshape(2, -1)
        # A second sample in one instant takes the place of the first.
        if t > newer[0] or not x[0]:
            x[0] += 1
            older = newer
        return np.concatenate([x[:1], older, [t], u])


class ModelBasedHold(ZeroOrderHold):
    """Run a model from each sample until the next.

    ``y' = model(t, y, control, params)``, and ``y = u`` on an event at the port ``sample``.

    Parameters
    ----------
    model : array_like, python-control system or callable
        A matrix ``A`` for ``y' = A y``, a continuous system, or a function. The samples are the
        model's *state*; a system's output equation is not used. If the model has inputs, they
        come from the port ``control``.
    initial : array_like, optional
        The state at the initial time; one number fills every component. By default it is ``u``.
    inputs : int
        The width of ``control``, if the model is a function.
    params : dict, optional
        Passed to the model. A run can override its entries.
    """

    def __init__(
        self,
        model: Any,
        *,
        initial: ArrayLike | None = None,
        inputs: int = 0,
        params: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(None if initial is None else vector(initial, "ModelBasedHold: initial"))
        self.inputs = count(inputs, "ModelBasedHold: inputs is the width of 'control'")
        self.params = dict(params or {})
        self.states: int | None = None
        self.model: Any
        if hasattr(model, "ninputs"):
            self.model = from_control(_with_state(model)).replace(params=params)
            self.linear, self.states = self.model.linear, self.model.states
            self.inputs, self.params = self.model.inputs or 0, self.model.params
        elif callable(model):
            self.model = check_function(model, "ModelBasedHold: model", SIGNATURE)
            self.linear = False
        else:
            self.model = A = np.atleast_2d(real_array(model, "ModelBasedHold: model"))
            self.linear, self.states = True, len(A)
            if A.shape != (len(A), len(A)) or self.inputs:
                raise ValueError(
                    "ModelBasedHold: a matrix must be square, and takes no inputs. "
                    "For a model with inputs, pass control.ss(A, B, C, D)."
                )
        if self.states and self.initial is not None and self.initial.size not in (1, self.states):
            raise ValueError(
                f"ModelBasedHold: the model has {self.states} states but initial has "
                f"{self.initial.size}."
            )
        if self.inputs:
            self.input_ports = ("u", "control")  # type: ignore[assignment]

    def for_run(self, own: Callable[[dict[str, Any]], dict[str, Any]]) -> Self:
        twin = super().for_run(own)
        if isinstance(self.model, ContinuousSystem) and twin is not self:
            vars(twin)["model"] = self.model.for_run(own)
        return twin

    def widths(self) -> Mapping[str, int | str]:
        own = {"u": self.states, "x": self.states} if self.states else super().widths()
        return {**own, "control": self.inputs}

    def ignores(self, method: str) -> Collection[str]:
        if method != "flow":
            return super().ignores(method)
        return ("t",) if self.linear else unread(self.model, "t")

    def flow(self, t: float, x: Vector, control: Vector = NO_INPUT) -> Any:
        if isinstance(self.model, np.ndarray):
            return self.model.dot(x)
        if isinstance(self.model, ContinuousSystem):
            return self.model.flow(t, x, control)
        return self.model(t, x, control, self.params)


def _with_state(model: Any) -> Any:
    import control

    if not isinstance(model, control.NonlinearIOSystem) or not model.nstates:
        raise ValueError(
            "ModelBasedHold: samples set the model's state, so it needs states with a meaning. "
            "Give it in state-space form."
        )
    if model.isdtime(strict=True):
        raise ValueError(
            "ModelBasedHold: the model must be continuous. For a discrete one use Map."
        )
    return model
