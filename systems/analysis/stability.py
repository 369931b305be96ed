"""Whether a linear loop is stable as it is sampled, and up to which value of a parameter."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from flowjump.blocks.arrays import vector
from flowjump.blocks.channels import Channel
from flowjump.blocks.clocks import Clock, Schedule, SelfTrigger, Timer
from flowjump.blocks.control import DiscreteSystem
from flowjump.blocks.predictors import _Slope
from flowjump.systems.analysis.certificates import Certificate
from flowjump.systems.analysis.periodic import periodic_stability
from flowjump.systems.analysis.triggered import triggered_stability
from flowjump.systems.analysis.uneven import uneven_stability
from flowjump.systems.analysis.verdicts import Stability, StabilityLimit
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.diagram.params import with_params
from flowjump.systems.errors import WiringError, quoted
from flowjump.systems.linearization.linear import linear_model
from flowjump.systems.linearization.opening import as_diagram, closed
from flowjump.systems.linearization.schedule import period_of
from flowjump.systems.model.flatten import Flat
from flowjump.systems.passivity.results import Certainty

SCAN = 24
"""A range is first scanned in so many steps."""
EXACT, BY_LMI = 1e-10, 1e-5
"""The share of its size to which a limit is found: from decay rates, and from inequalities."""


def stability(
    diagram: Diagram, *, intervals: ArrayLike | None = None, params: Mapping[str, Any] | None = None
) -> Stability:
    """Decide whether a linear loop decays, with its clocks, holds and delays as they are wired.

    With periodic clocks of any rates, delays and a round robin, the answer and the decay rate are
    exact. With uneven intervals, or with a `Periodic` relative or quadratic trigger, it is True by
    a Lyapunov function that was checked, False by a motion that grows, and otherwise None. Those
    two need cvxopt, of the extra ``lmi``.

    Parameters
    ----------
    intervals : (a, b), optional
        Judge every sequence of sampling intervals from a to b, in the place of the diagram's
        clock. Discrete systems then step at those samples. A clock with jitter is judged for
        every way of being late, with no need for this.
    params : dict, optional
        Overrides, as for `simulate`.

    Raises
    ------
    WiringError
        If a block is not linear, or its events are not covered. It is named.
    """
    return _judge(as_diagram(diagram), intervals, params, sharp=True)


def stability_limit(
    diagram: Diagram,
    parameter: str | Sequence[str],
    span: ArrayLike,
    *,
    intervals: ArrayLike | None = None,
    params: Mapping[str, Any] | None = None,
) -> StabilityLimit:
    """Find the first value of a parameter at which `stability` is no longer True.

    The range is scanned, each dip of the decay rate is searched, and the first loss is bisected.
    An unstable window that leaves no dip in the scan can be missed.

    Parameters
    ----------
    parameter : str or list of str
        A name as in ``params=``, such as ``"clock.period"``. Several are set to the same value.
    span : (low, high)
        Where to start and where to give up. It may run downwards.
    intervals, params
        As for `stability`.

    Returns
    -------
    StabilityLimit
        A float: `low` if the loop is not stable there, and infinite if it is stable throughout.
    """
    ends, diagram = vector(span, "stability_limit: the range"), as_diagram(diagram)
    if ends.size != 2 or ends[0] == ends[1]:
        raise ValueError(f"stability_limit takes a range (low, high), not {span!r:.60}.")
    names = [parameter] if isinstance(parameter, str) else list(parameter)
    tried: dict[float, Stability] = {}

    def judged(value: float) -> Stability:
        if (value := float(value)) not in tried:
            changes = {**(params or {}), **dict.fromkeys(names, value)}
            tried[value] = _judge(diagram, intervals, changes, sharp=False)
        return tried[value]

    good: list[float] = []
    bad = math.copysign(math.inf, ends[1] - ends[0])
    for value in np.linspace(ends[0], ends[1], SCAN + 1).tolist():
        if not judged(value):
            bad = value
            break
        good.append(value)
        rates = [tried[each].rate for each in good[-3:]]
        if len(rates) == 3 and rates[1] < min(rates[0], rates[2]) * (1 - 1e-6):
            dip = optimize.minimize_scalar(
                lambda x: np.nan_to_num(judged(x).rate),
                bounds=sorted([good[-3], value]),
                options={"xatol": 1e-4 * abs(value - good[-3])},
            ).x
            if not judged(dip):
                good, bad = good[:-2], float(dip)
                break
    if good and math.isfinite(bad):
        bad = _boundary(judged, good[-1], bad, EXACT**2 * abs(ends).max())
    return StabilityLimit.of(bad, " and ".join(names), tried)


def _boundary(judged: Callable[[float], Stability], good: float, bad: float, least: float) -> float:
    """Return the value just past the last one that is stable, between two that differ."""
    exact, guesses = judged(good).rate > 0, []
    if exact and -math.inf < judged(bad).rate < 0:
        root = optimize.brentq(
            lambda x: np.nan_to_num(judged(x).rate), good, bad, xtol=least, rtol=EXACT
        )
        guesses = [root * (1 - 20 * EXACT), root * (1 + 20 * EXACT)]
    while abs(bad - good) > max((EXACT if exact else BY_LMI) * abs(bad), least):
        middle = guesses.pop() if guesses else (good + bad) / 2
        if min(good, bad) < middle < max(good, bad):
            good, bad = (middle, bad) if judged(middle) else (good, middle)
    return float(bad)


def _judge(diagram: Diagram, intervals: Any, params: Any, sharp: bool) -> Stability:
    diagram = with_params(diagram, params) if params else diagram
    nodes = Flat(closed(diagram), lambda block: None).nodes
    clocks = [
        n for n in nodes if isinstance(n.block, Clock | Schedule | SelfTrigger) and n.listeners
    ]
    jittered = [node for node in clocks if getattr(node.block, "jitter", 0)]
    if intervals is None and jittered:
        return _with_jitter(diagram, nodes, jittered[0], sharp)
    if intervals is None:
        model, certify = linear_model(diagram, ()), partial(Certificate, diagram, diagram)
        found = (
            triggered_stability(model, certify, sharp)
            if model.triggers
            else periodic_stability(model, certify)
        )
    else:
        ends = vector(intervals, "stability: intervals")
        if ends.size != 2 or not (0 <= ends[0] <= ends[1] and ends[1] > 0):
            raise ValueError(
                f"intervals is a range (a, b) with 0 <= a <= b, not {intervals!r:.60}."
            )
        base = _one_rate(nodes, clocks, float(ends[0])) or float(ends[1])
        regular = copy.copy(diagram)
        for node in clocks:
            regular.swap(node.name, Clock(base))
        model = linear_model(regular, ())
        if model.triggers:
            raise WiringError(
                f"{quoted(model.triggers)} is judged with even checks only. Leave intervals out."
            )
        clock, certify = clocks[0].name if clocks else None, partial(Certificate, diagram, regular)
        found = uneven_stability(model, base, (ends.item(0), ends.item(1)), clock, certify, sharp)
    return found if model.proved else replace(found, certainty=Certainty.EVIDENCE)


def _with_jitter(diagram: Diagram, nodes: list[Any], clock: Any, sharp: bool) -> Stability:
    """Judge every way in which a clock can be late."""
    for node in nodes:
        if isinstance(node.block, DiscreteSystem):
            raise WiringError(
                f"'{node.name}' ticks evenly while '{clock.name}' jitters, which is not covered. "
                "Pass intervals=(a, b) to let it step at the samples."
            )
    period, jitter = clock.block.period, clock.block.jitter
    found = _judge(diagram, (period - jitter, period + jitter), None, sharp)
    if found.witness is None:
        return found
    # Lateness does not add up, so not every sequence in that range can occur.
    late = np.cumsum([0, *(found.witness.intervals - period)])
    if max(abs(late[-1]), np.ptp(late) - jitter) <= EXACT * period:
        return found
    if (even := _judge(diagram, (period, period), None, False)).witness is not None:
        return even
    reason = f"{found.witness}, but '{clock.name}' cannot stay that far from its period"
    return replace(
        found, stable=None, rate=math.nan, certainty=Certainty.EVIDENCE, reason=reason, witness=None
    )


def _one_rate(nodes: list[Any], clocks: list[Any], shortest: float) -> float:
    """Return the period of the discrete systems, and refuse a loop with several kinds of tick."""
    discrete = [node for node in nodes if isinstance(node.block, DiscreteSystem)]
    ticking = [*clocks, *discrete]
    if not ticking:
        raise WiringError("intervals stands for a clock, but nothing here samples. Add a Clock.")
    kinds = {(period_of(node) or node.name, getattr(node.block, "offset", 0)) for node in ticking}
    independent = clocks[1:] and any(getattr(node.block, "jitter", 0) for node in clocks)
    if independent or (
        len(kinds) > 1
        and (clocks[1:] or len({n.block.dt for n in discrete}) > 1 or period_of(clocks[0]))
    ):
        raise WiringError(
            f"{quoted(node.name for node in ticking)} do not tick together, so one range of "
            "intervals cannot describe them. Drive the loop by one clock."
        )
    base = period_of(discrete[0]) if discrete else 0.0
    for node in nodes:
        late = (
            isinstance(node.block, Channel)
            and node.block.delay >= min(shortest, base or math.inf)
            and node.block.delay
        )
        if late or isinstance(node.block, Timer | _Slope):
            raise WiringError(
                f"what '{node.name}' does depends on the length of an interval, which is not "
                "covered. Use zero-order holds, and channels faster than the shortest interval."
            )
    return base
