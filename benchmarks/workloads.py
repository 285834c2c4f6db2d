"""The simulated data of the speed benchmark. Run as a script, one large fit in a process of its own."""

import json
import string
import sys
import time

import numpy as np

import rdfit

MODELS = {
    "cjs": rdfit.CJS(phi="~time + weight", p="~time"),
    "robust": rdfit.RobustDesign(phi="~weight", p="~session", emigration="markovian"),
    "multistate": rdfit.Multistate(phi="~state + weight", p="~state + time"),
    "effect": rdfit.CJS(phi="~time + weight", p="~time + (1|id)"),
}
SHAPES = {"cjs": [1] * 20, "effect": [1] * 20, "robust": [5] * 10}


def with_weight(secondary: list[int], n: int) -> rdfit.Encounters:
    """Exactly `n` animals, marked evenly over the periods but the last, whose survival rises with their weight."""
    rng, k, nights = np.random.default_rng(1), len(secondary), secondary[0]
    weight, start = rng.normal(size=n).round(6), rng.integers(k - 1, size=n)
    alive, away, periods = np.zeros(n, bool), np.zeros(n, bool), []
    for t in range(k):
        new = start == t
        alive = new | alive & (rng.random(n) < 1 / (1 + np.exp(-1.2 - 0.5 * weight)))
        away = ~new & (rng.random(n) < np.where(away, 0.5, 0.2) * (nights > 1))
        caught = (rng.random((n, nights)) < (0.3 if nights > 1 else 0.5)) & (alive & ~away)[:, None]
        while (missed := new & ~caught.any(axis=1)).any():
            caught[missed] = rng.random((missed.sum(), nights)) < 0.3
        periods.append(caught)
    return rdfit.Encounters(np.hstack(periods), covariates={"weight": weight}, secondary=secondary)


def moving(n: int, n_states: int = 3, occasions: int = 12) -> rdfit.Encounters:
    """As `with_weight`, among states. Seven animals in ten stay, and the rest move to any state."""
    rng = np.random.default_rng(1)
    weight = rng.normal(size=n).round(6)
    start = rng.integers(occasions - 1, size=n)
    state = rng.integers(n_states, size=n)
    alive, seen = np.zeros(n, bool), np.zeros((n, occasions), np.uint8)
    for t in range(occasions):
        alive = (start == t) | alive & (rng.random(n) < 1 / (1 + np.exp(-0.8 - state / n_states - 0.5 * weight)))
        state = np.where(rng.random(n) < 0.7, state, rng.integers(n_states, size=n))
        caught = (start == t) | alive & (rng.random(n) < 0.4 + 0.3 * state / n_states)
        seen[:, t] = np.where(caught, ord("A") + state, ord("0"))
    histories = seen.view(f"S{occasions}").ravel().astype(str)
    return rdfit.Encounters(histories, covariates={"weight": weight}, states=string.ascii_uppercase[:n_states])


def visiting(periods: int, nights: int) -> rdfit.Encounters:
    """1,000 animals live at a time. Each arrives on any night of a period, and stays about a third of its length."""
    rng = np.random.default_rng(1)
    living = np.arange(1000)
    caught = np.zeros((1000 * periods, periods, nights), bool)
    for t in range(periods):
        living = np.where(rng.random(1000) < 0.8, living, 1000 * t + np.arange(1000))
        since_arrival = np.arange(nights) - rng.integers(nights, size=(1000, 1))
        is_there = (since_arrival >= 0) & (since_arrival < rng.geometric(3 / nights, (1000, 1)))
        caught[living, t] = is_there & (rng.random((1000, nights)) < 0.4)
    caught = caught.reshape(len(caught), -1)
    return rdfit.Encounters(caught[caught.any(axis=1)], secondary=[nights] * periods)


def sexes(years: int) -> rdfit.Encounters:
    """50 animals of each sex are marked every year."""
    study = rdfit.Study(secondary=[1] * years, releases=50, groups={"sex": ["F", "M"]})
    return rdfit.simulate(study, phi=0.78, p=0.5, seed=1)


def random_years(years: int, releases: int) -> rdfit.Encounters:
    study, truth = rdfit.Study(secondary=[1] * years, releases=releases), {"phi": [1.0], "p": [0.0], "sigma": [0.5]}
    return rdfit.simulate(study, truth=rdfit.CJS(phi="~1 + (1|time)"), coefficients=truth, seed=1)


def workload(family: str, n: int) -> rdfit.Encounters:
    return with_weight(SHAPES[family], n) if family in SHAPES else moving(n)


if __name__ == "__main__":
    family, size = sys.argv[1], int(sys.argv[2])
    MODELS[family].fit(workload(family, min(size, 40_000)))  # loads the compiled code, which is that for large data
    data = workload(family, size)
    wall, cpu = time.perf_counter(), time.process_time()
    fit = MODELS[family].fit(data)
    sound = fit.converged and (fit.coefficients.status == "ok").all()
    print(json.dumps({"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu, "sound": bool(sound)}))
