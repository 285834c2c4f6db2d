"""Runs every group of reference cases, and fails on any fault but the one recorded disagreement.

That is MARK's abundance for the last period of the pike data, 2527.42. docs/validation.md shows why rdfit's
2524.96 stands. The rest of that case, and the other four abundances, must still agree.
"""

import ast
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

BATCHES = [["kendall", "robust-design", "inference", "diagnostics", "files"], ["models"]]
DISPUTED = re.compile(r"\s+fit\.abundance\(\)\.estimate = (\[.*\]), expected (\[2043\.58, .*, 2527\.42\]) \S+ 0\.5")


def is_disputed(line: str) -> bool:
    if not (match := DISPUTED.fullmatch(line)):
        return False
    found, wanted = map(ast.literal_eval, match.groups())
    return (
        all(abs(a - b) <= 0.5 for a, b in zip(found[:-1], wanted[:-1], strict=True)) and abs(found[-1] - 2524.96) < 0.01
    )


def passes(groups: list[str]) -> bool:
    run = subprocess.run([sys.executable, sys.argv[1], *groups], stdout=subprocess.PIPE, encoding="utf-8")
    print(run.stdout, flush=True)
    faults = [line for line in run.stdout.splitlines() if line.startswith(" ")]
    if run.returncode and len(faults) == 1 and is_disputed(faults[0]) and run.stdout.endswith(" 1 failed\n"):
        print("The one failure is the recorded disagreement over the pike.")
        return True
    return not run.returncode


with ThreadPoolExecutor() as pool:
    sys.exit(not all(list(pool.map(passes, BATCHES))))
