"""Speed and memory, as ratios measured side by side. Needs Linux or macOS, and an otherwise idle machine."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from common import main, table
from workloads import MODELS, SHAPES, moving, with_weight

import rdfit

HERE = Path(__file__).parent.resolve()
HEAD = ["Measure", "Measured", "Against", "Ratio", "Target"]
RDFIT = [sys.executable, "-m", "rdfit"]
PEER = ["Rscript", HERE / "peer.R"]
# marked compiles its model on the first fit, which is not timed; make takes the flags from here.
OPTIMISED = "-s CXXFLAGS=-O2 CXX17FLAGS=-O2"


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


# A child's peak memory starts from its parent's, so each command is started by a small process of its own.
LAUNCHER = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print("\\n", time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def process(command: list[Any], folder: Any = None, **environment: str) -> Run:
    launch = [sys.executable, "-c", LAUNCHER, *command]
    printed = subprocess.check_output(launch, cwd=folder, env=os.environ | environment, text=True)
    output, _, measured = printed.rstrip().rpartition("\n")
    seconds, peak = measured.split()
    return Run(float(seconds), int(peak) / (1e9 if sys.platform == "darwin" else 1e6), output)


def timed(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median, after one run to warm up."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def row(measure: str, ours: float, name: str, theirs: float, target: float, faster: bool = False) -> list[str]:
    ratio = theirs / ours if faster else ours / theirs
    goal = f"{'at least' if faster else 'at most'} {target:g}" + ("" if (ratio >= target) == faster else ": **missed**")
    return [measure, f"{ours:.3g} s", f"{name}, {theirs:.3g} s", f"{ratio:.1f}×" + " faster" * faster, goal]


def start_up() -> str:
    select, baseline = [*RDFIT, "select", "--example", "peromyscus_grid2"], "import jax.numpy as j; j.ones(2).sum()"
    runs = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            first, later = (process(select, RDFIT_CACHE=cache).seconds for _ in range(2))
            runs.append((first, later, process([sys.executable, "-c", baseline]).seconds))
    first, later, jax = map(statistics.median, zip(*runs, strict=True))
    return table(HEAD, [row("First use", first, "JAX start-up", jax, 6), row("Later", later, "JAX start-up", jax, 2.5)])


def has_marked() -> bool:
    probe = ["Rscript", "-e", "quit(status = !requireNamespace('marked', quietly = TRUE))"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def peer() -> str:
    with tempfile.TemporaryDirectory() as folder:
        file = rdfit.write(with_weight(SHAPES["cjs"], 20_000), Path(folder) / "cjs.csv")
        command = [*RDFIT, "fit", file, "--phi", "~time + weight", "--p", "~time", "--json"]
        first, later = (process(command, RDFIT_CACHE=f"{folder}/cache") for _ in range(2))
        deviance, warm = (
            -2 * json.loads(later.output)["loglik"],
            timed(lambda: MODELS["cjs"].fit(rdfit.read(file)).summary()),
        )
        ours = f"rdfit's process peaks at {first.gigabytes:.2f} GB on first use and {later.gigabytes:.2f} GB later."
        if not has_marked():
            times = f"{first.seconds:.1f} s on first use, {later.seconds:.1f} s later and {warm:.2f} s warm"
            return f"R's marked is not installed, so there is no ratio. 20,000 animals take rdfit {times}. {ours}"
        seconds, *wanted = map(
            float, process([*PEER, "dipper", "dipper.csv"], folder, MAKEFLAGS=OPTIMISED).output.split()[-5:]
        )
        dipper, four = rdfit.read(Path(folder) / "dipper.csv"), rdfit.CJS.grid(phi=["~1", "~time"], p=["~1", "~time"])
        marked = process([*PEER, "covariate", file], folder)
    found = [deviance, *(-2 * model.fit(dipper).loglik for model in four)]
    gap = max(abs(a - b) for a, b in zip(found, [float(marked.output.split()[-1]), *wanted], strict=True))
    rows = [
        row("20,000 animals, whole process, first use", first.seconds, "marked", marked.seconds, 10, True),
        row("20,000 animals, whole process, later", later.seconds, "marked", marked.seconds, 10, True),
        row("20,000 animals, warm", warm, "marked", marked.seconds, 50, True),
        row(
            "Four dipper models, warm",
            timed(lambda: [m.fit(dipper).coefficients for m in four]),
            "marked",
            seconds,
            3,
            True,
        ),
    ]
    theirs = f"marked's peaks at {marked.gigabytes:.2f} GB. The largest difference in −2 log L is {gap:.4f}."
    return f"{table(HEAD, rows)}\n\n{ours} {theirs}"


def multistate() -> str:
    from rdfit.solver.problem import Problem

    def gradient(n_states: int) -> float:
        problem = Problem(MODELS["multistate"], moving(20_000, n_states))
        return timed(lambda: problem.objective.gradient(problem.design.neutral), 15)

    def without_covariates(n: int) -> float:
        data = moving(n)
        return timed(lambda: rdfit.Multistate(p="~state + time").fit(data).summary())

    rows, notes = [], ["R's marked is not installed, so there is no ratio to it."]
    with tempfile.TemporaryDirectory() as folder:
        file = rdfit.write(moving(5000), Path(folder) / "states.csv")
        if has_marked():
            process(
                [*PEER, "multistate", rdfit.write(moving(300), Path(folder) / "few.csv")], folder, MAKEFLAGS=OPTIMISED
            )
            marked = process([*PEER, "multistate", file], folder)
            command = [*RDFIT, "fit", file, "--phi", "~state + weight", "--p", "~state + time", "--json"]
            first, later = (process(command, RDFIT_CACHE=f"{folder}/cache") for _ in range(2))
            warm = timed(lambda: MODELS["multistate"].fit(rdfit.read(file)).summary())
            rows += [
                row("5,000 animals, whole process, first use", first.seconds, "marked", marked.seconds, 4, True),
                row("5,000 animals, whole process, later", later.seconds, "marked", marked.seconds, 8, True),
                row("5,000 animals, warm", warm, "marked", marked.seconds, 25, True),
            ]
            gap = abs(2 * json.loads(later.output)["loglik"] + float(marked.output.split()[-1]))
            notes = [f"The two values of −2 log L differ by {gap:.4f}."]
    few, many = without_covariates(5000), without_covariates(500_000)
    rows.append(row("500,000 animals without covariates, warm", many, "5,000 animals", few, 1.5))
    rows.append(row("Gradient with 10 states", gradient(10), "3 states", gradient(3), 15))
    large = process([sys.executable, HERE / "workloads.py", "multistate", "200000"])
    if not json.loads(large.output)["sound"]:
        raise SystemExit("The fit to 200,000 animals failed.")
    seconds = json.loads(large.output)["wall"]
    notes.append(f"200,000 animals with the covariate take {seconds:.1f} s, and peak at {large.gigabytes:.2f} GB.")
    return f"{table(HEAD, rows)}\n\n{' '.join(notes)}"


def scaling() -> str:
    rows = []
    for family, name in (("cjs", "CJS, 20 occasions"), ("robust", "Markovian robust design, 10 × 5")):
        before = None
        for size in (20_000, 200_000, 1_000_000):
            run = process([sys.executable, HERE / "workloads.py", family, str(size)])
            found = json.loads(run.output)
            if not found["sound"]:
                raise SystemExit(f"The fit to {size} animals failed.")
            growth = f"{found['wall'] / size / before:.2f}×" if before else ""
            rows.append(
                [
                    name,
                    f"{size:,}",
                    f"{found['wall']:.1f} s",
                    growth,
                    f"{run.gigabytes:.2f} GB",
                    f"{found['cpu'] / found['wall']:.1f}",
                ]
            )
            before = found["wall"] / size
    return table(["Model", "Animals", "Fit", "Against linear (at most 1.3)", "Memory (under 4)", "Cores busy"], rows)


def within_python() -> str:
    from rdfit.solver.problem import Problem

    def gradient(occasions: int) -> float:
        problem = Problem(rdfit.CJS(phi="~weight", p="~1"), with_weight([1] * occasions, 20_000))
        return timed(lambda: problem.objective.gradient(problem.design.neutral), 15)

    def summarised(n: int) -> float:
        data = rdfit.simulate(rdfit.Study(secondary=[3] * 5, releases=n // 5), phi=0.8, p=0.4, gamma=0.2, seed=1)
        return timed(lambda: rdfit.RobustDesign().fit(data).summary(), 15)

    def battery(n: int) -> float:
        study = rdfit.Study(secondary=[1] * 20, releases=n // 20)
        fresh = [rdfit.simulate(study, phi=0.9, p=0.5, seed=seed) for seed in range(4)]
        return timed(lambda: rdfit.diagnose(fresh.pop()), 3)

    mice, best = rdfit.datasets.load("peromyscus_grid2"), rdfit.RobustDesign(p="~session:time", gamma="~time")
    fit, began = best.fit(mice), time.perf_counter()
    for _ in range(1000):
        best.fit(mice)
    one_by_one = time.perf_counter() - began
    return table(HEAD, [
        row("Fit to 1,000,000 animals without covariates", summarised(10**6), "1,000 animals", summarised(1000), 3),
        row("Gradient with 200 occasions", gradient(200), "20 occasions", gradient(20), 15),
        row("`diagnose`, 100,000 animals × 20", battery(10**5), "10,000 animals", battery(10**4), 15),
        row("1,000 bootstrap refits", timed(lambda: fit.bootstrap(1000), 3), "1,000 fits", one_by_one, 5, True),
    ])  # fmt: skip


def formulas() -> str:
    from rdfit.engine.compiled import counts

    def shapes(models: list[Any], data: Any) -> str:
        models[0].fit(data)
        needed = 0
        for model in models[1:]:
            before = sum(counts.values())
            model.fit(data)
            needed += sum(counts.values()) > before
        return f"{needed} of {len(models) - 1}"

    robust = rdfit.RobustDesign.grid(
        phi=["~1", "~Time", "~time"],
        p=["~1", "~session + c", "~session:time"],
        emigration=["none", "random", "markovian"],
    )
    cjs = rdfit.CJS.grid(phi=["~weight", "~time + weight", "~time * weight", "~Age + weight"], p=["~1", "~time", "~td"])
    rows = [["Mice", shapes(robust, rdfit.datasets.load("peromyscus_grid1"))]]
    rows += [[f"CJS with a covariate, {n:,} animals", shapes(cjs, with_weight([1] * 8, n))] for n in (300, 20_000)]
    return table(["Data", "Further formulas that needed new code"], rows)


if __name__ == "__main__":
    main(
        __doc__,
        {
            "start-up": start_up,
            "peer": peer,
            "multistate": multistate,
            "scaling": scaling,
            "formulas": formulas,
            "in-python": within_python,
        },
    )
