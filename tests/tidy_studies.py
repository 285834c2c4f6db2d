"""Simulated studies with nothing to ask about, and the harmless columns that real sheets have."""

import numpy as np
import pandas as pd

OBSERVERS = ["AB", "CD", "EF", "GH"]
WEATHER = ["dry", "rain", "cloudy", "windy", "fog"]
REMARKS = ["ticks", "torn ear", "wet", "bit handler", "old scar", "moulting", "fleas", "photo taken", "tag checked"]


def calendar(rng):
    """The days of trapping, and the visit of each."""
    kind = rng.choice(["bursts", "yearly", "closed", "weekly"], p=[0.5, 0.2, 0.15, 0.15])
    n_visits = 1 if kind == "closed" else rng.integers(3, 11)
    n_nights = {"bursts": rng.integers(2, 6), "closed": rng.integers(4, 9)}.get(kind, 1)
    gap = {"bursts": rng.choice([28, 60, 365]), "yearly": 365}.get(kind, 7)
    starts = gap * np.arange(n_visits) + rng.integers(gap // 14 + 1, size=n_visits)
    return (starts[:, None] + np.arange(n_nights)).ravel(), np.repeat(np.arange(n_visits), n_nights)


def study(seed):
    """Captures, and the arguments of `read`."""
    rng = np.random.default_rng(seed)
    days, visit = calendar(rng)
    size, phi = int(rng.choice([25, 60, 150, 400])), rng.uniform(0.4, 0.9)
    born = np.append(np.zeros(size, int), np.repeat(np.arange(1, visit[-1] + 1), round(size * (1 - phi))))
    last = born + rng.geometric(1 - phi, len(born))
    odds = rng.normal(-0.8, 0.6) + rng.normal(0, 0.4, len(days)) + rng.normal(0, rng.choice([0, 0.7]), (len(born), 1))
    is_alive = (born[:, None] <= visit) & (visit < last[:, None])
    night, animal = np.nonzero((is_alive & (rng.random(odds.shape) < 1 / (1 + np.exp(-odds)))).T)
    dates = pd.Timestamp("2012-04-02") + pd.to_timedelta(days, "D")
    n = len(night)
    is_new = ~pd.Series(animal).duplicated().to_numpy()
    tags = pd.factorize(animal)[0] + 101 if rng.random() < 0.5 else rng.permutation(len(born))[animal] + 1000
    of_night = {
        "weather": rng.choice(WEATHER, len(days), p=[0.45, 0.2, 0.2, 0.1, 0.05]),
        "observer": rng.choice(OBSERVERS, len(days))[visit if rng.random() < 0.5 else np.arange(len(days))],
        "temperature": rng.normal(10, 5, len(days)).round(rng.integers(2)),
        "rain (mm)": (rng.exponential(4, len(days)) * (rng.random(len(days)) < 0.4)).round(),
    }
    of_capture = {
        "handler": rng.choice(OBSERVERS, n),
        "remarks": np.where(rng.random(n) < 0.1, rng.choice(REMARKS, n), ""),
        "sex": rng.choice(["F", "M"], len(born))[animal],
        "age": np.where((born[animal] == visit[night]) & (animal % 3 > 0), "juvenile", "adult"),
        "mass": rng.normal(25, 4, n).round(rng.integers(2)),
        "recapture": np.where(is_new, "N", "Y"),
        "station": [f"{'ABCDE'[k % 5]}{k // 5 + 1}" for k in (animal + rng.integers(3, size=n)) % 25],
        "plot": rng.choice(["Ash", "Elm", "Oak"], len(born))[animal],
        "checked at": [f"{hour:02}:{minute:02}" for hour, minute in rng.integers([6, 0], [10, 60], (n, 2))],
        "record": np.arange(n) + 1,
    }
    extras = {name: values[night] for name, values in of_night.items()} | of_capture
    kept = [name for name in extras if name in ("weather", "observer", "remarks") or rng.random() < 0.5]
    sheet = pd.DataFrame({"tag": tags, "date": dates[night], **{name: extras[name] for name in kept}})
    if rng.random() < 0.3:
        remarks = rng.choice(["", "late start", "cattle", "full moon"], len(days), p=[0.85, 0.05, 0.05, 0.05])
        return sheet, {"effort": pd.DataFrame({"date": dates, **of_night, "traps": 50, "notes": remarks})}
    return sheet, {}
