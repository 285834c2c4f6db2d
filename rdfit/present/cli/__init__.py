"""The `rdfit` command: a thin shell over the public API."""

import atexit
import gc
import os

__all__ = ["main"]

# Unrolling loops takes half of the time to compile, and gains little. XLA takes this only for a whole process.
QUICK_COMPILING = "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer"


def main(arguments: list[str] | None = None) -> None:
    """Run the command with these arguments. Without any, it takes the process's, and has the process to itself."""
    if arguments is None:
        _tune_process()
    from rdfit.present.cli.app import run

    run(arguments)


def _tune_process() -> None:
    """Settings that a library must leave to its user. Any that the user has made are kept."""
    os.environ.setdefault("XLA_FLAGS", QUICK_COMPILING)
    # The matrices are small, and BLAS's idle threads spin on the cores that the likelihood needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects that live to the end. Searching those for garbage, now and at exit, is wasted.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
