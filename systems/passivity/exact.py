"""Exact indices of a pencil: conditions on its poles, then a minimum over frequency."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg

from flowjump.blocks.arrays import TINY, Matrix, flat
from flowjump.systems.passivity.curve import BEYOND, Curve, minimize
from flowjump.systems.passivity.pencil import ROUNDING, Pencil
from flowjump.systems.passivity.poles import Pole, critical_poles
from flowjump.systems.passivity.response import Response
from flowjump.systems.passivity.results import PassivityWarning

Band = tuple[float, float] | None

# An index is in doubt if the bound on its error, which is mostly some 100 times the true error, is
# beyond this share of it.
_ACCURACY = 1e-5
_ZERO = 1e-9  # so is an index that was rounded to zero from more than this share of the gain

_FAULTS = {
    "unstable": "an unstable {noun} at {place}",
    "repeated": "a repeated {noun} on the stability boundary, at {place}",
    "skew": "a {noun} on the stability boundary, at {place}, whose residue is not Hermitian",
    "negative": "a {noun} on the stability boundary, at {place}, with a negative residue",
}
_LEFT_OVER = (
    "hangs on digits of the model that may be left over from a conversion, such as control.tf. "
    "Give the state-space form that it came from, or round its coefficients to what is meant."
)
_CREEPING = (
    "hangs on an unstable {noun} that is too slow beside the others to be told from one at zero. "
    "If zero is meant, make it exact."
)


@dataclass(frozen=True)
class Outcome:
    """An index with its rounding error, and where it is attained or why there is none."""

    value: float
    error: float = 0.0
    frequency: float | None = None
    reason: str | None = None
    doubtful: bool = False
    hidden: tuple[str, ...] = ()
    response: Response | None = field(default=None, repr=False)
    cause: str | None = None  # of the doubt, if it is not plain ill conditioning

    def checked(self, name: str) -> float:
        """Return the value, with a warning if rounding may have spoilt it."""
        if self.doubtful:
            extent = f"off by {self.error:.1g}" if self.error else "wrong"
            cause = self.cause or (
                f"may be {extent}: rounding in the model's entries has a large effect on its "
                "response. Use a better conditioned state-space form."
            )
            warnings.warn(f"the {name} of {self.value:.6g} {cause}", PassivityWarning, stacklevel=3)
        return self.value


def read_band(band: Any, pencil: Pencil) -> Band:
    """Check a band in rad/s, and map it to the pencil's axis."""
    if band is None:
        return None
    edges = flat(band, "band")
    if edges.size != 2 or not 0 <= edges[0] <= edges[1] or np.isinf(edges[0]):
        raise ValueError(f"band must be (low, high) in rad/s with 0 <= low <= high, not {band!r}.")
    if edges[0] * pencil.dt > np.pi * (1 + ROUNDING):
        raise ValueError(
            f"the band starts at {edges[0]:g} rad/s, above the Nyquist frequency "
            f"{np.pi / pencil.dt:g} rad/s. Give a lower band."
        )
    low, high = pencil.to_axis(edges)
    return min(float(low), 1 / ROUNDING**2) if pencil.dt else float(low), float(high)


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
    """Find an index, and doubt it if it hangs on what may be left over from a conversion."""
    outcome, rival = index(response), response.rival
    if rival is None:
        return outcome
    try:
        other = index(rival)
    except ValueError:  # that much rounding leaves nothing to compare with
        return outcome
    scale = other.response.gain if other.response else 0.0
    flipped = outcome.value < 0 <= other.value
    given, generous = response.pencil, rival.pencil
    all_kept = np.array_equal(given.A, generous.A) and np.array_equal(given.C, generous.C)
    clear = not other.doubtful and other.error < 1e-7 * scale
    if flipped and outcome.doubtful and all_kept and clear:
        return other  # it missed passivity by a few rounding errors
    gap, size = abs(other.value - outcome.value), min(abs(other.value), abs(outcome.value))
    moved = gap > 1e-4 * size + 1e-9 * scale + other.error and other.value > -np.inf
    if flipped or (moved and not other.doubtful):
        return replace(outcome, doubtful=True, cause=_LEFT_OVER)
    return outcome


