"""Read what users pass as a system, and refuse what has no index."""

import re
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.block import Block
from flowjump.blocks.control import DiscreteSystem
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.errors import WiringError

System = Any  # python-control carries no type annotations
Place = tuple[int, int]
Fractions = dict[Place, tuple[Vector, Vector]]


def as_control(system: System) -> System:
    """Return a python-control system for a system, a block, a diagram or a static gain."""
    import control as ct

    if isinstance(system, ct.InputOutputSystem):
        return system
    if hasattr(system, "to_control") or isinstance(system, Block):
        try:
            return system.to_control() if hasattr(system, "to_control") else _of_block(system)
        except WiringError as error:
            if "holds_as_wires" not in str(error):
                raise
            # Its last sentence offers a keyword that the functions here do not have.
            raise WiringError(
                f"{str(error).rpartition('. ')[0]}. If a diagram only samples and holds, pass "
                "diagram.to_control(holds_as_wires=True) to analyse it with wires in their place."
            ) from None
    if isinstance(system, tuple) and len(system) == 2 and np.iterable(system[0]):
        raise TypeError(
            "a pair of sequences could be (num, den) or a gain. Write control.tf(num, den), or "
            "numpy.array(gain)."
        )
    try:
        gain = np.atleast_2d(np.asarray(system))
    except ValueError:
        gain = np.empty(0)
    if gain.ndim != 2 or gain.dtype.kind not in "iuf":
        raise TypeError(
            "expected a python-control system, a block, a diagram with exposed ports or a real "
            f"gain, but got {type(system).__name__}. Build one with control.ss or control.tf."
        )
    return ct.ss([], [], [], gain.astype(float), dt=None)


def label(system: System) -> str:
    """Name what the user passed, but never by a number that python-control made up."""
    if isinstance(system, Block):
        return (
            "the diagram" if isinstance(system, Diagram) else f"the {type(system).__name__} block"
        )
    name = given_name(system)
    return f"system {name!r}" if name else "the system"


def given_name(system: System) -> str | None:
    """Return the name of a python-control system, if the user gave it one."""
    name = getattr(system, "name", None)
    return None if name is None or re.match(r"sys\[\d*\]", name) else str(name)


def _of_block(block: Block) -> System:
    """Return the system from a block's inputs to its first output, unless it can jump."""
    if isinstance(block, DiscreteSystem):  # in a diagram it jumps
        given = block.arguments()
        if not given["params"]:
            return given["sys"]
    name = type(block).__name__
    inputs = {port: f"{name}.{port}" for port in (*block.input_ports, *block.event_ports)}
    return Diagram({name: block}, inputs=inputs, outputs={"y": name}).to_control()


def as_linear(system: System) -> System:
    """Return a square `StateSpace` or `TransferFunction` with finite, real entries."""
    import control as ct

    model = as_control(system)
    if isinstance(model, ct.FrequencyResponseData):
        raise TypeError(
            "frequency response data does not show whether a system is stable, so it has no "
            "exact index. Fit a transfer function to it first."
        )
    if not isinstance(model, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{label(system)} is nonlinear, and this needs a linear one. Linearize it with "
            "control.linearize, or test a claimed index with check_dissipation."
        )
    if model.ninputs != model.noutputs or not model.ninputs:
        raise ValueError(
            f"passivity needs a square system, but {label(system)} has {model.ninputs} input(s) "
            f"and {model.noutputs} output(s). Select or expose as many outputs as inputs, for "
            "example with system[0, 0]."
        )
    if isinstance(model, ct.StateSpace):
        parts = {f"matrix {name}": getattr(model, name) for name in "ABCD"}
    else:
        parts = {}
        for i, j in np.ndindex(model.noutputs, model.ninputs):
            parts[f"numerator [{i}, {j}]"] = model.num[i][j]
            parts[f"denominator [{i}, {j}]"] = model.den[i][j]
    for name, values in parts.items():
        if np.iscomplexobj(values) or not np.isfinite(values).all():
            raise ValueError(
                f"the {name} of {label(system)} holds NaN, infinity or a complex number. "
                "Every entry must be finite and real."
            )
    return model


def period(model: System) -> float:
    """Return the sampling period: 0 in continuous time, and 1 where it is unspecified."""
    return float(model.dt or 0.0)


def matrices(model: System) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return A, B, C and D of a `StateSpace` as float arrays."""
    A, B, C, D = (np.array(getattr(model, name), dtype=float) for name in "ABCD")
    return A, B.reshape(len(A), len(D.T)), C.reshape(len(D), len(A)), D


def fractions(model: System) -> Fractions:
    """Return each entry's numerator and denominator, ascending, if the model holds them.

    A `StateSpace` does in the controller form that ``control.ss`` makes of a transfer function.
    """
    if not hasattr(model, "A"):
        return {
            (i, j): (np.array(model.num[i][j][::-1], float), np.array(model.den[i][j][::-1], float))
            for i, j in np.ndindex(model.noutputs, model.ninputs)
        }
    A, B, C, D = matrices(model)
    n = len(A)
    # Adding D in would round the numerator.
    if n < 2 or D.size > 1 or D.any() or not C.any():
        return {}
    if (np.eye(n, 1) != B).any() or (A[1:] != np.eye(n - 1, n)).any():
        return {}
    return {(0, 0): (np.trim_zeros(C[0, ::-1], "b"), np.append(-A[0, ::-1], 1.0))}
