"""Simulated sites that are trapped in turn, in continuous time. None of rdfit's machinery is used."""

import numpy as np
import pandas as pd

FIRST_DAY, MONTH = np.datetime64("2023-04-03"), 365.25 / 12


def calendar(n_sites, n_rounds, nights, apart, wait=28):
    """Each site's visits, as lists of days from 0. A site starts `apart` days after the one before."""
    return {
        f"S{site:02d}": [[wait * turn + apart * site + night for night in range(nights)] for turn in range(n_rounds)]
        for site in range(n_sites)
    }


def study(seed, visits, size=60, phi=0.8, p=0.35):
    """The captures and the log. Recruits replace the dead; phi is monthly."""
    rng, rows = np.random.default_rng(seed), []
    for site, own in visits.items():
        animals, born = np.arange(size), size
        for turn, days in enumerate(own):
            if turn:
                died = rng.random(size) > phi ** ((np.mean(days) - np.mean(own[turn - 1])) / MONTH)
                animals = np.where(died, born + np.cumsum(died) - 1, animals)
                born += died.sum()
            rows += [(f"{site}-{n}", day, site, "FM"[n % 2]) for day in days for n in animals[rng.random(size) < p]]
    captures = pd.DataFrame(rows, columns=["tag", "date", "site", "sex"])
    log = pd.DataFrame(
        [(site, day) for site in visits for days in visits[site] for day in days], columns=["site", "date"]
    )
    return tuple(table.assign(date=(FIRST_DAY + table["date"].to_numpy(int)).astype(str)) for table in (captures, log))
