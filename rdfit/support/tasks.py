"""Running independent tasks, here or on an executor, without losing those that finish."""

import warnings
from collections.abc import Callable, Sequence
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
    try:
        with progress_bar(title, len(tasks), progress) as advance:
            advance(len(results))
            here = ((position, work(task)) for position, task in waiting.items())
            for position, result in here if executor is None else finished(work, waiting, executor):
                results[position] = result
                if checkpoint:
                    checkpoint.store(position, result)
                advance(1)
    except KeyboardInterrupt:
        if not results:
            raise
        message = f"{title}: interrupted after {len(results)} of {len(tasks)} tasks. The finished work is kept."
        warnings.warn(message, Interrupted, stacklevel=3)
    except PoolError as error:
        what, advice = error.args
        kept = f" Those are kept in {checkpoint.folder}: the same call resumes." if checkpoint else ""
        raise RdfitError(
            f"{title}: {what} after {len(results)} of {len(tasks)} tasks had finished.{kept} {advice}"
        ) from error
    return dict(sorted(results.items()))