def _of_inverse(response: Response, band: Band) -> Outcome:
    used = _used_channels(response)
    m = used.shape[1]
    if not m:
        doubtful = bool(response.probes[1].any())
        return Outcome(np.inf, reason="the output is always zero", doubtful=doubtful)
    if m < len(used):
        response = Response(response.pencil.weighted(used.T, used))
    inverse = _rewired(response, np.eye(m, 2 * m), np.eye(m, 2 * m, m))
    if inverse is None:
        reason = "the transfer matrix is singular, with different null spaces on its two sides"
        return Outcome(-np.inf, reason=reason, doubtful=m == 1)
    return _infimum(inverse, band, "zero", peak=False)


def _of_ratio(response: Response, top: Matrix, bottom: Matrix, band: Band) -> Outcome:
    ratio = _rewired(response, bottom, top)
    if ratio is None:
        return Outcome(-np.inf, reason="the loop that defines the index is ill-posed")
    return _infimum(ratio, band, "closed-loop pole", peak=True)


def _infimum(response: Response, band: Band, noun: str, peak: bool) -> Outcome:
    pencil, poles = response.pencil, []
    low, high = band or (0.0, np.inf)
    for pole in critical_poles(response, unstable=band is None):
        if _rules_out(pole, response, band, peak):
            fault = _FAULTS.get(pole.kind, "a {noun} on the stability boundary, at {place}")
            reason = "it has " + fault.format(noun=noun, place=pencil.describe(pole.location))
            outcome = Outcome(-np.inf, reason=reason, doubtful=pole.doubtful, response=response)
            return _with_creep(outcome, [pole], noun)
        poles.append(pole)
    curve = Curve(response, poles, peak)
    value, error, frequency = minimize(curve, low, high)
    doubtful = _is_rough(curve, value, error, frequency) or any(p.doubtful for p in poles)
    hidden = tuple(
        pencil.describe(pole.location)
        for pole in poles
        if pole.kind == "hidden" and np.isfinite(pole.location)
    )
    frequency = float(pencil.from_axis(np.array(frequency)))
    outcome = Outcome(value, error, frequency, None, doubtful, hidden, response)
    return outcome if band else _with_creep(outcome, poles, noun)


def _is_rough(curve: Curve, value: float, error: float, frequency: float) -> bool:
    """Say whether rounding may have cost a minimum its leading digits."""
    response = curve.response
    size = abs(value) or max(response.gain, curve.peak)
    if error > _ACCURACY * response.pencil.caution * size:
        return True
    if value or error <= _ZERO * size:
        return False
    at = min(frequency, BEYOND * response.spectrum.span[1])
    return bool(_ZERO * size < abs(curve.unrounded(np.array([at]))[0][0]) < np.inf)


def _with_creep(outcome: Outcome, poles: list[Pole], noun: str) -> Outcome:
    if any(pole.creeping for pole in poles):
        return replace(outcome, doubtful=True, cause=_CREEPING.format(noun=noun))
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


def _rewired(response: Response, new_input: Matrix, new_output: Matrix) -> Response | None:
    """Return the response between two mixtures of y and u, if the first determines both."""
    H, error = response.probes
    of_y, of_u = np.hsplit(new_input, 2)
    mixed, noise = of_y @ H + of_u, np.abs(of_y) @ error + ROUNDING * np.abs(of_u)
    for value, bound in zip(mixed, noise, strict=True):
        if np.linalg.slogdet(value)[0]:
            sensitivity = np.abs(np.linalg.inv(value)) @ bound
            if np.abs(np.linalg.eigvals(sensitivity)).max() < 1:
                pencil = response.pencil.rewired(new_input, new_output, response.gain)
                return Response(replace(pencil, rate=response.spectrum.rate), response)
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
