"""Lines that show jumps as jumps, and draw no more points than the eye can tell apart."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import ROUNDING, Vector

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

COLUMNS = 2000
"""How many columns a long line is cut into. Each keeps its ends and its extremes."""
MARKED = 40
"""Up to this many jumps in a panel have a dot on either side."""


def outline(x: Vector, y: Vector) -> Indices:
    """Return the points that give the same picture as all of them, for a rising x."""
    if x.size <= 4 * COLUMNS:
        return np.arange(x.size)
    edges = np.searchsorted(x, np.linspace(x[0], x[-1], COLUMNS, endpoint=False))
    starts = np.unique(edges)
    counts = np.diff(starts, append=x.size)
    kept = [starts, starts + counts - 1]
    for extreme in (np.fmin, np.fmax):
        hits = np.flatnonzero(y == np.repeat(extreme.reduceat(y, starts), counts))
        kept.append(np.append(hits, x.size - 1)[np.searchsorted(hits, starts)])
    return np.unique(np.concatenate(kept))


def moved(rows: Sequence[Vector], jumps: Mask) -> Indices:
    """Return the points from which a jump changes any of the rows by more than rounding."""
    before = np.flatnonzero(jumps)
    changes = [abs(row[before + 1] - row[before]) > ROUNDING * abs(row[before]) for row in rows]
    return before[np.any(changes, axis=0)]


def split(rows: Sequence[Vector], kept: Indices, leaps: Indices) -> tuple[Any, Any]:
    """Return the flows through the kept points, and the leaps, as lines broken by NaN."""
    kept = np.unique(np.concatenate([kept, leaps, leaps + 1]))
    breaks = np.searchsorted(kept, leaps) + 1
    gap = np.full(leaps.size, np.nan)
    return (
        [np.insert(row[kept].astype(float), breaks, np.nan) for row in rows],
        [np.column_stack([row[leaps], row[leaps + 1], gap]).ravel() for row in rows],
    )


def largest(y: Vector, leaps: Indices) -> Indices:
    """Return as many leaps as can be told apart. The others are drawn as part of the flow."""
    if leaps.size <= COLUMNS:
        return leaps
    return np.sort(leaps[np.argpartition(-abs(y[leaps + 1] - y[leaps]), COLUMNS)[:COLUMNS]])


def draw_hybrid(
    ax: Any, flows: Any, leaps: Any, style: dict[str, Any], dots: bool
) -> tuple[Any, Any]:
    """Draw what `split` gives: flows solid, and jumps dotted, with `dots` from a ring to a dot."""
    from matplotlib.colors import to_rgba

    lone = {"marker": "o", "markersize": 4} if flows[0].size == 1 else {}
    (flow,) = ax.plot(*flows, **{"solid_capstyle": "butt"} | lone | style)
    like = {"color": flow.get_color(), "alpha": flow.get_alpha()}
    width = 0.75 * flow.get_linewidth()
    if not leaps[0].size:
        return flow, None
    # A tint between the dots keeps a staircase of short jumps in one piece.
    tint = to_rgba(flow.get_color(), 0.3) if flow.get_alpha() is None else None
    (dotted,) = ax.plot(*leaps, linestyle=":", linewidth=width, gapcolor=tint, **like)
    if dots:
        for side, face in enumerate(["none", like["color"]]):
            ends = [row[side::3] for row in leaps]
            ax.plot(*ends, "o", markersize=3.5, markerfacecolor=face, markeredgewidth=0.8, **like)
    return flow, dotted


def draw_against(
    ax: Any, x: Vector, y: Vector, leaps: Indices, style: dict[str, Any], dots: bool = False
) -> Any:
    """Draw y against a rising x. A long line is thinned, and thinned afresh when zoomed."""

    def thinned(start: int, stop: int, scaled: Vector) -> tuple[Any, Any]:
        inside = leaps[(leaps >= start) & (leaps < stop - 1)]
        return split([x, y], start + outline(scaled, y[start:stop]), largest(y, inside))

    flow, dotted = draw_hybrid(ax, *thinned(0, x.size, x), style, dots)

    def redraw(low: float, high: float, scale: Any) -> None:
        start = max(int(np.searchsorted(x, low)) - 1, 0)
        stop = min(int(np.searchsorted(x, high, "right")) + 1, x.size)
        flows, jumps = thinned(start, stop, scale(np.clip(x[start:stop], low, high)))
        flow.set_data(*flows)
        if dotted is not None:
            dotted.set_data(*jumps)

    follow_zoom(ax, x.size, redraw)
    return flow


def follow_zoom(ax: Any, points: int, redraw: Callable[[float, float, Any], None]) -> None:
    """Have a thinned line redrawn for the limits and the scale of x, whenever they change."""
    seen = None

    def changed(_: Any) -> None:
        nonlocal seen
        if seen != (view := (*sorted(ax.get_xlim()), ax.get_xscale())):
            seen = view
            redraw(view[0], view[1], ax.xaxis.get_transform().transform)

    if points > 4 * COLUMNS:
        ax.callbacks.connect("xlim_changed", changed)
