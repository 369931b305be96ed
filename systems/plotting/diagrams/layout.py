"""Where everything in a block diagram goes, in points from the top left."""

import math
import random
from dataclasses import dataclass, field

from flowjump.systems.plotting.diagrams.boxes import Box, Outline
from flowjump.systems.plotting.diagrams.columns import Place, columns
from flowjump.systems.plotting.diagrams.routing import Riser, risers
from flowjump.systems.plotting.diagrams.shapes import ROW, SILL, Measure, Shape, shapes
from flowjump.systems.plotting.diagrams.stacking import Piece, Stack
from flowjump.systems.plotting.diagrams.symbols import Point

_TRACK, _ARROW = 9.0, 14.0
"""The widths in a gap: between its upright wires, and to either side of them."""
_SLANT = 16.0
"""How far to the side of a circle a wire turns towards it, if it comes in at a slant."""
_STARTS, _ENOUGH = 24, 4
"""The most orders that are untangled, and how many without a flaw end the search."""
_CROSSING = 20
"""How many rows of bends are as bad as one crossing."""


@dataclass
class Frame:
    """A box in its place. Its signals run to the right if `way` is 1, and to the left if it is -1.

    Each port has its label, and the last points of its wire, which end on the shape.
    """

    box: Box
    shape: Shape
    x: float
    y: float
    way: int
    inputs: list[tuple[str, list[Point]]] = field(default_factory=list)
    outputs: list[tuple[str, list[Point]]] = field(default_factory=list)

    @property
    def bottom(self) -> float:
        """The height of its lower edge."""
        ports = self.inputs + self.outputs if self.shape.face.shape == "box" else []
        return max([self.y + self.shape.half, *(lead[0][1] + SILL for _, lead in ports)])


@dataclass
class Wiring:
    """The wires of one kind: their lines, their arrows from tail to tip, and where they branch."""

    lines: list[list[Point]] = field(default_factory=list)
    arrows: list[list[Point]] = field(default_factory=list)
    dots: list[Point] = field(default_factory=list)


@dataclass
class Layout:
    """A whole picture, with `corners` that enclose the boxes and their names."""

    frames: list[Frame]
    signals: Wiring
    events: Wiring
    corners: list[Point]


def lay_out(outline: Outline, measure: Measure) -> Layout:
    """Place an outline."""
    places, sized = columns(outline), shapes(outline, measure)
    stack, gaps = _neatest(outline, places, sized)
    rooms = [
        _room(stack, number, measure(box.name, "name")) for number, box in enumerate(outline.boxes)
    ]

    # Gaps and columns take turns from the left.
    x, first_track, middles = 0.0, {}, {}
    for column in range(max((place.column for place in places), default=0) + 2):
        tracks = max((riser.track for riser in gaps.get(column, ())), default=0)
        first_track[column] = x + _ARROW
        x += 2 * _ARROW + tracks * _TRACK
        inside = [
            room[::-1] if place.mirrored else room
            for room, place in zip(rooms, places, strict=True)
            if place.column == column
        ]
        middles[column] = x + max((left for left, _ in inside), default=0)
        x = middles[column] + max((right for _, right in inside), default=0)

    layout, leads = Layout([], Wiring(), Wiring(), []), {}
    for number, (piece, place, (before, after)) in enumerate(
        zip(stack.boxes, places, rooms, strict=True)
    ):
        way, y = -1 if place.mirrored else 1, ROW * piece.y
        x = middles[place.column]
        layout.frames.append(frame := Frame(outline.boxes[number], sized[number], x, y, way))
        for pin in stack.near[number] + stack.far[number]:
            leads[pin] = _lead(frame, pin)
            (frame.outputs if pin.output else frame.inputs).append((pin.label, leads[pin]))
        layout.corners += [(x - way * before, y - piece.above), (x + way * after, frame.bottom)]
    for column, some in gaps.items():
        for riser in some:
            wiring = layout.events if riser.joint.event else layout.signals
            _trace(wiring, riser, first_track[column], leads, middles)
    for wiring in (layout.signals, layout.events):
        wiring.lines = _merged(wiring.lines)
    return layout


def _neatest(
    outline: Outline, places: list[Place], sized: list[Shape]
) -> tuple[Stack, dict[int, list[Riser]]]:
    """Untangle from several starts, as many as the size allows, and keep the best."""
    rng, tried, flawless = random.Random(0), [], 0
    size = len(outline.boxes) + len(outline.links)
    for attempt in range(max(1, min(_STARTS, 30_000 // (size**2 + 1)))):
        stack = Stack(outline, places, sized)
        misplaced = stack.untangle(rng if attempt else None)
        bent = stack.settle()
        routed = {column: risers(joints) for column, joints in stack.gaps.items()}
        crossings = sum(count for _, count in routed.values())
        gaps = {column: some for column, (some, _) in routed.items()}
        tried.append((round(_CROSSING * (crossings + misplaced) + bent), attempt, stack, gaps))
        flawless += not crossings + misplaced
        if flawless == _ENOUGH:
            break
    return min(tried)[2:]


def _room(stack: Stack, number: int, name: float) -> Point:
    """Return how far a box and its texts reach from its middle, against its way and along it."""
    shape, row = stack.shapes[number], stack.boxes[number].y
    if shape.face.shape != "circle":
        return (max(shape.width, name) / 2,) * 2
    # The signs of a sum stand before it, and its name over the wire that leaves it.
    slanted = any(
        pin.y != row and not pin.upright for pin in stack.near[number] + stack.far[number]
    )
    least = shape.half + _SLANT * slanted
    return least + max(0, shape.margin - _ARROW), max(least, shape.half + name)


def _lead(frame: Frame, pin: Piece) -> list[Point]:
    """Return the points by which the wire of a pin reaches the edge of its shape."""
    side, y, radius = 1 if pin.gap > pin.columns[0] else -1, ROW * pin.y, frame.shape.half
    if frame.shape.face.shape != "circle" or y == frame.y:
        return [(frame.x + side * frame.shape.width / 2, y)]
    across = 0 if pin.upright else side * (radius + _SLANT)
    share = radius / math.hypot(across, y - frame.y)
    return [(frame.x + across, y), (frame.x + share * across, frame.y + share * (y - frame.y))]


def _trace(
    wiring: Wiring,
    riser: Riser,
    first_track: float,
    leads: dict[Piece, list[Point]],
    middles: dict[int, float],
) -> None:
    """Add the lines of one riser. A lane is drawn from its gaps, up to the middle of a column."""
    joint, x = riser.joint, first_track + _TRACK * riser.track
    sides = [(joint.left, riser.left, joint.gap - 1), (joint.right, riser.right, joint.gap)]
    for ends, heights, column in sides:
        for end in ends if heights else ():
            line = [(x, ROW * end.y), *leads.get(end, [(middles[column], ROW * end.y)])]
            wiring.lines.append(line)
            if end.on and end is not joint.driver:
                wiring.arrows.append(line[-2:])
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
