"""The settings of one run, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib import NumpyVersion
from scipy import __version__, integrate

from flowjump.blocks.arrays import ROUNDING, Vector, flat, number, vector
from flowjump.systems.arcs.span import Span
from flowjump.systems.errors import WiringError, suggest
from flowjump.systems.model.field import Field

METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")
LEAST_ATOL = 1e-100
"""scipy divides by the tolerance of a state that is exactly zero."""


def read_span(span: Any, start: float | None) -> tuple[Span, Vector | None]:
    """Read an end time, a pair, or a time vector; the last is returned too."""
    times = flat(span, "the span")
    if times.size == 0 or np.isnan(times).any():
        raise ValueError(f"the span must be an end time or (start, end), not {span!r:.60}.")
    first = float(times[0]) if times.size > 1 else start or 0.0
    if start is not None and abs(first - start) > ROUNDING * abs(start):
        raise ValueError(
            f"the arc to continue ends at {start:g}, but the span starts at {first:g}."
        )
    if not math.isfinite(first):
        raise ValueError(f"the span must start at a finite time, not {first}.")
    if times[-1] < first or (np.diff(times) < 0).any():
        raise ValueError(
            f"the span from {first:g} to {times[-1]:g} is reversed or out of order. "
            "A hybrid system runs forwards only."
        )
    return Span(
        first if start is None else start, float(times[-1])
    ), times if times.size > 2 else None


@dataclass(frozen=True)
class Options:
    """The solver settings, which are also what a diagram's `solver` may hold."""

    method: Any = "RK45"
    rtol: float = 1e-8
    atol: float = 1e-10
    max_step: float = math.inf
    max_jumps: float = 2_000_000
    max_steps: float = 10_000_000
    exact: bool = True
    islands: bool = True
    compile: bool = False
    atols: Mapping[str, Vector] = field(default_factory=dict)
    """The absolute tolerances of some blocks, by name. `atol` holds for the rest."""

    @classmethod
    def of(cls, defaults: dict[str, Any], given: dict[str, Any]) -> "Options":
        """Lay the arguments that were given over a diagram's defaults."""
        given = {name: value for name, value in given.items() if value is not None}
        # Someone who asks for a method expects it to be used.
        chosen = {**defaults, **({"exact": False} if "method" in given else {}), **given}
        known, atols = cls.__annotations__.keys() - {"atols"}, {}
        if isinstance(chosen.get("atol"), Mapping):
            by_block = laid_over(defaults.get("atol", cls.atol), chosen["atol"])
            chosen["atol"] = by_block.pop("*", cls.atol)
            atols = {name: _atol(name, value) for name, value in by_block.items()}
        elif np.size(chosen.get("atol", 0)) > 1:
            raise ValueError(
                "atol is one number, or numbers by block, as in atol={'plant': [1e-8, 1e-14]}."
            )
        for name, value in chosen.items():
            if name not in known:
                raise ValueError(f"no solver option '{name}'. {suggest(name, sorted(known))}")
            if name in ("rtol", "atol") or (name.startswith("max_") and value != math.inf):
                zero_is_fine = name in ("atol", "max_jumps")
                chosen[name] = number(value, name, at_least=0, above=None if zero_is_fine else 0)
        options = cls(**chosen, atols=atols)
        # Before scipy 1.17, LSODA keeps its state in globals, so two cannot take turns.
        if issubclass(options.solver(), integrate.LSODA) and NumpyVersion(__version__) < "1.17.0":
            return replace(options, islands=False)
        return options

    def tolerances(self, flows: Field) -> Vector:
        """Return the absolute tolerance of each component of a field's state."""
        found = np.empty(flows.size)
        for node, (_, part) in zip(flows.nodes, flows.layout, strict=True):
            path = node.name
            while path and path not in self.atols:
                path = path.rpartition("/")[0]
            given = self.atols.get(path, np.array([self.atol]))
            if "surface" in node.methods:
                given = given.min(keepdims=True)
            if given.size not in (1, part.stop - part.start):
                raise WiringError(
                    f"atol has {given.size} values for '{path}', but '{node.name}' has "
                    f"{part.stop - part.start} states. Give one for each, or one for all."
                )
            found[part] = given * (node.block.state_scales() if given.size == 1 else 1)
        return np.maximum(found, LEAST_ATOL)

    def least_atol(self) -> float:
        """Return the absolute tolerance for signals that are computed from the states."""
        return min([self.atol, *(given.min() for given in self.atols.values())])

    def solver(self) -> Any:
        """Return scipy's class for the method."""
        if isinstance(self.method, type) and issubclass(self.method, integrate.OdeSolver):
            return self.method
        if self.method not in METHODS:
            raise ValueError(
                f"no method {self.method!r}. {suggest(str(self.method).upper(), METHODS)}"
            )
        return getattr(integrate, self.method)


def laid_over(under: Any, over: Mapping[str, Any]) -> dict[str, Any]:
    """Return tolerances by block, laid over others or over one number for all."""
    below = under if isinstance(under, Mapping) else {"*": under}
    inside = tuple(f"{name}/" for name in over)
    return {name: atol for name, atol in below.items() if not name.startswith(inside)} | dict(over)


def _atol(name: str, value: Any) -> Vector:
    given = vector(value, f"the atol of '{name}'")
    if not given.size or given.min() < 0:
        raise ValueError(f"the atol of '{name}' must be at least 0, not {value}.")
    return given
