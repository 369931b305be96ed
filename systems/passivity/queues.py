"""Delays in a loop with clocks, as queues of held values.

That is exact for a delay whose input is held, since it passes on one value for each tick, and for
a delay whose output is only sampled, since one value for each tick is all that is asked of it.
"""

from dataclasses import replace

import numpy as np

from flowjump.blocks.arrays import Matrix
from flowjump.systems.errors import WiringError, quoted
from flowjump.systems.linearization.linear import Line, LinearModel, Tick

_SAME = 1e-9  # times that differ by less than this share of the period are one
_LONGEST = 500  # values in a queue


def with_queues(model: LinearModel) -> LinearModel:
    """Return the model with states and ticks in the place of its delays."""
    while model.delays:
        ready = [line for line in model.delays if _is_held(model, line) or _is_sampled(model, line)]
        if not ready:
            raise WiringError(
                f"{quoted(line.name for line in model.delays)} delays a signal that flows, in a "
                "diagram with a clock. Put it right after a hold or right before one, or replace "
                "it by control.pade."
            )
        model = _queued(model, ready[0])
    return model


def _is_held(model: LinearModel, line: Line) -> bool:
    return not (model.D[line.out_of].any() or model.C[line.out_of][:, model.flowing].any())


def _is_sampled(model: LinearModel, line: Line) -> bool:
    return not (model.B[:, line.into].any() or model.D[:, line.into].any())


def _queued(model: LinearModel, line: Line) -> LinearModel:
    """Give a delay a state for its output, and a shift register for each tick that concerns it."""
    held, source, n = _is_held(model, line), model.C[line.out_of], len(model.A)
    movers = [t for t in model.ticks if (source @ np.hstack([t.J - np.eye(n), t.K])).any()]
    readers = [t for t in model.ticks if t.K[:, line.into].any()]
    starts = [tick.time - (not held) * line.time for tick in (movers if held else readers)]
    depth, width = int(line.time / model.period + _SAME) + 1, len(source)
    _check(model, line, movers, readers, depth * len(starts))
    added = width * (1 + depth * len(starts))
    size, registers = n + added, np.arange(n + width, n + added).reshape(-1, depth, width)

    def taken_in(of_z: Matrix, of_w: Matrix, rows: int) -> tuple[Matrix, Matrix]:
        """Read the delay's output from its new state."""
        of_z = np.pad(np.hstack([of_z, of_w[:, line.into]]), [(0, rows), (0, added - width)])
        of_w = np.pad(of_w, [(0, rows), (0, 0)])
        of_w[:, line.into] = 0
        return of_z, of_w

    (A, B), (C, D) = taken_in(model.A, model.B, added), taken_in(model.C, model.D, 0)
    kept, old = np.diag(np.arange(size) >= n), model.ticks
    moved = [taken_in(tick.J, tick.K, added) for tick in old]
    old = [Tick(tick.time, J + kept, K) for tick, (J, K) in zip(old, moved, strict=True)]
    pushes, pops = [], []
    for start, register in zip(starts, registers, strict=True):
        push, pop, K = np.eye(size), np.eye(size), np.zeros(B.shape)
        push[register[1:]], pop[n : n + width] = push[register[:-1]], pop[register[-1]]
        push[register[0]], K[register[0]] = C[line.out_of], D[line.out_of]
        pushes.append(Tick(_phase(model, start), push, K))
        pops.append(Tick(_phase(model, start + line.time), pop, 0 * K))
    ticks = old + pushes + pops if held else pushes + pops + old
    return replace(
        model,
        A=A,
        B=B,
        C=C,
        D=D,
        flowing=np.pad(model.flowing, (0, added)),
        delays=[other for other in model.delays if other is not line],
        ticks=sorted(ticks, key=lambda tick: tick.time),
    )


def _phase(model: LinearModel, t: float) -> float:
    """Return a time within the period; that of a tick, if it is within rounding of one."""
    t = (t / model.period + _SAME) % 1 * model.period - _SAME * model.period
    return next((tick.time for tick in model.ticks if abs(tick.time - t) < _SAME * model.period), t)


def _check(
    model: LinearModel, line: Line, movers: list[Tick], readers: list[Tick], values: int
) -> None:
    if values > _LONGEST:
        raise WiringError(
            f"'{line.name}' holds {values} samples at a time, and at most {_LONGEST} can be "
            "analysed. Leave the clock out, as it matters little beside so long a delay."
        )
    if {_phase(model, tick.time + line.time) for tick in movers} & {t.time for t in readers}:
        raise WiringError(
            f"an edge comes out of '{line.name}' just as that is sampled, so rounding decides "
            "which value is taken. Make the delay a little longer or shorter."
        )
