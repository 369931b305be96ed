"""Lines that show jumps as jumps, and draw no more points than the eye can tell apart."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import ROUNDING, Vector
from flowjump.systems.plotting.arcs.bands import TURNS, Indices, bands

Mask = NDArray[np.bool_]

COLUMNS = 2000
"""How many columns a long line is cut into. Each keeps its ends and its extremes."""
MARKED = 40
"""Up to this many jumps in a panel have a dot on either side."""
UNSEEN = 1e-5
"""A change below this share of a signal's range is no jump to the eye. A state that begins to slide
is put onto its surface by far less."""
TANGLED = 400
"""More jumps than this, where there is no band for them, would show their dots as stripes."""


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


def moved(rows: Sequence[Vector], jumps: Mask, log: bool = False) -> Indices:
    """Return the points from which a jump changes any of the rows enough to be seen."""
    before, changes = np.flatnonzero(jumps), []
    for row in rows:
        unseen = 0 if log or not row.size else UNSEEN * np.ptp(row)
        changes.append(abs(row[before + 1] - row[before]) > unseen + ROUNDING * abs(row[before]))
    return before[np.any(changes, axis=0)]


def split(
    rows: Sequence[Vector], kept: Indices, leaps: Indices, stops: Indices | None = None
) -> tuple[Any, Any]:
    """Return the flows through the kept points, and the leaps, as lines broken by NaN.

    The flows are also broken after each of the points `stops`.
    """
    ends = leaps if stops is None else np.union1d(leaps, stops)
    kept = np.unique(np.concatenate([kept, ends, leaps + 1]))
    breaks = np.searchsorted(kept, ends) + 1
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


def draw_hybrid(ax: Any, flows: Any, leaps: Any, style: dict[str, Any], dots: bool) -> Any:
    """Draw what `split` gives: flows solid, and jumps dotted, with `dots` from a ring to a dot."""
    flow = _draw_flows(ax, flows, style)
    if leaps[0].size > 3 * TANGLED:
        _draw_leaps(ax, flow, leaps, dots).set(linestyle="-", gapcolor=None, alpha=0.3)
    elif leaps[0].size:
        _draw_leaps(ax, flow, leaps, dots)
    return flow


def _draw_flows(ax: Any, flows: Any, style: dict[str, Any]) -> Any:
    lone = {"marker": "o", "markersize": 4} if flows[0].size == 1 else {}
    return ax.plot(*flows, **{"solid_capstyle": "butt"} | lone | style)[0]


def _draw_leaps(ax: Any, flow: Any, leaps: Any, dots: bool) -> Any:
    from matplotlib.colors import to_rgba

    like = {"color": flow.get_color(), "alpha": flow.get_alpha()}
    width = 0.75 * flow.get_linewidth()
    # A tint between the dots keeps a staircase of short jumps in one piece.
    tint = to_rgba(flow.get_color(), 0.3) if flow.get_alpha() is None else None
    (dotted,) = ax.plot(*leaps, linestyle=":", linewidth=width, gapcolor=tint, **like)
    if dots:
        for side, face in enumerate(["none", like["color"]]):
            ends = [row[side::3] for row in leaps]
            ax.plot(*ends, "o", markersize=3.5, markerfacecolor=face, markeredgewidth=0.8, **like)
    return dotted


def draw_against(
    ax: Any, x: Vector, y: Vector, leaps: Indices, style: dict[str, Any], dots: bool = False
) -> Any:
    """Draw y against a rising x, thinned if it is long, and as a band where it switches fast.

    Both are decided afresh when the axes are zoomed.
    """
    from matplotlib.collections import PolyCollection

    def seen(start: int, stop: int, shares: Vector) -> tuple[Any, Any, list[Any]]:
        own = leaps[(leaps >= start) & (leaps < stop - 1)] - start
        points = shares * ax.bbox.width * 72 / ax.figure.dpi
        return _thinned(x[start:stop], y[start:stop], points, own, banded)

    banded = leaps.size >= TURNS / 2 and not dots
    flows, jumps, areas = seen(0, x.size, (x - x[:1]) / (np.ptp(x) or 1) if x.size else x)
    flow = _draw_flows(ax, flows, style)
    dotted = _draw_leaps(ax, flow, jumps, dots) if leaps.size else None
    look = {
        "facecolors": flow.get_color(),
        "alpha": 0.35 * (flow.get_alpha() or 1),
        "linewidths": 0,
    }
    band = PolyCollection(areas, **look)

    def show(areas: list[Any]) -> None:
        band.set_verts(areas)
        if areas and band.axes is None:
            ax.add_collection(band, autolim=False)

    def redraw(low: float, high: float, scale: Any) -> None:
        start = max(int(np.searchsorted(x, low)) - 1, 0)
        stop = min(int(np.searchsorted(x, high, "right")) + 1, x.size)
        left, right = scale(np.array([low, high]))
        shares = (scale(np.clip(x[start:stop], low, high)) - left) / (right - left)
        flows, jumps, areas = seen(start, stop, shares)
        flow.set_data(*flows)
        if dotted is not None:
            dotted.set_data(*jumps)
        show(areas)

    show(areas)
    if banded or x.size > 4 * COLUMNS:
        follow_zoom(ax, redraw)
    return flow


def _thinned(
    x: Vector, y: Vector, points: Vector, leaps: Indices, banded: bool
) -> tuple[Any, Any, list[Any]]:
    """Return flows and leaps as `split` does, and the outlines of the bands.

    `points` is x as a length in the figure. The edges of the bands are among the flows.
    """
    edges = bands(points, y, leaps) if banded else []
    free = np.ones(x.size, dtype=bool)
    for upper, _ in edges:
        free[upper[0] : upper[-1]] = False
    starts = np.array([upper[0] for upper, _ in edges], dtype=np.intp)
    ends = np.array([upper[-1] for upper, _ in edges], dtype=np.intp)
    kept, leaps = outline(points, y), largest(y, leaps[free[leaps]])
    flows, jumps = split([x, y], np.r_[kept[free[kept]], ends], leaps, starts)
    for place, row in enumerate((x, y)):
        sides = (np.r_[np.nan, row[side]] for pair in edges for side in pair)
        flows[place] = np.concatenate([flows[place], *sides])
    around = (np.r_[upper, lower[::-1]] for upper, lower in edges)
    return flows, jumps, [np.column_stack([x[some], y[some]]) for some in around]


def follow_zoom(ax: Any, redraw: Callable[[float, float, Any], None]) -> None:
    """Have something redrawn for the limits and the scale of x, whenever they change."""
    seen = None

    def changed(_: Any) -> None:
        nonlocal seen
        if seen != (view := (*sorted(ax.get_xlim()), ax.get_xscale())):
            seen = view
            redraw(view[0], view[1], ax.xaxis.get_transform().transform)

    ax.callbacks.connect("xlim_changed", changed)
