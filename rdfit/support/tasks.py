"""Running independent tasks, here or on an executor, without losing those that finish."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from typing import Any, TypeVar

from rdfit.support.checkpoint import Checkpoint
from rdfit.support.errors import ModelError, RdfitError, RdfitWarning
from rdfit.support.progress import progress_bar

Result = TypeVar("Result")


def run_tasks(
    work: Callable[[Any], Result],
    tasks: Sequence[Any],
    title: str,
    *,
    executor: Any = None,
    progress: bool | None = None,
    checkpoint: Checkpoint | None = None,
) -> dict[int, Result]:
    """The result of each task by its position, in order. After Ctrl-C, those that had finished.

    A task carries its own seed, so that results do not depend on who runs it, or when.
    """
    results: dict[int, Result] = checkpoint.restore(len(tasks)) if checkpoint else {}
    waiting = {position: task for position, task in enumerate(tasks) if position not in results}
    try:
        with progress_bar(title, len(tasks), progress) as advance:
            advance(len(results))
            for position, result in _finished(work, waiting, executor):
                results[position] = result
                if checkpoint:
                    checkpoint.store(position, result)
                advance(1)
    except KeyboardInterrupt:
        if not results:
            raise
        message = f"{title}: interrupted after {len(results)} of {len(tasks)} tasks. The finished work is kept."
        warnings.warn(message, RdfitWarning, stacklevel=3)
    except Exception as error:
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":  # the second is Dask's
            raise
        kept = f" Those are kept in {checkpoint.folder}: the same call resumes." if checkpoint else ""
        raise RdfitError(
            f"{title}: a worker process died after {len(results)} of {len(tasks)} tasks had finished.{kept} "
            "It may have run out of memory: try fewer workers (--jobs)."
        ) from error
    return dict(sorted(results.items()))


def _finished(work: Callable[[Any], Result], tasks: dict[int, Any], executor: Any) -> Iterator[tuple[int, Result]]:
    if executor is None:
        yield from ((position, work(task)) for position, task in tasks.items())
        return
    pool = _as_pool(executor)
    futures = {pool.submit(work, task): position for position, task in tasks.items()}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _as_pool(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ModelError("executor must be a concurrent.futures.Executor or a Dask client.")
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ModelError(
            "JAX can hang in a forked process. Create the pool with "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
    return executor
