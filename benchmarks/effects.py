"""Random effects on simulated studies: recovery, the size of tests of a covariate, and the bias that they remove."""

from typing import Any

import numpy as np
from common import main, parallel, table
from scipy.special import expit

import rdfit

STUDIES, TESTS, ROBUST_STUDIES = 200, 300, 40


def open_study(rng: np.random.Generator, years: int, releases: int, survival: Any, capture: Any, **more: Any) -> Any:
    """Drawn here, apart from rdfit's own sampler. The rates are logits that broadcast over `[animal, year]`."""
    start, shape = np.repeat(np.arange(years - 1), releases), (releases * (years - 1), years)
    marked = np.arange(years) >= start[:, None]
    died = marked & (rng.random(shape) > expit(survival))
    alive = marked & (np.cumsum(died, axis=1) == died)
    caught = (np.arange(years) == start[:, None]) | alive & (rng.random(shape) < expit(capture))
    return rdfit.Encounters(caught, **more)


def _against(fit: rdfit.Fit, truth: dict[str, Any]) -> dict[str, tuple[float, float, float]]:
    """The mean truth, estimate and coverage of each quantity."""
    tables = {name: fit.estimates(name) for name in truth}
    covered = {name: ((own.lower <= truth[name]) & (truth[name] <= own.upper)).mean() for name, own in tables.items()}
    return {name: (np.mean(truth[name]), own.estimate.mean(), covered[name]) for name, own in tables.items()}


def _of_animals(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([1, seed])
    data = open_study(rng, 7, 400, 1.5, 0.3 + rng.normal(size=(2400, 1)))
    return _against(rdfit.CJS(p="~1 + (1|id)").fit(data), {"sigma": 1.0, "phi": expit(1.5), "p": expit(0.3)})


def _of_years(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([2, seed])
    survival = 0.7 + 0.5 * rng.normal(size=30)
    fit = rdfit.CJS(phi="~1 + (1|time)").fit(open_study(rng, 30, 100, survival, 0.5))
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    mean = np.average(expit(0.7 + 0.5 * z), weights=weights)
    return _against(fit, {"sigma": 0.5, "phi": expit(survival[:-1]), "phi_mean": mean, "p": expit(0.5)})


def recovery() -> str:
    rows = []
    for effect, work in (("`(1\\|id)` on p", _of_animals), ("`(1\\|time)` on φ", _of_years)):
        found = parallel(work, range(STUDIES))
        for name in found[0]:
            truth, estimate, covered = np.mean([own[name] for own in found], axis=0)
            rows.append([effect, f"`{name}`", f"{truth:.3f}", f"{estimate:.3f}", f"{100 * covered:.1f}"])
    return table(["Effect", "Quantity", "Truth", "Mean estimate", "Coverage (%)"], rows)


def _p_values(seed: int) -> list[float]:
    rng = np.random.default_rng([3, seed])
    climate = {"climate": rng.normal(size=29)}
    data = open_study(rng, 30, 100, 0.7 + 0.5 * rng.normal(size=30), 0.5, interval_covariates=climate)
    formulas = ("~1", "~climate", "~time", "~1 + (1|time)", "~climate + (1|time)")
    fits = [rdfit.CJS(phi=phi).fit(data, starts=1) for phi in formulas]
    return [test.p_value for test in (rdfit.lr_test(*fits[:2]), rdfit.anodev(*fits[:3]), rdfit.lr_test(*fits[3:]))]


def climate() -> str:
    shares = (np.array(parallel(_p_values, range(TESTS))) < 0.05).mean(axis=0)
    names = ("Likelihood ratio, without random years", "ANODEV", "Likelihood ratio, with `(1\\|time)`")
    rows = [
        [name, f"{100 * share:.1f}", f"{100 * np.sqrt(share * (1 - share) / TESTS):.1f}"]
        for name, share in zip(names, shares, strict=True)
    ]
    return table(["Test", "Significant at 5% (%)", "Monte Carlo error"], rows)


CAPTURE = {"None": "~1", "Two classes": "~mixture", "Random effect": "~1 + (1|id)"}


def _robust(seed: int) -> list[tuple[float, float]]:
    """400 animals, each of which is replaced when it dies."""
    rng, periods, nights, size = np.random.default_rng([4, seed]), 5, 5, 400
    caught, logits = np.zeros((periods * size, periods, nights), bool), -0.8 + rng.normal(size=periods * size)
    living, present = np.arange(size), []
    for t in range(periods):
        living = np.where((rng.random(size) < 0.8) | (t == 0), living, t * size + np.arange(size))
        present.append(len(here := living[rng.random(size) > 0.2]))
        caught[here, t] = rng.random((len(here), nights)) < expit(logits[here, None])
    caught = caught.reshape(len(caught), -1)
    data = rdfit.Encounters(caught[caught.any(axis=1)], secondary=[nights] * periods)
    fits = [rdfit.RobustDesign.grid(p=p)[0].fit(data, starts=4) for p in CAPTURE.values()]
    return [(fit.estimates("gamma").estimate[0] / 0.2, fit.abundance().estimate.sum() / sum(present)) for fit in fits]


def bias() -> str:
    found = 100 * (np.array(parallel(_robust, range(ROBUST_STUDIES))) - 1)
    means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
    rows = [
        [name, *(f"{a:+.1f} ± {b:.1f}" for a, b in zip(*own, strict=True))]
        for name, *own in zip(CAPTURE, means, errors, strict=True)
    ]
    return table(["Heterogeneity in the model", "Bias of γ (%)", "Bias of abundance (%)"], rows)


if __name__ == "__main__":
    main(__doc__, {"effects-recovery": recovery, "effects-climate": climate, "effects-bias": bias})
