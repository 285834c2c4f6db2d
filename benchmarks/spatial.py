"""The spatial models: their speed beside secr and openCR, and what simulation shows of their density."""

import json
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import main, parallel, table
from timing import HEAD, HERE, RDFIT, as_long, faster, first_and_later, process, timed

import rdfit

STUDIES = 400
FEWER_STUDIES = 100
MISSING = "secr and openCR are not installed, so these are rdfit's times alone."
GRID = rdfit.trap_grid("H8", 20)
NETS = ("multi", "proximity")  # the ovenbirds are published both ways
TRUTH = {"g0": 0.2, "scale": 15}


def square(side: int) -> pd.DataFrame:
    x, y = 20.0 * np.indices((side, side)).reshape(2, -1)
    return pd.DataFrame({"trap": [f"T{number}" for number in range(side**2)], "x": x, "y": y})


def by_mass(side: int) -> rdfit.Encounters:
    """Six nights at 45 animals a hectare. The scale is 15 m at 25 g, and rises by 3% with each whole gram."""
    masses = np.random.default_rng(1).normal(25, 4, 2000).round()
    study = rdfit.Study(secondary=[6], traps=square(side), covariates={"mass": masses})
    return rdfit.simulate(study, density=45, g0=0.15, scale=lambda own: 15 * np.exp(0.03 * (own.mass - 25)), seed=1)


def like_ovenbirds(detector: str) -> rdfit.Encounters:
    """44 nets around a rectangle, for five years of ten days."""
    along, across = np.arange(-285, 286, 30), (-15, 15)
    places = [(x, y) for x in (-50, 50) for y in along] + [(x, y) for x in across for y in (-300, 300)]
    nets = pd.DataFrame(places, columns=["x", "y"]).assign(trap=[f"N{number}" for number in range(len(places))])
    truth = {"density": 0.9, "g0": 0.03, "scale": 80, "phi": 0.55, "detection": "hazard-half-normal"}
    return rdfit.simulate(rdfit.Study(secondary=[10] * 5, traps=nets, detector=detector), seed=1, **truth)


def files(data: rdfit.Encounters, folder: str) -> tuple[Path, Path]:
    one, other = Path(folder) / "captures.csv", Path(folder) / "traps.csv"
    data.captures.to_csv(one, index=False)
    data.traps.to_csv(other, index=False)
    return one, other


def against_secr() -> str:
    probe = ["Rscript", "-e", "quit(status = !requireNamespace('openCR', quietly = TRUE))"]
    has_peers = bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0
    large = by_mass(20)
    robust = ["--model=spatial-robust", "--detection=hazard-half-normal"]
    works = [
        (f"{large.n_animals} animals, scale by mass", "mass", "secr", large, "multi", 90, ["--scale=~mass"]),
        ("The same without mass", "plain", "secr", large, "multi", 65, []),
        *((f"Robust design, `{kind}`", "robust", "openCR", like_ovenbirds(kind), kind, 300, robust) for kind in NETS),
    ]
    rows, gaps = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, work, peer, data, detector, buffer, options in works:
            captures, traps = files(data, folder)
            command = [*RDFIT, "fit", captures, "--traps", traps, "--detector", detector, "--json", *options]
            runs = [first_and_later(command) for _ in range(3)]
            in_r = ["Rscript", HERE / "spatial.R", work, captures, traps, str(buffer), detector]
            theirs = process(in_r) if has_peers else None
            for when, own in zip(("first use", "later"), zip(*runs, strict=True), strict=True):
                seconds = statistics.median(run.seconds for run in own)
                alone = [f"{name}, {when}", f"{seconds:.3g} s", "", ""]
                rows.append(faster(alone[0], seconds, peer, theirs.seconds) if theirs else alone)
            density = json.loads(runs[0][0].output)["estimates"]["density"][0]["estimate"]
            gaps += [abs(density / float(theirs.output.split()[-1]) - 1)] if theirs else []
    agreement = f"The programs' densities differ by at most {100 * max(gaps):.2f}%." if gaps else MISSING
    return f"{table(HEAD, rows)}\n\n{agreement}"


def growth() -> str:
    small, large = by_mass(20), by_mass(52)
    model = rdfit.Spatial()
    seconds = [timed(lambda own=own: model.fit(own).summary(), 1) for own in (large, small)]
    rows = [
        as_long(f"{large.n_animals:,} animals, 2,704 traps, warm", seconds[0], f"{small.n_animals}, 400", seconds[1])
    ]
    with tempfile.TemporaryDirectory() as folder:
        captures, traps = files(large, folder)
        run = process([*RDFIT, "fit", captures, "--traps", traps, "--scale=~mass"])
    rows.append(["The same with scale by mass, whole process", f"{run.seconds:.3g} s, {run.gigabytes:.2f} GB", "", ""])
    return table(HEAD, rows)


def _estimate(task: tuple[str, float, int]) -> list[float]:
    """On 8 x 8 traps for five nights: density with its limits, g0, scale, the traps' occupancy, and abundance."""
    detector, density, seed = task
    data = rdfit.simulate(
        rdfit.Study(secondary=[5], traps=GRID, detector=detector), density=density, seed=seed, **TRUTH
    )
    fit = rdfit.Spatial().fit(data)
    rates = [fit.estimates(name).estimate[0] for name in TRUTH]
    return [*fit.estimates("density").loc[0, ["estimate", "lower", "upper"]], *rates, data.n_captures / 5 / len(GRID)]


def _studies(detector: str, density: float, count: int) -> np.ndarray:
    return np.array(parallel(_estimate, [(detector, density, seed) for seed in range(count)])).T


def _bias(estimates: np.ndarray, truth: float) -> str:
    return f"{100 * (estimates.mean() / truth - 1):+.1f}%"


def coverage() -> str:
    rows = []
    for detector, density, count in (
        ("multi", 15, STUDIES),
        ("proximity", 15, STUDIES),
        ("single", 8, FEWER_STUDIES),
        ("single", 80, FEWER_STUDIES),
    ):
        estimate, lower, upper, g0, scale, occupancy = _studies(detector, density, count)
        covered = f"{100 * ((lower < density) & (density < upper)).mean():.1f}%"
        biases = [_bias(*pair) for pair in ((estimate, density), (g0, TRUTH["g0"]), (scale, TRUTH["scale"]))]
        full = f"{100 * occupancy.mean():.0f}%" if detector == "single" else ""
        rows.append([f"`{detector}`", density, full, count, covered, *biases])
    return table(
        ["Detector", "Density", "Traps full", "Studies", "Coverage", "Bias of density", "of g0", "of scale"], rows
    )


def _both_ways(seed: int) -> list[float]:
    data = rdfit.simulate(rdfit.Study(secondary=[5], traps=GRID), density=15, seed=seed, **TRUTH)
    abundance = rdfit.Closed().fit(data).abundance().estimate[0]
    return [rdfit.Spatial().fit(data).estimates("density").estimate[0], abundance / 1.4**2, abundance / 1.6**2]


def naive() -> str:
    found = np.array(parallel(_both_ways, range(FEWER_STUDIES))).T
    names = ["`Spatial()`", "`Closed()`, over the grid's area", "The same, with a strip of half the traps' spacing"]
    rows = [[name, f"{own.mean():.1f}", _bias(own, 15)] for name, own in zip(names, found, strict=True)]
    return table(["Estimate", "Mean, per ha", "Bias"], rows)


if __name__ == "__main__":
    main(
        __doc__, {"against-secr": against_secr, "spatial-growth": growth, "spatial-coverage": coverage, "naive": naive}
    )
