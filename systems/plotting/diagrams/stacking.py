"""The heights of boxes, ports and passing wires in a block diagram.

A wire that passes a column, forwards or backwards, has a straight *lane* of its own there, which
is stacked with the boxes. So no wire meets a box, and all turns are in the gaps between columns.
"""

import math
import random
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations, pairwise, product

from flowjump.systems.plotting.diagrams.boxes import Outline
from flowjump.systems.plotting.diagrams.columns import Place
from flowjump.systems.plotting.diagrams.shapes import ROW, SILL, Shape
from flowjump.systems.plotting.diagrams.spacing import Spacing

_CLEAR = 7.0
"""The least room above and below a box or a lane, in points."""
_MISPLACED_BOX, _MISPLACED_LANE = 2.0, 0.3
"""How many crossings it is worth to have a box, or a lane, on the expected side of another."""


@dataclass(eq=False)
class Piece:
    """A box, a lane, or a pin of the box `on`, which faces the gap before the column `gap`.

    Its `y` counts rows downwards, and it takes the room `above` and `below` that, in points.
    Readers expect sources on `level` -1, above the forward path, and the way back on level 1.
    The `depth` of an input ranks it as a part of the main path, and is -1 for feedback.
    """

    columns: range
    above: float = 0
    below: float = 0
    level: int = 0
    on: "Piece | None" = None
    gap: int = 0
    label: str = ""
    depth: int = 0
    output: bool = False
    upright: bool = False
    rank: int = 0
    y: int = 0
    joints: list["Joint"] = field(default_factory=list)


@dataclass(eq=False)
class Joint:
    """What one signal joins in the gap before the column `gap`. It comes from `driver`."""

    gap: int
    left: list[Piece]
    right: list[Piece]
    driver: Piece
    event: bool


class Stack:
    """The pieces of a diagram. Each box has pins on its `near` side, and on the `far` one.

    Its outputs are on the far side. So is feedback into a sum, which turns in from there.
    """

    def __init__(self, outline: Outline, places: list[Place], shapes: list[Shape]) -> None:
        self.places, self.shapes, self.boxes = places, shapes, []
        fed = {link.target for link in outline.links}
        for number, (box, place, shape) in enumerate(
            zip(outline.boxes, places, shapes, strict=True)
        ):
            name = (box.name.count("\n") + 1) * ROW * (shape.face.shape != "tag")
            above = max(shape.half, name) if shape.face.shape == "circle" else shape.half + name + 1
            level = 1 if place.mirrored else 0 if number in fed else -1
            span = range(place.column, place.column + 1)
            self.boxes.append(Piece(span, above + 5 * box.several, shape.half, level))
        self.near: list[list[Piece]] = [[] for _ in places]
        self.far: list[list[Piece]] = [[] for _ in places]
        self.items = list(self.boxes)
        self.gaps: dict[int, list[Joint]] = defaultdict(list)

        signals: dict[tuple[int, str, bool], list[Piece]] = defaultdict(list)
        # Of the wires that come back to a circle, the shortest turns in, and others go round it.
        for link in sorted(
            outline.links,
            key=lambda link: abs(places[link.source].column - places[link.target].column),
        ):
            source, target = places[link.source], places[link.target]
            ahead = source.column + (not source.mirrored) > target.column
            turns_in = shapes[link.target].face.shape == "circle" and ahead != target.mirrored
            pin = self._pin(link.target, link.into, far=turns_in and not self.far[link.target])
            onwards = source.mirrored == target.mirrored and ahead == target.mirrored
            pin.depth = source.depth + (outline.boxes[link.target].role == "sum") if onwards else -1
            signals[link.source, link.out, link.event].append(pin)
        for number, shown in enumerate(outline.boxes):
            for label in shown.loose:
                self._pin(number, label, far=False)
        for (number, label, event), ends in signals.items():
            start = self._pin(number, label, far=True)
            start.output = True
            self._wire(start, ends, event)

    def _pin(self, number: int, label: str, far: bool) -> Piece:
        box, place = self.boxes[number], self.places[number]
        pin = Piece(box.columns, on=box, gap=place.column + (far != place.mirrored), label=label)
        (self.far if far else self.near)[number].append(pin)
        return pin

    def _wire(self, start: Piece, ends: list[Piece], event: bool) -> None:
        """Add the lanes and joints of one signal."""
        pins = [start, *ends]
        first, last = min(pin.gap for pin in pins), max(pin.gap for pin in pins)
        back, on = Piece(range(first, start.gap), level=1), Piece(range(start.gap, last))
        if all(end.on and end.on.level == 1 for end in ends if end.gap > start.gap):
            on.level = 1
        lanes = [lane for lane in (back, on) if lane.columns]
        self.items += lanes
        for gap in range(first, last + 1):
            here = [*(pin for pin in pins if pin.gap == gap), *lanes]
            left = [piece for piece in here if gap - 1 in piece.columns]
            right = [piece for piece in here if gap in piece.columns]
            driver = start if gap == start.gap else on if gap > start.gap else back
            self.gaps[gap].append(joint := Joint(gap, left, right, driver, event))
            for piece in {*left, *right, *(piece.on for piece in left + right if piece.on)}:
                piece.joints.append(joint)

    def untangle(self, rng: random.Random | None) -> float:
        """Order the pieces for few crossings, from the present order or else a random one.

        Return what it costs that some are not on the side where readers expect them.
        """
        orders = [self.items, *self.near, *self.far]
        for order in orders:
            if rng:
                rng.shuffle(order)
            order.sort(key=lambda piece: piece.level)
            for rank, piece in enumerate(order):
                piece.rank = rank
        for _ in range(6):
            if not sum(_sift(order, piece) for order in orders[::-1] for piece in list(order)):
                break
        return sum(_misplaced(a, b) for a, b in combinations(self.items, 2) if _beside(a, b))

    def settle(self) -> float:
        """Give each piece the height that keeps wires straightest, and return what is left bent."""
        spacing, jutting = Spacing(), defaultdict[Piece | None, list[Piece]](list)
        for box, shape, near, far in zip(self.boxes, self.shapes, self.near, self.far, strict=True):
            arrange = _surround if shape.face.shape == "circle" else _line_up
            arrange(spacing, box, shape, near, far)
            jutting[box] = near + far
        for place in sorted({place for item in self.items for place in item.columns}):
            for upper, lower in pairwise(item for item in self.items if place in item.columns):
                for a, b in product([upper, *jutting[upper]], [lower, *jutting[lower]]):
                    spacing.apart(a, b, math.ceil((a.below + _CLEAR + b.above) / ROW))
        passing = {pin.on for side in self.far for pin in side}
        for joint in (joint for gap in self.gaps.values() for joint in gap):
            for end in joint.left + joint.right:
                if end is not joint.driver:
                    across = (joint.driver in joint.left) != (end in joint.left)
                    # Of two wires into one box, that with more behind it is the main path.
                    straight = 3 if joint.event else 5 + min(end.depth, 10) / 5
                    if end.on and end.on not in passing:
                        straight = 2
                    spacing.near(end, joint.driver, straight if across else 1)
        rows, bent = spacing.solve()
        for piece in [*self.items, *(pin for side in self.near + self.far for pin in side)]:
            piece.y = rows[piece]
        return bent


