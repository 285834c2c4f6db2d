"""Simulated animals that live one day at a time, and the records that visits to them would leave.

Nothing here uses rdfit. A year has 365.25 days, and what happens once a year does so on the same day of each.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FIRST_DAY = pd.Timestamp("2010-01-01")
YEAR = 365.25


def dates(days):
    return FIRST_DAY + pd.to_timedelta(np.asarray(days), "D")


@dataclass
class Lives:
    """Each array is `[animal, day]`."""

    alive: np.ndarray
    stage: np.ndarray
    away: np.ndarray
    tags: np.ndarray  # how many of the two have been on since birth: 1 for the left, and 2 for the right
    mass: np.ndarray
    sex: np.ndarray  # [animal]


def lives(rng, n, n_years, phi=lambda age, day, male: 0.85 - 0.1 * male):
    """A third are there at the start, and the rest are born in the winters after it. `phi` is yearly survival."""
    n_days = int(YEAR * (n_years + 1))
    born = np.where(rng.random(n) < 1 / 3, 0, rng.integers(n_years, size=n) * YEAR).astype(int)
    male = rng.random(n) < 0.5
    now = {"alive": born == 0, "stage": rng.random(n) < 0.5, "away": rng.random(n) < 0.4}
    now |= {"tags": np.full(n, 3, np.int8), "mass": rng.normal(0, 2, n).astype(np.float32)}
    kept = {name: np.empty((n_days, n), values.dtype) for name, values in now.items()}
    for day in range(n_days):
        survives = rng.random(n) < phi((day - born) / YEAR, day, male) ** (1 / YEAR)
        now["alive"] = (now["alive"] & survives) | (born == day)
        if day and day == int(round(day / YEAR) * YEAR):
            now["stage"] = now["stage"] ^ (rng.random(n) < np.where(now["stage"], 0.1, 0.25))
            now["away"] = rng.random(n) < np.where(now["away"], 0.7, 0.2)
            lost = (rng.random((2, n)) < 0.1 * (born < day)).T @ [1, 2]
            now["tags"] = (now["tags"] & ~lost).astype(np.int8)
            now["mass"] = (0.5 * now["mass"] + rng.normal(0, 1.73, n)).astype(np.float32)
        for name, values in now.items():
            kept[name][day] = values
    return Lives(**{name: values.T for name, values in kept.items()}, sex=np.where(male, "M", "F"))


def yearly_days(rng, years, nights=1, spread=20):
    """In May, give or take some days."""
    first = (np.array(years) * YEAR + 135 + rng.integers(-spread, spread + 1, len(years))).astype(int)
    return (first[:, None] + np.arange(nights)).ravel()


def captures(rng, animals, days, p=0.6, *, present=False, prefix="a"):
    """A row for each capture. With `present`, the animals that are away cannot be caught."""
    can_be_caught = animals.alive[:, days] & ~(animals.away[:, days] & present) & (animals.tags[:, days] > 0)
    row, visit = np.nonzero(can_be_caught & (rng.random(can_be_caught.shape) < p))
    day = days[visit]
    return pd.DataFrame(
        {
            "id": [f"{prefix}{number}" for number in row],
            "date": dates(day),
            "sex": animals.sex[row],
            "stage": np.where(animals.stage[row, day], "B", "A"),
            "tags": np.array(["neither", "left", "right", "both"])[animals.tags[row, day]],
            "mass": (20 + animals.mass[row, day]).astype(float).round(1),
            "event": "caught",
        }
    )


def reports(rng, animals, caught, until, r=0.4, sightings=0.0):
    """Deaths of the marked that are found, and sightings at so many a year, up to the day `until`."""
    first = caught.sort_values("date").drop_duplicates("id")
    row = first["id"].str.extract(r"(\d+)")[0].astype(int).to_numpy()
    marked = (first["date"] - FIRST_DAY).dt.days.to_numpy()
    death = animals.alive.shape[1] - animals.alive[row, ::-1].argmax(axis=1)
    is_found = (death <= until) & (rng.random(len(row)) < r)
    day = np.arange(until + 1)
    is_seen = (day > marked[:, None]) & (day < death[:, None]) & (rng.random((len(row), len(day))) < sightings / YEAR)
    who, when = np.nonzero(is_seen)
    found = first[is_found].assign(date=dates(death[is_found]), event="dead")
    return pd.concat([found, first.iloc[who].assign(date=dates(when), event="seen")], ignore_index=True)


def collars(rng, animals, first_days, last_day, worn=500):
    """A row for each deployment. Collars go on during `first_days`, and are shed after `worn` days on average."""
    on = rng.choice(first_days, len(animals.sex))
    row = np.flatnonzero(animals.alive[np.arange(len(on)), on])
    death = animals.alive.shape[1] - animals.alive[row, ::-1].argmax(axis=1)
    off = np.minimum(on[row] + rng.exponential(worn, len(row)).astype(int), last_day)
    columns = {
        "on": dates(on[row]),
        "off": dates(np.minimum(off, death)),
        "fate": np.where(death <= off, "dead", "off"),
    }
    return pd.DataFrame({"id": [f"a{number}" for number in row], "sex": animals.sex[row], **columns})


def checks(rng, animals, days, skipped=0.0):
    """A row for each check, up to the one that finds the animal dead."""
    row = np.flatnonzero(animals.alive[:, days[0]])
    is_checked = rng.random((len(row), len(days))) >= skipped
    is_checked[:, [0, -1]] = True
    is_dead = is_checked & ~animals.alive[row][:, days]
    who, visit = np.nonzero(is_checked & (is_dead.cumsum(axis=1) <= is_dead))
    status = np.where(is_dead[who, visit], "dead", "alive")
    return pd.DataFrame({"id": row[who], "sex": animals.sex[row[who]], "date": dates(days[visit]), "status": status})
