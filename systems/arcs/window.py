"""A stretch of an arc, as an arc."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import ROUNDING, Matrix, Vector, scalar
from flowjump.systems.arcs.arc import Arc, hybrid_times
from flowjump.systems.arcs.events import ByName, EventsByName
from flowjump.systems.arcs.names import Catalog
from flowjump.systems.arcs.reports import MonitorReport, Violation
from flowjump.systems.arcs.signals import Points, Signals, Stored, is_dense
from flowjump.systems.arcs.status import Status
from flowjump.systems.arcs.tracks import Track


def between(arc: Arc, t0: float, t1: float) -> Arc:
    """Do the work of `Arc.between`."""
    start, end = scalar(t0, "between: t0"), scalar(t1, "between: t1")
    start = arc.span[0] if start == -math.inf else start
    end = arc.span[1] if end == math.inf else end
    arc._check_times(np.array([start, end]), "cut")
    if not start <= end:
        raise ValueError(f"between takes a time and a later one, not {start:.9g} and {end:.9g}.")
    slack = ROUNDING * max(abs(start), abs(end), abs(arc.span[0]))

    def inside(t: Vector) -> NDArray[np.bool_]:
        return (t >= start - slack) & (t <= end + slack)

    whole, rows = arc._signals, inside(arc.t)
    t, j = arc.t[rows], arc.j[rows]
    if is_dense(whole):
        ends = [time for time in {start, end} if not (abs(t - time) <= slack).any()]
        added = hybrid_times(whole.points, np.array(ends))
        t, j = np.append(t, added[0]), np.append(j, added[1])
        order = np.lexsort((t, j))
        t, j = t[order], j[order]
    elif t.size:
        start, end = float(t[0]), float(t[-1])
    else:
        raise ValueError(
            f"this run kept only the times in t_eval, and none lies between {start:.9g} and "
            f"{end:.9g}. Take a longer stretch, or run without."
        )
    events = EventsByName({name: some.where(inside(some.t)) for name, some in arc.events.items()})
    first_j = min([int(j[0]), *(int(some.j[0]) for some in events.values() if len(some))])
    to_the_end = end >= arc.span[1] - slack

    def overlaps(violation: Violation) -> bool:
        if violation.until == violation.t:
            return start - slack <= violation.t <= end + slack
        return violation.t < end and violation.until > start

    def reports() -> ByName[MonitorReport]:
        cut = ByName[MonitorReport]()
        for name, report in arc.monitors.items():
            violations = list(filter(overlaps, report.violations))
            cut[name] = replace(report, violations=violations, measured_rate=None)
        return cut

    window = Window(whole, (t, j))
    return Arc(
        window.stored() if isinstance(whole, Stored) else window,
        span=(start, end),
        jumps=(first_j, int(j[-1])),
        status=arc.status if to_the_end else Status.COMPLETED,
        zeno_time=arc.zeno_time if to_the_end else None,
        events=events,
        monitors=reports,
        blocks=arc._blocks,
        checkpoint=arc._checkpoint if to_the_end else None,
    )


@dataclass(frozen=True)
class Window:
    """The signals of a run, from the first of some points to the last."""

    whole: Signals
    points: Points

    @property
    def catalog(self) -> Catalog:
        return self.whole.catalog

    def values(self, slots: Collection[int], at: Points | None) -> dict[int, Matrix]:
        return self.whole.values(slots, at or self.points)

    def stored(self) -> Stored:
        whole, (t, j) = self.whole.stored(), self.points
        rows = np.maximum(np.searchsorted(whole.points[0], t), np.searchsorted(whole.points[1], j))
        rows = np.minimum(rows, whole.points[0].size - 1)
        added = whole.points[0][rows] != t
        tables = {slot: table[rows] for slot, table in whole.tables.items()}
        if added.any():
            for slot, values in whole.values(tables, (t[added], j[added])).items():
                tables[slot][added] = values
        tracks = {slot: self._cut(track) for slot, track in whole.tracks.items()}
        return replace(whole, points=self.points, tracks=tracks, tables=tables)

    def _cut(self, track: Track) -> Track:
        t, j = (column[[0, -1]] for column in self.points)
        after = np.searchsorted(track.start, t, "right"), np.searchsorted(track.j, j, "right")
        first, last = np.maximum(np.minimum(*after) - 1, 0)
        return Track(**{name: array[first : last + 1] for name, array in vars(track).items()})
