"""A search of a region of states and inputs for a point that breaks a dissipation inequality."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Matrix, Vector, number, real_array
from flowjump.blocks.functions import check_function
from flowjump.systems.passivity.inequality import STEP, Balance, Inequality
from flowjump.systems.passivity.models import Descriptor, System, as_control
from flowjump.systems.passivity.realization import state_space
from flowjump.systems.passivity.results import Certainty

_STARTS = 4  # of local searches, for each measure of violation


@dataclass(frozen=True, eq=False)
class Counterexample:
    """A point at which `change` exceeds `supply` or, if `negative`, `storage` is below zero.

    `change` is the storage's rate, or in discrete time its change over the step.
    """

    t: float
    x: Vector
    u: Vector
    storage: float
    change: float
    supply: float
    negative: bool


@dataclass(frozen=True, eq=False, repr=False)
class DissipationCheck:
    """The outcome of `check_dissipation`. It is true if no counterexample was found."""

    counterexample: Counterexample | None
    points: int

    @property
    def ok(self) -> bool:
        """Whether the claim held at every point that was tried."""
        return self.counterexample is None

    @property
    def certainty(self) -> Certainty:
        """A counterexample proves that this storage fails. Finding none is only evidence."""
        return Certainty.EVIDENCE if self.ok else Certainty.PROOF

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if (c := self.counterexample) is None:
            return f"no counterexample at {self.points} points (evidence)"
        fault = f"V' = {c.change:.6g} is {c.change - c.supply:.3g} above the supply"
        if c.negative:
            fault = f"the storage is negative, {c.storage:.6g}"
        return f"refuted for this storage (proof): at t = {c.t:g}, x = {c.x}, u = {c.u}, {fault}"


def check_dissipation(
    sys: System,
    storage: Callable[..., Any],
    supply: Callable[..., Any],
    *,
    states: ArrayLike = (),
    inputs: ArrayLike = (),
    times: ArrayLike = 0.0,
    samples: int = 2048,
    seed: int = 0,
) -> DissipationCheck:
    """Search a region for a point at which ``V >= 0`` or ``V' <= supply`` fails.

    The region is sampled evenly and at several scales, and local searches climb from the worst
    samples. A violation counts only if it exceeds the error of the numerical derivative.

    Parameters
    ----------
    sys : python-control system, Diagram or Block
        Linear or not, continuous or discrete. In discrete time V' is the change over a step.
    storage : callable
        V(t, x).
    supply : callable
        w(t, u, y). To test a claimed index, pass ``ifp_supply(nu)`` or ``ofp_supply(rho)``.
    states, inputs : array_like
        A pair (low, high) for each component, or one pair for all. Leave out what the system
        does not have.
    times : float or (float, float)
        The time, or a range of times if anything depends on it.
    samples : int
        How many points to try before the local searches.
    seed : int
        The same seed gives the same result.
    """
    import control as ct

    system = as_control(sys)
    system = state_space(system) if isinstance(system, ct.TransferFunction | Descriptor) else system
    check_function(storage, "check_dissipation: storage", "t, x")
    check_function(supply, "check_dissipation: supply", "t, u, y")
    samples = int(number(samples, "samples", at_least=1))
    of_states = _ranges(states, system.nstates, "states")
    span = _ranges(np.repeat(times, 2) if np.size(times) == 1 else times, 1, "times")
    box = np.vstack([span, of_states, _ranges(inputs, system.ninputs, "inputs")])
    return _search(Inequality(system, storage, supply, box, len(of_states)), samples, seed)


def _ranges(given: ArrayLike, count: int | None, name: str) -> Matrix:
    ranges = real_array(given, name)
    ranges = np.atleast_2d(ranges) if ranges.size else np.zeros((0, 2))
    count = len(ranges) if count is None else count
    if ranges.shape not in ((1, 2), (count, 2)):
        raise ValueError(
            f"{name} must be one pair (low, high), or one for each of {count} components; "
            f"got shape {ranges.shape}."
        )
    if not (np.isfinite(ranges).all() and (ranges[:, 0] <= ranges[:, 1]).all()):
        raise ValueError(f"each range of {name} must be finite with low <= high; got {given!r}.")
    return np.broadcast_to(ranges, (count, 2))


def _search(inequality: Inequality, samples: int, seed: int) -> DissipationCheck:
    from scipy.optimize import minimize

    low, high = inequality.box.T
    free = high > low

    def point(shares: Vector) -> Vector:
        # Finite differences need room at the faces.
        found = low.copy()
        found[free] += np.clip(shares, STEP, 1 - STEP) * (high - low)[free]
        return np.asarray(found)

    shares = _samples(np.clip(-low[free] / (high - low)[free], 0, 1), samples, seed)
    typical = float(np.quantile([abs(inequality.value(point(s))) for s in shares[:256]], 0.75))
    floor = float(np.median([inequality.noise(point(s)) for s in shares[:30:2]]))
    tried: list[tuple[Vector, Balance]] = []

    def attempt(where: Vector) -> tuple[Vector, Balance]:
        tried.append((at := point(where), inequality.balance(at, floor)))
        return tried[-1]

    sampled = [attempt(s) for s in shares]
    power = float(np.mean([abs(b.change) + abs(b.supply) for _, b in sampled])) or 1.0
    reach = np.abs(inequality.box).max(axis=1)[1 + inequality.states :]

    def absolute(at: Vector, balance: Balance) -> float:
        return balance.excess / power

    def relative(at: Vector, balance: Balance) -> float:
        # Both sides vanish at rest, which would draw every search there; this ratio does not.
        drive = inequality.split(at)[2] / np.where(reach > 0, reach, 1)
        size = abs(balance.storage) / (typical or 1.0) + float(drive @ drive) + 1e-6
        return balance.excess / power / size

    def negative(at: Vector, balance: Balance) -> float:
        return balance.deficit / (typical or 1.0) - 1e-10

    for measure in (absolute, relative, negative) if free.any() else ():
        if max(measure(*pair) for pair in tried) <= 0:
            for k in np.argsort([-measure(*pair) for pair in sampled])[:_STARTS]:
                minimize(
                    lambda where, measure=measure: -measure(*attempt(where)),
                    shares[k],
                    method="L-BFGS-B",
                    bounds=[(STEP, 1 - STEP)] * len(shares[k]),
                    options={"eps": 1e-6, "maxiter": 60, "ftol": 1e-12, "gtol": 1e-9},
                )
    for measure in absolute, negative:
        at, worst = max(tried, key=lambda pair: measure(*pair))
        if measure(at, worst) > 0:
            found = Counterexample(*inequality.split(at), *worst[:3], measure is negative)
            return DissipationCheck(found, len(tried))
    return DissipationCheck(None, len(tried))


def _samples(origin: Vector, count: int, seed: int) -> Matrix:
    """Fill the unit box evenly, then move some points to its faces and some towards the origin."""
    from scipy.stats import qmc

    if not origin.size:
        return np.zeros((1, 0))
    random = np.random.default_rng(seed)
    shares = qmc.Halton(len(origin), seed=random).random(count)
    shares[1::4] = np.clip(3 * shares[1::4] - 1, 0, 1)
    shrink = 10 ** random.uniform(-4, 0, (len(shares[3::4]), 1))
    shares[3::4] = origin + shrink * (shares[3::4] - origin)
    return np.asarray(shares)
