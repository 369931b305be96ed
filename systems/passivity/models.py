"""Read what users pass as a system, and refuse what has no index."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import structural_rank

from flowjump.blocks.arrays import Matrix, Vector, real_array
from flowjump.blocks.block import Block
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.errors import JumpsError

System = Any  # python-control carries no type annotations
Place = tuple[int, int]
Fractions = dict[Place, tuple[Vector, Vector]]

_WITH_JUMPS = (
    "A linear diagram with clocks has a passivity_report. For any other, watch a run with a "
    "DissipationMonitor."
)


@dataclass(frozen=True, eq=False)
class Descriptor:
    """``E x' = A x + B u``, ``y = C x + D u``, where E may be singular."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    E: Matrix
    dt = 0.0

    @property
    def ninputs(self) -> int:
        return len(self.B.T)

    @property
    def noutputs(self) -> int:
        return len(self.C)


def as_control(system: System) -> System:
    """Return a python-control system, or a `Descriptor`, for whatever may be passed as a system."""
    import control as ct
    import scipy.signal

    if isinstance(system, ct.InputOutputSystem | Descriptor):
        return system
    if hasattr(system, "to_control") or isinstance(system, Block):
        try:
            return (system if hasattr(system, "to_control") else as_diagram(system)).to_control()
        except JumpsError as error:  # it suggests wires for the holds, which hide what they do
            raise JumpsError(error.blocks, _WITH_JUMPS) from None
    if isinstance(system, scipy.signal.StateSpace):
        return ct.ss(system.A, system.B, system.C, system.D, system.dt or 0)
    if isinstance(system, scipy.signal.ZerosPolesGain):
        # Its own to_tf would drop the small leading coefficients of a low gain.
        return ct.tf(*scipy.signal.zpk2tf(system.zeros, system.poles, system.gain), system.dt or 0)
    if isinstance(system, scipy.signal.TransferFunction):
        rows = np.atleast_2d(system.num)
        return ct.tf([[row] for row in rows], [[system.den]] * len(rows), system.dt or 0)
    if isinstance(system, tuple | list) and len(system) in (4, 5) and not _is_gain(system):
        return _of_matrices(system)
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


def as_diagram(block: Block) -> Diagram:
    """Return a diagram as it is, and another block as one from its inputs to its first output."""
    if isinstance(block, Diagram):
        return block
    name = type(block).__name__
    inputs = {port: f"{name}.{port}" for port in (*block.input_ports, *block.event_ports)}
    return Diagram({name: block}, inputs=inputs, outputs={"y": name})


def _is_gain(rows: Sequence[Any]) -> bool:
    return all(np.ndim(row) == 1 and len(row) == len(rows) for row in rows)


def _of_matrices(given: Sequence[Any]) -> System:
    """Read (A, B, C, D) or (A, B, C, D, E). B and C may be flat, and D may be a bare 0."""
    import control as ct

    A, B, C, D, *rest = (
        np.atleast_2d(real_array(matrix, f"the system's matrix {name}"))
        for name, matrix in zip("ABCDE", given, strict=False)
    )
    n = len(A)
    B, E = B.T if np.ndim(given[1]) == 1 and n > 1 else B, rest[0] if rest else np.eye(n)
    p, m = len(C), B.shape[1]
    D = D if D.size > 1 or D.any() else np.zeros((p, m))
    shapes = [(n, n), (n, m), (p, n), (p, m), (n, n)]
    for name, matrix, shape in zip("ABCDE", (A, B, C, D, E), shapes, strict=True):
        if matrix.shape != shape:
            raise ValueError(
                f"the system's matrix {name} has shape {matrix.shape}, but with {n} state(s) it "
                f"needs {shape}. Give (A, B, C, D, E) of E x' = A x + B u, y = C x + D u."
            )
    # A perfect matching of equations to variables is needed for det(s E - A) not to vanish.
    if structural_rank(csr_matrix((A != 0) | (E != 0))) < n:
        raise ValueError(
            "the descriptor system's equations do not fix its variables, as s E - A is singular "
            "for every s. Drop the equations and variables that are too many."
        )
    return Descriptor(A, B, C, D, E) if rest else ct.ss(A, B, C, D)


def check_square(name: str, inputs: int, outputs: int) -> None:
    """Refuse a system that has not as many outputs as inputs."""
    if inputs != outputs or not inputs:
        raise ValueError(
            f"passivity needs a square system, but {name} has {inputs} input(s) and {outputs} "
            "output(s). Select or expose as many outputs as inputs, for example with system[0, 0]."
        )


def as_linear(system: System) -> System:
    """Return a square `StateSpace`, `TransferFunction` or `Descriptor` of finite, real entries."""
    import control as ct

    model = as_control(system)
    if isinstance(model, ct.FrequencyResponseData):
        raise TypeError(
            "frequency response data does not show whether a system is stable, so it has "
            "indices only over a band. Give band=(low, high) in rad/s where that is offered, or "
            "fit a transfer function to the data."
        )
    if not isinstance(model, ct.StateSpace | ct.TransferFunction | Descriptor):
        raise TypeError(
            f"{label(system)} is nonlinear, and this needs a linear one. Linearize it with "
            "control.linearize, or test a claimed index with check_dissipation."
        )
    check_square(label(system), model.ninputs, model.noutputs)
    if not isinstance(model, ct.TransferFunction):
        parts = {f"matrix {name}": getattr(model, name) for name in "ABCDE" if hasattr(model, name)}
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
    # Adding D in would round the numerator, which a short period has done already.
    if n < 2 or D.size > 1 or (D.any() and not period(model)) or not C.any():
        return {}
    if (np.eye(n, 1) != B).any() or (A[1:] != np.eye(n - 1, n)).any():
        return {}
    den = np.append(-A[0, ::-1], 1.0)
    return {(0, 0): (np.trim_zeros(np.append(C[0, ::-1], 0.0) + D.item() * den, "b"), den)}
