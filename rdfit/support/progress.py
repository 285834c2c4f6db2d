"""Progress bars that appear only when work turns out to be long and someone is watching."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

PATIENCE = 1.0  # seconds before a bar appears


@dataclass(eq=False)
class _Work:
    title: str
    total: int | None
    show: bool | None
    done: int = 0
    due: bool = False  # whether it has lasted long enough to be shown


class _Display:
    """All the work under way. A terminal has room for one live display, so nested work gets a line in it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.works: list[_Work] = []
        self.lines: dict[str, Any] = {}  # rich's task for each title
        self.bars: Any = None

    def watched(self) -> bool:
        """Work within other work follows any choice that was made for that."""
        choices = [work.show for work in self.works if work.show is not None]
        if choices:
            return choices[-1]
        workers = sys.modules.get("multiprocessing")
        in_worker = workers is not None and workers.parent_process() is not None
        return not in_worker and sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)

    def reveal(self, work: _Work) -> None:
        work.due = True
        self.draw()

    def draw(self) -> None:
        with self.lock:
            shown = {work.title: work for work in self.works if work.due}
            if shown and self.bars is None:
                self.bars = _started_bars()
            for title in [title for title in self.lines if title not in shown]:
                self.bars.remove_task(self.lines.pop(title))
            for title, work in shown.items():
                if title not in self.lines:
                    self.lines[title] = self.bars.add_task(title, total=work.total)
                self.bars.update(self.lines[title], completed=work.done)
            if self.bars is not None and not shown:
                self.bars.stop()
                self.bars = None


def _started_bars() -> Any:
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    columns = TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:]
    console = Console(stderr=True, force_jupyter=False, force_terminal=True)
    bars = Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
    bars.start()
    return bars


_display = _Display()


@contextmanager
def progress_bar(title: str, total: int | None = None, show: bool | None = None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar. `show=None` means in a terminal or a notebook.

    Without a `total`, the bar only says what is being done, and it can decorate a function.
    """
    work, timer = _Work(title, total, show), None

    def advance(steps: int) -> None:
        work.done += steps
        if work.due:
            _display.draw()

    with _display.lock:
        _display.works.append(work)
        watched = _display.watched()
    try:
        if show:
            _display.reveal(work)
        elif watched:
            timer = threading.Timer(PATIENCE, _display.reveal, [work])
            timer.start()
        yield advance
    finally:
        if timer:
            timer.cancel()
        with _display.lock:
            _display.works.remove(work)
            _display.draw()
