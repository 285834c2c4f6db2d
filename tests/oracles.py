"""Slow, plain calculations that share no code with rdfit."""

import itertools

import numpy as np

import rdfit


def all_histories(length):
    return ["".join(digits) for digits in itertools.product("01", repeat=length)][1:]


def robust_probability(history, secondary, phi, leave, remain, p, lost=False):
    """Pr(history | first period), summed over every path of hidden states. `p(period, night, pattern)` is capture."""
    edges = np.cumsum([0, *secondary])
    patterns = [history[a:b] for a, b in itertools.pairwise(edges)]
    seen = [t for t, pattern in enumerate(patterns) if "1" in pattern]
    first, end = seen[0], seen[-1] if lost else len(secondary) - 1
    if lost:
        patterns[end] = patterns[end][: patterns[end].rindex("1") + 1]

    def chance(t, pattern):
        steps = [p(t, j, pattern[:j]) for j in range(len(pattern))]
        return np.prod([1 if y == "." else q if y == "1" else 1 - q for y, q in zip(pattern, steps, strict=True)])

    total = 0.0
    for path in itertools.product(("here", "away", "dead"), repeat=end - first):
        weight, before = 1.0, "here"
        for t, state in enumerate(path, first + 1):
            going = (leave if before == "here" else remain)[t]
            moves = {"here": phi[t - 1] * (1 - going), "away": phi[t - 1] * going, "dead": 1 - phi[t - 1]}
            weight *= float(state == "dead") if before == "dead" else moves[state]
            weight *= chance(t, patterns[t]) if state == "here" else float("1" not in patterns[t])
            before = state
        total += weight
    never = history[edges[first] : edges[first + 1]].replace("1", "0")
    return total * chance(first, patterns[first]), 1 - chance(first, never)


def with_covariates(data, seed=0, **options):
    """The same histories with a sex and a mass that have no effect."""
    rng, n = np.random.default_rng(seed), len(data.freq)
    covariates = {"sex": rng.choice(["F", "M"], n), "mass": rng.normal(30, 5, n).round(1)}
    timing = {"secondary": data.secondary, "intervals": data.intervals}
    return rdfit.Encounters(data.histories, freq=data.freq, covariates=covariates, **timing, **options)


def within(table, truth, errors=3.5):
    """Whether every estimate lies within a few standard errors of the truth."""
    return bool((np.abs(table.estimate - np.asarray(truth)) < errors * table.se).all())
