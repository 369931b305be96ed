"""python-control's passivity routines, checked against the exact index."""

import warnings
from importlib.util import find_spec

import numpy as np

from flowjump.systems.passivity.linear import Linear
from flowjump.systems.passivity.rational import Rational
from flowjump.systems.passivity.realization import state_space
from flowjump.systems.passivity.results import Outcome, PassivityWarning

_AGREEMENT = 1e-4  # the solver's own tolerances are about 1e-6


def lmi_index(linear: Linear, question: str, exact: Outcome, stacklevel: int) -> float:
    """Ask python-control for the "IFP" or "OFP" index, or whether a system is "passive".

    An infeasible LMI gives -inf, a passive system 0, and a failure of the solver NaN. The solver's
    status is not available, so its answer is compared with the exact one.
    """
    import control as ct

    if not isinstance(linear, Rational):
        raise ValueError("the LMI takes no delays and no clocks. Use method='exact'.")
    if find_spec("cvxopt") is None:
        raise ModuleNotFoundError(
            "method='lmi' needs cvxopt. Install it with 'pip install cvxopt' (flowjump's 'lmi' "
            "extra), or use method='exact', which needs nothing more."
        )
    system = state_space(linear.system)
    if not system.nstates:  # the routines need a state; this one is stable and hidden
        m = system.ninputs
        pole = 0.0 if system.dt else -1.0
        system = ct.ss(pole, np.zeros((1, m)), np.zeros((m, 1)), system.D, system.dt or 0)
    try:
        if question == "passive":
            value = 0.0 if ct.ispassive(system) else -np.inf
        else:
            solve = ct.get_input_ff_index if question == "IFP" else ct.get_output_fb_index
            value = float(solve(system))
    except RuntimeError:
        value = -np.inf
    except (ValueError, ArithmeticError):
        return np.nan

    if question == "passive":
        agree, found = (value >= 0) == (exact.value >= 0), f"that passivity is {value >= 0}"
    else:
        agree, found = agrees(value, exact), f"an {question} index of {value:.6g}"
    if not agree:
        warnings.warn(
            f"python-control's LMI gives {found}, but the exact index is {exact.value:.6g}. "
            "The LMI is sensitive to scaling and to hidden modes; rely on method='exact'.",
            PassivityWarning,
            stacklevel=stacklevel,
        )
    return value


def agrees(value: float, exact: Outcome) -> bool:
    """Say whether an answer of the LMI solver is the exact one, to the solver's accuracy."""
    if not np.isfinite(exact.value) or exact.response is None:
        return value == exact.value
    return abs(value - exact.value) <= _AGREEMENT * (abs(exact.value) or exact.response.gain)
