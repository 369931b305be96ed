"""Find an equilibrium of a diagram as it is wired."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector, number
from flowjump.blocks.channels import Channel
from flowjump.blocks.delays import Transport
from flowjump.blocks.media import SharedMedium
from flowjump.systems.analysis.errors import ConvergenceError
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.diagram.params import with_params
from flowjump.systems.errors import SimulationError, quoted
from flowjump.systems.linearization.differences import slopes
from flowjump.systems.linearization.linearity import require_covered, require_steady_clocks
from flowjump.systems.linearization.opening import Opened, as_diagram, closed, is_source
from flowjump.systems.linearization.point import OperatingPoint
from flowjump.systems.linearization.restarts import moved_to
from flowjump.systems.model.nodes import JUMPS, Node
from flowjump.systems.simulation.simulate import simulate

SOLVED, SETTLED = 1e-12, 1e-6
"""An equilibrium's residual as a share of its terms, and its last step as a share of the state."""
NEWTON_STEPS, HALVINGS = 100, 30
"""Newton's method gains only a third in each step at a triple root."""
DRIFT_STEPS, DRIFT_GROWTH = 120, 1.25
"""Where it is stuck, the flow is followed by implicit Euler steps that grow by this factor."""
MOST_MODES = 12
"""An equilibrium of one mode may lie in another. So many changes of mode are followed."""


def trim(diagram: Diagram, t: float = 0, *, params: Mapping[str, Any] | None = None) -> Arc:
    """Find an equilibrium near a diagram's start, stable or not.

    There no state flows, no tick changes a state, and each delay and hold gives what it gets.
    Sources stay as they are at `t`, and exposed inputs at zero.

    Returns
    -------
    Arc
        One point. Read it as any arc, pass it to `linearize`, or run on from it with ``resume=``.

    Raises
    ------
    ConvergenceError
        If none is found. It names the block that still moves, and its ``arc`` is where it got to.
    """
    t, whole = number(t, "trim: t"), closed(as_diagram(diagram))
    changed = with_params(whole, params) if params else whole
    arc = simulate(whole, (t, t), params=params)
    for _ in range(MOST_MODES):
        opened = Opened(changed, arc, lines=(Transport, Channel, SharedMedium))
        attempts = []
        for balance, start in _starts(opened):
            attempts.append((balance, *balance.solve(start)))
            if attempts[-1][2]:
                break
        balance, point, solved = attempts[-1 if attempts[-1][2] else 1]
        arc = simulate(whole, (t, t), params=params, resume=balance.ending_at(arc, point))
        if arc.t.size == 1:
            break
    if solved and arc.t.size == 1:
        return arc
    if solved:
        busy = quoted(name for name, events in arc.events.items() if len(events))
        cause = f"each one sets off an event of {busy}, which leads away from it"
    else:
        cause = balance.worst(point)
    raise ConvergenceError(
        f"no equilibrium was found: {cause}. Start nearer to one, or check that a limit leaves "
        "one. This error's `arc` is where the search got to.",
        arc,
    )


def _starts(opened: Opened) -> Iterator[tuple["_Balance", Vector]]:
    """Yield where to search from: here, further along the flow, and with each switch sliding."""
    balance = _Balance(opened)
    present, sides = balance.point.present, balance.point.maps.switched_sides
    yield balance, present
    yield balance, balance.drift(present)
    for place in sides[abs(present[sides]) > 0.5]:
        other = _Balance(opened, place)
        yield other, other.point.present


