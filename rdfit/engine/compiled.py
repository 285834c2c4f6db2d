"""Compiling once for each shape, in float64, with the machine code kept on disk.

rdfit keeps a cache of its own and not JAX's: that one is a global setting, and still traces on every run.
"""

import contextlib
import hashlib
import os
import platform
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable

from rdfit.support.errors import RdfitError
from rdfit.support.files import write_whole

CACHE_BYTES = 256 * 2**20
MEMORY_ENTRIES = 96  # each holds memory mappings, of which a process has a limited number

_loaded: dict[Hashable, Any] = {}
_locks: dict[Hashable, threading.Lock] = {}
counts = {"compiled": 0, "loaded": 0}


@cache
def threads() -> ThreadPoolExecutor:
    """Compiled code releases the interpreter's lock, so threads keep every core busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(min(cores, 16), thread_name_prefix="rdfit")


def run(build: Callable[..., Callable[..., Any]], statics: tuple[Hashable, ...], *args: Any) -> Any:
    """Call `build(*statics)` on `args`, and hand back NumPy arrays."""
    return call(executable(build, statics, *args), *args)


def call(program: Any, *args: Any) -> list[Any]:
    with jax.enable_x64(True):
        return [np.asarray(part) for part in program(*args)]


def on_device(arrays: Any) -> Any:
    """Arrays that are passed many times are handed to JAX once."""
    with jax.enable_x64(True):
        return jax.device_put(arrays, jax.devices("cpu")[0])


def executable(build: Callable[..., Callable[..., Any]], statics: tuple[Hashable, ...], *args: Any) -> Any:
    leaves, tree = jax.tree.flatten(args)
    key = (build.__name__, statics, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
    if (found := _loaded.get(key)) is not None:
        return found
    with _locks.setdefault(key, threading.Lock()), jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
        if (found := _loaded.get(key)) is None:
            found = _loaded[key] = _load_or_compile(key, lambda: build(*statics), args)
            for old in list(_loaded)[:-MEMORY_ENTRIES]:
                _loaded.pop(old, None)
        return found


def cache_folder() -> Path | None:
    """`RDFIT_CACHE` names the folder; set to nothing, it turns the cache off."""
    if "RDFIT_CACHE" in os.environ:
        return Path(os.environ["RDFIT_CACHE"]) if os.environ["RDFIT_CACHE"] else None
    import platformdirs

    return platformdirs.user_cache_path("rdfit")


def _load_or_compile(key: Hashable, make: Callable[[], Callable[..., Any]], args: Any) -> Any:
    folder = cache_folder()
    path = folder and folder / f"{hashlib.sha256((_environment() + repr(key)).encode()).hexdigest()}.xla"
    if path and (found := _load(path, args)) is not None:
        counts["loaded"] += 1
        return found
    function = make()
    compiled = jax.jit(lambda *inputs: tuple(function(*inputs))).lower(*args).compile()
    counts["compiled"] += 1
    if path:
        with contextlib.suppress(OSError, RdfitError, ValueError, RuntimeError):  # a fit never needs the cache
            _store(path, compiled)
    return compiled


def _load(path: Path, args: Any) -> Any:
    try:
        owner = path.stat()
        if hasattr(os, "getuid") and owner.st_uid != os.getuid():
            return None  # it is machine code: run only what this user wrote
        stored = path.read_bytes()
        digest, body = stored[:32], stored[32:]
        if hashlib.sha256(body).digest() != digest:
            return None
        trees = jax.tree.structure((args, {})), jax.tree.structure((0,) * body[0])
        found = serialize_executable.deserialize_and_load(
            body[1:], *trees, backend="cpu", execution_devices=jax.devices("cpu")[:1]
        )
    except Exception:  # missing, or unusable for any reason: compile instead
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return found


def _store(path: Path, compiled: Any) -> None:
    payload, _, outputs = serialize_executable.serialize(compiled)
    body = bytes([outputs.num_leaves]) + payload
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_whole(path, hashlib.sha256(body).digest() + body, overwrite=True)
    total = 0
    for status, file in sorted(((f.stat(), f) for f in path.parent.glob("*.xla")), key=lambda x: -x[0].st_mtime):
        total += status.st_size
        if total > CACHE_BYTES:
            file.unlink()


@cache
def _environment() -> str:
    """Everything besides the key that the machine code depends on: the source, JAX and the processor."""
    import jaxlib.version

    package = Path(__file__).parent.parent
    sources = [*sorted(package.glob("likelihood/*.py")), *sorted(package.glob("engine/*.py"))]
    sources += [package / "design/records.py", package / "data/histories.py"]
    features = sorted(name for name, has in np._core._multiarray_umath.__cpu_features__.items() if has)  # type: ignore[attr-defined]
    facts = (jax.__version__, jaxlib.version.__version__, platform.machine(), features, os.environ.get("XLA_FLAGS"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources) + repr(facts).encode()).hexdigest()
