"""A study whose truth is a model with its coefficients, or the fit to a pilot study.

The model is laid over a stand-in data set, which has one animal for each group, row of covariates and cohort.
"""

import copy
import string
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.clock import StepLength
from rdfit.data.contents import contents
from rdfit.data.encounters import Encounters
from rdfit.data.fates import NEST, PAIRED
from rdfit.data.states import labelled_codes
from rdfit.declare.formula import SIGMA, is_on_animal
from rdfit.design.design import Design
from rdfit.engine.point import Point
from rdfit.engine.search import Optimum
from rdfit.fitting.problem import Problem
from rdfit.hmm.histories import draw_histories, list_histories
from rdfit.planning.simulation.study import Study
from rdfit.results.fit import Fit
from rdfit.results.inference import wald
from rdfit.results.inference.blanking import with_drawn_values
from rdfit.results.inference.cautions import always_confounded, name_rows, range_cautions
from rdfit.results.inference.replicates import Replicates, Simulator, as_data, with_new_effects
from rdfit.results.model import Model
from rdfit.results.solution import Solution
from rdfit.support.arrays import Array, common_value
from rdfit.support.errors import (
    DataError,
    ModelError,
    RdfitError,
    RdfitWarning,
    TooManyHistories,
    listing,
    require_choice,
)

NODES = {1: 48, 2: 24, 3: 12}  # for each effect on the animal, by how many there are
MOST_VALUES = 300  # of a pilot study's rows of covariates


