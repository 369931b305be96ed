"""A diagram near one point, as a python-control system."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from flowjump.blocks.arrays import Matrix, count
from flowjump.systems.analysis.errors import AnalysisWarning
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.diagram.params import with_params
from flowjump.systems.diagram.ports import Kind
from flowjump.systems.errors import WiringError, quoted
from flowjump.systems.linearization.lifting import (
    Lifted,
    TooLarge,
    is_held,
    lasting,
    lifted,
    reached,
)
from flowjump.systems.linearization.linear import LinearModel, matrices
from flowjump.systems.linearization.opening import Opened, as_diagram
from flowjump.systems.model.export import _state_space

Names = str | Sequence[str] | None

PROBES = np.exp(1j * np.geomspace(1e-3, 3, 7)) * (1 + 1e-4)
"""Points beside the unit circle at which a sampled loop transfer is checked."""
CLOSES = 1e-5
"""The share by which its return difference may miss the closed loop's."""
UNUSED = 1e-12
"""A mixture of a delay's past that is written or read at under this share is rounding."""


def linearize(
    diagram: Diagram,
    at: Arc | None = None,
    *,
    open_at: Names = None,
    inputs: Names = None,
    outputs: Names = None,
    pade: int = 6,
    params: Mapping[str, Any] | None = None,
) -> Any:
    """Return a diagram's response to small signals, as a ``StateSpace``.

    Sources stay as they are, and switches in their present mode. With a clock or a discrete
    system the result is discrete, with the period in which all ticks repeat, and its delays are
    exact. Its inputs are then held over that period, and its outputs read after the first tick.
    ``control.margin`` overlooks a phase crossing at its Nyquist frequency: look at ``L(-1)`` too.

    Parameters
    ----------
    at : Arc, optional
        The point is the end of this arc, such as that of `trim`. By default it is the start.
    open_at : str or list of str, optional
        Break the loop at this input, or at this output for all its readers. The result is the
        loop transfer L, whose return difference is 1 + L. With `inputs` or `outputs`, the loop is
        only left open.
    inputs : str or list of str, optional
        Exposed inputs, or ports at which a signal is added. By default all exposed inputs.
    outputs : str or list of str, optional
        Any signals. By default the exposed outputs, or else the states.
    pade : int
        The order of the Padé form that stands for each delay in a continuous loop.
    params : dict, optional
        Overrides, as for `simulate`.
    """
    diagram, order = as_diagram(diagram), count(pade, "linearize: pade is an order")
    if at is not None and not isinstance(at, Arc):
        raise TypeError(f"at takes an arc, such as trim(diagram), not {at!r:.60}.")
    if (
        params is None
        and at
        and len(earlier := (at._checkpoint or {}).get("", {}).get("params", ()))
    ):
        raise ValueError(f"the arc was run with params for {quoted(earlier)}. Pass them again.")
    diagram, breaks = with_params(diagram, params) if params else diagram, _listed(open_at, ())
    is_loop = bool(breaks) and inputs is None and outputs is None
    given = [] if is_loop else _listed(inputs, diagram.exposed[Kind.SIGNAL_IN])
    read = [] if is_loop else _listed(outputs, diagram.exposed[Kind.SIGNAL_OUT])

    def system(gain: float | None) -> tuple[LinearModel, Lifted]:
        model = matrices(Opened(diagram, at, given, read, breaks, gain), everywhere=False)
        return model, _sampled(model) if model.period else _with_pade(model, order)

    model, (A, B, C, D) = system(None)
    ins, outs = (
        _labels(ends, breaks if is_loop else names)
        for ends, names in [(model.inputs, given), (model.outputs, read)]
    )
    rows, columns = list(outs.values()), list(ins.values())
    B, C, D = (
        B[:, columns],
        C[rows] * (-1 if is_loop else 1),
        D[np.ix_(rows, columns)] * (-1 if is_loop else 1),
    )
    states = [*model.states, *(f"delays[{k}]" for k in range(len(A) - len(model.states)))]
    kept = np.ones(len(A), bool)
    if model.period:
        kept = lasting(A) | reached(A.T, C.any(axis=0))
    elif not rows:
        kept[: len(model.states)] = model.flowing
    if rows and columns:
        kept = reached(A, B.any(axis=1)) & reached(A.T, C.any(axis=0))
    A, B, C = A[np.ix_(kept, kept)], B[kept], C[:, kept]
    names = {"dt": model.period, "inputs": list(ins), "outputs": list(outs)}
    names["states"] = [_plain(name) for name, keep in zip(states, kept, strict=True) if keep]
    if not rows:
        C, D, names["outputs"] = np.eye(len(A)), np.zeros((len(A), len(columns))), names["states"]
    names |= {"name": "L"} if is_loop else {}
    if is_loop and model.period:
        loop = _exact_loop(Lifted(A, B, C, D), lambda gain: system(gain)[1].A, breaks)
        if loop.A is not A:
            (A, B, C, D), _ = loop, names.pop("states")
    if is_loop and not (len(A) or D.any()):
        warnings.warn(
            f"no small signal comes back to {quoted(breaks)}, so L = 0. There is no loop through "
            "it, or a block on the loop is flat at this point, as a saturated one or a relay is.",
            AnalysisWarning,
            stacklevel=2,
        )
    return _state_space(A, B, C, D, names)


