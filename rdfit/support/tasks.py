"""Running independent tasks, here or on an executor, without losing those that finish."""

import warnings
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from rdfit.support.checkpoint import Checkpoint
from rdfit.support.errors import Interrupted, RdfitError
from rdfit.support.pools import PoolError, finished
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
    results: dict[int, Result] = checkpoint.restore(tasks) if checkpoint else {}
    waiting = {position: task for position, task in enumerate(tasks) if position not in results}
    folder = checkpoint.folder if checkpoint else None
    with kept_on_interrupt(title, results, len(tasks), folder), progress_bar(title, len(tasks), progress) as advance:
        advance(len(results))
        for position, result in as_finished(work, waiting, executor):
            results[position] = result
            if checkpoint:
                checkpoint.store(position, result)
            advance(1)
    return dict(sorted(results.items()))


def as_finished(work: Callable[[Any], Result], tasks: dict[int, Any], executor: Any) -> Iterator[tuple[int, Result]]:
    """Each task's position and result."""
    here = ((position, work(task)) for position, task in tasks.items())
    return here if executor is None else finished(work, tasks, executor)


@contextmanager
def kept_on_interrupt(title: str, results: Sized, n_tasks: int, folder: Path | None) -> Iterator[None]:
    """Ctrl-C only ends the block, once there are any `results`. A failure of the workers says how far they had come."""
    try:
        yield
    except KeyboardInterrupt:
        if not len(results):
            raise
        message = f"{title}: interrupted after {len(results)} of {n_tasks} tasks. The finished work is kept."
        warnings.warn(message, Interrupted, stacklevel=5)
    except PoolError as error:
        what, advice = error.args
        kept = f" Those are kept in {folder}: the same call resumes." if folder else ""
        raise RdfitError(
            f"{title}: {what} after {len(results)} of {n_tasks} tasks had finished.{kept} {advice}"
        ) from error
