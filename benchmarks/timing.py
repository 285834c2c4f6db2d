"""Timing processes and functions, and writing a ratio as a row of a table."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent.resolve()
HEAD = ["Measure", "Measured", "Against", "Ratio"]
RDFIT = [sys.executable, "-m", "rdfit"]
WORKLOADS = [sys.executable, HERE / "workloads.py"]

# A child's peak memory starts from its parent's, so each command is started by a small process of its own.
LAUNCHER = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print("\\n", time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def process(command: list[Any], folder: Any = None, **environment: str) -> Run:
    launch = [sys.executable, "-c", LAUNCHER, *command]
    as_installed = {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    printed = subprocess.check_output(launch, cwd=folder, env=os.environ | as_installed | environment, text=True)
    output, _, measured = printed.rstrip().rpartition("\n")
    seconds, peak = measured.split()
    return Run(float(seconds), int(peak) / (1e9 if sys.platform == "darwin" else 1e6), output)


def first_and_later(command: list[Any]) -> tuple[Run, Run]:
    """A command with an empty cache of compiled code, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        return process(command, RDFIT_CACHE=cache), process(command, RDFIT_CACHE=cache)


def timed(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median, after one run to warm up."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def as_long(measure: str, ours: float, name: str, theirs: float) -> list[str]:
    return [measure, f"{ours:.3g} s", f"{name}, {theirs:.3g} s", f"{ours / theirs:.1f}×"]


def faster(measure: str, ours: float, name: str, theirs: float) -> list[str]:
    return [*as_long(measure, ours, name, theirs)[:-1], f"{theirs / ours:.1f}× faster"]
