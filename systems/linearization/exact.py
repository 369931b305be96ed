"""Exact Jacobians of maps, from their traced programs. It needs numba.

A block has digested its parameters into attributes. Those that a parameter moves are found by
comparing the block with its twin for another value, and are traced as further inputs.
"""

import copy
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.functions import cell_contents, is_record
from flowjump.systems.compiled import program as op
from flowjump.systems.compiled.arrays import trace_of
from flowjump.systems.compiled.compiler import Compiler
from flowjump.systems.compiled.numbers import Number
from flowjump.systems.compiled.stand_ins import StandIns
from flowjump.systems.linearization import kernels
from flowjump.systems.linearization.differences import Slopes, slopes
from flowjump.systems.linearization.maps import Make, Map, Maps, Places
from flowjump.systems.linearization.parameters import Family
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.stages import Call

Path = tuple[Any, ...]
"""The attributes, keys and indices that lead from a block to one number."""
ROUGH = (
    op.ABS,
    op.MAX,
    op.MIN,
    op.MOD,
    op.ATAN2,
    op.RINT,
    op.GT,
    op.GE,
    op.EQ,
    op.PICK,
    op.GATHER,
    op.SIDE,
    op.FLOOR,
    op.CELL,
    op.BRANCH,
)
"""The operations that can make a corner or an edge."""


class _Opaque(Exception):
    """Two blocks differ in something that is no number."""


