"""The exact decay rate of a linear loop with periodic ticks, with delays, or with neither."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from flowjump.blocks.arrays import Matrix
from flowjump.blocks.clocks import Clock
from flowjump.systems.analysis.certificates import Certificate, Piece
from flowjump.systems.analysis.lmi import is_positive
from flowjump.systems.analysis.verdicts import Stability, Witness
from flowjump.systems.errors import quoted
from flowjump.systems.linearization.lifting import TooLarge, is_held, lasting, lifted, reached
from flowjump.systems.linearization.linear import LinearModel
from flowjump.systems.passivity.results import Certainty

Certify = Callable[..., Certificate]
"""Makes a certificate of a model, a clock, a basis and pieces."""

MARGINAL = 1e-12
"""A mode that decays by less than this over a period, or than this share of A, does not decay."""
CONVERGED = 1e-9
"""With delays, intervals are halved until the largest multiplier moves by less than this share."""
SLOWEST_POLES = 12
"""A loop with a delay has endless poles, of which so many are reported."""
FAINT = 0.3
"""At frequencies where the loop through the delays has less gain, its modes are well damped."""


def periodic_stability(model: LinearModel, certify: Certify) -> Stability:
    """Judge a loop by its poles, or by the multipliers of one period."""
    model = _without_idle_delays(model)
    if model.period or model.delays:
        return _by_multipliers(model, certify)
    basis = np.eye(len(model.A))[:, model.flowing]
    A = basis.T @ model.A @ basis
    poles, vectors = np.linalg.eig(A)
    if not poles.size:
        return Stability(True, math.inf, Certainty.PROOF, "it has no state")
    rate = -float(poles.real.max()) + 0.0

    def certificate() -> Certificate | None:
        P = linalg.solve_continuous_lyapunov(A.T, -np.eye(len(A)))
        holds = is_positive(P) and is_positive(-A.T @ P - P @ A, 1e-3 * abs(A.T @ P).max())
        return certify(model, None, basis, [Piece(P, [])]) if holds else None

    found = partial(Stability, poles=poles[np.argsort(-poles.real)])
    if rate > MARGINAL * abs(poles).max():
        return found(True, rate, Certainty.PROOF, _words(rate), _certificate=certificate)
    slowest = basis @ vectors[:, poles.real.argmax()]
    witness = Witness.of(model, [-1 / rate], math.e, slowest) if rate < 0 else None
    return found(False, rate, Certainty.PROOF, _words(min(rate, 0)), witness)


def _by_multipliers(model: LinearModel, certify: Certify) -> Stability:
    times, names = [line.time for line in model.delays], quoted(line.name for line in model.delays)
    exact = all(is_held(model, line) for line in model.delays)
    bandwidth, echo = (0.0, 0.0) if exact else _loop_through_delays(model)
    # Any period does for a loop without a clock. One that is too short would lose digits.
    period = model.period or max(*times, 0.1 / (bandwidth or math.inf))
    longest, radius, error = min(period, 2 / (bandwidth or 1e-300)), math.nan, math.inf
    while not error <= CONVERGED:
        try:
            with np.errstate(all="ignore"):
                whole = lifted(model, period, longest).A
        except TooLarge:
            break
        if not np.isfinite(whole).all():
            return Stability(False, -math.inf, Certainty.PROOF, "it overflows within one period")
        kept = lasting(whole)
        multipliers, before = np.linalg.eigvals(whole[np.ix_(kept, kept)]), radius
        radius, longest = float(abs(multipliers).max(initial=0)), longest / 2
        error = 0.0 if exact else abs(radius - before) / max(radius, 1e-3)
    if not error < math.inf:
        reason = f"{names} is too long for the loop's fastest motion to be followed through it"
        return Stability(None, math.nan, Certainty.EVIDENCE, reason)

    multipliers = multipliers[np.argsort(-abs(multipliers), kind="stable")]
    rate = -math.log(radius) / period + 0.0 if radius else math.inf
    if echo and len(set(times)) == 1:
        # Delayed signals that feed straight back have ever faster modes that decay at this rate.
        rate = min(rate, -math.log(_radius(_between_delays(model)[2]) or 1e-300) / times[0])
    certainty = Certainty.PROOF if error <= CONVERGED else Certainty.EVIDENCE
    poles = np.log(multipliers[multipliers != 0].astype(complex)) / period
    if not model.period:
        poles = _unaliased(model, poles[:SLOWEST_POLES], period, bandwidth)
    found = partial(Stability, certainty=certainty, poles=poles)
    if model.period:
        found = partial(found, period=period, multipliers=multipliers)
    doubt = MARGINAL + 10 * error
    if rate * period > doubt and (echo < 1 or len(set(times)) == 1):
        certificate = None if model.delays else partial(_certificate, model, whole, certify)
        return found(True, rate, reason=_words(rate), _certificate=certificate)
    if rate * period < -doubt:
        values, vectors = np.linalg.eig(whole)
        witness = Witness.of(model, [period], radius, vectors[:, abs(values).argmax()])
        return found(False, rate, reason=_words(rate), witness=witness if radius > 1 else None)
    if error <= CONVERGED and rate * period <= doubt:
        return found(False, rate, reason=_words(0))
    reason = f"the fast modes of the loop through {names} could not be told from growing ones"
    return Stability(None, math.nan, Certainty.EVIDENCE, reason)


def _unaliased(model: LinearModel, poles: Any, period: float, bandwidth: float) -> Any:
    """Give each pole the frequency, of those that a period cannot tell apart, that makes it one."""
    (B, C, D), most = _between_delays(model), SLOWEST_POLES + int(bandwidth * period / math.pi)
    times = [line.time for line in model.delays for _ in range(line.into.start, line.into.stop)]
    n, found = len(model.A), []
    for s in poles[:, None] + 2j * math.pi / period * np.arange(-most, most + 1):
        diagonal = np.hstack([np.tile(s[:, None], n), np.exp(np.outer(s, times))])
        pencils = diagonal[..., None] * np.eye(n + len(times)) - np.block([[model.A, B], [C, D]])
        found.append(s[np.linalg.svd(pencils, compute_uv=False)[:, -1].argmin()])
    return np.array(found)


def _words(rate: float) -> str:
    if not rate:
        return "a motion neither decays nor grows exponentially"
    return f"the state {'decays' if rate > 0 else 'grows'} at the rate {abs(rate):.7g}"


def _certificate(model: LinearModel, whole: Matrix, certify: Certify) -> Certificate | None:
    J = model.ticks[0].J
    basis = linalg.orth(J, 1e-12)
    step = basis.T @ J @ whole @ np.linalg.pinv(J, 1e-12) @ basis
    P = linalg.solve_discrete_lyapunov(step.T, np.eye(len(step)))
    if not (is_positive(P) and is_positive(P - step.T @ P @ step, 1e-3 * abs(P).max())):
        return None
    return certify(
        model, Clock(model.period, (model.start + 0.0) % model.period), basis, [Piece(P, [])]
    )


def _between_delays(model: LinearModel) -> tuple[Matrix, Matrix, Matrix]:
    """Return B, C and D from the delays' outputs to their inputs."""
    into, out_of = model.delays[0].into.start, model.delays[0].out_of.start
    return model.B[:, into:], model.C[out_of:], model.D[out_of:, into:]


