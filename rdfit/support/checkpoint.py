"""A folder of finished tasks, from which a long study resumes."""

import hashlib
import json
from pathlib import Path
from typing import Any

from rdfit.support.errors import RdfitError
from rdfit.support.files import PathLike, write_whole

FORMAT = 1


class Checkpoint:
    """One JSON file a task, and a manifest that ties the folder to one study."""

    def __init__(self, folder: PathLike, study: object) -> None:
        self.folder = Path(folder).expanduser()
        digest = hashlib.sha256(json.dumps(study, sort_keys=True).encode()).hexdigest()
        wanted = {"format": "rdfit.checkpoint", "version": FORMAT, "study": digest}
        manifest = self.folder / "checkpoint.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RdfitError(f"Cannot use {self.folder} as a checkpoint folder: {error.strerror}.") from error
        if manifest.exists():
            if self._read(manifest) != wanted:
                raise RdfitError(f"{self.folder} is the checkpoint of a different study. Give a new folder.")
        elif any(self.folder.glob("task-*.json")):
            raise RdfitError(f"{self.folder} holds task files but no checkpoint.json. Give a new folder.")
        else:
            write_whole(manifest, json.dumps(wanted))

    def restore(self, n_tasks: int) -> dict[int, Any]:
        """The results stored so far, by task."""
        paths = {position: self._path(position) for position in range(n_tasks)}
        return {position: self._read(path) for position, path in paths.items() if path.exists()}

    def store(self, position: int, result: Any) -> None:
        write_whole(self._path(position), json.dumps(result), overwrite=True)

    def _path(self, position: int) -> Path:
        return self.folder / f"task-{position:06d}.json"

    @staticmethod
    def _read(path: Path) -> Any:
        try:
            return json.loads(path.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise RdfitError(f"{path} is damaged. Delete it, and that part is run again.") from error
