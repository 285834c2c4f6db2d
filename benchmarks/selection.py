"""Whether the short ways through a set of models end where the long way does."""

import numpy as np
from common import main, parallel, table
from workflow import NESTED, with_weather

import rdfit

STUDIES = 50
CHOICES = {
    "phi": ["~1", "~sex", "~rain", "~Time", "~sex + rain", "~sex + time"],
    "p": ["~1", "~sex", "~c", "~session", "~sex + c", "~sex + session + c"],
    "gamma": ["~1", "~sex", "~rain", "~Time", "~sex + Time", "~sex + time"],
}
INTERCEPTS = {"phi": 1.2, "p": -0.3, "gamma": -1.0}
SPARSE_STUDIES = 4  # of each size


def _searched(seed: int) -> tuple[bool, int, float]:
    """Each rate's true formula is one of its six, and each further coefficient is normal with a deviation of 0.4."""
    rng = np.random.default_rng(seed)
    rain = {"rain": rng.normal(size=5)}
    study = rdfit.Study(secondary=[3] * 6, releases=40, groups={"sex": ["F", "M"]}, interval_covariates=rain)
    truth = rdfit.RobustDesign(**{rate: str(rng.choice(formulas)) for rate, formulas in CHOICES.items()})
    pilot = rdfit.simulate(study, phi=0.8, p=0.4, seed=seed)
    sizes = {rate: truth.design(pilot, rate).filter(like=f"{rate}:").shape[1] for rate in CHOICES}
    beta = {rate: [INTERCEPTS[rate], *rng.normal(0, 0.4, size - 1)] for rate, size in sizes.items()}
    data = rdfit.simulate(study, truth=truth, coefficients=beta, seed=seed)
    found = rdfit.search(rdfit.RobustDesign, data, **CHOICES)
    whole = found.add(rdfit.RobustDesign.grid(**CHOICES))
    weight = whole.table.set_index("model").weight[found.table.model].sum()
    return found.best.aicc < whole.best.aicc + 1e-4, len(found.table), weight


def search() -> str:
    reached, fits, weight = np.array(parallel(_searched, range(STUDIES))).T
    row = [f"{reached.sum():.0f} of {STUDIES}", f"{fits.mean():.0f}", f"{fits.max():.0f}", f"{weight.mean():.2f}"]
    return table(["Found the best of 216", "Fits, on average", "Fits, at most", "Weight of those fitted"], [row])


def _guided(task: tuple[int, int]) -> tuple[int, float]:
    data = with_weather(*task)
    guided = [fit for fit in rdfit.compare(NESTED, data) if "fuller model" in str(fit)]
    return len(guided), max((fit.model.fit(data).loglik - fit.loglik for fit in guided), default=0.0)


def guided() -> str:
    rows = []
    for releases in (8, 15, 30):
        counts, gaps = zip(*parallel(_guided, [(releases, seed) for seed in range(SPARSE_STUDIES)]), strict=True)
        rows.append([18 * releases, f"{sum(counts)} of {len(NESTED) * SPARSE_STUDIES}", f"{max(gaps):.0e}"])
    return table(["Animals", "Models that were guided", "Largest shortfall in log L"], rows)


if __name__ == "__main__":
    main(__doc__, {"search": search, "guided": guided})
