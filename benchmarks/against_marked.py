"""The speed benchmark's comparisons with the R package marked."""

import json
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from common import table
from timing import HEAD, HERE, RDFIT, Run, faster, first_and_later, process, timed
from workloads import MODELS, SHAPES, moving, random_years, sexes, with_weight

import rdfit

OPTIMISED = "-s CXXFLAGS=-O2 CXX17FLAGS=-O2"  # marked compiles its model on the first fit, which is not timed
MISSING = "R's marked is not installed, so these are rdfit's times alone."


def has_marked() -> bool:
    probe = ["Rscript", "-e", "quit(status = !requireNamespace('marked', quietly = TRUE))"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


class Peer:
    """Runs marked in one folder, where it keeps its compiled models, and notes how far its answers are from rdfit's."""

    def __init__(self, folder: str) -> None:
        self.folder, self.gaps, self.installed = Path(folder), [0.0], has_marked()

    def run(self, work: str, file: Any) -> Run | None:
        command = ["Rscript", HERE / "peer.R", work, file]
        return process(command, self.folder, MAKEFLAGS=OPTIMISED) if self.installed else None

    def file(self, data: rdfit.Encounters) -> Path:
        return rdfit.write(data, self.folder / "data.csv", overwrite=True)

    def processes(self, name: str, work: str, data: rdfit.Encounters, model: Any, **reading: str) -> list[list[str]]:
        file = self.file(data)
        options = {"phi": model.phi, "p": model.p} | reading
        command = [*RDFIT, "fit", file, "--json", *(f"--{flag}={value}" for flag, value in options.items())]
        marked, (firsts, laters) = self.run(work, file), zip(*(first_and_later(command) for _ in range(3)), strict=True)
        times = {
            "first use": statistics.median(run.seconds for run in firsts),
            "later": statistics.median(run.seconds for run in laters),
            "warm": timed(lambda: model.fit(rdfit.read(file, **reading)).summary()),
        }
        if marked is None:
            return [alone(f"{name}, {when}", seconds) for when, seconds in times.items()]
        self.gaps.append(2 * json.loads(laters[0].output)["loglik"] + float(marked.output.split()[-1]))
        return [faster(f"{name}, {when}", seconds, "marked", marked.seconds) for when, seconds in times.items()]

    def warm(self, name: str, work: str, file: Path, models: list[Any]) -> list[str]:
        """marked times itself here, so that its start-up is left out."""
        marked, data = self.run(work, file), rdfit.read(file)
        ours = timed(lambda: [model.fit(data).coefficients for model in models])
        if marked is None:
            return alone(name, ours)
        seconds, *deviances = map(float, marked.output.split()[-1 - len(models) :])
        self.gaps += [2 * model.fit(data).loglik + own for model, own in zip(models, deviances, strict=True)]
        return faster(name, ours, "marked", seconds)


def alone(measure: str, seconds: float) -> list[str]:
    return [measure, f"{seconds:.3g} s", "", ""]


def against_marked() -> str:
    with tempfile.TemporaryDirectory() as folder:
        peer, four = Peer(folder), rdfit.CJS.grid(phi=["~1", "~time"], p=["~1", "~time"])
        own_data = peer.folder / "dipper.csv"  # marked writes it
        dippers = [peer.warm("Four dipper models, warm", "dipper", own_data, four)] if peer.installed else []
        peer.run("multistate", peer.file(moving(300)))
        by_sex = rdfit.CJS(phi="~time * sex", p="~time * sex")
        rows = [
            *peer.processes("20,000 animals", "covariate", with_weight(SHAPES["cjs"], 20_000), MODELS["cjs"]),
            *peer.processes("50 years", "sexes", sexes(50), by_sex, groups="sex"),
            *peer.processes("Multistate", "multistate", moving(5000), MODELS["multistate"]),
            *dippers,
            peer.warm("Random years, warm", "years", peer.file(random_years(30, 60)), [rdfit.CJS(phi="~1 + (1|time)")]),
        ]
    agreement = f"The two programs' values of −2 log L differ by at most {max(map(abs, peer.gaps)):.4f}."
    return f"{table(HEAD, rows)}\n\n{agreement if peer.installed else MISSING}"
