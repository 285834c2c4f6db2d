"""Comparing models."""

import contextlib
import json
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData, require_data
from rdfit.data.documents import to_document
from rdfit.data.sharing import to_share, without_rows
from rdfit.results.derived.totals import ABUNDANCE, TOTAL_ABUNDANCE
from rdfit.results.documents import columns_used, fit_document
from rdfit.results.fit import Fit
from rdfit.results.inference import criteria, wald
from rdfit.results.inference.averaging import Models, average
from rdfit.results.inference.deviance import deviances
from rdfit.results.inference.terms import averaged_coefficients, importance
from rdfit.results.model import Model
from rdfit.results.selection.repeats import repeats
from rdfit.support.errors import ModelError, RdfitError, RdfitWarning, require_choice, unknown
from rdfit.support.files import PathLike, write_whole
from rdfit.support.tasks import run_tasks
from rdfit.support.text import Block, Readable, bullets

FORMAT = "rdfit.ranking"
VERSION = 2
INTERRUPTED = "Interrupted."


class Ranking(Readable):
    """Fits in order of a criterion. Index it by rank from 0, or by name.

    A model counts once. Another spelling of it has no rank and no weight, but can still be had by its name.
    """

    def __init__(self, fits: dict[str, Fit], failures: dict[str, str], criterion: str) -> None:
        self._every = fits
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
            "deviance": deviances([fit._solution for fit in fits]) + blank,
        })  # fmt: skip

    @property
    def _is_partial(self) -> bool:
        return INTERRUPTED in self._failures.values()

    @property
    def _column(self) -> str:
        return ("q" if self.best.c_hat != 1 else "") + self._criterion

    @property
    def _title(self) -> str:
        return self._column.upper().replace("CC", "Cc")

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

    @property
    def _models(self) -> Models:
        return Models([fit._solution for fit in self], self._scores, self.best.c_hat)

    @property
    def _averaged(self) -> list[str]:
        """The names that a summary of the averages shows."""
        return list(
            dict.fromkeys(name for fit in self for name in fit._solution.reported if not fit._solution.is_sigma(name))
        )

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
        return importance([fit._solution for fit in self], criteria.weights(self._scores))

    def derive(
        self,
        function: Callable[[Mapping[str, Any]], Any],
        *,
        expand: bool = False,
        newdata: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """As `Fit.derive`, averaged over the models.

        `function` gets a row for whatever any of the models tells apart. With `expand`, it gets those of `average`.
        """
        from rdfit.results.inference.derive import averaged_derive

        return averaged_derive(self._models, function, bool(expand), newdata, level)

    def save(self, path: PathLike, *, keep: Sequence[str] | bool = (), overwrite: bool = False) -> Path:
        """Write every fit and the data that they rest on as JSON, for `rdfit.load`. `keep` is as in `Fit.save`."""
        return write_whole(path, json.dumps(self._document(keep), allow_nan=False) + "\n", overwrite=overwrite)

    def _shared(self, data: CaptureData, keep: Sequence[str] | bool = ()) -> CaptureData:
        return to_share(data, columns_used(fit._plain for fit in self._every.values()), keep)

    def _document(self, keep: Sequence[str] | bool) -> dict[str, Any]:
        """Fits to the same data share one copy of them."""
        stored = {id(fit.data): fit.data for fit in self._every.values()}
        texts = {key: json.dumps(to_document(self._shared(data, keep))) for key, data in stored.items()}
        different = list(dict.fromkeys(texts.values()))
        fits = {
            name: fit_document(fit._plain, fit.c_hat, fit._amendments) | {"data": different.index(texts[id(fit.data)])}
            for name, fit in self._every.items()
        }
        return {
            "format": FORMAT,
            "version": VERSION,
            "criterion": self._criterion,
            "failures": {name: text if keep is True else without_rows(text) for name, text in self._failures.items()},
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


def _attempt(model: Model, data: CaptureData, starts: int | None, seed: int) -> Fit | Exception:
    try:
        fit = model.fit(data, starts=starts, seed=seed)
        fit.n_params  # noqa: B018  (worked out where the task runs, and kept)
    except Exception as error:  # one model's failure must not lose the others
        return error if isinstance(error, RdfitError) else ModelError(f"{type(error).__name__}: {error}")
    return fit


def compare(
    models_or_fits: Iterable[Model | Fit],
    data: CaptureData | None = None,
    *,
    criterion: str = "aicc",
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
        criterion: `"aicc"` or `"aic"`.
        c_hat: Overdispersion. Above 1 it gives QAICc or QAIC, and widens the fits' intervals. By default, that of
            the fits given, or else 1.
        starts: How many starts each fit runs. By default a few, and many more if those disagree.
        seed: For the random starts.
        executor: A `concurrent.futures.Executor` or a Dask client.
        progress: Show a progress bar. By default, when the work is long and someone is watching.
    """
    require_choice("criterion", criterion, ("aicc", "aic"))
    items = [models_or_fits] if isinstance(models_or_fits, Model | Fit) else list(models_or_fits)
    if not items or not all(isinstance(item, Model | Fit) for item in items):
        raise ModelError("compare takes a list of models or fits, with at least one in it.")
    c_hat = shared_c_hat(items) if c_hat is None else criteria.checked_c_hat(c_hat)
    models = {position: item for position, item in enumerate(items) if isinstance(item, Model)}
    outcomes: dict[int, Any] = {position: item for position, item in enumerate(items) if isinstance(item, Fit)}
    given = None if data is None or not models else require_data(data)
    kinds = {item._likelihood(given) if isinstance(item, Model) else item._solution.likelihood for item in items}
    if len(kinds) > 1:
        has_latent = any((item if isinstance(item, Model) else item.model).latent_covariate() for item in items)
        kind = "the same latent= in every model, as its measurements count" if has_latent else "one kind of likelihood"
        raise ModelError(f"These likelihoods cannot be compared. Keep to one family and {kind}.")
    if models:
        if data is None:
            raise ModelError("compare needs the data to fit the models to: compare(models, data).")
        for model in models.values() if executor else ():
            with contextlib.suppress(RdfitError):  # a user's model travels as its recordings; its fit reports a fault
                model._recording(require_data(data))
        work = partial(_attempt, data=require_data(data), starts=starts, seed=seed)
        done = run_tasks(work, list(models.values()), "Fitting models", executor=executor, progress=progress)
        outcomes |= {position: done.get(task, ModelError(INTERRUPTED)) for task, position in enumerate(models)}
    named = dict(zip(_unique_names(items), (outcomes[position] for position in range(len(items))), strict=True))
    fits = {name: fit.with_c_hat(c_hat) for name, fit in named.items() if isinstance(fit, Fit)}
    failures = {name: str(error) for name, error in named.items() if name not in fits}
    if not fits:
        raise next(iter(named.values()))
    for fit in fits.values():
        criteria.require_comparable(next(iter(fits.values()))._solution, fit._solution)
    if failures:
        warnings.warn(f"{len(failures)} of {len(items)} models were not fitted. See .failures.", RdfitWarning, 2)
    return Ranking(fits, failures, criterion)


def shared_c_hat(items: list[Any]) -> float:
    own = {item.c_hat for item in items if isinstance(item, Fit)}
    if len(own) > 1:
        raise ModelError("These fits have different values of c_hat. Give one for all: compare(fits, c_hat=...).")
    return own.pop() if own else 1.0


def _unique_names(items: list[Any]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for item in items:
        seen[item.name] += 1
        names.append(item.name if seen[item.name] == 1 else f"{item.name} #{seen[item.name]}")
    return names
