"""The return map of a diagram: runs from one crossing of a section to a later one.

A run starts a little after the section's event and ends as long after the closing one. There no
guard sits on its root, so the states can be moved freely. With clocks, it goes from one tick to a
later one instead.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector
from flowjump.blocks.channels import Channel
from flowjump.blocks.control import DiscreteSystem
from flowjump.blocks.predictors import _Slope
from flowjump.systems.analysis.errors import ConvergenceError
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.arcs.status import Status
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.errors import SimulationError, SimulationWarning, WiringError, ZenoWarning
from flowjump.systems.linearization.maps import Make, Maps, Places
from flowjump.systems.linearization.motion import Motion
from flowjump.systems.linearization.parameters import Family
from flowjump.systems.linearization.probe import Probe
from flowjump.systems.linearization.restarts import moved_to
from flowjump.systems.linearization.schedule import common_period, period_of
from flowjump.systems.linearization.variation import Variation
from flowjump.systems.model.graphs import reach
from flowjump.systems.simulation.simulate import simulate

LEAD = 0.2
"""A run starts this share of the first flow after the section."""
WIDENINGS, FIRST_JUMPS = 12, 16
"""The first events are awaited for a time, and a number of jumps, that grow fourfold so often."""
MOST_JUMPS, MOST_STEPS = 50_000, 2000
"""A section that stays silent for so many jumps, or steps between them, is given up."""
NUDGE, NUDGED_JUMPS = 2**-20, 8
"""To tell a state from a mode, it is moved by so much, at so many jumps of each kind."""


class Return(NamedTuple):
    """One run of the return map, from the point `start`, `lead` after an event, to `end`.

    It `repeats` if its modes are the same at both ends. `extent` is how far its states range.
    """

    origin: Arc
    arc: Arc
    motion: Motion
    lead: float
    period: float
    events: int
    start: Vector
    end: Vector
    flowing: Places
    repeats: bool
    extent: float


class Returns:
    """Makes the runs of one return map.

    Attributes
    ----------
    fixed_period : float
        In a diagram with clocks, the multiple of their period that a run takes; otherwise 0.
    """

    def __init__(
        self, diagram: Diagram, section: str, events: int, options: dict[str, Any]
    ) -> None:
        self.diagram, self.section, self.events = diagram, section, events
        self.options = {name: value for name, value in options.items() if name != "resume"}
        self.resume: Arc | None = options.get("resume")
        self.begin = self.resume.span[1] if isinstance(self.resume, Arc) else 0.0
        self.fixed_period = self.tick = 0.0

    def first(self) -> Return:
        """Run from the diagram's start past the section, and from there through one return."""
        arc = self._run((self.begin, self.begin), self.resume)
        if self.section not in arc.events:
            try:
                arc.events[self.section]
            except KeyError as error:
                raise WiringError(
                    f"the section must be a block with events: {error.args[0]}"
                ) from None
        clocks = [node for node in Motion(arc).model.nodes if period_of(node)]
        for node in clocks:
            if getattr(node.block, "jitter", 0) or hasattr(node.block, "key"):
                raise WiringError(f"'{node.name}' is random, so no orbit closes. Take it out.")
        base = common_period(clocks)
        wanted = 4 * self.events + 1 if base else self.events + 1
        arc = self._until(self.resume, wanted, wanted * base or 1.0)
        t, run = arc.events[self.section].t, None
        if t.size > self.events and base:
            # Early returns may be slow, as while a modulator saturates.
            shortest = (t[self.events :] - t[: -self.events]).min()
            self.fixed_period = base * max(1, round(shortest / base))
            # At a tick the modes are the same for all states nearby, unlike after an event.
            offset = max(getattr(max(clocks, key=period_of).block, "offset", 0.0), 0.0)
            passed = max(0, math.ceil((self.begin - offset) / base))
            self.tick = max(offset + passed * base, self.begin)
            run = self.settled(0)
        elif t.size > self.events:
            run = self._anchored(self.resume, arc, float(t[0]), float(t[self.events] - t[0]))
        if run:
            return run
        raise ConvergenceError(
            f"'{self.section}' fires only {t.size} times from the diagram's start, in a run that "
            f"ends as '{arc.status}' at t = {arc.span[1]:.6g}. Start nearer to the orbit.",
            arc,
        )

    def moved(self, run: Return, start: Vector) -> Return | None:
        """Return the run from other states, or None if it does not come back."""
        layout, nodes = run.motion.layout, run.motion.model.nodes
        states = {nodes[slot // 2].name: layout.state(start, slot) for slot in layout.parts}
        return self._from(moved_to(run.origin, states), run.lead, run.period)

    def onward(self, run: Return, same_lead: bool = False) -> Return | None:
        """Return the run that follows one."""
        if same_lead or self.fixed_period:
            return self._from(run.arc, run.lead, run.period)
        longer = self._until(run.origin, self.events + 1, 3 * run.period)
        return self._anchored(run.origin, longer, run.arc.span[1] - run.lead, run.period)

    def settled(self, periods: int) -> Return | None:
        """Return the run that follows so many periods of the clocks from the diagram's start."""
        origin = self._run((self.begin, self.tick + periods * self.fixed_period), self.resume)
        return (
            self._from(origin, 0.0, self.fixed_period)
            if origin.status is Status.COMPLETED
            else None
        )

    def jacobian(self, run: Return) -> tuple[Variation, Places, Matrix]:
        """Return how the time and the continuous states at a run's end move with those states."""
        motion, layout = run.motion, run.motion.layout
        initial = {slot: motion.record.initial[slot] for slot in layout.parts}
        probe = Probe(
            motion,
            Family(
                self.diagram, self.options.get("params") or {}, [], layout, motion.span[0], initial
            ),
        )
        used = [
            slot
            for slot in layout.parts
            if slot in motion.model.flowing or slot in motion.model.live
        ]
        variation = Variation(probe, probe.smooth)
        if (resting := _resting(variation, layout.places(used))).size:
            variation = Variation(probe, resting)
        places = np.intersect1d(probe.by, layout.places(used))
        variation.carry(np.eye(layout.size)[:, places])
        end = variation.S[-1, : layout.size].copy()
        end[0] = 0
        if not self.fixed_period:
            closing = run.arc.events[self.section].j[self.events - 1] - motion.record.first_j
            end += np.outer(probe.velocity(run.end[None])[0], variation.waits()[closing])
        return variation, places, end[[0, *places]]

    def one_period(self, run: Return) -> Arc:
        """Return the arc from just after the run's closing event to just after the next such."""
        events = run.arc.events[self.section]
        # A run that may not take a jump ends exactly where that jump is due.
        before = self._run(run.arc.span, run.origin, max_jumps=events.j[-1] - run.arc.j[0])
        t = before.span[1]
        origin = self._run((t, t), before)
        for slack in (0, *np.geomspace(1e-12, 1e-6, 7)):
            arc = self._run((t, t + run.period * (1 + slack)), origin)
            if len(arc.events[self.section]) >= run.events:
                break
        return arc

    def _anchored(self, origin: Arc | None, arc: Arc, t: float, period: float) -> Return | None:
        """Return the run that starts a little after the event at `t` on an arc from `origin`."""
        later = [some.t[some.t > t + 1e-6 * period] for some in arc.events.values()]
        lead = LEAD * (np.concatenate([*later, [t + period]]).min() - t)
        return (
            self._from(self._run((arc.span[0], t + lead), origin), lead, period) if lead else None
        )

    def _from(self, origin: Arc, lead: float, period: float) -> Return | None:
        t = origin.span[1]
        if not self.fixed_period:
            times = (
                self._until(origin, self.events, 1.1 * period, widenings=3).events[self.section].t
            )
            if times.size < self.events:
                return None
            period = float(times[self.events - 1]) + lead - t
        arc = self._run((t, t + period), origin)
        count = len(arc.events[self.section])
        if arc.status is not Status.COMPLETED or (count < self.events and not self.fixed_period):
            return None
        motion = Motion(arc)
        points = motion.at(np.append(t, motion.edges), np.append(0, motion.count_at(motion.edges)))
        flowing, repeats = motion.layout.places(motion.model.flowing), _repeats(motion, points)
        extent = float(np.ptp(points[:, flowing], axis=0).max(initial=0))
        return Return(
            origin,
            arc,
            motion,
            lead,
            period,
            count,
            points[0],
            points[-1],
            flowing,
            repeats,
            extent,
        )

    def _until(
        self, origin: Arc | None, events: int, length: float, widenings: int = WIDENINGS
    ) -> Arc:
        """Return a run in which the section fires so often, if it does in reasonable time."""
        t, jumps = origin.span[1] if origin else 0.0, FIRST_JUMPS * events
        while True:
            arc = self._run((t, t + length), origin, max_jumps=jumps)
            tired = jumps > MOST_JUMPS or arc.t.size - 4 * np.ptp(arc.j) > MOST_STEPS
            if tired or len(arc.events[self.section]) >= events:
                return arc
            if arc.status is Status.MAX_JUMPS:
                jumps *= 4
            elif arc.status is Status.COMPLETED and widenings:
                length, widenings = 4 * length, widenings - 1
            else:
                return arc

    def _run(self, span: Any, origin: Arc | None, **more: Any) -> Arc:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ZenoWarning)
            warnings.simplefilter("ignore", SimulationWarning)
            try:
                return simulate(self.diagram, span, resume=origin, **self.options | more)
            except SimulationError as error:
                if origin is self.resume and not len(error.arc.events.get(self.section, ())):
                    raise
                return error.arc  # type: ignore[no-any-return]


def _resting(variation: Variation, used: Places) -> Places:
    """Return the states that were taken for modes because they rest on whole numbers, as at zero.

    Moved off them, they flow or a jump scales them. A mode has no rate, and is set or shifted.
    """
    probe, jumps = variation.probe, variation.jumps
    still, found = np.setdiff1d(used, [*probe.by, *probe.switched]), set()
    some = [kind.jumps[:NUDGED_JUMPS] for kind in probe.motion.kinds]
    maps: list[tuple[Make, Matrix]] = [(Maps.rate, jumps.after[np.concatenate(some)])]
    maps += [(make, jumps.before[at]) for make, at in zip(jumps.makes, some, strict=True)]
    for make, points in maps:
        rows = probe.family.map(make).rows
        if not (wanted := np.isin(rows, still)).any():
            continue
        here = probe.values(make, points)
        for place in still:
            there = probe.values(make, points + NUDGE * (np.arange(points.shape[1]) == place))
            change = abs(there - here)
            moves = change > 0
            if make is not Maps.rate:
                # A change by a whole number is other logic, and no scaling.
                moves &= (change < 0.5) & ~np.isclose(change / NUDGE, 1)
            found.update(rows[wanted & moves.any(axis=0)].tolist())
    return np.array(sorted(found), np.intp)


def _repeats(motion: Motion, points: Matrix) -> bool:
    """Return whether the modes, which are whole numbers, are the same at both ends of a run."""
    model = motion.model
    read = {
        s
        for n in model.nodes
        for m in n.methods
        if m != "output"
        for s in n.inputs(m, model.widths)
    }
    used = reach(read, model.needs) | model.flowing
    counting = (DiscreteSystem, Channel, _Slope)
    nodes = [n for n in model.nodes if not (n.is_timetable() or isinstance(n.block, counting))]
    own = points[:, motion.layout.places(node.state for node in nodes if node.state in used)]
    modes = own[:, (own % 1 == 0).all(axis=0)]
    return np.array_equal(modes[0], modes[-1]) and np.array_equal(*np.isnan(points[[0, -1]]))
