"""Exact indices of a pencil: conditions on its poles, then a minimum over frequency."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from flowjump.blocks.arrays import TINY, Matrix
from flowjump.systems.passivity.curve import BEYOND, Curve, minimize
from flowjump.systems.passivity.leftovers import ROUNDING
from flowjump.systems.passivity.poles import Pole, critical_poles
from flowjump.systems.passivity.response import Response
from flowjump.systems.passivity.results import ACCURACY, Outcome

Band = tuple[float, float] | None

_ZERO = 1e-9  # an index is in doubt if it was rounded to zero from more than this share of the gain
_REMOTE = 1e4  # a loop whose gain crosses 1 this far beyond the corners is measured from there

_FAULTS = {
    "unstable": "an unstable {noun} at {place}",
    "repeated": "a repeated {noun} on the stability boundary, at {place}",
    "skew": "a {noun} on the stability boundary, at {place}, whose residue is not Hermitian",
    "negative": "a {noun} on the stability boundary, at {place}, with a negative residue",
}
_LEFT_OVER = (
    "it hangs on digits of the model that may be left over from a conversion, such as control.tf. "
    "Give the state-space form that it came from, or round its coefficients to what is meant."
)
_CREEPING = (
    "it hangs on an unstable {noun} that is too slow beside the others to be told from one at "
    "zero. If zero is meant, make it exact."
)
_CROWDED = (
    "the period is so short that rounding has {effect} the transfer function's coefficients. "
    "Sample its state-space form instead, as in control.ss(G).sample(dt)."
)
_FAR_LOOP = (
    "the gain is so far from the sector's slopes that rounding hides the damping of the loop which "
    "defines the index. Rescale the input or the output."
)


def input_index(response: Response, band: Band) -> Outcome:
    """Return the infimum of the least eigenvalue of (G + G*) / 2."""
    return _compared(lambda each: _infimum(each, band, "pole", peak=False), response)


def output_index(response: Response, band: Band) -> Outcome:
    """Return the input index of the inverse, on the channels that the system uses."""
    return _compared(lambda each: _of_inverse(each, band), response)


def peak_ratio(response: Response, top: Matrix, bottom: Matrix, band: Band) -> Outcome:
    """Return minus the largest gain from ``bottom @ [y; u]`` to ``top @ [y; u]``."""
    return _compared(lambda each: _of_ratio(each, top, bottom, band), response)


def _compared(index: Callable[[Response], Outcome], response: Response) -> Outcome:
    """Find an index, and hold it against the other ways to read the model's numbers."""
    pencil, outcome = response.pencil, None
    try:
        outcome = _beside_rival(index, response)
    except ValueError:  # the roots cannot be told from rounding
        if pencil.literal is None:
            raise
    if outcome and (pencil.literal is None or not (outcome.doubt or pencil.lost)):
        return outcome
    guess = index(Response(pencil.literal or pencil))
    if outcome is None or pencil.lost:
        best = guess if np.isfinite(guess.value) else outcome or guess
        return best.doubted(_CROWDED.format(effect="destroyed"))
    if np.isfinite(guess.value):
        outcome = replace(guess, error=outcome.error + abs(guess.value - outcome.value))
    return outcome.doubted(_CROWDED.format(effect="a large effect on"), 0.0)


def _beside_rival(index: Callable[[Response], Outcome], response: Response) -> Outcome:
    """Find an index, and doubt it if it hangs on what may be left over from a conversion."""
    outcome, rival, other = index(response), response.rival, None
    with suppress(ValueError):  # that much rounding leaves nothing to compare with
        other = index(rival) if rival else None
    if rival is None or other is None:
        return outcome
    scale = other.response.gain if other.response else 0.0
    given, generous = response.pencil, rival.pencil
    all_kept = np.array_equal(given.A, generous.A) and np.array_equal(given.C, generous.C)
    if outcome.value < 0 <= other.value:
        if outcome.doubt and all_kept and not other.doubt and other.error < 1e-7 * scale:
            return other  # it missed passivity by a few rounding errors
        return outcome.doubted(_LEFT_OVER, other.value - outcome.value)
    gap, size = abs(other.value - outcome.value), min(abs(other.value), abs(outcome.value))
    moved = gap > 1e-4 * size + 1e-9 * scale + other.error and other.value > -np.inf
    return outcome.doubted(_LEFT_OVER, gap) if moved and not other.doubt else outcome


def _of_inverse(response: Response, band: Band) -> Outcome:
    used = _used_channels(response)
    m = used.shape[1]
    if not m:
        zero = Outcome(np.inf, reason="the output is always zero")
        return zero.doubted() if response.probes[1].any() else zero
    if m < len(used):
        response = Response(response.pencil.weighted(used.T, used))
    inverse = _rewired(response, np.eye(m, 2 * m), np.eye(m, 2 * m, m))
    if inverse is None:
        reason = "the transfer matrix is singular, with different null spaces on its two sides"
        singular = Outcome(-np.inf, reason=reason)
        return singular.doubted() if m == 1 else singular
    return _infimum(inverse, band, "zero", peak=False)


def _of_ratio(response: Response, top: Matrix, bottom: Matrix, band: Band) -> Outcome:
    remote = _remote_crossover(response, bottom)
    ratio = _rewired(response, bottom, top, remote)
    if ratio is None:
        return Outcome(-np.inf, reason="the loop that defines the index is ill-posed")
    outcome = _infimum(ratio, band, "closed-loop pole", peak=True)
    undamped = outcome.doubt or "boundary" in (outcome.reason or "")
    return outcome.doubted(_FAR_LOOP) if remote and undamped else outcome


