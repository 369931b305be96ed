"""What the indices of two systems guarantee once they are connected."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from flowjump.systems.passivity.report import PassivityReport, passivity_report
from flowjump.systems.passivity.results import Certainty

Part = Any
"""A linear system, a gain, a `PassivityReport`, `Indices`, or a pair (ifp, ofp)."""


@dataclass(frozen=True, repr=False)
class Indices:
    """Values that a system's indices are known to reach. -inf promises nothing.

    Each holds alone: the two need not hold with one storage.
    """

    ifp: float = -math.inf
    ofp: float = -math.inf

    @property
    def certainty(self) -> Certainty:
        """These are bounds from below."""
        return Certainty.BOUND

    def __post_init__(self) -> None:
        if math.isnan(self.ifp) or math.isnan(self.ofp) or self.ifp == math.inf:
            raise ValueError(f"indices must be numbers or -inf, not ({self.ifp}, {self.ofp}).")

    def __repr__(self) -> str:
        return f"IFP index at least {self.ifp:.6g}, OFP index at least {self.ofp:.6g} (bound)"


@dataclass(frozen=True, repr=False)
class FeedbackStability:
    """The outcome of `feedback_stability`. It is true if the loop is proved stable.

    Attributes
    ----------
    gain : float
        A bound on the L2 gain from the reference to the output; inf if none was found.
    grounds : Certainty
        That of the indices.
    """

    gain: float
    grounds: Certainty = Certainty.PROOF

    @property
    def stable(self) -> bool:
        """True is as sure as the indices. False means only that the indices do not decide."""
        return self.gain < math.inf

    @property
    def certainty(self) -> Certainty:
        """A proof if stable by exact indices; else no more than evidence."""
        return self.grounds if self.stable else Certainty.EVIDENCE

    def __bool__(self) -> bool:
        return self.stable

    def __repr__(self) -> str:
        if self.stable:
            return f"stable, with an L2 gain of at most {self.gain:.6g} ({self.certainty})"
        return "not proved stable: the indices do not decide, and the loop may be stable or not"


def parallel_indices(first: Part, second: Part) -> Indices:
    """Return indices that ``first + second`` is sure to have.

    ``nu = nu1 + nu2``, and ``rho = rho1 rho2 / (rho1 + rho2)`` if ``rho1 + rho2 > 0``.

    Parameters
    ----------
    first, second : system, PassivityReport, Indices or (ifp, ofp)
        A nonlinear system is given by its indices.
    """
    a, b, _ = _read_both(first, second)
    return _completed(a.ifp + b.ifp, _harmonic(a.ofp, b.ofp))


def feedback_indices(forward: Part, back: Part) -> Indices:
    """Return indices that `forward` is sure to have with `back` in negative feedback.

    ``rho = rho1 + nu2``, and ``nu = nu1 rho2 / (nu1 + rho2)`` if ``nu1 + rho2 > 0``. The
    arguments are as for `parallel_indices`.
    """
    a, b, _ = _read_both(forward, back)
    return _completed(_harmonic(a.ifp, b.ofp), _sum(a.ofp, b.ifp))


def series_indices(first: Part, second: Part) -> Indices:
    """Return indices that the two systems in series are sure to have.

    ``nu = -1 / (8 rho1 rho2)`` and ``rho = -1 / (8 nu1 nu2)``, each if both its factors are
    positive. The arguments are as for `parallel_indices`.
    """
    a, b, _ = _read_both(first, second)
    nu, rho = (
        0.0 - 0.125 / (p * q) if p > 0 and q > 0 else -math.inf
        for p, q in ((a.ofp, b.ofp), (a.ifp, b.ifp))
    )
    return _completed(nu, rho)


def feedback_stability(forward: Part, back: Part) -> FeedbackStability:
    """Test whether the indices prove a negative feedback loop L2 stable, from reference to output.

    ``rho1 + nu2 > 0`` is enough. So is any other way for each system's excess to cover the
    other's shortage, such as ``nu1 + rho2 > 0`` with ``nu2 > 0``. The loop is taken to be well
    posed. The arguments are as for `parallel_indices`.
    """
    a, b, grounds = _read_both(forward, back)
    if a.ofp == math.inf:
        return FeedbackStability(0.0, grounds)
    # A system has the supply u.y - s nu |u|^2 - (1 - s) rho |y|^2 for each share s in [0, 1].
    # The best pair of shares has one of them at an end.
    edges = [((s, 0.0), (s, 1.0)) for s in (0.0, 1.0)] + [((0.0, s), (1.0, s)) for s in (0.0, 1.0)]
    gains = []
    for edge in np.array(edges):
        cuts = [0.0, 1.0]
        for start, end in zip(*(_margins(a, b, *corner)[:2] for corner in edge), strict=True):
            if math.isfinite(start - end) and start * end < 0:
                cuts.append(start / (start - end))
        for left, right in pairwise(sorted(cuts)):
            for along in np.linspace(left, right, 33):
                shares = edge[0] + along * (edge[1] - edge[0])
                on_y1, _, nu1, rho2 = _margins(a, b, *shares)
                gains.append(_loop_gain(on_y1, nu1, rho2))
    return FeedbackStability(min(gains), grounds)


def _margins(a: Indices, b: Indices, s1: float, s2: float) -> tuple[float, float, float, float]:
    """Return the loop's margins on y1 and y2, and the two terms that make up the second."""
    nu1, rho1, nu2, rho2 = (
        float(share) * index if share else 0.0
        for share, index in ((s1, a.ifp), (1 - s1, a.ofp), (s2, b.ifp), (1 - s2, b.ofp))
    )
    return _sum(rho1, nu2), _sum(nu1, rho2), nu1, rho2


