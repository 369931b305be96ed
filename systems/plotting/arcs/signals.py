"""Signals against time, the jump count, or both."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flowjump.systems.arcs.arc import Arc
from flowjump.systems.plotting.arcs import lines
from flowjump.systems.plotting.arcs.bands import Indices
from flowjump.systems.plotting.arcs.curves import (
    Arcs,
    Curves,
    Span,
    components,
    curves,
    labelled,
    window,
    zoomed,
)
from flowjump.systems.plotting.arcs.events import draw_rug, draw_strip, event_rows
from flowjump.systems.plotting.arcs.panels import PANELS, panels_of
from flowjump.systems.plotting.figures import Plot, add_legend, colours, ink, plot_on, unaliased
from flowjump.systems.plotting.names import listed, prefixed, write

NAMED = 10
"""The most lines of a panel that a legend names."""
LINES = 100
"""The most components that a panel shows of one arc."""

_AXIS = {"t": "time t", "j": "jumps j"}


def plot_signals(
    arc: Arcs,
    *names: str | Sequence[str],
    span: Span = None,
    against: str = "t",
    events: bool | str | Sequence[str] = True,
    title: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Plot:
    """Plot signals, one panel each, with flows solid, jumps dotted and fast switching as a band.

    Parameters
    ----------
    arc : Arc, or a list or dict of them
        Several arcs are compared, each in its own colour. The keys of a dict label them.
    *names : str or list of str
        Signals, such as ``"plant"`` or ``"plant[0]"``. Those in one list share a panel. The
        default is ``arc.names``; if they are many, names that differ by a number share a panel,
        and the plant, its input and monitors have the first claim to one.
    span : tuple, optional
        The first and the last time to show, with None for an end of the run. The vertical scales
        fit that part. One number is the last time.
    against : {"t", "j", "both"}
        What runs along the horizontal axis. ``"both"`` draws in three dimensions.
    events : bool, str or list of str
        The blocks whose events are marked under the signals. By default all that fired.
    title : str, optional
    ax : Axes or list of Axes, optional
        Where to draw: one for all the signals, or one for each panel.
    **style
        Properties of the lines, such as ``color`` or ``linewidth``.
    """
    if against not in ("t", "j", "both"):
        raise ValueError(f"against must be 't', 'j' or 'both', not {against!r}.")
    arcs, style = labelled(arc, style.pop("label", None)), unaliased(style)
    solid, times = against == "both", window(arcs, span)
    arcs = zoomed(arcs, times)
    panels, left_out = panels_of(list(arcs.values()), names)
    marked = None if events is True else listed([events or []])
    rows = {} if solid else event_rows(arcs, marked)
    if marked is None:
        left_out += [f"events of {name}" for name in list(rows)[2 * PANELS :]]
        rows = dict(list(rows.items())[: 2 * PANELS])
    if not panels and not rows:
        raise ValueError("the arc has no signals and no events to plot.")
    # Read before any figure is opened, so that a wrong name leaves none behind.
    for group in panels.values():
        for one in arcs.values():
            components(one, group)

    height = 4.2 if solid else 3.2 if len(panels) == 1 else max(1.15, 4.6 / max(len(panels), 1))
    heights = [height] * len(panels) + [0.1 + 0.22 * len(rows)] * bool(rows)
    plot = plot_on(ax, heights, solid=solid, title=title)
    axes = list(plot.axes)
    if len(axes) == 1 and len(panels) > 1:
        panels = {"": [name for group in panels.values() for name in group]}
    if len(axes) - len(panels) not in (0, 1):
        raise ValueError(f"ax has {len(axes)} axes for {len(panels)} panels. Give as many, or one.")

    for panel, (heading, group) in zip(axes, panels.items(), strict=False):
        _draw_panel(panel, arcs, heading, group, against, style)
    if rows and len(axes) > len(panels):
        draw_strip(axes[-1], rows, against)
    elif rows:
        draw_rug(axes[-1], rows, against)
    if not solid:
        axes[-1].set_xlabel(_AXIS[against])
    for panel in axes if times and against == "t" else ():
        panel.set_xlim(times)
    if ax is None:
        plot.figure.align_ylabels(axes[: len(panels)])
    _add_notes(axes[0], arcs, left_out)
    return plot


def _draw_panel(
    ax: Any,
    arcs: Mapping[str, Arc],
    heading: str,
    names: list[str],
    against: str,
    style: dict[str, Any],
) -> None:
    note, read = "", []
    for arc in arcs.values():
        rows = components(arc, names)
        most = min(LINES, max(NAMED, 20_000_000 // max(arc.t.size, 1)))
        if len(rows) > most:
            note = f"\n({most} of {len(rows)})"
            rows = [rows[k] for k in np.linspace(0, len(rows) - 1, most).round().astype(int)]
        found = curves(arc, rows)
        jumps = found.jumps
        # Along j every jump is a step sideways, even one that changes nothing.
        leaps = [
            lines.moved([y], jumps) if against == "t" else np.flatnonzero(jumps)
            for y in found.values
        ]
        read.append((rows, found, leaps))
    dots = sum(some.size for *_, leaps in read for some in leaps) <= lines.MARKED

    vertical = (ax.zaxis if against == "both" else ax.yaxis).label
    earlier = vertical.get_text() if vertical.get_text() != heading + note else ""
    # A lone line was named by the axis, and needs a legend now that it has company.
    entries = {line.get_label(): line for line in ax.lines if line.get_label() == earlier}
    for label, colour, (rows, found, leaps) in zip(arcs, colours(len(arcs)), read, strict=True):
        for k, row in enumerate(rows):
            name = prefixed(label, row.label) if rows[1:] else label or row.label
            look: dict[str, Any] = {"label": name, "linewidth": 0.7 if rows[NAMED:] else 1.4}
            if len(arcs) > 1:
                look |= {"color": colour, "linestyle": "-" if rows[3:] else ["-", "--", "-."][k]}
            line = _draw_line(ax, found, k, leaps[k], against, look | style, dots)
            if label and (rows[3:] or len(rows) * len(arcs) > NAMED):
                entries.setdefault(label, line)
            elif (label or rows[1:] or not heading or earlier) and not rows[NAMED:]:
                entries[name] = line
    add_legend(ax, entries)
    if against == "both":
        ax.set(xlabel=_AXIS["t"], ylabel=_AXIS["j"])
    if against != "t":
        (ax.yaxis if against == "both" else ax.xaxis).get_major_locator().set_params(integer=True)
    headings = dict.fromkeys(filter(None, [*earlier.split(", "), *heading.split(", ")]))
    write(vertical, (", ".join(headings) if earlier else heading) + note)


def _draw_line(
    ax: Any,
    found: Curves,
    row: int,
    leaps: Indices,
    against: str,
    look: dict[str, Any],
    dots: bool,
) -> Any:
    t, j, y = found.t, found.j.astype(float), found.values[row]
    if against != "both":
        return lines.draw_against(ax, t if against == "t" else j, y, leaps, look, dots)
    parts = lines.split([t, j, y], lines.outline(t, y), lines.largest(y, leaps))
    return lines.draw_hybrid(ax, *parts, look, dots)


def _add_notes(ax: Any, arcs: Mapping[str, Arc], left_out: list[str]) -> None:
    """Say above the plot what it cannot show: an early end, and what was left out."""
    notes = [
        prefixed(label, f"{arc.status} at t = {arc.span[1]:.6g}")
        for label, arc in arcs.items()
        if arc.status != "completed"
    ]
    if len(notes) > 3:
        notes = [f"{len(notes)} runs ended early"]
    if left_out:
        more = f" and {len(left_out) - 4} more" if left_out[4:] else ""
        notes.append(f"not shown: {', '.join(left_out[:4])}{more}")
    if notes:
        write(ax.set_title("", loc="right", fontsize="small", color=ink(0.65)), "; ".join(notes))
