"""Tasks on someone else's executor, and the ways in which that can fail."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from functools import partial
from typing import Any

from rdfit.support.errors import ModelError, RdfitError

PATIENCE = 30.0  # seconds for which a Dask cluster may have no workers
IN_A_MODULE = "Define it at the top of a module that the workers can import, or use threads."
NO_SCHEDULER = "the connection to the Dask scheduler was lost"


class PoolError(Exception):
    """What happened, and what to do. The caller adds how far the work had come."""


def finished(work: Callable[[Any], Any], tasks: dict[int, Any], executor: Any) -> Iterator[tuple[int, Any]]:
    """Each task's position and result, as they come."""
    is_dask = hasattr(executor, "get_executor")
    if is_dask and executor.status != "running":
        raise PoolError(NO_SCHEDULER, "Connect again.")
    pool, work = _for_dask(executor, work) if is_dask else _for_pool(executor, work)
    check = _dask_watch(executor) if is_dask else lambda: None
    futures = {}
    try:
        for position, task in tasks.items():
            futures[pool.submit(work, task)] = position
        while futures:
            done = wait(futures, timeout=1.0, return_when=FIRST_COMPLETED).done
            yield from ((futures.pop(future), future.result()) for future in sorted(done, key=_has_failed))
            if not done:
                check()
    except Exception as error:
        if is_dask and (executor.status != "running" or isinstance(error, CancelledError)):
            raise PoolError(NO_SCHEDULER, "Connect again.") from error
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":  # the second is Dask's
            advice = "It may have run out of memory: try fewer workers (--jobs)."
            if not is_dask and len(futures) >= len(tasks) - 1:
                advice += ' In a script, the work must also stand under if __name__ == "__main__":.'
            raise PoolError("a worker process died", advice) from error
        raise
    finally:
        for future in futures:
            future.cancel()


def _has_failed(future: Any) -> bool:
    return future.cancelled() or future.exception() is not None


def _for_pool(executor: Any, work: Callable[[Any], Any]) -> tuple[Any, Callable[[Any], Any]]:
    if not hasattr(executor, "submit"):
        raise ModelError("executor must be a concurrent.futures.Executor or a Dask client.")
    context = getattr(executor, "_mp_context", None)
    if context is None:
        return executor, work
    if context.get_start_method() == "fork":
        raise ModelError(
            "JAX can hang in a forked process. Create the pool with "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
    return executor, _packed(work, pickle.dumps)


def _for_dask(client: Any, work: Callable[[Any], Any]) -> tuple[Any, Callable[[Any], Any]]:
    from distributed.protocol.pickle import dumps

    return client.get_executor(pure=False), _packed(work, dumps)


def _packed(work: Callable[[Any], Any], dumps: Callable[[Any], bytes]) -> Callable[[Any], Any]:
    """A worker that cannot unpack its task just dies. So the task unpacks the work itself, and can say why not."""
    try:
        return partial(_unpack_and_run, dumps(work))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ModelError(f"A function cannot be sent to the workers ({error}). {IN_A_MODULE}") from error


def _unpack_and_run(packed: bytes, task: Any) -> Any:
    try:
        work = pickle.loads(packed)
    except (AttributeError, ImportError) as error:
        raise RdfitError(f"A worker cannot import a function or class of yours ({error}). {IN_A_MODULE}") from None
    return work(task)


def _dask_watch(client: Any) -> Callable[[], None]:
    """A check for when nothing is finishing. Dask itself would wait for ever."""
    last_seen = time.monotonic()

    def check() -> None:
        nonlocal last_seen
        if client.status != "running":
            raise CancelledError
        scales_itself = getattr(client.cluster, "_adaptive", None) is not None
        if scales_itself or client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > PATIENCE:
            advice = "Start some. If they are queued, call client.wait_for_workers(1) first."
            raise PoolError(f"the Dask cluster has had no workers for {PATIENCE:g} s", advice)

    return check
