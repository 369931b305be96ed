"""Figures of passivity indices against frequency and against the sampling period."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.plotting.figures import Plot, plot_on

if TYPE_CHECKING:
    from flowjump.systems.passivity.report import PassivityReport
    from flowjump.systems.passivity.sampling import SamplingLoss


def plot_report(
    report: PassivityReport, frequency: Vector, ifp: Vector, ofp: Vector, ax: Any = None
) -> Plot:
    """Draw each index against frequency, mark its least value, and shade the violations."""
    plot = _frame(ax, "frequency [rad/s]")
    for axes, name, values in zip(plot.axes, ("ifp", "ofp"), (ifp, ofp), strict=True):
        (line,) = axes.semilogx(frequency, values)
        for low, high in report.violations:
            if low < frequency[-1] and high > frequency[0]:
                span = max(low, frequency[0]), min(high, frequency[-1])
                axes.axvspan(*span, color="tab:red", alpha=0.12, linewidth=0, label="not passive")
        index, where = getattr(report, name), report.frequency[name]
        if where is None or report.reason[name]:
            axes.set_title(f"{index:g}: {report.reason[name]}", fontsize="small", wrap=True)
            continue
        axes.set_title(f"{index:.6g} at {where:.4g} rad/s", fontsize="small")
        axes.axhline(index, color=line.get_color(), linestyle="--", linewidth=0.8)
        if frequency[0] <= where <= frequency[-1]:
            axes.plot(where, index, "o", color=line.get_color())
    if shaded := plot.axes[0].patches[:1]:
        plot.axes[0].legend(handles=shaded, fontsize="small")
    return plot


def plot_sampling(loss: SamplingLoss, ax: Any = None) -> Plot:
    """Draw each index against the period. An index of -inf leaves a gap."""
    plot = _frame(ax, "period [s]")
    order = np.argsort(loss.periods)
    for axes, values in zip(plot.axes, (loss.ifp, loss.ofp), strict=True):
        axes.plot(loss.periods[order], np.where(np.isfinite(values), values, np.nan)[order], ".-")
        if np.isneginf(values).any():
            count = f"{np.isneginf(values).sum()} of {len(values)}"
            axes.set_title(f"-inf at {count} periods", fontsize="small")
    return plot


def _frame(ax: Any, label: str) -> Plot:
    """Make or check the pair of axes. One axes is split in two."""
    plot = plot_on(ax, [2.2, 2.2])
    if plot.axes.size == 1 and (place := plot.axes[0].get_subplotspec()):
        plot.axes[0].set_axis_off()
        plot = Plot(plot.figure, place.subgridspec(2, 1).subplots(sharex=True))
    if plot.axes.size != 2:
        raise ValueError(f"ax must be two axes, one for each index, not {plot.axes.size}.")
    for axes, name in zip(plot.axes, ("IFP index", "OFP index"), strict=True):
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.set_ylabel(name)
    plot.axes[1].set_xlabel(label)
    return plot
