"""The picture of a diagram."""

import io
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyBboxPatch
from matplotlib.textpath import text_to_path

from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.plotting.diagrams.boxes import COLOURS, EVENT_COLOUR
from flowjump.systems.plotting.diagrams.layout import PAD, ROW, Frame, Layout, Wiring, lay_out
from flowjump.systems.plotting.diagrams.outline import outline
from flowjump.systems.plotting.figures import Plot, ink, plot_on
from flowjump.systems.plotting.names import fonts_for, printable, write

_INK = "#30343a"
_FONTS: dict[str, dict[str, Any]] = {
    "name": {"size": 9.5, "weight": "bold"},
    "caption": {"size": 7.0, "style": "italic"},
    "port": {"size": 7.5},
}
_MARGIN = 8.0
_LARGEST = 60.0
"""The longest side of a figure, in inches."""
_FOLD = 24


def draw_diagram(
    diagram: Diagram, *, depth: int = 0, max_blocks: int | None = _FOLD, ax: Any = None
) -> Plot:
    """Do the work of `Diagram.draw`."""
    layout = _layout(diagram, depth, max_blocks)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = _fitted_axes(plt.figure(), layout)
    plot = plot_on(ax, [], single=True)
    _paint(plot.axes[0], layout)
    return plot


def diagram_png(diagram: Diagram) -> bytes:
    """Return the picture as a PNG file, without a word to pyplot."""
    layout, figure, file = _layout(diagram, 0, _FOLD), Figure(), io.BytesIO()
    _paint(_fitted_axes(figure, layout), layout)
    figure.savefig(file, format="png", dpi=110)
    return file.getvalue()


def _layout(diagram: Diagram, depth: int, max_blocks: int | None) -> Layout:
    return lay_out(outline(diagram, depth, max_blocks), _measure)


def _shown(text: str, kind: str) -> str:
    """Return a text as it is drawn. Only a name has room for several lines."""
    return printable(text) if kind == "name" else printable(text).replace("\n", " ")


def _measure(text: str, kind: str) -> float:
    font = FontProperties(family=fonts_for(text), **_FONTS[kind])
    lines = _shown(text, kind).split("\n")
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)


def _bounds(layout: Layout) -> tuple[Any, Any]:
    points = [p for wiring in (layout.signals, layout.events) for ln in wiring.lines for p in ln]
    points += [p for f in layout.frames for p in ((f.left, f.top), (f.right, f.bottom))]
    corners = np.array(points or [(0, 0), (72, 18)])
    return corners.min(axis=0) - _MARGIN, corners.max(axis=0) + _MARGIN


def _fitted_axes(figure: Figure, layout: Layout) -> Any:
    low, high = _bounds(layout)
    inches = (high - low) / 72
    figure.set_size_inches(inches * min(1, _LARGEST / inches.max()))
    figure.set_layout_engine("none")
    return figure.add_axes((0, 0, 1, 1))


class _Scale(Artist):
    """Drawn first and unseen, it keeps text and lines in proportion when the axes are resized."""

    zorder = -10

    def __init__(self) -> None:
        super().__init__()
        self.texts: list[tuple[Any, float]] = []
        self.strokes: list[tuple[Any, float]] = []
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        (left, _), (right, _) = self.get_transform().transform([(0, 0), (1, 0)])
        scale = abs(right - left) / renderer.points_to_pixels(1)
        for text, size in self.texts:
            if text.get_fontsize() != max(size * scale, 1):
                text.set_fontsize(max(size * scale, 1))
        for stroke, width in self.strokes:
            if np.any(stroke.get_linewidth() != width * scale):
                stroke.set_linewidth(width * scale)


def _paint(ax: Any, layout: Layout) -> None:
    scale = ax.add_artist(_Scale())
    _paint_wires(ax, scale, layout.signals, ink(0.8), "solid")
    _paint_wires(ax, scale, layout.events, EVENT_COLOUR, (0, (3.5, 2)))
    for frame in layout.frames:
        _paint_box(ax, scale, frame)
    (left, top), (right, bottom) = _bounds(layout)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()


def _paint_wires(ax: Any, scale: _Scale, wiring: Wiring, colour: str, dashes: Any) -> None:
    lines = LineCollection(wiring.lines, colors=colour, linestyles=[dashes], joinstyle="round")
    heads = [[(x, y), (x - 7, y - 2.8), (x - 7, y + 2.8)] for x, y in wiring.tips]
    scale.strokes.append((ax.add_collection(lines), 1.0))
    ax.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, zorder=2))
    dots = [Circle(dot, 2.1) for dot in wiring.dots]
    ax.add_collection(PatchCollection(dots, facecolors=colour, linewidths=0, zorder=2))


def _paint_box(ax: Any, scale: _Scale, frame: Frame) -> None:
    def put(x: float, y: float, text: str, kind: str, align: str = "center") -> None:
        if text:
            place = {"ha": align, "va": "center_baseline", "clip_on": True, "in_layout": False}
            drawn = ax.text(x, y, "", color=_INK, zorder=4, **place, **_FONTS[kind])
            write(drawn, _shown(text, kind))
            if "\n" in drawn.get_text():
                drawn.set_verticalalignment("center")
            scale.texts.append((drawn, _FONTS[kind]["size"]))

    box, width, height = frame.box, frame.right - frame.left, frame.bottom - frame.top
    # Several blocks look like a pile of cards.
    for shift in (5, 2.5, 0) if box.several else (0,):
        patch = FancyBboxPatch(
            (frame.left + shift, frame.top - shift),
            width,
            height,
            f"round,pad=0,rounding_size={8 if box.role == 'port' else 3}",
            facecolor=COLOURS[box.role],
            edgecolor=_INK,
            zorder=3,
        )
        scale.strokes.append(
            (ax.add_patch(patch), 1.6 if box.role == "nested" and not shift else 0.8)
        )
    middle, more = frame.left + width / 2, box.name.count("\n")
    if box.role == "port":
        put(middle, frame.top + height / 2, box.name, "name")
        return
    put(middle, frame.top + ROW * (0.8 + more / 2), box.name, "name")
    put(middle, frame.top + ROW * (1.8 + more), box.caption, "caption")
    for y, label in frame.inputs:
        put(frame.left + PAD, y, label, "port", "left")
        if label in box.loose:
            ring = Circle((frame.left, y), 2.6, facecolor="white", edgecolor=EVENT_COLOUR, zorder=4)
            scale.strokes.append((ax.add_patch(ring), 1.0))
    for y, label in frame.outputs:
        put(frame.right - PAD, y, label, "port", "right")
