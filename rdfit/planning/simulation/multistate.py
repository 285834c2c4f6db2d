"""Animals that move among states: the true rates, simulated histories and expected counts."""

import string
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.encounters import Encounters
from rdfit.data.histories import CAUGHT, captured, in_state, to_strings
from rdfit.data.limits import MAX_STATES
from rdfit.data.origin import Origin
from rdfit.data.states import StateKey, labelled_codes
from rdfit.planning.simulation.study import Study
from rdfit.planning.simulation.truth import probabilities
from rdfit.support.arrays import Array, choose
from rdfit.support.errors import DataError, ModelError, listing

RATES = ("psi", "states", "phi", "p", "initial", "delta", "losses", "transients", "p_after_capture", "memory")


def has_states(rates: Mapping[str, Any]) -> bool:
    return rates.get("psi") is not None


@dataclass(frozen=True)
class StateTruth:
    study: Study
    labels: tuple[str, ...]
    psi: Array  # [interval, from, to]
    phi: Array  # [state, interval], per unit of time
    p: Array  # [state, period]
    p_after_capture: Array
    delta: Array  # [state]
    initial: Array  # [state]: the shares of the newcomers, or of the newly marked
    losses: float
    transients: float
    memory: float

    @property
    def observable(self) -> Array:
        return np.flatnonzero(self.p.any(axis=1))

    def steps(self, interval: int) -> int:
        return int(self.study._timeline.clock.most_steps[interval])

    def survival(self, interval: int) -> Array:
        """Over one step of the interval."""
        return self.phi[:, interval] ** (self.study.intervals[interval] / self.steps(interval))

    def matrix(self, interval: int) -> Array:
        """`[from, to]`: surviving and moving, over the whole interval."""
        return np.linalg.matrix_power(self.survival(interval)[:, None] * self.psi[interval], self.steps(interval))

    def newcomers(self) -> tuple[Array, Array]:
        """`[period, state]`: the expected numbers that join or are marked; and, of a population, its expected sizes."""
        k = len(self.study.secondary)
        if self.study.population is None:
            marked = np.broadcast_to(self.study.releases, k)[:, None] * self.initial
            return marked, np.full(marked.shape, np.nan)
        joining, sizes = np.zeros((2, k, len(self.labels)))
        for t, planned in enumerate(np.broadcast_to(self.study.population, k)):
            if t:
                sizes[t] = (sizes[t - 1] - self.transients * joining[t - 1]) @ self.matrix(t - 1)
            if planned < sizes[t].sum() - 1e-9:
                raise ModelError("The population falls faster than animals die. Lower phi, or raise the later sizes.")
            joining[t] = max(planned - sizes[t].sum(), 0) * self.initial
            sizes[t] += joining[t]
        return joining, sizes

    def data(self, codes: Array, freq: Array, source: str) -> Encounters:
        """`codes` number the observable states alone."""
        labels = tuple(self.labels[state] for state in self.observable)
        lettered = all(len(label) == 1 and label in string.ascii_uppercase + "123456789" for label in labels)
        key = StateKey(labels, "".join(labels) if lettered else string.ascii_uppercase[: len(labels)])
        key = StateKey(key.labels, key.characters, key.spare() if (self.delta < 1).any() else "")
        return Encounters(
            to_strings(codes, key.letters), freq=freq, secondary=self.study.secondary, intervals=self.study.intervals,
            steps=self.study.steps,
            states=dict(zip(key.characters, labels, strict=True)), unknown=key.unknown or None, _origin=Origin(source),
        )  # fmt: skip

    def values(self, name: str, table: pd.DataFrame, period: pd.Series | None) -> Array:
        """The truth for each row of a table of estimates, or NaN where that is not one number."""
        p_star = 1 - (1 - self.p) ** np.array(self.study.secondary)
        by_time = {"phi": self.phi, "psi": np.moveaxis(self.psi, 0, -1), "p": p_star, "p_star": p_star}
        by_time |= {"delta": self.delta[:, None], "abundance": self.newcomers()[1].T + (np.nan if self.losses else 0.0)}
        by_time |= {"initial": self.initial[:, None]} if self.study.population is None else {}
        found = np.full(len(table), np.nan)
        for row in range(len(table)) if name in by_time else ():
            values = by_time[name]
            for column in ("state", "to")[: values.ndim - 1]:
                label = table[column].iloc[row] if column in table else None
                wanted = self.observable if name in ("p", "p_star", "delta") else range(len(self.labels))
                own = [state for state in wanted if label in (None, self.labels[state])]
                values = values[own] if column == "state" else values[:, own]
            values = values if period is None or values.shape[-1] == 1 else values[..., int(period.iloc[row]) - 1]
            found[row] = values.flat[0] if values.size and np.ptp(values) < 1e-9 * (1 + values.flat[0]) else np.nan
        return found


