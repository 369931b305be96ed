"""python-control systems as blocks."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector, spread, vector
from flowjump.blocks.block import Block, Selection
from flowjump.blocks.flows import NO_INPUT, SIGNATURE
from flowjump.blocks.functions import unread

BADLY_SCALED = 1e-2
"""A state that is usually smaller than this gets an absolute tolerance to match."""
MOST_SCALED = 200
"""Systems with more states are not realizations of transfer functions, and dear to examine."""


def from_control(sys: Any, x0: ArrayLike | None = None) -> Block:
    """Wrap a python-control system: state space, transfer function, nonlinear or interconnected.

    Its ports are ``u``, ``y``, the state ``x``, and the system's own signal names. A discrete
    system ticks at the multiples of its ``dt`` and holds its output.

    Parameters
    ----------
    sys : control.InputOutputSystem
        The system. The block keeps a copy of it.
    x0 : array_like, optional
        The initial state, zero by default. For a transfer function it is in the coordinates of
        ``control.ss(sys)``.
    """
    import control

    if not isinstance(sys, control.NonlinearIOSystem | control.TransferFunction):
        raise TypeError(
            "from_control takes a python-control state-space, transfer-function or nonlinear "
            f"system, not {type(sys).__name__}."
        )
    if sys.dt is True:
        raise ValueError(
            f"from_control: '{sys.name}' is discrete but has no period (dt=True). Give it dt=..."
        )
    return (DiscreteSystem if sys.isdtime(strict=True) else ContinuousSystem)(sys, x0)


class _System(Block):
    def __init__(
        self, sys: Any, x0: ArrayLike | None = None, params: Mapping[str, Any] | None = None
    ) -> None:
        import control

        self.linear = isinstance(sys, control.LTI)
        self.params: dict[str, Any] | None = None
        if self.linear:
            self.A, self.B, self.C, self.D = _matrices(sys)
            self.states, self.outputs = len(self.A), len(self.C)
        else:
            self.sys = sys.copy(name=sys.name)
            self.params = {**_declared_params(sys), **(params or {})}
            # Only what a run overrides is passed on, so subsystems keep their own values.
            self.overrides = dict(params or {})
            # A copy of a system would copy its random generators, which others may share.
            self.own_params = [dict(part.params) for part in _systems(sys)]
            self.plain = type(sys)._rhs is control.NonlinearIOSystem._rhs
            self.states = sys.nstates
            self.outputs = sys.nstates if sys.outfcn is None else sys.noutputs
        if self.states is None and x0 is not None:
            self.states = np.size(x0)
            self.outputs = self.states if sys.outfcn is None else self.outputs
        if None in (self.states, self.outputs):
            raise ValueError(
                f"from_control: '{sys.name}' does not say how many states and outputs it has. "
                "Pass states= and outputs= when you make it."
            )
        self.x0 = vector(0 if x0 is None else x0, "from_control: x0")
        if not self.x0.any():
            self.x0 = spread(self.x0, self.states)
        if self.x0.size != self.states:
            raise ValueError(
                f"from_control: '{sys.name}' has {self.states} states but x0 has {self.x0.size}."
            )
        self.inputs = sys.ninputs
        self.input_ports = () if self.inputs == 0 else ("u",)
        self.optional_ports = ("u",) if self.inputs is None else ()
        self.input_labels = _by_name(sys.input_labels)
        self.feeds_through = _feeds_through(sys) if not self.linear else bool(self.D.any())
        self.output_labels = _by_name(sys.output_labels)

    def for_run(self, own: Callable[[dict[str, Any]], dict[str, Any]]) -> Self:
        twin = super().for_run(own)
        if not (self.linear or self.plain):
            sys, overrides = self.sys.copy(name=self.sys.name), own(self.overrides)
            for part, params in zip(_systems(sys), self.own_params, strict=True):
                part.params = dict(own(params))
            vars(twin).update(sys=sys, overrides={**getattr(overrides, "outer", {}), **overrides})
        return twin

    def _ports(self, whole: Selection) -> dict[str, Selection]:
        # If the system calls only one of its outputs y, the bare name still means them all.
        taken = len(self.output_labels.get("y", range(self.outputs))) != self.outputs
        return {"outputs" if taken else "y": whole, **self.output_labels}

    def _rate(self, t: float, x: Vector, u: Vector) -> Any:
        if self.linear:
            return self.A.dot(x) + self.B.dot(u)
        if self.plain:
            return _raveled(self.sys.updfcn(t, x, u, self.params))
        return self.sys.dynamics(t, x, u, self.overrides)

    def _output(self, t: float, x: Vector, u: Vector) -> Any:
        if self.linear:
            return self.C.dot(x) + self.D.dot(u) if self.feeds_through else self.C.dot(x)
        # python-control wants an input even where it provably reads none.
        given = u if self.feeds_through else np.zeros(self.inputs or 0)
        if self.plain:
            outfcn = self.sys.outfcn
            return x if outfcn is None else _raveled(outfcn(t, x, given, self.params))
        return self.sys.output(t, x, given, self.overrides)


class ContinuousSystem(_System):
    """``x' = f(t, x, u)``, ``y = h(t, x, u)``. Made by `from_control`."""

    def __init__(
        self, sys: Any, x0: ArrayLike | None = None, params: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(sys, x0, params)
        self.output_ports = self._ports(None)
        self.state_ports = {"x": None} if self.states else {}
        if not self.states:
            setattr(self, "flow", None)  # noqa: B010
        elif self.linear and not self.feeds_through and np.array_equal(self.C, np.eye(self.states)):
            setattr(self, "output", None)  # noqa: B010

    def widths(self) -> Mapping[str, int | str]:
        return {"u": self.inputs or "m", "x": self.states, "y": self.outputs}

    def ignores(self, method: str) -> Collection[str]:
        ignored = {"t"} if self.linear else set()
        if not self.linear and self.plain and method in ("flow", "output"):
            function = self.sys.updfcn if method == "flow" else self.sys.outfcn
            ignored = {"t"} & unread(function, SIGNATURE) if function else {"t"}
        return ignored | {"u"} if method == "output" and not self.feeds_through else ignored

    def state_scales(self) -> Any:
        return _state_scales(self.A, self.B, self.C) if self.linear else _part_scales(self.sys)

    def start(self) -> Vector:
        return self.x0

    def flow(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Any:
        return self._rate(t, x, u)

    def output(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Any:
        return self._output(t, x, u)


class DiscreteSystem(_System):
    """``x[k+1] = f(t, x[k], u[k])``, ``y = h(t, x[k], u[k])``. Made by `from_control`."""

    emits = False
    algebraic = True

    def __init__(
        self, sys: Any, x0: ArrayLike | None = None, params: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(sys, x0, params)
        self.dt = float(sys.dt)
        # The block's state is y[k], x[k], x[k+1] and the number of the next tick.
        self.now = slice(self.outputs, self.outputs + self.states)
        self.next = slice(self.now.stop, -1)
        self.output_ports = self._ports(tuple(range(self.outputs)))
        self.state_ports = {"x": self.now} if self.states else {}

    def widths(self) -> Mapping[str, int | str]:
        return {"u": self.inputs or "m", "x": self.outputs + 2 * self.states + 1}

    def ignores(self, method: str) -> Collection[str]:
        return () if method == "update" or self.feeds_through else ("u",)

    def start(self, t: float, u: Vector = NO_INPUT) -> Vector:
        return self._show(t, self.x0, u, math.ceil((t - ROUNDING * abs(t)) / self.dt))

    def next_time(self, x: Vector) -> float:
        return x.item(-1) * self.dt

    def sample(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Vector:
        return self._show(t, x[self.next], u, x[-1])

    def update(self, t: float, x: Vector, u: Vector = NO_INPUT) -> Vector:
        following = self._rate(t, x[self.now].copy(), u) if self.states else []
        checked = self._sized(following, self.states, "updfcn")
        return np.concatenate([x[: self.now.stop], checked, x[-1:] + 1])

    def _show(self, t: float, state: Vector, u: Vector, tick: float) -> Vector:
        y = self._sized(self._output(t, state.copy(), u), self.outputs, "outfcn")
        return np.concatenate([y, state, state, [tick]])

    @staticmethod
    def _sized(values: Any, size: int, what: str) -> Any:
        if len(values) != size:
            raise ValueError(f"{what} returned {len(values)} values where {size} are needed.")
        return values


def _state_scales(A: Matrix, B: Matrix, C: Matrix) -> Any:
    """Return how small each state is when the input is of size 1, or must be for the output to be.

    A realization chooses its states with no regard to that: those of a Pade form of a nanosecond
    span 27 decades. Gains are taken near the frequencies of the poles, and off the axis.
    """
    if len(A) > MOST_SCALED or not (B.any() and C.any()):
        return 1.0
    balanced, (scales, _) = matrix_balance(A, permute=False, separate=True)
    poles = abs(np.linalg.eigvals(balanced))
    poles = poles[poles > ROUNDING * poles.max()]
    if not poles.size:
        return 1.0
    s = np.array([poles.min(), np.median(poles), poles.max()])[:, None, None]
    resolvents = np.linalg.inv(s * (0.3 + 1.1j) * np.eye(len(A)) - balanced)
    resolvents = scales[:, None] * resolvents / scales
    reached = abs(resolvents @ B).max(axis=(0, 2))
    shown = (s * abs(C @ resolvents)).max(axis=(0, 1))
    sizes = np.minimum(np.where(reached > 0, reached, 1.0), 1 / np.maximum(shown, 1.0))
    return np.where(sizes < BADLY_SCALED, sizes, 1.0)


def _part_scales(sys: Any) -> Any:
    """Return the scales of the linear systems in an interconnection, and 1 for other states."""
    if hasattr(sys, "syslist"):
        return np.concatenate([np.broadcast_to(_part_scales(p), p.nstates) for p in sys.syslist])
    return _state_scales(sys.A, sys.B, sys.C) if hasattr(sys, "A") else 1.0


def _by_name(labels: Sequence[str]) -> dict[str, tuple[int, ...]]:
    """Map each label to its place, and the stem of ``v[0]``, ``v[1]``, ... to all of theirs."""
    places: dict[str, tuple[int, ...]] = {}
    for place, label in enumerate(labels):
        if match := re.fullmatch(r"(.+)\[\d+\]", label):
            places[match[1]] = (*places.get(match[1], ()), place)
    return places | {label: (place,) for place, label in enumerate(labels)}


def _declared_params(sys: Any) -> dict[str, Any]:
    return {name: value for part in _systems(sys) for name, value in part.params.items()}


def _systems(sys: Any) -> list[Any]:
    """Return the systems inside one, at any depth, and then itself."""
    return [*(inner for part in getattr(sys, "syslist", ()) for inner in _systems(part)), sys]


def _raveled(result: Any) -> Any:
    if result is None or getattr(result, "ndim", None) == 1:
        return result
    return np.asarray(result).reshape(-1)


def _feeds_through(sys: Any) -> bool:
    """Return False if the output provably does not read the input."""
    if hasattr(sys, "D"):
        return bool(np.any(sys.D))
    if not hasattr(sys, "syslist"):
        return sys.outfcn is not None and "u" not in unread(sys.outfcn, SIGNATURE)
    through = block_diag(
        *(np.full((part.noutputs, part.ninputs), _feeds_through(part)) for part in sys.syslist)
    )
    inputs = np.any(sys.input_map, axis=1)
    for _ in sys.syslist:
        inputs = inputs | (abs(sys.connect_map) @ (through @ inputs) > 0)
    # An interconnection's outputs are drawn from its parts' outputs, then their inputs.
    return bool(np.any(abs(sys.output_map) @ np.concatenate([through @ inputs, inputs])))


def _matrices(sys: Any) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    import control

    if isinstance(sys, control.TransferFunction):
        sys = _realize(sys)
    A, B, C, D = (np.array(matrix, dtype=float) for matrix in (sys.A, sys.B, sys.C, sys.D))
    if not all(np.isfinite(matrix).all() for matrix in (A, B, C, D)):
        raise ValueError(f"from_control: '{sys.name}' has entries that are not finite.")
    return A, B, C, D


def _realize(sys: Any) -> Any:
    """Realize a transfer function entry by entry, as python-control needs Slycot for MIMO."""
    import control

    rows, columns = np.indices((sys.noutputs, sys.ninputs)).reshape(2, -1)
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    entries = [sys] if sys.issiso() else [sys[row, column] for row, column in pairs]
    if any(len(entry.num[0][0]) > len(entry.den[0][0]) for entry in entries):
        raise ValueError(
            f"from_control: '{sys.name}' is improper, so it has no state-space form. "
            "Add a fast pole, as in s / (0.01 s + 1)."
        )
    if sys.issiso():
        return control.ss(sys)
    side = control.append(*map(control.ss, entries))
    gather, fan = np.eye(sys.noutputs)[:, rows], np.eye(sys.ninputs)[columns]
    return control.ss(side.A, side.B @ fan, gather @ side.C, gather @ side.D @ fan, sys.dt)
