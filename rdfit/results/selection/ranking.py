"""Comparing models."""

import itertools
import json
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData, require_data
from rdfit.data.sharing import to_share
from rdfit.data.views import split_groups
from rdfit.results.derived.totals import ABUNDANCE, TOTAL_ABUNDANCE
from rdfit.results.documents import columns_used
from rdfit.results.fit import Fit
from rdfit.results.inference import criteria, wald
from rdfit.results.inference.averaging import Models, average
from rdfit.results.inference.terms import averaged_coefficients, importance
from rdfit.results.model import Model
from rdfit.results.selection.fitting import INTERRUPTED, Fitter, Outcome
from rdfit.results.selection.repeats import repeats
from rdfit.results.selection.same_gaps import shared_formulas, with_formulas
from rdfit.results.selection.stages import Stages
from rdfit.results.sharing import data_document, shared_failures
from rdfit.support.errors import ModelError, RdfitWarning, require_choice, unknown
from rdfit.support.files import PathLike, write_whole
from rdfit.support.text import Block, Readable, bullets

FORMAT = "rdfit.ranking"
VERSION = 2
UNBALANCED = (
    "A search fits the terms that look good in more models than the others, so their summed weights mean little. "
    "For importance, rank every combination with compare."
)


class Ranking(Readable):
    """Fits in order of a criterion. Index it by rank from 0, or by name.

    A model counts once. Another spelling of it has no rank and no weight, but can still be had by its name.
    """

    def __init__(
        self, fits: dict[str, Fit], failures: dict[str, str], criterion: str, stages: Stages | None = None
    ) -> None:
        self._every = fits
        self._stages = stages  # if a search chose the models
        self._repeats = repeats(fits)
        different = ((name, fit) for name, fit in fits.items() if name not in self._repeats)
        self._fits = dict(sorted(different, key=lambda item: getattr(item[1], criterion)))
        self._failures = failures
        self._criterion = criterion
        self._scores = np.array([getattr(fit, criterion) for fit in self._fits.values()])
        if not np.isfinite(self._scores[0]):
            raise ModelError("AICc is undefined: every model has as many parameters as data. Use criterion='aic'.")

    @property
    def best(self) -> Fit:
        """The first fit."""
        return self[0]

    @property
    def failures(self) -> dict[str, str]:
        """The models that could not be fitted, and why."""
        return dict(self._failures)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model, best first. Then come other spellings of those, and the models that failed."""
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        spellings = {name: kept for name, kept in self._repeats.items() if self[name].name != self[kept].name}
        fits = [*self, *(self[name] for name in spellings)]
        blank = [np.nan] * len(self._failures)
        scores = np.array([getattr(fit, self._criterion) for fit in fits])
        notes = [*map(_flags, self), *(f"same as {kept}" for kept in spellings.values())]
        return pd.DataFrame({
            "model": [*self._fits, *spellings, *self._failures],
            "n_params": pd.array([fit.n_params for fit in fits] + blank, "Int64"),
            "loglik": [fit.loglik for fit in fits] + blank,
            self._column: [*scores, *blank],
            "delta": [*(scores - scores[0]), *blank],
            "weight": [*criteria.weights(self._scores), *[0.0] * len(spellings), *blank],
            "notes": notes + ["failed"] * len(blank),
            "deviance": self.best._deviances(fits) + blank,
        })  # fmt: skip

    @property
    def _is_partial(self) -> bool:
        return INTERRUPTED in self._failures.values()

    @property
    def _column(self) -> str:
        return ("q" if self.best.c_hat != 1 else "") + self._criterion

    @property
    def _title(self) -> str:
        return criteria.title(self._criterion, self.best.c_hat)

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits.values())

    def __getitem__(self, key: int | str) -> Fit:
        if not isinstance(key, str):
            return list(self._fits.values())[key]
        if key not in self._every:
            raise KeyError(self._failures.get(key) or unknown("model", key, self._every))
        return self._every[key]

    def add(
        self,
        models_or_fits: Model | Fit | Iterable[Model | Fit],
        data: CaptureData | None = None,
        *,
        starts: int | None = None,
        seed: int = 0,
        executor: Any = None,
        progress: bool | None = None,
    ) -> "Ranking":
        """A new ranking with further models, by the same criterion and c-hat. Nothing is fitted again.

        The arguments are those of `compare`. By default the `data` are the best fit's. Give them if they have gained
        a column, or if the ranking was saved without one that a new model needs.
        """
        held = {(fit.model, fit.name) for fit in self._every.values()}
        items = _listed(models_or_fits)
        is_new = [(item.model if isinstance(item, Fit) else item, item.name) not in held for item in items]
        items = [item for item, new in zip(items, is_new, strict=True) if new or data is not None]
        if {item.c_hat for item in items if isinstance(item, Fit)} - {1.0, self.best.c_hat}:
            raise ModelError("A fit has another c_hat than the ranking. Give one for all: compare(fits, c_hat=...).")
        fitter = Fitter(self.best.data if data is None else require_data(data), starts, seed, executor, progress)
        items = _for_groups(items, fitter)
        outcomes = _outcomes([self.best, *items], fitter)[1:]
        named = with_names(items, outcomes, taken=self._every)
        earlier = {name: ModelError(reason) for name, reason in self._failures.items() if name not in named}
        warn_of_failures(named)
        return ranked({**self._every, **earlier, **named}, self._criterion, self.best.c_hat, self._stages)

    @property
    def _models(self) -> Models:
        return Models([fit._solution for fit in self], self._scores, self.best.c_hat)

    @property
    def _averaged(self) -> list[str]:
        """The names that a summary of the averages shows."""
        solutions = [fit._solution for fit in self]
        names = dict.fromkeys(name for own in solutions for name in own.reported if not own.is_sigma(name))
        return [name for name in names if not any(name in own.design.layout.distribution_names for own in solutions)]

    def average(
        self,
        name: str,
        *,
        newdata: Any = None,
        level: float = 0.95,
        distinct: bool = False,
        interval: str = "wald",
        total: bool = False,
    ) -> pd.DataFrame:
        """Model-averaged estimates for every group and period, with unconditional standard errors.

        `weight_without_se` is the weight of the models that have no standard error for a row. Where they are on a
        boundary, the limits are from the tail areas. Models that lack the quantity are left out, with a warning.

        Args:
            name: A parameter or a derived quantity.
            newdata: Values of covariates, as in `Fit.estimates`.
            level: The intervals' confidence.
            distinct: Give one row for each value that can differ, labelled by what it covers.
            interval: `"wald"`, from the unconditional error; or `"tail-area"`, from the models' own intervals.
            total: For `"abundance"`, give the sum over the groups.
        """
        if total and name != ABUNDANCE:
            raise ModelError(f"total applies to abundance. For a sum of {name}, use derive.")
        return average(self._models, TOTAL_ABUNDANCE if total else name, newdata, level, distinct, interval)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The averaged coefficients, with unconditional errors. A term that a model lacks counts there as 0."""
        return averaged_coefficients(self._models)

    def importance(self) -> pd.DataFrame:
        """For each term of each parameter, the summed `weight` of the models that have it, and their number."""
        if self._stages:
            raise ModelError(UNBALANCED)
        return importance([fit._solution for fit in self], criteria.weights(self._scores))

    def derive(
        self,
        function: Callable[[Mapping[str, Any]], Any],
        *,
        expand: bool = False,
        newdata: Any = None,
        level: float = 0.95,
        scale: str | None = None,
    ) -> pd.DataFrame:
        """As `Fit.derive`, averaged over the models.

        `function` gets a row for whatever any of the models tells apart. With `expand`, it gets those of `average`.
        """
        from rdfit.results.inference.derive import averaged_derive

        return averaged_derive(self._models, function, bool(expand), newdata, level, scale)

    def save(self, path: PathLike, *, keep: Sequence[str] | bool = (), overwrite: bool = False) -> Path:
        """Write every fit and the data that they rest on as JSON, for `rdfit.load`. `keep` is as in `Fit.save`."""
        return write_whole(path, json.dumps(self._document(keep), allow_nan=False) + "\n", overwrite=overwrite)

    def _with_shared_failures(self) -> "Ranking":
        failures = shared_failures(self._failures, self.best.data)
        return self if failures == self._failures else Ranking(self._every, failures, self._criterion, self._stages)

    def _shared(self, data: CaptureData) -> CaptureData:
        return to_share(data, columns_used(fit._plain for fit in self._every.values()))

    def _document(self, keep: Sequence[str] | bool) -> dict[str, Any]:
        """Fits to the same data share one copy of them."""
        stored = {id(fit.data): fit.data for fit in self._every.values()}
        solutions = [fit._plain for fit in self._every.values()]
        texts = {key: json.dumps(data_document(data, solutions, keep)) for key, data in stored.items()}
        different = list(dict.fromkeys(texts.values()))
        fits = {
            name: fit._document(keep) | {"data": different.index(texts[id(fit.data)])}
            for name, fit in self._every.items()
        }
        return {
            "format": FORMAT,
            "version": VERSION,
            "criterion": self._criterion,
            "stages": self._stages and self._stages._asdict(),
            "failures": shared_failures(self._failures, self.best.data, keep),
            "fits": fits,
            "data": list(map(json.loads, different)),
        }

    def plot(self, *, ax: Any = None) -> Any:
        """The models' weights."""
        from rdfit import plots

        return plots.weights(self._table, ax=ax)

    def _blocks(self) -> list[Block]:
        c_hat = f" (c-hat {self.best.c_hat:g})" if self.best.c_hat != 1 else ""
        title = f"{len(self)} models ranked by {self._title}{c_hat}"
        failed = [f"{name}: {reason}" for name, reason in self._failures.items()]
        table = self._table.rename(columns={"n_params": "K"})
        title += f"\n{self._stages.line()}" if self._stages else ""
        return [title, table[[*table.columns.drop("notes"), "notes"]], bullets("Not fitted", failed)]


