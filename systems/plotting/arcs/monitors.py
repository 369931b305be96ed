"""Monitors against what they allow."""

import math
import textwrap
from typing import Any

import numpy as np

from flowjump.systems.arcs.reports import Violation
from flowjump.systems.plotting.arcs import lines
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
from flowjump.systems.plotting.figures import Plot, add_legend, colours, plot_on, unaliased
from flowjump.systems.plotting.names import prefixed, write

_ALARM = "C3"


def plot_monitor(
    arc: Arcs,
    name: str | None = None,
    *,
    span: Span = None,
    log: bool | None = None,
    title: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Plot:
    """Plot a monitor's value against its envelope, with the violations marked in red.

    A monitor bounds the rate of change, so it can be violated below its envelope. Of a
    `DissipationMonitor`, which has no envelope, the storage is drawn.

    Parameters
    ----------
    arc : Arc, or a list or dict of them
    name : str, optional
        A key of ``arc.monitors``. The default is the first that is violated, or else the first.
    span : tuple, optional
        The times to show, as for `plot_signals`. The verdict is that of those times.
    log : bool, optional
        Whether the scale is logarithmic. By default it is, if the value is positive and spans
        more than two decades.
    title : str, optional
        The default is the verdict.
    ax : Axes, optional
    **style
        Properties of the value's line, such as ``color``.
    """
    arcs, style = labelled(arc, style.pop("label", None)), unaliased(style)
    shown = window(arcs, span)
    arcs = zoomed(arcs, shown)
    if name is None:
        reports = next(iter(arcs.values())).monitors
        if not reports:
            raise ValueError("the arc has no monitor. Wire a LyapunovMonitor into the diagram.")
        name = min(reports, key=lambda key: reports[key].ok)
    verdicts = {label: one.monitors[name] for label, one in arcs.items()}
    if not all(name in one for one in arcs.values()):
        raise ValueError(f"the run did not record the value of '{name}'. Add it to keep=.")
    found = {
        label: curves(one, components(one, [name])[:1], log=log is not False)
        for label, one in arcs.items()
    }
    if log is None:
        every = np.concatenate([some.values[0] for some in found.values()])
        log = bool(every.size and 0 < 100 * every.min() < every.max())

    plot = plot_on(ax, [3.2], single=True, title=title)
    (panel,) = plot.axes
    if log:
        panel.set_yscale("log")
    entries: dict[str, Any] = {}
    keys: dict[str, Any] = {}
    for (label, report), colour in zip(verdicts.items(), colours(len(arcs)), strict=True):
        t, _, (V,) = found[label]
        look = {
            "linewidth": 1.4,
            "label": label or name,
            "color": colour if len(arcs) > 1 else None,
        } | style
        leaps = lines.moved([V], found[label].jumps, log)
        line = lines.draw_against(panel, t, V, leaps, look, len(arcs) * leaps.size <= lines.MARKED)
        entries[str(look["label"])] = line
        if t.size and (report.rate or report.floor > -math.inf):
            times = np.linspace(t[0], t[-1], 500)
            dashed = {"linestyle": "--", "color": line.get_color(), "linewidth": 0.9}
            (envelope,) = panel.plot(times, report.envelope(times), label="envelope", **dashed)
            keys.setdefault("envelope", envelope)
        if report.violations and t.size:
            keys["violation"] = _mark_violations(panel, report.violations, found[label])
    if shown:
        panel.set_xlim(shown)
    add_legend(panel, entries | keys)
    if title is None and len(verdicts) <= 4:
        verdict = "\n".join(
            textwrap.fill(prefixed(label, str(report)), 100) for label, report in verdicts.items()
        )
        write(panel.set_title("", fontsize="small"), verdict)
    write(panel.yaxis.label, name)
    panel.set_xlabel("time t")
    return plot


def _mark_violations(ax: Any, violations: list[Violation], found: Curves) -> Any:
    """Shade each violation, and put a cross where it begins, since it may have no length."""
    t, j, until = np.array([violation[:3] for violation in violations]).T
    spans = np.column_stack([t, until - t])[until > t]
    along = ax.get_xaxis_transform()
    ax.broken_barh(spans, (0, 1), transform=along, color=_ALARM, alpha=0.15, linewidth=0)
    # A rise at a jump is marked where it lands.
    j += [violation.kind == "jump" for violation in violations]
    (V,) = found.values
    landing = np.minimum(np.searchsorted(found.j, j), V.size - 1)
    heights = np.where(found.t[landing] == t, V[landing], np.interp(t, found.t, V))
    return ax.plot(t, heights, "x", color=_ALARM, markersize=6, zorder=3, label="violation")[0]