def _loop_through_delays(model: LinearModel) -> tuple[float, float]:
    """Return the highest frequency at which delays feed back, and their gain far beyond it."""
    B, C, D = _between_delays(model)
    poles, echo = np.linalg.eigvals(model.A), _radius(abs(D))
    top = 10 * (abs(poles).max(initial=0) + _radius(abs(B @ C)) + _radius(model.A + B @ C)) or 1.0
    for omega in np.sort([*np.geomspace(top * 1e-8, top, 120), *abs(poles.imag)])[::-1]:
        shifted = (1j + 1e-9) * (omega or top * 1e-9) * np.eye(len(model.A)) - model.A
        if _radius(abs(C @ np.linalg.solve(shifted, B)) + abs(D)) > echo + FAINT * abs(1 - echo):
            return float(omega), echo
    return 0.0, echo


def _radius(matrix: Any) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max(initial=0))


def _without_idle_delays(model: LinearModel) -> LinearModel:
    """Drop the delays that lie on no loop. They only put things off."""
    if not model.delays:
        return model
    (B, C, D), n = _between_delays(model), len(model.A)
    first = model.delays[0].into.start
    A = abs(model.A) + sum(abs(tick.J) for tick in model.ticks)
    links = np.block([[A, abs(B) + sum(abs(tick.K[:, first:]) for tick in model.ticks)], [C, D]])
    lines, rows, columns = [], list[int](), list[int]()
    for line in model.delays:
        own = slice(n + line.into.start - first, n + line.into.stop - first)
        if reached(links, links[:, own].any(axis=1))[own].any():
            ends = slice(len(rows), len(rows) + own.stop - own.start)
            lines.append(line._replace(into=ends, out_of=ends))
            columns += range(line.into.start, line.into.stop)
            rows += range(line.out_of.start, line.out_of.stop)
    ticks = [tick._replace(K=tick.K[:, columns]) for tick in model.ticks]
    B, C, D = model.B[:, columns], model.C[rows], model.D[np.ix_(rows, columns)]
    return replace(model, B=B, C=C, D=D, delays=lines, ticks=ticks, inputs={}, outputs={})