def make_state_truth(study: Study, given: Mapping[str, Any]) -> StateTruth:
    rates = {name: value for name, value in given.items() if value is not None}
    if not isinstance(study, Study) or len(study.secondary) < 2:
        raise ModelError("Movement among states needs a rdfit.Study of two or more periods.")
    others = [name for name in rates if name not in RATES]
    if others:
        raise ModelError(f"{others[0]} cannot be combined with psi, which goes with {listing(RATES[1:], 10)}.")
    if "phi" not in rates or "p" not in rates:
        raise ModelError("Give phi, the survival per unit of time, and p, the capture probability.")
    psi = probabilities("psi", rates["psi"])
    k = len(study.secondary)
    n = psi.shape[-1] if psi.ndim else 0
    if psi.shape not in ((n, n), (k - 1, n, n)) or not np.allclose(psi.sum(axis=-1), 1) or n > MAX_STATES:
        raise ModelError(
            f"psi must be a square table of up to {MAX_STATES} states whose rows add up to 1, or one for each interval."
        )
    labels = tuple(labelled_codes(rates.get("states", string.ascii_uppercase[:n])).values())
    if len(labels) != n:
        raise ModelError(f"states has {len(labels)} labels, and psi has {n} states.")

    def by_state(name: str, default: Any, length: int) -> Array:
        own = rates.get(name, default)
        own = [own.get(label) for label in labels] if isinstance(own, Mapping) and len(own) == n else own
        values = probabilities(name, own)
        values = values[:, None] if values.ndim == 1 else np.atleast_2d(values)
        if values.ndim > 2 or len(values) not in (1, n) or values.shape[1] not in (1, length):
            by_time = f", or a table by state and {length} times" if length > 1 else ""
            raise ModelError(f"{name} must be one number, or one for each of the {n} states{by_time}.")
        return np.broadcast_to(values, (n, length))

    def single(name: str) -> float:
        value = probabilities(name, rates.get(name, 0.0))
        if value.ndim:
            raise ModelError(f"With psi, {name} must be one number.")
        return float(value)

    p = by_state("p", None, k)
    seen = p.sum(axis=1) > 0
    possible = seen if study.population is None else np.ones(n, bool)
    if not seen.any():
        raise ModelError("p is 0 in every state.")
    initial = by_state("initial", possible / possible.sum(), 1)[:, 0]
    delta = by_state("delta", 1.0, 1)[:, 0]
    if not np.isclose(initial.sum(), 1) or initial[~possible].any():
        raise ModelError("initial must add up to 1 over the states and, with releases=, be 0 where p is 0.")
    if study.population is None and max(study.secondary) > 1 and not p[initial > 0].all():
        raise ModelError("With releases=, every animal must be catchable in its first period. Use population=.")
    if max(study.secondary) > 1 and ((delta < 1).any() or "p_after_capture" in rates):
        raise ModelError("With psi, delta and p_after_capture need one occasion a period.")
    looked = study._looked[0]
    starts = study._timeline.starts
    if (looked != looked[starts][study._timeline.period_of]).any():
        raise ModelError("With psi, sampled can leave out only whole periods. For single occasions, give truth=.")
    p = p * looked[starts]
    after = by_state("p_after_capture", p, k) * seen[:, None] * looked[starts]
    psi = np.broadcast_to(psi, (k - 1, n, n))
    extras = map(single, ("losses", "transients", "memory"))
    return StateTruth(
        study, labels, psi, by_state("phi", None, k - 1), p, after, delta, initial / initial.sum(), *extras
    )


def draw_states(truth: StateTruth, rng: np.random.Generator) -> Encounters:
    timeline = truth.study._timeline
    by_release = truth.study.population is None
    joining = truth.newcomers()[0]
    totals = joining.sum(axis=1).round().astype(int)
    totals[1:] = totals[1:] if by_release else rng.poisson(joining.sum(axis=1)[1:])
    start = np.repeat(np.arange(timeline.n_periods), totals)
    n = len(start)
    codes = np.zeros((len(start), timeline.n_occasions), np.int8)
    state = before = rng.choice(len(truth.labels), n, p=truth.initial)
    stays = rng.random(n) >= truth.transients
    alive, lost, caught = (np.zeros(n, bool) for _ in range(3))
    for t, nights in enumerate(timeline.secondary):
        for _ in range(truth.steps(t - 1) if t else 0):
            alive &= stays & (rng.random(n) < truth.survival(t - 1)[state])
            moved = np.where(rng.random(n) < truth.memory, before, choose(truth.psi[t - 1][state].T, rng))
            before = np.where(alive, state, before)
            state = np.where(alive, moved, state)
        new = start == t
        alive |= new
        chance = np.where(caught & (nights == 1), truth.p_after_capture[state, t], truth.p[state, t])
        opening = np.where(new & by_release, choose((1 - chance) ** np.arange(nights)[:, None], rng), -1)
        for night in range(nights):
            caught = np.where(night <= opening, night == opening, alive & (rng.random(n) < chance))
            event = np.where(
                rng.random(n) < truth.delta[state], in_state(np.searchsorted(truth.observable, state)), CAUGHT
            )
            codes[:, timeline.starts[t] + night] = caught * event
            lost |= caught & (rng.random(n) < truth.losses)
            alive &= ~lost
    seen = np.flatnonzero(captured(codes).any(axis=1))
    if not len(seen):
        raise DataError("No animal was caught in this simulation. Raise p or the number of animals.")
    return truth.data(codes[seen], np.where(lost[seen], -1, 1), "Simulated data")
