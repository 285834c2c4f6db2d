"""A mass that changes between captures: the slope of survival on it, and what a fit with `latent=` costs."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from common import main, parallel, table
from scipy.special import expit
from timing import HEAD, as_long, process, timed

import rdfit

STUDIES = {0.3: 1000, 0.7: 400}  # by p
SLOPE = 0.4  # on the logit of survival, per gram
LATENT = rdfit.CJS(phi="~mass", latent="mass")
MODELS = {
    '`latent="mass"`': LATENT,
    "`first_mass`": rdfit.CJS(phi="~first_mass"),
    "`last_mass`": rdfit.CJS(phi="~last_mass"),
    "The latest value, carried forward": rdfit.CJS(phi="~carried"),
}


def weighed(n: int, occasions: int, p: float, seed: Any) -> rdfit.Encounters:
    """Drawn here, apart from rdfit's own sampler. Animals are marked evenly over the occasions but the last."""
    rng = np.random.default_rng(seed)
    start = np.arange(n) % (occasions - 1)
    mass = rng.normal(20, 2, n)
    alive = np.zeros(n, bool)
    measured = pd.DataFrame()
    for t in range(occasions):
        alive |= start == t
        caught = (start == t) | alive & (rng.random(n) < p)
        measured[t + 1] = np.where(caught, mass, np.nan)
        alive &= rng.random(n) < expit(1 + SLOPE * (mass - 20))
        mass = rng.normal(20 + 0.6 * (mass - 20), 1.6)
    carried = measured.ffill(axis=1).bfill(axis=1)
    columns = pd.concat([measured.add_prefix("mass"), carried.add_prefix("carried")], axis=1)
    columns = columns.assign(first_mass=carried[1], last_mass=carried[occasions])
    return rdfit.Encounters(measured.notna().to_numpy(), covariates=columns)


def _slopes(task: tuple[float, int]) -> list[tuple[float, bool]]:
    p, seed = task
    data = weighed(1000, 6, p, [round(10 * p), seed])
    rows = [model.fit(data, starts=1).coefficients.query("parameter == 'phi'").iloc[1] for model in MODELS.values()]
    return [(row.estimate, row.lower <= SLOPE <= row.upper) for row in rows]


def slope() -> str:
    rows = []
    for p, n_studies in STUDIES.items():
        found = np.array(parallel(_slopes, [(p, seed) for seed in range(n_studies)]))
        for name, (estimates, covered) in zip(MODELS, found.transpose(1, 2, 0), strict=True):
            bias = 100 * (estimates / SLOPE - 1)
            error = bias.std(ddof=1) / np.sqrt(n_studies)
            rows.append([p, name, f"{bias.mean():+.1f} ± {error:.1f}", f"{100 * covered.mean():.1f}"])
    return table(["p", "Mass enters as", "Bias of the slope (%)", "Coverage (%)"], rows)


def cost() -> str:
    data = weighed(5000, 10, 0.5, 1)
    hidden, first = (timed(lambda own=own: own.fit(data).summary()) for own in (LATENT, MODELS["`first_mass`"]))
    script = "from latent import *; assert LATENT.fit(weighed(50_000, 10, 0.5, 1)).summary()"
    large = process([sys.executable, "-c", script], folder=sys.path[0])
    rows = [as_long("5,000 animals, warm", hidden, "`first_mass`", first)]
    rows += [["50,000 animals, whole process", f"{large.seconds:.3g} s, {large.gigabytes:.2f} GB", "", ""]]
    return table(HEAD, rows)


if __name__ == "__main__":
    main(__doc__, {"latent-slope": slope, "latent-cost": cost})
