"""Pictures of multipliers, of decay rates and of sensitivities."""

from typing import Any

import numpy as np

from flowjump.systems.analysis.sensitivities import Sensitivity
from flowjump.systems.analysis.verdicts import Stability, StabilityLimit
from flowjump.systems.plotting.figures import Plot, add_legend, ink, plot_on, unaliased


def plot_multipliers(multipliers: Any, *, ax: Any = None, **style: Any) -> Plot:
    """Plot multipliers with the unit circle."""
    look = {"marker": "x", "linestyle": "none", "markersize": 8} | unaliased(style)
    plot = plot_on(ax, [3.6], width=4.4, single=True)
    (panel,), circle = plot.axes, np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    panel.plot(circle.real, circle.imag, color=ink(0.5), linewidth=0.8)
    panel.plot(np.real(multipliers), np.imag(multipliers), **look)
    panel.set(xlabel="real part of the multipliers", ylabel="imaginary part")
    panel.set_aspect("equal", "datalim")
    return plot


def plot_stability(result: Stability, *, ax: Any = None, **style: Any) -> Plot:
    """Plot the multipliers or the poles, or the decay rate over a range of intervals."""
    if result.period:
        return plot_multipliers(result.multipliers, ax=ax, **style)
    if result.constant_rates:
        plot, line = _rates(*result.constant_rates, "sampling interval", ax, style)
        entries = {"each interval as the period": line}
        if result.stable is not None:
            name = "proved for any sequence" if result.stable else "the witness"
            entries[name] = plot.axes[0].axhline(result.rate, color="C3", linestyle="--")
        add_legend(plot.axes[0], entries)
        return plot
    if not result.poles.size:
        raise ValueError("this verdict has no poles to plot. Plot a run of the loop instead.")
    look = {"marker": "x", "linestyle": "none", "markersize": 8} | unaliased(style)
    plot, poles = plot_on(ax, [3.2], width=5, single=True), result.poles
    plot.axes[0].axvline(0, color=ink(0.5), linewidth=0.8)
    plot.axes[0].plot(poles.real, poles.imag, **look)
    plot.axes[0].set(xlabel="real part of the poles", ylabel="imaginary part")
    return plot


def plot_limit(limit: StabilityLimit, *, ax: Any = None, **style: Any) -> Plot:
    """Plot the decay rate against a parameter, and mark where stability ends.

    A search by inequalities proves no rate, so it shows its verdicts instead.
    """
    if (limit.rates > 0).any():
        plot, _ = _rates(limit.values, limit.rates, limit.parameter, ax, {"marker": "."} | style)
    else:
        verdicts = [{True: 1, None: 0, False: -1}[verdict] for verdict in limit.verdicts]
        look = {"marker": "o", "linestyle": "none"} | style
        plot, _ = _rates(limit.values, verdicts, limit.parameter, ax, look)
        plot.axes[0].set(ylabel="", ylim=(-1.5, 1.5))
        plot.axes[0].set_yticks([-1, 0, 1], ["not stable", "undecided", "stable"])
    if np.isfinite(limit):
        line = plot.axes[0].axvline(limit, color="C3", linestyle="--")
        add_legend(plot.axes[0], {f"limit {float(limit):.5g}": line})
    return plot


def plot_sensitivity(result: Sensitivity, *signals: str, ax: Any = None, **style: Any) -> Plot:
    """Plot the derivatives of some signals against time, with a panel for each parameter."""
    arc, look = result.arc, unaliased(style)
    # Just before each jump too, so that its edge is upright.
    t = np.unique(
        np.append(arc.t, arc.t[:-1][np.diff(arc.j) > 0] - 1e-9 * np.ptp(arc.t)).clip(*arc.span)
    )
    curves = {
        name + (f"[{k}]" if len(found) > 1 else ""): rows
        for name in signals or arc.names[:1]
        for found in [result.at(t, name)]
        for k, rows in enumerate(found)
    }
    plot = plot_on(ax, [1.7] * len(result.parameters))
    if plot.axes.size != len(result.parameters):
        raise ValueError(f"ax must have one axes for each of {result.parameters}.")
    for k, (panel, parameter) in enumerate(zip(plot.axes, result.parameters, strict=True)):
        lines = {name: panel.plot(t, rows[k], **look)[0] for name, rows in curves.items()}
        panel.set_ylabel(f"d / d {parameter}")
        add_legend(panel, {} if k else lines)
    plot.axes[-1].set_xlabel("time t")
    return plot


def _rates(values: Any, rates: Any, label: str, ax: Any, style: Any) -> tuple[Plot, Any]:
    look, plot = unaliased(style), plot_on(ax, [2.6], single=True)
    plot.axes[0].axhline(0, color=ink(0.5), linewidth=0.8)
    (line,) = plot.axes[0].plot(values, rates, **look)
    plot.axes[0].set(xlabel=label, ylabel="decay rate")
    return plot, line