class ModelPlan:
    def __init__(self, study: Study, truth: Model | Fit, coefficients: Mapping[str, Any], states: Any) -> None:
        if not isinstance(truth, Model | Fit) or not isinstance(coefficients, Mapping):
            raise ModelError("truth must be a model or a fit, and coefficients a dictionary by parameter.")
        self.study = study
        self.pilot = truth if isinstance(truth, Fit) else None
        self.model = truth.model if isinstance(truth, Fit) else truth._for_groups(list(study.groups or ()))
        self.model = self.model.replace(impute=None) if self.model.impute else self.model  # planned data have no gaps
        self._warn_of_gaps()
        self.animals, self.labels = self._stand_ins(states)
        self.solution = self._solution(coefficients)
        self.simulator = Simulator(self.solution)
        self._run_at(self.solution.theta)

    def _warn_of_gaps(self) -> None:
        incomplete = self.pilot._solution.design.layout.incomplete if self.pilot else ()
        if names := [column.column for column in incomplete if column.is_used]:
            text = f"The pilot lacks {listing(names)} for some animals. This plan is for a study without gaps."
            warnings.warn(text, RdfitWarning, stacklevel=5)

    def _run_at(self, theta: Array) -> None:
        self.theta = theta
        self.chain, first_captures = self.simulator.chain(theta)
        self.sizes, self.who, self.shares, self.batch = self._numbers(first_captures)

    def _covariates(self) -> pd.DataFrame:
        """The study's own, or else an even spread of the pilot's animals."""
        if self.study.covariates or not self.pilot:
            return self.study._covariate_table
        data = self.pilot._solution.data
        catalogue = self.pilot._solution.design.catalogue
        if catalogue.varying:
            raise ModelError(f"A study cannot be planned with {catalogue.varying[0]!r}, which changes over time.")
        used = {name for slot in catalogue.layout.model_slots if slot.shown for name in slot.parameter.names}
        used |= set(catalogue.latent)
        names = [name for name in catalogue.individual if name in used and name not in (self.study.groups or {})]
        for name in (name for name in names if name in data.groups):
            raise ModelError(f"The pilot's model uses the group {name!r}. Give the Study groups={{{name!r}: [...]}}.")
        if not names or not isinstance(data, Encounters):
            return pd.DataFrame(index=[0])
        table, counts = with_drawn_values(self.pilot._solution)
        table = table[names].dropna().sort_values(names)
        edges = counts[table.index].cumsum()
        count = min(MOST_VALUES, max(round(edges[-1]), 2))
        return table.iloc[np.searchsorted(edges, (np.arange(count) + 0.5) * edges[-1] / count)]

    def _stand_ins(self, states: Any) -> tuple[pd.DataFrame, dict[str, str] | None]:
        """A table of the stand-in animals, with `_group`, `_period` and `_symbol`; and any states by their codes."""
        if states is not None and (self.pilot or not self.model._uses_states()):
            raise ModelError("states applies only to a multistate model that is given with coefficients.")
        labels = None
        has_states = self.pilot.data.states if self.pilot else states is not None
        if self.model._needs_states() or (self.model._uses_states() and has_states):
            if not self.pilot and states is None:
                raise ModelError("Give the labels of the observable states, such as states=['A', 'B'].")
            given = self.pilot.data.states if self.pilot else labelled_codes(states).values()
            labels = dict(zip(string.ascii_uppercase, given, strict=False))
        periods = pd.DataFrame({"_period": range(len(self.study.secondary))})
        if self.study.releases is not None:
            periods = periods[np.broadcast_to(self.study.releases, len(periods)) > 0]
        table = self.study._group_table.assign(_group=lambda own: range(len(own)))
        for part in (periods, pd.DataFrame({"_symbol": list(labels or "1")}), self._covariates()):
            table = table.merge(part, how="cross")
        if self.study.sampled is not None and (self.model._scheme.coding == NEST or self.model._has_known_fates):
            raise ModelError(f"{type(self.model).__name__} has no occasions of capture, so sampled does not apply.")
        table = table[self.study._visited[table["_group"], table["_period"]]].reset_index(drop=True)
        if self.model._scheme.coding == NEST:  # one that is found on the last day tells nothing
            table = table[table["_period"] < len(self.study.secondary) - 1].reset_index(drop=True)
        return table, labels

    def _data(self) -> Encounters:
        study = self.study
        coding = self.model._scheme.coding
        timeline = self.study._timeline
        blank = "00" if coding in PAIRED else "." if coding == NEST else "0"
        histories = [
            blank * start + self._every_visit(symbol, timeline.n_occasions - start)
            for start, symbol in zip(timeline.starts[self.animals["_period"]], self.animals["_symbol"], strict=True)
        ]
        animals = self.animals.drop(columns=["_group", "_period", "_symbol"])
        latent = self.model._recording().latent
        arguments = study._arguments(self._with_series(animals, latent) if latent else animals)
        if coding in PAIRED:  # the last pair's interval is as long as the one before
            arguments["intervals"] = _with_last_again(study.intervals)
        histories = study._with_dots(histories, self.animals["_group"].to_numpy(), len(blank))
        if self.pilot:
            arguments["period_labels"] = _continued(self.pilot.data.period_labels, timeline.n_periods)
            arguments["steps"] = _steps_of(self.pilot) if study.steps is None else study.steps
        return Encounters(histories, coding=coding, states=self.labels, **arguments)

    def _with_series(self, animals: pd.DataFrame, name: str) -> pd.DataFrame:
        """The study gives a latent covariate at first capture. Later values only stand in for those to be drawn."""
        if name not in animals:
            raise ModelError(f"Give the Study the values of {name!r} at first capture: covariates={{{name!r}: [...]}}.")
        first = animals[name].to_numpy(float)
        periods = range(len(self.study.secondary))
        series = {
            f"{name}{t + 1}": first + (t != self.animals["_period"].to_numpy()) * (first.std() or 1.0) for t in periods
        }
        return animals.drop(columns=name).assign(**series)

    def _every_visit(self, symbol: str, length: int) -> str:
        """The history, from its first capture, of an animal that is found whenever it is looked for."""
        if self.model._scheme.coding not in PAIRED:
            return symbol * length
        later = f"{symbol}0" if self.model._structure().captures else "00"
        return f"{symbol}0{later * (length - 1)}"[:-1] + "1"

    def _solution(self, coefficients: Mapping[str, Any]) -> Solution:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RdfitWarning)  # about the stand-in data
            problem = Problem(
                self.model, self._data(), NODES.get(sum(is_on_animal(own) for _, own in self.model._effects()))
            )
        design = problem.design
        if self.pilot:
            theirs = self.pilot._solution
            _adopt(design, theirs.design)
            _require_known_truth(self.pilot, self.study, coefficients)
            known = theirs.beta[~theirs.design.is_of_distributions][: design.sigmas.stop]
        else:
            known = np.zeros(0)
        known = np.append(known, np.full(design.size - len(known), np.nan))
        theta = np.linalg.solve(design.transform, _coefficients(design, known, coefficients))
        solution = Solution(problem, Optimum(Point(theta, 0.0, 0 * theta, np.eye(len(theta))), True, 1, 1, [], []))
        impossible = range_cautions(solution)
        if impossible:
            raise ModelError(impossible[0].replace("estimates", "true values"))
        return solution

    def _numbers(self, first_captures: Array | None) -> tuple[Array, Array, Array, Array]:
        """The sizes of some batches of animals; and for each of the chain's that can be caught: who, chance, batch."""
        study = self.study
        k = len(self.study.secondary)
        name = type(self.model).__name__
        n_groups = len(study._group_table)
        batch = (self.animals["_group"] * k + self.animals["_period"]).to_numpy()
        if first_captures is not None:
            if study.population is None or np.ndim(study.population):
                raise ModelError(f"{name} sets the later numbers itself. Give population=, the first period's size.")
            if (first_captures < 0).any():
                raise ModelError("The true growth is below survival, which implies negative recruitment.")
            who = np.arange(first_captures.size)
            return study.population * first_captures.T.ravel(), who, np.ones(len(who)), who
        shares = self._state_shares() / np.bincount(batch, self._state_shares())[batch]
        if study.population is None:
            return np.tile(np.broadcast_to(study.releases, k), n_groups), self.simulator.who, shares, batch
        if k > 1:
            raise ModelError(f"{name} is conditional on first capture, so with truth= give the Study releases=.")
        return np.full(n_groups, study.population).ravel(), self.simulator.who, shares * self._caught_at_all(), batch

    def _state_shares(self) -> Array:
        """New animals are marked in each state as often as the pilot's were, or else equally."""
        data = self.pilot and self.pilot._solution.data
        key = contents(data).key if data else None
        if not self.labels or not key or not isinstance(data, Encounters):
            return np.ones(len(self.animals))
        first = contents(data).collapsed().codes[np.arange(len(data.freq)), contents(data).caught().argmax(axis=1)]
        counts = [np.abs(data.freq) @ (first == key.letters[code]) for code in key.characters]
        shares = counts if any(counts) else np.ones(len(counts))  # every first state may have been unknown
        return self.animals["_symbol"].map(dict(zip(self.labels, shares, strict=True))).to_numpy()

    def _caught_at_all(self) -> Array:
        """In a closed study."""
        return self.chain.caught_later(self.chain.begin(self.simulator.who), 0)

    def _as_data(self, codes: Array, freq: Array, rows: Array, source: str) -> Encounters:
        animal = self.chain.animals.animal[self.who[rows]]
        return as_data(self.solution, Replicates(codes, freq, animal, 0 * rows, 1), source)

    def draw(self, rng: np.random.Generator) -> Encounters:
        if self.solution.design.shared:
            self._run_at(with_new_effects(self.solution, rng))
        sizes = rng.poisson(self.sizes) if self.solution.design.layout.entry else self.sizes
        counts = np.zeros(len(self.who), int)
        for batch in np.unique(self.batch):
            own = self.batch == batch
            counts[own] = rng.multinomial(sizes[batch], [*self.shares[own] * (1 - 1e-12), 0.0])[:-1]
        rows = np.repeat(np.arange(len(counts)), counts)
        if not len(rows):
            raise DataError("No animal was caught in this simulation. Raise p or the number of animals.")
        if self.solution.design.layout.latent:
            return as_data(
                self.solution, self.simulator.draw_with_covariates(self.theta, self.who[rows], rng), "Simulated data"
            )
        return self._as_data(
            draw_histories(self.chain, self.who[rows], rng)[0], np.ones(len(rows)), rows, "Simulated data"
        )

    def expected(self) -> Encounters:
        shared = self.solution.design.shared
        if shared:
            raise ModelError(
                f"{shared[0].text} differs in every study, so there are no expected data. Use simulate or power."
            )
        if self.solution.design.layout.latent:
            raise TooManyHistories("With latent, the histories cannot be listed. Use simulate.")
        counts = self.sizes[self.batch] * self.shares
        present = np.flatnonzero(counts > 0)
        codes, owner, chance = list_histories(self.chain, self.who[present])
        return self._as_data(codes, counts[present][owner] * chance, present[owner], "Expected data")

    def values(self, name: str, labels: pd.DataFrame, fit: Any) -> Array:
        solution = self.solution
        if name == "abundance" and self.study.population is not None and len(self.study.secondary) == 1:
            return np.full(len(labels), np.ravel(self.study.population)[0])
        continuous = [column for column in labels if column in fit._solution.design.catalogue.continuous]
        try:
            quantity = solution.coefficients().get(name)
            if quantity is None:
                quantity = solution.quantity(name, expand=True, newdata=labels[continuous][:1] if continuous else None)
        except RdfitError:
            return np.full(len(labels), np.nan)
        varies = set(quantity.labels) & set(solution.design.catalogue.continuous) - set(continuous)
        if quantity.counts_animals or varies:
            return np.full(len(labels), np.nan)
        true = quantity.values(solution.theta[None])[0]
        shared = set(labels) & set(quantity.labels) - set(continuous)
        covered = np.ones((len(true), len(labels)), bool)
        for column in shared:
            covered &= quantity.labels[column].to_numpy(object)[:, None] == labels[column].to_numpy(object)
        return common_value(true[:, None], covered)


