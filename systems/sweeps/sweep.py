"""Parameter studies and Monte Carlo runs."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from numbers import Integral
from typing import TYPE_CHECKING, Any

from flowjump.systems.progress import PATIENCE, is_watched
from flowjump.systems.sweeps.grid import Grid
from flowjump.systems.sweeps.points import Outcome, Study
from flowjump.systems.sweeps.store import SweepStore
from flowjump.systems.sweeps.workers import Arrivals, on_dask, on_joblib

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    run: Callable[..., Mapping[str, Any]],
    grid: Mapping[str, Iterable[Any]],
    *,
    workers: int = 1,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Call ``run(**point)`` at every point of a grid, and tabulate what it returns.

    Parameters
    ----------
    run : callable
        Takes the grid's names as keywords and returns a dict of results. It may be a lambda or a
        closure, and may hold diagrams.
    grid : dict of lists
        The values of each parameter. Every combination is a point; the last name varies fastest.
        There may be ten million points at most.
    workers : int
        How many processes to use; -1 takes one for each core. With 1, `run` stays in this one.
    client : distributed.Client, optional
        Run on this Dask cluster instead.
    store : path, optional
        A file that keeps each result as it arrives. A second call with the same grid and seed
        runs only the points that are missing or that failed.
    seed : int, optional
        If given, `run` also gets ``rng``, a `numpy.random.Generator` that depends only on the
        seed and on the point's row.
    progress : bool, optional
        Whether to show a progress bar. By default a long sweep shows one in a terminal or a
        notebook.

    Returns
    -------
    pandas.DataFrame
        One row for each point, in the grid's order: its parameters, its results and ``error``,
        which says why the point failed and is missing if it did not. Where a parameter or a result
        is itself called ``error``, that column is ``sweep_error``.

    Warns
    -----
    UserWarning
        If some points failed, if points in the store were computed by different code or from
        different values, or if points may have repeated each other's random numbers.

    Raises
    ------
    ValueError
        If the store belongs to another grid or seed, or is no store, or the grid is too large.
    """
    points = Grid(grid)
    _check_call(run, points.axes, seed)
    _check_workers(workers, client)
    study = Study(run, points, seed)

    def arrivals(rows: list[int]) -> Arrivals:
        return on_joblib(study, rows, workers) if client is None else on_dask(study, rows, client)

    def compute(rows: list[int]) -> dict[int, Outcome]:
        return {arrival.row: arrival.outcome for arrival in arrivals(rows)}

    kept = None if store is None else SweepStore(store, points, seed, run)
    outcomes: dict[int, Outcome] = {} if kept is None else dict(kept.load(compute))
    missing = [row for row in range(points.size) if row not in outcomes]
    # In one process from start to end, a captured generator simply goes on from point to point.
    if workers != 1 or client is not None or outcomes:
        study.watch_generators()
    drew = False
    with (
        closing(arrivals(missing)) as done,
        _progress_bar(len(outcomes), points.size, progress) as bar,
    ):
        for row, outcome, advanced in done:
            drew |= advanced
            outcomes[row] = (
                outcome if isinstance(outcome, str) or not kept else kept.add(row, outcome)
            )
            bar.update()
    if drew:
        warnings.warn(
            "sweep: run draws from a generator that it has captured. Each worker, and each process "
            "that resumes a store, starts it from the same state, so points may repeat each "
            "other's draws. Pass seed=, and draw from the argument rng.",
            stacklevel=2,
        )
    return _table(points.columns(), [outcomes[row] for row in range(points.size)])


def _check_call(run: Callable[..., Any], axes: Mapping[str, Any], seed: int | None) -> None:
    if not callable(run):
        raise TypeError(f"sweep: run must be a function, not a {type(run).__name__}.")
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise ValueError(f"sweep: seed must be a whole number, 0 or more, not {seed!r}.")
    if seed is not None and "rng" in axes:
        raise ValueError("sweep: with a seed, 'rng' is the point's generator. Rename the axis.")
    names = [*axes] if seed is None else [*axes, "rng"]
    try:
        inspect.signature(run, follow_wrapped=False).bind(**dict.fromkeys(names))
    except ValueError:
        pass  # Some built-in functions have no signature to check.
    except TypeError as error:
        raise TypeError(f"sweep: run must take the keywords {names}: {error}.") from None


def _check_workers(workers: int, client: Any) -> None:
    if not (isinstance(workers, Integral) and (workers >= 1 or workers == -1)):
        raise ValueError(f"sweep: workers must be 1 or more, or -1 for all cores, not {workers!r}.")
    if client is not None and workers != 1:
        raise ValueError("sweep: a Dask client brings its own workers. Leave out `workers`.")


def _progress_bar(done: int, total: int, progress: bool | None) -> Any:
    from tqdm import tqdm

    shown = is_watched() if progress is None else progress
    delay = 0 if progress else PATIENCE
    return tqdm(initial=done, total=total, unit="point", delay=delay, disable=not shown)


def _table(columns: dict[str, list[Any]], outcomes: list[Outcome]) -> pd.DataFrame:
    import pandas as pd

    errors = [outcome if isinstance(outcome, str) else None for outcome in outcomes]
    results = [{} if isinstance(outcome, str) else outcome for outcome in outcomes]
    for name in dict.fromkeys(name for result in results for name in result):
        columns[name] = [result.get(name) for result in results]
    column = "error"
    while column in columns:
        column = f"sweep_{column}"
    columns[column] = errors

    failed = [row for row, error in enumerate(errors) if error is not None]
    if failed:
        warnings.warn(
            f"sweep: {len(failed)} of {len(outcomes)} points failed; see the column {column!r}. "
            f"The first is row {failed[0]}: {errors[failed[0]]}",
            stacklevel=3,
        )
    return pd.DataFrame({name: _column(values) for name, values in columns.items()})


def _column(values: list[Any]) -> pd.Series:
    import pandas as pd

    column = pd.Series(values)
    # pandas makes floats of integers that stand beside a float or a gap.
    large = (isinstance(value, Integral) and abs(int(value)) > 2**53 for value in values)
    return pd.Series(values, dtype=object) if column.dtype.kind in "fc" and any(large) else column
