"""What becomes of guards that are lost in rounding, or that pass through their roots."""

import warnings
from collections.abc import Callable, Mapping

from flowjump.systems.arcs.record import EventLog
from flowjump.systems.errors import SimulationWarning
from flowjump.systems.model.nodes import Node
from flowjump.systems.simulation.zeno import Detector, Zeno


class Verdicts:
    """Hears from the searches of a run, and asks the detector.

    `acts_back` says whether the jump of one event of a node changes the flow that it watches.
    """

    def __init__(
        self,
        events: Mapping[Node, EventLog],
        detector: Detector,
        acts_back: Callable[[Node, int], bool],
    ) -> None:
        self.events, self.detector, self.acts_back = events, detector, acts_back
        self.warned: set[Node] = set()

    def blurred(self, node: Node, index: int, t: float, blur: float, stayed: bool) -> None:
        _end_if(self.detector.blurred(self.events[node], index, t, blur, stayed))

    def lost(self, node: Node, index: int, t: float) -> None:
        _end_if(self.detector.lost(self.events[node], index, t))

    def slipped(self, node: Node, index: int, t: float) -> None:
        if self.acts_back(node, index):
            _end_if(self.detector.crowded(self.events[node], index, t))

    def passed(self, node: Node, index: int, t: float) -> None:
        if node in self.warned or not self.acts_back(node, index):
            return
        self.warned.add(node)
        warnings.warn(
            f"the jump of '{node.name}' stopped the state at that guard, but at t = {t:.9g} the "
            "flow takes it on through, where a Crossing does not fire again. If it should rest "
            "there, use Mass, a limited Integrator, or an Automaton with a mode for rest.",
            SimulationWarning,
            stacklevel=2,
        )


def _end_if(zeno: Zeno | None) -> None:
    if zeno:
        raise zeno
