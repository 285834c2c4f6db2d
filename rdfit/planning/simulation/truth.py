"""The true rates of a simulation, checked and spread over classes and time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rdfit.data.timeline import Timeline
from rdfit.planning.simulation.study import Study
from rdfit.support.arrays import Array
from rdfit.support.errors import ModelError, unknown

RATES = (
    "phi", "p", "gamma", "gamma_prime", "pi", "classes_persist", "p_beta", "p_recapture", "p_after_capture",
    "p_marked", "transients", "movement", "losses",
)  # fmt: skip
RESPONSES = ("p_recapture", "p_after_capture", "p_marked")
NODES = 24  # classes that stand for a beta distribution in expected data: exact for up to 47 occasions


@dataclass(frozen=True)
class Truth:
    study: Study
    shares: Array  # [class]
    persist: bool
    survival: Array  # [class, interval], over the whole interval
    leaves: Array  # [class, period]: gamma'' in each step into a period; for period 0, that of the first move
    stays_away: Array  # likewise gamma'
    p: Array  # [class, occasion]
    responses: dict[str, Array]  # the rates that replace p after a capture
    beta: tuple[float, float] | None
    presence: Array  # [pattern, occasion within a period]
    presence_shares: Array
    losses: Array  # [occasion]

    @property
    def away(self) -> Array:
        """`[class, period]`: newcomers are away with the long-run probability."""
        return self.leaves / np.maximum(1 - self.stays_away + self.leaves, 1e-300)

    @cached_property
    def away_next(self) -> Array:
        """`[present or away, class, period]`: the chance of being away in a period, after all the steps into it."""
        steps = np.append(1, self.study._timeline.clock.most_steps)
        memory = self.stays_away - self.leaves
        if_present = np.where(steps == 1, self.leaves, self.away * (1 - memory**steps))
        return np.array([if_present, np.where(steps == 1, self.stays_away, if_present + memory**steps)])

    def arrivals(self) -> Array:
        """`[class, period]`: the expected number of animals that join, so as to keep the planned size."""
        sizes = np.broadcast_to(self.study.population, len(self.study.secondary)) * self.shares[:, None]
        joining = sizes - np.column_stack([np.zeros(len(sizes)), sizes[:, :-1] * self.survival])
        if (joining < -1e-9).any():
            raise ModelError("The population falls faster than animals die. Lower phi, or raise the later sizes.")
        return joining.clip(0)

    def chance(self, occasion: int, group: Any, own: Any, within: Any, previous: Any, marked: Any) -> Array:
        """Capture, given any capture in this period, on the last occasion, or in an earlier period."""
        chance = self.p[group, occasion] * own
        for name, applies in (("p_marked", marked), ("p_recapture", within), ("p_after_capture", previous)):
            if name in self.responses:
                chance = np.where(applies, self.responses[name][group, occasion], chance)
        return chance


def make_truth(study: Study, given: Mapping[str, Any], *, discrete: bool = False) -> Truth:
    """`discrete` replaces beta heterogeneity by classes, through Gauss-Jacobi quadrature."""
    if not isinstance(study, Study):
        raise ModelError("The first argument must be a rdfit.Study.")
    for name in given:
        if name not in RATES and not (name == "psi" and given[name] is None):
            raise ModelError(unknown("rate", name, (*RATES, "psi")))
    rates = {name: value for name, value in given.items() if value is not None}
    timeline = study._timeline
    shares = _shares(rates.get("pi"))
    beta = _beta(rates)
    parts = _by_class(rates, timeline, len(shares))
    persist = bool(rates.get("classes_persist", True))
    parts |= {name: parts[name] * study._looked[0] for name in ("p", *RESPONSES) if name in parts}
    differ = any(np.ptp(parts[name], axis=0).any() for name in ("survival", "leaves", "stays_away"))
    if not persist and (beta or rates.get("transients") or differ):
        raise ModelError("Classes that are redrawn each period apply to p alone, without p_beta or transients.")
    if beta and discrete:
        nodes, weights = _quadrature(*beta)
        parts = _split(parts, len(nodes))
        parts["p"] = parts["p"] * np.tile(nodes, len(shares))[:, None]
        shares = np.kron(shares, weights)
        beta = None
    transients = float(_spread("transients", rates.get("transients", 0.0), 1, (1,))[0, 0])
    if transients:
        parts = _split(parts, 2)
        shares = np.kron(shares, [1 - transients, transients])
        parts["survival"][1::2] = 0.0
    losses = _spread("losses", rates.get("losses", 0.0), 1, (timeline.n_occasions,))[0]
    presence, presence_shares = _movement(rates.get("movement", {}), study)
    responses = {name: parts.pop(name) for name in RESPONSES if name in parts}
    return Truth(
        study, shares, persist, **parts, responses=responses, beta=beta, presence=presence,
        presence_shares=presence_shares, losses=losses,
    )  # fmt: skip


def _by_class(rates: Mapping[str, Any], timeline: Timeline, n_classes: int) -> dict[str, Array]:
    """The rates that can differ among the classes, as `[class, time]`, by their names in `Truth`."""
    k = timeline.n_periods
    if "phi" not in rates and k > 1:
        raise ModelError("Give phi, the survival per unit of time.")

    def by_period(name: str, *lengths: int) -> Array:
        """The first periods, into which nothing moves, repeat the first value."""
        values = _spread(name, rates.get(name, 0.0), n_classes, lengths)
        return np.pad(values, ((0, 0), (k - values.shape[1], 0)), mode="edge")

    def by_occasion(name: str) -> Array:
        values = _spread(name, rates.get(name, 1.0), n_classes, (timeline.n_occasions, k))
        return values if values.shape[1] == timeline.n_occasions else values[:, timeline.period_of]

    leaves = by_period("gamma", max(k - 1, 1))
    return {
        "leaves": leaves,
        "stays_away": by_period("gamma_prime", max(k - 1, 1), max(k - 2, 1)) if "gamma_prime" in rates else leaves,
        "survival": _spread("phi", rates.get("phi", 1.0), n_classes, (k - 1,)) ** np.array(timeline.intervals),
        "p": by_occasion("p"),
    } | {name: by_occasion(name) for name in RESPONSES if name in rates}


def _split(parts: dict[str, Array], copies: int) -> dict[str, Array]:
    return {name: np.repeat(values, copies, axis=0) for name, values in parts.items()}


def probabilities(name: str, given: Any) -> Array:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not ((values >= 0) & (values <= 1)).all():
        raise ModelError(f"{name} must be a probability, or an array of them; got {given!r}.")
    return values


def _spread(name: str, given: Any, n_classes: int, lengths: tuple[int, ...]) -> Array:
    """`[class, time]` from a number, a list by time or by class, or a table by class and time."""
    values = probabilities(name, given)
    if values.ndim == 1 and n_classes > 1 and len(values) == n_classes:
        if n_classes in lengths:
            raise ModelError(f"{name} could run by class or by time. Write [[a], [b]] by class, or [[a, b]] by time.")
        values = values[:, None]
    values = np.atleast_2d(values)
    if values.ndim > 2 or len(values) not in (1, n_classes) or values.shape[1] not in (1, *lengths):
        wanted = " or ".join(map(str, dict.fromkeys(lengths)))
        raise ModelError(
            f"{name} must be one number, or {wanted} by time; with pi, it may also have a row for each class."
        )
    return np.broadcast_to(values, (n_classes, lengths[0] if values.shape[1] == 1 else values.shape[1])).copy()


def _shares(pi: Any) -> Array:
    shares = np.atleast_1d(probabilities("pi", 1.0 if pi is None else pi))
    shares = np.append(shares, 1 - shares) if pi is not None and shares.shape == (1,) else shares
    if shares.ndim != 1 or not np.isclose(shares.sum(), 1):
        raise ModelError("pi must be the share of the first of two classes, or a list of shares that add up to 1.")
    return shares / shares.sum()


def _beta(rates: Mapping[str, Any]) -> tuple[float, float] | None:
    if ("p" in rates) == ("p_beta" in rates):
        raise ModelError("Give either p, the capture probability, or p_beta=(a, b) for one that varies among animals.")
    if "p" in rates:
        return None
    if np.shape(rates["p_beta"]) != (2,) or not all(0 < shape < np.inf for shape in rates["p_beta"]):
        raise ModelError("p_beta must be the two positive parameters of a beta distribution.")
    return float(rates["p_beta"][0]), float(rates["p_beta"][1])


def _quadrature(a: float, b: float) -> tuple[Array, Array]:
    from scipy.special import roots_jacobi

    nodes, weights = roots_jacobi(NODES, b - 1, a - 1)
    return (nodes + 1) / 2, weights / weights.sum()


def _movement(movement: Any, study: Study) -> tuple[Array, Array]:
    nights = max(study.secondary)
    sound = isinstance(movement, Mapping) and all(
        isinstance(pattern, str) and len(pattern) == nights and not pattern.strip("01") for pattern in movement
    )
    shares = probabilities("movement", list(movement.values()) if sound else [])
    if not sound or shares.sum() > 1 + 1e-9:
        raise ModelError(
            f"movement must map patterns of presence over {nights} occasions, such as {'1' * (nights - 1) + '0'!r}, "
            "to shares of the animals that add up to at most 1."
        )
    patterns = np.array([list(map(int, pattern)) for pattern in ["1" * nights, *movement]], float)
    return patterns, np.append(max(1 - shares.sum(), 0.0), shares)
