"""How often 95% intervals cover the truth, how true models pass tests of fit, and what heterogeneity does."""

from typing import Any

import numpy as np
from common import main, parallel, table

import rdfit
from rdfit import CJS, Closed, JollySeber, Pradel, RobustDesign, Study
from rdfit.data.contents import contents
from rdfit.planning.simulation.draw import draw
from rdfit.planning.simulation.truth import make_truth

ROBUST, OPEN = Study(secondary=[3] * 5, population=1500), Study(secondary=[1] * 7, population=1500)
RELEASES, CLOSED = Study(secondary=[1] * 8, releases=500), Study(secondary=[8], population=1500)
MARKOV, CLASSES = {"phi": 0.8, "gamma": 0.2, "gamma_prime": 0.5}, {"p": [0.2, 0.7], "pi": 0.5}
PLAIN = {"phi": 0.7, "p": 0.4}
# The study, the model, the rates, and the true value of the first row of each table.
AMPLE: dict[str, tuple[Study, Any, dict[str, Any], dict[str, float]]] = {
    "Robust, Markovian": (ROBUST, RobustDesign(p="~1", emigration="markovian"), MARKOV | {"p": 0.4},
        MARKOV | {"p": 0.4}),
    "Robust, full likelihood": (ROBUST, RobustDesign(p="~1", emigration="none", likelihood="full"),
        PLAIN, PLAIN | {"abundance": 1500}),
    "Robust, random": (ROBUST, RobustDesign(p="~1"), PLAIN | {"gamma": 0.2},
        {"gamma": 0.2, "p_star": 0.784, "population_with_emigrants": 1500, "recruits": 450, "growth": 1.0}),
    "Robust, classes redrawn": (Study(secondary=[5] * 4, population=1500),
        RobustDesign(p="~mixture", emigration="none", classes=2, classes_persist=False),
        CLASSES | {"phi": 0.8, "classes_persist": False}, {"phi": 0.8, "p": 0.2, "pi": 0.5, "abundance": 1500}),
    "CJS": (RELEASES, CJS(), PLAIN, PLAIN),
    "CJS, two classes": (RELEASES, CJS(p="~mixture", classes=2), CLASSES | {"phi": 0.85},
        {"phi": 0.85, "p": 0.2, "pi": 0.5}),
    "Closed Mb": (CLOSED, Closed(p="~c"), {"p": 0.2, "p_recapture": 0.4}, {"p": 0.2, "abundance": 1500}),
    "Closed Mh, full likelihood": (CLOSED, Closed(p="~mixture", classes=2, likelihood="full"),
        CLASSES, {"p": 0.2, "abundance": 1500}),
    "Jolly-Seber": (OPEN, JollySeber(), PLAIN, PLAIN | {"super_population": 4200, "abundance": 1500}),
    "Pradel": (OPEN, Pradel(), PLAIN, PLAIN | {"recruitment": 0.3}),
}  # fmt: skip
UNEQUAL = Study(secondary=[3, 2, 4, 3, 3], intervals=[1, 2, 0.5, 1], population=600)
TURNOVER = {  # the model, and the true gamma
    "No emigration": (RobustDesign(emigration="none"), 0.0),
    "Constant γ": (RobustDesign(), 0.25),
    "γ by time": (RobustDesign(gamma="~time"), 0.25),
    "γ by time, full likelihood": (RobustDesign(gamma="~time", likelihood="full"), 0.25),
}
BY_TIME, SEVEN = CJS(phi="~time", p="~time"), [1] * 7
SPARSE = {
    "CJS by time, 40 releases a year, p 0.9": (Study(secondary=SEVEN, releases=40), BY_TIME, {"phi": 0.55, "p": 0.9}),
    "CJS by time, 500 releases a year, p 0.4": (Study(secondary=SEVEN, releases=500), BY_TIME, PLAIN),
    "Robust design, 22 animals": (
        Study(secondary=[2] * 7, population=22),
        RobustDesign(),
        PLAIN | {"p": 0.6, "gamma": 0.3},
    ),
}
MOUSE = {"phi": 0.8, "p": 0.6, "gamma": 0.3}


def covers(row: Any, truth: float) -> float:
    """NaN where there is no interval."""
    return float(row.lower <= truth <= row.upper) if np.isfinite(row.lower) else np.nan


def ample_row(name: str) -> list[str]:
    study, model, rates, truth = AMPLE[name]
    found = []
    for seed in range(400):
        fit = model.fit(rdfit.simulate(study, seed=seed, **rates))
        everyone, _, sizes, newcomers = draw(make_truth(study, rates), np.random.default_rng(seed))
        actual = {"super_population": len(everyone)}  # numbers are random: the intervals are for what there was
        if "growth" in truth:
            actual = {"population_with_emigrants": sizes[1], "growth": sizes[2] / sizes[1]}
            actual["recruits"] = newcomers[2]
        found.append([covers(fit.estimates(key).iloc[0], actual.get(key, value)) for key, value in truth.items()])
    hits = np.nan_to_num(found)
    return [name, ", ".join(f"`{key}` {100 * share:.1f}" for key, share in zip(truth, hits.mean(axis=0), strict=True))]


