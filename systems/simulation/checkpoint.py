"""Where a run ended, as named arrays from which another can go on."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from flowjump.blocks.arrays import TOUCH, Vector
from flowjump.systems.arcs.arc import Checkpoint
from flowjump.systems.arcs.span import Span
from flowjump.systems.arcs.tracks import Track
from flowjump.systems.diagram.own_params import OwnParams
from flowjump.systems.errors import SimulationWarning, WiringError, quoted
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.advancers.delay_line import DelayLine
from flowjump.systems.simulation.island import Island
from flowjump.systems.simulation.notices import is_impure
from flowjump.systems.simulation.roots.guards import Sides
from flowjump.systems.simulation.run import Run


def checkpoint(run: Run, own: OwnParams) -> Checkpoint:
    """Describe a run that has been closed, with its own copy of the parameters."""
    for island in run.islands:
        island.field.load(island.x)
    saved: dict[str, dict[str, Any]] = {"": {"params": np.array(own.overridden, dtype=str)}}
    if (changes := own.changes()) != "{}":
        saved[""]["changes"] = np.array(changes)
        called = [(run.model.nodes[number], method) for number, method in run.record.witnesses]
        if impure := {node.name for node, method in called if is_impure(run, node, method)}:
            saved[""]["impure"] = np.array(sorted(impure))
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
        if node.takes("next_time", "x") and node not in run.due:
            saved[node.name]["next"] = np.array(alarm.t)
    for node, indices in run.due.items():
        saved.setdefault(node.name, {})["due"] = np.array(indices)
    guards: dict[str, list[list[float]]] = {}
    for sides, k, node, _ in _components(run):
        row = [sides.side[k], sides.resting.get(k, math.nan), sides.deadlines.get(k, math.nan)]
        guards.setdefault(node.name, []).append(row)
    for name, rows in guards.items():
        saved.setdefault(name, {})["guards"] = np.array(rows)
    return saved


def restore_states(saved: Checkpoint, nodes: list[Node], span: Span) -> dict[int, Vector]:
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
    states = {node: np.array(saved[name]["state"]) for name, node in stateful.items()}
    return {node.state: x for node, x in states.items() if not _is_out_of_step(node, x, span)}


def _counts_edges(node: Node, state: Vector) -> bool:
    """Return whether a source's state is only a count. A discrete system's holds more."""
    return node.is_timetable() and state.size == 1


def _is_out_of_step(node: Node, state: Vector, span: Span) -> bool:
    """Return whether a source has been given other edges, so that it must count them anew."""
    if not _counts_edges(node, state):
        return False
    t, margin = span.start, 2 * span.rounding(span.start) or TOUCH
    return all(cast(Any, node.block).start(near) != state for near in (t - margin, t, t + margin))


def restore_params(saved: Checkpoint, own: OwnParams, given: bool) -> None:
    """Change the run's copy of the parameters as the earlier run did, or say what differs."""
    whole = saved.get("", {})
    earlier = [str(name) for name in whole.get("params", ())]
    if missing := [name for name in earlier if name not in own.overridden]:
        news = f"the arc to continue was run with params for {quoted(missing)}."
        if not given:
            raise ValueError(
                f"{news} Pass them again, or pass params={{}} to go on with the diagram's own "
                "values."
            )
        if own.overridden:
            _warn(f"{news} This run takes the diagram's own values for them. Pass them again.")
    if "changes" in whole and not own.restore(str(whole["changes"]), earlier):
        _warn(
            "the functions of the run to continue changed their params in a way that cannot be "
            "taken over, so this run may differ from an uninterrupted one. Keep such a state in "
            "an array, or in the state of a Map."
        )
    if "impure" in whole:
        _warn(
            f"the results of {quoted(whole['impure'])} depend on how often their functions are "
            "called, so this run may differ from an uninterrupted one. Use Noise for random "
            "numbers, and a Map for a state."
        )


def _warn(message: str) -> None:
    warnings.warn(message, SimulationWarning, stacklevel=5)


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
        arrays = saved.get(node.name, {})
        last = float(arrays.get("last", alarm.last))
        # A clock may have been given another period, and must not make up for its past.
        alarm.last = max(last, alarm.last) if node.is_preset() else last
        kept = "next" in arrays and not _counts_edges(node, arrays["state"])
        if kept and alarm.next_time(last) != arrays["next"]:
            _warn(
                f"'{node.name}' was next due at t = {arrays['next']:.9g} in the arc to continue, "
                f"but now at {alarm.next_time(last):.9g}. Give it the period that it had."
            )
    for node in run.record.events:
        if "due" in saved.get(node.name, ()):
            run.due[node] = tuple(saved[node.name]["due"].tolist())


def _components(run: Run) -> Iterator[tuple[Sides, int, Node, int]]:
    for watcher in run.watchers:
        holder = watcher.search if isinstance(watcher, Island) else watcher
        if holder:
            for k, (node, index) in enumerate(holder.sides.owners):
                yield holder.sides, k, node, index
