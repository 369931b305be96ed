"""A proof of stability, as a function that a run can be checked against."""

import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.clocks import Clock
from flowjump.blocks.holds import ZeroOrderHold
from flowjump.blocks.monitors import LyapunovMonitor
from flowjump.systems.analysis.equilibria import trim
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.linearization.linear import LinearModel, linear_model
from flowjump.systems.linearization.opening import closed
from flowjump.systems.simulation.simulate import simulate

VISIBLE = 1e-9
"""A direction of the state that shows less than this share in the signals is hidden."""


class Piece(NamedTuple):
    """``V = x @ P @ x``, where ``x @ form @ x >= 0`` for all the `forms`."""

    P: Matrix
    forms: list[Matrix]


@dataclass(frozen=True, eq=False, repr=False)
class Lyapunov:
    """``V(t, u)``, where u is the `signals` side by side. It falls from each tick to the next.

    So in a sampled loop, a `LyapunovMonitor` takes it behind a hold. `monitored` wires that.

    Attributes
    ----------
    signals : list of str
        The ports that it reads.
    pieces : list
        ``V = e @ P @ e``, where ``e = u - equilibrium``. With periodic triggers there is a P for
        each set of them that may fire, and `forms` that are at least zero where it does.
    """

    signals: list[str]
    pieces: list[Piece]
    equilibrium: Vector
    _diagram: Diagram
    _clock: str | Clock | None

    def __call__(self, t: float, u: Vector) -> float:
        e = np.asarray(u) - self.equilibrium
        P, _ = max(self.pieces, key=lambda piece: min((e @ Q @ e for Q in piece.forms), default=0))
        return float(e @ P @ e)

    def monitored(self, name: str = "V") -> Diagram:
        """Return a copy of the diagram with a monitor of this function, under `name`."""
        diagram, clock = copy.copy(closed(self._diagram)), self._clock
        source: str | list[str] = self.signals
        if isinstance(clock, Clock):
            diagram.add(f"{name} clock", clock)
            clock = f"{name} clock"
        if clock:
            source = f"{name} hold"
            diagram.add(source, ZeroOrderHold())
            diagram.connect(self.signals, f"{source}.u")
            diagram.connect(clock, f"{source}.sample")
            # Nothing is claimed before the first tick, so the hold starts as it will be then.
            first = max(getattr(diagram.blocks.get(clock), "offset", 0.0), 0.0)
            diagram.swap(source, ZeroOrderHold(simulate(diagram, first)[source][:, -1]))
        # Below the rounding of the equilibrium, V is noise.
        size = max(abs(piece.P).sum() for piece in self.pieces)
        diagram.add(
            name, LyapunovMonitor(self, floor=size * (1e-7 * abs(self.equilibrium).max()) ** 2)
        )
        diagram.connect(source, name)
        return diagram

    def __repr__(self) -> str:
        kind = "quadratic" if len(self.pieces) == 1 else "piecewise quadratic"
        return f"<{kind} Lyapunov function of {', '.join(self.signals)}>"


class Certificate(NamedTuple):
    """A function of x, where ``z = basis @ x`` is the state just after the ticks of a `clock`.

    `regular` is the diagram that the model was read from: with an even clock for an uneven one.
    """

    diagram: Diagram
    regular: Diagram
    model: LinearModel
    clock: str | Clock | None
    basis: Matrix
    pieces: list[Piece]

    def function(self) -> Lyapunov | None:
        """Return it as a function of the blocks' signals, if they show all of x."""
        owners = [
            n
            for n in dict.fromkeys(self.model.owners)
            if n.block.state_ports or n.block.output_ports
        ]
        ports = [next(iter(node.block.state_ports or node.block.output_ports)) for node in owners]
        signals = [f"{node.name}.{port}" for node, port in zip(owners, ports, strict=True)]
        shown = linear_model(self.regular, signals).C @ self.basis
        weights = 1 / np.maximum(abs(shown).max(axis=1, keepdims=True), 1e-300)
        if np.linalg.matrix_rank(weights * shown, VISIBLE) < shown.shape[1]:
            return None
        read, rest = np.linalg.pinv(weights * shown) * weights.T, trim(self.regular)
        pieces = [
            Piece(read.T @ P @ read, [read.T @ form @ read for form in forms])
            for P, forms in self.pieces
        ]
        equilibrium = np.concatenate([rest[name][:, 0] for name in signals])
        equilibrium[abs(equilibrium) < 1e-12] = 0
        return Lyapunov(signals, pieces, equilibrium, self.diagram, self.clock)
