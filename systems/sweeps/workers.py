"""Where the points of a sweep run: here, in other processes, or on a Dask cluster."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from copy import deepcopy
from pickle import PicklingError
from typing import Any, TypeAlias

import numpy as np

Outcome: TypeAlias = dict[str, Any] | str
"""The results of a point, or the reason why it failed."""

Tasks: TypeAlias = Mapping[int, Callable[[], Outcome]]
Arrivals: TypeAlias = Generator[tuple[int, Outcome], None, None]

_DIED = "the worker process died at this point, as after a crash or for lack of memory"


def attempt(
    run: Callable[..., Any], point: dict[str, Any], stream: tuple[int, int] | None
) -> Outcome:
    """Run one point; `stream` is the seed and the row that its generator comes from."""
    arguments = {name: _copy(value) for name, value in point.items()}
    if stream is not None:
        seed, row = stream
        arguments["rng"] = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[row]))
    try:
        results = run(**arguments)
    except (Exception, SystemExit) as error:
        return _describe(error)
    if not isinstance(results, Mapping):
        return f"run must return a dict of results, not a {type(results).__name__}"
    for name in point:
        if name in results and not _same(results[name], point[name]):
            return f"the result {name!r} would hide the parameter of that name; rename it"
    return {
        name: value.copy() if isinstance(value, np.ndarray) else value  # It may be a reused buffer.
        for name, value in results.items()
        if name not in point
    }


def on_joblib(tasks: Tasks, workers: int) -> Arrivals:
    """Yield each row with its outcome as it finishes, in this process if `workers` is 1."""
    if workers == 1:
        yield from (_numbered(row, task) for row, task in tasks.items())
        return
    from joblib import Parallel, delayed, effective_n_jobs

    def pool(rows: list[int]) -> Arrivals:
        # Batches would hold finished points back from the store, and memory maps are read-only.
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        for row, outcome in parallel(delayed(_numbered)(row, tasks[row]) for row in rows):
            del waiting[row]
            yield row, outcome

    waiting = dict.fromkeys(tasks)
    while waiting:
        try:
            yield from pool(list(waiting))
        except PicklingError as error:
            raise TypeError(
                "sweep: run or a value of the grid cannot be sent to a worker. Open files, locks "
                "and the like inside run, or use workers=1."
            ) from error
        except Exception:
            # The pool does not say which point broke it, so try those in flight one at a time.
            for row in list(waiting)[: effective_n_jobs(workers)]:
                try:
                    yield from pool([row])
                except Exception as error:
                    del waiting[row]
                    yield row, _DIED if isinstance(error, BrokenExecutor) else _describe(error)


def on_dask(tasks: Tasks, client: Any) -> Arrivals:
    """Yield each row with its outcome as the cluster finishes it."""
    from distributed import KilledWorker, as_completed

    futures = client.map(_numbered, list(tasks), list(tasks.values()), pure=False)
    rows = dict(zip(futures, tasks, strict=True))
    try:
        for future in as_completed(futures, loop=client.loop):
            row = rows.pop(future)
            try:
                _, outcome = future.result()
            except CancelledError:
                raise  # The cluster is gone, which is no fault of this point.
            except Exception as error:
                outcome = _DIED if isinstance(error, KilledWorker) else _describe(error)
            future.release()
            yield row, outcome
    finally:
        for future in rows:
            future.release()


def _numbered(row: int, task: Callable[[], Outcome]) -> tuple[int, Outcome]:
    return row, task()


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _copy(value: Any) -> Any:
    # Other processes work on copies, so changes in place must not leak between points here either.
    try:
        return deepcopy(value)
    except (TypeError, PicklingError, RecursionError):
        return value


def _same(first: Any, second: Any) -> bool:
    return first is second or np.array_equal(first, second)
