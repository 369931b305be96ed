"""What `simulate` warns of, before and after a run."""

import warnings

from flowjump.systems.arcs.status import Status
from flowjump.systems.errors import SimulationWarning, ZenoWarning, quoted
from flowjump.systems.model.flatten import Flat
from flowjump.systems.simulation.run import Run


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
        message = run.zeno.message(run.record.events.values(), run.t, run.span)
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
