"""The speed benchmark's part on sets of models, the report, goodness of fit and shared effects."""

import tempfile
from pathlib import Path

import numpy as np
from common import table
from timing import HEAD, RDFIT, as_long, faster, first_and_later, timed
from workloads import with_weight

import rdfit

NESTED = rdfit.CJS.grid(phi=rdfit.subsets("~sex * rain + cold + Time"), p=rdfit.subsets("~sex * effort + Time"))


def with_weather(releases: int, seed: int) -> rdfit.Encounters:
    """Ten years of two sexes. Survival depends on the rain, and capture on the effort."""
    rng = np.random.default_rng(seed)
    study = rdfit.Study(
        secondary=[1] * 10,
        releases=releases,
        groups={"sex": ["F", "M"]},
        interval_covariates={"rain": rng.normal(size=9), "cold": rng.normal(size=9)},
        period_covariates={"effort": rng.normal(size=10)},
    )
    truth = {"phi": [0.8, -0.3], "p": [0.0, 0.4]}
    return rdfit.simulate(study, truth=rdfit.CJS(phi="~rain", p="~effort"), coefficients=truth, seed=seed)


def nested() -> list[str]:
    data = with_weather(30, 1)
    apart = timed(lambda: [model.fit(data).aicc for model in NESTED], 3)
    together = timed(lambda: rdfit.compare(NESTED, data).table, 3)
    return faster("200 nested models, warm", together, "one by one", apart)


def report() -> list[list[str]]:
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        for occasions in (200, 20):
            data = rdfit.simulate(rdfit.Study(secondary=[1] * occasions, releases=30), phi=0.7, p=0.5, seed=1)
            file = rdfit.write(data, Path(folder) / f"{occasions}.csv")
            runs.append(first_and_later([*RDFIT, "report", file, "-o", file.with_suffix(".html"), "--overwrite"]))
    return [
        as_long(f"`rdfit report`, 200 occasions, {when}", long.seconds, "20", short.seconds)
        for when, long, short in zip(("first use", "later"), *runs, strict=True)
    ]


def goodness() -> list[list[str]]:
    def with_groups(count: int) -> float:
        study = rdfit.Study(secondary=[1] * 10, releases=20, groups={"site": list(range(count))})
        return timed(rdfit.CJS(phi="~site").fit(rdfit.simulate(study, phi=0.7, p=0.5, seed=1)).goodness_of_fit)

    data = with_weight([1] * 10, 50_000)
    model = rdfit.CJS(phi="~time + weight", p="~time")
    fitting = timed(lambda: model.fit(data).summary(), 3)
    testing = timed(model.fit(data).goodness_of_fit, 3)
    return [
        as_long("Goodness of fit, 100 groups", with_groups(100), "10", with_groups(10)),
        as_long("Goodness of fit, 50,000 animals with a covariate", testing, "the fit", fitting),
    ]


def among_sites(count: int) -> rdfit.Encounters:
    """3,000 animals on six occasions, at sites whose logits of survival have a standard deviation of 0.5."""
    study = rdfit.Study(secondary=[1] * 6, releases=600 // count, groups={"site": list(range(count))})
    truth = {"phi": [0.8], "p": [0.0], "sigma": [0.5]}
    return rdfit.simulate(study, truth=rdfit.CJS(phi="~1 + (1|site)"), coefficients=truth, seed=1)


def levels() -> list[str]:
    model = rdfit.CJS(phi="~1 + (1|site)")
    many, few = (timed(lambda own=own: model.fit(own).summary(), 3) for own in map(among_sites, (300, 30)))
    return as_long("`(1\\|site)`, 300 levels", many, "30", few)


def workflow() -> str:
    return table(HEAD, [nested(), *goodness(), levels(), *report()])
