"""The picture of a diagram."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyBboxPatch, Patch, Polygon
from matplotlib.textpath import text_to_path

from flowjump.systems.diagram.diagram import MOST_BLOCKS, Diagram
from flowjump.systems.plotting.diagrams.boxes import COLOURS, EVENT_COLOUR
from flowjump.systems.plotting.diagrams.layout import Frame, Layout, Wiring, lay_out
from flowjump.systems.plotting.diagrams.outline import outline
from flowjump.systems.plotting.diagrams.shapes import CURVE, FIGURE, LINE, PAD, ROW, height
from flowjump.systems.plotting.diagrams.symbols import Point
from flowjump.systems.plotting.figures import Plot, ink, plot_on, png
from flowjump.systems.plotting.names import fonts_for, printable, write

_INK = "#30343a"
_FONTS: dict[str, dict[str, Any]] = {
    "name": {"size": 9.0, "weight": "bold"},
    "formula": {"size": 8.5},
    "caption": {"size": 7.5},
    "port": {"size": 7.0, "style": "italic"},
    "sign": {"size": 9.0},
}
_MARGIN = 8.0
_LARGEST = 60.0
"""The longest side of a figure, in inches."""


def draw_diagram(
    diagram: Diagram, *, depth: int = 0, max_blocks: int | None = MOST_BLOCKS, ax: Any = None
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
    layout, figure = _layout(diagram, 0, MOST_BLOCKS), Figure()
    _paint(_fitted_axes(figure, layout), layout)
    return png(figure)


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
    corners = np.array(points + layout.corners or [(0, 0), (72, 18)])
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
        _Painter(ax, scale, frame).paint()
    (left, top), (right, bottom) = _bounds(layout)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()


def _paint_wires(ax: Any, scale: _Scale, wiring: Wiring, colour: str, dashes: Any) -> None:
    lines = LineCollection(wiring.lines, colors=colour, linestyles=[dashes], joinstyle="round")
    heads = []
    for tail, tip in np.array(wiring.arrows):
        along = (tip - tail) / np.hypot(*(tip - tail))
        heads.append(
            [tip, *(tip - 7 * along + side * along[::-1] * (1, -1) for side in (-2.8, 2.8))]
        )
    scale.strokes.append((ax.add_collection(lines), 1.0))
    ax.add_collection(PolyCollection(heads, facecolors=colour, linewidths=0, zorder=2))
    dots = [Circle(dot, 2.1) for dot in wiring.dots]
    ax.add_collection(PatchCollection(dots, facecolors=colour, linewidths=0, zorder=2))


@dataclass
class _Painter:
    """Paints one box."""

    ax: Any
    scale: _Scale
    frame: Frame

    def paint(self) -> None:
        box, shape, x, y, way = (
            getattr(self.frame, key) for key in ("box", "shape", "x", "y", "way")
        )
        kind = shape.face.shape
        # Several blocks look like a pile of cards.
        for shift in (5, 2.5, 0) if box.several else (0,):
            thick = box.role == "nested" and not shift
            self.patch(
                self.body(x + way * shift, y - shift),
                COLOURS[box.role],
                _INK,
                1.6 if thick else 0.8,
            )
        lines = ROW * (box.name.count("\n") + 1) / 2
        if kind == "tag":
            self.text(x, y, box.name, "name")
        elif kind == "circle":
            self.text(x + way * (shape.half + 1), y - lines - 2, box.name, "name", way, ink(0.85))
        else:
            self.text(
                x, y - shape.half - lines - 2.5 - 5 * box.several, box.name, "name", 0, ink(0.85)
            )
        self.face()
        for label, lead in self.frame.inputs:
            if kind == "circle":
                self.sign(shape.inputs[label], lead)
            else:
                self.text(lead[-1][0] + way * PAD, lead[-1][1], shape.inputs[label], "port", way)
            if label in box.loose:
                self.patch(Circle(lead[-1], 2.6), "white", EVENT_COLOUR, 1.0)
        for label, ((edge, level),) in self.frame.outputs:
            self.text(edge - way * PAD, level, shape.outputs[label], "port", -way)

    def body(self, x: float, y: float) -> Patch:
        shape = self.frame.shape
        kind, half, along = shape.face.shape, shape.half, self.frame.way * shape.width / 2
        if kind == "circle":
            return Circle((x, y), half)
        if kind == "triangle":
            return Polygon([(x - along, y - half), (x + along, y), (x - along, y + half)])
        style = f"round,pad=0,rounding_size={8 if kind == 'tag' else 2}"
        return FancyBboxPatch(
            (x - abs(along), y - half), shape.width, self.frame.bottom - self.frame.y + half, style
        )

    def face(self) -> None:
        shape, way = self.frame.shape, self.frame.way
        face, x = shape.face, self.frame.x
        if face.shape == "triangle":
            base = x - way * (shape.width / 2 - shape.margin - 3)
            self.text(base, self.frame.y, face.lines[0], "caption", way)
            return
        figure = FIGURE * bool(face.fraction or face.curve)
        top = self.frame.y - height(face) / 2
        middle = top + figure / 2
        for part, side in zip(face.fraction, (-1, 1), strict=False):
            self.text(x, middle + side * FIGURE / 3.7, part, "formula")
        if face.fraction:
            half = max(_measure(part, "formula") for part in face.fraction) / 2 + 1
            self.strokes([[(x - half, middle), (x + half, middle)]], _INK, 0.7)
        if face.curve:
            size = np.array([CURVE / 2, 2 - FIGURE / 2])
            self.strokes([(x, middle) + size * np.array(some) for some in face.curve], _INK, 1.1)
        kind = "sign" if face.shape == "circle" else "caption"
        for number, line in enumerate(face.lines):
            self.text(x, top + figure + LINE * (number + 0.5), line, kind)

    def sign(self, text: str, lead: list[Point]) -> None:
        """Write a weight beside the wire that leads into a circle."""
        frame, (x, y) = self.frame, lead[0]
        down, side = np.sign(y - frame.y), -frame.way
        slants = {np.sign(at[0][1] - frame.y) for _, at in frame.inputs if at[0][0] != frame.x}
        # It goes before or over its wire, unless another slants in there.
        if x == frame.x:
            side = frame.way if down > 0 and down in slants else side
            x, y = x + 4 * side, lead[-1][1] + 9 * down
        else:
            x, y = x + (2 - 8 * abs(down)) * side, y + 7.5 * (down or (1 if -1 in slants else -1))
        self.text(x, y, text, "caption" if text[1:] else "sign", side, ink(0.85))

    def patch(self, patch: Patch, fill: str, edge: str, width: float) -> None:
        patch.set(facecolor=fill, edgecolor=edge, zorder=3)
        self.scale.strokes.append((self.ax.add_patch(patch), width))

    def strokes(self, lines: Any, colour: str, width: float) -> None:
        drawn = LineCollection(lines, colors=colour, zorder=4, joinstyle="round")
        self.scale.strokes.append((self.ax.add_collection(drawn), width))

    def text(
        self, x: float, y: float, text: str, kind: str, side: int = 0, colour: Any = _INK
    ) -> None:
        """Write a text around `x`, or to the right or the left of it if `side` is 1 or -1."""
        if text:
            align = {"ha": ("center", "left", "right")[side], "va": "center_baseline"}
            look = {"color": colour, "zorder": 4, "clip_on": True, "in_layout": False}
            drawn = self.ax.text(x, y, "", **align, **look, **_FONTS[kind])
            write(drawn, _shown(text, kind))
            if "\n" in drawn.get_text():
                drawn.set_verticalalignment("center")
            self.scale.texts.append((drawn, _FONTS[kind]["size"]))
