"""What the clock of steps costs, against taking each interval whole; and the test of fit for collars."""

import numpy as np
import pandas as pd
from common import table
from timing import HEAD, as_long, timed

import rdfit

FIRST_DAY = np.datetime64("2015-05-01")


def captures(days: np.ndarray, n_animals: int, p: float) -> pd.DataFrame:
    """Animals that live for two years on average, and change site once a year."""
    rng = np.random.default_rng(1)
    born = rng.uniform(-700, days[-1], (n_animals, 1))
    is_alive = (days > born) & (days < born + rng.exponential(730, (n_animals, 1)))
    moves = (rng.random((n_animals, days[-1] + 1)) < 1 / 365).cumsum(axis=1) + np.arange(n_animals)[:, None]
    animal, visit = np.nonzero(is_alive & (rng.random(is_alive.shape) < p))
    site = np.where(moves[animal, days[visit]] % 2, "A", "B")
    return pd.DataFrame({"id": animal, "date": FIRST_DAY + days[visit], "site": site})


def collars(n_days: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    on = rng.integers(n_days // 4, size=100)
    death, shed = (on + rng.exponential(mean, 100).astype(int) for mean in (1000, 3000))
    off = np.minimum(np.minimum(death, shed), n_days)
    return pd.DataFrame({"id": range(100), "on": FIRST_DAY + on, "off": FIRST_DAY + off, "dead": 1 * (off == death)})


def clock() -> str:
    rows = []
    seasons = captures((365 * np.arange(4)[:, None] + np.arange(65)).ravel(), 1500, 0.03)
    years = captures(365 * np.array([0, 1, 2, 5, 6, 7, 9, 10, 11, 12]), 20_000, 0.5)
    for name, model, sheet, period in (
        ("Daily visits, 300 days between seasons, CJS", rdfit.CJS(), seasons, "day"),
        ("The same, multistate", rdfit.Multistate(), seasons, "day"),
        ("Ten visits in 13 years, φ `~Age`", rdfit.CJS(phi="~Age"), years, "year"),
        ("The same, multistate", rdfit.Multistate(phi="~state + Age"), years, "year"),
    ):
        both = [rdfit.read(sheet, state="site", period=period, time_unit="year", steps=own) for own in (None, False)]
        ours, whole = (timed(lambda model=model, data=data: model.fit(data).summary(), 3) for data in both)
        rows.append(as_long(name, ours, "`steps=False`", whole))
    data = rdfit.read(collars(1461), start="on", end="off", dead="dead", period="week")
    fit = timed(lambda: rdfit.KnownFate().fit(data).summary())
    both = timed(lambda: (fitted := rdfit.KnownFate().fit(data)).summary() and fitted.goodness_of_fit())
    rows.append(as_long("Goodness of fit, 100 collars by the week for four years", both - fit, "the fit", fit))
    return table(HEAD, rows)
