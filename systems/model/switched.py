"""What stands for a block with a ``surface`` in a flattened diagram."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from flowjump.blocks.arrays import IDLE, Vector, flat, one_width, spread
from flowjump.blocks.block import Block
from flowjump.systems.model.nodes import Node


class Switched(Block):
    """Switched values, and the side of its surface that each is on: -1, +1, or 0 while it slides.

    The state is the values and then the sides. It counts as flowing, so that the pieces of an
    island carry the equivalent control like any state. Only the engine changes it: in a slide,
    and by setting `decided` before a jump.
    """

    def __init__(self, node: Node) -> None:
        self.inner = inner = node.block
        self.takes = node.methods
        readable = ("t", "x", *inner.input_ports)
        self.places = {
            method: [readable.index(name) for name, _, _ in node.methods[method]]
            for method in {"surface", "output"}.intersection(node.methods)
        }
        self.input_ports, self.optional_ports = inner.input_ports, inner.optional_ports
        self.output_ports, self.emits = inner.output_ports, inner.emits
        self.linear = inner.linear or "output" not in node.methods
        self.pure = True
        given = [*inner.limits, *(inner.holds or inner.limits)]
        names = ("the low limit", "the high limit", "the low hold", "the high hold")
        self.bounds = one_width(
            f"'{node.name}'", **{n: flat(v, n) for n, v in zip(names, given, strict=True)}
        )
        self.ranges = np.sort(self.bounds[2:], axis=0).T.tolist()
        declared = inner.widths()
        ports = (port for port in self.input_ports if declared.get(port) == declared.get("x", ()))
        self.as_wide_as = next(ports, None)
        self.decided = np.empty(0)

    def widths(self) -> Mapping[str, int | str]:
        declared = dict(self.inner.widths())
        if "x" in declared and "output" not in self.takes:
            declared["y"] = declared["x"]
        return {name: width for name, width in declared.items() if name != "x"}

    def ignores(self, method: str) -> Collection[str]:
        readable = {"t", *self.input_ports}
        if method == "start" and self.as_wide_as:
            return readable
        taken = self.takes.get("output" if method == "output" else "surface", ())
        return {*readable, "widths"} - {name for name, _, read in taken if read}

    def start(self, t: float, widths: Mapping[str, int], *inputs: Vector) -> Vector:
        """Return a first guess, which the engine settles once it knows the rates."""
        count = widths[self.as_wide_as] if self.as_wide_as else self.surface(t, *inputs).size
        if self.bounds[0].size not in (1, count):
            raise ValueError(f"it has {self.bounds[0].size} limits for {count} surfaces.")
        least, most = (spread(ends, count) for ends in np.transpose(self.ranges))
        return np.concatenate([np.clip(0, least, most), np.zeros(count)])

    def flow(self, x: Vector) -> Vector:
        return 0.0 * x

    def output(self, t: float, x: Vector, *inputs: Vector) -> Any:
        values = x[: x.size // 2]
        return self._call("output", t, values, inputs) if "output" in self.takes else values

    def surface(self, t: float, *inputs: Vector) -> Vector:
        """Return the block's surfaces."""
        result = self._call("surface", t, None, inputs)
        if np.asarray(result).dtype == bool:
            raise ValueError("a surface must be a number with a slope, not a condition.")
        return result if type(result) is np.ndarray and result.ndim == 1 else flat(result, "it")

    def guard(self, t: float, x: Vector, *inputs: Vector) -> list[float]:
        state, count = x.tolist(), x.size // 2
        ranges = self.ranges * (count // len(self.ranges))
        surfaces = self.surface(t, *inputs).tolist()
        return [
            # An implicit solver may leave its rounding on a side.
            -round(side) * surface if round(side) else _outside(value, *ends)
            for value, side, surface, ends in zip(
                state[:count], state[count:], surfaces, ranges, strict=True
            )
        ]

    def jump(self) -> Vector:
        return self.decided

    def _call(self, method: str, t: float, x: Vector | None, inputs: tuple[Vector, ...]) -> Any:
        given = (t, x, *inputs)
        arguments: list[Any] = [given[place] for place in self.places[method]]
        if not (self.inner.pure or self.inner.linear):
            arguments = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]
        return getattr(self.inner, method)(*arguments)


def _outside(value: float, least: float, most: float) -> float:
    """Return a smooth number that is positive outside an interval."""
    if math.isinf(most - least):
        return value - most if most < math.inf else least - value if least > -math.inf else IDLE
    return (value - least) / (most - least or 1.0) * (value - most)
