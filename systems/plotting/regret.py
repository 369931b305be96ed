"""Regret against time."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from flowjump.systems.analysis.regret import Regret
from flowjump.systems.plotting.arcs.lines import draw_against
from flowjump.systems.plotting.figures import Plot, add_legend, plot_on, unaliased
from flowjump.systems.plotting.names import by_label

_KINDS = ("static", "dynamic")


def plot_regret(
    regret: Regret | Iterable[Regret] | Mapping[Any, Regret],
    *kinds: str,
    ax: Any = None,
    **style: Any,
) -> Plot:
    """Plot regret curves, with one panel for each kind.

    Parameters
    ----------
    regret : Regret, or a list or dict of them
        Several are compared, each in its own colour. The keys of a dict label them.
    *kinds : {"static", "dynamic"}
        The curves to draw; by default both.
    ax : Axes or list of Axes, optional
        Where to draw: one for all the curves, or one for each kind.
    **style
        Properties of the lines, such as ``color``.
    """
    runs, kinds = _labelled(regret), kinds or _KINDS
    if not set(kinds) <= set(_KINDS):
        raise ValueError(f"the kinds of regret are 'static' and 'dynamic', not {kinds}.")
    # Read before any figure is opened, so that a failure leaves none behind.
    curves = [[getattr(run, f"{kind}_curve") for run in runs.values()] for kind in kinds]
    plot = plot_on(ax, [2.6] * len(kinds))
    if plot.axes.size not in (1, len(kinds)):
        raise ValueError(f"ax must be one axes or one for each of {kinds}, not {plot.axes.size}.")
    shared = plot.axes.size < len(kinds)
    for place, kind in enumerate(kinds):
        panel = plot.axes[0 if shared else place]
        entries: dict[str, Any] = {}
        for (label, run), curve in zip(runs.items(), curves[place], strict=True):
            # The default colours repeat after ten lines.
            look = {"linestyle": "--" if len(entries) >= 10 else "-"} | unaliased(style)
            line = draw_against(panel, run.t, curve, np.empty(0, dtype=np.intp), look)
            name = look.get("label", label)
            entries[f"{name} {kind}".strip() if shared else name] = line
        panel.set_ylabel("regret" if shared else f"{kind} regret")
        if shared or place == 0:
            add_legend(panel, {name: line for name, line in entries.items() if name})
    plot.axes[-1].set_xlabel("time t")
    return plot


def _labelled(given: Any) -> dict[str, Regret]:
    runs = by_label(given)
    if not runs or not all(isinstance(run, Regret) for run in runs.values()):
        raise TypeError(
            "plot_regret takes the result of regret(arc, objective), or a list or dict of them, "
            f"not {given!r:.60}."
        )
    return runs
