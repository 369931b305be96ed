"""Find a periodic orbit, stable or not, by Newton's method on the return map."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flowjump.blocks.arrays import Matrix, Vector, count
from flowjump.systems.analysis.errors import AnalysisWarning, ConvergenceError
from flowjump.systems.analysis.returns import Return, Returns
from flowjump.systems.arcs.arc import Arc
from flowjump.systems.diagram.diagram import Diagram
from flowjump.systems.linearization.doubts import doubts
from flowjump.systems.linearization.opening import as_diagram
from flowjump.systems.passivity.results import Certainty

if TYPE_CHECKING:
    from flowjump.systems.plotting.figures import Plot

TOLERANCES = {"rtol": 1e-10, "atol": 1e-12}
"""Newton's method needs a return map that is smoother than an ordinary run."""
CLOSED = 30
"""An orbit closes if it misses its start by so many tolerances."""
NEWTON_STEPS, HALVINGS, PATIENCE = 40, 6, 8
"""The most steps, the most halvings of one, and the most steps in a row that bring no gain."""
SETTLING = 500
"""A search with clocks that fails is tried again after so many periods of the run itself."""
NEUTRAL = 1e-6
"""A multiplier this close to the unit circle cannot be told from one on it."""
COLLAPSED = 1e-6
"""An orbit whose period or size has shrunk to this share of the first guess is a point of rest."""


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """A periodic orbit.

    Attributes
    ----------
    period : float
        The time after which it closes.
    arc : Arc
        One period, from just after an event of the section to just after the one that closes it.
    multipliers : ndarray
        The eigenvalues of the return map, largest first, without the 1 of a shift in time and
        without the zeros of holds that are overwritten.
    stable : bool or None
        Whether they all lie inside the unit circle. None if the largest lies on it.
    certainty : Certainty
        "evidence": the orbit closes to the solver's accuracy, which proves nothing.
    """

    period: float
    arc: Arc
    multipliers: Any
    stable: bool | None
    certainty: Certainty = Certainty.EVIDENCE

    def plot(self, **options: Any) -> "Plot":
        """Plot the multipliers with the unit circle. ``arc.plot`` draws the motion."""
        from flowjump.systems.plotting.analysis import plot_multipliers

        return plot_multipliers(self.multipliers, **options)

    def __repr__(self) -> str:
        kind = {True: "stable", False: "unstable", None: "neutral"}[self.stable]
        shown = (
            ", ".join(
                f"{value if value.imag else value.real:.6g}" for value in self.multipliers[:6]
            )
            or "none"
        )
        more = ", ..." if self.multipliers.size > 6 else ""
        return f"{kind} orbit of period {self.period:.8g}; multipliers {shown}{more}"


class _Guess(NamedTuple):
    """A return, its Jacobian in the `places` of the continuous states, and how it misses."""

    run: Return
    places: Any
    jacobian: Matrix
    sizes: Vector
    stamps: Any
    doubts: list[str]

    def miss(self, run: Return) -> Vector:
        """Return the gap between a run's ends. The times that alarms hold move on by its length."""
        gap = (run.end - run.start)[self.places] - self.stamps * (run.end[0] - run.start[0])
        return np.nan_to_num(gap) / self.sizes  # type: ignore[no-any-return]


def periodic_orbit(diagram: Diagram, section: str, *, events: int = 1, **options: Any) -> Orbit:
    """Find the periodic orbit near a diagram's start. It need not be stable.

    Parameters
    ----------
    section : str
        The block whose events mark the period: an impact, a switch, or a clock. A diagram that is
        driven by a function of time needs a `Clock` of that period as its section.
    events : int
        The number of its events after which the orbit closes: 2 for a relay, or for a doubled
        period.
    **options
        Those of `simulate`. The tolerances are 1e-10 and 1e-12 by default. With ``resume=arc``,
        the search starts where that arc ended.

    Raises
    ------
    ConvergenceError
        If none is found. Its ``arc`` is the last run that was tried.
    """
    if count(events, "periodic_orbit: events") < 1:
        raise ValueError("periodic_orbit: an orbit closes after at least one event.")
    options = TOLERANCES | options
    returns = Returns(as_diagram(diagram), section, events, options)
    closed = CLOSED * options["rtol"]
    try:
        guess = _search(returns, returns.first(), closed)
    except ConvergenceError:
        # Where a limit hides the way, as in a converter that starts empty, the run may find it.
        if not (returns.fixed_period and (later := returns.settled(SETTLING))):
            raise
        guess = _search(returns, later, closed)
    return _orbit(returns, guess, closed)


