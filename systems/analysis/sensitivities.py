"""The derivatives of a run by its parameters."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, flat
from flowjump.systems.analysis.errors import AnalysisWarning
from flowjump.systems.arcs.arc import Arc, hybrid_times
from flowjump.systems.arcs.signals import components_of
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.errors import quoted
from flowjump.systems.linearization.doubts import doubts
from flowjump.systems.linearization.maps import Maps
from flowjump.systems.linearization.motion import Motion
from flowjump.systems.linearization.opening import as_diagram
from flowjump.systems.linearization.parameters import Family, parameters
from flowjump.systems.linearization.probe import Probe
from flowjump.systems.linearization.variation import Variation
from flowjump.systems.passivity.results import Certainty
from flowjump.systems.simulation.simulate import simulate

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot


class Sensitivity:
    """A run, with the derivatives of its signals and of the times of its events.

    Attributes
    ----------
    arc : Arc
        The run.
    parameters : list of str
        The name of each column. A matrix is counted row by row.
    certainty : Certainty
        "evidence": they are as accurate as the run, of which no bound is known.
    doubts : list of str
        What was warned of: places at which a derivative may not exist.
    """

    certainty = Certainty.EVIDENCE

    def __init__(self, arc: Arc, variation: Variation) -> None:
        self.arc, self._variation = arc, variation
        self.parameters = [parameter.label for parameter in variation.probe.family.wrt]
        self.doubts = doubts(variation)

    def at(self, t: ArrayLike, signal: str) -> Any:
        """Return the derivatives of a signal at a fixed time, after the last jump there.

        The shape is (components, parameters). Several times add a last axis.
        """
        variation, probe = self._variation, self._variation.probe
        wanted = self.arc.sample(t).t
        edges, known = variation.motion.edges, self.arc._signals
        times, j = hybrid_times((edges, variation.motion.count_at(edges)), wanted)
        parts = tuple((slot, (column,)) for _, slot, column in components_of(known, signal))
        read = probe.slopes(partial(Maps.signal, parts=parts), probe.at(times, j)).jacobians
        found = np.moveaxis(variation.widened(read) @ variation.at(times, j), 0, -1)
        return found if np.ndim(t) else found[..., 0]

    def event_times(self, block: str) -> Matrix:
        """Return the derivatives of the times of a block's events, as (events, parameters)."""
        variation, events = self._variation, self.arc.events[block]
        jumps = events.j - variation.motion.record.first_j
        found = variation.waits()[jumps]
        # Events that merely coincide with others have times of their own.
        for cause in variation.causes:
            if cause.node.name == block:
                own = (events.index == cause.component) & np.isin(jumps, cause.jumps)
                found[own] = variation.waits(cause)
        return np.array(found)

    def plot(self, *signals: str, **options: Any) -> "Plot":
        """Plot the derivatives of some signals against time, with a panel for each parameter."""
        from flowjump.systems.plotting.analysis import plot_sensitivity

        return plot_sensitivity(self, *signals, **options)

    def __repr__(self) -> str:
        head = f"Sensitivity to {quoted(self.parameters)} of {repr(self.arc)[1:-1]}"
        return "\n  ".join([head, *self.doubts])


def sensitivity(
    diagram: Diagram, span: ArrayLike, wrt: str | Sequence[str], **options: Any
) -> Sensitivity:
    """Run a diagram, and differentiate the run by some parameters.

    The variational equations are solved along the arc, with a saltation at each event, so the
    result includes the effect of events that come sooner or later.

    Parameters
    ----------
    span : float or (start, end)
        As for `simulate`.
    wrt : str or list of str
        Names as in ``params=``: ``"k"``, ``"trigger.sigma"``, ``"plant.x0"`` or ``"plant.x0[1]"``.
        A vector counts component by component.
    **options
        Those of `simulate`, but for ``keep`` and ``t_eval``.

    Warns
    -----
    AnalysisWarning
        Where a derivative may not exist: at a grazing event, at events that only coincide, and
        on a corner of a function.
    """
    if refused := [name for name in ("keep", "t_eval") if options.get(name) is not None]:
        raise ValueError(f"sensitivity needs the whole arc. Leave {refused[0]} out, and use .at().")
    diagram, ends = as_diagram(diagram), flat(span, "the span")
    params = dict(options.get("params") or {})
    wanted = parameters(diagram, params, [wrt] if isinstance(wrt, str) else list(wrt))
    if not wanted:
        raise ValueError("wrt names no parameter. Give some, as in ['gain.k', 'plant.x0'].")
    arc = simulate(diagram, ends[[0, -1]] if ends.size > 2 else span, **options)
    motion = Motion(arc)
    nodes, resumed = motion.model.nodes, options.get("resume") is not None
    given = (n.state for n in nodes if "surface" in n.methods or (resumed and "start" in n.methods))
    initial = {slot: motion.record.initial[slot] for slot in given}
    family = Family(diagram, params, wanted, motion.layout, arc.span[0], initial)
    probe = Probe(motion, family, exact=motion.record.programs is not None)
    first = probe.at(np.array(arc.span[:1]), np.zeros(1, int))
    start = np.eye(first.size)[:, family.places]
    found = family.slopes(Maps.start, first, family.moving_start(), probe.sizes)
    # An edge there is a mode that the start decides, as the side of a Saturation is.
    start[1 : motion.layout.size] = np.where(found.corners, 0, found.jacobians)[0][:, family.places]
    variation = Variation(probe, np.flatnonzero(start.any(axis=1)))
    variation.carry(start)
    result = Sensitivity(arc, variation)
    if result.doubts:
        message = f"{result.doubts[0]}. The derivatives from then on may not exist."
        warnings.warn(message, AnalysisWarning, stacklevel=2)
    return result
