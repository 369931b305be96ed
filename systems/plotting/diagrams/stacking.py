"""The heights of boxes, ports and passing wires in a block diagram.

A wire that passes a column, forwards or backwards, has a straight *lane* of its own there, which
is stacked with the boxes. So no wire meets a box, and all turns are in the gaps between columns.
"""

import random
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, product

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from flowjump.systems.plotting.diagrams.boxes import Outline


@dataclass(eq=False)
class Piece:
    """A box, a lane, or a pin of the box `on`. Its `y` counts rows downwards."""

    columns: range
    height: int = 0
    on: "Piece | None" = None
    label: str = ""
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
    """The pieces of a diagram, whose boxes have their columns and `heads` rows above their pins."""

    def __init__(self, outline: Outline, column: list[int], heads: list[int]) -> None:
        self.boxes = [Piece(range(place, place + 1)) for place in column]
        self.heads = heads
        self.inputs: list[list[Piece]] = [[] for _ in column]
        self.outputs: list[list[Piece]] = [[] for _ in column]
        self.items, self.returns = list(self.boxes), []
        self.gaps: dict[int, list[Joint]] = defaultdict(list)
        signals: dict[tuple[int, str, bool], list[Piece]] = defaultdict(list)
        for link in outline.links:
            pin = self._pin(self.inputs, link.target, link.into)
            signals[link.source, link.out, link.event].append(pin)
        for number, shown in enumerate(outline.boxes):
            for label in shown.loose:
                self._pin(self.inputs, number, label)
        for (source, label, event), ends in signals.items():
            self.returns += self._wire(self._pin(self.outputs, source, label), ends, event)
        for box, head, *sides in zip(self.boxes, heads, self.inputs, self.outputs, strict=True):
            box.height = head + max(1, *map(len, sides)) - 1

    def _pin(self, sides: list[list[Piece]], number: int, label: str) -> Piece:
        box = self.boxes[number]
        sides[number].append(Piece(box.columns, on=box, label=label, rank=len(sides[number])))
        return sides[number][-1]

    def _wire(self, start: Piece, ends: list[Piece], event: bool) -> list[tuple[Piece, Piece]]:
        """Add the lanes and joints of one signal. Return its lane back, if any, with its start."""
        here, places = start.columns[0], [end.columns[0] for end in ends]
        back, on = Piece(range(min(places), here + 1)), Piece(range(here + 1, max(places)))
        lanes = [lane for lane in (back, on) if lane.columns]
        self.items += lanes
        for gap in range(min(*places, here + 1), max(*places, here + 1) + 1):
            left = [piece for piece in (start, *lanes) if gap - 1 in piece.columns]
            right = [piece for piece in (*ends, *lanes) if gap in piece.columns]
            driver = start if gap == here + 1 else on if gap > here else back
            self.gaps[gap].append(joint := Joint(gap, left, right, driver, event))
            for piece in {*left, *right, *(piece.on for piece in left + right if piece.on)}:
                piece.joints.append(joint)
        return [(back, start)] if back.columns else []

    def untangle(self, rng: random.Random | None) -> None:
        """Order the pieces for few crossings, from the present order or else a random one."""
        orders = [self.items, *self.inputs, *self.outputs]
        for order in orders:
            if rng:
                rng.shuffle(order)
            for rank, piece in enumerate(order):
                piece.rank = rank
        for _ in range(6):
            if not sum(_sift(order, piece) for order in orders[::-1] for piece in list(order)):
                break

    def settle(self) -> float:
        """Give each piece the height that keeps wires straightest, and return what is left bent.

        Every constraint of this linear program bounds a difference, so the answer is whole rows.
        """
        pieces = [*self.items, *(pin for side in self.inputs + self.outputs for pin in side)]
        apart: list[tuple[Piece, Piece, int]] = []
        for place in {place for item in self.items for place in item.columns}:
            stacked = [item for item in self.items if place in item.columns]
            apart += [(a, b, a.height + 2 if a.height else 1) for a, b in pairwise(stacked)]
        for box, head, *sides in zip(
            self.boxes, self.heads, self.inputs, self.outputs, strict=True
        ):
            for side in filter(None, sides):
                apart += [(box, side[0], head), (side[-1], box, -box.height)]
                apart += [(a, b, 1) for a, b in pairwise(side)]
        # A slight pull upwards keeps the picture compact.
        costs = dict.fromkeys(pieces, 1e-3)
        for joint in (joint for gap in self.gaps.values() for joint in gap):
            for end in joint.left + joint.right:
                if end is not joint.driver:
                    onwards = joint.driver in joint.left and end in joint.right
                    weight = 3 if onwards and not joint.event else 2 if onwards else 1
                    # |a - b| is twice the larger of them, less both.
                    larger = Piece(range(0))
                    apart += [(end, larger, 0), (joint.driver, larger, 0)]
                    costs[larger] = 2 * weight
                    costs[end] -= weight
                    costs[joint.driver] -= weight
        if not apart:
            return 0.0
        number = {piece: place for place, piece in enumerate(costs)}
        entries = [number[piece] for a, b, _ in apart for piece in (a, b)]
        rows = np.repeat(np.arange(len(apart)), 2)
        matrix = coo_array(([1, -1] * len(apart), (rows, entries)), (len(apart), len(costs)))
        solved = linprog(list(costs.values()), matrix, [-least for _, _, least in apart])
        for piece, y in zip(costs, solved.x, strict=True):
            piece.y = round(y)
        return float(solved.fun)


def _sift(order: list[Piece], piece: Piece) -> int:
    """Move a piece to the place with the fewest crossings, and return how many that saves."""

    def swap(place: int) -> None:
        order[place : place + 2] = order[place + 1], order[place]
        order[place].rank, order[place + 1].rank = place, place + 1

    was = piece.rank
    for place in reversed(range(was)):
        swap(place)
    costs = [0]
    for place, other in enumerate(order[1:]):
        ours, theirs = piece.columns, other.columns
        beside = ours.start < theirs.stop and theirs.start < ours.stop
        both = product(piece.joints, other.joints) if beside else ()
        pairs = {frozenset((a, b)) for a, b in both if a.gap == b.gap and a is not b}
        before = sum(_crossings(*pair) for pair in pairs)
        swap(place)
        costs.append(costs[-1] + sum(_crossings(*pair) for pair in pairs) - before)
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
