"""Tell which kind of linear system a user passed."""

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix
from flowjump.blocks.block import Block
from flowjump.systems.errors import JumpsError, WiringError, quoted
from flowjump.systems.linearization.linear import LinearModel, linear_model
from flowjump.systems.passivity.delay_loop import DelayLoop
from flowjump.systems.passivity.delayed import Delayed
from flowjump.systems.passivity.forms import pencil_of
from flowjump.systems.passivity.lifting import Matrices
from flowjump.systems.passivity.linear import Linear, read_band
from flowjump.systems.passivity.measured import read_data
from flowjump.systems.passivity.models import (
    System,
    as_diagram,
    as_linear,
    check_square,
    label,
    period,
)
from flowjump.systems.passivity.queues import with_queues
from flowjump.systems.passivity.rational import Rational
from flowjump.systems.passivity.sampled import Sampled
from flowjump.systems.passivity.sampled_loop import SampledLoop, visible

_CHANNELS = 200  # on the coarsest mesh of a lifted system; beyond this many, an index takes minutes


def read_linear(system: System, band: ArrayLike | None) -> Linear:
    """Check a linear system and a band, and make them ready for the method that suits them."""
    import control as ct

    if isinstance(system, ct.FrequencyResponseData) and (edges := read_band(band)):
        return read_data(system, edges)
    try:
        model = as_linear(system)
    except WiringError as refusal:  # python-control has neither jumps nor delays
        return _of_diagram(system, band, refusal)
    return Rational(pencil_of(model), read_band(band, period(model)), model)


def _of_diagram(block: Block, band: ArrayLike | None, refusal: WiringError) -> Linear:
    try:
        model = linear_model(as_diagram(block))
        if model.triggers:
            raise WiringError(
                f"{quoted(model.triggers)} decides by the state. Put a Clock in its place."
            )
    except WiringError as error:
        if not isinstance(refusal, JumpsError):
            raise
        remedy = f"Only the ticks of clocks in a linear diagram have indices, and {error}"
        raise JumpsError(refusal.blocks, remedy) from None
    if not model.outputs or not (model.ticks or model.delays):
        raise refusal
    sizes = [
        sum(p.stop - p.start for p in ports.values()) for ports in (model.inputs, model.outputs)
    ]
    check_square(label(block), *sizes)
    if model.ticks:
        loop = _sampled_loop(with_queues(model), sizes[0])
        return Sampled(loop, read_band(band, loop.period), block)
    delays = [line.time for line in model.delays for _ in range(line.into.start, line.into.stop)]
    matrices = model.A, model.B, model.C, model.D
    return Delayed(DelayLoop(*matrices, np.array(delays)), read_band(band), block)


def _sampled_loop(model: LinearModel, m: int) -> SampledLoop:
    times = [tick.time for tick in model.ticks]
    gaps = np.diff(times, prepend=times[-1] - model.period)
    cycle: list[tuple[float, Matrix]] = []
    for gap, tick in zip(gaps.tolist(), model.ticks, strict=True):
        length, jump = (gap, np.eye(len(model.A))) if gap else cycle.pop()
        cycle.append((length, tick.J @ jump))
    flow = Matrices(model.A, model.B[:, :m], model.C[:m], model.D[:m, :m])
    loop = visible(flow, cycle, np.hstack([tick.K[:, :m] for tick in model.ticks]))
    if loop.channels(0) > _CHANNELS:
        raise ValueError(
            f"the clocks tick {len(cycle)} times before they repeat, which is too many to analyse. "
            "Give them periods in a simpler ratio."
        )
    return loop
