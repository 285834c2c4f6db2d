"""A hundred simulated sites with calendars of their own, against the same animals on one calendar."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import table
from timing import HEAD, RDFIT, as_long, first_and_later, timed

import rdfit

N_SITES, N_MONTHS, N_NIGHTS = 100, 8, 3


def sheets(n_animals: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The captures on one calendar, the same on each site's own, and its log. Some sites miss a night or a month."""
    rng, (month, night) = np.random.default_rng(1), np.divmod(np.arange(N_MONTHS * N_NIGHTS), N_NIGHTS)
    later = np.arange(N_SITES)[:, None] % 15 + rng.integers(4, size=(N_SITES, N_MONTHS))[:, month]
    sampled = (rng.random((N_SITES, N_MONTHS)) > 0.05)[:, month] & ~((rng.random(later.shape) < 0.1) & (night == 2))
    site, born = rng.integers(N_SITES, size=n_animals), rng.integers(-3, N_MONTHS, (n_animals, 1))
    alive = (month >= born) & (month < born + rng.geometric(0.2, (n_animals, 1)))
    animal, occasion = np.nonzero(alive & sampled[site] & (rng.random(alive.shape) < 0.4))
    shared = np.datetime64("2024-01-02") + 30 * month + night
    captures = pd.DataFrame({"tag": animal, "site": site[animal]}).map("N{}".format)
    log = pd.DataFrame({"site": [f"N{own}" for own in np.nonzero(sampled)[0]], "date": (shared + later)[sampled]})
    return captures.assign(date=shared[occasion]), captures.assign(date=(shared + later)[site[animal], occasion]), log


def sites() -> str:
    with tempfile.TemporaryDirectory() as folder:
        shared, own, log = (Path(folder) / name for name in ("shared.csv", "own.csv", "log.csv"))
        for path, frame in zip((shared, own, log), sheets(170_000), strict=True):
            frame.head(500_000).to_csv(path, index=False)
        with_log = timed(lambda: rdfit.read(own, effort=log), 3)
        without = timed(lambda: rdfit.read(shared, groups="site", rota=False), 3)
        rows = [as_long("Reading 500,000 captures with a log", with_log, "without one", without)]
        one, many, visits = sheets(30_000)
        for path, frame in zip((shared, own, log), (one, many, visits), strict=True):
            frame.to_csv(path, index=False)
        fit = [*RDFIT, "fit", "--p", "~session + c", "--emigration", "none"]
        ours = first_and_later([*fit, own, "--effort", log])[0].seconds
        theirs = first_and_later([*fit, shared, "--groups", "site", "--rota", "none"])[0].seconds
        rows.append(as_long("Robust design, first use", ours, "one calendar", theirs))
    data = rdfit.read(many, effort=visits), rdfit.read(one, groups="site", rota=False)
    for name, model in (
        ("Robust design", rdfit.RobustDesign(p="~session + c", emigration="none")),
        ("CJS", rdfit.CJS(phi="~time")),
    ):
        ours, theirs = (timed(lambda model=model, which=which: model.fit(which).summary(), 3) for which in data)
        rows.append(as_long(f"{name}, {data[0].n_animals:,} animals, warm", ours, "one calendar", theirs))
    return table(HEAD, rows)
