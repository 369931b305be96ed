"""Phase portraits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.errors import quoted
from flowjump.systems.plotting.arcs import lines
from flowjump.systems.plotting.arcs.curves import (
    Arcs,
    Span,
    components,
    curves,
    labelled,
    window,
    zoomed,
)
from flowjump.systems.plotting.figures import Plot, add_legend, colours, plot_on, unaliased
from flowjump.systems.plotting.names import listed, write

_STRETCH = 20_000
"""The most points in one line. Matplotlib cannot fill a much longer path that crosses itself."""


def plot_phase(
    arc: Arcs,
    *names: str | Sequence[str],
    span: Span = None,
    title: str | None = None,
    ax: Any = None,
    **style: Any,
) -> Plot:
    """Plot two or three components against each other, with flows solid and jumps dotted.

    A square marks the start, and in the plane arrows show the direction of the flow.

    Parameters
    ----------
    arc : Arc, or a list or dict of them
        Several arcs are drawn in different colours. The keys of a dict label them.
    *names : str
        Signals with two or three components in all, such as ``"plant"`` or
        ``"plant[0]", "gain"``. The default is the first signal that has two or three.
    span : tuple, optional
        The times to show, as for `plot_signals`.
    title : str, optional
    ax : Axes, optional
    **style
        Properties of the lines, such as ``color``.
    """
    arcs, style = labelled(arc, style.pop("label", None)), unaliased(style)
    arcs = zoomed(arcs, window(arcs, span))
    signals = listed(names) or _default(next(iter(arcs.values())))
    rows = {label: components(one, signals) for label, one in arcs.items()}
    titles = [row.label for row in next(iter(rows.values()))]
    for some in rows.values():
        if len(some) not in (2, 3) or len(some) != len(titles):
            raise ValueError(
                f"a phase portrait takes 2 or 3 components, the same of each arc, not {len(some)} "
                f"from {quoted(signals)}. Name them like 'plant[0]', 'plant[1]'."
            )

    plot = plot_on(
        ax,
        [4.4],
        width=5.6 + 1.2 * (len(arcs) > 6),
        solid=len(titles) == 3,
        single=True,
        title=title,
    )
    (panel,) = plot.axes
    entries: dict[Any, Any] = {}
    for (label, one), colour in zip(arcs.items(), colours(len(arcs)), strict=True):
        found = curves(one, rows[label])
        if not found.t.size:
            continue
        look = {"linewidth": 1.4 if found.t.size < _STRETCH else 0.6, "label": label}
        look |= {"color": colour if len(arcs) > 1 else None} | style
        jumps = found.jumps
        dots = len(arcs) * lines.moved(list(found.values), jumps).size <= lines.MARKED
        for start in range(0, max(found.t.size - 1, 1), _STRETCH):
            part = list(found.values[:, start : start + _STRETCH + 1])
            leaps = lines.moved(part, jumps[start : start + _STRETCH])
            broken = lines.split(part, np.arange(part[0].size), leaps)
            line = lines.draw_hybrid(panel, *broken, look, dots)
            if not start and look["label"]:
                entries[look["label"]] = line
            look |= {"color": line.get_color(), "label": ""}
        panel.plot(*found.values[:, :1], "s", color=look["color"], markersize=5)
        if len(titles) == 2:
            _draw_arrows(panel, found.values, jumps, look["color"])
    add_legend(panel, entries)
    for letter, name in zip("xyz", titles, strict=False):
        write(getattr(panel, f"{letter}axis").label, name)
    return plot


def _default(arc: Arc) -> list[str]:
    """Choose the first signal that has two or three components, or else the first two signals."""
    fitting = ([name] for name in arc.names if len(components(arc, [name])) in (2, 3))
    return next(fitting, arc.names[:2])


def _draw_arrows(ax: Any, values: Matrix, jumps: lines.Mask, color: Any) -> None:
    """Put arrowheads at even distances along the flows."""
    size = np.ptp(values, axis=1, keepdims=True)
    lengths = np.hypot(*np.diff(values) / np.where(size > 0, size, 1)) * ~jumps
    if not lengths.any():
        return
    travelled = np.cumsum(lengths)
    look = {"arrowstyle": "-|>", "color": color, "linewidth": 0, "mutation_scale": 15}
    for k in np.unique(np.searchsorted(travelled, travelled[-1] * np.array([0.15, 0.45, 0.75]))):
        ax.annotate(
            "", values[:, k + 1], values[:, k], arrowprops=look | {"shrinkA": 0, "shrinkB": 0}
        )
