"""A progress bar that appears only when work turns out to be long and someone is watching."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE = 1.0  # seconds before a bar appears


@contextmanager
def progress_bar(title: str, total: int, show: bool | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. `show=None` means in a terminal or a notebook."""
    watched = (sys.stderr.isatty() or "ipykernel" in sys.modules) if show is None else show
    began, done = time.monotonic(), 0
    bar: Any = None

    def advance(steps: int) -> None:
        nonlocal bar, done
        done += steps
        if bar is None and watched and (show or time.monotonic() - began > PATIENCE):
            from rich.console import Console
            from rich.progress import Progress

            console = Console(stderr=True, force_jupyter=False, force_terminal=True)
            bar = Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
            bar.add_task(title, total=total)
            bar.start()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    try:
        advance(0)
        yield advance
    finally:
        if bar is not None:
            bar.stop()
