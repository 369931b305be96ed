"""Where a run ended, as named arrays from which another can go on."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from flowjump.blocks.arrays import Vector
from flowjump.systems.arcs.arc import Checkpoint
from flowjump.systems.arcs.tracks import Track
from flowjump.systems.errors import WiringError, quoted
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delay_line import DelayLine
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.roots.guards import Sides
from flowjump.systems.simulation.run import Run


def checkpoint(run: Run, overrides: Iterable[str]) -> Checkpoint:
    """Describe a run that has been closed, and that overrode some parameters."""
    for island in run.islands:
        island.field.load(island.x)
    saved: dict[str, dict[str, Any]] = {"": {"params": np.array(list(overrides), dtype=str)}}
    for node in run.model.nodes:
        if "start" in node.methods:
            saved[node.name] = {"state": run.calls.slots[node.state]}
        if isinstance(line := node.block, DelayLine):
            track = line.past.track(line.first_needed(run.t, run.calls.slots[node.state]))
            saved[node.name] |= vars(track) | {
                "origin": np.array(line.origin),
                "time": np.array(line.time),
            }
    for node, alarm in run.alarms.items():
        saved.setdefault(node.name, {})["last"] = np.array(alarm.last)
    for node, indices in run.due.items():
        saved.setdefault(node.name, {})["due"] = np.array(indices)
    guards: dict[str, list[list[float]]] = {}
    for sides, k, node, _ in _components(run):
        row = [sides.side[k], sides.resting.get(k, math.nan), sides.deadlines.get(k, math.nan)]
        guards.setdefault(node.name, []).append(row)
    for name, rows in guards.items():
        saved.setdefault(name, {})["guards"] = np.array(rows)
    return saved


def restore_states(saved: Checkpoint, nodes: list[Node]) -> dict[int, Vector]:
    """Rewind the delay lines of delays, and return the states by slot."""
    stateful = {node.name: node for node in nodes if "start" in node.methods}
    differing = stateful.keys() ^ {name for name, arrays in saved.items() if "state" in arrays}
    for name in stateful.keys() - differing:
        block, state = stateful[name].block, saved[name]["state"]
        width = block.widths().get("x")
        if isinstance(width, int) and width != state.size:
            differing.add(name)
        # A checkpoint holds only as much of the past as its own delay needed.
        if isinstance(block, DelayLine) and block.time != saved[name].get("time"):
            differing.add(name)
    if differing:
        raise WiringError(
            f"the arc to continue comes from another diagram: {quoted(sorted(differing))} "
            "differ. Pass the diagram that made it."
        )
    for name, node in stateful.items():
        if isinstance(line := node.block, DelayLine):
            track = Track(*(saved[name][field] for field in Track.__annotations__))
            line.past.extend(track)
            line.width = track.coefs.shape[2]
            line.origin = float(saved[name]["origin"])
    return {node.state: np.array(saved[name]["state"]) for name, node in stateful.items()}


def restore_events(saved: Checkpoint, run: Run) -> None:
    """Give the guards their memory back, and take up the events that were still due."""
    for sides, k, node, index in _components(run):
        rows = saved.get(node.name, {}).get("guards", ())
        if index < len(rows):
            side, band, deadline = rows[index].tolist()
            sides.side[k] = int(side)
            if not math.isnan(band):
                sides.rest(k, band, None if math.isnan(deadline) else deadline)
    for node, alarm in run.alarms.items():
        alarm.last = float(saved.get(node.name, {}).get("last", alarm.last))
    for node in run.record.events:
        if "due" in saved.get(node.name, ()):
            run.due[node] = tuple(saved[node.name]["due"].tolist())


def _components(run: Run) -> Iterator[tuple[Sides, int, Node, int]]:
    for watcher in run.watchers:
        holder = watcher.search if isinstance(watcher, Island) else watcher
        if holder:
            for k, (node, index) in enumerate(holder.sides.owners):
                yield holder.sides, k, node, index
