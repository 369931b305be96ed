"""What `simulate` warns of, before and after a run."""

import warnings

from flowjump.systems.arcs.status import Status
from flowjump.systems.diagram.own_params import OwnParams
from flowjump.systems.errors import SimulationWarning, ZenoWarning, quoted
from flowjump.systems.model.flatten import Flat
from flowjump.systems.model.nodes import Node
from flowjump.systems.model.witnesses import agree
from flowjump.systems.simulation.run import Run

SAME_RESULT = 1e-6
"""Results this close count as the same, which leaves room for an iteration inside a function."""


def is_impure(run: Run, node: Node, method: str) -> bool:
    """Return whether a method now gives something else than it gave in the run."""
    if not (noted := run.record.witnesses.get((node.number, method))):
        return False
    found = run.calls.again(node, method, noted)
    # A rate of zero has no size to go by. What cannot add up to the tolerance does no harm.
    floor = run.options.least_atol() / run.span.length(run.t) if method == "flow" else 0.0
    return found is None or not agree(found, noted, SAME_RESULT, floor)


def warn_of_shared_draws(flat: Flat) -> None:
    """Warn if one block that drew its own seed stands in several places."""
    places: dict[int, list[str]] = {}
    for node in flat.nodes:
        if node.block.unseeded:
            places.setdefault(id(node.block), []).append(node.name)
    if names := next((some for some in places.values() if len(some) > 1), None):
        message = (
            f"{quoted(names)} are one random block, so they draw the same numbers. Make a new "
            "block for each, or give it a seed if that is meant."
        )
        warnings.warn(message, SimulationWarning, stacklevel=4)


def warn_of_early_end(run: Run, status: Status) -> None:
    """Warn if a run has ended before its span did, other than by a `Stop`."""
    if run.zeno and status is Status.ZENO:
        message = run.zeno.message(node.name for node in run.culprits())
        warnings.warn(message, ZenoWarning, stacklevel=3)
    elif status is Status.MAX_JUMPS:
        message = (
            f"the run ends at t = {run.t:.9g} after {run.j - run.first_j} jumps, mostly of "
            f"'{run.busiest()}'. Raise max_jumps to go on."
        )
        warnings.warn(message, SimulationWarning, stacklevel=3)
    elif status is Status.BLOCKED:
        message = f"'{run.blocked}' can neither flow nor jump at t = {run.t:.9g}, so the run ends."
        warnings.warn(message, SimulationWarning, stacklevel=3)


def warn_of_hidden_state(run: Run, own: OwnParams) -> None:
    """Warn of functions that were taken to depend on their arguments alone, and do not.

    A held output is not computed again until its input changes, and a flow runs on past the jumps
    that no wire brings to it.
    """
    model = run.model
    unchanged = {slot for slot, log in run.record.logs.items() if log.is_unchanged(run.first_j)}
    suspects = [(model.nodes[slot // 2], "output") for slot in sorted(unchanged | run.skipped())]
    suspects += [
        (n, "flow") for n in model.nodes if "flow" in n.methods and "jump" not in n.methods
    ]
    for node, method in suspects:
        if is_impure(run, node, method):
            what = "rate" if method == "flow" else "output"
            message = (
                f"the {what} of '{node.name}' differs between calls with the same arguments, "
                "but the run took it to be the same. Its function is random, or reads "
                "something that changes. Use Noise for random numbers, and a wire for what "
                "another block sets."
            )
            warnings.warn(message, SimulationWarning, stacklevel=3)
    if changed := own.shared_changes():
        message = (
            f"the run has changed {quoted(changed)} of an object in params, so the next run starts "
            "from there. Keep such a state in an array, of which each run has its own copy."
        )
        warnings.warn(message, SimulationWarning, stacklevel=3)
