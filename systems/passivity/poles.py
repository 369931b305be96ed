"""What a transfer matrix does at each eigenvalue that is not clearly stable.

The response on a circle around the eigenvalue gives its Laurent series, with error bounds. The
negative powers tell a hidden mode from a simple or a repeated pole, and give the residue. The
others give the response near the pole without the pole. No minimal realization is needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowjump.blocks.arrays import Matrix
from flowjump.systems.passivity.response import Response
from flowjump.systems.passivity.spectrum import FAR, Complex

Kind = Literal["hidden", "stable", "unstable", "repeated", "skew", "negative", "lossless"]

_TERMS = 20  # of the regular part, used within an eighth of its radius of convergence
# A model that came out of a computation carries more than the rounding of its entries. These
# shares are forgiven: of the response, in a cancellation; of a residue, in its symmetry and sign.
_CANCELLED = 1e-12
_HERMITIAN = 1e-10
_NEARLY = 1e-8  # a residue that is Hermitian to this share is in doubt
_MERGED = 1e-6  # roots near z = 1 that rounding moves this far may be distinct ones


@dataclass(frozen=True)
class Pole:
    """A group of eigenvalues that rounding cannot tell apart.

    Attributes
    ----------
    kind : str
        "repeated", "skew" (residue not Hermitian), "negative" (residue not semidefinite) and
        "lossless" are poles on the axis.
    centre, radius
        The circle, in the variable s / rate, or in rate / s if `inverted`.
    series, error : ndarray
        The regular part in powers of (variable - centre) / radius, and its error.
    doubtful : bool
        Whether rounding is so large that `kind` may be wrong.
    creeping : bool
        Whether it is unstable by so little that it may be meant as an integrator.
    """

    kind: Kind
    location: complex
    centre: complex
    radius: float
    rate: float
    inverted: bool
    series: Complex
    error: Matrix
    doubtful: bool
    creeping: bool

    def offset(self, s: Complex) -> Complex:
        """Return where the points lie relative to the circle, which has radius 1."""
        return (_chart(s / self.rate, self.inverted) - self.centre) / self.radius

    def point(self, offset: Complex) -> Complex:
        """Undo `offset`."""
        return self.rate * _chart(self.centre + self.radius * offset, self.inverted)

    def regular_part(self, s: Complex) -> Complex:
        """Return the response without this pole, within half the circle's radius."""
        return np.tensordot(self.offset(s)[:, None] ** np.arange(_TERMS), self.series, 1)


def critical_poles(response: Response, unstable: bool = True) -> Iterator[Pole]:
    """Examine the eigenvalues on and right of the axis, one of each conjugate pair.

    With ``unstable=False``, those clearly right of the axis are passed over.
    """
    spectrum = response.spectrum
    # A doubt as wide as 1e-3 is the scatter of a many-fold pole, which hardly varies.
    side, margin = spectrum.side, np.minimum(4 * spectrum.doubt, spectrum.doubt + 3e-3)
    # A pole that is only just stable gets a look too: left in the curve, its rounding is vast.
    near = side > -np.minimum(32 * spectrum.doubt, spectrum.doubt + 3e-3)
    pending = near & (unstable | (side < margin))
    for seed in np.argsort(-side / margin):
        if pending[seed] and spectrum.points[seed].imag >= 0:
            members, inverted, centre, radius = _encircle(response, int(seed))
            pending &= ~members
            yield _examine(response, members, inverted, centre, radius)


def _chart(points: NDArray[Any], inverted: bool) -> Complex:
    if not inverted:
        return points
    return np.asarray(1 / np.where(np.abs(points) * FAR > 1, points, 1 / FAR), dtype=complex)


def _encircle(response: Response, seed: int) -> tuple[NDArray[np.bool_], bool, complex, float]:
    """Grow a group from one eigenvalue until a circle parts it well from all the others."""
    spectrum = response.spectrum
    inverted = bool(abs(spectrum.points[seed]) > 1)
    points = _chart(spectrum.points, inverted)
    members = np.arange(len(points)) == seed
    while True:
        centre = points[members].mean()
        apart = np.abs(points - centre)
        extent = (apart + 2 * spectrum.doubt)[members].max()
        apart -= np.minimum(2 * spectrum.doubt * (1 + np.minimum(abs(points), 2) ** 2), apart)
        gap = apart[~members].min(initial=4.0)
        if gap >= min(8 * extent, 4.0) or extent > 0.1:
            break
        members = members | (apart <= gap)
    if abs(centre.imag) <= extent:
        centre = centre.real + 0j
    # Many poles to one side, as those of a long delay, make the response vary too much on a circle.
    others = points[~members] - centre
    gap = min(gap, 4 / max(abs((1 / others[others != 0]).sum()), 1.0))
    # On too wide a circle, a weak pole is lost beside the rest of the response.
    if centre.real > 4 * extent:
        gap = min(gap, 4 * centre.real)
    elif abs(centre) <= extent:
        corners = np.abs(_chart(response.inherited / spectrum.rate, inverted))
        gap = min(gap, max(corners.min(initial=gap), 1e3 * extent))
    return members, inverted, complex(centre), float(max(gap / 4, min(2 * extent, 0.5)))


