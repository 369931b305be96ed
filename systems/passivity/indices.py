"""The passivity indices of a linear system."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from flowjump.systems.passivity.exact import (
    Band,
    Outcome,
    input_index,
    output_index,
    read_band,
)
from flowjump.systems.passivity.lmi import lmi_index
from flowjump.systems.passivity.models import System, as_linear
from flowjump.systems.passivity.pencil import pencil_of
from flowjump.systems.passivity.response import Response

Method = Literal["exact", "lmi"]


def ifp_index(sys: System, method: Method = "exact", *, band: ArrayLike | None = None) -> float:
    """Return the input-feedforward passivity index of a linear system.

    This is the largest nu for which some storage V >= 0 has ``V' <= u.y - nu |u|^2``.

    Parameters
    ----------
    sys : StateSpace, TransferFunction, Diagram, Block or array_like
        A square linear system, continuous or discrete. Hidden modes do not count.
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
    return _index(sys, "IFP", method, band).checked("IFP index")


def ofp_index(sys: System, method: Method = "exact", *, band: ArrayLike | None = None) -> float:
    """Return the output-feedback passivity index of a linear system.

    This is the largest rho for which some storage V >= 0 has ``V' <= u.y - rho |y|^2``. The
    arguments are those of `ifp_index`; "lmi" calls `control.get_output_fb_index`.

    Returns
    -------
    float
        The index; -inf if there is none, and inf if the output is always zero.
    """
    return _index(sys, "OFP", method, band).checked("OFP index")


def is_passive(sys: System, method: Method = "exact", *, band: ArrayLike | None = None) -> bool:
    """Say whether some storage V >= 0 has ``V' <= u.y``.

    The arguments are those of `ifp_index`; "lmi" calls `control.ispassive`. An index within its
    rounding error of zero counts as zero, so a lossless system is passive.
    """
    return _index(sys, "passive", method, band).checked("IFP index") >= 0


def prepare(sys: System, band: ArrayLike | None) -> tuple[Response, Band]:
    """Check a linear system and a band, and make them ready for the exact method."""
    pencil = pencil_of(as_linear(sys))
    edges = read_band(band, pencil)
    return Response(pencil), edges


def _index(sys: System, question: str, method: str, band: ArrayLike | None) -> Outcome:
    if method not in ("exact", "lmi"):
        raise ValueError(f"method must be 'exact' or 'lmi', not {method!r}.")
    if method == "lmi" and band is not None:
        raise ValueError("method='lmi' covers all frequencies. Drop the band, or use 'exact'.")
    model = as_linear(sys)
    exact = (output_index if question == "OFP" else input_index)(*prepare(model, band))
    if method == "exact":
        return exact
    value = lmi_index(model, question, exact, stacklevel=4)
    if np.isnan(value):
        raise RuntimeError(
            "python-control's LMI solver failed on this system. Use method='exact', which gives "
            f"an index of {exact.value:.6g}."
        )
    return Outcome(value)
