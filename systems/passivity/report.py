"""Everything that is known about the passivity of one linear system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number
from flowjump.blocks.supply import ifp_supply, ofp_supply
from flowjump.systems.passivity.kinds import read_linear
from flowjump.systems.passivity.linear import Band, Linear, Which, reconciled
from flowjump.systems.passivity.lmi import agrees, lmi_index
from flowjump.systems.passivity.models import System, given_name
from flowjump.systems.passivity.rational import Rational
from flowjump.systems.passivity.realization import state_space
from flowjump.systems.passivity.results import Certainty, Outcome
from flowjump.systems.passivity.storage import Storage, storage_matrix

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot

_BELOW = (1e-9, 1e-6, 1e-3)  # how far below an index its storage is sought, as shares of it


@dataclass(frozen=True, eq=False, repr=False)
class PassivityReport:
    """The indices of a linear system and their grounds; `passivity_report` makes one.

    Attributes
    ----------
    ifp, ofp : float
        The indices. Each holds alone; the two need not hold with one storage. One whose sign is in
        doubt is given as the least that it may be.
    frequency, reason, error : dict
        For "ifp" and "ofp": where the index is attained, in rad/s; why it is infinite; and how
        far rounding may have moved it. The first two are None where they do not apply.
    lmi : dict or None
        python-control's answers, if they were asked for; NaN where its solver failed.
    certainty : Certainty
        "proof"; or "evidence" for delays, clocks and data, and if an index is in doubt.
    """

    system: System
    band: tuple[float, float] | None
    ifp: float
    ofp: float
    frequency: dict[str, float | None]
    reason: dict[str, str | None]
    error: dict[str, float]
    lmi: dict[str, float] | None
    certainty: Certainty
    outcomes: dict[str, Outcome]
    linear: Linear

    @property
    def passive(self) -> bool:
        """Whether the system is passive beyond doubt. Just then, neither index is negative."""
        return self.ifp >= 0

    @cached_property
    def violations(self) -> list[Band]:
        """The bands (low, high) in rad/s where the response is not passive.

        An unstable system may have none. Those of a delay can recur without end: after 64
        turns of its phase, they are listed as one.
        """
        return [] if self.passive else self.linear.violations()

    def storage(self, index: Which = "ifp", level: float | None = None) -> Storage | None:
        """Return a storage function that certifies an index, or None if there is none.

        There is none if the index is -inf or below `level`, or if the realization has a mode
        that is not stable and reaches the output but cannot be reached from the input.

        Parameters
        ----------
        index : {"ifp", "ofp"}
        level : float, optional
            The value to certify. By default it is just below the index: by 1e-9 of it, and by
            more only where rounding demands it. The result's `level` gives the value.
        """
        outcome, linear = self._outcome(index), self.linear
        if self.band is not None:
            raise ValueError("an index over a band has no storage. Make the report without a band.")
        if not isinstance(linear, Rational):
            raise ValueError("with delays or clocks, a storage is no matrix, and none is offered.")
        if outcome.error == np.inf and outcome.value > -np.inf:
            outcome = replace(outcome, error=0.0)  # the storage is checked in any case
        gain = linear.gain
        if level is not None:
            levels = [number(level, "level")]
        elif np.isfinite(outcome.value):
            size = abs(outcome.value) or (gain if index == "ifp" else 1 / gain)
            levels = [outcome.value - outcome.error - share * size for share in _BELOW]
            levels = levels if outcome.value else [0.0, *levels]
        else:
            levels = [0.0]
        if outcome.value == -np.inf or levels[0] > outcome.value + outcome.error:
            return None
        system = state_space(self.system)
        for each in levels:
            nu, rho = (each, 0.0) if index == "ifp" else (0.0, each)
            P = storage_matrix(system, nu, rho, gain, linear.response.spectrum.rate)
            if P is not None:
                return Storage(P, each, ifp_supply(nu) if nu else ofp_supply(rho), system)
        if self.outcomes["ifp"].hidden or outcome.hidden:
            return None
        raise ArithmeticError(
            f"rounding spoils the storage at level {levels[-1]:.10g}. Ask for a lower level, or "
            "use a minimal, better conditioned state-space form."
        )

    def curve(self, index: Which, frequency: ArrayLike) -> Vector:
        """Return the index at each frequency in rad/s, of which the report gives the least.

        It is NaN where it is undefined.
        """
        self._outcome(index)
        at = np.abs(np.asarray(frequency, dtype=float))
        values = self.linear.curve(index, at.ravel())
        return np.where(np.isfinite(values), values, np.nan).reshape(at.shape)

    def plot(self, ax: Any = None) -> Plot:
        """Draw both indices against frequency, on a pair of axes, and shade the violations."""
        from flowjump.systems.plotting.indices import plot_report

        grid = self.linear.frequencies()
        return plot_report(self, grid, self.curve("ifp", grid), self.curve("ofp", grid), ax)

    def __repr__(self) -> str:
        where = " from {:g} to {:g} rad/s".format(*self.band) if self.band else ""
        active = any(each.value < 0 and each.is_decided() for each in self.outcomes.values())
        verdict = (
            "passive" if self.passive else "not passive" if active else "not shown to be passive"
        )
        lines = [
            f"{given_name(self.system) or 'The system'} is {verdict}{where} ({self.certainty})"
        ]
        for name, outcome in self.outcomes.items():
            line = f"  {name.upper()} index {outcome.value:.8g}"
            if outcome.doubt:
                line += f" +- {outcome.error:.1g}" if outcome.error < np.inf else " (in doubt)"
            if outcome.reason:
                line += f": {outcome.reason}"
            elif outcome.frequency is not None:
                line += f" at {outcome.frequency:.6g} rad/s"
            lines.append(line)
            if self.lmi:
                value = self.lmi[name]
                note = "agrees" if agrees(value, outcome) else "DISAGREES"
                answer = "the solver failed" if np.isnan(value) else f"{value:.8g} ({note})"
                lines.append(f"    python-control's LMI: {answer}")
        if self.band:
            lines.append("  An index over a band says nothing of stability.")
        elif hidden := dict.fromkeys(self.outcomes["ifp"].hidden + self.outcomes["ofp"].hidden):
            lines.append(f"  Left out: hidden modes that are not stable, at {', '.join(hidden)}.")
        return "\n".join(lines)

    def _outcome(self, index: str) -> Outcome:
        if index not in self.outcomes:
            raise ValueError(f"index must be 'ifp' or 'ofp', not {index!r}.")
        return self.outcomes[index]


def passivity_report(
    sys: System, *, band: ArrayLike | None = None, lmi: bool = False
) -> PassivityReport:
    """Find both indices of a linear system, where each is attained, or why there is none.

    Parameters
    ----------
    sys, band
        As for `ifp_index`.
    lmi : bool
        Also ask python-control's LMI routines, and warn where they disagree.
    """
    if lmi and band is not None:
        raise ValueError("the LMI covers all frequencies. Drop either band or lmi.")
    linear = read_linear(sys, band)
    outcomes = dict(zip(("ifp", "ofp"), reconciled(linear.ifp, linear.ofp), strict=True))
    ifp, ofp = outcomes["ifp"].checked("IFP index"), outcomes["ofp"].checked("OFP index")
    answers = {}
    for name in outcomes if lmi else ():
        answers[name] = lmi_index(linear, name.upper(), outcomes[name], stacklevel=3)
    doubtful = any(outcome.doubt for outcome in outcomes.values())
    return PassivityReport(
        system=linear.system,
        band=linear.band,
        ifp=ifp,
        ofp=ofp,
        frequency={name: outcome.frequency for name, outcome in outcomes.items()},
        reason={name: outcome.reason for name, outcome in outcomes.items()},
        error={name: outcome.error for name, outcome in outcomes.items()},
        lmi=answers or None,
        certainty=Certainty.EVIDENCE if doubtful else linear.certainty,
        outcomes=outcomes,
        linear=linear,
    )
