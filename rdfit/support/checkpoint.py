"""A folder of finished tasks, from which a long study resumes."""

import contextlib
import hashlib
import json
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rdfit.support.errors import RdfitError, RdfitWarning
from rdfit.support.files import PathLike, write_whole

FORMAT = 3  # laid out as the earlier ones, whose results some corrections have changed


class Checkpoint:
    """One JSON file a task, and a manifest that ties the folder to one study.

    Args:
        folder: Where they are.
        study: Anything that JSON can hold, and that differs between studies.
        is_whole: Whether a stored result has the form that its task gives.
        sound_since: The first format in which the study's results were as they are now.
    """

    def __init__(
        self, folder: PathLike, study: object, is_whole: Callable[[Any, Any], bool], sound_since: int = 1
    ) -> None:
        self.folder, self._is_whole = Path(folder).expanduser(), is_whole
        self._digest = hashlib.sha256(json.dumps(study, sort_keys=True).encode()).hexdigest()
        manifest = self._open()
        inner = self.folder / "format-2"
        if manifest.get("version") == 1 and sound_since <= 2 and (inner / "checkpoint.json").exists():
            self.folder = inner  # where the release of that format carried on
            manifest = self._open()
        version: Any = manifest.get("version")
        self.is_old = version in range(1, FORMAT)
        if self.is_old and version < sound_since:
            self.set_aside()
        elif manifest != self._manifest(version if self.is_old else FORMAT):
            raise RdfitError(f"{self.folder} is the checkpoint of a different study. Give a new folder.")

    def _manifest(self, version: int) -> dict[str, Any]:
        return {"format": "rdfit.checkpoint", "version": version, "study": self._digest}

    def _open(self) -> dict[str, Any]:
        """The folder's manifest, which a new folder is given."""
        path = self.folder / "checkpoint.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RdfitError(f"Cannot use {self.folder} as a checkpoint folder: {error.strerror}.") from error
        if not path.exists() and any(self.folder.glob("task-*.json")):
            raise RdfitError(f"{self.folder} holds task files but no checkpoint.json. Give a new folder.")
        if not path.exists():
            write_whole(path, json.dumps(self._manifest(FORMAT)))
        return _read(path, lambda stored: isinstance(stored, dict), "Give a new folder.")

    def set_aside(self) -> None:
        """Leave the results of an earlier format as they are, and carry on in a folder within."""
        old, self.folder, self.is_old = self.folder, self.folder / f"format-{FORMAT}", False
        message = (
            f"rdfit has been corrected since the results in {old} were stored. They are run again, in {self.folder}."
        )
        warnings.warn(message, RdfitWarning, stacklevel=4)
        if self._open() != self._manifest(FORMAT):
            raise RdfitError(f"{old} is the checkpoint of a different study. Give a new folder.")

    def restore(self, tasks: Sequence[Any]) -> dict[int, Any]:
        """The results stored so far, by the position of their task."""
        found = {position: self.stored(position, task) for position, task in enumerate(tasks)}
        return {position: result for position, result in found.items() if result is not None}

    def stored(self, position: int, task: Any) -> Any:
        """One task's result, or None."""
        path = self._path(position)
        advice = "Delete it, and that part is run again."
        return _read(path, partial(self._is_whole, task), advice) if path.exists() else None

    def store(self, position: int, result: Any) -> None:
        write_whole(self._path(position), json.dumps(result), overwrite=True)

    def _path(self, position: int) -> Path:
        return self.folder / f"task-{position:06d}.json"


def _read(path: Path, is_whole: Callable[[Any], bool], advice: str) -> Any:
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
        stored = json.loads(path.read_text(encoding="utf-8"))
        if is_whole(stored):
            return stored
    raise RdfitError(f"{path} is damaged. {advice}")