def _search(returns: Returns, start: Return, closed: float) -> _Guess:
    guess = first = _differentiate(returns, start)
    misses: list[float] = []
    for _ in range(NEWTON_STEPS):
        run, miss = guess.run, guess.miss(guess.run)
        shrunk = run.period < COLLAPSED * first.run.period
        if shrunk or (run.extent < COLLAPSED * first.run.extent and not returns.fixed_period):
            raise ConvergenceError(
                "the search for an orbit fell onto a point of rest, where the events of "
                f"'{returns.section}' accumulate or die away. Start nearer to an orbit.",
                run.arc,
            )
        # A multiplier near 1 leaves a small miss far from the orbit, so it must be small twice.
        worst, allowed = abs(miss).max(initial=0), closed * (1 + abs(guess.jacobian).max(initial=0))
        if run.repeats and (
            worst <= allowed / CLOSED**2 or max([worst, *(misses[-1:] or [1])]) <= allowed
        ):
            return guess
        misses.append(worst)
        if misses[PATIENCE:] and min(misses[-PATIENCE:]) >= 0.9 * misses[-PATIENCE - 1]:
            break
        guess = _differentiate(returns, _improved(returns, guess))
    raise _gave_up(returns, guess, f"{len(misses)} steps of Newton's method did not close it")


def _improved(returns: Returns, guess: _Guess) -> Return:
    """Take a damped step of Newton's method. Where none helps, let the run itself go on."""
    run, miss = guess.run, guess.miss(guess.run)
    step = np.linalg.lstsq(np.eye(miss.size) - guess.jacobian, miss, 1e-9)[0] * guess.sizes
    for halving in range(HALVINGS) if run.repeats else ():
        start = run.start.copy()
        start[guess.places] += step / 2**halving
        trial = returns.moved(run, start)
        if (
            trial
            and trial.repeats
            and trial.end.size == start.size
            and np.linalg.norm(guess.miss(trial)) < np.linalg.norm(miss)
        ):
            return trial
    if (onward := returns.onward(run)) is None:
        raise _gave_up(returns, guess, f"from there, '{returns.section}' stops firing")
    return onward


def _differentiate(returns: Returns, run: Return) -> _Guess:
    variation, places, jacobian = returns.jacobian(run)
    # A time that an alarm holds is a state that takes on the time of a jump, or copies such a one.
    jumps, marks = variation.jumps, np.eye(1, run.start.size)[0]
    for _ in jumps.rows if jumps.G[..., 0].any() else ():
        for G in jumps.G:
            marks[jumps.rows] = abs(G @ marks - 1) < 1e-6
    stamps, sizes = (
        marks[places] * ~np.isin(places, variation.probe.rate.rows),
        variation.probe.sizes[places],
    )
    jacobian = jacobian[1:] - np.outer(stamps, jacobian[0])
    sizes = np.where(stamps, run.period, sizes)
    return _Guess(run, places, jacobian * sizes / sizes[:, None], sizes, stamps, doubts(variation))


def _orbit(returns: Returns, guess: _Guess, closed: float) -> Orbit:
    run, again = guess.run, returns.onward(guess.run, same_lead=True)
    allowed = math.sqrt(closed) * (1 + abs(guess.jacobian).max(initial=0))
    if (
        not again
        or again.end.size != run.end.size
        or abs(guess.miss(again)).max(initial=0) > allowed
    ):
        cause = "it closes once but not twice, so something does not repeat with that period"
        raise _gave_up(
            returns, guess, f"{cause}. A driving signal needs a Clock of its period as the section"
        )
    if returns.fixed_period and run.events != returns.events:
        cause = f"'{returns.section}' fires {run.events} times in the one that was found"
        raise _gave_up(returns, guess, cause)
    values = np.linalg.eigvals(guess.jacobian)
    values = values[np.lexsort((-values.imag, -abs(values).round(12)))]
    values = values[: values.size - (not returns.fixed_period)]
    held = int((~np.isin(guess.places, run.flowing)).sum())
    # Rounding splits a repeated zero by its root.
    zeros = int((abs(values) < 1e-4 * abs(values).max(initial=0).clip(1e-3, 1)).sum())
    values = np.real_if_close(values[: values.size - min(held, zeros)])
    if guess.doubts:
        message = f"{guess.doubts[0]}. The multipliers may not exist."
        warnings.warn(message, AnalysisWarning, stacklevel=3)
    radius = abs(values).max(initial=0)
    stable = None if abs(radius - 1) <= NEUTRAL or guess.doubts else bool(radius < 1)
    return Orbit(run.period, returns.one_period(run), values, stable)


def _gave_up(returns: Returns, guess: _Guess, cause: str) -> ConvergenceError:
    miss = abs(guess.miss(guess.run)).max(initial=0)
    return ConvergenceError(
        f"no orbit was found that closes after {returns.events} event{'s' * (returns.events > 1)} "
        f"of '{returns.section}': {cause}. The last run, this error's `arc`, took "
        f"{guess.run.period:.6g} and missed its start by a share of {miss:.2g}. Start nearer, "
        "as by resume= from the end of a long run, or change `events`.",
        guess.run.arc,
    )
