"""Parameters as further places of a point, so that maps are differentiated by them too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector, real_array
from flowjump.blocks.block import Block
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.diagram.params import with_params
from flowjump.systems.diagram.ports import select, split_selection
from flowjump.systems.errors import WiringError
from flowjump.systems.linearization.differences import Slopes, defined, first_step, slopes
from flowjump.systems.linearization.maps import (
    Layout,
    Make,
    Map,
    Maps,
    Places,
    limited,
    off_the_arc,
)
from flowjump.systems.model.flatten import Flat
from flowjump.systems.model.model import Model
from flowjump.systems.model.start import Start


class Parameter(NamedTuple):
    """One number: the component `entry` of what ``params=`` calls `name`, which is now `whole`."""

    label: str
    name: str
    entry: int
    whole: Any

    @property
    def value(self) -> float:
        """The number."""
        return float(self.whole.flat[self.entry])

    def set_to(self, value: float) -> dict[str, Any]:
        """Return the override that gives it another value."""
        whole = self.whole.copy()
        whole.flat[self.entry] = value
        return {self.name: whole if whole.ndim else value}


def parameters(
    diagram: Diagram, params: Mapping[str, Any], names: Sequence[str]
) -> list[Parameter]:
    """Return the numbers that some names stand for. A name may select, as in ``"plant.x0[1]"``."""
    found = []
    for text in names:
        name, selection = split_selection(text)
        # An override inside a composed block turns it into a diagram, which has no arguments.
        outer = {k: v for k, v in params.items() if not k.startswith(f"{name.rpartition('.')[0]}/")}
        value = _value(with_params(diagram, outer), name)
        try:
            whole = real_array(value, name)
        except (TypeError, ValueError):
            whole = np.array(np.nan)
        if isinstance(value, bool) or not np.isfinite(whole).all():
            raise WiringError(
                f"'{name}' is {value!r:.40}, and only finite numbers have derivatives. Give it a "
                "value, or put the number that you mean in a block's params."
            )
        labels = [f"{name}[{k}]" if whole.size > 1 else name for k in range(whole.size)]
        found += [Parameter(labels[k], name, k, whole) for k in select(selection, whole.size, text)]
    return found


def _value(diagram: Diagram, name: str) -> Any:
    blocks, (path, _, key) = dict(diagram.walk()), name.rpartition(".")
    block = blocks.get(path)
    while block is not None and not isinstance(block, Diagram):
        given = {**block.arguments(), **(getattr(block, "params", None) or {})}
        if key in given:
            # An initial state may have been left out, or given as one zero for all.
            return getattr(block, key, given[key]) if key == "x0" else given[key]
        # Trigger logic passes on what is not its own to the block that it wraps.
        block = next((value for value in given.values() if isinstance(value, Block)), None)
    entries = (getattr(block, "params", None) or {} for block in blocks.values())
    values = [params[name] for params in entries if name in params]
    if not values:
        with_params(diagram, {name: 0.0})  # It names the nearest parameter that there is.
        raise WiringError(f"'{name}' has no value yet. Give it one with params={{'{name}': ...}}.")
    if not all(np.array_equal(value, values[0]) for value in values):
        raise WiringError(f"blocks have different values of '{name}'. Name one, as 'block.{name}'.")
    return values[0]


class Family:
    """The maps of a diagram for all values of some parameters, which follow the states in a point.

    Its `slopes` takes differences of single maps, and `Programs` offers the same exactly.
    `states` are those by slot that a run starts from whatever the parameters: the sides of
    switched values, and all of them if it goes on from an arc.
    """

    def __init__(
        self,
        diagram: Diagram,
        params: Mapping[str, Any],
        wrt: Sequence[Parameter],
        layout: Layout,
        t: float,
        states: Mapping[int, Vector],
    ) -> None:
        self.diagram, self.params, self.wrt = diagram, params, wrt
        self.layout, self.t, self.states = layout, t, states
        self.values = np.array([parameter.value for parameter in wrt])
        self.places = layout.size + np.arange(len(wrt))
        self.maps, self._blocks = self._maps({})
        self._variants: dict[tuple[int, float], Maps] = {}
        self._made: dict[Any, Map] = {}
        self.nearby: list[float] = []
        """For each parameter, another value that it can take."""
        self.changed = [self._changed_by(k) for k in range(len(wrt))]

    def map(self, make: Make) -> Map:
        """Return a map of points in which at most one parameter is off its value."""
        key = (make.func, *make.keywords.values()) if isinstance(make, partial) else make
        if key not in self._made:
            self._made[key] = self._varied(make)
        return self._made[key]

    def _varied(self, make: Make) -> Map:
        base, made, values = make(self.maps), dict[tuple[int, float], Map](), self.values.tolist()
        numbers, first = {node.number for node in base.nodes}, self.layout.size

        def at(point: Vector) -> Vector:
            if (given := point[first:].tolist()) == values:
                return base.at(point)
            key = next((k, value) for k, value in enumerate(given) if value != values[k])
            if key not in made:
                made[key] = make(self.variant(*key))
            return made[key].at(point)

        own = self.places[[not numbers.isdisjoint(some) for some in self.changed]]
        return replace(base, at=at, columns=np.append(base.columns, own), parameters=own)

    def slopes(self, make: Make, points: Matrix, by: Places, sizes: Vector) -> Slopes:
        """Return a map's values and its Jacobians by the places `by`."""
        return slopes(self.map(make), points, by, sizes)

    def values_at(self, make: Make, points: Matrix) -> Matrix:
        """Return a map's values, and NaN where it is not defined."""
        function = self.map(make)
        return defined(function.at, points, function.rows.size)

    def moving_start(self) -> Places:
        """Return the places of the parameters on which the initial states depend."""
        here, *near = (
            self.layout.point(self.t, maps.initial).tobytes()
            for maps in (self.maps, *(self.variant(*pair) for pair in enumerate(self.nearby)))
        )
        return self.places[[start != here for start in near]]

    def is_smooth(self) -> bool:
        """Return whether the rate is known to have no corner and no edge."""
        return self.map(Maps.rate).linear

    def variant(self, k: int, value: float) -> Maps:
        """Return the maps with another value of one parameter."""
        if (k, value) not in self._variants:
            self._variants[k, value] = self._maps(self.wrt[k].set_to(value))[0]
        return self._variants[k, value]

    def _maps(self, changes: Mapping[str, Any]) -> tuple[Maps, list[Block]]:
        blocks: list[Block] = []
        stand_in, diagram = off_the_arc(), with_params(self.diagram, {**self.params, **changes})
        flat = Flat(diagram, lambda block: blocks.append(block) or stand_in(block))  # type: ignore[func-returns-value]
        start = Start(flat.nodes)
        states = dict(self.states)
        for node in (node for node in flat.nodes if "surface" in node.methods):
            values, sides = np.split(states[node.state], 2)
            states[node.state] = np.append(limited(node, sides, values), sides)
        start.evaluate(self.t, states)
        return Maps(Model(flat, start.widths), start.calls.slots, self.layout), blocks

    def _changed_by(self, k: int) -> set[int]:
        """Return the numbers of the nodes that a parameter changes."""
        parameter, errors = self.wrt[k], []
        for sign in (1, -1):
            value = parameter.value + sign * first_step(abs(parameter.value) or 1.0)
            try:
                maps, blocks = self._maps(parameter.set_to(value))
            except (TypeError, ValueError) as error:
                errors.append(error)
                continue
            if _shape(maps) != _shape(self.maps):
                raise WiringError(
                    f"at {parameter.label} = {parameter.value:g} its block is built differently "
                    "than at the values nearby. Take the derivative at one of those."
                )
            changed = [
                n for n in maps.model.nodes if blocks[n.number] is not self._blocks[n.number]
            ]
            for node in changed:
                if node.block.unseeded:
                    raise WiringError(
                        f"'{node.name}' draws anew when it is changed. Give it a seed."
                    )
            self._variants[k, value] = maps
            self.nearby.append(value)
            return {node.number for node in changed}
        raise WiringError(f"'{parameter.label}' cannot vary, so it has no derivative: {errors[0]}")


def _shape(maps: Maps) -> list[Any]:
    return [(node.name, list(node.methods)) for node in maps.model.nodes] + maps.model.widths
