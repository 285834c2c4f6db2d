"""Compiling once for each shape, in float64, whatever the user's JAX is set to."""

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rdfit.engine import cache as disk
from rdfit.support.errors import RdfitError
from rdfit.support.progress import progress_bar

THREAD = "rdfit-engine"
COMPILING = "Compiling the model, once for data of this shape"
MEMORY_ENTRIES = 96  # each holds memory mappings, of which a process has a limited number
# XLA's options, by how much effort goes into the code. They hold for one compilation, so the user's own are left alone.
# The older emitters take half as long to compile, and their code is up to a third slower. Fewer passes save a little
# more, and slow only the code for large arrays.
LEAST, SOME, FULL = "least", "some", "full"
OPTIONS: dict[str, dict[str, Any]] = {
    LEAST: {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1},
    SOME: {"xla_cpu_use_fusion_emitters": False},
    FULL: {},
}

Build = Callable[..., Callable[..., Any]]

_loaded: dict[Hashable, "Program"] = {}
_locks: dict[Hashable, threading.Lock] = {}
# Tracing holds the interpreter's lock. Taking turns lets one program compile while the next is traced.
_lowering = threading.RLock()
counts = {"compiled": 0, "loaded": 0}


@cache
def threads() -> ThreadPoolExecutor:
    """Compiled code releases the interpreter's lock, so threads keep every core busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(min(cores, 16), thread_name_prefix=THREAD)


def each(work: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """The results in order, whatever the number of threads, so that sums repeat exactly.

    Work that is already on one of the threads stays there: it would wait for ever for another.
    """
    alone = len(tasks) < 2 or threading.current_thread().name.startswith(THREAD)
    return map(work, tasks) if alone else threads().map(work, tasks)


def processor() -> Any:
    try:
        return jax.devices("cpu")[0]
    except (RuntimeError, AssertionError) as error:
        chosen = jax.config.values["jax_platforms"]
        raise RdfitError(
            f"rdfit runs on the CPU, which JAX cannot use with JAX_PLATFORMS={chosen}. Unset that variable, or list "
            "cpu in it beside the platforms that this machine has."
        ) from error


@contextlib.contextmanager
def running() -> Iterator[None]:
    """The settings under which compiled code runs. They hold in this thread only, so the user's own stay as set."""
    with (
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield


@contextlib.contextmanager
def tracing() -> Iterator[None]:
    """As `running`, with the settings that the likelihoods are written for."""
    with (
        running(),
        jax.default_device(processor()),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


class Program:
    """`build(*statics)`, compiled for arguments of one shape. Calling it gives NumPy arrays."""

    def __init__(self, build: Build, statics: tuple[Hashable, ...], shapes: Hashable, args: Any, effort: str) -> None:
        self._build = build
        self._statics = statics
        self._options = OPTIONS[effort]
        self._from_disk: Path | None = None
        with tracing():
            # rdfit's own source is part of every file's name. Anyone else's code is known only by tracing it.
            lowered = None if all(map(_is_ours, (build, *statics))) else self._lower(args)
            identity = repr((build.__name__, statics, shapes)) if lowered is None else lowered.as_text()
            path = disk.path_for(f"{identity}{self._options}")
            self._code: Any = path and disk.load(path, args)
            if self._code is None:
                with progress_bar(COMPILING if path else "Compiling the model"):
                    self._compile(lowered or self._lower(args), path)
            else:
                self._from_disk = path
                counts["loaded"] += 1

    def _lower(self, args: Any) -> Any:
        function = self._build(*self._statics)
        with _lowering:
            return jax.jit(lambda *inputs: tuple(function(*inputs)), keep_unused=True).lower(*args)

    def _compile(self, lowered: Any, path: Path | None) -> None:
        self._code = _compile_with_known(lowered, self._options)
        counts["compiled"] += 1
        if path:
            disk.store(path, self._code)

    def _run(self, args: Any) -> list[Any]:
        with running():
            return [np.asarray(part) for part in self._code(*args)]

    def __call__(self, *args: Any) -> list[Any]:
        path = self._from_disk
        try:
            return self._run(args)
        except Exception:
            if path is None:
                raise
        disk.discard(path)  # it loaded but cannot run
        with tracing():
            self._compile(self._lower(args), path)
        self._from_disk = None
        return self._run(args)


def _compile_with_known(lowered: Any, options: dict[str, Any]) -> Any:
    """XLA's options come and go: JAX 0.12 has no older emitters. One that it refuses must not cost the others."""
    if not options:
        return lowered.compile()
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        others = {name: value for name, value in options.items() if name not in str(error)}
    return _compile_with_known(lowered, others if others != options else {})


def _is_ours(part: Any) -> bool:
    """Whether a function, or an object's class, was written in rdfit or is a plain value."""
    if isinstance(part, tuple):
        return all(map(_is_ours, part))
    module = getattr(part, "__module__", None) or type(part).__module__
    return module.partition(".")[0] in ("rdfit", "builtins")


def executable(build: Build, statics: tuple[Hashable, ...], *args: Any, effort: str = FULL) -> Program:
    """Less `effort` is for code that will take longer to compile than to run."""
    leaves, tree = jax.tree.flatten(args)
    shapes = tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = build, statics, shapes, *OPTIONS[effort].items()
    found = _loaded.get(key)
    if found is not None:
        return found
    with _locks.setdefault(key, threading.Lock()):
        found = _loaded.get(key)
        if found is None:
            found = _loaded[key] = Program(build, statics, shapes, args, effort)
            for old in list(_loaded)[:-MEMORY_ENTRIES]:
                _loaded.pop(old, None)
        return found


def run(build: Build, statics: tuple[Hashable, ...], *args: Any) -> Any:
    """Call `build(*statics)` on `args`, and hand back NumPy arrays."""
    return executable(build, statics, *args)(*args)


def on_device(arrays: Any) -> Any:
    """Arrays that are passed many times are handed to JAX once."""
    with running():
        return jax.device_put(arrays, processor())
