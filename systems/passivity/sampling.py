"""How much passivity is lost by sampling, or by an Euler step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, number
from flowjump.systems.passivity.forms import pencil_of
from flowjump.systems.passivity.linear import reconciled
from flowjump.systems.passivity.models import System, as_linear, label, period
from flowjump.systems.passivity.rational import Rational
from flowjump.systems.passivity.realization import state_space
from flowjump.systems.passivity.results import Certainty

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot

_METHODS = ("zoh", "foh", "euler", "backward_diff", "bilinear", "tustin")


@dataclass(frozen=True, eq=False)
class SamplingLoss:
    """The exact indices of a system at several periods; `sampling_loss` makes one.

    Attributes
    ----------
    periods, ifp, ofp : ndarray
        The periods, and the indices of the discrete system at each.
    ifp_loss, ofp_loss : ndarray
        The index in continuous time less that in discrete time; 0 where both are -inf.
    certainty : Certainty
        "proof", or "evidence" if rounding leaves an index in doubt.
    """

    periods: Vector
    ifp: Vector
    ofp: Vector
    ifp_loss: Vector
    ofp_loss: Vector
    certainty: Certainty

    def plot(self, ax: Any = None) -> Plot:
        """Draw both indices against the period, on a pair of axes."""
        from flowjump.systems.plotting.indices import plot_sampling

        return plot_sampling(self, ax)


def sampling_loss(sys: System, periods: ArrayLike, method: str = "zoh") -> SamplingLoss:
    """Find the exact indices of a continuous linear system once it is made discrete.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or Diagram
    periods : float or array_like
    method : {"zoh", "euler", "foh", "backward_diff", "bilinear"}
        As for `control.sample_system`: "zoh" holds the input and samples the output.
    """
    model, steps = as_linear(sys), np.ravel(_periods(periods, "periods"))
    if period(model):
        raise ValueError(f"{label(sys)} is already discrete. Give the continuous one.")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(_METHODS)}, not {method!r}.")
    # A discrete transfer function loses its digits at short periods; a state-space form does not.
    system = state_space(model)
    rows, doubtful = [], False
    for step in (0.0, *steps):
        linear = Rational(
            pencil_of(system.sample(step, method) if step and system.nstates else model)
        )
        ifp, ofp = reconciled(linear.ifp, linear.ofp)
        rows.append([ifp.checked("IFP index"), ofp.checked("OFP index")])
        doubtful |= bool(ifp.doubt or ofp.doubt)
    before, after = np.array(rows[:1]).T, np.array(rows[1:]).reshape(-1, 2).T
    loss = np.subtract(before, after, out=np.zeros(after.shape), where=before != after)
    certainty = Certainty.EVIDENCE if doubtful else Certainty.PROOF
    return SamplingLoss(steps, after[0], after[1], loss[0], loss[1], certainty)


def sampled_ifp_bound(nu: float, dt: ArrayLike, rate_gain: float) -> Vector:
    """Bound from below the IFP index of any system whose input is held and output sampled.

    ``nu - (2 / pi) rate_gain dt``

    Parameters
    ----------
    nu : float
        The IFP index in continuous time.
    dt : float or array_like
        The period.
    rate_gain : float
        The L2 gain from u to y', the output's rate of change; y must not jump with u.
    """
    gain = number(rate_gain, "rate_gain", at_least=0)
    return number(nu, "nu") - 2 / np.pi * gain * _periods(dt, "dt")


def euler_ifp_bound(nu: float, dt: ArrayLike, M: float) -> Vector:
    """Bound from below the IFP index of an `ifp_network` agent that takes forward Euler steps.

    ``nu / (1 - M dt / 2) - M dt / 2``, and -inf from ``dt = 2 / M`` on.

    Parameters
    ----------
    nu : float
        The agent's index in continuous time, ``-1 / (alpha mu)^2``.
    dt : float or array_like
        The step.
    M : float
        A Lipschitz constant of the gradient of the agent's storage.
    """
    if number(nu, "nu") >= 0:
        raise ValueError(f"nu is the agent's index -1 / (alpha mu)^2, so it is negative, not {nu}.")
    share = number(M, "M", above=0) * _periods(dt, "dt") / 2
    with np.errstate(divide="ignore"):
        return nu / np.maximum(1 - share, 0.0) - share


def _periods(values: ArrayLike, name: str) -> Vector:
    periods = np.array(values, dtype=float)
    if not (np.isfinite(periods) & (periods >= 0)).all():
        raise ValueError(f"{name} must be finite and not negative, but got {values!r}.")
    return periods