def _remote_crossover(response: Response, mixture: Matrix) -> tuple[float, float] | None:
    """Return the frequency and the gain at which y and u weigh the same, if far from all corners.

    The loop has poles there, which from the corners would pass for zero or infinity.
    """
    of_y, of_u = np.hsplit(mixture, 2)
    low, high = response.spectrum.span
    for frequency in _REMOTE ** np.arange(1, 12) * high, low / _REMOTE ** np.arange(1, 12):
        H, error = response(frequency * np.exp(0.93j))
        sizes = np.abs(of_y @ H).max(axis=(1, 2))
        known = sizes > 16 * (np.abs(of_y) @ error).max(axis=(1, 2))
        excess = np.log(sizes[known] / (np.abs(of_u).max() or TINY))
        for k in np.flatnonzero(excess[:-1] * excess[1:] < 0)[:1]:
            near, far = frequency[known][k : k + 2]
            at = near * (far / near) ** (excess[k] / (excess[k] - excess[k + 1]))
            return float(at), float(np.abs(of_u).max() / np.abs(of_y).max())
    return None


def _infimum(response: Response, band: Band, noun: str, peak: bool) -> Outcome:
    pencil, poles = response.pencil, []
    low, high = band or (0.0, np.inf)
    for pole in critical_poles(response, unstable=band is None):
        if _rules_out(pole, response, band, peak):
            fault = _FAULTS.get(pole.kind, "a {noun} on the stability boundary, at {place}")
            reason = "it has " + fault.format(noun=noun, place=pencil.describe(pole.location))
            outcome = Outcome(-np.inf, reason=reason, response=response)
            return _with_creep(outcome.doubted() if pole.doubtful else outcome, [pole], noun)
        poles.append(pole)
    curve = Curve(response, poles, peak)
    value, error, frequency = minimize(curve, low, high)
    rough = _is_rough(curve, value, error, frequency)
    hidden = tuple(
        pencil.describe(pole.location)
        for pole in poles
        if pole.kind == "hidden" and np.isfinite(pole.location)
    )
    frequency = float(pencil.from_axis(np.array(frequency)))
    outcome = Outcome(value, error, frequency, hidden=hidden, response=response)
    if any(pole.doubtful for pole in poles):
        outcome = outcome.doubted()
    elif rough:
        outcome = outcome.doubted(error=error)
    return outcome if band else _with_creep(outcome, poles, noun)


def _is_rough(curve: Curve, value: float, error: float, frequency: float) -> bool:
    """Say whether rounding may have cost a minimum its leading digits."""
    response = curve.response
    size = abs(value) or max(response.gain, curve.peak)
    if error > ACCURACY * response.pencil.caution * size:
        return True
    if value or error <= _ZERO * size:
        return False
    at = min(frequency, BEYOND * response.spectrum.span[1])
    return bool(_ZERO * size < abs(curve.unrounded(np.array([at]))[0][0]) < np.inf)


def _with_creep(outcome: Outcome, poles: list[Pole], noun: str) -> Outcome:
    if any(pole.creeping for pole in poles):
        return outcome.doubted(_CREEPING.format(noun=noun))
    return outcome


def _rules_out(pole: Pole, response: Response, band: Band, peak: bool) -> bool:
    """Say whether a pole leaves no finite index. In a band, only the curve there counts."""
    if pole.kind in ("hidden", "stable") or (pole.kind == "lossless" and not peak):
        return False
    if band is None:
        return True
    frequency = abs(pole.location)
    if pole.kind == "unstable" or not band[0] * (1 - 1e-12) <= frequency <= band[1] * (1 + 1e-12):
        return False
    if peak or pole.kind == "negative":
        return peak
    for side in (1j, -1j):
        approach = pole.point(side * np.array([1e-2, 1e-3])).imag
        far, near = Curve(response, [])(np.abs(approach))[0]
        inside = band[0] < frequency if abs(approach[0]) < frequency else frequency < band[1]
        if inside and near < 5 * min(far, 0):
            return True
    return False


def _rewired(
    response: Response,
    new_input: Matrix,
    new_output: Matrix,
    scales: tuple[float, float] | None = None,
) -> Response | None:
    """Return the response between two mixtures of y and u, if the first determines both.

    `scales` are a frequency and a gain to measure from, in place of the typical ones.
    """
    rate, gain = scales or (response.spectrum.rate, response.gain)
    H, error = response.probes
    of_y, of_u = np.hsplit(new_input, 2)
    mixed, noise = of_y @ H + of_u, np.abs(of_y) @ error + ROUNDING * np.abs(of_u)
    for value, bound in zip(mixed, noise, strict=True):
        if np.linalg.slogdet(value)[0]:
            sensitivity = np.abs(np.linalg.inv(value)) @ bound
            if np.abs(np.linalg.eigvals(sensitivity)).max() < 1:
                pencil = response.pencil.rewired(new_input, new_output, gain)
                return Response(replace(pencil, rate=rate), response)
    return None


def _used_channels(response: Response) -> Matrix:
    """Return a basis without the directions that are zero both as inputs and as outputs."""
    H, error = response.probes
    sizes = (error + error.swapaxes(1, 2)).max(axis=(0, 1), initial=0.0)
    units = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
    H, error = H * np.outer(units, units), error * np.outer(units, units)
    H = H / np.maximum(np.linalg.norm(error, axis=(1, 2), keepdims=True), TINY)
    rows = np.concatenate([H.real, H.imag, H.real.swapaxes(1, 2), H.imag.swapaxes(1, 2)])
    _, strength, directions = np.linalg.svd(rows.reshape(-1, len(units)), full_matrices=False)
    unused = directions[strength <= np.sqrt(2 * len(H))] * units
    if not len(unused):
        return np.eye(len(units))
    return np.asarray(scipy.linalg.null_space(unused / np.abs(unused).max(axis=1, keepdims=True)))
