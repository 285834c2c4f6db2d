"""Expected counts and small simulated studies, made without any of rdfit's own machinery."""

from collections import Counter
from itertools import product

import numpy as np
import pandas as pd

import rdfit


def as_data(table, **options):
    """From `ch`, `freq` and any covariates."""
    return rdfit.Encounters(table.ch, freq=table.freq, covariates=table.drop(columns=["ch", "freq"]), **options)


def followed(n, deaths):
    """Known fates of animals that are marked together, as histories with their counts."""
    rows = [(("10" * t + "11").ljust(2 * len(deaths), "0"), count) for t, count in enumerate(deaths)]
    return [*rows, ("10" * len(deaths), n - sum(deaths))]


def yearly_fates(n, deaths):
    """Each year, n animals are tracked for that year alone."""
    pairs = [(t, pair, count) for t, died in enumerate(deaths) for pair, count in (("11", died), ("10", n - died))]
    histories = [("00" * t + pair).ljust(2 * len(deaths), "0") for t, pair, _ in pairs]
    return rdfit.Encounters(histories, freq=[count for *_, count in pairs], coding="live-dead")


def expected_moves(k, matrix, p, size=1e5):
    """`matrix(interval, cohort)` is of surviving and moving. Each history's chance is a product of matrices."""
    letters, p, rows = "AB" if len(p) > 1 else "1", np.array(p), []
    seen = {letter: np.eye(len(p) + 1)[state] * p[state] for state, letter in enumerate(letters)}
    seen["0"] = np.append(1 - p, 1.0)
    for cohort, (state, first) in product(range(k - 1), enumerate(letters)):
        for later in product(seen, repeat=k - 1 - cohort):
            mass = np.eye(len(p) + 1)[state]
            for t, event in enumerate(later, cohort):
                living = mass[:-1] @ np.atleast_2d(matrix(t, cohort))
                mass = np.append(living, mass.sum() - living.sum()) * seen[event]
            rows.append(("0" * cohort + first + "".join(later), size * mass.sum()))
    return pd.DataFrame(rows, columns=["ch", "freq"]).query("freq > 1e-9")


def steady_population(k, nights, survivals, p, removed):
    """Each class has 100,000 animals, and recruits replace its deaths. A share of each period's catch is removed."""
    counts = Counter()
    for phi in survivals:
        alive = {"": 1e5}
        for t in range(k):
            after = Counter()
            for (ch, n), pattern in product(alive.items(), map("".join, product("01", repeat=nights))):
                n *= p ** pattern.count("1") * (1 - p) ** pattern.count("0")
                lost = n * removed * (pattern[-1] == "1")
                counts[(ch + pattern).ljust(k * nights, "0"), -1] += lost
                counts[(ch + pattern).ljust(k * nights, "0"), 1] += (n - lost) * (1 - phi * (t < k - 1))
                after[ch + pattern] += (n - lost) * phi
                after["0" * nights * (t + 1)] += (n - lost) * (1 - phi)
            alive = after
    rows = [(ch, sign * n) for (ch, sign), n in counts.items() if "1" in ch and n]
    return pd.DataFrame(rows, columns=["ch", "freq"])


def recaptures(seed, k, n, phi, p, lost=lambda earlier: 0.0):
    """n animals are marked on each occasion. The rates take the interval, the cohort and the animal's kind."""
    rng, rows = np.random.default_rng(seed), []
    for cohort, animal in product(range(k - 1), range(n)):
        ch, kind, is_lost = "0" * cohort + "1", animal % 2, False
        while len(ch) < k and not is_lost and rng.random() < phi(len(ch) - 1, cohort, kind):
            ch += "01"[int(rng.random() < p(len(ch) - 1, cohort, kind))]
            is_lost = ch[-1] == "1" and rng.random() < lost(ch.count("1") - 1)
        rows.append((ch.ljust(k, "0"), -1 if is_lost else 1, kind))
    return pd.DataFrame(rows, columns=["ch", "freq", "kind"])


def tracked(seed, n, k, phi, silent):
    """Animals enter in the first three intervals. A radio may be silent in any, and be heard again."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(n):
        ch = "00" * rng.integers(3)
        while len(ch) < 2 * k and not ch.endswith("11"):
            ch += "00" if "1" in ch and rng.random() < silent else "10" if rng.random() < phi else "11"
        rows.append((ch.ljust(2 * k, "0"), 1))
    return pd.DataFrame(rows, columns=["ch", "freq"])