def ample() -> str:
    return table(["Model", "Coverage, %"], parallel(ample_row, AMPLE))


def turnover_rows(name: str) -> list[list[str]]:
    """The errors of every row of the derived quantities, against what each simulated study really had."""
    model, gamma = TURNOVER[name]
    rates = {"phi": 0.8, "p": 0.3, "gamma": gamma, "losses": 0.05}
    gaps = np.array(UNEQUAL.intervals)
    first = int(gamma > 0)
    found: dict[str, list[Any]] = {}
    for seed in range(1000):
        fit = model.fit(rdfit.simulate(UNEQUAL, seed=seed, **rates))
        _, _, sizes, newcomers = draw(make_truth(UNEQUAL, rates), np.random.default_rng(seed))
        left = (sizes - contents(fit.data).counts().lost)[:-1]
        growth, survival = (sizes[1:] / left) ** (1 / gaps), ((sizes - newcomers)[1:] / left) ** (1 / gaps)
        actual = {"population_with_emigrants": sizes, "recruits": newcomers[1:], "growth": growth}
        for key, truth in (actual | {"recruitment": growth - survival}).items():
            own, truth = fit.estimates(key), truth[first:]
            found.setdefault(key, []).append(
                [own.estimate - truth, own.se, (own.lower <= truth) & (truth <= own.upper)]
            )
    rows = []
    for key, runs in found.items():
        miss, se, covered = np.array(runs, float).transpose(1, 0, 2)
        ratio, coverage = np.sqrt(np.nanmean(se**2, axis=0)) / miss.std(axis=0), 100 * covered.mean(axis=0)
        rows.append(
            [name, f"`{key}`", f"{ratio.min():.2f}–{ratio.max():.2f}", f"{coverage.min():.1f}–{coverage.max():.1f}"]
        )
    return rows


def turnover() -> str:
    rows = [row for part in parallel(turnover_rows, TURNOVER) for row in part]
    return table(["Model", "Quantity", "SE over real spread", "Coverage, %"], rows)


def mouse_run(seed: int) -> list[list[float]]:
    fit = RobustDesign(p="~1").fit(rdfit.simulate(Study(secondary=[2] * 7, population=22), seed=seed, **MOUSE))
    methods = fit.estimates, fit.profile, fit.bootstrap(200, seed=seed).estimates
    return [[covers(method(name).iloc[0], value) for method in methods] for name, value in MOUSE.items()]


def small() -> str:
    hits = np.array(parallel(mouse_run, range(300)))
    cells = [
        [
            f"{100 * np.nan_to_num(x).mean():.1f}" + f" ({np.isnan(x).sum()} without)" * bool(np.isnan(x).any())
            for x in part
        ]
        for part in hits.transpose(1, 2, 0)
    ]
    return table(
        ["Parameter", "Wald", "Profile", "Bootstrap"],
        [[f"`{name}`", *row] for name, row in zip(MOUSE, cells, strict=True)],
    )


def fit_row(name: str) -> list[str]:
    study, model, rates = SPARSE[name]
    fits = [model.fit(rdfit.simulate(study, seed=seed, **rates), starts=2) for seed in range(200)]
    rejected = [
        np.mean([(fit.goodness_of_fit(pooling=rule).p_value or 1) < 0.05 for fit in fits])
        for rule in ("neighbour", "lump")
    ]
    return [name, *(f"{100 * share:.1f}" for share in rejected), f"{np.median([f.fletcher_c_hat() for f in fits]):.2f}"]


def goodness() -> str:
    head = ["Study", "Pearson rejects, %", 'With `pooling="lump"`', "Median of Fletcher's ĉ"]
    return table(head, parallel(fit_row, SPARSE))


def mixture_run(seed: int) -> list[list[float]]:
    data = rdfit.simulate(Study(secondary=[4] * 6, population=400), seed=seed, **MARKOV, **CLASSES)
    models = (
        RobustDesign(p="~1", emigration="markovian"),
        RobustDesign(p="~mixture", pi="~session", emigration="markovian", classes=2),
    )
    fits = [model.fit(data, starts=4) for model in models]
    return [
        [fit.estimates(name).estimate[0] for name in MARKOV] + [covers(fit.estimates("gamma").iloc[0], 0.2)]
        for fit in fits
    ]


def mixture() -> str:
    found = np.array(parallel(mixture_run, range(100)))
    means, errors = np.nanmean(found, axis=0), np.nanstd(found, axis=0) / np.sqrt(len(found))
    rows = [
        [name, *(f"{m:.3f} ± {e:.3f}" for m, e in zip(mean[:3], error[:3], strict=True)), f"{100 * mean[3]:.0f}"]
        for name, mean, error in zip(("One class", "Two lifelong classes"), means, errors, strict=True)
    ]
    return table(["Model", "φ", "γ″", "γ′", "Coverage of γ″, %"], [["Truth", *MARKOV.values(), ""], *rows])


if __name__ == "__main__":
    main(
        __doc__,
        {
            "coverage-ample": ample,
            "coverage-turnover": turnover,
            "coverage-small": small,
            "goodness": goodness,
            "mixture-bias": mixture,
        },
    )
