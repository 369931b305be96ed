"""The switching surfaces of a field, with their derivatives."""

from typing import NamedTuple

import numpy as np

from flowjump.blocks.arrays import DROWNING, Matrix, Vector, spread
from flowjump.systems.model.field import Field
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.slopes import KINK_REACH, Slopes
from flowjump.systems.model.switched import Switched


class Gradient(NamedTuple):
    """The surfaces at a point, and their derivatives by time and by the state."""

    value: Vector
    by_time: Vector
    by_state: Matrix


class Surfaces:
    """One entry for each switched value of a field.

    Attributes
    ----------
    values, sides : ndarray
        The places of each value and of its side in x.
    owners : list
        The node of each, and its index there.
    low, high : ndarray
        Each value below and above its surface.
    least, most : ndarray
        The range that it may take while it slides.
    linear, timed : bool
        Whether the surfaces are affine in x, and whether they read time.
    """

    def __init__(self, field: Field, duration: float) -> None:
        model, self.field = field.model, field
        self.owners: list[tuple[Node, int]] = []
        places, bounds, parts, affine = [], [], [], True
        for node, (_, part) in zip(field.nodes, field.layout, strict=True):
            if isinstance(block := node.block, Switched):
                count = (part.stop - part.start) // 2
                self.owners += [(node, index) for index in range(count)]
                places.append(np.arange(part.start, part.stop).reshape(2, count))
                bounds.append([spread(ends, count) for ends in block.bounds])
                parts.append(field.calls.vector(node, "surface", count))
                affine &= block.inner.linear
        self.values, self.sides = np.hstack(places)
        self.low, self.high, *holds = np.hstack(bounds)
        self.least, self.most = np.sort(holds, axis=0)
        self.rising = np.where(holds[0] > holds[1], -1, 1)
        """+1 where the value is higher above its surface than below, and else -1."""
        nodes = list(dict.fromkeys(node for node, _ in self.owners))
        reads = model.reads(nodes, "surface")
        joined = parts[0] if len(parts) == 1 else lambda t: np.concatenate([p(t) for p in parts])
        self.at = field.function(reads, joined)

        outputs = [model.nodes[slot // 2] for slot in model.stale(reads)]
        moved = [n for n in outputs if not model.flowing.isdisjoint(model.upstream([n.output]))]
        self.linear = affine and all(n.block.linear and not n.takes("output", "t") for n in moved)
        self.timed = any(node.takes("output", "t") for node in outputs) or any(
            node.takes("surface", "t") for node in nodes
        )
        upstream = model.upstream(reads)
        read = [
            k for slot, part in field.layout if slot in upstream for k in range(field.size)[part]
        ]
        self.read = sorted(set(read) - set(self.sides.tolist()))
        sizes = np.append(duration, np.ones(field.size))
        self._slopes = Slopes(lambda z: self.at(z.item(0), z[1:]), sizes, len(self.owners))
        self._columns = [0] * self.timed + [1 + k for k in self.read if not self.linear]
        self._matrix: Matrix | None = None

    def gradient(self, t: float, x: Vector) -> Gradient:
        """Return the surfaces at a point, with their derivatives."""
        value, columns = self.at(t, x), self._columns
        slopes = self._slopes
        found = slopes.at(np.concatenate([[t], x]), value, columns) if columns else slopes.last
        if self.linear:
            if self._matrix is None:
                self._matrix = self._read_matrix(t, x, value)
            found[:, 1:] = self._matrix
        return Gradient(value, found[:, 0], found[:, 1:])

    def blur(self, x: Vector, rate: Vector) -> Vector:
        """Return the least rounding in the surfaces' speeds, by the last gradient, taken at x."""
        return self._slopes.blur(np.append(0.0, x), np.append(1.0, rate), self._columns)

    def early(self, t: float, x: Vector, gradient: Gradient) -> Vector:
        """Return how far each surface may stray, if the slopes have just looked past a kink."""
        slopes = abs(np.column_stack([gradient.by_time, gradient.by_state]))
        slopes = np.maximum(slopes, abs(self._slopes.at_kink))
        reach = KINK_REACH * slopes @ np.append(self._slopes.sizes[0], abs(x))
        return np.where(slopes @ abs(np.append(t, x) - self._slopes.kink) <= reach, reach, 0.0)

    def _read_matrix(self, t: float, x: Vector, value: Vector) -> Matrix:
        matrix = np.zeros((value.size, x.size))
        step = DROWNING * 2.0 ** np.frexp(max(abs(x).max(), abs(value).max(), 1.0))[1]
        for k in self.read:
            moved = self.at(t, x + step * np.eye(1, x.size, k)[0])
            matrix[:, k] = np.where(moved == value, 0.0, moved / step)
        return matrix

    def side(self, x: Vector) -> Vector:
        """Return the side of each value."""
        sides: Vector = x[self.sides].round()
        return sides

    def on_sides(self, x: Vector, sides: Vector) -> Vector:
        """Return x with other sides, and each value at its limit or inside its range."""
        x, held = x.copy(), np.clip(x[self.values], self.least, self.most)
        x[self.values] = np.where(sides > 0, self.high, np.where(sides < 0, self.low, held))
        x[self.sides] = sides
        return x
