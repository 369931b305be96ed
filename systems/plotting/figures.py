"""What every plot shares: its result, its axes, its colours and its legend."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowjump.systems.plotting.names import write

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Plot:
    """What a plot returns. It has not been shown: call ``plt.show()`` or ``figure.savefig(...)``.

    Attributes
    ----------
    figure : matplotlib.figure.Figure
    axes : ndarray of matplotlib.axes.Axes
        From top to bottom. It can be passed as ``ax`` to draw more on the same axes.
    """

    figure: "Figure"
    axes: NDArray[Any]

    def __repr__(self) -> str:
        return f"<Plot with {self.axes.size} axes>"

    def _ipython_display_(self) -> None:
        """Show the figure once in a notebook, also in a later cell than the one that made it."""
        import matplotlib.pyplot as plt
        from matplotlib.backend_bases import FigureManagerBase

        display = import_module("IPython.display").display
        if "inline" not in plt.get_backend():
            # A backend with windows or widgets has the figure on show already.
            if self.figure.canvas.manager_class is FigureManagerBase:
                display({"image/png": png(self.figure), "text/plain": repr(self)}, raw=True)
        elif self.figure in map(plt.figure, plt.get_fignums()):
            plt.show()  # With any earlier figures of the cell, in their order.
        else:
            display(self.figure)


def png(figure: "Figure") -> bytes:
    """Return a figure as the contents of a PNG file."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=110)
    return file.getvalue()


def plot_on(
    ax: Any,
    heights: Sequence[float],
    *,
    width: float = 7.0,
    solid: bool = False,
    single: bool = False,
    title: str | None = None,
) -> Plot:
    """Return the user's axes, or else a new figure with panels of these heights in inches.

    The axes are three-dimensional if `solid`, and there must be just one if `single`.
    """
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes

    if ax is None:
        figure, grid = plt.subplots(
            len(heights),
            sharex=not solid,
            squeeze=False,
            figsize=(width, sum(heights) + 0.6),
            height_ratios=heights,
            layout="constrained",
            subplot_kw={"projection": "3d" if solid else None},
        )
        for panel in grid.flat:
            panel.grid(alpha=0.25)
            panel.set_axisbelow(True)
            if solid:
                panel.set_box_aspect(None, zoom=0.88)  # The layout leaves no room for the z label.
                panel.zaxis.labelpad = 10
        if title is not None:
            figure.suptitle(title)
        return Plot(figure, grid[:, 0])
    axes = np.ravel(np.array(ax.axes if isinstance(ax, Plot) else ax, dtype=object))
    if not axes.size or not all(isinstance(panel, Axes) for panel in axes):
        raise TypeError(f"ax takes matplotlib axes, one or several, not {ax!r:.60}.")
    if single and axes.size > 1:
        raise ValueError(f"this plot draws on one axes, but ax has {axes.size}.")
    if any((panel.name == "3d") != solid for panel in axes):
        raise ValueError(
            f"this plot needs axes made {'with' if solid else 'without'} projection='3d'."
        )
    if title is not None:
        axes[0].set_title(title)
    # Twice, since the figure of axes may be a subfigure.
    return Plot(axes[0].figure.figure, axes)


def unaliased(style: Mapping[str, Any]) -> dict[str, Any]:
    """Return line properties by their full names, so that the user's ``lw`` replaces a default."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    Line2D([], [], **style)  # A wrong property is refused before a figure is opened.
    return normalize_kwargs(dict(style), Line2D)


def colours(count: int) -> list[Any]:
    """Return a colour for each of several arcs: the usual ones, or a scale if those run out."""
    from matplotlib import colormaps, rcParams

    if count <= len(rcParams["axes.prop_cycle"]):
        return [f"C{number}" for number in range(count)]
    return [colormaps["viridis"](share) for share in np.linspace(0, 0.9, count)]


def ink(strength: float) -> Any:
    """Return a grey that suits the style in use, dark or light, with 1 as strong as text."""
    from matplotlib import rcParams
    from matplotlib.colors import to_rgb

    text = np.array(to_rgb(rcParams["text.color"]))
    return tuple(strength * text + (1 - strength) * (1 - text))


def add_legend(ax: Any, entries: Mapping[str, Any]) -> None:
    """Add artists by name to the legend of the axes, unless they would bury the plot."""
    if not 0 < len(entries) <= 20:
        return
    if (earlier := ax.get_legend()) is not None:
        names = [text.get_text() for text in earlier.get_texts()]
        entries = dict(zip(names, earlier.legend_handles, strict=True)) | dict(entries)
    place: dict[str, Any] = {"loc": "best", "ncols": -(-len(entries) // 4)}
    # About seven entries fit in an inch. A legend that would hide much goes beside the axes.
    rows = max(6, int(7 * ax.bbox.height / ax.figure.dpi))
    if len(entries) > min(6, rows // 3) and ax.figure.get_constrained_layout() and ax.name != "3d":
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(entries) // rows)}
        place |= {"labelspacing": 0.15, "handlelength": 1.4, "borderpad": 0, "frameon": False}
    elif sum(len(line.get_xdata()) for line in ax.lines) > 50_000:
        place["loc"] = "upper right"  # The search for the best place visits every point.
    # The names go in afterwards, since matplotlib drops those that start with an underscore.
    legend = ax.legend(list(entries.values()), ["name"] * len(entries), fontsize="small", **place)
    for text, name in zip(legend.get_texts(), entries, strict=True):
        write(text, name)
