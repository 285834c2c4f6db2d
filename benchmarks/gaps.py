"""Covariates that some animals lack: bias and coverage from known truth, and what the gaps cost.

The studies are drawn here, apart from rdfit's own sampler. Each capture has the same chance of giving the value.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import main, parallel, table
from scipy.optimize import brentq
from scipy.special import expit
from timing import HEAD, as_long, timed

import rdfit

Rows = dict[str, tuple[float, Any]]  # by quantity: the truth, and a row with the estimate and its limits


def with_gaps(values: Any, captures: Any, share: float, rng: np.random.Generator) -> pd.Series:
    """About that share is missing."""
    missed = brentq(lambda chance: (chance**captures).mean() - share, 0, 1)
    return pd.Series(values).mask(rng.random(len(values)) < missed**captures)


def recaptures(phi: Any, rng: np.random.Generator, occasions: int = 6) -> Any:
    first, alive = np.arange(len(phi)) % (occasions - 1), np.zeros(len(phi), bool)
    caught = np.zeros((len(phi), occasions), bool)
    for t in range(occasions):
        alive = alive & (rng.random(len(phi)) < phi) | (first == t)
        caught[:, t] = alive & (rng.random(len(phi)) < 0.5) | (first == t)
    return caught


def sexed(n: int, share: float, rng: np.random.Generator) -> rdfit.Encounters:
    sex = rng.choice(["F", "M"], n)
    caught = recaptures(np.where(sex == "F", 0.75, 0.6), rng)
    return rdfit.Encounters(caught, covariates={"sex": with_gaps(sex, caught.sum(axis=1), share, rng)})


def measured(n: int, share: float, rng: np.random.Generator) -> rdfit.Encounters:
    wing = rng.normal(20, 2, n)
    caught = recaptures(expit(0.5 + 0.4 * (wing - 20)), rng)
    return rdfit.Encounters(caught, covariates={"wing": with_gaps(wing, caught.sum(axis=1), share, rng)})


def survival(share: float, rng: np.random.Generator) -> Rows:
    data = sexed(1500, share, rng)
    phi = rdfit.CJS(phi="~sex").fit(data, starts=1).estimates("phi")
    third = rdfit.CJS(phi="~fill(sex)").fit(data, starts=1).estimates("phi")
    return {
        "Survival of females": (0.75, phi.iloc[0]),
        "Survival of males": (0.6, phi.iloc[1]),
        "The same, with the unsexed as a third level": (0.6, third.iloc[1]),
    }


def slope(share: float, rng: np.random.Generator) -> Rows:
    fit = rdfit.CJS(phi="~wing").fit(measured(1500, share, rng), starts=1)
    return {"Slope of survival on the wing": (0.4, fit.coefficients.iloc[1])}


def abundance(share: float, rng: np.random.Generator) -> Rows:
    sex = np.repeat(["F", "M"], [900, 600])
    caught = rng.random((len(sex), 5)) < np.where(sex == "F", 0.15, 0.35)[:, None]
    sex, caught = sex[caught.any(axis=1)], caught[caught.any(axis=1)]
    data = rdfit.Encounters(caught, covariates={"sex": with_gaps(sex, caught.sum(axis=1), share, rng)}, groups="sex")
    fit = rdfit.Closed(p="~sex").fit(data, starts=1)
    return {
        "Abundance of females": (900, fit.abundance().iloc[0]),
        "Abundance": (1500, fit.abundance(total=True).iloc[0]),
    }


def density(share: float, rng: np.random.Generator) -> Rows:
    traps, per_hectare, margin = rdfit.trap_grid("G7", 20), 60, 80
    centres = rng.uniform(-margin, 120 + margin, (rng.poisson(per_hectare * (120 + 2 * margin) ** 2 / 1e4), 2))
    is_male = rng.random(len(centres)) < 0.4
    squares = ((centres[:, None] - traps[["x", "y"]].to_numpy()) ** 2).sum(axis=2)
    chance = 0.15 * np.exp(-squares / (2 * np.where(is_male, 18, 10)[:, None] ** 2))
    seen = rng.random((*chance.shape, 5)) < chance[..., None]
    is_caught = seen.any(axis=(1, 2))
    sex = with_gaps(np.where(is_male, "M", "F")[is_caught], seen[is_caught].sum(axis=(1, 2)), share, rng)
    animal, trap, night = np.nonzero(seen[is_caught])
    rows = pd.DataFrame(
        {"id": animal, "occasion": night + 1, "trap": traps.trap.to_numpy()[trap], "sex": sex.to_numpy()[animal]}
    )
    fit = rdfit.Spatial(scale="~sex", buffer=70, spacing=7).fit(rdfit.read(rows, traps=traps, detector="proximity"))
    return {"Density": (per_hectare, fit.estimates("density").iloc[0])}


def _robust(p: Any, model: rdfit.Model, rng: np.random.Generator) -> tuple[float, Any]:
    """Abundance in the last of three periods. Animals keep their chance of capture for life, and none enters."""
    alive = np.cumprod([np.ones(len(p), bool), *(rng.random((2, len(p))) < 0.85)], axis=0).astype(bool)
    caught = (alive.repeat(4, axis=0) & (rng.random((12, len(p))) < p)).T
    fit = model.fit(rdfit.Encounters(caught[caught.any(axis=1)], secondary=[4] * 3), starts=2)
    return alive[-1].sum(), fit.abundance().iloc[-1]


def classes(_: float, rng: np.random.Generator) -> Rows:
    model = rdfit.RobustDesign(phi="~1", p="~mixture", classes=2, pi="~session", emigration="none")
    return {"Abundance, with two lifelong classes": _robust(rng.choice([0.2, 0.6], 1000), model, rng)}


def effect(_: float, rng: np.random.Generator) -> Rows:
    caught = rng.random((1000, 8)) < expit(rng.normal(-0.8, 0.8, (1000, 1)))
    fit = rdfit.Closed(p="~1 + (1|id)").fit(rdfit.Encounters(caught[caught.any(axis=1)]), starts=1)
    return {"Closed abundance, with `(1\\|id)`": (1000, fit.abundance().iloc[0])}


STUDIES: list[tuple[Callable[[float, np.random.Generator], Rows], float, int]] = [
    *((study, share, 400) for study in (survival, slope, abundance) for share in (0.3, 0.7)),
    *((density, share, 200) for share in (0.3, 0.7)),
    (classes, 0.0, 400),
    (effect, 0.0, 400),
]


def _errors(task: tuple[int, int]) -> dict[str, tuple[float, bool]]:
    study, share, _ = STUDIES[task[0]]
    rows = study(share, np.random.default_rng(task))
    return {name: (row.estimate / truth - 1, row.lower <= truth <= row.upper) for name, (truth, row) in rows.items()}


def coverage() -> str:
    tasks = [(number, seed) for number, (_, _, n) in enumerate(STUDIES) for seed in range(n)]
    found: dict[tuple[str, float], list[tuple[float, bool]]] = {}
    for (number, _), errors in zip(tasks, parallel(_errors, tasks), strict=True):
        for name, own in errors.items():
            found.setdefault((name, STUDIES[number][1]), []).append(own)
    rows = []
    for (name, share), own in found.items():
        error, covered = 100 * np.array(own).T
        bias = f"{np.nanmean(error):+.1f} ± {np.nanstd(error, ddof=1) / np.sqrt(len(own)):.1f}"
        rows.append([name, f"{share:.0%}", len(own), bias, f"{covered.mean():.1f}"])
    return table(["Quantity", "Missing", "Studies", "Bias (%)", "Coverage (%)"], rows)


def cost() -> str:
    rows = []
    for kind, drawn, model in (
        ("A factor", sexed, rdfit.CJS(phi="~sex")),
        ("A number", measured, rdfit.CJS(phi="~wing")),
    ):
        for n in (1000, 50_000):
            gappy, complete = (drawn(n, share, np.random.default_rng(1)) for share in (0.5, 0.0))
            with_them, without = (
                timed(lambda own=own, model=model: model.fit(own).summary()) for own in (gappy, complete)
            )
            rows.append(as_long(f"{kind}, {n:,} animals", with_them, "no gaps", without))
    return table(HEAD, rows)


if __name__ == "__main__":
    main(__doc__, {"gaps-coverage": coverage, "gaps-cost": cost})
