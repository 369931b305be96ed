"""Read an arc for drawing: the components of its signals, at enough points to look smooth."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.signals import Component, Points, components_of
from flowjump.systems.arcs.tracks import Counts
from flowjump.systems.errors import SimulationError
from flowjump.systems.plotting.names import by_label

Arcs = Arc | Sequence[Arc] | Mapping[str, Arc]
Span = float | Sequence[float | None] | None
Window = tuple[float, float] | None

_BEND = 5e-4
"""How far a line may stray from its signal, as a share of the signal's range."""
_CUT = 0.4472
"""Where an interval is tested. Off its middle, where a periodic signal could hide."""


class Curves(NamedTuple):
    """Values in hybrid time, one row a component."""

    t: Vector
    j: Counts
    values: Matrix

    @property
    def jumps(self) -> NDArray[np.bool_]:
        """Whether a jump leads from each point to the next."""
        return np.asarray((np.diff(self.j) > 0) & (np.diff(self.t) == 0))


def labelled(arcs: Arcs, label: str | None) -> dict[str, Arc]:
    """Return one or several arcs by their labels. A lone arc has `label`, or the empty one."""
    if isinstance(arcs, Arc):
        return {"" if label is None else str(label): arcs}
    if label is not None:
        raise ValueError("label= names one arc. Label several with a dict: {'fast': arc, ...}.")
    found = by_label(arcs)
    if not found or not all(isinstance(arc, Arc) for arc in found.values()):
        raise TypeError(
            f"a plot takes an arc from simulate(), or a list or dict of arcs, not {arcs!r:.60}."
        )
    return found


def window(arcs: Mapping[str, Arc], span: Span) -> Window:
    """Return the first and the last time that `span` asks for, or None for the whole."""
    if span is None:
        return None
    first, last = min(arc.span[0] for arc in arcs.values()), max(a.span[1] for a in arcs.values())
    try:
        start, end = span if isinstance(span, Iterable) else (None, span)
        start = first if start is None or start == -np.inf else float(start)
        end = last if end is None or end == np.inf else float(end)
    except (TypeError, ValueError):
        raise TypeError(f"span takes two times, as in span=(2, 3), not {span!r:.60}.") from None
    if not any(max(start, arc.span[0]) < min(end, arc.span[1]) for arc in arcs.values()):
        raise ValueError(
            f"span={span!r} shows nothing of t = {first:.6g} to {last:.6g}. Give a start and a "
            "later end, with some of the run between them."
        )
    return start, end


def zoomed(arcs: dict[str, Arc], times: Window) -> dict[str, Arc]:
    """Return what each arc has of a window, and leave out those that have none of it."""
    if times is None:
        return arcs
    ends = {label: np.clip(times, *arc.span) for label, arc in arcs.items()}
    return {label: arcs[label].between(a, b) for label, (a, b) in ends.items() if a < b}


def components(arc: Arc, names: Iterable[str]) -> list[Component]:
    """List the components of several signals."""
    found = []
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"a signal is named by text such as 'plant[0]', not {name!r:.60}.")
        if name in arc.events and name not in arc:
            raise KeyError(f"'{name}' has events but no signal. See them with plot_events.")
        found += components_of(arc._signals, name)
    return found


def curves(arc: Arc, rows: Sequence[Component], *, log: bool = False) -> Curves:
    """Return components at the arc's points, and between them wherever a line would cut corners.

    With `log` that is judged on a logarithmic scale. A signal that fails is cut off there.
    """

    def read(at: Points | None) -> Matrix:
        tables = arc._signals.values({row.slot for row in rows}, at)
        return np.array([tables[row.slot][:, row.column] for row in rows])

    t, j = arc.t, arc.j
    try:
        values = read(None)
    except SimulationError as error:
        count = max(1, int(np.searchsorted(t, error.t)))
        t, j = t[:count], j[:count]
        values = read((t, j))
    if not t.size:
        return Curves(t, j, values)

    allowed = _BEND * np.ptp(values, axis=1, keepdims=True)
    spare = min(60_000, 3_000_000 // len(rows))
    doubtful = np.arange(t.size - 1)
    for _ in range(16):
        length = t[doubtful + 1] - t[doubtful]
        roomy = np.flatnonzero(length > 1e3 * ROUNDING * abs(t[[0, -1]]).max())
        if roomy.size > spare // 2:
            roomy = np.sort(roomy[np.argpartition(-length[roomy], spare // 2)[: spare // 2]])
        left, tested = doubtful[roomy], t[doubtful[roomy]] + _CUT * length[roomy]
        if not left.size:
            break
        try:
            inner = read((tested, j[left]))
        except (ValueError, SimulationError):
            break  # The run kept only the times in t_eval, or its function fails in between.
        spare -= left.size
        allowed = np.maximum(allowed, _BEND * np.ptp(inner, axis=1, keepdims=True))
        off = abs(inner - (1 - _CUT) * values[:, left] - _CUT * values[:, left + 1])
        limit = 0.01 * abs(inner) if log else allowed + ROUNDING * abs(inner)
        bent = (off > limit).any(axis=0)
        left = left[bent]
        t, j = np.insert(t, left + 1, tested[bent]), np.insert(j, left + 1, j[left])
        values = np.insert(values, left + 1, inner[:, bent], axis=1)
        left = left + np.arange(left.size)
        doubtful = np.column_stack([left, left + 1]).ravel()
    return Curves(t, j, values)