def _examine(
    response: Response, members: NDArray[np.bool_], inverted: bool, centre: complex, radius: float
) -> Pole:
    spectrum = response.spectrum
    orders = int(members.sum()) + 1
    count = 32 + 2 * orders
    circle = np.exp(2j * np.pi * np.arange(count) / count)
    H, errors = response(spectrum.rate * _chart(centre + radius * circle, inverted))
    series, error = np.fft.fft(H, axis=0) / count, errors.mean(axis=0)
    principal, noise = series[: -orders - 1 : -1], 2 * error

    doubt = float(spectrum.doubt[members].max())
    blurred = doubt > radius / 4 or not error.max() <= 1e-2 * np.abs(H).max()
    right = bool((spectrum.side > 4 * spectrum.doubt)[members].any())
    kind: Kind
    place, slack = centre, doubt
    if not np.isfinite(error).all():
        kind = "unstable" if right else "repeated"
    elif (np.abs(principal) <= noise + _CANCELLED * np.abs(H).max(axis=0)).all():
        kind = "hidden"
    elif right:
        kind = "unstable"
    else:
        kind, moved, spread = _classify(principal, noise, centre.real / radius)
        place, slack = centre + radius * moved, radius * spread
    if kind not in ("stable", "unstable") and abs(place.real) <= 4 * max(slack, doubt):
        place = 1j * place.imag
    if abs(place.imag) <= max(slack, doubt) and not centre.imag:
        place = place.real + 0j
    location = (
        np.inf if inverted and not place else spectrum.rate * place ** (-1 if inverted else 1)
    )
    if kind == "repeated":  # rounding scatters a repeated pole, but hardly moves its mean
        blurred |= centre.real < -max(doubt / 100, 1e-9)
    elif kind == "unstable":  # the computation that made the model may have put it there
        blurred |= spectrum.side[members].max() < 100 * doubt
    elif kind != "hidden":
        blurred |= slack > 1e-3 * radius
    if kind == "skew":  # by so little, it may be the work of a conversion
        residue = principal[0]
        blurred |= (np.abs(residue - residue.conj().T) <= _NEARLY * np.abs(residue)).all()
    # A short period crowds a polynomial's roots at z = 1, where rounding merges distinct ones.
    crowded = bool(response.pencil.dt) and not inverted and abs(centre) * spectrum.rate < 0.1
    blurred |= crowded and doubt * spectrum.rate > (_MERGED / 100 if kind == "hidden" else _MERGED)
    creeping = spectrum.creeping and not inverted and abs(centre) < 1e-6 and kind != "hidden"
    rate, series = spectrum.rate, series[:_TERMS]
    return Pole(kind, location, centre, radius, rate, inverted, series, error, blurred, creeping)


def _classify(principal: Complex, noise: Matrix, side: float) -> tuple[Kind, complex, float]:
    """Judge a visible pole near the axis; also give its offset from the centre, and its error."""
    residue = principal[0]
    if (np.abs(residue) <= noise).all():
        return "repeated", 0j, 0.0
    # A simple pole at offset q has the coefficients residue * q^k. Fit q to the clearest entry.
    clarity = np.abs(residue) / np.where(noise > 0, noise, np.inf)
    entry = np.unravel_index(clarity.argmax(), residue.shape)
    moved, spread = complex(principal[1][entry] / residue[entry]), float(1 / clarity[entry])
    expected = residue * moved ** np.arange(len(principal))[:, None, None]
    if abs(moved) > 0.5 + spread or (np.abs(principal - expected) > 2 * noise).any():
        return "repeated", 0j, 0.0
    if abs(side + moved.real) > spread:
        return "unstable" if side + moved.real > 0 else "stable", moved, spread
    noise = noise + _HERMITIAN * np.abs(residue)
    if (np.abs(residue - residue.conj().T) > noise + noise.T).any():
        return "skew", moved, spread
    values, vectors = np.linalg.eigh(residue + residue.conj().T)
    allowed = np.einsum("ik,ij,jk->k", np.abs(vectors), noise + noise.T, np.abs(vectors))
    return "negative" if (values < -allowed).any() else "lossless", moved, spread
