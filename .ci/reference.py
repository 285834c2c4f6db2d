"""Runs the groups of reference cases that rdfit has the models for, in two processes."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

BATCHES = [
    [
        "kendall",
        "robust-design",
        "inference",
        "diagnostics",
        "files",
        "field-files",
        "recoveries",
        "chapter",
        "random-effects",
    ],
    ["models", "corrections", "multistate"],
]


def passes(groups: list[str]) -> bool:
    run = subprocess.run([sys.executable, sys.argv[1], *groups], stdout=subprocess.PIPE, encoding="utf-8")
    print(run.stdout, flush=True)
    return not run.returncode


with ThreadPoolExecutor() as pool:
    sys.exit(not all(list(pool.map(passes, BATCHES))))
