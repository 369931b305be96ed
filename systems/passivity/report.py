"""Everything that is known about the passivity of one linear system."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number
from flowjump.blocks.supply import ifp_supply, ofp_supply
from flowjump.systems.passivity.curve import BEYOND, Curve, landmarks
from flowjump.systems.passivity.exact import Outcome, input_index, output_index
from flowjump.systems.passivity.indices import prepare
from flowjump.systems.passivity.lmi import agrees, lmi_index
from flowjump.systems.passivity.models import System, as_linear, given_name, period
from flowjump.systems.passivity.poles import critical_poles
from flowjump.systems.passivity.realization import state_space
from flowjump.systems.passivity.response import Response
from flowjump.systems.passivity.results import Certainty
from flowjump.systems.passivity.storage import Storage, storage_matrix

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot

Which = Literal["ifp", "ofp"]

_BELOW = (1e-9, 1e-6, 1e-3)  # how far below an index its storage is sought, as shares of it
_CLASH = (
    "contradicts the other index in sign: the system is within rounding of the edge of passivity. "
    "Use a better conditioned state-space form."
)


@dataclass(frozen=True, eq=False, repr=False)
class PassivityReport:
    """The indices of a linear system and their grounds; `passivity_report` makes one.

    Attributes
    ----------
    ifp, ofp : float
        The indices. Each holds alone; the two need not hold with one storage.
    frequency, reason, error : dict
        For "ifp" and "ofp": where the index is attained, in rad/s; why it is infinite; and how
        far rounding may have moved it. The first two are None where they do not apply.
    lmi : dict or None
        python-control's answers, if they were asked for; NaN where its solver failed.
    certainty : Certainty
        "proof", or "evidence" if rounding leaves an index in doubt.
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
    _outcomes: dict[str, Outcome] = field(repr=False)
    _response: Response = field(repr=False)

    @property
    def passive(self) -> bool:
        """Whether the system is passive."""
        return self.ifp >= 0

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
        outcome, gain = self._outcome(index), self._response.gain
        if self.band is not None:
            raise ValueError("an index over a band has no storage. Make the report without a band.")
        if level is not None:
            levels = [number(level, "level")]
        elif np.isfinite(outcome.value):
            size = abs(outcome.value) or (gain if index == "ifp" else 1 / gain)
            levels = [outcome.value - outcome.error - share * size for share in _BELOW]
            levels = levels if outcome.value else [0.0, *levels]
        else:
            levels = [0.0]
        if levels[0] > outcome.value + outcome.error:
            return None
        system = state_space(self.system)
        for each in levels:
            nu, rho = (each, 0.0) if index == "ifp" else (0.0, each)
            P = storage_matrix(system, nu, rho, gain, self._response.spectrum.rate)
            if P is not None:
                return Storage(P, each, ifp_supply(nu) if nu else ofp_supply(rho), system)
        if self._outcomes["ifp"].hidden or outcome.hidden:
            return None
        raise ArithmeticError(
            f"rounding spoils the storage at level {levels[-1]:.10g}. Ask for a lower level, or "
            "use a minimal, better conditioned state-space form."
        )

    def curve(self, index: Which, frequency: ArrayLike) -> Vector:
        """Return the index at each frequency in rad/s, of which the report gives the least.

        It is NaN where it is undefined.
        """
        response = self._outcome(index).response
        at = np.abs(np.asarray(frequency, dtype=float))
        if response is None:
            return np.full(at.shape, np.nan)
        if dt := period(self.system):
            at = np.abs(np.angle(np.exp(1j * at * dt))) / dt
        at = np.minimum(response.pencil.to_axis(at), BEYOND * response.spectrum.span[1])
        values, _ = Curve(response, list(critical_poles(response, unstable=False)))(at.ravel())
        return np.where(np.isfinite(values), values, np.nan).reshape(at.shape)

    def plot(self, ax: Any = None) -> Plot:
        """Draw both indices against frequency, on a pair of axes."""
        from flowjump.systems.plotting.indices import plot_report

        grid = self._frequencies()
        return plot_report(self, grid, self.curve("ifp", grid), self.curve("ofp", grid), ax)

    def __repr__(self) -> str:
        where = " from {:g} to {:g} rad/s".format(*self.band) if self.band else ""
        verdict = "passive" if self.passive else "not passive"
        lines = [
            f"{given_name(self.system) or 'The system'} is {verdict}{where} ({self.certainty})"
        ]
        for name, outcome in self._outcomes.items():
            line = f"  {name.upper()} index {outcome.value:.8g}"
            if outcome.doubtful:
                bounded = outcome.error and not outcome.cause
                line += f" +- {outcome.error:.1g}" if bounded else " (in doubt)"
            line += (
                f": {outcome.reason}" if outcome.reason else f" at {outcome.frequency:.6g} rad/s"
            )
            lines.append(line)
            if self.lmi:
                value = self.lmi[name]
                note = "agrees" if agrees(value, outcome) else "DISAGREES"
                answer = "the solver failed" if np.isnan(value) else f"{value:.8g} ({note})"
                lines.append(f"    python-control's LMI: {answer}")
        if self.band:
            lines.append("  An index over a band says nothing of stability.")
        elif hidden := dict.fromkeys(self._outcomes["ifp"].hidden + self._outcomes["ofp"].hidden):
            lines.append(f"  Left out: hidden modes that are not stable, at {', '.join(hidden)}.")
        return "\n".join(lines)

    def _outcome(self, index: str) -> Outcome:
        if index not in self._outcomes:
            raise ValueError(f"index must be 'ifp' or 'ofp', not {index!r}.")
        return self._outcomes[index]

    def _frequencies(self) -> Vector:
        """Return a grid that shows every corner, and each minimum."""
        responses = [self._response, self._outcomes["ofp"].response or self._response]
        marks = [r.pencil.from_axis(landmarks(r.spectrum, 1, 1e2)) for r in responses]
        marks.append(np.array([w for w in self.frequency.values() if w and w < np.inf]))
        points = np.concatenate(marks)
        low, high = self.band or (0.0, np.inf)
        dt = period(self.system)
        high = (
            min(high, np.pi / dt) if dt else high if high < np.inf else max(points.max(), 100 * low)
        )
        low = low or min(points.min(), high / 100) or 1.0
        grid = np.union1d(np.geomspace(low, high or low, 600), points)
        return grid[(low <= grid) & (grid <= max(high, low))]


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
    model = as_linear(sys)
    response, edges = prepare(model, band)
    outcomes = {"ifp": input_index(response, edges), "ofp": output_index(response, edges)}
    # Either index is at least zero just if the system is passive, so the two check each other.
    signs = {outcome.value >= 0 for outcome in outcomes.values()}
    if band is None and len(signs) > 1 and not any(o.doubtful for o in outcomes.values()):
        outcomes = {name: replace(o, doubtful=True, cause=_CLASH) for name, o in outcomes.items()}
    ifp, ofp = outcomes["ifp"].checked("IFP index"), outcomes["ofp"].checked("OFP index")
    answers = {}
    for name in outcomes if lmi else ():
        answers[name] = lmi_index(model, name.upper(), outcomes[name], stacklevel=3)
    low, high = np.asarray((0, 0) if band is None else band, dtype=float).ravel().tolist()
    doubtful = any(outcome.doubtful for outcome in outcomes.values())
    return PassivityReport(
        system=model,
        band=None if band is None else (low, high),
        ifp=ifp,
        ofp=ofp,
        frequency={name: outcome.frequency for name, outcome in outcomes.items()},
        reason={name: outcome.reason for name, outcome in outcomes.items()},
        error={name: outcome.error for name, outcome in outcomes.items()},
        lmi=answers or None,
        certainty=Certainty.EVIDENCE if doubtful else Certainty.PROOF,
        _outcomes=outcomes,
        _response=response,
    )