def _with_pade(model: LinearModel, order: int) -> Lifted:
    import control

    if not model.delays:
        return Lifted(model.A, model.B, model.C, model.D)
    # Realized for a delay of 1 and scaled in time, which keeps the entries alike in size.
    unit = control.ss(control.tf(*control.pade(1, order)))
    a, scale = linalg.matrix_balance(unit.A, permute=False) if order else (unit.A, np.eye(0))
    b, c = np.linalg.solve(scale, unit.B), unit.C @ scale
    times = [line.time for line in model.delays for _ in range(line.into.start, line.into.stop)]
    forms = control.append(*(control.ss(a / time, b / time, c, unit.D) for time in times))
    whole = control.ss(model.A, model.B, model.C, model.D)
    if whole.ninputs == len(times) or whole.noutputs == len(times):
        # python-control cannot close all ports, so one more of each is added.
        whole = control.append(control.ss([], [], [], 0), whole).lft(forms, len(times), len(times))
        return Lifted(whole.A, whole.B[:, 1:], whole.C[1:], whole.D[1:, 1:])
    whole = whole.lft(forms, len(times), len(times))
    return Lifted(whole.A, whole.B, whole.C, whole.D)


def _sampled(model: LinearModel) -> Lifted:
    fastest = abs(np.linalg.eigvals(model.A).imag).max(initial=0)
    try:
        whole = lifted(model, model.period, min(model.period, 2 / (fastest or 1e-300)))
    except TooLarge:
        names = quoted(line.name for line in model.delays)
        raise WiringError(
            f"{names} spans too many samples for a discrete system. Replace it by control.pade."
        ) from None
    return whole if all(is_held(model, line) for line in model.delays) else _packed(whole, model)


def _packed(system: Lifted, model: LinearModel) -> Lifted:
    """Return the system with the past of its delays in as few states as will do, and the rest zero.

    The past of a moving signal has dozens of nodes in each period, of which only a few mixtures
    are ever written and read. python-control's polynomials overflow on the rest.
    """
    size, M = len(system.A), np.block([[system.A, system.B], [system.C, system.D]])
    # States are mixed only within one age, which keeps the poles of a delay exactly at zero.
    ages, left = [], np.arange(len(model.A), size)
    while (fresh := ~M[np.ix_(left, left)].any(axis=1)).any():
        ages.append(left[fresh])
        left = left[~fresh]
    for view, order in ((M, ages), (M.T, ages[::-1])):
        for age in order:
            norms = np.linalg.norm(view[age], axis=0)
            basis = linalg.orth(view[age] / np.where(norms > 0, norms, 1), UNUSED)
            basis = np.pad(basis, ((0, 0), (0, age.size - basis.shape[1])))
            view[age] = basis.T @ view[age]
            view[:, age] = view[:, age] @ basis
    return Lifted(M[:size, :size], M[:size, size:], M[size:, :size], M[size:, size:])


def _exact_loop(loop: Lifted, closed: Callable[[float], Matrix], breaks: list[str]) -> Lifted:
    """Return the loop transfer whose return difference is that of the true sampled loop.

    `loop` is it, if the broken signal is held over the period or read once in it. Elsewhere on a
    single loop, L follows from the characteristic polynomials with and without the loop.
    """
    A = {gain: closed(gain) for gain in (0.0, 1.0, 0.5)}
    poles = {gain: np.linalg.eigvals(A[gain][np.ix_(*[lasting(A[gain])] * 2)]) for gain in A}

    def fits(system: Lifted) -> bool:
        for z, gain in ((z, gain) for z in PROBES for gain in (1.0, 0.5)):
            wanted = np.prod(1 - poles[gain] / z) / np.prod(1 - poles[0.0] / z)
            L = (
                system.C @ np.linalg.solve(z * np.eye(len(system.A)) - system.A, system.B)
                + system.D
            )
            found = np.linalg.det(np.eye(len(L)) + gain * L) / np.linalg.det(
                np.eye(len(L)) + gain * system.D
            )
            if not abs(found - wanted) <= CLOSES * (1 + abs(wanted)):
                return False
        return True

    if fits(loop):
        return loop
    # In powers of z - 1, as the poles of a fast loop crowd around 1; those of a delay circle 0.
    for centre in (1, 0) if loop.D.shape == (1, 1) else ():
        size = max(map(len, poles.values()))
        den, whole = (
            np.poly(np.append(poles[k], np.zeros(size - len(poles[k]))) - centre).real
            for k in (0.0, 1.0)
        )
        a, scale = linalg.matrix_balance(linalg.companion(den), permute=False)
        b, c = np.linalg.inv(scale)[:, :1], (whole - den)[None, 1:] @ scale
        if fits(loop := Lifted(a + centre * np.eye(size), b, c, np.zeros((1, 1)))):
            return loop
    raise WiringError(
        f"the signal at {quoted(breaks)} goes round the loop more than once in a period of the "
        "clocks, so it has no discrete loop transfer. Open the loop at the slowest hold."
    )


def _listed(names: Names, default: Any) -> list[str]:
    return list(default if names is None else [names] if isinstance(names, str) else names)


def _labels(ends: Mapping[str, slice], names: Sequence[str]) -> dict[str, int]:
    """Return the place of each component of some signals, by a name that python-control takes."""
    return {
        _plain(name) + (f"[{k}]" if part.stop - part.start > 1 else ""): place
        for name in names
        for part in [ends[name]]
        for k, place in enumerate(range(part.start, part.stop))
    }


def _plain(name: str) -> str:
    return name.replace(".", "_")
