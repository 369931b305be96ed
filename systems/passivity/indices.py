"""The passivity indices of a linear system."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import number
from flowjump.systems.passivity.kinds import read_linear
from flowjump.systems.passivity.linear import Linear, reconciled
from flowjump.systems.passivity.lmi import lmi_index
from flowjump.systems.passivity.models import System
from flowjump.systems.passivity.results import Outcome
from flowjump.systems.passivity.sectors import dissipation_margin

_POLISH = 1e-10  # a minimum over frequency is found to this share, however small its rounding error

Method = Literal["exact", "lmi"]


def ifp_index(sys: System, method: Method = "exact", *, band: ArrayLike | None = None) -> float:
    """Return the input-feedforward passivity index of a linear system.

    This is the largest nu for which some storage V >= 0 has ``V' <= u.y - nu |u|^2``.

    Parameters
    ----------
    sys : system, Diagram, Block, tuple or array_like
        A square linear system of python-control or scipy.signal, continuous or discrete; a diagram,
        which may have exact delays, or clocks and holds; the tuple (A, B, C, D, E) of a descriptor
        system; a gain; or, with a band, frequency response data. Hidden modes do not count.
    method : {"exact", "lmi"}
        "lmi" calls `control.get_input_ff_index`, and warns if the exact index differs.
    band : (float, float), optional
        Give the least eigenvalue of (G + G*) / 2 between these frequencies, in rad/s. This says
        nothing of stability.

    Returns
    -------
    float
        The index, or -inf if there is none; `passivity_report` then says why.

    Warns
    -----
    PassivityWarning
        If rounding in the system's entries leaves the index in doubt.
    """
    linear = _read(sys, method, band)
    if method == "lmi":
        return _by_lmi(linear, "IFP", linear.ifp)
    return linear.ifp.checked("IFP index")


def ofp_index(sys: System, method: Method = "exact", *, band: ArrayLike | None = None) -> float:
    """Return the output-feedback passivity index of a linear system.

    This is the largest rho for which some storage V >= 0 has ``V' <= u.y - rho |y|^2``. The
    arguments are those of `ifp_index`; "lmi" calls `control.get_output_fb_index`.

    Returns
    -------
    float
        The index; -inf if there is none, and inf if the output is always zero.
    """
    linear = _read(sys, method, band)
    if method == "lmi":
        return _by_lmi(linear, "OFP", linear.ofp)
    return linear.ofp.checked("OFP index")


def is_passive(
    sys: System,
    nu: float | Method = 0,
    rho: float = 0,
    *,
    method: Method = "exact",
    band: ArrayLike | None = None,
) -> bool:
    """Say whether one storage V >= 0 has ``V' <= u.y - nu |u|^2 - rho |y|^2``.

    An index within its rounding error of the level counts as reaching it, so a lossless system is
    passive. Where that error is large, the answer is False, with a `PassivityWarning`.

    Parameters
    ----------
    sys, method, band
        As for `ifp_index`. "lmi" calls `control.ispassive`, and takes neither nu nor rho. The
        method may also be given second.
    nu, rho : float
        Having each as an index is not enough to have both with one storage.
    """
    if isinstance(nu, str):
        method, nu = nu, 0
    nu, rho = number(nu, "nu"), number(rho, "rho")
    if method == "lmi" and (nu or rho):
        raise ValueError("method='lmi' tests plain passivity. Drop nu and rho, or use 'exact'.")
    linear = _read(sys, method, band)
    if method == "lmi":
        return _by_lmi(linear, "passive", linear.ifp) >= 0
    if nu and rho:
        supply = np.kron([[-rho, 0.5], [0.5, -nu]], np.eye(linear.channels)).astype(float)
        return _reaches(dissipation_margin(linear, supply), 0.0, "margin of the supply rate")
    if rho:
        return _reaches(linear.ofp, rho, "OFP index")
    if nu or (linear.ifp.value and linear.ifp.is_decided()):
        return _reaches(linear.ifp, nu, "IFP index")
    ifp, ofp = reconciled(linear.ifp, linear.ofp)
    if ifp.value < 0 and not (
        linear.ofp.value < 0 and linear.ofp.is_decided() and linear.ifp.doubt
    ):
        (linear.ifp if linear.ifp.doubt else ifp).checked("IFP index")
    return min(ifp.value, ofp.value) >= 0


def _reaches(outcome: Outcome, level: float, name: str) -> bool:
    if not outcome.is_decided(level):
        outcome.checked(name, stacklevel=4)
        return False
    slack = max(outcome.error, _POLISH * abs(level)) if level and not outcome.doubt else 0.0
    return outcome.value >= level - slack


def _read(sys: System, method: str, band: ArrayLike | None) -> Linear:
    if method not in ("exact", "lmi"):
        raise ValueError(f"method must be 'exact' or 'lmi', not {method!r}.")
    if method == "lmi" and band is not None:
        raise ValueError("method='lmi' covers all frequencies. Drop the band, or use 'exact'.")
    return read_linear(sys, band)


def _by_lmi(linear: Linear, question: str, exact: Outcome) -> float:
    value = lmi_index(linear, question, exact, stacklevel=4)
    if np.isnan(value):
        raise RuntimeError(
            "python-control's LMI solver failed on this system. Use method='exact', which gives "
            f"an index of {exact.value:.6g}."
        )
    return value
