"""Runs the groups of reference cases that rdfit has the models for, two at a time."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

GROUPS = [  # the slowest first
    "open-periods", "spatial", "multistate", "models", "corrections", "recoveries", "robust-design", "random-effects",
    "inference", "chapter", "right-numbers", "declared-families", "kendall", "diagnostics", "field-files", "files",
    "calendar", "accounted", "safe-reading", "field-studies", "workflow", "gaps", "leaks",
]  # fmt: skip


def passes(group: str) -> bool:
    began = time.monotonic()
    run = subprocess.run([sys.executable, sys.argv[1], group], stdout=subprocess.PIPE, encoding="utf-8")
    print(f"{run.stdout}{group} took {time.monotonic() - began:.0f} s\n", flush=True)
    return not run.returncode


with ThreadPoolExecutor(2) as pool:
    sys.exit(not all(list(pool.map(passes, GROUPS))))
