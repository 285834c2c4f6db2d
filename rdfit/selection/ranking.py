"""Comparing models."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from rdfit.data.base import CaptureData, require_data
from rdfit.families.base import Model
from rdfit.inference import criteria, wald
from rdfit.models.fit import Fit
from rdfit.support.errors import ModelError, RdfitError, RdfitWarning, require_choice, unknown
from rdfit.support.tasks import run_tasks
from rdfit.support.text import Block, Readable, bullets


class Ranking(Readable):
    """Fits in order of a criterion. Index it by rank from 0, or by name."""

    def __init__(self, fits: dict[str, Fit], failures: dict[str, str], criterion: str) -> None:
        self._fits = dict(sorted(fits.items(), key=lambda item: getattr(item[1], criterion)))
        self._failures, self._criterion = failures, criterion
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
        """A row for each model, best first. Those that failed come last, without numbers."""
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        fits, blank = list(self), [np.nan] * len(self._failures)
        return pd.DataFrame({
            "model": [*self._fits, *self._failures],
            "n_params": pd.array([fit.n_params for fit in fits] + blank, "Int64"),
            "loglik": [fit.loglik for fit in fits] + blank,
            self._column: [*self._scores, *blank],
            "delta": [*(self._scores - self._scores[0]), *blank],
            "weight": [*criteria.weights(self._scores), *blank],
            "notes": [_flags(fit) for fit in fits] + ["failed"] * len(blank),
        })  # fmt: skip

    @property
    def _column(self) -> str:
        return "q" * (self.best.c_hat != 1) + self._criterion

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
        if key not in self._fits:
            raise KeyError(self._failures.get(key) or unknown("model", key, self._fits))
        return self._fits[key]

    def average(self, name: str, *, newdata: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Model-averaged estimates for every group and period, with unconditional standard errors.

        `weight_without_se` is the weight of the models that have no standard error for a row.
        """
        from rdfit.inference.averaging import average

        solutions = [fit._solution for fit in self]
        return average(solutions, criteria.weights(self._scores), name, self.best.c_hat, newdata, level)

    def plot(self, *, ax: Any = None) -> Any:
        """The models' weights."""
        from rdfit import plots

        return plots.weights(self._table, ax=ax)

    def _blocks(self) -> list[Block]:
        c_hat = f" (c-hat {self.best.c_hat:g})" * (self.best.c_hat != 1)
        title = f"{len(self)} models ranked by {self._title}{c_hat}"
        failed = [f"{name}: {reason}" for name, reason in self._failures.items()]
        return [title, self._table.rename(columns={"n_params": "K"}), bullets("Not fitted", failed)]


def _flags(fit: Fit) -> str:
    optimum = fit._solution.optimum
    flags = ["NOT CONVERGED"] * (not fit.converged)
    flags += [f"{optimum.n_agree}/{optimum.n_starts} starts"] * (optimum.n_agree < optimum.n_starts)
    flags += [f"{term} dropped from {name}" for name, term in fit._solution.design.dropped_terms]
    if fit._solution.curvature.flat.size or fit._solution.confounded.size:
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
    c_hat: float = 1.0,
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
        c_hat: Overdispersion. Above 1 it gives QAICc or QAIC, and widens the fits' intervals.
        starts: How many starts each fit runs. By default a few, and many more if those disagree.
        seed: For the random starts.
        executor: A `concurrent.futures.Executor` or a Dask client.
        progress: Show a progress bar. By default, when the work is long and someone is watching.
    """
    require_choice("criterion", criterion, ("aicc", "aic"))
    items = [models_or_fits] if isinstance(models_or_fits, Model | Fit) else list(models_or_fits)
    if not items or not all(isinstance(item, Model | Fit) for item in items):
        raise ModelError("compare takes a list of models or fits, with at least one in it.")
    c_hat = shared_c_hat(items, criteria.checked_c_hat(c_hat))
    models = {position: item for position, item in enumerate(items) if isinstance(item, Model)}
    outcomes: dict[int, Any] = {position: item for position, item in enumerate(items) if isinstance(item, Fit)}
    if len({(item if isinstance(item, Model) else item.model)._likelihood for item in items}) > 1:
        raise ModelError("These likelihoods cannot be compared. Keep to one family and one kind of likelihood.")
    if models:
        if data is None:
            raise ModelError("compare needs the data to fit the models to: compare(models, data).")
        work = partial(_attempt, data=require_data(data), starts=starts, seed=seed)
        done = run_tasks(work, list(models.values()), "Fitting models", executor=executor, progress=progress)
        outcomes |= {position: done.get(task, ModelError("Interrupted.")) for task, position in enumerate(models)}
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


def shared_c_hat(items: list[Any], c_hat: float) -> float:
    own = {item.c_hat for item in items if isinstance(item, Fit)}
    if c_hat == 1 and len(own) > 1:
        raise ModelError("These fits have different values of c_hat. Give one for all: compare(fits, c_hat=...).")
    return own.pop() if c_hat == 1 and own else c_hat


def _unique_names(items: list[Any]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for item in items:
        seen[item.name] += 1
        names.append(item.name if seen[item.name] == 1 else f"{item.name} #{seen[item.name]}")
    return names