class Programs:
    """Differentiates the maps of a family exactly, and by differences those that do not trace.

    Attributes
    ----------
    leaves : dict
        For each node, the register of each number that a parameter moves, and its gradient.
    """

    def __init__(self, family: Family) -> None:
        self.family, maps = family, family.maps
        self.compiler = Compiler(maps.model, maps.model.calls(maps.initial))
        self.compiler.stand_ins = _StandIns()
        self.leaves: dict[Node, dict[Path, tuple[int, Vector]]] = {}
        self.opaque: set[Node] = set()
        self._untraced: set[Map] = set()
        self._routines: dict[Map, tuple[int, list[int]]] = {}
        for k, numbers in enumerate(family.changed):
            for number in sorted(numbers):
                try:
                    self._find_leaves(k, maps.model.nodes[number])
                except _Opaque:
                    self.opaque.add(maps.model.nodes[number])

    def slopes(self, make: Make, points: Matrix, by: Places, sizes: Vector) -> Slopes:
        """Return a map's values and its Jacobians by the places `by`."""
        function = self.family.map(make)
        return self._tabulate(function, points, by) or slopes(function, points, by, sizes)

    def values_at(self, make: Make, points: Matrix) -> Matrix:
        """Return a map's values, and NaN where it is not defined."""
        found = self._tabulate(self.family.map(make), points, None)
        return found.values if found else self.family.values_at(make, points)

    def _tabulate(self, function: Map, points: Matrix, by: Places | None) -> Slopes | None:
        compiler, layout = self.compiler, self.family.layout
        places = function.columns[function.columns < layout.size]
        slots = layout.slot_at[places].tolist()
        resizing = any(node.block.resizes for node in function.nodes) or {*slots} - {
            -1,
            *compiler.places,
        }
        if (
            not (function.recipe and len(points))
            or resizing
            or self.opaque.intersection(function.nodes)
        ):
            return None
        if function not in self._routines:
            self._routines[function] = self._routine(function, points[0])
        routine, writes = self._routines[function]
        reads = [
            compiler.places[slot] + place - layout.parts[slot].start if place else op.TIME
            for slot, place in zip(slots, places.tolist(), strict=True)
        ]
        # The directions are the places of a point. The states' own are kept in the last rows too.
        ways = 0 if by is None else points.shape[1]
        values, jacobians = (
            np.empty((len(points), len(writes))),
            np.empty((len(points), len(writes), ways)),
        )
        arrays = (
            np.array(reads, np.intp),
            places,
            np.ascontiguousarray(points),
            np.array(writes, np.intp),
        )
        with compiler.without_python(self._block_of), compiler.running() as program:
            d = np.zeros((program.values.size + len(reads), ways))
            if by is not None:
                d[reads, places] = d[program.values.size + np.arange(len(reads)), places] = np.isin(
                    places, by
                )
                for register, gradient in (
                    leaf for own in self.leaves.values() for leaf in own.values()
                ):
                    d[register, self.family.places] = gradient
            ran = kernels.jacobians(
                program.code, program.values, d, routine, *arrays, values, jacobians
            )
        if not (ran and np.isfinite(jacobians.sum())):
            self._untraced.add(function)
            return None
        return Slopes(values, jacobians, np.zeros(jacobians.shape, bool))

    def is_smooth(self) -> bool:
        """Return whether the rate is known to have no corner and no edge."""
        rate, code = self.family.map(Maps.rate), self.compiler.program.code
        traced = rate in self._routines and rate not in self._untraced
        return rate.linear or (traced and not np.isin(code[:, 0], ROUGH).any())

    def _routine(self, function: Map, point: Vector) -> tuple[int, list[int]]:
        assert function.recipe
        compiler, (stages, results) = self.compiler, function.recipe
        rows, writes = compiler.rows(stages), list[int]()
        for result in results:
            if isinstance(result, Call):
                width = compiler.model.widths[result.slot] or 0
                sizes = {"flow": width, "surface": width // 2, "next_time": 1}
                size = sizes[result.method] if result.method in sizes else function.at(point).size
                rows.append(unit := compiler.unit(result, size))
                writes += range(unit.results, unit.results + size)
            else:
                whole = compiler.registers(result[:1])
                writes += whole if result[1] is None else [whole[k] for k in result[1]]
        return compiler.routine(rows), writes

    def _find_leaves(self, k: int, node: Node) -> None:
        family, own = self.family, self.leaves.setdefault(node, {})
        here, near = family.values.item(k), family.nearby[k]

        def moved(value: float) -> dict[Path, tuple[float, float]]:
            other = family.variant(k, value).model.nodes[node.number].block
            return {path: (a, b) for path, a, b in _differences(node.block, other, (), set())}

        for path, (value, ahead) in moved(near).items():
            slope = 1.0
            if (value, ahead) != (here, near):
                # What is worked out from a parameter when the block is made has no program.
                try:
                    behind = moved(2 * here - near).get(path, (value, value))[1]
                except ValueError:
                    behind = 2 * value - ahead
                slope = (ahead - behind) / (2 * (near - here))
            if path not in own:
                own[path] = self.compiler.program.table([value]), np.zeros(family.values.size)
            own[path][1][k] = slope

    def _block_of(self, node: Node) -> Any:
        if not (leaves := self.leaves.get(node)):
            return node.block

        def call(method: str, *given: Any) -> Any:
            trace, block, values = trace_of(given), node.block, self.compiler.program.values
            for path, (register, _) in leaves.items():
                block = _with(block, path, Number(trace, register, values.item(register), False))  # type: ignore[arg-type]
            return getattr(self.compiler.stand_ins.of(block), method)(*given)

        return _Varied(call)


class _Varied:
    """Stands for a block whose parameters become stand-in numbers of each trace that calls it."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, method: str) -> Any:
        return lambda *given: self._call(method, *given)


class _StandIns(StandIns):
    def of(self, value: Any) -> Any:
        return value if type(value) is _Varied else super().of(value)


def _differences(a: Any, b: Any, path: Path, seen: set[int]) -> Iterator[tuple[Path, float, float]]:
    """Yield the numbers in which two objects differ, with both their values."""
    # A python-control system gets its parameters from its block.
    if a is b or id(a) in seen or hasattr(a, "updfcn"):
        return
    if isinstance(a, int | float | np.number) and isinstance(b, int | float | np.number):
        yield from [(path, float(a), float(b))] * bool(a != b)
    elif (
        isinstance(a, np.ndarray | list | tuple)
        and isinstance(b, np.ndarray)
        and np.shape(a) == b.shape
    ):
        for index in map(tuple, np.argwhere(np.asarray(a) != b).tolist()):
            yield (*path, index), float(np.asarray(a)[index]), float(b[index])
    elif isinstance(a, FunctionType) and getattr(b, "__code__", None) is a.__code__:
        inside = [(cell_contents(each), each.__defaults__) for each in (a, b)]
        if any(_differences(inside[0], inside[1], path, set())):
            raise _Opaque
    elif isinstance(a, list | tuple) and isinstance(b, list | tuple) and len(a) == len(b):
        for k, (one, other) in enumerate(zip(a, b, strict=True)):
            yield from _differences(one, other, (*path, k), seen)
    elif isinstance(a, dict) and isinstance(b, dict):
        for key in (a.keys() | b.keys()) - {"_arguments", "_placed"}:
            yield from _differences(a.get(key), b.get(key), (*path, key), seen)
    elif is_record(a) and is_record(b) and not isinstance(a, FunctionType):
        yield from _differences(vars(a), vars(b), path, seen | {id(a)})
    elif not (isinstance(a, str | slice | range | set | frozenset) and a == b):
        raise _Opaque


def _with(value: Any, path: Path, number: Number) -> Any:
    """Return a copy of a value, with a number at the end of a path."""
    if not path:
        return number
    key, rest = path[0], path[1:]
    if isinstance(key, tuple) and not isinstance(value, dict):
        twin: Any = np.array(value, object)
        twin[key] = number
        return twin
    if isinstance(value, list | tuple):
        items = [_with(item, rest, number) if k == key else item for k, item in enumerate(value)]
        return getattr(type(value), "_make", type(value))(items)
    twin = copy.copy(value)
    entries = twin if isinstance(twin, dict) else vars(twin)
    entries[key] = _with(entries[key], rest, number)
    return twin
