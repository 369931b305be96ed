"""The loop of a run, compiled: jump while something is due, flow until something is, record both.

It takes the easy cases. On any doubt it returns before it has changed anything, and Python's
engine settles that instant. An island has one piece at a time, and takes its next only when it is
first in the queue, so nothing that is recorded is ever taken back.
"""

from flowjump.systems.compiled import program as op
from flowjump.systems.compiled import tables as tb
from flowjump.systems.compiled.agenda import enqueue, mark_fired, park
from flowjump.systems.compiled.instants import next_instant
from flowjump.systems.compiled.islands import check, flow, wake
from flowjump.systems.compiled.jit import by_reference, entry, inlined, link
from flowjump.systems.compiled.jumps import take_jump
from flowjump.systems.compiled.rates import rate
from flowjump.systems.compiled.steps import rounding
from flowjump.systems.compiled.switching import cross
from flowjump.systems.compiled.tables import Machine

BEGIN, GO_ON, ADVANCE, RESUME, RATE = range(5)
"""What Python asks of the kernel. All have one entry, so that they are compiled once."""


@entry
def execute(machine: Machine, task: int, number: int, a: float, b: float) -> int:
    """Run the loop, or do a task for one island, and return how that ended."""
    link()
    m = by_reference(machine)
    run, island = m.run[0], m.islands[number]
    if task == RATE:
        return rate(m, island, a, m.work[tb.STAGE], m.work[tb.NEW])
    if task == ADVANCE:
        return flow(m, number, a, b, False)
    if task == RESUME:
        crossed = island.root != tb.SWITCH or island.t != a or cross(m, island, a)
        island.t, island.root, island.steps = a, tb.NO_ROOT, 0
        return tb.FLOWED if crossed and check(m, island, a) else tb.DOUBT
    status = _begin(m) if task == BEGIN else tb.FLOWED
    while status == tb.FLOWED:
        if m.r[op.STALE]:
            status = tb.STALE
        elif run.entries > run.entry_room or run.values > run.value_room:
            status = tb.FULL
        else:
            status = take_jump(m) if run.due else next_instant(m)
    if status != tb.NO_PLAN:
        _settle(m)
    return status


@inlined
def _begin(m: Machine) -> int:
    run = m.run[0]
    for number in range(run.islands):
        park(m, number)
        if not check(m, m.islands[number], run.t):
            return tb.DOUBT
    for k in range(len(m.alarms)):
        enqueue(m, run.islands + k, m.alarms[k].t)
    return tb.FLOWED


@inlined
def _settle(m: Machine) -> None:
    """Bring every island back to the present, for Python."""
    run = m.run[0]
    for number in range(run.islands):
        island = m.islands[number]
        if island.root == tb.ROOT and island.t <= run.t + rounding(run, run.t):
            mark_fired(m, island)
        wake(m, number, run.t)
