"""Running one point of a sweep, apart from all others."""

import copy
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flowjump.blocks.block import Block
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.sweeps.captures import Captures, generators
from flowjump.systems.sweeps.fingerprints import Digests
from flowjump.systems.sweeps.grid import Grid

Outcome: TypeAlias = dict[str, Any] | str
"""The results of a point, or the reason why it failed."""


class Arrival(NamedTuple):
    """A finished point. `drew` says that it advanced a generator that `run` has captured."""

    row: int
    outcome: Outcome
    drew: bool = False


class Study:
    """A function and the grid that it runs on."""

    def __init__(self, run: Callable[..., Any], grid: Grid, seed: int | None) -> None:
        self.run, self.grid, self.seed = run, grid, seed
        self.watch = False
        # A copy of such a value is not found in the dicts and graphs of `run` that hold it.
        keys = {id(v) for values in grid.axes.values() for v in values if _equals_only_itself(v)}
        self.shared = keys and keys.intersection(map(id, Captures(run).objects()))

    def watch_generators(self) -> None:
        """Have the points tell whether they draw from a generator that `run` has captured."""
        self.watch = bool(generators(self.run))

    def task(self, row: int) -> Callable[[], Arrival]:
        """Return the work of one row, in a form that can be sent to a worker."""
        point = self.grid.point(row)
        shared = [name for name, value in point.items() if id(value) in self.shared]
        return partial(_attempt, self.run, row, point, shared, self.seed, self.watch)


def describe(error: BaseException) -> str:
    """Return the text that stands for an error in the table."""
    return f"{type(error).__name__}: {error}"


def _attempt(
    run: Callable[..., Any],
    row: int,
    point: dict[str, Any],
    shared: list[str],
    seed: int | None,
    watch: bool,
) -> Arrival:
    # Other processes work on copies, so changes in place must not leak between points here either.
    arguments = {name: value if name in shared else _copy(value) for name, value in point.items()}
    if seed is not None:
        arguments["rng"] = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[row]))
    watched = generators(run) if watch else []
    before = watch and Digests()(watched)
    try:
        outcome = _outcome(run(**arguments), point)
    except (Exception, SystemExit) as error:
        outcome = describe(error)
    return Arrival(row, outcome, watch and Digests()(watched) != before)


def _outcome(results: Any, point: dict[str, Any]) -> Outcome:
    if not isinstance(results, Mapping):
        return f"run must return a dict of results, not a {type(results).__name__}"
    for name, value in point.items():
        if name in results and not _same(results[name], value):
            return f"the result {name!r} would hide the parameter of that name; rename it"
    return {name: _snapshot(value) for name, value in results.items() if name not in point}


def _snapshot(value: Any) -> Any:
    """Copy a result, which the next point may fill anew. Arcs and figures stay themselves."""
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if type(value) is dict:
        return {key: _snapshot(item) for key, item in value.items()}
    artist = getattr(sys.modules.get("matplotlib.artist"), "Artist", ())
    return value if isinstance(value, (Arc, artist)) or type(value) is object else _copy(value)


def _copy(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except Exception:  # An object refuses in its own way, as an open file or a lock does.
        return value


def _equals_only_itself(value: Any) -> bool:
    by_identity = type(value).__eq__ is object.__eq__  # type: ignore[comparison-overlap]
    return by_identity and not (value is None or callable(value) or isinstance(value, Block))


def _same(first: Any, second: Any) -> bool:
    try:
        if first is second or np.array_equal(first, second):
            return True
    except ValueError:
        pass  # They are ragged.
    return Digests()(first) == Digests()(second)
