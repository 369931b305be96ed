"""From a diagram to an arc."""

import gc
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowjump.blocks.arrays import Vector, vector
from flowjump.blocks.block import Block
from flowjump.blocks.delays import Transport
from flowjump.systems.arcs.arc import Arc, Checkpoint
from flowjump.systems.arcs.events import ByName
from flowjump.systems.arcs.signals import Stored, catalog_of
from flowjump.systems.arcs.span import Span
from flowjump.systems.arcs.status import Status
from flowjump.systems.diagram.diagram import Diagram, as_block
from flowjump.systems.diagram.own_params import OwnParams
from flowjump.systems.diagram.params import with_params
from flowjump.systems.errors import (
    NotCompilable,
    SimulationError,
    SimulationWarning,
    WiringError,
    suggest,
)
from flowjump.systems.model.flatten import Flat
from flowjump.systems.model.model import Model
from flowjump.systems.model.start import Start
from flowjump.systems.progress import Progress
from flowjump.systems.simulation.advancers.delay_line import delay_line
from flowjump.systems.simulation.assembly import initial_sides
from flowjump.systems.simulation.blame import instability
from flowjump.systems.simulation.budgets import JumpBudget
from flowjump.systems.simulation.checkpoint import restore_events, restore_params, restore_states
from flowjump.systems.simulation.notices import (
    warn_of_early_end,
    warn_of_hidden_state,
    warn_of_shared_draws,
)
from flowjump.systems.simulation.options import Options, laid_over, read_span
from flowjump.systems.simulation.plan import Plan
from flowjump.systems.simulation.recorder import Recorder, Stream
from flowjump.systems.simulation.run import Run

START_PASSES = 3
"""So often the start is computed again with new sides. What is left is settled by events."""


def simulate(
    diagram: Diagram,
    span: ArrayLike,
    *,
    method: Any = None,
    rtol: float | None = None,
    atol: float | Mapping[str, ArrayLike] | None = None,
    max_step: float | None = None,
    max_jumps: float | None = None,
    max_steps: float | None = None,
    params: Mapping[str, Any] | None = None,
    keep: str | Sequence[str] | None = None,
    t_eval: ArrayLike | None = None,
    resume: Arc | None = None,
    exact: bool | None = None,
    islands: bool | None = None,
    compile: bool | None = None,
    progress: bool | None = None,
) -> Arc:
    """Run a diagram, and return its arc.

    An option that is left out takes its value from ``diagram.solver``, or else as stated here.

    Parameters
    ----------
    diagram : Diagram
        What to run. It is not changed. A single block runs under the name ``"x"``.
    span : float or array_like
        The end time, or ``(start, end)``; both belong to the run. The end may be ``np.inf`` if
        the diagram has a `Stop`. A longer vector of times also serves as `t_eval`.
    method : str or OdeSolver subclass
        Any method of ``scipy.integrate.solve_ivp``. By default, constant rates and linear
        blocks are advanced exactly, and the rest by ``"RK45"``.
    rtol, atol : float
        The solver's tolerances, 1e-8 and 1e-10. `atol` may also go by block, with one number or
        one for each state, as in ``{"plant": [1e-6, 1e-14]}``; the key ``"*"`` is all others.
    max_step : float
        The longest step. Guards are sampled at least six times in each step, so this is the way
        to catch a spike that leaves no trace around it.
    max_jumps : int
        End the run, with a warning, after this many jumps: 2,000,000.
    max_steps : int
        Raise an error as soon as a flow looks set to need more steps than this: 10,000,000.
    params : dict
        Overrides for this run. ``"k"`` sets that entry of ``params`` in every block that has it.
        ``"plant.k"`` sets it in one block, and ``"trigger.sigma"`` sets a block's argument.
    keep : list of str
        Record only these signals. Events and monitors are always kept.
    t_eval : array_like
        Record only at these times, after the last jump at each. Memory then does not grow with
        the number of steps.
    resume : Arc
        Go on from where this arc of the same diagram ended. The result is the new stretch.
        If that run had `params`, give them again.
    exact : bool
        False forces the solver everywhere. It is True unless `method` is given.
    islands : bool
        False integrates the whole diagram as one system, instead of each coupled part alone.
    compile : bool
        Trace the diagram's functions, and run them in a compiled kernel. It is your promise that
        they are pure, and needs numba. Switches inside them are then found, and slid along.
    progress : bool
        Force the progress bar on or off. By default long runs show it in a terminal or notebook.

    Raises
    ------
    WiringError
        If the diagram has a mistake.
    SimulationError
        If the run fails. Its ``arc`` is the run so far, as is that of a ``KeyboardInterrupt``.
    """
    if not isinstance(diagram, Diagram):
        diagram = Diagram({"x": as_block(diagram, "the diagram")})
    options = Options.of(
        _solver_defaults(diagram),
        {"method": method, "rtol": rtol, "atol": atol, "max_step": max_step}
        | {"max_jumps": max_jumps, "max_steps": max_steps, "exact": exact, "islands": islands}
        | {"compile": compile},
    )
    saved = _checkpoint_of(resume)
    given, params = params is not None, _checked_params(params)
    interval, grid = read_span(span, resume.span[1] if resume else None)
    grid = grid if t_eval is None else _checked_grid(t_eval, interval)
    diagram = with_params(diagram, params) if params else diagram

    def attempt(options: Options) -> tuple[Run, OwnParams, Arc]:
        own = OwnParams(params)
        flat = _flatten(diagram, options, own)
        if saved is not None:
            restore_params(saved, own, given)
        run = _start(flat, interval, options, resume)
        if interval.end == math.inf and not run.model.may_stop and max_jumps is None:
            raise WiringError("the span has no end and the diagram has no Stop. Give one of them.")
        if keep is None and grid is None:
            recorder = Recorder(run, own)
        else:
            recorder = Stream(run, own, [keep] if isinstance(keep, str) else keep, grid)
        bar = Progress(interval.start, interval.end, progress)
        return run, own, _execute(run, recorder, saved, bar, under_way)

    # Every result of a block is checked, so numpy's own warnings would only come first.
    with np.errstate(all="ignore"), _collector_paused() as under_way:
        try:
            run, own, arc = attempt(options)
        except NotCompilable as reason:
            warnings.warn(str(reason), SimulationWarning, stacklevel=2)
            run, own, arc = attempt(replace(options, compile=False))
        warn_of_hidden_state(run, own)
        warn_of_early_end(run, arc.status)
        run.release()
    return arc


