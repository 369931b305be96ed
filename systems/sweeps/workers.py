"""Where the points of a sweep run: here, in other processes, or on a Dask cluster."""

from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, CancelledError
from pickle import PicklingError
from typing import Any, TypeAlias

from flowjump.systems.sweeps.points import Arrival, Study, describe

Arrivals: TypeAlias = Generator[Arrival, None, None]

_DIED = "the worker process died at this point, as after a crash or for lack of memory"


def on_joblib(study: Study, rows: list[int], workers: int) -> Arrivals:
    """Yield each row as it finishes, in this process if `workers` is 1."""
    if workers == 1:
        yield from (study.task(row)() for row in rows)
        return
    from joblib import Parallel, delayed, effective_n_jobs

    def pool(rows: list[int]) -> Arrivals:
        # Batches would hold finished points back from the store, and memory maps are read-only.
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        for arrival in parallel(delayed(_perform)(study.task(row)) for row in rows):
            del waiting[arrival.row]
            yield arrival

    waiting = dict.fromkeys(rows)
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
                    died = isinstance(error, BrokenExecutor)
                    yield Arrival(row, _DIED if died else describe(error))


def on_dask(study: Study, rows: list[int], client: Any) -> Arrivals:
    """Yield each row as the cluster finishes it."""
    from distributed import KilledWorker, as_completed

    futures = client.map(_perform, [study.task(row) for row in rows], pure=False)
    waiting = dict(zip(futures, rows, strict=True))
    suspects = []
    try:
        for future in as_completed(futures, loop=client.loop):
            row = waiting.pop(future)
            try:
                arrival = future.result()
            except CancelledError:
                raise  # The cluster is gone, which is no fault of this point.
            except KilledWorker:
                arrival = Arrival(row, _DIED)
                if len(rows) > 1:
                    suspects.append(row)
                    continue
            except Exception as error:
                arrival = Arrival(row, describe(error))
            finally:
                future.release()
            yield arrival
    finally:
        for future in waiting:
            future.release()
    # Dask blames every point that a dying worker held, so try each of them alone.
    for row in suspects:
        yield from on_dask(study, [row], client)


def _perform(task: Callable[[], Arrival]) -> Arrival:
    return task()