def _steps_of(pilot: Fit) -> StepLength | bool | None:
    """The pilot's rates are for steps of its own length, if it had steps and did not just take each interval whole."""
    timeline = pilot._solution.design.timeline
    clock = timeline.clock
    if timeline.steps is None or not timeline.intervals:
        return None
    is_whole = not clock.has_long_intervals and clock.lengths.max() > 1.5 * clock.lengths.min()
    return False if is_whole else StepLength(np.median(clock.step_lengths))


def _with_last_again(intervals: Any) -> Any:
    if isinstance(intervals, Mapping):
        return {level: _with_last_again(own) for level, own in intervals.items()}
    return [*intervals, (1.0, *intervals)[-1]]


def _continued(labels: list[Any], count: int) -> list[Any]:
    """The pilot's labels for the periods, and as many more as are needed."""
    step = labels[-1] - labels[-2] if len(labels) > 1 and not isinstance(labels[-1], str) else 1
    more = range(1, count - len(labels) + 1)
    return [*labels, *(f"{labels[-1]}+{n}" if isinstance(labels[-1], str) else labels[-1] + n * step for n in more)][
        :count
    ]


def _adopt(design: Design, pilot: Design) -> None:
    """Give a design the pilot's columns, so that a scale or a spline keeps its meaning."""
    for name, predictor in design.predictors.items():
        theirs = pilot.predictors[name].codings if name in pilot.predictors else {}
        for text, coding in predictor.codings.items() if name in design.layout.rate_names else ():
            if text not in theirs or (coding.continuous and not theirs[text].continuous):
                raise ModelError(f"The pilot study has no estimate of how {name} depends on {text}.")
            known: Any = theirs[text].levels
            new = [] if coding.levels is None else [level for level in coding.levels if level not in list(known)]
            if new:
                raise ModelError(f"The pilot study has no {name} for {text} {listing(new)}. Fit it a simpler formula.")
    predictors = {name: copy.copy(predictor) for name, predictor in pilot.predictors.items()}
    predictors = {name: own for name, own in predictors.items() if name not in pilot.layout.distribution_names}
    for name in predictors.keys() & design.predictors.keys():  # what the pilot's own sampling fixed does not carry over
        predictors[name].parameter = replace(predictors[name].parameter, fixed=design.predictors[name].parameter.fixed)
    design.use(predictors)