def _flags(fit: Fit) -> str:
    optimum = fit._solution.optimum
    flags = ["NOT CONVERGED"] if not fit.converged else []
    flags += [f"{optimum.n_agree}/{optimum.n_starts} starts"] if optimum.n_agree < optimum.n_starts else []
    flags += [f"{term} dropped from {name}" for name, term in fit._solution.design.dropped_terms]
    if fit._solution.curvature.flat.size or fit._solution.confounded.size or fit._solution.design.effects:
        found = [wald.assess(fit._solution, fit._solution.quantity(name)).status for name in fit.parameters]
        counts = Counter(np.concatenate(found).tolist())
        flags += [f"{counts[status]} {status}" for status in (wald.BOUNDARY, wald.UNIDENTIFIED) if counts[status]]
    return ", ".join(flags)


def compare(
    models_or_fits: Iterable[Model | Fit],
    data: CaptureData | None = None,
    *,
    criterion: str | None = None,
    c_hat: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Ranking:
    """Fit models, or take fits, and rank them.

    Args:
        models_or_fits: Of one family and one kind of likelihood.
        data: What to fit the models to.
        criterion: `"aicc"`, `"aic"` or `"bic"`. By default that of a ranking that is given, or else AICc.
        c_hat: Overdispersion. Above 1 it gives QAICc, QAIC or QBIC, and widens the fits' intervals. By default, that of
            the fits given, or else 1.
        starts: How many starts each fit runs. By default a few, and many more if those disagree.
        seed: For the random starts.
        executor: A `concurrent.futures.Executor` or a Dask client.
        progress: Show a progress bar. By default, when the work is long and someone is watching.
    """
    earlier = models_or_fits if isinstance(models_or_fits, Ranking) else None
    criterion = criterion or (earlier._criterion if earlier else "aicc")
    require_choice("criterion", criterion, criteria.NAMES)
    items = _listed(models_or_fits)
    c_hat = shared_c_hat(items) if c_hat is None else criteria.checked_c_hat(c_hat)
    has_models = any(isinstance(item, Model) for item in items)
    fitter = Fitter(require_data(data), starts, seed, executor, progress) if has_models and data is not None else None
    items = _for_groups(items, fitter) if fitter else items
    named = with_names(items, _outcomes(items, fitter))
    ranking = ranked(named, criterion, c_hat, earlier._stages if earlier else None)
    warn_of_failures(named)
    return ranking


def _listed(given: Any) -> list[Any]:
    items = [given] if isinstance(given, Model | Fit) else list(given)
    if not items or not all(isinstance(item, Model | Fit) for item in items):
        raise ModelError("compare takes a list of models or fits, with at least one in it.")
    return items


def _for_groups(items: list[Any], fitter: Fitter) -> list[Any]:
    """So that each model's name says what was fitted."""
    return [item._for_groups(split_groups(fitter.data)) if isinstance(item, Model) else item for item in items]


def require_one_likelihood(items: Sequence[Model | Fit], data: CaptureData | None) -> None:
    kinds = {item._likelihood(data) if isinstance(item, Model) else item._solution.likelihood for item in items}
    if len(kinds) > 1:
        has_latent = any((item if isinstance(item, Model) else item.model).latent_covariate() for item in items)
        kind = "the same latent= in every model, as its measurements count" if has_latent else "one kind of likelihood"
        raise ModelError(f"These likelihoods cannot be compared. Keep to one family and {kind}.")


def _outcomes(items: list[Any], fitter: Fitter | None) -> list[Outcome]:
    """A fit stays as it is."""
    require_one_likelihood(items, fitter.data if fitter else None)
    models = [item for item in items if isinstance(item, Model)]
    if models and not fitter:
        raise ModelError("compare needs the data to fit the models to: compare(models, data).")
    formulas = shared_formulas(models, fitter.data) if fitter and len(models) > 1 else {}
    found = iter(fitter.fit([with_formulas(model, formulas) for model in models]) if fitter and models else ())
    return [item if isinstance(item, Fit) else next(found) for item in items]


def ranked(named: Mapping[str, Outcome], criterion: str, c_hat: float, stages: Stages | None) -> Ranking:
    fits = {name: fit.with_c_hat(c_hat) for name, fit in named.items() if isinstance(fit, Fit)}
    failures = {name: error for name, error in named.items() if isinstance(error, Exception)}
    if not fits:
        raise next(iter(failures.values()))
    fits = dict(zip(fits, on_one_footing(*fits.values()), strict=True))
    for fit in fits.values():
        criteria.require_comparable(next(iter(fits.values()))._solution, fit._solution)
    with_gaps = {fit._solution.design.layout.incomplete: fit._solution for fit in fits.values()}
    for one, other in itertools.combinations(with_gaps.values(), 2):
        one.require_same_distributions(other)
    return Ranking(fits, {name: str(error) for name, error in failures.items()}, criterion, stages)


def on_one_footing(*fits: Fit) -> list[Fit]:
    """Fits of different kinds stay as they are, for `require_comparable` to refuse."""
    is_one_kind = len({fit._solution.likelihood for fit in fits}) == 1
    return fits[0]._on_one_footing(fits) if is_one_kind else list(fits)


def warn_of_failures(named: Mapping[str, Outcome]) -> None:
    count = sum(isinstance(outcome, Exception) for outcome in named.values())
    if count:
        warnings.warn(f"{count} of {len(named)} models were not fitted. See .failures.", RdfitWarning, 3)


def shared_c_hat(items: list[Any]) -> float:
    own = {item.c_hat for item in items if isinstance(item, Fit)}
    if len(own) > 1:
        raise ModelError("These fits have different values of c_hat. Give one for all: compare(fits, c_hat=...).")
    return own.pop() if own else 1.0


def with_names(
    items: Sequence[Model | Fit], outcomes: Sequence[Outcome], taken: Collection[str] = ()
) -> dict[str, Outcome]:
    """A name that is in use already gets a number."""
    named: dict[str, Outcome] = {}
    for item, outcome in zip(items, outcomes, strict=True):
        names = itertools.chain([str(item.name)], (f"{item.name} #{number}" for number in itertools.count(2)))
        named[next(name for name in names if name not in named and name not in taken)] = outcome
    return named
