"""What several commands share: groups of options, lists, JSON and workers."""

import contextlib
import csv
import dataclasses
import inspect
import itertools
import json
import math
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from rdfit.support.errors import RdfitError

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Tables = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write the tables: .csv, .xlsx, .docx, .html, .md or .tex.")
]
Steps = Annotated[
    bool | None,
    typer.Option("--steps/--no-steps", help="Cut typed intervals into steps; or take each whole, as MARK does."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output file if it exists.")]
Keep = Annotated[
    list[str] | None, typer.Option(help="With --save, also store this column, which no model uses; 'id', or 'all'.")
]
MOST_JOBS_ON_WINDOWS = 61

interrupted = threading.Event()  # set once Ctrl-C has cut some of the command's work short


def destination(path: Path) -> Path:
    """After Ctrl-C the results are only a part, so they go to a new file whose name says so."""
    if not interrupted.is_set():
        return path
    names = (path.with_name(f"{path.stem}.partial{number or ''}{path.suffix}") for number in itertools.count())
    free = next(name for name in names if not os.path.lexists(name))
    print(f"note: The finished part goes to {free}, and {path} is left as it was.", file=sys.stderr)
    return free


def kept_columns(keep: list[str] | None, save: Path | None, data: Any) -> list[str] | bool:
    """Checked before the long work."""
    from rdfit.data.sharing import to_share

    if keep and not save:
        raise RdfitError("--keep applies to --save.")
    kept: list[str] | bool = True if keep == ["all"] else keep or []
    to_share(data, (), kept)
    return kept


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each dataclass parameter of a command into its fields, which is how typer wants options."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)}
    spread = [
        q
        for name, p in own.items()
        for q in (inspect.signature(groups[name]).parameters.values() if name in groups else [p])
    ]

    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        command(**values)

    run.__name__ = command.__name__
    run.__doc__ = command.__doc__
    run.__annotations__ = {p.name: p.annotation for p in spread}
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in spread])  # type: ignore[attr-defined]
    return run


def words(text: str | None) -> list[str] | None:
    """Split at commas. A word that has one is put in quotation marks, as in a CSV file."""
    if text is None:
        return None
    return [word.strip() for word in next(csv.reader([text.replace("\n", " ")], skipinitialspace=True)) or [""]]


def state_codes(text: str | None) -> Any:
    """`123`, `north,south` or `1=north,2=south`."""
    if text is None or not set(text) & set(",="):
        return text
    pairs = [item.partition("=") for item in text.split(",") if item]
    return {code.strip(): (label or code).strip() for code, _, label in pairs}


def numbers(option: str, text: str | None) -> list[Any] | None:
    """`2,2,4`, where `3x5` stands for 3 five times."""
    if text is None:
        return None
    found: list[Any] = []
    for item in re.split(r"[,\s]+", text.strip()):
        match = re.fullmatch(r"(\d*\.?\d+(?:e-?\d{1,2})?)(?:[x*](\d{1,4}))?", item)
        if not match:
            raise RdfitError(f"{option} takes numbers such as 2,2,4 (or 2x7 for seven 2s); {item!r} is not one.")
        found += [int(match[1]) if match[1].isdigit() else float(match[1])] * int(match[2] or 1)
    return found


def print_json(document: Any) -> None:
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "to_dict") and hasattr(value, "columns"):
        return _plain(value.reset_index(drop=not any(value.index.names)).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(*blocks: Any) -> None:
    from rdfit.support.text import as_text

    print(as_text(blocks))


@dataclass
class Workers:
    jobs: Annotated[int, typer.Option(min=1, max=512, help="Worker processes.")] = 1
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None

    @contextlib.contextmanager
    def executor(self) -> Iterator[Any]:
        if self.scheduler and self.jobs > 1:
            raise RdfitError("Give --jobs or --scheduler, not both.")
        if sys.platform == "win32" and self.jobs > MOST_JOBS_ON_WINDOWS:
            raise RdfitError(f"Windows allows at most --jobs {MOST_JOBS_ON_WINDOWS}.")
        if self.scheduler:
            with self._client() as client:
                yield client
        elif self.jobs > 1:
            from concurrent.futures import ProcessPoolExecutor
            from multiprocessing import get_context

            with ProcessPoolExecutor(self.jobs, get_context("spawn"), _ignore_interrupts) as pool:
                yield pool
        else:
            yield None

    def _client(self) -> Any:
        try:
            from distributed import Client

            return Client(self.scheduler, timeout=15, set_as_default=False)
        except ImportError as error:
            raise RdfitError("--scheduler needs Dask. Install rdfit with its extra: rdfit[dask].") from error
        except (OSError, ValueError) as error:
            raise RdfitError(f"Cannot reach a Dask scheduler at {self.scheduler}. Is it running?") from error


def _ignore_interrupts() -> None:
    """Ctrl-C is for the main process, which keeps the finished work."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def labelled_grid(text: str) -> Any:
    """The table of traps for `J10@15`, or None if the text is a file's name."""
    from rdfit.data.trapping import GRID_LABEL, trap_grid

    grid = GRID_LABEL.fullmatch(text)
    return trap_grid(grid[1], float(grid[2])) if grid else None