def _loop_gain(on_y1: float, nu1: float, rho2: float) -> float:
    """The loop has the supply r.y - nu |r|^2 - on_y1 |y|^2, which bounds |y| / |r|."""
    nu = _harmonic(nu1, rho2)
    if on_y1 <= 0 or nu == -math.inf:
        return math.inf
    return (1 + math.sqrt(max(1 - 4 * on_y1 * nu, 0.0))) / (2 * on_y1)


def _sum(p: float, q: float) -> float:
    """Add two indices. What is left of a cancellation is rounding, and proves no margin."""
    if math.isinf(p) or math.isinf(q):
        return max(p, q) if math.inf in (p, q) else -math.inf
    return 0.0 if abs(p + q) <= 1e-9 * abs(p) else p + q


def _harmonic(p: float, q: float) -> float:
    """The largest c with ``p |a|^2 + q |b|^2 >= c |a + b|^2`` for all a and b."""
    if math.inf in (p, q):
        return min(p, q)
    if _sum(p, q) > 0:
        return p * q / (p + q)
    return 0.0 if p == q == 0 else -math.inf


def _completed(nu: float, rho: float) -> Indices:
    """A passive system has neither index below zero."""
    if max(nu, rho) >= 0:
        nu, rho = max(nu, 0.0), max(rho, 0.0)
    return Indices(nu, rho)


def _read_both(first: Part, second: Part) -> tuple[Indices, Indices, Certainty]:
    """Return what each part's indices are sure to be, and how sure the weaker ground is."""
    import control as ct

    found, systems, certainty = [], [], Certainty.PROOF
    for part in first, second:
        if isinstance(part, tuple | list) and len(part) == 2 and np.shape(part) == (2,):
            part = Indices(*map(float, part))
        elif not isinstance(part, Indices):
            report = part if isinstance(part, PassivityReport) else passivity_report(part)
            if report.band is not None:
                raise ValueError("indices over a band guarantee nothing. Report without a band.")
            systems += [] if np.isscalar(part) else [report.linear]  # a number fits any size
            certainty = certainty if report.certainty == Certainty.PROOF else report.certainty
            part = Indices(*(outcome.floor for outcome in report.outcomes.values()))
        found.append(_completed(part.ifp, part.ofp))
    if len(systems) == 2:
        ct.common_timebase(*(getattr(each.system, "dt", 0) for each in systems))
        if systems[0].channels != systems[1].channels:
            raise ValueError(
                f"the systems have {systems[0].channels} and {systems[1].channels} channels. "
                "Connect systems of one size."
            )
    return found[0], found[1], certainty