class _Balance:
    """The equations of an equilibrium, in the continuous states, the delays' outputs and the
    values that slide. The side in the place `sliding` is taken to be among those.
    """

    def __init__(self, opened: Opened, sliding: int | None = None) -> None:
        self.opened = opened
        require_covered(opened, everywhere=False)
        events = [((node.number, (0,)),) for node in opened.model.nodes if _recurs(node)]
        self.point = point = OperatingPoint(opened, events, cyclic=False)
        require_steady_clocks(point, events)
        maps, layout, lines = point.maps, point.layout, opened.delays.values()
        passed = layout.places(node.state for node in lines)
        fed = [part for node in lines for part in node.feeds["u"].parts(opened.widths) or ()]
        point.present[[] if sliding is None else sliding] = 0
        solved = np.append(
            passed, maps.switched_values[abs(point.present[maps.switched_sides]) < 0.5]
        )
        self.by = np.union1d(point.continuous, solved)
        # Each map, the places that its values belong to, and whether it must give them back.
        self.equations = [(rate := maps.rate(), rate.rows, 0.0), (maps.signal(fed), passed, 1.0)]
        self.equations.append((maps.surface(), maps.switched_values, 0.0))
        self.equations += [(jump, jump.rows, 1.0) for jump, _ in point.each_jump(events)]
        places = np.concatenate([rows for _, rows, _ in self.equations])
        self.flows = np.arange(places.size) < rate.rows.size
        self.used = np.isin(places, point.continuous) | (np.isin(places, solved) & ~self.flows)
        self.places, self.flows = places[self.used], self.flows[self.used]

    def residual(self, y: Vector) -> Vector:
        try:
            with np.errstate(all="ignore"):
                parts = [f.at(y) - own * y[rows] for f, rows, own in self.equations]
        except SimulationError:
            return np.full(self.places.size, np.inf)
        return np.concatenate(parts)[self.used]

    def jacobian(self, y: Vector) -> Matrix:
        sizes = np.fmax(abs(y), 1.0)
        parts = [
            slopes(function, y[None], self.by, sizes).jacobians[0] - own * np.eye(y.size)[rows]
            for function, rows, own in self.equations
        ]
        return np.vstack(parts)[np.ix_(self.used, self.by)]

    def solve(self, y: Vector) -> tuple[Vector, bool]:
        """Take damped Newton steps, the shortest where the equilibrium is one of many."""
        first = abs(residual := self.residual(y))
        for _ in range(NEWTON_STEPS):
            if not residual.any() or not np.isfinite(residual).all():
                return y, not residual.any()
            jacobian, sizes = self.jacobian(y), np.maximum(abs(y[self.by]), 1.0)
            terms = abs(jacobian) @ sizes
            weights = 1 / np.where(terms > 0, terms, 1.0)
            step = -np.linalg.lstsq(weights[:, None] * jacobian, weights * residual, 1e-11)[0]
            small = (abs(residual) <= SOLVED * np.maximum(terms, first)).all()
            done = bool(small and (abs(step) <= SETTLED * sizes).all())
            for halving in range(HALVINGS):
                trial = self._moved(y, step / 2**halving)
                if _norm(weights * (after := self.residual(trial))) < _norm(weights * residual):
                    y, residual = trial, after
                    break
            else:
                return y, done
            if done:
                return y, True
        return y, False

    def drift(self, y: Vector) -> Vector:
        """Follow the flow, as out of a saturation, where the Jacobian shows no way."""
        own = (self.places[:, None] == self.by) & self.flows[:, None]
        length = 0.1 / (abs(self.jacobian(y)[self.flows]).max(initial=0) or 1.0)
        for _ in range(DRIFT_STEPS):
            step = np.linalg.lstsq(own / length - self.jacobian(y), self.residual(y), None)[0]
            # A long step would leap over the range in which a saturation passes its input.
            share = max(1.0, (abs(step) / (1 + abs(y[self.by]))).max(initial=0) * 10)
            if not np.isfinite(self.residual(trial := self._moved(y, step / share))).all():
                break
            y, length = trial, length * DRIFT_GROWTH / share
        return y

    def worst(self, y: Vector) -> str:
        """Say what is furthest from rest."""
        residual = self.residual(y)
        k = int(abs(residual).argmax())
        name, value = self.point.owner(self.places[k]).name, y[self.places[k]]
        how = "moves at a rate of" if self.flows[k] else "jumps by"
        return f"at {value:.6g}, '{name}' still {how} {residual[k]:.3g}"

    def ending_at(self, arc: Arc, y: Vector) -> Arc:
        """Return something to resume from, with the states of a point."""
        nodes, layout = self.opened.model.nodes, self.point.layout
        slots = set(layout.slot_at[self.by].tolist())
        return moved_to(
            arc, {nodes[slot // 2].name: layout.state(y, slot) for slot in slots}, self.opened.lines
        )

    def _moved(self, y: Vector, step: Vector) -> Vector:
        y = y.copy()
        y[self.by] += step
        return y


def _recurs(node: Node) -> bool:
    """Return whether a node's events would go on at rest: it ticks, or it triggers samplers."""
    if "guard" in node.methods:
        samples = any(end.node.methods.keys() & {"sample", "update"} for end in node.listeners)
        return samples and not node.methods.keys() & JUMPS
    return bool(node.listeners or ("next_time" in node.methods and not is_source(node)))


def _norm(values: Vector) -> float:
    return float(np.linalg.norm(values))
