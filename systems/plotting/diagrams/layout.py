"""Where everything in a block diagram goes, in points from the top left."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field

from flowjump.systems.plotting.diagrams.boxes import Box, Outline
from flowjump.systems.plotting.diagrams.columns import columns
from flowjump.systems.plotting.diagrams.routing import Riser, risers
from flowjump.systems.plotting.diagrams.stacking import Piece, Stack

Point = tuple[float, float]

ROW = 12.0
"""The distance between neighbouring ports, and between wires side by side."""
PAD = 5.0
"""The room between the edge of a box and its text."""
_TRACK, _LEAD, _ARROW = 9.0, 12.0, 17.0


@dataclass
class Frame:
    """A box in its place, with the height and the label of each pin."""

    box: Box
    left: float
    top: float
    right: float
    bottom: float
    inputs: list[tuple[float, str]]
    outputs: list[tuple[float, str]]


@dataclass
class Wiring:
    """The wires of one kind: their lines, the tips of their arrows, and where they branch."""

    lines: list[list[Point]] = field(default_factory=list)
    tips: list[Point] = field(default_factory=list)
    dots: list[Point] = field(default_factory=list)


@dataclass
class Layout:
    """A whole picture."""

    frames: list[Frame]
    signals: Wiring
    events: Wiring


def lay_out(outline: Outline, measure: Callable[[str, str], float]) -> Layout:
    """Place an outline. `measure` gives the width of a "name", a "caption" or a "port"."""
    # The rows above the first pin. An exposed port has its name beside its pins.
    heads = [box.name.count("\n") + (1 if box.role == "port" else 3) for box in outline.boxes]
    column = columns(outline)
    stack, gaps = _neatest(outline, column, heads)

    widths = []
    for box, *sides in zip(outline.boxes, stack.inputs, stack.outputs, strict=True):
        pins = sum(max((measure(pin.label, "port") for pin in side), default=0) for side in sides)
        texts = [measure(box.name, "name"), measure(box.caption, "caption"), pins + 2 * PAD]
        widths.append(max(texts) + 2 * PAD + 4)

    # Gaps and columns take turns from the left.
    x, first_track, edges = 0.0, {}, {}
    for place in range(max(column, default=0) + 2):
        tracks = max((riser.track for riser in gaps.get(place, ())), default=0)
        first_track[place] = x + _LEAD
        x += _LEAD + tracks * _TRACK + _ARROW
        width = max((w for w, at in zip(widths, column, strict=True) if at == place), default=0)
        edges[place] = (x, x + width)
        x += width

    frames = {}
    for number, (box, piece) in enumerate(zip(outline.boxes, stack.boxes, strict=True)):
        middle, half = sum(edges[column[number]]) / 2, widths[number] / 2
        top, bottom = piece.y + 0.3 * (box.role == "port"), piece.y + piece.height + 0.7
        ins, outs = (
            [(ROW * pin.y, pin.label) for pin in side[number]]
            for side in (stack.inputs, stack.outputs)
        )
        frames[piece] = Frame(box, middle - half, ROW * top, middle + half, ROW * bottom, ins, outs)
    layout = Layout(list(frames.values()), Wiring(), Wiring())
    for place, some in gaps.items():
        for riser in some:
            wiring = layout.events if riser.joint.event else layout.signals
            _trace(wiring, riser, first_track[place], frames, edges)
    for wiring in (layout.signals, layout.events):
        wiring.lines = _merged(wiring.lines)
    return layout


def _neatest(
    outline: Outline, column: list[int], heads: list[int]
) -> tuple[Stack, dict[int, list[Riser]]]:
    """Untangle from several starts, as many as the size allows, and keep the best."""
    rng, tried = random.Random(0), []
    size = len(outline.boxes) + len(outline.links)
    for attempt in range(max(1, min(24, 30_000 // (size**2 + 1)))):
        stack = Stack(outline, column, heads)
        stack.untangle(rng if attempt else None)
        bent = stack.settle()
        routed = {place: risers(joints) for place, joints in stack.gaps.items()}
        crossings = sum(count for _, count in routed.values())
        # Readers look for feedback underneath.
        above = sum(lane.y < start.y for lane, start in stack.returns)
        gaps = {place: some for place, (some, _) in routed.items()}
        tried.append((round(15 * crossings + 4 * above + bent), attempt, stack, gaps))
    return min(tried)[2:]


def _trace(
    wiring: Wiring,
    riser: Riser,
    first_track: float,
    frames: dict[Piece, Frame],
    edges: dict[int, Point],
) -> None:
    """Add the lines of one riser. A lane is drawn from its gaps, up to the middle of a column."""
    joint, x = riser.joint, first_track + _TRACK * riser.track
    for end in joint.left if riser.left else ():
        start = frames[end.on].right if end.on else sum(edges[joint.gap - 1]) / 2
        wiring.lines.append([(start, ROW * end.y), (x, ROW * end.y)])
    for end in joint.right if riser.right else ():
        stop = frames[end.on].left if end.on else sum(edges[joint.gap]) / 2
        wiring.lines.append([(x, ROW * end.y), (stop, ROW * end.y)])
        if end.on:
            wiring.tips.append((stop, ROW * end.y))
    if riser.second:
        y = ROW * riser.step[0]
        wiring.lines.append([(x, y), (first_track + _TRACK * riser.second.track, y)])
    low, high = riser.span
    if low < high:
        wiring.lines.append([(x, ROW * low), (x, ROW * high)])
    heights = [*riser.left, *riser.right, *riser.step]
    wiring.dots += [
        (x, ROW * y) for y in set(heights) if heights.count(y) + (y > low) + (y < high) > 2
    ]


def _merged(lines: list[list[Point]]) -> list[list[Point]]:
    """Join lines that meet end to end, so that dashes run on evenly and corners are clean."""
    by_end: dict[Point, list[Point]] = {}
    for line in lines:
        for _ in range(2):
            line = line[::-1]
            if (other := by_end.pop(line[-1], None)) is not None:
                other = other if other[0] == line[-1] else other[::-1]
                by_end.pop(other[-1], None)
                line = line + other[1:]
        by_end[line[0]] = by_end[line[-1]] = line
    closed = {id(line): line for line in by_end.values()}
    return list(closed.values())
