"""Speed and memory, as ratios measured side by side. Needs Linux or macOS, and an otherwise idle machine."""

import json
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from against_marked import against_marked
from clock import clock
from common import main, table
from reading import reading
from sites import sites
from timing import HEAD, RDFIT, WORKLOADS, as_long, faster, first_and_later, process, timed
from workflow import workflow
from workloads import MODELS, SHAPES, moving, random_years, sexes, visiting, with_weight

import rdfit


def start_up() -> str:
    """`OTHER_PYTHON` may name one that has rdfit with a newer JAX."""
    rows = []
    for python in filter(None, (sys.executable, os.environ.get("OTHER_PYTHON"))):
        select = [python, "-m", "rdfit", "select", "--example", "peromyscus_grid2"]
        baseline = [python, "-c", "import jax, jax.numpy as j; j.ones(2).sum(); print(jax.__version__)"]
        runs = [(*first_and_later(select), process(baseline)) for _ in range(3)]
        first, later, jax = (statistics.median(run.seconds for run in kind) for kind in zip(*runs, strict=True))
        version = runs[0][2].output.strip()
        rows += [
            as_long(f"{when}, JAX {version}", own, "JAX start-up", jax)
            for when, own in (("First use", first), ("Later", later))
        ]
    return table(HEAD, rows)


def effects() -> str:
    def fitting(model: Any, data: Any, repeats: int = 3) -> float:
        return timed(lambda: model.fit(data).summary(), repeats)

    weighed, years = with_weight(SHAPES["cjs"], 20_000), random_years(50, 100)
    study, frail = rdfit.Study(secondary=[1] * 8, releases=500), rdfit.CJS(p="~1 + (1|id)")
    few = rdfit.simulate(study, truth=frail, coefficients={"phi": [1.5], "p": [0.0], "sigma": [1.0]}, seed=1)
    random, fixed = (fitting(rdfit.CJS(phi=phi), years) for phi in ("~1 + (1|time)", "~time"))
    many = rdfit.Encounters(list(few.histories) * 100, freq=list(few.freq) * 100)
    with_effect, plain = fitting(MODELS["effect"], weighed, 1), fitting(MODELS["cjs"], weighed)
    return table(HEAD, [
        as_long("`(1\\|id)`, 20,000 animals with a covariate", with_effect, "no effect", plain),
        as_long("`(1\\|id)`, no covariate, 350,000 animals", fitting(frail, many), "3,500", fitting(frail, few)),
        as_long("`(1\\|time)`, 50 occasions", random, "`~time`", fixed),
    ])  # fmt: skip


LARGE = {
    "cjs": ("CJS, 20 occasions", (20_000, 200_000, 1_000_000)),
    "robust": ("Markovian robust design, 10 × 5", (20_000, 200_000, 1_000_000)),
    "multistate": ("Three states, 12 occasions", (200_000,)),
    "effect": ("CJS with `(1\\|id)`, 20 occasions", (200_000,)),
}


def scaling() -> str:
    rows = []
    for family, (name, sizes) in LARGE.items():
        for size in sizes:
            run = process([*WORKLOADS, family, str(size)])
            found = json.loads(run.output)
            if not found["sound"]:
                raise SystemExit(f"The {family} fit to {size} animals failed.")
            seconds, cores = found["wall"], found["cpu"] / found["wall"]
            rows.append([name, f"{size:,}", f"{seconds:.1f} s", f"{run.gigabytes:.2f} GB", f"{cores:.1f}"])
    return table(["Model", "Animals", "Fit", "Memory", "Cores busy"], rows)