@contextmanager
def _collector_paused() -> Iterator[Callable[[], None]]:
    """Pause the garbage collector, and yield what ends the pause sooner.

    Setting up makes no garbage, but so many objects that looking for it would take a third.
    """
    with ExitStack() as pause:
        if gc.isenabled():
            pause.callback(gc.enable)
            gc.disable()
        yield lambda: None if gc.isenabled() else pause.close()


def _solver_defaults(diagram: Diagram) -> dict[str, Any]:
    """Return the diagram's defaults, laid over those of the diagrams inside it."""
    found: dict[str, Any] = {}
    nested = {path: block for path, block in diagram.walk() if isinstance(block, Diagram)}
    # Of two settings the outer wins, and else that of the later name.
    for path in sorted(
        nested, key=lambda path: [*((0, name) for name in path.split("/")), (1, "")]
    ):
        found = _overlaid(found, nested[path].solver, f"{path}/")
    # One part that gains nothing from islands says nothing of the whole.
    found.pop("islands", None)
    return _overlaid(found, diagram.solver, "")


def _overlaid(under: dict[str, Any], over: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Lay settings over others. Tolerances by block add up, and outlast a number for the rest."""
    found, below, atol = under | dict(over), under.get("atol", {}), over.get("atol")
    if isinstance(atol, Mapping):
        named = {f"{prefix}{name}".removesuffix("/*"): value for name, value in atol.items()}
        found["atol"] = laid_over(below, named)
    elif atol is not None and below and isinstance(below, Mapping):
        found["atol"] = laid_over(below, {"*": atol})
    return found


def _checkpoint_of(arc: Arc | None) -> Checkpoint | None:
    if arc is None:
        return None
    if not isinstance(arc, Arc):
        raise TypeError(f"resume takes an arc, not {arc!r:.60}. Read a file with load() first.")
    if arc._checkpoint is None:
        raise ValueError(
            "resume takes the arc of a whole run that ended without an error, up to its end."
        )
    return arc._checkpoint


def _checked_params(params: Any) -> dict[str, Any]:
    try:
        found = dict(() if params is None else params)
    except (TypeError, ValueError):
        found = {None: None}
    if not all(isinstance(name, str) for name in found):
        raise TypeError(f"params gives values by name, as in {{'k': 2}}, not {params!r:.60}.")
    return found


def _checked_grid(times: ArrayLike, span: Span) -> Vector:
    grid = vector(times, "t_eval")
    first, last = span.start - span.rounding(span.start), span.end + span.rounding(span.end)
    if not grid.size or (np.diff(grid) < 0).any() or grid[0] < first or grid[-1] > last:
        raise ValueError(f"t_eval must be rising times between {span.start:g} and {span.end:g}.")
    return grid


def _flatten(diagram: Diagram, options: Options, own: OwnParams) -> Flat:
    if not diagram.blocks:
        raise WiringError("the diagram has no blocks. Give it some, or add() them.")

    def for_this_run(block: Block) -> Block | None:
        return delay_line(block, options) if isinstance(block, Transport) else block.for_run(own)

    flat = Flat(diagram, for_this_run)
    warn_of_shared_draws(flat)
    for name in options.atols.keys() - flat.named.keys() - flat.diagrams.keys():
        raise WiringError(f"atol: no block '{name}'. {suggest(name, flat.named)}")
    return flat


def _start(flat: Flat, span: Span, options: Options, earlier: Arc | None) -> Run:
    start, j = Start(flat.nodes), earlier._jumps[1] if earlier else 0
    saved = _checkpoint_of(earlier)
    try:
        start.evaluate(
            span.start, None if saved is None else restore_states(saved, flat.nodes, span)
        )
        plan = Plan(Model(flat, start.widths), options.islands)
        # The sides of switched values depend on the rates, and what holds start with on the sides.
        for _ in range(START_PASSES if saved is None else 0):
            sides = initial_sides(plan.model, start.calls.slots, plan.islands, span, options)
            if all(np.array_equal(x, start.calls.slots[slot]) for slot, x in sides.items()):
                break
            start = Start(flat.nodes)
            start.evaluate(span.start, sides)
        return Run(plan, start.calls, span, options, j)
    except SimulationError as error:
        error.arc = _stillborn(flat, start, span.start, j)
        raise


def _stillborn(flat: Flat, start: Start, t: float, j: int) -> Arc:
    """Return the arc of a run that failed at its first point, with the signals known by then."""
    tables = {slot: x[None] for slot, x in enumerate(start.calls.slots) if x is not None}
    catalog = catalog_of(flat, start.widths)
    known = {name: parts for name, parts in catalog.items() if all(s in tables for s, _ in parts)}
    return Arc(
        Stored(known, (np.array([t]), np.array([j])), {}, tables),
        span=(t, t),
        jumps=(j, j),
        status=Status.FAILED,
        zeno_time=None,
        events=ByName(),
        monitors=ByName(),
        blocks=list(flat.diagrams[""].blocks),
        checkpoint=None,
    )


def _execute(
    run: Run,
    recorder: Recorder,
    saved: Checkpoint | None,
    progress: Progress,
    under_way: Callable[[], None],
) -> Arc:
    budget = JumpBudget(run.span, run.options.max_jumps, run.model.may_stop, run.busiest)

    def attend(t: float) -> None:
        under_way()
        recorder.attend(t)
        budget.update(t, run.j - run.first_j)
        progress.update(t, run.j)

    try:
        if saved is not None:
            restore_events(saved, run)
        if run.options.compile:
            from flowjump.systems.simulation.compiling.turns import CompiledRun

            status = CompiledRun(run).execute(attend)
        else:
            status = run.execute(attend) or Status.COMPLETED
        run.close(failed=False)
        arc = recorder.arc(status)
        recorder.try_unused()
    except (SimulationError, KeyboardInterrupt) as error:
        run.close(failed=True)
        error.arc = recorder.arc(Status.FAILED)  # type: ignore[union-attr]
        if isinstance(error, SimulationError):
            if (truer := instability(error, run.states())) is not error:
                truer.arc = error.arc
                raise truer from truer.__cause__
        else:
            error.add_note(
                f"The arc up to t = {run.t:.6g} is this exception's `arc`: sys.last_value.arc"
            )
        raise
    finally:
        progress.close()
    return arc