def _require_known_truth(pilot: Fit, study: Study, replaced: Mapping[str, Any]) -> None:
    """A value that the pilot leaves open is harmless only if the planned study confounds it in the same way."""
    has_same_design = study.population is None and list(study.secondary) == pilot.data.secondary
    has_same_design = has_same_design and not contents(pilot.data).timeline.sites
    for name in (name for name in pilot.parameters if name not in replaced):
        quantity, found = pilot._assessed[name]
        is_open = found.status == wald.UNIDENTIFIED
        if has_same_design and is_open.any():
            is_open &= ~always_confounded(pilot._solution, quantity)
        if is_open.any():
            raise ModelError(
                f"The pilot study does not determine {name_rows(name, quantity.labels, is_open)}, so it gives no "
                "truth to plan with. Fit it a simpler model, or give values with coefficients=."
            )


def _coefficients(design: Design, beta: Array, given: Mapping[str, Any]) -> Array:
    """`beta` holds those that are known already, and NaN for the rest."""
    free = {
        name: (own.names, design.spans[name])
        for name, own in design.predictors.items()
        if own.parts and name in design.layout.rate_names
    }
    free |= {SIGMA: ([term for _, term in design.names[design.sigmas]], design.sigmas)} if design.effects else {}
    for name in given:
        require_choice("parameter in coefficients", name, free)
    for name, (terms, span) in free.items():
        own = given.get(name, {})
        values = beta[span]
        wanted = f"The true {name} needs a coefficient on the link scale for each of: {listing(terms, 30)}."
        if not isinstance(own, Mapping) and np.size(own) != len(terms):
            raise ModelError(wanted)
        for term, value in own.items() if isinstance(own, Mapping) else zip(terms, np.ravel(own), strict=True):
            require_choice(f"term of {name}", term, terms)
            values[terms.index(term)] = value if isinstance(value, int | float | np.number) else np.nan
        if not np.isfinite(values).all():
            raise ModelError(wanted)
    return np.nan_to_num(beta)
