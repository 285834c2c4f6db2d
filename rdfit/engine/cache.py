"""Compiled code on disk.

rdfit keeps a cache of its own and not JAX's: that one is a global setting, and still traces on every run.
"""

import contextlib
import hashlib
import os
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from rdfit.support.errors import RdfitError
from rdfit.support.files import write_whole

CACHE_BYTES = 256 * 2**20
DIGEST = 32  # bytes of SHA-256 at the head of a file


def cache_folder() -> Path | None:
    """`RDFIT_CACHE` names the folder; set to nothing, it turns the cache off."""
    if "RDFIT_CACHE" in os.environ:
        return Path(os.environ["RDFIT_CACHE"]).expanduser() if os.environ["RDFIT_CACHE"] else None
    import platformdirs

    return platformdirs.user_cache_path("rdfit")


def path_for(description: str) -> Path | None:
    folder = cache_folder()
    return folder and folder / f"{hashlib.sha256((_environment() + description).encode()).hexdigest()}.xla"


def load(path: Path, args: Any) -> Any:
    """The stored program, or None if it is missing or unusable for any reason."""
    try:
        owner = path.stat()
        if hasattr(os, "getuid") and owner.st_uid != os.getuid():
            return None  # it is machine code: run only what this user wrote
        stored = path.read_bytes()
        digest = stored[:DIGEST]
        body = stored[DIGEST:]
        if hashlib.sha256(body).digest() != digest:
            return None
        trees = jax.tree.structure((args, {})), jax.tree.structure((0,) * body[0])
        found = serialize_executable.deserialize_and_load(
            body[1:], *trees, backend="cpu", execution_devices=jax.devices("cpu")[:1]
        )
    except Exception:
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return found


def discard(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def store(path: Path, compiled: Any) -> None:
    """Keep a program if that is possible. A fit never needs the cache."""
    if jax.config.values["jax_compilation_cache_dir"] and jax.config.values["jax_enable_compilation_cache"]:
        return  # a program that JAX's own cache supplied can be stored and loaded, but then cannot run
    with contextlib.suppress(OSError, RdfitError, ValueError, RuntimeError):
        payload, _, outputs = serialize_executable.serialize(compiled)
        body = bytes([outputs.num_leaves]) + payload
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_whole(path, hashlib.sha256(body).digest() + body, overwrite=True)
        _trim(path.parent)


def _trim(folder: Path) -> None:
    total = 0
    for status, file in sorted(((f.stat(), f) for f in folder.glob("*.xla")), key=lambda x: -x[0].st_mtime):
        total += status.st_size
        if total > CACHE_BYTES:
            file.unlink()


@cache
def _environment() -> str:
    """What all machine code depends on: rdfit's whole source, JAX, jaxopt and the processor."""
    import jaxlib.version

    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    facts = (jax.__version__, jaxlib.version.__version__, version("jaxopt"), _processor(), os.environ.get("XLA_FLAGS"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources) + repr(facts).encode()).hexdigest()


def _processor() -> list[str]:
    """Its instruction sets. NumPy lists them only privately, so failing that, the code stays with this one machine."""
    try:
        features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
        return [platform.machine(), *sorted(name for name, has in features.items() if has)]
    except AttributeError:
        return [platform.machine(), platform.processor(), platform.node()]
