"""The state of a run as the kernel holds it. Vectors lie in registers, and tables hold places."""

from typing import Any, NamedTuple

import numpy as np


def _record(whole: str, real: str) -> np.dtype[Any]:
    fields = [(name, np.int64) for name in whole.split()]
    return np.dtype([*fields, *((name, np.float64) for name in real.split())], align=True)


RUN = _record(
    "j last_j islands due parked entries values entry_room value_room plan "
    "stages terms embedded may_stop jumped jump_track",
    "t over doubted start end at_end latest extent rtol exponent negligible most_steps",
)
"""The hybrid time, the counts of the lists below, the Runge-Kutta method, and the span."""

ISLAND = _record(
    # Registers: the state's slots, the state itself, its piece, its rate, and constants. The queue
    # has `room` for pieces from scipy: their count and terms, then each after its end and scale.
    "size state x piece slope rate atol matrix queue room dequeued "
    # Rows of its routines, and ranges of guards and links.
    "rate_row guard_row whole_row lanes_row first switches hidden last links alarms loads "
    "kind timed j terms root fresh has_slope recorded sliding changed steps short lenient "
    "restarted edges parked taken",
    "t start scale step longest unit precision goal gap last_root mark "
    "width faint woken resumed varying_since pulse",
)
"""An island. A guard that is checked only after jumps, and a gate, are islands without a flow.

Its guards are numbered from `first`: those of blocks, then from `switches` those of switched
values, then from `hidden` those of the switches inside functions. Its links are its alarms up to
`alarms`, and then the islands whose states it reads, up to `loads`.
"""
CONSTANT, LINEAR, EXPLICIT, IMPLICIT, NO_FLOW = range(5)
"""The kinds of island."""

GUARD = _record(
    "value kind direction closed event side saved_side fired came_to "
    "lane lock place active slides rising next_side settled switches stair",
    "band saved_band deadline peak last came_at came_slope "
    "low high least most share push own blur tolerance next_value",
)
"""One component of a guard, or one switch. A `band` of -1 means that it does not rest."""
BLOCK, DECLARED, EDGE, KINK = range(4)
"""The kinds of guard: a block's own, a switched value, and inside a function a switch at which the
result has an edge, or only a kink."""
LEVEL = 2
"""The direction of a guard that fires by level."""

EVENT = _record("key muted_key track index preset gate is_due", "last longest")
"""One index of one block's events. The keys of those that are due add up to that of their plan."""
ALARM = _record("row result event", "t last")

ROW, STOPS, HARD, WAKES, LOADS, RESETS, WATCHERS, ALARMS, EVENTS, LOGS, SAVES, PLAN_END = range(12)
"""The columns of a plan. From `WAKES` on, each is where a list begins among the links."""

TRACK, COUNT, OFFSET, LENGTH = range(4)
"""The columns of an entry of the record: whose it is, its j, and where its values lie."""

FLOWED, FINISHED, STOPPED, FULL, NO_PLAN, STALE, DOUBT, STUCK, HALF_CHECKED = range(9)
"""How a step or the loop has ended. After `STUCK`, Python goes on until the next instant."""
NO_ROOT, ROOT, SWITCH = range(3)
"""What an island waits with: nothing, events, or only switches inside functions."""

STAGE, NEW, TRIAL, ERROR, SCRATCH, SLOPE, NODES = range(7)
"""Rows of the work space. The nodes of a sliding step come last."""
NODE_COUNT = 9
NEAR, FAR, PROBED = 7, 8, 9
"""Rows of samples, after the seven of a window."""
MOST_TERMS = 19
MOST_SLIDING = 64


class Machine(NamedTuple):
    """All that the kernel works on."""

    code: Any
    r: Any
    d: Any
    run: Any
    islands: Any
    guards: Any
    events: Any
    alarms: Any
    plans: Any
    keys: Any
    """A hash table: rows of a key and its plan, which is -1 where it is empty."""
    links: Any
    queue: Any
    """A tournament tree of the next time of each island and alarm."""
    lists: Any
    """Rows for the events that are due, the islands that are to flow again, and what slides."""
    entries: Any
    values: Any
    method: Any
    """The weights of a Runge-Kutta method, a row for each stage. Its columns make the stages'
    states, two errors, and the dense output. Later stages count by their difference from the
    first, whose row holds the sums of the weights; so equal stages add up without rounding."""
    sums: Any
    """For each component, those columns of the step under way."""
    lanes: Any
    work: Any
    samples: Any
    influence: Any
    """For each value that slides, its effect on the rate and then on each guard's surface."""


DUE, PARKED, SLIDING = range(3)
