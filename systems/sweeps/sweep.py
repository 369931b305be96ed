"""Parameter studies and Monte Carlo runs."""

from __future__ import annotations

import inspect
import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Set
from contextlib import closing
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

from flowjump.systems.progress import PATIENCE, is_watched
from flowjump.systems.sweeps.store import SweepStore
from flowjump.systems.sweeps.workers import Outcome, attempt, on_dask, on_joblib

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
        If some points failed, or if points in the store were computed by different code.

    Raises
    ------
    ValueError
        If the store belongs to another grid or seed, or is no store.
    """
    axes = {name: _axis(name, values) for name, values in _mapping(grid).items()}
    _check_call(run, axes, seed)
    _check_workers(workers, client)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]

    kept = None if store is None else SweepStore(store, axes, seed, run)
    outcomes: dict[int, Outcome] = {} if kept is None else dict(kept.load())
    tasks = {
        row: partial(attempt, run, point, None if seed is None else (seed, row))
        for row, point in enumerate(points)
        if row not in outcomes
    }
    arrivals = on_joblib(tasks, workers) if client is None else on_dask(tasks, client)
    with closing(arrivals), _progress_bar(len(outcomes), len(points), progress) as bar:
        for row, outcome in arrivals:
            failed = isinstance(outcome, str)
            outcomes[row] = outcome if failed or kept is None else kept.add(row, outcome)
            bar.update()
    return _table(list(axes), points, [outcomes[row] for row in range(len(points))])


def _mapping(grid: Any) -> Mapping[str, Any]:
    if not (isinstance(grid, Mapping) and all(isinstance(name, str) for name in grid)):
        raise TypeError("sweep: the grid must map names to lists, as in {'sigma': [0.1, 0.2]}.")
    return grid


def _axis(name: str, values: Any) -> list[Any]:
    # A set has no order that another process would share, and a string is one value.
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise TypeError(
            f"sweep: grid[{name!r}] must be a list of values, not a {type(values).__name__}. "
            "To hold a parameter fixed, give a list of one value."
        )
    return list(values)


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


def _table(names: list[str], points: list[dict[str, Any]], outcomes: list[Outcome]) -> pd.DataFrame:
    import pandas as pd

    errors = [outcome if isinstance(outcome, str) else None for outcome in outcomes]
    results = [{} if isinstance(outcome, str) else outcome for outcome in outcomes]
    columns = {name: [point[name] for point in points] for name in names}
    for name in dict.fromkeys(name for result in results for name in result):
        columns[name] = [result.get(name) for result in results]
    column = "error"
    while column in columns:
        column = f"sweep_{column}"
    columns[column] = errors

    failed = [row for row, error in enumerate(errors) if error is not None]
    if failed:
        warnings.warn(
            f"sweep: {len(failed)} of {len(points)} points failed; see the column {column!r}. "
            f"The first is row {failed[0]}: {errors[failed[0]]}",
            stacklevel=3,
        )
    return pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})
