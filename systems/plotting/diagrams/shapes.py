"""How large a box is, in points, and what is written at its ports."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from flowjump.systems.plotting.diagrams.boxes import Box, Outline
from flowjump.systems.plotting.diagrams.symbols import MINUS, Face

Measure = Callable[[str, str], float]
"""Gives the width of a text that is a "name", a "formula", a "caption" or a "port"."""
Port = tuple[str, bool]
"""A label, and whether it is that of events."""

ROW = 12.0
"""The distance between neighbouring ports, and between wires side by side."""
PAD = 5.0
"""The room between the edge of a box and its text."""
SILL = 8.0
"""The room between the last port of a box and its lower edge."""
LINE, FIGURE, CURVE = 9.5, 23.0, 30.0
"""The height of a line of text and of a fraction or a curve, and the width of a curve."""
_AROUND = 4
"""The most wires whose signs can be told apart around a circle."""


class Shape(NamedTuple):
    """A box as it is drawn. Its face is on its axis, and it reaches `half` above and below that.

    `inputs` and `outputs` give what is written at each port, and `margin` the room that the
    inputs take. Ports lie in the `rows` from the axis, and those with a text from the row `clear`.
    """

    face: Face
    width: float
    half: float
    inputs: dict[str, str]
    outputs: dict[str, str]
    margin: float
    rows: range
    clear: int


def shapes(outline: Outline, measure: Measure) -> list[Shape]:
    """Return the shape of each box."""
    inputs = [[(label, False) for label in box.loose] for box in outline.boxes]
    outputs: list[list[Port]] = [[] for _ in outline.boxes]
    for link in outline.links:
        inputs[link.target].append((link.into, link.event))
        outputs[link.source].append((link.out, link.event))
    return [
        _shape(box, ins, list(dict.fromkeys(outs)), measure)
        for box, ins, outs in zip(outline.boxes, inputs, outputs, strict=True)
    ]


def _written(ports: list[Port], usual: str) -> dict[str, str]:
    """Leave out the usual name of a port, where a side has no other signal."""
    alone = {label for label, event in ports if not event} == {usual}
    return {label: "" if alone and label == usual else label for label, _ in ports}


def _shape(box: Box, ins: list[Port], outs: list[Port], measure: Measure) -> Shape:
    face, ports = box.face, max(len(ins), len(outs))
    inputs, outputs = _written(ins, "" if "u" in box.loose else "u"), _written(outs, "y")
    # The one output of a circle or a triangle has no room for a text.
    cramped = any(outputs.values()) or ports > _AROUND
    if cramped and face.shape in ("circle", "triangle"):
        face = Face([box.caption])
    if face.shape == "circle":
        inputs = {label: label if label in box.loose else _weight(label) for label in inputs}
    left, right = (
        max((measure(text, "port") + PAD for text in side.values() if text), default=0)
        for side in (inputs, outputs)
    )
    texts = [measure(line, "caption") for line in face.lines]
    texts += [measure(part, "formula") + 2 for part in face.fraction]
    inner = max([CURVE * bool(face.curve), *texts])
    clear = -(ports // 2)
    rows = range(clear, 1 - clear)
    if face.shape == "circle":
        half, width = 8.5, 17.0
    elif face.shape == "triangle":
        half = 15 - ROW * clear
        width = max(28, (left + inner + PAD) / (1 - 0.5 * LINE / half))
    elif face.shape == "tag":
        half = max(8.5 + 0.5 * ROW * box.name.count("\n"), PAD - ROW * clear)
        width = measure(box.name, "name") + 3 * PAD
    else:
        # Ports with a text go under the face, and the box grows down to the last of them.
        half = max(12, height(face) / 2 + 4)
        clear = math.ceil((height(face) / 2 + 5) / ROW)
        rows = range(clear + ports if left or right else max(ports, 1))
        width = max(30, inner + 2 * PAD + 2, left + right + 2 * PAD)
    return Shape(face, width, half, inputs, outputs, left, rows, clear)


def height(face: Face) -> float:
    """Return the height of what is inside a box."""
    return FIGURE * bool(face.fraction or face.curve) + LINE * len(face.lines)


def _weight(label: str) -> str:
    """Return the label of a circle's input, such as "- y (2)", without the port's name."""
    return re.sub("^-", MINUS, re.sub(r"^([+-]\S*)? ?[^\s\[]+", r"\1", label))