def _line_up(
    spacing: Spacing, box: Piece, shape: Shape, near: list[Piece], far: list[Piece]
) -> None:
    """Set the pins of a box along its sides."""
    for side, texts in ((near, shape.inputs), (far, shape.outputs)):
        rows = range(1) if side is far and shape.face.shape == "triangle" else shape.rows
        for a, b in pairwise(side):
            spacing.apart(a, b, 1)
        for pin in side:
            spacing.apart(box, pin, shape.clear if texts[pin.label] else rows[0])
            spacing.apart(pin, box, -rows[-1])
            spacing.near(box, pin, 0.3 if texts[pin.label] else 2.5)
            pin.below = SILL


def _surround(spacing: Spacing, box: Piece, _: Shape, near: list[Piece], far: list[Piece]) -> None:
    """Set the pins of a circle around it.

    One wire comes in along its axis. One each may come straight from above and from below, at
    any distance, and a fourth comes at a slant.
    """
    out = next((place for place, pin in enumerate(far) if pin.output), 0)
    over, under = far[:out], [pin for pin in far[out:] if not pin.output]
    middle = len(near) // 2
    if near and len(near) % 2 == 0:
        upper, lower = near[middle - 1].depth, near[middle].depth
        middle -= bool(over) if far[1:] and min(upper, lower) >= 0 else upper > lower
    fixed = dict.fromkeys([*near[middle : middle + 1], *(pin for pin in far if pin.output)], 0)
    for way, pins in ((-1, over + near[:middle]), (1, under + near[:middle:-1])):
        for pin in pins[:1]:
            pin.upright = True
            higher, deeper = (box, pin)[::way]
            spacing.apart(higher, deeper, 1 + len(pins))
            spacing.near(box, pin, 0.1)
        fixed |= dict.fromkeys(pins[1:], 2 * way)
    for pin, offset in fixed.items():
        spacing.apart(box, pin, offset)
        spacing.apart(pin, box, -offset)


def _beside(a: Piece, b: Piece) -> bool:
    return a.columns.start < b.columns.stop and b.columns.start < a.columns.stop


def _misplaced(upper: Piece, lower: Piece) -> float:
    if upper.level <= lower.level:
        return 0
    return _MISPLACED_BOX if upper.below and upper.level == 1 else _MISPLACED_LANE


def _sift(order: list[Piece], piece: Piece) -> float:
    """Move a piece to the place with the fewest crossings, and return how many that saves."""

    def swap(place: int) -> None:
        order[place : place + 2] = order[place + 1], order[place]
        order[place].rank, order[place + 1].rank = place, place + 1

    was = piece.rank
    for place in reversed(range(was)):
        swap(place)
    costs = [0.0]
    for place, other in enumerate(order[1:]):
        beside = _beside(piece, other)
        both = product(piece.joints, other.joints) if beside else ()
        pairs = {frozenset((a, b)) for a, b in both if a.gap == b.gap and a is not b}
        before = sum(_crossings(*pair) for pair in pairs) + beside * _misplaced(piece, other)
        swap(place)
        after = sum(_crossings(*pair) for pair in pairs) + beside * _misplaced(other, piece)
        costs.append(round(costs[-1] + after - before, 6))
    best = min(range(len(order)), key=lambda place: (costs[place], abs(place - was)))
    for place in reversed(range(best, len(order) - 1)):
        swap(place)
    return costs[was] - costs[best]


def _crossings(*pair: Joint) -> int:
    """Count how often two joints must cross, from how their ends alternate around the gap."""
    ends = [
        (way, way * (piece.on or piece).rank, way * piece.rank, owner)
        for owner, joint in enumerate(pair)
        for way, side in ((1, joint.left), (-1, joint.right))
        for piece in side
    ]
    ends.sort()
    return sum(a[3] != b[3] for a, b in pairwise([*ends, ends[0]])) // 2 - 1