def within_python() -> str:
    from rdfit.fitting.problem import Problem

    def gradient(model: Any, data: Any) -> float:
        problem = Problem(model, data)
        return timed(lambda: problem.objective.gradient(problem.design.neutral), 15)

    def with_occasions(n: int) -> float:
        return gradient(rdfit.CJS(phi="~weight", p="~1"), with_weight([1] * n, 20_000))

    def with_states(n: int) -> float:
        return gradient(MODELS["multistate"], moving(20_000, n))

    def among_states(n: int) -> float:
        data = moving(n)
        return timed(lambda: rdfit.Multistate(p="~state + time").fit(data).summary())

    def by_sex(years: int) -> float:
        data = sexes(years)
        return timed(lambda: rdfit.CJS(phi="~time * sex", p="~time * sex").fit(data).summary(), 3)

    def summarised(n: int) -> float:
        data = rdfit.simulate(rdfit.Study(secondary=[3] * 5, releases=n // 5), phi=0.8, p=0.4, gamma=0.2, seed=1)
        return timed(lambda: rdfit.RobustDesign().fit(data).summary(), 15)

    def battery(n: int) -> float:
        study = rdfit.Study(secondary=[1] * 20, releases=n // 20)
        fresh = [rdfit.simulate(study, phi=0.9, p=0.5, seed=seed) for seed in range(4)]
        return timed(lambda: rdfit.diagnose(fresh.pop()), 3)

    mice, best = rdfit.datasets.load("peromyscus_grid2"), rdfit.RobustDesign(p="~session:time", gamma="~time")
    fit, began = best.fit(mice), time.perf_counter()
    for _ in range(100):
        best.fit(mice)
    one_by_one = 10 * (time.perf_counter() - began)
    return table(HEAD, [
        as_long("Robust design, 1,000,000 animals without covariates", summarised(10**6), "1,000", summarised(1000)),
        as_long("Multistate, 500,000 animals without covariates", among_states(500_000), "5,000", among_states(5000)),
        as_long("φ and p `~time * sex`, 50 years", by_sex(50), "25 years", by_sex(25)),
        as_long("Gradient with 200 occasions", with_occasions(200), "20 occasions", with_occasions(20)),
        as_long("Gradient with 10 states", with_states(10), "3 states", with_states(3)),
        as_long("`diagnose`, 100,000 animals × 20", battery(10**5), "10,000 animals", battery(10**4)),
        faster("1,000 bootstrap refits", timed(lambda: fit.bootstrap(1000), 3), "ten times 100 fits", one_by_one),
    ])  # fmt: skip


def states() -> str:
    """Each as a whole process, with nothing compiled beforehand."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        data = [moving(5000, n_states, 10) for n_states in (20, 2)]
        files = [rdfit.write(own, Path(folder) / f"{len(own.states)}.csv") for own in data]
        for command in ("fit", "diagnose"):
            many, two = (first_and_later([*RDFIT, command, file])[0] for file in files)
            measure = f"`rdfit {command}`, 20 states, with {many.gigabytes:.2f} GB"
            rows.append(as_long(measure, many.seconds, "2 states", two.seconds))
    many_warm, two_warm = (timed(lambda own=own: rdfit.diagnose(own)) for own in data)
    return table(HEAD, [*rows, as_long("`diagnose`, 20 states, warm", many_warm, "2 states", two_warm)])


def open_periods() -> str:
    def seconds(model: Any, nights: int) -> float:
        data = visiting(5, nights)
        return timed(lambda: model.fit(data).summary())

    visits = rdfit.OpenRobust(p="~session", entry="~1")
    ten, twenty, forty = (seconds(visits, nights) for nights in (10, 20, 40))
    closed = seconds(rdfit.RobustDesign(p="~session", emigration="none"), 10)
    defaults = seconds(rdfit.OpenRobust(), 10), seconds(rdfit.RobustDesign(), 10)
    rows = [
        as_long("10 occasions, default formulas", defaults[0], "`RobustDesign()`", defaults[1]),
        as_long('10 occasions, `p="~session", entry="~1"`', ten, "closed, without emigration", closed),
        as_long("The same, 20 occasions", twenty, "10", ten),
        as_long("The same, 40 occasions", forty, "10", ten),
    ]
    return table(HEAD, rows)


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
            "peer": against_marked,
            "workflow": workflow,
            "effects": effects,
            "reading": reading,
            "sites": sites,
            "clock": clock,
            "states": states,
            "open-periods": open_periods,
            "scaling": scaling,
            "formulas": formulas,
            "in-python": within_python,
        },
    )
