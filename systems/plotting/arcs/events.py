"""When events happened."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.events import Events
from flowjump.systems.plotting.arcs.curves import Arcs, Span, Window, labelled, window, zoomed
from flowjump.systems.plotting.arcs.lines import COLUMNS, follow_zoom
from flowjump.systems.plotting.figures import Plot, add_legend, colours, ink, plot_on, unaliased
from flowjump.systems.plotting.names import families, fonts_for, listed, prefixed, printable

_LABELS = 25
"""The most rows of a raster that are labelled."""
_DRAWN: "WeakKeyDictionary[Any, list[str]]" = WeakKeyDictionary()
"""The rows that axes have so far, so that a later plot on them goes underneath."""


class Row(NamedTuple):
    """The events of one or more blocks, and the colour of their arc if there are several arcs."""

    events: list[Events]
    colour: Any


def plot_events(
    arc: Arcs,
    *names: str | Sequence[str],
    span: Span = None,
    title: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Plot:
    """Plot a raster of events: a row for each block, member of a bank or component of a guard.

    Parameters
    ----------
    arc : Arc, or a list or dict of them
    *names : str
        Keys of ``arc.events``. The default is the outermost blocks that can fire.
    span : tuple, optional
        The times to show, as for `plot_signals`.
    title : str, optional
    ax : Axes, optional
    **style
        Properties of the ticks, such as ``color``.
    """
    arcs, style = labelled(arc, style.pop("label", None)), unaliased(style)
    shown = window(arcs, span)
    arcs = zoomed(arcs, shown)
    labels: list[str] = []
    groups = []
    for (label, one), colour in zip(arcs.items(), _colours(arcs), strict=True):
        for group in families(listed(names) or _outermost(one), _LABELS).values():
            times, rows = [], []
            for name in group:
                events = one.events[name]
                times.append(events.t)
                rows.append(len(labels) + events.index)
                labels += [prefixed(label, member) for member in _members(one, name)]
            groups.append((np.concatenate(times), np.concatenate(rows), {"color": colour} | style))

    plot = plot_on(ax, [min(0.5 + 0.25 * len(labels), 4.5)], single=True, title=title)
    (panel,) = plot.axes
    first = _add_rows(panel, labels)
    for t, own, look in groups:
        row = first + own
        if len(labels) > 200:
            # A stroke would be shorter than it is wide, and dots are drawn faster.
            dots = {"markersize": 1.5, "markeredgewidth": 0, "rasterized": True}
            panel.plot(t, row, ".", **dots | look)
        else:
            _draw_ticks(panel, t, row - 0.4, row + 0.4, **look)
    _span_all(panel, arcs, shown, empty=not any(t.size for t, *_ in groups))
    return plot


def plot_gaps(
    arc: Arcs,
    *names: str | Sequence[str],
    span: Span = None,
    title: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Plot:
    """Plot the time since the previous event, at each event, with a line at the least gap.

    Those of a bank are taken within each member, and others between any two events of the block.
    The scale is logarithmic if they differ widely. The arguments are those of `plot_events`.
    """
    arcs, style = labelled(arc, style.pop("label", None)), unaliased(style)
    shown, rows = window(arcs, span), event_rows(arcs, listed(names) or None)
    plot = plot_on(ax, [3.2], single=True, title=title)
    (panel,) = plot.axes
    entries, every = {}, [np.empty(0)]
    for name, (group, colour) in rows.items():
        t, gaps = np.hstack([_gaps(events, shown) for events in group])
        if not gaps.size:
            continue
        many = gaps.size > 5000
        look: dict[str, Any] = {
            "marker": ".",
            "linestyle": "",
            "markersize": 1 if many else 4,
            "rasterized": many,
        }
        # Colours tell arcs apart, unless an arc has several rows.
        look |= {"label": name, "color": colour if len(rows) == len(arcs) else None}
        (dots,) = panel.plot(t, gaps, **look | style)
        panel.axhline(gaps.min(), color=dots.get_color(), linestyle="--", linewidth=0.8)
        entries[f"{name}, least {gaps.min():.4g}"] = dots
        every.append(gaps)
    gaps = np.concatenate(every)
    if gaps.size and 0 < 100 * gaps.min() < gaps.max():
        panel.set_yscale("log")
    else:
        panel.update_datalim([(next(iter(arcs.values())).span[0], 0)])
    panel.set_ylabel("time since the previous event")
    add_legend(panel, entries)
    _span_all(panel, arcs, shown, empty=not gaps.size)
    return plot


def _members(arc: Arc, name: str) -> list[str]:
    """Name the rows of a block, with the members of a bank that never fired."""
    count = int(arc.events[name].index.max(initial=0)) + 1
    while f"{name}/{count}" in arc.events:
        count += 1
    if count == 1:
        return [name]
    return [f"{name}/{k}" if f"{name}/{k}" in arc.events else f"{name}[{k}]" for k in range(count)]


def _colours(arcs: Mapping[str, Arc]) -> list[Any]:
    return colours(len(arcs)) if len(arcs) > 1 else [None]


def _gaps(events: Events, shown: Window) -> tuple[Vector, Vector]:
    """Return when each gap ends, and its length."""
    if events.of_members:
        order = np.argsort(events.index, kind="stable")
        t, gaps = events.t[order][1:][np.diff(events.index[order]) == 0], events.gaps
    else:
        t, gaps = (
            events.t[1:][(np.diff(events.t) != 0) | (np.diff(events.j) != 0)],
            events.intervals,
        )
    inside = (t >= shown[0]) & (t <= shown[1]) if shown else slice(None)
    return t[inside], gaps[inside]


def _span_all(ax: Any, arcs: Mapping[str, Arc], shown: Window, empty: bool) -> None:
    """Show the window, or else all of each run, since a silence at its end is worth seeing."""
    ax.update_datalim([(t, 0) for arc in arcs.values() for t in arc.span], updatey=False)
    ax.autoscale_view()
    if shown:
        ax.set_xlim(shown)
    ax.set_xlabel("time t")
    if empty:
        ax.text(0.5, 0.5, "too few events", ha="center", va="center", transform=ax.transAxes)


def _add_rows(ax: Any, new: Sequence[str]) -> int:
    """Label rows under those that the axes have, and return the number of the first."""
    labels = _DRAWN[ax] = [*(_DRAWN.get(ax, []) if ax.lines else []), *new]
    step = 1 if len(labels) <= _LABELS else 5 * math.ceil(len(labels) / (5 * _LABELS))
    shown = list(map(printable, labels[::step]))
    plain = {"parse_math": False, "usetex": False, "fontfamily": fonts_for("".join(shown))}
    ax.set_yticks(range(0, len(labels), step), shown, **plain)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    return len(labels) - len(new)


def _outermost(arc: Arc) -> list[str]:
    """Name the blocks with events that lie in no other, so that no event is listed twice."""
    return [
        name
        for name in arc.events
        if not any(name[:k] in arc.events for k, letter in enumerate(name) if letter == "/")
    ]


def event_rows(arcs: Mapping[str, Arc], names: Sequence[str] | None) -> dict[str, Row]:
    """Return a row for each name, or each block that fired. Many numbered blocks share one."""
    rows = {}
    for (label, arc), colour in zip(arcs.items(), _colours(arcs), strict=True):
        shown = [n for n in _outermost(arc) if len(arc.events[n])] if names is None else names
        for heading, group in families(shown, 6).items():
            rows[prefixed(label, heading)] = Row([arc.events[name] for name in group], colour)
    return rows


def _draw_ticks(ax: Any, x: Vector, low: Any, high: Any, **style: Any) -> None:
    """Draw upright strokes as one line, which is far quicker than a collection of them."""
    low, high = np.broadcast_to(low, x.shape), np.broadcast_to(high, x.shape)

    def strokes(shown: Any, scaled: Vector) -> tuple[Vector, Vector]:
        if shown.size > 4 * COLUMNS:
            column = ((scaled - scaled.min()) / (np.ptp(scaled) or 1) * COLUMNS).round()
            shown = shown[np.unique(column + 1j * low[shown], return_index=True)[1]]
        gap = np.full(shown.size, np.nan)
        return np.repeat(x[shown], 3), np.column_stack([low[shown], high[shown], gap]).ravel()

    def redraw(left: float, right: float, scale: Any) -> None:
        shown = np.flatnonzero((x >= left) & (x <= right))
        line.set_data(*strokes(shown, scale(x[shown])))

    # Strokes that are moved onto whole pixels would bunch, and show a rhythm that is not there.
    (line,) = ax.plot(*strokes(np.arange(x.size), x), **{"linewidth": 0.7, "snap": False} | style)
    if x.size > 4 * COLUMNS:
        follow_zoom(ax, redraw)


def draw_strip(ax: Any, rows: Mapping[str, Row], against: str) -> None:
    """Draw a row of ticks for each entry, from the top down."""
    for place, (group, colour) in enumerate(rows.values(), _add_rows(ax, list(rows))):
        x = np.concatenate([getattr(events, against) for events in group])
        _draw_ticks(ax, x, place - 0.35, place + 0.35, color=colour or ink(0.75))


def draw_rug(ax: Any, rows: Mapping[str, Row], against: str) -> None:
    """Draw all events as ticks along the bottom of axes that show something else."""
    x = np.concatenate([getattr(events, against) for row in rows.values() for events in row.events])
    _draw_ticks(ax, x, 0, 0.03, transform=ax.get_xaxis_transform(), color=ink(0.75))
