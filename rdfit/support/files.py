"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from rdfit.support.errors import RdfitError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike, overwrite: bool) -> Path:
    """Check a destination before the long work that fills it."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise RdfitError(f"{target} is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise RdfitError(f"{target} is not an ordinary file. Give another name.")
    if target.exists() and not overwrite:
        raise RdfitError(f"{target} exists. Choose another name, or pass overwrite=True (--overwrite).")
    if not target.parent.is_dir():
        raise RdfitError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    return target


def write_whole(path: PathLike, content: str | bytes, *, overwrite: bool = False) -> Path:
    """Write beside the destination and then rename, so that a crash leaves no half file.

    A file that is replaced keeps its permissions, and a link to it stays a link.
    """
    target = require_writable(path, overwrite)
    real = Path(os.path.realpath(target))
    draft = real.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.touch(0o600 if real.exists() else 0o666)
        draft.write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
        if real.exists():
            shutil.copymode(real, draft)
        draft.replace(real)
    except OSError as error:
        raise RdfitError(f"Cannot write {target}: {error.strerror}.") from error
    finally:
        if draft.exists():
            draft.unlink()
    return target
